"""Find starting values and step onsets for a fit, on a coarse grid of period and damping."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import fft

from calibration.fitting.free_parameters import Variables
from calibration.fitting.matched_filter import Pyramid, match_steps
from calibration.quality.excluded_intervals import TINY
from instrument_sim.array_types import Floats

#: The grid: the ratio between its periods, and its dampings. Least squares converge from the
#: nearest point.
_PERIOD_RATIO, _DAMPINGS = 1.4, np.array([0.1, 0.4, 0.9, 2.5])
#: A step's score also has this power of the share of the record that its whole pulse explains.
_FOLLOWING_POWER = 3
#: The first fit uses the steps that have this share of the best one's size.
_SMALLEST = 0.1
#: So many points of the grid are tried in turn, until the fit from one explains the record.
_ATTEMPTS = 3
#: A swing that lasts through the record has about this damping, or less.
LIGHT_DAMPING = 0.02


@dataclass(frozen=True, eq=False)
class Guess:
    """An initial guess: a model, and the steps found with it, to within `blur` seconds.

    `score` is the energy that they explain, marked down for their misfit.
    """

    variables: Variables
    onsets: Floats
    heights: Floats
    blur: float
    score: float

    def has_the_steps_of(self, other: "Guess") -> bool:
        """Check whether the two guesses have over half of their steps in common."""
        shared = np.abs(self.onsets[:, None] - other.onsets) <= min(self.blur, other.blur)
        return bool(2 * shared.sum() > max(shared.shape))


def best_guesses(record: Pyramid, variables: Variables) -> list[Guess]:
    """Return the best point of the grid, then the best that finds other steps, and so on."""
    found, best = [], 0.0
    for period, values in _grid(record, variables):
        if record.energy_within(period) < _SMALLEST * best:
            break  # no shorter period can compete, which spares a slow sensor the full rate
        if guess := detect_steps(record, variables, values):
            found.append((guess, values))
            best = max(best, guess.score)
    chosen: list[Guess] = []
    for guess, values in sorted(found, key=lambda point: -point[0].score):
        if len(chosen) < _ATTEMPTS and not any(map(guess.has_the_steps_of, chosen)):
            chosen.append(replace(guess, variables=variables.started_at(values)))
    return chosen


def spectral_peak(record: Pyramid) -> tuple[float, float]:
    """Return the period (s) of the spectral peak, and the share of energy within 10 % of it."""
    padded, samples = fft.next_fast_len(2 * record.count, real=True), record.levels[0]
    power = np.abs(fft.rfft(samples - samples.mean(), padded)) ** 2
    top = 1 + int(np.argmax(power[1:]))
    near = power[top - top // 10 : top + top // 10 + 1]
    return padded / top / record.rate, float(near.sum() / (power.sum() + TINY))


def _grid(record: Pyramid, variables: Variables) -> list[tuple[float, dict[str, float]]]:
    """Return the period and the parameter values of each grid point, longest period first.

    A model without a sensor's corner, such as a line, is tried with its free periods scaled alike.
    """
    if not (pairs := variables.pairs(held_damping=True)):
        free = {n: variables.path.parameters[n] for n in variables.names if n.endswith("period")}
        factors = _PERIOD_RATIO ** np.array([0, -3, 3] if free else [0])
        length = record.count / record.rate
        return [(length, {name: each * f for name, each in free.items()}) for f in factors.tolist()]
    (period, damping), scan = pairs[0], variables.values_to_scan
    periods = variables.periods_to_scan(period, record.count, record.rate, _PERIOD_RATIO)
    points = set(product(periods.tolist(), scan(damping, _DAMPINGS).tolist()))
    # A sensor that rings for long is too sharp for the grid, but its period tops the spectrum.
    ringing = scan(period, [spectral_peak(record)[0]]), scan(damping, [LIGHT_DAMPING])
    points |= set(product(*(each.tolist() for each in ringing)))
    return [(abs(t), {period: t, damping: h}) for t, h in sorted(points, reverse=True)]


def detect_steps(
    record: Pyramid, variables: Variables, values: dict[str, float], least: float = 0.5
) -> Guess | None:
    """Find the steps that match this model, down to `least` times the best one's quality."""
    match = match_steps(record, variables.transfer(values))
    scores = match.scores
    peaks = match.peaks(scores * (scores >= _SMALLEST**2 * scores.max()))
    energies, shares = match.pulse_energies(peaks)
    quality = shares**_FOLLOWING_POWER * scores[peaks] / match.explained[peaks]
    scores = energies * quality
    if not scores.any():
        return None
    best = int(scores.argmax())
    chosen = (energies >= _SMALLEST**2 * energies[best]) & (quality > least * quality[best])
    peaks, score = peaks[chosen], float(scores[chosen].sum()) * record.rate
    return Guess(variables, match.onsets[peaks], match.heights[peaks], match.blur, score)
