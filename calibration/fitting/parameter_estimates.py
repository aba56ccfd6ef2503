"""Turn the solver's unknowns into named parameter estimates with their covariance."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.fitting.excitation import RecordedInput
from calibration.fitting.input_alignment import FEWEST_SAMPLES
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.options import FitOptions
from calibration.fitting.result import Step
from calibration.fitting.solver import Solution, inverse_of
from calibration.fitting.uncertainty import uncertainty_of
from calibration.quality.excluded_intervals import TINY, step_spans
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Floats, Mask

#: Steps within this fraction of the first (or within their errors) are of the same size.
_SAME_SIZE = 0.02
#: Heights this many standard deviations apart are within their errors, even among many steps.
_CHANCE_SIGMAS = 4
#: Comparing more steps, or fitting the state after more glitches, would take longer than the fit.
MOST_COMPARED = 30


@dataclass(frozen=True)
class Gain:
    """The overall gain is reported as `name`, and is `factor` times the first column's weight."""

    name: str
    factor: float
    absolute: bool


def gain_of(problem: Problem, options: FitOptions, input_unit: str | None) -> Gain:
    """Decide how to report the gain: as a parameter of the chain if the drive's size is known."""
    size = options.step
    if input_unit is not None and size is not None:
        size = size / abs(problem.heights[0]) if len(problem.heights) else None
    elif input_unit is not None and (
        options.coil_constant or (input_unit, options.drive) == ("V", "voltage")
    ):
        size = 1.0
    if options.drive == "coil":
        size = size * options.coil_constant if size and options.coil_constant else None
    variables = problem.variables
    if size is None or variables.scale is None:
        return Gain("gain", 1 / (size or 1), absolute=False)
    return Gain(variables.scale, variables.path.parameters[variables.scale] / size, absolute=True)


def equal_sized_steps(solution: Solution) -> Mask:
    """Return a mask of the calibration's steps that are as large as the first one."""
    point, count = solution.point, len(solution.point.driven)
    if count == 1 or 0 in solution.problem.pinned:
        return np.arange(count) == 0
    heights = np.abs(point.weights[:count])
    differences = np.abs(heights - heights[0])
    alike = differences <= _SAME_SIZE * heights[0]
    if alike.all():
        return alike
    first = np.eye(1, len(solution.unknowns), len(point.theta))
    variances = np.diag(point.inverse)[:count]  # in white noise; the first's shows the true level
    variances = variances * uncertainty_of(solution, first, misfits=False).noise[0] / variances[0]
    return alike | (differences <= _CHANCE_SIGMAS * np.sqrt(variances + variances[0]))


def named_estimates(
    solution: Solution, gain: Gain, alike: Mask | None, *, misfits: bool
) -> tuple[dict[str, Estimate], Floats, dict[str, float]]:
    """Return the estimates, their covariance, and their standard deviations from noise alone.

    The gain is the weighted mean height of the steps that are `alike`.
    """
    problem, point, unknowns = solution.problem, solution.point, solution.unknowns
    unit = np.eye(len(unknowns))
    linear = unit[len(point.theta) :]
    values, slopes = problem.values(point.theta), problem.variables.slopes(point.theta)
    rows = {name: unit[index] * slope for index, (name, slope) in enumerate(slopes.items())}
    rows, values = problem.variables.with_twins(rows), problem.variables.with_twins(values)
    if alike is not None:
        steps = np.flatnonzero(alike)
        precision = 1 / np.diag(point.inverse)[steps]
        signs = np.sign(point.weights[steps] * point.weights[0])
        rows[gain.name] = gain.factor * (signs * precision / precision.sum()) @ linear[steps]
    elif isinstance(problem.forcing, RecordedInput):
        rows[gain.name] = gain.factor * linear[0]
        rows["delay"] = unit[len(problem.variables.names)]
        for index, name in enumerate(problem.forcing.extras, 1):
            rows[name] = linear[index] / (point.weights[0] if name == "tilt" else 1)
        if problem.forcing.tilt:
            rows["tilt"], values["tilt"] = np.zeros(len(unknowns)), problem.forcing.tilt
    if gain.absolute:  # a chain keeps its own sign; reversed polarity is reported apart
        wanted = np.sign(problem.variables.path.parameters[gain.name])
        rows[gain.name] = rows[gain.name] * wanted * np.sign(rows[gain.name] @ unknowns)
    trend = linear[len(point.driven) + len(point.undriven) :]
    rows["offset"] = trend[0]
    if problem.trend:
        rows["drift"] = trend[1] * 2 * problem.rate / len(problem.data)
    combinations = np.array(list(rows.values()))
    errors = uncertainty_of(solution, combinations, misfits=misfits)
    covariance, noise = errors.covariance, np.sqrt(np.abs(np.diag(errors.noise)))
    unknown = np.flatnonzero(errors.undetermined)
    covariance[unknown, unknown] = noise[unknown] = math.inf
    estimates = {
        name: Estimate(values.get(name, float(row @ unknowns)), math.sqrt(abs(variance)))
        for (name, row), variance in zip(rows.items(), np.diag(covariance), strict=True)
    }
    return estimates, covariance, dict(zip(rows, noise.tolist(), strict=True))


def steps_of(solution: Solution, gain: Gain, alike: Mask | None) -> tuple[Step, ...]:
    """Return each step with its own parameters, one Gauss-Newton step from the joint fit."""
    problem, point = solution.problem, solution.point
    stepped = problem.stepped
    onsets = problem.timing(point.theta) if stepped else problem.onsets
    heights = point.weights[: len(onsets)] if stepped else problem.heights
    if isinstance(problem.forcing, RecordedInput):
        onsets = onsets + problem.timing(point.theta)[0] - problem.forcing.timing[0]
    per_step: list[dict[str, float]] = [{} for _ in onsets]
    if 1 < len(onsets) <= MOST_COMPARED:
        count, slopes = len(problem.variables.names), solution.slopes.dense()
        columns = point.columns.dense()
        for index, span in enumerate(step_spans(onsets, problem.rate, len(problem.data))):
            column, local = index if stepped else 0, columns[: len(point.undriven), span]
            if len(point.driven):
                local = np.array([slopes[count + column, span], columns[column, span]])
            rows = np.vstack([slopes[:count, span], local])
            change = inverse_of(rows @ rows.T) @ (rows @ point.residual[span])
            # A step has no values of its own on few samples, or where one linear step is too long.
            if problem.used[span].sum() > FEWEST_SAMPLES and np.all(np.abs(change[:count]) < 5):
                per_step[index] = problem.values(point.theta[:count] + change[:count])
                if len(point.driven) and (alike is None or alike[index]):
                    height = point.weights[column] + change[-1]
                    per_step[index][gain.name] = float(abs(gain.factor * height))
    sizes = heights / (np.abs(heights[:1]) + TINY)
    return tuple(map(Step, (onsets + problem.offset).tolist(), sizes.tolist(), per_step))


def scatter_of(steps: tuple[Step, ...]) -> dict[str, float]:
    """Return each parameter's standard deviation between the steps."""
    names = dict.fromkeys(name for step in steps for name in step.parameters)
    values = {name: [s.parameters[name] for s in steps if name in s.parameters] for name in names}
    return {name: float(np.std(values[name], ddof=1)) for name in names if len(values[name]) > 1}
