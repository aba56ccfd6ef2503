"""Look up, for each reading, a value that a station has for a span of time."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.readings.flags import ASIDE, Marks
from calibration.readings.identity import sensors_of, station_codes_of, stations_of
from calibration.statistics.grouping import groups_of
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time, matching_codes
from stepdata.table import Labels, Table

#: Stands for the sensor of a reading that names no channel.
_UNNAMED = "?"


class Correction(NamedTuple):
    """Added to a station's magnitudes from `start` up to `end` (seconds since 1970).

    A `station` such as "GRC3:10.BH" confines it to that sensor.
    """

    station: str
    value: float
    start: float = -math.inf
    end: float = math.inf


def sensor_name(station: str, sensor: str) -> str:
    """
    >>> sensor_name("GRC3", "10.BH")
    'GRC3:10.BH'
    """
    return f"{station}:{sensor or _UNNAMED}"


def split_sensor(name: str) -> tuple[str, str]:
    """The station, and the sensor if the name has one.

    >>> split_sensor("GRC3:10.BH"), split_sensor("GRC3")
    (('GRC3', '10.BH'), ('GRC3', ''))
    """
    found = re.fullmatch(r"(.+):((?:\w{0,8}\.)?[\w? ]{0,3})", name)
    return (found[1], found[2]) if found and found[2] else (name, "")


def _owners(table: Table, terms: Sequence[Correction]) -> tuple[Labels, list[list[Correction]]]:
    """Each row's station or sensor, and the terms of each. A sensor's own replace its station's."""
    stations = station_codes_of(table)
    listed: dict[str, dict[str, list[Correction]]] = {}
    for term in terms:
        name = term.station.upper()
        code, sensor = (name, "") if name in stations.values else split_sensor(name)
        listed.setdefault(code, {}).setdefault(sensor, []).append(term)
    found = {
        code: listed[matches[0]] if len(matches := matching_codes(code, listed)) == 1 else {}
        for code in stations.values
    }
    if not any(sensor for each in found.values() for sensor in each):
        return stations, [found[code].get("", []) for code in stations.values]
    sensors = sensors_of(table)
    named = np.bincount(stations.codes, sensors.map(bool, bool))[stations.codes] > 0
    table.refuse(
        ~named
        & stations.map(
            lambda code: bool(found[code]) and not {"", _UNNAMED} & {*found[code]}, bool
        ),
        lambda row: (
            f"station {stations[row]} has a value for sensor {next(iter(found[stations[row]]))} "
            "only, and its readings name no channel. Add a channel column, or empty that of the "
            "station's values."
        ),
    )
    owners = stations.paired(sensors, sensor_name)
    return owners, [
        found[code].get(sensor) or found[code].get("", [])
        for code, _, sensor in (name.rpartition(":") for name in owners.values)
    ]


def gain_factors(marks: Marks, gains: Sequence[Correction]) -> Floats:
    """Each row's factor, or 1. The `marks` say how many readings have one."""
    factors = station_terms(marks.table, gains, np.nan)
    found = ~np.isnan(factors)
    if count := int(np.sum(found & ~marks.has(ASIDE))):
        marks.state(gain_factors=f"applied to {count} of the readings")
    else:
        names = ", ".join(dict.fromkeys(term.station for term in gains))
        marks.warnings.append(
            f"the gain factors ({names:.80}) apply to no reading. Check their stations and dates."
        )
    return np.where(found, factors, 1.0)


def station_terms(table: Table, terms: Sequence[Correction], default: float) -> Floats:
    """Each row's value; `default` where its station or sensor has none at its time."""
    stations, own = _owners(table, terms)
    if all(
        len(each) < 2 and all(math.isinf(t.start) and math.isinf(t.end) for t in each)
        for each in own
    ):
        return np.array([each[0].value if each else default for each in own])[stations.codes]
    times, values = table.times("time"), np.full(len(table), np.nan)
    undated = np.zeros(len(table), dtype=bool)
    for rows in groups_of(stations.codes):
        for term in own[stations.codes[rows[0]]]:
            always = math.isinf(term.start) and math.isinf(term.end)
            undated[rows] |= np.isnan(times[rows]) & (not always)
            inside = rows[always | ((times[rows] >= term.start) & (times[rows] < term.end))]
            if not np.isnan(values[inside]).all():
                moment = iso_time(times[inside][~np.isnan(values[inside])][0]) or "all times"
                raise InputError(
                    f"two epochs of station {term.station} overlap at {moment}. End one before "
                    "the other starts."
                )
            values[inside] = term.value
    table.refuse(
        undated,
        lambda row: (
            f"station {stations_of(table)[row]} has epochs, so the reading needs a time. Add it."
        ),
    )
    return np.where(np.isnan(values), default, values)
