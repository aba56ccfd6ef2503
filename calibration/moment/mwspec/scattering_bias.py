"""The downward bias that scattered waves give to the logarithm of a measured spectrum.

Scattered waves have random phases. A band of width B in a window of length T then holds only about
BT + 1/2 independent values. Their mean power is right on average, but its logarithm is not: for one
value it is 0.125 low in log₁₀ of the amplitude. A single pulse has a smooth spectrum, and lacks
nothing.
"""

import math

import numpy as np
from scipy.special import digamma, polygamma, sici

from calibration.moment.mwspec.spectra import PER_DECADE, RecordSpectrum
from instrument_sim.array_types import Floats

#: A band's width over its frequency.
_WIDTH = 10 ** (1 / PER_DECADE) - 10 ** (-1 / PER_DECADE)
#: Frequencies so many steps apart share no part of their bands.
_APART = 2
#: Waves count as wholly scattered from this share of the roughness that chance gives on average;
#: one record's roughness is itself uncertain by half.
_ROUGH = 0.25


def scattering_factor(record: RecordSpectrum, energy_share: float) -> Floats:
    """Return the factor by which the signal's geometric mean is below its true rms, by frequency.

    The window holds `energy_share` of scattered waves, and all of a pulse.
    """
    if not math.isfinite(record.window_s):
        return np.ones(len(record.frequencies))
    count = independent_values(_WIDTH * record.frequencies * record.window_s)
    lacking = np.log(count) - digamma(count) - math.log(energy_share)
    return np.asarray(np.exp(_roughness(record, count) * lacking / 2))


def independent_values(product: Floats) -> Floats:
    """Return the number of independent values in a band of noise, for the `product` BT.

    >>> independent_values(np.array([0.01, 1, 100])).round(1).tolist()
    [1.0, 1.5, 100.8]
    """
    z = math.tau * product
    sine, cosine = sici(z)
    inverse = 4 * (z * sine + np.cos(z) - 1 + cosine - np.log(z) - np.euler_gamma) / z**2
    return np.asarray(1 / inverse)


def _roughness(record: RecordSpectrum, count: Floats) -> float:
    """Return how scattered the waves are: 0 for a smooth spectrum, 1 for one as rough as noise."""
    logs, count = 2 * np.log(record.signal[record.used]), count[record.used]
    bends = logs[2 * _APART :] - 2 * logs[_APART:-_APART] + logs[: -2 * _APART]
    count = count[_APART:-_APART]
    # Neighbouring bands vary together while each holds little more than one value.
    expected = 6 * polygamma(1, count) * (1 - 1 / count)
    return min(float(np.mean(bends**2 / expected)) / _ROUGH, 1.0) if len(bends) else 0.0
