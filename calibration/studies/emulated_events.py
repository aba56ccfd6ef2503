"""Emulated waveforms of local earthquakes, recorded at sites of known amplification."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibration.legacy.conversion_check.conversion_errors import Motion
from calibration.moment.mwspec import source_model
from calibration.moment.mwspec.settings import SpectralSettings, load_spectral_settings
from calibration.moment.sites.spectral_ratios import corner_of
from instrument_sim.array_types import Floats
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.network import iso_time
from stepdata.dates import parse_time
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.record import EMULATED_NETWORK

if TYPE_CHECKING:
    from obspy import Inventory, Stream

#: Each site's level, its resonance (Hz) and the gain there, and its kappa beyond the rock's (s).
SITES = {
    "ROCK": (1.0, 1.0, 1.0, 0.0),
    "HARD": (0.6, 1.0, 1.0, -0.008),
    "SOFT": (1.5, 2.0, 3.0, 0.01),
    "THIN": (1.0, 8.0, 3.0, 0.0),
    "FLAT": (2.0, 1.0, 1.0, 0.0),
}
_START, _APART = parse_time("2020-01-01"), 3600.0
_RATE, _BEFORE, _LENGTH = 100.0, 30.0, 90.0
_COUNTS_PER_M_S, _NOISE_COUNTS = 1e9, 3.0
_DEPTH_KM, _STRESS_DROP_MPA = 8.0, 4.0


def true_amplification(station: str, frequencies: Floats) -> Floats:
    level, resonance, gain, kappa = SITES[station.rpartition(".")[2]]
    peak = gain ** np.exp(-2 * np.log(frequencies / resonance) ** 2)
    return np.asarray(level * peak * np.exp(-math.pi * kappa * frequencies))


@dataclass(frozen=True, eq=False)
class EmulatedEvents:
    """Emulated earthquakes and stations near the equator; `events` has origins and true Mw."""

    events: pd.DataFrame
    places: Floats
    corners: Floats
    settings: SpectralSettings
    seed: int

    def distance(self, event: int, station: int) -> float:
        """Return the hypocentral distance in km from an event to a station."""
        place = self.events["latitude"].iat[event], self.events["longitude"].iat[event]
        return math.hypot(*(self.places[station] - place) * KM_PER_DEGREE, _DEPTH_KM)

    def displacement(self, event: int, station: int, frequencies: Floats) -> Floats:
        """Return the expected Fourier amplitude of an event's displacement at a station (m·s)."""
        distance = self.distance(event, station)
        moment = source_model.moment_of(self.events["mw"].iat[event])
        t_star = source_model.regional_t_star(distance, self.settings)
        return (
            moment
            * source_model.plateau_per_moment(distance, self.settings)
            * source_model.shape(frequencies, self.corners[event], t_star)
            * true_amplification(list(SITES)[station], frequencies)
        )

    def stream(self) -> "Stream":
        """Return horizontal S waves in counts: windowed noise of that spectrum (Boore 1983)."""
        from obspy import Stream, Trace, UTCDateTime

        rng, times = np.random.default_rng([self.seed, 2]), np.arange(0, _LENGTH, 1 / _RATE)
        f, stream = np.fft.rfftfreq(len(times), 1 / _RATE)[1:], Stream()
        for event, station in np.ndindex(len(self.events), len(SITES)):
            distance = self.distance(event, station)
            since = times - _BEFORE - distance / self.settings.s_speed_km_s
            window = np.sin(np.pi * np.clip(since / (4 + 0.05 * distance), 0, 1)) ** 0.5
            velocity = 2j * np.pi * f * self.displacement(event, station, f)
            for component in "NE":
                white = np.fft.rfft(window * rng.normal(size=len(times))) / np.linalg.norm(window)
                counts = np.fft.irfft(white * np.append(0, velocity)) * _RATE * _COUNTS_PER_M_S
                counts += rng.normal(0, _NOISE_COUNTS, len(times))
                header = {
                    "network": EMULATED_NETWORK,
                    "station": list(SITES)[station],
                    "channel": f"HH{component}",
                    "sampling_rate": _RATE,
                    "starttime": UTCDateTime(_START + event * _APART - _BEFORE),
                }
                stream.append(Trace(np.rint(counts).astype(np.int32), header))
        return stream

    def motions(self) -> list[Motion]:
        """Return the traces of `stream` as ground velocity."""
        places = np.ndindex(len(self.events), len(SITES), 2)
        return [
            Motion(
                SampledDrive(samples=trace.data / _COUNTS_PER_M_S, rate=_RATE, unit="m/s"),
                self.events["event"].iat[event],
                trace.id,
                self.distance(event, station),
            )
            for (event, station, _), trace in zip(places, self.stream(), strict=True)
        ]

    def inventory(self) -> "Inventory":
        """Return the stations' inventory, with responses that are flat in ground velocity."""
        from obspy.core.inventory import Channel, Inventory, Network, Response, Station

        response = Response.from_paz([], [], _COUNTS_PER_M_S, output_units="COUNTS")
        stations = []
        for code, place in zip(SITES, self.places.tolist(), strict=True):
            common = {"dip": 0, "sample_rate": _RATE, "response": response}
            channels = [
                Channel(name, "", *place, 0, 0, azimuth=azimuth, **common)
                for name, azimuth in (("HHN", 0), ("HHE", 90))
            ]
            stations.append(Station(code, *place, 0, channels=channels))
        return Inventory([Network(EMULATED_NETWORK, stations)], source="emulated")

    def write(self, folder: Path) -> None:
        """Write quakes.mseed, network.xml and quakes.csv into a folder."""
        self.stream().write(folder / "quakes.mseed", format="MSEED")
        self.inventory().write(folder / "network.xml", format="STATIONXML")
        self.events.to_csv(folder / "quakes.csv", index=False)


def emulated_events(
    count: int = 8, *, seed: int = 0, stress_drop_mpa: float = _STRESS_DROP_MPA
) -> EmulatedEvents:
    """Emulate earthquakes of Mw 2.5 to 3.5 within 130 km; stress drops scatter by a factor 2."""
    rng, settings = np.random.default_rng(seed), load_spectral_settings()
    magnitudes = rng.uniform(2.5, 3.5, count).round(2)
    drops = stress_drop_mpa * 2 ** rng.normal(size=count)
    events = pd.DataFrame(
        {
            "event": [f"emulated-{number + 1}" for number in range(count)],
            "time": [iso_time(_START + number * _APART) for number in range(count)],
            "latitude": rng.uniform(-0.5, 0.5, count).round(4),
            "longitude": rng.uniform(-0.5, 0.5, count).round(4) + 10,
            "depth_km": _DEPTH_KM,
            "mw": magnitudes,
            "emulated": 1,
        }
    )
    corners = [corner_of(mw, drop, settings) for mw, drop in zip(magnitudes, drops, strict=True)]
    places = rng.uniform(-0.4, 0.4, (len(SITES), 2)) + np.array([0, 10])
    return EmulatedEvents(events, places, np.array(corners), settings, seed)
