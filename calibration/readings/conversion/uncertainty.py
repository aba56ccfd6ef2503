"""The variance of a converted amplitude that is due to reading, calibration or a guessed period."""

import numpy as np
import pandas as pd

from calibration.readings.instrument_lookup import Recording
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain

#: An unknown dominant period lies between 0.1 and 1 s (Kradolfer 1984, section 6.1).
_PLAUSIBLE_HZ = np.geomspace(1, 10, 21)


def magnification(chain: Chain, periods: Floats) -> Floats:
    """Return a chain's output per metre of ground displacement, evaluating each period once."""
    if periods.min() == periods.max():
        return np.full(len(periods), abs(chain.response(1 / periods[0], per="m")))
    codes, distinct = pd.factorize(periods, size_hint=64)
    return np.abs(chain.response(1 / distinct, per="m"))[codes]


def reading_variance(recordings: list[Recording], amplitude: Floats, period: Floats) -> Floats:
    """Return the relative variance due to the recorder's resolution and the model's covariance."""
    variance = np.zeros(len(amplitude))
    for rows, chain in recordings:
        variance[rows] = (getattr(chain.stages[-1], "resolution", 0) / amplitude[rows]) ** 2 / 12
        if chain.covariance is not None:
            codes, distinct = pd.factorize(period[rows], size_hint=64, use_na_sentinel=False)
            variance[rows] += chain.response_std(1 / distinct)[0][codes] ** 2
    return variance


def period_variance(
    recordings: list[Recording], guessed: Mask, standard: Chain, period: float
) -> Floats:
    """Return the mean square log errors of ground and Wood-Anderson where a period is guessed."""
    plausible = 1 / _PLAUSIBLE_HZ
    if period >= plausible.max():  # not a local earthquake's: as wide a range, around it
        plausible = plausible * period / np.median(plausible)
    variances, periods = np.zeros((2, len(guessed))), np.append(plausible, period)
    for rows, chain in recordings if guessed.any() else ():
        ground = -np.log(magnification(chain, periods))
        errors = np.array([ground, ground + np.log(magnification(standard, periods))])
        squares = np.nan_to_num(errors[:, :-1] - errors[:, -1:]) ** 2
        variances[:, rows[guessed[rows]]] = squares.mean(axis=1, keepdims=True)
    return variances
