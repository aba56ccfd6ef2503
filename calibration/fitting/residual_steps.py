"""Use a fit's residual to tell which steps are significant, which fit, and which are missing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.fitting.excitation import Steps
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.matched_filter import Match, Pyramid, match_steps, pulse_length
from calibration.fitting.robust_fit import solve_robustly
from calibration.fitting.solver import Solution
from calibration.quality.disturbances import quantum_of
from calibration.quality.excluded_intervals import TINY, SetAside, fill_gaps, true_spans
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.linear.transfer import Transfer

#: A step's height is at least this many standard deviations of the matched filter's noise.
_SIGNIFICANT = 6
#: What is within this factor of the noise, or of the best step's misfit, is not unusual.
MARGIN = 3
#: Steps under this share of the largest, such as those of a relay, are fitted but are no part of
#: the calibration. Steps under the second share are too small to matter.
MINOR, _NEGLIGIBLE = 0.05, 0.002
#: So many minor steps are tried. Once fitted, each must leave under this share of its own energy.
_MOST_MINOR, _EXACT = 4, 0.02
#: So many onsets are tried in and before a gap. A step must explain this share of the energy of
#: the samples around the gap.
_TRIED, _AROUND_GAP = 64, 0.95
RELAY = "a small step, as from a relay"


@dataclass(frozen=True, eq=False)
class Residual:
    """The `samples` left when a model with this `transfer` is subtracted from the record."""

    samples: Floats
    usable: Mask
    problem: Problem
    transfer: Transfer

    @cached_property
    def match(self) -> Match:
        record = Pyramid(fill_gaps(self.samples, ~self.usable), self.problem.rate)
        return match_steps(record, self.transfer)

    @cached_property
    def _usable_onsets(self) -> Mask:
        return self.usable[(self.match.onsets * self.problem.rate).astype(int)]

    @cached_property
    def _least_height(self) -> float:
        """Return the height of a significant step, from the noise in the filter's output.

        On smooth noise every flip of the last bit is a clean step, so a few quanta are none.
        """
        quanta = MARGIN * quantum_of(self.problem.data) / (np.abs(self.match.response).max() + TINY)
        noise = robust_std(self.match.heights[self._usable_onsets])
        return max(_SIGNIFICANT * noise, float(quanta))

    @cached_property
    def unexplained(self) -> Floats:
        """Return the energy left in each window of the matched filter, beyond that of noise."""
        measured = self.match.unexplained[self._usable_onsets]
        return self.match.unexplained - MARGIN * (np.median(measured) if len(measured) else 0.0)

    def candidate_steps(self, least: float, allowed: Floats | float, known: Floats) -> Integers:
        """Find nearly significant steps higher than `least`, away from the `known` onsets.

        Each leaves at most the share `allowed` of its own energy in its window.
        """
        match = self.match
        free = self._usable_onsets & (np.abs(match.heights) > max(least, 0.75 * self._least_height))
        free &= self.unexplained < allowed * match.explained
        for position in match.nearest(known).tolist():
            free[max(position - match.half + 1, 0) : position + match.half] = False
        return match.peaks(match.scores * free)

    def steps_in_gaps(self, known: Floats, size: float) -> tuple[Floats, Floats]:
        """Return the onsets and heights of steps whose rise is hidden by a gap.

        Onsets are tried against the samples around the gap. Onsets half a period apart fit a tail
        equally well, so the one wins whose height is nearest to the `size` of the `known` steps.
        """
        rate, found = self.problem.rate, []
        length = pulse_length(self.transfer, rate, len(self.samples))
        for begin, end in true_spans(~self.usable):
            first, last = max(begin - length, 0), min(end + 2 * length, len(self.samples))
            if end - begin < length / 8 or np.any((first < known * rate) & (known * rate < last)):
                continue
            times, near = np.linspace(first, end, _TRIED) / rate, slice(first, last)
            tried = Steps(last - first, rate).columns(self.transfer, times - first / rate).dense()
            tried, left = tried[:, self.usable[near]], self.samples[near][self.usable[near]]
            if len(left) > length:
                tried -= tried.mean(axis=1, keepdims=True)
                heights = tried @ left / (np.sum(tried**2, axis=1) + TINY)
                fits = heights * (tried @ left) > _AROUND_GAP * np.var(left) * len(left)
                best = np.argmin(np.where(fits, np.abs(np.abs(heights) - size), np.inf))
                if fits[best] and abs(heights[best]) > max(MINOR * size, self._least_height):
                    found.append((times[best], heights[best]))
        onsets, heights = np.reshape(found, (-1, 2)).T
        return onsets, heights

    def significant_heights(self, solution: Solution) -> Floats:
        """Return the heights of the solution's steps, with 0 for those that are insignificant.

        Steps that lie close together have larger errors than a lone one, and must be larger.
        """
        count = len(solution.point.driven)
        heights = solution.point.weights[:count]
        # In units of the variance that the matched filter has for a lone step.
        block = (self.match.onsets[1] - self.match.onsets[0]) * self.problem.rate
        variances = np.diag(solution.point.inverse)[:count] * self.match.unit_energy * block
        return heights * (np.abs(heights) > self._least_height * np.sqrt(np.maximum(variances, 1)))

    def misfits(self, onsets: Floats, heights: Floats) -> Floats:
        """Return the residual beyond the noise around each step, relative to its response.

        Both are measured by their upper quartile, which a glitch does not move, from one pulse's
        length before the onset to two after it.
        """
        length = pulse_length(self.transfer, self.problem.rate, len(self.samples))
        size = np.quantile(np.abs(self.response(np.zeros(1), np.ones(1))[: 2 * length]), 0.75)
        usable, misfits = self.samples[self.usable], np.full(len(onsets), np.inf)
        width = min(3 * length, len(usable))
        noise = np.median(_spread(usable[: len(usable) // width * width].reshape(-1, width)))
        for index, onset in enumerate(np.rint(onsets * self.problem.rate).astype(int).tolist()):
            near = slice(max(onset - length, 0), max(onset, 0) + 2 * length)
            if heights[index] * size and len(left := self.samples[near][self.usable[near]]):
                misfits[index] = (_spread(left) - MARGIN * noise) / abs(heights[index] * size)
        return misfits

    def response(self, onsets: Floats, heights: Floats) -> Floats:
        """Return the model's response to steps with these onsets (s) and heights."""
        steps = Steps(len(self.samples), self.problem.rate)
        return steps.columns(self.transfer, onsets).sum(heights)


