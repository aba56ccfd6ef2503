"""Simulate earthquakes by the stochastic method (Boore 2003), and read their peaks and periods.

All are filtered at once, in single precision; `instrument_sim.emulate` takes one at a time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from calibration.readings.conversion.settings import Earthquakes
from instrument_sim.array_types import Complexes, Floats, Integers
from instrument_sim.chain import Chain
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.hardware import Digitizer

_SAMPLES = 2048
#: Seconds of each record left for the instrument to ring out, half of them before the onset.
_QUIET_S = 4.0
#: Longer shaking is cut to fit, since the ratio of two peaks hardly depends on the duration. A
#: source slower than `_SLOW_SOURCE_S` gets twice as long, at half the rate.
_LONGEST_S, _SLOW_SOURCE_S = 32.0, 3.0
#: Mean radiation of S waves, the free surface, and the share of one component.
_RADIATED = 0.55 * 2 / math.sqrt(2)
#: Brune's corner is this times β·(stress drop / moment)^⅓.
_BRUNE = 0.4906
#: Saragoni and Hart's envelope peaks at this part of twice the duration, and ends at this level.
_PEAK_AT, _END_LEVEL = 0.2, 0.05
#: A resonance's centre frequency over its width.
_SHARPNESS = 2.0
#: Records filtered together; this many stay in the processor's cache.
_BATCH = 64


class _Batch(NamedTuple):
    rows: Integers
    seconds: float
    spectra: Any  # of displacement, each scaled by 1/`level`


class Population(NamedTuple):
    """A set of simulated earthquakes, with their spectra in batches and their random errors."""

    distance_km: Floats
    level: Floats
    batches: list[_Batch]
    errors: Floats  # standard normal: of reading a period, and of an event's size
    sampling: Floats  # where a digitiser's nearest sample misses the peak, in samples


def linear_response(chain: Chain, f: Floats, per: str = "m") -> Complexes:
    """Return a chain's response, with 0 where undefined or above a digital filter's Nyquist."""
    response = chain.response(f, per=per)
    if any(isinstance(stage, Digital) for stage in chain.stages) and chain.rate:
        response = np.where(f > chain.rate / 2, 0, response)
    return np.where(np.isfinite(response), response, 0)


def sampling_rate(chain: Chain) -> float | None:
    """Return the sampling rate of a digital chain, or None for one that draws a continuous line."""
    digital = any(isinstance(stage, Digitizer | Digital) for stage in chain.stages)
    return chain.rate if digital else None


@lru_cache(maxsize=2)
def population(model: Earthquakes) -> Population:
    rng, count = np.random.default_rng(model.seed), model.simulations

    def between(ends: tuple[float, ...]) -> Floats:
        return np.exp(rng.uniform(math.log(ends[0]), math.log(ends[1]), count))

    def scattered(scatter: float) -> Floats:
        return 10 ** (scatter * rng.standard_normal(count))

    moment = 10 ** (1.5 * rng.uniform(model.magnitudes[0], model.magnitudes[1], count) + 9.1)
    distance, speed = between(model.distances_km), 1e3 * model.shear_speed_km_s
    stress = 1e6 * model.stress_drop_mpa * scattered(model.stress_drop_scatter)
    corner = _BRUNE * speed * np.cbrt(stress / moment)
    region = np.arange(count) % len(model.region)
    constants = [(r.q, r.kappa_s, r.crossover_km, r.ringing_s) for r in model.region]
    q, kappa, crossover, ringing = np.array(constants)[region].T
    delay = distance / (model.shear_speed_km_s * q * scattered(model.q_scatter))
    kappa = kappa * scattered(model.kappa_scatter)
    site = between(model.resonance_hz), between(model.resonance_gain)
    spreading = 1e-3 / np.sqrt(distance * np.minimum(distance, crossover))
    level = _RADIATED * moment * spreading / (4 * math.pi * model.density_kg_m3 * speed**3)
    window = 2 * (1 / corner + ringing + model.duration_s_per_km * distance)
    seconds = np.minimum(
        2 ** np.ceil(np.log2(window + _QUIET_S)), _LONGEST_S * (1 + (1 / corner > _SLOW_SOURCE_S))
    )
    window = np.minimum(window, seconds - _QUIET_S)
    columns = np.array([corner, delay, kappa, *site, window], dtype=np.float32)[:, :, None]
    batches = []
    for length in np.unique(seconds).tolist():
        f = _frequencies(length).astype(np.float32)
        f[0] = f[1] / 100
        for number, area in enumerate(model.region):
            path = f ** np.float32(1 - area.q_exponent)
            rock = np.interp(np.log(f), np.log(area.amplification_hz), area.amplification)
            alike = np.flatnonzero((seconds == length) & (region == number))
            for first in range(0, len(alike), _BATCH):
                rows = alike[first : first + _BATCH]
                fc, t, k, centre, gain, lasting = columns[:, rows]
                # The floor keeps clear of subnormal numbers, which are slow.
                shape = np.exp(np.maximum(-math.pi * (t * path + k * f), -30))
                shape *= rock.astype(np.float32) / (1 + (f / fc) ** 2)
                shape *= 1 + (gain - 1) / (1 + (_SHARPNESS * (f / centre - centre / f)) ** 2)
                batches.append(_Batch(rows, length, shape * _noise_spectra(rng, lasting, length)))
    errors, sampling = rng.standard_normal((2, count)), rng.uniform(0, 0.5, count)
    return Population(distance, level * _SAMPLES / seconds, batches, errors, sampling)


def _frequencies(seconds: float) -> Floats:
    return np.arange(_SAMPLES // 2 + 1) / seconds


def _noise_spectra(rng: np.random.Generator, window: Any, seconds: float) -> Any:
    """Return the spectra of white noise under an earthquake's envelope, with a mean square of 1."""
    rate = _SAMPLES / seconds
    count, onset = int(window.max() * rate) + 2, round(_QUIET_S / 2 * rate)
    x = (np.arange(count, dtype=np.float32) + 0.5) / np.maximum(_PEAK_AT * rate * window, 1)
    power = -_PEAK_AT * math.log(_END_LEVEL) / (1 + _PEAK_AT * (math.log(_PEAK_AT) - 1))
    burst = np.exp(power * (np.log(x) + 1 - np.minimum(x, 20))) * (x < 1 / _PEAK_AT)
    burst *= rng.standard_normal(burst.shape, dtype=np.float32)
    noise = np.zeros((len(window), _SAMPLES), dtype=np.float32)
    noise[:, onset : onset + count] = burst / np.linalg.norm(burst, axis=1, keepdims=True)
    # With "forward", NumPy stays in single precision.
    return np.fft.rfft(noise, norm="forward") * _SAMPLES


