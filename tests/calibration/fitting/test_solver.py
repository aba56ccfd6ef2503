"""The solver on values that are no evenly sampled record."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from calibration.fitting.free_parameters import variables_of
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.options import FitOptions
from calibration.fitting.solver import solve
from calibration.fitting.work_limit import Budget
from stepdata import load_model

VARIABLES = variables_of(load_model("sensor"), FitOptions())


def solved(data, forcing, variables):
    problem = Problem(
        data=np.array(data),
        rate=1.0,
        variables=variables,
        forcing=forcing,
        budget=Budget(),
        restarts=(),
        trend=0,
        pinned={1: 0.0},
    )
    solution = solve(problem)
    assert solution.converged
    return solution


@dataclass
class Saturation:
    x: np.ndarray
    timing: np.ndarray

    def columns(self, transfer, timing):
        return 1 - np.exp(-timing[0] * self.x)[None]

    def slopes(self, transfer, timing, weights, summed):
        return weights[0] * self.x * np.exp(-timing[0] * self.x)[None]


@dataclass
class Sines:
    frequencies: np.ndarray
    timing = np.zeros(0)

    def columns(self, transfer, timing):
        s = 2j * np.pi * self.frequencies[:, None]
        return np.abs(np.prod(s - transfer.zeros, 1) / np.prod(s - transfer.poles, 1))[None]

    def slopes(self, transfer, timing, weights, summed):
        return np.zeros((0, len(summed)))


@pytest.mark.parametrize("start", [1e-4, 5e-4])
def test_a_plain_function_reaches_the_certified_values(start):
    """Misra1a of NIST's Statistical Reference Datasets, to a tenth of the certified deviations."""
    x = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1]
    y = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.4, 75.47]
    forcing = Saturation(np.array([*x, 760.0]), np.array([start]))
    point = solved([*y, 81.78], forcing, replace(VARIABLES, names=())).point
    assert point.weights[0] == pytest.approx(238.94212918, abs=0.27)
    assert point.theta[0] == pytest.approx(5.5015643181e-4, abs=7.3e-7)
    assert point.cost == pytest.approx(0.12455138894, rel=1e-3)


def test_amplitudes_at_uneven_frequencies():
    f = np.array([0.1, 0.25, 0.5, 0.7, 0.8, 1, 1.5, 3, 10])
    w, corner = 2 * np.pi * f, 2 * np.pi / 1.3
    amplitudes = 7 * w / np.hypot(corner**2 - w**2, 2 * 0.55 * corner * w)
    solution = solved(amplitudes, Sines(f), VARIABLES)
    found = [*solution.problem.values(solution.point.theta).values(), solution.point.weights[0]]
    assert found == pytest.approx([1.3, 0.55, 7], rel=1e-6)
