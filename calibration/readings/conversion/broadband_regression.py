"""For one shape of response: how far the true peaks lie from the sine conversion's."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from calibration.readings.conversion.settings import SHAPE_HZ, Earthquakes
from calibration.readings.conversion.stochastic_method import (
    linear_response,
    population,
    read_through,
    sampling_rate,
)
from instrument_sim.arrays import Floats
from instrument_sim.chain import Chain

_KEY_HZ = np.geomspace(0.02, 60, 36)
#: A polynomial is not trusted beyond this many standard deviations of the simulated periods.
_PERIOD_REACH = 3.0
#: Beyond that, the error grows by this much for each decade of period.
_DOUBT_PER_DECADE = 0.5
#: Surface waves, which are not simulated, come to draw the peak between these sizes and these
#: distances (km), and add up to this error. Last, their period. Set on Samos 2020 alone.
SURFACE_SIZES, _SURFACE_KM, _SURFACE_DOUBT, _SURFACE_S = (5.7, 6.2), (100, 500), 0.4, 7.0
#: A period this many times outside all simulated ones is not that of a local earthquake.
_FOREIGN_PERIOD = 2.0
#: Bulletins give a period to one decimal or to two, and a reading does not say which.
_PERIOD_STEPS_S = np.array([0.01, 0.1])
#: The ridge; it matters only for terms that the simulations leave open.
_RIDGE = 0.1
#: Ratios of peaks that vary by less than this are of one and the same instrument.
_EXACT = 1e-4
#: How many terms in size and distance (1, 3, 6, 10, 15 for the orders 0 to 4) go with each power
#: of the period: for the mean, and for the logarithm of the variance.
_MEAN_TERMS, _VARIANCE_TERMS = (15, 10, 6, 1), (10, 3, 1)
_ORDER = 4


@dataclass(frozen=True)
class Fingerprint:
    """Equal for all chains that differ in gain alone; `chain` is one of them."""

    key: tuple[bytes, float | None]
    chain: Chain = field(compare=False)

    @classmethod
    def of(cls, chain: Chain) -> "Fingerprint":
        response = linear_response(chain, _KEY_HZ)
        unit = response / (response[np.argmax(np.abs(response).round(12) > 0)] or 1)
        with np.errstate(divide="ignore"):
            parts = np.array([np.log(np.abs(unit)), np.cos(np.angle(unit))])
        return cls(((parts.round(6) + 0.0).tobytes(), sampling_rate(chain)), chain)

    @property
    def decibels(self) -> Floats:
        """At `SHAPE_HZ`, below the largest; what is 60 dB down draws no peak."""
        size = np.abs(linear_response(self.chain, np.array(SHAPE_HZ)))
        return 20 * np.log10(np.maximum(size / (size.max() or 1), 1e-3))


def nominal_magnitude(wa_mm: Floats, km: Floats | None) -> Floats:
    """By Hutton and Boore's curve, at 100 km if the distance is unknown.

    Simulations and readings are measured by the same curve, so the region's own is not needed.
    """
    if km is None:
        return np.log10(wa_mm) + 3
    return np.log10(wa_mm) + 1.11 * np.log10(km) + 0.00189 * km + 0.591


def surface_share(size: Floats, km: Floats | None) -> Floats:
    """How likely surface waves are to draw the peak, from 0 to 1; without a distance, at 100 km."""
    return np.interp(size, SURFACE_SIZES, (0, 1)) * np.interp(
        _SURFACE_KM[0] if km is None else km, _SURFACE_KM, (0, 1)
    )


@dataclass(frozen=True, eq=False)
class Predictors:
    """Size, distance and period as a polynomial's variables, held within what was simulated."""

    sizes: tuple[float, float]
    distances: tuple[float, float]
    usual_period: Floats  # log₁₀, as coefficients of the `basis`
    period_scatter: float

    def basis(self, size: Floats, km: Floats | None) -> Floats:
        """Products of powers of size and log distance, by rising order; as precise as `size`."""
        basis = np.empty((_MEAN_TERMS[0], len(size)), dtype=size.dtype)
        basis[0], basis[1] = 1, _scaled(size, self.sizes)
        basis[2] = 0 if km is None else _scaled(np.log10(km), self.distances)
        for order in range(2, _ORDER + 1):
            first = order * (order + 1) // 2
            np.multiply(basis[first - order : first], basis[1], out=basis[first : first + order])
            np.multiply(basis[first - 1], basis[2], out=basis[first + order])
        return basis

    def oddness(self, basis: Floats, period: Floats) -> Floats:
        """How far the period is from that usual at this size and distance; ±1 is the reach."""
        usual = self.usual_period.astype(basis.dtype) @ basis
        return (np.log10(period) - usual) / (_PERIOD_REACH * self.period_scatter)

    def terms(self, basis: Floats, period: Floats | None, counts: tuple[int, ...]) -> Floats:
        if period is None:
            return basis[: counts[0]]
        z = self.oddness(basis, period).clip(-1, 1)
        return np.vstack([basis[:count] * z**power for power, count in enumerate(counts)])


