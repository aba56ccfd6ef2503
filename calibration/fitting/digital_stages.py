"""The response of table and digital stages, which has no state space, applied to samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from instrument_sim.arrays import Floats
from instrument_sim.stages.base import Stage

#: The stages are evaluated at this many even and as many logarithmic frequencies, and
#: interpolated between: a long filter at every frequency of a long record would take seconds.
_NODES = 4096
#: A filter has settled once its step response is within this share of its final value.
_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class Shape:
    """A filter for a record of `count` samples. Beyond its ends, a table keeps its end values."""

    stages: Sequence[Stage]
    rate: float
    count: int

    def applied(self, rows: Floats) -> Floats:
        """The rows are taken to be 0 before their start, and level after their end."""
        if all(stage.rational for stage in self.stages):
            return rows
        (lead, taps), length = self._impulse_response, rows.shape[1]
        padded = fft.next_fast_len(length + len(taps), real=True)
        spectra = fft.rfft(np.diff(rows, prepend=0.0), padded) * fft.rfft(taps, padded)
        return np.cumsum(fft.irfft(spectra, padded)[:, : lead + length], axis=1)[:, lead:]

    @property
    def reach(self) -> tuple[int, int]:
        """For how many samples before and after a step the filter's output moves."""
        if all(stage.rational for stage in self.stages):
            return 0, 0
        lead, taps = self._impulse_response
        return lead, len(taps) - 1 - lead

    @cached_property
    def _impulse_response(self) -> tuple[int, Floats]:
        """The number of taps before time 0, and all the taps until the filter has settled."""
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
