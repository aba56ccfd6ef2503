"""Find when the rows of a record table were sampled, from a time column or a stated rate."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from instrument_sim import limits
from instrument_sim.array_types import Floats, Integers
from instrument_sim.errors import InputError, Option, located
from stepdata.dates import ORDERS, AmbiguousDate, parse_times
from stepdata.formats.tables.column_headers import SECONDS, split_header, unit_in, unit_of, words_of
from stepdata.formats.tables.layout_detection import DATE_OR_TIME, NUMBER, is_missing
from stepdata.formats.tables.logger_exports import stated_rate
from stepdata.formats.tables.row_parser import Sheet, agreed_unit
from stepdata.physical_ranges import DAY_S
from stepdata.table import Table

_CLOCK = re.compile(
    r"(elapsed|rel|relative|abs|absolute|unix|epoch|posix|utc|gps|sample|run|local|system)?"
    r"(times?|timestamp|datetime|seconds|secs)(stamp|elapsed|utc|\d+)?"
    r"|t|ts|elapsed|epoch|unix|utc|clock|xvalue\d*|xaxis|(uhr)?zeit|temps|ti?empo|m?jd|date|datum"
    r"|(milli|micro|nano)(s|seconds?)|[mun]s(ec)?|sec|second|minutes|hours"
)
_COUNTER = re.compile(
    r"(sample|point|pt|record|rec|row|scan|seq|sequence|line|frame|packet|data)s?"
    r"(no|nr|num|number|index|idx|id|count|counter)?"
    r"|index|idx|[nik]|no|nr|num|number|id|count|counter|cnt|unnamed0|column1|"
)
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
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class TimeBase:
    """Each row's sample number and the rate, and where the `clock` and the rate came from."""

    positions: Integers
    rate: float
    start: float
    columns: tuple[str, ...]
    clock: str
    origin: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Clock:
    """The `times` (s) in the column `name`, written in `unit`. `sure` is False if it is guessed."""

    name: str
    times: Floats
    unit: str
    sure: bool = True


def is_time_header(header: str) -> bool:
    ways = split_header(header)
    return any(_CLOCK.fullmatch(name) or (not name and unit in SECONDS) for name, unit in ways)


def kind_of(sheet: Sheet, name: str) -> str:
    """Classify a column by its first cells: "number", "moment" (a date or time), or else ""."""
    cells = sheet.table.frame[name].iloc[:200]
    if cells.dtype != object:
        return "number" if 2 * cells.count() > len(cells) else ""
    texts = [str(cell).strip() for cell in cells]
    for kind, pattern in (("number", NUMBER), ("moment", DATE_OR_TIME)):
        if 2 * sum(bool(pattern.fullmatch(text[:60])) for text in texts) > len(texts):
            return kind
    dated = is_time_header(name) and all(re.search(r"\d:\d\d", text) for text in texts[:2])
    return "moment" if dated and not is_missing(texts[0]) else ""


def is_counter(sheet: Sheet, name: str) -> bool:
    """Check whether a column is named like a count of rows, and steps evenly or stands still."""
    if not _COUNTER.fullmatch("".join(words_of(name))) or kind_of(sheet, name) != "number":
        return False
    if name == "column 1" and not any(sheet.layout.names):
        return False
    values = sheet.table.try_numbers(name)[0]
    steps = np.diff(values)
    regular = np.mean(steps == 1) > 0.6 or np.all(steps == steps[0])
    return bool(regular and np.all(values == np.rint(values)))


