"""Read and write tables as CSV, in its many dialects, or as Excel workbooks."""

import io
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from instrument_sim import limits
from instrument_sim.argument_checks import checked
from instrument_sim.errors import InputError, located
from stepdata.files import PathLike, atomic, read_bytes, to_utf8
from stepdata.formats.tables.column_headers import column_key
from stepdata.formats.tables.excel_workbook import Page, is_workbook, read_workbook
from stepdata.formats.tables.layout_detection import (
    COMMENT_MARKS,
    NUMBER,
    Layout,
    Recogniser,
    table_layout,
)
from stepdata.formats.tables.row_parser import FoundTable, Numeric, Sheet, parse_sheet, with_facts
from stepdata.formats.waveforms.unsupported_formats import refuse_unsupported
from stepdata.input_descriptions import record_read_as
from stepdata.table import Table

_FORMULA_MARKS = ("=", "+", "-", "@")
_Finder = Callable[[list[str], Recogniser], Layout]


def read_table(
    path: PathLike,
    known: Collection[str] = (),
    *,
    numeric: Numeric = (),
    date_order: str | None = None,
) -> Table:
    """Read a table whose header has some of the `known` names, or else sits above numbers.

    Known columns get their known spelling. Those in `numeric` are read as numbers where they are
    clean; everything else stays text.
    """
    sheets = read_sheets(path, known, numeric=numeric, date_order=date_order)
    table = join_sheets([sheet.table for sheet in sheets])
    if table.read_as:
        return replace(table, read_as=record_read_as(path, format="a table", **table.read_as))
    return table


def read_sheets(
    path: PathLike,
    known: Collection[str],
    *,
    synonyms: Recogniser = lambda header: None,
    essential: Collection[str] = (),
    find_layout: _Finder = table_layout,
    numeric: Numeric = (),
    date_order: str | None = None,
    encoding: str | None = None,
    first_only: bool = False,
) -> list[Sheet]:
    """Read the table in a text file, or the matching tables on a workbook's visible sheets.

    Sheets match if they have the `essential` columns, or else all known ones, of the best sheet.
    """
    keys = {column_key(name): name for name in known}

    def recognise(header: str) -> str | None:
        return keys.get(column_key(header)) or synonyms(header)

    data = read_bytes(path)
    refuse_unsupported(path, data)
    pages, hidden = read_workbook(path, data) if is_workbook(data) else ([Page(data)], [])
    found, errors = [], []
    for page in pages:
        try:
            with located(path):
                found.append(_find_table(path, page, encoding, recognise, find_layout))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    best = max(found, key=lambda f: (len(f.meanings.intersection(essential)), len(f.meanings)))
    wanted = best.meanings.intersection(essential) or best.meanings
    chosen = [f for f in found if wanted <= f.meanings] if wanted and not first_only else [best]
    titles = [f.page.title for f in chosen]
    summary = _describe_sheets(titles, pages, hidden)
    others = [f for f in found if f.page.title not in titles]
    warnings = tuple(_warn_of_similar(path, others, best, wanted))
    blank = Table(pd.DataFrame(), str(path), row_name="line", date_order=date_order, notes=warnings)
    sheets = []
    for f in chosen:
        titled = with_facts(replace(blank, sheet=f.page.title if summary else ""), sheets=summary)
        sheets.append(parse_sheet(titled, f, keys, recognise, numeric))
    return sheets


def _describe_sheets(read: list[str], pages: list[Page], hidden: list[str]) -> str:
    unread = [page.title for page in pages if page.title not in read]
    unread += [f"{title} (hidden)" for title in hidden]
    if unread:
        return f"{', '.join(read)}, but not {', '.join(unread)}"
    return ", ".join(read) if len(pages) > 1 else ""


def _warn_of_similar(
    path: PathLike, unread: list[FoundTable], best: FoundTable, wanted: frozenset[str]
) -> Iterator[str]:
    """Warn of unread sheets that share most columns with the best; a header may be misspelt."""
    for sheet in unread:
        if 2 * len(sheet.meanings & best.meanings) > len(best.meanings):
            lacking = ", ".join(sorted(wanted - sheet.meanings))
            remedy = f"It lacks {lacking}." if lacking else "Save it as a file of its own."
            yield f'{path}: sheet "{sheet.page.title}" is not read. {remedy}'


