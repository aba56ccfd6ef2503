"""Verify an amplifier's gain from a voltage step, by fit and by the classic peak reading."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.fitting.fitter import fit
from calibration.fitting.result import FitResult, step_edges
from calibration.sensor.fit.run_fits import FitJob, lone_window
from calibration.sensor.verdict.likely_causes import REVERSED, fir_hints, slip_hints
from calibration.sensor.verdict.measured_response import levelled, measured_over_stated
from calibration.sensor.verdict.metadata_check import is_reversed
from calibration.sensor.verdict.response_ratio import Curve, verdict_on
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
    """`gain` is fitted, `gain_from_peak` read; `explanation` says why the two differ.

    `verdict` is "pass" if the gain's 95 % interval lies within `tolerance` of `expected`, "fail"
    if it lies outside, and "undecided" if it lies across or the fit is not sound. `response` is
    measured over stated, with the expected gain; it is shown and not judged. Gains are in the
    stage's output per input unit, and `tolerance` is a fraction. `checked` and `unchecked` say
    what the verdict covers, and `hints` name slips that would explain a disagreement.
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
    """Fit the gain with the line's constants to steps of `step` volts; `options` go to `fit`.

    The gain is the first one after the sensor, unless `free` names another.
    """
    if options.get("drive", "voltage") != "voltage":
        raise InputError("a gain is verified with a voltage step. Leave out the drive.")
    if "window" not in options and input is None and (window := lone_window(record)):
        options["window"] = window
    job = FitJob(record, input, model, options | {"drive": "voltage", "step": step})
    name = _verified(model, options)
    # Other gains that are held belong to the model; the fit would credit the record's size to them.
    fixed = dict(options.get("fixed") or {})
    if name in fixed:
        raise InputError(
            f"{name} is fixed, so it cannot be verified. Give it as the expected gain."
        )
    model = model.with_parameters({n: fixed.pop(n) for n in _scales(model) if n in fixed})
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
    hints = slip_hints(name, ratio, gain=True) + [REVERSED.format("the step")] * is_reversed(result)
    return GainCheck(
        gain=gain,
        gain_from_peak=from_peak,
        expected=expected,
        tolerance=tolerance,
        verdict=verdict_on(ratio, tolerance) if result.converged else "undecided",
        explanation=_explanation(
            from_peak / abs(gain.value), peak_fraction(result.chain), bool(result.hum)
        ),
        fit=result,
        _job=job,
        checked=(f"{name}, given the step's height and the other gains",) * result.converged,
        unchecked=(
            *[name] * (not result.converged),
            "the sensor",
            "the polarity",
            "the shape of the response, which is fitted",
        ),
        hints=(*hints * result.converged, *fir_hints(model)),
        response=levelled(curve, curve.frequencies > 0, result, stated),
    )


def gain_from_peak(model: Chain, peak: float, step: float, name: str | None = None) -> float:
    """A step's recorded `peak`, in the model's output unit, as volts over the `step` in volts."""
    others = _flat_gain(model) * _sampled_gain(model) / model.parameters[name or _amplifier(model)]
    return abs(peak / others / step)


def peak_fraction(model: Chain) -> float:
    """The peak of the answer to a voltage step, over what it would be without any filter."""
    path = model.after_sensor()
    corners = np.abs(path.poles[path.poles != 0])
    rate = 30 * float(corners.max(initial=1.0))
    count = int(min(10 * rate / corners.min(initial=1.0), 200_000))
    return float(np.abs(path.step_response(rate=rate, count=count)).max() / abs(_flat_gain(model)))


def _scales(model: Chain) -> list[str]:
    return [f"{stage.name}.{stage.SCALE}" for stage in model.after_sensor().stages if stage.SCALE]


def _amplifier(model: Chain) -> str:
    if not _scales(model):
        raise InputError(f"{title_of(model)} has no gain after the sensor. Add an amplifier stage.")
    return _scales(model)[0]


def _verified(model: Chain, options: Mapping[str, Any]) -> str:
    named = (*(options.get("free") or ()), *(options.get("bounds") or ()))
    return next((name for name in named if name in _scales(model)), _amplifier(model))


def _sampled_gain(model: Chain) -> float:
    """What tables and digital filters add to their stated gains, where the pass band begins."""
    path = model.after_sensor()
    f = np.geomspace(1e-4, 1e4, 400)
    shape = np.abs(np.prod([stage.remainder(f) for stage in path.stages], axis=0))
    with np.errstate(all="ignore"):
        analog = np.nan_to_num(np.abs(path.response(f)) / shape)
    return float(shape[np.argmax(analog >= _PASS_BAND * analog.max())])


def _flat_gain(model: Chain) -> float:
    return math.prod(model.parameters[name] for name in _scales(model))


def _mean_peak(result: FitResult, rate: float) -> float:
    """Of the first steps of the first size, each from the level just before it."""
    traces = result.traces
    edges = step_edges(result)
    peaks = []
    for step, begin, end in zip(result.steps, edges, edges[1:], strict=False):
        if abs(abs(step.height) - 1) < 0.05 and end > begin:
            before = traces.data[max(begin - round(rate / 2) - 3, 0) : max(begin - 1, 1)]
            data, model = (t[begin:end] - np.median(before) for t in (traces.data, traces.model))
            top = int(np.argmax(np.abs(model) * traces.used[begin:end]))
            peaks.append(np.max(data[: 2 * top + round(rate)] * np.sign(model[top])))
    return float(np.mean(peaks[:_PEAKS])) if peaks else math.nan


def _explanation(ratio: float, fraction: float, hum: bool) -> str:
    cause = "hum, noise and sampling" if hum else "sampling and noise"
    return (
        f"The peak reading is {ratio:.3f} of the fitted gain. The high-pass filters make the step "
        f"droop before the low-pass lets it peak, so it reaches {fraction:.3f} of gain × step; "
        f"{cause} add {ratio - fraction:+.3f}."
    )
