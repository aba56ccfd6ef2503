"""Fit the steps of a record whose input was not recorded, and decide how many there are.

From a first guess, least squares refine the parameters and the onsets. The matched filter then
runs over the residual and proposes further steps. One criterion decides which count: a step must
stand clearly above the filter's noise, and the record must follow its response. This repeats until
the steps stay the same.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration.fitting.excitation import Steps
from calibration.fitting.grid_search import Guess, best_guesses
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.matched_filter import Pyramid, pulse_length
from calibration.fitting.residual_steps import MARGIN, MINOR, Residual, exclude_minor_steps
from calibration.fitting.robust_fit import solve_without_saturation, with_step_columns
from calibration.fitting.solver import Solution
from calibration.quality.disturbances import find_spikes
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats

#: Around a step, the residual beyond the noise is at most this share of the step's response.
_MISSHAPEN = 0.25
#: What a further step may leave in the matched filter's window, over its own energy. One of half
#: the size of a known step or more is likely to be real, and may leave more than a small one.
_MOST_LEFT_SMALL, _MOST_LEFT_LARGE = 0.1, 2
#: The choice of steps settles in one or two rounds.
_ROUNDS = 8


def fit_steps(whole: Problem, quiet: Floats) -> Iterator[Solution]:
    """Yield fits of steps from several guesses, best first. `quiet` is the record less hum."""
    for guess in best_guesses(Pyramid(quiet, whole.rate), whole.variables):
        whole.budget.renew()
        if solution := _refine_steps(whole, quiet, guess):
            yield exclude_minor_steps(solution, solution.problem.onsets)


def _refine_steps(whole: Problem, quiet: Floats, guess: Guess) -> Solution | None:
    """Fit, adding and dropping steps until they stay the same. Return None if none is left."""
    whole = replace(whole, variables=guess.variables, onsets=guess.onsets, heights=guess.heights)
    at_rest, tried, rate = True, np.zeros(0), whole.rate
    sound = None  # the last fit in which every step passed
    for _ in range(_ROUNDS):
        length = pulse_length(whole.variables.transfer({}), rate, len(quiet))
        posed = _step_problem(whole, quiet, length, at_rest=at_rest)
        solution = solve_without_saturation(posed, find_spikes(posed.data, length // 2))
        if whole.budget.exhausted:
            return sound or replace(solution, converged=False)
        onsets, heights = posed.onsets + posed.offset - whole.offset, posed.heights.copy()
        linear = np.isin(posed.onsets, solution.problem.onsets)  # the others are saturated
        onsets[linear] += solution.problem.timing(solution.point.theta) - posed.onsets[linear]
        residual, with_decays = _residuals(whole, quiet, solution, onsets[linear])
        heights[linear] = residual.significant_heights(solution)
        heights *= np.abs(heights) > MINOR * np.abs(heights).max()
        misfits, kept = residual.misfits(onsets[linear], heights[linear]), heights != 0
        moving = _moves_before_first_step(solution)
        if _MISSHAPEN < misfits.min() < np.inf and not moving:
            return sound or solution  # the model follows no step; more steps would hide that
        kept[linear] &= misfits <= max(_MISSHAPEN, MARGIN * misfits.min())
        if moving:  # judge the first step again, now with the initial state unknown
            kept[0], at_rest = heights[0] != 0, False
        # A first step before the record, or a small one at its start, stands for an earlier swing.
        small = kept[1:].any() and 2 * abs(heights[0]) < abs(heights[1])
        if kept[1:].any() and onsets[0] * rate < (length if small else -1):
            kept[0], at_rest = False, False
        if not kept.any():
            return None
        if kept.all() and not moving:  # only a sound fit can show what is missing
            added = _find_further_steps(with_decays, np.append(onsets, tried), np.abs(heights))
            if not len(added[0]):
                return solution
            sound = solution
            tried, kept = np.append(tried, added[0]), np.ones(len(kept) + len(added[0]), dtype=bool)
            onsets, heights = np.append(onsets, added[0]), np.append(heights, added[1])
        order = np.flatnonzero(kept)[np.argsort(onsets[kept])]
        variables = solution.variables
        whole = replace(whole, variables=variables, onsets=onsets[order], heights=heights[order])
    return replace(solution, converged=False)


def _step_problem(whole: Problem, quiet: Floats, length: int, *, at_rest: bool) -> Problem:
    """Set up the fit of the part of the record that the responses to its steps fill."""
    onsets = whole.onsets * whole.rate
    if whole.variables.transfer({}).relative_degree == 0:
        # Least squares cannot move a sharp jump, so put it where two samples differ most.
        firsts = np.clip(np.rint(onsets) - length // 4 - 1, 0, len(quiet) - 2).astype(int)
        jumps = [np.abs(np.diff(quiet[first : first + length // 2 + 4])) for first in firsts]
        onsets = firsts + 0.5 + np.array([np.argmax(jump) for jump in jumps])
    # A short rest cannot tell the first step from a swing that was already under way.
    restarts = () if at_rest and onsets[0] < length else (0,)
    problem = replace(whole, onsets=onsets / whole.rate, restarts=restarts)
    problem = problem.crop(problem.onsets[0], problem.onsets[-1])
    problem.require_room(len(onsets))
    return with_step_columns(problem)


def _residuals(
    whole: Problem, quiet: Floats, solution: Solution, onsets: Floats
) -> tuple[Residual, Residual]:
    """Return the whole record less the fitted steps: without the free decays, and with them.

    Further steps are sought in the second, since the initial state may have absorbed an early one.
    """
    problem, point = solution.problem, solution.point
    assert isinstance(problem.forcing, Steps)
    columns = replace(problem.forcing, count=len(quiet)).columns(point.transfer, onsets)
    left, usable, decays = quiet - columns.sum(point.weights), whole.used.copy(), 0 * quiet
    first = round((problem.offset - whole.offset) * whole.rate)
    fitted = slice(first, first + len(problem.data))
    usable[fitted], decays[fitted] = solution.restarted.used, point.signal - point.forced
    with_decays = Residual(left, usable, whole, point.transfer)
    return replace(with_decays, samples=left - decays), with_decays


def _find_further_steps(residual: Residual, known: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    if len((hidden := residual.steps_in_gaps(known, sizes.max()))[0]):
        return hidden
    match = residual.match
    allowed = np.where(np.abs(match.heights) > sizes.min() / 2, _MOST_LEFT_LARGE, _MOST_LEFT_SMALL)
    found = residual.candidate_steps(MINOR * sizes.max(), allowed, known)
    onsets, heights = match.onsets[found], match.heights[found]
    left = replace(residual, samples=residual.samples - residual.response(onsets, heights))
    fitting = left.misfits(onsets, heights) <= 2 * _MISSHAPEN  # they are still rough
    return onsets[fitting], heights[fitting]


def _moves_before_first_step(solution: Solution) -> bool:
    """Check whether a fit that assumed a sensor at rest misses the samples before step one."""
    problem, residual = solution.problem, solution.problem.data - solution.model
    onset = problem.timing(solution.point.theta)[0] * problem.rate
    before = residual[: max(int(np.ceil(onset)), 0)]
    if problem.restarts or not len(before):
        return False
    return bool(np.median(np.abs(before)) > MARGIN * robust_std(residual[problem.used]))
