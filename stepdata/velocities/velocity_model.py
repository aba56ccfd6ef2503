"""A velocity model of flat, solid layers over a half-space, and the checks of its values."""

from dataclasses import dataclass

import numpy as np

from instrument_sim import limits
from instrument_sim.array_types import Floats, floats_of
from instrument_sim.errors import InputError
from stepdata.physical_ranges import Range

LAYERS = 200
#: Below this Vp/Vs no rock is known (Poisson's ratio would be −0.2).
_LEAST_RATIO = 1.3
#: Flat layers mean nothing below the upper mantle; m.
_DEEPEST = 1e6
_SPEED_SLIPS = {1e3: "in m/s", 1e-3: "in km/s, not m/s"}
_DENSITY_SLIPS = {1e3: "in kg/m³", 1e-3: "in g/cm³, not kg/m³"}
_Q_SPAN = (5, 1e9)
#: In km/s and g/cm³, from loose sediment to the lower mantle. Outside them a model is refused.
_RANGES = {
    "vp": Range("a P speed", "km/s", (0.2, 14), (0.2, 14), _SPEED_SLIPS),
    "vs": Range("an S speed", "km/s", (0.05, 8), (0.05, 8), _SPEED_SLIPS),
    "density": Range("a density", "g/cm³", (0.8, 6), (0.8, 6), _DENSITY_SLIPS),
    "qp": Range("a Qp", "", _Q_SPAN, _Q_SPAN, {}),
    "qs": Range("a Qs", "", _Q_SPAN, _Q_SPAN, {}),
}
PROPERTIES = ("thickness", *_RANGES)


@dataclass(frozen=True, kw_only=True)
class VelocityModel:
    """Flat layers, listed from the top down. The last is the half-space, of thickness 0.

    `thickness` is in m, the speeds `vp` and `vs` in m/s at 1 Hz, and `density` in kg/m³.
    `qp` and `qs` hold at all frequencies. `source` says where the figures come from.
    """

    thickness: tuple[float, ...]
    vp: tuple[float, ...]
    vs: tuple[float, ...]
    density: tuple[float, ...]
    qp: tuple[float, ...]
    qs: tuple[float, ...]
    name: str = "model"
    source: str = ""

    def __post_init__(self) -> None:
        columns = {name: floats_of(getattr(self, name), name) for name in PROPERTIES}
        count = columns["vp"].size
        if not count or any(values.shape != (count,) for values in columns.values()):
            raise InputError(f"give one value a layer for each of {', '.join(PROPERTIES)}.")
        if fault := first_fault(columns):
            raise InputError(f"layer {fault[0] + 1}: {fault[1]}")
        for name, values in columns.items():
            object.__setattr__(self, name, tuple(values.tolist()))

    @property
    def tops(self) -> Floats:
        """The depth of each layer's top in m, rounded so that a sum meets the depth as typed."""
        return np.round(np.cumsum([0.0, *self.thickness[:-1]]), 6)


def first_fault(columns: dict[str, Floats]) -> tuple[int, str] | None:
    """Return the index of the first impossible layer and the reason, or None. Units are SI."""
    thickness, vp, vs = columns["thickness"], columns["vp"], columns["vs"]
    limits.enforce(len(vp), LAYERS, "layers", "Merge similar ones.")
    for layer in range(len(vp)):
        if vs[layer] == 0:
            return layer, (
                "an S speed of 0 is water, and fluid layers are not computed. Remove the layer, "
                "and count depths from the solid surface."
            )
        for name, span in _RANGES.items():
            value = columns[name][layer] / (1e3 if span.unit else 1)
            if not span.possible[0] <= value <= span.possible[1]:
                return layer, span.doubt(value) if span.unit else (
                    f"{span.name} of {value:.4g} is impossible. Give Q, not 1/Q: about 300 in the "
                    "crust, or 100000 for no attenuation."
                )
        if (ratio := vp[layer] / vs[layer]) < _LEAST_RATIO:
            limit = f"in rock at least {_LEAST_RATIO}"
            return layer, f"Vp/Vs is {ratio:.3g}, and {limit}. Are the two swapped?"
        if layer == len(vp) - 1:
            if thickness[layer] != 0:
                return layer, "the last layer is the half-space. Give it a thickness of 0."
        elif not thickness[layer] > 0:
            return layer, (
                f"the layer is {thickness[layer] / 1e3:g} km thick. Give one row a layer, from "
                "the top down; only the last, the half-space, has no thickness."
            )
        elif (bottom := thickness[: layer + 1].sum()) > _DEEPEST:
            return layer, (
                f"the layer ends at {bottom / 1e3:g} km, below the limit of {_DEEPEST / 1e3:g}. "
                "Is it in metres? If not, leave out the deepest layers."
            )
    return None
