"""Fit a chain to a response that was measured at some frequencies.

The data are the logarithm of the amplitude and the phase, each over its standard deviation. The
gain is then a linear unknown, and the delay is the forcing's time.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from calibration.fitting.budget import Budget
from calibration.fitting.problem import Problem
from calibration.fitting.result import fitted_chain
from calibration.fitting.solver import Solution, evaluate, inverse_of, solve
from calibration.fitting.variables import Variables
from calibration.statistics.estimate import Estimate
from instrument_sim.arrays import Complexes, Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.linear.transfer import Section, Transfer, product_at

#: A constant with a larger relative error is not determined: its error is no longer normal.
_VAGUE = 0.1
#: The model follows a point that it misses by less than this beyond so many standard deviations.
FOLLOWS, _CHANCE = 0.01, 3
#: The scan for a corner reaches this factor beyond the frequencies, in so many steps a decade.
_BEYOND, _STEPS = 10, 4
_DAMPINGS = (0.2, 0.7, 2.0)
#: A simpler fit is as good if its sum of squares is larger by less than this many variances.
_AS_GOOD = 4
#: A delay is tried up to half a turn at the highest frequency but one, in so many steps.
_DELAYS = 9
_SMALLEST = 1e-100


@dataclass(frozen=True, eq=False)
class Measured:
    """Complex `values` at rising `frequencies` (Hz); only the `phased` ones have a phase.

    `std` is that of the relative amplitude and of the phase (rad) alike.
    """

    frequencies: Floats
    values: Complexes
    std: Floats
    phased: Mask

    def __getitem__(self, chosen: Mask) -> "Measured":
        return Measured(*(each[chosen] for each in vars(self).values()))

    def weighed(self, amplitudes: Floats, phases: Floats) -> Floats:
        return np.concatenate([amplitudes / self.std, (phases / self.std)[self.phased]])


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseFit:
    """`parameters` hold the free ones, the gain and any `delay` (s); those that the data do not
    determine have an infinite error. `ratio` is measured over fitted at each frequency, and
    `departure` the most by which the model misses a point beyond its noise.
    """

    parameters: dict[str, Estimate]
    chain: Chain
    ratio: Complexes = field(repr=False)
    departure: float
    cost: float
    sound: bool
    reversed_polarity: bool

    @property
    def undetermined(self) -> list[str]:
        return [name for name, each in self.parameters.items() if math.isinf(each.std)]


@dataclass(frozen=True, eq=False)
class _AtFrequencies:
    """Columns: the model's logarithm, whose weight is 1, and that of a gain."""

    measured: Measured
    sign: float
    timing: Floats

    def ratio(self, transfer: Transfer, timing: Floats) -> Complexes:
        """Measured over the model, which has no gain of its own yet."""
        s = 1j * math.tau * self.measured.frequencies
        sections = [Section(each) for each in transfer.numerators]
        sections += [Section((1,), each) for each in transfer.denominators]
        model = (transfer.gain or _SMALLEST) * s**transfer.power * product_at(sections, s)
        return self.measured.values / (self.sign * model * np.exp(-s * timing.sum()))

    def columns(self, transfer: Transfer, timing: Floats) -> Floats:
        measured, ratio = self.measured, self.ratio(transfer, timing)
        # Of the phases that differ by whole turns, the model takes the nearest to the measured one.
        phase = np.angle(measured.values) - np.angle(ratio)
        ones = np.ones(len(ratio))
        model = measured.weighed(np.log(np.abs(measured.values / ratio)), phase)
        return np.array([model, measured.weighed(ones, 0 * ones)])

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats) -> Floats:
        f = self.measured.frequencies
        return np.tile(self.measured.weighed(0 * f, -math.tau * f), (len(timing), 1))


def fit_response(
    measured: Measured, variables: Variables, *, delay: bool, absolute: bool
) -> ResponseFit:
    """Fit the `variables` and a gain, which is the chain's own if the values are `absolute`.

    There must be more amplitudes and phases than unknowns.
    """
    f = measured.frequencies
    digital = np.prod([stage.remainder(f) for stage in variables.path.stages], axis=0)
    measured = replace(measured, values=measured.values / digital)
    signs = (1.0, -1.0) if measured.phased.any() else (1.0,)
    solution = min(
        (
            _solved(_AtFrequencies(measured, sign, np.zeros(int(delay))), variables)
            for sign in signs
        ),
        key=lambda each: each.point.cost,
    )
    names = [*variables.names, *["delay"] * delay, (absolute and variables.scale) or "gain"]
    covariance = _covariance(solution)
    std = dict(zip(names, np.sqrt(np.abs(np.diag(covariance))).tolist(), strict=True))
    low, high = solution.problem.limits()
    stopped = (solution.point.theta <= low) | (solution.point.theta >= high)
    vague = {name for name in names if name != "delay" and not std[name] < _VAGUE}
    vague |= {name for name, at_limit in zip(names, stopped, strict=False) if at_limit}
    values, slopes = _values(solution, names[-1])
    chosen = _tamed(solution, variables, vague)
    final = {name: variables.path.parameters[name] for name in variables.names}
    final |= _values(chosen, names[-1])[0]
    parameters = {
        name: Estimate(
            final[name],
            math.inf
            if name in vague
            else math.hypot(std[name] * slopes[name], final[name] - values[name]),
        )
        for name in names
    }
    sizes = np.array([math.copysign(parameters[n].std, slopes[n]) / std[n] for n in names])
    with np.errstate(invalid="ignore"):
        covariance = covariance * np.outer(sizes, sizes)
    known = {name: final[name] for name in names if name in variables.path.parameters}
    chain = replace(variables.path.with_parameters(variables.with_twins(known)), root_errors=())
    chain = fitted_chain(chain, parameters, covariance)
    problem, point = chosen.problem, chosen.point
    assert isinstance(problem.forcing, _AtFrequencies)
    ratio = problem.forcing.ratio(point.transfer, problem.timing(point.theta))
    ratio /= math.exp(point.weights[1])
    ratio[~measured.phased] = np.abs(ratio[~measured.phased])
    missed = np.maximum(np.abs(np.log(np.abs(ratio))), np.abs(np.angle(ratio)))
    departure = max(float(np.max(missed - _CHANCE * measured.std)), 0.0)
    return ResponseFit(
        parameters=parameters,
        chain=chain,
        ratio=ratio,
        departure=departure,
        cost=point.cost,
        sound=departure <= FOLLOWS and (chosen.converged or bool(vague)),
        reversed_polarity=problem.forcing.sign < 0,
    )


