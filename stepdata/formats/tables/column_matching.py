"""Match a table's headers to the columns that seiscal wants, and convert their units."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.tables.column_headers import split_header, unit_of, words_of
from stepdata.formats.tables.row_parser import Sheet, agreed_unit, with_facts
from stepdata.formats.tables.table_files import join_sheets, read_sheets
from stepdata.input_descriptions import record_read_as
from stepdata.table import Table

#: Beside the name of a quantity, these words make it another one.
_DERIVED = re.compile(
    r"err\w*|std|sd|sigma|unc\w*|res|resid\w*|snr|noise|ratio|sampl\w*|original|time|units?|type"
)
_ZONE = r"(?i:local)|\b[A-Z]{2,3}T\b|UTC *[-+]"


@dataclass(frozen=True)
class Column:
    """A column that seiscal wants. `names` matches its headers, run together and without unit.

    `symbols` count only with a unit. `units` gives the size of each in the column's own `unit`;
    a period may also be given in "hz". A header with a word in `hints` resembles it.
    """

    names: str
    unit: str = ""
    units: Mapping[str, float] = field(default_factory=dict)
    symbols: str = ""
    hints: str = ""

    def unit_if_named(self, header: str, row_unit: str = "") -> str | None:
        """Return the header's unit if it names this column, else None."""
        for name, unit in split_header(header):
            has_unit = unit or row_unit in self.units
            by_symbol = name and has_unit and re.fullmatch(self.symbols, name)
            if (not unit or unit in self.units) and (by_symbol or re.fullmatch(self.names, name)):
                return unit
        return None

    def resembles(self, name: str, header: str) -> bool:
        words = words_of(header)
        stems = [stem for stem, _ in split_header(header)]
        standard = "".join(words_of(name.removesuffix(f"_{self.unit}")))
        if self.hints and difflib.get_close_matches(standard, stems, cutoff=0.82):
            return True
        if any(_DERIVED.fullmatch(word) and word != standard for word in words):
            return False
        hinted = any(re.fullmatch(self.hints, word) for word in words)
        return hinted or any(stem and re.fullmatch(self.symbols, stem) for stem in stems)


Columns = Mapping[str, Column]


class Source(NamedTuple):
    """The header from which a column is taken, and the unit stated for it, or ""."""

    header: str
    unit: str


def meaning_of(header: str, columns: Columns) -> str | None:
    if not header.lstrip("# ")[:1].isalpha() or len(header) > 60:
        return None
    return next((n for n, c in columns.items() if c.unit_if_named(header) is not None), None)


def matching_headers(sheet: Sheet, column: Column, free: Collection[str]) -> list[str]:
    below = {header: unit_of(unit) or "" for header, unit in sheet.units.items()}
    return [h for h in free if column.unit_if_named(h, below.get(h, "")) is not None]


def source_of(sheet: Sheet, name: str, column: Column, header: str) -> Source:
    """Pair a header with the unit that it or the row of units states; the two must agree."""
    below = sheet.units.get(header, "")
    if "utc" in column.units and not unit_of(below) and re.search(_ZONE, below):
        remedy = "Give UTC, or add the offset to each time, as in 21:51+02:00."
        raise InputError(f'{sheet.table.title}: column "{header}" is in {below}. {remedy}')
    if not column.unit:
        return Source(header, "")
    stated = [unit for _, unit in split_header(header) if unit]
    in_header = next((unit for unit in stated if unit in column.units), "")
    given = unit_of(below) or below.strip("()[] -")
    if not in_header and stated and header.rstrip().endswith((")", "]")):
        given = given or stated[0]
    if given and given not in column.units:
        raise InputError(
            f'{sheet.table.title}: column "{header}" is in "{given}", which is no unit of {name}. '
            f"Give it in one of {', '.join(list(column.units)[:8])}."
        )
    return Source(header, agreed_unit(sheet, header, in_header, given))


@np.errstate(over="ignore")  # what becomes infinite is refused later, with its line
def convert_units(table: Table, column: Column, source: Source) -> Any:
    """Return a column's cells in its standard unit. Text stays, so that an error can quote it."""
    cells, size = table.frame[source.header], column.units.get(source.unit, 1)
    inverted = source.unit == "hz" != column.unit
    if size == 1 and not inverted:
        return cells
    values, bad = table.try_numbers(source.header)
    if inverted:
        values = np.divide(1, values, out=values.copy(), where=values != 0)
    else:  # 800 / 1000 is the double nearest to 0.8, and 800 * 0.001 need not be
        values = values * size if size > 1 else values / (1 / size)
    return np.where(bad, cells.to_numpy(dtype=object), values) if bad.any() else values


def describe_source(name: str, column: Column, source: Source) -> str:
    """Say from which header, and in which unit, a column was read.

    >>> describe_source("depth_km", Column("depth", "km"), Source("Depth", ""))
    'depth_km from "Depth" (km assumed)'
    """
    unit = f" in {source.unit}" if source.unit not in ("", column.unit) else ""
    assumed = f" ({column.unit} assumed)" if column.unit and not source.unit else ""
    return f'{name} from "{source.header}"{unit}{assumed}'


def read_known_sheets(
    path: PathLike, columns: Columns, date_order: str | None, essential: Collection[str] = ()
) -> list[Sheet]:
    """Read the sheets of a file whose headers name these columns in any known spelling."""
    synonyms = partial(meaning_of, columns=columns)
    return read_sheets(path, columns, synonyms=synonyms, essential=essential, date_order=date_order)


def read_named_columns(
    path: PathLike, columns: Columns, form: str, date_order: str | None = None
) -> Table:
    """Read a file as one table with standard column names, and record it as read in `form`."""
    sheets = [with_standard_names(s, columns) for s in read_known_sheets(path, columns, date_order)]
    table = join_sheets([table for table, _ in sheets])
    unused = ", ".join(dict.fromkeys(header for _, free in sheets for header in free))
    record_read_as(path, format=form, **table.read_as, unused_columns=unused[:200])
    return table


def with_standard_names(sheet: Sheet, columns: Columns) -> tuple[Table, list[str]]:
    """Add each column under its standard name, and list the unused headers. Refuse ambiguity."""
    table, added, phrases = sheet.table, {}, []
    free = [str(header) for header in table.frame.columns if header not in columns]
    for name, column in columns.items():
        found = [name] if name in table else matching_headers(sheet, column, free)
        if len(found) > 1:
            raise InputError(
                f'{table.title}: both "{found[0]}" and "{found[1]}" may be the column {name}. '
                f"Rename the right one to {name}."
            )
        if found:
            source = source_of(sheet, name, column, found[0])
            free = [header for header in free if header != source.header]
            if source.header != name or column.units.get(source.unit, 1) != 1:
                added[name] = convert_units(table, column, source)
                phrases.append(describe_source(name, column, source))
    table = with_facts(table.with_columns(added), columns=", ".join(phrases))
    lacking = {name: column for name, column in columns.items() if name not in table}
    return replace(table, resembling=similar_headers(lacking, free)), free


def similar_headers(columns: Columns, headers: Sequence[str]) -> dict[str, list[str]]:
    """Return, for each column, the headers that resemble it."""
    found = {n: [h for h in headers if c.resembles(n, h)] for n, c in columns.items()}
    return {name: similar for name, similar in found.items() if similar}
