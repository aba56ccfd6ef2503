"""Mark unknown coordinates in StationXML, which demands numbers, by zeros and a comment."""

from collections.abc import Iterable, Sequence
from typing import Any

FIELDS = ("latitude", "longitude", "elevation", "depth")
#: What ObsPy gives for the elevation and depth of a RESP file, beside coordinates of zero.
OBSPY_HEIGHT = 123456.0
_COMMENT = "Unknown, with zeros as placeholders: "
#: The description by which the first release marked a station.
_DESCRIPTION = "Coordinates unknown; the zeros are placeholders."


def unknown_fields(node: Any, station: Any = None) -> list[str]:
    """Name the coordinates of an ObsPy station, or channel of `station`, that are placeholders."""
    values = {name: getattr(node, name) for name in FIELDS if hasattr(node, name)}
    marked = " ".join(c.value for c in node.comments if (c.value or "").startswith(_COMMENT))
    if (station or node).description == _DESCRIPTION:
        marked = " ".join(FIELDS)
    if values["elevation"] == OBSPY_HEIGHT and not (values["latitude"] or values["longitude"]):
        marked += " latitude longitude"
    absent = [name for name, value in values.items() if value is None or value == OBSPY_HEIGHT]
    return [name for name in values if name in absent or (values[name] == 0 and name in marked)]


def comment(fields: Sequence[str]) -> str:
    return f"{_COMMENT}{', '.join(fields)}."


def mark(node: Any, fields: Sequence[str]) -> None:
    """Set these fields of an ObsPy station or channel to zero, and say so in a comment."""
    from obspy.core.inventory import Comment

    node.comments = [c for c in node.comments if not (c.value or "").startswith(_COMMENT)]
    for name in fields:
        setattr(node, name, 0.0)
    if fields:
        node.comments.append(Comment(comment(fields)))


def warnings_for(fields: Iterable[str]) -> list[str]:
    unknown = set(fields)
    listed = ", ".join(name for name in FIELDS if name in unknown)
    return [f"unknown, and written as zeros that a comment marks: {listed}."] if listed else []
