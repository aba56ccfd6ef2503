"""Make a fit robust: solve, exclude saturated steps and disturbances, and solve again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.fitting.excitation import DigitalFilter, RecordedInput, Steps
from calibration.fitting.fit_diagnostics import NOTICEABLE
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.matched_filter import pulse_length
from calibration.fitting.parameter_estimates import MOST_COMPARED
from calibration.fitting.solver import Solution, solve
from calibration.quality import disturbances
from calibration.quality.excluded_intervals import (
    LEAD,
    TINY,
    SetAside,
    mask_of,
    step_spans,
    true_spans,
)
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats, Mask

#: Setting aside and solving again settles in two or three rounds; it has once the spans change
#: by less than this share.
_ROUNDS, _SETTLED = 6, 0.05
#: Steps this much larger than the first are trusted only once they are seen to fit.
_OVERSIZE = 1.25
#: The model is at fault if transients take this share of every step's energy, or with glitches
#: this share.
_MOST_IN_TRANSIENTS, _MOST_IN_GLITCHES = 0.25, 0.9
_SATURATED = "saturated: larger steps that do not follow the response of the smaller"


def with_step_columns(problem: Problem) -> Problem:
    """Give the problem a column for each step, whose onset may move by one pulse length."""
    rate, count, onsets = problem.rate, len(problem.data), problem.onsets
    transfer = problem.variables.transfer({})
    # With no low-pass the response jumps, and nothing shows where between two samples it did.
    play = pulse_length(transfer, rate, count) / rate if transfer.relative_degree else 0.0
    forcing = Steps(count, rate, onsets, DigitalFilter(problem.variables.path.stages, rate, count))
    return replace(problem, forcing=forcing, timing_limits=(onsets - play, onsets + play))


def solve_without_saturation(problem: Problem, suspects: Sequence[SetAside] = ()) -> Solution:
    """Solve, excluding large steps that do not follow the response that the small ones do.

    That is how saturation ahead of the filters shows, for it leaves no flat top.
    """
    sizes = np.abs(problem.heights)
    if len(sizes) < 2 or sizes.max() <= _OVERSIZE * sizes.min():
        return solve_robustly(problem, suspects)
    joint = solve(problem)
    if problem.stepped:  # a glitch misleads least squares less than the matched filter
        sizes = np.abs(joint.point.weights[: len(sizes)])
    if not (large := sizes > _OVERSIZE * sizes[0]).any() or _step_misfits(joint).max() < NOTICEABLE:
        return solve_robustly(problem, suspects)
    small = _exclude_steps(problem, large)
    reference = solve_robustly(small, suspects)
    if problem.budget.exhausted:
        return reference
    problem, hum = replace(problem, variables=reference.variables), reference.problem.hum
    aside = (*problem.aside, *reference.problem.aside[len(small.aside) :])
    held = replace(problem, variables=replace(problem.variables, names=()), hum=hum, aside=aside)
    misfits = _step_misfits(solve(held))
    saturated = np.any(misfits[large] > NOTICEABLE + 2 * misfits[~large].min())
    return reference if saturated else solve_robustly(problem, suspects)


def _step_misfits(solution: Solution) -> Floats:
    """Return each step's residual beyond the noise, relative to its signal where that is strong."""
    problem, residual = solution.problem, solution.point.residual
    excess = residual**2 - 2 * robust_std(residual[problem.used]) ** 2
    power = solution.point.signal**2
    spans = step_spans(problem.onsets, problem.rate, len(power))
    shares = [power[span] @ excess[span] / (power[span] @ power[span] + TINY) for span in spans]
    return np.sqrt(np.maximum(shares, 0))


