"""Measure amplitudes on waveforms: Wood-Anderson peaks, teleseismic P or PKP, and for mb and Ms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from calibration.magnitude.measure import amplitude_procedures
from calibration.magnitude.measure.amplitude_procedures import PHASES, PROCEDURES, Procedure, Window
from calibration.quality.clipping import off_scale_mask
from calibration.quality.gaps import gaps_in
from calibration.readings.component_orientation import COMPONENTS, component_of
from calibration.readings.flags import Flag, flag_names
from calibration.signals.response_removal import deconvolution, detrend_and_taper, usable_band
from calibration.signals.wood_anderson import recursive_wood_anderson, wood_anderson
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Result
from instrument_sim.emulation.peak_reading import Peak, largest_peak
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import Epoch, Network, epoch_indices, iso_time
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import PickTimes
from stepdata.record import Record, require_unit

LOCAL_BAND = (0.1, math.inf)
_BANDS = {"ml": LOCAL_BAND, "p": (0.5, 1.5), "pkp": (0.5, 1.5)}
#: Seconds of record wanted before and after the window, and the length of the taper.
MARGIN_BEFORE, MARGIN_AFTER, _TAPER = 25.0, 10.0, 3.0
#: Samples/s. Below this the band ends within a factor 3 of the Wood-Anderson's corner.
_SLOWEST = 10.0
#: Shaking outlasts the window if its last seconds reach this share of the peak. A later event
#: follows a coda that has died down. This many seconds more are then looked at.
_LAST_S, _STILL_STRONG, BEYOND_S = 5.0, 1 / 3, 30.0
#: The same for a teleseismic P train, which swells and fades over longer times.
_LAST_P_S = 20.0
#: A sensor hardly records a period at which it has less than this share of its gain at 1 s.
_PASSED = 0.01


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class AmplitudeOptions:
    """The keyword arguments of `measure_readings` and `measure_amplitudes`.

    phase: "ml" gives Wood-Anderson mm; "p" and "pkp" give nm of vertical ground displacement.
    method: "spectral" is exact; "recursive" is the impulse-invariant filter on ground velocity.
    band: (low, high) in Hz within which the response is removed. It is the only regularisation:
        cosine tapers reach zero at low/2 and 1.2 high. High is at most 0.75 of the Nyquist.
    highpass: the corner (Hz) of a causal fourth-order Butterworth filter, for small events.
    min_snr: readings below this signal-to-noise ratio are flagged and not averaged.
    channels: patterns of the channels to measure ("HH", "00.BH?"); by default all.
    scale: "mb", "ms-20", "mb-bb" or "ms-bb" measures for that scale as IASPEI prescribes, in place
        of `phase`: nm of vertical ground displacement, or for the last two nm/s.
    """

    phase: str = "ml"
    method: str = "spectral"
    variant: str = "wood-anderson"
    band: Sequence[float] | None = None
    highpass: float = 0.0
    min_snr: float = 2.0
    channels: Sequence[str] = ()
    scale: str | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            object.__setattr__(self, "scale", str(self.scale).lower().replace("_", "-"))
            if self.scale not in PROCEDURES:
                raise InputError(
                    f'amplitudes are not measured for scale "{self.scale:.40}". Choose from '
                    f"{', '.join(PROCEDURES)}; for any local scale, leave it out."
                )
            if self.phase != "ml" or self.method != "spectral" or self.highpass:
                cause = f"scale {self.scale} prescribes the wave and the filter."
                remedy = "Leave out --phase, --method and --highpass."
                raise InputError(f"{cause} {remedy}", "phase", "method", "highpass")
        if isinstance(self.phase, str):
            object.__setattr__(self, "phase", self.phase.lower())
        for name, choices in (("phase", PHASES), ("method", ("spectral", "recursive"))):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f'{name} "{value}" is unknown. {suggest("", choices)}')
        wood_anderson(self.variant)
        if isinstance(self.channels, str):
            object.__setattr__(self, "channels", (self.channels,))
        if (self.band and not 0 < self.band[0] < self.band[1]) or not 0 <= self.highpass < math.inf:
            raise InputError(
                "the band needs a low and a higher frequency above 0, and the high-pass a "
                "frequency."
            )


@dataclass(frozen=True, eq=False)
class MeasuredReadings(Result):
    """Amplitudes measured on waveforms, with `warnings` about what is unreadable or in doubt.

    `rows` is a readings table, sorted by event, station and channel.
    """

    rows: pd.DataFrame
    warnings: tuple[str, ...] = ()
    _complete: bool = True


class AmplitudeMeter:
    """Measures amplitudes on records. It keeps each filter, so a further event costs two FFTs."""

    def __init__(self, network: Network, options: AmplitudeOptions) -> None:
        self.network, self.options, self.channels = network, options, options.channels
        self.warnings: dict[str, None] = {}
        #: Each filter is kept with its chain, so that no other chain can get that one's id.
        self._filters: dict[tuple[int, float, int], tuple[Complexes, Chain]] = {}
        self._procedure = procedure = PROCEDURES.get(options.scale or "")
        self._local = options.phase == "ml" and not procedure
        self._wanted_band = options.band or (procedure.band if procedure else _BANDS[options.phase])
        #: Seconds of record wanted before and after a window, and after an origin at most.
        self.before = 2 * procedure.margin_s if procedure else MARGIN_BEFORE
        self.after = procedure.margin_s if procedure else MARGIN_AFTER
        surface = procedure and procedure.speeds
        self.latest = (
            amplitude_procedures.LATEST_SURFACE_S if surface else amplitude_procedures.LATEST_S
        )

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        return 2 * self.before, self.latest + self.after + 1

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float] | None:
        """Return the times between which an archive must be read for this origin and channel."""
        epoch = self.epoch(station, recorder, origin.time)[0]
        if not (epoch and (window := self.window(origin, epoch))):
            return None
        begin, end = min(window.begin, window.quiet), max(window.end, window.latest)
        return begin - self.before - 1, end + self.after + 1

    def window(self, origin: Origin, epoch: Epoch) -> Window | None:
        return amplitude_procedures.window_of(origin, epoch, self._procedure or self.options.phase)

    def epoch(self, station: str, recorder: str, time: float) -> tuple[Epoch | None, bool]:
        """Return the channel's epoch at `time`, or else its last, and whether it holds then."""
        try:
            epochs = self.network.epochs_of(station, recorder)
        except InputError as error:
            self._warn(error.message)
            return None, False
        index = epoch_indices(epochs, np.array([time]))[0]
        return epochs[index], index >= 0

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, PickTimes]
    ) -> list[dict[str, Any]]:
        """Return the readings of one event; windows follow from the distance, not from picks."""
        return [row for record in records if (row := self._row(record, origin))]

    def _row(self, record: Record, origin: Origin) -> dict[str, Any] | None:
        """Return one row of a readings table, or None if the record does not touch the window."""
        local, procedure = self._local, self._procedure
        station, recorder = record.codes
        lead = origin.time - record.start
        if not -self.latest < lead < record.duration:
            return None
        component = self._component(station, recorder, origin.time)
        if not local and component != "Z":
            return None
        epoch, current = self.epoch(station, recorder, origin.time)
        end = origin.time + (self.latest if procedure else 300)
        unplaced = Window(origin.time, origin.time, end, math.nan)
        window = self.window(origin, epoch) if epoch else unplaced
        last = record.start + record.duration
        if window is None or window.end <= record.start or window.begin >= last:
            return None
        self._warn(*record.notes)
        row = {
            "event": origin.event,
            "station": station,
            "channel": recorder,
            "time": iso_time(origin.time),
            "component": component,
            "amplitude": math.nan,
            "unit": "wa-mm" if local else "nm",
            "period_s": math.nan,
            "peak_time": "",
            "snr": math.nan,
            "epicentral_km": window.epicentral_km,
            "depth_km": origin.depth_km,
            "event_latitude": origin.latitude,
            "event_longitude": origin.longitude,
            "wood_anderson": self.options.variant if local else "",
            "method": self.options.method,
            "band_low_hz": math.nan,
            "band_high_hz": math.nan,
            "highpass_hz": self.options.highpass,
            **({"type": procedure.type, "unit": procedure.unit} if procedure else {}),
            **({"emulated": 1} if record.emulated else {}),
        }
        flags = Flag.NO_RESPONSE
        if epoch and current:
            try:
                require_unit(record, chain := epoch.chain)
                self._warn(*chain.notes)
                flags = self._rate_flag(record) or self._read_peak(row, record, chain, window)
            except InputError as error:
                self._warn(error.message)
        elif epoch:
            flags |= Flag.NO_EPOCH
        return row | {"flags": flag_names(flags)}

    def _warn(self, *notes: str) -> None:
        self.warnings |= dict.fromkeys(filter(None, notes))

    def _component(self, station: str, recorder: str, time: float) -> str:
        stated, note = component_of(self.network, station, recorder, time)
        self._warn(note)
        letter = recorder[-1:].upper()
        return stated or (letter if letter in COMPONENTS else "?" if "." in recorder else "H")

    def _rate_flag(self, record: Record) -> Flag:
        """Flag a record whose sampling rate is too low for the band, or for a Wood-Anderson."""
        needed = _SLOWEST if self._local else self._wanted_band[1] / 0.375
        if self._procedure:
            needed = self._procedure.slowest_rate
            if record.rate < 0.99 * needed:
                remedy = f"{self.options.scale} needs {needed:g}. Give a faster channel."
                self._warn(f"{record.id} has {record.rate:g} samples/s, and {remedy}")
        return Flag.TOO_SLOW if record.rate < 0.99 * min(needed, _SLOWEST) else Flag(0)

    def _read_peak(self, row: dict[str, Any], record: Record, chain: Chain, window: Window) -> Flag:
        """Measure the peak in the window, enter it in `row`, and return the reading's flags."""
        rate = record.rate
        begin, needed, end = (round((time - record.start) * rate) for time in window[:3])
        quiet = round((min(window.begin, window.quiet) - record.start) * rate)
        first = max(quiet - round(self.before * rate), 0)
        raw = record.samples[first : end + round(self.after * rate)]
        begin, needed, end = begin - first, needed - first, end - first
        holes = np.flatnonzero(gaps_in(raw, rate, chain))
        if np.any((holes >= begin) & (holes < end)):
            return Flag.GAP
        low = holes[holes < begin].max(initial=-1) + 1
        raw = raw[low : holes[holes >= end].min(initial=len(raw))]
        begin, needed, end, first = begin - low, needed - low, end - low, first + low
        inside = slice(max(begin, 0), max(end, 0))
        if len(raw[inside]) < 8 or np.ptp(raw[inside]) == 0:
            return Flag.INCOMPLETE
        taper = _taper(len(raw), rate, self.after / 3 if self._procedure else _TAPER)
        flags = _coverage_flags(begin, needed, end, len(raw), taper, rate)
        if off_scale_mask(raw, chain)[inside].any():
            flags |= Flag.CLIPPED
        trace = self.simulate(raw, rate, chain, taper)
        if procedure := self._procedure:
            peak = amplitude_procedures.largest_swing(trace[inside], rate, procedure.periods_s)
            if peak is None:
                return flags | Flag.INCOMPLETE
            noise = _noise(trace, quiet - first, rate, procedure.margin_s, taper)
            amplitude = procedure.ground(peak)
            self._warn_of_record(record, chain, procedure, noise)
        else:
            peak, noise = largest_peak(trace[inside], rate), _noise(trace, begin, rate)
            amplitude = peak.amplitude
        snr = peak.amplitude / noise
        row["band_low_hz"], row["band_high_hz"] = self._band(rate)
        row.update(amplitude=amplitude, period_s=peak.period, snr=float(snr))
        row["peak_time"] = iso_time(record.start + (first + inside.start) / rate + peak.time)
        ending = _LAST_P_S if procedure else _LAST_S
        last = np.abs(trace[inside][-round(ending * rate) :]).max()
        strong = last > peak.amplitude * max(_STILL_STRONG, self.options.min_snr / snr)
        if strong and window.latest > window.end and not flags & Flag.INCOMPLETE:
            longer = self._read_peak(row, record, chain, window._replace(end=window.latest))
            return flags | Flag.INCOMPLETE if longer == Flag.GAP else longer
        if not snr >= self.options.min_snr:  # it is NaN if the noise is unknown
            return flags | (Flag.LOW_SNR if snr < self.options.min_snr else Flag(0))
        self._warn_of_hump(row, record, trace[inside], peak)
        if strong and self._local and not flags:
            self._warn_of_later_peak(row, record, chain, window)
        return flags

    def _warn_of_hump(self, row: dict[str, Any], record: Record, trace: Floats, peak: Peak) -> None:
        displacement = self._procedure and self._procedure.instrument
        if displacement and amplitude_procedures.has_hump(trace, record.rate, peak):
            self._warn(
                f"{record.id}, event {row['event']}: the largest swing has a second hump, so its "
                f"period of {peak.period:.3g} s and its amplitude may be too large. Look at the "
                f"record at {row['peak_time']}."
            )

    def _warn_of_record(
        self, record: Record, chain: Chain, procedure: Procedure, noise: float
    ) -> None:
        if math.isnan(noise):
            cause = "has no stretch before the P wave, so signal is not told from noise"
            self._warn(f"{record.id} {cause}. Look at the record.")
        slowest = procedure.periods_s[1]
        passed = np.abs(chain.response([1 / slowest, min(1, record.rate / 4)], per="m/s"))
        if passed[0] < _PASSED * passed[1]:
            cause = f"is of a short-period sensor, which hardly records waves of {slowest:g} s"
            self._warn(f"{record.id} {cause}. Look at the record.")

    def _warn_of_later_peak(
        self, row: dict[str, Any], record: Record, chain: Chain, window: Window
    ) -> None:
        """Warn if the shaking grows larger after the window, as it can in a basin."""
        end, rate = window.end - record.start, record.rate
        part = record.cut(end - MARGIN_AFTER, end + BEYOND_S)
        if gaps_in(part.samples, rate, chain).any():
            return
        trace = self.simulate(part.samples, rate, chain, _taper(len(part.samples), rate))
        after = np.abs(trace[round((window.end - part.start) * rate) :])
        if after.max(initial=0) > row["amplitude"]:
            self._warn(
                f"{record.id}, event {row['event']}: the shaking outlasts the window, and reaches "
                f"{after.max():.4g} mm {after.argmax() / rate:.0f} s after it. The amplitude, "
                f"{row['amplitude']:.4g} mm, is the largest within it. Look at the record."
            )

    def peak_and_noise(
        self, record: Record, chain: Chain, window: Window
    ) -> tuple[Peak, float, Peak]:
        """Return the window's peak, the noise before it (or NaN), and the whole record's peak.

        The record must have no gaps. Both peaks are timed from its start.
        """
        rate = record.rate
        begin, end = (round((time - record.start) * rate) for time in (window.begin, window.end))
        trace = self.simulate(record.samples, rate, chain, _taper(len(record.samples), rate))
        inside = trace[max(begin, 0) : max(end, 0)]
        if len(inside) < 8 or not inside.any():
            return (none := Peak(math.nan, math.nan, math.nan)), math.nan, none
        peak = largest_peak(inside, rate)
        peak = peak._replace(time=peak.time + max(begin, 0) / rate)
        return peak, _noise(trace, begin, rate), largest_peak(trace, rate)

    def simulate(self, counts: Floats, rate: float, chain: Chain, taper: int) -> Floats:
        """Return the Wood-Anderson trace (mm), ground displacement (nm), or a scale's trace."""
        length = _fft_length(len(counts) + round(2 * self.after * rate))
        key = (id(chain), rate, length)
        if key not in self._filters:
            if len(self._filters) > 500:
                self._filters.clear()
            self._filters[key] = self._filter(chain, fft.rfftfreq(length, 1 / rate), rate), chain
        spectrum = fft.rfft(detrend_and_taper(counts, taper), length) * self._filters[key][0]
        trace = fft.irfft(spectrum, length)[: len(counts)]
        if self.options.phase == "ml" and self.options.method == "recursive":
            return recursive_wood_anderson(trace, rate, self.options.variant)
        return trace

    def _band(self, rate: float) -> tuple[float, float]:
        low, high = usable_band(self._wanted_band, rate)
        if self.options.highpass >= high:
            raise InputError(f"at {rate:g} samples/s the high-pass lies above the band. Lower it.")
        return low, high

    def _filter(self, chain: Chain, f: Floats, rate: float) -> Complexes:
        options = self.options
        wanted: Any = self._procedure.response(f) if self._procedure else 1e9
        if self._local and options.method == "recursive":
            wanted = 1j * math.tau * f
        elif self._local:
            wanted = wood_anderson(options.variant).response(f, per="m")
        if options.highpass:
            s = 1j * f / options.highpass
            wanted = wanted * math.prod(
                s**2 / (s**2 + 2 * math.cos(k * math.pi / 8) * s + 1) for k in (1, 3)
            )
        return wanted * deconvolution(chain, f, self._band(rate))


def _coverage_flags(begin: int, needed: int, end: int, count: int, taper: int, rate: float) -> Flag:
    """Flag a window that a record of `count` samples does not cover, or covers in its taper."""
    flags = Flag.INCOMPLETE if needed > count or begin < -2 * rate else Flag(0)
    return flags | Flag.TAPER if begin < taper or end > count - taper else flags


def _taper(count: int, rate: float, seconds: float = _TAPER) -> int:
    return max(min(round(seconds * rate), count // 20), 1)


def _noise(trace: Floats, begin: int, rate: float, seconds: float = 15, taper: int = 0) -> float:
    """Return the largest value in the `seconds` before sample `begin`; NaN without 1/15 of them."""
    first = max(taper or _taper(len(trace), rate), begin - round(seconds * rate))
    before = np.abs(trace[first : max(begin, 0)])
    known = len(before) > rate * seconds / 15 and before.max() > 0
    return float(before.max()) if known else math.nan


def _fft_length(count: int) -> int:
    """Return an FFT length of at least `count`, one of few, so that filters can be reused."""
    power = 2 ** math.floor(math.log2(count))
    return next(size for size in (power * 5 // 4, power * 3 // 2, power * 2) if size >= count)
