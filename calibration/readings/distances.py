"""Find the distance of each reading, from the table's columns or from coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.readings.flags import Cause, Flag, Marks
from calibration.readings.station_and_event_codes import station_codes_of
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats, Mask
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata import physical_ranges as physical

Angle = Floats | float  # in degrees
_RADIUS_KM, _FLATTENING = 6378.137, 1 / 298.257223563
#: Epochs nearer to each other than this are of one site.
_SAME_SITE_KM = 0.5


def geodesic_km(latitude1: Angle, longitude1: Angle, latitude2: Angle, longitude2: Angle) -> Floats:
    """Return the distance on the WGS84 ellipsoid by Lambert's formula, which is good to metres."""
    one, two = (
        np.arctan((1 - _FLATTENING) * np.tan(np.radians(x))) for x in (latitude1, latitude2)
    )
    half = np.radians(np.subtract(longitude2, longitude1)) / 2
    haversine = np.sin((two - one) / 2) ** 2 + np.cos(one) * np.cos(two) * np.sin(half) ** 2
    haversine = np.clip(haversine, 1e-30, 1 - 1e-9)
    arc = 2 * np.arcsin(np.sqrt(haversine))
    mean, difference = (one + two) / 2, (two - one) / 2
    x = (arc - np.sin(arc)) * (np.sin(mean) * np.cos(difference)) ** 2 / (1 - haversine)
    y = (arc + np.sin(arc)) * (np.cos(mean) * np.sin(difference)) ** 2 / haversine
    return _RADIUS_KM * (arc - _FLATTENING / 2 * (x + y))


@dataclass(frozen=True, eq=False)
class Distances:
    """The hypocentral and epicentral distance of each reading, in km.

    A missing one is computed from the other, with an unknown depth taken as 0.
    """

    given_hypocentral: Floats
    given_epicentral: Floats
    depth: Floats

    @cached_property
    def hypocentral(self) -> Floats:
        return self._completed(self.given_hypocentral, self.given_epicentral, 1)

    @cached_property
    def epicentral(self) -> Floats:
        return self._completed(self.given_epicentral, self.given_hypocentral, -1)

    def _completed(self, given: Floats, other: Floats, sign: int) -> Floats:
        if not np.isnan(given).any():
            return given
        derived = np.sqrt(np.maximum(other**2 + sign * np.nan_to_num(self.depth) ** 2, 0))
        return np.where(np.isnan(given), derived, given)


def distances_of(marks: Marks, network: Network | None, kind: str) -> Distances:
    """Return the readings' distances, and flag rows that lack the depth needed for this `kind`."""
    table = marks.table
    names = ("distance_km", "epicentral_km", "depth_km")
    (hypocentral, epicentral, depth), unread = zip(*map(table.try_numbers, names), strict=True)
    lacking = np.isnan(hypocentral) & np.isnan(epicentral)
    if lacking.any() and "event_latitude" in table:
        epicentral = np.where(lacking, _from_coordinates(marks, network, lacking), epicentral)
        if computed := int(np.sum(lacking & ~np.isnan(epicentral))):
            marks.state(distances=f"{computed} from coordinates")
        lacking &= np.isnan(epicentral)
    bad = unread[0] | unread[1] | unread[2] | (hypocentral < 0) | (epicentral < 0)
    explained = Flag.NO_DISTANCE | Flag.NOT_DETECTED | Flag.GAP | Flag.NO_RESPONSE | Flag.TOO_SLOW
    missing = (
        "the distance is missing. Give distance_km, or epicentral_km and depth_km, or the "
        "coordinates of the event and the station (--network). "
        + table.hint("distance_km", "epicentral_km")
    )
    faults: list[tuple[Mask, Flag, Cause]] = [
        (bad, Flag.NO_DISTANCE, "the distance or depth is negative or not a number. Give km."),
        (lacking & ~bad & ~marks.has(explained), Flag.NO_DISTANCE, missing.strip()),
    ]
    marks.reject(faults, "network")
    distances = Distances(hypocentral, epicentral, depth)
    _flag_unusual_distances(marks, distances)
    derived = np.isnan(hypocentral if kind == "hypocentral" else epicentral) & ~lacking
    marks.add(derived & np.isnan(depth), Flag.NO_DEPTH)
    return distances


def _flag_unusual_distances(marks: Marks, distances: Distances) -> None:
    table = marks.table
    if "depth_km" in table:
        marks.doubt(physical.DEPTH, distances.depth)
    stated = distances.given_hypocentral, distances.given_epicentral
    for name, given in zip(("distance_km", "epicentral_km"), stated, strict=True):
        if name not in table:
            continue
        valid = np.where(given < 0, np.nan, given) if (given < 0).any() else given
        marks.doubt(physical.DISTANCE, valid)
        if marks.alone or str(table.read_as.get("distances")).startswith("km and not degrees"):
            continue  # the option or the reader has settled the unit
        sample = given[:: 1 + len(given) // 5000]
        sample = sample[sample > 0]
        if (
            len(sample)
            and (median := float(np.median(sample))) < physical.TYPICAL_DISTANCE.usual[0]
        ):
            marks.warnings.append(f"{table.title}: {physical.TYPICAL_DISTANCE.doubt(median)}")
            return


def _from_coordinates(marks: Marks, network: Network | None, wanted: Mask) -> Floats:
    table = marks.table
    event, site = (
        [table.numbers(f"{name}_{axis}").copy() for axis in ("latitude", "longitude")]
        for name in ("event", "station")
    )
    if network:
        _fill_station_coordinates(marks, network, wanted & np.isnan(site[0]), *site)
    swapped = wanted & ((np.abs(event[0]) > 90) | (np.abs(site[0]) > 90))
    cause = "a latitude lies beyond 90°. Check the order of latitude and longitude."
    marks.reject([(swapped, Flag.NO_DISTANCE, cause)])
    return np.where(swapped, np.nan, geodesic_km(event[0], event[1], site[0], site[1]))


def _fill_station_coordinates(
    marks: Marks, network: Network, wanted: Mask, latitude: Floats, longitude: Floats
) -> None:
    """Fill in each station's coordinates from the epoch at, or nearest to, the reading's time."""
    stations, times = station_codes_of(marks.table), marks.table.times("time")
    guessed = np.zeros(len(wanted), dtype=bool)
    for rows in groups_of(stations.codes):
        try:
            epochs = [e for e in network.epochs_of(stations[rows[0]]) if np.isfinite(e.latitude)]
        except InputError:
            continue  # reported as a missing distance
        rows = rows[wanted[rows]]
        if not epochs or not len(rows):
            continue
        start, end, north, east = np.array(
            list(dict.fromkeys((e.start, e.end, e.latitude, e.longitude) for e in epochs))
        ).T
        nearest = np.full(len(rows), -1)
        if np.any(geodesic_km(north[-1], east[-1], north, east) > _SAME_SITE_KM):
            away = np.maximum(np.maximum(start - times[rows, None], times[rows, None] - end), 0)
            nearest = np.where(np.isnan(times[rows]), -1, np.argmin(away, axis=1))
            guessed[rows] = ~(away.min(axis=1) == 0)
        latitude[rows], longitude[rows] = north[nearest], east[nearest]
    marks.warn_where(
        guessed,
        lambda row: (
            f"station {stations[row]:.40} has moved, and no epoch covers this reading's time. Its "
            f"{'latest' if np.isnan(times[row]) else 'nearest'} place is used; check the time."
        ),
    )