def read_through(quakes: Population, chain: Chain | None) -> tuple[Floats, Floats]:
    """Return each earthquake's largest swing and its period on a chain, or else of the ground."""
    peak, period = np.empty((2, len(quakes.level)))
    responses = {
        seconds: linear_response(chain, _frequencies(seconds)) if chain else np.ones(1)
        for seconds in {batch.seconds for batch in quakes.batches}
    }
    gain = max(float(np.abs(response).max()) for response in responses.values()) or 1.0
    for rows, seconds, spectra in quakes.batches:
        traces = np.fft.irfft(spectra * (responses[seconds] / gain).astype(np.complex64))
        peak[rows], samples = _largest_swings(traces)
        period[rows] = samples * seconds / _SAMPLES
    if chain and (rate := sampling_rate(chain)):
        peak *= np.cos(np.minimum(math.tau * quakes.sampling / (rate * period), 1))
    return peak * quakes.level * gain, period


def _largest_swings(traces: Any) -> tuple[Floats, Floats]:
    """Return the peak and the period, in samples, of each periodic trace, by interpolation."""
    all_rows = np.arange(len(traces))
    top = np.argmax(np.abs(traces), axis=1)
    before, peak, after = (traces[all_rows, (top + k) % _SAMPLES].astype(float) for k in (-1, 0, 1))
    sign, width = np.sign(peak)[:, None], np.zeros(len(traces))
    for direction in (-1, 1):
        rows, reach = all_rows, 16
        while len(rows) and reach <= _SAMPLES:
            places = (top[rows, None] + direction * np.arange(reach)) % _SAMPLES
            swing = traces[rows[:, None], places] * sign[rows]
            first = np.argmax(swing <= 0, axis=1)
            crossed = np.flatnonzero(first)
            inside, outside = swing[crossed, first[crossed] - 1], swing[crossed, first[crossed]]
            width[rows[crossed]] += first[crossed] - 1 + inside / (inside - outside)
            rows, reach = rows[first == 0], reach * 4
        width[rows] += _SAMPLES / 2
    bend = 2 * peak - before - after
    return np.abs(peak + (after - before) ** 2 / (8 * np.where(bend, bend, np.inf))), 2 * width
