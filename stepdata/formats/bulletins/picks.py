"""Read each station's first P and S picks from QuakeML, SeisComP XML or a Nordic file."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stepdata.formats.bulletins import nordic, obspy_catalog
from stepdata.formats.bulletins.origin import Origin, number
from stepdata.formats.bulletins.write_back import Original, format_of
from stepdata.formats.bulletins.xml_reader import Document, DocumentEvent
from stepdata.input_descriptions import record_read_as
from stepdata.physical_ranges import DAY_S

#: Direct and head waves. Sn comes well before the crustal S waves, which hold the energy.
_PHASE = re.compile(r"(P[gGbBnN1*]?|S[gGbB1*]?|p|s)")


class PickTimes(NamedTuple):
    """The times of a station's P and S picks, in seconds since 1970; NaN without a pick."""

    p: float = math.nan
    s: float = math.nan


#: By event, and then by station in capitals.
Picks = dict[str, dict[str, PickTimes]]
#: A station, a phase and a time.
_Pick = tuple[str, str, float]


def read_picks(given: object) -> Picks:
    """Return the picks of a file or an ObsPy Catalog, and none for anything else.

    The events have the names that `read_origins` gives them.
    """
    if obspy_catalog.is_catalog(given):
        return _document_picks(Document(obspy_catalog.to_quakeml(given), seiscomp=False))
    if not isinstance(given, str | os.PathLike) or not format_of(given):
        return {}
    original = Original(given)
    if original.document:
        picks = _document_picks(original.document)
    else:
        pairs = zip(original.origins, nordic.blocks_of(given), strict=True)
        picks = {origin.event: _earliest(_nordic_picks(block, origin)) for origin, block in pairs}
    record_read_as(given, picked_stations=sum(map(len, picks.values())))
    return picks


def _document_picks(document: Document) -> Picks:
    shared = document.seiscomp or not document.writable
    return {name: _earliest(_xml_picks(event, shared)) for name, event in document.events.items()}


def _xml_picks(entry: DocumentEvent, shared: bool) -> Iterator[_Pick]:
    """Yield the picks of the origin's arrivals or, without any, all the event's unless `shared`."""
    picks = entry.event.picks
    arrivals = entry.home.all("arrival") if entry.home else []
    phases = {arrival.text("pickID"): arrival.text("phase") for arrival in arrivals}
    for name, phase in (phases or dict.fromkeys(() if shared else picks, "")).items():
        if (pick := picks.get(name)) and not pick.rejected:
            yield pick.stream[0], phase or pick.text("phaseHint"), pick.time


def _nordic_picks(block: list[tuple[int, str]], origin: Origin) -> Iterator[_Pick]:
    new, lines = nordic.phase_lines(block[1:])
    for _, line in lines:
        station, _, phase, weight, *_ = (nordic.new_fields if new else nordic.old_fields)(line)
        spans = ((26, 28), (28, 30), (30, 37)) if new else ((18, 20), (20, 22), (22, 28))
        hour, minute, second = (number(line[a:b]) for a, b in spans)
        after = (3600 * hour + 60 * minute + second - origin.time + DAY_S / 2) % DAY_S
        if weight != "4":  # not used in the location
            yield station, phase, origin.time + after - DAY_S / 2


def _earliest(picks: Iterable[_Pick]) -> dict[str, PickTimes]:
    earliest: dict[str, PickTimes] = {}
    for station, phase, time in picks:
        if station and _PHASE.fullmatch(phase) and math.isfinite(time):
            picked, wave = earliest.get(station.upper(), PickTimes()), phase[0].lower()
            if not getattr(picked, wave) < time:
                earliest[station.upper()] = picked._replace(**{wave: time})
    return earliest
