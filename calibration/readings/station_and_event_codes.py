"""Identify the event, station, sensor and component of each reading, however they are spelled."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from calibration.readings.component_orientation import COMPONENTS, components_in_time
from calibration.readings.flags import Flag, Marks
from calibration.readings.measured_values import require_columns
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import Network, iso_time
from stepdata.table import Labels, Table

_SEED_CHANNEL = r"[FGDCESHBMLVU][HNLGP][ZNERT123UVW]"
_LOCATION = r"--|[0-9]{0,2}"
_WORDS = {"V": "Z", "VERTICAL": "Z", "HORIZONTAL": "H", "NORTH": "N", "EAST": "E"}
_WORDS |= {"NS": "N", "N-S": "N", "EW": "E", "E-W": "E", "UD": "Z", "U-D": "Z"}
_WORDS |= {"NE-SW": "1", "SW-NE": "1", "NW-SE": "2", "SE-NW": "2"}  # as many pendulums stood
#: Readings of one event lie within an hour. A date without a time may put them a day apart.
_LONG_S, _APART_S = 3 * 3600, 25 * 3600


@lru_cache(maxsize=4096)
def split_identifier(text: str) -> tuple[str, str]:
    """Split a name such as "ch.sie.00.hhz" into its station and its channel, in capitals.

    >>> [split_identifier(text) for text in ("ch.sie.00.hhz", "SIE_HHZ", "CH.SIE")]
    [('CH.SIE', '00.HHZ'), ('SIE', 'HHZ'), ('CH.SIE', '')]
    """
    name = text.upper()
    if match := re.fullmatch(r"FDSN:(\w*?)_([^_]+)_([^_]*)_(\w)_(\w)_(\w)", name):
        name = "{}.{}.{}.{}{}{}".format(*match.groups())
    parts = name.split("." if "." in name else "_")
    is_channel = bool(re.fullmatch(_SEED_CHANNEL, parts[-1]))
    if len(parts) == 4 and (is_channel or "." in name):
        return ".".join(parts[:2]).lstrip("."), f"{parts[2].strip('- ')}.{parts[3]}"
    if len(parts) == 3 and is_channel:
        if re.fullmatch(_LOCATION, parts[1]) and len(parts[0]) > 2:
            return parts[0], f"{parts[1].strip('-')}.{parts[2]}"
        return ".".join(parts[:2]).lstrip("."), parts[2]
    if len(parts) == 3 and "." in name and re.fullmatch(_LOCATION, parts[2]):
        return ".".join(parts[:2]).lstrip("."), f"{parts[2].strip('-')}."
    if len(parts) == 2 and re.fullmatch(r"[EHBSL][HNL][ZNE12]", parts[1]) and len(parts[0]) > 2:
        return parts[0], parts[1]
    return name, ""


def station_codes_of(table: Table) -> Labels:
    """Return each reading's station code in capitals, with the network code if it is known."""
    stations = table.labels("station").relabel(lambda text: split_identifier(text)[0])

    def joined(code: str, network: str) -> str:
        bare = code and "." not in code and re.fullmatch(r"[A-Za-z0-9]{1,2}", network)
        return f"{network.upper()}.{code}" if bare else code

    return stations.paired(table.labels("network"), joined)


def stations_of(table: Table) -> Labels:
    """Return one name for each station; a network column is added only to tell two apart."""
    full = station_codes_of(table)
    networks: dict[str, list[str]] = {}
    for name in full.values:
        if "." in name:
            networks.setdefault(name.rpartition(".")[2], []).append(name)
    written = {split_identifier(text)[0] for text in table.labels("station").values}

    def shortest(name: str) -> str:
        code = name.rpartition(".")[2]
        if len(networks.get(code, ())) != 1:
            return name
        return networks[code][0] if networks[code][0] in written else code

    return full.relabel(shortest)


def channels_of(table: Table) -> Labels:
    """Return each reading's channel as "LOC.CHA" where the location is stated, else as "CHA"."""

    def joined(stated: str, named: str) -> str:
        stated = ".".join(stated.upper().split(".")[-2:]).removeprefix("--")
        if "." in stated or "." not in named:
            return stated or named
        return f"{named.partition('.')[0]}.{stated}" if stated else named

    named = table.labels("station").relabel(lambda text: split_identifier(text)[1])
    if "location" in table:
        named = named.paired(table.labels("location"), _with_location)
    coded = table.labels("component").relabel(lambda text: text.upper() if _is_code(text) else "")
    return table.labels("channel").paired(coded.paired(named, joined), joined)


def _is_code(text: str) -> bool:
    """Check whether a component cell holds a channel (EHZ, SZ) or sensor code, as is common."""
    return bool(re.fullmatch(rf"{_SEED_CHANNEL}|[EHSBLA] ?[HLZNE]|[SL]P[ZNE]", text.upper()))


def _given_components(table: Table) -> Labels:
    def component(text: str) -> str:
        return _WORDS.get(text.upper(), "" if _is_code(text) else text.upper())

    return table.labels("component").relabel(component)


