"""Convert the visible sheets of an Excel workbook to CSV text."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

from instrument_sim import limits
from instrument_sim.errors import InputError
from stepdata.files import PathLike, parsed_by_library, refuse_entities


@dataclass(frozen=True)
class Page:
    """A sheet as CSV. `unsaved` gives, by column, the row and text of a formula without a value."""

    data: bytes
    title: str = ""
    unsaved: dict[int, tuple[int, str]] = field(default_factory=dict)


def is_workbook(data: bytes) -> bool:
    return data[:4] == b"PK\3\4"


def read_workbook(path: PathLike, data: bytes) -> tuple[list[Page], list[str]]:
    """Return the visible sheets that have content, and the titles of the hidden ones."""
    import openpyxl

    with parsed_by_library(path, "an xlsx workbook"):
        formulas, uncomputed = _inspect_formulas(data)
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        written = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if formulas else None
        pages, hidden = [], []
        for sheet in values:
            if sheet.sheet_state != "visible":
                hidden.append(sheet.title)
            else:
                pages.append(_to_csv(sheet, written[sheet.title] if written else None, uncomputed))
        pages = [page for page in pages if page.data.strip(b'\n"')]
        if not pages:
            raise InputError("no visible sheet holds a table. Unhide it, or give another file.")
    return pages, hidden


def _inspect_formulas(data: bytes) -> tuple[bool, bool]:
    """Tell whether a workbook has formulas, and whether its writer left them uncomputed."""
    formulas = uncomputed = False
    with zipfile.ZipFile(io.BytesIO(data)) as members:
        size = sum(member.file_size for member in members.infolist())
        limits.enforce(size, limits.MARKUP_BYTES, "unpacked bytes", "Save it as CSV.")
        if "content.xml" in members.namelist():
            raise InputError("OpenDocument files are not read. Save it as .xlsx or .csv.")
        if "[Content_Types].xml" not in members.namelist():
            raise InputError("is a ZIP archive, which is not read. Unpack it.")
        for member in members.infolist():
            content = members.read(member).replace(b"\0", b"")
            refuse_entities(content)
            formulas |= re.search(rb"<(\w{1,9}:)?f[ >/]", content) is not None
            uncomputed |= b'fullCalcOnLoad="1"' in content
    return formulas, uncomputed


def _to_csv(sheet: Any, written: Any, uncomputed: bool) -> Page:
    sheet.reset_dimensions()
    if written is not None:
        written.reset_dimensions()
    text = io.StringIO()
    unsaved: dict[int, tuple[int, str]] = {}
    writer = csv.writer(text, lineterminator="\n")
    sources = repeat(()) if written is None else written.iter_rows()
    for number, (row, source) in enumerate(zip(sheet.iter_rows(), sources, strict=False), 1):
        limits.enforce(number - 1, 1_048_576, "rows of a worksheet")
        cells = ["" if cell.value is None else str(cell.value).replace("\n", " ") for cell in row]
        for column, (cell, formula) in enumerate(zip(row, source, strict=False)):
            # A formula that gives empty text has the type "str". Some writers store 0 for all.
            lacking = cell.value is None and cell.data_type != "str"
            if formula.data_type == "f" and (lacking or (uncomputed and cell.value == 0)):
                shown = formula.value if isinstance(formula.value, str) else "="
                unsaved[column] = number, f"the formula {shown:.40} in {formula.coordinate}"
        while cells and not cells[-1]:
            cells.pop()
        limits.enforce(len(cells), limits.COLUMNS, "columns", "Remove some.")
        writer.writerow(cells)
    return Page(text.getvalue().encode(), sheet.title, unsaved)
