"""Fit those periods and dampings that a pulse determines, and estimate their errors.

A pulse has little more than a rise, a width and a tail, and onset, skew and baseline take their
share of those. So constants are freed one by one, and each must earn its place. An error has
three parts: the residual's, of whatever colour; the spread between parts of the pulse; and what
the constants that stay held would do if they were not quite nominal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from calibration.fitting.solver import Solution, evaluate, inverse_of, jacobian, solve
from calibration.fitting.uncertainty import uncertainty_of
from calibration.quality.excluded_intervals import TINY
from calibration.sensor.pulse.digitised_trace import (
    CLEAR_RATIO,
    fit_shape,
    fixed_variables,
    restart_problem,
)
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from stepdata.formats.tables.digitised_points import Points

#: A held constant is taken to be nominal within this fraction (one standard deviation). Published
#: sets for one WWSSN instrument differ by 2 to 4 % in most constants, and by 30 % in one.
HELD_WITHIN = 0.05
#: Where a freed constant is far from nominal, the held ones may be off by this share of as much.
_SHARED = 0.5
#: A constant is determined if its standard deviation is below this fraction of it; or below the
#: second, if holding it would leave a clearly larger misfit, which would bias all else.
_DETERMINED, _DEMANDED = 0.15, 0.3
#: Nor is it freed if the doubt that its departure casts on the held ones leaves it this unsure.
_MEANINGLESS = 0.45
#: A hand's error is taken to last at least this share of the points: 5 of the usual 60.
_WANDER = 1 / 12
#: An instrument cannot be adjusted further than this factor from nominal. A fit that wants more
#: is imitating something else.
_REACH = 2.5
#: A pen's period and damping are set at will, and its swings show both.
_REACH_OF_PEN = 8.0
#: The starts for a swinging pen's period lie this factor apart, lest the fit skip a swing.
_START_STEP = 1.2
#: The step of a finite difference, in a logarithm.
_DIFFERENCE = 1e-4


@dataclass(frozen=True, eq=False)
class Constants:
    """A pulse's fit in which the constants named in `free` were adjusted.

    `covariance` is that of the logarithms of all `names`, then of onset, skew and linear weights.
    """

    solution: Solution
    chain: Chain
    free: tuple[str, ...]
    names: tuple[str, ...]
    covariance: Floats

    def relative_std(self, name: str) -> float:
        at = self.names.index(name)
        return math.sqrt(self.covariance[at, at])

    def is_known_within(self, fraction: float) -> bool:
        return all(self.relative_std(name) < fraction for name in self.free)

    @property
    def estimates(self) -> dict[str, Estimate]:
        values = self.chain.parameters
        return {n: Estimate(values[n], values[n] * self.relative_std(n)) for n in self.free}

    @property
    def skew(self) -> Estimate:
        at = len(self.names) + 1
        return Estimate(float(self.solution.point.theta[-1]), math.sqrt(self.covariance[at, at]))

    def scaled_by_weight(self, quantity: Callable[[Chain], float]) -> Estimate:
        """Return a positive `quantity` of the chain times the pulse's weight, with its error."""
        weight, value = float(self.solution.point.weights[0]), quantity(self.chain)
        slopes = np.zeros(len(self.covariance))
        for at, name in enumerate(self.names):
            lowered = {name: self.chain.parameters[name] * math.exp(-_DIFFERENCE)}
            slopes[at] = math.log(value / quantity(self.chain.with_parameters(lowered)))
        slopes /= _DIFFERENCE
        slopes[len(self.names) + 2] = 1 / weight if weight else 0.0
        size = abs(weight) * value
        return Estimate(size, size * math.sqrt(max(float(slopes @ self.covariance @ slopes), 0)))


def adjustable_names(chain: Chain) -> list[str]:
    """Return the names of the chain's periods and dampings, those of the seismometer first."""
    values = chain.parameters
    return [
        n for n in values if n.endswith(("period", "damping")) and values[n] and "zero" not in n
    ]


def couplings(chain: Chain) -> list[str]:
    return [n for n, value in chain.parameters.items() if n.endswith(".coupling") and value]


def is_pen(chain: Chain) -> bool:
    """Check whether a steady force deflects the trace for good, as in a mechanical seismograph."""
    return fixed_variables(chain).transfer({}).power == 0


