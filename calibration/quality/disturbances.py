"""Detect clipping, hum, transients and time code in a record."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from calibration.quality import excluded_intervals
from calibration.quality.excluded_intervals import TINY, SetAside, separated_peaks, true_spans
from calibration.statistics.robust_spread import robust_std, rough_median
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.stages.hardware import Digitizer

# Clipping.
#: A clipped level holds at least so many samples; above this share of them it is the rest level.
_FEWEST_CLIPPED, _MOST_CLIPPED = 3, 0.4
#: It lies at least this share of the range from the median.
_FAR = 0.2
#: One length away from a flat top, a rounded crest has fallen by 9 to 16 quanta, and a clipped one
#: by more.
_FALLEN = 16

# Hum.
#: A tone must show throughout this many chunks, each of so many samples or more.
_CHUNKS, _SHORTEST_CHUNK = 12, 32
#: A tone below these shares of the noise or of the signal does no harm.
_OF_NOISE, _OF_SIGNAL = 0.2, 1e-4
#: A steady tone keeps this share of its median level in all chunks but one, and over the whole.
_STEADY = 0.6
#: A line is this many times as high as the median of so many bins each way.
_LINE_HEIGHT, _SURROUNDINGS = 5, 12
#: More lines than this are a periodic signal, and so are tones above this share of the peak.
_MOST_TONES, _STRONGEST_HUM = 6, 0.4

# Transients.
#: A burst of up to this many samples is called a glitch.
_SPIKE = 16
#: A burst reaches this many standard deviations, and this share of the signal's range. Its coda
#: lasts while it is above the third number of standard deviations.
_TRIGGER, _TRIGGER_OF_SIGNAL, _CODA = 8, 0.005, 3
#: No model is trusted to better than this share of the signal's range, or than the second share of
#: the signal nearby.
_LEAST_SPREAD, _IMPERFECTION = 2e-4, 0.02
#: A burst may hide in the noise for this share of its length: before, after and within it.
_HIDDEN = 0.25

# The DCF time code has a pulse of 0.1 or 0.2 s on each second but the 59th.
#: In seconds: the time that an edge takes, and the longest pulse. So many pulses are no chance.
_EDGE_S, _PULSE_S, _FEWEST_PULSES = 0.07, 0.25, 10


def quantum_of(samples: Floats) -> float:
    """Return the smallest change between samples: the resolution, if they are quantised."""
    steps = np.abs(np.diff(samples))
    return float(steps[steps > 0].min(initial=np.inf))


def clipped_samples(samples: Floats, chain: Chain | None = None) -> Mask:
    """Mark samples at the limits of the chain's ADC, or on a flat top that is entered abruptly."""
    clipped = np.zeros(len(samples), dtype=bool)
    adc = chain.stages[-1] if chain else None
    if isinstance(adc, Digitizer):
        clipped = (samples == adc.full_scale - adc.resolution) | (samples == -adc.full_scale)
    low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    for extreme in (low, high):
        flat = samples == extreme
        if not _FEWEST_CLIPPED <= np.count_nonzero(flat) < _MOST_CLIPPED * len(samples):
            continue
        tops, quantum = [(a, b) for a, b in true_spans(flat) if b - a > 1], quantum_of(samples)
        beside = [samples.take([2 * a - b, 2 * b - a - 1], mode="clip") for a, b in tops]
        steep = any(np.all(abs(each - extreme) > _FALLEN * quantum) for each in beside)
        if steep and abs(extreme - np.nanmedian(samples)) > _FAR * (high - low):
            clipped |= flat
    return clipped


