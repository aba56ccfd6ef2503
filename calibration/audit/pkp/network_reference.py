"""Each stretch's level against the network's, with the uncertainty that the data support."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from calibration.audit.pkp.station_levels import LEAST_SCATTER, LevelFit
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.robust import robust_std
from calibration.statistics.student import t95
from instrument_sim.arrays import Floats, Mask

#: A station sets the network's level if it lies within this share of the threshold of the median,
_AGREEING = 0.8
#: or within so many of its standard deviations: to choose by noise would spoil the intervals.
_BY_CHANCE = 3.5
#: A spread in log amplitude that only equal readings have.
_TIED = 1e-5


@dataclass(frozen=True, eq=False)
class Offsets:
    """In log amplitude. `margin` is half the 95 % interval; `sure` holds for all stations at once.

    `spread` is that between the stations, where the intervals rest on it, else NaN.
    """

    levels: Floats
    margin: Floats
    sure: Floats
    spread: float = math.nan


def offsets_of(data: Teleseisms, fit: LevelFit, limit: float, steady: Mask) -> Offsets:
    """`steady` tells the stretches that may set the network's level."""
    tail = 0.025 / len(data.station_names)
    if fit.dof and not data.wide:
        levels, std = _against_agreeing(data, fit, limit, steady)
        return Offsets(levels, std * t95(fit.dof), std * stdtrit(fit.dof, 1 - tail))
    own = np.abs(np.diag(fit.covariance))
    # Across a wide network the paths differ for good, so more events do not average them away.
    shape = own + bool(fit.dof) * max(robust_std(fit.levels) ** 2 - float(np.median(own)), 0)
    inside = _without_outliers(fit.levels, shape, limit, tail, steady, data.absorbed)
    levels, variance, dof = _against_others(fit.levels, shape, inside, data.absorbed)
    # Stations that agree exactly were read coarsely; they are not free of scatter.
    least = np.where(variance < _TIED**2, LEAST_SCATTER**2, 0) + np.median(data.rounding)
    margin = np.sqrt(np.maximum(variance, least)) * t95(dof)
    sure = np.sqrt(np.maximum(variance, least + LEAST_SCATTER**2)) * stdtrit(dof, 1 - tail)
    if fit.dof:  # stations that agree by luck are no better known than their readings allow
        margin, sure = (
            np.maximum(width, np.sqrt(own) * stdtrit(fit.dof, 1 - p))
            for width, p in ((margin, 0.025), (sure, tail))
        )
    return Offsets(levels, margin, sure, float(np.std(levels[inside], ddof=1)))


def _against_agreeing(
    data: Teleseisms, fit: LevelFit, limit: float, steady: Mask
) -> tuple[Floats, Floats]:
    sizes = np.bincount(fit.stretch, 1 / np.bincount(data.stations)[data.stations])
    distance = np.abs(fit.levels - np.median(fit.levels[fit.stretch[steady[fit.stretch]]]))
    own = np.abs(np.diag(fit.covariance))
    reach = np.maximum(_AGREEING * limit, _BY_CHANCE * np.sqrt(own + np.median(own)))
    agreeing = sizes * steady * (distance <= np.maximum(reach, distance[steady].min() * 1.001))
    share = agreeing / agreeing.sum()
    mixed = fit.covariance @ share
    return fit.levels - share @ fit.levels, np.sqrt(np.abs(own - 2 * mixed + share @ mixed))


def _against_others(
    levels: Floats, shape: Floats, inside: Mask, absorbed: float
) -> tuple[Floats, Floats, Floats]:
    """Levels less the mean of those `inside`, their variances and degrees of freedom.

    Variances are proportional to `shape`. Each takes its scale from the other stations alone,
    which makes the ratio follow Student's t however few they are.
    """
    total = np.sum(inside / shape)
    offset = levels - np.sum(inside * levels / shape) / total
    unit = np.maximum(shape + np.where(inside, -1, 1) / total, 1e-12)
    squares = np.sum(inside * offset**2 / shape) - inside * offset**2 / unit
    dof = np.maximum(inside.sum() - 1 - inside - absorbed, 1)
    return offset, np.maximum(squares, 0) / dof * unit, dof


def _without_outliers(
    levels: Floats, shape: Floats, limit: float, tail: float, steady: Mask, absorbed: float
) -> Mask:
    """Set the worst aside in turn, as far as the last that is surely off, so none hides another."""
    inside = steady.copy() if steady.sum() > 2 else np.ones(len(levels), dtype=bool)
    kept = inside.copy()
    for _ in range((int(inside.sum()) - 1) // 2):
        offset, variance, dof = _against_others(levels, shape, inside, absorbed)
        score = inside * np.abs(offset) / np.sqrt(np.maximum(variance, LEAST_SCATTER**2))
        worst = int(np.argmax(score))
        inside[worst] = False
        apart = abs(levels[worst] - np.average(levels, weights=inside / shape))
        if apart > limit and score[worst] > stdtrit(dof[worst], 1 - tail):
            kept = inside.copy()
    return kept
