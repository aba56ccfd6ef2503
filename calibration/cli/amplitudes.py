"""The command that measures readings on waveforms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.options import (
    BandOption,
    Channels,
    DateOrder,
    Parallel,
    Variant,
    output,
)
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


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
    import pandas as pd

    from calibration.amplitudes.measurement import AmplitudeOptions
    from calibration.jobs.amplitudes import AmplitudeOutcome, amplitude_tasks, run_amplitude_task
    from calibration.jobs.batch import batch_results
    from calibration.jobs.events import said_once
    from calibration.report.views.amplitudes import amplitudes_view
    from stepdata.formats.tables.delimited import write_table
    from stepdata.readings import read_origins

    options = AmplitudeOptions(
        phase=phase,
        scale=scale,
        method=method,
        variant=variant,
        band=parsing.pair("--band", band),
        highpass=highpass,
        min_snr=min_snr,
        channels=parsing.names(channels),
    )
    origins = read_origins(events, date_order=date_order)
    tasks, problems = amplitude_tasks(waveforms, inventory, origins, options)
    with batch_results(
        run_amplitude_task,
        tasks,
        AmplitudeOutcome,
        parallel.workers(output_),
        empty=lambda each: not each.rows,
    ) as results:
        problems += dict.fromkeys(result.error for result in results if result.error)
        warnings = said_once(text for result in results for text in result.warnings)
        rows = pd.DataFrame([row for result in results for row in result.rows])
        if rows.empty or rows["flags"].str.contains("no_response").all():
            cause = (
                f"no record with a response covers the {scale or phase} window of an event in "
                f"{events}. Check times and codes{', and --channels' * bool(channels)}."
            )
            raise InputError(next(iter(problems + warnings), cause))
        if silent := len(origins) - rows["order"].nunique():
            warnings.append(f"{silent} of {len(origins)} events have no record in their windows.")
        rows = rows.sort_values(["order", "station", "channel"]).drop(columns="order")
        if output_:
            write_table(output_, rows)
    return amplitudes_view(rows, problems + warnings, ok=not problems)
