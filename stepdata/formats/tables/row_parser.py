"""Parse the rows of a table whose layout is known, skipping comments, notes and empty rows."""

import io
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from instrument_sim.array_types import Integers, Mask
from instrument_sim.errors import InputError
from stepdata.formats.tables.column_headers import column_key, split_header, words_of
from stepdata.formats.tables.excel_workbook import Page
from stepdata.formats.tables.layout_detection import (
    NUMBER,
    Layout,
    Recogniser,
    decimal_mark,
    is_blank,
    is_comment,
    is_missing,
    is_value,
    split_line,
)
from stepdata.table import Table

_SPARE = "\0spare"
#: The lines skipped, counted from 1, by their kind.
Skipped: TypeAlias = dict[str, list[int]]
#: The columns to parse as numbers.
Numeric: TypeAlias = Collection[str] | Literal["all"]

_COMMENT = re.compile(rb"\n *((?:#|%|//)[^\n]*)")
_PROSE = re.compile(
    r"(?i).*?[^\W\d_]{2}[.:]?\s+\S.*|.*:|\W*(notes?|remarks?|comments?|legend|end\w*|eof)\W*"
)
_RULE = re.compile(r"[-=_*:+`]{3,}")
_SUMMARY = re.compile(r"(?i)(total|sum|summe|mean|average|median):?")
_TAIL_BYTES = 20_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """A parsed `table`, with the `units` from its row of units and the lines that were `skipped`.

    It is `unfinished` if it is a text whose last line has no line end.
    """

    table: Table
    layout: Layout
    units: Mapping[str, str]
    skipped: Skipped
    unfinished: bool


class FoundTable(NamedTuple):
    """A table not yet parsed: its page's first lines, and the `meanings` of its known headers."""

    page: Page
    head: list[str]
    layout: Layout
    meanings: frozenset[str]
    notes: tuple[str, ...]


def parse_sheet(
    blank: Table,
    found: FoundTable,
    keys: Mapping[str, str],
    recognise: Recogniser,
    numeric: Numeric,
) -> Sheet:
    """Fill the empty table `blank` with the rows of a table that was found in a file."""
    page, head, layout = found.page, found.head, found.layout
    names = _unique_names(layout.names, keys, f"{blank.title}, line {layout.first_line}")
    notes = [*found.notes, *blank.notes]
    for column, (line, formula) in page.unsaved.items():
        if column < len(names) and line > layout.first_line:
            remedy = "Open the workbook in a spreadsheet program and save it."
            notes.append(f"{blank.title}: {formula} has no stored value. {remedy}")
            if numeric == "all" or recognise(names[column]):
                raise InputError(notes[-1])
    data, start = page.data, 0
    for _ in range(layout.first_line):
        start = data.find(b"\n", start) + 1 or len(data)
    lines = filterfalse(is_comment, head[layout.first_line :])
    rows = [split_line(line, layout.separator) for line in lines]
    skipped = {"units row": [line + 1 for line in layout.unit_lines], "comment": []}
    # Single bytes are found at the speed of memory.
    if commented := b"#" in data or b"%" in data or (b"/" in data and b"//" in data):
        data, skipped["comment"] = _without_comments(data, start, layout.first_line)
    data, skipped["note"] = _without_trailing_notes(data, start, layout, rows, numeric == "all")
    decimal = decimal_mark(rows, layout.separator)
    numbers = [] if decimal == "," else _numeric_names(names, rows, numeric, recognise)
    try:
        frame = _read_csv(blank.title, data, start, layout, names, [*numbers, _SPARE])
    except InputError:
        raise
    except ValueError:  # some cell is not a plain number: keep the text, to name its line later
        frame = _read_csv(blank.title, data, start, layout, names, [])
    frame = _data_rows(frame, layout, skipped, commented)
    table = replace(blank, frame=frame, decimal=decimal, notes=tuple(notes))
    table = with_facts(table, skipped=_describe_skipped(skipped))
    units = {name: unit for name, unit in zip(names, layout.units, strict=False) if unit}
    unfinished = not (page.title or page.data.endswith(b"\n"))
    return Sheet(_check_and_trim(table, layout), layout, units, skipped, unfinished)


def with_facts(table: Table, /, **facts: str) -> Table:
    """Add facts to the table's account of how it was read. Empty ones are left out."""
    stated = {topic: fact for topic, fact in facts.items() if fact}
    return replace(table, read_as={**table.read_as, **stated}) if stated else table


def headers_matching(sheet: Sheet, text: str) -> list[str]:
    """Return the headers that the user may mean by `text`, which may leave out the unit."""
    stem = "".join(words_of(text))
    return [h for h in sheet.table.frame.columns if any(s == stem for s, _ in split_header(h))]


