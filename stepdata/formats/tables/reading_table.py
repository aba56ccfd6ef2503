"""Read amplitude readings and event origins from tables that have the user's own headers."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, located, suggest
from stepdata.files import PathLike
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.tables.column_headers import column_key
from stepdata.formats.tables.column_matching import (
    meaning_of,
    read_known_sheets,
    with_standard_names,
)
from stepdata.formats.tables.header_synonyms import DISTANCE, ORIGINS, READINGS
from stepdata.formats.tables.layout_detection import is_missing
from stepdata.formats.tables.reading_columns import (
    AMPLITUDES,
    COLUMNS,
    NUMERIC,
    WIDE,
    with_standard_columns,
)
from stepdata.formats.tables.row_parser import Sheet, with_facts
from stepdata.formats.tables.station_table import coordinates_of
from stepdata.formats.tables.table_files import join_sheets, read_sheets
from stepdata.input_descriptions import record_read_as
from stepdata.physical_ranges import DEPTH, MAGNITUDE
from stepdata.quantities import unit_name
from stepdata.table import Table

_BOUND = re.compile(r"([<>≤≥])=?\s*([\d.,][\d.,eE+-]*)")
#: Headers of an origin's magnitude; the first that has a value counts.
_MAGNITUDES = ("mw", "magnitude", "mag", "eventmagnitude", "ml", "mlh", "mlhc", "mlv", "mb", "ms")
_TIME_PARTS = (
    ("year", "yr", "yyyy", "jahr"),
    ("month", "mo", "mon", "monat"),
    ("day", "dy", "dd", "tag"),
    ("hour", "hr", "hh", "stunde"),
    ("minute", "min", "mi", "mn"),
    ("second", "sec", "ss", "sekunde"),
)


def read_reading_table(
    path: PathLike,
    columns: Mapping[str, str],
    *,
    unit: str | None,
    date_order: str | None,
    encoding: str | None,
    lenient: bool,
) -> Table:
    """Read a table of readings as one row per amplitude. A given `unit` holds for all of them."""
    with located("the column map"):
        for name in columns:
            if name not in COLUMNS:
                hint = suggest(name, COLUMNS)
                raise InputError(f'"{name}" is no column of a readings table. {hint}')
    ours = {column_key(name): name for name in COLUMNS}
    mapped = {
        name: [ours.get(column_key(p), p.strip()) for p in text.split("+")]
        for name, text in columns.items()
    }
    sheets = read_sheets(
        path,
        [*(part for parts in mapped.values() for part in parts), *COLUMNS],
        synonyms=partial(meaning_of, columns=READINGS | {"distance": DISTANCE}),
        essential=[mapped.get(name, [name])[0] for name in ("station", *AMPLITUDES)],
        numeric=[*NUMERIC, "distance", *(mapped[name][0] for name in NUMERIC if name in mapped)],
        date_order=date_order,
        encoding=encoding,
    )
    named = (with_standard_columns(sheet, mapped, unit) for sheet in sheets)
    rows = (_one_row_per_amplitude(_with_full_times(table), units) for table, units in named)
    table = join_sheets([_resolve_bounds(table) for table in rows])
    facts = record_read_as(path, format="a table", rows=len(table), **table.read_as)
    return replace(table, lenient=lenient, read_as=facts)


def read_origin_table(path: PathLike, date_order: str | None) -> list[Origin]:
    sheets = read_known_sheets(path, ORIGINS, date_order, essential=("latitude", "longitude"))
    table = join_sheets([_standard_origins(sheet) for sheet in sheets])
    times = table.times("time")
    table.refuse(np.isnan(times), lambda row: "the origin has no time. Add it.")
    place = coordinates_of(table, complete=True)
    depths = table.numbers("depth_km")
    table.refuse(depths > DEPTH.possible[1], lambda row: DEPTH.doubt(depths[row]))
    record_read_as(path, format="a table", origins=len(table), **table.read_as)
    events, magnitudes = table.labels("event"), _magnitudes(table)
    rows = np.column_stack([times, *place, depths, magnitudes]).tolist()
    return [
        Origin(event=events[n], time=time, latitude=lat, longitude=lon, depth_km=km, magnitude=size)
        for n, (time, lat, lon, km, size) in enumerate(rows)
    ]


def _magnitudes(table: Table) -> Floats:
    """Return the origins' magnitudes. They are only a guide, so a bad cell counts as empty."""
    headers = {column_key(str(header)): str(header) for header in table.frame.columns}
    found, (low, high) = np.full(len(table), np.nan), MAGNITUDE.possible
    for header in (headers[key] for key in _MAGNITUDES if key in headers):
        with suppress(InputError):
            values = table.try_numbers(header)[0]
            found = np.where(np.isnan(found) & (low <= values) & (values <= high), values, found)
    return found


