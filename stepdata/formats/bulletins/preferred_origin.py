"""Extract the preferred origin, and the amplitudes that go with it, from an XML event."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from stepdata.formats.bulletins.added_magnitudes import ADDED
from stepdata.formats.bulletins.origin import Amplitude, Origin, number, size_of
from stepdata.formats.bulletins.xml_nodes import Node
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.quantities import family_of, subfamily_of, type_key

#: Distance over travel time lies in this range if the distance is in km, and not in degrees.
_SPEEDS = (1, 20)


@dataclass(kw_only=True)
class Event:
    """An event's XML nodes: all `amplitudes` that may be its own, and maybe others' `picks` too."""

    name: str
    origins: list[Node]
    magnitudes: list[Node]
    station_magnitudes: list[Node]
    amplitudes: list[Node]
    picks: dict[str, Node]
    preferred_origin: str = ""
    preferred_magnitude: str = ""

    def prefers(self, magnitude: Node | None) -> bool:
        return magnitude is not None and magnitude.id == self.preferred_magnitude


class _Usage(NamedTuple):
    """A station magnitude of the agency, with its weight and the event magnitude that it enters."""

    station: Node
    weight: float
    magnitude: Node | None


def origin_of(event: Event, km_per_depth_unit: float, tally: Counter[str]) -> Origin:
    """Return an event's preferred origin with every amplitude, in the file's numbers and units.

    `tally` counts the choices that had to be made, so that they can be reported.
    """
    event = replace(  # what seiscal added earlier is not the agency's
        event,
        magnitudes=[m for m in event.magnitudes if not m.id.startswith(ADDED)],
        station_magnitudes=[m for m in event.station_magnitudes if not m.id.startswith(ADDED)],
    )
    home = choose_origin(event, event.magnitudes, tally)
    origin = Origin(event=event.name, time=home.time if home else math.nan)
    if home:
        origin.latitude, origin.longitude = home.value("latitude"), home.value("longitude")
        origin.depth_km = home.value("depth") * km_per_depth_unit
    magnitudes = _magnitudes_by_type(event, home.id if home else "")
    origin.magnitude = next((_value_of(m) for m in magnitudes.values()), math.nan)
    if event.amplitudes:
        origin.amplitudes = _amplitudes(event, home, magnitudes, tally)
    return origin


def _value_of(magnitude: Node) -> float:
    return magnitude.value("mag", "magnitude")


def choose_origin(event: Event, magnitudes: list[Node], tally: Counter[str]) -> Node | None:
    """Return the preferred origin, or else the one best documented by magnitudes and arrivals."""
    by_id = {origin.id: origin for origin in event.origins}
    if event.preferred_origin in by_id or len(event.origins) < 2:
        return by_id.get(event.preferred_origin) or next(iter(event.origins), None)
    tally["origins"] += 1
    support = Counter(item.origin for item in event.station_magnitudes)
    favoured = next((m.origin for m in magnitudes if m.id == event.preferred_magnitude), None)
    return max(
        event.origins,
        key=lambda o: (not o.rejected, o.id == favoured, support[o.id], "arrival" in o.children),
    )


def _magnitudes_by_type(event: Event, home: str) -> dict[str, Node]:
    """Choose one magnitude of each type: the preferred one, else the latest of origin `home`."""
    preferred = next((m for m in event.magnitudes if m.id == event.preferred_magnitude), None)
    ranked = sorted(
        event.magnitudes, key=lambda m: (m is preferred, not m.rejected, m.origin in (home, ""))
    )
    chosen: dict[str, Node] = {}
    for magnitude in reversed(ranked):
        chosen.setdefault(type_key(magnitude.text("type")), magnitude)
    return chosen


def _weights(magnitude: Node) -> dict[str, float]:
    weights = {}
    for item in magnitude.all("stationMagnitudeContribution"):
        weight = number(item.text("weight") or item.element.get("weight"))
        name = item.text("stationMagnitudeID") or (item.element.text or "").strip()
        weights[name] = 1.0 if math.isnan(weight) else weight
    return weights


def _station_magnitudes(
    event: Event, home: str, magnitudes: dict[str, Node], tally: Counter[str]
) -> list[_Usage]:
    """Return the station magnitudes that count, those of the preferred magnitude first."""
    groups: dict[str, list[Node]] = {}
    for item in event.station_magnitudes:
        groups.setdefault(type_key(item.text("type")), []).append(item)
    weights_of = {magnitude.id: _weights(magnitude) for magnitude in magnitudes.values()}
    uses: list[_Usage] = []
    borrowed = False
    for kind, group in groups.items():
        listing = (m for m in magnitudes.values() if any(s.id in weights_of[m.id] for s in group))
        magnitude = next(listing, None)
        if not event.prefers(magnitude):
            magnitude = magnitudes.get(kind, magnitude)
        if not event.prefers(magnitude):
            if not any(item.origin in (home, "") for item in group):
                borrowed |= bool(home and family_of(kind))
            elif magnitude and magnitude.origin not in (home, ""):
                magnitude = None
        weights = weights_of[magnitude.id] if magnitude else {}
        uses += _weigh_group(group, magnitude, weights, home)
    tally["borrowed"] += borrowed
    return sorted(uses, key=lambda use: (not event.prefers(use.magnitude), -use.weight))


def _weigh_group(
    group: list[Node], magnitude: Node | None, weights: dict[str, float], home: str
) -> list[_Usage]:
    """Keep the station magnitudes of one type that go with `magnitude`, each with its weight."""
    origin = (magnitude and magnitude.origin) or home
    members = (
        [item for item in group if item.id in weights or item.origin in (origin, "")]
        or [item for item in group if item.origin == home]
        or [item for item in group if item.origin == group[-1].origin]
    )
    unlisted = 0.0 if any(item.id in weights for item in members) else 1.0
    return [_Usage(m, weights.get(m.id, unlisted) * (not m.rejected), magnitude) for m in members]


def _distances_and_phases(
    event: Event, home: Node | None, tally: Counter[str]
) -> tuple[dict[str, float], dict[str, str]]:
    """Return the km to each station, with and without its network code, and each pick's phase."""
    arrivals = home.all("arrival") if home else []
    phases = {arrival.text("pickID"): arrival.text("phase") for arrival in arrivals}
    ranges = [
        (pick, distance)
        for arrival in arrivals
        if (pick := event.picks.get(arrival.text("pickID")))
        and (distance := arrival.value("distance")) >= 0
    ]
    start = home.time if home else math.nan
    speeds = [d / travel_s for pick, d in ranges[:9] if (travel_s := pick.time - start) > 0.5]
    in_km = bool(speeds) and _SPEEDS[0] < statistics.median(speeds) < _SPEEDS[1]
    tally["distances"] += in_km
    km = {pick.stream[0]: d * (1 if in_km else KM_PER_DEGREE) for pick, d in ranges}
    # An export without picks still ties an amplitude to an arrival.
    by_pick = {
        name: arrival.value("distance") * KM_PER_DEGREE
        for arrival in arrivals
        if (name := arrival.text("pickID")) and name not in event.picks
    }
    return {station.rpartition(".")[2]: d for station, d in km.items()} | km | by_pick, phases


