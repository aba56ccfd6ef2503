"""Combine a station's readings of an event into one value, from its best sensor's components."""

import numpy as np
import pandas as pd

from calibration.magnitude.compute.reading_selection import Observations
from calibration.readings.flags import Flag, Marks
from calibration.readings.sensor_choice import RULE, channel_ranks, sensor_sort_key
from calibration.readings.station_and_event_codes import sensors_of
from calibration.statistics.grouping import selection
from instrument_sim.array_types import Floats, Integers, Mask
from stepdata.table import Labels


def combine_per_station(observed: Observations, values: Floats, rule: str) -> tuple[Floats, Mask]:
    """Combine the usable rows of each station and event by `rule`; horizontals go before verticals.

    `values` are logarithms. Returns each row's combined value, and one row for each combination.
    The combined rows get their mean weight.
    """
    marks, usable = observed.marks, observed.marks.usable
    if rule == "each":
        return values, usable
    events, stations = len(observed.events.values), len(observed.stations.values)
    integer = np.int32 if events * stations < 2**31 else np.int64
    key = observed.events.codes * integer(stations) + observed.stations.codes
    if _all_differ(key[selection(usable)], events * stations):
        return values, usable
    rows, components, vertical = np.flatnonzero(usable), observed.components, observed.vertical
    rows = rows[best_sensor_rows(marks, rows, key[rows], components, vertical)]
    group, count = _renumber(key[rows])
    superseded = vertical[rows] & (np.bincount(group, ~vertical[rows], count) > 0)[group]
    marks.add(rows[superseded], Flag.SUPERSEDED)
    rows, group = rows[~superseded], group[~superseded]
    axis, axes = _renumber(group * len(components.values) + components.codes[rows])
    if axes < len(rows):
        kept = ~_flag_duplicates(observed, rows, axis)
        rows, group, axis = rows[kept], group[kept], axis[kept]
        axis, axes = _number_axes(observed, rows, axis)
    of_axis = np.zeros(axes, dtype=int)
    of_axis[axis] = group
    by_axis = _combine_logs(values[rows], axis, axes, "geometric-mean")
    combined, first = values.copy(), np.zeros(len(values), dtype=bool)
    combined[rows] = _combine_logs(by_axis, of_axis, count, rule)[group]
    if "weight" in marks.table:
        totals = np.bincount(group, observed.weight[rows], count)
        observed.weight[rows] = (totals / np.bincount(group, minlength=count))[group]
    leading = np.zeros(count, dtype=int)
    leading[group[::-1]] = rows[::-1]
    first[leading] = True
    return combined, first


def best_sensor_rows(
    marks: Marks, rows: Integers, key: Integers, components: Labels, vertical: Mask
) -> Mask:
    """Return which `rows` are of the best sensor for their `key`, and flag the others."""
    names = sensors_of(marks.table)
    station, stations = _renumber(key)
    sensor, count = _renumber(station * len(names.values) + names.codes[rows])
    if count == stations:
        return np.ones(len(rows), dtype=bool)
    horizontal = ~vertical[rows]
    fresh = ~pd.Series(sensor * len(components.values) + components.codes[rows]).duplicated()
    both = components.map(lambda name: name in ("H", ""), bool)[rows]
    horizontals = np.minimum(np.bincount(sensor, horizontal * fresh.to_numpy() * (1 + both)), 2)
    order = {name: rank for rank, name in enumerate(sorted(names.values, key=sensor_sort_key))}
    score = (channel_ranks(marks)[rows] * 3 + 2 - horizontals[sensor]) * len(order)
    score += names.map(order.__getitem__, int)[rows]
    best = pd.Series(score).groupby(station).transform("min").to_numpy()
    marks.add(rows[score != best], Flag.OTHER_SENSOR)
    named = "the first of --channels, then " if marks.table.channels else ""
    marks.state(sensors=f"one a station: {named}{RULE}")
    return score == best


def _all_differ(keys: Integers, possible: int) -> bool:
    if possible <= keys.nbytes:  # ticking them off takes no more room than sorting, and less time
        met = np.zeros(possible, dtype=bool)
        met[keys] = True
        return bool(np.count_nonzero(met) == len(keys))
    ordered = np.sort(keys)
    return not np.any(ordered[1:] == ordered[:-1])


def _renumber(keys: Integers) -> tuple[Integers, int]:
    codes, distinct = pd.factorize(keys)
    return codes, len(distinct)


def _flag_duplicates(observed: Observations, rows: Integers, axis: Integers) -> Mask:
    table, events = observed.marks.table, observed.events
    cells = {"axis": axis, "size": observed.log_amplitude[rows], "km": observed.distance[rows]}
    cells["period"] = table.try_numbers("period_s")[0][rows]
    again = pd.DataFrame(cells).duplicated().to_numpy()
    observed.marks.add(rows[again], Flag.DUPLICATE)
    observed.marks.warn(
        rows[again],
        lambda row: (
            f"repeats a reading of {observed.stations[row]:.40} for event {events[row]:.40}, and "
            "counts once. If they are two horizontals, name them N and E."
        ),
    )
    return again


def _number_axes(observed: Observations, rows: Integers, axis: Integers) -> tuple[Integers, int]:
    """Number the distinct components of each station; unnamed horizontals count as different."""
    unnamed = observed.components.map(lambda name: name in ("H", ""), bool)[rows]
    unnamed &= ~observed.vertical[rows]
    turn = pd.Series(axis).groupby(axis).cumcount().to_numpy()
    observed.marks.warn(
        rows[turn == 1 + unnamed],
        lambda row: (
            f"is a further reading of {observed.stations[row]:.40} on the same component for event "
            f"{observed.events[row]:.40}; they are averaged."
        ),
    )
    return _renumber(np.where(unnamed, -1 - np.arange(len(rows)), axis))


def _combine_logs(logs: Floats, group: Integers, count: int, rule: str) -> Floats:
    size = np.bincount(group, minlength=count)
    if rule == "larger":
        largest = np.full(count, -np.inf)
        np.maximum.at(largest, group, logs)
        return largest
    if rule == "geometric-mean":
        return np.bincount(group, logs, count) / size
    if rule == "mean":
        return np.log10(np.bincount(group, 10**logs, count) / size)
    return np.log10(np.bincount(group, 100**logs, count) * np.minimum(2 / size, 1)) / 2