def find_hum(
    samples: Floats, used: Mask, rate: float, size: float, quantum: float = 0.0
) -> dict[float, complex]:
    """Find narrow spectral lines that last through the record, as {Hz: complex amplitude}.

    Tones far below the noise, the `size` of the signal or its resolution `quantum` do not count.
    """
    length = fft.prev_fast_len(max(len(samples) // _CHUNKS, 1), real=True)
    chunks = samples[: length * _CHUNKS].reshape(-1, length)
    chunks = chunks[used[: length * _CHUNKS].reshape(-1, length).mean(axis=1) > _STEADY]
    if length < _SHORTEST_CHUNK or len(chunks) < _CHUNKS / 4:
        return {}
    window = np.hanning(length)
    spectra = fft.rfft((chunks - chunks.mean(axis=1, keepdims=True)) * (2 * window / window.sum()))
    levels = np.sort(np.abs(spectra), axis=0)
    level = levels[len(levels) // 2]
    floor = max(_OF_NOISE * max(robust_std(samples[used]), quantum), _OF_SIGNAL * size)
    steady = (level > floor) & (levels[1] > _STEADY * level)
    lines = []
    for line in separated_peaks(level * steady, 2).tolist():
        around = level[max(line - _SURROUNDINGS, 0) : line + _SURROUNDINGS + 1]
        if line > 2 and level[line] > _LINE_HEIGHT * np.median(around):
            lines.append(line)
    if not 0 < len(lines) <= _MOST_TONES:
        return {}
    centred, tones = (samples - samples[used].mean()) * used, {}
    padded = fft.next_fast_len(4 * len(samples), real=True)
    spectrum = np.abs(fft.rfft(centred, padded))
    # Each line is placed by a parabola through the top of the whole record's spectrum.
    for line in lines:
        first = (line - 1) * padded // length
        top = first + 1 + np.argmax(spectrum[first : (line + 1) * padded // length][1:-1])
        below, peak, above = spectrum[top - 1 : top + 2]
        cycles = (top + (above - below) / (2 * (2 * peak - below - above) + TINY)) / padded
        wave = np.exp(-1j * math.tau * cycles * np.arange(len(samples)))
        amplitude = 2 * centred @ wave / used.sum()
        if abs(amplitude) > _STEADY * level[line]:
            tones[float(cycles * rate)] = complex(amplitude)
    return tones


def further_hum(
    left: Floats, used: Mask, rate: float, size: float, known: Sequence[float], quantum: float = 0.0
) -> tuple[float, ...]:
    """Return the hum frequencies in the residual `left`, over two cycles from `known` ones."""
    found = find_hum(left, used, rate, size, quantum)
    new = tuple(f for f in found if all(abs(f - k) * len(left) > 2 * rate for k in known))
    return new if len(known) + len(new) <= _MOST_TONES else ()


def remove_hum(samples: Floats, used: Mask, rate: float) -> tuple[tuple[float, ...], Floats]:
    """Return the frequencies of the record's hum, and the record without it."""
    tones = find_hum(samples, used, rate, float(np.ptp(samples)))
    if sum(map(abs, tones.values())) > _STRONGEST_HUM * np.abs(samples - np.median(samples)).max():
        return (), samples
    phases = 1j * math.tau / rate * np.arange(len(samples))
    return tuple(tones), samples - sum((a * np.exp(f * phases)).real for f, a in tones.items())


def find_transients(
    residual: Floats, signal: Floats, usable: Mask, quantum: float, onsets: list[int], reach: int
) -> list[SetAside]:
    """Find bursts and their codas in a residual, ignoring a flicker of the last bit, `quantum`.

    A burst reaches past one of the `onsets` only if it is strong there too, so that a long
    disturbance does not take the next step with it. A large signal excuses a small misfit within
    `reach` samples of it.
    """
    peak = float(np.ptp(signal))
    spread = max(robust_std(residual[usable]), _LEAST_SPREAD * peak, quantum / 2)
    size = np.abs(residual - rough_median(residual[usable])) * usable
    trigger = max(_TRIGGER * spread, _TRIGGER_OF_SIGNAL * peak)
    if size.max() < trigger:
        return []
    nearby = ndimage.maximum_filter1d(np.abs(signal - rough_median(signal)), 2 * reach + 1)
    size -= _IMPERFECTION * nearby
    edges, spans = np.array([*onsets, len(size)]), []
    bursts: list[tuple[int, int, bool]] = []
    for begin, end in true_spans(size > _CODA * spread):
        triggered = bool(size[begin:end].max() > trigger)
        if bursts:  # join it to the last across a zero crossing
            first, last, earlier = bursts[-1]
            grows = earlier and edges[np.searchsorted(edges, last)] > begin + _SPIKE / 4
            slack = _HIDDEN * max(end - begin, last - first) if grows else 0
            if begin - last <= _SPIKE / 4 + slack:
                begin, triggered = bursts.pop()[0], triggered or earlier
        bursts.append((begin, end, triggered))
    for begin, end, _ in filter(lambda burst: burst[2], bursts):
        hidden, following = int(_HIDDEN * (end - begin)), int(edges[np.searchsorted(edges, end)])
        last = min(end + 1 + min(hidden, (following - end) // 2), len(size))
        reason = "glitch" if end - begin <= _SPIKE else "transient"
        spans.append(SetAside(max(begin - 1 - hidden // 2, 0), last, reason))
    return spans


def find_spikes(samples: Floats, width: int = 3) -> tuple[SetAside, ...]:
    """Find samples so far from a running median of up to `width` that they would mislead a fit."""
    if width < 5:
        smooth = excluded_intervals.median_of_three(samples)
    else:
        smooth = ndimage.median_filter(samples, min(width, _SPIKE) - 1 | 1, mode="mirror")
    least = max(np.ptp(smooth) / 2, _TRIGGER * robust_std(np.diff(samples)))
    return tuple(SetAside(*run, "glitch") for run in true_spans(np.abs(samples - smooth) > least))


def find_time_code(samples: Floats, rate: float) -> list[SetAside]:
    """Find runs of short pulses on whole seconds, as the DCF time code has."""
    lag = round(_EDGE_S * rate)
    if lag < 1 or len(samples) < _FEWEST_PULSES * rate:
        return []
    change = samples[lag:] - samples[:-lag]
    least = max(_TRIGGER / 2 * robust_std(change), _IMPERFECTION * np.abs(change).max())
    edges = separated_peaks(np.abs(change) * (np.abs(change) > least), lag)
    returns = change[edges[1:]] / change[edges[:-1]] < -0.5  # a pulse falls about as far as it rose
    starts = edges[:-1][returns & (np.diff(edges) < _PULSE_S * rate)] / rate
    others = starts[:, None] + [-2, -1, 1, 2]  # the 59th second has no pulse
    nearest = np.searchsorted(starts, others - _EDGE_S).clip(max=len(starts) - 1)
    ticks = starts[(np.abs(starts[nearest] - others) < _EDGE_S).any(axis=1)]
    spans = []
    for first, last in true_spans(np.diff(ticks) < _FEWEST_PULSES / 2):
        if last - first + 1 >= _FEWEST_PULSES:
            begin, end = (ticks[first] - _PULSE_S) * rate, (ticks[last] + 2 * _PULSE_S) * rate
            spans.append(SetAside(max(round(begin), 0), round(end), "time code", loses_state=True))
    return spans
