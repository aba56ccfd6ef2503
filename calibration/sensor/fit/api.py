"""The public functions that fit calibration records and verify an amplifier's gain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

from calibration.batch.serialization import as_text
from calibration.fitting import fitter
from calibration.fitting.options import FitOptions
from calibration.fitting.result import FitResult
from calibration.report.public_function import public
from calibration.sensor.fit import gain_check
from calibration.sensor.fit.component_grouping import components_of, inputs_for, models_for
from calibration.sensor.fit.fit_inputs import FitTask, as_name
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.result import Calibration
from calibration.sensor.fit.run_fits import RunsResult, fit_job
from calibration.sensor.fit.sheet_view import calibration_view, gain_sheet
from calibration.sensor.fit.stored_summary import FitSummary, Tolerances, file_summary
from calibration.sensor.fit.view import result_view, runs_view
from instrument_sim.argument_checks import require_options
from instrument_sim.errors import InputError, Option
from instrument_sim.stages.base import Stage
from stepdata.dates import TimeLike
from stepdata.input_descriptions import intake
from stepdata.model_loading import ModelLike
from stepdata.record_files import RecordLike, RecordsLike, as_record, as_records

if TYPE_CHECKING:
    from calibration.batch.executor import ExecutorLike


def _check_options(
    function: Callable[..., Any], options: dict[str, Any], exclude_runs: Iterable[int] = ()
) -> dict[str, Any]:
    """Check the fit options given to `function`, and return those that are not None."""
    require_options(function, options, FitOptions)
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(options.get("free"), str):
        options["free"] = [options["free"]]
    # The window may be in dates, so it is checked once the record has been read.
    FitOptions(**{name: value for name, value in options.items() if name != "window"})
    if excluded := list(exclude_runs):
        options["exclude_runs"] = excluded
    return options


@public(result_view)
def fit(
    record: RecordLike,
    model: ModelLike,
    *,
    input: "RecordLike | None" = None,
    exclude_runs: Sequence[int] = (),
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
    **options: Any,
) -> FitResult:
    """Fit parameters of `model` to the `record` of a calibration.

    `record` and `input`, the recorded drive, are each a Record, Trace, Stream or file name.
    `model` is anything that `load_model` takes; of an Inventory, the record's channel and epoch
    are used. The `options` are those of `FitOptions`; `window` may also be two dates and times.
    `column`, `rate` (samples/s) and `time_column` say how to read a table, as in `read_records`.
    `time` picks the model's epoch, in place of the record's date.
    Periods come out in seconds, and damping as a fraction of critical.

    Without the `input`, the steps or taps are found in the record. No starting values are needed
    for the sensor. The work is limited; a fit that reaches the limit has not converged.

    A record with several calibrations is split into runs, and the result combines those that count,
    as the command's does. `exclude_runs` leaves out runs by their number, counted from 1;
    `fit_runs` lists them.

    A round trip on an emulated step:

    >>> from instrument_sim import step
    >>> from stepdata import emulated_record
    >>> trace = emulated_record("sed1983:SIE:adc", step(1e-4)).to_obspy()
    >>> result = fit(trace, "sed1983:SIE:adc", drive="voltage", step=1e-4, free=["amplifier.gain"])
    >>> round(result.parameters["amplifier.gain"].value, -2)
    8600.0
    """
    options = _check_options(fit, options, exclude_runs)
    job = FitTask(record, model, input, options, column, rate, time_column, time).read()
    found = fit_job(job)
    if (result := found.result) is None:
        # A record of sines has no run to fit, but a fit of the whole still gives its response.
        whole = fitter.fit(job.record, job.model, input=job.input, **job.options)
        result = replace(whole, warnings=(*whole.warnings, *found.warnings))
        found = RunsResult((), (), result, result.warnings, _job=job)
    # The report also tells of the record and its runs. A copy that is changed drops them.
    object.__setattr__(result := replace(result), "_found", found)
    return result


@public(runs_view)
def fit_runs(
    record: RecordLike,
    model: ModelLike,
    *,
    input: "RecordLike | None" = None,
    exclude_runs: Sequence[int] = (),
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
    **options: Any,
) -> RunsResult:
    """Split `record` into its calibrations and fit each; the arguments are those of `fit`.

    Sines are not fitted; with the `input`, each gets its ratio and phase. A `window` is fitted as
    one run. `step` (V or A) is the height of the file's first step, so only the first run of steps
    that counts gives an absolute gain from it. A random binary drive takes it only if there is no
    such run.

    ObsPy drops the calibration blockettes of miniSEED: to use them, give the file's name.
    """
    options = _check_options(fit_runs, options, exclude_runs)
    return fit_job(FitTask(record, model, input, options, column, rate, time_column, time).read())


@public(calibration_view)
def calibrate(
    records: RecordsLike,
    model: "ModelLike | Sequence[ModelLike] | None" = None,
    *,
    input: "RecordsLike | None" = None,
    step_volts: float | None = None,
    tolerance: float = 0.01,
    curve_tolerance: float | None = None,
    exclude_runs: Sequence[int] = (),
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
    executor: "ExecutorLike" = None,
    **options: Any,
) -> Calibration:
    """Fit calibration records as `fit_runs` does, and judge the metadata that is their `model`.

    Two or three components of one sensor, in one file or Stream or in a list, share a sheet and a
    verdict. Any other list of `records` is a batch, which runs on the `executor`. So is any list if
    that has a journal or a scheduler. `model` and `input` are one for all records, or a list with
    one for each. Without a `model`, a record is a CALEX parameter file or an archived fit.

    A response file, an Inventory or a Response is judged with `tolerance` and `curve_tolerance`,
    as in `check_metadata`. `step_volts` is a `step` in V, which enters after the sensor unless a
    `drive` or a `coil_constant` is given. The other arguments are those of `fit`.

    >>> from instrument_sim import step
    >>> from stepdata import emulated_record
    >>> record = emulated_record("sed1983:SIE:adc", step(1e-4))
    >>> calibrate(record, "sed1983:SIE:adc", step_volts=1e-4).converged
    True
    """
    if step_volts is not None:
        if options.get("step") is not None:
            raise InputError(
                "a step has one height. Give --step-volts or --step-amps.",
                "step_volts",
                Option("step", flag="--step-amps"),
            )
        options["step"] = step_volts
        if not options.get("drive") and not options.get("coil_constant"):
            options["drive"] = "voltage"
    options = _check_options(calibrate, options, exclude_runs)
    sources, inputs = _as_sources(records, "records"), _as_sources(input, "input")
    models = _as_models(model)
    kept_apart = getattr(executor, "journal", None) or getattr(executor, "scheduler", None)
    components = [] if len(sources) > 1 and kept_apart else components_of(sources, inputs)
    if components:
        inputs = inputs_for(components, inputs, len(sources))
        models = models_for(components, models, len(sources))
        sources = [channel.source for channel in components]
    tasks = [
        FitTask(record, its_model, its_input, options, column, rate, time_column, time)
        for record, its_model, its_input in _pair_up(sources, models, inputs)
    ]
    tolerances = {"tolerance": tolerance, "curve_tolerance": curve_tolerance}
    if len(tasks) == 1 or components:
        return _fit_sensor(tasks, tolerances)
    return _fit_batch(tasks, tolerances, executor)


def _as_sources(given: Any, name: str) -> list[Any]:
    """Return a list with the name of each file given, and the Records of each object given."""
    if given is None:
        return []
    items = map(as_name, given if isinstance(given, list | tuple | Iterator) else [given])
    return [item if isinstance(item, str) else as_records(item, name) for item in items]


def _as_models(given: Any) -> list[Any]:
    """Return the given models as a list. A list of stages counts as one model."""
    if isinstance(given, list | tuple) and not any(isinstance(each, Stage) for each in given):
        return list(map(as_name, given))
    return [] if given is None else [as_name(given)]


def _pair_up(records: list[Any], models: list[Any], inputs: list[Any]) -> list[Any]:
    """Return each record with its model and its input, of which one may serve all records."""
    if not records:
        raise InputError("there is no record to fit. Give at least one.")
    for option, given in (("input", inputs), ("model", models)):
        if len(given) not in (0, 1, len(records)):
            raise InputError(
                f"--{option} is given {len(given)} times for {len(records)} records. Give one, or "
                "one for each.",
                option,
            )
    records = [each if isinstance(each, str) else as_record(each) for each in records]
    return list(zip(records, cycle(models or [None]), cycle(inputs or [None])))


def _fit_sensor(tasks: Sequence[FitTask], tolerances: Tolerances) -> Calibration:
    """Fit one channel or a sensor's components. One that is refused does not stop the others."""
    fits, refusals = [], []
    for job in [task.read() for task in tasks]:
        try:
            fits.append(fit_job(job))
        except InputError as error:
            refusals.append(error)
            fits.append(RunsResult((), (), None, (*job.model.notes, error.message), _job=job))
    if len(refusals) == len(tasks):
        raise refusals[0]
    summaries = tuple(file_summary(found, tolerances) for found in fits)
    return Calibration(tuple(task.name for task in tasks), tuple(fits), _summaries=summaries)


