"""The forms that a fitted −log A0 can take. Each is linear in its coefficients."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.magnitude.scale import Branch, Formula, Lookup
from instrument_sim.arrays import Floats, Integers

FORMS = ("two-slope", "log-linear", "nodes")
Basis = tuple[Integers, Floats]


def _dense(*columns: Floats) -> Basis:
    values = np.column_stack(columns)
    return np.broadcast_to(np.arange(len(columns), dtype=np.int32), values.shape), values


@dataclass(frozen=True)
class LogLinear:
    """constant + spreading·log(R/100) + absorption·(R − 100)."""

    names = ("constant", "spreading", "absorption")

    def basis(self, distance: Floats) -> Basis:
        return _dense(np.ones(len(distance)), np.log10(distance / 100), distance - 100)

    def curve(self, c: list[float]) -> Formula:
        return Formula((Branch(math.inf, c[0] - 2 * c[1] - 100 * c[2], c[1], c[2]),))


@dataclass(frozen=True)
class TwoSlope:
    """Two straight lines that meet at `crossover` km, where the value is `constant`.

    If `movable`, one more column is the first-order effect of shifting the crossover.
    """

    crossover: float
    movable: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return ("constant", "near_slope", "far_slope", "shift")[: 3 + self.movable]

    def basis(self, distance: Floats) -> Basis:
        beyond = distance - self.crossover
        columns = [
            np.ones(len(distance)),
            np.minimum(beyond, 0),
            np.maximum(beyond, 0),
            1.0 * (beyond > 0),
        ]
        return _dense(*columns[: len(self.names)])

    def curve(self, c: list[float]) -> Formula:
        ends = (self.crossover, math.inf)
        return Formula(
            tuple(
                Branch(end, c[0] - slope * self.crossover, 0.0, slope)
                for end, slope in zip(ends, c[1:3], strict=True)
            )
        )


@dataclass(frozen=True)
class Nodes:
    """Straight lines between values at `distances` km."""

    distances: tuple[float, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{distance:g}" for distance in self.distances)

    def basis(self, distance: Floats) -> Basis:
        nodes = np.array(self.distances)
        left = np.clip(np.searchsorted(nodes, distance) - 1, 0, len(nodes) - 2)
        part = (distance - nodes[left]) / np.diff(nodes)[left]
        return np.column_stack([left, left + 1]), np.column_stack([1 - part, part])

    def curve(self, c: list[float]) -> Lookup:
        return Lookup(self.distances, tuple(c))

    def roughness(self, smoothing: float) -> Floats:
        """The penalty of rows smoothing·DᵀD·values = 0, D being the first difference."""
        difference = np.diff(np.eye(len(self.distances)), axis=0)
        rows = smoothing * difference.T @ difference
        return rows.T @ rows


Form = LogLinear | TwoSlope | Nodes


def dense_basis(form: Form, distances: Floats) -> Floats:
    columns, values = form.basis(np.asarray(distances, dtype=float))
    matrix = np.zeros((len(values), len(form.names)))
    np.put_along_axis(matrix, columns, values, axis=1)
    return matrix
