"""A rational transfer function kept as a product of first- and second-order sections."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.array_types import Complexes
from instrument_sim.linear.factoring import real_factors

Polynomial = tuple[float, ...]


class Section(NamedTuple):
    """A ratio of polynomials in s, highest power first; `Transfer` factors those above degree two.

    s is in rad/s. The coefficients may be floats, arrays or SymPy expressions.

    >>> Section((1, 0), (1, 6.28))  # s/(s + 6.28), a high-pass at 1 Hz
    Section(numerator=(1, 0), denominator=(1, 6.28))
    """

    numerator: tuple[Any, ...]
    denominator: tuple[Any, ...] = (1,)


def polynomial_at(coefficients: Sequence[Any], s: Any) -> Any:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * s + coefficient
    return value


def product_at(sections: Iterable[Section], s: Any) -> Any:
    """The product of the sections at `s`, which may be a number, an array or a symbol."""
    value: Any = 1
    for numerator, denominator in sections:
        value = value * polynomial_at(numerator, s) / polynomial_at(denominator, s)
    return value


def roots_of(factor: Polynomial) -> list[complex]:
    """The roots of a monic polynomial of degree one or two."""
    if len(factor) == 2:
        return [complex(-factor[1])]
    half, square = factor[1] / 2, factor[2]
    spread = half * half - square
    if spread < 0:
        return [complex(-half, (-spread) ** 0.5), complex(-half, -((-spread) ** 0.5))]
    large = -half - np.copysign(spread**0.5, half)  # the other root by division: no cancellation
    return [complex(square / large), complex(large)]


@dataclass(frozen=True)
class Transfer:
    """A transfer function: gain · s^power · Π numerators / Π denominators.

    The factors are monic polynomials, and none is zero at s = 0.
    """

    gain: float
    power: int
    numerators: tuple[Polynomial, ...]
    denominators: tuple[Polynomial, ...]

    @classmethod
    def of(cls, sections: Iterable[Section]) -> "Transfer":
        gain, power = 1.0, 0
        factors: dict[int, list[Polynomial]] = {1: [], -1: []}
        for section in sections:
            for side, polynomial in ((1, section.numerator), (-1, section.denominator)):
                terms = [float(term) for term in polynomial]
                while len(terms) > 1 and terms[-1] == 0:
                    terms.pop()
                    power += side
                while terms[0] == 0 and len(terms) > 1:
                    del terms[0]
                gain *= terms[0] ** side
                if len(terms) > 1:
                    monic = tuple(term / terms[0] for term in terms)
                    factors[side] += real_factors(monic) if len(monic) > 3 else [monic]
        return cls(gain, power, tuple(factors[1]), tuple(factors[-1]))

    def times_s(self, power: int) -> "Transfer":
        return replace(self, power=self.power + power)

    @property
    def relative_degree(self) -> int:
        """The number of poles less that of zeros; negative if the response grows without bound."""
        order = sum(len(factor) - 1 for factor in self.denominators)
        return order - sum(len(factor) - 1 for factor in self.numerators) - self.power

    @property
    def poles(self) -> Complexes:
        return _all_roots(self.denominators, -self.power)

    @property
    def zeros(self) -> Complexes:
        return _all_roots(self.numerators, self.power)


def _all_roots(factors: Iterable[Polynomial], at_origin: int) -> Complexes:
    roots = [root for factor in factors for root in roots_of(factor)]
    return np.array([0j] * max(at_origin, 0) + roots, dtype=complex)
