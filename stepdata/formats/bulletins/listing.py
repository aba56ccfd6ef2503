"""All the event magnitudes that a bulletin states, with their types and agencies."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins import ims, nordic
from stepdata.formats.bulletins.addition import ADDED
from stepdata.formats.bulletins.detection import bulletin_reader
from stepdata.formats.bulletins.document import Document, Located
from stepdata.formats.bulletins.nodes import Node
from stepdata.formats.bulletins.nordic import blocks_of
from stepdata.formats.bulletins.nordicwriter import TYPES
from stepdata.formats.bulletins.origin import Bulletin, number
from stepdata.formats.bulletins.rows import distinct_names
from stepdata.formats.bulletins.writing import SEISCOMP, format_of


class Stated(NamedTuple):
    """`makers` are the agency and then what else tells it apart: the author and the method."""

    type: str
    value: float
    makers: tuple[str, ...]
    std: float = math.nan


def stated_magnitudes(path: PathLike) -> tuple[Bulletin, list[list[Stated]]] | None:
    """For each origin its magnitudes, the preferred first. None for a table."""
    if (read := bulletin_reader(path)) is None:
        return None
    bulletin = read(path)
    distinct_names(bulletin.origins)
    if read is nordic.read_nordic:
        found = [list(_nordic(block)) for block in blocks_of(path)]
    elif read is ims.read_ims:
        found = [
            [Stated(m[0], m[1], tuple(m[2][-2:][:1])) for m in event.ranked()]
            for event in ims.events_of(path)
        ]
    elif bulletin.xml:
        document = Document(path, bulletin.origins, seiscomp=format_of(path) == SEISCOMP)
        found = [_xml(located) for located in document.events.values()]
    else:
        raise InputError(
            f"{path}: the event magnitudes of {bulletin.facts['format']} are not read. Export "
            "them as QuakeML or as a table."
        )
    return bulletin, [[m for m in own if math.isfinite(m.value)] for own in found]


def _nordic(block: list[tuple[int, str]]) -> Iterator[Stated]:
    for line in [block[0][1]] + [line for _, line in block[1:] if line[79] == "1"]:
        for field in (line[first : first + 8] for first in nordic.SLOTS):
            kind = TYPES.get(field[4]) or TYPES.get(field[4].upper(), f"M{field[4]}".strip())
            yield Stated(kind, number(field[:4]), (field[5:].strip(),))


def _xml(located: Located) -> list[Stated]:
    event, home = located.event, located.home.id if located.home else ""
    ranked = sorted(
        (m for m in event.magnitudes if not m.rejected),
        key=lambda m: (
            m.id != event.preferred_magnitude,
            m.id.startswith(ADDED),
            m.origin not in (home, ""),
        ),
    )
    return list(map(_stated, ranked))


def _stated(node: Node) -> Stated:
    makers = [c.text(name) for c in node.all("creationInfo") for name in ("agencyID", "author")]
    makers.append(node.text("methodID").rpartition("/")[2])
    sizes = node.all("mag") + node.all("magnitude")
    return Stated(
        node.text("type") or "M",
        node.value("mag", "magnitude"),
        tuple(filter(None, makers)),
        sizes[0].value("uncertainty") if sizes else math.nan,
    )