def _fit_batch(tasks: list[FitTask], tolerances: Tolerances, pool: "ExecutorLike") -> Calibration:
    from calibration.batch.executor import as_workers, batch_results

    portable = [task.portable() for task in tasks]
    if as_workers(pool).journal:
        _require_file_names(portable)
    work = [(task, tolerances) for task in portable]
    with batch_results(_summarize, work, FitSummary, pool) as summaries:
        if all(summary.error for summary in summaries):
            first = summaries[0]
            raise InputError(
                f"none of the {len(tasks)} records could be fitted. The first: {first.error}",
                *(Option(*option) for option in first.error_options),
            )
    for task, summary in zip(tasks, summaries, strict=True):
        task.report_read_as(summary.read_as)
    names = tuple(task.name for task in tasks)
    return Calibration(names, (), _summaries=tuple(summaries), _tasks=tuple(portable))


def _require_file_names(tasks: Sequence[FitTask]) -> None:
    """Refuse tasks that cannot be written as text, by which a journal tells them apart."""
    given = [each for task in tasks for each in (task.record, task.input, task.model)]
    with suppress(TypeError):
        if all(isinstance(each, str | None) for each in given) and as_text(tasks[0].options):
            return
    raise InputError(
        "a journal knows a fit by the names of its files. Give file names and a window in "
        "seconds, or leave out the journal."
    )


def _summarize(work: tuple[FitTask, Tolerances]) -> FitSummary:
    task, tolerances = work
    with intake() as read_as:
        try:
            summary = file_summary(fit_job(task.read()), tolerances)
        except InputError as error:
            summary = FitSummary(error=error.message, error_options=error.options)
    return replace(summary, read_as=read_as)


@public(gain_sheet)
def verify_gain(
    record: RecordLike,
    model: ModelLike,
    *,
    step: float,
    expected: float | None = None,
    tolerance: float = 0.1,
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
    **options: Any,
) -> GainCheck:
    """Verify an amplifier's gain by a fit to steps of `step` volts; `options` go to `fit`.

    The gain is the first one after the sensor, unless `free` names another. It passes within the
    fraction `tolerance` of `expected`, which is by default the model's. Without a `window`, a long
    record that is at rest but for one test is fitted around that test.
    """
    input = options.pop("input", None)
    options = _check_options(verify_gain, options)
    job = FitTask(record, model, input, options, column, rate, time_column, time).read()
    given: dict[str, Any] = {"step": step, "expected": expected, "tolerance": tolerance}
    check = gain_check.verify_gain(job.record, job.model, input=job.input, **given | job.options)
    return replace(check, _job=replace(job, options=check._job.options))
