"""Plots of many points, and of a value for each station."""

from typing import Any

import numpy as np

from calibration.report.figure_style import (
    BLUE,
    GREY,
    literal,
)
from instrument_sim.arrays import Floats

_MOST_POINTS = 30_000


def cloud(axis: Any, x: Any, y: Any, **style: Any) -> None:
    """Many points, thinned evenly if there are too many to tell apart."""
    every = 1 + len(x) // _MOST_POINTS
    look = {
        "color": GREY,
        "markersize": 5 if len(x) < 400 else 2.5,
        "alpha": 0.7 if len(x) < 400 else 0.35,
    }
    axis.plot(
        np.asarray(x)[::every],
        np.asarray(y)[::every],
        ".",
        markeredgewidth=0,
        rasterized=True,
        **look | style,
    )


def station_bars(axis: Any, names: list[str], values: Floats, errors: Floats) -> None:
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.errorbar(
        np.arange(len(names)), values, np.nan_to_num(errors), fmt="o", color=BLUE, markersize=3.5
    )
    if len(names) <= 60:
        axis.set_xticks(np.arange(len(names)), [literal(name) for name in names], rotation=90)
    else:
        axis.set_xlabel("Station number")
