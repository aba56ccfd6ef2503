"""Test whether the dry friction of a pen has shaped a pulse.

Friction takes a fixed amount from every swing, and stops the pen short of its rest position. A fit
without friction imitates that with more damping and a shorter period. Its residual is small, so
its errors do not reveal the bias. The pulse is therefore fitted again as the motion of a pendulum
with Coulomb friction, and the fits are compared.

The fits with friction serve only as a test. Their constants are not reported, because friction,
damping and skew trade off so closely that their errors cannot be trusted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.fitting.solver import Solution, solve
from calibration.sensor.pulse.digitised_trace import (
    SIGNIFICANT,
    Tracing,
    final_level,
    fixed_variables,
    is_better,
    pulse_norm,
    restart_problem,
    rise_time,
    tracing_of,
)
from calibration.sensor.pulse.period_damping_fit import Constants
from instrument_sim.array_types import Floats
from instrument_sim.linear.transfer import Transfer
from instrument_sim.stages.seismographs import Mechanical

#: The frictions that are tried, as fractions of the first swing's amplitude. The last one stops
#: any pen at its first extreme, so it stands for all larger ones.
_FRICTIONS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.5)
#: The closed form holds for a pendulum that swings and decays, so its damping stays in this range.
_DAMPING_RANGE = (0.01, 0.95)


@dataclass(frozen=True, eq=False)
class _TracingWithFriction(Tracing):
    """The trace of a pen whose `friction` is a fraction of its first swing's amplitude."""

    friction: float

    def step_response(self, transfer: Transfer, elapsed: Floats, *, slope: bool = False) -> Floats:
        """Return the response to a unit step of force per mass, or its slope.

        Between two extremes the friction r is a constant force, so each half period is a free
        swing about a shifted centre. The centre moves by 2r when the pen turns, so an amplitude b
        is followed by b/ε − 2r. The pen sticks once that is no longer positive.
        """
        pole = complex(max(transfer.poles, key=lambda each: each.imag))
        half_period = math.pi / pole.imag
        decay = math.exp(pole.real * half_period)  # This is 1/ε.
        turns = np.arange(len(self.x))  # The points cannot show more swings than there are points.
        loss = 2 * self.friction / (1 - decay)
        amplitudes = (-1.0) ** turns * np.maximum((1 + loss) * decay**turns - loss, 0)
        extremes = (1 + decay) * (np.cumsum(amplitudes) - amplitudes)
        turn = np.clip(elapsed // half_period, 0, turns[-1]).astype(int)
        since_turn = np.maximum(elapsed - turn * half_period, 0)
        swing = np.exp(pole * since_turn) * complex(1, pole.real / pole.imag)
        if slope:
            return -final_level(transfer) * amplitudes[turn] * (pole * swing).real
        return final_level(transfer) * (extremes[turn] + amplitudes[turn] * (1 - swing.real))


def check_friction(original: Constants, *, largest_misfit: float) -> str:
    """Return whether the friction of a pen is "evident", "possible", or neither ("").

    It is evident if a fit with it is clearly better than the best without, and possible if one is
    better at all and changes a constant significantly. Fits beyond `largest_misfit` do not count.
    """
    stage = original.chain.stages[0]
    if not isinstance(stage, Mechanical) or len(original.chain.poles) != 2:
        return ""
    period, damping = f"{stage.name}.period", f"{stage.name}.damping"
    fixed = fixed_variables(original.chain)

    def refit(start: Solution, friction: float, initial: dict[str, float]) -> Solution:
        variables = replace(fixed, names=(period, damping), bounds={damping: _DAMPING_RANGE})
        problem = restart_problem(start, variables.started_at(initial))
        old = tracing_of(start)
        tracing = _TracingWithFriction(old.x, old.y, problem.forcing.timing, old.rise, friction)
        return solve(replace(problem, forcing=tracing))

    # The fit found may hold a constant, and friction must not get the credit for freeing it.
    fit = refit(original.solution, 0.0, {period: stage.period, damping: stage.damping})
    frictionless = min(original.solution, fit, key=lambda each: each.point.cost)
    fits = []
    for friction in _FRICTIONS:
        fit = refit(fit, friction, _constants(fit))
        fits.append(fit)
    # A pen that sticks at its first extreme looks heavily damped, and a search that starts there
    # can stay there. So start again with a usual damping, and with the rise as half of the period.
    initial = {period: 2 * rise_time(fixed.transfer({})), damping: Mechanical.damping_of(4)}
    fits.append(refit(original.solution, _FRICTIONS[-1], initial))
    fits = [fit for fit in fits if math.sqrt(fit.point.cost) <= largest_misfit * pulse_norm(fit)]
    if any(is_better(fit, frictionless) for fit in fits):
        return "evident"
    for fit in (fit for fit in fits if fit.point.cost < frictionless.point.cost):
        for name, estimate in original.estimates.items():
            if abs(_constants(fit)[name] - estimate.value) > SIGNIFICANT * estimate.std:
                return "possible"
    return ""


def _constants(solution: Solution) -> dict[str, float]:
    return solution.problem.values(solution.point.theta)