def time_base(
    sheet: Sheet, *, chosen: str | None, unit: str, rate: float | None, samples: str | None
) -> TimeBase:
    """Find the sampling of a table's rows. The column `samples` is never taken for the clock.

    `chosen` is the time column that the user names ("" for none), and `unit` its unit.
    """
    table = sheet.table
    stated = rate or stated_rate(sheet.layout.preamble)
    names = [str(name) for name in table.frame.columns if name not in (samples, "emulated")]
    counters = [name for name in names if is_counter(sheet, name) and not (unit and name == chosen)]
    found = _time_columns(sheet, [name for name in names if name not in counters], stated)
    ignored: list[str] = []
    if chosen is not None:
        found, ignored = [chosen] if chosen and chosen not in counters else [], found
    errors, unsure = [], []
    for name in found:
        try:
            if clock := _read_clock(sheet, name, unit, stated):
                return _by_clock(sheet, name, clock, stated, given=bool(rate))
            unsure.append(name)
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    if not stated:
        cause = _explain_missing_clock(unsure, counters)
        raise InputError(f"{table.title}: {cause}", "rate", "time_column")
    return _by_stated_rate(sheet, stated, [*unsure, *counters], ignored, given=bool(rate))


def _by_stated_rate(
    sheet: Sheet, rate: float, counters: list[str], ignored: list[str], given: bool
) -> TimeBase:
    counts = (_positions_by_counter(sheet, name) for name in counters)
    counted = next((positions for positions in counts if positions is not None), None)
    positions = _positions_by_row(sheet) if counted is None else counted
    phrase = f"none, {counters[0]} counts the samples" if counters else "none"
    origin = "as given" if given else "as the file states"
    return TimeBase(positions, rate, 0.0, (*counters, *ignored), phrase, origin)


def _time_columns(sheet: Sheet, names: list[str], rate: float | None) -> list[str]:
    """Return the columns that may hold the time, the likeliest first."""
    kinds = {name: kind for name in names if (kind := kind_of(sheet, name))}
    first = list(kinds)[:1] if len(sheet.table.frame.columns) > 1 else []
    found = [n for n in kinds if kinds[n] == "moment" or _is_headed_as_time(sheet, n, n in first)]
    day = _day_column(sheet)
    # A clock that states its unit needs no inference.
    unitless = [name for name in found if kinds[name] == "number" and not _time_unit(sheet, name)]
    found.sort(key=lambda name: (name != "time_s", name == day, name in unitless))
    # Without a better name, the clock is the first column.
    if not found and not rate and len(kinds) > 1:
        return first
    if any(kinds[name] == "number" for name in found):
        return found
    return found + [name for name in first if name not in found and _rises(sheet, name)]


def _is_headed_as_time(sheet: Sheet, name: str, is_first: bool) -> bool:
    if name == "time_s" or _unit_below(sheet, name):
        return True
    # "T" may be a temperature, which does not rise throughout.
    return is_time_header(name) and bool(is_first or _time_unit(sheet, name) or _rises(sheet, name))


def _rises(sheet: Sheet, name: str) -> bool:
    steps = np.diff(sheet.table.try_numbers(name)[0])
    return bool(np.mean(steps < 0) < 0.01 and np.mean(steps > 0) > 0.5)


def _unit_below(sheet: Sheet, name: str) -> str:
    unit = unit_of(sheet.units.get(name, ""))
    return unit if unit in SECONDS else ""


def _time_unit(sheet: Sheet, name: str) -> str:
    alone = unit_of(name) if len(name) > 1 or name == "s" else None
    in_header = unit_in(name, SECONDS) or (alone if alone in SECONDS else "")
    suffixes = (u for u in ("ms", "us") if re.fullmatch(f"(?i)time(stamp)?{u}", name))
    return agreed_unit(sheet, name, in_header or next(suffixes, ""), _unit_below(sheet, name))


def _day_column(sheet: Sheet) -> str | None:
    for name in sheet.table.frame.columns:
        text = str(sheet.table.frame[name].iloc[0]).strip().removesuffix(" 00:00:00")
        if ":" not in text and kind_of(sheet, name) == "moment":
            return str(name)
    return None


def _read_clock(sheet: Sheet, name: str, unit: str, rate: float | None) -> Clock | None:
    table = sheet.table
    if kind_of(sheet, name) == "moment":
        return _text_clock(table, name, _day_column(sheet))
    unit = unit or _time_unit(sheet, name)
    written = re.search(r"[(\[]([^\W\d]+)[)\]]", f"{name} {sheet.units.get(name, '')}")
    if not unit and written and unit_of(written[1]) != "utc":
        return None
    return _numeric_clock(name, table.numbers(name, complete=True), unit, rate)