def _with_location(channel: str, location: str) -> str:
    """Prefix a channel with its location code, which spreadsheets turn from 00 into 0."""
    if "." in channel or not location:
        return channel
    code = location.upper().strip("-").removesuffix(".0")
    return f"{code.zfill(2) if code.isdigit() else code}.{channel}"


def _named_component(channel: str) -> str:
    code = channel.rpartition(".")[2]
    if code in _WORDS or code[-1:] in COMPONENTS:
        return _WORDS.get(code, code[-1])
    return "?" if re.fullmatch(r"[A-Z]{2}[0-9UVWABC]", code) else ""


def components_of(table: Table, network: Network | None = None) -> Labels:
    """Return each reading's component: from its column, the network's dip, or the channel's name.

    These are tried in that order. "?" is a channel that is oblique, or whose name does not tell.
    """
    channels = channels_of(table)
    inferred = channels.relabel(_named_component)
    if network and channels.values != [""] and any(np.isfinite(e.dip) for e in network.epochs):
        inferred = _components_from_dips(table, network, channels).paired(
            inferred, lambda dip, name: dip or name
        )
    return _given_components(table).paired(inferred, lambda first, second: first or second)


def _components_from_dips(table: Table, network: Network, channels: Labels) -> Labels:
    """Return the components that dip and azimuth give, in the epoch at each reading's time."""
    stations = station_codes_of(table)
    names, codes = ["", "?", *COMPONENTS], np.zeros(len(table), dtype=np.int32)
    for rows in groups_of(stations.paired(channels, lambda *both: " ".join(both)).codes):
        spans = components_in_time(network, stations[rows[0]], channels[rows[0]])
        if len({component for _, _, component in spans}) > 1:
            codes[rows], times = names.index("?"), table.times("time")[rows]
            for start, end, component in spans:
                codes[rows[(times >= start) & (times < end)]] = names.index(component)
        elif spans:
            codes[rows] = names.index(spans[0][2])
    return Labels(codes, names).compact()


def sensors_of(table: Table) -> Labels:
    """Return each reading's sensor as location, band and instrument code: "00.BH" for 00.BHZ."""
    channels = channels_of(table)
    # HN is an accelerometer, and not the north of H, if a row gives it another component.
    whole = channels.paired(
        _given_components(table),
        lambda channel, component: "" if component in ("", channel[-1:]) else channel,
    ).values

    def sensor(channel: str) -> str:
        location, _, code = channel.rpartition(".")
        if code in _WORDS:
            code = ""
        elif _named_component(code) and not (
            len(code) == 2 and (code[1] == "H" or (code[1] == "N" and channel in whole))
        ):
            code = code[:-1]
        return f"{location}.{code}" if location else code

    return channels.relabel(sensor)


def events_and_stations(marks: Marks) -> tuple[Labels, Labels]:
    """Return the event and the station of each reading, and refuse rows that lack either."""
    table = marks.table
    require_columns(table, "event", "station")
    events, stations = table.labels("event"), stations_of(table)
    if "" in events.values or "" in stations.values:
        blank = ~(events.map(bool, bool) & stations.map(bool, bool))
        marks.reject([(blank, Flag.BAD_VALUE, "the event or the station is empty. Name it.")])
    if any(split_identifier(text)[1] for text in table.labels("station").values):
        marks.state(stations="split from their channel codes")
    return _split_reused_names(marks, events), stations


def _split_reused_names(marks: Marks, events: Labels) -> Labels:
    """Split an event whose readings lie over a day apart into events named with their dates."""
    table = marks.table
    if "time" not in table or table.follows("time", events):
        return events
    times = _rough_times(table)
    first, last = (np.full(len(events.values), np.nan) for _ in range(2))
    np.fmin.at(first, events.codes, times)
    np.fmax.at(last, events.codes, times)
    names, codes = list(events.values), events.codes.copy()
    rows = np.flatnonzero((last - first > _LONG_S)[events.codes] & np.isfinite(times))
    rows = rows[np.lexsort((times[rows], events.codes[rows]))]
    starts = np.diff(events.codes[rows], prepend=-1) != 0
    later = ~starts & (np.diff(times[rows], prepend=0) > _APART_S)
    several = np.isin(events.codes[rows], events.codes[rows[later]])
    fresh = several & (starts | later)
    codes[rows[several]] = len(names) + np.cumsum(fresh)[several] - 1
    names += [f"{events[row]} {iso_time(times[row])[:10]}" for row in rows[fresh]]

    def span(row: int) -> str:
        begin, end = (iso_time(ends[int(events.codes[row])]) for ends in (first, last))
        return f'event "{events[row]:.40}" has times from {begin} to {end}. It is taken as'

    marks.warn(rows[later], lambda row: f"{span(row)} several, each named with its date.")
    marks.warn(rows[starts & ~several], lambda row: f"{span(row)} one; if it is two, rename one.")
    return Labels(codes, names).compact() if several.any() else events


def _rough_times(table: Table) -> Floats:
    """Return times good enough to tell dates apart, even if day and month may be swapped."""
    for order in dict.fromkeys([table.date_order, "dmy"]):
        try:
            return replace(table, date_order=order).times("time")
        except InputError:
            continue  # refused where a time is needed
    return np.full(len(table), np.nan)
