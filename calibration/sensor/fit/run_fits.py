"""Fit each calibration run of a record, choose the runs that count, and combine their results."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.fitting.fitter import UNLIKE_SIZE, fit
from calibration.fitting.options import FitOptions
from calibration.fitting.residual_steps import MINOR
from calibration.fitting.result import FitResult
from calibration.progress import report_progress
from calibration.sensor.fit.run_combination import combine_fits, reasons_to_leave_out
from calibration.sensor.runs.run_finder import DriveSignal, Run, are_erratic, find_runs
from calibration.sensor.runs.sine_detection import Sine
from calibration.sensor.runs.sine_ratio import SineRatio, sine_ratio
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.physical_ranges import RATE, SENSOR_PERIOD
from stepdata.record import Record

#: A record of one run is fitted whole, unless it has more samples than this and is mostly at rest.
_SHORT = 100_000
#: With the fitter's own budget, this bounds the work on one file.
_MOST_RUNS = 100
#: Beside a run that fits, a stretch with this much of its signal unexplained is something else.
_UNLIKE = 0.3
#: Runs whose ranges differ by more than this fraction were not driven by the same step.
_SAME_HEIGHT = 0.1
_FAINT = "faint beside the calibrations, as from a relay; --window fits such a stretch"


@dataclass(frozen=True, eq=False)
class RunFit:
    """One calibration run and the `result` of its fit.

    `combined` says if it counts in the combined result, and `reason` why not. `sized` says if it
    was fitted with the stated step height. `sine` is a sine's ratio to its recorded input.
    """

    run: Run
    result: FitResult | None = None
    reason: str = ""
    combined: bool = False
    sized: bool = False
    sine: SineRatio | None = None

    @property
    def _converged(self) -> bool:
        return self.result is not None and self.result.converged


@dataclass(frozen=True, eq=False)
class RunsResult(Shown):
    """The fits of a record's calibration `runs`; `others` are its spans of other motion.

    `result` combines the runs that count; if none does it is the best failed fit, or None if no
    run could be fitted. `warnings` are those of the whole file, and `result` has them too.
    """

    runs: tuple[RunFit, ...]
    others: tuple[Run, ...]
    result: FitResult | None
    warnings: tuple[str, ...] = ()
    #: Every result of a fit has one. The default keeps the constructor's public arguments enough.
    _job: "FitJob" = field(default=None, kw_only=True)  # type: ignore[assignment]

    @property
    def several(self) -> bool:
        """Whether the record is anything but a single fitted run."""
        return len(self.runs) > 1 or self.result is None


@dataclass(frozen=True, eq=False)
class FitJob:
    """A record with the input, the model and the `FitOptions` keywords that it is fitted with.

    A model that is stated metadata has an `epoch`, and comes from `metadata`: a response file, an
    Inventory or a Network. That is None for a lone Response or Epoch.
    """

    record: Record
    input: Record | None
    model: Chain
    options: dict[str, Any]
    exclude_runs: Collection[int] = ()
    epoch: Epoch | None = None
    metadata: Any = None

    @property
    def voltage_step(self) -> float | None:
        """The height in V of the step that drove the record, if it is an unrecorded voltage."""
        stepped = self.options.get("drive") == "voltage" and self.input is None
        return self.options.get("step") if stepped else None

    @property
    def states_height(self) -> bool:
        """Whether the user gave the first step's height: as `step`, or without input as `gain`."""
        named = {*self.options.get("fixed", ()), *self.options.get("bounds", ())}
        return self.options.get("step") is not None or (not self.input and "gain" in named)

    def fit_run(self, run: Run, *, sized: bool = False) -> RunFit:
        """Fit one run. The stated height of the step is used only if the run is `sized`."""
        if reason := self.why_not_fitted(run):
            return RunFit(run, reason=reason)
        options: dict[str, Any] = self.options | {"window": run.window}
        if self.states_height and not sized:
            options |= {"step": None, "coil_constant": None}
            for key in {"fixed", "bounds"} & options.keys():
                options[key] = {name: each for name, each in options[key].items() if name != "gain"}
        try:
            result = fit(self.record, self.model, input=self.input, **options)
        except InputError as error:
            return RunFit(run, reason=error.message)
        return RunFit(run, result, sized=sized)

    def fit_whole(self, run: Run | None = None) -> RunFit:
        """Fit the whole record, or the user's window, as a single run."""
        result = fit(self.record, self.model, input=self.input, **self.options)
        begin, end = result.traces.times[[0, -1]].tolist()
        found_by = "input" if self.input else "signal"
        run = run or Run(
            kind="random" if self.input and not result.steps else "step",
            begin=begin,
            end=end,
            found_by=found_by if self.options.get("window") is None else "window",
            window=(begin, end),
        )
        return RunFit(run, result, sized=self.states_height)

    def why_not_fitted(self, run: Run) -> str:
        """Return the reason why a run of this kind cannot be fitted, or "" if it can."""
        if run.kind == "sine":
            return "a sine shows the response at one frequency, and is not fitted"
        if run.kind == "random" and self.input is None:
            return "a random drive needs its recorded input; give --input"
        return ""

    def is_calibration(self, each: RunFit) -> bool:
        """Check whether a run follows the model, is announced, or is of a kind not fitted."""
        follows = each._converged or (each.result and each.result.relative_rms < _UNLIKE)
        return bool(follows or each.run.found_by == "blockette" or self.why_not_fitted(each.run))

    def warnings_on(self, result: FitResult | None, of_fit: Iterable[str] = ()) -> tuple[str, ...]:
        """Return the warnings of model, fit and records, and any on an unusual rate or period."""
        input, records = self.input, [each for each in (self.record, self.input) if each]
        warnings = [*self.model.notes, *of_fit, *(note for each in records for note in each.notes)]
        values = [(each.source, RATE, each.rate) for each in records]
        if result and (period := result.parameters.get("sensor.period")):
            values.append((self.record.source, SENSOR_PERIOD, period.value))
        for source, usual, value in values:
            if not usual.holds(np.array([value], dtype=float)):
                warnings.append(f"{source}: {usual.doubt(value)}")
        if input and "converted" in input.read_as and self.options.get("coil_constant"):
            warnings.append(f"{input.source}: is converted to V, so the coil constant is per V.")
        return tuple(dict.fromkeys(warnings))

    def drive_size(self, run: Run) -> float:
        """Return the peak-to-peak range during the run of the input, or else of the record."""
        return DriveSignal(self.record, self.input).peak_to_peak(run)


