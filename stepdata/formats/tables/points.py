"""Points digitised from a trace on paper or film, as Engauge and WebPlotDigitizer export them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from instrument_sim import limits
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError, Option, located, suggest
from stepdata.files import PathLike, split_address
from stepdata.formats.tables.cells import NUMBER, split
from stepdata.formats.tables.delimited import read_sheets
from stepdata.formats.tables.headers import SECONDS, readings_of, unit_of
from stepdata.formats.tables.layout import Layout, Recogniser, table_layout
from stepdata.formats.tables.sheet import Sheet
from stepdata.intake import taken

#: Lengths on the paper, in mm.
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
#: Five unknowns are always fitted, and as many points again must be left to judge them.
FEWEST_POINTS = 12
#: Ten times what tracing each pixel of a large scan gives.
_MOST_POINTS = 100_000
_ALONG = re.compile(r"(x|t|time|zeit|temps|seconds?)\d*")
_ACROSS = re.compile(r"(y|curve|height|deflection|amplitude|displacement|trace)\d*")
_COUNTER = re.compile(r"|n|no|nr|index|point|unnamed0")


@dataclass(frozen=True, eq=False)
class Points:
    """`times` in s, and `deflections` in `unit`, which is empty if nobody stated it."""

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
    """What the user says of the axes. `paper_speed` is in mm per minute."""

    time_unit: str | None = None
    unit: str | None = None
    paper_speed: float | None = None

    def __post_init__(self) -> None:
        for option, given, known in (
            (Option("time_unit"), self.time_unit, [*SECONDS, *MILLIMETRES]),
            (Option("unit"), self.unit, [*MILLIMETRES]),
        ):
            if given and _spelt(given) not in known:
                raise InputError(
                    f'{option.on_command_line}: "{given:.40}" is unknown. {suggest(given, known)}',
                    option,
                )
        if self.paper_speed is not None and not 0 < self.paper_speed < limits.LARGEST:
            raise InputError(
                f"--paper-speed is {self.paper_speed:g}. Give mm per minute, above 0.",
                "paper_speed",
            )


def read_points(address: PathLike, axes: Axes) -> Points:
    """One curve of a table; "FILE:COLUMN" picks it from several."""
    path, item = split_address(address)
    sheet = read_sheets(
        path, (), synonyms=_axis_of, find_layout=_layout, numeric="all", first_only=True
    )[0]
    table = sheet.table
    with located(path):
        along, across = _columns(sheet, item)
    x, y = table.numbers(along), table.numbers(across)
    # Beside a longer curve, a curve's cells are empty.
    half = np.isnan(x) & ~np.isnan(y) if item else np.isnan(x) != np.isnan(y)
    table.refuse(half, lambda row: "half a point. Mend or delete it.")
    given = ~np.isnan(x + y)
    taken(address, format="digitised points", columns=f"{along} and {across}", **table.read_as)
    return points_of(
        str(address),
        x[given],
        y[given],
        axes,
        stated=(_unit(sheet, along), _unit(sheet, across)),
        emulated=table.is_emulated,
        notes=table.notes,
    )


def points_of(
    source: str,
    x: Floats,
    y: Floats,
    axes: Axes,
    *,
    stated: tuple[str, str] = ("", ""),
    emulated: bool = False,
    notes: tuple[str, ...] = (),
) -> Points:
    """In order of time, and each once. `stated` are the units that the source gives its axes."""
    with located(source):
        limits.enforce(len(x), _MOST_POINTS, "points", "Keep the pulse alone.")
        if not np.all(np.abs([x, y]) < limits.LARGEST):
            raise InputError("a coordinate is missing or beyond 1e30. Mend or delete that point.")
        times, deflections = np.unique(np.column_stack([x, y]), axis=0).T
        if min(len(np.unique(times)), 2 * len(np.unique(deflections))) < FEWEST_POINTS:
            raise InputError(
                f"too few points differ to outline a pulse. Digitise {FEWEST_POINTS} or more, "
                "from its onset to its tail."
            )
        along = _agreed(Option("time_unit"), axes.time_unit, stated[0])
        unit = _agreed(Option("unit"), axes.unit, stated[1])
        seconds, phrase = _seconds_per(along, axes.paper_speed)
    doubled = len(x) - len(times)
    taken(source, points=len(times), doubled_points=f"{doubled}, used once" * bool(doubled))
    taken(source, time_axis=phrase, deflection_unit=unit or "not stated")
    return Points(source, times * seconds, deflections, unit, not along, emulated, notes)


def _axis_of(header: str) -> str | None:
    word = readings_of(header)[0][0]
    return "x" if _ALONG.fullmatch(word) else "y" if _ACROSS.fullmatch(word) else None


def _layout(lines: list[str], recognise: Recogniser) -> Layout:
    layout = table_layout(lines, recognise)
    return replace(layout, preamble=tuple(lines[: max(layout.first_line - 1, 0)]))


def _datasets(sheet: Sheet) -> dict[str, str]:
    """The column of each curve that WebPlotDigitizer names in a line above X,Y,X,Y."""
    layout, columns = sheet.layout, list(map(str, sheet.table.frame.columns))
    if not layout.preamble or layout.names != ["X", "Y"] * (len(columns) // 2):
        return {}
    titles = [cell.strip() for cell in split(layout.preamble[-1], layout.separator)[::2]]
    named = dict(zip(titles, columns[1::2], strict=False))
    return named if len(named) == len(columns) // 2 and all(named) else {}


def _columns(sheet: Sheet, item: str | None) -> tuple[str, str]:
    names = [name for name in map(str, sheet.table.frame.columns) if name != "emulated"]
    if any(map(NUMBER.fullmatch, names[:2])) and not all(map(NUMBER.fullmatch, names[:2])):
        raise InputError(
            f"line {sheet.layout.first_line} is neither a header nor a point. Mend or delete it."
        )
    if len(names) > 2:  # remarks are no curve
        names = [name for name in names if np.isfinite(sheet.table.try_numbers(name)[0]).any()]
    words = {name: readings_of(name)[0][0] for name in names}
    if len(names) > 2 and _COUNTER.fullmatch(words[names[0]]):
        names = names[1:]
    if len(names) < 2:
        raise InputError("has one column. Give the time and the deflection of each point.")
    clocks = [name for name in names if _ALONG.fullmatch(words[name])] or names[:1]
    curves = [name for name in names if name not in clocks] or names[1:]
    datasets = {title: name for title, name in _datasets(sheet).items() if name in curves}
    titles = list(datasets or curves)
    if item is None and len(curves) > 1:
        raise InputError(
            f"holds {len(curves)} curves: {', '.join(titles[:8])}. Pick one as FILE:{titles[0]}."
        )
    if item is not None and item not in (*titles, *curves):
        raise InputError(f'has no curve "{item}". {suggest(item, titles)}')
    curve = datasets.get(item, item) if item else curves[0]
    before = [name for name in clocks if names.index(name) < names.index(curve)]
    return (before or clocks)[-1], curve


def _spelt(unit: str) -> str:
    inches = re.fullmatch(r"(?i)[(\[]?in(ch|ches)?[)\]]?", unit.strip())
    return "in" if inches else unit_of(unit) or unit


def _unit(sheet: Sheet, name: str) -> str:
    bracketed = re.search(r"[(\[]([^\W\d]+)[)\]]\s*$", name)
    written = sheet.units.get(name) or readings_of(name)[0][1] or (bracketed and bracketed[1])
    return _spelt(written or ("s" if unit_of(name) == "s" else ""))


def _agreed(option: Option, given: str | None, stated: str) -> str:
    if given and stated and _spelt(given) != stated:
        conflict = f"the header says {stated}, but {option.on_command_line} says {given}."
        raise InputError(f"{conflict} Mend one of them.", option)
    return _spelt(given) if given else stated


def _seconds_per(unit: str, paper_speed: float | None) -> tuple[float, str]:
    if unit in MILLIMETRES:
        if paper_speed is None:
            raise InputError(
                f"the time axis is in {unit}. Give --paper-speed, in mm per minute.", "paper_speed"
            )
        return 60 * MILLIMETRES[unit] / paper_speed, f"{unit} at {paper_speed:g} mm/min"
    if unit and unit not in SECONDS:
        raise InputError(f"the time axis is in {unit}. Convert it to s, or to mm of paper.")
    if paper_speed is not None and not unit:
        raise InputError(
            "a paper speed needs the time axis's unit. Give --time-unit mm or cm.",
            Option("time_unit", "mm"),
        )
    return SECONDS[unit or "s"], unit or "presumed to be s"
