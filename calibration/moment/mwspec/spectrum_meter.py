"""From a station's records of an event to their spectra, each accepted or with its reason."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.mwspec.spectra import (
    FEWEST_FREQUENCIES,
    PER_DECADE,
    RecordSpectrum,
    band_of,
    frequencies_between,
    smoothed,
)
from calibration.moment.mwspec.windows import Rejected, Times, times_of, windows_of
from calibration.readings.components import COMPONENTS, component_of
from calibration.readings.distances import geodesic_km
from calibration.readings.sensor_choice import channel_rank, preference
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network, epoch_indices, iso_time, matching_codes
from instrument_sim.units import spelt
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import Picked
from stepdata.record import Record, unit_mismatch

#: A response is evaluated at so many frequencies a decade; between them it is straight to 0.1 %.
_GAINS_PER_DECADE = 100
#: Taken for an event without a depth, in km.
DEPTH_KM = 10.0
#: No distance is smaller, in km: the far field of a point source ends there at the latest.
_NEAREST_KM = 0.01
#: A record that ends or begins farther than this from the S waves (s) is of another event.
_NEAR_S = 60.0
#: A station's channels ask for the same distance in turn.
_geodesic_km = lru_cache(maxsize=8)(geodesic_km)


class SpectrumMeter:
    """Keeps each channel's response, so that further events cost a few FFTs each."""

    def __init__(
        self, network: Network, settings: SpectralSettings, channels: Sequence[str] = ()
    ) -> None:
        self.network, self.settings, self.channels = network, settings, channels
        self.warnings: dict[str, None] = {}
        self._gains: dict[tuple[int, float], tuple[tuple[Floats, Floats], float, float]] = {}
        self._components: dict[int, tuple[str, str]] = {}

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        """Seconds of record that may be needed before and after an origin; picks may be late."""
        farthest = times_of(self.settings.max_distance_km, Picked(), self.settings)
        before = farthest.last - farthest.begin + self.settings.noise_gap_s + _NEAR_S
        return before, farthest.last + farthest.s + _NEAR_S

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float] | None:
        """What to read of an archive; of a station that is too far, enough to say so."""
        epochs = self.network.epochs_of(station, recorder)
        epoch = next((e for e in epochs if e.start <= origin.time < e.end), epochs[-1])
        if not (km := _distance_km(origin, epoch)) <= self.settings.max_distance_km:
            return origin.time, origin.time + 1
        times = times_of(km, Picked(), self.settings)
        early, late = times.earliest(self.settings) - times.p / 2, times.last + times.s
        return origin.time + early - 10, origin.time + late + 10

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, Picked]
    ) -> list[RecordSpectrum]:
        """The records are of any stations; `picks` are by station. One sensor a station counts."""
        stations: dict[str, list[Record]] = {}
        for record in records:
            stations.setdefault(record.codes[0], []).append(record)
        found = []
        for station, own in sorted(stations.items()):
            named = matching_codes(station.upper(), picks)
            picked = picks[named[0]] if len(named) == 1 else Picked()
            after = Picked(picked.p - origin.time, picked.s - origin.time)
            found += self._station(own, origin, after)
        return found

    def _station(self, records: list[Record], origin: Origin, at: Picked) -> list[RecordSpectrum]:
        placed = [(record, *self._placed(record, origin)) for record in records]
        placed = [each for each in placed if self._touches(each[0], each[1], origin, at)]
        level = any(epoch and blank.component not in "Z?" for _, blank, epoch in placed)
        sensors: dict[str, list[tuple[Record, RecordSpectrum, Epoch]]] = {}
        found = []
        for record, blank, epoch in placed:
            if blank.component == "Z" and (level or not self.settings.verticals):
                found.append(replace(blank, reason="vertical", detail="only horizontals count"))
            elif blank.reason or not epoch:
                found.append(blank)
            else:
                sensors.setdefault(blank.channel[:-1], []).append((record, blank, epoch))
        tried: dict[str, list[RecordSpectrum]] = {}
        order = sorted(sensors, key=lambda s: (self._rank(sensors[s][0][1].channel), preference(s)))
        for sensor in order:
            tried[sensor] = self._sensor(sensors[sensor], origin, at)
            if _count(tried[sensor]) >= (2 if level else 1):
                break
        best = max(tried, key=lambda sensor: _count(tried[sensor]), default="")
        other = f"the station's sensor {best.lstrip('.')} is used"
        for sensor in order:
            found += [
                each
                if sensor == best or each.reason
                else replace(each, reason="other_sensor", detail=other)
                for each in tried.get(sensor) or [blank for _, blank, _ in sensors[sensor]]
            ]
        return sorted(found, key=lambda each: each.channel)

    def _rank(self, channel: str) -> int:
        return channel_rank(channel, self.channels)

    def _sensor(
        self, own: list[tuple[Record, RecordSpectrum, Epoch]], origin: Origin, at: Picked
    ) -> list[RecordSpectrum]:
        """A channel that two sources hold counts once."""
        found: dict[str, RecordSpectrum] = {}
        for record, blank, epoch in own:
            if blank.channel in found and not found[blank.channel].reason:
                continue
            times = times_of(blank.distance_km, at, self.settings)
            timed = partial(replace, blank, start_s=times.begin, timing=times.timing)
            try:
                found[blank.channel] = timed(**self._measured(record, epoch, origin, times))
            except Rejected as why:
                found[blank.channel] = timed(reason=why.args[0], detail=why.args[1])
        return list(found.values())

    def _touches(self, record: Record, blank: RecordSpectrum, origin: Origin, at: Picked) -> bool:
        begin = record.start - origin.time
        if not math.isfinite(blank.distance_km):
            return begin < _NEAR_S and begin + record.duration > 0
        last = times_of(blank.distance_km, at, self.settings).last
        return begin < last and begin + record.duration > 0

    def _placed(self, record: Record, origin: Origin) -> tuple[RecordSpectrum, Epoch | None]:
        """All that the metadata tell, and the channel's epoch if it has a response."""
        station, channel = record.codes
        letter, limit = channel[-1:].upper(), self.settings.max_distance_km
        blank = partial(
            RecordSpectrum,
            event=origin.event,
            station=station,
            channel=channel,
            emulated=record.emulated,
        )
        component, reason, detail = letter if letter in COMPONENTS else "?", "", ""
        try:
            epoch = self._epoch(record, origin.time)
        except InputError as error:
            return blank(component=component, reason="no_response", detail=error.message), None
        if id(epoch) not in self._components:
            self._components[id(epoch)] = component_of(
                self.network, station, epoch.recorder, origin.time
            )
        stated, note = self._components[id(epoch)]
        if note:
            self.warnings[note] = None
        component, km = stated or component, _distance_km(origin, epoch)
        if not math.isfinite(origin.latitude + origin.longitude):
            reason, detail = "no_origin", "the event has no epicentre"
        elif not math.isfinite(km):
            reason, detail = "no_coordinates", "the station has no coordinates"
        elif km > limit:
            reason, detail = "too_far", f"{km:.0f} km is beyond {limit:g} km"
        elif component == "?":
            reason, detail = "oblique", "it is neither vertical nor horizontal"
        return blank(component=component, distance_km=km, reason=reason, detail=detail), epoch

    def _epoch(self, record: Record, time: float) -> Epoch:
        station, channel = record.codes
        try:
            epochs = self.network.epochs_of(station, channel)
        except InputError:
            if not (epochs := self._named_recorder(record)):
                raise
        if (index := epoch_indices(epochs, np.array([time]))[0]) < 0:
            raise InputError(f"the inventory has no epoch at {iso_time(time)}")
        return epochs[index]

    def _named_recorder(self, record: Record) -> list[Epoch]:
        """Of a network whose recorders are no SEED channels: the one that gives the record's unit.

        One without a component is a vertical, as such networks' were.
        """
        station, channel = record.codes
        epochs = self.network.epochs_of(station)
        unit, letter = spelt(record.unit) or "counts", channel[-1:].upper()
        usual = self.network.default_recorders.get(unit)
        own = [e for e in epochs if e.recorder == usual]
        if not own or letter != "Z":
            return []
        note = (
            f"Vertical records in {unit} are taken as made by the recorder {usual} of "
            f"{self.network.name}."
        )
        self.warnings[note] = None
        return own

    def _measured(
        self, record: Record, epoch: Epoch, origin: Origin, times: Times
    ) -> dict[str, Any]:
        """The fields of a spectrum that come from the samples."""
        settings, rate = self.settings, record.rate
        top = settings.nyquist_share * rate / 2
        if top < (needed := max(settings.reach_hz, settings.band_hz[0])):
            raise Rejected(
                "too_slow",
                f"at {rate:g} samples/s its band ends at {top:.3g} Hz, below {needed:g} Hz",
            )
        try:
            chain = epoch.chain
            if mismatch := unit_mismatch(record, chain):
                raise Rejected("wrong_unit", mismatch)
            gain, low, high = self._gain(epoch, rate)
        except InputError as error:
            raise Rejected("no_response", error.message) from None
        self.warnings |= dict.fromkeys([*chain.notes, *record.notes])
        if abs(epoch.rate / rate - 1) > 0.01:
            note = (
                f"{record.codes[1].lstrip('.')[:-1]} records have {rate:g} samples/s, and "
                f"responses stated for {epoch.rate:g}. Check that those are theirs."
            )
            self.warnings[note] = None
        waves, quiet = windows_of(record, origin.time, times, chain, gain, settings)
        slowest = rate * max(settings.least_cycles / len(waves), 1 / len(quiet))
        f = frequencies_between(max(settings.band_hz[0], low, slowest), min(top, high))
        if len(f) < FEWEST_FREQUENCIES:
            raise Rejected("narrow_band", "its window, instrument and rate leave no band")
        signal, noise = smoothed((waves, quiet), rate, gain, f)
        noise *= math.sqrt(len(waves) / len(quiet))
        low, high, reason, detail = band_of(f, signal, noise, settings)
        return {
            "window_s": len(waves) / rate,
            "frequencies": f,
            "signal": signal,
            "noise": noise,
            "low_hz": low,
            "high_hz": high,
            "reason": reason,
            "detail": detail,
        }

    def _gain(self, epoch: Epoch, rate: float) -> tuple[tuple[Floats, Floats], float, float]:
        """The response per metre, and the band in which the instrument passes enough."""
        if (key := (id(epoch), rate)) not in self._gains:
            settings, width = self.settings, 10 ** (1 / PER_DECADE)
            low, high = (
                settings.band_hz[0],
                min(settings.band_hz[1], settings.nyquist_share * rate / 2),
            )
            count = math.ceil(_GAINS_PER_DECADE * math.log10(high / low * width**2))
            f = np.geomspace(low / width, min(high * width, rate / 2), count)
            gain = np.abs(epoch.chain.response(f, per="m"))
            if not (np.isfinite(gain).all() and gain.max() > 0):
                raise InputError("its response is zero or not finite")
            # An instrument may be flat in displacement, velocity or acceleration.
            shares = [(own := gain / f**power) / own.max() for power in (0, 1, 2)]
            passed = max((f[share >= settings.least_response] for share in shares), key=len)
            gain = np.maximum(gain, gain.max() * np.finfo(float).eps)
            self._gains[key] = (f, gain), float(passed[0]), min(float(passed[-1]), high)
        return self._gains[key]


def _count(spectra: list[RecordSpectrum]) -> int:
    return sum(not each.reason for each in spectra)


def _distance_km(origin: Origin, epoch: Epoch) -> float:
    """From the hypocentre to the sensor, whose height counts where it is known."""
    epicentral = _geodesic_km(origin.latitude, origin.longitude, epoch.latitude, epoch.longitude)
    depth = origin.depth_km if math.isfinite(origin.depth_km) else DEPTH_KM
    height = epoch.elevation / 1000 if math.isfinite(epoch.elevation) else 0.0
    distance = math.hypot(float(epicentral), depth + height)
    return max(distance, _NEAREST_KM) if math.isfinite(distance) else math.nan
