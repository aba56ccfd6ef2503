"""Fit a sensor to a response measured with sines, or against a reference beside it."""

import os
from collections.abc import Mapping, Sequence

from calibration.api.given import band_of, noted, window_in
from calibration.fitting.options import FitOptions
from calibration.jobs.sines import listed_sines, recorded_sines, series_of
from calibration.report.public import public
from calibration.report.views.sensors import relative_view
from calibration.report.views.sines import sines_view
from calibration.station import relative
from calibration.station.sines import SineSeries
from instrument_sim.arguments import wrong
from stepdata.dates import TimeLike
from stepdata.models import ModelLike, load_model
from stepdata.recordfile import RecordLike, RecordsLike, as_record, as_records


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
    tolerance: float | None = None,
) -> SineSeries:
    """The amplitude ratio and phase of each sine, and the constants that the series determines.

    `input` is the recorded drive: one for all `records`, or one for each. Without it, `records`
    names tables of frequency (Hz), amplitude and perhaps phase (degrees of lead). The drive is a
    coil's, unless the ratios are `per` "m" or "m/s". `coil_constant` (m/s² per unit of the input)
    makes the gain absolute. `free` and `fixed` are those of `fit`, and `band` is in Hz. With a
    `tolerance`, a fraction, the values of `model` are judged.
    """
    first, span = None, None
    if input is None:
        names = list(records) if isinstance(records, list | tuple) else [records]
        paths = [name for name in names if isinstance(name, str | os.PathLike)]
        if not paths or len(paths) < len(names):
            raise wrong("input", input, "the recorded drive, unless `records` names tables")
        sines = listed_sines(paths)
    else:
        if not (recorded := as_records(records)):
            raise wrong("records", records, "at least one record")
        first, span = recorded[0], window_in(recorded[0], window)
        sines = recorded_sines(recorded, as_records(input, "input"), span)
    options = FitOptions(
        free=[free] if isinstance(free, str) else free,
        fixed=fixed or {},
        band=band_of(band),
        window=span,
        coil_constant=coil_constant,
    )
    return series_of(sines, load_model(model, record=first), options, per, tolerance)


@public(relative_view)
def calibrate_relative(
    record: RecordLike,
    reference: RecordLike,
    reference_model: ModelLike,
    *,
    model: ModelLike = "sensor",
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
) -> relative.RelativeCalibration:
    """Fit the poles and gain of an unknown sensor to its `record` and a `reference` beside it.

    `model` gives the form, and `free` and `fixed` are those of `fit`. Without a `band` (Hz), the
    fit reaches from the lowest coherent frequency as high as the model follows. `window` is two
    dates and times, or seconds after the record's first sample. `write_model` writes the
    result's `chain`.
    """
    record, reference = as_record(record), as_record(reference, "reference")
    form, known = load_model(model, record=record), load_model(reference_model, record=reference)
    options = FitOptions(
        free=[free] if isinstance(free, str) else free,
        fixed=fixed or {},
        band=band_of(band),
        window=window_in(record, window),
    )
    result = relative.calibrate_relative(record, form, reference, known, options)
    return noted(result, form, known, record, reference)
