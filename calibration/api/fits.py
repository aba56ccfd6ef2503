"""Fit a calibration, and verify a gain."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from calibration.api.given import noted, window_in
from calibration.fitting import fitter
from calibration.fitting.options import FitOptions
from calibration.fitting.result import FitResult
from calibration.report.public import public
from calibration.report.views.calibrations import fit_view, gain_view
from calibration.report.views.runs import runs_view
from calibration.station import gain
from calibration.station.runs import fits
from instrument_sim.arguments import require_options
from instrument_sim.chain import Chain
from stepdata.models import ModelLike, load_model
from stepdata.record import Record
from stepdata.recordfile import RecordLike, as_record


class _Given(NamedTuple):
    record: Record
    model: Chain
    input: Record | None
    options: dict[str, Any]


def _given(
    function: Callable[..., Any], record: Any, model: Any, options: dict[str, Any]
) -> _Given:
    input, window = options.pop("input", None), options.pop("window", None)
    if isinstance(options.get("free"), str):
        options["free"] = [options["free"]]
    require_options(function, options, FitOptions)
    record = as_record(record)
    return _Given(
        record,
        load_model(model, record=record),
        None if input is None else as_record(input, "input"),
        options if window is None else options | {"window": window_in(record, window)},
    )


@public(fit_view)
def fit(
    record: RecordLike,
    model: ModelLike,
    *,
    input: "RecordLike | None" = None,
    exclude_runs: Sequence[int] = (),
    **options: Any,
) -> FitResult:
    """Fit parameters of `model` to the `record` of a calibration.

    `record` and `input`, the recorded drive, are each a Record, Trace, Stream or file name.
    `model` is anything that `load_model` takes; of an Inventory, the record's channel and epoch
    are used. The `options` are those of `FitOptions`; `window` may also be two dates and times.
    Periods come out in seconds, and damping as a fraction of critical.

    Without the `input`, the steps or taps are found in the record. No starting values are needed
    for the sensor. The work is limited; a fit that reaches the limit has not converged.

    A record with several calibrations is split into runs, and the result combines those that count,
    as the command's does. `exclude_runs` leaves out runs by their number, counted from 1;
    `fit_runs` lists them.

    A round trip on an emulated step:

    >>> from instrument_sim import step
    >>> from stepdata import emulated_record
    >>> trace = emulated_record("sed1983:SIE:adc", step(1e-4)).to_obspy()
    >>> result = fit(trace, "sed1983:SIE:adc", drive="voltage", step=1e-4, free=["amplifier.gain"])
    >>> round(result.parameters["amplifier.gain"].value, -2)
    8600.0
    """
    given = _given(fit, record, model, options | {"input": input})
    found = _fit_runs(given, exclude_runs)
    if found.result:
        return found.result
    # A record of sines has no run to fit, but a fit of the whole still gives its response there.
    whole = fitter.fit(given.record, given.model, input=given.input, **given.options)
    return replace(whole, warnings=(*whole.warnings, *found.warnings))


@public(runs_view)
def fit_runs(
    record: RecordLike,
    model: ModelLike,
    *,
    input: "RecordLike | None" = None,
    exclude_runs: Sequence[int] = (),
    **options: Any,
) -> fits.RunsResult:
    """Split `record` into its calibrations and fit each; the arguments are those of `fit`.

    Sines are not fitted; with the `input`, each gets its ratio and phase. A `window` is fitted as
    one run. `step` (V or A) is the height of the file's first step, so only the first run of steps
    that counts gives an absolute gain from it. A random binary drive takes it only if there is no
    such run.

    ObsPy drops the calibration blockettes of miniSEED: to use them, give the file's name.
    """
    return _fit_runs(_given(fit_runs, record, model, options | {"input": input}), exclude_runs)


def _fit_runs(given: _Given, exclude_runs: Sequence[int]) -> fits.RunsResult:
    return fits.fit_runs(
        given.record, given.model, input=given.input, exclude_runs=exclude_runs, **given.options
    )


@public(gain_view)
def verify_gain(
    record: RecordLike,
    model: ModelLike,
    *,
    step: float,
    expected: float | None = None,
    tolerance: float = 0.1,
    **options: Any,
) -> gain.GainCheck:
    """Fit the gain with the line's constants to steps of `step` volts; `options` go to `fit`.

    The gain is the first one after the sensor, unless `free` names another. It passes within the
    fraction `tolerance` of `expected`, which is by default the model's.
    """
    given = _given(verify_gain, record, model, options)
    more = given.options | ({"input": given.input} if given.input else {})
    check = gain.verify_gain(
        given.record, given.model, step=step, expected=expected, tolerance=tolerance, **more
    )
    return replace(check, fit=noted(check.fit, given.model, given.record, given.input))
