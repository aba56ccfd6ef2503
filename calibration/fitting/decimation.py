"""Decimate the record of a slow sensor for a faster fit, then check the fit on all samples.

Record and input pass through one low-pass, so the same response still links them.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from calibration.fitting.excitation import RecordedInput
from calibration.fitting.extra_poles_and_zeros import HIGHEST_ROOT, roots_in_band
from calibration.fitting.fit_diagnostics import NOTICEABLE
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.solver import UNEXPLAINED, Solution, evaluate
from calibration.fitting.sparse_columns import Columns
from calibration.quality.disturbances import further_hum
from calibration.quality.excluded_intervals import crop_spans
from instrument_sim.array_types import Floats
from instrument_sim.linear.time_response import REACH, windows_of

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
_HALF_WIDTH, _CORNER, _KAISER = 6, 0.45, 8.0
#: Kept samples before the first step: those set aside at the edge, and the low-pass's whole width.
_CLEARANCE = (REACH + _HALF_WIDTH) + 2 * _HALF_WIDTH


def decimation_factor(problem: Problem) -> int:
    """Return the factor by which the record can be decimated without harm to the fit."""
    variables, band = problem.variables, problem.band
    known = variables.path.parameters
    periods = [abs(known.get(n.replace("damping", "period"), 0)) for n in variables.names]
    only_corners = all(name.endswith(("period", "damping")) for name in variables.names)
    if not only_corners or not min(periods, default=0):
        return 1
    overdamping = max([1.0, *(2 * known[h] for _, h in variables.pairs())])
    needed = _PER_CORNER / min(periods) * math.sqrt(overdamping)
    if band:
        needed = max(needed, _PER_EDGE * (band.high or math.inf))
    return _capped_factor(problem, problem.rate / needed, _FEWEST_KEPT)


def _capped_factor(problem: Problem, factor: float, fewest: int) -> int:
    """Reduce the factor to keep `fewest` samples in all, and enough before the first step."""
    lead = problem.onsets.min(initial=np.inf) * problem.rate / _CLEARANCE
    whole = int(min(factor, len(problem.data) / fewest, lead))
    return whole if whole >= _LEAST_FACTOR else 1


def coarse_problem(problem: Problem) -> Problem | None:
    """Return a long problem decimated, if it starts far off and that keeps nearly all energy."""
    assert isinstance(problem.forcing, RecordedInput)
    if problem.full or problem.forcing.extras or (problem.band and problem.band.low):
        return None
    # The few samples must still show every root that the full search may free.
    periods = [abs(problem.variables.path.parameters[root[0]]) for root in roots_in_band(problem)]
    largest = HIGHEST_ROOT * problem.rate * min(periods, default=np.inf)
    factor = _capped_factor(problem, largest, 2 * _FEWEST_KEPT)
    while factor >= _LEAST_FACTOR:
        coarse = decimated_problem(problem, factor)
        if coarse.energy * factor > (1 - UNEXPLAINED) * problem.energy:
            far_off = evaluate(coarse, coarse.theta).cost > UNEXPLAINED * coarse.energy
            return coarse if far_off else None
        factor //= _LEAST_FACTOR
    return None


def decimate(samples: Floats, factor: int) -> Floats:
    """Low-pass the samples and return every `factor`-th one.

    SciPy's `resample_poly` takes over twice as long, and importing it would add half to the time of
    the `fit` command.
    """
    if factor == 1:
        return samples
    count = -(-len(samples) // factor)
    blocks = windows_of(samples, -_HALF_WIDTH * factor, factor, factor, count + 2 * _HALF_WIDTH)
    parts = _low_pass(factor).reshape(-1, factor) @ blocks.T
    return np.sum([part[lag : lag + count] for lag, part in enumerate(parts)], axis=0)


@lru_cache(maxsize=4)
def _low_pass(factor: int) -> Floats:
    lags = np.arange(-_HALF_WIDTH * factor, _HALF_WIDTH * factor) / factor
    kernel = np.sinc(_CORNER * lags) * special.i0(_KAISER * np.sqrt(1 - (lags / _HALF_WIDTH) ** 2))
    return kernel / kernel.sum()


def decimated_problem(problem: Problem, factor: int) -> Problem:
    forcing = problem.forcing
    assert isinstance(forcing, RecordedInput)
    data, rate = decimate(problem.data, factor), problem.rate / factor
    aside = []
    for span in problem.aside:
        reach = _HALF_WIDTH + REACH * (span.loses_state or span.reason == "edge")
        begin, end = span.begin // factor - reach, -(-span.end // factor) + reach
        aside.append(replace(span, begin=max(begin, 0), end=min(end, len(data))))
    forcing = replace(forcing, samples=decimate(forcing.samples, factor), rate=rate)
    return replace(problem, data=data, rate=rate, forcing=forcing, aside=tuple(aside), full=problem)


def full_band_solution(solution: Solution) -> Solution:
    """Evaluate a decimated or band-limited solution on all samples and frequencies.

    The response stays as fitted; the state, trend and hum are fitted anew.
    """
    problem, point, full = solution.problem, solution.point, solution.problem.full
    if full is None and problem.band is None:
        return solution
    if full is not None:
        factor = round(full.rate / problem.rate)
        found = problem.aside[len(full.aside) :]
        found = tuple(replace(s, begin=s.begin * factor, end=s.end * factor) for s in found)
        problem = replace(problem, data=full.data, rate=full.rate, forcing=full.forcing)
        problem = replace(problem, aside=(*full.aside, *crop_spans(found, 0, len(full.data))))
    pinned = dict(enumerate(point.weights[: len(point.driven)].tolist()))
    problem = replace(problem, band=None, pinned=pinned)
    point, size = evaluate(problem, point.theta), float(np.ptp(problem.data))
    # Hum above the low-pass has not touched the fit. It matters only if it would count as misfit.
    loud = full is not None and point.cost > (NOTICEABLE / 2) ** 2 * problem.energy
    if loud and (hum := further_hum(point.residual, problem.used, problem.rate, size, problem.hum)):
        problem = replace(problem, hum=problem.hum + hum)
        point = evaluate(problem, point.theta)
    return Solution(problem, point, Columns(len(problem.data)), solution.converged)
