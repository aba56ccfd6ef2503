"""Sample a band-limited signal at other instants, with no anti-alias filter.

SciPy's resamplers remove what lies above the new Nyquist frequency; a digitiser folds it back.
"""

import math
from fractions import Fraction

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.linear.time_response import REACH, interpolation_kernel, windows_of

#: A ratio of rates counts as a simple fraction if that moves no instant by more of a sample.
_DRIFT = 1e-3
_BLOCK = 20_000


def resample(
    samples: Floats, rate: float, new_rate: float, count: int, start: float = 0.0
) -> Floats:
    """Sample the signal at `start` + k/`new_rate` seconds. It aliases just as an ADC would."""
    if rate == new_rate and start == 0 and count <= len(samples):
        return samples[:count]
    ratio = Fraction(rate / new_rate).limit_denominator(2000)
    if abs(ratio - rate / new_rate) * count > _DRIFT:
        return _at_any_instants(samples, (start + np.arange(count) / new_rate) * rate)
    repeats = max(1, 64 // max(ratio.numerator, ratio.denominator))
    taken, given = repeats * ratio.numerator, repeats * ratio.denominator
    first = math.floor(start * rate)
    instants = start * rate - first + np.arange(given) * taken / given
    kernel = interpolation_kernel(np.arange(-REACH, taken + REACH + 1)[:, None] - instants)
    windows = windows_of(samples, first - REACH, len(kernel), taken, -(-count // given))
    return (windows @ (kernel / kernel.sum(axis=0))).ravel()[:count]


def _at_any_instants(samples: Floats, instants: Floats) -> Floats:
    values, near = np.empty(len(instants)), np.arange(-REACH, REACH + 2)
    for first in range(0, len(instants), _BLOCK):
        own = instants[first : first + _BLOCK, None]
        neighbours = np.floor(own).astype(int) + near
        kernel = interpolation_kernel(neighbours - own)
        weighted = samples.take(neighbours, mode="clip") * kernel
        values[first : first + _BLOCK] = weighted.sum(axis=1) / kernel.sum(axis=1)
    return values
