"""The first P and S picks of each station, from QuakeML, SeisComP XML or a Nordic file."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stepdata.files import PathLike
from stepdata.formats.bulletins import catalog, nordic
from stepdata.formats.bulletins.document import Document, Located
from stepdata.formats.bulletins.origin import Origin, number
from stepdata.formats.bulletins.quakeml import read_quakeml
from stepdata.formats.bulletins.rows import distinct_names
from stepdata.formats.bulletins.writing import Original, format_of
from stepdata.intake import taken
from stepdata.physical import DAY_S

#: Direct and head waves. Sn comes well before the crustal S waves, which hold the energy.
_PHASE = re.compile(r"(P[gGbBnN1*]?|S[gGbB1*]?|p|s)")


class Picked(NamedTuple):
    """In seconds since 1970; NaN without a pick."""

    p: float = math.nan
    s: float = math.nan


#: By event, and then by station in capitals.
Picks = dict[str, dict[str, Picked]]
#: A station, a phase and a time.
_Pick = tuple[str, str, float]


def read_picks(given: object) -> Picks:
    """Of a file or an ObsPy Catalog, under the names that `read_origins` gives the events.

    Anything else has none.
    """
    if catalog.is_catalog(given):
        held = catalog.written(catalog.catalog_of(given))
        distinct_names(origins := read_quakeml(held).origins)
        return _of_document(Document(held, origins, seiscomp=False))
    if not isinstance(given, str | os.PathLike) or not format_of(given):
        return {}
    original = Original(given)
    picks = _of_document(original.document) if original.document else _of_nordic(given, original)
    taken(given, picked_stations=sum(map(len, picks.values())))
    return picks


def _of_document(document: Document) -> Picks:
    return {
        name: _firsts(_xml(located, shared=document.seiscomp or not document.writable))
        for name, located in document.events.items()
    }


def _xml(located: Located, *, shared: bool) -> Iterator[_Pick]:
    """Those of the origin's arrivals; without any, the event's own, unless picks are `shared`."""
    picks = located.event.picks
    arrivals = located.home.all("arrival") if located.home else []
    phases = {arrival.text("pickID"): arrival.text("phase") for arrival in arrivals}
    for name, phase in (phases or dict.fromkeys(() if shared else picks, "")).items():
        if (pick := picks.get(name)) and not pick.rejected:
            yield pick.stream[0], phase or pick.text("phaseHint"), pick.time


def _of_nordic(path: PathLike, original: Original) -> Picks:
    return {
        origin.event: _firsts(_nordic(block, origin))
        for origin, block in zip(original.origins, nordic.blocks_of(path), strict=True)
    }


def _nordic(block: list[tuple[int, str]], origin: Origin) -> Iterator[_Pick]:
    new, lines = nordic.phase_lines(block[1:])
    for _, line in lines:
        station, _, phase, weight, *_ = (nordic.new_fields if new else nordic.old_fields)(line)
        spans = ((26, 28), (28, 30), (30, 37)) if new else ((18, 20), (20, 22), (22, 28))
        hour, minute, second = (number(line[a:b]) for a, b in spans)
        after = (3600 * hour + 60 * minute + second - origin.time + DAY_S / 2) % DAY_S
        if weight != "4":  # not used in the location
            yield station, phase, origin.time + after - DAY_S / 2


def _firsts(picks: Iterable[_Pick]) -> dict[str, Picked]:
    found: dict[str, Picked] = {}
    for station, phase, time in picks:
        if station and _PHASE.fullmatch(phase) and math.isfinite(time):
            own, wave = found.get(station.upper(), Picked()), phase[0].lower()
            if not getattr(own, wave) < time:
                found[station.upper()] = own._replace(**{wave: time})
    return found
