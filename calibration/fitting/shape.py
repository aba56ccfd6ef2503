"""The response of table and digital stages, which has no state space, applied to samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from instrument_sim.arrays import Complexes, Floats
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
    _spectra: dict[int, Complexes] = field(default_factory=dict, repr=False)

    def applied(self, rows: Floats) -> Floats:
        """The rows are taken to be 0 before their start, and level after their end."""
        if all(stage.rational for stage in self.stages):
            return rows
        length = rows.shape[1]
        lead = length // 2  # room for the precursor of a zero-phase filter
        padded = fft.next_fast_len(2 * length, real=True)
        changes = np.pad(np.diff(rows, prepend=0.0), ((0, 0), (lead, 0)))
        filtered = fft.irfft(fft.rfft(changes, padded) * self._spectrum(padded), padded)
        return np.cumsum(filtered[:, : lead + length], axis=1)[:, lead:]

    @cached_property
    def reach(self) -> tuple[int, int]:
        """For how many samples before and after a step the filter's output moves."""
        if all(stage.rational for stage in self.stages):
            return 0, 0
        response = self.applied(np.repeat([[0.0, 1.0]], self.count, axis=1))[0]
        settled = np.repeat([0.0, response[-1]], self.count)
        moving = np.flatnonzero(np.abs(response - settled) > _SETTLED * np.abs(response).max())
        lags = moving - self.count
        return int(-lags.min(initial=0)), int(lags.max(initial=0))

    def _spectrum(self, padded: int) -> Complexes:
        if padded not in self._spectra:
            f, (nodes, amplitude, phase) = fft.rfftfreq(padded, 1 / self.rate), self._at_nodes
            self._spectra.clear()  # a fit moves on from one length to the next
            self._spectra[padded] = np.interp(f, nodes, amplitude) * np.exp(
                1j * np.interp(f, nodes, phase)
            )
        return self._spectra[padded]

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """Frequencies, and the amplitude and the phase there."""
        lowest, nyquist = self.rate / (2 * self.count), self.rate / 2
        nodes = np.union1d(np.linspace(0, nyquist, _NODES), np.geomspace(lowest, nyquist, _NODES))
        amplitude, phase = np.ones(len(nodes)), np.zeros(len(nodes))
        for stage in self.stages:
            at = np.union1d(nodes, getattr(stage, "frequencies", ()))
            with np.errstate(all="ignore"):
                value = stage.remainder(at)
            known = np.isfinite(value)
            amplitude *= np.interp(nodes, at[known], np.abs(value[known]))
            phase += np.interp(nodes, at[known], np.unwrap(np.angle(value[known])))
        return nodes, amplitude, phase
