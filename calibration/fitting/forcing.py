"""What excites the chain. Each kind gives the columns that the record is a combination of."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from calibration.fitting.digital_stages import Shape
from calibration.fitting.sparse_columns import Columns
from instrument_sim.arrays import Floats
from instrument_sim.linear.statespace import realise
from instrument_sim.linear.timeresponse import SampledInput, StepResponse
from instrument_sim.linear.transfer import Transfer

#: Tilt of 1 µrad per mm of displacement, as acceleration per displacement (1/s²).
_TILT = 9.81e-3
#: The slope by the delay is a difference over this fraction of a sample.
_SHIFT = 1e-3
#: A response is taken to be over after this many time constants, at 10⁻⁸ of its size.
_DIED_AWAY = 18


class Forcing(Protocol):
    """`timing` holds the times (s) that are fitted: a delay, or the onsets of steps."""

    @property
    def timing(self) -> Floats: ...

    def columns(self, transfer: Transfer, timing: Floats) -> Floats | Columns: ...

    def slopes(
        self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats, /
    ) -> Floats | Columns:
        """The derivatives by each time of `summed`, which is weights @ columns."""


@dataclass(frozen=True, eq=False)
class RecordedInput:
    """Columns: the response to the input, then optionally the input, its slope, a table's tilt.

    A `tilt` that is known scales with the gain, so it is part of the first column.
    """

    samples: Floats = field(repr=False)
    rate: float
    timing: Floats
    extras: tuple[str, ...] = ()
    tilt: float = 0.0

    @cached_property
    def _input(self) -> SampledInput:
        return SampledInput(self.samples, self.rate)

    def columns(self, transfer: Transfer, timing: Floats) -> Floats:
        rows = [self._input.response(realise(transfer), timing[0])]
        if "feedthrough" in self.extras:
            rows.append(self.samples)
        if "inductive" in self.extras:
            rows.append(np.gradient(self.samples) * self.rate)
        if self.tilt or "tilt" in self.extras:
            rows.append(-_TILT * self._input.response(realise(transfer.times_s(-2)), timing[0]))
        if self.tilt:
            rows[0] = rows[0] + self.tilt * rows.pop()
        return np.array(rows) if rows[1:] else rows[0][None]

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats) -> Floats:
        shift = _SHIFT / self.rate
        return ((weights @ self.columns(transfer, timing + shift) - summed) / shift)[None]


@dataclass(frozen=True, eq=False)
class Steps:
    """A column for each step, so each has its own height. Taps have no steps, only free decays."""

    count: int
    rate: float
    timing: Floats = field(default_factory=lambda: np.zeros(0))
    shape: Shape = field(default_factory=lambda: Shape((), 1.0, 1))

    def columns(self, transfer: Transfer, timing: Floats, *, slope: bool = False) -> Columns:
        if not len(timing):
            return Columns(self.count)
        lead, tail = self.shape.reach
        length = lead + min(response_length(transfer, self.rate, self.count) + tail, self.count)
        firsts = np.clip(np.ceil(timing * self.rate) - lead, 0, self.count - 1).astype(int)
        response = StepResponse(realise(transfer), self.rate, length)
        rows = np.array([response.at(onset, slope=slope) for onset in timing - firsts / self.rate])
        placed = zip(firsts.tolist(), self.shape.applied(rows), strict=True)
        return Columns(self.count, ((at, row[None, : self.count - at]) for at, row in placed))

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, _: Floats) -> Columns:
        return self.columns(transfer, timing, slope=True).scaled(-weights)


def response_length(transfer: Transfer, rate: float, count: int) -> int:
    """For how many of `count` samples the response to a step lasts. A pen stays at a new level."""
    return count if transfer.power <= 0 else decay_length(transfer, rate, count)


def decay_length(transfer: Transfer, rate: float, count: int, lives: float = _DIED_AWAY) -> int:
    """How many of `count` samples the slowest free decay takes for so many time constants."""
    slowest = float(np.min(-transfer.poles.real, initial=math.inf))
    return math.ceil(min(lives * rate / slowest + 1, count)) if slowest > 0 else count
