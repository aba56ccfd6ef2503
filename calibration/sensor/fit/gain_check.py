"""Verify an amplifier's gain from a voltage step, by fit and by the classic peak reading."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.fitting.fitter import fit
from calibration.fitting.result import FitResult, step_edges
from calibration.sensor.fit.run_fits import FitJob, lone_window
from calibration.sensor.verdict.likely_causes import REVERSED, factor_hints, fir_hints
from calibration.sensor.verdict.measured_response import measured_over_stated, remove_delay_and_gain
from calibration.sensor.verdict.metadata_check import is_reversed
from calibration.sensor.verdict.response_ratio import Curve, judge_ratio
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain, title_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError
from stepdata.record import Record

#: The peak method averages this many steps (Kradolfer 1984, section 2.2.3).
_PEAKS = 4
#: The pass band begins where the response reaches this share of its peak.
_PASS_BAND = 0.95


@dataclass(frozen=True, kw_only=True)
class GainCheck(Shown):
    """An amplifier's fitted `gain` and its `gain_from_peak` reading, against the `expected` one.

    `verdict` is "pass" if the gain's 95 % interval lies within `tolerance` of `expected`, "fail"
    if it lies outside, and "undecided" if it lies across or the fit is not sound. `response` is
    measured over stated, with the expected gain; it is shown and not judged. Gains are in the
    stage's output per input unit, and `tolerance` is a fraction. `checked` and `unchecked` say
    what the verdict covers, and `hints` name slips that would explain a disagreement.
    `explanation` says why the peak reading differs from the fit.
    """

    gain: Estimate
    gain_from_peak: float
    expected: float
    tolerance: float
    verdict: str
    explanation: str
    fit: FitResult = field(repr=False)
    checked: tuple[str, ...]
    unchecked: tuple[str, ...]
    hints: tuple[str, ...]
    response: Curve = field(repr=False, compare=False)
    #: Every result of a fit has one. The default keeps the constructor's public arguments enough.
    _job: FitJob = field(default=None, compare=False)  # type: ignore[assignment]


def verify_gain(
    record: Record,
    model: Chain,
    *,
    step: float,
    expected: float | None = None,
    tolerance: float = 0.1,
    input: Record | None = None,
    **options: Any,
) -> GainCheck:
    """Fit an amplifier's gain to steps of `step` volts, and compare it with the `expected` gain."""
    if options.get("drive", "voltage") != "voltage":
        raise InputError("a gain is verified with a voltage step. Leave out the drive.")
    if "window" not in options and input is None and (window := lone_window(record)):
        options["window"] = window
    job = FitJob(record, input, model, options | {"drive": "voltage", "step": step})
    named = (*(options.get("free") or ()), *(options.get("bounds") or ()))
    name = next((each for each in named if each in _gain_names(model)), _first_gain(model))
    # Other gains that are held belong to the model; the fit would credit the record's size to them.
    fixed = dict(options.get("fixed") or {})
    if name in fixed:
        raise InputError(
            f"{name} is fixed, so it cannot be verified. Give it as the expected gain."
        )
    model = model.with_parameters({n: fixed.pop(n) for n in _gain_names(model) if n in fixed})
    expected = model.parameters[name] if expected is None else expected
    if not 0 < abs(expected) < math.inf or not 0 <= tolerance < math.inf:
        raise InputError(
            "the expected gain must be a number other than 0, and the tolerance a fraction such "
            "as 0.1."
        )
    result = fit(record, model, input=input, **job.options | {"fixed": fixed})
    result = replace(result, warnings=job.warnings_on(result, result.warnings))
    gain = result.parameters[name]
    from_peak = gain_from_peak(model, _mean_peak(result, record.rate), step, name)
    ratio = Estimate(gain.value / expected, gain.std / abs(expected))
    stated = model.with_parameters({name: expected})
    curve = measured_over_stated(result, stated)
    checked, unchecked, hints = [], [name], []
    if result.converged:
        checked, unchecked = [f"{name}, given the step's height and the other gains"], []
        hints = factor_hints(name, ratio, gain=True)
        if is_reversed(result):
            hints.append(REVERSED.format("the step"))
    unchecked += ["the sensor", "the polarity", "the shape of the response, which is fitted"]
    return GainCheck(
        gain=gain,
        gain_from_peak=from_peak,
        expected=expected,
        tolerance=tolerance,
        verdict=judge_ratio(ratio, tolerance) if result.converged else "undecided",
        explanation=_explain_peak_reading(from_peak / abs(gain.value), result),
        fit=result,
        _job=job,
        checked=tuple(checked),
        unchecked=tuple(unchecked),
        hints=(*hints, *fir_hints(model)),
        response=remove_delay_and_gain(curve, curve.frequencies > 0, result, stated),
    )


