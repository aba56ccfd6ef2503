"""The commands `seiscal fit` and `seiscal gain`, with their flags."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from calibration.cli import options, parsing
from calibration.cli.command_runner import Heading, command, run_provenance
from calibration.cli.options import MODEL_HELP, RECORD_HELP, Parallel, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View

#: How many named records each kind of output can take.
_MOST_RECORDS = {".csv": math.inf, ".xlsx": math.inf, ".xml": 3, ".toml": 1}


@dataclass
class FitFlags:
    free: Annotated[
        str | None,
        Option(
            metavar="NAME,…",
            help="Parameters to fit. Default: the sensor's corner; line constants for a voltage.",
        ),
    ] = None
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,…", help="Hold parameters, or gain or delay.")
    ] = None
    bound: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH,…", help="Keep parameters within bounds.")
    ] = None
    band: options.BandOption = None
    window: Annotated[
        str | None,
        Option(metavar="START,END", help="Fit only these seconds after the first sample."),
    ] = None
    column: options.SampleColumn = None
    rate: options.TableRate = None
    time_column: options.TimeColumn = None
    time: options.Time = None
    archive: Annotated[
        Path | None, output("Add records, models and results to this HDF5 archive.", "--archive")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the flags as keyword arguments for `calibrate` and `verify_gain`."""
        free = [name.strip() for name in (self.free or "").split(",") if name.strip()]
        return {
            "free": None if self.free is None else free,
            "fixed": parsing.values("--fix", self.fix) or None,
            "bounds": parsing.ranges("--bound", self.bound) or None,
            "band": parsing.pair("--band", self.band),
            "window": parsing.pair("--window", self.window),
            "column": self.column,
            "rate": self.rate,
            "time_column": self.time_column,
            "time": parsing.moment("--time", self.time),
        }


@command(Heading.CALIBRATE)
def gain(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    flags: FitFlags,
    model: Annotated[str, Option("--model", metavar="MODEL", help=MODEL_HELP)],
    step_volts: Annotated[float, Option(metavar="U", help="The height of the first step.")],
    expected: Annotated[
        float | None, Option(help="The gain to verify. Default: the model's.")
    ] = None,
    tolerance: Annotated[float, Option(help="By what fraction the gain may differ.")] = 0.1,
) -> "View":
    """Verify an amplifier's gain from a voltage step test.

    Example: seiscal gain sie.mseed --model sed1983:SIE:adc --step-volts 0.00011 --plot sie.png
    """
    from calibration.sensor.fit.api import verify_gain
    from calibration.sensor.fit.sheet_view import gain_sheet
    from calibration.sensor.fit.stored_summary import summary_of
    from stepdata.archive import Archive

    check = verify_gain(
        record, model, step=step_volts, expected=expected, tolerance=tolerance, **flags.keywords()
    )
    if flags.archive:
        stored = summary_of(check._job, check.fit).stored(check._job)
        Archive(flags.archive).add([stored], provenance=run_provenance())
    return gain_sheet(check)


@command(Heading.CALIBRATE)
def fit(
    records: Annotated[
        list[str],
        Argument(
            metavar="RECORD...",
            help=f"{RECORD_HELP} Without --model: a calex.par, or an archived fit to run again.",
        ),
    ],
    flags: FitFlags,
    parallel: Parallel,
    model: Annotated[
        list[str] | None,
        Option("--model", metavar="MODEL", help=f"{MODEL_HELP} One for all, or one per record."),
    ] = None,
    input: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="The recorded input: one for all records, or one for each."),
    ] = None,
    drive: Annotated[
        Literal["coil", "voltage", "tap"] | None,
        Option(help="Default: coil, or voltage with --step-volts."),
    ] = None,
    step_volts: Annotated[
        float | None, Option(metavar="U", help="The height of the first step.")
    ] = None,
    step_amps: Annotated[
        float | None,
        Option("--step-amps", "--current", metavar="I", help="The first step's coil current."),
    ] = None,
    coil_constant: Annotated[
        float | None,
        Option(
            help="m/s² per A of --step-amps, or per unit of the input: gives the absolute "
            "generator constant."
        ),
    ] = None,
    feedthrough: Annotated[
        bool, Option("--feedthrough", help="Also fit the input's direct path to the output.")
    ] = False,
    exclude_runs: Annotated[
        str | None,
        Option(metavar="N,…", help="Leave these runs out of the result; they are numbered from 1."),
    ] = None,
    tolerance: Annotated[
        float,
        Option(min=0, help="By what fraction the metadata's period, damping and gain may differ."),
    ] = 0.01,
    curve_tolerance: Annotated[
        float | None,
        Option(min=0, help="The response curve's tolerance. Default: --tolerance, at least 0.02."),
    ] = None,
    output_: Annotated[
        Path | None,
        output("The fitted model (.toml), corrected metadata (.xml) or a table of results (.csv)."),
    ] = None,
) -> "View":
    """Fit period, damping and gain to calibration records.

    A file with several calibrations is split into runs, which are fitted and then combined.
    The components of one sensor, in one file or in three, share a sheet and a verdict.

    Example: seiscal fit step.mseed --model sensor --input coil.mseed --report sheet.html
    """
    from calibration.sensor.fit.api import calibrate
    from calibration.sensor.fit.sheet_view import calibration_view

    suffix = output_.suffix.lower() if output_ else ".csv"
    if len(records) > _MOST_RECORDS.get(suffix, 0):
        raise InputError(
            f"{output_}: write .csv or .xlsx; for one record, also .toml or .xml; for a sensor's "
            "components, also .xml. For an archive use --archive."
        )
    journal_beside = None if suffix == ".xml" else output_ or flags.archive
    result = calibrate(
        records,
        model,
        input=input,
        drive=drive,
        step=step_amps,
        step_volts=step_volts,
        coil_constant=coil_constant,
        feedthrough=feedthrough or None,
        exclude_runs=parsing.run_numbers("--exclude-runs", exclude_runs) or (),
        tolerance=tolerance,
        curve_tolerance=curve_tolerance,
        executor=parallel.workers(journal_beside) if len(records) > 1 else None,
        **flags.keywords(),
    )
    if output_:
        result = result._written(output_)
    if flags.archive:
        result.archive(flags.archive, provenance=run_provenance())
    return calibration_view(result)
