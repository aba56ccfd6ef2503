"""Estimate a sensor's self-noise: the power that the sensors beside it do not share.

The three-sensor estimate is that of Sleeman, van Wettum and Trampert (2006), Bull. Seism. Soc.
Am. 96, 258-271. It needs no relative responses, so their errors do not enter.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.sensor.side_by_side.cross_spectra import CrossSpectra, coherences
from calibration.sensor.verdict.response_ratio import band_starts
from instrument_sim.array_types import Complexes, Floats, Integers, Mask

#: Bands are this many to an octave, and hold at least so many bins.
PER_OCTAVE, _FEWEST_BINS = 3, 6
#: The estimate divides by the other two's cross-spectrum, which says little unless their
#: coherence is so many times what chance gives.
_BEYOND_CHANCE = 5.0
#: The estimate is complex, and its logarithm is unbiased while its scatter is less than the truth.
#: Then its phase has at least this mean cosine; that of a negative estimate has not.
_POSITIVE = 0.75
#: An estimate whose method leaves more dB in doubt is not resolved.
_LARGEST_ERROR = 1.5


@dataclass(frozen=True, eq=False)
class Bands:
    """One record's power and self-noise in frequency bands of `sizes` bins, in (m/s²)²/Hz.

    Row 0 of `power` and `self_noise` is from all segments, and the others are the jackknife's.
    `self_noise` is valid only where `resolved`, and `method_error` is in dB. `bound` is the power
    that the other records do not explain, which limits it. All are geometric means over the bins.
    """

    frequencies: Floats
    sizes: Integers
    power: Floats
    self_noise: Floats
    method_error: Floats
    bound: Floats
    resolved: Mask


class NoiseSeparator:
    """Separates shared ground motion from self-noise in the spectra of sensors side by side."""

    def __init__(self, spectra: CrossSpectra) -> None:
        self.frequencies, self.averages = spectra.frequencies, spectra.averages
        self.bins = np.round(spectra.frequencies * spectra.length).astype(int)
        self.matrices = np.array([spectra.matrix(), *spectra.jackknife()])
        self.matrices *= (math.tau * spectra.frequencies) ** 2
        self.coherence = coherences(self.matrices[0])

    def best_coherence(self) -> Floats:
        """Return the coherence of each pair of records in its most coherent band."""
        starts = band_starts(self.bins, per_octave=PER_OCTAVE, fewest=_FEWEST_BINS)
        sums = np.add.reduceat(self.coherence, starts, axis=2)
        return np.max(sums / np.diff(starts, append=len(self.bins)), axis=2)

    def bands(self, record: int, others: list[int], inside: Mask, per_octave: int) -> Bands:
        """Return the power and self-noise of `record` against up to two `others`, by band."""
        chosen, order = np.flatnonzero(inside), [record, *others]
        starts = band_starts(self.bins[chosen], per_octave=per_octave, fewest=_FEWEST_BINS)
        parts = np.split(chosen, starts[1:])
        matrices = [self.matrices[..., part][:, order][:, :, order] for part in parts]
        noise, error, resolved = zip(*map(self._three_sensor_noise, matrices), strict=True)
        return Bands(
            frequencies=np.array([self.frequencies[part].mean() for part in parts]),
            sizes=np.array([len(part) for part in parts]),
            power=np.array([self._log_mean(each[:, 0, 0].real) for each in matrices]).T,
            self_noise=np.array(noise).T,
            method_error=np.array(error),
            bound=np.array([self._unexplained_power(each[0]) for each in matrices]),
            resolved=np.array(resolved),
        )

    def _log_mean(self, power: Floats, fitted: float = 0) -> Floats:
        """Return the geometric mean over bins, corrected for few segments and `fitted` gains."""
        bias = math.exp(-0.5 / self.averages) * (1 - fitted / self.averages)
        return np.exp(np.log(np.maximum(power, 1e-300)).mean(axis=-1)) / bias

    def _unexplained_power(self, matrix: Complexes) -> float:
        count, size = len(matrix), np.sqrt(np.einsum("iik->ik", matrix).real)
        coherency = np.moveaxis(matrix / size[:, None] / size[None], 2, 0)
        share = 1 / np.linalg.inv(coherency + 1e-13 * np.eye(count))[:, 0, 0].real
        power = size[0] ** 2
        return min(float(self._log_mean(share * power, count - 1)), float(self._log_mean(power)))

    def _three_sensor_noise(self, m: Complexes) -> tuple[Floats, float, bool]:
        """Return the three-sensor self-noise, its method error (dB) and whether it is resolved."""
        if m.shape[1] < 3:
            return np.full(len(m), np.nan), 0.0, False
        noise = m[:, 0, 0] - m[:, 0, 2] * m[:, 1, 0] / m[:, 1, 2]
        coherence, error = coherences(m[0]).mean(axis=2), 0.0
        if coherence[1, 2] < _BEYOND_CHANCE / self.averages:
            # Anything from none to all of what it shares with either of them may stay in.
            shared = math.sqrt(max(coherence[0, 1:].max() - 1 / self.averages, 0))
            error = -10 * math.log10(max(1 - shared, 1e-9)) / math.sqrt(3)
        resolved = np.cos(np.angle(noise[0])).mean() > _POSITIVE and error < _LARGEST_ERROR
        return (self._log_mean(np.abs(noise), coherence[1, 2]), error, bool(resolved))
