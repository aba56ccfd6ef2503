"""Fit a sensor to a response measured with sines."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from calibration.coercion import band_of, window_in
from calibration.fitting.options import FitOptions
from calibration.report.public_function import public
from calibration.sensor.sine.inputs import listed_sines, recorded_sines, series_of
from calibration.sensor.sine.series import SineSeries
from calibration.sensor.sine.view import sines_view
from calibration.sensor.verdict.metadata_check import CURVE_TOLERANCE
from calibration.sensor.verdict.stated_model import is_metadata, stated_epoch
from instrument_sim.arguments import is_a, wrong
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.models import ModelLike
from stepdata.record import Record
from stepdata.recordfile import RecordsLike, as_record, as_records


@public(sines_view)
def fit_sines(
    records: RecordsLike,
    model: ModelLike = "sensor",
    *,
    input: "RecordsLike | None" = None,
    per: str | None = None,
    coil_constant: float | None = None,
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    time: "TimeLike | None" = None,
    tolerance: float | None = None,
) -> SineSeries:
    """The amplitude ratio and phase of each sine, and the constants that the series determines.

    `input` is the recorded drive: one for all `records`, or one for each. Without it, `records`
    names tables of frequency (Hz), amplitude and perhaps phase (degrees of lead). The drive is a
    coil's, unless the ratios are `per` "m" or "m/s". `coil_constant` (m/s² per unit of the input)
    makes the gain absolute. `free` and `fixed` are those of `fit`, and `band` is in Hz. `time`
    picks the model's epoch in place of the first record's time.

    With a `tolerance`, a fraction, the values of `model` are judged. For metadata (a response
    file, or an ObsPy object) it is 0.02 by default.
    """
    recorded = [] if input is None else _single_channels(records, "records")
    first = recorded[0] if recorded else None
    options = FitOptions(
        free=[free] if isinstance(free, str) else free,
        fixed=fixed or {},
        band=band_of(band),
        window=None if first is None else window_in(first, window),
        coil_constant=coil_constant,
    )
    if input is None:
        sines = listed_sines(_tables(records))
    elif recorded:
        sines = recorded_sines(recorded, _single_channels(input, "input"), options.window)
    else:
        raise wrong("records", records, "at least one record")
    epoch = stated_epoch(model, time, first)
    if tolerance is None and is_metadata(model):
        tolerance = CURVE_TOLERANCE
    return replace(series_of(sines, epoch.chain, options, per, tolerance), _epoch=epoch)


def _tables(records: RecordsLike) -> list[PathLike]:
    names = list(records) if isinstance(records, list | tuple) else [records]
    paths = [name for name in names if isinstance(name, str | os.PathLike)]
    if not paths or len(paths) < len(names):
        raise wrong("input", None, "the recorded drive, unless `records` names tables")
    return paths


def _single_channels(given: RecordsLike, name: str) -> list[Record]:
    """Refuse a file or Stream of several channels, whose sines would be fitted as one sensor's."""
    parts = [given]
    if isinstance(given, list | tuple) and not all(is_a(each, "obspy", "Trace") for each in given):
        parts = list(given)
    records = []
    for part in parts:
        held = as_records(part, name)
        is_bundle = isinstance(part, str | os.PathLike) or is_a(part, "obspy", "Stream")
        if is_bundle and len({record.id or record.source for record in held}) > 1:
            as_record(part, name)  # refuses it, and says how to pick a channel
        records += held
    return records
