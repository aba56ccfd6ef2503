"""Write QuakeML 1.2: as a new file, or into a copy of a user's file that keeps every other byte.

Magnitudes also go into a copy of SeisComP XML. The text is written directly: ObsPy's objects take
twenty times as long to build and write.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from instrument_sim.network import iso_time
from stepdata.files import PathLike, atomic
from stepdata.formats.bulletins import added_magnitudes as addition
from stepdata.formats.bulletins import xml_reader as xmlreader
from stepdata.formats.bulletins.added_magnitudes import (
    Addition,
    Measurement,
    Mechanism,
    Outcome,
    Readings,
)
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.text_splicing import Splicer
from stepdata.formats.bulletins.xml_nodes import Node
from stepdata.formats.bulletins.xml_reader import EMULATED, OWN_EVENT, OWN_METHOD, Document

_HEAD = f"""<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="{xmlreader.OWN_CATALOGUE}">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_TENSOR_METHOD = f"<methodID>{OWN_METHOD}tensor</methodID>"


def write_new(path: PathLike, text: Iterable[str]) -> None:
    """Write a new file from pieces of text, each as soon as it is produced."""
    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.writelines(text)


def measurements_text(
    readings: Readings, events: Iterable[Measurement], *, emulated: bool
) -> Iterator[str]:
    """Yield the QuakeML of magnitudes, linked to their amplitudes and station magnitudes."""
    yield _HEAD + (_comment(EMULATED) if emulated else "")
    columns = _Columns(readings)
    for event in events:
        yield _event(event.origin, columns.elements(event))
    yield _TAIL


def magnitudes_text(
    origins: Iterable[Origin], additions: Mapping[str, Addition], agency: str, *, emulated: bool
) -> Iterator[str]:
    """Yield the QuakeML of a list of origins, each with its new magnitude if it has one."""
    yield _HEAD + (f"{_comment(EMULATED)}\n" if emulated else "")
    for origin in origins:
        home, children = "", []
        if _is_located(origin):
            home = f"{_event_id(origin)}/origin"
            children += [_text("preferredOriginID", home), _origin(home, origin)]
        if new := additions.get(origin.event):
            stem = _id_prefix(origin.event, new.method)
            children.append(_text("preferredMagnitudeID", stem))
            children += _magnitude_elements(new, stem, home, agency)
        yield _event(origin, children)
    yield _TAIL


def mechanisms_text(mechanisms: Iterable[Mechanism]) -> Iterator[str]:
    """Yield the QuakeML of a list of origins, each with its centroid, Mw and focal mechanism."""
    yield _HEAD
    for new in mechanisms:
        home, stem = f"{_event_id(new.origin)}/origin", _id_prefix(new.origin.event, "tensor")
        children = [_text("preferredOriginID", home)]
        if new.trusted:
            children.append(_text("preferredMagnitudeID", f"{stem}/magnitude"))
            children.append(_text("preferredFocalMechanismID", f"{stem}/mechanism"))
        children += [_origin(home, new.origin), *_mechanism_elements(new, stem, home)]
        yield _event(new.origin, children)
    yield _TAIL


def add_magnitudes(
    path: PathLike, document: Document, added: Mapping[str, Addition], agency: str, preferred: bool
) -> Outcome:
    """Write a copy of the document with the magnitudes, replacing earlier ones of that method."""
    splicer, replaced = Splicer(document.path, document.root), 0
    size = "magnitude" if document.seiscomp else "mag"
    for name, new in added.items():
        event, element, home = document.events[name]
        stem = _id_prefix(name, new.method)
        nodes = event.magnitudes + event.station_magnitudes
        earlier = [node.element for node in nodes if f"{node.id}/".startswith(f"{stem}/")]
        for child in earlier:
            splicer.remove(child)
        replaced += bool(earlier)
        if preferred and element is not None:
            _set_preferred(splicer, element, stem, earlier)
        *stations, magnitude = _magnitude_elements(new, stem, home.id if home else "", agency, size)
        parent = home.element if document.seiscomp and home else element
        # SeisComP's schema puts station magnitudes first.
        later = parent.findall("{*}magnitude") if document.seiscomp else []
        splicer.insert(_last_child(parent, earlier + later), stations)
        splicer.insert(_last_child(parent, earlier), [magnitude])
    splicer.write(path)
    return Outcome(len(document.events), len(added), replaced)


