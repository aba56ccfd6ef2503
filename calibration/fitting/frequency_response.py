"""Fit a chain to a response that was measured at some frequencies.

The data are the logarithm of the amplitude and the phase, each over its standard deviation. The
gain is then a linear unknown, and the delay is the forcing's time.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import compress, product

import numpy as np

from calibration.fitting.free_parameters import Variables
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.result import fitted_chain
from calibration.fitting.solver import Solution, evaluate, inverse_of, solve
from calibration.fitting.work_limit import Budget
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Complexes, Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.linear.transfer import Section, Transfer, product_at

#: A constant with a larger relative error is not determined: its error is no longer normal.
_VAGUE = 0.1
#: The model follows a point that it misses by less than this beyond so many standard deviations.
FOLLOWS, _CHANCE_SIGMAS = 0.01, 3
#: The scan for a corner reaches this factor beyond the frequencies, in quarters of a decade.
_BEYOND, _PERIOD_STEP, _DAMPINGS = 10, math.log(10) / 4, [0.2, 0.7, 2.0]
#: A simpler fit is as good if its sum of squares is larger by less than this many variances.
_AS_GOOD = 4
#: A delay is tried up to half a turn at the highest frequency but one, in so many steps.
_DELAYS = 9
#: A pass over a few points costs next to nothing, so the work is hardly limited.
_PASSES = 10**7
_SMALLEST = 1e-100


@dataclass(frozen=True, eq=False)
class Measured:
    """A measured response: complex `values` at rising `frequencies` (Hz).

    Only `phased` ones have a phase. `std` is that of relative amplitude and phase (rad) alike.
    """

    frequencies: Floats
    values: Complexes
    std: Floats
    phased: Mask

    def __getitem__(self, chosen: Mask) -> "Measured":
        return Measured(*(each[chosen] for each in vars(self).values()))

    def weighted(self, amplitudes: Floats, phases: Floats) -> Floats:
        return np.concatenate([amplitudes / self.std, (phases / self.std)[self.phased]])


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseFit:
    """The result of fitting a chain to a measured frequency response.

    `parameters` hold the free ones, the gain and any `delay` (s); undetermined ones have an
    infinite error. `ratio` is measured over fitted at each frequency, and `departure` the most by
    which the model misses a point beyond its noise.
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
class _LogResponse:
    """Supplies two columns to the fit: the model's log response, of weight 1, and a gain's."""

    measured: Measured
    sign: float
    timing: Floats

    def ratio(self, transfer: Transfer, timing: Floats) -> Complexes:
        """Return the measured response divided by the model's, before any gain is fitted."""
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
        model = measured.weighted(np.log(np.abs(measured.values / ratio)), phase)
        return np.array([model, measured.weighted(ones, 0 * ones)])

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats) -> Floats:
        f = self.measured.frequencies
        return np.tile(self.measured.weighted(0 * f, -math.tau * f), (len(timing), 1))


def fit_response(
    measured: Measured, variables: Variables, *, delay: bool, absolute: bool
) -> ResponseFit:
    """Fit the `variables` and a gain, which is the chain's own if the values are `absolute`.

    There must be more amplitudes and phases than unknowns.
    """
    digital = np.prod([stage.remainder(measured.frequencies) for stage in variables.path.stages], 0)
    measured = replace(measured, values=measured.values / digital)
    signs = (1.0, -1.0) if measured.phased.any() else (1.0,)
    forcings = [_LogResponse(measured, sign, np.zeros(int(delay))) for sign in signs]
    fits = [(each, _best_fit(each, variables)) for each in forcings]
    forcing, free = min(fits, key=lambda pair: pair[1].point.cost)
    gain = (absolute and variables.scale) or "gain"
    names = [*variables.names, "delay", gain] if delay else [*variables.names, gain]
    values, slopes = _values_and_slopes(free, gain)
    rows = np.vstack([free.slopes.dense(), free.point.columns.dense()[1]])
    covariance = inverse_of(rows @ rows.T) * _variance(free)
    std, (low, high) = np.sqrt(np.abs(np.diag(covariance))), free.problem.limits()
    is_vague = ~(std < _VAGUE) & (np.array(names) != "delay")
    is_vague[:-1] |= (free.point.theta <= low) | (free.point.theta >= high)
    vague = set(compress(names, is_vague))
    chosen = _fix_undetermined(free, forcing, variables, vague)
    final = variables.path.parameters | _values_and_slopes(chosen, gain)[0]
    errors = np.hypot(std * slopes, [final[name] - values[name] for name in names])
    errors[is_vague] = math.inf
    parameters = {n: Estimate(final[n], e) for n, e in zip(names, errors.tolist(), strict=True)}
    with np.errstate(invalid="ignore"):
        covariance *= np.outer(sizes := np.copysign(errors, slopes) / std, sizes)
    known = {name: final[name] for name in names if name in variables.path.parameters}
    chain = replace(variables.path.with_parameters(variables.with_twins(known)), root_errors=())
    point = chosen.point
    ratio = forcing.ratio(point.transfer, chosen.problem.timing(point.theta))
    ratio /= math.exp(point.weights[1])
    ratio[~measured.phased] = np.abs(ratio[~measured.phased])
    missed = np.maximum(np.abs(np.log(np.abs(ratio))), np.abs(np.angle(ratio)))
    departure = max(float(np.max(missed - _CHANCE_SIGMAS * measured.std)), 0.0)
    return ResponseFit(
        parameters=parameters,
        chain=fitted_chain(chain, parameters, covariance),
        ratio=ratio,
        departure=departure,
        cost=point.cost,
        sound=departure <= FOLLOWS and (chosen.converged or bool(vague)),
        reversed_polarity=forcing.sign < 0,
    )


