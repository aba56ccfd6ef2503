"""The date and the size of a step in a station's gain."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calibration.audit.pkp.likely_causes import hint_for
from calibration.audit.pkp.station_levels import LevelFit, log_likelihood
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.student import t95
from instrument_sim.arrays import Integers
from instrument_sim.network import Network


@dataclass(frozen=True)
class GainChange:
    """`factor` is after over before. `event` is the first one after the change, at `time`; the
    change lies between `earliest` and `latest` with 95 % probability (seconds since 1970)."""

    station: str
    time: float
    factor: float
    low: float
    high: float
    event: str
    earliest: float
    latest: float
    hint: str = ""


def factors_of(level: float, margin: float) -> list[float]:
    """A factor and the ends of its interval, from logarithms."""
    return [float(10 ** np.clip(level + side * margin, -99, 99)) for side in (0, -1, 1)]


def dated_change(
    data: Teleseisms, fit: LevelFit, name: str, rows: Integers, after: int, network: Network | None
) -> GainChange:
    """Weigh every event as the first one after the change, and take the median."""
    pair = [after - 1, after]
    rows = rows[np.isin(fit.stretch[rows], pair)]
    first, last = data.events[rows].min(), data.events[rows].max()
    evidence = np.zeros((len(data.times), 2))
    expected = fit.event_terms[:, None] + fit.levels[pair]
    if np.isfinite(data.floor[rows]).all() and not data.below.any():
        # A silent station may have been under the floor, and more likely so at low gain.
        readable = ndtr((expected - np.median(data.floor[rows])) / fit.scatter)
        duty = min(len(rows) / readable[first : last + 1].mean(axis=1).sum(), 0.95)
        evidence = np.log(1 - duty * readable)
        evidence[data.events[rows]] = np.log(np.maximum(readable[data.events[rows]], ndtr(-2)))
    evidence[data.events[rows]] += log_likelihood(
        data, rows, expected[data.events[rows]], fit.scatter
    )
    support = np.cumsum(evidence[first:last, 0] - evidence[first:last, 1])
    reached = np.cumsum(np.exp(support - support.max()))
    early, middle, late = first + 1 + np.searchsorted(reached / reached[-1], [0.025, 0.5, 0.975])
    step = fit.levels[after] - fit.levels[after - 1]
    std = math.sqrt(abs(np.array([-1, 1]) @ fit.covariance[np.ix_(pair, pair)] @ [-1, 1]))
    factor, low, high = factors_of(step, std * float(t95(fit.dof)))
    times = data.times[[middle, early - 1, late]].tolist()
    return GainChange(
        name,
        times[0],
        factor,
        low,
        high,
        data.event_names[middle],
        times[1],
        times[2],
        hint_for(factor, name, network),
    )
