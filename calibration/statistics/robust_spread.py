"""A measure of spread that outliers do not move.

SciPy's `median_abs_deviation` gives the same, but importing scipy.stats would add half to the time
of the `fit` command.
"""

import numpy as np

from instrument_sim.array_types import Floats

#: 1/Φ⁻¹(3/4): the standard deviation of normal data over their median absolute deviation.
MAD_TO_STD = 1.4826
#: So many values give the spread to about 1 %, and more only take longer.
_SAMPLE = 8000


def robust_std(values: Floats) -> float:
    """Return the median absolute deviation, scaled to the standard deviation of normal data."""
    values = _subsample(values)
    return MAD_TO_STD * rough_median(np.abs(values - rough_median(values))) if len(values) else 0.0


def _subsample(values: Floats) -> Floats:
    return values[:: max(1, len(values) // _SAMPLE) | 1]  # odd, lest it keep one of two phases


def rough_median(values: Floats) -> float:
    """Return the median of an evenly spaced subsample, or NaN if that holds a NaN.

    NumPy's `median` takes several times as long as sorting so few values.
    """
    if not len(values):
        return np.nan
    ordered = np.sort(values := _subsample(values))
    middle = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return float(np.nan if np.isnan(ordered[-1]) else middle)
