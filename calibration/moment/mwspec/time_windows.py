"""Choose the time windows of a record that hold the S waves and the noise before P."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from calibration.moment.mwspec.settings import SpectralSettings
from calibration.quality.clipping import off_scale_mask
from calibration.quality.disturbances import quantum_of
from calibration.quality.gaps import gaps_in
from calibration.signals.response_removal import detrend_and_taper
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from stepdata.formats.bulletins.picks import PickTimes
from stepdata.record import Record

#: A pick is of this event's direct waves if it lies between these shares of their travel time,
#: give or take so many seconds for errors of the origin.
_EARLIEST, _LATEST, _SLACK_S = 0.6, 1.6, 3.0
#: In units of the shortest window: the length of noise that is wanted, even if it must then end
#: nearer to P; the length that is needed; and the least gap between the noise and P.
_NOISE_WANTED, _NOISE_NEEDED, _NEAREST = 2.0, 0.5, 0.25
#: A record that ends early will do if it holds this share of the time searched after S, or if
#: the last fifth of what it holds has less than this share of the energy.
_ENOUGH, _DIED_DOWN = 0.5, 0.03
#: Seconds kept on either side of the stretch that is filtered.
_MARGIN_S = 2.0
_FEWEST_SAMPLES = 16


class Rejected(Exception):
    """Raised for a record that cannot be used. Its arguments are the reason and the detail."""


class Arrivals(NamedTuple):
    """The P and S arrivals, and the span searched for S waves, in seconds after the origin."""

    p: float
    s: float
    begin: float
    last: float
    timing: str

    def earliest(self, settings: SpectralSettings) -> float:
        """Return the earliest time from which a noise window may be needed."""
        return self.p - settings.noise_gap_s - (self.last - self.begin)


def arrival_times(distance_km: float, picked: PickTimes, settings: SpectralSettings) -> Arrivals:
    """Return the arrival times: the picks where they are credible, else from the wave speeds."""
    expected = distance_km / settings.p_speed_km_s, distance_km / settings.s_speed_km_s
    p, s = (
        pick if _EARLIEST * time - _SLACK_S < pick < _LATEST * time + _SLACK_S else math.nan
        for pick, time in zip(picked, expected, strict=True)
    )
    if s <= p:
        s = math.nan
    ignored = sum(map(math.isfinite, picked)) > math.isfinite(p) + math.isfinite(s)
    ratio = settings.p_speed_km_s / settings.s_speed_km_s
    if math.isfinite(s):
        timing, p = "S pick", p if math.isfinite(p) else s - expected[1] + expected[0]
    elif p > 0:
        timing, s = "P pick", p * ratio
    else:
        timing, (p, s) = "travel time", expected
    begin = s - settings.lead_share * (s - p)
    last = s + settings.search_s + settings.search_s_per_km * distance_km
    last = max(last, begin + settings.shortest_window_s)
    return Arrivals(p, s, begin, last, f"{timing}, a pick ignored" if ignored else timing)


def cut_windows(
    record: Record,
    origin_time: float,
    times: Arrivals,
    chain: Chain,
    gain: tuple[Floats, Floats],
    settings: SpectralSettings,
) -> tuple[Floats, Floats]:
    """Return the raw samples of the S window and of the noise. `gain` is the response per metre."""
    rate, lead = record.rate, origin_time - record.start
    margin = round(_MARGIN_S * rate)
    first = max(round((lead + times.earliest(settings)) * rate), 0)
    p, s, begin, last = (round((lead + time) * rate) - first for time in times[:4])
    raw = record.samples[first : max(first + last + margin, 0)]
    shortest = max(round(settings.shortest_window_s * rate), _FEWEST_SAMPLES)
    if begin < 0 or len(raw) < max(s, begin) + shortest // 2:
        raise Rejected("incomplete", f"it does not cover the S waves, due at {times.s:.1f} s")
    holes = np.flatnonzero(gaps_in(raw, rate, chain))
    stop = int(holes[holes >= begin].min(initial=len(raw)))
    broken = (
        Rejected("gap", f"it has a gap {(first + stop) / rate - lead:.1f} s after the origin")
        if stop < len(raw)
        else Rejected("incomplete", f"it ends {(stop - s) / rate:.1f} s after S, amid its waves")
    )
    if stop < max(s, begin + shortest):
        raise broken
    if np.ptp(raw[begin:stop]) == 0:
        raise Rejected("incomplete", "it is flat")
    start = max(begin - margin, int(holes[holes < begin].max(initial=-1)) + 1)
    velocity = _velocity(raw[start:stop], rate, gain, settings)
    energy = np.cumsum(velocity[begin - start : max(last, begin + shortest) - start] ** 2)
    if stop - s < _ENOUGH * (last - s):
        late = energy[-1] - energy[len(energy) * 4 // 5]
        if late > _DIED_DOWN * energy[-1]:
            raise broken
    count = max(int(np.searchsorted(energy, settings.energy_share * energy[-1])), shortest)
    if off_scale_mask(raw[start:stop], chain)[begin - start :][:count].any():
        raise Rejected("clipped", "it is clipped")
    gap = round(settings.noise_gap_s * rate)
    gap = min(gap, max(p - round(_NOISE_WANTED * shortest), round(_NEAREST * shortest)))
    end = max(p - gap, 0)
    edges = np.concatenate(([-1], holes[holes < end], [end]))
    lengths = np.minimum(edges[1:] - edges[:-1] - 1, count)
    best = len(lengths) - 1 - int(np.argmax(lengths[::-1]))  # the latest of the longest
    noise = raw[edges[best + 1] - lengths[best] : edges[best + 1]]
    if len(noise) < (needed := max(_NOISE_NEEDED * shortest, _FEWEST_SAMPLES)):
        raise Rejected(
            "incomplete",
            f"it has only {len(noise) / rate:.1f} s of noise, and needs "
            f"{needed / rate + _NEAREST * shortest / rate:.2g} s of record before P; "
            "shortest_window_s sets that",
        )
    if np.ptp(noise) == 0:  # quieter than the digitiser resolves: its rounding is the noise
        rounding = np.random.default_rng(0).uniform(-0.5, 0.5, len(noise))
        noise = quantum_of(raw[begin:stop]) * rounding
    return raw[begin : begin + count], noise


def _velocity(
    raw: Floats, rate: float, gain: tuple[Floats, Floats], settings: SpectralSettings
) -> Floats:
    """Return high-passed ground velocity. Only its envelope is used, so phase is not corrected."""
    size = fft.next_fast_len(len(raw) + round(_MARGIN_S * rate), real=True)
    f = fft.rfftfreq(size, 1 / rate)
    rising = np.square(np.square(np.square(f / settings.highpass_hz)))  # 4th order, both ways
    passed = f * rising / (1 + rising) / np.interp(f, *gain, left=np.inf, right=np.inf)
    level = detrend_and_taper(raw, max(min(len(raw) // 20, round(rate / 2)), 1))
    return fft.irfft(fft.rfft(level, size) * passed, size)[: len(raw)]
