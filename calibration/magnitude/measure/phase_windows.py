"""Find the time window in which a station records the wave whose amplitude is measured."""

import math
from typing import NamedTuple

from calibration.magnitude.measure import teleseismic
from calibration.magnitude.measure.teleseismic import Procedure, travel_times
from calibration.readings.distances import geodesic_km
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.formats.bulletins.origin import Origin
from stepdata.physical import KM_PER_DEGREE

PHASES = {"ml": (), "p": ("p", "P", "Pdiff"), "pkp": ("PKIKP", "PKiKP", "PKP")}
#: No window ends later than this after its origin.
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


def window_of(origin: Origin, epoch: Epoch, phase: str | Procedure) -> Window | None:
    """Return the window from before Pn to after Lg, or around a teleseismic arrival in iasp91."""
    if not math.isfinite(epoch.latitude):
        raise InputError(
            f"{epoch.station} has no coordinates, so no travel time. Use StationXML or dataless "
            "SEED."
        )
    epicentral = float(
        geodesic_km(origin.latitude, origin.longitude, epoch.latitude, epoch.longitude)
    )
    if not math.isfinite(epicentral + origin.time):
        return None
    depth = min(max(origin.depth_km, 0), 800) if math.isfinite(origin.depth_km) else 0.0
    if isinstance(phase, Procedure):
        if (offsets := teleseismic.times_of(phase, epicentral, depth)) is None:
            return None
        begin, needed, end, *more = (origin.time + time for time in offsets)
        return Window(begin, needed, end, epicentral, *more)
    if phase == "ml":
        distance = math.hypot(epicentral, depth)
        times = (distance / 8 - 1, distance / 3 + 1, distance / 2.5 + 15)
    else:
        arrivals = travel_times().get_travel_times(depth, epicentral / KM_PER_DEGREE, PHASES[phase])
        if not arrivals:
            return None
        times = (arrivals[0].time - 5, arrivals[0].time + 10, arrivals[0].time + 20)
    begin, needed, end = (origin.time + float(time) for time in times)
    return Window(begin, needed, end, epicentral)
