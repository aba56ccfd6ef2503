"""Measure the S-wave spectra of an event's records, and accept or reject each with a reason."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.mwspec.spectra import (
    FEWEST_FREQUENCIES,
    PER_DECADE,
    RecordSpectrum,
    frequencies_between,
    smoothed_spectra,
    usable_band,
)
from calibration.moment.mwspec.time_windows import Arrivals, Rejected, arrival_times, cut_windows
from calibration.readings.component_orientation import COMPONENTS, component_of
from calibration.readings.distances import geodesic_km
from calibration.readings.sensor_choice import channel_rank, sensor_sort_key
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network, epoch_indices, iso_time, matching_codes
from instrument_sim.units import usual_spelling
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import PickTimes
from stepdata.record import Record, unit_mismatch

#: A response is evaluated at so many frequencies a decade; between them it is straight to 0.1 %.
_GAINS_PER_DECADE = 100
#: The depth in km that is assumed for an event without one.
DEPTH_KM = 10.0
#: No distance is smaller, in km: the far field of a point source ends there at the latest.
_NEAREST_KM = 0.01
#: A record that ends or begins farther than this from the S waves (s) is of another event.
_NEAR_S = 60.0
#: A station's channels ask for the same distance in turn.
_geodesic_km = lru_cache(maxsize=8)(geodesic_km)
#: A record, its spectrum with only the metadata filled in, and its channel's epoch.
_Channel = tuple[Record, RecordSpectrum, Epoch]


class SpectrumMeter:
    """Measures S-wave spectra. It caches responses, so a further event costs only a few FFTs."""

    def __init__(
        self, network: Network, settings: SpectralSettings, channels: Sequence[str]
    ) -> None:
        self.network, self.settings, self.channels = network, settings, channels
        self.warnings: dict[str, None] = {}
        self._gains: dict[tuple[int, float], tuple[tuple[Floats, Floats], float, float]] = {}
        self._components: dict[int, tuple[str, str]] = {}

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        """Return the seconds of record needed before and after an origin, even for late picks."""
        farthest = arrival_times(self.settings.max_distance_km, PickTimes(), self.settings)
        before = farthest.last - farthest.begin + self.settings.noise_gap_s + _NEAR_S
        return before, farthest.last + farthest.s + _NEAR_S

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float] | None:
        """Return the times to read from an archive; only a second if the station is too far."""
        epochs = self.network.epochs_of(station, recorder)
        epoch = next((e for e in epochs if e.start <= origin.time < e.end), epochs[-1])
        if not (km := _distance_km(origin, epoch)) <= self.settings.max_distance_km:
            return origin.time, origin.time + 1
        times = arrival_times(km, PickTimes(), self.settings)
        early, late = times.earliest(self.settings) - times.p / 2, times.last + times.s
        return origin.time + early - 10, origin.time + late + 10

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, PickTimes]
    ) -> list[RecordSpectrum]:
        """Return the spectra of an event's records, accepting at most one sensor per station."""
        stations: dict[str, list[Record]] = {}
        for record in records:
            stations.setdefault(record.codes[0], []).append(record)
        spectra = []
        for station, its_records in sorted(stations.items()):
            named = matching_codes(station.upper(), picks)
            picked = picks[named[0]] if len(named) == 1 else PickTimes()
            after = PickTimes(picked.p - origin.time, picked.s - origin.time)
            spectra += self._measure_station(its_records, origin, after)
        return spectra

    def _measure_station(
        self, records: list[Record], origin: Origin, picked: PickTimes
    ) -> list[RecordSpectrum]:
        channels = [(record, *self._from_metadata(record, origin)) for record in records]
        channels = [(r, b, e) for r, b, e in channels if self._covers(r, b, origin, picked)]
        horizontal = any(epoch and blank.component not in "Z?" for _, blank, epoch in channels)
        sensors: dict[str, list[_Channel]] = {}
        spectra = []
        for record, blank, epoch in channels:
            if blank.component == "Z" and (horizontal or not self.settings.verticals):
                spectra.append(replace(blank, reason="vertical", detail="only horizontals count"))
            elif blank.reason or not epoch:
                spectra.append(blank)
            else:
                sensors.setdefault(blank.channel[:-1], []).append((record, blank, epoch))
        spectra += self._choose_sensor(sensors, origin, picked, enough=2 if horizontal else 1)
        return sorted(spectra, key=lambda spectrum: spectrum.channel)

    def _choose_sensor(
        self, sensors: dict[str, list[_Channel]], origin: Origin, picked: PickTimes, enough: int
    ) -> Iterator[RecordSpectrum]:
        """Try sensors by preference until one has `enough` good channels; reject the others."""
        ranks = {s: channel_rank(sensors[s][0][1].channel, self.channels) for s in sensors}
        order = sorted(sensors, key=lambda sensor: (ranks[sensor], sensor_sort_key(sensor)))
        tried, accepted = {}, {}
        for sensor in order:
            tried[sensor] = self._measure_sensor(sensors[sensor], origin, picked)
            accepted[sensor] = sum(not spectrum.reason for spectrum in tried[sensor])
            if accepted[sensor] >= enough:
                break
        best = max(accepted, key=accepted.__getitem__, default="")
        detail = f"the station's sensor {best.lstrip('.')} is used"
        for sensor in order:
            for spectrum in tried.get(sensor) or [blank for _, blank, _ in sensors[sensor]]:
                if sensor != best and not spectrum.reason:
                    spectrum = replace(spectrum, reason="other_sensor", detail=detail)
                yield spectrum

    def _measure_sensor(
        self, channels: list[_Channel], origin: Origin, picked: PickTimes
    ) -> list[RecordSpectrum]:
        """Return one spectrum for each channel of a sensor, even if two files hold its record."""
        spectra: dict[str, RecordSpectrum] = {}
        for record, blank, epoch in channels:
            if blank.channel in spectra and not spectra[blank.channel].reason:
                continue
            times = arrival_times(blank.distance_km, picked, self.settings)
            timed = replace(blank, start_s=times.begin, timing=times.timing)
            try:
                spectra[blank.channel] = self._measure_record((record, timed, epoch), origin, times)
            except Rejected as why:
                spectra[blank.channel] = replace(timed, reason=why.args[0], detail=why.args[1])
        return list(spectra.values())

    def _covers(self, record: Record, blank: RecordSpectrum, origin: Origin, at: PickTimes) -> bool:
        begin = record.start - origin.time
        last = _NEAR_S
        if math.isfinite(blank.distance_km):
            last = arrival_times(blank.distance_km, at, self.settings).last
        return begin < last and begin + record.duration > 0

    def _from_metadata(self, record: Record, origin: Origin) -> tuple[RecordSpectrum, Epoch | None]:
        """Return a spectrum that holds only the metadata, and the channel's epoch if known."""
        station, channel = record.codes
        letter, limit = channel[-1:].upper(), self.settings.max_distance_km
        named = partial(RecordSpectrum, event=origin.event, station=station, channel=channel)
        blank = partial(named, emulated=record.emulated)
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
            if not (epochs := self._default_recorder_epochs(record)):
                raise
        if (index := epoch_indices(epochs, np.array([time]))[0]) < 0:
            raise InputError(f"the inventory has no epoch at {iso_time(time)}")
        return epochs[index]

    def _default_recorder_epochs(self, record: Record) -> list[Epoch]:
        """Return the epochs of the default recorder for the record's unit, for non-SEED networks.

        A recorder without a component counts as vertical, as those of such networks were.
        """
        station, channel = record.codes
        unit, letter = usual_spelling(record.unit) or "counts", channel[-1:].upper()
        usual, network = self.network.default_recorders.get(unit), self.network.name
        epochs = [epoch for epoch in self.network.epochs_of(station) if epoch.recorder == usual]
        if not epochs or letter != "Z":
            return []
        note = f"Vertical records in {unit} are taken as made by the recorder {usual} of {network}."
        self.warnings[note] = None
        return epochs

    def _measure_record(self, channel: _Channel, origin: Origin, times: Arrivals) -> RecordSpectrum:
        """Return a record's signal and noise spectra and usable band, or raise `Rejected`."""
        record, blank, epoch = channel
        settings, rate = self.settings, record.rate
        top = settings.nyquist_share * rate / 2
        if top < (needed := max(settings.reach_hz, settings.band_hz[0])):
            detail = f"at {rate:g} samples/s its band ends at {top:.3g} Hz, below {needed:g} Hz"
            raise Rejected("too_slow", detail)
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
        waves, quiet = cut_windows(record, origin.time, times, chain, gain, settings)
        slowest = rate * max(settings.least_cycles / len(waves), 1 / len(quiet))
        f = frequencies_between(max(settings.band_hz[0], low, slowest), min(top, high))
        if len(f) < FEWEST_FREQUENCIES:
            raise Rejected("narrow_band", "its window, instrument and rate leave no band")
        signal, noise = smoothed_spectra((waves, quiet), rate, gain, f)
        noise *= math.sqrt(len(waves) / len(quiet))
        low, high, reason, detail = usable_band(f, signal, noise, settings)
        spectrum = replace(blank, window_s=len(waves) / rate, frequencies=f, signal=signal)
        return replace(
            spectrum, noise=noise, low_hz=low, high_hz=high, reason=reason, detail=detail
        )

    def _gain(self, epoch: Epoch, rate: float) -> tuple[tuple[Floats, Floats], float, float]:
        """Return the response per metre, and the ends of the band where it is large enough."""
        if (key := (id(epoch), rate)) not in self._gains:
            settings, width = self.settings, 10 ** (1 / PER_DECADE)
            low, high = settings.band_hz
            high = min(high, settings.nyquist_share * rate / 2)
            count = math.ceil(_GAINS_PER_DECADE * math.log10(high / low * width**2))
            f = np.geomspace(low / width, min(high * width, rate / 2), count)
            gain = np.abs(epoch.chain.response(f, per="m"))
            if not (np.isfinite(gain).all() and gain.max() > 0):
                raise InputError("its response is zero or not finite")
            # An instrument may be flat in displacement, velocity or acceleration.
            shares = [(flat := gain / f**power) / flat.max() for power in (0, 1, 2)]
            passed = max((f[share >= settings.least_response] for share in shares), key=len)
            gain = np.maximum(gain, gain.max() * np.finfo(float).eps)
            self._gains[key] = (f, gain), float(passed[0]), min(float(passed[-1]), high)
        return self._gains[key]


def _distance_km(origin: Origin, epoch: Epoch) -> float:
    """Return the hypocentral distance, including the sensor's elevation if that is known."""
    epicentral = _geodesic_km(origin.latitude, origin.longitude, epoch.latitude, epoch.longitude)
    depth = origin.depth_km if math.isfinite(origin.depth_km) else DEPTH_KM
    height = epoch.elevation / 1000 if math.isfinite(epoch.elevation) else 0.0
    distance = math.hypot(float(epicentral), depth + height)
    return max(distance, _NEAREST_KM) if math.isfinite(distance) else math.nan
