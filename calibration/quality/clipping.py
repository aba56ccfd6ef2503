"""Find where the record of an earthquake is clipped, by one rule for all commands."""

import math

import numpy as np

from calibration.quality.disturbances import clipped_samples, quantum_of
from calibration.quality.excluded_intervals import true_spans
from calibration.statistics.robust_spread import rough_median
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.stages.hardware import Digitizer

#: Response files state no range, and most digitisers have 24 bits. Their sensors saturate just
#: below it and their filters overshoot it, so a peak between these shares of it has reached it.
_FULL_SCALE, _REACHED, _OVERSHOOT = 2.0**23, 0.93, 1.1
#: A crest's top and its body lie above these shares of the peak; ripple stays within the top.
_TOP, _BODY = 0.8, 0.5
#: A top of so many samples is flat if it is this share of its body. A sine's is 0.61, and 0.75
#: at most once sampled.
_SHORTEST_TOP, _FLAT = 5, 0.8
#: Chance flattens a crest or two: so many must be flat, and this share of all that reach the top.
_FEWEST_TOPS, _SHARE_OF_TOPS = 3, 0.25
#: Clipping piles samples up: at least this share of those in bodies are in tops.
_LEAST_IN_TOPS = 0.3
#: Crests of fewer quanta are flattened by rounding.
_FEWEST_QUANTA = 50
#: A steady sine has so many crests, and this share of its power within so many bins of one.
_SINE_CRESTS, _PURE, _LINE = 6, 0.995, 2
#: A counter of at least this range wraps by this share of it, so many times the step before.
_SMALLEST_COUNTER, _WRAP, _SUDDEN = 2**12, 0.9, 8


def off_scale_mask(samples: Floats, chain: Chain | None = None) -> Mask:
    """Mark the raw samples that are at the digitiser's limit, wrapped, or on cut-off crests."""
    clipped = clipped_samples(samples, chain)
    low, high = float(np.fmin.reduce(samples)), float(np.fmax.reduce(samples))
    if not low < high:
        return clipped
    clipped |= _rippled_tops(samples, low, high)
    clipped |= _wrapped_samples(samples, low, high)
    stated = chain is not None and any(isinstance(stage, Digitizer) for stage in chain.stages)
    if not stated and _REACHED < max(-low, high) / _FULL_SCALE < _OVERSHOOT:
        near = np.abs(samples) > _REACHED * _FULL_SCALE
        if not _is_steady_sine(samples, near):
            clipped |= near
    return clipped


def _rippled_tops(samples: Floats, low: float, high: float) -> Mask:
    """Mark crests that were clipped ahead of a filter, so that their samples are not equal."""
    clipped, least_peak = np.zeros(len(samples), dtype=bool), (1 - _TOP) * (high - low)
    if math.isnan(rest := rough_median(samples)):
        rest = float(np.nanmedian(samples))
    for peak in (low - rest, high - rest):
        beyond = np.greater if peak > 0 else np.less
        top = beyond(samples, rest + _TOP * peak)
        if (count := np.count_nonzero(top)) < _FEWEST_TOPS * _SHORTEST_TOP:
            continue
        body = beyond(samples, rest + _BODY * peak)
        if count < _LEAST_IN_TOPS * np.count_nonzero(body):
            continue
        tops, bodies = np.array(true_spans(top)), np.array(true_spans(body))
        around = bodies[np.searchsorted(bodies[:, 0], tops[:, 0], side="right") - 1]
        length = tops[:, 1] - tops[:, 0]
        flat = np.sum((length >= _SHORTEST_TOP) & (length >= _FLAT * (around[:, 1] - around[:, 0])))
        often = flat >= max(_FEWEST_TOPS, _SHARE_OF_TOPS * len(tops))
        if often and abs(peak) > max(_FEWEST_QUANTA * quantum_of(samples), least_peak):
            clipped |= top
    return clipped


def _wrapped_samples(samples: Floats, low: float, high: float) -> Mask:
    """Mark the samples from the first to the last jump across a binary counter's whole range."""
    wrapped = np.zeros(len(samples), dtype=bool)
    span = 2 * 2.0 ** np.ceil(np.log2(max(-low, high)))
    if span >= _SMALLEST_COUNTER and high - low > _WRAP * span:
        steps = np.abs(np.diff(samples))
        jumps = np.flatnonzero(steps[1:] > np.maximum(_WRAP * span, _SUDDEN * steps[:-1])) + 1
        if len(jumps):
            wrapped[jumps[0] : jumps[-1] + 2] = True
    return wrapped


def _is_steady_sine(samples: Floats, near: Mask) -> bool:
    if len(crests := true_spans(near)) < _SINE_CRESTS:
        return False
    part = samples[crests[0][0] : crests[-1][1]]
    power = np.abs(np.fft.rfft((part - part.mean()) * np.hanning(len(part)))) ** 2
    line = int(np.argmax(power))
    # A sine has two crests a cycle; one slow swing that lingers at the limit has many more.
    cycles = line > _LINE and len(crests) <= 2 * (line + _LINE)
    return cycles and bool(power[line - _LINE : line + _LINE + 1].sum() > _PURE * power.sum())
