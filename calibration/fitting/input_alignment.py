"""Align a recorded calibration input with the output record, resampling it if needed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.fitting.excitation import DigitalFilter
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.linear.time_response import REACH, interpolation_kernel
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital
from stepdata.record import Record

#: A fit has about eight unknowns, and needs some samples over to measure the noise.
FEWEST_SAMPLES = 32
#: Clocks that stay within this fraction of a sample need no interpolation.
_SAME_INSTANT = 0.01
#: The interpolation kernel is tabulated at this many fractions of a sample; the timing error is
#: below the kernel's own.
_FRACTIONS = 16384


def sync_input(input: Record, record: Record) -> Record:
    """Return the input on the record's clock. If only one has a date, they start together."""
    comparable = (record.time is None) == (input.time is None)
    return input if comparable else replace(input, start=record.start)


def align_input(record: Record, input: Record) -> tuple[Record, Floats]:
    """Return the part of the record that the input covers, and the input at its sample times."""
    lead = record.start - sync_input(input, record).start
    part = record.cut(-lead - 0.5 / record.rate, input.duration - lead - 0.5 / record.rate)
    count = len(part.samples)
    if count < FEWEST_SAMPLES:
        message = f"the input {input.source} does not cover the same time. Check both files."
        raise InputError(message)
    lead += part.start - record.start
    first, stride = lead * input.rate, input.rate / record.rate
    if abs(first - round(first)) + abs(stride - 1) * count < _SAME_INSTANT:
        drive = np.take(input.samples, np.arange(count) + round(first), mode="clip")
    else:
        drive = _interpolate(input.samples, first + stride * np.arange(count), max(stride, 1))
    if not np.fmax.reduce(drive) > np.fmin.reduce(drive):
        raise InputError(f"no step found: the input {input.source} is constant. Check its channel.")
    return part, drive


def _interpolate(samples: Floats, positions: Floats, stretch: float) -> Floats:
    """Interpolate a band-limited signal at any positions, so rates may be in any ratio.

    The kernel is `stretch` times as wide, which removes what would alias at a lower rate. SciPy's
    resamplers need a ratio of whole numbers, and cannot shift by a fraction of a sample.
    """
    count, reach = math.ceil(_FRACTIONS / stretch), math.ceil(REACH * stretch)
    whole, fraction = np.divmod(np.rint(positions * count).astype(np.int64), count)
    lags, total = np.arange(1 - reach, reach + 1), np.zeros(len(positions))
    kernel = interpolation_kernel((lags[:, None] - np.arange(count) / count) / stretch)
    for lag, weights in zip(lags, kernel / kernel.sum(axis=0), strict=True):
        total += weights[fraction] * np.take(samples, whole + lag, mode="clip")
    return total


def input_filter(stages: Sequence[Stage], rate: float, count: int, input: Record) -> DigitalFilter:
    """Return the table and digital stages that the record has passed and the input has not.

    A digitiser's channel at the record's rate has been through the same decimation filters.
    """
    if input.id and not input.emulated and math.isclose(input.rate, rate):
        stages = [stage for stage in stages if not _is_anti_alias(stage)]
    return DigitalFilter(stages, rate, count)


def _is_anti_alias(stage: Stage) -> bool:
    return isinstance(stage, Digital) and stage.decimation > 1 and len(stage.denominator) == 1
