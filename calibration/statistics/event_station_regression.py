"""Least squares for y = event term − station term − basis·coefficients.

Event terms are eliminated by subtracting each event's mean, which leaves a small dense system
whose inverse is the covariance. It costs one pass over the readings, however many events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from calibration.statistics.grouping import equal_groups
from instrument_sim import limits
from instrument_sim.array_types import Floats, Integers
from instrument_sim.errors import InputError

#: Rounding hides what is weaker than this share of a normal matrix, or of one reading's weight.
_NEGLIGIBLE = 1e-9
#: An inverse of the scaled system with a larger entry has kept too few digits to be a solution.
_SINGULAR = 1e10
#: A message names so many groups of stations, and so many stations of each, to stay one line.
_GROUPS_NAMED, _STATIONS_NAMED = 4, 6


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Normal equations x·matrix·x + 2·vector·x + constant; x is coefficients, then stations."""

    matrix: Floats
    vector: Floats
    constant: float
    stations: int

    def restricted(self, shapes: Floats) -> "NormalEquations":
        """Confine the coefficients to combinations of the columns of `shapes`."""
        count = len(shapes)
        half = np.vstack([shapes.T @ self.matrix[:count], self.matrix[count:]])
        matrix = np.hstack([half[:, :count] @ shapes, half[:, count:]])
        vector = np.append(shapes.T @ self.vector[:count], self.vector[count:])
        return replace(self, matrix=matrix, vector=vector)

    def without_stations(self) -> "NormalEquations":
        """Eliminate the station terms, which leaves equations in the coefficients alone."""
        count = len(self.vector) - self.stations
        block = self.matrix[count:, count:]
        sides = np.column_stack([self.matrix[count:, :count], self.vector[count:]])
        ridge = _NEGLIGIBLE * np.eye(self.stations)  # any common level fits, so take the smallest
        taken = sides.T @ np.linalg.solve(block + ridge * (1 + block.max()), sides)
        matrix = self.matrix[:count, :count] - taken[:-1, :-1]
        vector = self.vector[:count] - taken[:-1, -1]
        return NormalEquations(matrix, vector, self.constant - taken[-1, -1], stations=0)

    def solve(
        self, anchors: Sequence[tuple[Floats, float]] = (), penalty: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the least-squares solution x, and its covariance for unit variance.

        Station terms sum to zero, each anchor (row, value) holds row·coefficients = value, and
        coefficients·penalty·coefficients is added to the misfit.
        """
        size = len(self.vector)
        count = size - self.stations
        rows = [np.append(row, np.zeros(self.stations)) for row, _ in anchors]
        values = [value for _, value in anchors]
        if self.stations:
            rows.append(np.append(np.zeros(count), np.ones(self.stations)))
            values.append(0.0)
        matrix = self.matrix.copy()
        if penalty is not None:
            matrix[:count, :count] += penalty
        diagonal = np.diag(matrix)
        scale = 1 / np.sqrt(np.where(diagonal > _NEGLIGIBLE, diagonal, 1.0))
        constraints = np.reshape(rows, (-1, size)) * scale
        lengths = np.linalg.norm(constraints, axis=1)
        constraints /= lengths[:, None]
        scaled, zeros = matrix * np.outer(scale, scale), np.zeros((len(rows), len(rows)))
        system = np.block([[scaled, constraints.T], [constraints, zeros]])
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            inverse = np.full(system.shape, np.inf)
        if not np.abs(inverse).max() < _SINGULAR:
            raise InputError(
                "the readings cannot determine the model. Stations must see events over a range of "
                "distances, and anchors must differ; use a simpler form or more smoothing."
            )
        x = inverse[:size] @ np.append(-self.vector * scale, values / lengths)
        return x * scale, inverse[:size, :size] * np.outer(scale, scale)


class Design:
    """The event and the station of each reading, as codes that count up from 0 without gaps.

    `fixed` has a given term for some events and NaN for the rest.
    """

    def __init__(self, events: Integers, stations: Integers, fixed: Floats | None = None) -> None:
        self.events = events.astype(np.intp, copy=False)
        self.stations = stations.astype(np.intp, copy=False)
        self.event_count, self.station_count = int(events.max()) + 1, int(stations.max()) + 1
        limits.enforce(self.station_count, limits.STATIONS, "stations", "Check the station column.")
        self.fixed = np.full(self.event_count, np.nan) if fixed is None else fixed
        self.sizes = np.bincount(self.events)

    def event_terms(self, values: Floats, weights: Floats) -> Floats:
        sums = np.bincount(self.events, values if _are_ones(weights) else weights * values)
        return np.where(np.isnan(self.fixed), sums / self._totals(weights), self.fixed)

    def _totals(self, weights: Floats) -> Floats | Integers:
        return self.sizes if _are_ones(weights) else np.bincount(self.events, weights)

    def normal(self, y: Floats, weights: Floats, basis: Any = None) -> NormalEquations:
        """Build the normal equations. `basis`, dense or sparse, has a row for each reading."""
        basis = np.zeros((len(y), 0)) if basis is None else basis
        ones = _are_ones(weights)
        weighted = basis if ones else basis * weights[:, None]
        share = np.isnan(self.fixed) / self._totals(weights)
        sums = _sum_rows_by_code(self.events, self.event_count, weighted)
        means = sums * share[:, None]
        shape = self.station_count, self.event_count
        both = sparse.coo_array((weights, (self.stations, self.events)), shape)
        curve = basis.T @ weighted - sums.T @ means
        mixed = _sum_rows_by_code(self.stations, self.station_count, weighted) - both @ means
        totals = np.bincount(self.stations, None if ones else weights, self.station_count)
        level = y - self.event_terms(y, weights)[self.events]
        pulls = level if ones else weights * level
        stations = np.diag(totals) - self._pair_sums(weights, share)
        matrix = np.block([[curve, mixed.T], [mixed, stations]])
        vector = np.append(weighted.T @ level, np.bincount(self.stations, pulls, len(totals)))
        return NormalEquations(matrix, vector, float(level @ pulls), self.station_count)

    def _pair_sums(self, weights: Floats, share: Floats) -> Floats:
        """Sum share·weight·weight over the common events of each pair of stations.

        Events with equally many readings are handled as one array; a sparse product is five times
        slower.
        """
        size = self.station_count
        upper, pairs = np.zeros(size * size), cache(lambda count: np.triu_indices(count, 1))
        for events, rows in equal_groups(self.events, self.sizes, power=2):
            first, second = pairs(rows.shape[1])
            codes = np.ascontiguousarray(self.stations[rows].T)
            roots = weights[rows].T * np.sqrt(share[events])
            even = roots.min() == roots.max()
            products = roots[0, 0] ** 2 if even else (roots[first] * roots[second]).ravel()
            np.add.at(upper, ((codes * size)[first] + codes[second]).ravel(), products)
        own = np.bincount(self.stations, weights**2 * share[self.events], size)
        return upper.reshape(size, size) + upper.reshape(size, size).T + np.diag(own)

    def require_connected(self, normal: NormalEquations, names: Sequence[str]) -> None:
        """Refuse groups of stations that share no event: their levels cannot be compared."""
        links = normal.matrix[-self.station_count :, -self.station_count :] != 0
        tied = np.unique(self.stations[~np.isnan(self.fixed)[self.events]])
        links[np.ix_(tied, tied)] = True
        if links[0].all():
            return
        count, groups = connected_components(sparse.csr_array(links), directed=False)
        if count > 1:
            members = [list(compress(names, groups == group)) for group in range(count)]
            listed = "; ".join(
                ", ".join(group[:_STATIONS_NAMED]) + (", …" if len(group) > _STATIONS_NAMED else "")
                for group in sorted(members, key=len)[:_GROUPS_NAMED]
            )
            raise InputError(
                f"the network is disconnected: {count} groups of stations share no event "
                f"({listed}). Add events that link them, or treat each group on its own."
            )


def _are_ones(weights: Floats) -> bool:
    """Check whether all weights are 1. A single number broadcast over the rows is read once."""
    return bool(np.all((weights[:1] if weights.strides == (0,) else weights) == 1))


def _sum_rows_by_code(codes: Integers, count: int, matrix: Any) -> Floats:
    if sparse.issparse(matrix):
        cells, width = matrix.tocoo(copy=False), matrix.shape[1]
        sums = np.bincount(codes[cells.row] * width + cells.col, cells.data, count * width)
        return np.asarray(sums, float).reshape(count, width)
    rows = len(codes)
    return sparse.csc_array((np.ones(rows), codes, np.arange(rows + 1)), (count, rows)) @ matrix


def renumber(codes: Integers, names: Sequence[str]) -> tuple[Integers, list[str]]:
    """Renumber the codes without gaps, and return them with the names that are still in use."""
    present = np.bincount(codes, minlength=len(names)) > 0
    if present.all():
        return codes, list(names)
    return (np.cumsum(present) - 1)[codes], [names[i] for i in np.flatnonzero(present).tolist()]
