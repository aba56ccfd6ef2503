"""Compare two sets of magnitudes of the same events."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from calibration.magnitude.compare.relation import Piece, Relation
from calibration.magnitude.compute.event_averages import catalogue_error
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Result
from instrument_sim.errors import InputError

#: A fit is poor if its χ² lies this many standard deviations above what the errors explain.
_POOR = 5


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """`difference` is the mean of second less first, with its standard error; `scatter` the
    differences' standard deviation. The line is second = slope·first + intercept; its errors
    follow from the given ones, widened if `chi_square` (per degree of freedom) exceeds 1.
    `count` events have both magnitudes. Differences are in magnitude units."""

    count: int
    difference: Estimate
    scatter: float
    slope: Estimate
    intercept: Estimate
    chi_square: float
    _pairs: tuple[list[float], list[float]] = field(default=([], []), compare=False)
    _covariance: float = field(default=0.0, compare=False)
    _first_std: float = field(default=0.0, compare=False)
    _names: tuple[str, str] = field(default=("first", "second"), compare=False)
    _types: tuple[str, str] = field(default=("", ""), compare=False)
    _notes: tuple[str, ...] = field(default=(), compare=False)
    _warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Which events were left out, and what is in doubt about the choices or the line."""
        x, y = np.array(self._pairs)
        about = np.sum((y - self.intercept.value - self.slope.value * x) ** 2) / (self.count - 2)
        if self.chi_square < 1 + _POOR * math.sqrt(2 / (self.count - 2)):
            return self._warnings
        poor = (
            f"the magnitudes lie {math.sqrt(self.chi_square):.1f} times farther from the line than "
            "their errors allow: it may be no line, or the errors are too small (--errors)."
        )
        if math.sqrt(about) > self.scatter:
            poor += (
                f" A constant difference predicts the second better ({self.scatter:.2f} against "
                f"{math.sqrt(about):.2f})."
            )
        return (*self._warnings, poor)

    @property
    def relation(self) -> Relation:
        """The line, to convert first magnitudes into second ones.

        Its scatter is that about the line less the share of the first's errors, which each
        converted magnitude brings along itself.
        """
        x, y = np.array(self._pairs)
        a, b, both = self.intercept, self.slope, self._covariance
        variance = float(np.sum((y - a.value - b.value * x) ** 2)) / (self.count - 2)
        line = Piece(
            coefficients=(a.value, b.value),
            covariance=((a.std**2, both), (both, b.std**2)),
            scatter=math.sqrt(max(variance - (b.value * self._first_std) ** 2, 0)),
        )
        return Relation(
            name="comparison",
            pieces=(line,),
            from_type=self._types[0],
            to_type=self._types[1],
            valid=(float(x.min()), float(x.max())),
            input_std=self._first_std,
            source=f"{self._names[1]} against {self._names[0]}, {self.count} events",
            emulated=self._subject.emulated,
        )


def compare_magnitudes(
    first: ArrayLike,
    second: ArrayLike,
    *,
    first_std: ArrayLike | None = None,
    second_std: ArrayLike | None = None,
) -> Comparison:
    """The mean difference, and York's regression with errors in both."""
    x, y = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    both = np.isfinite(x) & np.isfinite(y)
    vx, vy = (
        np.broadcast_to(
            catalogue_error(values) if std is None else np.asarray(std, dtype=float), x.shape
        )[both]
        ** 2
        for values, std in ((x, first_std), (y, second_std))
    )
    x, y = x[both], y[both]
    if len(x) < 3 or np.ptp(x) == 0 or not np.all(np.isfinite(vx + vy) & (vx + vy > 0)):
        raise InputError(
            "a comparison needs three or more events of different size, with errors above 0; "
            f"there are {len(x)}."
        )
    slope = float(np.polyfit(x, y, 1)[0])
    for _ in range(500):
        weights = 1 / (vy + slope**2 * vx + 1e-300)
        centre_x, centre_y = np.average(x, weights=weights), np.average(y, weights=weights)
        shift = weights * ((x - centre_x) * vy + slope * (y - centre_y) * vx)
        previous, slope = (
            slope,
            float((weights * shift) @ (y - centre_y) / ((weights * shift) @ (x - centre_x))),
        )
        if abs(slope - previous) < 1e-13:
            break
    intercept = float(centre_y - slope * centre_x)
    adjusted = centre_x + shift
    middle = np.average(adjusted, weights=weights)
    chi_square = float(weights @ (y - intercept - slope * x) ** 2) / (len(x) - 2)
    widening = max(chi_square, 1)
    slope_variance = widening / (weights @ (adjusted - middle) ** 2)
    scatter = float(np.std(y - x, ddof=1))
    return Comparison(
        count=len(x),
        difference=Estimate(float(np.mean(y - x)), scatter / math.sqrt(len(x))),
        scatter=scatter,
        slope=Estimate(slope, math.sqrt(slope_variance)),
        intercept=Estimate(
            intercept, math.sqrt(widening / weights.sum() + middle**2 * slope_variance)
        ),
        chi_square=chi_square,
        _pairs=(x.tolist(), y.tolist()),
        _covariance=float(-middle * slope_variance),
        _first_std=math.sqrt(vx.mean()),
    )
