"""Print a report on the terminal, as tables or as one JSON object."""

import io
import os
import sys
from contextlib import suppress
from itertools import repeat
from textwrap import wrap
from typing import Any

import orjson

from calibration.report.view import Grid, View, cell, counted
from instrument_sim.errors import InputError
from stepdata.files import write_all

_MOST_ROWS = 130
#: Users' text stays text.
_LITERAL: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}


def json_of(view: View) -> bytes:
    """Return the report's values as JSON, with numbers unrounded and NaN and infinity as null."""
    data = {**view.data, "warnings": list(view.warnings), "emulated": view.emulated}
    options = orjson.OPT_NON_STR_KEYS | orjson.OPT_APPEND_NEWLINE
    return orjson.dumps(data | {"read_as": view.read_as}, default=_json_default, option=options)


def _write_stdout(output: bytes | str) -> None:
    """Write all to standard output or raise. A pipe closed early, as by `head`, is no error."""
    try:
        if not hasattr(sys.stdout, "buffer"):  # redirected within Python
            print(output if isinstance(output, str) else output.decode(), end="")
            return
        sys.stdout.flush()
        if isinstance(output, str):
            output = output.encode(sys.stdout.encoding, errors="replace")
        write_all(sys.stdout.buffer, output)
    except OSError as error:
        abandon_output()
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"standard output: is cut short ({error.strerror}). Free space, or send it "
                "elsewhere."
            ) from None


def abandon_output() -> None:
    """Discard unwritten standard output, which Python would retry at exit and complain about."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _json_default(value: Any) -> Any:
    if not hasattr(value, "columns"):  # an array, or one of NumPy's numbers
        return value.tolist()
    names = list(value.columns)
    rows = zip(*(value[name].tolist() for name in names), strict=True)
    return list(map(dict, map(zip, repeat(names), rows)))  # twice as fast as pandas' to_dict


def print_view(view: View, *, as_json: bool) -> None:
    if as_json:
        return _write_stdout(json_of(view))
    from rich.console import Console

    console = Console(width=None if sys.stdout.isatty() else 240, **_LITERAL)
    with console.capture() as captured:
        _render_view(console, view)
    _write_stdout(captured.get())


def as_text(view: View, width: int) -> str:
    """Return the report as text without colour, wrapped to `width` characters."""
    from rich.console import Console

    buffer = io.StringIO()
    console = Console(file=buffer, width=width, color_system=None, force_jupyter=False, **_LITERAL)
    _render_view(console, view, "")
    lines = buffer.getvalue().splitlines()
    return "\n".join(part for line in lines for part in wrap(line, width) or [""])


def _render_view(console: Any, view: View, remedy: str = "; --json has them all") -> None:
    title = cell(view.title) + (" (emulated data)" if view.emulated else "")
    console.print(title, style="bold", soft_wrap=True)
    console.print(cell(view.verdict), style="bold green" if view.ok else "bold red", soft_wrap=True)
    for grid in view.tables:
        if grid.rows:
            console.print()
            _render_grid(console, grid, remedy)
    if view.notes or view.warnings or view.read_as:
        console.print()
    for note in view.notes:
        console.print("\n".join(map(cell, note.split("\n"))), soft_wrap=True)
    for line in view.inputs:
        console.print(cell(line), soft_wrap=True)
    for warning in view.warnings:
        console.print(f"warning: {cell(warning)}", style="yellow", soft_wrap=True)
    for part in view.parts:
        console.print()
        _render_view(console, part, remedy)


def _render_grid(console: Any, grid: Grid, remedy: str) -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Table

    if grid.title:
        console.print(cell(grid.title), style="italic", soft_wrap=True)
    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(grid.columns):
        side: Any = "right" if grid.is_numeric(index) else "left"
        table.add_column(cell(name), justify=side, overflow="fold")
    for row in grid.rows[:_MOST_ROWS]:
        table.add_row(*map(cell, row))
    console.print(table)
    if (more := max(grid.total, len(grid.rows)) - table.row_count) > 0:
        console.print(f"… and {counted(more, 'more row')}{remedy}.")
