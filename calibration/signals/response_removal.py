"""Remove an instrument's response, within a stated band and with no hidden water level."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from instrument_sim.array_types import Complexes, Floats
from instrument_sim.chain import Chain
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.errors import InputError, located
from instrument_sim.inverse import Inverse
from stepdata.record import Record, require_unit

Response = Callable[[Floats], Complexes]
DEFAULT_BAND = (0.05, math.inf)
FEWEST_SAMPLES = 32
#: Ten periods of the default band's low end: the filter's answer does not wrap around.
PADDING_S = 200.0


def ground_motion(
    record: Record, model: Chain, *, band: Sequence[float] = DEFAULT_BAND
) -> SampledDrive:
    """Remove the response from a record; return the ground velocity as an emulation's drive."""
    require_unit(record, model)
    count = len(record.samples)
    with located(record.source):
        if np.isnan(record.samples).any() or count < FEWEST_SAMPLES:
            raise InputError("the record has gaps or is very short. Replay an unbroken stretch.")
        inverse = Inverse(model, usable_band(band, record.rate))
        velocity = apply_response(
            record.samples, record.rate, lambda f: inverse.response(f) * (1j * math.tau * f)
        )
    return SampledDrive(samples=velocity, rate=record.rate, unit="m/s")


def apply_response(
    samples: Floats, rate: float, response: Response, *, padding: float = PADDING_S
) -> Floats:
    """Detrend, taper and pad (`padding` s) gapless samples, and apply a frequency response."""
    count = len(samples)
    length = fft.next_fast_len(count + min(count, round(padding * rate)), real=True)
    spectrum = fft.rfft(detrend_and_taper(samples, taper_length(count, rate)), length)
    return fft.irfft(spectrum * response(fft.rfftfreq(length, 1 / rate)), length)[:count]


def taper_length(count: int, rate: float) -> int:
    """Return the samples to taper at each end: a fortieth of the record, and 10 s at most."""
    return max(min(count // 40, round(10 * rate)), 1)


def usable_band(band: Sequence[float], rate: float, top: float = 0.375) -> tuple[float, float]:
    """Cap the band at `top` times the rate, which by default is below anti-alias filters."""
    low, high = band[0], min(band[1], top * rate)
    if not 0 < low < high:
        raise InputError(
            f"at {rate:g} samples/s the band must start between 0 and {high:g} Hz. Change it."
        )
    return low, high


def deconvolution(chain: Chain, f: Floats, band: Sequence[float]) -> Complexes:
    """Return the inverse response (m per output unit) in `band`, zero at low/2 and 1.2 high."""
    return Inverse(chain, (band[0], band[1])).response(f)


def detrend_and_taper(samples: Floats, taper: int) -> Floats:
    ramp = np.arange(len(samples)) - (len(samples) - 1) / 2
    level = samples - samples.mean() - ramp * (ramp @ samples / (ramp @ ramp))
    edge = np.sin(np.pi / 2 * np.arange(taper) / taper) ** 2
    level[:taper] *= edge
    level[len(level) - taper :] *= edge[::-1]
    return level
