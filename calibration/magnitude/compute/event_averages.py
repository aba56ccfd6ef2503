"""Average station magnitudes into event magnitudes, and estimate their errors."""

import math

import numpy as np
import pandas as pd

from calibration.statistics.grouping import equal_groups
from instrument_sim.array_types import Floats, Integers

#: The scatter of a single station magnitude (Deichmann 2009).
STATION_SCATTER = 0.33
#: With fewer stations, an event's own scatter is uncertain by over a third.
_ENOUGH_STATIONS = 5
#: The standard error of the median of many normal values over that of their mean.
_MEDIAN_OVER_MEAN = math.sqrt(math.pi / 2)


def catalogue_error(magnitudes: Floats) -> Floats:
    """Return Deichmann's (2009) error of a catalogue magnitude, which depends on its size alone."""
    return np.select([magnitudes <= 1, magnitudes < 2, magnitudes >= 2], [0.20, 0.15, 0.10], np.nan)


def standard_errors(events: pd.DataFrame, average: str) -> Floats:
    """Return each event's standard error from its stations' scatter; NaN if none has two stations.

    An event with few stations gets at least the pooled scatter of all events.
    """
    count, std = events["count"].to_numpy(), events["std"].to_numpy()
    spare = np.maximum(count - 1, 0)
    pooled = math.sqrt(np.nansum(spare * std**2) / spare.sum()) if spare.any() else math.nan
    scatter = np.where(count >= _ENOUGH_STATIONS, std, np.fmax(std, pooled))
    factor = np.where((count > 2) & (average == "median"), _MEDIAN_OVER_MEAN, 1.0)
    return factor * scatter / np.sqrt(np.where(count > 0, count, np.nan))


def event_averages(
    codes: Integers, values: Floats, weights: Floats, count: int, average: str
) -> tuple[pd.DataFrame, Floats]:
    """Return the event magnitudes with the errors of the Swiss ML, and the events' medians."""
    stations = np.bincount(codes, minlength=count)
    median = _medians(codes, values, weights, stations)
    with np.errstate(all="ignore"):
        mean = plain = np.bincount(codes, values, count) / stations
        if len(codes) and not _are_equal(weights):
            mean = np.bincount(codes, weights * values, count) / np.bincount(codes, weights, count)
        deviations = plain[codes]
        deviations -= values
        squares = np.bincount(codes, np.square(deviations, out=deviations), count)
        std = np.where(stations > 1, np.sqrt(squares / (stations - 1)), np.nan)
        error = np.where(stations > 0, STATION_SCATTER / np.sqrt(stations), np.nan)
    ml = mean if average == "mean" else median.copy()
    columns = {"ml": ml, "std": std, "count": stations, "error": error}
    return pd.DataFrame(columns | {"catalogue_error": catalogue_error(ml)}, copy=False), median


def _are_equal(weights: Floats) -> bool:
    """Check whether all weights are equal, without reading one that is broadcast over all rows."""
    return weights.strides == (0,) or bool(weights.min() == weights.max())


def _medians(codes: Integers, values: Floats, weights: Floats, sizes: Integers) -> Floats:
    medians = np.full(len(sizes), np.nan)
    even = not len(codes) or _are_equal(weights)
    for events, rows in equal_groups(codes, sizes):
        size = rows.shape[1]
        if even:
            ordered = values.take(rows)
            ordered.sort()
            medians[events] = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
        else:
            rows = np.take_along_axis(rows, np.argsort(values[rows]), axis=1)
            reached = np.cumsum(weights[rows], axis=1)
            halves = (0.5 - 1e-9, 0.5 + 1e-9)
            sides = [np.sum(reached < half * reached[:, -1:], axis=1) for half in halves]
            middle = np.take_along_axis(rows, np.transpose(sides), axis=1)
            medians[events] = values[middle].mean(axis=1)
    return medians