def add_mechanisms(path: PathLike, document: Document, mechanisms: Iterable[Mechanism]) -> None:
    """Write a copy of the document with the mechanisms, replacing earlier ones of seiscal's."""
    splicer = Splicer(document.path, document.root)
    for new in mechanisms:
        event, element, home = document.events[new.origin.event]
        stem = _id_prefix(new.origin.event, "tensor")
        earlier = [child for child in element if child.get("publicID", "").startswith(f"{stem}/")]
        chosen = element.findall("{*}preferredFocalMechanismID")
        earlier += [child for child in chosen if (child.text or "").strip().startswith(f"{stem}/")]
        for child in earlier:
            splicer.remove(child)
        markups = _mechanism_elements(new, stem, home.id if home else "")
        if home and home.id and not event.preferred_origin:  # or a reader may take the centroid
            markups.insert(0, _text("preferredOriginID", home.id))
        rivals = [*chosen, *element.findall("{*}focalMechanism")]
        if new.trusted and all(child in earlier for child in rivals):
            markups.insert(0, _text("preferredFocalMechanismID", f"{stem}/mechanism"))
        splicer.insert(_last_child(element, earlier), markups)
    splicer.write(path)


def _last_child(parent: Any, removed: list[Any]) -> Any:
    """Return the last standard child that stays. The schemas want extensions to come after it."""
    namespace = parent.tag[: parent.tag.find("}") + 1]
    return next(c for c in reversed(parent) if c.tag.startswith(namespace) and c not in removed)


def _set_preferred(splicer: Splicer, event: Any, name: str, removed: list[Any]) -> None:
    children, markup = Node(event).children, _text("preferredMagnitudeID", name)
    if "preferredMagnitudeID" in children:
        splicer.replace(children["preferredMagnitudeID"], markup)
    else:
        splicer.insert(children.get("preferredOriginID", _last_child(event, removed)), [markup])


def _id_prefix(event: str, method: str) -> str:
    return f"{addition.ADDED}{addition.identifier(event)}/{method}"


def _is_located(origin: Origin) -> bool:
    """Check whether an origin has the time and the place that QuakeML demands."""
    return math.isfinite(origin.time + origin.latitude + origin.longitude)


def _event_id(origin: Origin) -> str:
    return OWN_EVENT + addition.identifier(origin.event)


def _event(origin: Origin, children: Iterable[str]) -> str:
    start = f'<event publicID="{_event_id(origin)}">'
    description = f"<description>{_text('text', origin.event)}</description>"
    return "\n".join([start, description, *children, "</event>\n"])


def _origin(name: str, origin: Origin, more: str = "") -> str:
    return (
        f'<origin publicID="{name}">{_time(origin.time)}'
        f"{_value('latitude', float(origin.latitude))}"
        f"{_value('longitude', float(origin.longitude))}"
        f"{_value('depth', round(1000.0 * float(origin.depth_km), 3))}{more}</origin>"
    )


