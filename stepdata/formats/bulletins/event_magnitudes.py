"""List all the event magnitudes that a bulletin states, with their types and agencies."""

import math
from typing import NamedTuple

from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins import ims, nordic, xml_reader
from stepdata.formats.bulletins.added_magnitudes import ADDED
from stepdata.formats.bulletins.format_detection import bulletin_reader
from stepdata.formats.bulletins.nordic_writer import TYPES
from stepdata.formats.bulletins.origin import Bulletin, make_names_unique
from stepdata.formats.bulletins.xml_nodes import Node


class StatedMagnitude(NamedTuple):
    """An event magnitude in a bulletin. `makers` are its agency, and then its author and method."""

    type: str
    value: float
    makers: tuple[str, ...]
    std: float = math.nan


def stated_magnitudes(path: PathLike) -> tuple[Bulletin, list[list[StatedMagnitude]]] | None:
    """Return a bulletin and each origin's magnitudes, the preferred first; None for a table."""
    if (read := bulletin_reader(path)) is None:
        return None
    if read in (xml_reader.read_quakeml, xml_reader.read_seiscomp):
        document = xml_reader.Document(path, seiscomp=read is xml_reader.read_seiscomp)
        bulletin, lists = document.bulletin, [*map(_xml_magnitudes, document.events.values())]
    else:
        bulletin = read(path)
        make_names_unique(bulletin.origins)
        if read is nordic.read_nordic:
            blocks = nordic.blocks_of(path)
            lists = [[*map(_from_field, nordic.magnitude_fields(block))] for block in blocks]
        elif read is ims.read_ims:
            ranked = (event.ranked_magnitudes() for event in ims.parse_events(path)[0])
            lists = [
                [StatedMagnitude(m.type, m.value, tuple(m.marks[-2:][:1])) for m in r]
                for r in ranked
            ]
        else:
            raise InputError(
                f"{path}: the event magnitudes of {bulletin.facts['format']} are not read. Export "
                "them as QuakeML or as a table."
            )
    return bulletin, [[m for m in magnitudes if math.isfinite(m.value)] for magnitudes in lists]


def _from_field(field: tuple[float, str, str]) -> StatedMagnitude:
    value, letter, agency = field
    kind = TYPES.get(letter) or TYPES.get(letter.upper(), f"M{letter}".strip())
    return StatedMagnitude(kind, value, (agency,))


def _xml_magnitudes(entry: xml_reader.DocumentEvent) -> list[StatedMagnitude]:
    event, home = entry.event, entry.home.id if entry.home else ""
    ranked = sorted(
        (m for m in event.magnitudes if not m.rejected),
        key=lambda m: (not event.prefers(m), m.id.startswith(ADDED), m.origin not in (home, "")),
    )
    return list(map(_from_node, ranked))


def _from_node(node: Node) -> StatedMagnitude:
    makers = [c.text(name) for c in node.all("creationInfo") for name in ("agencyID", "author")]
    makers.append(node.text("methodID").rpartition("/")[2])
    sizes = node.all("mag") + node.all("magnitude")
    std = sizes[0].value("uncertainty") if sizes else math.nan
    kind = node.text("type") or "M"
    return StatedMagnitude(kind, node.value("mag", "magnitude"), tuple(filter(None, makers)), std)
