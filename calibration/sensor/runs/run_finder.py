"""Split a record into runs: by its calibration blockettes, its recorded input, or its signal."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibration.fitting.input_alignment import on_clock
from calibration.fitting.recorded_input import input_edges
from calibration.sensor.runs.activity import Activity, Span, activity_of
from calibration.sensor.runs.drive_patterns import MANY_SWINGS, erratic, irregular
from calibration.sensor.runs.sine_detection import sine_in
from instrument_sim.arrays import Floats
from stepdata.record import Announcement, Record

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


@dataclass(frozen=True, kw_only=True)
class Run:
    """A calibration, from `begin` to `end` seconds after the record's first sample.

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
        """In seconds."""
        return self.end - self.begin

    @property
    def _span(self) -> Span:
        return self.begin, self.end


def find_runs(
    record: Record, input: Record | None = None, can_fit: Callable[[Run], bool] = lambda _: True
) -> list[Run]:
    """The runs in order of time, with the stretches of kind "other" between them.

    A disturbance may hold further steps, so it is joined to the steps near it. If `can_fit` is
    False for any run joined like this, all disturbances stay apart.
    """
    answer, source = activity_of(record), on_clock(input or record, record)
    signal = _Signal(source, source.start - record.start, input is not None)
    seen = _shifted(activity_of(source), signal.lead, record.duration) if input else answer
    gaps = sorted({*answer.gaps, *seen.gaps})
    announced = record.announced or (input.announced if input else ())
    stated = [run for each in announced if (run := _stated(each, record)).length >= 0]
    covered = signal.lead, signal.lead + source.duration
    missed = [span for span in answer.moving if not _overlap(span, covered)]
    found = [_checked(run, stated, seen, signal) for run in stated if _overlap(run._span, covered)]
    claimed = [run._span for run in found if run.kind != "other"]
    rest = [span for span in seen.moving if not any(_overlap(span, c, seen.blur) for c in claimed)]
    found += [run for span in rest for run in signal.runs_in(span)]
    found = _grouped(sorted(found, key=lambda run: run.begin), gaps, signal, disturbed=False)
    joined = _grouped(found, gaps, signal, disturbed=True)
    windowed = zip(joined, _with_windows(joined, gaps, record.duration, False), strict=True)
    found = joined if all(run in found or can_fit(own) for run, own in windowed) else found
    if input is not None:
        edges = [0.0, record.duration, *(edge for gap in gaps for edge in gap)]
        found = [_if_a_drive(run, answer, edges, signal) if found[1:] else run for run in found]
        found = [_if_binary(run, signal) for run in found]
    doubt = "the record moves, but the input does not cover that time"
    found += [Run(kind="other", begin=a, end=b, found_by="input", doubt=doubt) for a, b in missed]
    found.sort(key=lambda run: run.begin)
    return _with_windows(found, gaps, record.duration, input is not None)


def size_of(record: Record, run: Run, lead: float = 0.0) -> float:
    """The range during the run of a record that begins `lead` seconds after the fitted one."""
    return range_of(record.cut(run.begin - lead, run.end - lead).samples)


@dataclass(frozen=True)
class _Signal:
    """The record that shows the runs. It begins `lead` seconds after the fitted one."""

    record: Record
    lead: float
    is_input: bool

    def samples(self, begin: float, end: float) -> Floats:
        return self.record.cut(begin - self.lead, end - self.lead).samples

    def classified(self, span: Span) -> Run:
        begin, end = span
        found_by = "input" if self.is_input else "signal"
        run = Run(kind="step", begin=begin, end=end, found_by=found_by)
        samples = self.samples(begin, end)
        if sine := sine_in(samples, self.record.rate):
            begin, end = begin + sine.begin, begin + sine.end
            return replace(run, kind="sine", frequency=sine.frequency, begin=begin, end=end)
        samples = samples[np.isfinite(samples)]
        if len(samples) < 2:
            return run
        if self.is_input:
            stepped = len(input_edges(samples, self.record.rate)[0]) or not np.ptp(samples)
            return run if stepped else replace(run, kind="random")
        if irregular(samples):
            doubt = "irregular motion, such as an earthquake or a random drive, which needs --input"
            return replace(run, kind="other", doubt=doubt)
        return run

    def runs_in(self, span: Span) -> list[Run]:
        """Another test may follow a sine at once. Unlike a transient, it does not die away."""
        run = self.classified(span)
        if not run.frequency or (span[1] - run.end) * run.frequency < MANY_SWINGS:
            return [run]
        early, late = map(range_of, np.array_split(self.samples(run.end, span[1]), 2))
        lasting = late > max(early, size_of(self.record, run, self.lead) / 2) / 2
        return [run, *self.runs_in((run.end, span[1]))] if lasting else [run]

    def is_still_on(self, run: Run) -> bool:
        """Whether the steps do not add up to nothing. A sensor's pulse has the step's area."""
        samples = self.samples(run.begin, run.end)
        samples = samples[np.isfinite(samples)]
        if len(samples) < 2:
            return False
        if self.is_input:
            return bool(abs(samples[-1] - samples[0]) > _STILL_ON * np.ptp(samples))
        # Only the pulses count: over a long pause, drift would outweigh them.
        swing = samples - samples[0]
        swing = swing[np.abs(swing) >= 0.1 * np.abs(swing).max()]
        return bool(abs(swing.sum()) > _STILL_ON * np.abs(swing).sum())


