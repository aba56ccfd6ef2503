"""A record's S-wave spectrum, and the band of it that SED's rules accept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from calibration.moment.mwspec.settings import SpectralSettings
from calibration.quality.excluded_intervals import true_spans
from instrument_sim.array_types import Floats, Mask

#: Frequencies are 10^(k/20) Hz, each the rms over one such step to either side.
PER_DECADE = 20
#: Windows are padded until the narrowest of those bands holds so many lines.
_LINES = 4
#: The share of a window that is tapered at each end.
_TAPER = 0.05
#: Two free values a record, and one shared, need more frequencies than this to be judged.
FEWEST_FREQUENCIES = 6
#: Frequencies that differ by rounding alone are equal.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordSpectrum:
    """The Fourier amplitudes of ground displacement (m·s) of one event on one channel.

    `station` is "NET.STA", `channel` "LOC.CHA", and `component` "Z" for a vertical. The distance
    is hypocentral. The window starts `start_s` after the origin, and is placed by `timing`.
    `low_hz` to `high_hz` is the band above the noise. A record that is rejected has a `reason`,
    which is a key of `REMEDIES`, and a `detail`; its arrays may be empty.
    """

    event: str
    station: str
    channel: str
    component: str = ""
    distance_km: float = math.nan
    start_s: float = math.nan
    window_s: float = math.nan
    timing: str = ""
    frequencies: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    signal: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    noise: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    low_hz: float = math.nan
    high_hz: float = math.nan
    reason: str = ""
    detail: str = ""
    emulated: bool = False

    def __post_init__(self) -> None:
        for name in ("frequencies", "signal", "noise"):  # a journal gives lists
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))

    @property
    def id(self) -> str:
        return f"{self.station}.{self.channel}"

    @property
    def used(self) -> Mask:
        """Return a mask of the frequencies that lie in the band above the noise."""
        return (self.frequencies >= self.low_hz) & (self.frequencies <= self.high_hz)


#: Why a record is rejected, and what may be done. Those without a remedy are no fault.
REMEDIES = {
    "vertical": "",
    "other_sensor": "",
    "no_origin": "Give the event's latitude and longitude.",
    "no_response": "Check the codes and epochs in --inventory.",
    "no_coordinates": "Give a table of station, latitude and longitude as a further --inventory.",
    "wrong_unit": "Give the raw record.",
    "oblique": "Rotate the sensor's records to Z, N and E.",
    "too_far": "Raise --max-distance.",
    "too_slow": "Give a faster channel, or lower --reach or --band.",
    "incomplete": "Give records from well before P to the end of the S waves.",
    "gap": "Give an unbroken record.",
    "clipped": "Give a sensor that stayed on scale.",
    "low_snr": "Check the origin time, or lower --min-snr.",
    "narrow_band": "Lower --min-decades, --reach or --min-snr, or widen --band or --start.",
    "outlier": "Check the station's response, or raise outlier in --settings.",
}


def frequencies_between(low: float, high: float) -> Floats:
    first = math.ceil(PER_DECADE * math.log10(low) - _ROUNDING)
    last = math.floor(PER_DECADE * math.log10(high) + _ROUNDING)
    return 10 ** (np.arange(first, last + 1) / PER_DECADE)


def smoothed_spectra(
    windows: Sequence[Floats], rate: float, gain: tuple[Floats, Floats], frequencies: Floats
) -> Floats:
    """Return each window's amplitude spectrum, smoothed and divided by the instrument's `gain`.

    `gain` holds the response's frequencies and values. The first window must be the longest.
    """
    width = 10 ** (1 / PER_DECADE)
    narrowest = frequencies[0] * (width - 1 / width)
    size = fft.next_fast_len(max(2 * len(windows[0]), round(_LINES * rate / narrowest)), real=True)
    padded, step = np.zeros((len(windows), size)), rate / size
    for row, samples in zip(padded, windows, strict=True):
        count, edge = len(samples), max(round(_TAPER * len(samples)), 1)
        ramp = np.sin(np.pi / 2 / edge * np.arange(edge)) ** 2
        row[:count] = samples - samples.sum() / count
        row[:edge] *= ramp
        row[count - edge : count] *= ramp[::-1]
    first = np.ceil(frequencies / (width * step)).astype(int)
    last = np.minimum((frequencies * (width / step)).astype(int), size // 2) + 1
    lines = fft.rfft(padded)[:, first[0] : last[-1]]
    scale = (rate * np.interp(step * np.arange(first[0], last[-1]), *gain)) ** 2
    # Summed from the top, where the power is least, so that no difference loses its digits.
    above = np.zeros((len(windows), len(scale) + 1))
    np.cumsum(((lines.real**2 + lines.imag**2) / scale)[:, ::-1], axis=1, out=above[:, 1:])
    total = above[:, last[-1] - first] - above[:, last[-1] - last]
    return np.asarray(np.sqrt(total / np.maximum(last - first, 1)))


def usable_band(
    frequencies: Floats, signal: Floats, noise: Floats, settings: SpectralSettings
) -> tuple[float, float, str, str]:
    """Return the ends of the best band above the noise, and any reason and detail to reject it."""
    above = true_spans(signal > settings.min_snr * noise)
    if not (spans := [(a, b) for a, b in above if b - a >= FEWEST_FREQUENCIES]):
        usual = float(np.median(signal / np.maximum(noise, np.finfo(float).tiny)))
        detail = f"signal/noise is about {usual:.2g}, and above {settings.min_snr:g} in no band"
        return math.nan, math.nan, "low_snr", detail
    candidates = [(_broken_rules(frequencies[a:b], settings), a, b) for a, b in spans]
    faults, begin, end = min(candidates, key=lambda each: (bool(each[0]), each[1] - each[2]))
    low, high = float(frequencies[begin]), float(frequencies[end - 1])
    if not faults:
        return low, high, "", ""
    return low, high, "narrow_band", f"its band, {low:.2g} to {high:.3g} Hz, {' and '.join(faults)}"


def _broken_rules(band: Floats, settings: SpectralSettings) -> list[str]:
    decades = settings.min_decades
    rules = {
        f"is narrower than a factor {10**decades:.3g}": math.log10(band[-1] / band[0]) - decades,
        f"ends below {settings.reach_hz:g} Hz": band[-1] - settings.reach_hz,
        f"starts above {settings.start_hz:g} Hz": settings.start_hz - band[0],
    }
    return [fault for fault, margin in rules.items() if margin < -_ROUNDING]