def _by_clock(sheet: Sheet, name: str, clock: Clock, stated: float | None, given: bool) -> TimeBase:
    table, times = sheet.table, clock.times
    phrase, start = f"{clock.name} ({clock.unit})", float(times[0])
    origin = "as given" if given else "as the file states"
    try:
        positions, rate = _sample_grid(table, times)
    except InputError:
        # A coarse or unsteady clock still shows whether the rows run on at the stated rate.
        rows, steps = np.arange(len(times)), np.diff(times)
        if not stated or steps.min() < 0 or steps.max() == 0:
            raise
        tick = max(float(np.median(steps[steps > 0])), 2 / stated)
        if np.ptp(times - rows / stated) > 1.5 * tick:
            raise InputError(
                f'{table.title}: the clock "{clock.name}" is uneven, and does not keep to '
                f"{stated:g} samples/s either; rows may be missing. Resample the record, or give "
                "--time-column none to ignore the clock.",
                Option("time_column", "none"),
            ) from None
        return TimeBase(rows, stated, start, (name,), phrase, origin)
    if not stated or abs(rate / stated - 1) < _RATE_TOLERANCE:
        if stated and given:
            return TimeBase(positions, stated, start, (name,), phrase, origin)
        return TimeBase(positions, rate, start, (name,), phrase)
    conflict = f'{table.title}: the clock "{clock.name}" gives {rate:.6g} samples/s'
    if not given:
        note = f"{conflict} and is used, but the file states {stated:.6g}. Check its unit."
        return TimeBase(positions, rate, start, (name,), phrase, notes=(note,))
    if clock.sure:
        remedy = "Leave --rate out, or give --time-column none to ignore the clock."
        message = f"{conflict}, not the {stated:g} of --rate. {remedy}"
        raise InputError(message, Option("time_column", "none"), "rate")
    note = f"{conflict} if it is in seconds, but --rate {stated:g} is used."
    return TimeBase(positions, stated, 0.0, (name,), f"{name} (no unit)", origin, (note,))


def _positions_by_counter(sheet: Sheet, name: str) -> Integers | None:
    """Return the sample numbers that a counter column gives, or None unless it always rises."""
    steps = np.diff(sheet.table.try_numbers(name)[0])
    if not np.all(steps > 0):
        return None
    counts = np.maximum(np.rint(steps / np.median(steps)), 1)
    with located(sheet.table.source):
        limits.enforce(counts.sum(), limits.SAMPLES, "samples, gaps included,")
    return np.append(0, np.cumsum(counts)).astype(int)


def _positions_by_row(sheet: Sheet) -> Integers:
    """Number the samples by their rows. An empty row is a gap, unless all rows are spaced alike."""
    lines = sheet.table.frame.index.to_numpy()
    for line in sheet.skipped.get("note", ()):
        if lines[0] < line < lines[-1]:
            raise InputError(
                f"{sheet.table.title}, line {line}: without a clock it is unclear whether this "
                "text stands for a sample. Write nan if it does, or else remove the line."
            )
    remarks = np.sort([line for lines in sheet.skipped.values() for line in lines])
    rows = lines - np.searchsorted(remarks, lines)
    return (rows - rows[0]) // np.gcd.reduce(np.diff(rows))


def _explain_missing_clock(unsure: list[str], counters: list[str]) -> str:
    if unsure:
        return (
            f'column "{unsure[0]}" may count samples, or be a clock of unknown unit. Give --rate '
            f'in samples/s, or the unit with --time-column, as in "{unsure[0]}:ms". Fit a pulse '
            "that was digitised by hand with seiscal pulse."
        )
    cause = f'column "{counters[0]}" counts the samples, and no' if counters else "no"
    return f"{cause} column gives the time. Give --rate in samples/s, or --time-column."


