"""Split a record into calibration runs, by its blockettes, its recorded input or its own signal."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibration.fitting.input_alignment import sync_input
from calibration.fitting.recorded_input import input_edges
from calibration.sensor.runs.active_intervals import Activity, Span, activity_of
from calibration.sensor.runs.sine_detection import find_sine
from instrument_sim.array_types import Floats
from stepdata.record import Announcement, Record, slice_of

#: Steps are of one test unless they pause for longer than this (s), and than so many times the
#: length of the steps on either side.
_PAUSE, _PAUSE_FACTOR = 300.0, 4.0
#: A step that was switched on waits this long (s) for its end.
_LONGEST_STEP = 7200.0
#: Across a longer pause, the smaller of two steps of one test is at least this part of the other.
_LIKE_SIZE = 0.2
#: A broad-band drive may hold still for this fraction of its length.
_HOLD = 0.1
#: What is left of a change of level, as a fraction, if the step was not switched off again.
_STILL_ON = 0.3
#: A digitiser switches its calibration channel to and from other signals this near (s) to where
#: it starts and stops recording.
_SWITCH_OVER = 120.0
#: The least rest (s) that is fitted either side of a run, and after an input, whose end says
#: nothing of how long the sensor swings on.
_MARGIN, _SETTLING = 60.0, 1800.0
#: By what fraction a sine's frequency may differ from the announced one.
_SAME_FREQUENCY = 0.02
#: A signal is irregular if it has so many large swings, and the middle half of their lengths and
#: of their heights each spread by this fraction. Steps repeat one of the two; so do free swings.
_MANY_SWINGS, _IRREGULAR = 12, 0.3
#: A train of steps repeats its holds after at most so many edges (on, off, reversed, off).
_LONGEST_CYCLE = 4
#: It does so in this share of them, to within this fraction, even if switched by hand. In a
#: random binary drive a third of the holds match by chance.
_REPEATED, _SAME_HOLD = 0.7, 0.25


@dataclass(frozen=True, kw_only=True)
class Run:
    """One calibration in a record, from `begin` to `end` seconds after the first sample.

    `kind` is "step" (steps or taps), "random" (any broad-band drive), "sine" with its `frequency`
    in Hz, or "other" for motion that is no calibration. `found_by` is "blockette", "input" or
    "signal". `window` adds the rest on either side that belongs to it. `doubt` says where the
    evidence disagrees, or why a stretch is no calibration.
    """

    kind: str
    begin: float
    end: float
    found_by: str
    frequency: float | None = None
    window: Span = (0.0, 0.0)
    doubt: str = ""

    @property
    def length(self) -> float:
        """The duration of the run in seconds."""
        return self.end - self.begin

    @property
    def _span(self) -> Span:
        return self.begin, self.end


def find_runs(
    record: Record, input: Record | None = None, can_fit: Callable[[Run], bool] = lambda _: True
) -> list[Run]:
    """Return the record's calibration runs in order of time, and other motion as kind "other".

    A disturbance may hold further steps, so it is joined to the steps near it. If `can_fit` is
    False for any run joined like this, all disturbances stay apart.
    """
    response, signal = activity_of(record), DriveSignal(record, input)
    drive = _shift(activity_of(signal.record), signal.lead, record.duration) if input else response
    gaps = sorted({*response.gaps, *drive.gaps})
    runs = _join_parts(_candidates(record, drive, signal), gaps, signal, disturbed=False)
    joined = _join_parts(runs, gaps, signal, disturbed=True)
    pairs = zip(joined, _with_windows(joined, gaps, record.duration, driven=False), strict=True)
    if all(run in runs or can_fit(windowed) for run, windowed in pairs):
        runs = joined
    if input:
        edges = [0.0, record.duration, *(edge for gap in gaps for edge in gap)]
        if len(runs) > 1:
            runs = [_mark_if_no_drive(run, response, edges, signal) for run in runs]
        runs = [_mark_if_binary(run, signal) for run in runs]
    doubt = "the record moves, but the input does not cover that time"
    missed = [span for span in response.moving if not _overlap(span, signal.span)]
    runs += [Run(kind="other", begin=a, end=b, found_by="input", doubt=doubt) for a, b in missed]
    runs.sort(key=lambda run: run.begin)
    return _with_windows(runs, gaps, record.duration, driven=input is not None)


class DriveSignal:
    """The signal in which runs are sought: the recorded input, or without one the record itself.

    It starts `lead` seconds after the fitted record, and all times count from that record's start.
    """

    def __init__(self, record: Record, input: Record | None) -> None:
        self.record, self.is_input = sync_input(input or record, record), input is not None
        self.lead = self.record.start - record.start
        self.span = self.lead, self.lead + self.record.duration

    def samples(self, begin: float, end: float) -> Floats:
        return self.record.samples[slice_of(self.record, begin - self.lead, end - self.lead)]

    def peak_to_peak(self, run: Run) -> float:
        return range_of(self.samples(run.begin, run.end))

    def classify(self, begin: float, end: float) -> Run:
        """Return the time span as a run of the kind that its waveform shows."""
        found_by = "input" if self.is_input else "signal"
        run = Run(kind="step", begin=begin, end=end, found_by=found_by)
        samples = self.samples(begin, end)
        if sine := find_sine(samples, self.record.rate):
            begin, end = begin + sine.begin, begin + sine.end
            return replace(run, kind="sine", frequency=sine.frequency, begin=begin, end=end)
        samples = samples[np.isfinite(samples)]
        if len(samples) < 2:
            return run
        if self.is_input:
            stepped = len(input_edges(samples, self.record.rate)[0]) or not np.ptp(samples)
            return run if stepped else replace(run, kind="random")
        doubt = "irregular motion, such as an earthquake or a random drive, which needs --input"
        return replace(run, kind="other", doubt=doubt) if _is_irregular(samples) else run

    def runs_in(self, begin: float, end: float) -> list[Run]:
        """Return the runs in a span. What follows a sine is another run unless it dies away."""
        run = self.classify(begin, end)
        if not run.frequency or (end - run.end) * run.frequency < _MANY_SWINGS:
            return [run]
        early, late = map(range_of, np.array_split(self.samples(run.end, end), 2))
        lasting = late > max(early, self.peak_to_peak(run) / 2) / 2
        return [run, *self.runs_in(run.end, end)] if lasting else [run]

    def is_still_on(self, run: Run) -> bool:
        """Check whether the run ends with a step switched on, so that its steps do not cancel."""
        samples = self.samples(run.begin, run.end)
        samples = samples[np.isfinite(samples)]
        if len(samples) < 2:
            return False
        if self.is_input:
            return bool(abs(samples[-1] - samples[0]) > _STILL_ON * np.ptp(samples))
        # A pulse's area is the step's height. Only pulses count: in a long pause drift would win.
        swing = samples - samples[0]
        swing = swing[np.abs(swing) >= 0.1 * np.abs(swing).max()]
        return bool(abs(swing.sum()) > _STILL_ON * np.abs(swing).sum())


def _candidates(record: Record, drive: Activity, signal: DriveSignal) -> list[Run]:
    """Return the runs that blockettes announce and those in all other motion, in order of time."""
    announced = record.announced or signal.record.announced
    stated = [run for each in announced if (run := _announced_run(each, record)).length >= 0]
    covered = [run for run in stated if _overlap(run._span, signal.span)]
    runs = [_compare_with_signal(run, stated, drive, signal) for run in covered]
    claimed = [run._span for run in runs if run.kind != "other"]
    for span in drive.moving:
        if not any(_overlap(span, other, drive.blur) for other in claimed):
            runs += signal.runs_in(*span)
    return sorted(runs, key=lambda run: run.begin)


def range_of(samples: Floats) -> float:
    """Return the peak-to-peak range of the samples, ignoring NaN; it is 0 if there are none."""
    high, low = np.fmax.reduce(samples, initial=-np.inf), np.fmin.reduce(samples, initial=np.inf)
    return max(float(high - low), 0.0)


def _shift(activity: Activity, lead: float, duration: float) -> Activity:
    def moved(spans: list[Span]) -> list[Span]:
        inside = [(max(a + lead, 0.0), min(b + lead, duration)) for a, b in spans]
        return [(a, b) for a, b in inside if a < b]

    return Activity(moved(activity.moving), moved(activity.gaps), activity.blur)


def _overlap(one: Span, other: Span, slack: float = 0.0) -> bool:
    return one[0] < other[1] + slack and other[0] < one[1] + slack


def _announced_run(announced: Announcement, record: Record) -> Run:
    begin = announced.start - record.start
    return Run(
        kind=announced.kind,
        begin=max(begin, 0.0),
        end=min(begin + announced.duration, record.duration),
        found_by="blockette",
        frequency=1 / announced.period if announced.period else None,
    )


def _compare_with_signal(run: Run, stated: list[Run], drive: Activity, signal: DriveSignal) -> Run:
    """Correct a run that a blockette announces by the signal, which wins where the two differ."""
    moving = [span for span in drive.moving if _overlap(span, run._span, drive.blur)]
    claim = f"a blockette announces a {run.kind} calibration"
    if not moving:
        return replace(run, kind="other", doubt=f"{claim}, but nothing moves; check the clock")
    begin, end = moving[0][0], moving[-1][1]
    if any(other is not run and _overlap((begin, end), other._span) for other in stated):
        begin, end = run.begin, run.end  # no rest parts it from its neighbour
    shown = signal.classify(begin, end)
    if shown.frequency is not None:  # a sine
        if not run.frequency or abs(shown.frequency / run.frequency - 1) > _SAME_FREQUENCY:
            claim += f" at {run.frequency:.4g} Hz" if run.frequency else ""
            doubt = f"{claim}, but the signal is a sine of {shown.frequency:.4g} Hz"
            return replace(shown, doubt="" if run.kind == "generic" else doubt)
        return replace(run, frequency=shown.frequency)
    if run.kind == "sine":
        # Too few cycles to tell are taken on trust.
        if run.frequency and run.length * run.frequency < _MANY_SWINGS / 2:
            return run
        return replace(shown, doubt=f"{claim}, but the signal is no steady sine")
    if run.kind == "generic":
        return shown
    if 0 < begin < run.begin - drive.blur or begin > run.begin + drive.blur > drive.blur:
        doubt = f"{claim} from {run.begin:.6g} s, but the signal begins at {begin:.6g} s"
        run = replace(run, begin=begin, doubt=doubt)
    return replace(run, end=max(run.end, end)) if run.kind == "step" else run


def _join_parts(
    runs: list[Run], gaps: list[Span], signal: DriveSignal, *, disturbed: bool
) -> list[Run]:
    """Join neighbouring parts of one test; if `disturbed`, also a disturbance near that test."""
    joined: list[Run] = []
    for run in runs:
        while joined and _are_one_test(joined[-1], run, gaps, signal):
            if not disturbed and (joined[-1].kind == "other") != (run.kind == "other"):
                break
            before = joined.pop()
            leading = min(before, run, key=lambda r: (r.kind == "other", r.found_by != "blockette"))
            kind = "random" if "random" in (before.kind, run.kind) else leading.kind
            run = replace(leading, kind=kind, begin=before.begin, end=max(before.end, run.end))
        joined.append(run)
    return joined


def _are_one_test(one: Run, other: Run, gaps: list[Span], signal: DriveSignal) -> bool:
    kinds, pause = {one.kind, other.kind}, other.begin - one.end
    announced = [run for run in (one, other) if run.found_by == "blockette"]
    if "sine" in kinds or any(_overlap(gap, (one.end, other.begin)) for gap in gaps):
        return False
    if any(run.kind != "step" for run in announced):
        return False
    if "random" not in kinds and pause < _PAUSE:
        return True
    if "random" in kinds:
        hold = _HOLD * max(one.length, other.length)
        # However long the drive, steps that lie well apart from it are a run of their own.
        return pause < (min(hold, _MARGIN) if "step" in kinds else hold)
    smaller, larger = sorted(map(signal.peak_to_peak, (one, other)))
    if announced or kinds != {"step"} or smaller < _LIKE_SIZE * larger:
        return False
    if pause < _LONGEST_STEP and signal.is_still_on(one):
        return True
    # Two tests that are each complete are two runs, however long their steps.
    return pause < _PAUSE_FACTOR * max(one.length, other.length) and signal.is_still_on(other)


def _mark_if_binary(run: Run, signal: DriveSignal) -> Run:
    """Mark steps at erratic times as a slow random drive, which shows only once they are joined."""
    if run.kind != "step" or run.found_by == "blockette":
        return run
    samples = signal.samples(run.begin, run.end)
    edges = input_edges(samples[np.isfinite(samples)], signal.record.rate)[0]
    return replace(run, kind="random") if are_erratic(edges) else run


def _mark_if_no_drive(run: Run, response: Activity, edges: list[float], signal: DriveSignal) -> Run:
    """Mark a run as "other" if the input channel shows something that did not drive the sensor."""
    if run.found_by != "input":
        return run
    if not any(_overlap(span, run._span, response.blur) for span in response.moving):
        return replace(run, kind="other", doubt="the input moves, but the sensor does not answer")
    near = any(max(abs(run.begin - edge), abs(run.end - edge)) < _SWITCH_OVER for edge in edges)
    if run.kind != "sine" and near and signal.is_still_on(run):
        doubt = "the input jumps to another level where the recording starts or stops"
        return replace(run, kind="other", doubt=doubt)
    return run


def _with_windows(runs: list[Run], gaps: list[Span], duration: float, driven: bool) -> list[Run]:
    """Give each run its window to fit: the run with some of the quiet time on either side."""
    spans = [*(run._span for run in runs), *gaps]
    result = []
    for run in runs:
        # The first half of a pause still swings from the run before.
        earliest = max([0.0, *((end + run.begin) / 2 for _, end in spans if end <= run.begin)])
        latest = min([duration, *(b - _HOLD * (b - run.end) for b, _ in spans if b >= run.end)])
        before, after = max(run.length / 4, _MARGIN), max(run.length, _SETTLING)
        if not driven:  # the run ends where its response sinks into the noise, which is too soon
            before, after = max(run.length, _MARGIN), max(4 * run.length, _MARGIN)
        window = max(run.begin - before, earliest), min(run.end + after, latest)
        result.append(replace(run, window=window))
    return result


def _is_irregular(samples: Floats) -> bool:
    """Check whether a signal has many large swings that vary in both length and height."""
    swing = samples - np.median(samples)
    large = np.flatnonzero(np.abs(swing) > 0.2 * np.abs(swing).max())
    turns = large[np.flatnonzero(np.diff(np.sign(swing[large]))) + 1]
    if len(turns) < _MANY_SWINGS:
        return False
    quartiles = [
        np.quantile(values, [0.25, 0.5, 0.75])
        for values in (np.diff(turns), np.maximum.reduceat(np.abs(swing), turns))
    ]
    return all(high - low > _IRREGULAR * middle for low, middle, high in quartiles)


def are_erratic(edges: Floats) -> bool:
    """Check whether there are many switching times, and they repeat no pattern as steps would."""
    if len(edges) < _MANY_SWINGS:
        return False
    holds = np.diff(edges)
    return all(
        np.isclose(holds[lag:], holds[:-lag], rtol=_SAME_HOLD, atol=0).mean() < _REPEATED
        for lag in range(1, _LONGEST_CYCLE + 1)
    )