def _spread(samples: Floats) -> Floats:
    """Return the upper quartile of the distance from the median, along the last axis."""
    return np.quantile(np.abs(samples - np.median(samples, axis=-1, keepdims=True)), 0.75, axis=-1)


def exclude_minor_steps(solution: Solution, known: Floats) -> Solution:
    """Exclude small steps in the residual, away from the `known` onsets, and solve again.

    Ignored, such steps would bias the fit. But one could also stand in for a flaw of the model, so
    it counts only if next to nothing is then left of its window.
    """
    point, size = solution.point, np.ptp(solution.point.signal)
    left = solution.problem.data - solution.model
    if solution.problem.band or not solution.converged or np.ptp(left) <= _NEGLIGIBLE * size:
        return solution
    problem = solution.restarted
    residual = Residual(left, problem.used, problem, point.transfer)
    match, sizes = residual.match, np.abs(residual.match.heights)
    largest = float(size / (np.ptp(residual.response(np.zeros(1), np.ones(1))) + TINY))
    found = residual.candidate_steps(_NEGLIGIBLE * largest, 1, known)
    found = found[sizes[found] < MINOR * largest]
    found = found[np.argsort(-sizes[found])[:_MOST_MINOR]]
    while len(found):
        edges = (match.onsets[found, None] + [-match.blur, match.blur / 2]) * problem.rate
        spans = (SetAside(a, b, RELAY, loses_state=True) for a, b in edges.astype(int).tolist())
        trial = solve_robustly(replace(problem, aside=(*problem.aside, *spans)))
        after = replace(residual, samples=problem.data - trial.model, usable=trial.restarted.used)
        kept = after.unexplained[found] < _EXACT * match.explained[found]
        if kept.all():
            return trial if trial.converged else solution
        found = found[kept]
    return solution
