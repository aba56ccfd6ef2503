"""Turn raw counts into each station's band-passed Z, R and T displacement, or reject them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from calibration.moment.tensor.inversion import COMPONENTS, STEPS, Seismogram
from calibration.moment.tensor.result import Rejection
from calibration.moment.tensor.settings import TensorOptions
from calibration.quality.clipping import off_scale_mask
from calibration.quality.gaps import gaps_in
from calibration.readings.component_orientation import component_of
from calibration.readings.sensor_choice import channel_rank, sensor_sort_key
from calibration.signals.response_removal import deconvolution, detrend_and_taper
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.formats.bulletins.origin import Origin
from stepdata.record import Record, require_unit

#: The band-pass filter's response has died away after so many of the band's longest periods.
RINGING = 4.0
#: Shifts so many times their limit show whether the opposite mechanism would fit better.
_BEYOND = 4
#: No wave is faster at regional distances (km/s).
_FASTEST = 8.5
#: The response is removed this factor beyond either corner, where the filter passes under 1 %.
_SKIRT = 2.0
#: An accelerometer's gain changes by less than this factor across the band.
_FLAT = 1.25
#: A direction can be had from the channels if less than this share of it is missing (3°), and
#: if rotating them magnifies their errors by less than this factor.
_MISSING, _MAGNIFIED = 0.05, 2.0
#: Dip and azimuth by a channel's name.
_NOMINAL = {"Z": (-90.0, 0.0), "N": (0.0, 0.0), "E": (0.0, 90.0)}


def band_pass_gain(f: Floats, band: Sequence[float], poles: int) -> Floats:
    """Return the gain of a Butterworth band-pass run forwards and backwards, with zero phase."""
    low, high = band
    inside = (f * (high - low)) ** (2 * poles)
    return np.asarray(inside / (inside + (f**2 - low * high) ** (2 * poles)))


def band_passed(functions: Floats, interval_s: float, band: Sequence[float], poles: int) -> Floats:
    """Filter Green's functions like the records; they start at rest and keep their last value."""
    count = functions.shape[-1]
    length = fft.next_fast_len(count + math.ceil(2 * RINGING / band[0] / interval_s), real=True)
    f = fft.rfftfreq(length, interval_s)[1:]
    summing = band_pass_gain(f, band, poles) / (1 - np.exp(-1j * math.tau * f * interval_s))
    steps = fft.rfft(np.diff(functions, prepend=0), length)
    return np.asarray(fft.irfft(steps * np.append(0, summing), length)[..., :count])


class _Unusable(Exception):
    """Raised for a channel that cannot be used. The message says why."""


