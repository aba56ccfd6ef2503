"""Estimate the standard errors of a fit, from noise of any colour and from model error.

The estimates are ordinary least squares. Their covariance from noise is Σ S(f)·W(f)W(f)*, where
W is how much each frequency of the record moves each estimate and S is the residual's power in
bands, raised for the noise that the fit absorbed.

A wrong model shows as estimates that move between the bands, or between the stretches, of one
record by more than noise explains. Unlike noise, that does not average out, so the whole spread
between the parts counts, not the error of their mean.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, special

from calibration.fitting.solver import RIDGE, Solution
from calibration.fitting.sparse_columns import Columns
from calibration.quality.excluded_intervals import TINY
from calibration.statistics.student_t import student_factor
from instrument_sim.array_types import Complexes, Floats, Mask

#: The lowest band of the noise holds this many degrees of freedom, each further one reaches this
#: factor higher, and the last takes in a rest of up to this factor.
_FEWEST_DOF, _BAND_RATIO, _LAST_BAND = 6, 1.4, 1.3
#: Noise is white unless Bartlett's test, of all bands or of this many lowest, says so at 1 %.
_LOWEST_BANDS, _WHITE = 5, 0.01
#: A column that the others explain this closely has no value of its own.
_COLLINEAR = 1e10
#: Directions lost in rounding count as this strong, which puts their columns beyond that limit.
_WEAKEST = RIDGE / 10
#: The signal's energy is split into this many bands, and stretches. More would be too small to
#: hold a swing each.
_PARTS = 4
#: A part loses this share of its weight, not all: it may be the only one to hold an onset.
_LEFT_OUT = 0.75
#: Parts that move a parameter by this many times the variance of noise show a wrong model even if
#: the residual does not. That is three standard deviations.
_SIGNIFICANT_SHIFT = 9
#: Beyond the wanted directions, at most this many of the model's are transformed to spectra.
_MOST_SAMPLED = 20


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariances of chosen linear combinations of a fit's unknowns."""

    #: The covariance from noise alone. It is widened by Student's factor, so that ±1.96 standard
    #: deviations are a 95 % interval even when few frequencies set the noise level.
    noise: Floats
    #: The covariance from noise and from the error of the model.
    covariance: Floats
    #: The combinations that hold an unknown which the record cannot tell from the others.
    undetermined: Mask


def uncertainty_of(
    solution: Solution, wanted: Floats | None = None, *, misfits: bool
) -> Uncertainty:
    """Return the covariances of the combinations of unknowns that the rows of `wanted` give.

    The unknowns are theta, then the linear weights; by default each is wanted. `misfits` says that
    the residual is known to hold more than noise.
    """
    problem, point = solution.problem, solution.point
    low, high = problem.limits()
    rows = solution.slopes.scaled(1.0 * (low < high)) + point.columns
    unit = np.eye(len(rows))
    wanted = unit if wanted is None else wanted
    # The free parameters and the gain show whether the model is wrong.
    watched = unit[: len(problem.variables.names)]
    if len(point.driven):
        watched = np.vstack([watched, unit[len(point.theta)]])
    whitening, rank, lost = _orthonormal_basis(rows, np.vstack([wanted, watched]))
    unpinned = [index not in problem.pinned for index in range(len(point.weights))]
    lost &= np.concatenate([low < high, unpinned])
    padded = fft.next_fast_len(len(problem.data), real=True)
    signal, white = problem.weighted(point.signal), rows.sum(whitening)
    spectra = fft.rfft([*white, point.residual, signal], padded) * np.sqrt(2 / padded)
    spectra[:, 0] /= np.sqrt(2)
    basis, residual = spectra[:-2], spectra[-2]
    # Degrees of freedom of the record in each bin, less those that the fit took.
    absorbed = np.sum(basis.real**2 + basis.imag**2, axis=0) * rank / max(len(basis), 1)
    spare = 2 * problem.used.sum() / padded - absorbed
    edges = _band_edges(np.cumsum(np.maximum(spare, 0)))
    dof = np.maximum(np.add.reduceat(spare, edges[:-1]), 1)
    power = np.add.reduceat(np.abs(residual) ** 2, edges[:-1]) / dof + TINY
    shares = np.array([(basis[:, a:b] @ basis[:, a:b].conj().T).real for a, b in pairwise(edges)])
    if _is_white_noise(power, dof):
        shares, power = shares.sum(axis=0)[None], np.array([power @ dof / dof.sum()])
        dof = dof.sum()[None]
    shares = shares * power[:, None, None]
    swing = (signal - np.median(signal[problem.used])) * problem.used
    by_band = _jackknife(basis, residual, spectra[-1])
    moves = np.array([by_band, _jackknife(white, point.residual, swing)])
    watched = watched @ whitening.T
    moved = np.sum((moves @ watched.T) ** 2, axis=1) / _SIGNIFICANT_SHIFT
    misfits = misfits or bool(np.any(moved > np.diag(_noise_covariance(watched, shares, dof))))
    combinations = wanted @ whitening.T
    noise = _noise_covariance(combinations, shares, dof)
    # An estimate that rests on a few samples has their noise, which may be more than the average.
    local = np.diff(combinations @ white, 2) ** 2 @ np.diff(point.residual, 2) ** 2 / 6**2
    noise += np.diag(np.maximum(local - np.diag(noise), 0))
    total = noise + _model_error(moves @ combinations.T, np.diag(noise)) if misfits else noise
    return Uncertainty(noise, total.copy(), (wanted[:, lost] != 0).any(axis=1))


