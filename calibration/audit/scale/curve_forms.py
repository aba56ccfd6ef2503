"""The shapes that the fitted attenuation −log A0 can take. Each is linear in its coefficients."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from calibration.magnitude.scales.scale import Branch, Formula, Lookup
from instrument_sim.array_types import Floats

FORMS = ("two-slope", "log-linear", "nodes", "fixed")


@dataclass(frozen=True)
class LogLinear:
    """The attenuation curve constant + spreading·log(R/100) + absorption·(R − 100), R in km."""

    names = ("constant", "spreading", "absorption")

    def basis(self, distance: Floats) -> Any:
        return np.column_stack([np.ones(len(distance)), np.log10(distance) - 2, distance - 100])

    def curve(self, c: list[float]) -> Formula:
        return Formula((Branch(math.inf, c[0] - 2 * c[1] - 100 * c[2], c[1], c[2]),))


@dataclass(frozen=True)
class TwoSlope:
    """An attenuation curve of two straight lines that meet at `crossover` km, at `constant`.

    If `movable`, one more column is the first-order effect of shifting the crossover.
    """

    crossover: float
    movable: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return ("constant", "near_slope", "far_slope", "shift")[: 3 + self.movable]

    def basis(self, distance: Floats) -> Any:
        beyond = distance - self.crossover
        ones = np.broadcast_to(1.0, len(beyond))
        columns = [ones, np.minimum(beyond, 0), np.maximum(beyond, 0), beyond > 0]
        return np.stack(columns[: len(self.names)], axis=1)

    def curve(self, c: list[float]) -> Formula:
        near = Branch(self.crossover, c[0] - c[1] * self.crossover, 0.0, c[1])
        far = Branch(math.inf, c[0] - c[2] * self.crossover, 0.0, c[2])
        return Formula((near, far))


@dataclass(frozen=True)
class Nodes:
    """An attenuation curve that interpolates linearly between values at `distances` km."""

    distances: tuple[float, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{distance:g}" for distance in self.distances)

    def basis(self, distance: Floats) -> Any:
        nodes = np.array(self.distances)
        left = np.clip(np.searchsorted(nodes, distance) - 1, 0, len(nodes) - 2)
        part = (distance - nodes[left]) / np.diff(nodes)[left]
        values, columns = np.column_stack([1 - part, part]), np.column_stack([left, left + 1])
        pointers = np.arange(0, values.size + 1, 2)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), pointers), (len(left), len(nodes))
        )

    def curve(self, c: list[float]) -> Lookup:
        return Lookup(self.distances, tuple(c))

    def roughness(self, smoothing: float) -> Floats:
        """Return the matrix that penalises smoothing·DᵀD·values, D being the first difference."""
        difference = np.diff(np.eye(len(self.distances)), axis=0)
        rows = smoothing * difference.T @ difference
        return rows.T @ rows


Form = LogLinear | TwoSlope | Nodes


def dense_basis(form: Form, distances: Floats) -> Floats:
    basis = form.basis(np.asarray(distances, dtype=float))
    return basis.toarray() if isinstance(form, Nodes) else basis
