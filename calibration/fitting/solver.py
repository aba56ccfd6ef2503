"""Levenberg-Marquardt on the nonlinear unknowns, with the linear ones projected out.

It works on Gram matrices of a handful of columns, so an iteration costs little more than the
simulations. SciPy's `least_squares` factorises the full Jacobian each time: on the same projected
problem it finds the same values, and a fit of a long record takes twice as long.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.fitting.free_parameters import Variables
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.sparse_columns import Columns
from calibration.fitting.work_limit import SET_UP
from calibration.quality.excluded_intervals import TINY
from instrument_sim.array_types import Floats
from instrument_sim.linear.transfer import Transfer

#: A right model needs about five; a curved valley may take ten times as many.
_ITERATIONS = 60
#: The step of a finite difference in a logarithm: near the root of the simulation's precision.
_DIFFERENCE = 1e-6
#: No parameter changes by more than a factor e^0.7, about 2, in one iteration.
_LONGEST_STEP = 0.7
#: Rounding hides a direction of a scaled Gram matrix that is weaker than this.
RIDGE = 1e-13
#: Marquardt's damping is tried upwards through these values, from two below the last that worked.
_MARQUARDT = 5.0 ** np.arange(-17, 12)
#: The search is done when a step promises less than this share of the variance of one independent
#: sample: a tenth of a standard deviation. If it gains less than that, as it does when it creeps
#: along a valley, it has converged only if it promises less than the second multiple.
_DONE, _CREEPING = 0.01, 10
#: However smooth, a residual counts as this many independent samples.
_FEWEST_INDEPENDENT = 300
#: A change of under this share of a parameter or of the model does not matter for a derivative.
_SLIGHT = 0.003
#: Work is in vain while more of the record's energy than this is left, white noise apart.
UNEXPLAINED = 0.05


@dataclass(frozen=True, eq=False)
class Point:
    """The model at one value of the nonlinear unknowns `theta`, with its best linear weights."""

    theta: Floats
    transfer: Transfer
    driven: Columns
    undriven: Columns  # the free decays
    columns: Columns  # all of them, weighted; those pinned are zero
    inverse: Floats  # of their Gram matrix
    weights: Floats
    residual: Floats  # weighted

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def smooth_cost(self) -> float:
        """Return the sum of squares without white noise: the residual's lag-one product."""
        return max(float(self.residual[1:] @ self.residual[:-1]), 0.0)

    @cached_property
    def forced(self) -> Floats:
        return self.driven.sum(self.weights)

    @cached_property
    def signal(self) -> Floats:
        """Return the modelled output of the instrument, without trend and hum."""
        return self.forced + self.undriven.sum(self.weights[len(self.driven) :])


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    point: Point
    slopes: Columns  # weighted derivatives of the model by theta
    converged: bool

    @property
    def unknowns(self) -> Floats:
        return np.concatenate([self.point.theta, self.point.weights])

    @property
    def variables(self) -> Variables:
        """Return the free parameters, with the fitted values as their starting values."""
        return self.problem.variables.started_at(self.problem.values(self.point.theta))

    @property
    def restarted(self) -> Problem:
        """Return the problem starting at the fitted values, without provisional exclusions."""
        aside = tuple(span for span in self.problem.aside if not span.provisional)
        return replace(self.problem, variables=self.variables, aside=aside)

    @cached_property
    def model(self) -> Floats:
        steady = self.problem.steady
        return self.point.signal + self.point.weights[-len(steady) :] @ steady

    @cached_property
    def reference_signal(self) -> Floats:
        """Return the weighted signal that the size of the residual is compared with.

        A wrong model can drift far and have the trend take that back. Any residual would look small
        beside a signal of twice the record's size, so then their sum counts.
        """
        problem = self.problem
        signal = problem.weighted(self.point.signal)
        swollen = problem.energy_of(signal) > 4 * problem.energy
        return problem.weighted(self.model) if swollen else signal

    @cached_property
    def relative_rms(self) -> float:
        """Return the rms of the residual, divided by that of signal plus residual."""
        energy = self.problem.energy_of(self.reference_signal + self.point.residual)
        return float(np.sqrt(self.point.cost / (energy + TINY)))


def inverse_of(gram: Floats) -> Floats:
    """Invert a Gram matrix, keeping the result finite where columns vanish or coincide."""
    size = np.sqrt(np.where(np.diag(gram) > TINY, np.diag(gram), 1.0))
    scale = np.outer(size, size)
    return np.linalg.inv(gram / scale + RIDGE * np.eye(len(gram))) / scale


