"""Free the constants that a pulse determines, and say how well it does.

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

from calibration.fitting.solver import Solution, evaluate, inverse_of, linearised, solve
from calibration.fitting.uncertainty import uncertainty_of
from calibration.quality.intervals import TINY
from calibration.sensor.pulse.digitised_trace import CLEAR_RATIO, fit_shape, held, restarted
from calibration.statistics.estimate import Estimate
from instrument_sim.arrays import Floats
from instrument_sim.chain import Chain
from stepdata.formats.tables.points import Points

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
    """A `solution` with the `free` constants fitted. The `covariance` is of the logarithms of all
    `names`, then of onset, skew and the linear weights."""

    solution: Solution
    chain: Chain
    free: tuple[str, ...]
    names: tuple[str, ...]
    covariance: Floats

    def relative_std(self, name: str) -> float:
        at = self.names.index(name)
        return math.sqrt(self.covariance[at, at])

    @property
    def estimates(self) -> dict[str, Estimate]:
        values = self.chain.parameters
        return {n: Estimate(values[n], values[n] * self.relative_std(n)) for n in self.free}

    @property
    def skew(self) -> Estimate:
        at = len(self.names) + 1
        return Estimate(float(self.solution.point.theta[-1]), math.sqrt(self.covariance[at, at]))

    def weighted(self, quantity: Callable[[Chain], float]) -> Estimate:
        """A positive quantity of the chain, times the size of the pulse's weight."""
        weight, value = float(self.solution.point.weights[0]), quantity(self.chain)
        slopes = np.zeros(len(self.covariance))
        for at, name in enumerate(self.names):
            lowered = {name: self.chain.parameters[name] * math.exp(-_DIFFERENCE)}
            slopes[at] = math.log(value / quantity(self.chain.with_parameters(lowered)))
        slopes /= _DIFFERENCE
        slopes[len(self.names) + 2] = 1 / weight if weight else 0.0
        size = abs(weight) * value
        return Estimate(size, size * math.sqrt(max(float(slopes @ self.covariance @ slopes), 0)))


def adjustable(chain: Chain) -> list[str]:
    """Periods and dampings in the chain's order, which begins with the seismometer."""
    values = chain.parameters
    return [
        n for n in values if n.endswith(("period", "damping")) and values[n] and "zero" not in n
    ]


def couplings(chain: Chain) -> list[str]:
    return [n for n, value in chain.parameters.items() if n.endswith(".coupling") and value]


def is_pen(chain: Chain) -> bool:
    """Whether a steady force holds the trace aside, as in a mechanical seismograph."""
    return held(chain).transfer({}).power == 0


def constants_of(points: Points, nominal: Solution) -> Constants:
    """Of the constants that could be freed next, the one that explains most is."""
    chain = nominal.problem.variables.path
    names, reach = adjustable(chain), _REACH_OF_PEN if is_pen(chain) else _REACH
    bounds = {n: (chain.parameters[n] / reach, chain.parameters[n] * reach) for n in names}

    def freed(start: Solution, free: tuple[str, ...], before: Constants) -> list[Constants]:
        path = start.problem.variables.path.with_parameters(start.problem.values(start.point.theta))
        solution = solve(restarted(start, replace(held(path), names=free, bounds=bounds)))
        low, high = solution.problem.limits()
        inside = (low < solution.point.theta) & (solution.point.theta < high)
        if not (solution.converged and inside[: len(free)].all()):
            return []
        trial = _judged(solution, free, HELD_WITHIN)
        telling = before.solution.point.cost > CLEAR_RATIO**2 * solution.point.cost
        limit = _DEMANDED if telling else _DETERMINED
        if not all(trial.relative_std(name) < limit for name in free):
            return []
        moved = max(abs(math.log(trial.chain.parameters[n] / chain.parameters[n])) for n in free)
        if _SHARED * moved > HELD_WITHIN:
            trial = _judged(solution, free, _SHARED * moved)
        return [trial] * all(trial.relative_std(name) < _MEANINGLESS for name in free)

    found = _judged(nominal, (), HELD_WITHIN)
    if is_pen(chain) and names:
        found = [*freed(_nearest(points, chain, names[0]), tuple(names[:2]), found), found][0]

    def further(count: int) -> list[Constants]:
        groups = combinations([name for name in names if name not in found.free], count)
        return [t for group in groups for t in freed(found.solution, found.free + group, found)]

    # Where two are off, the error of either alone may be swollen by the other's misfit.
    while trials := further(1) or ([] if found.free else further(2)):
        found = min(trials, key=lambda trial: trial.solution.point.cost)
    return found


def _nearest(points: Points, chain: Chain, period: str) -> Solution:
    steps = int(math.log(_REACH_OF_PEN / _REACH) / math.log(_START_STEP))
    periods = chain.parameters[period] * _START_STEP ** np.arange(-steps, steps + 1)
    trials = (fit_shape(points, chain.with_parameters({period: p})) for p in periods.tolist())
    return min(trials, key=lambda trial: trial.point.cost)


def _judged(solution: Solution, free: tuple[str, ...], held_within: float) -> Constants:
    problem, point = solution.problem, solution.point
    chain = problem.variables.path.with_parameters(problem.values(point.theta))
    kept = tuple(name for name in (*adjustable(chain), *couplings(chain)) if name not in free)
    fitted = (solution.slopes + point.columns).dense()
    errors = uncertainty_of(solution, misfits=True)
    own = errors.covariance
    widening = np.sqrt(np.maximum(_wandering(fitted, point.cost) / (np.diag(own) + TINY), 1))
    own *= np.outer(widening, widening)
    lost = np.flatnonzero(errors.undetermined[: len(free)])
    own[lost, lost] = math.inf
    wider = restarted(solution, replace(held(chain), names=kept))
    by_kept = linearised(wider, evaluate(wider, wider.theta)).dense()[: len(kept)]
    # How each unknown moves if a held constant is higher than the fit supposes.
    moves = np.concatenate([np.eye(len(kept)), -inverse_of(fitted @ fitted.T) @ fitted @ by_kept.T])
    covariance = held_within**2 * moves @ moves.T
    covariance[len(kept) :, len(kept) :] += own
    return Constants(solution, chain, free, (*kept, *free), covariance)


def _wandering(rows: Floats, cost: float) -> Floats:
    """The least variance of each unknown. The fit absorbs most of a slowly wandering error, so a
    few dozen residuals cannot show it: suppose one, as large as would leave this residual."""
    count = rows.shape[1]
    lags = np.minimum(np.arange(2 * count), np.arange(2 * count, 0, -1))
    spectrum = np.fft.rfft(np.exp(-lags / (_WANDER * count)))
    influence = inverse_of(rows @ rows.T) @ rows
    shared = np.fft.irfft(np.fft.rfft(influence, 2 * count) * spectrum)[:, :count]
    return np.sum(shared * influence, axis=1) * cost / (count - np.sum(shared * rows))
