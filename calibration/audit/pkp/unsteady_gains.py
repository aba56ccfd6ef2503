"""Find stations whose gain drifts, or comes and goes, so that a few steps cannot describe it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, fdtri, ndtri

from calibration.audit.pkp.station_gain_fit import (
    LevelFit,
    change_penalty,
    fit_levels,
    log_likelihood,
    path_spread,
    smallest_change,
)
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats, Integers

#: Fewer readings show neither a station's own scatter nor the shape of its history.
_FEWEST_READINGS = 10
#: The chance that one test calls any station of a sound network unstable.
_FALSE_ALARM = 0.002
#: Residuals beyond this many standard deviations are outliers; a sound station has this share.
_OUTLIER_STDS, _OUTLIER_SHARE = 4.0, 0.01
#: Sites differ in scatter, so a station needs twice the others'; less if it deviates in runs.
_NOISY, _NOISY_IN_RUNS = 2.0, 1.25
#: One passing fault turns back once. A gain that turns back this often comes and goes.
_TURNS = 3
#: A drift begins and ends on sixths of the readings, and lasts two or more, unlike a step.
_PARTS, _SHORTEST = 6, 2
#: In log likelihood: the penalty for a drift's free start or end, and for a step's free date.
_KNOT_PENALTY, _DATE_PENALTY = 2.0, 1.0
#: A slope under this many standard deviations cannot outweigh the penalty for a change.
_WORTH_FITTING = 3.0
#: The other stations count as having at least this share of the pooled variance.
_LEAST_VARIANCE = 0.5
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Unsteady:
    """A gain that drifts or is unstable, in log amplitude about the station's mean.

    A drift follows `course` at the station's `rows` (in order of time) from `low` to `high`, whose
    standard deviation is `std`. An unstable gain has no course, and lies between `low` and `high`.
    `excess` is the variance that the fault adds.
    """

    kind: str
    rows: Integers
    course: Floats
    low: float
    high: float
    excess: float
    std: float = 0.0


def fit_with_unsteady(data: Teleseisms, *, dated: bool) -> tuple[LevelFit, dict[int, Unsteady]]:
    """Fit the station levels, find the unsteady stations, and refit with less weight on them."""
    fit = fit_levels(data, changes=dated)
    faults: dict[int, Unsteady] = {}
    excess = np.zeros(len(data.station_names))
    for _ in range(_PASSES if fit.dof else 0):
        new = _find_unsteady(data, fit, dated, set(faults))
        if not new or len(faults) + 2 >= len(excess):
            break
        # A fault leaks into the event terms, so lesser ones may vanish with it.
        ranked = sorted(new, key=lambda station: -new[station].excess)
        for station in ranked[: len(excess) - len(faults) - 2]:
            if new[station].excess >= new[ranked[0]].excess / 2:
                faults[station], excess[station] = new[station], new[station].excess
        fit = fit_levels(data, changes=dated, excess=excess[data.stations])
    return fit, {station: _remeasure(data, fit, fault) for station, fault in faults.items()}


def _find_unsteady(
    data: Teleseisms, fit: LevelFit, dated: bool, known: set[int]
) -> dict[int, Unsteady]:
    residual = data.y - fit.event_terms[data.events] - fit.levels[fit.segment]
    free = 1 - 1 / np.bincount(data.events)[data.events]
    score = residual / np.sqrt(
        (fit.scatter**2 + data.rounding + path_spread(data, fit) ** 2) * free
    )
    is_outlier = (np.abs(score) > _OUTLIER_STDS) & ~data.below
    score = np.clip(score, -_OUTLIER_STDS, _OUTLIER_STDS) * ~data.below
    counts, squares, outliers = (
        np.bincount(data.stations, v) for v in (~data.below, score**2, is_outlier)
    )
    variances, tail = squares / np.maximum(counts - 1, 1), _FALSE_ALARM / len(counts)
    sound = ~np.isin(np.arange(len(counts)), list(known)) & (counts > 1)
    found = {}
    for station, rows in enumerate(groups_of(data.stations)):
        others = sound & (np.arange(len(counts)) != station)
        if station in known or counts[station] < _FEWEST_READINGS or not others.any():
            continue
        rows, count = rows[np.argsort(data.events[rows])], int(counts[station])
        scores = score[rows][~data.below[rows]]
        ratio = variances[station] / max(
            float(np.median(variances[others])), 1.0 if data.wide else _LEAST_VARIANCE
        )
        in_runs = dated and scores[1:] @ scores[:-1] > -ndtri(tail) / math.sqrt(count) * (
            scores @ scores
        )
        noisy = ratio > _NOISY**2 and ratio > fdtri(count - 1, fit.dof, 1 - tail)
        share = max(outliers[others].sum() / counts[others].sum(), _OUTLIER_SHARE)
        spiky = bdtrc(outliers[station] - 1, count, share) < tail
        steps = np.sign(np.diff(fit.levels[np.unique(fit.segment[rows])]))
        turning = np.count_nonzero(np.diff(steps)) >= _TURNS
        drift = _fit_drift(data, fit, rows) if dated and not (turning or noisy or spiky) else None
        if drift:
            found[station] = drift
        elif turning or noisy or spiky or (in_runs and ratio > _NOISY_IN_RUNS**2):
            found[station] = _unstable_range(data, fit, rows)
    return found


def _remeasure(data: Teleseisms, fit: LevelFit, fault: Unsteady) -> Unsteady:
    """Measure an unsteady gain again, now that the station no longer biases the event terms."""
    if fault.kind == "unstable":
        return _unstable_range(data, fit, fault.rows)
    return _fit_drift(data, fit, fault.rows) or fault


def _unstable_range(data: Teleseisms, fit: LevelFit, rows: Integers) -> Unsteady:
    values = data.y[rows] - fit.event_terms[data.events[rows]]
    total = max(float(values.var()), 2 * fit.scatter**2)
    excess = total - fit.scatter**2
    # The readings' range, less the share that ordinary scatter has in it.
    low, high = (np.quantile(values, [0.025, 0.975]) - values.mean()) * math.sqrt(excess / total)
    return Unsteady("unstable", rows, np.zeros(len(rows)), float(low), float(high), excess)


def _fit_drift(data: Teleseisms, fit: LevelFit, rows: Integers) -> Unsteady | None:
    """Fit a ramp in time to a station's gain; None unless it beats both a constant and steps."""
    events, times = fit.event_terms[data.events[rows]], data.times[data.events[rows]]
    values, changes = data.y[rows] - events, len(np.unique(fit.segment[rows])) - 1
    rank = np.arange(len(rows)) - (len(rows) - 1) / 2
    if not changes and abs(rank @ values) < _WORTH_FITTING * fit.scatter * np.linalg.norm(rank):
        return None
    knots = np.quantile(times, np.linspace(0, 1, _PARTS + 1))
    ends = [
        (a, b)
        for a, b in itertools.combinations(range(_PARTS + 1), 2)
        if b - a >= _SHORTEST and knots[b] > knots[a]
    ]
    if not ends:
        return None
    ramps = np.column_stack([np.interp(times, knots[[a, b]], [0, 1]) for a, b in ends])
    variance = (fit.scatter**2 + data.rounding[rows])[:, None]
    fitted = np.broadcast_to(fit.levels[fit.segment[rows], None], ramps.shape)
    for _ in range(3):
        weights = 1 / variance / np.maximum((values[:, None] - fitted) ** 2 / variance / 2.5**2, 1)
        centred = ramps - np.average(ramps, 0, weights)
        information = np.sum(weights * centred**2, axis=0)
        sizes = values @ (weights * centred) / information
        fitted = values @ weights / weights.sum(axis=0) + centred * sizes
    rivals = np.column_stack([np.full(len(rows), np.median(values)), fit.levels[fit.segment[rows]]])
    expected = events[:, None] + np.hstack([rivals, fitted])
    constant, stepped, *scores = log_likelihood(data, rows, expected, fit.scatter).sum(axis=0)
    penalised = np.array(scores) - [_KNOT_PENALTY * ((a > 0) + (b < _PARTS)) for a, b in ends]
    best, penalty = int(np.argmax(penalised)), change_penalty(data)
    rival = max(constant, stepped - changes * (penalty + _DATE_PENALTY)) if changes else stepped
    if penalised[best] - penalty < rival or abs(sizes[best]) < smallest_change(data, fit):
        return None
    course = fitted[:, best] - fitted[:, best].mean()
    std = math.sqrt(1 / weights[:, best].sum() + np.max(centred[:, best] ** 2) / information[best])
    return Unsteady("drifting", rows, course, course[0], course[-1], float(course.var()), std)
