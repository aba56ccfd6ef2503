"""Measure the steps of a record, by deconvolution or by the fitter."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.fitting.fitter import fit
from calibration.fitting.result import FitResult
from calibration.quality.disturbances import clipped_samples
from calibration.quality.intervals import bridged
from calibration.sensor.generator.deconvolution import Pendulum, generator_of, sampled_gain
from calibration.sensor.generator.step_size import StepSize
from calibration.sensor.generator.step_values import GeneratorStep, used_values, without_outliers
from calibration.sensor.generator.table_motions import Motion, Reading, candidates, read
from calibration.statistics.robust import robust_std
from instrument_sim.arrays import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from stepdata.record import Record

#: A step ends at least this share of its widest swing away from its start.
_NET = 0.5
#: At rest the ground moves by less than this share of a step; and a rest is disturbed if it
#: exceeds the second share, and so many times the other rests.
_RESTLESS, _CALM, _NOISIER = 0.05, 0.003, 5
#: A table's tilt may feign this share of its displacement.
_FEIGNED = 0.5
#: Noise is added so many times to see what it does to a step. If that is more than this share of
#: the step, sizes without their sign come out too large.
_DRAWS, _LOST = 24, 0.2
#: Slopes by period and damping are differences over this fraction.
_NUDGE = 1e-3
#: The fitter takes steps within this fraction of the first for its size.
_SAME_SIZE = 0.02


class Measured(NamedTuple):
    """`chain` has the period and damping that were used. `error` is their relative effect.

    `courses` are, for each deconvolved step, its times and its motion. `noise` is the standard
    deviation that white noise gives one step's constant.
    """

    steps: list[GeneratorStep]
    chain: Chain
    error: float
    courses: list[tuple[Floats, Floats]]
    fit: FitResult | None = None
    noise: float = 0.0


def deconvolved(
    record: Record, model: Chain, size: StepSize, errors: Mapping[str, float]
) -> Measured:
    """`errors` are the fractions by which the model's period and damping are uncertain."""
    tilted, rate = size.method == "tilt", record.rate
    pendulum, gaps = Pendulum.of(model), np.isnan(record.samples)
    if gaps.all():
        raise _none_found(size, [])
    samples = bridged(record.samples, gaps)
    flaws = {"clipped": clipped_samples(record.samples, model), "a gap": gaps}

    def scale(chain: Chain) -> float:
        return generator_of(chain) / Pendulum.of(chain).level / sampled_gain(chain) / size.size

    def measured(
        motions: list[Motion],
    ) -> tuple[list[GeneratorStep], list[Motion], list[Floats], float]:
        readings = [
            read(motion, samples, rate, pendulum, tilted=tilted) if motion.rests else None
            for motion in motions
        ]
        noise = _noise([m for m in motions if m.rests], samples, rate, pendulum, tilted=tilted)
        steps = _judged(motions, readings, flaws, rate, scale(model), noise)
        return steps, motions, [each.course if each else np.zeros(0) for each in readings], noise

    tried = [measured(each) for each in candidates(samples, rate, pendulum, tilted=tilted)]
    if not any(len(used_values(steps)) for steps, *_ in tried):
        raise _none_found(size, tried[0][0] if tried else [])
    steps, motions, courses, noise = max(tried, key=lambda each: len(used_values(each[0])))
    used = [motion for motion, step in zip(motions, steps, strict=True) if not step.reason]
    mean, variance = used_values(steps).mean(), 0.0
    for name, error in errors.items():
        nudged = model.with_parameters({name: model.parameters[name] * (1 + _NUDGE)})
        other = Pendulum.of(nudged)
        heights = [abs(read(each, samples, rate, other, tilted=tilted).height) for each in used]
        variance += ((np.mean(heights) * scale(nudged) / mean - 1) / _NUDGE * error) ** 2
    shown: list[tuple[Floats, Floats]] = [
        ((motion.first + np.arange(len(course))) / rate, course * scale(model) * size.size / mean)
        for motion, course in zip(motions, courses, strict=True)
    ]
    return Measured(steps, model, math.sqrt(variance), shown, noise=noise * scale(model))


def _noise(
    motions: list[Motion], samples: Floats, rate: float, pendulum: Pendulum, *, tilted: bool
) -> float:
    """The standard deviation that the white noise of the rests gives the height of a usual step."""
    if not motions:
        return 0.0
    motion = sorted(motions, key=lambda each: each.end - each.begin)[len(motions) // 2]
    own = samples[motion.first : motion.last]
    motion = Motion(*(each - motion.first for each in motion))
    level = robust_std(np.diff(own[: motion.begin], 2)) / math.sqrt(6)
    draws = np.random.default_rng(0).normal(0, level, (_DRAWS, len(own)))
    heights = [read(motion, own + each, rate, pendulum, tilted=tilted).height for each in draws]
    return float(np.std(heights, ddof=1))


def _judged(
    motions: list[Motion],
    readings: list[Reading | None],
    flaws: Mapping[str, Mask],
    rate: float,
    scale: float,
    noise: float,
) -> list[GeneratorStep]:
    lost = noise > _LOST * np.median([abs(each.height) for each in readings if each] or [0])
    usual = np.median([each.unrest for each in readings if each] or [0])
    steps = []
    for motion, reading in zip(motions, readings, strict=True):
        reasons = [name for name, mask in flaws.items() if mask[motion.first : motion.last].any()]
        height = reading.height if reading else math.nan
        if reading is None:
            reasons.append("no rest before or after")
        elif lost:
            reasons.append("lost in noise")
        elif not abs(height) > _NET * np.ptp(reading.course):
            reasons.append("no net step")
        elif reading.other > _FEIGNED * abs(height):
            reasons.append("mostly tilt")
        elif reading.unrest > np.clip(_NOISIER * usual / abs(height), _CALM, _RESTLESS) * abs(
            height
        ):
            reasons.append("disturbed at rest")
        times = motion.begin / rate, motion.end / rate
        way = -1 if height < 0 else 1
        steps.append(GeneratorStep(*times, way, abs(height) * scale, next(iter(reasons), "")))
    steps = without_outliers(steps, noise * scale)
    if len(steps) > 1 and len(used_values(steps)) == 1:  # as chance leaves in an earthquake
        return [replace(step, reason=step.reason or "alone among disturbances") for step in steps]
    return steps


def fitted(record: Record, model: Chain, size: StepSize) -> Measured:
    """A weight is a step of force, as a current in the coil is."""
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
    steps = without_outliers(steps)
    if not len(used_values(steps)):
        raise _none_found(size, steps)
    # Which way a weight pulls is not stated, so the sign says nothing.
    warnings = tuple(text for text in result.warnings if "polarity" not in text)
    result = replace(result, warnings=warnings, reversed_polarity=False)
    return Measured(steps, result.chain, gain.std / abs(gain.value), [], result)


def _none_found(size: StepSize, steps: list[GeneratorStep]) -> InputError:
    reasons = [step.reason for step in steps]
    counts = ", ".join(f"{reason}: {reasons.count(reason)}" for reason in dict.fromkeys(reasons))
    return InputError(
        f"no usable {size.method} step found{f' ({counts})' * bool(steps)}. Steps must be of one "
        "size and within range, with a few seconds of rest between them. Check the kind of step, "
        "the sensor's period and damping, and --window.",
        "window",
    )