def _exclude_steps(problem: Problem, unwanted: Mask) -> Problem:
    spans, aside = step_spans(problem.onsets, problem.rate, len(problem.data)), list(problem.aside)
    for first, last in true_spans(unwanted):
        # A quarter of the last span stays, to show the state that the next step starts from.
        final = spans[last - 1]
        spare = (final.stop - final.start) // 4 if last < len(spans) else 0
        aside.append(SetAside(spans[first].start, final.stop - spare, _SATURATED, loses_state=True))
    onsets, heights = problem.onsets[~unwanted], problem.heights[~unwanted]
    problem = replace(problem, aside=tuple(aside), onsets=onsets, heights=heights)
    return with_step_columns(problem) if problem.stepped else problem


def solve_robustly(base: Problem, suspects: Sequence[SetAside] = ()) -> Solution:
    """Solve, excluding transients and fitting hum. The `suspects` are excluded at first."""
    rate, count = base.rate, len(base.data)
    current = [replace(span, provisional=True) for span in suspects]
    solution = solve(replace(base, aside=(*base.aside, *current)) if current else base)
    quantum = 0.0 if base.band else disturbances.quantum_of(base.data)
    onsets = [span.start for span in step_spans(base.onsets, rate, count)]
    reach = 8 * LEAD  # of a model's own flaws, which last longer if the drive is only assumed
    if not isinstance(base.forcing, RecordedInput):
        reach = 4 * pulse_length(solution.point.transfer, rate, count)
    for _ in range(_ROUNDS):
        if base.budget.exhausted:
            return replace(solution, converged=False)
        problem, signal = solution.problem, solution.point.signal
        residual, size = base.weighted(base.data - solution.model), float(np.ptp(signal))
        hum = disturbances.further_hum(residual, problem.used, rate, size, problem.hum, quantum)
        if not hum:
            seen = base.weighted(signal)
            found = disturbances.find_transients(residual, seen, base.used, quantum, onsets, reach)
            found = [_allow_for_tail(span, solution, len(found)) for span in found]
            found = [] if found and _are_model_error(found, signal, base, reach) else found
            changed = np.count_nonzero(mask_of(found, count) != mask_of(current, count))
            if changed <= _SETTLED * sum(span.length for span in current):
                break
            current = [replace(span, provisional=True) for span in found]
        posed = replace(base, aside=(*base.aside, *current), hum=problem.hum + hum)
        solution = solve(posed, solution.point.theta)
    return solution


def _allow_for_tail(span: SetAside, solution: Solution, spans: int) -> SetAside:
    """Allow for the tail of a glitch ahead of the filters, which looks like a step's response.

    On an edge it acts as a shift of the onset, so the whole edge goes and the onset floats.
    Elsewhere the state is fitted anew after it.
    """
    problem = solution.problem
    onsets = problem.timing(solution.point.theta) * problem.rate
    for onset in map(int, onsets if problem.stepped else ()):
        if span.begin - 2 * LEAD <= onset < span.end + LEAD:
            begin, end = min(span.begin, onset - 2), max(span.end, onset + 2 * LEAD)
            return replace(span, begin=begin, end=end)
    return replace(span, loses_state=span.reason == "glitch" and spans <= MOST_COMPARED)


def _are_model_error(spans: list[SetAside], signal: Floats, problem: Problem, reach: int) -> bool:
    """Check whether apparent disturbances recur near every step, or take much of every step.

    They are then the model's fault. But a switch may glitch at every step, so glitches may recur,
    and may take more than others. `reach` is in samples.
    """
    energy = (signal - np.median(signal)) ** 2 * problem.used
    parts = step_spans(problem.onsets, problem.rate, len(signal)) or [slice(None)]
    long = [span for span in spans if span.reason != "glitch"]
    begins = np.array([span.begin for span in long])
    if parts[1:] and all(np.any(np.abs(begins - part.start) < reach) for part in parts):
        return True
    for chosen, most in ((long, _MOST_IN_TRANSIENTS), (spans, _MOST_IN_GLITCHES)):
        lost = mask_of(chosen, len(signal))
        if all(energy[part] @ lost[part] > most * energy[part].sum() for part in parts):
            return True
    return False
