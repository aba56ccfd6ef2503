"""Recognise a steady sine wave in a signal, and find its frequency, start and end."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from calibration.quality.excluded_intervals import fill_gaps, true_spans
from instrument_sim.array_types import Floats

_FEWEST_CYCLES = 4
#: The tone's share of the power. A triangle wave has 0.986 and a square wave 0.81.
_PURE = 0.99
#: By how much the amplitude (a fraction) and the phase (rad) may wander; a free swing decays.
_STEADY = 0.08
#: The stretch's range in amplitudes: with the transients of switching on and off, and without.
#: Anything larger is another signal with hum on it.
_RANGE_SWITCHED, _RANGE_STEADY = 4.5, 2.6
#: Averages span whole cycles and at least so many samples, so that rounding them matters little.
_AVERAGED = 32
#: A sine's line has at least this share of the spectrum's norm. A broad-band drive has far less.
_LINE = 0.1
#: Of a longer stretch, the middle part is searched for the frequency: a short part first.
_GLIMPSE, _SEARCHED = 2**15, 2**19


@dataclass(frozen=True)
class Sine:
    """A sine of `frequency` Hz that lasts from `begin` to `end` seconds after the first sample."""

    frequency: float
    begin: float
    end: float


def find_sine(samples: Floats, rate: float) -> Sine | None:
    """Return the steady sine in the samples, or None. Rest and transients may surround it."""
    missing = np.isnan(samples)
    if np.count_nonzero(~missing) < 4 * _AVERAGED:
        return None
    samples = fill_gaps(samples, missing)
    if _line_periods(samples, _GLIMPSE):  # a glimpse rules out a broad-band drive cheaply
        for cycle in _line_periods(samples, _SEARCHED):
            if sine := _steady_sine(samples, rate, cycle):
                return sine
    return None


def _line_periods(samples: Floats, length: int) -> list[float]:
    """Return the periods, in samples, of the spectral lines in the middle `length` samples."""
    middle = samples[max(len(samples) - length, 0) // 2 :][:length]
    padded = fft.next_fast_len(2 * len(middle), real=True)
    spectrum = np.abs(fft.rfft(middle - middle.mean(), padded))
    if length == _SEARCHED:
        spectrum[: (_FEWEST_CYCLES - 1) * padded // len(middle)] = 0
    # Weighted by frequency, a weak sine stands out from the slow transients that it sets off.
    spectra = spectrum, spectrum * np.arange(len(spectrum))
    lines = [each.argmax() for each in spectra if each.max() > _LINE * np.linalg.norm(each)]
    return [padded / int(line) for line in dict.fromkeys(lines) if line]


def _steady_sine(samples: Floats, rate: float, cycle: float) -> Sine | None:
    """Return the sine whose period is about `cycle` samples, if it is pure and steady."""
    whole_range = np.ptp(samples)
    if (block := int(cycle // (2 * _AVERAGED))) > 1:
        samples = samples[: len(samples) // block * block].reshape(-1, block).mean(axis=1)
        rate, cycle = rate / block, cycle / block
    width = round(math.ceil(_AVERAGED / cycle) * cycle)
    fast = samples - ndimage.uniform_filter1d(samples, width)
    tone = 2 * fast * np.exp(-1j * math.tau / cycle * np.arange(len(fast)))
    tone = ndimage.uniform_filter1d(ndimage.uniform_filter1d(tone, width), width)
    size = np.abs(tone)
    strong = np.array(true_spans(size > np.quantile(size, 0.9) / 2))
    if not len(strong):
        return None
    first, last = strong[np.argmax(strong[:, 1] - strong[:, 0])].tolist()
    inner = slice(first + width, max(last - width, 0))
    if last - first < max(_FEWEST_CYCLES * cycle, 3 * width):
        return None
    low, amplitude, high = np.quantile(size[inner], [0.1, 0.5, 0.9])
    switched = first > width or last < len(size) - width
    largest_range = amplitude * (_RANGE_SWITCHED if switched else _RANGE_STEADY)
    if high - low > _STEADY * amplitude or whole_range > largest_range:
        return None
    index = np.arange(inner.start, inner.stop)
    phase = np.unwrap(np.angle(tone[inner]))
    line = np.polyfit(index, phase, 1)
    wave = size[inner] * np.cos(math.tau / cycle * index + phase)
    # The median lets pass a transient or a gap in part of the sine.
    rest = np.median(ndimage.uniform_filter1d((fast[inner] - wave) ** 2, width))
    wander = np.median(np.abs(phase - np.polyval(line, index)))
    if wander > _STEADY or rest > (1 - _PURE) * amplitude**2 / 2:
        return None
    return Sine(float(rate * (1 / cycle + line[0] / math.tau)), first / rate, last / rate)
