"""The Green's functions of one source depth, whether computed, stored or read from files."""

from dataclasses import dataclass, field

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError

#: Herrmann's ten: Z up, R outward, T clockwise; strike-slip, dip-slip, 45° dip-slip, explosion.
FUNCTIONS = ("ZSS", "ZDS", "ZDD", "ZEX", "RSS", "RDS", "RDD", "REX", "TSS", "TDS")


@dataclass(frozen=True, kw_only=True, eq=False)
class Greens:
    """Green's functions: surface displacement in m for a step of 1 N·m, from the origin time on.

    `traces` is indexed by distance, function (as in FUNCTIONS) and sample. `distances` and
    `depth` are in m, and `interval` in s. Above `highest` (Hz) the spectrum is tapered away.
    `filtered` is the band (Hz) of a filter that the traces have already passed.
    """

    traces: Floats = field(repr=False)
    distances: Floats
    depth: float
    interval: float
    highest: float | None = None
    filtered: tuple[float, float] | None = None
    source: str = ""

    def __post_init__(self) -> None:
        if self.traces.shape[:-1] != (len(self.distances), len(FUNCTIONS)):
            raise InputError("each distance needs ten Green's functions. Compute them again.")
        if not np.isfinite(self.traces).all():
            raise InputError("the Green's functions hold NaN or infinity. Compute them again.")
