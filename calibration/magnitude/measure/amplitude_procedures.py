"""The time window of each type of amplitude, and IASPEI's (2013) rules for reading mb and Ms."""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from calibration.readings.distances import geodesic_km
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.chain import Chain
from instrument_sim.emulation.peak_reading import Peak
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.formats.bulletins.origin import Origin
from stepdata.input_descriptions import intake
from stepdata.model_loading import load_model
from stepdata.physical_ranges import KM_PER_DEGREE

PHASES = {"ml": (), "p": ("p", "P", "Pdiff"), "pkp": ("PKIKP", "PKiKP", "PKP")}
#: No window of body waves ends later than this after its origin.
LATEST_S = 2400


class Window(NamedTuple):
    """A time window in seconds since 1970. The record must reach `needed` to hold the peak.

    Noise is measured before `quiet`, if that is earlier than `begin`. A wave train that is still
    strong at `end` is followed up to `latest`, if that is later.
    """

    begin: float
    needed: float
    end: float
    epicentral_km: float
    quiet: float = math.inf
    latest: float = -math.inf


def window_of(origin: Origin, epoch: Epoch, phase: "str | Procedure") -> Window | None:
    """Return the window from before Pn to after Lg, or around a teleseismic arrival in iasp91."""
    if not math.isfinite(epoch.latitude):
        remedy = "Use StationXML or dataless SEED."
        raise InputError(f"{epoch.station} has no coordinates, so no travel time. {remedy}")
    places = origin.latitude, origin.longitude, epoch.latitude, epoch.longitude
    epicentral = float(geodesic_km(*places))
    if not math.isfinite(epicentral + origin.time):
        return None
    depth = min(max(origin.depth_km, 0), 800) if math.isfinite(origin.depth_km) else 0.0
    if isinstance(phase, Procedure):
        if (offsets := _window_offsets(phase, epicentral, depth)) is None:
            return None
        begin, needed, end, *more = (origin.time + time for time in offsets)
        return Window(begin, needed, end, epicentral, *more)
    if phase == "ml":
        distance = math.hypot(epicentral, depth)
        times = (distance / 8 - 1, distance / 3 + 1, distance / 2.5 + 15)
    else:
        arrivals = _iasp91().get_travel_times(depth, epicentral / KM_PER_DEGREE, PHASES[phase])
        if not arrivals:
            return None
        times = (arrivals[0].time - 5, arrivals[0].time + 10, arrivals[0].time + 20)
    begin, needed, end = (origin.time + float(time) for time in times)
    return Window(begin, needed, end, epicentral)


class Procedure(NamedTuple):
    """How one type of amplitude is read: on the preset `instrument`, else on ground velocity.

    `speeds` are the group velocities (km/s) at which the window begins, must be reached by the
    record, and ends; without them it is the P wave's. `margin_s` is the length of the noise
    window, and of record wanted on either side. `band` (Hz) is where the response is removed.
    """

    type: str
    instrument: str
    periods_s: tuple[float, float]
    band: tuple[float, float]
    slowest_rate: float
    margin_s: float
    speeds: tuple[float, ...] = ()

    @property
    def unit(self) -> str:
        return "nm" if self.instrument else "nm/s"

    def response(self, f: Floats) -> Complexes:
        """Return the response from metres of ground motion to the trace that is read."""
        return _preset(self.instrument).response(f, per="m") if self.instrument else 2j * np.pi * f

    def ground(self, peak: Peak) -> float:
        """Return the ground amplitude, in `unit`, that corresponds to a swing of the trace."""
        gain = abs(self.response(np.array([1 / peak.period]))[0]) if self.instrument else 1.0
        return 1e9 * peak.amplitude / float(gain)


