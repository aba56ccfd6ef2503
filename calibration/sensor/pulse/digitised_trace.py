"""Fit the height, onset, skew and baseline of a digitised calibration pulse.

A point at (x, y) belongs to the time x − skew·y, for the digitiser's axis is seldom along the swing
of the pen or light spot (James and Linde 1971, BSSA 61, 723). There the trace is the response to a
step of force, on a straight baseline that may slope.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from calibration.fitting.free_parameters import Variables
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.solver import Solution, solve
from calibration.fitting.work_limit import Budget
from calibration.quality.excluded_intervals import TINY
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, derivatives, title_of
from instrument_sim.errors import InputError
from instrument_sim.linear.state_space import realise
from instrument_sim.linear.time_response import StepResponse
from instrument_sim.linear.transfer import Transfer
from stepdata.formats.tables.digitised_points import Points

#: The response is interpolated between so many samples, which holds it to 1e-4 of its height.
_SAMPLES = 4096
#: After so many of its longest time constants, a response is at rest.
_AT_REST = 15
#: The rise ends at this share of the largest deflection.
_RISEN = 0.99
#: Skew moves the peak by at most this share of the rise; real digitisations reach 0.65. Far
#: beyond it, the time would mostly be the deflection itself, and any curve would "fit".
_MOST_SKEW = 0.9
#: For the same reason, points that span fewer rises than this get no skew.
LEAST_SPAN = 1.5
#: The onset lies at most this share of the rise before the first point.
_EARLIEST = 0.5
#: The start is the best of so many skews, and of onsets this share of the rise apart, but of no
#: more than so many, tried on so many of the points.
_SKEWS, _ONSET_STEP, _MOST_ONSETS, _SCANNED = 9, 0.12, 400, 150
#: A fit is clearly better at these odds against another, and if the other misfits this factor
#: more: a small difference, however sure, is within what real instruments depart from nominal.
_CLEAR_ODDS, CLEAR_RATIO = 20, 1.25
#: Standard deviations from which a difference is reported.
SIGNIFICANT = 3
#: However smooth the residual, it counts as so many independent points: its lobes.
_FEWEST_INDEPENDENT = 6
#: Far more passes than the solver's iterations can use: a wrong model too must reach its minimum.
_PASSES = 10**6


@dataclass(frozen=True, eq=False)
class Tracing:
    """A digitised pulse as the solver's `Forcing`, whose `timing` is the onset and the skew."""

    x: Floats = field(repr=False)
    #: The deflection minus that of the first point, which keeps the onset and the skew apart.
    y: Floats = field(repr=False)
    timing: Floats
    rise: float

    def elapsed(self, timing: Floats) -> Floats:
        return self.x - timing[1] * self.y - timing[0]

    def step_response(self, transfer: Transfer, elapsed: Floats, *, slope: bool = False) -> Floats:
        """Return the response to a unit step of force per mass, `elapsed` seconds after it."""
        slowest = max(float(np.min(-transfer.poles.real)), TINY)
        duration = min(float(np.ptp(self.x)) + 3 * self.rise, _AT_REST / slowest)
        return np.interp(elapsed, *_sample_response(transfer, duration, slope=slope), left=0.0)

    def columns(self, transfer: Transfer, timing: Floats) -> Floats:
        ramp = (self.x - self.x.min()) / np.ptp(self.x)
        return np.array([self.step_response(transfer, self.elapsed(timing)), ramp])

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats) -> Floats:
        by_onset = -weights[0] * self.step_response(transfer, self.elapsed(timing), slope=True)
        return np.array([by_onset, by_onset * self.y])


def tracing_of(solution: Solution) -> Tracing:
    assert isinstance(solution.problem.forcing, Tracing)
    return solution.problem.forcing


def fixed_variables(chain: Chain) -> Variables:
    """Return the solver's variables for a chain driven by force per mass, with nothing free."""
    variables = Variables(chain, derivatives(chain, "m/s^2"), (), {}, None)
    transfer = variables.transfer({})
    if transfer.power < 0 or transfer.relative_degree < 1:
        raise InputError(
            f"{title_of(chain)} gives no pulse for a step of force. Name a seismograph, such as "
            "wwssn-lp-15:1500."
        )
    return variables


def rise_time(transfer: Transfer) -> float:
    """Return the pulse's rise time: the seconds from its onset to its peak."""
    times, values = _sample_response(transfer, math.tau / float(np.abs(transfer.poles).min()))
    return float(times[np.argmax(np.abs(values) >= _RISEN * np.abs(values).max())])


