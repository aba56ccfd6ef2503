"""Fit a file as it comes: each of its runs, and then those that count together."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.fitting.fitter import UNLIKE_SIZE, fit
from calibration.fitting.input_alignment import on_clock
from calibration.fitting.options import FitOptions
from calibration.fitting.residual_steps import MINOR
from calibration.fitting.result import FitResult
from calibration.progress import working
from calibration.sensor.fit.plausibility import input_doubts
from calibration.sensor.fit.run_combination import combined, reasons_to_leave_out
from calibration.sensor.runs.drive_patterns import erratic
from calibration.sensor.runs.run_finder import Run, find_runs, size_of
from calibration.sensor.runs.sine_detection import Sine
from calibration.sensor.runs.sine_ratio import SineRatio, sine_ratio
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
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
    """A run with its `result`. `combined` says if it counts, and `reason` why it does not.

    `sized` says if it was fitted with the stated height of the step. `sine` is the ratio and
    phase of a sine whose input was recorded.
    """

    run: Run
    result: FitResult | None = None
    reason: str = ""
    combined: bool = False
    sized: bool = False
    sine: SineRatio | None = None


@dataclass(frozen=True, eq=False)
class RunsResult(Shown):
    """`runs` are the calibrations of a record, and `others` its stretches of other motion.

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
        """False for a record that is one fitted run."""
        return len(self.runs) > 1 or self.result is None


@dataclass(frozen=True, eq=False)
class FitJob:
    """A record with all that it takes to fit it. `options` are keywords of `FitOptions`.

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
        """The height in V of an unrecorded voltage step, if that drove the record."""
        stepped = self.options.get("drive") == "voltage" and self.input is None
        return self.options.get("step") if stepped else None

    @property
    def states_height(self) -> bool:
        """Whether the user gave the first step's height: as `step`, or without input as `gain`."""
        named = {*self.options.get("fixed", ()), *self.options.get("bounds", ())}
        return self.options.get("step") is not None or (not self.input and "gain" in named)

    def fitted(self, run: Run, *, sized: bool = False) -> RunFit:
        """Unless the run is `sized`, it is fitted without the stated height of the step."""
        if reason := self.obstacle(run):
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

    def can_fit(self, run: Run) -> bool:
        result = self.fitted(run).result
        return result is not None and result.converged

    def as_one_run(self, run: Run | None = None) -> RunFit:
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

    def obstacle(self, run: Run) -> str:
        """Why a run of this kind is not fitted, if it is not."""
        if run.kind == "sine":
            return "a sine shows the response at one frequency, and is not fitted"
        if run.kind == "random" and self.input is None:
            return "a random drive needs its recorded input; give --input"
        return ""

    def is_calibration(self, each: RunFit) -> bool:
        result = each.result
        followed = result is not None and (result.converged or result.relative_rms < _UNLIKE)
        return followed or each.run.found_by == "blockette" or bool(self.obstacle(each.run))

    def warnings_on(self, result: FitResult | None, own: Iterable[str] = ()) -> tuple[str, ...]:
        """The notes on the model, a fit's `own` warnings, and the doubts about its input."""
        doubts = input_doubts(self.record, self.input, result, self.options.get("coil_constant"))
        return tuple(dict.fromkeys([*self.model.notes, *own, *doubts]))

    def drive_size(self, run: Run) -> float:
        """The range of the input during the run, or else that of the record."""
        shown = on_clock(self.input or self.record, self.record)
        return size_of(shown, run, lead=shown.start - self.record.start)


def fit_job(job: FitJob) -> RunsResult:
    """Split the record into its calibrations, fit each, and combine those that count."""
    settings, record, input = FitOptions(**job.options), job.record, job.input
    fits, others = ([job.as_one_run()], []) if settings.window is not None else _fitted(job)
    fits = _judged(fits, job)
    if job.states_height:
        fits = _with_height(fits, job)
    warnings = [*_run_warnings(fits), *_height_warnings(fits, others, job), *_notes_on(others)]
    for number, each in enumerate(fits):
        if input and each.run.kind == "sine" and each.run.frequency:
            try:
                sine = Sine(each.run.frequency, each.run.begin, each.run.end)
                fits[number] = replace(each, sine=sine_ratio(record, input, sine))
            except InputError as error:
                warnings.append(f"run {number + 1}: {error.message}")
    results = [each.result for each in fits if each.result]
    if counted := [each.result for each in fits if each.result and each.combined]:
        result: FitResult | None = combined(counted, sized=settings.step is not None)
    else:
        result = min(results, key=lambda each: each.relative_rms, default=None)
    own = result.warnings if result and (len(fits) == 1 or len(counted) > 1) else ()
    joint = job.warnings_on(result, [*own, *warnings])
    result = result and replace(result, warnings=joint)
    return RunsResult(tuple(fits), tuple(others), result, joint, _job=job)


def strongest_run(found: RunsResult) -> int | None:
    """The number of the run that the result rests on most, whose traces it has."""
    traces = found.result.traces if found.result else None
    runs = enumerate(found.runs, 1)
    return next(
        (n for n, run in runs if run.combined and run.result and run.result.traces is traces), None
    )


def lone_window(record: Record) -> tuple[float, float] | None:
    """The window of the only calibration in a long record that is otherwise at rest."""
    found = find_runs(record) if len(record.samples) > _SHORT else []
    lone = len(found) == 1 and found[0].kind == "step" and _is_small_part(found[0], record)
    return found[0].window if lone else None


