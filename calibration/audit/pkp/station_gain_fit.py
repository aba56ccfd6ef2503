"""Fit each station's level in log amplitude through time robustly, and find where it changes.

The fit alternates two steps. Given the event terms, dynamic programming finds each station's most
likely sequence of levels, with a penalty for each change. Given those segments, reweighted least
squares refits the levels and the event terms.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, stdtrit

from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.statistics.estimate import Z95
from calibration.statistics.event_station_regression import Design
from calibration.statistics.grouping import groups_of
from calibration.statistics.normal_tail import inverse_mills
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats, Integers
from instrument_sim.errors import InputError

#: A change must raise the log likelihood by this much more than the log of the number of readings.
_PENALTY = 2.5
#: The density, per unit of log amplitude, at which outliers occur.
_OUTLIER_DENSITY = 0.003
#: Smaller changes are not looked for; seasons and repairs cause them.
SMALLEST_CHANGE = math.log10(1.25)
LEAST_SCATTER = 0.01
#: The penalty assumes at least this many readings, so that a single one never counts as a change.
_LEAST_COUNT = 200
#: With fewer degrees of freedom the scatter is too uncertain to judge a change by.
_DOF_FOR_CHANGES = 10
#: With fewer, the spread between the stations says more, unless they are few themselves.
_DOF_FOR_SCATTER = 5
#: Residuals are outliers beyond this quantile (3.5 standard deviations of a large sample).
_OUTLIER_QUANTILE = 0.99977
#: The median deviation of n residuals is as certain as the standard deviation of this share.
_MEDIAN_EFFICIENCY = 0.37


@dataclass(frozen=True, eq=False)
class LevelFit:
    """The event terms, and a level in log amplitude for each segment of a station's history.

    A segment lies between two changes; they are ordered by station, then time. `dof` are the
    degrees of freedom of `scatter`. If 0, the events are too few to give it, and `covariance` is
    known only up to a factor.
    """

    segment: Integers  # of each reading
    levels: Floats
    covariance: Floats
    event_terms: Floats
    scatter: float
    dof: int = 0


def fit_levels(data: Teleseisms, *, changes: bool, excess: Floats | None = None) -> LevelFit:
    """Fit station levels and event terms; a station with `excess` variance gets a single level."""
    excess = np.zeros(len(data.y)) if excess is None else excess
    events = _median_polish(data)
    start = _medians(data.y - events[data.events], data.stations)
    scatter = max(robust_std(data.y - events[data.events] - start[data.stations]), LEAST_SCATTER)
    fit = _refit(data, LevelFit(data.stations, start, np.zeros(0), events, scatter), excess)
    for _ in range(4 if changes and fit.dof >= _DOF_FOR_CHANGES else 0):
        segment = _find_segments(data, fit, excess)
        if np.array_equal(segment, fit.segment):
            break
        if (refitted := _refit_segments(data, fit, segment, excess)).dof < _DOF_FOR_SCATTER:
            break
        fit = refitted
    return fit


def change_penalty(data: Teleseisms) -> float:
    """Return the increase in log likelihood that is needed to accept a change of gain."""
    return math.log(max(len(data.y), _LEAST_COUNT)) + _PENALTY


def path_spread(data: Teleseisms, fit: LevelFit) -> float:
    """Return how far a sound station's level may vary by source region, in a wide network."""
    return robust_std(fit.levels[fit.segment]) if data.wide else 0.0


def smallest_change(data: Teleseisms, fit: LevelFit) -> float:
    return max(SMALLEST_CHANGE, Z95 * path_spread(data, fit))


def _refit_segments(data: Teleseisms, fit: LevelFit, segment: Integers, excess: Floats) -> LevelFit:
    """Refit with new segments. If all stations change at once, hold one steady as a reference."""
    while True:
        start = _medians(data.y - fit.event_terms[data.events], segment)
        try:
            return _refit(data, replace(fit, segment=segment, levels=start), excess)
        except InputError:
            counts = np.bincount(_per_segment(segment, data.stations))
            if counts.max() == 1:
                raise
            held = data.stations == np.argmax(counts > 1)
            merged = np.where(held, segment[held].min(), segment)
            segment = np.unique(merged, return_inverse=True)[1]


def log_likelihood(data: Teleseisms, rows: Integers, expected: Floats, scatter: float) -> Floats:
    """Return the log likelihood of the readings `rows` under each column of `expected` values."""
    y, floor, rounding = (a[rows, None] for a in (data.y, data.floor, data.rounding))
    below = data.below[rows, None]
    std = np.sqrt(scatter**2 + rounding * ~below)
    density = -0.5 * ((y - expected) / std) ** 2 - np.log(std * math.sqrt(math.tau))
    if data.below.any():  # of a small reading, only that it is small counts
        density = np.where(below, log_ndtr((floor - expected) / scatter), density)
    else:  # small readings were left out, so those that remain are a biased sample
        density -= log_ndtr(np.maximum((expected - floor) / scatter, -2))
    return np.logaddexp(density, math.log(_OUTLIER_DENSITY))