def _amplitudes(
    event: Event, home: Node | None, magnitudes: dict[str, Node], tally: Counter[str]
) -> list[Amplitude]:
    distances, phases = _distances_and_phases(event, home, tally)
    uses = _station_magnitudes(event, home.id if home else "", magnitudes, tally)
    links = _index_by_amplitude(uses)
    stale = _stale_picks(event, home, phases)
    by_family = {key: m for kind, m in reversed(magnitudes.items()) if (key := subfamily_of(kind))}
    rows: list[Amplitude] = []
    linked: set[str] = set()  # the types of which the agency names the amplitudes that it used
    for item in event.amplitudes:
        if not (size := size_text(item)):
            continue
        pick_id, use = item.text("pickID"), links.get(item.id)
        row = _read_amplitude(item, size, event.picks.get(pick_id), use)
        row.phase = phases.get(pick_id) or row.phase
        row.epicentral_km = _distance(distances, row.station, pick_id)
        family = subfamily_of(row.type)
        if use:
            linked.add(row.type)
        else:
            use = links.get((family, row.station, row.channel)) or links.get((family, row.station))
        fallback = magnitudes.get(type_key(row.type)) or by_family.get(family)
        if magnitude := (use and use.magnitude) or fallback:
            row.agency_ml, row.agency_type = _value_of(magnitude), magnitude.text("type")
        if use:
            row.weight *= use.weight
            row.agency_station_ml = _value_of(use.station)
        elif pick_id in stale:
            row.flags = "not_preferred"
        rows.append(row)
    tally["left_out"] += _flag_unused(rows, linked)
    return rows


