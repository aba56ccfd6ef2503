"""Choose the frequency band in which a record can be restored, given its noise and its model."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, ndimage, special

from calibration.quality.excluded_intervals import true_spans
from calibration.signals.response_removal import detrend_and_taper, taper_length
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain, title_of
from instrument_sim.errors import InputError
from instrument_sim.inverse import TAPER_ABOVE, TAPER_BELOW, Inverse
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.units import GROUND

#: The band ends at this share of the rate at most, so that its taper ends at the Nyquist frequency.
TOP = 0.5 / TAPER_ABOVE
#: Levels are measured in bands an octave wide, this many to the octave.
_PER_OCTAVE = 3
#: The lowest band has this many cycles in the record: fewer cannot tell loud from quiet.
_FEWEST_CYCLES = 8
#: Power is averaged over this many independent values and this many seconds, if the record allows.
_AVERAGED, _AVERAGED_S = 8, 4.0
#: The noise is the level that this share of the record stays under, wherever that part lies.
_QUIET_SHARE = 0.1
#: The loudest level is lowered by what noise alone would reach in this share of records.
_CHANCE = 0.1
#: Signal stands out at this multiple of the noise's power, where keeping it begins to pay.
_LEAST_SNR = 2.0
#: A record has a quiet part if a band varies in power by this factor, and has this share of the
#: strongest band's power: the faded ends of a steady signal leak less.
_EVENT_RATIO, _EVENT_SHARE = 4.0, 0.01
#: Restored background under this share of the signal's power does no harm, and may be ground.
_HARMLESS = 0.01
#: Hum or the microseism hides up to this many neighbouring bands, which do not end the band.
_WIDEST_HOLE = 4
#: The pass band is where the response has this share of its top. Background there is little
#: amplified and cannot be told from ground motion, so only the recorder's white noise counts.
_PASSBAND = 0.1
#: A digital filter is not undone below this share of its top, nor zeros with less damping.
_STOPBAND, _NOTCH = 0.01, 0.01
#: Chains are scanned at this many frequencies.
_SCAN = 600


@dataclass(frozen=True, eq=False)
class Levels:
    """Power densities (unit²/Hz) of a record's loudest and quiet parts at `frequencies` (Hz).

    `quantisation` is the density that rounding to the record's `quantum` adds.
    """

    frequencies: Floats = field(repr=False)
    loud: Floats = field(repr=False)
    quiet: Floats = field(repr=False)
    quantum: float
    quantisation: float

    @property
    def floor(self) -> float:
        """The power density (unit²/Hz) of the recorder's white noise."""
        return max(self.quantisation, float(self.quiet.min()))

    @property
    def has_quiet_part(self) -> bool:
        power = self.loud * self.frequencies
        varies = self.loud > _EVENT_RATIO * self.quiet.clip(self.floor)
        return bool(np.any(varies & (power > _EVENT_SHARE * power.max())))


@dataclass(frozen=True)
class Band:
    """A frequency band from `low` to `high` Hz, and the cause that limits each end."""

    low: float
    high: float
    low_set_by: str
    high_set_by: str


def levels_of(samples: Floats, missing: Mask, rate: float) -> Levels:
    """Measure a record's loudest and quiet power by frequency; `missing` samples are bridged."""
    count, taper = len(samples), taper_length(len(samples), rate)
    spectrum = fft.rfft(detrend_and_taper(samples, taper), fft.next_fast_len(count, real=True))
    duration = fft.next_fast_len(count, real=True) / rate
    top = TOP * rate
    steps = math.floor(_PER_OCTAVE * math.log2(top * duration / _FEWEST_CYCLES))
    centres = top * 2.0 ** (np.arange(-steps, 1) / _PER_OCTAVE)
    alive = np.pad(~missing[taper:-taper], (taper, taper + 1))
    loud, quiet = np.zeros((2, len(centres)))
    for n, centre in enumerate(centres):
        first, last = (round(centre * duration * 2**side) for side in (-0.5, 0.5))
        part = spectrum[first : last + 1]
        window = np.hanning(len(part) + 2)[1:-1]
        cells = fft.next_fast_len(len(part))
        power = np.abs(fft.ifft(part * window, cells) * cells) ** 2
        power *= 2 / (window @ window * duration * rate**2)
        used = alive[np.minimum(np.arange(cells) * duration * rate / cells, count).astype(int)]
        power = power[used] if used.any() else power
        independent = window.sum() ** 2 / (window @ window) / cells  # of each cell
        wanted = max(_AVERAGED / independent, _AVERAGED_S * cells / duration)
        width = max(round(min(wanted, len(power) / 4)), 1)
        mean = ndimage.uniform_filter1d(power, width).clip(0)
        shape = max(width * independent, 1)
        shares = [1 - _CHANCE * width / len(power), _QUIET_SHARE]
        by_chance = special.gammaincinv(shape, shares) / shape
        loud[n], quiet[n] = np.array([mean.max(), np.quantile(mean, _QUIET_SHARE)]) / by_chance
    quantum = float(np.diff(np.unique(samples[~missing])).min())
    return Levels(centres, loud, quiet, quantum, quantum**2 / (6 * rate))