def fit_constants(points: Points, nominal: Solution) -> Constants:
    """Free the constants one by one, each time the one that lowers the misfit most."""
    chain = nominal.problem.variables.path
    names, reach = adjustable_names(chain), _REACH_OF_PEN if is_pen(chain) else _REACH
    bounds = {n: (chain.parameters[n] / reach, chain.parameters[n] * reach) for n in names}

    def try_freeing(start: Solution, free: tuple[str, ...], before: Constants) -> list[Constants]:
        path = start.problem.variables.path.with_parameters(start.problem.values(start.point.theta))
        variables = replace(fixed_variables(path), names=free, bounds=bounds)
        solution = solve(restart_problem(start, variables))
        low, high = solution.problem.limits()
        inside = (low < solution.point.theta) & (solution.point.theta < high)
        if not (solution.converged and inside[: len(free)].all()):
            return []
        trial = _with_covariance(solution, free, HELD_WITHIN)
        needed = before.solution.point.cost > CLEAR_RATIO**2 * solution.point.cost
        limit = _DEMANDED if needed else _DETERMINED
        if not trial.is_known_within(limit):
            return []
        moved = max(abs(math.log(trial.chain.parameters[n] / chain.parameters[n])) for n in free)
        if _SHARED * moved > HELD_WITHIN:
            trial = _with_covariance(solution, free, _SHARED * moved)
        return [trial] if trial.is_known_within(_MEANINGLESS) else []

    best = _with_covariance(nominal, (), HELD_WITHIN)
    if is_pen(chain) and names:
        swinging = try_freeing(_scan_periods(points, chain, names[0]), tuple(names[:2]), best)
        best = next(iter(swinging), best)

    def try_more(count: int) -> list[Constants]:
        groups = combinations([name for name in names if name not in best.free], count)
        return [t for group in groups for t in try_freeing(best.solution, best.free + group, best)]

    # Where two are off, the error of either alone may be swollen by the other's misfit.
    while trials := try_more(1) or ([] if best.free else try_more(2)):
        best = min(trials, key=lambda trial: trial.solution.point.cost)
    return best


def _scan_periods(points: Points, chain: Chain, period: str) -> Solution:
    steps = int(math.log(_REACH_OF_PEN / _REACH) / math.log(_START_STEP))
    periods = chain.parameters[period] * _START_STEP ** np.arange(-steps, steps + 1)
    trials = (fit_shape(points, chain.with_parameters({period: p})) for p in periods.tolist())
    return min(trials, key=lambda trial: trial.point.cost)


def _with_covariance(solution: Solution, free: tuple[str, ...], held_within: float) -> Constants:
    problem, point = solution.problem, solution.point
    chain = problem.variables.path.with_parameters(problem.values(point.theta))
    kept = tuple(name for name in (*adjustable_names(chain), *couplings(chain)) if name not in free)
    fitted = (solution.slopes + point.columns).dense()
    errors = uncertainty_of(solution, misfits=True)
    noise = errors.covariance
    least = _wander_variance(fitted, point.cost)
    widening = np.sqrt(np.maximum(least / (np.diag(noise) + TINY), 1))
    noise *= np.outer(widening, widening)
    undetermined = np.flatnonzero(errors.undetermined[: len(free)])
    noise[undetermined, undetermined] = math.inf
    wider = restart_problem(solution, replace(fixed_variables(chain), names=kept))
    by_kept = jacobian(wider, evaluate(wider, wider.theta)).dense()[: len(kept)]
    # How each unknown moves if a held constant is higher than the fit supposes.
    moves = np.concatenate([np.eye(len(kept)), -inverse_of(fitted @ fitted.T) @ fitted @ by_kept.T])
    covariance = held_within**2 * moves @ moves.T
    covariance[len(kept) :, len(kept) :] += noise
    return Constants(solution, chain, free, (*kept, *free), covariance)


def _wander_variance(rows: Floats, cost: float) -> Floats:
    """Return each unknown's least variance, supposing a slowly wandering digitising error.

    The fit absorbs most of such an error, so a few dozen residuals cannot show it. It is taken to
    be as large as would leave this residual.
    """
    count = rows.shape[1]
    lags = np.minimum(np.arange(2 * count), np.arange(2 * count, 0, -1))
    spectrum = np.fft.rfft(np.exp(-lags / (_WANDER * count)))
    influence = inverse_of(rows @ rows.T) @ rows
    shared = np.fft.irfft(np.fft.rfft(influence, 2 * count) * spectrum)[:, :count]
    return np.sum(shared * influence, axis=1) * cost / (count - np.sum(shared * rows))
