"""How much of a residual is the model's fault and not noise."""

import math

import numpy as np
from scipy import fft

from calibration.fitting.solver import Solution
from calibration.fitting.spans import TINY, rough_median
from instrument_sim.arrays import Floats

#: The residual is compared with the signal in this many bands, each of this many bins or more:
#: narrow enough that a wrong response is one factor in each.
_BANDS, _FEWEST_BINS = 40, 4
#: In a band with less of the signal's energy, any noise is "a multiple" of next to nothing.
_CARRYING = 1e-4
#: Standard deviations of chance that are taken off, so that noise alone gives no misfit.
_CHANCE = 5
#: Fractions of its peak above which the signal is strong, and below which it is weak.
_STRONG, _WEAK = 0.1, 0.02
#: The noise is measured where the signal is weak, if that is this much of the record.
_ENOUGH_WEAK = 0.2
#: The noise's power may vary by this factor along a record.
_UNSTEADY = 4


def misfit_of(solution: Solution) -> float:
    """Over the signal; 0 unless it is beyond chance."""
    problem, point = solution.problem, solution.point
    signal, used = solution.judged_signal, slice(None) if problem.used.all() else problem.used
    under_signal = _under_signal(point.residual[used], signal[used])
    return max(_distortion(point.residual, signal), under_signal)


def _distortion(residual: Floats, signal: Floats) -> float:
    """The part of the residual that is a filtered copy of the signal."""
    # Single precision is twice as fast, and ample for a ratio.
    scaled = np.zeros((2, fft.next_fast_len(len(signal), real=True)), dtype=np.float32)
    peak = max(signal.max(), -signal.min(), np.ptp(residual)) + TINY
    for row, samples in zip(scaled, (residual, signal), strict=True):
        np.multiply(samples, 1 / peak, out=row[: len(signal)], casting="same_kind")
    left, wanted = fft.rfft(scaled)
    tops = np.geomspace(_FEWEST_BINS, len(wanted), _BANDS).astype(int)
    edges = np.union1d([0], tops // _FEWEST_BINS * _FEWEST_BINS)[:-1]
    if not len(edges):
        return 0.0
    counts = np.diff(edges, append=len(wanted))
    energy, total = (
        np.add.reduceat(x.real**2 + x.imag**2, edges, dtype=float) for x in (wanted, left)
    )
    explained = np.abs(np.add.reduceat(left * wanted.conj(), edges, dtype=complex)) ** 2 / (
        energy + TINY
    )
    chance = (total - explained) / (counts - 1)
    carrying = energy > _CARRYING * energy.sum()
    excess = np.sum((explained - chance)[carrying]) - _CHANCE * np.linalg.norm(chance[carrying])
    return math.sqrt(max(excess, 0) / (energy.sum() + TINY))


def _under_signal(residual: Floats, signal: Floats) -> float:
    """Noise is as strong where the signal is weak as where it is strong; misfit is not."""
    size = np.abs(signal - rough_median(signal))
    strong, weak = size > _STRONG * size.max(initial=0), size < _WEAK * size.max(initial=0)
    if weak.sum() < _ENOUGH_WEAK * len(size) or not strong.any():
        return 0.0
    excess = np.mean(residual[strong] ** 2) - _UNSTEADY * np.mean(residual[weak] ** 2)
    return math.sqrt(max(excess, 0) / np.mean(size[strong] ** 2))
