"""From a solution to the result that the user gets: named values, warnings and traces."""

import math
from dataclasses import replace

import numpy as np

from calibration.fitting import estimates as named
from calibration.fitting.decimation import unfiltered
from calibration.fitting.diagnosis import FAILING, diagnose, misfit_of
from calibration.fitting.options import FitOptions
from calibration.fitting.problem import COLUMNS_PER_HUM, Problem
from calibration.fitting.residual_steps import RELAY
from calibration.fitting.result import Exclusion, FitResult, Traces, fitted_chain
from calibration.fitting.solver import Solution, solve
from calibration.fitting.tap_fit import CONTRADICTING
from instrument_sim.chain import Chain
from instrument_sim.stages.hardware import Line

#: A line begins to compress at this share of its limit.
_NEAR_LIMIT = 0.95
#: Exclusions of one kind that are fewer samples apart are reported as one.
_ADJOINING = 10


def result_of(
    solution: Solution, model: Chain, options: FitOptions, input_unit: str | None
) -> FitResult:
    gain = named.gain_of(solution.problem, options, input_unit)
    solution, remarks = _with_gain_constrained(solution, gain, options)
    problem, point = solution.problem, solution.point
    whole = unfiltered(solution)
    judged = solution if problem.band else whole
    misfit = misfit_of(judged)
    in_pieces = len(problem.restarts) > 1
    # A period that drifts leaves a smooth residual, which the test for misfit can take for noise.
    drifts = not len(point.driven) and point.smooth_cost > FAILING**2 * problem.energy
    alike = named.same_size(solution) if problem.stepped else None
    reasons = {span.reason for span in problem.aside}
    # A state that is fitted anew can absorb slow noise, so the spread between parts counts too.
    misfits = misfit > 0 or in_pieces or drifts or RELAY in reasons
    estimates, covariance, noise_std = named.named_estimates(solution, gain, alike, misfits=misfits)
    failures, doubts = diagnose(judged, estimates, misfit, gain, whole.problem.rate)
    if CONTRADICTING in reasons:
        remarks.append(
            "the taps give different values, so the result is that of the largest and those like "
            "it. The sensor may not be linear; fit the others with --window."
        )
    if in_pieces:
        remarks.append(
            "the period drifts along the swing, so it is fitted in pieces and the result is "
            "their mean."
        )
    steps = named.steps_of(solution, gain, alike)
    scatter = named.scatter_of(steps)
    # Free swings can follow pieces of an earthquake, but then each piece has its own values.
    if drifts and any(spread > abs(estimates[name].value) for name, spread in scatter.items()):
        failures.append("the swings have no values in common, so they are not taps on one sensor.")
    sign = point.weights[0] * gain.factor * estimates[gain.name].value if gain.absolute else 1
    if sign < 0:
        remarks.append("the polarity is reversed against the model and the sign of the drive.")
    wanted = [name for name in options.free or () if name == problem.variables.scale]
    if wanted and not gain.absolute:
        remarks.append(
            f"the data cannot determine {wanted[0]} without the size of the drive; gain holds "
            "their product."
        )
    if gain.absolute and options.drive == "voltage" and options.step:
        remarks += _saturation_remarks(model, abs(estimates[gain.name].value * options.step))
    hum, weights = whole.problem.hum, whole.point.weights
    tones = weights[len(weights) - COLUMNS_PER_HUM * len(hum) :].reshape(-1, COLUMNS_PER_HUM)
    held = {name: value for name, value in options.fixed.items() if name in model.parameters}
    band, seen, residual = problem.band, whole.problem, whole.point.residual
    residual = replace(seen, band=band).weighted(residual) if band else residual
    times = seen.offset + np.arange(len(seen.data)) / seen.rate
    return FitResult(
        parameters=estimates,
        covariance=covariance,
        chain=fitted_chain(model.with_parameters(held), estimates, covariance),
        relative_rms=judged.relative_rms,
        misfit=misfit,
        converged=not failures,
        warnings=(*failures, *doubts, *remarks, *problem.variables.remarks),
        set_aside=_exclusions(whole.problem),
        hum={f: math.hypot(*tone[:2]) for f, tone in zip(hum, tones, strict=True)},
        steps=steps,
        scatter=scatter,
        traces=Traces(times, seen.data, whole.model, residual, seen.used),
        band=(band.low, band.high or whole.problem.rate / 2) if band else None,
        noise_std=noise_std,
        reversed_polarity=bool(sign < 0),
    )


def _with_gain_constrained(
    solution: Solution, gain: named.Gain, options: FitOptions
) -> tuple[Solution, list[str]]:
    """The gain is a linear unknown: if it is fixed or out of bounds, pin it and solve again."""
    point = solution.point
    if not len(point.driven):
        return solution, []
    polarity = -1.0 if gain.absolute and point.weights[0] * gain.factor < 0 else 1.0
    value = polarity * point.weights[0] * gain.factor
    low, high = options.bounds.get(gain.name, (-np.inf, np.inf))
    wanted = options.fixed.get(gain.name, float(np.clip(value, low, high)))
    if wanted == value:
        return solution, []
    pinned = {**solution.problem.pinned, 0: polarity * wanted / gain.factor}
    remark = f"{gain.name} stopped at its bound, {wanted:.6g}; the best value lies beyond."
    remarks = [] if gain.name in options.fixed else [remark]
    return solve(replace(solution.problem, pinned=pinned), point.theta), remarks


def _saturation_remarks(model: Chain, volts: float) -> list[str]:
    """If every step saturates alike, the record can look like a clean one of a lower gain."""
    return [
        f"the step drives {stage.name} to {volts:.3g} V, at its limit of {stage.limit:g} V. If it "
        "saturated, the gain is too low; repeat the test with a smaller step."
        for stage in model.stages
        if isinstance(stage, Line) and volts > _NEAR_LIMIT * stage.limit
    ]


def _exclusions(problem: Problem) -> tuple[Exclusion, ...]:
    """The spans that were set aside, in seconds. Those of one kind that nearly touch are one."""
    merged: list[Exclusion] = []
    for span in sorted(problem.aside, key=lambda span: span.begin):
        begin, end = (problem.offset + sample / problem.rate for sample in (span.begin, span.end))
        adjoins = merged and begin - merged[-1].end < _ADJOINING / problem.rate
        if adjoins and merged[-1].reason == span.reason:
            begin, end = merged[-1].begin, max(end, merged.pop().end)
        if span.reason != "edge" and not (merged and end <= merged[-1].end):
            merged.append(Exclusion(begin, end, span.reason))
    return tuple(merged)
