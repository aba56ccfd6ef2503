"""A value with its uncertainty."""

import math
from dataclasses import dataclass

#: Standard deviations in half of a 95 % interval.
Z95 = 1.959963984540054
#: No more digits follow the first, however small the error; and the powers of ten written out.
_MOST_DIGITS, _PLAIN_POWERS = 8, range(-4, 7)


@dataclass(frozen=True)
class Estimate:
    """A `value` with its standard deviation `std`, which is infinite or NaN if unknown.

    Both have the unit of the quantity. It prints to the two leading digits of `std`.

    >>> Estimate(1.23456, 0.0123)
    1.235 ± 0.012
    """

    value: float
    std: float

    @property
    def interval(self) -> tuple[float, float]:
        """Return the lower and the upper end of the 95 % confidence interval."""
        return self.value - Z95 * self.std, self.value + Z95 * self.std

    def __repr__(self) -> str:
        value, std = self.value, self.std
        if not (math.isfinite(value) and 0 < std < math.inf):
            return f"{value:.7g} ± {std:.2g}"
        size = math.floor(math.log10(max(abs(value), std)))
        digits = min(1 - math.floor(math.log10(std)), _MOST_DIGITS - size)
        if size not in _PLAIN_POWERS:
            return f"{value:.{max(digits + size, 0)}e} ± {std:.1e}"
        return f"{value:.{max(digits, 0)}f} ± {std:.{max(digits, 0)}f}"
