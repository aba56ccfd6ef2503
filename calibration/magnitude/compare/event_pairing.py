"""Find the same events in two lists of magnitudes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibration.magnitude.compare.comparison import Comparison, compare_magnitudes
from calibration.magnitude.compute.event_averages import catalogue_error
from instrument_sim.arrays import Floats
from instrument_sim.display import Subject
from instrument_sim.errors import InputError, located
from stepdata.formats.tables.magnitudelists import MagnitudeList
from stepdata.physical import KM_PER_DEGREE

#: Seconds and km by which two agencies' origins of one event commonly differ at most.
WITHIN = (16.0, 100.0)


def compare_lists(
    first: MagnitudeList,
    second: MagnitudeList,
    names: tuple[str, str],
    errors: tuple[float, float] | None = None,
    within: tuple[float, float] = WITHIN,
) -> Comparison:
    if not (within[0] > 0 and within[1] > 0):
        raise InputError("--within: give seconds and km above 0, as in 16,100.", "within")
    warnings = [*first.warnings, *second.warnings]
    beside = first.frame["magnitude"].notna() & second.frame["magnitude"].notna()
    if first.file == second.file and (beside.any() or (first.frame["event"] == "").all()):
        left = right = _same_rows(first, second)
        events, notes = len(left), []
    else:
        one, other = _events(first), _events(second)
        pairs, named, doubtful = _matched(one, other, within)
        left, right = [i for i, _ in pairs], [j for _, j in pairs]
        events = len(one) + len(other) - len(pairs)
        notes = [
            f"Events paired by name: {named}; by time and place, within {within[0]:g} s and "
            f"{within[1]:g} km: {len(pairs) - named}."
        ]
        warnings += [
            f"{len(doubtful)} events of {first.file} have no unique match and are left out: "
            f"{', '.join(doubtful[:5])}{' …' * (len(doubtful) > 5)}. Narrow --within."
        ] * bool(doubtful)
    sides = first.frame.iloc[left], second.frame.iloc[right]
    x, y = (side["magnitude"].to_numpy() for side in sides)
    stds = errors or [_errors(side) for side in sides]
    try:
        with located(" and ".join(names)):
            result = compare_magnitudes(x, y, first_std=stds[0], second_std=stds[1])
    except InputError as error:
        message = " ".join([error.message, *notes, *warnings])
        raise InputError(message, *error.options, "within") from None
    if lacking := events - result.count:
        warnings.append(f"{lacking} of {events} events lack one of the two magnitudes.")
    return replace(
        result,
        _names=names,
        _types=(first.type, second.type),
        _notes=tuple(notes),
        _warnings=tuple(dict.fromkeys(warnings)),
        _subject=Subject(" and ".join(names), first.emulated or second.emulated),
    )


def _errors(side: pd.DataFrame) -> Floats:
    stated = side["error"].to_numpy()
    return np.where(stated > 0, stated, catalogue_error(side["magnitude"].to_numpy()))


def _same_rows(first: MagnitudeList, second: MagnitudeList) -> list[int]:
    """A table of readings repeats its events' magnitudes, which must count once."""
    both = first.frame[["event", "magnitude"]].assign(other=second.frame["magnitude"])
    once = both.drop_duplicates()
    readings = first.table is not None and "station" in first.table and "event" in first.table
    return list((once if readings and once["event"].is_unique else both).index)


def _events(listed: MagnitudeList) -> pd.DataFrame:
    """One row for each event, indexed by its position in the list."""
    frame = listed.frame[["event", "magnitude"]]
    if (table := listed.table) is not None and "event" in table:
        sized = frame["magnitude"].notna()  # its other rows may be of other types
        frame = frame[sized | ~frame["event"].isin(frame["event"][sized])].drop_duplicates()
        twice = listed.frame.index.isin(frame.index[frame["event"].duplicated()])
        table.refuse(twice, lambda row: "this event is listed twice. Keep one row for each.")
    elif table is not None and "time" not in table:
        table.require("event", remedy="Add it, or the origin time.")
    return frame.join(listed.origins())


def _matched(
    one: pd.DataFrame, other: pd.DataFrame, within: tuple[float, float]
) -> tuple[list[tuple[int, int]], int, list[str]]:
    """The pairs, how many of them share a name, and the events with several candidates."""
    a, b = (f[f["event"] != ""].reset_index(names="row") for f in (one, other))
    same = a.merge(b, on="event")
    # Two catalogues may both count their events from 1.
    same = same[~((same["time_x"] - same["time_y"]).abs() > max(within[0], WITHIN[0]))]
    pairs = list(zip(same["row_x"], same["row_y"], strict=True))
    one = one.drop(same["row_x"]).dropna(subset="time")
    other = other.drop(same["row_y"]).dropna(subset="time").sort_values("time")
    start = np.searchsorted(other["time"], one["time"] - within[0], "left")
    counts = np.searchsorted(other["time"], one["time"] + within[0], "right") - start
    if counts.sum() > 100 * (len(one) + len(other)):
        raise InputError("hundreds of events share each origin time. Narrow --within.", "within")
    i = np.repeat(np.arange(len(one)), counts)
    j = start[i] + np.arange(len(i)) - (np.cumsum(counts) - counts)[i]
    near = ~(_km(one.iloc[i], other.iloc[j]) > within[1])  # an origin may lack its place
    i, j = i[near], j[near]
    unique = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    doubtful = [one["event"].iloc[k] or f"row {one.index[k] + 1}" for k in np.unique(i[~unique])]
    timed = zip(one.index[i[unique]], other.index[j[unique]], strict=True)
    return [*pairs, *timed], len(pairs), doubtful


def _km(one: pd.DataFrame, other: pd.DataFrame) -> Floats:
    (a, x), (b, y) = (np.radians(f[["latitude", "longitude"]].to_numpy().T) for f in (one, other))
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(x - y)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1))) * KM_PER_DEGREE
