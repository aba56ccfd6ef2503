"""The magnification curve of a seismograph: its peak, and the band near that peak."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim.array_types import Complexes, Floats
from instrument_sim.chain import Chain
from instrument_sim.units import MM_PER_M

#: Station books give the periods at which the magnification is at least this part of its peak.
BAND_LEVEL = 0.9
#: Periods (s) searched for the peak, 0.3 % apart.
_PERIODS = np.geomspace(1e-3, 1e4, 5601)
#: A curve that is this near its peak at the end of the search only levels off.
_LEVEL = 1 - 1e-9


class Peak(NamedTuple):
    """The largest `magnification` (Vm), its `period`, and the band (Tm) from `shortest` to
    `longest`, all in s. A band without an end has 0 or infinity there."""

    magnification: float
    period: float
    shortest: float
    longest: float


def magnification_at(chain: Chain, periods: ArrayLike) -> Floats:
    """Return trace over ground displacement at `periods` (s), for a chain that ends in mm."""
    return np.abs(chain.response(1 / np.asarray(periods, dtype=float), per="m")) / MM_PER_M


def curve_peak(chain: Chain) -> Peak:
    """Return the peak of the magnification curve of a chain that writes a trace in mm."""
    return peak_of(lambda frequencies: chain.response(frequencies, per="m"))


def peak_of(response: Callable[[Floats], Complexes]) -> Peak:
    """Find the peak magnification of a `response` in mm per metre of ground, a function of Hz."""

    def curve(periods: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(response(1 / periods)) / MM_PER_M)

    values = curve(_PERIODS)
    top, last = int(np.argmax(values)), len(values) - 1
    near = np.geomspace(_PERIODS[max(top - 1, 0)], _PERIODS[min(top + 1, last)], 201)
    fine = curve(near)
    level = BAND_LEVEL * fine.max()

    def crossing(outside: int, inside: int) -> float:
        pair = [outside, inside]
        return float(np.interp(level, values[pair], _PERIODS[pair]))

    below = np.flatnonzero(values < level)
    before, after = below[below < top], below[below > top]
    flat = max(values[0], values[last]) >= _LEVEL * values[top]
    return Peak(
        float(fine.max()),
        math.nan if flat else float(near[np.argmax(fine)]),
        crossing(before[-1], before[-1] + 1) if len(before) else 0.0,
        crossing(after[0], after[0] - 1) if len(after) else math.inf,
    )
