"""Compute the amplitude response directly from a step, as in Kradolfer (1984), equation 6."""

import math

import numpy as np

from calibration.fitting.result import FitResult, step_edges
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError


def empirical_response(
    samples: Floats, rate: float, step: float, *, smoothing: int = 10
) -> tuple[Floats, Floats]:
    """Return frequencies, and ω times the spectrum of a step response per unit of `step`.

    The `samples` start at rest. Smoothing is triangular over ±`smoothing` bins, and sets in
    gradually, which avoids the kink in the paper's figure 5.
    """
    if len(samples) < 8:
        raise InputError("the empirical response needs at least 8 samples after the step.")
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)[1:]
    # What is left of the answer at the end would leak into every bin; a ramp takes it out.
    ends = np.linspace(samples[0], samples[-max(len(samples) // 50, 1) :].mean(), len(samples))
    spectrum = np.fft.rfft(samples - ends)[1:]
    raw = math.tau * frequencies * np.abs(spectrum) / rate / abs(step)
    smoothed = np.empty_like(raw)
    for index in range(len(raw)):
        half = min(smoothing, index // 3, len(raw) - 1 - index)
        weights = np.bartlett(2 * half + 3)[1:-1]
        smoothed[index] = weights @ raw[index - half : index + half + 1] / weights.sum()
    return frequencies, smoothed


def first_step_response(result: FitResult, step: float, count: int = 2048) -> tuple[Floats, Floats]:
    """Return the empirical response from `count` samples of the first step of a fitted record."""
    traces, edges = result.traces, step_edges(result)
    begin = max(edges[0] - 4, 0)
    rate = 1 / (traces.times[1] - traces.times[0])
    return empirical_response(traces.data[begin : min(begin + count, edges[1] - 4)], rate, step)
