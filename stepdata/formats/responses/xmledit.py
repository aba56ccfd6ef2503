"""Change the numbers of one response in StationXML text.

ObsPy's writer would restate the whole file, and drop what it does not know.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from lxml import etree

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.formats.responses import placeholders
from stepdata.formats.responses.comments import add_xml_comment


def is_epoch(epoch: Epoch, codes: Sequence[str], start: Any, end: Any) -> bool:
    """Whether a channel with these four codes and dates (text, ObsPy's or None) is `epoch`."""
    from obspy import UTCDateTime

    network, station, location, channel = (code.strip() for code in codes)
    return (
        f"{network}.{station}".lstrip(".") == epoch.station
        and f"{location}.{channel}" == epoch.recorder
        and (UTCDateTime(start).timestamp if start else -math.inf) == epoch.start
        and (UTCDateTime(end).timestamp if end else math.inf) == epoch.end
    )


def edited(xml: bytes, epoch: Epoch, response: Any, comment: str = "") -> bytes:
    """`xml` with the numbers of the ObsPy `response`, which has the same stages, in `epoch`.

    The channel also gets the `comment`, if there is one.
    """
    root = etree.fromstring(xml, etree.XMLParser(resolve_entities=False))
    channel = _channel(root, epoch)
    add_xml_comment(channel, comment)
    element = channel.find("{*}Response")
    # ObsPy passes over empty stages.
    stages = [stage for stage in element.findall("{*}Stage") if len(stage)]
    if len(stages) != len(response.response_stages):
        raise InputError(f"{epoch} has stages that cannot be read. Mend them.")
    for stage, source in zip(stages, response.response_stages, strict=True):
        _stage(stage, source)
    if response.instrument_sensitivity:
        value = response.instrument_sensitivity.value
        _set(element.find("{*}InstrumentSensitivity/{*}Value"), value)
    for node in list(root.iter("{*}Station", "{*}Channel")):
        _mark_placeholders(node)
    return bytes(etree.tostring(root.getroottree(), encoding="UTF-8", xml_declaration=True))


def channels_of(root: Any, epoch: Epoch) -> Iterator[Any]:
    """The elements of a StationXML document that stand for the epoch."""
    for channel in root.iterfind("{*}Network/{*}Station/{*}Channel"):
        station = channel.getparent()
        codes = [node.get("code", "") for node in (station.getparent(), station, channel)]
        codes.insert(2, channel.get("locationCode", ""))
        if is_epoch(epoch, codes, channel.get("startDate"), channel.get("endDate")):
            yield channel


def _channel(root: Any, epoch: Epoch) -> Any:
    for channel in channels_of(root, epoch):
        return channel
    raise InputError(f"{epoch} is not in the metadata. Give the file that the model came from.")


def _stage(element: Any, source: Any) -> None:
    if (listing := element.find("{*}PolesZeros")) is not None:
        _set(listing.find("{*}NormalizationFactor"), source.normalization_factor)
        _set(listing.find("{*}NormalizationFrequency"), source.normalization_frequency)
        for tag, roots in (("{*}Pole", source.poles), ("{*}Zero", source.zeros)):
            for item, root in zip(listing.findall(tag), roots, strict=True):
                _root(item, root)
    elif (listing := element.find("{*}Coefficients")) is not None:
        for tag, terms in (("Numerator", source.numerator), ("Denominator", source.denominator)):
            for item, term in zip(listing.findall("{*}" + tag), terms, strict=False):
                _set(item, term)
    if source.stage_gain is not None and source.stage_gain_frequency is not None:
        gain = _child(element, "StageGain")
        _set(_child(gain, "Value"), source.stage_gain)
        _set(_child(gain, "Frequency"), source.stage_gain_frequency)


def _root(element: Any, root: Any) -> None:
    errors = {"minusError": root.lower_uncertainty, "plusError": root.upper_uncertainty}
    for tag, part in (("{*}Real", "real"), ("{*}Imaginary", "imag")):
        number = element.find(tag)
        _set(number, getattr(complex(root), part))
        for name, error in errors.items():
            size = getattr(complex(error or 0), part)
            if size != float(number.get(name) or 0):
                number.set(name, f"{size:.4g}")


def _child(parent: Any, tag: str) -> Any:
    found = parent.find("{*}" + tag)
    return etree.SubElement(parent, _named(parent, tag)) if found is None else found


def _named(sibling: Any, tag: str) -> Any:
    return etree.QName(etree.QName(sibling).namespace, tag)


def _number(element: Any) -> float | None:
    try:
        return float(element.text)
    except (AttributeError, TypeError, ValueError):
        return None


def _set(element: Any, value: float | None) -> None:
    """A number that changes loses its errors; one that does not keeps its spelling."""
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
        _set(found[name], 0.0)
    add_xml_comment(node, placeholders.comment(fields))
