"""Least squares for y = event term − station term − basis·coefficients.

Event terms are eliminated by subtracting each event's mean, which leaves a small dense system
whose inverse is the covariance. It costs one pass over the readings, however many events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from instrument_sim import limits
from instrument_sim.arrays import Floats, Integers
from instrument_sim.errors import InputError


@dataclass(frozen=True, eq=False)
class Normal:
    """The misfit x·matrix·x + 2·vector·x + constant, x being coefficients, then stations."""

    matrix: Floats
    vector: Floats
    constant: float
    stations: int

    def restricted(self, shapes: Floats) -> "Normal":
        """With the coefficients confined to combinations of the columns of `shapes`."""
        count = len(shapes)
        half = np.vstack([shapes.T @ self.matrix[:count], self.matrix[count:]])
        matrix = np.hstack([half[:, :count] @ shapes, half[:, count:]])
        return replace(
            self,
            matrix=matrix,
            vector=np.append(shapes.T @ self.vector[:count], self.vector[count:]),
        )

    def without_stations(self) -> "Normal":
        """In the coefficients alone, with the station terms always at their best."""
        count = len(self.vector) - self.stations
        block = self.matrix[count:, count:]
        sides = np.column_stack([self.matrix[count:, :count], self.vector[count:]])
        taken = sides.T @ np.linalg.solve(block + block.trace() / self.stations**2, sides)
        return Normal(
            self.matrix[:count, :count] - taken[:-1, :-1],
            self.vector[:count] - taken[:-1, -1],
            self.constant - taken[-1, -1],
            0,
        )

    def misfit(self, x: Floats) -> float:
        return float(x @ self.matrix @ x + 2 * self.vector @ x + self.constant)

    def solve(
        self, anchors: Sequence[tuple[Floats, float]] = (), penalty: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best x and its covariance for unit variance.

        Station terms sum to zero, each anchor (row, value) holds row·coefficients = value, and
        coefficients·penalty·coefficients is added to the misfit.
        """
        size = len(self.vector)
        count = size - self.stations
        rows = [np.append(row, np.zeros(self.stations)) for row, _ in anchors]
        values = [value for _, value in anchors]
        if self.stations:
            rows, values = (
                [*rows, np.append(np.zeros(count), np.ones(self.stations))],
                [*values, 0.0],
            )
        matrix = self.matrix.copy()
        if penalty is not None:
            matrix[:count, :count] += penalty
        diagonal = np.diag(matrix)
        scale = 1 / np.sqrt(np.where(diagonal > 1e-9, diagonal, 1.0))
        constraints = np.reshape(rows, (-1, size)) * scale
        lengths = np.linalg.norm(constraints, axis=1)
        constraints /= lengths[:, None]
        system = np.block(
            [
                [matrix * np.outer(scale, scale), constraints.T],
                [constraints, np.zeros((len(rows),) * 2)],
            ]
        )
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            inverse = np.full(system.shape, np.inf)
        if not np.abs(inverse).max() < 1e10:
            raise InputError(
                "the readings cannot determine the model. Stations must see events over a range of "
                "distances, and anchors must differ; use a simpler form or more smoothing."
            )
        x = inverse[:size] @ np.append(-self.vector * scale, values / lengths)
        return x * scale, inverse[:size, :size] * np.outer(scale, scale)


class Design:
    """Which event and station each reading belongs to. Codes must count up from 0 without gaps.

    `fixed` has a given term for some events and NaN for the rest.
    """

    def __init__(self, events: Integers, stations: Integers, fixed: Floats | None = None) -> None:
        self.events, self.stations = events, stations
        self.event_count, self.station_count = int(events.max()) + 1, int(stations.max()) + 1
        limits.enforce(self.station_count, limits.STATIONS, "stations", "Check the station column.")
        self.fixed = np.full(self.event_count, np.nan) if fixed is None else fixed

    def event_terms(self, values: Floats, weights: Floats) -> Floats:
        sums, totals = (
            np.bincount(self.events, w, self.event_count) for w in (weights * values, weights)
        )
        return np.where(np.isnan(self.fixed), sums / totals, self.fixed)

    def normal(
        self,
        y: Floats,
        weights: Floats,
        basis: tuple[Integers, Floats] | None = None,
        count: int = 0,
    ) -> Normal:
        """`basis` is (columns, values) with a row per reading, of `count` columns in all."""
        rows, size = len(y), count + self.station_count
        columns, values = basis or (np.zeros((rows, 0), dtype=np.int32), np.zeros((rows, 0)))
        columns = np.column_stack([columns, self.stations + count]).astype(np.int32)
        root = np.sqrt(weights)
        values = np.column_stack([values, np.ones(rows)]) * root[:, None]
        pointers = np.arange(
            0,
            columns.size + 1,
            columns.shape[1],
            dtype=np.int32 if columns.size < 2**31 else np.int64,
        )
        x = sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape=(rows, size))
        totals = np.bincount(self.events, weights, self.event_count)
        share = np.isnan(self.fixed) / np.sqrt(totals)
        grouping = sparse.csc_array(
            (root * share[self.events], self.events, np.arange(rows + 1)),
            shape=(self.event_count, rows),
        )
        means = grouping.tocsr() @ x
        matrix = (x.T.tocsr() @ x).toarray() - (means.T.tocsr() @ means).toarray()
        level = root * (y - self.event_terms(y, weights)[self.events])
        return Normal(matrix, x.T @ level, float(level @ level), self.station_count)

    def require_connected(self, normal: Normal, names: Sequence[str]) -> None:
        """Refuse groups of stations that share no event: their levels cannot be compared."""
        links = normal.matrix[-self.station_count :, -self.station_count :] != 0
        tied = np.unique(self.stations[~np.isnan(self.fixed)[self.events]])
        links[np.ix_(tied, tied)] = True
        count, groups = connected_components(sparse.csr_array(links), directed=False)
        if count > 1:
            members = sorted(
                ([names[i] for i in np.flatnonzero(groups == g).tolist()] for g in range(count)),
                key=len,
            )
            listed = "; ".join(
                ", ".join(group[:6]) + (", …" if len(group) > 6 else "") for group in members[:4]
            )
            raise InputError(
                f"the network is disconnected: {count} groups of stations share no event "
                f"({listed}). "
                "Add events that link them, or treat each group on its own."
            )


def renumbered(codes: Integers, names: Sequence[str]) -> tuple[Integers, list[str]]:
    """Codes without gaps, and the names that are left."""
    present = np.bincount(codes, minlength=len(names)) > 0
    if present.all():
        return codes, list(names)
    return (np.cumsum(present) - 1)[codes], [names[i] for i in np.flatnonzero(present).tolist()]
