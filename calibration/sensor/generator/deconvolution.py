"""Restore the motion of a table or tilting platform from a record, and measure its steps.

The idea is that of Wielandt's DISPCAL and TILTCAL (New Manual of Seismological Observatory
Practice, 2012, chapter 5): the shape of the motion is unknown, and only the rests are modelled.
`Inverse` cannot serve: it limits the band, and the size of a step lies at 0 Hz.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from calibration.quality.excluded_intervals import true_spans
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.chain import Chain, title_of, transfer_of
from instrument_sim.errors import InputError

#: Other roots are undone too if they are slower than this, in rad/s. Faster ones have died away
#: within the motion, and only their gain at 0 Hz counts.
_SLOW = math.tau
#: Digital filters must be flat to this fraction between these frequencies (Hz) of a step.
_FLAT, _STEP_BAND = 0.01, (0.02, 0.2)
#: Each further high-pass costs one integration, and its noise.
_MOST_INTEGRATIONS = 5
#: Seconds of smoothing to try: a table moves within a second, a levelling screw within ten.
_SCALES = (0.1, 0.3, 1.0, 3.0)
#: Motion exceeds the lowest quartile of the activity so many times, and this share of the
#: activity that is reached for a few smoothing lengths in all.
_ABOVE_NOISE, _OF_PEAK, _PEAK_LENGTHS = 8, 0.01, 10
#: A rest is used for up to so many lengths of its motion, and needs this share of one.
_LONGEST_REST, _SHORTEST_REST, _FEWEST_SAMPLES = 2, 0.25, 8
#: A table that keeps this share of its highest speed is still under way.
_UNDER_WAY = 0.5
#: A free swing is waited out for so many time constants, if one is shorter than these seconds.
_DECAYS, _SLOWEST_DECAY = 4, 3.0
#: No bench test has more motions.
_MOST_MOTIONS = 400
#: Iterations in which the baseline's change is made to follow the motion; later ones add little.
_PASSES = 3
#: It follows only speeds above this share of the highest. Following the drift that noise leaves
#: would feed that drift back, and make the steps too small.
_MOVING = 0.1


def integral(values: Floats, rate: float) -> Floats:
    return (np.cumsum(values) - (values + values[0]) / 2) / rate


@dataclass(frozen=True, eq=False)
class Pendulum:
    """A response as `level`·sⁿ/Π(s − `corner`), times `poles` and `zeros` of gain 1 at 0 Hz."""

    level: float
    corner: Complexes
    poles: Complexes
    zeros: Complexes

    @classmethod
    def of(cls, chain: Chain) -> "Pendulum":
        transfer = transfer_of(chain, "m/s")
        poles = np.array(sorted(transfer.poles[transfer.poles != 0], key=abs))
        zeros = transfer.zeros[transfer.zeros != 0]
        order = int(np.sum(transfer.zeros == 0) - np.sum(transfer.poles == 0))
        corner, poles = poles[:order], poles[order:]
        if (
            not 2 <= order == len(corner) <= _MOST_INTEGRATIONS
            or not np.isclose(corner.sum().imag, 0)
            or (zeros[np.abs(zeros) < _SLOW].real >= 0).any()
        ):
            raise InputError(
                f"{title_of(chain)} is not flat to velocity above a corner, so it has no generator "
                "constant. Give the model of a velocity seismometer."
            )
        level = abs(transfer.gain * np.prod(zeros) / np.prod(poles))
        return cls(level, corner, poles[np.abs(poles) < _SLOW], zeros[np.abs(zeros) < _SLOW])

    def velocity(self, samples: Floats, rate: float) -> Floats:
        """Return ground velocity times `level`, apart from a polynomial of the corner's order."""
        term = samples - samples[0]
        total = term.copy()
        for coefficient in np.poly(self.corner).real[1:]:
            term = integral(term, rate)
            total += coefficient * term
        shaped = total.astype(complex) if len(self.poles) + len(self.zeros) else total
        for zero in self.zeros:
            from scipy.signal import lfilter

            half = -zero / rate / 2
            shaped = lfilter([half, half], [1 + half, half - 1], shaped)
        for pole in self.poles:
            shaped = shaped - np.gradient(shaped) * rate / pole
        return shaped.real


