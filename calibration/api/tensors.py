"""From records to moment tensors."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from calibration.api.given import band_of
from calibration.jobs.events import Pieces, segments_of
from calibration.jobs.mechanisms import quakeml_of
from calibration.jobs.tensors import Functions, prepared_tensor
from calibration.moment.tensor.event import from_counts, reach_of
from calibration.moment.tensor.result import MomentTensor, MomentTensors, Unsolved
from calibration.moment.tensor.settings import TensorOptions, load_tensor_settings
from calibration.report.public import public
from calibration.report.views.tensors import tensors_view
from instrument_sim.arguments import checked
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.models import NetworkLike, as_network
from stepdata.readings import OriginsLike, as_origins
from stepdata.recordfile import RecordsLike, as_records
from stepdata.velocities import load_velocity_model

if TYPE_CHECKING:
    from obspy import Catalog


@public(tensors_view)
def moment_tensors(
    records: RecordsLike,
    network: "NetworkLike | None" = None,
    origins: "OriginsLike | None" = None,
    velocity_model: Any = None,
    *,
    band: Sequence[float] | None = None,
    depths: Sequence[float] | None = None,
    full: bool = False,
    keep_all: bool = False,
    components: str = "ZRT",
    exclude: Sequence[str] = (),
    channels: Sequence[str] = (),
    shifts: Mapping[str, float] | None = None,
    settings: PathLike | None = None,
    archive: PathLike | None = None,
    greens: PathLike | None = None,
    greens_unit: str = "cm",
    greens_filtered: Sequence[float] | None = None,
    prepared: PathLike | None = None,
    unit: str | None = None,
) -> MomentTensors:
    """Each event's moment tensor, Mw and depth, from raw long-period records.

    It takes a Stream, an Inventory and a Catalog, or their files. `velocity_model` is a table of
    layers or "central-alps"; its Green's functions are kept in an `archive` if one is named.
    `band` (Hz) is by default chosen by the magnitude, and `depths` (km) lists each one to try.
    `full` allows an isotropic part, and `keep_all` drops no trace for its poor fit. `exclude`
    names stations or traces ("SCZ", "WELL:RT"), and `channels` the sensors to use. `shifts` fixes
    stations' time shifts (s, positive if the record is late). `settings` is a TOML file.

    In place of a model, `greens` is a folder of SAC functions: in `greens_unit` "cm" for 10²⁰
    dyn·cm or "m" for 1 N·m, and already band-passed if `greens_filtered` gives their band.
    With `prepared`, a table of station, distance_km, azimuth_deg, first_sample and samples, the
    records are filtered Z, R and T displacement in `unit`, and need no network or origin.
    """
    filtered = band_of(greens_filtered)
    options = TensorOptions(
        settings=load_tensor_settings(settings),
        band=band_of(band) or filtered,
        depths=depths,
        full=full,
        keep_all=keep_all,
        components=components,
        exclude=[exclude] if isinstance(exclude, str) else exclude,
        channels=[channels] if isinstance(channels, str) else channels,
        shifts=shifts or {},
    )
    functions = Functions(
        model=None if velocity_model is None else load_velocity_model(velocity_model),
        archive=None if archive is None else os.fspath(archive),
        folder=None if greens is None else os.fspath(greens),
        unit=greens_unit,
        filtered=(filtered[0], filtered[1]) if filtered else None,
        depths_km=sorted(options.settings.depths_km),
    )
    events = [] if origins is None else as_origins(origins)
    if prepared is not None:
        displacement = as_records(records, raw=False)
        return prepared_tensor(displacement, prepared, unit, events, functions, options)
    if network is None or not events:
        raise InputError("raw counts need a network and origins. Give both, or prepared=.")
    pieces, stations = Pieces(segments_of(records)), as_network(network)
    before, after = reach_of(events, options)
    found = [
        from_counts(
            o, pieces.between(o.time - before, o.time + after), stations, functions, options
        )
        for o in events
    ]
    return MomentTensors(
        tuple(each for each in found if isinstance(each, MomentTensor)),
        tuple(each for each in found if isinstance(each, Unsolved)),
    )


@checked
def tensor_catalog(tensors: MomentTensors) -> "Catalog":
    """An ObsPy Catalog: each event's origin, centroid, Mw and focal mechanism with its tensor.

    A solution that is not to be trusted has the status "rejected".
    """
    from obspy import read_events

    if any(math.isnan(each.origin.time) for each in tensors.events):
        raise InputError("a catalogue needs the event's time and place. Give origins.")
    return read_events(io.BytesIO(quakeml_of(tensors.events).encode()), format="QUAKEML")
