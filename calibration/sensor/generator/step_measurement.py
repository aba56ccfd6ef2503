"""Measure the generator constant from each step of a record, and reject the unusable steps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibration.fitting.fitter import fit
from calibration.fitting.result import FitResult
from calibration.quality.disturbances import clipped_samples
from calibration.quality.excluded_intervals import fill_gaps
from calibration.sensor.generator.deconvolution import (
    Motion,
    Pendulum,
    RestoredMotion,
    StepRecord,
    detect_motions,
    digital_filter_gain,
    generator_of,
    measure_motion,
)
from calibration.sensor.generator.step_size import StepSize
from calibration.sensor.verdict.response_ratio import percent
from calibration.statistics.estimate import Estimate
from calibration.statistics.robust_spread import robust_std
from calibration.statistics.student_t import student_factor
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain, Covariance
from instrument_sim.errors import InputError
from stepdata.record import Record

#: An outlier is off by this many robust standard deviations, kept between the two fractions.
_OUTLYING, _ALIKE, _UNLIKE = 4, 0.02, 0.15
#: A step ends at least this share of its widest swing away from its start.
_LEAST_NET_STEP = 0.5
#: At rest the ground moves by less than this share of a step; and a rest is disturbed if it
#: exceeds the second share, and so many times the other rests.
_RESTLESS, _CALM, _NOISIER = 0.05, 0.003, 5
#: A table's tilt may imitate at most this share of its displacement.
_MOST_TILT = 0.5
#: Noise is added so many times to see what it does to a step. If that is more than this share of
#: the step, sizes without their sign come out too large.
_DRAWS, _LOST = 24, 0.2
#: Slopes by period and damping are differences over this fraction.
_DIFFERENCE_STEP = 1e-3
#: The fitter gives one size to all steps within this fraction of the first.
_SAME_SIZE = 0.02
#: The fractions by which constants that nobody measured are taken to be uncertain.
_ASSUMED = {"period": 0.02, "damping": 0.05}


@dataclass(frozen=True)
class GeneratorStep:
    """One calibration step, from `begin` to `end` in seconds after the record's first sample.

    `direction` is 1 or −1, as the record shows it. `generator` is the constant that this step
    alone gives, or NaN. `reason` says why it is set aside, and is empty if it is used.
    """

    begin: float
    end: float
    direction: int
    generator: float
    reason: str = ""


def mark_outliers(steps: Sequence[GeneratorStep], noise: float = 0.0) -> list[GeneratorStep]:
    """Mark the steps that are unlike the others as outliers, or all if most have no common size.

    What one step's `noise` explains is kept: trimming it would move the mean and hide the scatter.
    """
    values = used_constants(steps)
    if not len(values):
        return list(steps)
    median = float(np.median(values))
    limit = np.clip(_OUTLYING * robust_std(values) / median, _ALIKE, _UNLIKE)
    limit, apart = (max(each, _OUTLYING * noise / median) for each in (limit, _UNLIKE))
    # Up and down may differ for good, as by a screw's backlash; that belongs in the scatter.
    by_direction = {direction: used_constants(steps, direction) for direction in (1, -1)}

    def unlike(step: GeneratorStep) -> bool:
        alike = by_direction[step.direction]
        centre = float(np.median(alike)) if len(alike) > 2 else median
        return abs(step.generator / centre - 1) > limit or abs(centre / median - 1) > apart

    outlying = [not step.reason and unlike(step) for step in steps]
    if 2 * sum(outlying) >= len(values):
        outlying = [not step.reason for step in steps]
    return [
        replace(step, reason="unlike the others") if is_outlier else step
        for step, is_outlier in zip(steps, outlying, strict=True)
    ]


def used_constants(steps: Sequence[GeneratorStep], direction: int | None = None) -> Floats:
    used = [step for step in steps if not step.reason]
    return np.array([step.generator for step in used if direction in (None, step.direction)])


def scatter_error(steps: Sequence[GeneratorStep], noise: float = 0.0) -> float:
    """Return the relative error of the steps' mean, widened by Student's t; infinite for one step.

    A difference between the two directions does not average out, so half of it counts in full.
    Steps that agree better than one step's `noise` allows do so by chance.
    """
    values = used_constants(steps)
    if len(values) < 2:
        return math.inf
    error = values.std(ddof=1) / math.sqrt(len(values)) * student_factor(len(values) - 1)
    up, down = used_constants(steps, 1), used_constants(steps, -1)
    apart = abs(up.mean() - down.mean()) / 2 if len(up) and len(down) else 0.0
    return float(max(error, apart, noise / math.sqrt(len(values))) / values.mean())


class Measurement(NamedTuple):
    """The measured steps of a record, and the `chain` whose period and damping were used.

    `errors` are relative, by their cause. `courses` are each deconvolved step's times and motion.
    """

    steps: list[GeneratorStep]
    chain: Chain
    errors: dict[str, float]
    courses: list[tuple[Floats, Floats]]
    fit: FitResult | None = None


def _deconvolve_steps(
    record: Record, model: Chain, size: StepSize, errors: Mapping[str, float]
) -> Measurement:
    """Measure table or tilt steps by deconvolution, given relative `errors` of the model."""
    pendulum, gaps = Pendulum.of(model), np.isnan(record.samples)
    if gaps.all():
        raise _no_step_error(size, [])
    bench = StepRecord(
        fill_gaps(record.samples, gaps), record.rate, pendulum, size.method == "tilt"
    )
    flaws = {"clipped": clipped_samples(record.samples, model), "a gap": gaps}

    def scale(chain: Chain) -> float:
        gain = generator_of(chain) / Pendulum.of(chain).level / digital_filter_gain(chain)
        return gain / size.size

    tried = [(*_measure_motions(m, bench, flaws, scale(model)), m) for m in detect_motions(bench)]
    if not any(len(used_constants(steps)) for steps, *_ in tried):
        raise _no_step_error(size, tried[0][0] if tried else [])
    steps, courses, noise, motions = max(tried, key=lambda each: len(used_constants(each[0])))
    used = [motion for motion, step in zip(motions, steps, strict=True) if not step.reason]
    mean, variance = used_constants(steps).mean(), 0.0
    for name, error in errors.items():
        nudged = model.with_parameters({name: model.parameters[name] * (1 + _DIFFERENCE_STEP)})
        other = bench._replace(pendulum=Pendulum.of(nudged))
        heights = [abs(measure_motion(motion, other).height) for motion in used]
        variance += ((np.mean(heights) * scale(nudged) / mean - 1) / _DIFFERENCE_STEP * error) ** 2
    to_ground = scale(model) * size.size / mean
    shown: list[tuple[Floats, Floats]] = [
        ((motion.first + np.arange(len(course))) / record.rate, course * to_ground)
        for motion, course in zip(motions, courses, strict=True)
    ]
    budget = {"steps": scatter_error(steps, noise), "period and damping": math.sqrt(variance)}
    return Measurement(steps, model, budget, shown)


def _height_noise(motions: list[Motion], record: StepRecord) -> float:
    """Return the standard deviation that the rests' white noise gives a typical step's height."""
    if not motions:
        return 0.0
    motion = sorted(motions, key=lambda each: each.end - each.begin)[len(motions) // 2]
    segment = record.samples[motion.first : motion.last]
    motion = Motion(*(each - motion.first for each in motion))
    level = robust_std(np.diff(segment[: motion.begin], 2)) / math.sqrt(6)
    draws = segment + np.random.default_rng(0).normal(0, level, (_DRAWS, len(segment)))
    heights = [measure_motion(motion, record._replace(samples=draw)).height for draw in draws]
    return float(np.std(heights, ddof=1))


def _measure_motions(
    motions: list[Motion], record: StepRecord, flaws: Mapping[str, Mask], scale: float
) -> tuple[list[GeneratorStep], list[Floats], float]:
    """Return each motion's step and its course over time, and the noise in one step's constant."""
    readings = [measure_motion(motion, record) if motion.has_rests else None for motion in motions]
    noise = _height_noise([motion for motion in motions if motion.has_rests], record)
    restored = [each for each in readings if each]
    lost = noise > _LOST * np.median([abs(each.height) for each in restored] or [0])
    usual_rms = float(np.median([each.rms_at_rest for each in restored] or [0]))
    steps = []
    for motion, reading in zip(motions, readings, strict=True):
        reasons = [name for name, mask in flaws.items() if mask[motion.first : motion.last].any()]
        reason = reasons[0] if reasons else _reason_to_reject(reading, bool(lost), usual_rms)
        height = reading.height if reading else math.nan
        times = motion.begin / record.rate, motion.end / record.rate
        steps.append(GeneratorStep(*times, -1 if height < 0 else 1, abs(height) * scale, reason))
    steps = _reject_lone_step(mark_outliers(steps, noise * scale))
    return steps, [each.course if each else np.zeros(0) for each in readings], noise * scale


def _reject_lone_step(steps: list[GeneratorStep]) -> list[GeneratorStep]:
    if len(steps) > 1 and len(used_constants(steps)) == 1:  # as chance leaves in an earthquake
        return [replace(step, reason=step.reason or "alone among disturbances") for step in steps]
    return steps


def _reason_to_reject(motion: RestoredMotion | None, lost_in_noise: bool, usual_rms: float) -> str:
    if motion is None:
        return "no rest before or after"
    height = abs(motion.height)
    if lost_in_noise:
        return "lost in noise"
    if not height > _LEAST_NET_STEP * np.ptp(motion.course):
        return "no net step"
    if motion.from_tilt > _MOST_TILT * height:
        return "mostly tilt"
    allowed_rms = np.clip(_NOISIER * usual_rms / height, _CALM, _RESTLESS) * height
    return "disturbed at rest" if motion.rms_at_rest > allowed_rms else ""


def _fit_weight_lifts(record: Record, model: Chain, size: StepSize) -> Measurement:
    """Measure weight lifts by fitting them as steps of force, like those of a calibration coil."""
    result = fit(record, model, step=1.0, coil_constant=size.size)
    if not result.converged:
        raise InputError(
            f"the record does not fit sudden steps of force: {result.warnings[0].rstrip('.')}. "
            "Choose clean lifts with --window.",
            "window",
        )
    sensor = model.stages[0]
    gain = result.parameters[f"{sensor.name}.{sensor.SCALE}"]
    heights = np.abs([step.height for step in result.steps])
    first = generator_of(result.chain) / heights[np.abs(heights - 1) <= _SAME_SIZE].mean()
    period = result.chain.parameters[f"{sensor.name}.period"]
    steps = []
    for step in result.steps:
        end = step.onset + period  # the swing that carries the step's size
        reasons = [s.reason for s in result.set_aside if s.begin < end and s.end > step.onset]
        way, value = -1 if step.height < 0 else 1, abs(step.height) * first
        steps.append(GeneratorStep(step.onset, end, way, value, next(iter(reasons), "")))
    steps = mark_outliers(steps)
    if not len(used_constants(steps)):
        raise _no_step_error(size, steps)
    # Which way a weight pulls is not stated, so the sign says nothing.
    warnings = tuple(text for text in result.warnings if "polarity" not in text)
    result = replace(result, warnings=warnings, reversed_polarity=False)
    errors = {"fit, with period and damping": gain.std / abs(gain.value)}
    if len(used_constants(steps)) > 1:
        errors["steps"] = scatter_error(steps)
    return Measurement(steps, result.chain, errors, [], result)


def _no_step_error(size: StepSize, steps: list[GeneratorStep]) -> InputError:
    reasons = [step.reason for step in steps]
    counts = ", ".join(f"{reason}: {reasons.count(reason)}" for reason in dict.fromkeys(reasons))
    return InputError(
        f"no usable {size.method} step found{f' ({counts})' if steps else ''}. Steps must be "
        "of one size and within range, with a few seconds of rest between them. Check the kind of "
        "step, the sensor's period and damping, and --window.",
        "window",
    )


def measure_steps(
    record: Record, model: Chain, size: StepSize, given: dict[str, float | None], notes: list[str]
) -> tuple[Measurement, list[Estimate]]:
    """Return the measured steps and the sensor's period and damping; add warnings to `notes`."""
    if size.method != "weight":
        errors = _corner_errors(model, given, notes)
        corner = [Estimate(model.parameters[n], model.parameters[n] * e) for n, e in errors.items()]
        return _deconvolve_steps(record, model, size, errors), corner
    if any(given[name] is not None for name in _ASSUMED):
        raise InputError("a weight lift measures period and damping. Leave out their errors.")
    lifts = _fit_weight_lifts(record, model, size)
    assert lifts.fit is not None
    notes += lifts.fit.warnings
    return lifts, [lifts.fit.parameters[f"{model.stages[0].name}.{name}"] for name in _ASSUMED]


def _corner_errors(
    model: Chain, given: dict[str, float | None], warnings: list[str]
) -> dict[str, float]:
    """Return the relative errors of period and damping: as given, as fitted, or else assumed."""
    errors, known = {}, model.covariance or Covariance((), ())
    for name in _ASSUMED:
        address, error = f"{model.stages[0].name}.{name}", given[name]
        if error is None and address in known.names:
            at = known.names.index(address)
            error = math.sqrt(known.matrix[at][at]) / model.parameters[address]
        elif error is None:
            error = _ASSUMED[name]
            warnings.append(
                f"the {name} is assumed to be known to {percent(error)}. Give a stored fit as the "
                f"model, or the {name} error."
            )
        errors[address] = error
    return errors