def _index_by_amplitude(uses: list[_Usage]) -> dict[object, _Usage]:
    links: dict[object, _Usage] = {}
    for use in uses:
        # A station magnitude names its amplitude, or at least its channel or station.
        if name := use.station.text("amplitudeID"):
            links.setdefault(name, use)
        elif family := subfamily_of(use.station.text("type")):
            station, channel = use.station.stream
            links.setdefault((family, station, channel), use)
            links.setdefault((family, station), use)
    return links


def _read_amplitude(item: Node, size: str, pick: Node | None, use: _Usage | None) -> Amplitude:
    kind = _type_of(item, use)
    station, channel = item.stream
    if not station and (source := pick or (use and use.station)):
        station, channel = source.stream
    return Amplitude(
        line=item.element.sourceline,
        station=station,
        channel=channel,
        component=_component(kind, channel),
        amplitude=size_of(size),
        unit=item.text("unit"),
        type=kind,
        phase=pick.text("phaseHint") if pick else "",
        period_s=item.value("period") or math.nan,
        weight=0.0 if item.rejected else 1.0,
    )


def _flag_unused(rows: list[Amplitude], linked: set[str]) -> int:
    unused = [r for r in rows if r.flags or (r.type in linked and math.isnan(r.agency_station_ml))]
    for row in unused:
        row.flags, row.weight = "not_preferred", 0.0
    return len(unused)


def size_text(item: Node) -> str:
    """Return the text of an amplitude's value. An amplitude without one gives no row."""
    return item.text("genericAmplitude") or item.text("amplitude") or item.text("amp")


def _distance(distances: dict[str, float], station: str, pick: str) -> float:
    """Look up a station's distance. Picks and amplitudes may disagree on the network code."""
    names = (station, station.rpartition(".")[2], pick)
    return next((distances[name] for name in names if name in distances), math.nan)


def _stale_picks(event: Event, home: Node | None, phases: dict[str, str]) -> set[str]:
    """Return the picks of other origins at stations that the preferred origin has picked again."""
    arrivals = (a for origin in event.origins if origin is not home for a in origin.all("arrival"))
    others = {arrival.text("pickID") for arrival in arrivals} - set(phases)
    if not others:
        return others
    measured = {item.text("pickID") for item in event.amplitudes}
    renewed = {event.picks[key].stream[0] for key in measured & {*phases} & {*event.picks}}
    return {key for key in others if key in event.picks and event.picks[key].stream[0] in renewed}


def _type_of(item: Node, use: _Usage | None) -> str:
    """Return an amplitude's type. If it is "A", unspecified, the magnitude made from it tells."""
    kind = item.text("type")
    if item.text("category") == "duration":
        return kind if family_of(kind) == "duration" else "END"
    if family_of(kind):
        return kind
    purpose = (use and use.station.text("type")) or item.text("magnitudeHint")
    if kind in ("", "A") and purpose:
        return "AML" if family_of(purpose) == "local" else purpose
    return "AML" if use and family_of(purpose) == "local" else kind or purpose


def _component(kind: str, channel: str) -> str:
    """Return "H" or "Z" where a SeisComP type tells the component and the channel does not."""
    code, word = channel.rpartition(".")[2], kind.casefold()
    if word in ("mlh", "mlhc") and code.endswith("Z"):
        return "H"
    if len(code) == 2 and family_of(kind) and code[1] in "HNLG" and word.startswith("m"):
        return "H" if family_of(kind) == "local" and word != "mlv" else "Z"
    return ""
