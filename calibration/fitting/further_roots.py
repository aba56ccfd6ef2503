"""Free the further poles and zeros that the record determines, one at a time."""

from dataclasses import replace

import numpy as np

from calibration.fitting.diagnosis import VAGUE
from calibration.fitting.problem import Problem
from calibration.fitting.solver import Solution, inverse_of, linearised, projected, solve
from calibration.fitting.uncertainty import parameter_errors
from instrument_sim.arrays import Floats

#: A root is tried if freeing it promises to remove this share of the residual's energy.
_WORTHWHILE = 0.05
#: Without a band, roots count up to this fraction of the rate; anti-alias filters begin above.
HIGHEST = 0.25
#: A root this factor outside the band still bends the response inside it by 5 %.
_BEYOND_BAND = 3.0


def within_reach(problem: Problem) -> list[tuple[str, ...]]:
    """The spare roots that bend the response in the problem's band."""
    low, high = 1 / len(problem.data) * problem.rate, HIGHEST * problem.rate
    if problem.band:
        low = max(low, problem.band.low / _BEYOND_BAND)
        high = _BEYOND_BAND * min(problem.band.high or high, problem.rate / 2)
    known = problem.variables.path.parameters
    return [root for root in problem.variables.spare if low < 1 / abs(known[root[0]]) < high]


def with_determined_roots(solution: Solution) -> Solution:
    problem, waiting = solution.problem, within_reach(solution.problem)
    while waiting and not problem.budget.exhausted:
        promises = _promises(solution, waiting)
        if not max(promises) > _WORTHWHILE * solution.point.cost:
            break
        trial = solve(*_freed(solution, waiting.pop(int(np.argmax(promises)))))
        if trial.converged and parameter_errors(trial, misfits=True).max() < VAGUE:
            solution = trial
    return solution


def _freed(solution: Solution, names: tuple[str, ...]) -> tuple[Problem, Floats]:
    problem, count = solution.problem, len(solution.problem.variables.names)
    variables = replace(problem.variables, names=problem.variables.names + names)
    theta = np.insert(solution.point.theta, count, np.zeros(len(names)))
    return replace(problem, variables=variables), theta


def _promises(solution: Solution, roots: list[tuple[str, ...]]) -> Floats:
    """By how much each root, freed on its own, would lower the cost if the problem were linear."""
    names = tuple(name for root in roots for name in root)
    problem, theta = _freed(solution, names)
    point = replace(solution.point, theta=theta)
    curvature, pull, _ = projected(linearised(problem, point), point)
    labels = [*problem.variables.names, *["time"] * (len(theta) - len(problem.variables.names))]
    promises = []
    for root in roots:
        free = np.flatnonzero([label in root or label not in names for label in labels])
        promises.append(pull[free] @ inverse_of(curvature[np.ix_(free, free)]) @ pull[free])
    return np.array(promises)
