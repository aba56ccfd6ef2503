"""Compare a fit with the stated metadata, and give a verdict with its reason."""

import math
from dataclasses import dataclass, field

import numpy as np

from calibration.fitting.formula_parameters import pairs_of
from calibration.fitting.result import FitResult
from calibration.sensor.verdict import measured_response
from calibration.sensor.verdict.likely_causes import REVERSED, factor_hints, fir_hints
from calibration.sensor.verdict.measured_response import absolute_gain, edge_allowance, is_driven
from calibration.sensor.verdict.response_ratio import Curve, percent, require_tolerance
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result
from instrument_sim.stages.formula import FormulaStage

#: Sound real metadata stay within 1.2 %; the mildest real fault is 4 % (docs/calibrate.md).
CURVE_TOLERANCE = 0.02
#: A frequency is judged if at most this part of its first cycle is set aside.
_CYCLES_HIDDEN = 0.05
_Deviations = dict[str, "Deviation"]


@dataclass(frozen=True)
class Deviation:
    """A parameter's `stated` and `fitted` values, which differ by the fraction `relative`.

    `agrees` is False for a parameter that is off, and for one that is too vague to tell.
    """

    stated: float
    fitted: Estimate
    relative: float
    agrees: bool


@dataclass(frozen=True)
class MetadataCheck(Result):
    """The `verdict` on stated metadata ("pass", "fail" or "undecided"), with its `reason`.

    `response` is measured over stated wherever the record holds signal, and `judged` marks its
    points inside the band that was asked for. `checked` and `unchecked` say what the verdict
    covers; `hints` name slips that would explain a disagreement. `suspect` is True if a sound fit
    shows a departure that may exceed a tolerance, whatever the verdict. `deviations` holds each
    parameter against its stated value. `tolerance` and `curve_tolerance` are fractions.
    """

    deviations: dict[str, Deviation]
    tolerance: float
    verdict: str
    curve_tolerance: float = field(kw_only=True)
    reason: str = field(kw_only=True)
    checked: tuple[str, ...] = field(kw_only=True)
    unchecked: tuple[str, ...] = field(kw_only=True)
    hints: tuple[str, ...] = field(kw_only=True)
    suspect: bool = field(default=False, kw_only=True)
    response: Curve = field(kw_only=True, repr=False, compare=False)
    judged: Mask = field(kw_only=True, repr=False, compare=False)
    _fit: FitResult | None = field(default=None, kw_only=True, compare=False)


def compare_with_stated(
    result: FitResult,
    model: Chain,
    *,
    tolerance: float = 0.01,
    curve_tolerance: float | None = None,
) -> MetadataCheck:
    """Judge the stated `model` by a fit. The public `check_metadata` describes the tolerances."""
    limit = max(tolerance, CURVE_TOLERANCE) if curve_tolerance is None else curve_tolerance
    require_tolerance(tolerance, example=0.02)
    require_tolerance(limit, example=0.02)
    deviations = {
        name: _deviation(model.parameters[name], fitted, tolerance)
        for name, fitted in result.parameters.items()
        if name in model.parameters
    }
    curve = measured_response.measured_over_stated(result, model)
    low, high = _band_asked_for(result)
    judged = (curve.frequencies >= low) & (curve.frequencies <= min(high, _highest_seen(result)))
    readings = [
        measured_response.remove_delay_and_gain(ratio, judged, result, model)
        for ratio in measured_response.possible_ratios(curve, result, model)
    ]
    telling = judged & readings[0].speaks(limit)
    curve = min(readings, key=lambda each: float(np.sum(each[telling].departure ** 2)))
    constants = _main_constants(result, model, deviations)
    verdict, reason = _verdict_and_reason(result, model, curve[judged], constants, tolerance, limit)
    checked, unchecked = curve[judged].coverage(limit)
    if not is_driven(result, model):
        checked = [f"{phrase}, as far as the free swing's poles set them" for phrase in checked]
        unchecked.append("zeros, and poles that do not ring")
    if len(beyond := curve.frequencies[~judged & curve.off(limit)]):
        unchecked.append(
            f"a disagreement outside the band asked for, between {beyond[0]:.3g} and "
            f"{beyond[-1]:.3g} Hz"
        )
    if absolute_gain(result, model) and checked:
        checked += ["the absolute gain", "the polarity"]
    else:
        unchecked += ["the absolute gain", "the polarity"]
    unchecked.append("a constant delay")
    if len(readings) > 1:
        unchecked.append("the digital filters, which the recorded input may have passed too")
    unchecked += [
        f"{name} by itself, which the record leaves vague"
        for name, deviation in deviations.items()
        if is_vague(deviation, limit)
    ]
    beyond_tolerance = _outside(constants, tolerance, limit)
    return MetadataCheck(
        deviations,
        tolerance,
        verdict,
        curve_tolerance=limit,
        reason=reason,
        checked=tuple(checked),
        unchecked=tuple(unchecked),
        hints=tuple(_hints(result, model, deviations)),
        suspect=result.converged and bool(curve[judged].doubtful(limit).any() or beyond_tolerance),
        response=curve,
        judged=judged,
        _subject=result._subject,
        _fit=result,
    )


