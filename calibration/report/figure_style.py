"""Create and save figures in one style, without pyplot and so without windows or global state."""

import io
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibration.report.view import cell
from instrument_sim.errors import InputError
from stepdata.files import PathLike, atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = Any  # Matplotlib is slow to import, so only the functions that draw import it

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY, PALE = "#6E6E6E", "#E6E6E6"
_FILE_DPI = 170


def _style() -> Any:
    from matplotlib.rcsetup import cycler

    return {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS),
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "legend.fontsize": 8,
        "lines.linewidth": 1.2,
        "date.converter": "concise",
        "agg.path.chunksize": 20_000,
    }


def literal(text: str) -> str:
    """Escape a user's text for a label, so that $ starts no formula and _ does not hide it."""
    text = cell(text)
    shortened = text if len(text) <= 70 else "…" + text[-69:]
    return ("\u200b" + shortened if shortened.startswith("_") else shortened).replace("$", r"\$")


def panels(layout: str, height: float, **options: Any) -> tuple[Figure, dict[str, Any]]:
    """Return a page-wide figure and its axes by letter; `layout` is a mosaic such as "ab;cc"."""
    from calibration.report.styled_figure import StyledFigure

    figure = StyledFigure(figsize=(8.6, height), layout="constrained")
    figure.style = _style()
    return figure, figure.subplot_mosaic(layout, **options)


def label_log_axis(axis: Any, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def styled(draw: Callable[[], Figure], emulated: bool) -> Figure:
    """Call `draw` with seiscal's style in force, and mark the figure if its data are emulated."""
    import matplotlib

    with matplotlib.rc_context(_style()):
        figure = draw()
        if emulated:
            look: dict[str, Any] = {"fontsize": 8, "color": GREY, "style": "italic"}
            figure.suptitle("Emulated data", x=0.995, ha="right", **look)
    return figure


@lru_cache(maxsize=16)  # a figure may go both into a file and into a page
def image_of(draw: Callable[[], Figure], form: str, emulated: bool) -> bytes:
    buffer = io.BytesIO()
    styled(draw, emulated).savefig(buffer, format=form, dpi=_FILE_DPI)
    return buffer.getvalue()


def save_figure(path: PathLike, draw: Callable[[], Figure], emulated: bool) -> None:
    form = Path(path).suffix.lower().lstrip(".")
    if form not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: the extension names no figure format. Use .png, .pdf or .svg.")
    image = image_of(draw, form, emulated)
    with atomic(path) as temporary:
        temporary.write_bytes(image)


def round_for_bins(values: Any) -> Any:
    """Round values for a histogram, which cannot bin values that differ only by rounding."""
    return values.round(9)
