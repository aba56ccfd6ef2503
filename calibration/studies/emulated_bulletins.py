"""Emulated film bulletins, for the demo and for studies of the network methods."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Scale
from calibration.readings.conversion.convert import magnification, wood_anderson
from calibration.readings.station_corrections import Correction, station_terms
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats, Integers
from instrument_sim.network import Network, iso_time
from stepdata.dates import parse_time
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.table import Table

YEAR = (parse_time("1983-01-01"), parse_time("1984-01-01"))


def teleseism_bulletin(
    network: Network,
    *,
    events: int = 120,
    size: float = 1.0,
    site: float = 0.07,
    scatter: float = 0.1,
    faults: Sequence[Correction] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Emulate a bulletin of PKP readings in whole mm of film, spread evenly through 1983.

    Ground motion is about `size` times 0.5 µm and sites lie within ±`site` in log amplitude;
    `faults` are true over assumed gains. What rounds to 0 mm is not listed.
    """
    rng = np.random.default_rng(seed)
    count = len(network.stations)
    event, station = (axis.ravel() for axis in np.indices((events, count)))
    logs = rng.normal(-6.3, 0.25, events)[event] + rng.uniform(-site, site, count)[station]
    ground = size * 10 ** (logs + rng.normal(0, scatter, len(event)))
    times = np.rint(np.linspace(*YEAR, events + 2)[1:-1])
    period = np.round(rng.uniform(0.8, 1.3, events), 1)[event]
    names = [f"pkp-{n + 1:03d}" for n in event]
    frame = _film_readings(network, names, station, times[event], ground, period, faults)
    return frame[frame["amplitude"] > 0].reset_index(drop=True)


def ground_bulletin(
    stations: int,
    events: int,
    *,
    site: float = 0.07,
    scatter: float = 0.1,
    gains: Mapping[int, float | Floats] | None = None,
    degrees: tuple[float, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Emulate teleseismic amplitudes in nm at stations S0, S1, …, every third day from 1983 on.

    `gains` gives a station's true over assumed gain, one or one an event. `true_factor` is that
    times the site's effect against the network's mean. With `degrees`, the stations lie within
    that range of distances, give or take 5°, amplitudes fall as distance to the power −1.5, and
    `site` is a standard deviation, since path effects have no bound.
    """
    rng = np.random.default_rng(seed)
    sites = rng.normal(0, site, stations) if degrees else rng.uniform(-site, site, stations)
    factor = np.tile(10 ** (sites - sites.mean()), (events, 1))
    for index, gain in (gains or {}).items():
        factor[:, index] *= gain
    logs = rng.normal(2, 0.25, (events, 1)) + rng.normal(0, scatter, factor.shape)
    frame = pd.DataFrame(
        {
            "event": np.repeat([f"e{n:03d}" for n in range(events)], stations),
            "time": np.repeat([iso_time(YEAR[0] + n * 3 * 86400) for n in range(events)], stations),
            "station": np.tile([f"S{n}" for n in range(stations)], events),
            "amplitude": (factor * 10**logs).ravel(),
            "true_factor": factor.ravel(),
        }
    )
    if degrees:
        distance = (rng.uniform(*degrees, stations) + rng.uniform(-5, 5, factor.shape)).ravel()
        frame["amplitude"] *= (distance / 50) ** -1.5
        frame["epicentral_km"] = distance * KM_PER_DEGREE
    return frame.assign(unit="nm", period_s=1.0, emulated=1)


def local_bulletin(
    network: Network,
    scale: Scale,
    readings: Mapping[str, int],
    *,
    events: int = 404,
    scatter: float = 0.18,
    faults: Sequence[Correction] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Emulate vertical film readings that obey `scale`, as many at each station as `readings` says.

    Larger events are read further away, which keeps the traces on the film. Distances are drawn
    at random: there is no map. `true_ml` is each event's magnitude.
    """
    rng = np.random.default_rng(seed)
    reach = np.exp(rng.uniform(math.log(30), math.log(420), events))
    size = scale.attenuation(reach) + scale.components["Z"] + rng.normal(-0.4, 0.1, events)
    times = np.sort(np.rint(rng.uniform(*YEAR, events)))
    counts = list(readings.values())
    station = np.repeat([network.stations.index(code) for code in readings], counts)
    event = np.concatenate([np.sort(chosen) for chosen in _choose_events(counts, events, rng)])
    order = np.lexsort((station, event))
    event, station = event[order], station[order]
    axis = np.linspace(5, 690, 1000)
    wanted = scale.attenuation(reach)[event] + np.clip(rng.normal(0, 0.25, len(event)), -0.5, 0.5)
    distance = np.round(np.interp(wanted, scale.attenuation(axis), axis), 1)
    period = np.round(np.clip(0.2 + distance / 900 + rng.normal(0, 0.05, len(event)), 0.1, 1), 1)
    codes = Table(pd.DataFrame({"station": np.array(network.stations)[station]}))
    terms = scale.attenuation(distance) + scale.components["Z"]
    terms += station_terms(codes, scale.corrections, 0.0)
    wa = 10 ** (size[event] - terms + rng.normal(0, scatter, len(event)))
    ground = wa / magnification(wood_anderson(scale.instrument), period)
    names = [f"1983-{n + 1:03d}" for n in event]
    frame = _film_readings(network, names, station, times[event], ground, period, faults)
    frame["amplitude"] = np.maximum(frame["amplitude"], 1)
    return frame.assign(distance_km=distance, true_ml=np.round(size[event], 2))


def _choose_events(counts: list[int], events: int, rng: np.random.Generator) -> list[Integers]:
    """Choose the events that each station reads, favouring those with under four readings."""
    readings = np.zeros(events, dtype=int)
    choices: list[Integers] = []
    for count in counts:
        choices.append(np.argsort(rng.random(events) - 0.4 * (readings < 4))[:count])
        readings[choices[-1]] += 1
    return choices


def _film_readings(
    network: Network,
    events: list[str],
    station: Integers,
    times: Floats,
    ground: Floats,
    period: Floats,
    faults: Sequence[Correction],
) -> pd.DataFrame:
    codes = network.stations
    gain = np.zeros(len(station))
    for rows in groups_of(station):
        chain = network.chain(codes[station[rows[0]]], network.default_recorders["mm"])
        gain[rows] = magnification(chain, period[rows])
    dates = [iso_time(time) for time in times]
    frame = pd.DataFrame({"event": events, "time": dates, "station": np.array(codes)[station]})
    if faults:
        gain *= station_terms(Table(frame), faults, 1.0)
    return frame.assign(
        amplitude=np.rint(ground * gain).astype(int), unit="mm", period_s=period, emulated=1
    )