def _standard_origins(sheet: Sheet) -> Table:
    table, free = with_standard_names(sheet, ORIGINS)
    names = [header for header in free if column_key(header) == "id"]
    if "event" not in table and names:
        table = with_facts(table.with_columns({"event": table.frame[names[0]]}), event=names[0])
    table = _with_full_times(table)
    table.require("event", "time", "latitude", "longitude", remedy="Add it, or rename its column.")
    return with_facts(table, not_used=", ".join(table.resembling.get("depth_km", ())))


def _one_row_per_amplitude(table: Table, units: Mapping[str, str]) -> Table:
    wide = [name for name in WIDE if name in table]
    if not wide or "amplitude" in table:
        units_column = _unit_column(table, units.get("amplitude", ""))
        return table.with_columns(units_column) if units_column else table
    parts = []
    for name in wide:
        columns = {"amplitude": table.frame[name], "component": WIDE[name]}
        parts.append(table.frame.assign(**columns, **_unit_column(table, units.get(name, ""))))
    return replace(table, frame=pd.concat(parts).drop(columns=wide).sort_index(kind="stable"))


def _unit_column(table: Table, unit: str) -> dict[str, Any]:
    """Give rows without a unit that of the header. A row may be more specific: wa-mm under mm."""
    if not unit:
        return {}
    labels = table.labels("unit")

    def contradicts(text: str) -> bool:
        name = unit_name(text)
        return not is_missing(text) and unit not in (name, name.rpartition("-")[2])

    conflict = f"but the header of the amplitudes says {unit}. Make them agree, or give --unit."
    bad = labels.map(contradicts, bool)
    table.refuse(bad, lambda row: f'the unit is "{labels[row]:.40}", {conflict}', "unit")
    return {"unit": labels.relabel(lambda text: unit if is_missing(text) else text).categorical()}


def _resolve_bounds(table: Table) -> Table:
    """Read an amplitude ">50" as 50 and clipped, and one of "<5" as not detected."""
    if "amplitude" not in table or table.frame["amplitude"].dtype.kind != "O":
        return table
    labels = table.labels("amplitude")
    bounds = {text: match for text in labels.values if (match := _BOUND.fullmatch(text))}
    if not bounds:
        return table
    above = labels.map(lambda text: text in bounds and text[0] in ">≥", bool)
    below = labels.map(bounds.__contains__, bool) & ~above
    values = labels.map(lambda text: bounds[text][2] if text in bounds else text, object)
    original = table.frame.get("amplitude_original", table.frame["amplitude"])
    columns = {"amplitude_original": original, "amplitude": np.where(below, "", values)}
    if above.any():
        columns["clipped"] = np.where(above | table.ticked("clipped"), "yes", "no").astype(object)
    counts = {'">" as clipped': above.sum(), '"<" as not detected': below.sum()}
    summary = ", ".join(f"{count} with {what}" for what, count in counts.items() if count)
    return with_facts(table.with_columns(columns), bounds=summary)


def _with_full_times(table: Table) -> Table:
    """Complete the column `time` from a column `date`, or from year, month, day, hour and so on."""
    if "date" not in table:
        return table if "time" in table else _time_from_parts(table)
    dates, clocks = (_texts(table, name) for name in ("date", "time"))
    alone = clocks.str.fullmatch(r"(\d{1,2}:.*)?")
    both = (dates.str.removesuffix(" 00:00:00") + " " + clocks).str.strip()
    return table.with_columns({"time": clocks.where(~alone, both).to_numpy()})


def _time_from_parts(table: Table) -> Table:
    keys = {column_key(str(header)): header for header in table.frame.columns}
    found = [next((keys[word] for word in words if word in keys), "") for words in _TIME_PARTS]
    if not all(found[:3]):
        return table
    year, month, day, *clock = (_texts(table, header) for header in found)
    hour, minute, second = (part.where(part != "", "0") for part in clock)
    # With dots the day leads, whatever the length of the year.
    time = day + "." + month + "." + year + " " + hour + ":" + minute + ":" + second
    table = table.with_columns({"time": time.where(year + month + day != "", "").to_numpy()})
    return with_facts(table, time=", ".join(filter(None, found)))


def _texts(table: Table, column: str) -> pd.Series:
    return pd.Series(table.labels(column).map(str, object), dtype=object)