def is_reversed(result: FitResult) -> bool:
    """Check whether the record has the opposite sign of a drive whose sign is known."""
    gain = result.parameters.get("gain")
    recorded = gain is not None and "delay" in result.parameters and gain.value < 0
    return recorded or result.reversed_polarity


def _band_asked_for(result: FitResult) -> tuple[float, float]:
    """Return the band (Hz) that the user gave. One that the fit chose does not limit a verdict."""
    if result.band is None or result.confined:
        return 0.0, math.inf
    return result.band[0], result.band[1] or math.inf


def _highest_seen(result: FitResult) -> float:
    """Return the highest frequency to judge, which is lower if every step's edge is set aside."""
    spans = [s for s in result.set_aside if s.reason != "push"]  # a tap's own, which ends at it
    hidden = [
        max((s.end - s.begin for s in spans if s.begin <= step.onset <= s.end), default=0)
        for step in result.steps
    ]
    shortest = min(hidden, default=0.0)
    return _CYCLES_HIDDEN / shortest if shortest else math.inf


def _deviation(stated: float, fitted: Estimate, tolerance: float) -> Deviation:
    difference, allowed = fitted.value - stated, tolerance * abs(stated)
    agrees = fitted.std <= allowed and abs(difference) <= max(allowed, 3 * fitted.std)
    return Deviation(stated, fitted, difference / stated if stated else math.nan, bool(agrees))


def is_vague(deviation: Deviation, tolerance: float) -> bool:
    """Check whether a parameter is too uncertain to be judged, and not clearly off either."""
    precise = deviation.fitted.std <= tolerance * abs(deviation.stated)
    return not precise and not _is_off(deviation, tolerance)


def _is_off(deviation: Deviation, tolerance: float) -> bool:
    excess = abs(deviation.fitted.value - deviation.stated) - tolerance * abs(deviation.stated)
    return excess > 3 * deviation.fitted.std


def _main_constants(result: FitResult, model: Chain, deviations: _Deviations) -> _Deviations:
    """Return the deviations of gain, period and damping, often more precise than the curve.

    Higher roots trade off against each other and say nothing alone.
    """
    sensor = model.stages[0]
    corner = f"{sensor.name}.period", f"{sensor.name}.damping"
    if isinstance(sensor, FormulaStage):
        corner = next(iter(pairs_of(sensor)), corner)
    names = absolute_gain(result, model), *corner
    return {name: each for name, each in deviations.items() if name in names}


def _outside(constants: _Deviations, tolerance: float, limit: float) -> list[str]:
    """Return the well-determined parameters whose estimates lie outside the tolerance."""
    return [
        name
        for name, each in constants.items()
        if abs(each.relative) > tolerance and not is_vague(each, limit)
    ]


def _verdict_and_reason(
    result: FitResult,
    model: Chain,
    curve: Curve,
    constants: _Deviations,
    tolerance: float,
    limit: float,
) -> tuple[str, str]:
    verdict, reason = curve.verdict(limit), curve.finding(limit)
    if not result.converged:
        # Only a recorded input makes the curve independent of what the fit assumed.
        if verdict == "fail" and "delay" in result.parameters:
            return verdict, reason
        return "undecided", "the fit is not sound"
    if absolute_gain(result, model) and is_reversed(result):
        return "fail", "the polarity is reversed"
    if curve.off(limit + edge_allowance(result, model, curve.frequencies)).any():
        return "fail", reason
    if verdict == "fail":
        verdict = "undecided"
        reason += ", which the edge of the unrecorded step could also cause; --input would tell"
    for name, deviation in constants.items():
        if _is_off(deviation, tolerance):
            return "fail", f"{name} is off by more than {percent(tolerance)}"
    vague = [name for name, deviation in constants.items() if is_vague(deviation, limit)]
    if verdict == "pass" and vague and result.steps:
        return "undecided", f"the record leaves {' and '.join(vague)} vague"
    if verdict == "pass" and (beyond := _outside(constants, tolerance, limit)):
        reason = f"{beyond[0]} is off by more than {percent(tolerance)}, but not beyond its error"
        return "undecided", reason
    if verdict == "pass" and fir_hints(model):
        return "undecided", "the stated FIR coefficients look reversed"
    return verdict, reason


def _hints(result: FitResult, model: Chain, deviations: _Deviations) -> list[str]:
    hints = fir_hints(model)
    if not result.converged:
        return hints
    gain = absolute_gain(result, model)
    for name, each in deviations.items():
        if each.stated and (name == gain or name.endswith((".period", ".corner"))):
            ratio = Estimate(each.fitted.value / each.stated, each.fitted.std / abs(each.stated))
            hints += factor_hints(name, ratio, gain=name == gain)
    return [*hints, REVERSED.format("the drive")] if is_reversed(result) else hints
