"""When the rows of a record were sampled: by which column, or at which stated rate."""

import re
from dataclasses import dataclass

import numpy as np

from instrument_sim import limits
from instrument_sim.arrays import Integers
from instrument_sim.errors import InputError, Option, located
from stepdata.formats.tables import clocks
from stepdata.formats.tables.cells import MOMENT, NUMBER, is_missing
from stepdata.formats.tables.clocks import AGREEMENT, Clock
from stepdata.formats.tables.exports import stated_rate
from stepdata.formats.tables.headers import SECONDS, readings_of, unit_in, unit_of, words_of
from stepdata.formats.tables.sheet import Sheet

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


@dataclass(frozen=True, eq=False)
class TimeBase:
    """Each row's sample number. `clock` and `origin` say where they and the rate come from."""

    positions: Integers
    rate: float
    start: float
    columns: tuple[str, ...]
    clock: str
    origin: str = ""
    notes: tuple[str, ...] = ()


def names_clock(header: str) -> bool:
    return any(
        _CLOCK.fullmatch(name) or (not name and unit in SECONDS)
        for name, unit in readings_of(header)
    )


def kind_of(sheet: Sheet, name: str) -> str:
    """What most of the first cells are: "number", "moment", or "" for text or nothing."""
    cells = sheet.table.frame[name].iloc[:200]
    if cells.dtype != object:
        return "number" if 2 * cells.count() > len(cells) else ""
    texts = [str(cell).strip() for cell in cells]
    for kind, pattern in (("number", NUMBER), ("moment", MOMENT)):
        if 2 * sum(bool(pattern.fullmatch(text[:60])) for text in texts) > len(texts):
            return kind
    dated = names_clock(name) and all(re.search(r"\d:\d\d", text) for text in texts[:2])
    return "moment" if dated and not is_missing(texts[0]) else ""


def is_counter(sheet: Sheet, name: str) -> bool:
    """Whether it is named like a count of rows, and behaves like one, if only by standing still."""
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
    """`chosen` is the user's clock ("" for none) in `unit`; `samples` cannot be the clock."""
    table = sheet.table
    stated = rate or stated_rate(sheet.layout.preamble)
    origin = "as given" if rate else "as the file states"
    names = [str(name) for name in table.frame.columns if name not in (samples, "emulated")]
    counters = [name for name in names if is_counter(sheet, name) and not (unit and name == chosen)]
    found = _candidates(sheet, [name for name in names if name not in counters], stated)
    if chosen is not None:
        found, shunned = [chosen] * bool(chosen and chosen not in counters), found
    else:
        shunned = []
    errors, unsure = [], []
    for name in found:
        try:
            clock = _clock(sheet, name, unit, stated)
            if clock:
                return _by_clock(sheet, name, clock, stated, given=bool(rate))
            unsure.append(name)
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    if not stated:
        raise InputError(f"{table.title}: {_lacking(unsure, counters)}", "rate", "time_column")
    ticks = [*unsure, *counters]
    positions = next((p for name in ticks if (p := _counted(sheet, name)) is not None), None)
    clock_phrase = f"none, {ticks[0]} counts the samples" if ticks else "none"
    return TimeBase(
        _by_row(sheet) if positions is None else positions,
        stated,
        0.0,
        (*ticks, *shunned),
        clock_phrase,
        origin,
    )


def _candidates(sheet: Sheet, names: list[str], rate: float | None) -> list[str]:
    """The columns that may be the clock, the likeliest first."""
    kinds = {name: kind for name in names if (kind := kind_of(sheet, name))}
    first = list(kinds)[:1] if len(sheet.table.frame.columns) > 1 else []
    found = [
        name
        for name, kind in kinds.items()
        if kind == "moment"
        or name == "time_s"
        or _unit_below(sheet, name)
        # "T" may be a temperature, which does not rise throughout.
        or (names_clock(name) and (name in first or _unit(sheet, name) or _rises(sheet, name)))
    ]
    day = _day_column(sheet)
    # A clock that states its unit needs no inference.
    found.sort(
        key=lambda n: (n != "time_s", n == day, kinds[n] == "number" and not _unit(sheet, n))
    )
    # Without a better name, the clock is the first column.
    if not found and not rate and len(kinds) > 1:
        return first
    if any(kinds[name] == "number" for name in found):
        return found
    return found + [name for name in first if name not in found and _rises(sheet, name)]


