"""Build the result of a fit from the solver's solution: named values, warnings and traces."""

import math
from dataclasses import replace

import numpy as np

from calibration.fitting import parameter_estimates
from calibration.fitting.decimation import full_band_solution
from calibration.fitting.fit_diagnostics import FAILING, at_bound_warning, diagnose, misfit_of
from calibration.fitting.least_squares_problem import COLUMNS_PER_HUM, BandFilter, Problem
from calibration.fitting.options import FitOptions
from calibration.fitting.parameter_estimates import Gain
from calibration.fitting.residual_steps import RELAY
from calibration.fitting.result import Exclusion, FitResult, Traces, fitted_chain
from calibration.fitting.solver import Solution, solve
from calibration.fitting.tap_fit import CONTRADICTING
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain
from instrument_sim.stages.hardware import Line

#: A line begins to compress at this share of its limit.
_NEAR_LIMIT = 0.95
#: Exclusions of one kind that are fewer samples apart are reported as one.
_ADJOINING = 10


def build_result(
    solution: Solution, model: Chain, options: FitOptions, input_unit: str | None
) -> FitResult:
    gain = parameter_estimates.gain_of(solution.problem, options, input_unit)
    solution, remarks = _constrain_gain(solution, gain, options)
    problem, point, band = solution.problem, solution.point, solution.problem.band
    whole = full_band_solution(solution)
    judged = solution if band else whole
    misfit = misfit_of(judged)
    in_pieces = len(problem.restarts) > 1
    # A period that drifts leaves a smooth residual, which the test for misfit can take for noise.
    drifts = not len(point.driven) and point.smooth_cost > FAILING**2 * problem.energy
    alike = parameter_estimates.equal_sized_steps(solution) if problem.stepped else None
    reasons = {span.reason for span in problem.aside}
    # A state that is fitted anew can absorb slow noise, so the spread between parts counts too.
    misfits = misfit > 0 or in_pieces or drifts or RELAY in reasons
    values, covariance, noise = parameter_estimates.named_estimates(
        solution, gain, alike, misfits=misfits
    )
    failures, doubts = diagnose(judged, values, misfit, gain, whole.problem.rate)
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
    steps = parameter_estimates.steps_of(solution, gain, alike)
    scatter = parameter_estimates.scatter_of(steps)
    # Free swings can follow pieces of an earthquake, but then each piece has its own values.
    if drifts and any(spread > abs(values[name].value) for name, spread in scatter.items()):
        failures.append("the swings have no values in common, so they are not taps on one sensor.")
    sign = point.weights[0] * gain.factor * values[gain.name].value if gain.absolute else 1
    if sign < 0:
        remarks.append("the polarity is reversed against the model and the sign of the drive.")
    remarks += _gain_remarks(problem, model, options, gain, values)
    held = {name: value for name, value in options.fixed.items() if name in model.parameters}
    return FitResult(
        parameters=values,
        covariance=covariance,
        chain=fitted_chain(model.with_parameters(held), values, covariance),
        relative_rms=judged.relative_rms,
        misfit=misfit,
        converged=not failures,
        warnings=(*failures, *doubts, *remarks, *problem.variables.remarks),
        set_aside=_exclusions(whole.problem),
        hum=_hum_amplitudes(whole),
        steps=steps,
        scatter=scatter,
        traces=_traces(whole, band),
        band=(band.low, band.high or whole.problem.rate / 2) if band else None,
        noise_std=noise,
        reversed_polarity=bool(sign < 0),
    )


def _constrain_gain(
    solution: Solution, gain: Gain, options: FitOptions
) -> tuple[Solution, list[str]]:
    """If the gain is fixed or out of bounds, pin that linear unknown and solve again."""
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
    remarks = [] if gain.name in options.fixed else [at_bound_warning(gain.name, wanted)]
    return solve(replace(solution.problem, pinned=pinned), point.theta), remarks


def _traces(solution: Solution, band: BandFilter | None) -> Traces:
    problem, residual = solution.problem, solution.point.residual
    residual = replace(problem, band=band).weighted(residual) if band else residual
    times = problem.offset + np.arange(len(problem.data)) / problem.rate
    return Traces(times, problem.data, solution.model, residual, problem.used)


def _hum_amplitudes(solution: Solution) -> dict[float, float]:
    hum, weights = solution.problem.hum, solution.point.weights
    tones = weights[len(weights) - COLUMNS_PER_HUM * len(hum) :].reshape(-1, COLUMNS_PER_HUM)
    return {f: math.hypot(*tone[:2]) for f, tone in zip(hum, tones, strict=True)}


def _gain_remarks(
    problem: Problem, model: Chain, options: FitOptions, gain: Gain, values: dict[str, Estimate]
) -> list[str]:
    """Warn if a gain that was asked for cannot be determined, or may be lowered by saturation."""
    if not gain.absolute and problem.variables.scale in (options.free or ()):
        return [
            f"the data cannot determine {problem.variables.scale} without the size of the drive; "
            "gain holds their product."
        ]
    if not (gain.absolute and options.drive == "voltage" and options.step):
        return []
    # If every step saturates alike, the record can look like a clean one of a lower gain.
    volts = abs(values[gain.name].value * options.step)
    return [
        f"the step drives {stage.name} to {volts:.3g} V, at its limit of {stage.limit:g} V. If it "
        "saturated, the gain is too low; repeat the test with a smaller step."
        for stage in model.stages
        if isinstance(stage, Line) and volts > _NEAR_LIMIT * stage.limit
    ]


def _exclusions(problem: Problem) -> tuple[Exclusion, ...]:
    """Return the excluded intervals in seconds, merging those of a kind that nearly touch."""
    merged: list[Exclusion] = []
    for span in sorted(problem.aside, key=lambda span: span.begin):
        begin, end = (problem.offset + sample / problem.rate for sample in (span.begin, span.end))
        adjoins = merged and begin - merged[-1].end < _ADJOINING / problem.rate
        if adjoins and merged[-1].reason == span.reason:
            begin, end = merged[-1].begin, max(end, merged.pop().end)
        if span.reason != "edge" and not (merged and end <= merged[-1].end):
            merged.append(Exclusion(begin, end, span.reason))
    return tuple(merged)
