"""Add a comment to a channel, or to a model or response file that is being written."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from instrument_sim.errors import InputError
from stepdata.files import PathLike, atomic
from stepdata.formats.responses.inventory import response_format


def has_comment(channel: Any, text: str) -> bool:
    """Whether an ObsPy channel has this comment."""
    return any(comment.value == text for comment in channel.comments)


def add_comment(channel: Any, text: str) -> None:
    """Add a comment to an ObsPy channel, unless it is empty or the channel has it already."""
    from obspy.core.inventory import Comment

    if text and not has_comment(channel, text):
        channel.comments.append(Comment(text))


def add_xml_comment(node: Any, text: str) -> None:
    """Do the same for a Station or Channel element of StationXML, where the schema wants it."""
    from lxml import etree

    if not text or any(value.text == text for value in node.iterfind("{*}Comment/{*}Value")):
        return
    namespace = etree.QName(node).namespace
    comment = etree.Element(etree.QName(namespace, "Comment"))
    etree.SubElement(comment, etree.QName(namespace, "Value")).text = text
    ahead = list(node.iterchildren("{*}Description", "{*}Identifier", "{*}Comment"))
    comment.tail = node.text  # the indentation of the node's children
    node.insert(node.index(ahead[-1]) + 1 if ahead else 0, comment)


def write_commented(path: PathLike, write: Callable[[Path], list[str]], text: str) -> list[str]:
    """What `write` writes, with one line of `text`; returns its warnings."""
    with TemporaryDirectory() as folder:
        draft = Path(folder, Path(path).name)
        try:
            warnings = write(draft)
        except InputError as error:
            raise InputError(error.message.replace(str(draft), str(path)), *error.options) from None
        content, form = draft.read_bytes(), response_format(draft)
    if form == "STATIONXML":
        from lxml import etree

        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
        for channel in root.iterfind("{*}Network/{*}Station/{*}Channel"):
            add_xml_comment(channel, text)
        etree.indent(root)
        content = etree.tostring(root.getroottree(), encoding="UTF-8", xml_declaration=True)
    else:
        content += f"{'*' if form == 'SACPZ' else '#'} {text}\n".encode()
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    return [warning.replace(str(draft), str(path)) for warning in warnings]
