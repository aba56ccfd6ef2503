"""A measure of spread that outliers do not move.

SciPy's `median_abs_deviation` gives the same, but importing scipy.stats would add half to the time
of the `fit` command.
"""

import numpy as np

from instrument_sim.arrays import Floats

#: 1/Φ⁻¹(3/4): the standard deviation of normal data over their median absolute deviation.
MAD_TO_STD = 1.4826
#: So many values give the spread to about 1 %, and more only take longer.
_SAMPLE = 8000


def robust_std(values: Floats) -> float:
    """The median absolute deviation, scaled to equal the standard deviation of normal data."""
    values = values[:: max(1, len(values) // _SAMPLE) | 1]  # odd, lest it keep one of two phases
    return MAD_TO_STD * _median(np.abs(values - _median(values))) if len(values) else 0.0


def _median(values: Floats) -> float:
    """NumPy's `median` takes several times as long as sorting so few values."""
    ordered = np.sort(values)
    middle = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return float(np.nan if np.isnan(ordered[-1]) else middle)
