"""The events of a QuakeML or SeisComP file, each with the element that stands for it."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from stepdata.files import PathLike
from stepdata.formats.bulletins.addition import ADDED
from stepdata.formats.bulletins.nodes import Node, root_of
from stepdata.formats.bulletins.origin import Amplitude, Origin
from stepdata.formats.bulletins.preferred import Event, Tally, home_of, origin_of, size_text
from stepdata.formats.bulletins.quakeml import event_of
from stepdata.formats.bulletins.seiscomp import flat_events

#: QuakeML before 1.2 and SeisComP before 0.6 name the elements otherwise.
_OLD = re.compile(r"(quakeml/1\.(0|0\.1|1)|schema/0\.[1-5])}")


class Located(NamedTuple):
    """An event, the element that stands for it, and the origin its readings are reckoned from."""

    event: Event
    element: Any
    home: Node | None


class Document:
    """`events` are by their names in a readings table; `origins` are those that its reader gave."""

    def __init__(self, path: PathLike, origins: list[Origin], *, seiscomp: bool) -> None:
        self.path, self.seiscomp = path, seiscomp
        self.root = root_of(path, "SeisComP XML" if seiscomp else "QuakeML")
        self.writable = not _OLD.search(self.root.tag)
        self.events = dict(zip((o.event for o in origins), self._events(), strict=True))

    def _events(self) -> Iterator[Located]:
        scopes = [*self.root.iter("{*}EventParameters" if self.seiscomp else "{*}eventParameters")]
        for scope in map(Node, scopes or [self.root] * self.seiscomp):
            nodes = scope.all("event")
            if self.seiscomp or "origin" in scope.children:
                self.writable &= self.seiscomp  # not QuakeML's real-time variant
                elements = {node.id: node.element for node in nodes}
                pairs = [(event, elements.get(event.name)) for event in flat_events(scope)]
            else:
                pairs = [(event_of(node), node.element) for node in nodes]
            for event, element in pairs:
                theirs = [m for m in event.magnitudes if not m.id.startswith(ADDED)]
                preferred = next((m for m in theirs if m.id == event.preferred_magnitude), None)
                yield Located(event, element, home_of(event, preferred, Tally()))

    def amplitudes(self, name: str) -> list[tuple[Amplitude, str]]:
        """Each reading of an event, with its identifier."""
        event = self.events[name].event
        names = [node.id for node in event.amplitudes if size_text(node)]
        return list(zip(origin_of(event, 1.0, Tally()).amplitudes, names, strict=False))
