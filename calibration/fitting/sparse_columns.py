"""The columns of a least-squares problem, each stored only where it is not zero.

The response to a step dies away, so a record of many steps has many short columns. Stored like
this, they cost time and memory in proportion to the record. SciPy's sparse matrices would do the
same, but their products do not use BLAS and are many times slower on the long columns.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from instrument_sim.array_types import Floats


class Columns:
    """A sparse matrix of `count` samples, in blocks of (first sample, a row for each column)."""

    def __init__(self, count: int, blocks: Iterable[tuple[int, Floats]] = ()) -> None:
        self.count, self.blocks = count, list(blocks)

    @classmethod
    def of(cls, rows: "Floats | Columns") -> "Columns":
        """Return a matrix whose columns are the rows of an array."""
        return rows if isinstance(rows, Columns) else cls(rows.shape[1], [(0, rows)])

    def __len__(self) -> int:
        return sum(len(rows) for _, rows in self.blocks)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(self.count, self.blocks + other.blocks)

    def _spans(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield each block's range of columns, its range of samples, and its values."""
        index = 0
        for first, rows in self.blocks:
            yield slice(index, index + len(rows)), slice(first, first + rows.shape[1]), rows
            index += len(rows)

    def dense(self) -> Floats:
        return self.sum(np.eye(len(self)))

    def sum(self, weights: Floats) -> Floats:
        """Return the weighted sum of the columns; one for each row, if `weights` is a matrix."""
        total = np.zeros((*weights.shape[:-1], self.count))
        for place, span, rows in self._spans():
            if rows.size and weights[..., place].any():
                total[..., span] += np.dot(weights[..., place], rows)
        return total

    def dot(self, samples: Floats) -> Floats:
        """Return the inner product of each column with the samples."""
        return np.concatenate([[], *(rows @ samples[span] for _, span, rows in self._spans())])

    def gram(self, other: "Columns") -> Floats:
        """Return the inner products of these columns (the result's rows) with the other's."""
        products, partners = np.zeros((len(self), len(other))), list(other._spans())
        firsts, lasts = np.reshape([(s.start, s.stop) for _, s, _ in partners], (-1, 2)).T
        for place, own, rows in self._spans():
            for index in np.flatnonzero((firsts < own.stop) & (lasts > own.start)):
                other_place, span, partner = partners[index]
                begin, end = max(own.start, span.start), min(own.stop, span.stop)
                shared = partner[:, begin - span.start : end - span.start]
                overlap = rows[:, begin - own.start : end - own.start]
                products[place, other_place] = overlap @ shared.T
        return products

    def windowed(self, window: Floats) -> "Columns":
        """Return the columns multiplied by the window, sample by sample."""
        return Columns(self.count, ((s.start, rows * window[s]) for _, s, rows in self._spans()))

    def scaled(self, factors: Floats) -> "Columns":
        """Return each column multiplied by its factor. A block of zeros keeps no samples."""
        blocks = []
        for place, span, rows in self._spans():
            own = factors[place, None]
            kept = rows if own.any() else rows[:, :0]
            blocks.append((span.start, kept if np.all(own == 1) else kept * own))
        return Columns(self.count, blocks)
