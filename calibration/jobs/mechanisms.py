"""Moment tensors as QuakeML 1.2: a centroid origin, an Mw and a focal mechanism for each event."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calibration.moment.tensor.mechanism import axes_of, matrix_of, spherical
from calibration.moment.tensor.result import MomentTensor
from instrument_sim.errors import InputError, Option
from instrument_sim.network import iso_time
from stepdata.files import PathLike, write_text
from stepdata.formats.bulletins.addition import (
    ADDED,
    AGENCY,
    identifier,
    read_verbatim,
    write_verbatim,
)
from stepdata.formats.bulletins.fresh import HEAD
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.quakeml import OWN_EVENT
from stepdata.formats.bulletins.splicing import Splicer
from stepdata.formats.bulletins.writing import QUAKEML, Original, format_of
from stepdata.formats.bulletins.xmlwriter import (
    Document,
    comment_tag,
    number_tag,
    text_tag,
    value_tag,
)

_METHOD = text_tag("methodID", "smi:local/seiscal/tensor")
_MAKER = f"<creationInfo><agencyID>{AGENCY}</agencyID><author>seiscal</author></creationInfo>"


def require_quakeml(path: PathLike, events: PathLike | None) -> None:
    """Before the work is done."""
    if Path(path).suffix.lower() not in (".xml", ".qml", ".quakeml"):
        raise InputError(
            f"{path}: tensors are written as QuakeML. Use .xml, or --json for numbers."
        )
    if events is None:
        raise InputError(
            f"{path}: QuakeML needs the event's time and place. Give --events.",
            Option("origins", flag="--events"),
        )


def write_tensors(path: PathLike, tensors: Sequence[MomentTensor], source: PathLike | None) -> None:
    """Into a copy of `source` if that is QuakeML 1.2; otherwise as new events."""
    for tensor in tensors:
        if math.isnan((origin := tensor.origin).time + origin.latitude + origin.longitude):
            raise InputError(f"{path}: event {origin.event} has no time or place. Give its origin.")
    if source is not None and format_of(source) == QUAKEML:
        document = Original(source).document
        if document and document.writable:
            return _add(path, document, tensors)
    return write_text(path, quakeml_of(tensors))


def quakeml_of(tensors: Sequence[MomentTensor]) -> str:
    lines = []
    for tensor in tensors:
        origin = tensor.origin
        name = f"{OWN_EVENT}{identifier(origin.event)}"
        preferred = [
            text_tag("preferredMagnitudeID", f"{_stem(tensor)}/magnitude"),
            _preferred_mechanism(tensor),
        ]
        lines += [
            f'<event publicID="{name}">',
            f"<description>{text_tag('text', origin.event)}</description>",
            text_tag("preferredOriginID", f"{name}/origin"),
            *preferred * tensor.trusted,
            f'<origin publicID="{name}/origin">{_place(origin, origin.depth_km)}</origin>',
            *_markups(tensor, f"{name}/origin"),
            "</event>",
        ]
    return HEAD + "\n".join([*lines, "</eventParameters>", "</q:quakeml>", ""])


def _add(path: PathLike, document: Document, tensors: Sequence[MomentTensor]) -> None:
    """Every other byte is kept, and an earlier tensor of ours is replaced."""
    text, codec = read_verbatim(document.path)
    splicer = Splicer(text, document.root)
    for tensor in tensors:
        event, element, home = document.events[tensor.origin.event]
        stem = _stem(tensor)
        earlier = [child for child in element if child.get("publicID", "").startswith(f"{stem}/")]
        chosen = element.findall("{*}preferredFocalMechanismID")
        earlier += [child for child in chosen if (child.text or "").strip().startswith(f"{stem}/")]
        for child in earlier:
            splicer.remove(child)
        markups = _markups(tensor, home.id if home else "")
        if home and home.id and not event.preferred_origin:  # or a reader may take the centroid
            markups.insert(0, text_tag("preferredOriginID", home.id))
        rivals = [*chosen, *element.findall("{*}focalMechanism")]
        if tensor.trusted and all(child in earlier for child in rivals):
            markups.insert(0, _preferred_mechanism(tensor))
        namespace = element.tag[: element.tag.find("}") + 1]
        standard = [c for c in element if c.tag.startswith(namespace) and c not in earlier]
        splicer.insert(standard[-1], markups)  # extensions must follow all standard elements
    write_verbatim(path, splicer.result(), codec)


def _stem(tensor: MomentTensor) -> str:
    return f"{ADDED}{identifier(tensor.origin.event)}/tensor"


def _preferred_mechanism(tensor: MomentTensor) -> str:
    return text_tag("preferredFocalMechanismID", f"{_stem(tensor)}/mechanism")


def _place(origin: Origin, depth_km: float) -> str:
    return (
        f"<time><value>{iso_time(origin.time)}</value></time>"
        + value_tag("latitude", float(origin.latitude))
        + value_tag("longitude", float(origin.longitude))
        + value_tag("depth", round(1000.0 * depth_km, 3))
    )


def _markups(tensor: MomentTensor, trigger: str) -> list[str]:
    stem = _stem(tensor)
    remarks = ["From emulated records."] * tensor.emulated
    remarks += [f"Not to be trusted: {'; '.join(tensor.doubts)}."] * bool(tensor.doubts)
    common = (
        f"{_METHOD}<evaluationMode>automatic</evaluationMode>"
        + text_tag("evaluationStatus", "preliminary" if tensor.trusted else "rejected")
        + f"{comment_tag(' '.join(remarks))}{_MAKER}"
    )
    gap = number_tag("azimuthalGap", round(tensor.gap, 1))
    error = number_tag("uncertainty", round(tensor.mw_std, 4))
    depth = "from moment tensor inversion" if len(tensor.depths) > 1 else "operator assigned"
    planes = "".join(
        f"<nodalPlane{number}>"
        + "".join(value_tag(name, round(angle, 1)) for name, angle in plane._asdict().items())
        + f"</nodalPlane{number}>"
        for number, plane in enumerate(tensor.planes, 1)
    )
    return [
        f'<origin publicID="{stem}/origin">{_place(tensor.origin, tensor.depth_km)}'
        f"<depthType>{depth}</depthType><timeFixed>true</timeFixed>"
        f"<epicenterFixed>true</epicenterFixed><type>centroid</type>{common}</origin>",
        f'<magnitude publicID="{stem}/magnitude">{value_tag("mag", round(tensor.mw, 4), error)}'
        f"<type>Mw</type><originID>{stem}/origin</originID>"
        f"<stationCount>{len(tensor.stations)}</stationCount>{gap}{common}</magnitude>",
        f'<focalMechanism publicID="{stem}/mechanism">'
        + text_tag("triggeringOriginID", trigger) * bool(trigger)
        + f"<nodalPlanes>{planes}</nodalPlanes>{_axes(tensor)}{gap}{_moment_tensor(tensor, stem)}"
        f"{common}</focalMechanism>",
    ]


def _axes(tensor: MomentTensor) -> str:
    markup, matrix = "", matrix_of(tensor.elements)
    for name, axis in zip("pnt", axes_of(tensor.elements).T, strict=True):
        north, east, down = np.copysign(1, axis[2]) * axis
        markup += (
            f"<{name}Axis>"
            + value_tag("azimuth", round(math.degrees(math.atan2(east, north)) % 360, 1))
            + value_tag("plunge", round(math.degrees(math.atan2(down, math.hypot(north, east))), 1))
            + value_tag("length", float(axis @ matrix @ axis))
            + f"</{name}Axis>"
        )
    return f"<principalAxes>{markup}</principalAxes>"


def _moment_tensor(tensor: MomentTensor, stem: str) -> str:
    elements = "".join(value_tag(*item) for item in spherical(tensor.elements).items())
    shares = zip(("doubleCouple", "clvd", "iso"), tensor.shares, strict=True)
    return (
        f'<momentTensor publicID="{stem}/moment"><derivedOriginID>{stem}/origin</derivedOriginID>'
        f"<momentMagnitudeID>{stem}/magnitude</momentMagnitudeID>"
        f"{value_tag('scalarMoment', tensor.moment)}<tensor>{elements}</tensor>"
        + number_tag("varianceReduction", round(100 * tensor.variance_reduction, 2))  # in per cent
        + "".join(number_tag(name, round(share, 4)) for name, share in shares)
        + "<dataUsed><waveType>combined</waveType>"
        f"<stationCount>{len(tensor.stations)}</stationCount>"
        f"<componentCount>{sum(trace.used for trace in tensor.traces)}</componentCount>"
        + number_tag("shortestPeriod", round(1 / tensor.band[1], 3))
        + number_tag("longestPeriod", round(1 / tensor.band[0], 3))
        + f"</dataUsed>{_METHOD}<category>regional</category>"
        f"<inversionType>{'general' if tensor.full else 'zero trace'}</inversionType>"
        f"{comment_tag(f'M0 = sqrt(sum Mij^2 / 2). Functions: {tensor.functions}')}</momentTensor>"
    )