def _find_table(
    path: PathLike, page: Page, encoding: str | None, recognise: Recogniser, find_layout: _Finder
) -> FoundTable:
    data, guessed = to_utf8(page.data, None if page.title else encoding)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if len(data) > limits.ROWS:
        limits.enforce(_line_count(data), limits.ROWS, "rows")
    head = data[:1_000_000].decode(errors="ignore").split("\n", 400)[:400]
    layout = find_layout(head, recognise)
    limits.enforce(len(layout.names), limits.COLUMNS, "columns", "Remove some.")
    note = f"{path}: read as {guessed}; if accents look wrong, save it as UTF-8."
    meanings = frozenset(filter(None, map(recognise, layout.names)))
    return FoundTable(replace(page, data=data), head, layout, meanings, (note,) if guessed else ())


def _line_count(data: bytes) -> int:
    """Count lines several times faster than bytes.count, in pieces that fit the CPU's cache."""
    view, size = np.frombuffer(data, np.uint8), 2**18
    return sum(int(np.count_nonzero(view[n : n + size] == 10)) for n in range(0, len(view), size))


def join_sheets(tables: Sequence[Table]) -> Table:
    """Join the sheets of a workbook into one table, whose row labels name their sheet."""
    if len(tables) == 1:
        return tables[0]
    frames = [
        table.frame.set_axis([f'{line} of sheet "{table.sheet}"' for line in table.frame.index])
        for table in tables
    ]
    facts: dict[str, str | float] = {}
    for topic in dict.fromkeys(topic for table in tables for topic in table.read_as):
        by_sheet = {table.sheet: table.read_as.get(topic) for table in tables}
        phrases = [f"{fact} in {sheet}" for sheet, fact in by_sheet.items() if fact is not None]
        alike = len({*by_sheet.values()}) == 1
        facts[topic] = tables[0].read_as[topic] if alike else ", ".join(phrases)
    marks = {table.decimal for table in tables}
    return replace(
        tables[0],
        frame=pd.concat([frame for frame in frames if len(frame)] or frames),
        sheet="",
        decimal="," if "," in marks else "." if "." in marks else None,
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
        read_as=facts,
    )


def escape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f'column "{twice}" appears twice. Remove or rename one.')
    columns = {}
    for number, name in enumerate(frame.columns):
        # At the start of a row, the mark of a comment needs the same protection.
        marks = _FORMULA_MARKS + COMMENT_MARKS if number == 0 else _FORMULA_MARKS
        columns[_escape_cell(str(name))] = _escape_column(frame[name], marks)
    return pd.DataFrame(columns)


@checked
def write_table(path: PathLike, frame: pd.DataFrame | Table) -> None:
    """Write CSV, or xlsx by extension. Text that a spreadsheet would run gets an apostrophe."""
    frame = escape_formulas(frame.frame if isinstance(frame, Table) else frame)
    with atomic(path) as temporary:
        if Path(path).suffix.lower() == ".xlsx":
            with located(path):
                limits.enforce(len(frame), 1_048_575, "rows of a worksheet", "Write CSV.")
            temporary.write_bytes(_xlsx_bytes(frame))
        else:
            frame.to_csv(temporary, index=False, lineterminator="\n")


def _xlsx_bytes(frame: pd.DataFrame) -> bytes:
    from lxml.etree import SerialisationError

    buffer = io.BytesIO()
    printable = frame.astype(object).replace(r"[\x00-\x08\x0b-\x1f]", " ", regex=True)
    try:
        printable.to_excel(buffer, index=False, engine="openpyxl")
    except SerialisationError as error:  # openpyxl passes each sheet through a file
        raise OSError(f"{error} in the folder for temporary files") from None
    return buffer.getvalue()


def _escape_cell(value: Any, marks: tuple[str, ...] = _FORMULA_MARKS) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(marks):
        return value if NUMBER.fullmatch(value.strip()) else "'" + value.lstrip()
    return value


def _escape_column(column: pd.Series, marks: tuple[str, ...]) -> Any:
    if column.dtype.kind != "O":
        return column.to_numpy()
    codes, values = pd.factorize(column)
    return np.array([*(_escape_cell(text, marks) for text in values), None], dtype=object)[codes]