def _scaled(values: Floats, ends: tuple[float, float]) -> Floats:
    return ((values - ends[0]) * (2 / (ends[1] - ends[0])) - 1).clip(-1, 1)


@dataclass(frozen=True, eq=False)
class Regression:
    """Of log₁₀(true / sine), with a row for the ground and one for the Wood-Anderson."""

    predictors: Predictors
    mean: Floats
    log_variance: Floats
    inexact: Floats  # 0 where the reading is the wanted amplitude itself, else 1
    deaf: Floats  # 0 if it draws surface waves as the wanted one does; to 1 if less, −1 if more

    def shift(
        self, size: Floats, km: Floats | None, period: Floats | None, first: int = 0
    ) -> Floats:
        """From row `first`: `mean` times the terms, by Horner's rule in the period for speed."""
        basis, mean = self.predictors.basis(size, km), self.mean[first:].astype(size.dtype)
        if period is None:
            return mean @ basis
        z, end = self.predictors.oddness(basis, period).clip(-1, 1), mean.shape[1] - 1
        shift = mean[:, end:] * basis[0]
        for count in _MEAN_TERMS[-2::-1]:
            shift *= z
            shift += mean[:, end - count : end] @ basis[:count]
            end -= count
        return shift

    def variance(self, size: Floats, km: Floats | None, period: Floats | None) -> Floats:
        own, basis = self.predictors, self.predictors.basis(size, km)
        variance = np.exp(self.log_variance @ own.terms(basis, period, _VARIANCE_TERMS))
        if period is not None:
            beyond = _PERIOD_REACH * np.maximum(np.abs(own.oddness(basis, period)) - 1, 0)
            variance += (_DOUBT_PER_DECADE * own.period_scatter * beyond) ** 2
        variance += (_SURFACE_DOUBT * np.outer(self.deaf, surface_share(size, km))) ** 2
        return variance * self.inexact[:, None]


@lru_cache(maxsize=1024)
def _peaks(model: Earthquakes, shape: Fingerprint | None) -> tuple[Floats, Floats, Chain | None]:
    """With the chain whose gain they have."""
    chain = shape.chain if shape else None
    return *read_through(population(model), chain), chain


def period_range(model: Earthquakes, shape: Fingerprint) -> tuple[float, float]:
    periods = _peaks(model, shape)[1]
    return float(periods.min()) / _FOREIGN_PERIOD, float(periods.max()) * _FOREIGN_PERIOD


