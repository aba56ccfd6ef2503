"""The excitations of a fit, a recorded input or steps, and the model's response to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft

from calibration.fitting.sparse_columns import Columns
from instrument_sim.array_types import Floats
from instrument_sim.linear.state_space import realise
from instrument_sim.linear.time_response import SampledInput, StepResponse
from instrument_sim.linear.transfer import Transfer
from instrument_sim.stages.base import Stage

#: Tilt of 1 µrad per mm of displacement, as acceleration per displacement (1/s²).
_TILT = 9.81e-3
#: The slope by the delay is a difference over this fraction of a sample.
_SHIFT = 1e-3
#: A response is taken to be over after this many time constants, at 10⁻⁸ of its size.
_DIED_AWAY = 18
#: Digital stages are evaluated at this many even and as many logarithmic frequencies, and
#: interpolated between: a long filter at every frequency of a long record would take seconds.
_NODES = 4096
#: A filter has settled once its step response is within this share of its final value.
_SETTLED = 1e-6


class Forcing(Protocol):
    """An excitation that supplies columns to the fit. `timing` is its delay or onsets (s)."""

    @property
    def timing(self) -> Floats: ...

    def columns(self, transfer: Transfer, timing: Floats) -> Floats | Columns: ...

    def slopes(
        self, transfer: Transfer, timing: Floats, weights: Floats, summed: Floats, /
    ) -> Floats | Columns:
        """Return the derivative of `summed`, which is weights @ columns, by each fitted time."""


@dataclass(frozen=True, eq=False)
class RecordedInput:
    """An excitation that was recorded together with the instrument's output.

    Its columns are the response to the input, then optionally the input, its slope and a table's
    tilt. A known `tilt` scales with the gain, so it is part of the first column.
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
class DigitalFilter:
    """Applies table and digital stages, which have no state space, to `count` samples.

    Beyond its ends, a table keeps its end values.
    """

    stages: Sequence[Stage]
    rate: float
    count: int

    def apply(self, rows: Floats) -> Floats:
        """Filter each row, taking it to be 0 before its start and level after its end."""
        if all(stage.rational for stage in self.stages):
            return rows
        (lead, taps), length = self._impulse_response, rows.shape[1]
        padded = fft.next_fast_len(length + len(taps), real=True)
        spectra = fft.rfft(np.diff(rows, prepend=0.0), padded) * fft.rfft(taps, padded)
        return np.cumsum(fft.irfft(spectra, padded)[:, : lead + length], axis=1)[:, lead:]

    @property
    def reach(self) -> tuple[int, int]:
        """Return how many samples before and after a step the filter's output moves."""
        if all(stage.rational for stage in self.stages):
            return 0, 0
        lead, taps = self._impulse_response
        return lead, len(taps) - 1 - lead

    @cached_property
    def _impulse_response(self) -> tuple[int, Floats]:
        """Return the number of taps before time 0, and all taps until the filter settles."""
        f = fft.rfftfreq(padded := fft.next_fast_len(2 * self.count, real=True), 1 / self.rate)
        nodes = np.union1d(np.linspace(0, f[-1], _NODES), np.geomspace(f[1], f[-1], _NODES))
        spectrum, zero = np.ones(len(f), dtype=complex), self.count // 2
        for stage in self.stages:
            at = np.union1d(nodes, getattr(stage, "frequencies", ()))
            with np.errstate(all="ignore"):
                value = stage.remainder(at)
            at, value = at[np.isfinite(value)], value[np.isfinite(value)]
            phase = np.interp(f, at, np.unwrap(np.angle(value)))
            spectrum *= np.interp(f, at, np.abs(value)) * np.exp(1j * phase)
        step = np.cumsum(np.roll(fft.irfft(spectrum, padded), zero))
        away = np.abs(step - np.where(np.arange(padded) < zero, 0, step[-1]))
        moving = np.append(np.flatnonzero(away > _SETTLED * np.abs(step).max()), zero)
        return int(zero - moving.min()), np.diff(step[moving.min() : moving.max() + 2], prepend=0)


@dataclass(frozen=True, eq=False)
class Steps:
    """An excitation by unrecorded steps, with a column and a height for each. Taps have none."""

    count: int
    rate: float
    timing: Floats = field(default_factory=lambda: np.zeros(0))
    shape: DigitalFilter = field(default_factory=lambda: DigitalFilter((), 1.0, 1))

    def columns(self, transfer: Transfer, timing: Floats, *, slope: bool = False) -> Columns:
        if not len(timing):
            return Columns(self.count)
        lead, tail = self.shape.reach
        length = lead + min(response_length(transfer, self.rate, self.count) + tail, self.count)
        firsts = np.clip(np.ceil(timing * self.rate) - lead, 0, self.count - 1).astype(int)
        response = StepResponse(realise(transfer), self.rate, length)
        rows = np.array([response.at(onset, slope=slope) for onset in timing - firsts / self.rate])
        placed = zip(firsts.tolist(), self.shape.apply(rows), strict=True)
        return Columns(self.count, ((at, row[None, : self.count - at]) for at, row in placed))

    def slopes(self, transfer: Transfer, timing: Floats, weights: Floats, _: Floats) -> Columns:
        return self.columns(transfer, timing, slope=True).scaled(-weights)


def response_length(transfer: Transfer, rate: float, count: int) -> int:
    """Return how many of `count` samples a step response lasts: all, if it stays displaced."""
    return count if transfer.power <= 0 else decay_length(transfer, rate, count)


def decay_length(transfer: Transfer, rate: float, count: int, lives: float = _DIED_AWAY) -> int:
    """Return the samples, at most `count`, in `lives` time constants of the slowest decay."""
    slowest = float(np.min(-transfer.poles.real, initial=math.inf))
    return math.ceil(min(lives * rate / slowest + 1, count)) if slowest > 0 else count
