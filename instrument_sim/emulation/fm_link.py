"""The FM link from the VCO's input to the discriminator's output.

The carrier plan and the channel filter are assumed, after North American practice: the sources
do not give those of the Swiss network. Both models return volts at the rate they are given.
"""

import math

import numpy as np
from scipy import fft

from instrument_sim.array_types import Complexes, Floats, Mask
from instrument_sim.emulation.faults import Faults
from instrument_sim.emulation.resampling import resample
from instrument_sim.errors import InputError
from instrument_sim.stages.hardware import Line

CARRIERS = tuple(680.0 + 340 * channel for channel in range(8))
TELEPHONE_BAND = (300.0, 3400.0)
_CHANNEL_HALF_WIDTH = 170.0
_AUDIO_RATE = 16000
#: Below this fraction of its usual level the carrier counts as lost, and the output is muted.
_SQUELCH = 0.25


def baseband_link(
    volts: Floats, rate: float, line: Line, faults: Faults, present: Mask, rng: np.random.Generator
) -> Floats:
    """Emulate the FM link without carriers: clip, and add the phase error of disturbances."""
    output = np.clip(volts, -line.limit, line.limit)
    if faults.line_noise or faults.crosstalk:
        spread = faults.line_noise * math.sqrt(rate / (TELEPHONE_BAND[1] - TELEPHONE_BAND[0]))
        noise = rng.normal(0, spread, (2, len(volts)))
        foreign = np.exp(
            1j * _modulated_phase(_other_station_signal(len(volts), rate, line, rng), rate, line)
        )
        spectrum = fft.fft(noise[0] + 1j * noise[1] + faults.crosstalk * foreign)
        disturbance = fft.ifft(spectrum * _channel_filter(fft.fftfreq(len(volts), 1 / rate)))
        envelope = 1 + disturbance * np.exp(-1j * _modulated_phase(output, rate, line))
        output = output + _instantaneous_frequency(envelope, rate) * line.limit / line.deviation
    return output * present


def carrier_link(
    volts: Floats, rate: float, line: Line, faults: Faults, present: Mask, rng: np.random.Generator
) -> Floats:
    """Emulate the FM link as audio: VCO, other carriers, telephone band, discriminator."""
    low, high = TELEPHONE_BAND
    if not low < line.carrier < high or line.deviation > 0.85 * _CHANNEL_HALF_WIDTH:
        raise InputError(
            f"the carrier-level link needs a carrier within {low:g} to {high:g} Hz and a deviation "
            f"up to {0.85 * _CHANNEL_HALF_WIDTH:.0f} Hz. Change them, or use the baseband link."
        )
    factor = math.ceil(_AUDIO_RATE / rate)
    audio_rate, count = factor * rate, factor * len(volts)
    times = np.arange(count) / audio_rate

    def oscillator(signal: Floats, carrier: float) -> Floats:
        fine = np.clip(resample(signal, rate, audio_rate, count), -line.limit, line.limit)
        return np.cos(math.tau * carrier * times + _modulated_phase(fine, audio_rate, line))

    audio = oscillator(volts, line.carrier)
    others = [(c, 1.0) for c in CARRIERS if abs(c - line.carrier) >= 2 * _CHANNEL_HALF_WIDTH]
    for carrier, level in [*others, (line.carrier, faults.crosstalk)]:
        if level:
            audio += level * oscillator(_other_station_signal(len(volts), rate, line, rng), carrier)
    audio *= np.repeat(present, factor)
    if faults.line_noise:
        audio += rng.normal(0, faults.line_noise * math.sqrt(audio_rate / 2 / (high - low)), count)
    f = np.maximum(fft.rfftfreq(count, 1 / audio_rate), 1e-9)
    spectrum = fft.rfft(audio) / np.sqrt((1 + (low / f) ** 8) * (1 + (f / high) ** 16))
    # The bins around the carrier are its complex envelope, at the slow rate.
    offsets = np.rint(fft.fftfreq(len(volts)) * len(volts)).astype(int)
    centre = round(line.carrier / audio_rate * count)
    bins = np.clip(centre + offsets, 0, len(f) - 1)
    envelope = fft.ifft(spectrum[bins] * _channel_filter(f[bins] - line.carrier)) * 2 / factor
    swing = _instantaneous_frequency(envelope, rate) + f[centre] - line.carrier
    return swing * line.limit / line.deviation * (np.abs(envelope) > _SQUELCH)


def _modulated_phase(volts: Floats, rate: float, line: Line) -> Floats:
    return math.tau * line.deviation / line.limit * (np.cumsum(volts) - volts / 2) / rate


def _instantaneous_frequency(envelope: Complexes, rate: float) -> Floats:
    return np.gradient(np.unwrap(np.angle(envelope))) * rate / math.tau


def _channel_filter(offset: Floats) -> Floats:
    return 1 / np.sqrt(1 + (offset / _CHANNEL_HALF_WIDTH) ** 48)


def _other_station_signal(count: int, rate: float, line: Line, rng: np.random.Generator) -> Floats:
    """Emulate another station's signal as noise up to about 8 Hz, at a quarter of the limit."""
    return resample(
        rng.normal(0, line.limit / 4, math.ceil(count * 16 / rate) + 1), 16, rate, count
    )
