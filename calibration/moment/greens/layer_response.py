"""The surface motion of flat layers for a buried source, at each wavenumber and frequency.

Time goes as exp(+iωt). Vectors are (horizontal, down). The impedance, traction over
displacement, is carried through the layers from the half-space and from the surface to the
source. Only decaying exponentials occur, so thick layers are stable. Waves are counted by their
displacement, not as P and S, which become alike at long periods.

The 2×2 algebra is written out: NumPy's stacked matrices are many times slower at this size.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.array_types import Complexes, Floats
from stepdata.velocities.velocity_model import VelocityModel

#: The P-SV matrix row by row, then the SH scalar. Each is an array or a number.
_Matrix = tuple[Any, Any, Any, Any, Any]
_ZERO: _Matrix = (0.0, 0.0, 0.0, 0.0, 0.0)
_ONE: _Matrix = (1.0, 0.0, 0.0, 1.0, 1.0)


class Motion(NamedTuple):
    """The horizontal (u), downward (w) and SH (v) surface motion by wavenumber and frequency.

    The sources are strike-slip (ss), vertical dip-slip (ds), 45° dip-slip (dd) and explosion (ex).
    """

    ss_u: Complexes
    ss_w: Complexes
    ss_v: Complexes
    ds_u: Complexes
    ds_w: Complexes
    ds_v: Complexes
    dd_u: Complexes
    dd_w: Complexes
    ex_u: Complexes
    ex_w: Complexes


def _product(x: _Matrix, y: _Matrix) -> _Matrix:
    return (
        x[0] * y[0] + x[1] * y[2],
        x[0] * y[1] + x[1] * y[3],
        x[2] * y[0] + x[3] * y[2],
        x[2] * y[1] + x[3] * y[3],
        x[4] * y[4],
    )


def _inverse(x: _Matrix) -> _Matrix:
    scale = 1 / (x[0] * x[3] - x[1] * x[2])
    minus = -scale
    return x[3] * scale, x[1] * minus, x[2] * minus, x[0] * scale, 1 / x[4]


def _mirror_image(x: _Matrix) -> _Matrix:
    return x[0], -x[1], -x[2], x[3], x[4]


def _add_identity(x: _Matrix, times: float = 1) -> _Matrix:
    return x[0] + times, x[1], x[2], x[3] + times, x[4] + times


class _Layer:
    """One elastic layer. Only down-going waves are coded; up-going ones are their mirror image."""

    def __init__(self, model: VelocityModel, index: int, k: Floats, omega: Complexes) -> None:
        dispersion = np.log(1j * omega / (2 * np.pi)) / np.pi  # constant Q; speeds are at 1 Hz
        density = model.density[index]
        self.modulus = density * (model.vp[index] * (1 + dispersion / model.qp[index])) ** 2
        self.rigidity = density * (model.vs[index] * (1 + dispersion / model.qs[index])) ** 2
        inertia = density * omega**2
        self.k, self.k2 = k, k * k
        self.a = np.sqrt(self.k2 - inertia / self.modulus)
        self.b = np.sqrt(self.k2 - inertia / self.rigidity)
        self.scale = 1 / (self.k2 - self.a * self.b)
        common = -inertia * self.scale
        coupling = k * (2 * self.rigidity + common)
        #: The impedance of a half-space of this material.
        self.own = (common * self.a, coupling, coupling, common * self.b, -self.rigidity * self.b)

    def passage(self, thickness: float) -> _Matrix:
        """Return the matrix that carries a down-going wave's displacement across a thickness."""
        p, s = np.exp(-thickness * self.a), np.exp(-thickness * self.b)
        mixed = (p - s) * self.scale * self.k
        diagonal = mixed * self.k
        return s + diagonal, mixed * self.b, -mixed * self.a, p - diagonal, s

    def cross(self, far: _Matrix, passage: _Matrix) -> tuple[_Matrix, _Matrix, _Matrix]:
        """Return the impedance at the layer's near side, given that at its `far` side.

        Two matrices follow it: far displacement = first · passage · second · near displacement.
        """
        own = self.own
        u, w, v = 2 * own[0], 2 * own[3], 2 * own[4]
        x = _inverse(
            (far[0] + own[0], far[1] - own[1], far[2] - own[2], far[3] + own[3], far[4] + own[4])
        )
        total = (x[0] * u, x[1] * w, x[2] * u, x[3] * w, x[4] * v)  # incident and reflected
        reflected = _product(_mirror_image(passage), _product(_add_identity(total, -1), passage))
        x = _inverse(_add_identity(reflected))
        near = (
            u * x[0] - own[0],
            u * x[1] + own[1],
            w * x[2] + own[2],
            w * x[3] - own[3],
            v * x[4] - own[4],
        )
        return near, total, x

    def descend(
        self, above: _Matrix, to_surface: _Matrix, passage: _Matrix
    ) -> tuple[_Matrix, _Matrix]:
        """Return the impedance `above` and the transfer to the surface, moved one layer down."""
        near, total, entering = self.cross(above, passage)
        return near, _product(_product(to_surface, total), _product(passage, entering))


def surface_motions(
    model: VelocityModel, depths: Floats, k: Floats, omega: Complexes
) -> Iterator[Motion]:
    """Yield the surface motion for each depth (m). `k` (1/m) is a column, `omega` (rad/s) a row.

    The whole layers are crossed once for all depths. A source on an interface lies below it.
    """
    tops, last = model.tops, len(model.vp) - 1
    host_layers = np.searchsorted(tops, depths, side="right") - 1
    layers = [_Layer(model, index, k, omega) for index in range(last + 1)]
    passages = {
        index: layers[index].passage(model.thickness[index])
        for index in range(last)
        if index > host_layers.min() or index < host_layers.max()
    }
    below = {last: layers[last].own}  # at the top of each layer
    for index in range(last - 1, host_layers.min(), -1):
        below[index] = layers[index].cross(below[index + 1], passages[index])[0]
    above = [(_ZERO, _ONE)]  # likewise, in the mirror
    for index in range(host_layers.max()):
        above.append(layers[index].descend(*above[index], passages[index]))
    for depth, host in zip(depths, host_layers, strict=True):
        layer = layers[host]
        up, to_surface = layer.descend(*above[host], layer.passage(depth - tops[host]))
        down = layer.own
        if host < last:
            down = layer.cross(below[host + 1], layer.passage(tops[host + 1] - depth))[0]
        yield _source_motions(layer, down, up, _mirror_image(to_surface))


def _source_motions(layer: _Layer, down: _Matrix, up: _Matrix, to_surface: _Matrix) -> Motion:
    """Return the surface motion of each source, a jump in traction, displacement or both."""
    both = (down[0] + up[0], down[1] - up[1], down[2] - up[2], down[3] + up[3], down[4] + up[4])
    traction = _product(to_surface, _inverse(both))
    slip = _product(traction, down)
    u, w, v = (traction[n] * layer.k for n in (0, 2, 4))
    shear, opening = -1 / layer.rigidity, -1 / layer.modulus
    lateral = 1 - 2 * layer.rigidity / layer.modulus
    # The motion for a vertical dipole; (u, w) is also that for two horizontal ones.
    vertical_u, vertical_w = opening * slip[1] - lateral * u, opening * slip[3] - lateral * w
    return Motion(
        *(u, w, v),
        *(shear * slip[0], shear * slip[2], shear * slip[4]),
        *(2 * vertical_u - u, 2 * vertical_w - w),
        *(vertical_u + u, vertical_w + w),
    )
