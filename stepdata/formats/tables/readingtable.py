"""Readings and origins from tables, under the user's own headers."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError, located, suggest
from stepdata.files import PathLike
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.tables.cells import is_missing
from stepdata.formats.tables.daytime import dated
from stepdata.formats.tables.delimited import joined, read_sheets
from stepdata.formats.tables.headers import column_key
from stepdata.formats.tables.readingcolumns import (
    AMPLITUDES,
    COLUMNS,
    NUMERIC,
    WIDE,
    choose_columns,
    header_named,
    says_peak_to_peak,
)
from stepdata.formats.tables.sheet import Sheet
from stepdata.formats.tables.synonyms import DISTANCE, ORIGINS, READINGS
from stepdata.formats.tables.vocabulary import (
    Source,
    converted,
    meaning_of,
    phrase,
    under_our_names,
)
from stepdata.intake import taken
from stepdata.physical import DEPTH, MAGNITUDE
from stepdata.quantities import unit_name
from stepdata.table import Table

_BOUND = re.compile(r"([<>≤≥])=?\s*([\d.,][\d.,eE+-]*)")
#: Headers of an origin's magnitude; the first that has a value counts.
_MAGNITUDES = ("mw", "magnitude", "mag", "eventmagnitude", "ml", "mlh", "mlhc", "mlv", "mb", "ms")


def read_reading_table(
    path: PathLike,
    columns: Mapping[str, str],
    *,
    unit: str | None,
    date_order: str | None,
    encoding: str | None,
    lenient: bool,
) -> Table:
    """One row for each amplitude. `unit` is the one that the user gives for all of them."""
    with located("the column map"):
        for name in columns:
            if name not in COLUMNS:
                raise InputError(
                    f'"{name}" is no column of a readings table. {suggest(name, COLUMNS)}'
                )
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
    table = joined([_readings(sheet, mapped, unit) for sheet in sheets])
    facts = taken(path, format="a table", rows=len(table), **table.read_as)
    return replace(table, lenient=lenient, read_as=facts)


def read_origin_table(path: PathLike, date_order: str | None) -> list[Origin]:
    sheets = read_sheets(
        path,
        ORIGINS,
        synonyms=partial(meaning_of, columns=ORIGINS),
        essential=("latitude", "longitude"),
        date_order=date_order,
    )
    table = joined([_origins(sheet) for sheet in sheets])
    times = table.times("time")
    table.refuse(np.isnan(times), lambda row: "the origin has no time. Add it.")
    place = [table.numbers(name, complete=True) for name in ("latitude", "longitude")]
    depths = table.numbers("depth_km")
    table.refuse(np.abs(place[0]) > 90, lambda row: "the latitude is beyond ±90°. Give degrees.")
    table.refuse(depths > DEPTH.possible[1], lambda row: DEPTH.doubt(depths[row]))
    taken(path, format="a table", origins=len(table), **table.read_as)
    sizes = _magnitudes(table).tolist()
    return [
        Origin(
            event=table.labels("event")[row],
            time=float(times[row]),
            latitude=float(lat),
            longitude=float(lon),
            depth_km=float(depth),
            magnitude=sizes[row],
        )
        for row, (lat, lon, depth) in enumerate(zip(*place, depths, strict=True))
    ]


def _magnitudes(table: Table) -> Floats:
    """They serve only as a guide, so a cell that holds no magnitude counts as empty."""
    headers = {column_key(str(header)): str(header) for header in table.frame.columns}
    found, (low, high) = np.full(len(table), np.nan), MAGNITUDE.possible
    for header in (headers[key] for key in _MAGNITUDES if key in headers):
        with suppress(InputError):
            values = table.try_numbers(header)[0]
            found = np.where(np.isnan(found) & (low <= values) & (values <= high), values, found)
    return found


def _origins(sheet: Sheet) -> Table:
    table, free = under_our_names(sheet, ORIGINS)
    names = [header for header in free if column_key(header) == "id"]
    if "event" not in table and names:
        table = _stated(table.with_columns({"event": table.frame[names[0]]}), event=names[0])
    table = dated(table)
    table.require("event", "time", "latitude", "longitude", remedy="Add it, or rename its column.")
    return _stated(table, not_used=", ".join(table.resembling.get("depth_km", ())))


def _stated(table: Table, **facts: str) -> Table:
    stated = {topic: fact for topic, fact in facts.items() if fact}
    return replace(table, read_as={**table.read_as, **stated}) if stated else table


def _readings(sheet: Sheet, mapped: Mapping[str, list[str]], unit: str | None) -> Table:
    table = sheet.table
    mapped = {name: [header_named(sheet, p) for p in parts] for name, parts in mapped.items()}
    table.require(*(p for parts in mapped.values() for p in parts), remedy="Check the column map.")
    choice = choose_columns(sheet, mapped, has_unit=bool(unit))
    added, phrases = {}, []
    for name, source in choice.sources.items():
        column = READINGS.get(name)
        if len(parts := mapped.get(name, [])) > 1:
            texts = [pd.Series(table.labels(p).map(str, object), table.frame.index) for p in parts]
            added[name] = texts[0].str.cat(texts[1:], sep=" " if name == "time" else ".")
        elif source.header != name or (column and column.units.get(source.unit, 1) != 1):
            added[name] = converted(table, column, source) if column else table.frame[source.header]
        if name in AMPLITUDES:
            if source.header != name or source.unit:
                phrases.append(_amplitude_phrase(name, source, unit))
        elif (
            column
            and name in added
            and (name not in mapped or source.unit not in ("", column.unit))
        ):
            phrases.append(phrase(name, column, source))
    # A mapped column must not be overwritten either.
    kept = {f"{name}_original": table.frame[name] for name in added if name in table}
    table = replace(
        table.with_columns(kept | added) if added else table,
        notes=(*table.notes, *choice.notes),
        resembling=choice.resembling,
    )
    units = {} if unit else {n: s.unit for n, s in choice.sources.items() if n in AMPLITUDES}
    return _unbounded(_lengthened(dated(_stated(table, columns=", ".join(phrases))), units))


def _amplitude_phrase(name: str, source: Source, unit: str | None) -> str:
    stated = f" in {source.unit}" if source.unit and not unit else ""
    remark = " (headed peak to peak)" * says_peak_to_peak(source.header)
    return f'{name} from "{source.header}"{stated}{remark}'


def _lengthened(table: Table, units: Mapping[str, str]) -> Table:
    wide = [name for name in WIDE if name in table]
    if not wide or "amplitude" in table:
        own = _unit_column(table, units.get("amplitude", ""))
        return table.with_columns(own) if own else table
    parts = [
        table.frame.assign(
            amplitude=table.frame[name],
            component=WIDE[name],
            **_unit_column(table, units.get(name, "")),
        )
        for name in wide
    ]
    return replace(table, frame=pd.concat(parts).drop(columns=wide).sort_index(kind="stable"))


def _unit_column(table: Table, unit: str) -> dict[str, Any]:
    """The unit of a header for the rows that have none. A row may say more: wa-mm under mm."""
    if not unit:
        return {}
    labels = table.labels("unit")
    table.refuse(
        labels.map(
            lambda text: (
                not is_missing(text)
                and unit not in (unit_name(text), unit_name(text).rpartition("-")[2])
            ),
            bool,
        ),
        lambda row: (
            f'the unit is "{labels[row]:.40}", but the header of the amplitudes says {unit}. Make '
            "them agree, or give --unit."
        ),
        "unit",
    )
    return {"unit": labels.relabel(lambda text: unit if is_missing(text) else text).categorical()}


def _unbounded(table: Table) -> Table:
    """An amplitude ">50" is 50 and clipped; one "<5" was not detected."""
    if "amplitude" not in table or table.frame["amplitude"].dtype.kind != "O":
        return table
    labels = table.labels("amplitude")
    bounds = {text: match for text in labels.values if (match := _BOUND.fullmatch(text))}
    if not bounds:
        return table
    above = labels.map(lambda text: text in bounds and text[0] in ">≥", bool)
    below = labels.map(bounds.__contains__, bool) & ~above
    values = labels.map(lambda text: bounds[text][2] if text in bounds else text, object)
    columns = {"amplitude_original": table.frame["amplitude"]}
    columns = {name: cells for name, cells in columns.items() if name not in table}
    columns["amplitude"] = np.where(below, "", values)
    if above.any():
        columns["clipped"] = np.where(above | table.ticked("clipped"), "yes", "no").astype(object)
    counts = {'">" as clipped': above.sum(), '"<" as not detected': below.sum()}
    return _stated(
        table.with_columns(columns),
        bounds=", ".join(f"{count} with {what}" for what, count in counts.items() if count),
    )