def fit_job(job: FitJob) -> RunsResult:
    """Split the record into its calibration runs, fit each, and combine those that count."""
    settings = FitOptions(**job.options)
    fits, others = _find_and_fit_runs(job) if settings.window is None else ([job.fit_whole()], [])
    fits = _select_runs(fits, job)
    if job.states_height:
        fits = _with_height(fits, job)
    warnings = [*_run_warnings(fits), *_height_warnings(fits, others, job), *_notes_on(others)]
    for index, run in enumerate(each.run for each in fits):
        if job.input and run.kind == "sine" and run.frequency:
            try:
                sine = sine_ratio(job.record, job.input, Sine(run.frequency, run.begin, run.end))
                fits[index] = replace(fits[index], sine=sine)
            except InputError as error:
                warnings.append(f"run {index + 1}: {error.message}")
    results = [each.result for each in fits if each.result]
    if counted := [each.result for each in fits if each.result and each.combined]:
        result: FitResult | None = combine_fits(counted, sized=settings.step is not None)
    else:
        result = min(results, key=lambda each: each.relative_rms, default=None)
    of_fit = result.warnings if result and (len(fits) == 1 or len(counted) > 1) else ()
    joint = job.warnings_on(result, [*of_fit, *warnings])
    result = result and replace(result, warnings=joint)
    return RunsResult(tuple(fits), tuple(others), result, joint, _job=job)


def strongest_run(found: RunsResult) -> int | None:
    """Return the number of the most precise run, whose traces the combined result has."""
    traces = found.result.traces if found.result else None
    for number, run in enumerate(found.runs, 1):
        if run.combined and run.result and run.result.traces is traces:
            return number
    return None


