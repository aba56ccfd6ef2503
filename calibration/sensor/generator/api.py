"""The public function that measures a seismometer's absolute generator constant."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from calibration.argument_coercion import add_input_warnings, window_in
from calibration.report.public_function import public
from calibration.sensor.generator.generator_constant import GeneratorConstant, estimate_constant
from calibration.sensor.generator.step_size import step_size
from calibration.sensor.generator.view import generator_view
from calibration.sensor.verdict.stated_model import stated_epoch
from instrument_sim.errors import InputError
from instrument_sim.stages.pass_band_gain import with_generator_kept
from stepdata.dates import TimeLike
from stepdata.model_loading import ModelLike, load_model
from stepdata.record_files import RecordLike, as_record, read_record


@public(generator_view)
def measure_generator(
    record: RecordLike,
    model: ModelLike,
    *,
    displacement: float | None = None,
    tilt: float | None = None,
    acceleration: float | None = None,
    lift: float | None = None,
    length: float | None = None,
    weight: float | None = None,
    mass: float | None = None,
    thread: Sequence[float] | None = None,
    lever_ratio: float | None = None,
    parameters: Mapping[str, float] | None = None,
    volts_per_count: float | None = None,
    size_error: float | None = None,
    period_error: float | None = None,
    damping_error: float | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance: float = 0.05,
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
    time: "TimeLike | None" = None,
) -> GeneratorConstant:
    """Measure the generator constant from steps of one known size, with rests between them.

    The size is a table's `displacement` (m); a `tilt` (rad), its `acceleration` (m/s²), or the
    `lift` of a lever of some `length` (both m); or a `weight` lifted off a sensor of some `mass`
    (both kg). For a horizontal sensor the weight hangs on a `thread`, whose two parts have these
    angles from the vertical (degrees). A pendulum's `lever_ratio` is the distance from the hinge
    to the weight over that to the centre of mass.

    Table and tilt take period and damping from the `model`, changed by `parameters`; a weight
    lift fits them. `volts_per_count` is for a model that ends in volts. The three errors are
    standard deviations as fractions; the stated constant passes within the fraction `tolerance`.
    `window` is two dates and times, or seconds after the record's first sample. `column`, `rate`
    and `time_column` are those of `read_record`, and `time` picks the model's epoch in place of the
    record's time.
    """
    size = step_size(
        displacement, tilt, acceleration, lift, length, weight, mass, thread, lever_ratio
    )
    if not isinstance(record, str | os.PathLike):
        record = as_record(record)
    record = read_record(record, column=column, rate=rate, time_column=time_column)
    epoch = stated_epoch(model, time, record)
    stated, changes = epoch.chain, parameters or {}
    is_placeholder = stated.stages[0] == load_model("sensor").stages[0]
    has_corner = not is_placeholder or {"sensor.period", "sensor.damping"} <= {*changes}
    if size.method != "weight" and not has_corner:
        raise InputError(
            f"{size.method} steps need the sensor's period and damping. Give a stored fit or a "
            "response file as the model, or set sensor.period and sensor.damping."
        )
    chain = with_generator_kept(stated, stated.with_parameters(changes))
    errors = {"period": period_error, "damping": damping_error, "size": size_error}
    for name, error in errors.items():
        if error is not None and not 0 <= error < 1:
            raise InputError(f"the {name}'s error is {error:g}. Give a fraction such as 0.01.")
    seconds = window_in(record, window)
    result = estimate_constant(record, chain, size, errors, volts_per_count, seconds, tolerance)
    return add_input_warnings(replace(result, _epoch=epoch), stated, record)
