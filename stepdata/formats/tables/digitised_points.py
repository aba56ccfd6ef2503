"""Read points digitised from a paper or film trace, as Engauge and WebPlotDigitizer export them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from instrument_sim import limits
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, Option, located, suggest
from stepdata.files import PathLike, split_address
from stepdata.formats.tables.column_headers import SECONDS, split_header, unit_of
from stepdata.formats.tables.layout_detection import (
    NUMBER,
    Layout,
    Recogniser,
    split_line,
    table_layout,
)
from stepdata.formats.tables.row_parser import Sheet
from stepdata.formats.tables.table_files import read_sheets
from stepdata.input_descriptions import record_read_as

#: Lengths on the paper, in mm.
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
#: Five unknowns are always fitted, and as many points again must be left to judge them.
FEWEST_POINTS = 12
#: Ten times what tracing each pixel of a large scan gives.
_MOST_POINTS = 100_000
_HEADERS = {
    "x": r"(x|t|time|zeit|temps|seconds?)\d*",
    "y": r"(y|curve|height|deflection|amplitude|displacement|trace)\d*",
}
_COUNTER = re.compile(r"|n|no|nr|index|point|unnamed0")


@dataclass(frozen=True, eq=False)
class Points:
    """A digitised curve, with `times` in s and `deflections` in `unit` (empty if not stated)."""

    source: str
    times: Floats = field(repr=False)
    deflections: Floats = field(repr=False)
    unit: str = ""
    #: Whether the time axis is only presumed to be in seconds.
    presumed: bool = False
    emulated: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Axes:
    """The units of a digitised curve's axes, and the `paper_speed` (mm/min), as the user gives."""

    time_unit: str | None = None
    unit: str | None = None
    paper_speed: float | None = None

    def __post_init__(self) -> None:
        for option, given, known in (
            (Option("time_unit"), self.time_unit, [*SECONDS, *MILLIMETRES]),
            (Option("unit"), self.unit, [*MILLIMETRES]),
        ):
            if given and _standard_unit(given) not in known:
                cause = f'"{given:.40}" is unknown. {suggest(given, known)}'
                raise InputError(f"{option.on_command_line}: {cause}", option)
        if self.paper_speed is not None and not 0 < self.paper_speed < limits.LARGEST:
            message = f"--paper-speed is {self.paper_speed:g}. Give mm per minute, above 0."
            raise InputError(message, "paper_speed")


def read_points(address: PathLike, axes: Axes) -> Points:
    """Read one digitised curve from a table. "FILE:COLUMN" picks it from several."""
    path, item = split_address(address)
    sheet = read_sheets(
        path, (), synonyms=_axis_of, find_layout=_layout_with_titles, numeric="all", first_only=True
    )[0]
    table = sheet.table
    with located(path):
        along, across = _curve_columns(sheet, item)
    x, y = table.numbers(along), table.numbers(across)
    # Beside a longer curve, a curve's cells are empty.
    half = np.isnan(x) & ~np.isnan(y) if item else np.isnan(x) != np.isnan(y)
    table.refuse(half, lambda row: "half a point, with one coordinate. Complete or delete it.")
    given = ~np.isnan(x + y)
    record_read_as(
        address, format="digitised points", columns=f"{along} and {across}", **table.read_as
    )
    units = _axis_unit(sheet, along), _axis_unit(sheet, across)
    points = points_of(str(address), x[given], y[given], axes, stated=units)
    return replace(points, emulated=table.is_emulated, notes=table.notes)


def points_of(
    source: str,
    x: Floats,
    y: Floats,
    axes: Axes,
    *,
    stated: tuple[str, str] = ("", ""),
    emulated: bool = False,
) -> Points:
    """Sort digitised points by time and drop repeats. `stated` holds the source's axis units."""
    with located(source):
        limits.enforce(len(x), _MOST_POINTS, "points", "Keep the pulse alone.")
        if not np.all(np.abs([x, y]) < limits.LARGEST):
            raise InputError("a coordinate is missing or beyond 1e30. Correct or delete the point.")
        times, deflections = np.unique(np.column_stack([x, y]), axis=0).T
        if min(len(np.unique(times)), 2 * len(np.unique(deflections))) < FEWEST_POINTS:
            raise InputError(
                f"too few points differ to outline a pulse. Digitise {FEWEST_POINTS} or more, "
                "from its onset to its tail."
            )
        along = _agreed_unit(Option("time_unit"), axes.time_unit, stated[0])
        unit = _agreed_unit(Option("unit"), axes.unit, stated[1])
        seconds, phrase = _seconds_per(along, axes.paper_speed)
    doubled = len(x) - len(times)
    record_read_as(
        source, points=len(times), doubled_points=f"{doubled}, used once" if doubled else ""
    )
    record_read_as(source, time_axis=phrase, deflection_unit=unit or "not stated")
    return Points(source, times * seconds, deflections, unit, not along, emulated)


