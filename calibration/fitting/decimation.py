"""Fit a slow sensor on fewer samples, then judge the result on all of them.

Record and input pass through one low-pass, so the same response still links them.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from calibration.fitting.diagnosis import NOTICEABLE
from calibration.fitting.forcing import RecordedInput
from calibration.fitting.further_roots import HIGHEST, within_reach
from calibration.fitting.problem import Problem
from calibration.fitting.solver import UNEXPLAINED, Solution, evaluate
from calibration.fitting.sparse_columns import Columns
from calibration.quality.disturbances import further_hum
from calibration.quality.intervals import cropped
from instrument_sim.arrays import Floats
from instrument_sim.linear.timeresponse import REACH, windows_of

#: Samples kept for each period of the highest free corner. What lies above the low-pass, 45
#: times the corner, says next to nothing about it.
_PER_CORNER = 200
#: Samples kept for each period of a band's upper edge; the low-pass is then flat in the band.
_PER_EDGE = 20
#: Fewer samples would save no time, and leave few to measure the noise on.
_FEWEST_KEPT = 1000
#: A smaller factor does not repay the filtering.
_LEAST_FACTOR = 4
#: The low-pass: its reach each way in kept samples, its corner over their Nyquist frequency, and
#: its Kaiser window. What could alias is 80 dB down.
_HALF, _CORNER, _KAISER = 6, 0.45, 8.0
#: Kept samples before the first step: those set aside at the edge, and the low-pass's whole width.
_CLEARANCE = (REACH + _HALF) + 2 * _HALF


def factor_for(problem: Problem) -> int:
    """By how much the record may be thinned."""
    variables, band = problem.variables, problem.band
    known = variables.path.parameters
    periods = [abs(known.get(n.replace("damping", "period"), 0)) for n in variables.names]
    if not all(n.endswith(("period", "damping")) for n in variables.names) or not min(
        periods, default=0
    ):
        return 1
    overdamping = max([1.0, *(2 * known[h] for _, h in variables.pairs())])
    needed = _PER_CORNER / min(periods) * math.sqrt(overdamping)
    if band:
        needed = max(needed, _PER_EDGE * (band.high or math.inf))
    return _allowed(problem, problem.rate / needed, _FEWEST_KEPT)


def _allowed(problem: Problem, factor: float, fewest: int) -> int:
    """The factor, reduced to keep so many samples in all and enough before the first step."""
    lead = problem.onsets.min(initial=np.inf) * problem.rate / _CLEARANCE
    whole = int(min(factor, len(problem.data) / fewest, lead))
    return whole if whole >= _LEAST_FACTOR else 1


def low_frequencies(problem: Problem) -> Problem | None:
    """A long problem on few samples, if it starts far off and they hold nearly all of it."""
    assert isinstance(problem.forcing, RecordedInput)
    if problem.full or problem.forcing.extras or (problem.band and problem.band.low):
        return None
    # The few samples must still show every root that the full search may free.
    periods = [abs(problem.variables.path.parameters[root[0]]) for root in within_reach(problem)]
    factor = _allowed(
        problem, HIGHEST * problem.rate * min(periods, default=np.inf), 2 * _FEWEST_KEPT
    )
    while factor >= _LEAST_FACTOR:
        few = thinned(problem, factor)
        if few.energy * factor > (1 - UNEXPLAINED) * problem.energy:
            return few if evaluate(few, few.theta).cost > UNEXPLAINED * few.energy else None
        factor //= _LEAST_FACTOR
    return None


def thinned_samples(samples: Floats, factor: int) -> Floats:
    """Every `factor`-th sample after the low-pass.

    SciPy's `resample_poly` takes over twice as long, and importing it would add half to the time of
    the `fit` command.
    """
    if factor == 1:
        return samples
    lags = np.arange(-_HALF * factor, _HALF * factor) / factor
    kernel = np.sinc(_CORNER * lags) * special.i0(_KAISER * np.sqrt(1 - (lags / _HALF) ** 2))
    count = -(-len(samples) // factor)
    blocks = windows_of(samples, -_HALF * factor, factor, factor, count + 2 * _HALF)
    parts = (kernel / kernel.sum()).reshape(-1, factor) @ blocks.T
    return np.sum([part[lag : lag + count] for lag, part in enumerate(parts)], axis=0)


def thinned(problem: Problem, factor: int) -> Problem:
    forcing = problem.forcing
    assert isinstance(forcing, RecordedInput)
    data, rate = thinned_samples(problem.data, factor), problem.rate / factor
    aside = []
    for span in problem.aside:
        reach = _HALF + REACH * (span.loses_state or span.reason == "edge")
        begin, end = span.begin // factor - reach, -(-span.end // factor) + reach
        aside.append(replace(span, begin=max(begin, 0), end=min(end, len(data))))
    forcing = replace(forcing, samples=thinned_samples(forcing.samples, factor), rate=rate)
    return replace(problem, data=data, rate=rate, forcing=forcing, aside=tuple(aside), full=problem)


def unfiltered(solution: Solution) -> Solution:
    """The solution over all frequencies, on the problem that its own was thinned from.

    The response stays as fitted; the state, trend and hum are fitted anew.
    """
    problem, point, full = solution.problem, solution.point, solution.problem.full
    if full is None and problem.band is None:
        return solution
    if full is not None:
        factor = round(full.rate / problem.rate)
        found = problem.aside[len(full.aside) :]
        found = tuple(replace(s, begin=s.begin * factor, end=s.end * factor) for s in found)
        aside = (*full.aside, *cropped(found, 0, len(full.data)))
        problem = replace(
            problem, data=full.data, rate=full.rate, forcing=full.forcing, aside=aside
        )
    pinned = dict(enumerate(point.weights[: len(point.driven)].tolist()))
    problem = replace(problem, band=None, pinned=pinned)
    point, size = evaluate(problem, point.theta), float(np.ptp(problem.data))
    # Hum above the low-pass has not touched the fit. It matters only if it would count as misfit.
    loud = full is not None and point.cost > (NOTICEABLE / 2) ** 2 * problem.energy
    if loud and (hum := further_hum(point.residual, problem.used, problem.rate, size, problem.hum)):
        problem = replace(problem, hum=problem.hum + hum)
        point = evaluate(problem, point.theta)
    return Solution(problem, point, Columns(len(problem.data)), solution.converged)