def agreed_unit(sheet: Sheet, header: str, in_header: str, in_row: str) -> str:
    """Return a column's unit from its header or the row of units, and refuse if they differ."""
    if in_header and in_row and in_header != in_row:
        raise InputError(
            f'{sheet.table.title}: column "{header}" is in {in_header} by its header, but in '
            f"{in_row} by the row of units. Make them agree."
        )
    return in_header or in_row


def _numeric_names(
    names: list[str], rows: list[list[str]], numeric: Numeric, recognise: Recogniser
) -> list[str]:
    if numeric == "all":
        cells = [(n, cell) for row in rows[:20] for n, cell in enumerate(row) if cell]
        texts = {n for n, cell in cells if not NUMBER.fullmatch(cell)}
        return [name for n, name in enumerate(names) if n not in texts]
    absent = set(numeric).difference(names)
    return [name for name in names if name in numeric or recognise(name) in absent]


def _unique_names(names: list[str], keys: Mapping[str, str], place: str) -> list[str]:
    unique: list[str] = []
    for number, name in enumerate(names, 1):
        name = keys.get(column_key(name), name) or f"column {number}"
        if name in unique and name in keys.values():
            raise InputError(f'{place}: column "{name}" appears twice. Remove or rename one.')
        unique.append(f"{name} ({number})" if name in unique else name)
    return unique


def _read_csv(
    place: str, data: bytes, start: int, layout: Layout, names: list[str], numbers: list[str]
) -> pd.DataFrame:
    stream = io.BytesIO(data)
    stream.seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if layout.separator == " " else layout.separator,
                names=[*names, _SPARE],  # a cell here is one too many
                index_col=False,
                dtype={name: float if name in numbers else object for name in [*names, _SPARE]},
                keep_default_na=False,
                na_values={name: [""] for name in numbers},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.EmptyDataError:
        frame = pd.DataFrame(columns=[*names, _SPARE], dtype=object)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = layout.first_line + (int(found[2]) + (found[1] == "row") if found else 1)
        unclosed = "a quotation mark is never closed. Close it."
        cause = unclosed if "EOF" in str(error) else _too_many_cells(names)
        raise InputError(f"{place}, line {line}: {cause}") from None
    frame.index = pd.RangeIndex(layout.first_line + 1, layout.first_line + 1 + len(frame))
    return frame


def _too_many_cells(names: list[str]) -> str:
    return (
        f"the row has more than the header's {len(names)} cells. Put text, or a number with a "
        "decimal comma, in quotes if it holds the separator."
    )


def _is_empty(cells: Any, lacks_value: Callable[[str], bool] = operator.not_) -> Mask:
    if cells.dtype != object:
        return np.isnan(cells)
    codes, texts = pd.factorize(cells)
    return np.array([*(lacks_value(text.strip()) for text in texts), True])[codes]


def _data_rows(
    frame: pd.DataFrame, layout: Layout, skipped: Skipped, commented: bool
) -> pd.DataFrame:
    """Return the rows that hold data, and add the others to `skipped`, unless they are empty."""
    first = frame[frame.columns[0]]
    if commented and first.dtype == object and (comments := _comment_rows(first.to_numpy())).any():
        skipped["comment"] += frame.index[comments].tolist()
        frame = frame[~comments]
    rows = _rows_without_values(frame)
    if not len(rows):
        return frame
    kept = np.ones(len(frame), dtype=bool)
    for row, cells in zip(rows, frame.iloc[rows].to_numpy().tolist(), strict=True):
        if kind := _kind_of_row(cells, layout):
            kept[row] = False
            if kind != "empty":
                skipped.setdefault(kind, []).append(int(frame.index[row]))
    return frame if kept.all() else frame[kept]


def _check_and_trim(table: Table, layout: Layout) -> Table:
    """Refuse rows with too many or too few cells, and drop empty columns that have no header."""
    names = list(table.frame.columns[:-1])
    table.refuse(~_is_empty(table.frame[_SPARE].to_numpy()), lambda row: _too_many_cells(names))
    if layout.separator == " ":
        message = "a cell is missing, and spaces do not show which. Write nan, or use commas."
        table.refuse(_is_empty(table.frame[names[-1]].to_numpy()), lambda row: message)
    unnamed = [name for name, header in zip(names, layout.names, strict=True) if not header]
    empty = [name for name in unnamed if _is_empty(table.frame[name].to_numpy()).all()]
    return replace(table, frame=table.frame.drop(columns=[_SPARE, *empty]))


def _without_comments(data: bytes, start: int, first_line: int) -> tuple[bytes, list[int]]:
    """Blank the comment lines after byte `start`, whose commas would do harm; also list them."""
    pieces, lines = [], []
    kept, seen, line, quotes = 0, start, first_line + 1, 0
    for match in _COMMENT.finditer(data, max(start - 1, 0)):
        begin, end = match.span(1)
        line += data.count(b"\n", seen, begin)
        quotes += data.count(b'"', seen, begin)
        seen = begin
        text = match[1].decode()
        # Inside quotes it is part of a cell, and "#12" may be the name of an event.
        if quotes % 2 == 0 and is_comment(text) and not _is_row_number(text):
            pieces.append(data[kept:begin])
            lines.append(line)
            kept = seen = end
    return (b"".join([*pieces, data[kept:]]) if lines else data), lines


