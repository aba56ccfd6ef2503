"""A matched filter that shows where a record holds the response to a step.

A window slides along the record. In it, the samples are regressed on the response to a step at the
window's centre, on the chain's free decays and on a straight line. The tail of an earlier step is
a free decay, so steps do not disturb each other unless they share a window. Anything else, such as
an earthquake, shows by how little of the window the step explains.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from calibration.fitting.least_squares_problem import decay_modes, slow_factors
from calibration.quality.excluded_intervals import TINY, median_of_three, separated_peaks
from instrument_sim.array_types import Floats, Integers
from instrument_sim.linear.state_space import realise
from instrument_sim.linear.time_response import StepResponse
from instrument_sim.linear.transfer import Transfer

#: Each half of the window holds at least so many values. Samples are averaged in blocks of 2, 4,
#: 8, … until it holds fewer than twice the second number.
_FEWEST_VALUES, _USUAL_VALUES = 6, 10
#: A decay that the others and the line reproduce to this share is left out of the regression.
_DISTINCT = 1e-2
#: This power of the explained share lets a small, clean pulse score more than a large earthquake.
_SHAPE_POWER = 8
#: In half windows: a pulse with its first overshoot, the running mean that counts as drift, and
#: how long the tail of a response is followed.
_WHOLE_PULSE, _DRIFT, _FOLLOWED = 3, 8, 64
#: The length of a pulse is looked for in so many samples at a time.
_SCANNED = 512


class Pyramid:
    """A record at several resolutions: its means over blocks of 1, 2, 4, 8, … samples.

    Each level passes a running median of three before it is halved. That keeps the edge of a step,
    and removes any glitch that is much shorter than the window in use.
    """

    def __init__(self, samples: Floats, rate: float) -> None:
        self.rate, self.count, self.levels = rate, len(samples), []
        values = samples - np.median(samples[:3])  # it is taken to have been at rest before
        while len(values) > 1:
            self.levels.append(median_of_three(np.concatenate([[0.0], values]))[1:])
            values = (self.levels[-1][:-1:2] + self.levels[-1][1::2]) / 2

    @cached_property
    def _energies(self) -> Floats:
        details = [np.sum((each[:-1:2] - each[1::2]) ** 2) for each in self.levels]
        return np.cumsum(details * 2.0 ** np.arange(-1, len(details) - 1))

    def energy_within(self, period: float) -> float:
        """Return the energy about the record's means over two periods: nearly all of a pulse's."""
        level = math.ceil(math.log2(period * self.rate))
        return float(self._energies[np.clip(level, 0, len(self.levels) - 1)])


@dataclass(frozen=True, eq=False)
class Match:
    """The matched filter's output: a regression for a step at each of the `onsets` (s).

    `explained` is the energy that the step accounts for, and `unexplained` what is left after it.
    A step of height 1 would explain `unit_energy`. Each half of the window has `half` positions.
    """

    onsets: Floats
    heights: Floats
    unexplained: Floats
    unit_energy: float
    half: int
    #: The record's block means, and the response to a step of height 1 at the same spacing.
    blocks: Floats
    response: Floats

    @cached_property
    def explained(self) -> Floats:
        return self.heights**2 * self.unit_energy

    @property
    def scores(self) -> Floats:
        """Return each window's explained energy, reduced steeply if much is left unexplained."""
        share = self.explained / (self.explained + self.unexplained + TINY)
        return self.explained * share**_SHAPE_POWER

    @property
    def blur(self) -> float:
        """Return the uncertainty of a step's onset, in seconds."""
        return float(self.half * (self.onsets[1] - self.onsets[0]) / 2)

    def nearest(self, times: Floats) -> Integers:
        return np.searchsorted((self.onsets[1:] + self.onsets[:-1]) / 2, times)

    def peaks(self, values: Floats) -> Integers:
        """Return the positions whose value is positive, and the highest within half a window."""
        peaks = separated_peaks(values, self.half)
        return peaks[peaks < len(values) - self.half // 4]  # the record's end can look like a step

    def pulse_energies(self, peaks: Integers) -> tuple[Floats, Floats]:
        """Return the energy that each step explains over its whole pulse, and its share there."""
        count, change = len(self.blocks), np.diff(self.response, prepend=0)
        changes = np.zeros(count + len(change))
        for peak in peaks.tolist():
            changes[peak : peak + len(change)] += self.heights[peak] * change
        both = np.array([self.blocks, self.blocks - np.cumsum(changes[:count])])
        at_rest = np.hstack([np.zeros((2, 1)), both])  # the filter repeats the first value
        both -= ndimage.uniform_filter1d(at_rest, _DRIFT * self.half, mode="nearest")[:, 1:]
        ends = np.minimum(peaks + _WHOLE_PULSE * self.half, np.append(peaks, count)[1:])
        sums = np.cumsum(np.hstack([np.zeros((2, 1)), both**2]), axis=1)
        energy, left = sums[:, ends] - sums[:, peaks]
        explained = np.maximum(energy - left, 0)
        return explained * (self.onsets[1] - self.onsets[0]), explained / (energy + TINY)


def match_steps(record: Pyramid, transfer: Transfer) -> Match:
    """Run the matched filter over the record, with a window of two pulse lengths."""
    length = min(pulse_length(transfer, record.rate, record.count), record.count // 2)
    level = max(math.floor(math.log2(length / _USUAL_VALUES)), 0)
    size, half = 2**level, max(length >> level, _FEWEST_VALUES)
    rate, width = record.rate / size, 2 * half
    decays = decay_modes(transfer, slow_factors(transfer, rate), rate, width)
    # The block that holds the onset is free, since the step may lie anywhere within it.
    nuisance = np.array([np.ones(width), np.linspace(-1, 1, width), np.eye(width)[half], *decays])
    nuisance /= np.linalg.norm(nuisance, axis=1, keepdims=True) + TINY
    _, strengths, basis = np.linalg.svd(nuisance, full_matrices=False)
    basis = basis[strengths > _DISTINCT][: half - 1]
    response = StepResponse(realise(transfer), rate, _FOLLOWED * half).at(0.0)
    template = median_of_three(np.concatenate([np.zeros(half), response[:half]]))
    template -= basis @ template @ basis
    unit_energy = float(template @ template) + TINY
    blocks = record.levels[level]
    padded = np.concatenate([np.zeros(half), blocks, np.full(half - 1, blocks[-1])])
    heights = np.correlate(padded, template) / unit_energy
    total = np.correlate(padded**2, np.ones(width))
    left = total - heights**2 * unit_energy - sum(np.correlate(padded, row) ** 2 for row in basis)
    unexplained = np.maximum(left, width * np.finfo(float).eps * total)  # rounding leaves as much
    onsets = ((np.arange(len(blocks)) + 0.5) * size - 0.5) / record.rate
    return Match(onsets, heights, unexplained, unit_energy, half, blocks, response)


def pulse_length(transfer: Transfer, rate: float, count: int) -> int:
    """Return how many samples a step response takes to rise and fall to half its peak.

    If the response stays at a new level, as that of a pen does, its slope is the pulse.
    """
    if transfer.power <= 0 and transfer.relative_degree == 0:
        return 2 * _USUAL_VALUES - 1
    system, stride = realise(transfer.times_s(int(transfer.power <= 0))), 1
    while stride * _USUAL_VALUES < count:
        pulse = np.abs(StepResponse(system, rate / stride, _SCANNED).at(0.0))
        fallen = np.flatnonzero(pulse < np.maximum.accumulate(pulse) / 2)
        if len(fallen):
            return int(fallen[0]) * stride
        stride *= _SCANNED // _USUAL_VALUES
    return count
