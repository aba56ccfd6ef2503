"""Show results in Python: as text at the prompt, as HTML in a notebook, as JSON or as a figure."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape
from textwrap import shorten
from typing import Any

import calibration
from calibration.report.figure_style import Figure, styled
from calibration.report.public_function import Call
from calibration.report.terminal import as_text, json_of
from calibration.report.view import VIEWS, Grid, View, counted
from instrument_sim.argument_checks import is_a
from instrument_sim.errors import InputError
from stepdata.files import PathLike, write_text
from stepdata.input_descriptions import describe_read_as
from stepdata.provenance import provenance

#: The height and width of a screen, in characters.
LINES, WIDTH = 40, 100
#: Rows of the first table, rows of each other, further tables, and notes or warnings: ever fewer.
_ALLOWANCES = ((12, 8, 4, 5), (12, 5, 2, 4), (12, 5, 1, 4), (10, 0, 0, 3), (5, 0, 0, 2))
_LONGEST_TEXT, _LONGEST_CELL = 4 * WIDTH, 60
#: The topics of `read_as` that say which units a reader took.
_UNITS = ("amplitudes", "depths", "distances")


def view_of(value: object) -> View:
    """Return the report of a result or a value, with how its call read the inputs."""
    if type(value) not in VIEWS:  # its function has not been imported, as after unpickling
        for name in dir(calibration):
            getattr(calibration, name)
    view = next(VIEWS[kind] for kind in type(value).__mro__ if kind in VIEWS)(value)
    return replace(view, read_as=_call_of(value).read_as)


def as_json(value: object, path: PathLike | None) -> str:
    return _write_if_asked(json_of(view_of(value)).decode(), path)


def as_page(value: object, path: PathLike | None) -> str:
    from calibration.report.html_page import page_of

    call = _call_of(value)  # a file that has changed since would get a false checksum
    return _write_if_asked(
        page_of(view_of(value), provenance(call.unchanged_files, call.names)), path
    )


def _write_if_asked(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text


def _call_of(value: object) -> Call:
    return getattr(value, "_call", Call({}, {}, {}))


def _with_units(value: object) -> View:
    """Return the report, with a note on the units that a table of readings was taken to have."""
    view = view_of(value)
    facts = getattr(value, "read_as", getattr(value, "_read_as", {}))
    units = {key: fact for key, fact in facts.items() if key in _UNITS or key.endswith("_unit")}
    if units and not is_a(value, "stepdata", "Record", "Table"):  # inputs have `read_as` too
        return replace(view, notes=(describe_read_as("the readings", units), *view.notes))
    return view


def text(value: object) -> str:
    """Return at most a screenful of the report. It never raises, since debuggers call it too."""
    try:
        return _screenful(_with_units(value))[1]
    except Exception as error:
        return _without_report(value, error)


def html(value: object) -> str:
    """Return at most a screenful of the report as HTML, for a notebook. It never raises."""
    from calibration.report.html_page import fragment

    try:
        return fragment(_screenful(_with_units(value))[0])
    except Exception as error:
        return f"<pre>{escape(_without_report(value, error))}</pre>"


def figure(value: object) -> Figure:
    view = view_of(value)
    if not view.figures:
        raise InputError(f"{view.title}: there is nothing to draw. Print it instead.")
    return styled(next(iter(view.figures.values())), view.emulated)


def _without_report(value: object, error: Exception) -> str:
    return f"<{type(value).__name__}; no report ({type(error).__name__}: {error!s:.200})>"


def _screenful(view: View) -> tuple[View, str]:
    for allowance in _ALLOWANCES:
        short = _abridged(view, *allowance)
        printed = as_text(short, WIDTH)
        if printed.count("\n") < LINES:
            return short, printed
    short = replace(short, tables=())
    return short, as_text(short, WIDTH)


def _abridged(view: View, first: int, other: int, further: int, remarks: int) -> View:
    tables = [grid for grid in view.tables if grid.rows]
    kept, left = tables[: 1 + further], tables[1 + further :]
    titles = "; ".join(grid.title or ", ".join(grid.columns) for grid in left)
    notes = _first_remarks(view.notes, remarks, "note")
    return View(
        title=_cut(view.title, WIDTH),
        verdict=_shortened(view.verdict),
        ok=view.ok,
        tables=[_first_rows(grid, other if n else first) for n, grid in enumerate(kept)],
        notes=[*notes, _shortened(f"Not shown: {titles}.")] if left else notes,
        warnings=_first_remarks(view.warnings, remarks, "warning"),
        emulated=view.emulated,
    )


def _first_rows(grid: Grid, count: int) -> Grid:
    rows = [[_cut(value, _LONGEST_CELL) for value in row] for row in grid.rows[:count]]
    return Grid(_cut(grid.title, WIDTH), grid.columns, rows, max(grid.total, len(grid.rows)))


def _cut(value: Any, length: int) -> Any:
    return value[: length - 1] + "…" if isinstance(value, str) and len(value) > length else value


def _first_remarks(texts: Sequence[str], count: int, noun: str) -> list[str]:
    more = [f"… and {counted(len(texts) - count, f'more {noun}')}."] if len(texts) > count else []
    return [*map(_shortened, texts[:count]), *more]


def _shortened(remark: str) -> str:
    return shorten(remark, _LONGEST_TEXT, placeholder=" …")
