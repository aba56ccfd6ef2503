"""Intervals of a record that are excluded from a fit, and helpers for masks and peaks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from instrument_sim.array_types import Floats, Integers, Mask

#: Added to a divisor that may be 0.
TINY = 1e-300
#: Samples before an onset that still count as that step's.
LEAD = 4


@dataclass(frozen=True)
class SetAside:
    """The excluded samples `begin` to `end`. If it `loses_state`, the state is refitted after."""

    begin: int
    end: int
    reason: str
    loses_state: bool = False
    #: True for a disturbance that a fit's residual has shown, and that another fit judges again.
    provisional: bool = False

    @property
    def length(self) -> int:
        return self.end - self.begin


def true_spans(mask: Mask) -> list[tuple[int, int]]:
    """Return (begin, end) of each run of True in the mask."""
    closed = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(closed[1:] != closed[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def step_spans(onsets: Floats, rate: float, count: int) -> list[slice]:
    """Return the slice of samples from each step's onset (s) to the next, or to the end."""
    edges = [*np.clip(np.rint(onsets * rate).astype(int) - LEAD, 0, count).tolist(), count]
    return [slice(begin, end) for begin, end in pairwise(edges)]


def mask_of(spans: Iterable[SetAside], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    for span in spans:
        mask[max(span.begin, 0) : max(span.end, 0)] = True
    return mask


def crop_spans(spans: Iterable[SetAside], first: int, last: int) -> tuple[SetAside, ...]:
    """Cut the intervals to the samples `first` up to `last`, and count them from `first`."""
    return tuple(
        replace(span, begin=max(span.begin, first) - first, end=min(span.end, last) - first)
        for span in spans
        if span.end > first and span.begin < last
    )


def fill_gaps(samples: Floats, missing: Mask) -> Floats:
    """Return the samples with the missing ones interpolated linearly."""
    if not missing.any() or missing.all():
        return samples
    index = np.arange(len(samples))
    return np.interp(index, index[~missing], samples[~missing])


def median_of_three(samples: Floats) -> Floats:
    """Return the running median of three samples. Each end repeats its neighbour's value."""
    if len(samples) < 3:
        return samples
    before, after = samples[:-2], samples[2:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    inner = np.minimum(np.maximum(samples[1:-1], low), high)
    return np.concatenate([inner[:1], inner, inner[-1:]])


def separated_peaks(values: Floats, distance: int) -> Integers:
    """Return the indices of the values that are highest within `distance`; of ties, the first.

    SciPy's `find_peaks` keeps a peak beside a higher one that it has dropped, so each later swing
    of a decay could count, and it never takes the first sample.
    """
    highest = ndimage.maximum_filter1d(values, 2 * distance + 1)
    peaks = np.flatnonzero((values == highest) & (values > 0))
    return peaks[np.diff(peaks, prepend=-distance - 1) > distance]