def digital_filter_gain(chain: Chain) -> float:
    """Return the factor that digital filters and tables add to their stated gains for a step."""
    f = np.array(_STEP_BAND)
    low, high = np.abs(np.prod([stage.remainder(f) for stage in chain.stages], axis=0))
    if not abs(low - high) < _FLAT * high:
        raise InputError(
            f"{title_of(chain)} has a digital filter or a table that is not flat from {f[0]:g} to "
            f"{f[1]:g} Hz. Record the steps without it, or give it as poles and zeros."
        )
    return float(high)


def generator_of(chain: Chain) -> float:
    """Return the generator constant: the first stage's output per m/s well above its corner."""
    sensor = Chain(chain.stages[:1])
    corner = Pendulum.of(sensor).corner
    f = getattr(sensor.stages[0], "frequency", 1.0)
    s = 1j * math.tau * f
    return float(abs(sensor.response(f, per="m/s") * np.prod(1 - corner / s)))


class Motion(NamedTuple):
    """A motion between the samples `begin` and `end`, with rests from `first` and to `last`."""

    first: int
    begin: int
    end: int
    last: int

    @property
    def has_rests(self) -> bool:
        shortest = max(_SHORTEST_REST * (self.end - self.begin), _FEWEST_SAMPLES)
        return min(self.begin - self.first, self.last - self.end) >= shortest


class RestoredMotion(NamedTuple):
    """The ground motion that is restored from one `Motion`, and the `height` of its net step.

    `course` is displacement or acceleration over time, and `rms_at_rest` its noise. `from_tilt` is
    the displacement that a change of tilt imitates. `speed` is the final over the highest speed.
    """

    height: float
    course: Floats
    rms_at_rest: float
    from_tilt: float = 0.0
    speed: float = 0.0


class StepRecord(NamedTuple):
    """A record of table steps, or of tilt steps if `tilted`, with its sensor's response."""

    samples: Floats
    rate: float
    pendulum: Pendulum
    tilted: bool


