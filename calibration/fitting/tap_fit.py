"""Fit taps on a sensor. Only the free oscillation counts, because the push itself is unknown."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from calibration.fitting.fit_diagnostics import FAILING, NOTICEABLE, VAGUE, misfit_of
from calibration.fitting.free_parameters import Variables
from calibration.fitting.grid_search import LIGHT_DAMPING, best_guesses, detect_steps, spectral_peak
from calibration.fitting.input_alignment import FEWEST_SAMPLES
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.matched_filter import Pyramid, pulse_length
from calibration.fitting.parameter_estimates import Gain, steps_of
from calibration.fitting.residual_steps import MARGIN, exclude_minor_steps
from calibration.fitting.robust_fit import solve_robustly
from calibration.fitting.solver import Solution, solve
from calibration.fitting.uncertainty import parameter_errors
from calibration.quality.excluded_intervals import TINY, SetAside, median_of_three, step_spans
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats

#: A sensor rings if this share of the record's energy lies at the top of its spectrum.
_SHARP = 0.6
#: No tap is quite sudden, so one counts if its quality is this share of the best one's.
_LEAST_QUALITY = 0.15
#: A peak is round if it has this share of its height a twentieth of a period earlier; a cosine
#: has 0.95.
_ROUND = 0.9
#: A push is lengthened by a tenth of a period at a time, and at most so often: after half a
#: period, too little of a damped swing is left.
_MOST_DELAYS = 5
#: Up to this damping, a swing lasts long enough for its period to drift with its amplitude. Such a
#: swing is fitted in pieces of this many cycles, or in at most this many pieces.
_RINGING, _CYCLES, _MOST_PIECES = 0.06, 4, 20
CONTRADICTING = "a tap that contradicts the largest"


def fit_taps(whole: Problem, quiet: Floats) -> Iterator[Solution]:
    """Yield fits of taps from several guesses, best first. `quiet` is the record less hum.

    A release acts as a step of force. So does a blow, once the record is integrated.
    """
    rate, variables, swing = whole.rate, whole.variables, median_of_three(quiet)
    swing = swing - np.median(swing)
    records = [Pyramid(each, rate) for each in (quiet, np.cumsum(swing))]
    period, sharpness = spectral_peak(records[0])
    for names in variables.pairs()[:1] if sharpness > _SHARP else []:
        # The sensor rings through the record, perhaps from before its start, so no onset shows.
        ringing = variables.started_at(dict(zip(names, (period, LIGHT_DAMPING), strict=True)))
        onset = np.argmax(np.abs(swing) >= _ROUND * np.abs(swing).max()) / rate - period / 4
        yield from _fit_whole_or_pieces(_tap_problem(whole, ringing, np.array([onset])))
    for guess in (guess for record in records for guess in best_guesses(record, variables)[:2]):
        # A fitted model shows the taps more clearly, and tells a blow from a release.
        fitted = solve_robustly(_tap_problem(whole, guess.variables, guess.onsets)).variables
        seen = [(detect_steps(each, fitted, {}, _LEAST_QUALITY), each) for each in records]
        shares = {g: g.score / (r.energy_within(_period(fitted)) + TINY) for g, r in seen if g}
        best = max(shares, key=shares.__getitem__, default=guess)
        yield from _fit_whole_or_pieces(_tap_problem(whole, fitted, best.onsets))


def _period(variables: Variables) -> float:
    """Return the sensor's period in seconds, or the longest period of a model that names none."""
    for name, _ in variables.pairs(held_damping=True)[:1]:
        return abs(variables.path.parameters[name])
    poles = np.abs(variables.transfer({}).poles)
    return float(2 * np.pi / poles[poles > 0].min()) if poles.any() else 1.0