def gain_from_peak(model: Chain, peak: float, step: float, name: str | None = None) -> float:
    """Return the gain shown by the `peak` (in the model's output unit) of a `step` in volts."""
    others = _flat_gain(model) * _sampled_gain(model) / model.parameters[name or _first_gain(model)]
    return abs(peak / others / step)


def peak_fraction(model: Chain) -> float:
    """Return the peak of the response to a voltage step, as a fraction of the unfiltered peak."""
    path = model.after_sensor()
    corners = np.abs(path.poles[path.poles != 0])
    rate = 30 * float(corners.max(initial=1.0))
    count = int(min(10 * rate / corners.min(initial=1.0), 200_000))
    return float(np.abs(path.step_response(rate=rate, count=count)).max() / abs(_flat_gain(model)))


def _gain_names(model: Chain) -> list[str]:
    return [f"{stage.name}.{stage.SCALE}" for stage in model.after_sensor().stages if stage.SCALE]


def _first_gain(model: Chain) -> str:
    if not _gain_names(model):
        raise InputError(f"{title_of(model)} has no gain after the sensor. Add an amplifier stage.")
    return _gain_names(model)[0]


def _sampled_gain(model: Chain) -> float:
    """Return the extra gain of tables and digital filters, where the pass band begins."""
    path = model.after_sensor()
    f = np.geomspace(1e-4, 1e4, 400)
    shape = np.abs(np.prod([stage.remainder(f) for stage in path.stages], axis=0))
    with np.errstate(all="ignore"):
        analog = np.nan_to_num(np.abs(path.response(f)) / shape)
    return float(shape[np.argmax(analog >= _PASS_BAND * analog.max())])


def _flat_gain(model: Chain) -> float:
    return math.prod(model.parameters[name] for name in _gain_names(model))


def _mean_peak(result: FitResult, rate: float) -> float:
    """Return the mean peak of the first few full-size steps, each from the level before it."""
    traces, edges = result.traces, step_edges(result)
    peaks = []
    for step, begin, end in zip(result.steps, edges, edges[1:], strict=False):
        if abs(abs(step.height) - 1) < 0.05 and end > begin:
            before = traces.data[max(begin - round(rate / 2) - 3, 0) : max(begin - 1, 1)]
            data, model = (t[begin:end] - np.median(before) for t in (traces.data, traces.model))
            top = int(np.argmax(np.abs(model) * traces.used[begin:end]))
            peaks.append(np.max(data[: 2 * top + round(rate)] * np.sign(model[top])))
    return float(np.mean(peaks[:_PEAKS])) if peaks else math.nan


def _explain_peak_reading(ratio: float, result: FitResult) -> str:
    fraction = peak_fraction(result.chain)
    cause = "hum, noise and sampling" if result.hum else "sampling and noise"
    return (
        f"The peak reading is {ratio:.3f} of the fitted gain. The high-pass filters make the step "
        f"droop before the low-pass lets it peak, so it reaches {fraction:.3f} of gain × step; "
        f"{cause} add {ratio - fraction:+.3f}."
    )
