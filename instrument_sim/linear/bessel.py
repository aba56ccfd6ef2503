"""Compute the poles of a Bessel low-pass filter, as `scipy.signal.besselap` does.

Importing `scipy.signal` for it would add 0.8 s of CPU to commands that take 0.8 to 1.2 s, such as
`response` on a Swiss preset.
"""

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import cache

import numpy as np

from instrument_sim.array_types import Complexes


@cache
def bessel_coefficients(order: int, norm: str = "mag") -> tuple[tuple[float, float], ...]:
    """Return (a, b) of each section 1/(1 + a·S + b·S²), S = s/ω_c, as filter tables list them."""
    pairs = []
    for pole in sorted(bessel_poles(order, norm), key=lambda pole: abs(pole.imag)):
        if abs(pole.imag) < 1e-9:
            pairs.append((float(-1 / pole.real), 0.0))
        elif pole.imag > 0:
            pairs.append((float(-2 * pole.real / abs(pole) ** 2), float(1 / abs(pole) ** 2)))
    return tuple(pairs)


def bessel_poles(order: int, norm: str) -> Complexes:
    terms = [math.perm(order + k, 2 * k) // (2**k * math.factorial(k)) for k in range(order + 1)]
    slopes = [term * (order - k) for k, term in enumerate(terms[:-1])]
    poles: Complexes = np.roots(np.array(terms, dtype=float)).astype(complex) + 1e-3j
    for _ in range(100):  # Aberth's method
        newton = np.array(
            [precise_polyval(terms, pole) / precise_polyval(slopes, pole) for pole in poles]
        )
        gaps = poles[:, None] - poles + np.diag(np.full(order, np.inf))
        change = newton / (1 - newton * np.sum(1 / gaps, axis=1))
        poles = poles - change
        if np.abs(change).max() < 1e-13 * order:
            break
    if norm != "mag":
        return poles / (terms[-1] ** (1 / order) if norm == "phase" else 1)
    corner = math.sqrt(order)
    for _ in range(20):  # Newton's method for the frequency of half power
        squares = np.abs(1j * corner - poles) ** 2
        excess = np.sum(np.log(squares / np.abs(poles) ** 2)) - math.log(2)
        corner -= excess / np.sum(2 * (corner - poles.imag) / squares)
    return poles / corner


def precise_polyval(terms: Sequence[float], z: complex) -> complex:
    """Evaluate a polynomial at `z` with 60 digits, since floats cancel out near its roots."""
    with localcontext(prec=60):
        x, y, real, imaginary = Decimal(z.real), Decimal(z.imag), Decimal(0), Decimal(0)
        for term in terms:
            real, imaginary = real * x - imaginary * y + Decimal(term), real * y + imaginary * x
    return complex(real, imaginary)
