"""The commands `ml` and `magnitude`, which compute magnitudes from a file of readings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from calibration.bulletin_output.command_options import WriteBack
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput, ScaleName, output

if TYPE_CHECKING:
    from calibration.magnitude.compute.magnitudes import Magnitudes
    from calibration.report.view import View

Explain = Annotated[
    str | None, Option(metavar="EVENT", help="Show every term from reading to magnitude.")
]
MagnitudesOutput = Annotated[
    Path | None,
    output("The readings with magnitudes added: a table (.csv, .xlsx) or a bulletin (.xml, .nor)."),
]
EventsOutput = Annotated[Path | None, output("A table of the events.", "--events-output")]


@command(Heading.MAGNITUDES)
def ml(
    given: ReadingsInput,
    scale: ScaleName,
    back: WriteBack,
    explain: Explain = None,
    output_: MagnitudesOutput = None,
    events_output: EventsOutput = None,
) -> "View":
    """Compute local magnitudes of stations and events.

    Example: seiscal ml readings.csv --network sed1983 --scale sed-1984 -o magnitudes.csv
    """
    from calibration.magnitude.compute.api import local_magnitudes

    result = local_magnitudes(given.readings, scale, explain=explain, **given.keywords())
    return _save_and_view(result, back, output_, events_output)


@command(Heading.MAGNITUDES)
def magnitude(
    given: ReadingsInput,
    scale: ScaleName,
    back: WriteBack,
    explain: Explain = None,
    output_: MagnitudesOutput = None,
    events_output: EventsOutput = None,
) -> "View":
    """Compute mb, Ms, mbLg, duration or local magnitudes.

    Example: seiscal magnitude bulletin.xml --scale mb -o magnitudes.csv
    """
    from calibration.magnitude.compute.api import magnitudes

    result = magnitudes(given.readings, scale, explain=explain, **given.keywords())
    return _save_and_view(result, back, output_, events_output)


def _save_and_view(
    result: "Magnitudes", back: WriteBack, readings_file: Path | None, events_file: Path | None
) -> "View":
    from calibration.magnitude.compute.view import magnitudes_view
    from stepdata.formats.tables.table_files import write_table

    view = magnitudes_view(result)
    if readings_file:
        view = back.write(readings_file, result, view)
    if events_file:
        events = result.events
        write_table(events_file, events.assign(emulated=1) if view.emulated else events)
    return view
