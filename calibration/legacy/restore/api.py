"""The public function that turns records into ground motion or another instrument's records."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from calibration.argument_coercion import band_of, window_in
from calibration.legacy.restore import restoration
from calibration.legacy.restore.restoration import Restoration, Restorations
from calibration.legacy.restore.view import restoration_view
from calibration.progress import report_progress
from calibration.report.public_function import public
from instrument_sim.argument_checks import is_a, wrong_argument
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from instrument_sim.stages.other_libraries import is_system
from stepdata.dates import TimeLike, as_time
from stepdata.model_loading import ModelLike, find_epoch, load_model
from stepdata.record import Record
from stepdata.record_files import RecordsLike, as_records, read_records


@public(restoration_view)
def restore(
    record: RecordsLike,
    model: ModelLike,
    *,
    to: ModelLike = "wood-anderson",
    band: Sequence[float] | None = None,
    keep_clipped: bool = False,
    window: "Sequence[TimeLike] | None" = None,
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
) -> Restoration | Restorations:
    """Remove the response of `model` from a record and apply that of `to`, at the same rate.

    `to` is "displacement" (m), "velocity" (m/s), "acceleration" (m/s^2), or anything that
    `load_model` takes. `band` (Hz) is by default what the record's noise and quantisation allow.
    What gaps and clipping spoil is NaN; `keep_clipped` keeps the wrong values of the latter.

    One channel gives a Restoration, and a file or Stream of several gives Restorations. `window`
    is (begin, end), as times or seconds after the first sample. `column`, `rate` and `time_column`
    are those of `read_records`. `time` picks the models' epochs, by default the record's.

    >>> import obspy
    >>> trace = restore(obspy.read()[0], obspy.read_inventory(), to="velocity").to_obspy()
    >>> trace.id, trace.stats.unit
    ('BW.RJOB..EHZ', 'm/s')
    >>> len(restore(obspy.read(), obspy.read_inventory()).channels)
    3
    """
    if to is None or isinstance(to, Real) or (isinstance(to, Mapping) and not is_system(to)):
        raise wrong_argument("to", to, '"displacement", "velocity", "acceleration" or a model')
    limits, moment = band_of(band), None if time is None else as_time(time)
    if not isinstance(record, str | os.PathLike | list | tuple):
        record = as_records(record, "record")
    records = read_records(record, column=column, rate=rate, time_column=time_column)
    if not records:
        raise wrong_argument("record", record, "at least one record")
    records = [_cut_to_window(each, window) for each in records]
    models = _models_of(records, model, moment)
    moment = records[0].time if moment is None else moment
    target = restoration.target_of(
        to if isinstance(to, str) else load_model(to, time=moment), moment
    )
    name, results = name_as_given(to, getattr(target, "name", "")), []
    for part, (chain, warnings) in zip(records, models, strict=True):
        report_progress(f"restoring {part.id or part.source}")
        result = restoration.restore_record(part, chain, target, limits, keep_clipped=keep_clipped)
        notes = tuple(dict.fromkeys([*warnings, *getattr(target, "notes", ())]))
        results.append(
            replace(result, warnings=notes + result.warnings, _input_warnings=notes, _to=name)
        )
    return results[0] if len(results) == 1 else Restorations(tuple(results))


def _cut_to_window(record: Record, window: Any) -> Record:
    if (span := window_in(record, window)) is None:
        return record
    if len(span) != 2:
        raise wrong_argument("window", window, "(begin, end)")
    if not len((part := record.cut(*span)).samples):
        raise InputError(
            f"--window: {span[0]:g},{span[1]:g} holds no samples. Give seconds in the record.",
            "window",
        )
    return part


def name_as_given(model: ModelLike, otherwise: str) -> str:
    return os.fspath(model) if isinstance(model, str | os.PathLike) else otherwise


def _models_of(
    records: Sequence[Record], model: ModelLike, time: float | None
) -> list[tuple[Chain, list[str]]]:
    """Return each record's model and warnings. Refuse one station's model for several stations."""
    named = isinstance(model, str | os.PathLike)
    if not (named or isinstance(model, Epoch | Network) or is_a(model, "obspy", "Inventory")):
        chain = load_model(model)
        return [(chain, [*record.notes, *chain.notes]) for record in records]
    models = []
    stations: dict[tuple[str, str], set[str]] = {}
    for record in records:
        epoch = find_epoch(model, time=time, record=record)
        warnings = [*record.notes, *epoch.chain.notes]
        if record.id and epoch.recorder:
            stations.setdefault((epoch.station, epoch.recorder), set()).add(record.codes[0])
            if _is_other_channel(epoch, record):
                warnings.append(
                    f"{record.id}: is restored with the response of "
                    f"{epoch.station}:{epoch.recorder}. Check that this made it."
                )
        models.append((epoch.chain, warnings))
    for (station, recorder), served in stations.items():
        if len(served) > 1:
            raise InputError(
                f"{records[0].source}: holds {len(served)} stations, but "
                f"{model if named else 'the model'} gives them all the response of "
                f"{station}:{recorder}. Pick one as FILE:NAME, or give a response file that holds "
                "them all."
            )
    return models


def _is_other_channel(epoch: Epoch, record: Record) -> bool:
    station, channel = record.codes
    other_station = station.split(".")[-1] != epoch.station.split(".")[-1]
    return other_station or ("." in epoch.recorder and channel != epoch.recorder)