class _Columns:
    """Readings held as lists, which are quick to index, with each distinct text marked up once."""

    def __init__(self, readings: Readings) -> None:
        self.type, self.method = _type_element("type", readings.type), readings.method
        meaning = _type_element("type", readings.amplitude_type)
        meaning += _text("unit", readings.amplitude_unit)
        meaning += _type_element("magnitudeHint", readings.type)
        self.meanings = readings.instruments.map(
            lambda name: meaning + (_text("methodID", OWN_METHOD + name) if name else ""), object
        ).tolist()
        streams = readings.stations.paired(readings.channels, _waveform_id)
        self.streams = streams.map(str, object).tolist()
        self.phases = readings.phases.map(lambda p: escape(_printable(p[:32])), object).tolist()
        comments = [column.map(_comment, object) for column in readings.comments]
        self.comments = list(map("".join, zip(*comments, strict=True)))
        self.amplitudes, self.periods = readings.amplitudes.tolist(), readings.periods_s.tolist()
        self.degrees, self.weights = readings.distances_deg.tolist(), readings.weights.tolist()
        self.magnitudes, stds = readings.magnitudes.tolist(), readings.stds.tolist()
        tags = {std: _number("uncertainty", std) for std in set(stds) if std > 0}
        self.uncertainties = [tags.get(std, "") for std in stds]

    def elements(self, event: Measurement) -> Iterator[str]:
        origin, root = event.origin, _event_id(event.origin)
        names = {row: f"{root}/{number}" for number, row in enumerate(event.rows, 1)}
        time, located = _time(origin.time), _is_located(origin)
        # Only an arrival can hold a distance.
        picked = {row: None for row in event.rows if located and math.isfinite(self.degrees[row])}
        tie = f"<originID>{root}/origin</originID>"
        if located:
            yield f"<preferredOriginID>{root}/origin</preferredOriginID>"
            yield f'<origin publicID="{root}/origin">{time}{_value("latitude", origin.latitude)}'
            yield _value("longitude", origin.longitude) + _value("depth", 1000 * origin.depth_km)
            for row in picked:
                yield (
                    f'<arrival publicID="{names[row]}/arrival"><pickID>{names[row]}/pick</pickID>'
                    f"<phase>{self.phases[row]}</phase><distance>{self.degrees[row]!r}</distance>"
                    "<timeWeight>0.0</timeWeight></arrival>"
                )
            yield "</origin>"
        if event.stations:
            yield f"<preferredMagnitudeID>{root}/magnitude</preferredMagnitudeID>"
            yield f'<magnitude publicID="{root}/magnitude">'
            yield _value("mag", event.value, _number("uncertainty", event.std)) + self.type
            yield tie if located else ""
            yield f"<methodID>smi:local/{self.method}</methodID>"
            yield f"<stationCount>{event.stations}</stationCount>"
            for row, name in names.items():
                if math.isfinite(self.magnitudes[row]):
                    residual = self.magnitudes[row] - event.value
                    yield _contribution(f"{name}/magnitude", residual, self.weights[row])
                else:
                    yield ""
            yield "</magnitude>"
        for row, name in names.items():
            yield self._reading(row, name, tie, time if row in picked else "")

    def _reading(self, row: int, name: str, tie: str, time: str) -> str:
        """Return a row's amplitude element, a pick if given a `time`, and any station magnitude."""
        stream = self.streams[row]
        text = (
            f'<amplitude publicID="{name}/amplitude"><genericAmplitude>'
            f"<value>{self.amplitudes[row]!r}</value></genericAmplitude>{self.meanings[row]}"
            f"{_value('period', self.periods[row])}{stream}{self.comments[row]}"
        )
        if time:
            text += (
                f'<pickID>{name}/pick</pickID></amplitude>\n<pick publicID="{name}/pick">{time}'
                f"{stream}<phaseHint>{self.phases[row]}</phaseHint></pick>"
            )
        else:
            text += "</amplitude>"
        if math.isfinite(self.magnitudes[row]):
            text += (
                f'\n<stationMagnitude publicID="{name}/magnitude">{self.type}{tie}'
                f"<mag><value>{self.magnitudes[row]!r}</value>{self.uncertainties[row]}</mag>"
                f"<amplitudeID>{name}/amplitude</amplitudeID>{stream}</stationMagnitude>"
            )
        return text


def _magnitude_elements(
    new: Addition, stem: str, origin: str, agency: str, size: str = "mag"
) -> Iterator[str]:
    """Yield station magnitude elements and then the magnitude, in the order SeisComP demands."""
    kind, maker = _type_element("type", new.type), _creation_info(agency)
    method = _text("methodID", f"smi:local/{new.method}")
    tie = _text("originID", origin) if origin else ""
    shares = ""
    for number, station in enumerate(new.stations, 1):
        amplitude = _text("amplitudeID", station.amplitude) if station.amplitude else ""
        yield (
            f'<stationMagnitude publicID="{stem}/{number}">'
            f"{tie or _text('originID', f'{stem}/origin')}"  # the schema demands one
            f"{_quantity(size, station.value, station.std)}{kind}{amplitude}{method}"
            f"{_waveform_id(station.station, station.channel)}{maker}</stationMagnitude>"
        )
        residual = round(station.value - new.value, 4)
        shares += _contribution(f"{stem}/{number}", residual, station.weight)
    count = _number("stationCount", new.count) if new.count else ""
    yield (
        f'<magnitude publicID="{stem}">{_quantity(size, new.value, new.std)}{kind}{tie}{method}'
        f"{count}{maker}{_comment(new.comment)}{shares}</magnitude>"
    )


