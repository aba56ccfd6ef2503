"""Access the elements that QuakeML and SeisComP XML share, in the spelling of any version.

ObsPy's readers are not used: they take ten times as long, find nothing in SeisComP files without
event elements, and skip the amplitudes of the older schemas.
"""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from lxml import etree

from instrument_sim.errors import InputError
from stepdata.files import PathLike, read_xml
from stepdata.formats.bulletins.origin import number

#: Names in QuakeML 1.0 and in SeisComP before 0.6, and today's.
_RENAMED = {
    "stationAmplitude": "amplitude",
    "stationAmplitudeID": "amplitudeID",
    "networkMagnitude": "magnitude",
    "stationMagnitudeReference": "stationMagnitudeContribution",
}


@lru_cache(maxsize=1000)
def _current_name(tag: str) -> str:
    local = tag.rpartition("}")[2]
    return _RENAMED.get(local, local)


class Node:
    """An XML element with its children by name. `origin` is the ID of the origin it belongs to."""

    __slots__ = ("children", "element", "id", "origin")

    def __init__(self, element: Any, origin: str = "") -> None:
        self.element = element
        self.children: dict[str, Any] = {_current_name(child.tag): child for child in element}
        self.id: str = element.get("publicID", "").strip() or self.text("id")
        self.origin = origin or self.text("originID")

    def text(self, name: str) -> str:
        """Return the text of a child, or of that child's <value>; "" if there is none."""
        child = self.children.get(name)
        if child is None:
            return ""
        if len(child):
            child = child[0] if _current_name(child[0].tag) == "value" else child.find("{*}value")
        return "" if child is None else (child.text or "").strip()

    def value(self, *names: str) -> float:
        """Return the number under the first of the names that is present, or NaN."""
        for name in names:
            if name in self.children:
                return number(self.text(name))
        return math.nan

    def all(self, name: str, origin: str = "") -> list["Node"]:
        return [Node(child, origin) for child in self.element if _current_name(child.tag) == name]

    @property
    def rejected(self) -> bool:
        return self.text("evaluationStatus") == "rejected" or self.text("passedQC") == "false"

    @property
    def stream(self) -> tuple[str, str]:
        """The codes ("NET.STA", "LOC.CHA") of the element's waveformID; empty if it has none."""
        stream = self.children.get("waveformID")
        if stream is None:
            return "", ""
        get = stream.get
        return (
            f"{get('networkCode', '').strip()}.{get('stationCode', '').strip()}".lstrip("."),
            f"{get('locationCode', '').strip(' -')}.{get('channelCode', '').strip()}",
        )

    @property
    def time(self) -> float:
        text = self.text("time")
        is_60 = text[17:19] == "60"  # some programs round the seconds up to it
        try:
            moment = datetime.fromisoformat(f"{text[:17]}59{text[19:]}" if is_60 else text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + is_60
        except (ValueError, OverflowError):
            return math.nan


def parse_xml(path: PathLike, kind: str) -> Any:
    parser = etree.XMLParser(
        resolve_entities=False, remove_comments=True, remove_pis=True, remove_blank_text=True
    )
    try:
        return etree.fromstring(read_xml(path), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{path}, line {error.lineno}: cannot be read as {kind} ({error.msg:.200}). It may be "
            "truncated or damaged; export it again."
        ) from None
