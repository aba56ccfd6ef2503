"""The public functions that invert records for moment tensors and export them to ObsPy."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from calibration.argument_coercion import band_of
from calibration.batch.event_measurements import Inputs, origins_of
from calibration.batch.executor import ExecutorLike, as_workers
from calibration.moment.tensor.batch_inversion import (
    GreensSource,
    invert_events,
    invert_prepared,
)
from calibration.moment.tensor.quakeml import quakeml_of
from calibration.moment.tensor.result import MomentTensors
from calibration.moment.tensor.settings import TensorOptions, load_tensor_settings
from calibration.moment.tensor.view import tensors_view
from calibration.report.public_function import public
from instrument_sim.argument_checks import checked
from instrument_sim.errors import InputError, Option
from stepdata.files import PathLike
from stepdata.model_loading import NetworkLike
from stepdata.readings import OriginsLike
from stepdata.record_files import RecordsLike, as_records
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
    date_order: str | None = None,
    executor: ExecutorLike = None,
) -> MomentTensors:
    """Invert raw long-period records for each event's moment tensor, Mw and depth.

    It takes a Stream, an Inventory and a Catalog, or their files. `velocity_model` is a table of
    layers or "central-alps"; its Green's functions are kept in an `archive` if one is named.
    `band` (Hz) is by default chosen by the magnitude, and `depths` (km) lists each one to try.
    `full` allows an isotropic part, and `keep_all` drops no trace for its poor fit. `exclude`
    names stations or traces ("SCZ", "WELL:RT"), and `channels` the sensors to use. `shifts` fixes
    stations' time shifts (s, positive if the record is late). `settings` is a TOML file.
    A folder of records is an SDS archive, and a file that cannot be read gives a warning.
    `date_order` ("dmy" or "mdy") is for a table of origins, and `executor` shares out the events.

    In place of a model, `greens` is a folder of SAC functions: in `greens_unit` "cm" for 10²⁰
    dyn·cm or "m" for 1 N·m, and already band-passed if `greens_filtered` gives their band.
    With `prepared`, a table of station, distance_km, azimuth_deg, first_sample and samples, the
    records are filtered Z, R and T displacement in `unit`, and need no network or origin.
    """
    if prepared is None and (network is None or origins is None):
        raise InputError(
            "raw counts need --inventory and --events. Give both, or --prepared.",
            Option("network", flag="--inventory"),
            Option("origins", flag="--events"),
            "prepared",
        )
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
        shifts=dict(shifts or {}),
    )
    functions = GreensSource(
        model=None if velocity_model is None else load_velocity_model(velocity_model),
        archive=None if archive is None else _archive_name(archive, executor),
        folder=None if greens is None else os.fspath(greens),
        unit=greens_unit,
        filtered=(filtered[0], filtered[1]) if filtered else None,
        depths_km=sorted(options.settings.depths_km),
    )
    if prepared is not None:
        events = [] if origins is None else origins_of(origins, date_order)
        displacement = as_records(records, raw=False)
        return invert_prepared(displacement, prepared, unit, events, functions, options)
    inputs = Inputs(records, network, origins, date_order)
    if not inputs.origins:
        raise InputError("raw counts need origins, and none is given. Give at least one.")
    result = invert_events(inputs, functions, options, executor)
    if not unit:
        return result
    ignored = "unit is ignored: it is that of prepared displacement, and prepared is not given."
    return replace(result, warnings=(*result.warnings, ignored))


def _archive_name(archive: PathLike, executor: ExecutorLike) -> str:
    """Return the path by which workers find the archive. Refuse workers on other machines."""
    workers = as_workers(executor)
    if workers.scheduler:
        raise InputError(
            "machines cannot share an archive. Omit --archive, or use --jobs.", "archive", "jobs"
        )
    return os.path.abspath(archive) if workers.jobs > 1 or workers.executor else os.fspath(archive)


@checked
def tensor_catalog(tensors: MomentTensors) -> "Catalog":
    """Return an ObsPy Catalog with each event's origin, centroid, Mw and moment tensor.

    A solution that is not to be trusted has the status "rejected".
    """
    from obspy import read_events

    if any(math.isnan(each.origin.time) for each in tensors.events):
        raise InputError("a catalogue needs the event's time and place. Give origins.")
    return read_events(io.BytesIO(quakeml_of(tensors.events).encode()), format="QUAKEML")
