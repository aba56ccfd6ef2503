"""The scalar moment, decomposition, principal axes and nodal planes of a moment tensor.

Its elements are (xx, yy, zz, xy, xz, yz) in N·m: x is north, y east and z down (Aki and Richards).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim.array_types import Floats


class Plane(NamedTuple):
    """A fault plane and its slip direction, in degrees. It dips to the right of its strike."""

    strike: float
    dip: float
    rake: float


class Shares(NamedTuple):
    """The double-couple, CLVD and isotropic fractions of a moment tensor, which add up to 1."""

    dc: float
    clvd: float
    iso: float


def matrix_of(elements: ArrayLike) -> Floats:
    return np.asarray(elements, dtype=float)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]],]


def spherical_elements(elements: ArrayLike) -> dict[str, float]:
    """Return the elements with r up, t south and p east, as QuakeML and Global CMT have them."""
    xx, yy, zz, xy, xz, yz = np.asarray(elements, dtype=float).tolist()
    return {"Mrr": zz, "Mtt": xx, "Mpp": yy, "Mrt": xz, "Mrp": -yz, "Mtp": -xy}


def scalar_moment(elements: ArrayLike) -> float:
    """Return the scalar seismic moment, sqrt(Σ Mij² / 2)."""
    return float(np.linalg.norm(matrix_of(elements))) / math.sqrt(2)


def decompose(elements: ArrayLike) -> tuple[float, Shares]:
    """Return Bowers and Hudson's moment (|isotropic| + |largest deviatoric|) and its shares."""
    values = np.linalg.eigvalsh(matrix_of(elements))
    iso = float(values.mean())
    least, _, largest = np.sort(np.abs(values - iso)).tolist()
    moment = abs(iso) + largest
    return moment, Shares((largest - 2 * least) / moment, 2 * least / moment, abs(iso) / moment)


def axes_of(elements: ArrayLike) -> Floats:
    """Return the principal axes P, N and T as the columns of a rotation matrix."""
    p, _, t = np.linalg.eigh(matrix_of(elements))[1].T
    return np.column_stack([p, np.cross(t, p), t])


def planes_of(elements: ArrayLike) -> tuple[Plane, Plane]:
    """Return the two nodal planes of the best double couple, in order of strike."""
    p, _, t = axes_of(elements).T / math.sqrt(2)
    first, second = sorted([_plane(t + p, t - p), _plane(t - p, t + p)])
    return first, second


def _plane(normal: Floats, slip: Floats) -> Plane:
    if normal[2] > 0:
        normal, slip = -normal, -slip
    strike = math.atan2(-normal[0], normal[1])
    along = np.array([math.cos(strike), math.sin(strike), 0.0])
    rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
    dip = math.acos(min(-normal[2], 1.0))
    return Plane(math.degrees(strike) % 360, math.degrees(dip), math.degrees(rake))


def rotation_between(one: ArrayLike, other: ArrayLike) -> float:
    """Return Kagan's angle: the least rotation, in degrees, from one double couple to another."""
    a, b, c = np.sum(axes_of(one) * axes_of(other), axis=0)
    trace = max(a + b + c, a - b - c, b - a - c, c - a - b)
    return math.degrees(math.acos(min((trace - 1) / 2, 1.0)))


def radiation(elements: ArrayLike, east: Floats, north: Floats) -> Floats:
    """Return P radiation, positive in compression, on the lower hemisphere's equal-area disc."""
    squared = east**2 + north**2
    stretch = np.sqrt(np.maximum(2 - squared, 0))
    ray = np.stack([north * stretch, east * stretch, 1 - squared], axis=-1)
    return np.asarray(np.einsum("...i,ij,...j->...", ray, matrix_of(elements), ray))