def _best_fit(forcing: _LogResponse, variables: Variables) -> Solution:
    """Fit from the model's values and from a scan for its first corner; return the better."""
    measured, f = forcing.measured, forcing.measured.frequencies
    data = measured.weighted(np.log(np.abs(measured.values)), np.angle(measured.values))
    problem = Problem(data=data, rate=1.0, variables=variables, forcing=forcing, trend=0)
    # There is no state, the model's logarithm has the weight 1, and no offset is left over.
    problem = replace(problem, restarts=(), pinned={0: 1.0, 2: 0.0}, budget=Budget(_PASSES))
    starts = [problem]
    for period, damping in variables.pairs(held_damping=True)[:1]:
        periods = np.exp(np.arange(-np.log(_BEYOND * f[-1]), np.log(_BEYOND / f[0]), _PERIOD_STEP))
        points = product(periods, variables.values_to_scan(damping, _DAMPINGS))
        scan = [variables.started_at({period: t, damping: h}) for t, h in points]
        posed = [replace(problem, variables=each) for each in scan]
        amplitudes_missed = [evaluate(each, each.theta).residual[: len(f)] for each in posed]
        starts.append(posed[np.linalg.norm(amplitudes_missed, axis=1).argmin()])
    solutions = (solve(each, _start_with_delay(each, forcing)) for each in starts)
    return min(solutions, key=lambda each: each.point.cost)


def _start_with_delay(problem: Problem, forcing: _LogResponse) -> Floats:
    """Return starting values whose delay leaves no whole turn in the phase, if one shows."""
    theta, phased = problem.theta, forcing.measured.phased
    if not len(forcing.timing):
        return theta
    f = forcing.measured.frequencies[phased]
    phase = np.unwrap(np.angle(forcing.ratio(problem.transfer(theta), forcing.timing)[phased]))
    delays = [-np.polyfit(f, phase, 1)[0] / math.tau, *np.linspace(-0.5, 0.5, _DELAYS) / f[-2]]
    tried = (np.append(theta[:-1], each) for each in delays)
    return min(tried, key=lambda each: evaluate(problem, each).cost)


def _variance(solution: Solution) -> float:
    """Return a weighted point's variance, at least 1. A smooth misfit does not average out."""
    point = solution.point
    count, unknowns = len(point.residual), len(point.theta) + 1
    return max(point.cost / max(count - unknowns, 1), 1.0, point.smooth_cost / unknowns)


def _values_and_slopes(solution: Solution, gain: str) -> tuple[dict[str, float], Floats]:
    """Return the fitted values by name, and the derivative of each by the solver's unknown."""
    problem, point = solution.problem, solution.point
    size = math.exp(point.weights[1]) * problem.variables.path.parameters.get(gain, 1.0)
    delay = dict(zip(["delay"], problem.timing(point.theta).tolist(), strict=False))
    slopes = [*problem.variables.slopes(point.theta).values(), *np.ones(len(delay)), size]
    return problem.values(point.theta) | delay | {gain: size}, np.array(slopes)


def _fix_undetermined(
    free: Solution, forcing: _LogResponse, variables: Variables, vague: set[str]
) -> Solution:
    """Fix undetermined values, or just the dampings, at the model's if that fits as well."""
    for held in (vague, {name for name in vague if name.endswith("damping")}):
        names = tuple(name for name in variables.names if name not in held)
        if names != variables.names:
            simpler = _best_fit(forcing, replace(variables, names=names))
            if simpler.point.cost < free.point.cost + _AS_GOOD * _variance(free):
                return simpler
    return free
