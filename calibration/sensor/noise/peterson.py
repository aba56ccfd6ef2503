"""Peterson's (1993) low and high noise models. ObsPy's copy would import Matplotlib."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, Literal

import numpy as np

from instrument_sim.arrays import Floats


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "peterson.toml").read_text(encoding="utf-8"))


def noise_model(which: Literal["low", "high"], frequencies: Floats) -> Floats:
    """In dB relative to 1 (m/s²)²/Hz at `frequencies` (Hz); NaN above 10 Hz, where it ends."""
    edges, a, b = (np.array(_tables()[which][key]) for key in ("periods", "a", "b"))
    periods = 1 / frequencies
    row = np.clip(np.searchsorted(edges, periods, side="right") - 1, 0, len(a) - 1)
    inside = (periods >= edges[0]) & (periods <= edges[-1])
    return np.where(inside, a[row] + b[row] * np.log10(periods), np.nan)
