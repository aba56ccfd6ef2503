"""Stretches of a record that the fit leaves out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from instrument_sim.arrays import Floats, Integers, Mask

#: Added to a divisor that may be 0.
TINY = 1e-300
#: Samples before an onset that still count as that step's.
LEAD = 4


@dataclass(frozen=True)
class SetAside:
    """Samples `begin` up to `end`. After a span that `loses_state`, the state is fitted anew."""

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
    """(begin, end) of each stretch in which the mask is True."""
    closed = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(closed[1:] != closed[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def step_spans(onsets: Floats, rate: float, count: int) -> list[slice]:
    """From each onset to the next."""
    edges = [*np.clip(np.rint(onsets * rate).astype(int) - LEAD, 0, count).tolist(), count]
    return [slice(begin, end) for begin, end in pairwise(edges)]


def mask_of(spans: Iterable[SetAside], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    for span in spans:
        mask[max(span.begin, 0) : max(span.end, 0)] = True
    return mask


def cropped(spans: Iterable[SetAside], first: int, last: int) -> tuple[SetAside, ...]:
    """The spans as seen from the samples `first` up to `last`."""
    return tuple(
        replace(span, begin=max(span.begin, first) - first, end=min(span.end, last) - first)
        for span in spans
        if span.end > first and span.begin < last
    )


def bridged(samples: Floats, missing: Mask) -> Floats:
    """With straight lines across the missing samples."""
    if not missing.any() or missing.all():
        return samples
    index = np.arange(len(samples))
    return np.interp(index, index[~missing], samples[~missing])


def median_of_three(samples: Floats) -> Floats:
    """The running median; each end takes that of the three samples next to it."""
    if len(samples) < 3:
        return samples
    before, after = samples[:-2], samples[2:]
    inner = np.minimum(
        np.maximum(samples[1:-1], np.minimum(before, after)), np.maximum(before, after)
    )
    return np.concatenate([inner[:1], inner, inner[-1:]])


def separated_peaks(values: Floats, distance: int) -> Integers:
    """Samples higher than all others within `distance`; of equal ones, the first.

    SciPy's `find_peaks` keeps a peak beside a higher one that it has dropped, so each later swing
    of a decay could count, and it never takes the first sample.
    """
    peaks = np.flatnonzero(
        (values == ndimage.maximum_filter1d(values, 2 * distance + 1)) & (values > 0)
    )
    return peaks[np.diff(peaks, prepend=-distance - 1) > distance]
