"""Levenberg-Marquardt on the nonlinear unknowns, with the linear ones projected out.

It works on Gram matrices of a handful of columns, so an iteration costs little more than the
simulations. A general solver would factorise the full Jacobian each time.
"""

from dataclasses import dataclass

import numpy as np

from calibration.fitting.problem import Problem
from instrument_sim.arrays import Floats

_ITERATIONS = 60
_DIFFERENCE = 1e-6
#: No parameter changes by more than a factor e^0.7, about 2, in one iteration.
_LONGEST_STEP = 0.7
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Point:
    """The best linear weights at one `theta`."""

    theta: Floats
    driven: Floats
    decays: Floats
    columns: Floats  # weighted; those pinned are zero
    weights: Floats
    residual: Floats  # weighted

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    def forced(self) -> Floats:
        return self.weights[: len(self.driven)] @ self.driven

    def signal(self) -> Floats:
        """The chain's output: the model without trend and hum."""
        return self.forced() + self.weights[len(self.driven) :][: len(self.decays)] @ self.decays


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    point: Point
    slopes: Floats  # weighted derivatives of the model by theta
    converged: bool

    def model(self) -> Floats:
        steady = self.problem.steady
        return self.point.signal() + self.point.weights[-len(steady) :] @ steady


def inverse_of(gram: Floats) -> Floats:
    """The inverse of a Gram matrix, kept finite where columns vanish or coincide."""
    size = np.sqrt(np.abs(np.diag(gram)))
    size = np.where(size > 1e-150, size, 1.0)
    scale = np.outer(size, size)
    strengths, directions = np.linalg.eigh(gram / scale)
    return (directions / (np.abs(strengths) + _RIDGE)) @ directions.T / scale


def evaluate(problem: Problem, theta: Floats) -> Point:
    driven, decays = problem.varying(theta)
    columns = np.concatenate(
        [problem.weighted(driven), problem.weighted(decays), problem.weighted_steady]
    )
    weights = np.zeros(len(columns))
    residual = problem.weighted_data
    for index, weight in problem.pinned.items():
        residual = residual - weight * columns[index]
        weights[index], columns[index] = weight, 0
    inverse = inverse_of(columns @ columns.T)
    for _ in range(2):  # the second pass mends what forming the Gram matrix lost
        change = inverse @ (columns @ residual)
        weights, residual = weights + change, residual - change @ columns
    return Point(theta, driven, decays, columns, weights, residual)


def solve(problem: Problem, theta: Floats | None = None) -> Solution:
    low, high = problem.limits()
    point = evaluate(problem, np.clip(problem.theta if theta is None else theta, low, high))
    count, logarithms = int(problem.used.sum()), len(problem.variables.names)
    floor = 1e-21 * float(problem.weighted_data @ problem.weighted_data)
    damping = 1e-5
    for _ in range(_ITERATIONS):
        slopes = _slopes(problem, point)
        cross = slopes @ point.columns.T
        curvature = (
            slopes @ slopes.T - cross @ inverse_of(point.columns @ point.columns.T) @ cross.T
        )
        pull = slopes @ point.residual
        held = ((point.theta <= low) & (pull <= 0)) | ((point.theta >= high) & (pull >= 0))
        moving = np.flatnonzero(
            ~held & (np.diag(curvature) > 1e-12 * np.einsum("ij,ij->i", slopes, slopes))
        )
        curvature, pull = curvature[np.ix_(moving, moving)], pull[moving]
        # What a full step promises: under a hundredth of one sample's variance, it is done.
        promise = float(pull @ inverse_of(curvature) @ pull)
        if promise <= max(point.cost * max(0.01 / count, 1e-7), floor):
            return Solution(problem, point, slopes, True)
        while True:
            step = np.zeros(len(point.theta))
            step[moving] = inverse_of(curvature + damping * np.diag(np.diag(curvature))) @ pull
            trial = point
            if np.abs(step[:logarithms]).max(initial=0) <= _LONGEST_STEP:
                trial = evaluate(problem, np.clip(point.theta + step, low, high))
            if trial.cost < point.cost:
                break
            damping *= 5
            if damping > 1e8:  # nowhere to go: a minimum, unless much more was promised
                return Solution(problem, point, slopes, promise < 0.02 * point.cost + 1e8 * floor)
        creeping = (
            point.cost - trial.cost < 0.002 * point.cost / count
            and promise < 10 * point.cost / count
        )
        point, damping = trial, max(damping / 20, 1e-12)
        if creeping:  # along a valley that the data hardly constrain
            return Solution(problem, point, _slopes(problem, point), True)
    return Solution(problem, point, _slopes(problem, point), False)


def _slopes(problem: Problem, point: Point) -> Floats:
    weights, driven = point.weights, len(point.driven)
    signal = point.signal()
    rows = []
    for index in range(len(problem.variables.names)):
        theta = point.theta.copy()
        theta[index] += _DIFFERENCE
        forced, decays = problem.varying(theta)
        moved = weights[:driven] @ forced + weights[driven:][: len(decays)] @ decays
        rows.append((moved - signal) / _DIFFERENCE)
    timing = problem.timing(point.theta)
    rows += list(
        problem.forcing.slopes(
            problem.transfer(point.theta), timing, weights[:driven], point.forced()
        )
    )
    return problem.weighted(np.array(rows).reshape(-1, len(signal)))