def lone_window(record: Record) -> tuple[float, float] | None:
    """Return the window of the only calibration in a long, otherwise quiet record, or None."""
    found = find_runs(record) if len(record.samples) > _SHORT else []
    lone = len(found) == 1 and found[0].kind == "step" and _is_small_part(found[0], record)
    return found[0].window if lone else None


def _is_small_part(run: Run, record: Record) -> bool:
    return len(record.samples) > _SHORT and run.window[1] - run.window[0] < record.duration / 2


def _find_and_fit_runs(job: FitJob) -> tuple[list[RunFit], list[Run]]:
    report_progress("looking for calibrations")
    spans = find_runs(job.record, job.input, lambda run: job.fit_run(run)._converged)
    runs = [run for run in spans if run.kind != "other"]
    others = [run for run in spans if run.kind == "other"]
    if not runs:
        return [job.fit_whole()], [run for run in others if run.found_by != "signal"]
    if len(runs) == 1:
        (lone,) = runs
        if not (others or job.why_not_fitted(lone) or _is_small_part(lone, job.record)):
            return [job.fit_whole(lone)], []
        # Switching a sine on or off sets the sensor swinging, which shows its corner.
        if job.input and (job.record.duration - lone.length) * (lone.frequency or 0) > 2:
            with suppress(InputError):
                if (whole := job.fit_whole(lone))._converged:
                    return [whole], []
    if len(runs) > _MOST_RUNS:
        raise InputError(
            f"{job.record.source}: {len(runs):,} runs exceed the limit of {_MOST_RUNS}. Fit a "
            "part of it with --window.",
            "window",
        )
    return _fit_largest_first(job, runs, others)


def _fit_largest_first(
    job: FitJob, runs: list[Run], others: list[Run]
) -> tuple[list[RunFit], list[Run]]:
    """Fit each run, and move those that are faint or unlike the model's response to `others`."""
    fits: list[RunFit] = []
    largest = 0.0  # of the calibrations so far
    for run in sorted(runs, key=job.drive_size, reverse=True):
        report_progress(f"fitting run {len(fits) + 1} of {len(runs)}")
        size = job.drive_size(run)
        if run.kind == "step" and run.found_by != "blockette" and size < MINOR * largest:
            others.append(replace(run, kind="other", doubt=_FAINT))
            continue
        fits.append(job.fit_run(run))
        if job.is_calibration(fits[-1]):
            largest = max(largest, size)
    fits.sort(key=lambda each: each.run.begin)
    if not job.input and not largest:
        return [job.fit_whole()], []  # the calibration may be weaker than what stood out
    if any(each._converged for each in fits):
        doubt = "motion that is not the model's response to the drive"
        unlike = [each.run for each in fits if not job.is_calibration(each)]
        others += [replace(run, kind="other", doubt=doubt) for run in unlike]
        fits = list(filter(job.is_calibration, fits))
    elif not any(each.result or job.why_not_fitted(each.run) for each in fits):
        raise InputError(fits[0].reason)
    return fits, sorted(others, key=lambda run: run.begin)


def _select_runs(fits: list[RunFit], job: FitJob) -> list[RunFit]:
    """Mark each run as counting in the combined result, or give it the reason why it does not."""
    numbers, source, excluded = range(1, len(fits) + 1), job.record.source, job.exclude_runs
    if unknown := [number for number in excluded if number not in numbers]:
        raise InputError(
            f"{source}: there is no run {unknown[0]} to exclude. The runs are numbered from 1 to "
            f"{len(fits)}; fit once without --exclude-runs to list them.",
            "exclude_runs",
        )
    results = {n: each.result for n, each in zip(numbers, fits, strict=True) if each.result}
    sound = {n: result for n, result in results.items() if result.converged and n not in excluded}
    if not sound and any(results[n].converged for n in excluded if n in results):
        raise InputError(
            f"{source}: --exclude-runs leaves no run with a sound fit. Exclude fewer.",
            "exclude_runs",
        )
    reasons = dict.fromkeys(results.keys() - sound.keys(), "the fit failed")
    reasons |= dict.fromkeys(excluded, "you excluded it")
    steps = [n for n in sound if not _is_random(fits[n - 1])]
    sets_gain = steps[0] if steps and (job.states_height or not job.input) else None
    reasons |= reasons_to_leave_out(sound, steps, sets_gain)
    return [
        replace(each, reason=reasons.get(n, each.reason), combined=n in sound and n not in reasons)
        for n, each in zip(numbers, fits, strict=True)
    ]


