"""Fit the error of the sine conversion on simulated earthquakes, for one shape of response."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from calibration.readings.conversion import stochastic_method
from calibration.readings.conversion.settings import SHAPE_HZ, Earthquakes
from calibration.readings.conversion.stochastic_method import linear_response, population
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain

_KEY_HZ = np.geomspace(0.02, 60, 36)
#: A polynomial is not trusted beyond this many standard deviations of the simulated periods.
_PERIOD_REACH = 3.0
#: Beyond that, the error grows by this much for each decade of period.
_ERROR_PER_DECADE = 0.5
#: Surface waves, which are not simulated, come to draw the peak between these sizes and these
#: distances (km), and add up to this error. Last, their period. Set on Samos 2020 alone.
SURFACE_SIZES, _SURFACE_KM, _SURFACE_ERROR, _SURFACE_S = (5.7, 6.2), (100, 500), 0.4, 7.0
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
    """The shape of a response, equal for all chains that differ only in gain; `chain` is one."""

    key: tuple[bytes, float | None]
    chain: Chain = field(compare=False)

    @classmethod
    def of(cls, chain: Chain) -> "Fingerprint":
        response = linear_response(chain, _KEY_HZ)
        unit = response / (response[np.argmax(np.abs(response).round(12) > 0)] or 1)
        with np.errstate(divide="ignore"):
            parts = np.array([np.log(np.abs(unit)), np.cos(np.angle(unit))])
        return cls(
            ((parts.round(6) + 0.0).tobytes(), stochastic_method.sampling_rate(chain)), chain
        )

    @property
    def decibels(self) -> Floats:
        """The response at `SHAPE_HZ` in dB below its peak, cut at −60 dB, which draws no peak."""
        size = np.abs(linear_response(self.chain, np.array(SHAPE_HZ)))
        return 20 * np.log10(np.maximum(size / (size.max() or 1), 1e-3))


def nominal_magnitude(wa_mm: Floats, km: Floats | None) -> Floats:
    """Return the local magnitude by Hutton and Boore's curve, at 100 km if there is no distance.

    Simulations and readings are measured by the same curve, so the region's own is not needed.
    """
    if km is None:
        return np.log10(wa_mm) + 3
    return np.log10(wa_mm) + 1.11 * np.log10(km) + 0.00189 * km + 0.591


@dataclass(frozen=True, eq=False)
class Predictors:
    """Turns size, distance and period into regression variables, clipped to the simulated range."""

    sizes: tuple[float, float]
    distances: tuple[float, float]
    usual_period: Floats  # log₁₀, as coefficients of the `basis`
    period_scatter: float

    def basis(self, size: Floats, km: Floats | None) -> Floats:
        """Return products of powers of size and log distance by rising order, in `size`'s dtype."""
        basis = np.empty((_MEAN_TERMS[0], len(size)), dtype=size.dtype)
        basis[0], basis[1] = 1, _scaled(size, self.sizes)
        basis[2] = 0 if km is None else _scaled(np.log10(km), self.distances)
        for order in range(2, _ORDER + 1):
            first = order * (order + 1) // 2
            np.multiply(basis[first - order : first], basis[1], out=basis[first : first + order])
            np.multiply(basis[first - 1], basis[2], out=basis[first + order])
        return basis

    def period_anomaly(self, basis: Floats, period: Floats) -> Floats:
        """Return how far the period is from the usual one at this size and distance; ±1 is 3σ."""
        usual = self.usual_period.astype(basis.dtype) @ basis
        return (np.log10(period) - usual) / (_PERIOD_REACH * self.period_scatter)

    def terms(self, basis: Floats, period: Floats | None, counts: tuple[int, ...]) -> Floats:
        if period is None:
            return basis[: counts[0]]
        z = self.period_anomaly(basis, period).clip(-1, 1)
        return np.vstack([basis[:count] * z**power for power, count in enumerate(counts)])


def _scaled(values: Floats, ends: tuple[float, float]) -> Floats:
    return ((values - ends[0]) * (2 / (ends[1] - ends[0])) - 1).clip(-1, 1)


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit of log₁₀(true / sine amplitude), with rows for the ground and for the Wood-Anderson."""

    predictors: Predictors
    mean: Floats
    log_variance: Floats
    inexact: Floats  # 0 where the reading is the wanted amplitude itself, else 1
    surface_loss: Floats  # 0 if it draws surface waves as the wanted one does; 1 if less, −1 more

    def shift(
        self, size: Floats, km: Floats | None, period: Floats | None, first: int = 0
    ) -> Floats:
        """Return the fitted mean from row `first` on, by Horner's rule in the period for speed."""
        basis, mean = self.predictors.basis(size, km), self.mean[first:].astype(size.dtype)
        if period is None:
            return mean @ basis
        z, end = self.predictors.period_anomaly(basis, period).clip(-1, 1), mean.shape[1] - 1
        shift = mean[:, end:] * basis[0]
        for count in _MEAN_TERMS[-2::-1]:
            shift *= z
            shift += mean[:, end - count : end] @ basis[:count]
            end -= count
        return shift

    def missed_surface_waves(self, size: Floats, km: Floats | None) -> Floats:
        """Return `surface_loss` times the chance that surface waves draw the peak (0 to 1)."""
        far = np.interp(_SURFACE_KM[0] if km is None else km, _SURFACE_KM, (0, 1))
        return np.outer(self.surface_loss, np.interp(size, SURFACE_SIZES, (0, 1)) * far)

    def variance(self, size: Floats, km: Floats | None, period: Floats | None) -> Floats:
        predictors, basis = self.predictors, self.predictors.basis(size, km)
        variance = np.exp(self.log_variance @ predictors.terms(basis, period, _VARIANCE_TERMS))
        if period is not None:
            anomaly = predictors.period_anomaly(basis, period)
            beyond = _PERIOD_REACH * np.maximum(np.abs(anomaly) - 1, 0)
            variance += (_ERROR_PER_DECADE * predictors.period_scatter * beyond) ** 2
        variance += (_SURFACE_ERROR * self.missed_surface_waves(size, km)) ** 2
        return variance * self.inexact[:, None]


