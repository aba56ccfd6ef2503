"""The View: a command's report, which is rendered on the terminal, as JSON or as HTML."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

from calibration.statistics.estimate import Estimate
from stepdata.input_descriptions import ReadAs, describe_read_as

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., "View"])

#: For each class of result, the function that makes its View.
VIEWS: dict[type, Callable[..., "View"]] = {}
#: No table shows more rows; files and JSON hold all.
MOST_ROWS = 2000
_MOST_INPUTS = 5


class Fixed(NamedTuple):
    """A number to be shown with a fixed count of decimals."""

    value: float
    decimals: int


@dataclass(frozen=True)
class Grid:
    """A table in a report. `total` is its full number of rows if `rows` holds only the first."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    total: int = 0

    @classmethod
    def of(cls, title: str, frame: "pd.DataFrame", *, decimals: int | None = None) -> "Grid":
        rows = list(frame.head(MOST_ROWS).itertuples(index=False, name=None))
        if decimals is not None:
            rows = [
                tuple(Fixed(v, decimals) if isinstance(v, float) else v for v in row)
                for row in rows
            ]
        return cls(title, [str(name).replace("_", " ") for name in frame.columns], rows, len(frame))

    def is_numeric(self, column: int) -> bool:
        return any(
            isinstance(row[column], int | float | Estimate | Fixed)
            and not isinstance(row[column], bool)
            for row in self.rows[:20]
        )


@dataclass(frozen=True, kw_only=True)
class View:
    """A command's report: a title, a verdict sentence, tables, notes, figures and JSON `data`.

    `ok` is False if a check failed. `figures` are drawn only when asked for; their keys are the
    captions. `parts` are the chapters of a longer report.
    """

    title: str
    verdict: str
    ok: bool = True
    data: dict[str, Any] = field(default_factory=dict)
    tables: Sequence[Grid] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    figures: dict[str, Callable[[], "Figure"]] = field(default_factory=dict)
    emulated: bool = False
    parts: Sequence["View"] = ()
    read_as: ReadAs = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        """A sentence for each of the first few inputs, which says how it was read."""
        lines = [describe_read_as(*item) for item in list(self.read_as.items())[:_MOST_INPUTS]]
        if more := len(self.read_as) - len(lines):
            lines.append(f"… and {counted(more, 'more input')}; --json has them all.")
        return lines


@dataclass(frozen=True, kw_only=True)
class Sheet(View):
    """A report that is laid out as a calibration sheet to print and sign.

    On paper the verdict is followed by `scope` (label and text), the warnings, the `face` and the
    place to sign. The sections of `details` start a new page. Elsewhere it is a plain View.
    """

    scope: Sequence[tuple[str, str]] = ()
    face: Sequence[View] = ()
    details: Sequence[View] = ()


def cell(value: Any) -> str:
    """Format a value for a table; an estimate to two digits of its standard deviation."""
    if isinstance(value, Estimate):
        if not math.isfinite(value.value) or value.std == 0 or math.isnan(value.std):
            return cell(value.value)
        if math.isinf(value.std):
            return f"{value.value:.4g} (undetermined)"
        return repr(value)
    if isinstance(value, Fixed):
        number, decimals = value
        return f"{number:z.{decimals}f}" if math.isfinite(number) else cell(number)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if math.isnan(value):
            return "–"
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def lazy_figure(
    draw: Callable[P, "Figure"], *arguments: P.args, **keywords: P.kwargs
) -> Callable[[], "Figure"]:
    """Postpone a call of a figure's function, so that Matplotlib is imported only to draw."""
    return lambda: draw(*arguments, **keywords)


def register_view(kind: type) -> Callable[[F], F]:
    """Register a function as the one that makes the View of any value of this class."""

    def register(view: F) -> F:
        VIEWS[kind] = view
        return view

    return register


def public_fields(result: object) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if not name.startswith("_")}