def _axis_of(header: str) -> str | None:
    word = split_header(header)[0][0]
    return next((axis for axis, pattern in _HEADERS.items() if re.fullmatch(pattern, word)), None)


def _layout_with_titles(lines: list[str], recognise: Recogniser) -> Layout:
    layout = table_layout(lines, recognise)
    return replace(layout, preamble=tuple(lines[: max(layout.first_line - 1, 0)]))


def _datasets(sheet: Sheet) -> dict[str, str]:
    """Map the curve names that WebPlotDigitizer writes above X,Y,X,Y to their columns."""
    layout, columns = sheet.layout, list(map(str, sheet.table.frame.columns))
    if not layout.preamble or layout.names != ["X", "Y"] * (len(columns) // 2):
        return {}
    titles = split_line(layout.preamble[-1], layout.separator)[::2]
    named = dict(zip(titles, columns[1::2], strict=False))
    return named if len(named) == len(columns) // 2 and all(named) else {}


def _coordinate_columns(sheet: Sheet) -> list[str]:
    names = [name for name in map(str, sheet.table.frame.columns) if name != "emulated"]
    if any(map(NUMBER.fullmatch, names[:2])) and not all(map(NUMBER.fullmatch, names[:2])):
        line = sheet.layout.first_line
        raise InputError(f"line {line} is neither a header nor a point. Correct or delete it.")
    if len(names) > 2:  # remarks are no curve
        names = [name for name in names if np.isfinite(sheet.table.try_numbers(name)[0]).any()]
    if len(names) > 2 and _COUNTER.fullmatch(split_header(names[0])[0][0]):
        names = names[1:]
    if len(names) < 2:
        raise InputError("has one column. Give the time and the deflection of each point.")
    return names


def _curve_columns(sheet: Sheet, item: str | None) -> tuple[str, str]:
    names = _coordinate_columns(sheet)
    clocks = [name for name in names if _axis_of(name) == "x"] or names[:1]
    curves = [name for name in names if name not in clocks] or names[1:]
    datasets = {title: name for title, name in _datasets(sheet).items() if name in curves}
    titles = list(datasets or curves)
    if item is None and len(curves) > 1:
        listed = ", ".join(titles[:8])
        raise InputError(f"holds {len(curves)} curves: {listed}. Pick one as FILE:{titles[0]}.")
    if item is not None and item not in (*titles, *curves):
        raise InputError(f'has no curve "{item}". {suggest(item, titles)}')
    curve = datasets.get(item, item) if item else curves[0]
    before = [name for name in clocks if names.index(name) < names.index(curve)]
    return (before or clocks)[-1], curve


def _standard_unit(unit: str) -> str:
    inches = re.fullmatch(r"(?i)[(\[]?in(ch|ches)?[)\]]?", unit.strip())
    return "in" if inches else unit_of(unit) or unit


def _axis_unit(sheet: Sheet, name: str) -> str:
    bracketed = re.search(r"[(\[]([^\W\d]+)[)\]]\s*$", name)
    written = sheet.units.get(name) or split_header(name)[0][1] or (bracketed and bracketed[1])
    return _standard_unit(written or ("s" if unit_of(name) == "s" else ""))


def _agreed_unit(option: Option, given: str | None, stated: str) -> str:
    if given and stated and _standard_unit(given) != stated:
        conflict = f"the header says {stated}, but {option.on_command_line} says {given}."
        raise InputError(f"{conflict} Correct one of them.", option)
    return _standard_unit(given) if given else stated


def _seconds_per(unit: str, paper_speed: float | None) -> tuple[float, str]:
    if unit in MILLIMETRES:
        if paper_speed is None:
            remedy = "Give --paper-speed, in mm per minute."
            raise InputError(f"the time axis is in {unit}. {remedy}", "paper_speed")
        return 60 * MILLIMETRES[unit] / paper_speed, f"{unit} at {paper_speed:g} mm/min"
    if unit and unit not in SECONDS:
        raise InputError(f"the time axis is in {unit}. Convert it to s, or to mm of paper.")
    if paper_speed is not None and not unit:
        message = "a paper speed needs the time axis's unit. Give --time-unit mm or cm."
        raise InputError(message, Option("time_unit", "mm"))
    return SECONDS[unit or "s"], unit or "presumed to be s"
