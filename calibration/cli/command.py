"""What all commands share: groups of options, checks of the outputs, and rendering.

A command is a function that returns a View. Its inputs are `str` and its outputs `Path`; a
parameter whose type is a dataclass stands for that class's fields. It runs under
`stepdata.guard.guarded`, so its outputs appear only once it has returned.
"""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Option

from calibration.cli.status_line import status_line
from instrument_sim.errors import InputError
from stepdata.guard import guarded
from stepdata.intake import intake

if TYPE_CHECKING:
    from calibration.report.view import View

F = TypeVar("F", bound=Callable[..., "View"])

_GIVEN: ContextVar[dict[str, Any]] = ContextVar("given")
_ARCHIVES = (".h5", ".hdf5")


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
        COMMANDS[heading].append(_wrapped(function, figure))
        return function

    return register


def run_provenance() -> dict[str, Any]:
    """Of the running command: its options, and the checksums of the files among them."""
    from stepdata.provenance import provenance

    given = _GIVEN.get()
    options = {
        name: str(value) if isinstance(value, Path) else value for name, value in given.items()
    }
    return provenance(
        _inputs(given), {n: v for n, v in options.items() if v is not None and v is not False}
    )


def _wrapped(function: Callable[..., "View"], figure: bool) -> Callable[..., None]:
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    parameters = [
        flat.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in [*own.items(), ("rendering", None)]
        for flat in (
            [parameter]
            if parameter and name not in groups
            else inspect.signature(groups.get(name, Rendering)).parameters.values()
        )
        if flat.name != "plot" or figure
    ]

    def run(**given: Any) -> None:
        def built(group: Any) -> Any:
            return group(
                **{
                    name: given[name]
                    for name in inspect.signature(group).parameters
                    if name in given
                }
            )

        _GIVEN.set(given)
        rendering = built(Rendering)
        with _guard(given):
            with intake() as read_as, status_line():
                view = function(
                    **{name: built(groups[name]) if name in groups else given[name] for name in own}
                )
            view = replace(view, read_as=read_as)
            _write(view, rendering)
        _print(view, rendering)
        raise typer.Exit(0 if view.ok else 1)

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _inputs(given: dict[str, Any]) -> list[str]:
    values = [
        item for value in given.values() for item in (value if isinstance(value, list) else [value])
    ]
    return [value for value in values if isinstance(value, str)]


def _guard(given: dict[str, Any]) -> AbstractContextManager[None]:
    from stepdata.files import is_file, split_address

    paths = {n: path for n, path in given.items() if isinstance(path, Path) and n != "out"}
    if "plot" in paths and paths["plot"].suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(
            f"{paths['plot']}: the extension names no figure format. Use .png, .pdf or .svg."
        )

    def adds(name: str) -> bool:
        by_extension = "models" in given and name in ("export", "output_")
        return name == "archive" or (by_extension and paths[name].suffix.lower() in _ARCHIVES)

    return guarded(
        inputs=filter(is_file, (split_address(name)[0] for name in _inputs(given))),
        outputs=[path for name, path in paths.items() if not adds(name)],
        archives=[path for name, path in paths.items() if adds(name)],
    )


def _write(view: "View", rendering: Rendering) -> None:
    if rendering.plot:
        from calibration.report.figure_style import save_figure

        if not view.figures:
            raise InputError("--plot: a whole network has no figure. Name the models to draw.")
        save_figure(rendering.plot, next(iter(view.figures.values())), view.emulated)
    if rendering.report:
        from calibration.report.html_page import write_page

        write_page(rendering.report, view, run_provenance())


def _print(view: "View", rendering: Rendering) -> None:
    from calibration.report import terminal

    (terminal.print_json if rendering.json else terminal.print_tables)(view)