def parameter_errors(solution: Solution, *, misfits: bool) -> Floats:
    """Return the standard errors of the free parameters' logarithms; infinite if undetermined."""
    wanted = np.eye(len(solution.problem.variables.names), len(solution.unknowns))
    errors = uncertainty_of(solution, wanted, misfits=misfits)
    variances = np.diag(errors.covariance if misfits else errors.noise)
    return np.where(errors.undetermined, np.inf, np.sqrt(np.abs(variances)))


def _orthonormal_basis(rows: Columns, wanted: Floats) -> tuple[Floats, int, Mask]:
    """Return weights that make the columns orthonormal, the rank, and the redundant columns.

    A large basis is cut down to the wanted combinations and a random sample of the rest, which only
    serves to count how much noise the fit absorbed. So the cost grows linearly with the steps.
    """
    gram = rows.gram(rows)
    size = np.sqrt(np.diag(gram))
    empty = size**2 <= TINY
    size = np.where(empty, 1.0, size)
    strengths, directions = np.linalg.eigh(gram / np.outer(size, size))
    inflation = directions**2 @ (1 / np.maximum(strengths, _WEAKEST))
    real = strengths > RIDGE
    weights = (directions[:, real] / np.sqrt(strengths[real])).T / size
    if len(weights) > len(wanted) + _MOST_SAMPLED:
        random = np.random.default_rng(0).normal(size=(len(size), _MOST_SAMPLED))
        sample = directions[:, real].T @ random
        kept = np.column_stack([_unit_columns(weights @ wanted.T), _unit_columns(sample)])
        left, sizes, _ = np.linalg.svd(kept, full_matrices=False)
        weights = left[:, sizes > np.sqrt(RIDGE)].T @ weights
    return weights, int(real.sum()), empty | (inflation > _COLLINEAR)


def _unit_columns(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=0) + TINY)


def _noise_covariance(combinations: Floats, shares: Floats, dof: Floats) -> Floats:
    """Sum the bands' `shares` of the covariance, widened for their `dof` degrees of freedom."""
    shares = combinations @ shares @ combinations.T
    variances = np.einsum("bii->bi", shares)
    fractions = variances / (variances.sum(axis=0) + TINY)
    factor = student_factor(1 / ((fractions**2).T @ (1 / dof) + RIDGE))
    return shares.sum(axis=0) * np.outer(factor, factor)


def _model_error(moves: Floats, variances: Floats) -> Floats:
    """Return the covariance of the jackknife shifts, beyond the `variances` due to noise."""
    total = np.zeros((len(variances), len(variances)))
    for each in moves:
        spread = np.sum(each**2, axis=0) + variances * RIDGE + TINY
        beyond_noise = each * np.sqrt(np.maximum(1 - variances / spread, 0))
        total += _PARTS * beyond_noise.T @ beyond_noise
    return total


def _jackknife(
    basis: Floats | Complexes, residual: Floats | Complexes, signal: Floats | Complexes
) -> Floats:
    """Return the shifts, in an orthonormal `basis`, as each part of the signal loses weight."""
    energy, moves = np.cumsum(np.abs(signal) ** 2), []
    edges = np.searchsorted(energy, energy[-1] * np.arange(1, _PARTS) / _PARTS)
    for part, left in zip(np.split(basis, edges, axis=1), np.split(residual, edges), strict=True):
        remaining = np.eye(len(basis)) - _LEFT_OUT * (part @ part.conj().T).real
        moves.append(np.linalg.solve(remaining, (part @ left.conj()).real))
    return np.array(moves)


def _band_edges(cumulative: Floats) -> list[int]:
    edges, target = [0], float(_FEWEST_DOF)
    while target * _LAST_BAND < cumulative[-1]:
        edges.append(max(int(np.searchsorted(cumulative, target)) + 1, edges[-1] + 1))
        target = max(target + _FEWEST_DOF, _BAND_RATIO * target)
    return [edge for edge in edges if edge < len(cumulative)] + [len(cumulative)]


def _is_white_noise(power: Floats, dof: Floats) -> bool:
    ratio = power * dof.sum() / (power @ dof)
    terms = dof * (ratio - 1 - np.log(ratio))
    parts = terms, terms[:_LOWEST_BANDS]
    return all(special.chdtrc(len(part), part.sum()) > _WHITE for part in parts)