PROCEDURES = {
    "mb": Procedure("IAmb", "wwssn-sp:1", (0.1, 3), (0.1, math.inf), 10, 30),
    "ms-20": Procedure("IAMs_20", "wwssn-lp:1", (18, 22), (0.005, 1), 0.5, 300, (4.0, 2.8, 2.5)),
    "mb-bb": Procedure("IVmB_BB", "", (0.2, 30), (0.02, 10), 10, 100),
    "ms-bb": Procedure("IVMs_BB", "", (3, 60), (0.01, 1), 1, 300, (4.5, 2.8, 2.5)),
}
#: Surface waves from the antipode have passed this long after the origin, with their margin.
LATEST_SURFACE_S = 8400
#: Seconds: a P wave may come this early, the record must hold this much of it, and it and its
#: depth phases last this long.
_EARLY_S, _SHORTEST_S, _CODA_S = 5.0, 20.0, 60.0
#: Seconds: the P train of the largest earthquakes peaks within this.
_RUPTURE_S = 300.0
#: A turn by this share of a swing's height is a second wave, which lengthens the period read.
_HUMP = 0.05


@cache
def _iasp91() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("iasp91")


@cache
def _preset(name: str) -> Chain:
    with intake():  # it is no input of the user's
        return load_model(name)


@lru_cache(maxsize=4096)
def _window_offsets(procedure: Procedure, km: float, depth_km: float) -> tuple[float, ...] | None:
    """Return the times at which a teleseismic window begins and ends, in s after the origin.

    The P window holds pP and sP, and may be prolonged up to PP and S. None without that wave.
    """
    phases = PHASES["p"] + (("PKIKP",) if procedure.speeds else ("pP", "sP", "PP", "s", "S"))
    first: dict[str, float] = {}
    for arrival in _iasp91().get_travel_times(depth_km, km / KM_PER_DEGREE, phases):
        first.setdefault(arrival.name, float(arrival.time))

    def earliest(*names: str) -> float:
        return min(first.get(name, math.inf) for name in names)

    onset = earliest(*PHASES["p"], "PKIKP")
    if procedure.speeds:
        begin, needed, end = (km / speed for speed in procedure.speeds)
        return begin, needed, max(end, begin + 2 * _CODA_S), min(onset - _EARLY_S, begin), -math.inf
    if math.isinf(onset):
        return None
    last = max(first.get(name, onset) for name in ("pP", "sP")) + _CODA_S
    # At regional distances PP is hardly later than P, and part of its train.
    end = min(last, max(earliest("PP"), onset + _SHORTEST_S), earliest("s", "S"))
    latest = min(earliest("PP", "s", "S") - _EARLY_S, onset + _RUPTURE_S)
    return onset - _EARLY_S, min(onset + _SHORTEST_S, end), end, onset - _EARLY_S, latest


def largest_swing(trace: Floats, rate: float, periods: tuple[float, float]) -> Peak | None:
    """Return half the largest step from a peak to the next trough, across one zero crossing.

    Its period is twice the time between them, and its time their middle. Swings of these
    `periods` come first; if there is none it is the largest of any, which no scale will take.
    """
    starts = np.flatnonzero(np.diff(trace > 0)) + 1
    if len(starts) < 3:
        return None
    size = np.abs(trace)
    halves = np.repeat(np.arange(len(starts) - 1), np.diff(starts))  # the whole ones
    inner = size[starts[0] : starts[-1]]
    at_top = np.flatnonzero(inner == np.maximum.reduceat(inner, starts[:-1] - starts[0])[halves])
    tops = starts[0] + at_top[np.unique(halves[at_top], return_index=True)[1]]
    before, top, after = (trace[tops + step] for step in (-1, 0, 1))
    bend = 2 * top - before - after
    shift = (after - before) / (2 * np.where(bend, bend, np.inf))  # to a parabola's vertex
    heights, times = np.abs(top + (after - before) * shift / 4), (tops + shift) / rate
    swings, period = (heights[1:] + heights[:-1]) / 2, 2 * np.diff(times)
    wanted = (period >= periods[0]) & (period <= periods[1])
    best = int(np.argmax(swings * wanted if wanted.any() else swings))
    return Peak(float(swings[best]), float(period[best]), float(times[best] + period[best] / 4))


def has_hump(trace: Floats, rate: float, swing: Peak) -> bool:
    """Check whether the trace turns back on its way from a swing's peak to its trough."""
    first, last = (round((swing.time + side * swing.period / 4) * rate) for side in (-1, 1))
    steps = np.diff(trace[first : last + 1])
    return bool(np.abs(steps).sum() - abs(steps.sum()) > 4 * _HUMP * swing.amplitude)
