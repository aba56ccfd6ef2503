"""The command that inverts waveforms for the moment tensor."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import Channels, DateOrder, Parallel, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


def _text(metavar: str, text: str) -> object:
    return Option(metavar=metavar, help=text)


@command(Heading.MAGNITUDES)
def tensor(
    waveforms: Annotated[
        list[str],
        Argument(
            metavar="WAVEFORMS...",
            help="miniSEED, SAC or GSE2 files, or the root folder of an SDS archive.",
        ),
    ],
    parallel: Parallel,
    inventory: Annotated[
        list[str] | None, _text("FILE", "Responses, places and orientations; files or a folder.")
    ] = None,
    events: Annotated[
        str | None, _text("FILE", "A bulletin, or a table of event, time, latitude, longitude.")
    ] = None,
    velocity_model: Annotated[
        str | None, _text("FILE", "A table of layers, or the Swiss model central-alps.")
    ] = None,
    band: Annotated[str | None, _text("LOW,HIGH", "In Hz. Default: by the magnitude.")] = None,
    depths: Annotated[
        str | None, _text("A,B,…", "Each depth to try, in km. Default: 13, from 2 to 40.")
    ] = None,
    full: Annotated[bool, Option("--full", help="Allow an isotropic part.")] = False,
    keep_all: Annotated[bool, Option("--keep-all", help="Drop no trace for its poor fit.")] = False,
    components: Annotated[str, _text("ZRT", "The components to use.")] = "ZRT",
    exclude: Annotated[
        list[str] | None, _text("STATIONS", "Stations or traces to leave out, as in SCZ,WELL:RT.")
    ] = None,
    channels: Channels = None,
    shifts: Annotated[
        list[str] | None, _text("STATION=S,…", "Fixed time shifts; positive if the record is late.")
    ] = None,
    settings: Annotated[str | None, _text("FILE", "Your own constants, as in tensor.toml.")] = None,
    archive: Annotated[
        Path | None, Option(metavar="FILE.h5", help="Keep computed Green's functions here.")
    ] = None,
    greens: Annotated[
        str | None, _text("FOLDER", "Green's functions as SAC files, in place of a model.")
    ] = None,
    greens_unit: Annotated[
        Literal["cm", "m"], Option(help="Theirs: cm for 1e20 dyn cm, or m for 1 N m.")
    ] = "cm",
    greens_filtered: Annotated[
        str | None, _text("LOW,HIGH", "The band that the SAC functions already have.")
    ] = None,
    prepared: Annotated[
        str | None,
        _text(
            "TABLE",
            "The waveforms are filtered Z, R and T displacement. The table has station, "
            "distance_km, azimuth_deg, first_sample and samples.",
        ),
    ] = None,
    unit: Annotated[
        Literal["m", "cm", "mm", "um", "nm"] | None, Option(help="Of prepared displacement.")
    ] = None,
    date_order: DateOrder = None,
    output_: Annotated[
        Path | None, output("QuakeML (.xml); a copy of --events if that is QuakeML.")
    ] = None,
) -> "View":
    """Invert waveforms for the moment tensor, Mw and depth.

    Example: seiscal tensor a.mseed --inventory n.xml --events e.xml --velocity-model central-alps
    """
    from calibration.moment.tensor.api import moment_tensors
    from calibration.moment.tensor.quakeml import require_quakeml, write_tensors
    from calibration.moment.tensor.view import tensors_view

    if output_:
        require_quakeml(output_, events)
    if unit and not prepared:
        raise InputError("--unit is that of prepared displacement. Give --prepared too.")
    result = moment_tensors(
        waveforms,
        inventory or None,
        events or None,
        velocity_model or None,
        band=parsing.pair("--band", band),
        depths=None if depths is None else parsing.numbers("--depths", depths),
        full=full,
        keep_all=keep_all,
        components=components,
        exclude=parsing.names(",".join(exclude or ())),
        channels=parsing.names(channels),
        shifts=parsing.values("--shifts", shifts),
        settings=settings,
        archive=archive,
        greens=greens,
        greens_unit=greens_unit,
        greens_filtered=parsing.pair("--greens-filtered", greens_filtered),
        prepared=prepared or None,
        unit=unit,
        date_order=date_order,
        executor=parallel.workers(output_),
    )
    if output_:
        write_tensors(output_, result.events, events)
    return tensors_view(result)
