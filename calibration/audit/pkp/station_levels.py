"""Each station's level in log amplitude through time: a robust fit that finds its changes.

It alternates two steps. Given the event terms, dynamic programming finds each station's most
likely sequence of levels, at a price for each change. Given those stretches, reweighted least
squares refits the levels and the event terms.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, stdtrit

from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.design import Design
from calibration.statistics.estimate import Z95
from calibration.statistics.grouping import groups_of
from calibration.statistics.normal_tail import inverse_mills
from calibration.statistics.robust import robust_std
from instrument_sim.arrays import Floats, Integers
from instrument_sim.errors import InputError

#: A change must raise the log likelihood by this much more than the log of the number of readings.
_PRICE = 2.5
#: The density, per unit of log amplitude, at which wild readings occur.
_WILD = 0.003
#: Smaller changes are not looked for; seasons and repairs cause them.
SMALLEST_CHANGE = math.log10(1.25)
LEAST_SCATTER = 0.01
#: Changes are priced as if there were this many readings at least, so that one never makes one.
_FEWEST_PRICED = 200
#: With fewer degrees of freedom the scatter is too uncertain to judge a change by.
_DOF_FOR_CHANGES = 10
#: With fewer, the spread between the stations says more, unless they are few themselves.
_DOF_FOR_SCATTER = 5
#: Residuals are wild beyond this quantile (3.5 standard deviations of a large sample).
_TAME = 0.99977
#: The median deviation of n residuals is as certain as the standard deviation of this share.
_MEDIAN_EFFICIENCY = 0.37


@dataclass(frozen=True, eq=False)
class LevelFit:
    """A stretch is one station between two changes. Stretches are ordered by station, then time.

    `dof` are the degrees of freedom of `scatter`. If 0, the events are too few to give it, and
    `covariance` is known only up to a factor.
    """

    stretch: Integers  # of each reading
    levels: Floats
    covariance: Floats
    event_terms: Floats
    scatter: float
    dof: int = 0


def fit_levels(data: Teleseisms, *, changes: bool, excess: Floats | None = None) -> LevelFit:
    """`excess` is the added variance of an unsteady station's readings; it gets one level."""
    excess = np.zeros(len(data.y)) if excess is None else excess
    events = _median_polish(data)
    start = pd.Series(data.y - events[data.events]).groupby(data.stations).median().to_numpy()
    scatter = max(robust_std(data.y - events[data.events] - start[data.stations]), LEAST_SCATTER)
    fit = _refit(data, LevelFit(data.stations, start, np.zeros(0), events, scatter), excess)
    for _ in range(4 if changes and fit.dof >= _DOF_FOR_CHANGES else 0):
        stretch = _stretches(data, fit, excess)
        if np.array_equal(stretch, fit.stretch):
            break
        if (refitted := _with_stretches(data, fit, stretch, excess)).dof < _DOF_FOR_SCATTER:
            break
        fit = refitted
    return fit


def price_of(data: Teleseisms) -> float:
    """What a change must gain in log likelihood."""
    return math.log(max(len(data.y), _FEWEST_PRICED)) + _PRICE


def path_spread(data: Teleseisms, fit: LevelFit) -> float:
    """How far a sound station of a wide network may move when the events come from elsewhere."""
    return robust_std(fit.levels[fit.stretch]) if data.wide else 0.0


def smallest_change(data: Teleseisms, fit: LevelFit) -> float:
    return max(SMALLEST_CHANGE, Z95 * path_spread(data, fit))


def _with_stretches(data: Teleseisms, fit: LevelFit, stretch: Integers, excess: Floats) -> LevelFit:
    """If all stations change at once, nothing ties before to after; then one is held steady."""
    while True:
        start = pd.Series(data.y - fit.event_terms[data.events]).groupby(stretch).median()
        try:
            return _refit(data, replace(fit, stretch=stretch, levels=start.to_numpy()), excess)
        except InputError:
            counts = np.bincount(_first_of(stretch, data.stations))
            if counts.max() == 1:
                raise
            held = data.stations == np.argmax(counts > 1)
            stretch = np.unique(np.where(held, stretch[held].min(), stretch), return_inverse=True)[
                1
            ]


def log_likelihood(data: Teleseisms, rows: Integers, expected: Floats, scatter: float) -> Floats:
    """Of the readings `rows` (first axis) if their expected values are `expected`."""
    y, floor, rounding = (a[rows, None] for a in (data.y, data.floor, data.rounding))
    below = data.below[rows, None]
    std = np.sqrt(scatter**2 + rounding * ~below)
    density = -0.5 * ((y - expected) / std) ** 2 - np.log(std * math.sqrt(math.tau))
    if data.below.any():  # of a small reading, only that it is small counts
        density = np.where(below, log_ndtr((floor - expected) / scatter), density)
    else:  # small readings were left out, so those that remain are a biased sample
        density -= log_ndtr(np.maximum((expected - floor) / scatter, -2))
    return np.logaddexp(density, math.log(_WILD))


