"""Group the rows of an array by an integer key, without a Python loop over the rows."""

from collections.abc import Iterator

import numpy as np

from instrument_sim.array_types import Integers, Mask

#: NumPy sorts keys of one or two bytes in linear time.
_BYTE, _SHORT = np.iinfo(np.uint8), np.iinfo(np.int16)
#: A batch of this many cells stays in the processor's cache.
_BATCH_CELLS = 100_000
#: So do the several arrays that a formula needs for this many rows.
_BLOCK_ROWS = 32_768


def blocks(count: int) -> Iterator[slice]:
    """Yield slices that split `count` rows into blocks small enough for the processor's cache."""
    return (slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS))


def groups_of(keys: Integers) -> list[Integers]:
    """Return the row indices of each distinct key, in the order of the keys."""
    if not len(keys):
        return []
    low, high = keys.min(), keys.max()
    if low == high:
        return [np.arange(len(keys))]
    if low >= _SHORT.min and high <= _SHORT.max:
        keys = keys.astype(np.uint8 if low >= 0 and high <= _BYTE.max else np.int16)
    order = np.argsort(keys, kind="stable")
    ordered = keys.take(order)
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def equal_groups(
    codes: Integers, sizes: Integers, *, power: int = 1
) -> Iterator[tuple[Integers, Integers]]:
    """Yield batches of equally large groups: their codes, and their row indices as a matrix.

    `sizes` counts each code's rows. A group of n rows is taken to make n^`power` cells.
    """
    ordered = not np.any(codes[1:] < codes[:-1])
    order = None if ordered else np.argsort(codes)
    starts = np.cumsum(sizes) - sizes
    for alike in groups_of(sizes):
        size = int(sizes[alike[0]])
        batches = min(1 + len(alike) * size**power // _BATCH_CELLS, len(alike))
        for batch in np.array_split(alike, batches):
            rows = starts[batch, None] + np.arange(size)
            if size:
                yield batch, rows if order is None else order[rows]


def selection(rows: Mask) -> Mask | slice:
    """Return the mask as an index; if it is all True, a slice, which avoids a copy."""
    return slice(None) if rows.all() else rows