def _rises(sheet: Sheet, name: str) -> bool:
    steps = np.diff(sheet.table.try_numbers(name)[0])
    return bool(np.mean(steps < 0) < 0.01 and np.mean(steps > 0) > 0.5)


def _unit_below(sheet: Sheet, name: str) -> str:
    unit = unit_of(sheet.units.get(name, ""))
    return unit if unit in SECONDS else ""


def _unit(sheet: Sheet, name: str) -> str:
    """From the row of units or the header, which must agree."""
    alone = unit_of(name) if len(name) > 1 or name == "s" else None
    own = unit_in(name, SECONDS) or (alone if alone in SECONDS else "")
    own = own or next((u for u in ("ms", "us") if re.fullmatch(f"(?i)time(stamp)?{u}", name)), "")
    below = _unit_below(sheet, name)
    if own and below and own != below:
        raise InputError(
            f'{sheet.table.title}: column "{name}" is in {own} by its header, but in {below} by '
            "the row of units. Make them agree."
        )
    return own or below


def _day_column(sheet: Sheet) -> str | None:
    for name in sheet.table.frame.columns:
        text = str(sheet.table.frame[name].iloc[0]).strip().removesuffix(" 00:00:00")
        if ":" not in text and kind_of(sheet, name) == "moment":
            return str(name)
    return None


def _clock(sheet: Sheet, name: str, unit: str, rate: float | None) -> Clock | None:
    table = sheet.table
    if kind_of(sheet, name) == "moment":
        return clocks.text_clock(table, name, _day_column(sheet))
    unit = unit or _unit(sheet, name)
    written = re.search(r"[(\[]([^\W\d]+)[)\]]", f"{name} {sheet.units.get(name, '')}")
    if not unit and written and unit_of(written[1]) != "utc":
        return None
    return clocks.numeric_clock(name, table.numbers(name, complete=True), unit, rate)


def _by_clock(sheet: Sheet, name: str, clock: Clock, stated: float | None, given: bool) -> TimeBase:
    table, times = sheet.table, clock.times
    phrase, start = f"{clock.name} ({clock.unit})", float(times[0])
    origin = "as given" if given else "as the file states"
    try:
        positions, rate = clocks.grid(table, times)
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
    if not stated or abs(rate / stated - 1) < AGREEMENT:
        own = stated if stated and given else rate
        return TimeBase(positions, own, start, (name,), phrase, origin * given)
    conflict = f'{table.title}: the clock "{clock.name}" gives {rate:.6g} samples/s'
    if not given:
        note = f"{conflict} and is used, but the file states {stated:.6g}. Check its unit."
        return TimeBase(positions, rate, start, (name,), phrase, notes=(note,))
    if clock.sure:
        raise InputError(
            f"{conflict}, not the {stated:g} of --rate. Leave --rate out, or give --time-column "
            "none to ignore the clock.",
            Option("time_column", "none"),
            "rate",
        )
    note = f"{conflict} if it is in seconds, but --rate {stated:g} is used."
    return TimeBase(positions, stated, 0.0, (name,), f"{name} (no unit)", origin, (note,))


def _counted(sheet: Sheet, name: str) -> Integers | None:
    """The sample numbers that a counter gives, if it rises throughout."""
    steps = np.diff(sheet.table.try_numbers(name)[0])
    if not np.all(steps > 0):
        return None
    counts = np.maximum(np.rint(steps / np.median(steps)), 1)
    with located(sheet.table.source):
        limits.enforce(counts.sum(), limits.SAMPLES, "samples, gaps included,")
    return np.append(0, np.cumsum(counts)).astype(int)


def _by_row(sheet: Sheet) -> Integers:
    """Without a clock an empty row is a gap, unless all rows are spaced alike."""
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


def _lacking(unsure: list[str], counters: list[str]) -> str:
    if unsure:
        return (
            f'column "{unsure[0]}" may count samples, or be a clock of unknown unit. Give --rate '
            f'in samples/s, or the unit with --time-column, as in "{unsure[0]}:ms". Fit a pulse '
            "that was digitised by hand with seiscal pulse."
        )
    cause = f'column "{counters[0]}" counts the samples, and no' if counters else "no"
    return f"{cause} column gives the time. Give --rate in samples/s, or --time-column."
