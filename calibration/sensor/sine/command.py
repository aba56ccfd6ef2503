"""The command `seiscal sine`, which fits a sensor to sine calibrations."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import MODEL_HELP, RECORD_HELP, BandOption, Time, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View
    from calibration.sensor.sine.series_fit import SineSeries


@command(Heading.CALIBRATE)
def sine(
    records: Annotated[
        list[str],
        Argument(
            metavar="RECORD...",
            help=f"{RECORD_HELP} Without --input: tables of frequency, amplitude and any phase.",
        ),
    ],
    input: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="The recorded input: one for all records, or one for each."),
    ] = None,
    model: Annotated[str, Option("--model", metavar="MODEL", help=MODEL_HELP)] = "sensor",
    per: Annotated[
        Literal["m", "m/s", "m/s^2"] | None,
        Option(help="What the drive is proportional to. Default: m/s^2, as in a coil."),
    ] = None,
    coil_constant: Annotated[
        float | None,
        Option(help="m/s² per unit of the input: gives the absolute generator constant."),
    ] = None,
    free: Annotated[
        str | None, Option(metavar="NAME,…", help="Parameters to fit. Default: the corner.")
    ] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,…", help="Hold parameters.")
    ] = None,
    band: BandOption = None,
    window: Annotated[
        str | None, Option(metavar="START,END", help="The seconds to use, after the first sample.")
    ] = None,
    time: Time = None,
    tolerance: Annotated[
        float | None,
        Option(min=0, help="By what fraction the model may differ. Default for metadata: 0.02."),
    ] = None,
    output_: Annotated[
        Path | None,
        output("The fitted model (.toml), corrected metadata (.xml), or the ratios (.csv)."),
    ] = None,
) -> "View":
    """Measure sine calibrations, and fit a sensor to them.

    Each sine gives an amplitude ratio and a phase. Several frequencies give period and damping.

    Example: seiscal sine sines.mseed --input coil.mseed --plot sines.png
    """
    from calibration.sensor.sine.api import fit_sines
    from calibration.sensor.sine.view import sines_view

    if output_ and output_.suffix.lower() not in (".csv", ".xlsx", ".toml", ".xml"):
        raise InputError(f"{output_}: write .csv, .xlsx, .toml or .xml.")
    series = fit_sines(
        records,
        model,
        input=input or None,
        per=per,
        coil_constant=coil_constant,
        free=None if free is None else parsing.names(free),
        fixed=parsing.values("--fix", fix),
        band=parsing.pair("--band", band),
        window=parsing.pair("--window", window),
        time=parsing.moment("--time", time),
        tolerance=tolerance,
    )
    remarks = _write_series(output_, series, model) if output_ else []
    return replace(sines_view(series), warnings=[*series.warnings, *remarks])


def _write_series(path: Path, series: "SineSeries", model: str) -> list[str]:
    """Write the ratios, the fitted model or the corrected metadata, and return warnings."""
    from calibration.sensor.verdict.metadata_files import write_measured
    from instrument_sim.stages.pass_band_gain import with_generator_kept

    if path.suffix.lower() in (".csv", ".xlsx"):
        from stepdata.formats.tables.table_files import write_table

        write_table(path, series.frame)
        return [] if all(series.used) else [f"{path} lacks the sines that are not used."]
    if series.chain is None or any(math.isinf(each.std) for each in series.parameters.values()):
        return [f"{path} is not written, because the sines do not determine the constants."]
    assert series._epoch is not None
    whole = with_generator_kept(series._epoch.chain, series.chain)
    return write_measured(path, model, series._epoch, series.chain, whole)
