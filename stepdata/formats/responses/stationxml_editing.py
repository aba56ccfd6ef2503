"""Edit a response or an azimuth in the text of a StationXML file, and leave all else as it is.

ObsPy's writer would restate the whole file, and drop what it does not know.
"""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

from lxml import etree

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.files import PathLike, atomic, read_xml
from stepdata.formats.responses import unknown_coordinates as placeholders
from stepdata.formats.responses.inventory_reader import read_inventory, response_format


def _parse_xml(xml: bytes) -> Any:
    return etree.fromstring(xml, etree.XMLParser(resolve_entities=False))


def _xml_bytes(root: Any) -> bytes:
    return bytes(etree.tostring(root.getroottree(), encoding="UTF-8", xml_declaration=True))


def write_azimuths(
    path: PathLike, original: PathLike, azimuths: Sequence[tuple[Epoch, float, float]]
) -> None:
    """Write `original` as StationXML, with each epoch's azimuth and its error in degrees."""
    if response_format(original) == "STATIONXML":
        xml = read_xml(original)
    else:
        read_inventory(original).write(buffer := io.BytesIO(), format="STATIONXML")
        xml = buffer.getvalue()
    root = _parse_xml(xml)
    for epoch, azimuth, error in azimuths:
        for channel in _channel_elements(root, epoch):
            if (element := channel.find("{*}Azimuth")) is not None:
                element.text = f"{round(azimuth, 2) % 360:.2f}"
                element.attrib.update(dict.fromkeys(("minusError", "plusError"), f"{error:.2g}"))
                break
        else:
            raise InputError(f"{original}: states no azimuth for {epoch}. Add one to correct.")
    with atomic(path) as temporary:
        temporary.write_bytes(_xml_bytes(root))


def _add_comment(node: Any, text: str) -> None:
    """Add a new comment to a Station or Channel element, at the place that the schema demands."""
    if not text or any(value.text == text for value in node.iterfind("{*}Comment/{*}Value")):
        return
    namespace = etree.QName(node).namespace
    comment = etree.Element(etree.QName(namespace, "Comment"))
    etree.SubElement(comment, etree.QName(namespace, "Value")).text = text
    ahead = list(node.iterchildren("{*}Description", "{*}Identifier", "{*}Comment"))
    comment.tail = node.text  # the indentation of the node's children
    node.insert(node.index(ahead[-1]) + 1 if ahead else 0, comment)


def comment_all_channels(xml: bytes, text: str) -> bytes:
    root = _parse_xml(xml)
    for channel in root.iterfind("{*}Network/{*}Station/{*}Channel"):
        _add_comment(channel, text)
    etree.indent(root)
    return _xml_bytes(root)


def is_epoch(epoch: Epoch, codes: Sequence[str], start: Any, end: Any) -> bool:
    """Check whether a channel with these SEED codes and dates (text, ObsPy's, None) is `epoch`."""
    from obspy import UTCDateTime

    network, station, location, channel = (code.strip() for code in codes)
    return (
        f"{network}.{station}".lstrip(".") == epoch.station
        and f"{location}.{channel}" == epoch.recorder
        and (UTCDateTime(start).timestamp if start else -math.inf) == epoch.start
        and (UTCDateTime(end).timestamp if end else math.inf) == epoch.end
    )


def replace_response(xml: bytes, epoch: Epoch, response: Any, comment: str = "") -> bytes:
    """Write an ObsPy `response` with the same stages, and any `comment`, into the epoch's XML."""
    root = _parse_xml(xml)
    if (channel := next(_channel_elements(root, epoch), None)) is None:
        raise InputError(f"{epoch} is not in the metadata. Give the file that the model came from.")
    _add_comment(channel, comment)
    element = channel.find("{*}Response")
    # ObsPy passes over empty stages.
    stages = [stage for stage in element.findall("{*}Stage") if len(stage)]
    if len(stages) != len(response.response_stages):
        raise InputError(f"{epoch} has stages that cannot be read. Correct them.")
    for stage, source in zip(stages, response.response_stages, strict=True):
        _set_stage(stage, source)
    if response.instrument_sensitivity:
        value = response.instrument_sensitivity.value
        _set_number(element.find("{*}InstrumentSensitivity/{*}Value"), value)
    for node in list(root.iter("{*}Station", "{*}Channel")):
        _mark_placeholders(node)
    return _xml_bytes(root)


def _channel_elements(root: Any, epoch: Epoch) -> Iterator[Any]:
    for channel in root.iterfind("{*}Network/{*}Station/{*}Channel"):
        station = channel.getparent()
        codes = [node.get("code", "") for node in (station.getparent(), station, channel)]
        codes.insert(2, channel.get("locationCode", ""))
        if is_epoch(epoch, codes, channel.get("startDate"), channel.get("endDate")):
            yield channel


def _set_stage(element: Any, source: Any) -> None:
    if (listing := element.find("{*}PolesZeros")) is not None:
        _set_number(listing.find("{*}NormalizationFactor"), source.normalization_factor)
        _set_number(listing.find("{*}NormalizationFrequency"), source.normalization_frequency)
        for tag, roots in (("{*}Pole", source.poles), ("{*}Zero", source.zeros)):
            for item, root in zip(listing.findall(tag), roots, strict=True):
                _set_root(item, root)
    elif (listing := element.find("{*}Coefficients")) is not None:
        for tag, terms in (("Numerator", source.numerator), ("Denominator", source.denominator)):
            for item, term in zip(listing.findall("{*}" + tag), terms, strict=False):
                _set_number(item, term)
    if source.stage_gain is not None and source.stage_gain_frequency is not None:
        gain = _find_or_add(element, "StageGain")
        _set_number(_find_or_add(gain, "Value"), source.stage_gain)
        _set_number(_find_or_add(gain, "Frequency"), source.stage_gain_frequency)


def _set_root(element: Any, root: Any) -> None:
    errors = {"minusError": root.lower_uncertainty, "plusError": root.upper_uncertainty}
    for tag, part in (("{*}Real", "real"), ("{*}Imaginary", "imag")):
        number = element.find(tag)
        _set_number(number, getattr(complex(root), part))
        for name, error in errors.items():
            size = getattr(complex(error or 0), part)
            if size != float(number.get(name) or 0):
                number.set(name, f"{size:.4g}")


def _find_or_add(parent: Any, tag: str) -> Any:
    found = parent.find("{*}" + tag)
    name = etree.QName(etree.QName(parent).namespace, tag)
    return etree.SubElement(parent, name) if found is None else found


def _number(element: Any) -> float | None:
    try:
        return float(element.text)
    except (AttributeError, TypeError, ValueError):
        return None


def _set_number(element: Any, value: float | None) -> None:
    """Set an element's number. If it changes, its errors go; if not, its spelling stays."""
    if element is not None and value is not None and _number(element) != float(value):
        element.text = repr(float(value))
        for name in ("minusError", "plusError"):
            element.attrib.pop(name, None)


def _mark_placeholders(node: Any) -> None:
    found = {name: node.find("{*}" + name.capitalize()) for name in placeholders.FIELDS}
    fields = [name for name in found if _number(found[name]) == placeholders.OBSPY_HEIGHT]
    if not fields:
        return
    if "elevation" in fields and not (_number(found["latitude"]) or _number(found["longitude"])):
        fields = ["latitude", "longitude", *fields]
    for name in fields:
        _set_number(found[name], 0.0)
    _add_comment(node, placeholders.comment(fields))