@lru_cache(maxsize=1024)
def _peaks(model: Earthquakes, shape: Fingerprint | None) -> tuple[Floats, Floats, Chain | None]:
    """Return the simulated peaks and periods for a shape, and the chain whose gain they have."""
    chain = shape.chain if shape else None
    return *stochastic_method.read_through(population(model), chain), chain


def period_range(model: Earthquakes, shape: Fingerprint) -> tuple[float, float]:
    periods = _peaks(model, shape)[1]
    return float(periods.min()) / _FOREIGN_PERIOD, float(periods.max()) * _FOREIGN_PERIOD


@lru_cache(maxsize=4096)
def regression(
    model: Earthquakes, shape: Fingerprint, standard: Chain, assumed: float | None, located: bool
) -> Regression | None:
    """Fit the sine conversion's error, or return None if the chain records too few earthquakes.

    Readings have a period unless one is `assumed`, and a distance if they are `located`.
    """
    quakes = population(model)
    peak, period, chain = _peaks(model, shape)
    wa, _, reference = _peaks(model, Fingerprint.of(standard))
    assert chain and reference
    wa = wa * abs(standard.response(1.0, per="m") / reference.response(1.0, per="m"))
    period = _rounded_periods(
        period * 10 ** (model.period_scatter * quakes.errors[0]), len(model.region)
    )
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
    usual = _ridge_fit(basis, np.log10(period))
    scatter = float(np.std(np.log10(period) - usual @ basis))
    predictors = Predictors((low, high), (near, far), usual, scatter)
    known = period if assumed is None else None
    terms, fewer = (predictors.terms(basis, known, n) for n in (_MEAN_TERMS, _VARIANCE_TERMS))
    squares = _leave_one_out_residuals(terms, errors) ** 2 + _EXACT**2
    log_variance = _log_variance(fewer, squares)
    weights = np.exp(-log_variance @ fewer / 2)
    weights /= weights.mean(axis=1, keepdims=True)
    mean = np.array([_ridge_fit(terms * w, y * w) for y, w in zip(errors, weights, strict=True)])
    inexact = (np.abs(errors).max(axis=1) > _EXACT) * 1.0
    surface_loss = _surface_wave_loss(chain, standard)
    return Regression(predictors, mean * inexact[:, None], log_variance, inexact, surface_loss)


def _surface_wave_loss(chain: Chain, standard: Chain) -> Floats:
    """Return by how many decades, up to ±1, the chain weakens surface waves against 1 s waves."""
    f = np.array([1 / _SURFACE_S, 1])
    actual, wanted = (np.abs(linear_response(one, f)) + 1e-300 for one in (chain, standard))
    if actual[0] < 1e-299:  # a table that ends short of them
        return np.ones(2)
    return np.diff(np.log10([actual, actual / wanted]))[:, 0].clip(-1, 1)


def _rounded_periods(period: Floats, regions: int) -> Floats:
    """Round periods as bulletins do, to each step in turn within each region, but never to 0."""
    step = _PERIOD_STEPS_S[np.arange(len(period)) // regions % len(_PERIOD_STEPS_S)]
    return np.where(period > step / 2, np.round(period / step) * step, period)


def _gram(terms: Floats) -> Floats:
    return terms @ terms.T + _RIDGE * np.diag(np.arange(len(terms)) > 0)


def _ridge_fit(terms: Floats, values: Floats) -> Floats:
    return np.linalg.solve(_gram(terms), terms @ values.T).T


def _leave_one_out_residuals(terms: Floats, values: Floats) -> Floats:
    """Return the leave-one-out residuals, so that the fit's own error is included."""
    leverage = np.einsum("ij,ij->j", terms, np.linalg.inv(_gram(terms)) @ terms)
    return (values - _ridge_fit(terms, values) @ terms) / (1 - leverage)


def _log_variance(terms: Floats, squares: Floats) -> Floats:
    """Fit a gamma regression with a log link to squared residuals, by bounded Fisher scoring."""
    coefficients = np.zeros((len(squares), len(terms)))
    coefficients[:, 0] = np.log(squares.mean(axis=1))
    for _ in range(20):
        step = _ridge_fit(terms, squares / np.exp(coefficients @ terms) - 1)
        coefficients += step / np.maximum(np.abs(step @ terms).max(axis=1, keepdims=True), 1.5)
    return coefficients
