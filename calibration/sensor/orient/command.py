"""The command `seiscal orient`, which measures the azimuths of horizontal components."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import RECORD_HELP, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.SIDE_BY_SIDE)
def orient(
    records: Annotated[list[str], Argument(help=RECORD_HELP)],
    reference: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="The trusted sensor's horizontals, or their codes in the record's file; one will "
            "do if the record has two. Default: the first pair there.",
        ),
    ] = None,
    inventory: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Responses, and the stated azimuths; then they are judged."),
    ] = None,
    band: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The band, in Hz. Default: 3 to 8 s.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="START,END", help="The seconds to use, after the first sample.")
    ] = None,
    tolerance_degrees: Annotated[
        float, Option(help="Fail if a stated azimuth is off by more.")
    ] = 3.0,
    output_: Annotated[Path | None, output("Metadata with the measured azimuths (.xml).")] = None,
) -> "View":
    """Find the azimuths of horizontals from a reference's.

    Example: seiscal orient test.mseed --reference ref.mseed
    """
    from calibration.sensor.orient.api import measure_orientation, write_orientation
    from calibration.sensor.orient.view import orientation_view

    if output_ and output_.suffix.lower() != ".xml":
        raise InputError(f"{output_}: corrected metadata are StationXML. Use .xml.")
    result = measure_orientation(
        records,
        reference,
        inventory=inventory,
        band=parsing.pair("--band", band),
        window=parsing.pair("--window", window),
        tolerance_degrees=tolerance_degrees,
    )
    view = orientation_view(result)
    if output_:
        view = replace(view, notes=[*view.notes, write_orientation(output_, result)])
    return view
