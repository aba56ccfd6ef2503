"""The public functions that check or calibrate a sensor against a reference beside it."""

from collections.abc import Mapping, Sequence

from calibration.argument_coercion import add_input_warnings, band_of, window_in
from calibration.fitting.options import FitOptions
from calibration.report.public_function import public
from calibration.sensor.colocated.comparison import Colocation, compare_records
from calibration.sensor.colocated.relative_calibration import RelativeCalibration, fit_relative
from calibration.sensor.colocated.view import colocation_view, relative_view, sensors_view
from calibration.sensor.side_by_side.response_lookup import (
    describes_reference_alone,
    listed,
    responses_of,
)
from calibration.sensor.verdict.response_ratio import require_tolerance
from instrument_sim.errors import InputError, Option
from stepdata.dates import TimeLike
from stepdata.model_loading import ModelLike, load_model
from stepdata.record_files import RecordLike, as_record


@public(sensors_view)
def compare_sensors(
    record: RecordLike,
    reference: RecordLike,
    inventory: "ModelLike | Sequence[ModelLike]",
    *,
    model: "ModelLike | None" = None,
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance: float | None = None,
) -> Colocation | RelativeCalibration:
    """Check a sensor against a reference beside it, or fit its response if it has no metadata.

    `inventory` covers both channels, or is a nominal response: one for both, or the record's and
    then the reference's. With a `model`, or as a lone GSE file of another channel, it describes the
    reference alone. The other arguments are those of `compare_colocated` and `calibrate_relative`.
    """
    record, reference = as_record(record), as_record(reference, "reference")
    sources = listed(inventory)
    if tolerance is None and (model is not None or describes_reference_alone(sources, record)):
        (known,) = responses_of([reference], sources)
        form = "sensor" if model is None else model
        return calibrate_relative(
            record, reference, known, model=form, free=free, fixed=fixed, band=band, window=window
        )
    if model is not None or free or fixed:
        raise InputError(
            "--model, --free and --fix are for a sensor that is fitted, and --tolerance for one "
            "that has metadata. To fit it, give a model, such as --model sensor, and no tolerance.",
            "model",
            "free",
            Option("fixed", flag="--fix"),
            "tolerance",
            Option("model", "sensor"),
        )
    stated, known = responses_of([record, reference], sources)
    return compare_colocated(
        record, stated, reference, known, band=band, window=window, tolerance=tolerance
    )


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
) -> Colocation:
    """Average the ratio of two sensors' ground motions over the coherent part of `band` (Hz).

    One Inventory may serve as both models. `window` is two dates and times, or seconds after the
    record's first sample. With a `tolerance`, the factor and the response are judged: the
    amplitude as a fraction and the phase in radians.
    """
    record, reference = as_record(record), as_record(reference, "reference")
    model = load_model(model, record=record)
    reference_model = load_model(reference_model, record=reference)
    if tolerance is not None:
        require_tolerance(tolerance, example=0.05)
    hertz, seconds = band_of(band), window_in(record, window)
    result = compare_records(record, model, reference, reference_model, hertz, seconds, tolerance)
    return add_input_warnings(result, model, reference_model, record, reference)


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
) -> RelativeCalibration:
    """Fit the poles and gain of an unknown sensor to its `record` and a `reference` beside it.

    `model` gives the form, and `free` and `fixed` are those of `fit`. Without a `band` (Hz), the
    fit reaches from the lowest coherent frequency as high as the model follows. `window` is two
    dates and times, or seconds after the record's first sample. The result's
    `write_model` writes it as metadata.
    """
    record, reference = as_record(record), as_record(reference, "reference")
    form, known = load_model(model, record=record), load_model(reference_model, record=reference)
    names, seconds = [free] if isinstance(free, str) else free, window_in(record, window)
    options = FitOptions(free=names, fixed=fixed or {}, band=band_of(band), window=seconds)
    result = fit_relative(record, form, reference, known, options)
    return add_input_warnings(result, form, known, record, reference)
