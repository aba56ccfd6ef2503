"""Split a polynomial of any order into real factors of the first and second order."""

import math
from functools import lru_cache

import numpy as np

from instrument_sim import limits
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.errors import InputError
from instrument_sim.linear.bessel import precise_polyval

#: Factors whose product is this near the polynomial are as good as its rounded coefficients.
_ROUNDING = 1e-12
#: Beyond this the factors would describe another instrument.
_USABLE = 1e-8

Factors = tuple[tuple[float, ...], ...]


@lru_cache(maxsize=256)
def real_factors(monic: tuple[float, ...]) -> Factors:
    """Monic factors of a polynomial (highest power first) that is not zero at the origin.

    Repeated roots come out slightly apart, as rounding leaves them; their product is right.
    All are quadratic but the last of an odd order, so their shapes stay while a fit moves roots.

    >>> [[round(term, 9) for term in factor] for factor in real_factors((1, 3, 4, 2))]
    [[1.0, 2.0, 2.0], [1.0, 1.0]]
    """
    order = len(monic) - 1
    limits.enforce(order, 2 * limits.FILTER_ORDER, "roots in one section", "Split the stage.")
    if not (all(map(math.isfinite, monic)) and monic[-1]):
        raise InputError("a section's coefficients overflow. Write it as a product of factors.")
    # In units of the roots' mean size; a power of two, so that nothing is rounded.
    shift = round(math.log2(abs(monic[-1])) / order)
    terms = np.ldexp(np.array(monic, dtype=float), -shift * np.arange(order + 1))
    roots = np.roots(terms).astype(complex)
    factors = _factors_of_roots(roots)
    if _misfit(factors, terms, roots) > _ROUNDING:
        polished = _factors_of_roots(_refine_roots(terms, roots))
        factors = min(factors, polished, key=lambda found: _misfit(found, terms, roots))
    if not _misfit(factors, terms, roots) <= _USABLE:
        raise InputError(
            f"a section of order {order} cannot be factored accurately. Write it as a product of "
            "factors of lower order."
        )
    return tuple(
        tuple(math.ldexp(term, shift * power) for power, term in enumerate(factor))
        for factor in _join_linear_factors(factors)
    )


def _join_linear_factors(factors: Factors) -> Factors:
    """Join the linear factors two by two into quadratic ones, the smallest roots first."""
    real = [factor[1] for factor in factors if len(factor) == 2]
    pairs = [factor for factor in factors if len(factor) == 3]
    pairs += [(1.0, a + b, a * b) for a, b in zip(real[::2], real[1::2], strict=False)]
    odd = [(1.0, real[-1])] if len(real) % 2 else []
    return (*sorted(pairs, key=lambda factor: abs(factor[2])), *odd)


def _factors_of_roots(roots: Complexes) -> Factors:
    factors: list[tuple[float, ...]] = []
    for root in sorted(roots, key=abs):
        if abs(root.imag) <= 1e-13 * abs(root):
            factors.append((1.0, float(-root.real)))
        elif root.imag > 0:
            factors.append((1.0, float(-2 * root.real), float(abs(root) ** 2)))
    return tuple(factors)


def _misfit(factors: Factors, terms: Floats, roots: Complexes) -> float:
    """Return the worst error of the product's coefficients, relative to their uncancelled size."""
    product: Floats = np.ones(1)
    for factor in factors:
        product = np.convolve(product, factor)
    if len(product) != len(terms):
        return math.inf
    sizes = np.maximum(np.poly(-np.abs(roots)), np.abs(terms))
    return float(np.max(np.abs(product - terms) / np.maximum(sizes, 1e-300)))


def _refine_roots(terms: Floats, roots: Complexes) -> Complexes:
    """Refine roots by Aberth's method, since eigenvalues lose those that are decades smaller."""
    order = len(roots)
    exact = [float(term) for term in terms]
    slopes = [term * (order - k) for k, term in enumerate(exact[:-1])]
    # Off the real axis and apart, so that real roots can become a pair, and the reverse.
    roots = roots + (1e-3 * np.abs(roots) + 1e-30) * np.exp(1j * np.arange(1, order + 1))
    with np.errstate(all="ignore"):
        for _ in range(200):
            newton = np.array([precise_polyval(exact, z) for z in roots]) / np.array(
                [precise_polyval(slopes, z) for z in roots]
            )
            gaps = roots[:, None] - roots + np.diag(np.full(order, np.inf))
            change = newton / (1 - newton * np.sum(1 / gaps, axis=1))
            if not np.isfinite(change).all():
                break
            roots = roots - change
            if np.max(np.abs(change / roots)) < 1e-15:
                break
    return roots