def _solved(forcing: _AtFrequencies, variables: Variables) -> Solution:
    """The best of the fits from the model's own values and from a scan for its first corner."""
    measured = forcing.measured
    problem = Problem(
        data=measured.weighed(np.log(np.abs(measured.values)), np.angle(measured.values)),
        rate=1.0,
        variables=variables,
        forcing=forcing,
        budget=Budget(10**7),  # a pass over a few points costs next to nothing
        restarts=(),
        trend=0,
        pinned={0: 1.0, 2: 0.0},
    )
    starts = [problem]
    f = measured.frequencies
    for period, damping in variables.pairs(held_damping=True)[:1]:
        count = round(_STEPS * math.log10(f[-1] / f[0] * _BEYOND**2)) + 1
        scan = [
            replace(problem, variables=variables.started_at({period: each} | more))
            for each in np.geomspace(1 / (_BEYOND * f[-1]), _BEYOND / f[0], count).tolist()
            for more in ([{damping: h} for h in _DAMPINGS] if damping in variables.names else [{}])
        ]
        starts.append(min(scan, key=_amplitude_cost))
    return min((solve(each, _delayed(each)) for each in starts), key=lambda each: each.point.cost)


def _amplitude_cost(problem: Problem) -> float:
    assert isinstance(problem.forcing, _AtFrequencies)
    residual = evaluate(problem, problem.theta).residual[: len(problem.forcing.measured.std)]
    return float(residual @ residual)


def _delayed(problem: Problem) -> Floats:
    """The start, with a delay that leaves no whole turn in the phase if one can be seen."""
    forcing, theta = problem.forcing, problem.theta
    assert isinstance(forcing, _AtFrequencies)
    if not len(forcing.timing):
        return theta
    phased = forcing.measured.phased
    f = forcing.measured.frequencies[phased]
    phase = np.unwrap(np.angle(forcing.ratio(problem.transfer(theta), forcing.timing)[phased]))
    delays = [-np.polyfit(f, phase, 1)[0] / math.tau, *np.linspace(-0.5, 0.5, _DELAYS) / f[-2]]
    tried = (np.append(theta[:-1], each) for each in delays)
    return min(tried, key=lambda each: evaluate(problem, each).cost)


def _variance(solution: Solution) -> float:
    """Of a weighted point: at least 1. A smooth residual is the model's, and does not average."""
    point = solution.point
    count, unknowns = len(point.residual), len(point.theta) + 1
    return max(point.cost / max(count - unknowns, 1), 1.0, point.smooth_cost / unknowns)


def _covariance(solution: Solution) -> Floats:
    """Of the solver's unknowns and then the gain's logarithm."""
    rows = np.vstack([solution.slopes.dense(), solution.point.columns.dense()[1]])
    return inverse_of(rows @ rows.T) * _variance(solution)


def _values(solution: Solution, gain: str) -> tuple[dict[str, float], dict[str, float]]:
    """The values by name, and the derivative of each by its unknown."""
    problem, point = solution.problem, solution.point
    size = math.exp(point.weights[1]) * problem.variables.path.parameters.get(gain, 1.0)
    delay = dict(zip(["delay"], problem.timing(point.theta).tolist(), strict=False))
    return (
        problem.values(point.theta) | delay | {gain: size},
        problem.variables.slopes(point.theta) | {"delay": 1.0, gain: size},
    )


def _tamed(solution: Solution, variables: Variables, vague: set[str]) -> Solution:
    """Undetermined values wander: hold all, or the dampings, at the model's if that is as good."""
    forcing = solution.problem.forcing
    assert isinstance(forcing, _AtFrequencies)
    for held in (vague, {name for name in vague if name.endswith("damping")}):
        names = tuple(name for name in variables.names if name not in held)
        if names != variables.names:
            simpler = _solved(forcing, replace(variables, names=names))
            if simpler.point.cost < solution.point.cost + _AS_GOOD * _variance(solution):
                return simpler
    return solution
