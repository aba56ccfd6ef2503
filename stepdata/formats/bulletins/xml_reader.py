"""Read QuakeML 1.0 to 1.2, and SeisComP XML of any schema."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins.added_magnitudes import ADDED
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, make_names_unique, number
from stepdata.formats.bulletins.preferred_origin import Event, choose_origin, origin_of, size_text
from stepdata.formats.bulletins.xml_nodes import Node, parse_xml
from stepdata.physical_ranges import DEPTH

#: How seiscal marks the files that it writes, their events, and the instrument of an amplitude.
OWN_CATALOGUE = "smi:local/seiscal/magnitudes"
OWN_EVENT = "smi:local/event/"
OWN_METHOD = "smi:local/seiscal/"
EMULATED = "Emulated data."
#: QuakeML before 1.2 and SeisComP before 0.6 name the elements otherwise.
_OLD_SCHEMA = re.compile(r"(quakeml/1\.(0|0\.1|1)|schema/0\.[1-5])}")

#: A phrase for each choice that is counted while a file's events are read.
_CHOICES = {
    "origins": "{} events name no preferred one, so the best documented is used",
    "distances": "km and not degrees in {} events, as the travel times show",
    "left_out": "{} amplitudes that the preferred origin and magnitude do not use",
    "borrowed": "{} events have station magnitudes only on another origin; those are used",
}


class DocumentEvent(NamedTuple):
    """An event, its XML element, and the origin from which its distances are measured."""

    event: Event
    element: Any
    home: Node | None


class Document:
    """A parsed QuakeML or SeisComP file: its `bulletin`, and its `events` by their unique names."""

    def __init__(self, path: PathLike, *, seiscomp: bool) -> None:
        self.path, self.seiscomp = path, seiscomp
        self.root = parse_xml(path, "SeisComP XML" if seiscomp else "QuakeML")
        self.bulletin = (_seiscomp_bulletin if seiscomp else _quakeml_bulletin)(path, self.root)
        make_names_unique(origins := self.bulletin.origins)
        self.writable = not _OLD_SCHEMA.search(self.root.tag)
        self.events = dict(zip((o.event for o in origins), self._events(), strict=True))

    def _events(self) -> Iterator[DocumentEvent]:
        for scope in _scopes(self.root, seiscomp=self.seiscomp):
            nodes = scope.all("event")
            if self.seiscomp or "origin" in scope.children:
                self.writable &= self.seiscomp  # not QuakeML's real-time variant
                elements = {node.id: node.element for node in nodes}
                pairs = [(event, elements.get(event.name)) for event in _flat_events(scope)]
            else:
                pairs = [(_nested_event(node), node.element) for node in nodes]
            for event, element in pairs:
                agency = [m for m in event.magnitudes if not m.id.startswith(ADDED)]
                yield DocumentEvent(event, element, choose_origin(event, agency, Counter()))

    def amplitudes(self, name: str) -> list[tuple[Amplitude, str]]:
        """Return each amplitude reading of an event with its publicID."""
        event = self.events[name].event
        names = [node.id for node in event.amplitudes if size_text(node)]
        return list(zip(origin_of(event, 1.0, Counter()).amplitudes, names, strict=False))


def read_quakeml(path: PathLike) -> Bulletin:
    return _quakeml_bulletin(path, parse_xml(path, "QuakeML"))


def read_seiscomp(path: PathLike) -> Bulletin:
    return _seiscomp_bulletin(path, parse_xml(path, "SeisComP XML"))


def _scopes(root: Any, *, seiscomp: bool) -> list[Node]:
    if seiscomp:
        return [*map(Node, root.iter("{*}EventParameters"))] or [Node(root)]
    return [*map(Node, root.iter("{*}eventParameters"))]


def _choices_made(tally: Counter[str]) -> dict[str, str]:
    return {key: text.format(tally[key]) for key, text in _CHOICES.items() if tally[key]}


def _seiscomp_bulletin(path: PathLike, root: Any) -> Bulletin:
    scopes, tally = _scopes(root, seiscomp=True), Counter[str]()
    origins = [origin_of(event, 1.0, tally) for scope in scopes for event in _flat_events(scope)]
    if not origins and (count := sum(len(scope.all("amplitude")) for scope in scopes)):
        raise InputError(
            f"{path}: has {count} amplitudes but no origin. Export the event with them."
        )
    return Bulletin(origins, {"format": "SeisComP XML"} | _choices_made(tally), xml=True)


def _quakeml_bulletin(path: PathLike, root: Any) -> Bulletin:
    old = root.tag.partition("}")[0].endswith(("/1.0", "/1.0.1", "/1.1"))
    bulletin, tally = Bulletin([], xml=True), Counter[str]()
    for scope in _scopes(root, seiscomp=False):
        by_seiscal = scope.id == OWN_CATALOGUE
        bulletin.emulated |= any(c.text("text") == EMULATED for c in scope.all("comment"))
        if "origin" in scope.children:  # the real-time variant
            bulletin.origins += [origin_of(event, 1e-3, tally) for event in _flat_events(scope)]
            continue
        for node in scope.all("event"):
            event = _nested_event(node)
            origin = origin_of(event, 1e-3, Counter() if by_seiscal else tally)
            if by_seiscal:
                _restore_own_readings(origin, node, event)
            bulletin.origins.append(origin)
    bulletin.facts = {"format": "QuakeML 1.0" if old else "QuakeML"} | _choices_made(tally)
    # Version 1.0 left the unit of depth to the agency; later ones demand metres.
    deepest = 1000 * max((o.depth_km for o in bulletin.origins if o.depth_km > 0), default=math.nan)
    if old and deepest <= DEPTH.possible[1]:
        bulletin.facts["depths"] = "km, by their size"
        for origin in bulletin.origins:
            origin.depth_km *= 1000
    elif 1 < deepest <= 100:
        remedy = "If the file has km, correct it: QuakeML has depths in metres."
        bulletin.notes.append(f"{path}: the greatest depth is {deepest:g} m. {remedy}")
    return bulletin


def _nested_event(node: Node) -> Event:
    origins = node.all("origin")
    nested = [item for origin in origins for item in origin.all("stationMagnitude", origin.id)]
    return Event(
        name=node.id.removeprefix(OWN_EVENT) or f"line {node.element.sourceline}",
        origins=origins,
        magnitudes=node.all("magnitude"),
        station_magnitudes=node.all("stationMagnitude") + nested,
        amplitudes=node.all("amplitude"),
        picks={pick.id: pick for pick in node.all("pick")},
        preferred_origin=node.text("preferredOriginID"),
        preferred_magnitude=node.text("preferredMagnitudeID"),
    )


def _flat_events(scope: Node) -> Iterator[Event]:
    """Assemble events from picks, amplitudes and origins that lie side by side, as in SeisComP."""
    picks, amplitudes, origins = (
        {node.id: node for node in scope.all(name)} for name in ("pick", "amplitude", "origin")
    )
    of_pick: dict[str, list[str]] = {}
    for name, amplitude in amplitudes.items():
        of_pick.setdefault(amplitude.text("pickID"), []).append(name)
    magnitudes = _by_origin(scope, origins, "magnitude")
    stations = _by_origin(scope, origins, "stationMagnitude")
    groups = _origins_by_event(scope, origins)
    for node, members in groups:
        station_magnitudes = [item for origin in members for item in stations.get(origin.id, ())]
        picked = (arrival.text("pickID") for origin in members for arrival in origin.all("arrival"))
        names = [item.text("amplitudeID") for item in station_magnitudes]
        names += [name for pick in picked if pick for name in of_pick.get(pick, ())]
        if len(groups) == 1:
            names += of_pick.get("", [])
        yield Event(
            name=node.id,
            origins=members[::-1],  # the latest first
            magnitudes=[item for origin in members for item in magnitudes.get(origin.id, ())],
            station_magnitudes=station_magnitudes,
            amplitudes=[amplitudes[name] for name in dict.fromkeys(names) if name in amplitudes],
            picks=picks,
            preferred_origin=node.text("preferredOriginID"),
            preferred_magnitude=node.text("preferredMagnitudeID"),
        )


def _by_origin(scope: Node, origins: dict[str, Node], tag: str) -> dict[str, list[Node]]:
    groups: dict[str, list[Node]] = {}
    for item in scope.all(tag) + [item for o in origins.values() for item in o.all(tag, o.id)]:
        groups.setdefault(item.origin, []).append(item)
    return groups


def _origins_by_event(scope: Node, origins: dict[str, Node]) -> list[tuple[Node, list[Node]]]:
    groups, loose = [], dict(origins)
    for event in scope.all("event"):
        listed = [(item.element.text or "").strip() for item in event.all("originReference")]
        listed.append(event.text("preferredOriginID"))
        if names := [name for name in dict.fromkeys(listed) if name in origins]:
            groups.append((event, [origins[name] for name in names]))
        for name in names:
            loose.pop(name, None)
    # An origin without an event counts as one; beside events, only if it has station magnitudes.
    alone = [o for o in loose.values() if not groups or "stationMagnitude" in o.children]
    return groups + [(origin, [origin]) for origin in alone]


def _restore_own_readings(origin: Origin, node: Node, event: Event) -> None:
    """Restore the readings of seiscal's own file to what they were before a scale chose any."""
    origin.event = next((item.text("text") for item in node.all("description")), origin.event)
    for row, item in zip(origin.amplitudes, event.amplitudes, strict=False):
        method = item.text("methodID")
        comments = [comment.text("text") for comment in item.all("comment")]
        stated = {name: value for name, _, value in (text.partition("=") for text in comments)}
        row.component = stated.pop("component", row.component)
        row.correction = number(stated.pop("correction", None))
        row.flags = " ".join(text for text in comments if text.partition("=")[0] in stated)
        row.weight = 0.0 if "zero_weight" in row.flags else row.weight or 1.0
        if row.unit == "m":
            row.unit = "ground-m" if item.text("type") == "A" else "wa-m"
        if method.startswith(f"{OWN_METHOD}wood-anderson"):
            row.wood_anderson = method.removeprefix(OWN_METHOD)
