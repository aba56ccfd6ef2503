"""Split the lines of a table into cells, and find its separator, header, units and data."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from instrument_sim.errors import InputError
from stepdata.formats.tables.column_headers import unit_of
from stepdata.table import NO_VALUE

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
COMMENT_MARKS = ("#", "%", "//")
_ERROR_VALUE = re.compile(r"\s*#(N/?[AV]\b|[A-Z/0]+[!?])")
_DAY = r"\d{1,4}[./-](\d{1,2}|[^\W\d]{3})[./-]\d{1,4}|\d{1,2} [^\W\d]{3,9} \d{2,4}|\d{8}T[\d.]+Z?"
_CLOCK = r"\d{1,3}:\d\d(:\d\d)?([.,:]\d+)?( ?[AP]M)?( ?(Z|UTC|[-+]\d\d:?\d\d))?"
DATE_OR_TIME = re.compile(rf"({_DAY})([T ]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
#: Gives seiscal's name for the column under a header, or None.
Recogniser: TypeAlias = Callable[[str], str | None]

_SEPARATORS = (",", ";", "\t", "|", " ")
#: What a row of units has under the columns that have none.
_NO_UNIT = re.compile(r"(?i)[(\[].*[)\]]|units?|id|code|name|text|string|yes/no|y/n|[zneh/,]{3,}")


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    except (csv.Error, StopIteration):
        return []


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def is_comment(text: str) -> bool:
    """Check whether a line is a comment. A spreadsheet's error value, such as #N/A, is not."""
    return text.lstrip().startswith(COMMENT_MARKS) and not _ERROR_VALUE.match(text)


def is_value(cell: str) -> bool:
    """Check whether a cell holds a number, a date or a time of day."""
    return len(cell) < 60 and bool(NUMBER.fullmatch(cell) or DATE_OR_TIME.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.casefold() in NO_VALUE


@dataclass(frozen=True)
class Layout:
    """Where a table's header and data stand in a file, counting lines from 0.

    `preamble` is the text before the data, and `form` names the format.
    """

    separator: str
    names: list[str]
    first_line: int
    units: tuple[str, ...] = ()
    unit_lines: tuple[int, ...] = ()
    preamble: tuple[str, ...] = ()
    form: str = "a table"


def table_layout(lines: list[str], recognise: Recogniser) -> Layout:
    best, most = None, 0.0
    for number, line in enumerate(lines[:100]):
        for separator in _SEPARATORS:
            names = header_cells(line, separator)
            if len(names) <= most:
                continue
            matches = len({recognise(name) for name in names[:1000]} - {None})
            if matches <= most:
                continue
            # A title may use the same words; a header also has as many cells as the row below.
            below = next((row for row in lines[number + 1 :] if not is_blank(row)), "")
            score = matches * (1 if len(split_line(below, separator)) == len(names) > 1 else 0.4)
            if score > most:
                best, most = Layout(separator, names, number + 1), score
        if most >= 5:
            break
    if not best or most < 1.5:
        best = _numeric_layout(lines) or best or first_row_layout(lines)
    return with_units(best, lines)


def header_cells(line: str, separator: str) -> list[str]:
    if separator != " ":
        return split_line(line, separator)
    names: list[str] = []
    for cell in split_line(line.lstrip("#% "), separator):
        if names and cell[:1] in ("(", "[") and names[-1][:1] not in ("(", "["):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def units_in(line: str, separator: str) -> list[str] | None:
    """Return the cells of a line if it holds units and nothing else, and otherwise None."""
    cells = split_line(line.lstrip("#% "), separator)
    filled = [cell for cell in cells if not is_missing(cell)]
    dashes = cells.count("-") > 1 and not filled
    if any(is_value(cell) or not (unit_of(cell) or _NO_UNIT.fullmatch(cell)) for cell in filled):
        return None
    if dashes or any(map(unit_of, filled)):
        return ["" if is_missing(cell) else cell for cell in cells]
    return None


def with_units(layout: Layout, lines: list[str]) -> Layout:
    """Add to a layout the row of units that stands below its header, if there is one."""
    below = (n for n in range(layout.first_line, len(lines)) if not is_blank(lines[n]))
    number = next(below, None)
    units = None if number is None else units_in(lines[number], layout.separator)
    if number is None or not units or (layout.separator == " " and len(units) != len(layout.names)):
        return layout
    return replace(layout, first_line=number + 1, units=tuple(units), unit_lines=(number,))


def _numeric_layout(lines: list[str]) -> Layout | None:
    above = None
    for number, line in enumerate(lines):
        for separator in (";", "\t", "|", ",", " "):
            cells = split_line(line, separator)
            filled = [cell for cell in cells if cell]
            if len(filled) > 1 and all(map(NUMBER.fullmatch, filled)):
                names = [] if above is None else split_line(lines[above].lstrip("# "), separator)
                if above is not None and len(filled) <= len(names) <= len(cells) + 1:
                    return Layout(separator, names, above + 1)
                return Layout(separator, [""] * len(cells), number)
        if not is_blank(line):
            above = number
    return None


def first_row_layout(lines: list[str]) -> Layout:
    for number, line in enumerate(lines):
        for separator in _SEPARATORS[:-1]:
            if sum(map(bool, names := split_line(line, separator))) > 1 and line[0] != "#":
                return Layout(separator, names, number + 1)
    raise InputError("no table found. It needs a header row, then rows of two or more columns.")


def decimal_mark(rows: list[list[str]], separator: str) -> Literal[".", ","] | None:
    """Infer the decimal mark from those cells in which it cannot be a thousands separator."""
    cells = [cell for row in rows for cell in row if NUMBER.fullmatch(cell)]
    plain = [cell for cell in cells if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)]
    if any("," in cell for cell in plain):
        return ","
    if any("." in cell for cell in plain):
        return "."
    # Semicolons go with decimal commas, so a lone 4.000 among them is in doubt.
    return "," if separator == ";" and len(plain) < len(cells) else None