@dataclass
class Preparation:
    """Prepares one event's records for inversion, and collects `rejected` ones and `warnings`."""

    origin: Origin
    network: Network
    band: Sequence[float]
    options: TensorOptions
    rejected: list[Rejection] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def seismograms(self, records: Iterable[Record]) -> list[Seismogram]:
        """Return the seismogram of each station's best sensor, the nearest station first."""
        stations: dict[str, dict[str, list[Record]]] = {}
        patterns = self.options.channels
        for record in records:
            station, recorder = record.codes
            stations.setdefault(station, {}).setdefault(recorder[:-1], []).append(record)
        self.warnings += self.options.unmatched(stations)
        seismograms = []
        for station, sensors in stations.items():
            if not any(self.options.wanted(station)):
                self.rejected.append(Rejection(station, "deselected"))
                continue
            best: Seismogram | None = None
            tried: dict[str, list[Rejection]] = {}
            ranks = {
                sensor: (
                    min(channel_rank(r.codes[1], patterns) for r in group),
                    sensor_sort_key(sensor),
                )
                for sensor, group in sensors.items()
            }
            for sensor in sorted(sensors, key=ranks.__getitem__):
                if best and best.usable == self.options.wanted(station):
                    tried[sensor] = []
                    continue
                tried[sensor] = []
                new = self._rotated_seismogram(station, sensor, sensors[sensor], tried[sensor])
                if new and (not best or sum(new.usable) > sum(best.usable)):
                    best = new
            for sensor, reasons in tried.items():
                if best and sensor != best.sensor:  # its missing directions are not the station's
                    reasons = [each for each in reasons if not each.name.startswith(f"{station} ")]
                    unused = Rejection(f"{station}.{sensor}", "another sensor is used")
                    reasons = reasons or [unused]
                self.rejected += reasons
            if best:
                seismograms.append(best)
        return sorted(seismograms, key=lambda each: each.distance_km)

    def _rotated_seismogram(
        self, station: str, sensor: str, records: list[Record], rejected: list[Rejection]
    ) -> Seismogram | None:
        """Return a sensor's channels rotated to Z, R and T, and add what fails to `rejected`."""
        from obspy.geodetics import gps2dist_azimuth

        origin, settings = self.origin, self.options.settings
        interval, given = settings.interval(self.band), self.options.shift_of(station)
        limit = settings.shift_limit(self.band)
        shifts = np.arange(-STEPS * _BEYOND, STEPS * _BEYOND + 1) * limit / STEPS
        if given is not None or not limit:
            shifts, limit = np.array([given or 0.0]), given or 0.0
        directions, motions, failures = [], [], {}
        for record in records:
            try:
                epoch = self.network.epoch(*record.codes, time=origin.time)
                if not math.isfinite(epoch.latitude + epoch.longitude):
                    raise _Unusable("has no coordinates")
                metres, azimuth, back = gps2dist_azimuth(
                    origin.latitude, origin.longitude, epoch.latitude, epoch.longitude
                )
                distance, (near, far) = metres / 1000, settings.distances_km
                if not near <= distance <= far:
                    raise _Unusable(f"at {distance:.0f} km, outside {near:g} to {far:g} km")
                direction = self._direction(epoch)
                count = math.ceil(settings.window(distance, self.band) / interval)
                times = shifts[:, None] + interval * np.arange(count)
                needed = distance / _FASTEST + (given or 0.0), interval * count + limit
                motions.append(self._displacement(record, epoch.chain, times, needed))
                directions.append(direction)
                place = distance, azimuth, math.radians(back)
            except (_Unusable, InputError) as error:
                why = error.message if isinstance(error, InputError) else str(error)
                failures[record.id] = why.rstrip(".")
        if not motions and len(set(failures.values())) == 1:
            failures = {f"{station}.{sensor}": next(iter(failures.values()))}
        rejected += [Rejection(*failure) for failure in failures.items()]
        if not motions:
            return None
        cos, sin = math.cos(place[2]), math.sin(place[2])
        targets = np.array([[1, 0, 0], [0, -cos, -sin], [0, sin, -cos]])
        mixing = targets @ np.linalg.pinv(np.array(directions), _MISSING)
        available = np.linalg.norm(mixing @ np.array(directions) - targets, axis=1) < _MISSING
        available &= np.linalg.norm(mixing, axis=1) < _MAGNIFIED
        wanted = np.array(self.options.wanted(station))
        for index in np.flatnonzero(~(available & wanted)):
            reason = "the usable channels do not give this direction" if wanted[index] else ""
            rejected.append(Rejection(f"{station} {COMPONENTS[index]}", reason or "deselected"))
        if not (usable := available & wanted).any():
            return None
        return Seismogram(
            station=station,
            sensor=sensor,
            distance_km=place[0],
            azimuth=place[1],
            interval_s=interval,
            shifts=shifts,
            windows=np.einsum("cm,mkn->kcn", mixing * usable[:, None], np.array(motions)),
            usable=tuple(usable.tolist()),
        )

    def _direction(self, epoch: Epoch) -> list[float]:
        """Return the unit vector (up, north, east) of the channel's positive direction."""
        stated, note = component_of(self.network, epoch.station, epoch.recorder, self.origin.time)
        dip, azimuth, letter = epoch.dip, epoch.azimuth, epoch.recorder[-1:].upper()
        if abs(dip) == 90 and math.isnan(azimuth):
            azimuth = 0.0
        if not stated or math.isnan(dip + azimuth):
            if letter not in _NOMINAL:
                raise _Unusable("the inventory does not give its dip and azimuth")
            dip, azimuth = _NOMINAL[letter]
            note = f"{epoch.station}: is oriented by its channels' names, as it has no true angles."
        if note and stated != "?":  # oblique channels are rotated
            self.warnings.append(note)
        dip, azimuth = math.radians(dip), math.radians(azimuth)
        level = math.cos(dip)
        return [-math.sin(dip), level * math.cos(azimuth), level * math.sin(azimuth)]

    def _displacement(
        self, record: Record, chain: Chain, times: Floats, needed: tuple[float, float]
    ) -> Floats:
        """Return filtered displacement at `times` after the origin. `needed` must have no gap."""
        require_unit(record, chain)
        (low, high), rate = self.band, record.rate
        self._require_band(chain, rate)
        lead, margin = self.origin.time - record.start, RINGING / low
        part = record.cut(lead + min(needed[0], 0) - margin, lead + needed[1] + margin)
        start = part.start - self.origin.time
        begin, end = (round((time - start) * rate) for time in needed)
        if begin < 1 or end > len(part.samples):
            raise _Unusable(
                f"covers {-lead:.0f} to {record.duration - lead:.0f} s after the origin, and "
                f"{needed[0]:.0f} to {needed[1]:.0f} s are needed"
            )
        holes = np.flatnonzero(gaps_in(part.samples, rate, chain))
        if len(inside := holes[(holes >= begin - 1) & (holes < end)]):
            raise _Unusable(f"has a gap {start + inside[0] / rate:.0f} s after the origin")
        first = holes[holes < begin].max(initial=-1) + 1
        raw = part.samples[first : holes[holes >= end].min(initial=len(part.samples))]
        if np.ptp(raw[begin - first : end - first]) == 0:
            raise _Unusable("is dead")
        if off_scale_mask(raw, chain)[: end - first].any():
            raise _Unusable("is clipped")
        self.warnings += [*record.notes, *chain.notes]
        taper = max(min(round(rate / low / 2), begin - first, len(raw) // 10), 1)
        length = fft.next_fast_len(len(raw) + round(2 * margin * rate), real=True)
        f = fft.rfftfreq(length, 1 / rate)
        f = f[f < min((_SKIRT + 1) * high, rate / 2)]
        spectrum = fft.rfft(detrend_and_taper(raw, taper), length)[: len(f)]
        spectrum *= deconvolution(chain, f, (low / _SKIRT, high * _SKIRT))
        spectrum *= band_pass_gain(f, self.band, self.options.settings.poles) * 2 / length
        # So few frequencies pass that their sum gives any instant, with no resampling.
        offsets = times[:, 0] - start - first / rate
        shifted = spectrum * np.exp(1j * math.tau * np.outer(offsets, f))
        phases = np.exp(1j * math.tau * np.outer(f, times[0] - times[0, 0]))
        return np.asarray(shifted @ phases).real

    def _require_band(self, chain: Chain, rate: float) -> None:
        low, high = self.band
        if rate < 2.5 * _SKIRT * high:
            raise _Unusable(f"{rate:g} samples/s are too few for {high:g} Hz")
        f = np.array([low, high, max(min(1.0, rate / 5), high)])
        velocity = np.abs(chain.response(f, per="m/s"))
        if not np.all(np.isfinite(velocity) & (velocity > 0)):
            raise _Unusable(f"its response does not reach down to {low:g} Hz")
        accelerometer = 1 / _FLAT < velocity[0] / velocity[1] * high / low < _FLAT
        share = velocity[0] / velocity.max()
        if share < self.options.settings.least_response and not accelerometer:
            percent = f"{100 * share:.2g} %"
            raise _Unusable(f"a short-period sensor, with {percent} of its gain at {low:g} Hz")