def _typical_step(values: Floats) -> float:
    """Return the usual step between rows, ignoring gaps; if values repeat, the mean step."""
    steps = np.diff(values)
    if not np.all(steps > 0):
        return float(np.mean(steps))
    return float(np.mean(steps[steps < 1.6 * np.median(steps)]))


def _text_clock(table: Table, name: str, day: str | None) -> Clock:
    """Read a column of dates with times, or of times of day whose date is in the column `day`."""
    labels = table.labels(name)
    if not re.match(_TIME_OF_DAY, labels[0]):
        return Clock(name, *_parse_dates(table, name))
    parts = pd.Series(labels.values, dtype=object).str.extract(_TIME_OF_DAY)
    first, second, third = (pd.to_numeric(parts[n]).to_numpy(dtype=float) for n in range(3))
    fraction = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    half = parts[4].fillna("").str.upper().to_numpy()
    hours = np.where(half == "", first, first % 12 + 12 * (half == "PM"))
    short = bool(np.isnan(third).all() and parts[3].notna().any())  # 12:34.5 is minutes
    whole = 60 * first + second if short else 3600 * hours + 60 * second + np.nan_to_num(third)
    times = (whole + fraction)[labels.codes]
    cause = "is not a time of day. Write it as 21:51:00."
    table.refuse(np.isnan(times), lambda row: f'{name} "{labels[row]:.40}" {cause}')
    if day and not short:
        days, unit = _parse_dates(table, day)
        return Clock(f"{day} + {name}", days - days % DAY_S + times, unit)
    turn = 3600 if short else DAY_S
    turns = np.append(0, np.cumsum(np.diff(times) < -turn / 2))
    return Clock(name, times + turn * turns, "minutes and seconds" if short else "time of day")


def _parse_dates(table: Table, name: str) -> tuple[Floats, str]:
    """Return times (s) and how they were read. An ambiguous day, such as 04/09, is dropped."""
    labels, unit = table.labels(name), "dates"
    try:
        times = parse_times(labels.values)[labels.codes]
    except AmbiguousDate:
        either = [replace(table, date_order=order).times(name) for order in ORDERS]
        times = min(either, key=np.ptp)
        if abs(np.ptp(either[0]) - np.ptp(either[1])) < 1:
            times, unit = times - (times[0] - times[0] % DAY_S), "dates, without the ambiguous day"
    cause = "is not a date and time. Write it as 1983-09-04T21:51:00."
    table.refuse(np.isnan(times), lambda row: f'{name} "{labels[row]:.40}" {cause}')
    return times, unit


@np.errstate(over="ignore")  # an infinite time is refused by `_sample_grid`
def _numeric_clock(name: str, values: Floats, unit: str, rate: float | None) -> Clock | None:
    """Read numeric times in `unit`, or in one that their size or `rate` implies; else give None."""
    step, first = _typical_step(values), float(values[0])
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
        if rate and abs(step * size * rate - 1) < _RATE_TOLERANCE:
            return Clock(name, values * size, f"{unit}, by the rate")
    # Steps of 1 or more are as likely a count, or milliseconds, as seconds.
    return Clock(name, values, "s, assumed", sure=False) if step < 0.999 else None


def _is_round(rate: float) -> bool:
    """Check whether a sampling rate is round, such as 20, 64 or 125 000, but not 86 400."""
    rounds = [float(f"{rate:.1g}"), 2.0 ** round(np.log2(rate))]
    rounds += [digits * 10 ** np.floor(np.log10(rate)) for digits in (1.2, 1.25, 1.5, 2.5)]
    return any(abs(rate / value - 1) < 2e-4 for value in rounds)


def _sample_grid(table: Table, times: Floats) -> tuple[Integers, float]:
    """Return each row's sample number, and the rate. Times may be rounded, and rows missing."""
    steps = np.diff(times)
    message = (
        "time does not increase. Sort the rows or write the times with more digits; or give "
        "--time-column or --rate. Fit a pulse that was digitised by hand with seiscal pulse."
    )
    table.refuse(np.append(False, ~(steps > 0)), lambda row: message, "time_column", "rate")
    typical = _typical_step(times)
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