def _is_row_number(text: str) -> bool:
    return re.match(r"#\d+\s*([,;|\t]|$)", text) is not None


def _comment_rows(cells: Any) -> Mask:
    """Mark the comments in a table's first column. If all rows are #1, #2, …, those are names."""
    codes, texts = pd.factorize(cells)
    marked = [is_comment(text) for text in texts]
    if all(is_comment(text) or not text.strip() for text in texts):
        marked = [is_comment(text) and not _is_row_number(text) for text in texts]
    return np.array([*marked, False])[codes]


def _without_trailing_notes(
    data: bytes, start: int, layout: Layout, rows: Sequence[list[str]], all_numbers: bool
) -> tuple[bytes, list[int]]:
    """Cut off the notes below the data, and list their lines. The first `rows` serve as a model."""
    model = next((row for row in rows if any(map(is_value, row))), [])
    places = [n for n, cell in enumerate(model) if is_value(cell)]
    begin = max(start, len(data) - _TAIL_BYTES)
    tail = data[begin:].split(b"\n")
    end, notes = len(data), []
    for number in range(len(tail) - 1, 0, -1) if places else ():
        line = tail[number].decode()
        if not is_blank(line):
            if line.count('"') % 2 or not _is_note(line, layout, places, all_numbers):
                break
            notes.append(number)
        end -= len(tail[number]) + 1
    if not notes:
        return data, []
    before = data.count(b"\n", 0, begin) + 1
    return data[: end + 1], [before + number for number in reversed(notes)]


def _is_note(line: str, layout: Layout, places: list[int], all_numbers: bool) -> bool:
    cells = split_line(line, layout.separator)
    filled = [cell for cell in cells if cell]
    if not filled or is_value(filled[0]) or is_comment(filled[0]):
        return False
    if _is_ruled_line(line.strip()):
        return True
    if _SUMMARY.fullmatch(filled[0]) and all(map(is_value, filled[1:])):
        return len(filled) < len(layout.names) or places[0] == 0
    if all_numbers and places[0] == 0:  # such as "Maximum,0.5" below a record
        return re.match(r"(?i)\W*(?!nan?\b|n/a|null|none|inf\b)[^\W\d]{3}", cells[0]) is not None
    values = sum(is_value(cells[n]) for n in places if n < len(cells))
    ragged = len(cells) != len(layout.names)
    if layout.separator == " ":
        return ragged and 2 * values < len(places) and _is_prose(line.strip())
    return not values and _is_prose(filled[0]) and (ragged or _stands_alone(filled))


def _is_ruled_line(text: str) -> bool:
    return bool(_RULE.fullmatch(text)) and not is_missing(text)


def _is_prose(text: str) -> bool:
    return _PROSE.fullmatch(text[:200]) is not None


def _stands_alone(filled: list[str]) -> bool:
    return len(filled) == 1 or filled[0].endswith(":")


def _rows_without_values(frame: pd.DataFrame) -> Integers:
    names = sorted(frame.columns, key=lambda name: frame[name].dtype == object)
    first = frame[names[0]].to_numpy()  # numbers settle it fastest
    rows = np.arange(len(frame)) if first.dtype == object else np.flatnonzero(np.isnan(first))
    for name in names:
        rows = rows[_is_empty(frame[name].to_numpy()[rows], lambda text: not is_value(text))]
    return rows


def _kind_of_row(cells: Sequence[Any], layout: Layout) -> str | None:
    """Classify a row without values as "empty", "note" or "repeated header"; None may be data."""
    filled = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    if not filled:
        return "empty"
    if all(map(_RULE.fullmatch, filled)) or (_stands_alone(filled) and _is_prose(filled[0])):
        return "note"
    for header in (layout.names, layout.units):
        if [*map(column_key, filled)] == [column_key(name) for name in header if name]:
            return "repeated header"
    return None


def _describe_skipped(skipped: Skipped) -> str:
    """List the skipped lines by their kind.

    >>> _describe_skipped({"comment": [2], "note": [7, 8]})
    '1 comment (line 2), 2 notes (lines 7, 8)'
    """
    parts = []
    for kind, lines in skipped.items():
        listed = ", ".join(map(str, sorted(lines)[:3])) + (", …" if len(lines) > 3 else "")
        if lines:
            s = "s" if len(lines) > 1 else ""
            parts.append(f"{len(lines)} {kind}{s} (line{s} {listed})")
    return ", ".join(parts)
