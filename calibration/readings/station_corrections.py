"""Look up the station correction or gain factor that holds at the time of each reading."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.readings.flags import SET_ASIDE, Marks
from calibration.readings.station_and_event_codes import sensors_of, station_codes_of, stations_of
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time, matching_codes
from stepdata.table import Labels, Table

#: Stands for the sensor of a reading that names no channel.
_UNNAMED = "?"


class Correction(NamedTuple):
    """A value added to a station's magnitudes from `start` up to `end` (seconds since 1970).

    A `station` such as "GRC3:10.BH" confines it to that sensor.
    """

    station: str
    value: float
    start: float = -math.inf
    end: float = math.inf


def sensor_name(station: str, sensor: str) -> str:
    """Join a station and one of its sensors into a name such as "GRC3:10.BH"."""
    return f"{station}:{sensor or _UNNAMED}"


def split_sensor(name: str) -> tuple[str, str]:
    """Split a name into its station and its sensor, which is empty if the name has none.

    >>> split_sensor("GRC3:10.BH"), split_sensor("GRC3")
    (('GRC3', '10.BH'), ('GRC3', ''))
    """
    match = re.fullmatch(r"(.+):((?:\w{0,8}\.)?[\w? ]{0,3})", name)
    return (match[1], match[2]) if match and match[2] else (name, "")


def _is_timeless(term: Correction) -> bool:
    return math.isinf(term.start) and math.isinf(term.end)


def _owners(table: Table, terms: Sequence[Correction]) -> tuple[Labels, list[list[Correction]]]:
    """Return each row's station or sensor, and its terms. A sensor's replace its station's."""
    stations = station_codes_of(table)
    listed: dict[str, dict[str, list[Correction]]] = {}
    for term in terms:
        name = term.station.upper()
        code, sensor = (name, "") if name in stations.values else split_sensor(name)
        listed.setdefault(code, {}).setdefault(sensor, []).append(term)
    matched = {
        code: listed[matches[0]] if len(matches := matching_codes(code, listed)) == 1 else {}
        for code in stations.values
    }
    if not any(sensor for by_name in matched.values() for sensor in by_name):
        return stations, [matched[code].get("", []) for code in stations.values]
    sensors = sensors_of(table)
    named = np.bincount(stations.codes, sensors.map(bool, bool))[stations.codes] > 0
    by_sensor = {
        code for code in matched if matched[code] and not {"", _UNNAMED} & {*matched[code]}
    }
    table.refuse(
        ~named & stations.map(by_sensor.__contains__, bool),
        lambda row: (
            f"station {stations[row]} has a value for sensor {next(iter(matched[stations[row]]))} "
            "only, and its readings name no channel. Add a channel column, or empty that of the "
            "station's values."
        ),
    )
    owners = stations.paired(sensors, sensor_name)
    return owners, [
        matched[code].get(sensor) or matched[code].get("", [])
        for code, _, sensor in (name.rpartition(":") for name in owners.values)
    ]


def gain_factors(marks: Marks, gains: Sequence[Correction]) -> Floats:
    """Return each reading's gain factor, or 1, and record how many readings have one."""
    if not all(term.value > 0 for term in gains):
        raise InputError("a gain factor is not above 0. Give true over assumed gain.")
    factors = station_terms(marks.table, gains, np.nan)
    known = ~np.isnan(factors)
    if count := int(np.sum(known & ~marks.has(SET_ASIDE))):
        marks.state(gain_factors=f"applied to {count} of the readings")
    else:
        names = ", ".join(dict.fromkeys(term.station for term in gains))
        marks.warnings.append(
            f"the gain factors ({names:.80}) apply to no reading. Check their stations and dates."
        )
    return np.where(known, factors, 1.0)


def station_terms(table: Table, terms: Sequence[Correction], default: float) -> Floats:
    """Return the term of each reading's station or sensor at its time, or else `default`."""
    stations, by_owner = _owners(table, terms)
    if all(len(listed) < 2 and all(map(_is_timeless, listed)) for listed in by_owner):
        values = np.array([listed[0].value if listed else default for listed in by_owner])
        return values[stations.codes]
    times, values = table.times("time"), np.full(len(table), np.nan)
    undated = np.zeros(len(table), dtype=bool)
    for rows in groups_of(stations.codes):
        for term in by_owner[stations.codes[rows[0]]]:
            always = _is_timeless(term)
            undated[rows] |= np.isnan(times[rows]) & (not always)
            inside = rows[always | ((times[rows] >= term.start) & (times[rows] < term.end))]
            if not np.isnan(values[inside]).all():
                moment = iso_time(times[inside][~np.isnan(values[inside])][0]) or "all times"
                raise InputError(
                    f"two epochs of station {term.station} overlap at {moment}. End one before "
                    "the other starts."
                )
            values[inside] = term.value
    cause = "has epochs, so the reading needs a time. Add it."
    table.refuse(undated, lambda row: f"station {stations_of(table)[row]} {cause}")
    return np.where(np.isnan(values), default, values)
