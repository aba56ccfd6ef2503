"""The public functions that test the conversion of old readings on modern records."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from calibration.argument_coercion import band_of
from calibration.legacy.conversion_check import conversion_errors
from calibration.legacy.conversion_check.conversion_errors import Motion, Replay
from calibration.legacy.conversion_check.motion_reader import (
    NETWORK,
    ORIGINS,
    MotionReader,
    read_distances,
)
from calibration.legacy.conversion_check.view import replay_view
from calibration.legacy.restore.api import name_as_given
from calibration.magnitude.measure.measurement import LOCAL_BAND
from calibration.progress import report_progress
from calibration.readings.conversion.settings import Conversion, load_conversion
from calibration.report.public_function import public
from calibration.signals import response_removal
from instrument_sim.argument_checks import checked, wrong_argument
from instrument_sim.display import Subject
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.errors import InputError
from instrument_sim.units import GROUND, usual_spelling
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.input_descriptions import warn
from stepdata.model_loading import ModelLike, NetworkLike, load_model, load_network
from stepdata.readings import OriginsLike, as_origins, read_origins
from stepdata.record_files import RecordLike, RecordsLike, as_record


@checked
def ground_motion(
    record: RecordLike, model: ModelLike, *, band: Sequence[float] = (0.05, math.inf)
) -> SampledDrive:
    """Return the ground velocity (m/s) of a record within `band` (Hz), as input for `emulate`."""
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
    """Emulate an old instrument's reading of each motion, and find the error of converting it.

    `ground_motion` makes a motion from a record; a `Motion` adds its event and distance. The chain
    neither saturates nor rounds here. Periods are read to `period_step` seconds, and
    `default_period` (s) stands in for a reading without one. Errors are in magnitude units.

    `motions` may also be files or Streams: in counts of the `network`, whose responses are removed
    within `band` (Hz), or in a `unit` of ground motion ("m", "m/s" or "m/s^2"). They are cut around
    the `origins`. Without those, each file or Stream is one event, named by its stem or its start,
    and a table of event, channel and distance_km may give the `distances`. `conversion_settings`
    is a file for `load_conversion`, and `time` picks the epoch of `chain`.
    """
    _refuse_conflicts(network, unit, origins, distances, band)
    model = load_model(chain, time=time)
    if conversion_settings is not None:
        if isinstance(conversion, Conversion):
            raise InputError("give a Conversion or conversion_settings, not both.")
        conversion = load_conversion(conversion_settings, method=conversion)
    sources = network if isinstance(network, list | tuple) else [network]
    reader = MotionReader(
        network=None if network is None else load_network(*sources, date_order=date_order),
        unit=usual_spelling(unit) if unit else None,
        distances={} if distances is None else read_distances(distances),
        band=band_of(band) or LOCAL_BAND,
    )
    if isinstance(origins, str | os.PathLike | pd.DataFrame):
        reader.origins = read_origins(origins, date_order=date_order)
    elif origins is not None:
        reader.origins = as_origins(origins)
    report_progress("replaying")
    result = conversion_errors.replay(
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
        _subject=Subject(name_as_given(chain, model.name), reader.emulated),
    )


def _refuse_conflicts(
    network: Any, unit: str | None, origins: Any, distances: Any, band: Any
) -> None:
    """Refuse options for reading records that contradict each other."""
    if unit and usual_spelling(unit) not in GROUND:
        raise wrong_argument("unit", unit, '"m", "m/s" or "m/s^2"')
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