def detect_motions(record: StepRecord) -> Iterator[list[Motion]]:
    """Yield the list of motions that is detected with each length of smoothing."""
    samples, rate, pendulum, tilted = record
    jerk = np.diff(pendulum.velocity(samples - np.median(samples), rate), 2)
    for _ in pendulum.corner[2:]:
        jerk = np.diff(jerk)
    for width in sorted({max(round(scale * rate), 3) | 1 for scale in _SCALES}):
        if _PEAK_LENGTHS * width > len(jerk):
            return
        smooth = jerk
        for _ in range(len(pendulum.corner) + 1):
            smooth = uniform_filter1d(smooth, width, mode="constant")
        edge = (len(pendulum.corner) + 1) * width // 2
        smooth[:edge] = smooth[-edge:] = np.median(smooth)
        activity = maximum_filter1d(np.abs(smooth - np.median(smooth)), 2 * width + 1)
        peak = np.sort(activity)[-_PEAK_LENGTHS * width // 2]
        threshold = max(_ABOVE_NOISE * np.quantile(activity, 0.25), _OF_PEAK * peak)
        spans = true_spans(activity > threshold)
        if 0 < len(spans) <= _MOST_MOTIONS:
            motions = _with_rests(_join_short_pauses(spans), len(samples))
            if not tilted:
                motions = _join_steady_moves(motions, record)
            yield _extend_by_free_swing(motions, record)


def _extend_by_free_swing(motions: list[Motion], record: StepRecord) -> list[Motion]:
    """Extend each motion by the free swing that an error in period or damping leaves after it.

    A broadband sensor's swing outlasts the rest, and the baseline takes it up.
    """
    decay, count = float(-record.pendulum.corner.real.max()), len(record.samples)
    wait = round(_DECAYS / decay * record.rate) if decay * _SLOWEST_DECAY > 1 else 0
    nexts = [*(motion.begin for motion in motions[1:]), count]
    spans = [
        (motion.begin, motion.end + min(wait, (following - motion.end) // 3))
        for motion, following in zip(motions, nexts, strict=True)
    ]
    return _with_rests(spans, count)


def _join_short_pauses(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join the spans of motion whose pause is too short to be a rest."""
    joined = spans[:1]
    for begin, end in spans[1:]:
        before, lull = joined[-1], begin - joined[-1][1]
        if lull < max(_SHORTEST_REST * min(before[1] - before[0], end - begin), _FEWEST_SAMPLES):
            joined[-1] = before[0], end
        else:
            joined.append((begin, end))
    return joined


def _with_rests(spans: list[tuple[int, int]], count: int) -> list[Motion]:
    ends, begins = [0, *(end for _, end in spans)], [*(begin for begin, _ in spans[1:]), count]
    motions = []
    for (begin, end), earliest, latest in zip(spans, ends, begins, strict=False):
        rest = _LONGEST_REST * (end - begin)
        motions.append(Motion(max(begin - rest, earliest), begin, end, min(end + rest, latest)))
    return motions


def _join_steady_moves(motions: list[Motion], record: StepRecord) -> list[Motion]:
    """Join the start and the stop of a move at steady speed, which itself looks like a rest."""
    spans: list[tuple[int, int]] = []
    started = False
    for motion in motions:
        changes = motion.has_rests and measure_motion(motion, record).speed > _UNDER_WAY
        begin = spans.pop()[0] if started and changes else motion.begin
        spans.append((begin, motion.end))
        started = changes and not started
    return _with_rests(spans, len(record.samples))


def measure_motion(motion: Motion, record: StepRecord) -> RestoredMotion:
    """Measure the step of one motion from the rests before and after it.

    At rest the velocity is a polynomial; across the motion it gains a jump and a slope. The slope
    is the tilt. On a table it is a nuisance, and is taken to grow with the displacement.
    """
    samples, rate, pendulum, tilted = record
    velocity = pendulum.velocity(samples[motion.first : motion.last], rate)
    begin, end = motion.begin - motion.first, motion.end - motion.first
    index = np.arange(len(velocity))
    resting = (index < begin) | (index >= end)
    trend = np.vander(np.linspace(-1, 1, len(index)), len(pendulum.corner) + 1)
    progress = np.clip((index - begin) / (end - begin), 0, 1)
    near = max((end - begin) // 4, 1)
    for _ in range(_PASSES):
        columns = np.column_stack([trend, progress, integral(progress, rate)])
        weights = np.linalg.lstsq(columns[resting], velocity[resting])[0]
        moved = velocity - trend @ weights[:-2]
        if tilted:
            course = uniform_filter1d(np.gradient(moved) * rate, near)
            rms = float(np.std((velocity - columns @ weights)[resting]) * rate / near)
            return RestoredMotion(float(weights[-1]), course, rms)
        course = integral(velocity - columns @ weights, rate)
        course -= course[max(begin - near, 0) : begin].mean()
        height = float(course[end : end + near].mean())
        speeds = np.diff(course[begin - 1 : end])
        travel = np.cumsum(speeds * (np.abs(speeds) > _MOVING * np.abs(speeds).max()))
        if travel[-1]:
            progress[begin:end] = np.clip(travel / travel[-1], 0, 1)
    rms = float(np.std((course - height * progress)[resting]))
    from_tilt = float(abs(weights[-1]) * ((end - begin) / rate) ** 2 / 8)
    speed = float(abs(weights[-2]) / (np.abs(moved[begin:end]).max() or 1))
    return RestoredMotion(height, course, rms, from_tilt, speed)
