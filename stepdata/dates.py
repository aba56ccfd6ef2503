"""Parse dates and times, as people write them, into seconds since 1970 (UTC)."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from instrument_sim.argument_checks import is_a, wrong_argument
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, Option

if TYPE_CHECKING:
    from obspy import UTCDateTime

TimeLike: TypeAlias = "float | str | date | np.datetime64 | UTCDateTime"

_NUMERIC = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)[T,\s]*(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})(?!\d)[T,\s]*(.*)")
#: How the months begin in English, German, French, Italian and Spanish.
_MONTHS = (
    *("jan|jän|gen|ene", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"),
)
_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[^\W\d]*)"
_DAY, _GAP = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?", r"[\s.,/-]"
_YEAR = r"'?(?P<year>\d{4}|\d{2})(?![\d:])[T,\s]*(?P<rest>.*)"
_WEEKDAY = r"(?i)(?:[a-z]+,?\s+)??"
_DAY_MONTH_YEAR = f"{_WEEKDAY}{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR}"
_MONTH_DAY_YEAR = f"{_WEEKDAY}{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}"
ORDERS = ("dmy", "mdy")


class AmbiguousDate(InputError):
    def __init__(self, index: int, text: str) -> None:
        remedy = "Give --date-order dmy or mdy, or write YYYY-MM-DD."
        message = f'in "{text}" day and month cannot be told apart. {remedy}'
        super().__init__(message, Option("date_order", "dmy"))
        self.index = index


def parse_times(texts: Sequence[str], order: str | None = None) -> Floats:
    """Parse texts as times, NaN if invalid. Without `order`, infer if day or month is first."""
    import pandas as pd

    def seconds(values: Sequence[str], form: str) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            index = pd.Index(values, dtype=object)
            moments = pd.to_datetime(index, format=form, utc=True, errors="coerce")
        ticks = moments.as_unit("us").tz_localize(None).to_numpy()
        valid = ticks > np.datetime64("1000-01-01")
        return np.where(valid, ticks.astype("int64") / 1e6, np.nan)

    times = seconds(texts, "ISO8601")
    unparsed = [index for index in np.flatnonzero(np.isnan(times)).tolist() if texts[index]]
    if unparsed:
        numeric = {i: match for i in unparsed if (match := _NUMERIC.fullmatch(texts[i]))}
        named = {i: match for i in unparsed if (match := _match_month_name(texts[i]))}
        leading = [m[1] for m in numeric.values() if len(m[4]) == 2]
        leading += [m["day"] for m in named.values() if len(m["year"]) == 2]
        if not order and any(int(number) > 31 for number in leading):  # as in 83-09-04
            order = "ymd"
        order = order or _day_month_order(numeric)
        rewritten = [_year_first(texts[i], numeric.get(i), named.get(i), order) for i in unparsed]
        times[unparsed] = seconds(rewritten, "mixed")
    return times


def parse_time(value: object) -> float:
    """Parse one time from an option or a TOML file, and return seconds since 1970."""
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).timestamp()
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    time = float(parse_times([text])[0])
    if np.isnan(time):
        raise InputError(f'"{text}" is not a time. Write it as 1983-09-04T21:51:00.')
    return time


def as_time(value: Any, name: str = "time") -> float:
    """Convert any kind of time to seconds since 1970. A time without a zone is taken as UTC.

    >>> as_time("1970-01-02"), as_time(datetime(1970, 1, 2)), as_time(np.datetime64("1970-01-02"))
    (86400.0, 86400.0, 86400.0)
    """
    seconds = math.nan
    if is_a(value, "obspy", "UTCDateTime"):
        seconds = value.timestamp
    elif isinstance(value, np.datetime64):
        seconds = (value.astype("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif isinstance(value, str | date) and value == value:  # pandas' NaT is a datetime
        seconds = parse_time(value)
    elif isinstance(value, Real) and not isinstance(value, bool | np.timedelta64):
        seconds = float(value)
    if math.isnan(seconds):
        raise wrong_argument(name, value, "a UTCDateTime, a datetime, text or seconds since 1970")
    return float(seconds)


def _day_month_order(dates: dict[int, re.Match[str]]) -> str:
    day_first = any(int(match[1]) > 12 for match in dates.values())
    month_first = any(int(match[3]) > 12 for match in dates.values())
    if day_first != month_first:
        return "dmy" if day_first else "mdy"
    for index, match in dates.items():
        if int(match[1]) != int(match[3]) and match[2] != ".":  # with dots, the day always leads
            raise AmbiguousDate(index, match[0])
    return "dmy"


def _match_month_name(text: str) -> re.Match[str] | None:
    return re.fullmatch(_DAY_MONTH_YEAR, text[:80]) or re.fullmatch(_MONTH_DAY_YEAR, text[:80])


def _year_first(text: str, numeric: re.Match | None, named: re.Match | None, order: str) -> str:
    """Rewrite a date with a four-digit year in front. Return "" if the text is not a date."""
    if numeric:
        day, month = (numeric[3], numeric[1]) if order == "mdy" else (numeric[1], numeric[3])
        year, rest = numeric[4], numeric[5]
        if order == "ymd" and len(year) > 2:
            return ""
    elif named:
        day, year, rest = named["day"], named["year"], named["rest"]
        month = str(next(n for n, m in enumerate(_MONTHS, 1) if re.match(m, named["month"], re.I)))
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month, day, rest = match.groups()
    else:  # pandas may try, but not choose a century
        dated = re.search("|".join(_MONTHS), text, re.I) and re.search(r"\d{4}", text)
        return text if dated and len(re.findall(r"\d+", text)) > 1 else ""
    if len(year) == 2:
        if order == "ymd":
            day, year = year, day
        # The latest such year that is not in the future.
        year = str(int(year) + (2000 if int(year) + 2000 <= date.today().year else 1900))
    valid = int(month) <= 12 and int(day) <= 31
    return f"{year}-{month}-{day} {rest.replace(',', '.')}" if valid else ""