def _median_polish(data: Teleseisms) -> Floats:
    stations = np.zeros(len(data.station_names))
    for _ in range(3):
        events = (
            pd.Series(data.y - stations[data.stations]).groupby(data.events).median().to_numpy()
        )
        stations = (
            pd.Series(data.y - events[data.events]).groupby(data.stations).median().to_numpy()
        )
    return events


def _refit(data: Teleseisms, fit: LevelFit, excess: Floats) -> LevelFit:
    design = Design(data.events, fit.stretch)
    levels, events, scatter = fit.levels, fit.event_terms, fit.scatter
    dof = len(data.y) - design.event_count - design.station_count + 1
    if dof < max(min(_DOF_FOR_SCATTER, design.station_count / 2 - 1), 1):
        dof, scatter = 0, max(robust_std(levels), 2 * LEAST_SCATTER)
    counts = np.bincount(data.events)[data.events]
    for iteration in range(12):
        expected = events[data.events] + levels[fit.stretch]
        height = np.clip((expected - data.floor) / scatter, -2 if not data.below.any() else -8, 8)
        if data.below.any():  # each small reading stands for the mean of those below the floor
            mills = inverse_mills(-height)
            y = np.where(
                data.below,
                np.minimum(expected - scatter * mills, np.maximum(data.floor, data.y)),
                data.y,
            )
            information = np.where(data.below, mills * (mills - height), 1.0)
        else:
            mills = inverse_mills(height)
            y = data.y - scatter * mills
            information = 1 - mills * (mills + height)
        variance = scatter**2 + data.rounding * ~data.below + excess
        weights = 1 / variance / np.maximum(((y - expected) ** 2 / variance) / 2.5**2, 1)
        normal = design.normal(y, weights)
        if iteration == 0:
            design.require_connected(
                normal, np.array(data.station_names)[_first_of(fit.stretch, data.stations)].tolist()
            )
        previous, levels = levels, -normal.solve()[0]
        events = design.event_terms(y - levels[fit.stretch], weights)
        clear, before = (height > 1) & ~data.below & (excess == 0), scatter
        if dof:
            clear = clear if clear.sum() > 30 else ~data.below & (excess == 0)
            residual = (y - events[data.events] - levels[fit.stretch]) / np.sqrt(
                information * (1 - 1 / counts) + 1e-9
            )
            spare = (len(y) - design.event_count) / dof
            scatter = _scatter(residual[clear], float(data.rounding[clear].mean()), spare, dof)
        if np.abs(levels - previous).max() < 2e-4 and abs(scatter / before - 1) < 0.01:
            break
    if not dof:
        weights, information = np.full(len(y), scatter**-2), np.ones(len(y))
    covariance = design.normal(y, weights * np.maximum(information, 1e-3)).solve()[1]
    return LevelFit(fit.stretch, levels, covariance, events, scatter, dof)


def _scatter(residual: Floats, rounding: float, spare: float, dof: int) -> float:
    """The standard deviation without the wild readings and the rounding."""
    reach = stdtrit(max(dof * _MEDIAN_EFFICIENCY, 1), _TAME)
    tame = residual[np.abs(residual) <= reach * max(robust_std(residual), LEAST_SCATTER)]
    return math.sqrt(
        max(float(tame @ tame) / max(len(tame), 1) * spare - rounding, LEAST_SCATTER**2)
    )


def _first_of(stretch: Integers, values: Integers) -> Integers:
    return values[np.unique(stretch, return_index=True)[1]]


def _stretches(data: Teleseisms, fit: LevelFit, excess: Floats) -> Integers:
    residual = data.y - fit.event_terms[data.events]
    stretch, count = np.zeros(len(data.y), dtype=int), 0
    price, smallest = price_of(data), smallest_change(data, fit)
    for rows in groups_of(data.stations):
        rows = rows[np.argsort(data.events[rows])]
        grid = np.linspace(residual[rows].min() - 0.05, residual[rows].max() + 0.05, 200)
        scatter = max(fit.scatter, grid[1] - grid[0])
        table = log_likelihood(data, rows, fit.event_terms[data.events[rows], None] + grid, scatter)
        begins = [0] if excess[rows[0]] else _best_path(table, grid, price, smallest)
        stretch[rows] = count + np.searchsorted(begins, np.arange(len(rows)), side="right") - 1
        count += len(begins)
    return stretch


def _best_path(table: Floats, grid: Floats, price: float, smallest: float) -> list[int]:
    """The readings at which a new level begins, the first included."""
    score, since = np.zeros(len(grid)), np.zeros(len(grid), dtype=int)
    best_since = []
    for index, row in enumerate(table):
        anew = score < score.max() - price
        score[anew], since[anew] = score.max() - price, index
        score += row
        best_since.append(int(since[np.argmax(score)]))
    begins = [best_since[-1]]
    while begins[0] > 0:
        begins.insert(0, best_since[begins[0] - 1])
    while len(begins) > 1:
        sizes = np.abs(np.diff(grid[np.argmax(np.add.reduceat(table, begins), axis=1)]))
        if sizes.min() >= smallest:
            break
        del begins[int(np.argmin(sizes)) + 1]
    return begins
