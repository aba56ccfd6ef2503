"""From records to ground motion and amplitudes."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from calibration.coercion import band_of, window_in
from calibration.legacy.replay.comparison import Motion, Replay
from calibration.legacy.replay.comparison import replay as replayed
from calibration.legacy.replay.ground_motions import NETWORK, ORIGINS, MotionReader, read_distances
from calibration.legacy.replay.view import replay_view
from calibration.legacy.restore import restoration
from calibration.legacy.restore.record_models import models_of
from calibration.legacy.restore.restoration import Restoration, Restorations
from calibration.legacy.restore.view import restoration_view
from calibration.magnitude.measure.measurement import LOCAL_BAND
from calibration.progress import working
from calibration.readings.conversion.settings import Conversion, load_conversion
from calibration.report.public_function import public
from calibration.signals import response_removal
from instrument_sim.arguments import checked, wrong
from instrument_sim.display import Subject
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.errors import InputError
from instrument_sim.units import GROUND, spelt
from stepdata.dates import TimeLike, as_time
from stepdata.files import PathLike
from stepdata.intake import warn
from stepdata.models import ModelLike, NetworkLike, load_model, load_network
from stepdata.readings import OriginsLike, as_origins, read_origins
from stepdata.record import Record
from stepdata.recordfile import RecordLike, RecordsLike, as_record, as_records, read_records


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


@checked
def ground_motion(
    record: RecordLike, model: ModelLike, *, band: Sequence[float] = (0.05, math.inf)
) -> SampledDrive:
    """The ground velocity (m/s) behind a record, within `band` (Hz), as a drive to emulate."""
    record = as_record(record)
    chain = load_model(model, record=record)
    warn([*chain.notes, *record.notes])
    return response_removal.ground_motion(record, chain, band=band_of(band) or band)


@public(replay_view)
def replay(
    motions: "Iterable[Motion | SampledDrive] | RecordsLike",
    chain: ModelLike,
    *,
    conversion: str | Conversion = "broadband",
    variant: str = "wood-anderson",
    period_step: float = 0.01,
    default_period: float = 0.3,
    network: "NetworkLike | Sequence[NetworkLike] | None" = None,
    unit: str | None = None,
    origins: "OriginsLike | None" = None,
    distances: PathLike | pd.DataFrame | None = None,
    band: Sequence[float] | None = None,
    conversion_settings: PathLike | None = None,
    time: "TimeLike | None" = None,
    date_order: str | None = None,
) -> Replay:
    """Read each motion through `chain`, convert the reading, and compare with the true peak.

    `ground_motion` makes a motion from a record; a `Motion` adds its event and distance. The chain
    neither saturates nor rounds here. Periods are read to `period_step` seconds, and
    `default_period` (s) stands in for a reading without one. Errors are in magnitude units.

    `motions` may also be files or Streams: in counts of the `network`, whose responses are removed
    within `band` (Hz), or in a `unit` of ground motion ("m", "m/s" or "m/s^2"). They are cut around
    the `origins`. Without those, each file or Stream is one event, named by its stem or its start,
    and a table of event, channel and distance_km may give the `distances`. `conversion_settings`
    is a file for `load_conversion`, and `time` picks the epoch of `chain`.
    """
    _check_reading(network, unit, origins, distances, band)
    model = load_model(chain, time=time)
    if conversion_settings is not None:
        if isinstance(conversion, Conversion):
            raise InputError("give a Conversion or conversion_settings, not both.")
        conversion = load_conversion(conversion_settings, method=conversion)
    sources = network if isinstance(network, list | tuple) else [network]
    reader = MotionReader(
        network=None if network is None else load_network(*sources, date_order=date_order),
        unit=spelt(unit) if unit else None,
        distances={} if distances is None else read_distances(distances),
        band=band_of(band) or LOCAL_BAND,
    )
    if isinstance(origins, str | os.PathLike | pd.DataFrame):
        reader.origins = read_origins(origins, date_order=date_order)
    elif origins is not None:
        reader.origins = as_origins(origins)
    working("replaying")
    result = replayed(
        reader.motions(motions),
        model,
        conversion=conversion,
        variant=variant,
        period_step=period_step,
        default_period=default_period,
    )
    return replace(
        result,
        warnings=(*model.notes, *reader.warnings, *result.warnings),
        _subject=Subject(_name_of(chain, model.name), reader.emulated),
    )


def _check_reading(network: Any, unit: str | None, origins: Any, distances: Any, band: Any) -> None:
    """Refuse options for reading records that contradict each other."""
    if unit and spelt(unit) not in GROUND:
        raise wrong("unit", unit, '"m", "m/s" or "m/s^2"')
    if origins is not None and (distances is not None or network is None):
        raise InputError(
            "--events takes the distances from --inventory. Give that, and no table.",
            ORIGINS,
            NETWORK,
        )
    if band is not None and unit:
        raise InputError(
            "--band is for removing a response, and --unit needs none. Drop one.", "band", "unit"
        )
