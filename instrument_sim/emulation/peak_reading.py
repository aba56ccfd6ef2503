"""Read a trace as an analyst does: the largest swing from zero, and its period."""

import math
from typing import NamedTuple

import numpy as np

from instrument_sim.array_types import Floats


class Peak(NamedTuple):
    amplitude: float
    #: Twice the time between the zero crossings around the peak; NaN if one is missing.
    period: float
    time: float  # seconds after the first sample


def largest_peak(samples: Floats, rate: float) -> Peak:
    top = int(np.argmax(np.abs(samples)))
    swing = samples * np.sign(samples[top])
    before, after = np.flatnonzero(swing[:top] <= 0), top + np.flatnonzero(swing[top:] <= 0)
    period = math.nan
    if len(before) and len(after):
        rise, fall = (i + swing[i] / (swing[i] - swing[i + 1]) for i in (before[-1], after[0] - 1))
        period = float(2 * (fall - rise) / rate)
    return Peak(float(swing[top]), period, top / rate)
