"""Commands for the station engineer: fit and gain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command import run_provenance
from calibration.cli.options import (
    MODEL_HELP,
    RECORD_HELP,
    BandOption,
    Parallel,
    SampleColumn,
    TableRate,
    Time,
    TimeColumn,
    output,
)
from instrument_sim.errors import InputError
from stepdata.intake import intake

if TYPE_CHECKING:
    from calibration.jobs.fits import FitJob, FitTask
    from calibration.jobs.summaries import FitOutcome, FitSummary
    from calibration.report.view import View


@dataclass
class Tuning:
    free: Annotated[
        str | None,
        Option(
            metavar="NAME,…",
            help="Parameters to fit. Default: the sensor's corner, or the line's constants for "
            "a voltage.",
        ),
    ] = None
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,…", help="Hold parameters, or gain or delay.")
    ] = None
    bound: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH,…", help="Keep parameters within bounds.")
    ] = None
    band: BandOption = None
    window: Annotated[
        str | None,
        Option(metavar="START,END", help="Fit only these seconds after the first sample."),
    ] = None
    column: SampleColumn = None
    rate: TableRate = None
    time_column: TimeColumn = None
    time: Time = None
    archive: Annotated[
        Path | None, output("Add records, models and results to this HDF5 archive.", "--archive")
    ] = None

    def task(
        self,
        record: str,
        input: str | None,
        model: str | None,
        tolerance: float,
        **more: Any,
    ) -> "FitTask":
        from calibration.jobs.fits import FitTask

        options = more | {
            "free": None
            if self.free is None
            else [name.strip() for name in self.free.split(",") if name.strip()],
            "fixed": parsing.values("--fix", self.fix) or None,
            "bounds": parsing.ranges("--bound", self.bound) or None,
            "band": parsing.pair("--band", self.band),
            "window": parsing.pair("--window", self.window),
        }
        given = {name: value for name, value in options.items() if value is not None}
        return FitTask(
            record=record,
            input=input,
            model=model,
            options=given,
            column=self.column,
            rate=self.rate,
            time_column=self.time_column,
            time=parsing.moment("--time", self.time),
            tolerance=tolerance,
        )

    def store(self, fits: Iterable[tuple["FitJob", "FitSummary"]]) -> None:
        """Add them to the archive, if there is one."""
        from stepdata.archive import Archive

        if self.archive:
            Archive(self.archive).add(
                (summary.stored(job) for job, summary in fits), provenance=run_provenance()
            )


def fit(
    records: Annotated[
        list[str],
        Argument(
            metavar="RECORD...",
            help=f"{RECORD_HELP} Without --model: a calex.par, or an archived fit to run again.",
        ),
    ],
    tuning: Tuning,
    parallel: Parallel,
    model: Annotated[
        list[str] | None,
        Option(
            "--model", metavar="MODEL", help=f"{MODEL_HELP} One for all records, or one for each."
        ),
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
        Option(
            "--step-amps",
            "--current",
            metavar="I",
            help="The height of the first step in the coil.",
        ),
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
        Option(min=0, help="The same for the response curve. Default: --tolerance, at least 0.02."),
    ] = None,
    output_: Annotated[
        Path | None,
        output(
            "The fitted model (.toml), corrected metadata (.xml), or a table of results (.csv)."
        ),
    ] = None,
) -> "View":
    """Fit period, damping and gain to calibration records.

    A file with several calibrations is split into runs, which are fitted and then combined.
    The components of one sensor, in one file or in three, share a sheet and a verdict.

    Example: seiscal fit step.mseed --model sensor --input coil.mseed --report sheet.html
    """
    from calibration.fitting.options import FitOptions
    from calibration.jobs.components import components_of, inputs_for, models_for

    inputs, models = input or [], model or []
    as_batch = len(records) > 1 and (parallel.journal or parallel.scheduler)
    if components := {} if as_batch else components_of(records, inputs):
        inputs = inputs_for(components, inputs, len(records))
        models = models_for(components, models, len(records))
        records = list(components)
    for option, given in (("--input", inputs), ("--model", models)):
        if len(given) not in (0, 1, len(records)):
            raise InputError(
                f"{option} is given {len(given)} times for {len(records)} records. Give one, or "
                "one for each."
            )
    if step_volts is not None and step_amps is not None:
        raise InputError("a step has one height. Give --step-volts or --step-amps.")
    suffix = output_.suffix.lower() if output_ else ".csv"
    others = (".toml", ".xml") if len(records) == 1 else (".xml",) * bool(components)
    if suffix not in (".csv", ".xlsx", *others):
        raise InputError(
            f"{output_}: write .csv or .xlsx; for one record, also .toml or .xml; for a sensor's "
            "components, also .xml. For an archive use --archive."
        )
    options = {
        "drive": drive or ("voltage" if step_volts is not None and not coil_constant else None),
        "step": step_amps if step_volts is None else step_volts,
        "coil_constant": coil_constant,
        "feedthrough": feedthrough or None,
        "exclude_runs": parsing.run_numbers("--exclude-runs", exclude_runs),
    }
    tasks = [
        replace(
            tuning.task(name, drove, stated, tolerance, **options), curve_tolerance=curve_tolerance
        )
        for name, drove, stated in zip(records, cycle(inputs or [None]), cycle(models or [None]))
    ]
    FitOptions(
        **{name: value for name, value in tasks[0].options.items() if name != "exclude_runs"}
    )
    if len(tasks) == 1 or components:
        return _fit_sensor(tasks, tuning, output_)
    return _fit_batch(tasks, tuning, parallel, output_)


def _fit_sensor(tasks: "Sequence[FitTask]", tuning: Tuning, path: Path | None) -> "View":
    """One channel, or the components of one sensor."""
    from calibration.jobs.components import Calibrated
    from calibration.jobs.corrections import require_correctable, warned, write_fitted
    from calibration.jobs.fits import job_of
    from calibration.jobs.summaries import FitOutcome
    from calibration.report.views.sheets import components_sheet, fit_sheet

    names, jobs = [task.record for task in tasks], [job_of(task) for task in tasks]
    several = len(jobs) > 1
    if path and several and path.suffix.lower() == ".xml":
        require_correctable(path, jobs)
    fits = Calibrated.each(jobs)
    warnings: list[str] = []
    if path and path.suffix.lower() in (".toml", ".xml"):
        fits, warnings = write_fitted(path, fits)
    elif path:
        _write_rows(path, names, [FitOutcome(each.summary) for each in fits])
    if not several:
        fits = [warned(fits[0], warnings)]
    tuning.store((each.job, each.summary) for each in fits)
    if not several:
        return fit_sheet(fits[0])
    sheet = components_sheet(names, fits)
    return replace(sheet, warnings=[*sheet.warnings, *warnings])


def _fit_batch(
    tasks: "Sequence[FitTask]", tuning: Tuning, parallel: Parallel, path: Path | None
) -> "View":
    from calibration.jobs.batch import batch_results
    from calibration.jobs.fits import job_of
    from calibration.jobs.summaries import FitOutcome, run_fit_task
    from calibration.report.views.batches import batch_view

    names, portable = [task.record for task in tasks], [task.portable() for task in tasks]
    with batch_results(
        run_fit_task, portable, FitOutcome, parallel.workers(path or tuning.archive)
    ) as outcomes:
        for task, outcome in zip(tasks, outcomes, strict=True):
            task.restate(outcome.read_as)
        if all(outcome.error for outcome in outcomes):
            raise InputError(
                f"none of the {len(names)} records could be fitted. The first: {outcomes[0].error}"
            )
        if path:
            _write_rows(path, names, outcomes)
        with intake():  # the records are read again, which is no news
            pairs = zip(portable, outcomes, strict=True)
            tuning.store((job_of(task), each.summary) for task, each in pairs if each.summary)
    return batch_view(names, outcomes)


def _write_rows(path: Path, names: Sequence[str], outcomes: "Sequence[FitOutcome]") -> None:
    import pandas as pd

    from calibration.report.views.batches import batch_rows
    from stepdata.formats.tables.delimited import write_table

    write_table(path, pd.DataFrame(batch_rows(names, outcomes)))


def gain(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    tuning: Tuning,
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
    from calibration.jobs.components import Calibrated
    from calibration.jobs.fits import job_of
    from calibration.jobs.summaries import summary_of
    from calibration.report.views.sheets import gain_sheet
    from calibration.station.gain import verify_gain
    from calibration.station.runs.fits import RunsResult, lone_window

    job = job_of(tuning.task(record, None, model, tolerance))
    if "window" not in job.options and (window := lone_window(job.record)):
        job = replace(job, options=job.options | {"window": window})
    check = verify_gain(
        job.record,
        job.model,
        step=step_volts,
        expected=expected,
        tolerance=tolerance,
        **job.options,
    )
    job = replace(job, options=job.options | {"drive": "voltage", "step": step_volts})
    summary = summary_of(replace(job, metadata=None), check.fit)
    tuning.store([(job, summary)])
    return gain_sheet(check, Calibrated(job, RunsResult((), (), check.fit), summary, step_volts))