def _is_small_part(run: Run, record: Record) -> bool:
    return len(record.samples) > _SHORT and run.window[1] - run.window[0] < record.duration / 2


def _fitted(job: FitJob) -> tuple[list[RunFit], list[Run]]:
    """The runs with their fits, and the stretches that are no calibration."""
    working("looking for calibrations")
    found = find_runs(job.record, job.input, job.can_fit)
    runs, others = ([run for run in found if (run.kind == "other") == o] for o in (False, True))
    if not runs:
        return [job.as_one_run()], [run for run in others if run.found_by != "signal"]
    lone = runs[0] if len(runs) == 1 else None
    if lone and not others and not job.obstacle(lone) and not _is_small_part(lone, job.record):
        return [job.as_one_run(lone)], []
    # Switching a sine on or off sets the sensor swinging, which shows its corner.
    if lone and job.input and (job.record.duration - lone.length) * (lone.frequency or 0) > 2:
        with suppress(InputError):
            if (whole := job.as_one_run(lone)).result and whole.result.converged:
                return [whole], []
    if len(runs) > _MOST_RUNS:
        raise InputError(
            f"{job.record.source}: {len(runs):,} runs exceed the limit of {_MOST_RUNS}. Fit a "
            "part of it with --window.",
            "window",
        )
    fits: list[RunFit] = []
    largest = 0.0  # of the calibrations so far
    for run in sorted(runs, key=job.drive_size, reverse=True):
        working(f"fitting run {len(fits) + 1} of {len(runs)}")
        size = job.drive_size(run)
        if run.kind == "step" and run.found_by != "blockette" and size < MINOR * largest:
            others.append(replace(run, kind="other", doubt=_FAINT))
            continue
        fits.append(job.fitted(run))
        if job.is_calibration(fits[-1]):
            largest = max(largest, size)
    fits.sort(key=lambda each: each.run.begin)
    if not job.input and not largest:
        return [job.as_one_run()], []  # the calibration may be weaker than what stood out
    if any(each.result and each.result.converged for each in fits):
        doubt = "motion that is not the model's response to the drive"
        unlike = [each.run for each in fits if not job.is_calibration(each)]
        others += [replace(run, kind="other", doubt=doubt) for run in unlike]
        fits = list(filter(job.is_calibration, fits))
    elif not any(each.result or job.obstacle(each.run) for each in fits):
        raise InputError(fits[0].reason)
    return fits, sorted(others, key=lambda run: run.begin)


def _judged(fits: list[RunFit], job: FitJob) -> list[RunFit]:
    """Each run marked as counting, or with the reason why it does not."""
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
    """Without its input, a slow binary drive shows only in the times of the fitted steps."""
    onsets = [step.onset for step in each.result.steps] if each.result else []
    return each.run.kind == "random" or erratic(np.array(onsets))


def _with_height(fits: list[RunFit], job: FitJob) -> list[RunFit]:
    """Give the stated height to the first run of steps that counts, or else to a binary drive."""
    first = min((each for each in fits if each.combined), key=_is_random, default=None)
    if first is None or first.sized:
        return fits
    sized = job.fitted(first.run, sized=True)
    if sized.result is None:
        raise InputError(sized.reason)
    sound = sized.result.converged
    sized = replace(sized, combined=sound, reason="" if sound else "the fit failed")
    return [sized if each is first else each for each in fits]


def _height_warnings(fits: list[RunFit], others: list[Run], job: FitJob) -> list[str]:
    """A warning if the stated height may be that of another step."""
    with_height = next((each for each in fits if each.sized), None)
    if with_height is None:
        return []
    steps = {f"run {n}": e.run for n, e in enumerate(fits, 1) if e.run.kind == "step"}
    earlier = [run for run in others if run.begin < with_height.run.begin]
    faint = [run for run in earlier if run.doubt == _FAINT]
    steps |= {f"the faint step at {run.begin:.6g} s": run for run in faint[:1]}
    own = job.drive_size(with_height.run) if fits[1:] or others else 0
    ratios = {name: job.drive_size(run) / own for name, run in steps.items() if own}
    doubts = [
        f"{name} is {r:.2g} times as large"
        for name, r in ratios.items()
        if abs(r - 1) > _SAME_HEIGHT
    ]
    large = [run for run in earlier if UNLIKE_SIZE * job.drive_size(run) > own and not job.input]
    doubts += [f"the motion at {run.begin:.6g} s may hide an earlier step" for run in large[:1]]
    if _is_random(with_height):
        doubts = ["that looks like a random drive"]
    if not doubts:
        return []
    return [
        f"the stated height was given to the first step of run {fits.index(with_height) + 1}, but "
        f"{', '.join(doubts)}. If it is another step's, the absolute gain is wrong; choose that "
        "step with --window."
    ]


def _run_warnings(fits: list[RunFit]) -> list[str]:
    """What is doubtful about each run."""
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
    """One sentence for each reason why stretches are no calibration."""
    spans: dict[str, list[str]] = {}
    for run in others:
        spans.setdefault(run.doubt, []).append(f"{run.begin:.6g} to {run.end:.6g} s")
    return [
        f"not taken as a run ({', '.join(own if len(own) <= 4 else [*own[:4], '…'])}): {doubt}."
        for doubt, own in spans.items()
    ]