def peak_height(transfer: Transfer) -> float:
    """Return the largest distance of the step response from its final level."""
    values = _sample_response(transfer, 2 * rise_time(transfer))[1]
    return float(np.abs(values - final_level(transfer)).max())


def final_level(transfer: Transfer) -> float:
    """Return the final level of the step response: 0 behind a galvanometer, but not for a pen."""
    above = math.prod(factor[-1] for factor in transfer.numerators)
    below = math.prod(factor[-1] for factor in transfer.denominators)
    return 0.0 if transfer.power else transfer.gain * above / below


def fit_shape(points: Points, chain: Chain) -> Solution:
    """Fit the height, onset, skew and baseline of a pulse, with the chain's constants fixed."""
    variables = fixed_variables(chain)
    transfer = variables.transfer({})
    rise = rise_time(transfer)
    x, y = points.times, points.deflections - points.deflections[0]
    most = _MOST_SKEW * rise / np.ptp(y) if np.ptp(x) >= LEAST_SPAN * rise else 0.0
    low, high = np.array([x[0] - _EARLIEST * rise, -most]), np.array([x[-1], most])
    tracing = Tracing(x, y, low, rise)
    timing = _initial_timing(tracing, transfer, low, high)
    # In the order of the trace, for neighbours along it share their errors.
    order = np.argsort(tracing.elapsed(timing), kind="stable")
    problem = Problem(
        data=points.deflections[order],
        rate=1.0,
        variables=variables,
        forcing=Tracing(x[order], y[order], timing, rise),
        budget=Budget(_PASSES),
        restarts=(),
        trend=0,
        timing_limits=(low, high),
    )
    return solve(problem)


def restart_problem(solution: Solution, variables: Variables) -> Problem:
    """Return the problem of a solution with other variables, starting from its onset and skew."""
    problem = solution.problem
    forcing = replace(tracing_of(solution), timing=problem.timing(solution.point.theta))
    return replace(problem, variables=variables, forcing=forcing, budget=Budget(_PASSES))


def pulse_norm(solution: Solution) -> float:
    """Return the norm √Σ pulse² of the fitted pulse, capped at the range of the points."""
    point, problem = solution.point, solution.problem
    pulse = point.weights[0] * (point.driven.dense()[0] - final_level(point.transfer))
    # Without the cap, a pulse that the baseline mostly cancels would make any misfit look small.
    return max(float(np.linalg.norm(np.minimum(np.abs(pulse), np.ptp(problem.data)))), TINY)


def is_better(best: Solution, rival: Solution) -> bool:
    """Check whether `best` fits clearly better than `rival`, allowing for correlated errors."""
    point = best.point
    smooth = point.smooth_cost
    independent = len(point.residual) * (point.cost - smooth) / (point.cost + smooth + TINY)
    ratio = rival.point.cost / (point.cost + TINY)
    return ratio > max(CLEAR_RATIO**2, _CLEAR_ODDS ** (2 / max(independent, _FEWEST_INDEPENDENT)))


def _sample_response(
    transfer: Transfer, duration: float, *, slope: bool = False
) -> tuple[Floats, Floats]:
    rate = _SAMPLES / duration
    response = StepResponse(realise(transfer), rate, _SAMPLES)
    return np.arange(_SAMPLES) / rate, response.at(0.0, slope=slope)


def _initial_timing(tracing: Tracing, transfer: Transfer, low: Floats, high: Floats) -> Floats:
    every = math.ceil(len(tracing.x) / _SCANNED)
    x, y = tracing.x[::every], tracing.y[::every]
    count = int(min((high[0] - low[0]) / (_ONSET_STEP * tracing.rise), _MOST_ONSETS)) + 2
    grid = np.meshgrid(np.linspace(low[0], high[0], count), np.linspace(low[1], high[1], _SKEWS))
    onsets, skews = (each.reshape(-1, 1) for each in grid)
    shapes = tracing.step_response(transfer, x - skews * y - onsets)
    baseline = np.linalg.qr(np.vander(x - x[0], 2))[0]
    shapes -= shapes @ baseline @ baseline.T
    energies = np.sum(shapes**2, axis=1)
    best = np.argmax((shapes @ y) ** 2 / (energies + np.finfo(float).eps * energies.max() + TINY))
    return np.array([onsets[best, 0], skews[best, 0]])
