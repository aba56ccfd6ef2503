"""Noise and orientation of sensors side by side."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from calibration.api.given import band_of, noted, window_in
from calibration.report.public import public
from calibration.report.views.sensors import colocation_view
from calibration.station import colocated
from instrument_sim.arguments import is_a
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.dates import TimeLike
from stepdata.models import ModelLike, as_network, load_model
from stepdata.record import Record
from stepdata.recordfile import RecordLike, as_record

if TYPE_CHECKING:
    pass
from dataclasses import replace

from calibration.jobs.horizontals import epoch_of, horizontals
from calibration.jobs.sensors import responses_of
from calibration.report.views.noise import noise_view
from calibration.report.views.orientation import orientation_view
from calibration.station import noise, orientation
from stepdata.recordfile import RecordsLike, as_records


def _listed(inventory: Any) -> list[Any]:
    return list(inventory) if isinstance(inventory, list | tuple) else [inventory]


def _models(records: Sequence[Record], inventory: Any) -> list[Chain]:
    sources = _listed(inventory)
    if sources and all(isinstance(each, str | os.PathLike) for each in sources):
        return responses_of(records, [os.fspath(each) for each in sources])
    if len(sources) not in (1, len(records)):
        raise InputError(
            f"there are {len(sources)} responses for {len(records)} records. Give one for all, or "
            "one for each."
        )
    return [load_model(sources[n % len(sources)], record=r) for n, r in enumerate(records)]


def _stations(inventory: Any) -> Network:
    """The channels that the inventory describes; a bare model describes none."""
    epochs: list[Any] = []
    for source in _listed(inventory):
        if isinstance(source, str | os.PathLike | Network) or is_a(source, "obspy", "Inventory"):
            try:
                epochs += as_network(source).epochs
            except InputError:
                load_model(source)  # refuses what is no model either
    return Network("the inventory", tuple(epochs))


@public(noise_view)
def measure_noise(
    records: RecordsLike,
    inventory: "ModelLike | Sequence[ModelLike]",
    *,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
) -> noise.Noise:
    """Power spectra of acceleration and, from three sensors side by side, each one's self-noise.

    `inventory` covers the channels, or is a nominal response: one for all, or one for each record.
    Means are over `band` (Hz): by default 30 to 100 s, or all that a short record reaches.
    `window` is two dates and times, or seconds after the first record's first sample.
    """
    own = as_records(records)
    if not own:
        raise InputError("there are no records. Give one or more.")
    models = _models(own, inventory)
    result = noise.measure_noise(own, models, band=band_of(band), window=window_in(own[0], window))
    return noted(result, *models, *own)


@public(orientation_view)
def measure_orientation(
    record: RecordsLike,
    reference: "RecordsLike | None" = None,
    *,
    inventory: "ModelLike | Sequence[ModelLike] | None" = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance_degrees: float = orientation.TOLERANCE,
) -> orientation.Orientation:
    """The azimuths of a sensor's horizontals, from those of a `reference` beside it.

    One of the two sensors may have a single horizontal; orthogonality needs two of each.
    Verticals are passed over. Without a `reference`, `record` holds both sensors, and the first
    with two horizontals is taken. An `inventory` gives responses, and azimuths from north; its
    stated ones may be off by `tolerance_degrees`. `band` (Hz) is by default 3 to 8 s. `window` is
    two dates and times, or seconds after the record's first sample.
    """
    known = [] if reference is None else as_records(reference, "reference")
    stations = _stations(() if inventory is None else inventory)
    own, pair, notes = horizontals(as_records(record, "record"), known, stations)
    every, models, epochs = [*own, *pair], None, []
    if inventory is not None:
        epochs = [epoch_of(stations, each) for each in every]
        try:
            models = _models(every, inventory)
        except InputError as error:
            notes.append(f"no responses are used: {error.message}")
    result = orientation.measure_orientation(
        own,
        pair,
        models=models,
        epochs=epochs,
        band=band_of(band),
        window=window_in(own[0], window),
        tolerance=tolerance_degrees,
    )
    return noted(replace(result, warnings=(*notes, *result.warnings)), *models or (), *every)


@public(colocation_view)
def compare_colocated(
    record: RecordLike,
    model: ModelLike,
    reference: RecordLike,
    reference_model: ModelLike,
    *,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance: float | None = None,
) -> colocated.Colocation:
    """Average the ratio of two sensors' ground motions over the coherent part of `band` (Hz).

    One Inventory may serve as both models. `window` is two dates and times, or seconds after the
    record's first sample. With a `tolerance`, the factor and the response are judged: the
    amplitude as a fraction and the phase in radians.
    """
    record, reference = as_record(record), as_record(reference, "reference")
    model = load_model(model, record=record)
    reference_model = load_model(reference_model, record=reference)
    result = colocated.compare_colocated(
        record,
        model,
        reference,
        reference_model,
        band=band_of(band),
        window=window_in(record, window),
        tolerance=tolerance,
    )
    return noted(result, model, reference_model, record, reference)