def _mechanism_elements(new: Mechanism, stem: str, trigger: str) -> list[str]:
    """Return the centroid, Mw and focal mechanism elements. `trigger` is the event's origin ID."""
    common = (
        f"{_TENSOR_METHOD}<evaluationMode>automatic</evaluationMode>"
        + _text("evaluationStatus", "preliminary" if new.trusted else "rejected")
        + f"{_comment(new.comment)}{_creation_info(addition.AGENCY)}"
    )
    depth = "from moment tensor inversion" if new.depth_is_solved else "operator assigned"
    centroid = (
        f"<depthType>{depth}</depthType><timeFixed>true</timeFixed>"
        f"<epicenterFixed>true</epicenterFixed><type>centroid</type>{common}"
    )
    gap = _number("azimuthalGap", round(new.gap, 1))
    size = _value("mag", round(new.mw, 4), _number("uncertainty", round(new.mw_std, 4)))
    tie = _text("triggeringOriginID", trigger) if trigger else ""
    planes = "".join(_values(f"nodalPlane{n}", plane) for n, plane in enumerate(new.planes, 1))
    axes = "".join(_values(f"{name}Axis", axis) for name, axis in new.axes.items())
    return [
        _origin(f"{stem}/origin", new.centroid, centroid),
        f'<magnitude publicID="{stem}/magnitude">{size}<type>Mw</type>'
        f"<originID>{stem}/origin</originID><stationCount>{new.stations}</stationCount>"
        f"{gap}{common}</magnitude>",
        f'<focalMechanism publicID="{stem}/mechanism">{tie}<nodalPlanes>{planes}</nodalPlanes>'
        f"<principalAxes>{axes}</principalAxes>{gap}{_moment_tensor(new, stem)}{common}"
        "</focalMechanism>",
    ]


def _moment_tensor(new: Mechanism, stem: str) -> str:
    shares = zip(("doubleCouple", "clvd", "iso"), new.shares, strict=True)
    return (
        f'<momentTensor publicID="{stem}/moment"><derivedOriginID>{stem}/origin</derivedOriginID>'
        f"<momentMagnitudeID>{stem}/magnitude</momentMagnitudeID>"
        f"{_value('scalarMoment', new.moment)}{_values('tensor', new.elements)}"
        + _number("varianceReduction", round(100 * new.variance_reduction, 2))  # in per cent
        + "".join(_number(name, round(share, 4)) for name, share in shares)
        + f"<dataUsed><waveType>combined</waveType><stationCount>{new.stations}</stationCount>"
        f"<componentCount>{new.components}</componentCount>"
        + _number("shortestPeriod", round(1 / new.band[1], 3))
        + _number("longestPeriod", round(1 / new.band[0], 3))
        + f"</dataUsed>{_TENSOR_METHOD}<category>regional</category>"
        f"<inversionType>{'general' if new.full else 'zero trace'}</inversionType>"
        f"{_comment(new.tensor_comment)}</momentTensor>"
    )


def _contribution(name: str, residual: float, weight: float) -> str:
    return (
        f"<stationMagnitudeContribution><stationMagnitudeID>{name}</stationMagnitudeID>"
        f"{_number('residual', residual)}{_number('weight', weight)}"
        "</stationMagnitudeContribution>"
    )


def _waveform_id(station: str, channel: str) -> str:
    network, _, code = _printable(station).rpartition(".")
    location, _, name = _printable(channel).rpartition(".")
    codes = {"network": network, "station": code, "location": location, "channel": name}
    stated = (f"{k}Code={quoteattr(v[:8])}" for k, v in codes.items() if v or k != "location")
    return f"<waveformID {' '.join(stated)}/>"


def _creation_info(agency: str) -> str:
    return f"<creationInfo>{_text('agencyID', agency[:64])}<author>seiscal</author></creationInfo>"


def _time(seconds: float) -> str:
    return f"<time><value>{iso_time(seconds)}</value></time>"


def _quantity(tag: str, value: float, std: float) -> str:
    return _value(tag, round(value, 4), _number("uncertainty", round(std, 4)) if std > 0 else "")


def _values(tag: str, values: Mapping[str, float]) -> str:
    return f"<{tag}>{''.join(_value(*item) for item in values.items())}</{tag}>"


def _value(tag: str, value: float, more: str = "") -> str:
    return f"<{tag}><value>{value!r}</value>{more}</{tag}>" if math.isfinite(value) else ""


def _number(tag: str, value: float) -> str:
    return f"<{tag}>{value!r}</{tag}>" if math.isfinite(value) else ""


def _comment(text: str) -> str:
    return f"<comment>{_text('text', text)}</comment>" if text else ""


def _type_element(tag: str, text: str) -> str:
    return _text(tag, text[:32])  # the schema allows a type 32 characters


def _printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def _text(tag: str, text: str) -> str:
    return f"<{tag}>{escape(_printable(text))}</{tag}>"