def _tap_problem(whole: Problem, variables: Variables, onsets: Floats) -> Problem:
    """Set up the fit of the free oscillations. Each tap is dated by the end of its push."""
    rate, data, period = whole.rate, whole.data, _period(variables) * whole.rate
    length = pulse_length(variables.transfer({}), rate, len(data))
    size, pushes = np.abs(median_of_three(data - np.median(data))), []
    for onset, pause in zip(onsets * rate, np.diff(onsets, prepend=-np.inf) * rate, strict=True):
        first = int(np.clip(onset - length // 8, 0, len(data) - 1))  # it may have been seen late
        peak = first + int(np.argmax(size[first : first + length + 1]))
        # A pointed peak is the end of the push. A round one is already part of the free swing.
        flank = max(peak - int(period / 20), 0)
        free = flank if size[flank] > _ROUND * size[peak] else peak + 1
        begin = max(round(onset - min(pause / 2, period)), 0)  # a hand may be on the mass earlier
        pushes.append(SetAside(begin, free, "push", loses_state=True))
    before, after = np.diff(data[: pushes[0].begin]), np.diff(data[pushes[-1].end :])
    if robust_std(before) > MARGIN * robust_std(after):  # the sensor is being handled
        pushes[0] = replace(pushes[0], begin=0)
    ends, aside = np.array([push.end for push in pushes]) / rate, (*whole.aside, *pushes)
    problem = replace(whole, variables=variables, aside=aside)
    problem.budget.renew()
    problem = replace(problem, onsets=ends, heights=np.ones(len(ends))).crop(ends[0], ends[-1])
    problem.require_room(len(ends))
    return problem


def _fit_whole_or_pieces(problem: Problem) -> Iterator[Solution]:
    """Yield a fit of the whole oscillation, then one in pieces in case its period drifts."""
    count, period = len(problem.data), _period(problem.variables) * problem.rate
    posed, piece = [problem], max(round(_CYCLES * period), count // _MOST_PIECES)
    for _, damping in problem.variables.pairs()[:1]:
        if problem.variables.path.parameters[damping] <= _RINGING and 2 * piece < count:
            posed.append(replace(problem, restarts=tuple(range(0, count - piece // 2, piece))))
    for each in posed if problem.used.sum() > FEWEST_SAMPLES / 4 else []:
        solution = _extend_pushes(exclude_minor_steps(solve_robustly(each), np.zeros(0)))
        fewer = _exclude_odd_taps(each, solution)
        yield _extend_pushes(solve_robustly(fewer)) if fewer else solution


def _exclude_odd_taps(problem: Problem, solution: Solution) -> Problem | None:
    """If the joint fit is poor, exclude the taps whose values are far from the largest tap's."""
    taps = [tap.parameters for tap in steps_of(solution, Gain("", 1, False), None)]
    spans = step_spans(problem.onsets, problem.rate, len(problem.data))
    signal = solution.point.signal * solution.problem.used
    largest = taps[int(np.argmax([signal[span] @ signal[span] for span in spans]))]
    deviations = [[abs(tap[n] / largest[n] - 1) for n in tap if largest] for tap in taps]
    odd = np.array([any(share > FAILING for share in shares) for shares in deviations])
    if not odd.any() or not misfit_of(solution):
        return None
    excluded = (SetAside(span.start, span.stop, CONTRADICTING) for span in compress(spans, odd))
    aside = (*problem.aside, *excluded)
    return replace(problem, aside=aside, onsets=problem.onsets[~odd], heights=problem.heights[~odd])


def _extend_pushes(solution: Solution) -> Solution:
    """Lengthen the excluded pushes until two later starts agree: a hand may act past the peak."""
    problem, fits = solution.problem, [solution]
    stride = max(round(_period(problem.variables) * problem.rate / 10), 1)
    while problem.variables.pairs() and len(fits) < _MOST_DELAYS + 2:
        aside = [replace(s, end=s.end + stride) if s.reason == "push" else s for s in problem.aside]
        problem = replace(problem, aside=tuple(aside))
        if problem.used.sum() < stride or problem.budget.exhausted:
            break
        fits.append(solve(problem, fits[-1].point.theta))
        if len(fits) > 2 and all(_agrees_with(later, fits[-3]) for later in fits[-2:]):
            return fits[-3]
    return solution


def _agrees_with(later: Solution, earlier: Solution) -> bool:
    std = parameter_errors(later, misfits=False)
    moves = np.abs(later.point.theta - earlier.point.theta)[: len(std)]
    too_little_left = max(std.max(), moves.max() / 2) > VAGUE
    return bool(too_little_left or np.all(moves <= np.maximum(NOTICEABLE, MARGIN * std)))
