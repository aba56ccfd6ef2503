"""Estimate how far each station's gain lies from the network mean, with confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from calibration.audit.pkp.station_gain_fit import LEAST_SCATTER, LevelFit
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.robust_spread import robust_std
from calibration.statistics.student_t import t95
from instrument_sim.array_types import Floats, Mask

#: A station sets the network's level if it lies within this share of the threshold of the median,
_AGREEING = 0.8
#: or within this many of its standard deviations: to choose by noise would spoil the intervals.
_AGREEING_STDS = 3.5
#: A spread in log amplitude that only equal readings have.
_TIED = 1e-5


@dataclass(frozen=True, eq=False)
class Offsets:
    """The gain offset of each station's time segments from the network mean, in log amplitude.

    `margin` is half the 95 % interval, and `joint_margin` the same for all stations at once.
    `spread` is that between the stations if the intervals rest on it, else NaN.
    """

    levels: Floats
    margin: Floats
    joint_margin: Floats
    spread: float = math.nan


def offsets_of(data: Teleseisms, fit: LevelFit, limit: float, steady: Mask) -> Offsets:
    """Return each segment's gain offset from the network mean, which only `steady` ones enter."""
    tail = 0.025 / len(data.station_names)
    if fit.dof and not data.wide:
        levels, std = _offsets_from_agreeing(data, fit, limit, steady)
        return Offsets(levels, std * t95(fit.dof), std * stdtrit(fit.dof, 1 - tail))
    fitted = np.abs(np.diag(fit.covariance))
    # Across a wide network the paths differ permanently, so more events do not average them out.
    relative = fitted + (
        max(robust_std(fit.levels) ** 2 - float(np.median(fitted)), 0) if fit.dof else 0
    )
    inside = _inliers(fit.levels, relative, limit, tail, steady, data.absorbed)
    levels, variance, dof = _offsets_from_others(fit.levels, relative, inside, data.absorbed)
    # Stations that agree exactly were read coarsely; they are not free of scatter.
    least = np.where(variance < _TIED**2, LEAST_SCATTER**2, 0) + np.median(data.rounding)
    margin = np.sqrt(np.maximum(variance, least)) * t95(dof)
    joint = np.sqrt(np.maximum(variance, least + LEAST_SCATTER**2)) * stdtrit(dof, 1 - tail)
    if fit.dof:  # stations that agree by luck are no better known than their readings allow
        margin = np.maximum(margin, np.sqrt(fitted) * stdtrit(fit.dof, 1 - 0.025))
        joint = np.maximum(joint, np.sqrt(fitted) * stdtrit(fit.dof, 1 - tail))
    return Offsets(levels, margin, joint, float(np.std(levels[inside], ddof=1)))


def _offsets_from_agreeing(
    data: Teleseisms, fit: LevelFit, limit: float, steady: Mask
) -> tuple[Floats, Floats]:
    sizes = np.bincount(fit.segment, 1 / np.bincount(data.stations)[data.stations])
    distance = np.abs(fit.levels - np.median(fit.levels[fit.segment[steady[fit.segment]]]))
    variance = np.abs(np.diag(fit.covariance))
    reach = np.maximum(_AGREEING * limit, _AGREEING_STDS * np.sqrt(variance + np.median(variance)))
    agreeing = sizes * steady * (distance <= np.maximum(reach, distance[steady].min() * 1.001))
    share = agreeing / agreeing.sum()
    mixed = fit.covariance @ share
    return fit.levels - share @ fit.levels, np.sqrt(np.abs(variance - 2 * mixed + share @ mixed))


def _offsets_from_others(
    levels: Floats, relative: Floats, inside: Mask, absorbed: float
) -> tuple[Floats, Floats, Floats]:
    """Return the levels minus the mean of those `inside`, with variances and degrees of freedom.

    Variances are proportional to `relative`. Each takes its scale from the other stations alone,
    which makes the ratio follow Student's t however few they are.
    """
    total = np.sum(inside / relative)
    offset = levels - np.sum(inside * levels / relative) / total
    unit = np.maximum(relative + np.where(inside, -1, 1) / total, 1e-12)
    squares = np.sum(inside * offset**2 / relative) - inside * offset**2 / unit
    dof = np.maximum(inside.sum() - 1 - inside - absorbed, 1)
    return offset, np.maximum(squares, 0) / dof * unit, dof


def _inliers(
    levels: Floats, relative: Floats, limit: float, tail: float, steady: Mask, absorbed: float
) -> Mask:
    """Drop outlying levels, worst first, up to the last significant one, so none masks another."""
    inside = steady.copy() if steady.sum() > 2 else np.ones(len(levels), dtype=bool)
    kept = inside.copy()
    for _ in range((int(inside.sum()) - 1) // 2):
        offset, variance, dof = _offsets_from_others(levels, relative, inside, absorbed)
        score = inside * np.abs(offset) / np.sqrt(np.maximum(variance, LEAST_SCATTER**2))
        worst = int(np.argmax(score))
        inside[worst] = False
        apart = abs(levels[worst] - np.average(levels, weights=inside / relative))
        if apart > limit and score[worst] > stdtrit(dof[worst], 1 - tail):
            kept = inside.copy()
    return kept
