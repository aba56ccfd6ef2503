"""Turn a function into a command: expand its option groups, guard its files, print its report.

A command is a function that returns a View. Its inputs are `str` and its outputs `Path`; a
parameter whose type is a dataclass stands for that class's fields. It runs under
`stepdata.overwrite_guard.guarded`, so its outputs appear only once it has returned.
"""

import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Option

from calibration.progress import progress_listener
from instrument_sim.errors import InputError
from stepdata.input_descriptions import intake
from stepdata.overwrite_guard import guarded

if TYPE_CHECKING:
    from calibration.report.view import View

F = TypeVar("F", bound=Callable[..., "View"])

_GIVEN: ContextVar[dict[str, Any]] = ContextVar("given")
_ARCHIVES = (".h5", ".hdf5")
#: Quicker commands show no status line, and the line changes at most this often.
_AFTER_S, _EVERY_S = 1.0, 0.2
_CLEAR = "\r\x1b[K"


class Heading(StrEnum):
    """The headings under which the help lists the commands."""

    START = "Start here"
    CALIBRATE = "Calibrate a sensor"
    SIDE_BY_SIDE = "Test sensors side by side"
    LEGACY = "Convert legacy amplitudes"
    MAGNITUDES = "Compute magnitudes"
    AUDIT = "Audit a network"
    INSTRUMENTS = "Describe and emulate instruments"


COMMANDS: dict[Heading, list[Callable[..., None]]] = {heading: [] for heading in Heading}


@dataclass
class Rendering:
    json: Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")] = False
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Write the figure (.png, .pdf or .svg).")
    ] = None
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None


def command(heading: Heading, *, figure: bool = True) -> Callable[[F], F]:
    """Register a function as a command. Without a `figure` it has no option --plot."""

    def register(function: F) -> F:
        COMMANDS[heading].append(_for_typer(function, figure))
        return function

    return register


def run_provenance() -> dict[str, Any]:
    """Return the running command's options, and the checksums of the files among them."""
    from stepdata.provenance import provenance

    given = {name: v for name, v in _GIVEN.get().items() if v is not None and v is not False}
    options = {name: str(v) if isinstance(v, Path) else v for name, v in given.items()}
    return provenance(_input_names(given), options)


def _for_typer(function: Callable[..., "View"], figure: bool) -> Callable[..., None]:
    """Wrap a command so that its groups of options are flat flags and its report is printed."""
    declared = inspect.signature(function).parameters
    groups = {name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)}
    flat: list[inspect.Parameter] = []
    for name, parameter in declared.items():
        flat += _fields(groups[name]) if name in groups else [parameter]
    flat += _fields(Rendering)
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in flat if figure or p.name != "plot"]

    def run(**given: Any) -> None:
        def build(group: Any) -> Any:
            return group(**{p.name: given[p.name] for p in _fields(group) if p.name in given})

        _GIVEN.set(given)
        rendering = build(Rendering)
        with _guard(given):
            with intake() as read_as, _progress_on_terminal():
                values = {n: build(groups[n]) if n in groups else given[n] for n in declared}
                view = function(**values)
            view = replace(view, read_as=read_as)
            _write_plot_and_report(view, rendering)
        from calibration.report.terminal import print_view

        print_view(view, as_json=rendering.json)
        raise typer.Exit(0 if view.ok else 1)

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _fields(group: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())


def _input_names(given: dict[str, Any]) -> list[str]:
    lists = (value if isinstance(value, list) else [value] for value in given.values())
    return [item for items in lists for item in items if isinstance(item, str)]


def _guard(given: dict[str, Any]) -> AbstractContextManager[None]:
    from stepdata.files import is_file, split_address

    paths = {n: path for n, path in given.items() if isinstance(path, Path) and n != "out"}
    if "plot" in paths and paths["plot"].suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(
            f"{paths['plot']}: the extension names no figure format. Use .png, .pdf or .svg."
        )

    def is_archive(name: str) -> bool:
        by_extension = "models" in given and name in ("export", "output_")
        return name == "archive" or (by_extension and paths[name].suffix.lower() in _ARCHIVES)

    return guarded(
        inputs=filter(is_file, (split_address(name)[0] for name in _input_names(given))),
        outputs=[path for name, path in paths.items() if not is_archive(name)],
        archives=[path for name, path in paths.items() if is_archive(name)],
    )


def _write_plot_and_report(view: "View", rendering: Rendering) -> None:
    if rendering.plot:
        from calibration.report.figure_style import save_figure

        if not view.figures:
            raise InputError("--plot: a whole network has no figure. Name the models to draw.")
        save_figure(rendering.plot, next(iter(view.figures.values())), view.emulated)
    if rendering.report:
        from calibration.report.html_page import write_page

        write_page(rendering.report, view, run_provenance())


@contextmanager
def _progress_on_terminal() -> Iterator[None]:
    start = shown = time.monotonic()
    process = os.getpid()  # forked workers inherit the listener

    def show(text: str) -> None:
        nonlocal shown
        now = time.monotonic()
        if now - start > _AFTER_S and now - shown > _EVERY_S and os.getpid() == process:
            shown = now
            print(f"{_CLEAR}{text:.65} ({now - start:.0f} s)", end="", file=sys.stderr, flush=True)

    try:
        with progress_listener(show if sys.stderr.isatty() else lambda text: None):
            yield
    finally:
        if shown != start:
            print(_CLEAR, end="", file=sys.stderr, flush=True)