def range_of(samples: Floats) -> float:
    high, low = np.fmax.reduce(samples, initial=-np.inf), np.fmin.reduce(samples, initial=np.inf)
    return max(float(high - low), 0.0)


def _shifted(activity: Activity, lead: float, duration: float) -> Activity:
    def moved(spans: list[Span]) -> list[Span]:
        inside = [(max(a + lead, 0.0), min(b + lead, duration)) for a, b in spans]
        return [(a, b) for a, b in inside if a < b]

    return Activity(moved(activity.moving), moved(activity.gaps), activity.blur)


def _overlap(one: Span, other: Span, slack: float = 0.0) -> bool:
    return one[0] < other[1] + slack and other[0] < one[1] + slack


def _stated(announced: Announcement, record: Record) -> Run:
    begin = announced.start - record.start
    return Run(
        kind=announced.kind,
        begin=max(begin, 0.0),
        end=min(begin + announced.duration, record.duration),
        found_by="blockette",
        frequency=1 / announced.period if announced.period else None,
    )


def _checked(run: Run, stated: list[Run], seen: Activity, signal: _Signal) -> Run:
    """An announced run, as far as the signal bears it out. Where they differ the signal wins."""
    own = [span for span in seen.moving if _overlap(span, run._span, seen.blur)]
    claim = f"a blockette announces a {run.kind} calibration"
    if not own:
        return replace(run, kind="other", doubt=f"{claim}, but nothing moves; check the clock")
    begin, end = own[0][0], own[-1][1]
    if any(other is not run and _overlap((begin, end), other._span) for other in stated):
        begin, end = run.begin, run.end  # no rest parts it from its neighbour
    shown = signal.classified((begin, end))
    if shown.kind == "sine":
        assert shown.frequency is not None
        if not run.frequency or abs(shown.frequency / run.frequency - 1) > _SAME_FREQUENCY:
            claim += f" at {run.frequency:.4g} Hz" if run.frequency else ""
            doubt = f"{claim}, but the signal is a sine of {shown.frequency:.4g} Hz"
            return replace(shown, doubt="" if run.kind == "generic" else doubt)
        return replace(run, frequency=shown.frequency)
    if run.kind == "sine":
        # Too few cycles to tell are taken on trust.
        if run.frequency and run.length * run.frequency < MANY_SWINGS / 2:
            return run
        return replace(shown, doubt=f"{claim}, but the signal is no steady sine")
    if run.kind == "generic":
        return shown
    if 0 < begin < run.begin - seen.blur or begin > run.begin + seen.blur > seen.blur:
        doubt = f"{claim} from {run.begin:.6g} s, but the signal begins at {begin:.6g} s"
        run = replace(run, begin=begin, doubt=doubt)
    return replace(run, end=max(run.end, end)) if run.kind == "step" else run


def _grouped(runs: list[Run], gaps: list[Span], signal: _Signal, *, disturbed: bool) -> list[Run]:
    """Join the parts of each test, and those of each disturbance.

    If `disturbed`, a disturbance is also joined to a test near it.
    """
    joined: list[Run] = []
    for run in runs:
        while joined and _of_one_test(joined[-1], run, gaps, signal):
            if not disturbed and (joined[-1].kind == "other") != (run.kind == "other"):
                break
            before = joined.pop()
            leading = min(before, run, key=lambda r: (r.kind == "other", r.found_by != "blockette"))
            kind = "random" if "random" in (before.kind, run.kind) else leading.kind
            run = replace(leading, kind=kind, begin=before.begin, end=max(before.end, run.end))
        joined.append(run)
    return joined


def _of_one_test(one: Run, other: Run, gaps: list[Span], signal: _Signal) -> bool:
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
    smaller, larger = sorted(size_of(signal.record, run, signal.lead) for run in (one, other))
    if announced or kinds != {"step"} or smaller < _LIKE_SIZE * larger:
        return False
    if pause < _LONGEST_STEP and signal.is_still_on(one):
        return True
    # Two tests that are each complete are two runs, however long their steps.
    return pause < _PAUSE_FACTOR * max(one.length, other.length) and signal.is_still_on(other)


def _if_binary(run: Run, signal: _Signal) -> Run:
    """A slow binary drive rests between its edges, so only the joined run shows what it is."""
    if run.kind != "step" or run.found_by == "blockette":
        return run
    samples = signal.samples(run.begin, run.end)
    edges = input_edges(samples[np.isfinite(samples)], signal.record.rate)[0]
    return replace(run, kind="random") if erratic(edges) else run


def _if_a_drive(run: Run, answer: Activity, edges: list[float], signal: _Signal) -> Run:
    """The calibration channel may show other things between the runs."""
    if run.found_by != "input":
        return run
    if not any(_overlap(span, run._span, answer.blur) for span in answer.moving):
        return replace(run, kind="other", doubt="the input moves, but the sensor does not answer")
    near = any(max(abs(run.begin - edge), abs(run.end - edge)) < _SWITCH_OVER for edge in edges)
    if run.kind != "sine" and near and signal.is_still_on(run):
        doubt = "the input jumps to another level where the recording starts or stops"
        return replace(run, kind="other", doubt=doubt)
    return run


def _with_windows(runs: list[Run], gaps: list[Span], duration: float, driven: bool) -> list[Run]:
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
