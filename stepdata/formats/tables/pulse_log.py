"""Find the station and date of each calibration pulse, from its file name or the user's log."""

import math
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from instrument_sim.errors import InputError
from stepdata.dates import ORDERS, AmbiguousDate, parse_times
from stepdata.files import PathLike, split_address
from stepdata.formats.tables.column_matching import Column, read_named_columns
from stepdata.input_descriptions import record_read_as

_CLOCK = r"(?:[T_ -](?P<hour>[01]\d|2[0-3])[:_.-]?(?P<minute>[0-5]\d)(?:[:_.-]?[0-5]\d)?Z?)?(?!\d)"
_DAYS = (
    r"(?:18|19|20)\d\d[_.-]\d\d?[_.-]\d\d?",
    r"(?:18|19|20)\d\d[01]\d[0-3]\d",
    r"\d\d?[_.-]\d\d?[_.-](?:\d{4}|\d\d)",
)
_DATED = [re.compile(rf"(?<!\d)(?P<day>{day}){_CLOCK}") for day in _DAYS]
#: After the date, only a component's code tells instruments apart; "copy" or "b" does not.
_COMPONENT = re.compile(r"(?<![A-Za-z])(?:[A-Z]{2})?(?:Z|NS?|EW?)(?![A-Za-z])")
_AMPERES = {"a": 1.0, "ma": 1e-3, "ua": 1e-6}
_LOG = {
    "file": Column("file(name)?"),
    "station": Column("station|sta"),
    "time": Column("time|datetime", units={"utc": 1.0}),
    "date": Column("date", units={"utc": 1.0}),
    "current": Column("(coil|cal|calibration)?current", "a", _AMPERES, symbols="i"),
}


class Occasion(NamedTuple):
    """A pulse's station, `time` (s since 1970, or NaN) and, if logged, coil `current` (A)."""

    station: str = ""
    time: float = math.nan
    current: float | None = None


def occasions_of(
    addresses: Sequence[str], log: PathLike | None, date_order: str | None
) -> tuple[list[Occasion], list[str]]:
    """Return each pulse file's station, time and current, and warnings. The log overrides names."""
    if date_order not in (None, *ORDERS):
        raise InputError(f'--date-order is "{date_order}". Give dmy or mdy.', "date_order")
    names = [_parse_file_name(Path(split_address(address)[0]).stem) for address in addresses]
    logged = _read_log(log, addresses, date_order) if log else [Occasion()] * len(addresses)
    texts = [t if math.isnan(row.time) else "" for (_, t), row in zip(names, logged, strict=True)]
    times, warnings = _times_from_names(texts, date_order)
    occasions = []
    for address, (station, _), time, row in zip(addresses, names, times, logged, strict=True):
        if not math.isnan(time):
            record_read_as(
                address, date=f"{np.datetime64(int(time), 's').astype('M8[m]')}, from the name"
            )
        when = time if math.isnan(row.time) else row.time
        occasions.append(Occasion(row.station or station, when, row.current))
    return occasions, warnings


def _parse_file_name(stem: str) -> tuple[str, str]:
    """Return the station and the date that a file's name holds.

    >>> _parse_file_name("ALQ_08_1_71_1649"), _parse_file_name("1965-03-02_KEV_LPZ")
    (('ALQ', '08/1/71 16:49'), ('KEV_LPZ', '1965/03/02'))
    """
    if not (match := next(filter(None, (form.search(stem) for form in _DATED)), None)):
        return "", ""
    before, after = stem[: match.start()].strip("_-. "), stem[match.end() :].strip("_-. ")
    station = "_".join([before, *_COMPONENT.findall(after)]) if before else after
    day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1/\2/\3", re.sub(r"[_.-]", "/", match["day"]))
    return station.upper(), f"{day} {match['hour']}:{match['minute']}" if match["hour"] else day


def _times_from_names(texts: list[str], order: str | None) -> tuple[list[float], list[str]]:
    try:
        return parse_times(texts, order).tolist(), []
    except AmbiguousDate as error:
        first, second = (parse_times(texts, each) for each in ORDERS)
        unambiguous = (first == second) | np.isnan(first + second)
        sure = np.where(unambiguous, np.fmax(first, second), np.nan)
        return sure.tolist(), [
            f'In a name\'s date, "{texts[error.index]}", day and month cannot be told apart, so '
            "such pulses stay undated. Give --date-order dmy or mdy."
        ]


def _read_log(log: PathLike, addresses: Sequence[str], order: str | None) -> list[Occasion]:
    table = read_named_columns(log, _LOG, "a log of pulses", order)
    table.require("file", remedy="It names the pulse of each row.")
    if "date" in table and "time" in table:
        both = table.labels("date").paired(table.labels("time"), lambda d, t: f"{d} {t}".strip())
        table = table.with_columns({"time": both.map(str, object)})
    times = table.times("time" if "time" in table else "date")
    currents = table.numbers("current")
    table.refuse(currents == 0, lambda row: "the current is 0. Give it in A, or leave it empty.")
    keys = [_file_key(table.labels("file")[row]) for row in range(len(table))]
    rows = {key: row for row, key in reversed(list(enumerate(keys)))}
    twice = np.array([rows[key] != row for row, key in enumerate(keys)])
    table.refuse(
        twice, lambda row: f"{keys[row]} is listed twice. Keep one row, or rename one file."
    )
    occasions, seen = [], dict[str, str]()
    for address in addresses:
        if (row := rows.get(_file_key(address))) is None:
            raise InputError(
                f"{log}: no row names {address}. Add one; its other cells may be empty."
            )
        if (other := seen.setdefault(_file_key(address), address)) != address:
            raise InputError(f"{log}: {other} and {address} have one name. Rename one.")
        current = None if np.isnan(currents[row]) else float(currents[row])
        occasions.append(Occasion(table.labels("station")[row], float(times[row]), current))
    return occasions


def _file_key(address: str) -> str:
    return re.sub(r"(?i)\.(csv|tsv|txt|dat|xlsx)(?=:|$)", "", PureWindowsPath(address).name)
