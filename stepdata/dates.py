"""Times as people write them, to seconds since 1970 (UTC)."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError

_NUMERIC = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)[T,\s]*(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})(?!\d)[T,\s]*(.*)")
_NAMED_MONTH = re.compile(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
ORDERS = ("dmy", "mdy")


class AmbiguousDate(InputError):
    def __init__(self, index: int, text: str) -> None:
        super().__init__(
            f'in "{text}" day and month cannot be told apart. Give --date-order dmy or mdy, or '
            "write YYYY-MM-DD."
        )
        self.index = index


def parse_times(texts: Sequence[str], order: str | None = None) -> Floats:
    """NaN for what is no time. Day and month follow `order`, or the texts' own evidence."""
    import pandas as pd

    def seconds(values: Sequence[str], form: str) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            moments = pd.to_datetime(
                pd.Index(values, dtype=object), format=form, utc=True, errors="coerce"
            )
        ticks = moments.as_unit("us").tz_localize(None).to_numpy()
        valid = ticks > np.datetime64("1000-01-01")
        return np.where(valid, ticks.astype("int64") / 1e6, np.nan)

    times = seconds(texts, "ISO8601")
    left = [index for index in np.flatnonzero(np.isnan(times)).tolist() if texts[index]]
    if left:
        numeric = {i: match for i in left if (match := _NUMERIC.fullmatch(texts[i]))}
        order = order or _order_of(numeric)
        times[left] = seconds([_year_first(texts[i], numeric.get(i), order) for i in left], "mixed")
    return times


def parse_time(value: object) -> float:
    """One time from an option or a TOML file."""
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).timestamp()
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    time = float(parse_times([text])[0])
    if np.isnan(time):
        raise InputError(f'"{text}" is not a time. Write it as 1983-09-04T21:51:00.')
    return time


def _order_of(dates: dict[int, re.Match[str]]) -> str:
    day_first = any(int(match[1]) > 12 for match in dates.values())
    month_first = any(int(match[3]) > 12 for match in dates.values())
    if day_first != month_first:
        return "dmy" if day_first else "mdy"
    for index, match in dates.items():
        if int(match[1]) != int(match[3]) and match[2] != ".":  # with dots, the day always leads
            raise AmbiguousDate(index, match[0])
    return "dmy"


def _year_first(text: str, numeric: re.Match[str] | None, order: str) -> str:
    if numeric:
        day, month = (numeric[1], numeric[3]) if order == "dmy" else (numeric[3], numeric[1])
        year, rest = int(numeric[4]), numeric[5]
        if year < 100:  # the latest such year that is not in the future
            year += 2000 if year + 2000 <= date.today().year else 1900
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month, day, rest = int(match[1]), match[2], match[3], match[4]
    else:
        return text if _NAMED_MONTH.search(text) and len(re.findall(r"\d+", text)) > 1 else ""
    return f"{year}-{month}-{day} {rest.replace(',', '.')}" if int(month) <= 12 else ""
