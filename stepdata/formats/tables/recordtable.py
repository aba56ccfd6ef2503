"""A record as a table: a column of samples, and a clock or a rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from instrument_sim.errors import InputError, suggest
from instrument_sim.network import iso_time
from instrument_sim.units import GROUND
from stepdata.files import PathLike
from stepdata.formats.tables.delimited import read_sheets, write_table
from stepdata.formats.tables.exports import record_layout, stated_unit
from stepdata.formats.tables.headers import (
    SECONDS,
    VOLTS,
    column_key,
    readings_of,
    unit_in,
    unit_of,
    words_of,
)
from stepdata.formats.tables.sheet import Sheet
from stepdata.formats.tables.timebase import is_counter, kind_of, names_clock, time_base
from stepdata.record import NoSuchClock, Record

#: Each unit of samples as the record's unit, and its size in that.
_UNITS = (
    {"count": ("counts", 1.0)}
    | {unit: (unit, 1.0) for unit in ("mm", *GROUND)}
    | {unit: ("V", size) for unit, size in VOLTS.items()}
)
#: This column's first cell is the date and time at which a clock without a date shows 0.
_START = "start_utc"


def read_record_table(
    path: PathLike,
    column: str | None = None,
    *,
    rate: float | None = None,
    time_column: str | None = None,
) -> Record:
    (sheet,) = read_sheets(
        path,
        ("time_s", "emulated", "counts", "mm", "volts"),
        synonyms=lambda header: "time_s" if names_clock(header) else None,
        find_layout=record_layout,
        numeric="all",
        first_only=True,
    )
    table = sheet.table
    if len(table) < 2:
        raise InputError(f"{path}: a record needs rows with a time in seconds and a sample.")
    name = _chosen(sheet, column, InputError) if column else None
    clock, clock_unit = _named_clock(sheet, time_column)
    base = time_base(sheet, chosen=clock, unit=clock_unit, rate=rate, samples=name)
    name = name or _samples_column(sheet, base.columns)
    values = table.numbers(name)
    if np.isnan(values[-1]) and sheet.unfinished:
        raise InputError(
            f"{table.place(len(table) - 1)}: the last row has no sample, so the file looks "
            "truncated. Copy it again, or remove the row."
        )
    if np.isnan(values).all():
        raise InputError(
            f'{table.title}: column "{name}" is empty. Name another with --column.', "column"
        )
    written = _unit(sheet, name)
    unit, size = _UNITS.get(written, _UNITS["count"])
    samples = np.full(base.positions[-1] + 1, np.nan)
    samples[base.positions] = values * size
    facts = {
        "format": sheet.layout.form,
        "clock": base.clock,
        "column": name,
        "converted": f"{written[0]}V to V" if size != 1 else "",
        "rate_from": base.origin,
        **table.read_as,
    }
    record = Record(
        samples,
        base.rate,
        start=base.start,
        unit=unit,
        emulated=table.is_emulated,
        source=str(path),
        read_as={topic: fact for topic, fact in facts.items() if fact},
        notes=(*(note for note in table.notes if "accents" not in note), *base.notes),
    )
    if _START in table and not record.time and np.isfinite(zero := table.times(_START)[0]):
        return replace(record, start=float(zero) + record.start)
    return record


def write_record_table(path: PathLike, records: Sequence[Record]) -> None:
    first = records[0]
    if any((r.rate, len(r.samples)) != (first.rate, len(first.samples)) for r in records):
        raise InputError(f"{path}: the records differ in sampling, so write .mseed or .h5.")
    columns = {"time_s": first.times + (0 if first.time else first.start)}
    for number, record in enumerate(records, 1):
        name = "volts" if record.unit == "V" else record.unit
        columns[name if len(records) == 1 else f"{record.codes[0]}_{number}_{name}"] = (
            record.samples
        )
    frame = pd.DataFrame(columns)
    if first.time and all(record.start == first.start for record in records):
        frame[_START] = pd.Series([iso_time(first.start)], dtype=object)
    write_table(path, frame.assign(emulated=1) if first.emulated else frame)


def _chosen(sheet: Sheet, column: str, error: type[InputError]) -> str:
    """By its header, its number, or its header without the unit."""
    names = [str(name) for name in sheet.table.frame.columns]
    for number, name in enumerate(names, 1):
        if column_key(column) in (column_key(name), str(number)):
            return name
    stem = "".join(words_of(column))
    found = [name for name in names if stem in (own for own, _ in readings_of(name))]
    found = found or [name for name, unit in sheet.units.items() if column_key(unit) == stem]
    if len(found) == 1:
        return found[0]
    raise error(f'{sheet.table.title}: there is no column "{column}". {suggest(column, names)}')


def _named_clock(sheet: Sheet, text: str | None) -> tuple[str | None, str]:
    """The column and the unit in "NAME" or "NAME:UNIT". For "none" the column is empty."""
    if text is None or text.casefold() == "none":
        return text and "", ""
    name, _, word = text.rpartition(":")
    if name and (unit := unit_of(word) or "") in SECONDS:
        return _chosen(sheet, name, NoSuchClock), unit
    return _chosen(sheet, text, NoSuchClock), ""


def _samples_column(sheet: Sheet, timing: Sequence[str]) -> str:
    """The first column of numbers that neither tells the time nor counts."""
    others = (*timing, "emulated", _START)
    names = [str(name) for name in sheet.table.frame.columns if name not in others]
    kinds = {name: kind_of(sheet, name) for name in names}
    names = [name for name in names if kinds[name] != "moment"]
    if not names:
        raise InputError(
            f"{sheet.table.title}: a record needs rows with a time in seconds and a sample."
        )

    def unlikely(name: str) -> tuple[bool, bool]:
        # A named channel may begin with a long gap; an unnamed one is a note beside the data.
        values = sheet.table.frame[name]
        gapped = values.dtype != object and not name.startswith("column ") and values.count() > 1
        return not (kinds[name] or gapped), names_clock(name) or is_counter(sheet, name)

    return min(names, key=unlikely)


def _unit(sheet: Sheet, name: str) -> str:
    for unit in (unit_of(sheet.units.get(name, "")), unit_in(name, _UNITS), unit_of(name)):
        if unit:
            return unit
    return stated_unit(sheet.layout.preamble)