def _is_random(each: RunFit) -> bool:
    """Check for a random drive; without its input, a slow one shows only in the step times."""
    onsets = [step.onset for step in each.result.steps] if each.result else []
    return each.run.kind == "random" or are_erratic(np.array(onsets))


def _with_height(fits: list[RunFit], job: FitJob) -> list[RunFit]:
    """Refit the first step run that counts, or else a binary drive, with the stated height."""
    first = min((each for each in fits if each.combined), key=_is_random, default=None)
    if first is None or first.sized:
        return fits
    sized = job.fit_run(first.run, sized=True)
    if sized.result is None:
        raise InputError(sized.reason)
    sound = sized.result.converged
    sized = replace(sized, combined=sound, reason="" if sound else "the fit failed")
    return [sized if each is first else each for each in fits]


def _height_warnings(fits: list[RunFit], others: list[Run], job: FitJob) -> list[str]:
    """Warn if the step height that the user stated may have been given to the wrong step."""
    return [
        f"the stated height was given to the first step of run {number}, but {', '.join(doubts)}. "
        "If it is another step's, the absolute gain is wrong; choose that step with --window."
        for number, each in enumerate(fits, 1)
        if each.sized and (doubts := _height_doubts(each, fits, others, job))
    ]


def _height_doubts(sized: RunFit, fits: list[RunFit], others: list[Run], job: FitJob) -> list[str]:
    if _is_random(sized):
        return ["that looks like a random drive"]
    steps = {f"run {n}": each.run for n, each in enumerate(fits, 1) if each.run.kind == "step"}
    earlier = [run for run in others if run.begin < sized.run.begin]
    if faint := next((run for run in earlier if run.doubt == _FAINT), None):
        steps[f"the faint step at {faint.begin:.6g} s"] = faint
    size = job.drive_size(sized.run) if fits[1:] or others else 0
    doubts = [
        f"{name} is {ratio:.2g} times as large"
        for name, run in steps.items()
        if size and abs((ratio := job.drive_size(run) / size) - 1) > _SAME_HEIGHT
    ]
    large = [run for run in earlier if UNLIKE_SIZE * job.drive_size(run) > size]
    if large and not job.input:
        doubts.append(f"the motion at {large[0].begin:.6g} s may hide an earlier step")
    return doubts


def _run_warnings(fits: list[RunFit]) -> list[str]:
    if len(fits) == 1 and fits[0].result:
        return [f"{fits[0].run.doubt}."] if fits[0].run.doubt else []
    warnings = []
    for number, each in enumerate(fits, 1):
        remarks = [f"{each.run.doubt}."] if each.run.doubt else []
        if each.reason and each.run.kind != "sine":
            ending = ", so it is left out." if each.result else "."
            remarks.append(each.reason.rstrip(".") + ending)
        if each.result and (each.combined or not each.result.converged):
            remarks += each.result.warnings
        warnings += [f"run {number}: {remark}" for remark in remarks]
    if not any(each.result for each in fits) and any(each.run.kind != "sine" for each in fits):
        warnings.append("no run can be fitted. Period and damping need steps, taps or an input.")
    return warnings


def _notes_on(others: list[Run]) -> list[str]:
    """Return a sentence for each reason why spans of motion were not taken as calibrations."""
    spans: dict[str, list[str]] = {}
    for run in others:
        spans.setdefault(run.doubt, []).append(f"{run.begin:.6g} to {run.end:.6g} s")
    return [
        f"not taken as a run ({', '.join(at if len(at) <= 4 else [*at[:4], '…'])}): {doubt}."
        for doubt, at in spans.items()
    ]
