"""Read an ObsPy Catalog through the QuakeML that ObsPy writes, and match readings to objects."""

import io
from collections import Counter
from typing import Any, NamedTuple

from instrument_sim.argument_checks import is_a
from stepdata.files import InMemoryFile, parsed_by_library
from stepdata.formats.bulletins.origin import Amplitude, Bulletin
from stepdata.formats.bulletins.preferred_origin import choose_origin, size_text
from stepdata.formats.bulletins.xml_reader import Document, read_quakeml

SOURCE = "Catalog"


class Parts(NamedTuple):
    """An ObsPy `event`, its chosen `origin`, and each reading paired with its ObsPy amplitude."""

    event: Any
    origin: Any
    amplitudes: list[tuple[Amplitude, Any]]


def is_catalog(given: object) -> bool:
    """Check whether this is an ObsPy Catalog, an Event, or a list of events."""
    if isinstance(given, list | tuple):
        return bool(given) and all(is_a(item, "obspy", "Event") for item in given)
    return is_a(given, "obspy", "Catalog", "Event")


def catalog_of(given: Any) -> Any:
    from obspy import Catalog

    if isinstance(given, Catalog):
        return given
    return Catalog([given] if is_a(given, "obspy", "Event") else list(given))


def read_catalog(given: Any) -> Bulletin:
    """Read an ObsPy Catalog as a bulletin. An amplitude's `line` is its position, from 1."""
    bulletin = read_quakeml(to_quakeml(given))
    for number, row in enumerate((r for o in bulletin.origins for r in o.amplitudes), 1):
        row.line = number
    bulletin.facts["format"] = "an ObsPy Catalog"
    return bulletin


def parts_of(catalog: Any) -> dict[str, Parts]:
    """Return the ObsPy objects of each event, by the event's name in a readings table."""
    document = Document(to_quakeml(catalog), seiscomp=False)
    parts = {}
    for event, origin in zip(catalog, document.bulletin.origins, strict=True):
        xml = document.events[origin.event].event
        home = choose_origin(xml, xml.magnitudes, Counter())
        sized = [a for a, n in zip(event.amplitudes, xml.amplitudes, strict=True) if size_text(n)]
        chosen = event.origins[xml.origins.index(home)] if home else None
        parts[origin.event] = Parts(event, chosen, list(zip(origin.amplitudes, sized, strict=True)))
    return parts


def to_quakeml(given: Any) -> InMemoryFile:
    catalog, buffer = catalog_of(given), io.BytesIO()
    with parsed_by_library(SOURCE, "QuakeML"):
        catalog.write(buffer, format="QUAKEML")
    return InMemoryFile.of(SOURCE, buffer.getvalue())
