"""The command that measures readings on waveforms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import BandOption, Channels, DateOrder, Parallel, Variant, output

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.MAGNITUDES, figure=False)
def amplitudes(
    waveforms: Annotated[
        list[str],
        Argument(
            metavar="WAVEFORMS...",
            help="miniSEED, SAC or GSE2 files, or the root folder of an SDS archive.",
        ),
    ],
    inventory: Annotated[
        list[str],
        Option(
            metavar="FILE", help="Responses and coordinates of the stations; files or a folder."
        ),
    ],
    events: Annotated[
        str,
        Option(
            metavar="FILE",
            help="A bulletin, or a table of event, time, latitude, longitude, depth_km.",
        ),
    ],
    parallel: Parallel,
    phase: Annotated[
        Literal["ml", "p", "pkp"],
        Option(help="Wood-Anderson peaks, or teleseismic ground displacement."),
    ] = "ml",
    scale: Annotated[
        str | None,
        Option(
            "--scale",
            metavar="SCALE",
            help="Measure for mb, ms-20, mb-bb or ms-bb, as IASPEI prescribes.",
        ),
    ] = None,
    method: Annotated[
        Literal["spectral", "recursive"], Option(help="Exact, or SED's impulse-invariant filter.")
    ] = "spectral",
    variant: Variant = "wood-anderson",
    band: BandOption = None,
    highpass: Annotated[
        float, Option(metavar="HZ", help="A high-pass against microseisms, for small events.")
    ] = 0.0,
    min_snr: Annotated[float, Option(help="Flag readings below this signal-to-noise ratio.")] = 2.0,
    channels: Channels = None,
    date_order: DateOrder = None,
    output_: Annotated[Path | None, output("The readings table.")] = None,
) -> "View":
    """Measure amplitudes on waveforms, giving a readings table.

    Example: seiscal amplitudes day.mseed --inventory net.xml --events origins.xml -o readings.csv
    """
    from calibration.magnitude.measure.api import measure_readings
    from calibration.magnitude.measure.view import amplitudes_view
    from stepdata.formats.tables.table_files import write_table

    result = measure_readings(
        waveforms,
        inventory,
        events,
        phase=phase,
        scale=scale,
        method=method,
        variant=variant,
        band=parsing.pair("--band", band),
        highpass=highpass,
        min_snr=min_snr,
        channels=parsing.names(channels),
        date_order=date_order,
        executor=parallel.workers(output_),
    )
    if output_:
        write_table(output_, result.rows)
    return amplitudes_view(result)
