"""Gains that no few steps describe: they drift, or come and go."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, fdtri, ndtri

from calibration.audit.pkp.station_levels import (
    LevelFit,
    fit_levels,
    log_likelihood,
    path_spread,
    price_of,
    smallest_change,
)
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.grouping import groups_of
from instrument_sim.arrays import Floats, Integers

#: Fewer readings show neither a station's own scatter nor the shape of its history.
_FEWEST = 10
#: The chance that one test calls any station of a sound network unstable.
_FALSE_ALARM = 0.002
#: Residuals beyond so many standard deviations are wild; a sound station has this share of them.
_WILD, _WILD_SHARE = 4.0, 0.01
#: Sites differ in scatter, so a station needs twice the others'; less if it deviates in runs.
_NOISY, _NOISY_IN_RUNS = 2.0, 1.25
#: One passing fault turns back once. A gain that turns back this often comes and goes.
_TURNS = 3
#: A drift begins and ends on sixths of the readings, and lasts two or more, unlike a step.
_PARTS, _SHORTEST = 6, 2
#: In log likelihood: the price of a drift's free start or end, and of a step's free date.
_KNOT_PRICE, _DATE_PRICE = 2.0, 1.0
#: A slope under so many standard deviations cannot pay the price of a change.
_WORTH_FITTING = 3.0
#: The others count as having at least this share of the pooled variance.
_QUIETEST = 0.5
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Unsteady:
    """A station's `course` at its `rows` (in order of time), about its mean, in log amplitude.

    An unstable gain has no course; `low` and `high` bound it. For a drift they are its first and
    last value, whose standard deviation is `std`. `excess` is the variance that the fault adds.
    """

    kind: str
    rows: Integers
    course: Floats
    low: float
    high: float
    excess: float
    std: float = 0.0


def fit_with_unsteady(data: Teleseisms, *, dated: bool) -> tuple[LevelFit, dict[int, Unsteady]]:
    """Fit the levels, find the unsteady stations, and fit again with less trust in those."""
    fit = fit_levels(data, changes=dated)
    found: dict[int, Unsteady] = {}
    excess = np.zeros(len(data.station_names))
    for _ in range(_PASSES if fit.dof else 0):
        fresh = _unsteady(data, fit, dated, set(found))
        if not fresh or len(found) + 2 >= len(excess):
            break
        # A fault leaks into the event terms, so lesser ones may vanish with it.
        ranked = sorted(fresh, key=lambda station: -fresh[station].excess)
        for station in ranked[: len(excess) - len(found) - 2]:
            if fresh[station].excess >= fresh[ranked[0]].excess / 2:
                found[station], excess[station] = fresh[station], fresh[station].excess
        fit = fit_levels(data, changes=dated, excess=excess[data.stations])
    return fit, {station: _measured(data, fit, each) for station, each in found.items()}


def _unsteady(data: Teleseisms, fit: LevelFit, dated: bool, known: set[int]) -> dict[int, Unsteady]:
    residual = data.y - fit.event_terms[data.events] - fit.levels[fit.stretch]
    free = 1 - 1 / np.bincount(data.events)[data.events]
    score = residual / np.sqrt(
        (fit.scatter**2 + data.rounding + path_spread(data, fit) ** 2) * free
    )
    wild = (np.abs(score) > _WILD) & ~data.below
    score = np.clip(score, -_WILD, _WILD) * ~data.below
    counts, squares, wilds = (np.bincount(data.stations, v) for v in (~data.below, score**2, wild))
    variances, tail = squares / np.maximum(counts - 1, 1), _FALSE_ALARM / len(counts)
    sound = ~np.isin(np.arange(len(counts)), list(known)) & (counts > 1)
    found = {}
    for station, rows in enumerate(groups_of(data.stations)):
        others = sound & (np.arange(len(counts)) != station)
        if station in known or counts[station] < _FEWEST or not others.any():
            continue
        rows, count = rows[np.argsort(data.events[rows])], int(counts[station])
        own = score[rows][~data.below[rows]]
        ratio = variances[station] / max(
            float(np.median(variances[others])), 1.0 if data.wide else _QUIETEST
        )
        in_runs = dated and own[1:] @ own[:-1] > -ndtri(tail) / math.sqrt(count) * (own @ own)
        noisy = ratio > _NOISY**2 and ratio > fdtri(count - 1, fit.dof, 1 - tail)
        share = max(wilds[others].sum() / counts[others].sum(), _WILD_SHARE)
        spiky = bdtrc(wilds[station] - 1, count, share) < tail
        steps = np.sign(np.diff(fit.levels[np.unique(fit.stretch[rows])]))
        turning = np.count_nonzero(np.diff(steps)) >= _TURNS
        drift = _drift(data, fit, rows) if dated and not (turning or noisy or spiky) else None
        if drift:
            found[station] = drift
        elif turning or noisy or spiky or (in_runs and ratio > _NOISY_IN_RUNS**2):
            found[station] = _unstable(data, fit, rows)
    return found


def _measured(data: Teleseisms, fit: LevelFit, found: Unsteady) -> Unsteady:
    """Again, now that the station no longer pulls the event terms."""
    if found.kind == "unstable":
        return _unstable(data, fit, found.rows)
    return _drift(data, fit, found.rows) or found


def _unstable(data: Teleseisms, fit: LevelFit, rows: Integers) -> Unsteady:
    values = data.y[rows] - fit.event_terms[data.events[rows]]
    total = max(float(values.var()), 2 * fit.scatter**2)
    excess = total - fit.scatter**2
    # The readings' range, less the share that ordinary scatter has in it.
    low, high = (np.quantile(values, [0.025, 0.975]) - values.mean()) * math.sqrt(excess / total)
    return Unsteady("unstable", rows, np.zeros(len(rows)), float(low), float(high), excess)


def _drift(data: Teleseisms, fit: LevelFit, rows: Integers) -> Unsteady | None:
    """The likeliest ramp in time, if it beats both a constant and the fitted steps."""
    events, times = fit.event_terms[data.events[rows]], data.times[data.events[rows]]
    values, changes = data.y[rows] - events, len(np.unique(fit.stretch[rows])) - 1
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
    fitted = np.broadcast_to(fit.levels[fit.stretch[rows], None], ramps.shape)
    for _ in range(3):
        weights = 1 / variance / np.maximum((values[:, None] - fitted) ** 2 / variance / 2.5**2, 1)
        centred = ramps - np.average(ramps, 0, weights)
        information = np.sum(weights * centred**2, axis=0)
        sizes = values @ (weights * centred) / information
        fitted = values @ weights / weights.sum(axis=0) + centred * sizes
    rivals = np.column_stack([np.full(len(rows), np.median(values)), fit.levels[fit.stretch[rows]]])
    expected = events[:, None] + np.hstack([rivals, fitted])
    constant, stepped, *scores = log_likelihood(data, rows, expected, fit.scatter).sum(axis=0)
    priced = np.array(scores) - [_KNOT_PRICE * ((a > 0) + (b < _PARTS)) for a, b in ends]
    best, price = int(np.argmax(priced)), price_of(data)
    rival = max(constant, stepped - changes * (price + _DATE_PRICE)) if changes else stepped
    if priced[best] - price < rival or abs(sizes[best]) < smallest_change(data, fit):
        return None
    course = fitted[:, best] - fitted[:, best].mean()
    std = math.sqrt(1 / weights[:, best].sum() + np.max(centred[:, best] ** 2) / information[best])
    return Unsteady("drifting", rows, course, course[0], course[-1], float(course.var()), std)
