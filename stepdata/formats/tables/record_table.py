"""Read and write a seismic record as a table with a column of samples and perhaps one of times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from instrument_sim.errors import InputError, suggest
from instrument_sim.network import iso_time
from instrument_sim.units import GROUND
from stepdata.files import PathLike
from stepdata.formats.tables.column_headers import (
    SECONDS,
    VOLTS,
    column_key,
    unit_in,
    unit_of,
    words_of,
)
from stepdata.formats.tables.logger_exports import record_layout, stated_unit
from stepdata.formats.tables.record_timing import is_counter, is_time_header, kind_of, time_base
from stepdata.formats.tables.row_parser import Sheet, headers_matching
from stepdata.formats.tables.table_files import read_sheets, write_table
from stepdata.record import NoSuchClock, Record

#: Each unit of samples as the record's unit, and its size in that.
_UNITS = (
    {"count": ("counts", 1.0)}
    | {unit: (unit, 1.0) for unit in ("mm", *GROUND)}
    | {unit: ("V", size) for unit, size in VOLTS.items()}
)
#: This column's first cell is the date and time at which a clock without a date shows 0.
_START = "start_utc"
_NO_RECORD = "a record needs rows with a time in seconds and a sample."


def read_record_table(
    path: PathLike, column: str | None, *, rate: float | None, time_column: str | None
) -> Record:
    (sheet,) = read_sheets(
        path,
        ("time_s", "emulated", "counts", "mm", "volts"),
        synonyms=lambda header: "time_s" if is_time_header(header) else None,
        find_layout=record_layout,
        numeric="all",
        first_only=True,
    )
    table = sheet.table
    if len(table) < 2:
        raise InputError(f"{path}: {_NO_RECORD}")
    name = _find_column(sheet, column, InputError) if column else None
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
        cause = f'column "{name}" is empty. Name another with --column.'
        raise InputError(f"{table.title}: {cause}", "column")
    written = _sample_unit(sheet, name)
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
        header = name if len(records) == 1 else f"{record.codes[0]}_{number}_{name}"
        columns[header] = record.samples
    frame = pd.DataFrame(columns)
    if first.time and all(record.start == first.start for record in records):
        frame[_START] = pd.Series([iso_time(first.start)], dtype=object)
    write_table(path, frame.assign(emulated=1) if first.emulated else frame)


def _find_column(sheet: Sheet, column: str, error: type[InputError]) -> str:
    """Find the column that the user names by its header, with or without the unit, or number."""
    names = [str(name) for name in sheet.table.frame.columns]
    for number, name in enumerate(names, 1):
        if column_key(column) in (column_key(name), str(number)):
            return name
    stem = "".join(words_of(column))
    found = headers_matching(sheet, column)
    found = found or [name for name, unit in sheet.units.items() if column_key(unit) == stem]
    if len(found) == 1:
        return found[0]
    raise error(f'{sheet.table.title}: there is no column "{column}". {suggest(column, names)}')


def _named_clock(sheet: Sheet, text: str | None) -> tuple[str | None, str]:
    """Split --time-column NAME[:UNIT] into a header and a unit. For "none" the header is empty."""
    if text is None or text.casefold() == "none":
        return text and "", ""
    name, _, word = text.rpartition(":")
    if name and (unit := unit_of(word) or "") in SECONDS:
        return _find_column(sheet, name, NoSuchClock), unit
    return _find_column(sheet, text, NoSuchClock), ""


def _samples_column(sheet: Sheet, timing: Sequence[str]) -> str:
    """Return the first column of numbers that holds neither times nor a count of rows."""
    others = (*timing, "emulated", _START)
    names = [str(name) for name in sheet.table.frame.columns if name not in others]
    kinds = {name: kind_of(sheet, name) for name in names}
    names = [name for name in names if kinds[name] != "moment"]
    if not names:
        raise InputError(f"{sheet.table.title}: {_NO_RECORD}")

    def unlikely(name: str) -> tuple[bool, bool]:
        # A named channel may begin with a long gap; an unnamed one is a note beside the data.
        values = sheet.table.frame[name]
        gapped = values.dtype != object and not name.startswith("column ") and values.count() > 1
        return not (kinds[name] or gapped), is_time_header(name) or is_counter(sheet, name)

    return min(names, key=unlikely)


def _sample_unit(sheet: Sheet, name: str) -> str:
    unit = unit_of(sheet.units.get(name, "")) or unit_in(name, _UNITS) or unit_of(name)
    return unit or stated_unit(sheet.layout.preamble)
