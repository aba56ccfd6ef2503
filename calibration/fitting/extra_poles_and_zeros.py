"""Add a sensor's further poles and zeros to the fit, one at a time, if the record shows them."""

from dataclasses import replace

import numpy as np

from calibration.fitting.fit_diagnostics import VAGUE
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.solver import Solution, inverse_of, jacobian, normal_equations, solve
from calibration.fitting.uncertainty import parameter_errors
from instrument_sim.array_types import Floats

#: A root is tried if freeing it promises to remove this share of the residual's energy.
_WORTHWHILE = 0.05
#: Without a band, roots count up to this fraction of the rate; anti-alias filters begin above.
HIGHEST_ROOT = 0.25
#: A root this factor outside the band still bends the response inside it by 5 %.
_BEYOND_BAND = 3.0


def roots_in_band(problem: Problem) -> list[tuple[str, ...]]:
    """Return the poles and zeros, not yet free, that bend the response in the fitted band."""
    low, high = 1 / len(problem.data) * problem.rate, HIGHEST_ROOT * problem.rate
    if problem.band:
        low = max(low, problem.band.low / _BEYOND_BAND)
        high = _BEYOND_BAND * min(problem.band.high or high, problem.rate / 2)
    known = problem.variables.path.parameters
    return [root for root in problem.variables.spare if low < 1 / abs(known[root[0]]) < high]


def fit_further_roots(solution: Solution) -> Solution:
    problem, waiting = solution.problem, roots_in_band(solution.problem)
    while waiting and not problem.budget.exhausted:
        savings = _expected_savings(solution, waiting)
        if not max(savings) > _WORTHWHILE * solution.point.cost:
            break
        trial = solve(*_free_parameters(solution, waiting.pop(int(np.argmax(savings)))))
        if trial.converged and parameter_errors(trial, misfits=True).max() < VAGUE:
            solution = trial
    return solution


def _free_parameters(solution: Solution, names: tuple[str, ...]) -> tuple[Problem, Floats]:
    problem, count = solution.problem, len(solution.problem.variables.names)
    variables = replace(problem.variables, names=problem.variables.names + names)
    theta = np.insert(solution.point.theta, count, np.zeros(len(names)))
    return replace(problem, variables=variables), theta


def _expected_savings(solution: Solution, roots: list[tuple[str, ...]]) -> Floats:
    """Return how much freeing each root alone would lower the cost of the linearised problem."""
    names = tuple(name for root in roots for name in root)
    problem, theta = _free_parameters(solution, names)
    point = replace(solution.point, theta=theta)
    curvature, gradient, _ = normal_equations(jacobian(problem, point), point)
    labels = [*problem.variables.names, *["time"] * (len(theta) - len(problem.variables.names))]
    savings = []
    for root in roots:
        free = np.flatnonzero([label in root or label not in names for label in labels])
        savings.append(gradient[free] @ inverse_of(curvature[np.ix_(free, free)]) @ gradient[free])
    return np.array(savings)
