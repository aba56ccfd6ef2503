"""The public functions for restored records."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from calibration.coercion import band_of, window_in
from calibration.legacy.restore import restoration
from calibration.legacy.restore.record_models import models_of
from calibration.legacy.restore.restoration import Restoration, Restorations
from calibration.legacy.restore.view import restoration_view
from calibration.progress import working
from calibration.report.public_function import public
from instrument_sim.arguments import wrong
from instrument_sim.errors import InputError
from stepdata.dates import TimeLike, as_time
from stepdata.models import ModelLike, load_model
from stepdata.record import Record
from stepdata.recordfile import RecordsLike, as_records, read_records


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
    """The `record` that `model` made, as `to` shows the same ground motion, at the same rate.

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
    if to is None or isinstance(to, Mapping | Real):
        raise wrong("to", to, '"displacement", "velocity", "acceleration" or a model')
    limits, moment = band_of(band), None if time is None else as_time(time)
    if not isinstance(record, str | os.PathLike | list | tuple):
        record = as_records(record, "record")
    records = read_records(record, column=column, rate=rate, time_column=time_column)
    if not records:
        raise wrong("record", record, "at least one record")
    records = [_within(each, window) for each in records]
    models = models_of(records, model, moment)
    moment = records[0].time if moment is None else moment
    target = restoration.target_of(
        to if isinstance(to, str) else load_model(to, time=moment), moment
    )
    results = []
    for each, (chain, warnings) in zip(records, models, strict=True):
        working(f"restoring {each.id or each.source}")
        result = restoration.restore(each, chain, to=target, band=limits, keep_clipped=keep_clipped)
        notes = tuple(dict.fromkeys([*warnings, *getattr(target, "notes", ())]))
        name = _name_of(to, result._to)
        results.append(
            replace(result, warnings=notes + result.warnings, _input_warnings=notes, _to=name)
        )
    return results[0] if len(results) == 1 else Restorations(tuple(results))


def _within(record: Record, window: Any) -> Record:
    if (span := window_in(record, window)) is None:
        return record
    if len(span) != 2:
        raise wrong("window", window, "(begin, end)")
    if not len((part := record.cut(*span)).samples):
        raise InputError(
            f"--window: {span[0]:g},{span[1]:g} holds no samples. Give seconds in the record.",
            "window",
        )
    return part


def _name_of(model: ModelLike, otherwise: str) -> str:
    return os.fspath(model) if isinstance(model, str | os.PathLike) else otherwise
