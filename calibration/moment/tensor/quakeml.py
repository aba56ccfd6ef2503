"""Write moment tensors as QuakeML 1.2, with a centroid, Mw and focal mechanism per event."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration.moment.tensor.mechanism import axes_of, matrix_of, spherical_elements
from calibration.moment.tensor.result import MomentTensor
from instrument_sim.errors import InputError, Option
from stepdata.files import PathLike
from stepdata.formats.bulletins import quakeml_writer
from stepdata.formats.bulletins.added_magnitudes import Mechanism
from stepdata.formats.bulletins.write_back import QUAKEML, Original, format_of


def require_quakeml(path: PathLike, events: PathLike | None) -> None:
    """Refuse an output file that is not QuakeML, or that would lack the events' origins."""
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
    """Write the tensors into a copy of `source` if that is QuakeML 1.2, or else as new events."""
    for tensor in tensors:
        if math.isnan((origin := tensor.origin).time + origin.latitude + origin.longitude):
            raise InputError(f"{path}: event {origin.event} has no time or place. Give its origin.")
    if source is not None and format_of(source) == QUAKEML:
        document = Original(source).document
        if document and document.writable:
            return quakeml_writer.add_mechanisms(path, document, map(_mechanism, tensors))
    return quakeml_writer.write_new(path, [quakeml_of(tensors)])


def quakeml_of(tensors: Sequence[MomentTensor]) -> str:
    return "".join(quakeml_writer.mechanisms_text(map(_mechanism, tensors)))


def _mechanism(tensor: MomentTensor) -> Mechanism:
    remarks = ["From emulated records."] if tensor.emulated else []
    if tensor.doubts:
        remarks.append(f"Not to be trusted: {'; '.join(tensor.doubts)}.")
    return Mechanism(
        origin=tensor.origin,
        centroid=replace(tensor.origin, depth_km=tensor.depth_km),
        depth_is_solved=len(tensor.depths) > 1,
        mw=tensor.mw,
        mw_std=tensor.mw_std,
        moment=tensor.moment,
        elements=spherical_elements(tensor.elements),
        planes=[{k: round(angle, 1) for k, angle in p._asdict().items()} for p in tensor.planes],
        axes=_axes(tensor),
        shares=tensor.shares,
        full=tensor.full,
        variance_reduction=tensor.variance_reduction,
        stations=len(tensor.stations),
        components=sum(trace.used for trace in tensor.traces),
        gap=tensor.gap,
        band=tensor.band,
        trusted=tensor.trusted,
        comment=" ".join(remarks),
        tensor_comment=f"M0 = sqrt(sum Mij^2 / 2). Functions: {tensor.functions}",
    )


def _axes(tensor: MomentTensor) -> dict[str, dict[str, float]]:
    axes, matrix = {}, matrix_of(tensor.elements)
    for name, axis in zip("pnt", axes_of(tensor.elements).T, strict=True):
        north, east, down = np.copysign(1, axis[2]) * axis
        axes[name] = {
            "azimuth": round(math.degrees(math.atan2(east, north)) % 360, 1),
            "plunge": round(math.degrees(math.atan2(down, math.hypot(north, east))), 1),
            "length": float(axis @ matrix @ axis),
        }
    return axes