def _medians(values: Floats, groups: Integers) -> Floats:
    return pd.Series(values).groupby(groups).median().to_numpy()


def _median_polish(data: Teleseisms) -> Floats:
    stations: Floats = np.zeros(len(data.station_names))
    for _ in range(3):
        events = _medians(data.y - stations[data.stations], data.events)
        stations = _medians(data.y - events[data.events], data.stations)
    return events


def _refit(data: Teleseisms, fit: LevelFit, excess: Floats) -> LevelFit:
    design = Design(data.events, fit.segment)
    levels, events, scatter = fit.levels, fit.event_terms, fit.scatter
    dof = len(data.y) - design.event_count - design.station_count + 1
    if dof < max(min(_DOF_FOR_SCATTER, design.station_count / 2 - 1), 1):
        dof, scatter = 0, max(robust_std(levels), 2 * LEAST_SCATTER)
    counts = np.bincount(data.events)[data.events]
    for iteration in range(12):
        expected = events[data.events] + levels[fit.segment]
        height = np.clip((expected - data.floor) / scatter, -2 if not data.below.any() else -8, 8)
        if data.below.any():  # each small reading stands for the mean of those below the floor
            mills = inverse_mills(-height)
            imputed = np.minimum(expected - scatter * mills, np.maximum(data.floor, data.y))
            y = np.where(data.below, imputed, data.y)
            information = np.where(data.below, mills * (mills - height), 1.0)
        else:
            mills = inverse_mills(height)
            y = data.y - scatter * mills
            information = 1 - mills * (mills + height)
        variance = scatter**2 + data.rounding * ~data.below + excess
        weights = 1 / variance / np.maximum(((y - expected) ** 2 / variance) / 2.5**2, 1)
        normal = design.normal(y, weights)
        if iteration == 0:
            names = np.array(data.station_names)[_per_segment(fit.segment, data.stations)]
            design.require_connected(normal, names.tolist())
        previous, levels = levels, -normal.solve()[0]
        events = design.event_terms(y - levels[fit.segment], weights)
        clear, before = (height > 1) & ~data.below & (excess == 0), scatter
        if dof:
            clear = clear if clear.sum() > 30 else ~data.below & (excess == 0)
            residual = y - events[data.events] - levels[fit.segment]
            residual /= np.sqrt(information * (1 - 1 / counts) + 1e-9)
            spare = (len(y) - design.event_count) / dof
            scatter = _trimmed_scatter(
                residual[clear], float(data.rounding[clear].mean()), spare, dof
            )
        if np.abs(levels - previous).max() < 2e-4 and abs(scatter / before - 1) < 0.01:
            break
    if not dof:
        weights, information = np.full(len(y), scatter**-2), np.ones(len(y))
    covariance = design.normal(y, weights * np.maximum(information, 1e-3)).solve()[1]
    return LevelFit(fit.segment, levels, covariance, events, scatter, dof)


def _trimmed_scatter(residual: Floats, rounding: float, spare: float, dof: int) -> float:
    """Return the residuals' standard deviation without outliers and without the rounding error."""
    reach = stdtrit(max(dof * _MEDIAN_EFFICIENCY, 1), _OUTLIER_QUANTILE)
    kept = residual[np.abs(residual) <= reach * max(robust_std(residual), LEAST_SCATTER)]
    variance = float(kept @ kept) / max(len(kept), 1) * spare - rounding
    return math.sqrt(max(variance, LEAST_SCATTER**2))


def _per_segment(segment: Integers, values: Integers) -> Integers:
    return values[np.unique(segment, return_index=True)[1]]


def _find_segments(data: Teleseisms, fit: LevelFit, excess: Floats) -> Integers:
    residual = data.y - fit.event_terms[data.events]
    segment, count = np.zeros(len(data.y), dtype=int), 0
    penalty, smallest = change_penalty(data), smallest_change(data, fit)
    for rows in groups_of(data.stations):
        rows = rows[np.argsort(data.events[rows])]
        grid = np.linspace(residual[rows].min() - 0.05, residual[rows].max() + 0.05, 200)
        scatter = max(fit.scatter, grid[1] - grid[0])
        table = log_likelihood(data, rows, fit.event_terms[data.events[rows], None] + grid, scatter)
        begins = [0] if excess[rows[0]] else _change_points(table, grid, penalty, smallest)
        segment[rows] = count + np.searchsorted(begins, np.arange(len(rows)), side="right") - 1
        count += len(begins)
    return segment


def _change_points(table: Floats, grid: Floats, penalty: float, smallest: float) -> list[int]:
    """Return the indices of the readings at which a new level begins, starting with 0."""
    score, since = np.zeros(len(grid)), np.zeros(len(grid), dtype=int)
    best_since = []
    for index, row in enumerate(table):
        restart = score < score.max() - penalty
        score[restart], since[restart] = score.max() - penalty, index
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