@lru_cache(maxsize=4096)
def regression(
    model: Earthquakes, shape: Fingerprint, standard: Chain, assumed: float | None, located: bool
) -> Regression | None:
    """For readings with a period, or converted at the `assumed` one; `located` if with a distance.

    None if the chain records too few of the earthquakes.
    """
    quakes = population(model)
    peak, period, chain = _peaks(model, shape)
    wa, _, reference = _peaks(model, Fingerprint.of(standard))
    assert chain and reference
    wa = wa * abs(standard.response(1.0, per="m") / reference.response(1.0, per="m"))
    period = _written(period * 10 ** (model.period_scatter * quakes.errors[0]), len(model.region))
    f = 1 / period if assumed is None else np.array([1 / assumed])
    with np.errstate(all="ignore"):
        ground = peak / np.abs(chain.response(f, per="m"))
        sine = np.array([ground, ground * np.abs(standard.response(f, per="m"))])
        errors = np.log10(np.array([_peaks(model, None)[0], wa]) / sine)
    kept = np.isfinite(errors).all(axis=0)
    if kept.mean() < 0.5:
        return None
    errors, period = errors[:, kept], period[kept]
    km = quakes.distance_km[kept] if located else None
    size = nominal_magnitude(sine[1, kept], km) + model.size_scatter * quakes.errors[1, kept]
    low, high = np.quantile(size, [0.01, 0.99]).tolist()
    near, far = map(math.log10, model.distances_km)
    basis = Predictors((low, high), (near, far), np.zeros(0), 1.0).basis(size, km)
    usual = _solved(basis, np.log10(period))
    scatter = float(np.std(np.log10(period) - usual @ basis))
    predictors = Predictors((low, high), (near, far), usual, scatter)
    terms, fewer = (
        predictors.terms(basis, period if assumed is None else None, counts)
        for counts in (_MEAN_TERMS, _VARIANCE_TERMS)
    )
    squares = _left_out(terms, errors) ** 2 + _EXACT**2
    log_variance = _log_variance(fewer, squares)
    weights = np.exp(-log_variance @ fewer / 2)
    weights /= weights.mean(axis=1, keepdims=True)
    mean = np.array([_solved(terms * w, y * w) for y, w in zip(errors, weights, strict=True)])
    inexact = (np.abs(errors).max(axis=1) > _EXACT) * 1.0
    deaf = _deafness(chain, standard)
    return Regression(predictors, mean * inexact[:, None], log_variance, inexact, deaf)


def _deafness(chain: Chain, standard: Chain) -> Floats:
    """By how many decades, up to ±1, the chain slights surface waves beside those of 1 s."""
    f = np.array([1 / _SURFACE_S, 1])
    own, wanted = (np.abs(linear_response(each, f)) + 1e-300 for each in (chain, standard))
    if own[0] < 1e-299:  # a table that ends short of them
        return np.ones(2)
    return np.diff(np.log10([own, own / wanted]))[:, 0].clip(-1, 1)


def _written(period: Floats, regions: int) -> Floats:
    """Rounded to each step in turn, within each of the alternating regions, but never to 0."""
    step = _PERIOD_STEPS_S[np.arange(len(period)) // regions % len(_PERIOD_STEPS_S)]
    return np.where(period > step / 2, np.round(period / step) * step, period)


def _gram(terms: Floats) -> Floats:
    return terms @ terms.T + _RIDGE * np.diag(np.arange(len(terms)) > 0)


def _solved(terms: Floats, values: Floats) -> Floats:
    return np.linalg.solve(_gram(terms), terms @ values.T).T


def _left_out(terms: Floats, values: Floats) -> Floats:
    """Each value's residual from a fit to the others, so that the fit's own error counts."""
    leverage = np.einsum("ij,ij->j", terms, np.linalg.inv(_gram(terms)) @ terms)
    return (values - _solved(terms, values) @ terms) / (1 - leverage)


def _log_variance(terms: Floats, squares: Floats) -> Floats:
    """Gamma regression with a log link, by Fisher scoring in bounded steps."""
    coefficients = np.zeros((len(squares), len(terms)))
    coefficients[:, 0] = np.log(squares.mean(axis=1))
    for _ in range(20):
        step = _solved(terms, squares / np.exp(coefficients @ terms) - 1)
        coefficients += step / np.maximum(np.abs(step @ terms).max(axis=1, keepdims=True), 1.5)
    return coefficients
