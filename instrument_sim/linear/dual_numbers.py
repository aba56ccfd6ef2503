"""Numbers that carry their derivatives through a stage's plain arithmetic.

They give what differentiating the symbolic form gives, without the time that SymPy takes to import.
"""

from typing import Any

import numpy as np

from instrument_sim.array_types import Floats


class Dual:
    """A dual number: a `value` together with its derivatives (`slopes`) by some parameters."""

    __array_ufunc__ = None  # NumPy's scalars then leave the operation to this class

    def __init__(self, value: float, slopes: Floats) -> None:
        self.value, self.slopes = value, slopes

    def __add__(self, other: Any) -> "Dual":
        other = self.as_dual(other)
        return Dual(self.value + other.value, self.slopes + other.slopes)

    def __mul__(self, other: Any) -> "Dual":
        other = self.as_dual(other)
        return Dual(self.value * other.value, self.slopes * other.value + other.slopes * self.value)

    def __pow__(self, exponent: float) -> "Dual":
        if isinstance(exponent, Dual):
            return NotImplemented
        if not exponent or not self.slopes.any():
            return self.as_dual(self.value**exponent)
        return Dual(self.value**exponent, exponent * self.value ** (exponent - 1) * self.slopes)

    def __neg__(self) -> "Dual":
        return self * -1

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __truediv__(self, other: Any) -> "Dual":
        return self * self.as_dual(other) ** -1

    def __rtruediv__(self, other: Any) -> "Dual":
        return self**-1 * other

    __radd__, __rmul__ = __add__, __mul__

    def as_dual(self, other: Any) -> "Dual":
        """Return `other` as a dual number; a plain number has derivatives of zero."""
        return other if isinstance(other, Dual) else Dual(other, np.zeros_like(self.slopes))
