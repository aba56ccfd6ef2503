"""A column of a record as a clock: its unit, and the grid of samples that it gives."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from instrument_sim import limits
from instrument_sim.arrays import Floats, Integers
from instrument_sim.errors import InputError, located
from stepdata.dates import ORDERS, AmbiguousDate, parse_times
from stepdata.formats.tables.headers import SECONDS
from stepdata.physical import DAY_S
from stepdata.table import Table

_TIME_OF_DAY = r"(?i)^(\d{1,3}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AP]M)?(?: ?(?:Z|UTC))?$"
#: Counts of days: their range, and the count on 1 January 1970.
_SERIALS = {
    "Excel days": (10_000, 55_000, 25_569),
    "modified Julian days": (55_000, 80_000, 40_587),
    "MATLAB days": (700_000, 770_000, 719_529),
    "Julian days": (2_400_000, 2_500_000, 2_440_587.5),
}
#: Seconds since 1970, from 1989 to 2100.
_EPOCHS = (6e8, 4.1e9)
#: By how much a clock may differ from a stated rate.
AGREEMENT = 0.01


@dataclass(frozen=True, eq=False)
class Clock:
    """`times` in seconds, from the column `name` in `unit`. `sure` unless that was inferred."""

    name: str
    times: Floats
    unit: str
    sure: bool = True


def is_time_of_day(text: str) -> bool:
    return re.match(_TIME_OF_DAY, text) is not None


def typical_step(values: Floats) -> float:
    """Between rows; gaps do not count. Where values repeat, it is the mean step."""
    steps = np.diff(values)
    if not np.all(steps > 0):
        return float(np.mean(steps))
    return float(np.mean(steps[steps < 1.6 * np.median(steps)]))


def text_clock(table: Table, name: str, day: str | None) -> Clock:
    """Of dates with times, or of times of day, whose date may stand in the column `day`."""
    labels = table.labels(name)
    if not is_time_of_day(labels[0]):
        times, known = _dates(table, name)
        return Clock(name, times, "dates" if known else "dates, without the ambiguous day")
    parts = pd.Series(labels.values, dtype=object).str.extract(_TIME_OF_DAY)
    first, second, third = (pd.to_numeric(parts[n]).to_numpy(dtype=float) for n in range(3))
    fraction = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    half = parts[4].fillna("").str.upper().to_numpy()
    hours = np.where(half == "", first, first % 12 + 12 * (half == "PM"))
    short = bool(np.isnan(third).all() and parts[3].notna().any())  # 12:34.5 is minutes
    whole = 60 * first + second if short else 3600 * hours + 60 * second + np.nan_to_num(third)
    times = (whole + fraction)[labels.codes]
    table.refuse(
        np.isnan(times), lambda row: f'{name} "{labels[row]:.40}" is not a time of day. Mend it.'
    )
    if day and not short:
        days, known = _dates(table, day)
        unit = "dates" if known else "dates, without the ambiguous day"
        return Clock(f"{day} + {name}", days - days % DAY_S + times, unit)
    turn = 3600 if short else DAY_S
    turns = np.append(0, np.cumsum(np.diff(times) < -turn / 2))
    return Clock(name, times + turn * turns, "minutes and seconds" if short else "time of day")


def _dates(table: Table, name: str) -> tuple[Floats, bool]:
    """The times, and whether the date is known. If 04/09 may be either, the rate is the same."""
    labels, known = table.labels(name), True
    try:
        times = parse_times(labels.values)[labels.codes]
    except AmbiguousDate:
        either = [replace(table, date_order=order).times(name) for order in ORDERS]
        times = min(either, key=np.ptp)
        if abs(np.ptp(either[0]) - np.ptp(either[1])) < 1:
            times, known = times - (times[0] - times[0] % DAY_S), False
    table.refuse(
        np.isnan(times),
        lambda row: (
            f'{name} "{labels[row]:.40}" is not a date and time. Write it as 1983-09-04T21:51:00.'
        ),
    )
    return times, known


@np.errstate(over="ignore")  # an infinite time is refused by `grid`
def numeric_clock(name: str, values: Floats, unit: str, rate: float | None) -> Clock | None:
    """In its stated `unit`, or the one that its size or a stated `rate` shows; else None."""
    step, first = typical_step(values), float(values[0])
    if unit in ("", "d") and 0 < step < (np.inf if unit else 2e-5):
        for kind, (low, high, epoch) in _SERIALS.items():
            if low < first < high and (unit or not _is_round(1 / step)):
                return Clock(name, (values - epoch) * DAY_S, kind)
        if not unit and 0 < first < 1 and _is_round(1 / step / DAY_S) and not _is_round(1 / step):
            return Clock(name, values * DAY_S, "days", sure=False)
    if unit:
        return Clock(name, values * SECONDS[unit], unit)
    for unit in ("s", "ms", "us", "ns"):
        if _EPOCHS[0] < first * SECONDS[unit] < _EPOCHS[1] and step * SECONDS[unit] <= 10:
            return Clock(name, values * SECONDS[unit], f"{unit} since 1970")
    for unit, size in SECONDS.items():
        if rate and abs(step * size * rate - 1) < AGREEMENT:
            return Clock(name, values * size, f"{unit}, by the rate")
    # Steps of 1 or more are as likely a count, or milliseconds, as seconds.
    return Clock(name, values, "s, assumed", sure=False) if step < 0.999 else None


def _is_round(rate: float) -> bool:
    """Such as 20, 64 or 125 000, but not 86 400."""
    rounds = [float(f"{rate:.1g}"), 2.0 ** round(np.log2(rate))]
    rounds += [digits * 10 ** np.floor(np.log10(rate)) for digits in (1.2, 1.25, 1.5, 2.5)]
    return any(abs(rate / value - 1) < 2e-4 for value in rounds)


def grid(table: Table, times: Floats) -> tuple[Integers, float]:
    """Each row's sample number, and the rate. Times may be rounded, and rows may be missing."""
    steps = np.diff(times)
    table.refuse(
        np.append(False, ~(steps > 0)),
        lambda row: (
            "time does not increase. Sort the rows or write the times with more digits; or give "
            "--time-column or --rate. Fit a pulse that was digitised by hand with seiscal pulse."
        ),
        "time_column",
        "rate",
    )
    typical = typical_step(times)
    with located(table.source):
        limits.enforce((times[-1] - times[0]) / typical, limits.SAMPLES, "samples, gaps included,")
    positions = np.append(0, np.cumsum(np.maximum(np.rint(steps / typical), 1))).astype(int)
    interval, origin = np.polyfit(positions, times - times[0], 1)
    error = np.abs(times - times[0] - origin - interval * positions)
    if error.max() > 0.35 * interval:
        raise InputError(
            f"{table.place(int(np.argmax(np.abs(steps - typical))) + 1)}: the samples are not "
            "evenly spaced. Resample the record; if only the clock is unsteady, give --rate. "
            "Fit a pulse that was digitised by hand with seiscal pulse.",
            "rate",
        )
    neat = float(f"{1 / interval:.5g}")
    resolution = max(error.max(), 1e-9, 2 * float(np.spacing(abs(times[-1]))))
    agrees = abs(neat * interval - 1) * (times[-1] - times[0]) <= resolution
    return positions, neat if agrees else float(1 / interval)
