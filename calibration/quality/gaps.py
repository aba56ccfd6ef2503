"""Find the gaps in a record: samples that are missing, or filled in with a constant."""

import math

import numpy as np

from calibration.quality.clipping import off_scale_mask
from calibration.quality.disturbances import quantum_of
from calibration.quality.excluded_intervals import true_spans
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain


def gaps_in(samples: Floats, rate: float, chain: Chain | None) -> Mask:
    """Mark missing and filled-in samples. A level run off scale is clipping, unless it is 0."""
    if (filled := _filled_gaps(samples, rate)).any():
        filled &= (samples == 0) | ~off_scale_mask(samples, chain)
    return filled | np.isnan(samples)


def _filled_gaps(samples: Floats, rate: float) -> Mask:
    """Mark gaps filled with a constant: level runs that live data jumps into and out of."""
    filled = np.zeros(len(samples), dtype=bool)
    steps = np.abs(np.diff(samples))
    shortest = max(10, 0.2 * rate)
    level, span = np.flatnonzero(steps == 0), math.ceil(shortest) - 1
    if not np.any(level[span:] - level[:-span] == span) or not np.any(steps > 0):
        return filled
    jump = max(2 * quantum_of(samples), 1e-6 * np.nanmax(steps))
    extremes = (np.nanmin(samples), np.nanmax(samples))
    for begin, end in true_spans(steps == 0):
        if end - begin >= shortest and begin > 0 and end < len(steps):
            abrupt = min(steps[begin - 1], steps[end]) > jump
            unclipped = samples[begin] == 0 or samples[begin] not in extremes
            filled[begin : end + 1] = abrupt and unclipped
    return filled