def evaluate(problem: Problem, theta: Floats) -> Point:
    transfer = problem.transfer(theta)
    driven, undriven = problem.driven(transfer, theta), problem.undriven(transfer)
    columns = problem.weighted_columns(driven + undriven) + problem.weighted_steady
    weights, free, residual = np.zeros(len(columns)), np.ones(len(columns)), problem.weighted_data
    if pinned := list(problem.pinned):
        weights[pinned], free[pinned] = list(problem.pinned.values()), 0
        residual, columns = residual - columns.sum(weights), columns.scaled(free)
    inverse = inverse_of(columns.gram(columns))
    for _ in range(2):  # a second pass regains the digits that forming the Gram matrix lost
        change = inverse @ columns.dot(residual)
        weights, residual = weights + change, residual - columns.sum(change)
    return Point(theta, transfer, driven, undriven, columns, inverse, weights, residual)


def solve(problem: Problem, theta: Floats | None = None) -> Solution:
    low, high = problem.limits()
    point = evaluate(problem, np.clip(problem.theta if theta is None else theta, low, high))
    logarithms, level = len(problem.variables.names), len(_MARQUARDT) // 3
    slopes = jacobian(problem, point)
    for _ in range(_ITERATIONS):
        curvature, gradient, energies = normal_equations(slopes, point)
        held = ((point.theta <= low) & (gradient <= 0)) | ((point.theta >= high) & (gradient >= 0))
        moving = np.flatnonzero(~held & (np.diag(curvature) > 10 * RIDGE * energies))
        curvature, gradient = curvature[np.ix_(moving, moving)], gradient[moving]
        promise = abs(gradient @ inverse_of(curvature) @ gradient)
        variance = _variance(problem, point)
        if (done := bool(promise <= _DONE * variance)) or problem.budget.exhausted:
            return Solution(problem, point, slopes, done)
        trial, step, scales = point, np.zeros(len(point.theta)), np.diag(curvature).copy()
        # Logarithms share one scale. With its own, a weak one would run off and hold back the rest.
        scales[moving < logarithms] = scales[moving < logarithms].max(initial=0)
        for level in range(max(level - 2, 0), len(_MARQUARDT)):  # noqa: B020
            step[moving] = inverse_of(curvature + _MARQUARDT[level] * np.diag(scales)) @ gradient
            if np.abs(step[:logarithms]).max(initial=0) <= _LONGEST_STEP:
                trial = evaluate(problem, np.clip(point.theta + step, low, high))
                _charge_budget(problem, point, 1)
            if trial.cost < point.cost:
                break
        near = bool(promise < _CREEPING * variance + RIDGE * problem.energy)
        if point.cost - trial.cost <= (_DONE * variance if near else 0):
            return Solution(problem, point, slopes, near)
        # After a slight step, the last slopes are still good enough.
        slight = bool(np.all(np.abs(step[:logarithms]) < _SLIGHT))
        slight = slight and bool(energies @ step**2 < _SLIGHT**2 * problem.energy)
        point, slopes = trial, slopes if slight else jacobian(problem, trial)
    return Solution(problem, point, slopes, False)


def _variance(problem: Problem, point: Point) -> float:
    """Return the variance of one independent sample of the residual, at least that of rounding."""
    count, cost, smooth = max(int(problem.used.sum()), 1), point.cost, point.smooth_cost
    independent = max(count * (cost - smooth) / (cost + smooth + TINY), _FEWEST_INDEPENDENT)
    rounding = 1e-19 * float(problem.weighted_data @ problem.weighted_data)
    return max(cost / min(independent, count), rounding)


def normal_equations(slopes: Columns, point: Point) -> tuple[Floats, Floats, Floats]:
    """Return theta's curvature and gradient, linear unknowns eliminated, and slope energies."""
    own, cross = slopes.gram(slopes), slopes.gram(point.columns)
    return own - cross @ point.inverse @ cross.T, slopes.dot(point.residual), np.diag(own)


def _charge_budget(problem: Problem, point: Point, simulations: int) -> None:
    count = len(problem.data)
    columns = sum(rows.size + SET_UP for _, rows in point.columns.blocks) / (count + SET_UP)
    passes = (columns + len(problem.variables.names) + 1) * simulations
    problem.budget.spend(passes, count, in_vain=point.smooth_cost > UNEXPLAINED * problem.energy)


def jacobian(problem: Problem, point: Point) -> Columns:
    """Return the Jacobian: the weighted derivatives of the model by the nonlinear unknowns."""
    _charge_budget(problem, point, len(problem.variables.names) + 1)
    rows = np.empty((len(problem.variables.names), len(problem.data)))
    decays = point.signal - point.forced
    at_rest = decays @ decays < _SLIGHT**2 * (point.forced @ point.forced)
    for index, row in enumerate(rows):
        theta = point.theta.copy()
        theta[index] += _DIFFERENCE
        transfer = problem.transfer(theta)
        undriven = point.undriven if at_rest else problem.undriven(transfer)
        moved = (problem.driven(transfer, theta) + undriven).sum(point.weights)
        row[:] = (moved - point.signal) / _DIFFERENCE
    heights, timing = point.weights[: len(point.driven)], problem.timing(point.theta)
    by_times = problem.forcing.slopes(point.transfer, timing, heights, point.forced)
    return problem.weighted_columns(Columns.of(rows) + Columns.of(by_times))
