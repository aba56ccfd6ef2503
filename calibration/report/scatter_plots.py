"""Draw scatter plots of many points, and of one value for each station."""

from typing import Any

import numpy as np

from calibration.report.figure_style import BLUE, GREY, literal
from instrument_sim.array_types import Floats

_MOST_POINTS = 30_000


def draw_scatter(axis: Any, x: Any, y: Any, **style: Any) -> None:
    """Draw a scatter plot, thinned evenly if there are too many points to tell apart."""
    every = 1 + len(x) // _MOST_POINTS
    size, alpha = (5, 0.7) if len(x) < 400 else (2.5, 0.35)
    style = {"color": GREY, "markersize": size, "alpha": alpha} | style
    x, y = np.asarray(x)[::every], np.asarray(y)[::every]
    axis.plot(x, y, ".", markeredgewidth=0, rasterized=True, **style)


def station_bars(axis: Any, names: list[str], values: Floats, errors: Floats) -> None:
    """Draw a value with its error bar for each station."""
    places = np.arange(len(names))
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.errorbar(places, values, np.nan_to_num(errors), fmt="o", color=BLUE, markersize=3.5)
    if len(names) <= 60:
        axis.set_xticks(places, [literal(name) for name in names], rotation=90)
    else:
        axis.set_xlabel("Station number")
