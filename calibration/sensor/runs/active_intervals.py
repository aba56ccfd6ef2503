"""Find where a record moves and where it is at rest, in one pass over its samples."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from calibration.quality.excluded_intervals import true_spans
from stepdata.record import Record

#: The record rests where its range over this long (s) is that of its quietest parts. A short
#: record takes a hundredth of its length instead.
_REST = 20.0
_BLOCKS_IN_REST = 21
_FEWEST_IN_BLOCK = 4
#: The quantile of ranges that stands for the noise; a calibration may fill nearly all the file.
_QUIETEST = 0.03
#: Motion exceeds the noise by this factor, and this fraction of the largest motion.
_ABOVE_NOISE, _OF_LARGEST = 5.0, 1e-3
#: If the largest motion is within this factor of the quietest, rest cannot be told from motion.
_CONTRAST = 12.0
#: A gap of this many seconds ends a run; the fit bridges shorter ones.
_LONG_GAP = 120.0

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Activity:
    """The time spans in which a record is `moving`, and its long `gaps`.

    Times are in seconds after the first sample, and are accurate to `blur` seconds.
    """

    moving: list[Span]
    gaps: list[Span]
    blur: float


def activity_of(record: Record) -> Activity:
    """Return the spans in which the record's running range stands out from its noise."""
    rest = min(_REST, record.duration / 100)
    size = max(round(rest * record.rate / _BLOCKS_IN_REST), _FEWEST_IN_BLOCK)
    step, count = size / record.rate, len(record.samples) // size
    whole = [(0.0, record.duration)]
    if count < 2 * _BLOCKS_IN_REST:
        return Activity(whole, [], record.duration)
    blocks = record.samples[: count * size].reshape(count, size).T.copy()  # rows reduce faster
    high, low = np.fmax.reduce(blocks), np.fmin.reduce(blocks)
    empty = np.isnan(high)
    gaps = [(a * step, b * step) for a, b in true_spans(empty) if (b - a) * step >= _LONG_GAP]
    blur = _BLOCKS_IN_REST * step
    if empty.all():
        return Activity(whole, gaps, blur)
    top = ndimage.maximum_filter1d(np.where(empty, -np.inf, high), _BLOCKS_IN_REST, mode="nearest")
    bottom = ndimage.minimum_filter1d(np.where(empty, np.inf, low), _BLOCKS_IN_REST, mode="nearest")
    ranges = np.maximum(top - bottom, 0)
    ordered = np.sort(ranges[~empty])
    noise, largest = ordered[round(_QUIETEST * (len(ordered) - 1))], ordered[-1]
    if largest <= _CONTRAST * noise:
        return Activity(whole, gaps, blur)
    moving = ranges > max(_ABOVE_NOISE * noise, _OF_LARGEST * largest)
    for first, last in true_spans(empty):
        if (last - first) * step < _LONG_GAP and first and last < count:
            moving[first:last] |= moving[first - 1] & moving[last]
    spread = _BLOCKS_IN_REST // 2 - 1  # by which the running range has widened each stretch
    spans = []
    for first, last in true_spans(moving):
        trim = min(spread, (last - first - 1) // 2)
        begin = (first + trim) * step if first else 0.0
        spans.append((begin, (last - trim) * step if last < count else record.duration))
    return Activity(spans, gaps, blur)