def restored_power(levels: Levels, density: Floats, inverse: Inverse) -> Floats:
    """Convert a power density to power per logarithmic frequency step after the inverse filter."""
    f = levels.frequencies
    return f * density * np.abs(inverse.response(f)) ** 2


def chosen_band(levels: Levels, model: Chain, to: Chain | str) -> Band | None:
    """Choose the band to restore, or return None if no signal stands above the white noise.

    It is the pass band, extended to wherever the amplified background does no harm.
    """
    f, noise = levels.frequencies, np.maximum(levels.quiet, levels.floor)
    above_floor = levels.loud > _LEAST_SNR * levels.floor
    harmless = passband(model, f)
    if levels.has_quiet_part:
        whole = Inverse(model, (f[0], f[-1]), to=to)
        strong = levels.loud > _LEAST_SNR * noise
        signal = restored_power(levels, levels.loud, whole)[
            levels.loud > _EVENT_RATIO * noise
        ].max()
        harmless |= strong | (restored_power(levels, noise, whole) < _HARMLESS * signal)
    allowed = above_floor & harmless
    if not allowed.any():
        return None
    top = np.argmax(np.where(allowed, f * levels.loud, 0))
    for begin, end in true_spans(~allowed):
        allowed[begin:end] = begin > 0 and end < len(f) and end - begin <= _WIDEST_HOLE
    first, end = next(run for run in true_spans(allowed) if run[0] <= top < run[1])

    def cause(index: int, otherwise: str) -> str:
        if not 0 <= index < len(f):
            return otherwise
        if not (levels.has_quiet_part or harmless[index]):
            return "response"
        rounding = levels.loud[index] <= _LEAST_SNR * levels.quantisation
        coarse = rounding or noise[index] <= _LEAST_SNR * levels.quantisation
        return "quantisation" if coarse else "noise"

    # The inverse is steep below the band, so the middle of the taper goes where the signal ends.
    low = f[first] * (2 / (1 + TAPER_BELOW) if first and end - first > _WIDEST_HOLE else 1)
    if end - first == 1:
        low *= TAPER_BELOW
    return Band(float(low), float(f[end - 1]), cause(first - 1, "length"), cause(end, "sampling"))


def within_passband(band: Band, model: Chain, f: Floats, reason: str) -> Band:
    """Raise the band's low end to the pass band's: clipping and gaps add false long periods."""
    low = min(float(f[passband(model, f)][0]), band.high / 2)
    return replace(band, low=low, low_set_by=reason) if low > band.low else band


def passband(model: Chain, f: Floats) -> Mask:
    """Select the frequencies of near-peak gain, for the ground motion in which it is flattest."""
    gains = (np.nan_to_num(np.abs(model.response(f, per=per))) for per in GROUND)
    return max((gain >= _PASSBAND * gain.max() for gain in gains), key=np.count_nonzero)


def invertible_band(band: Band, model: Chain) -> Band:
    """Narrow a band until its tapers avoid stop bands, notches and the ends of response tables."""
    ends = TAPER_BELOW * band.low, TAPER_ABOVE * band.high
    f = np.geomspace(*ends, _SCAN)
    rest = np.nan_to_num(np.abs(math.prod(stage.remainder(f) for stage in model.stages)))
    digital = np.ones(len(f))
    for stage in model.stages:
        if isinstance(stage, Digital):
            digital = digital * np.nan_to_num(np.abs(stage.remainder(f)))
    usable = (rest > 0) & (digital > _STOPBAND * digital.max())
    for zero in model.zeros:
        if abs(zero.real) < _NOTCH * abs(zero) and ends[0] < abs(zero) / math.tau < ends[1]:
            at = int(np.searchsorted(f, abs(zero) / math.tau))
            usable[max(at - 1, 0) : at + 1] = False
    first, end = max(true_spans(usable), key=lambda run: run[1] - run[0], default=(1, 1))
    low = (float(f[first] / TAPER_BELOW), "response") if first else (band.low, band.low_set_by)
    high = (band.high, band.high_set_by)
    if end < len(f):
        high = (float(f[end - 1] / TAPER_ABOVE), "response")
    if low[0] >= high[0]:
        raise InputError(
            f"{title_of(model)} cannot be inverted from {band.low:.3g} to {band.high:.3g} Hz: its "
            "response is zero or undefined there. Give a --band that it covers.",
            "band",
        )
    return Band(low[0], high[0], low[1], high[1])
