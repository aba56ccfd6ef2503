"""The ratio of a measured to a stated response, and the test of whether it is within tolerance."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Complexes, Floats, Integers, Mask
from instrument_sim.errors import InputError

#: Narrow enough to follow a corner, wide enough to average noise.
_POINTS_PER_OCTAVE = 4
#: A point can speak if the tolerance is at least so many of its standard deviations.
_SHARP = 4
#: Standard deviations that noise alone hardly reaches at any of several dozen points.
_BEYOND = 4
#: A curve needs so many sharp points within this ratio of frequencies; a wider ratio is a hole.
_FEWEST_POINTS, _ADJACENT = _POINTS_PER_OCTAVE, 2.5
#: A point vaguer than this is mostly noise, and its error is no longer normal.
LARGEST_STD = 0.1


@dataclass(frozen=True, eq=False)
class Curve:
    """The complex `ratio` of measured to stated response at `frequencies` (Hz).

    `std` is the standard deviation of its relative amplitude and of its phase (rad) alike.
    """

    frequencies: Floats
    ratio: Complexes
    std: Floats

    def __getitem__(self, chosen: Mask) -> "Curve":
        return Curve(self.frequencies[chosen], self.ratio[chosen], self.std[chosen])

    @property
    def departure(self) -> Floats:
        """The larger of the amplitude's relative error and the phase's error in radians."""
        return np.maximum(np.abs(np.abs(self.ratio) - 1), np.abs(np.angle(self.ratio)))

    def sharp(self, tolerance: float) -> Mask:
        """Mark the points whose standard deviation is at most a quarter of the tolerance."""
        return _SHARP * self.std <= tolerance

    def off(self, tolerance: float | Floats) -> Mask:
        """Mark the points that lie outside the tolerance by over four standard deviations."""
        return self.departure - _BEYOND * self.std * np.maximum(np.abs(self.ratio), 1) > tolerance

    def speaks(self, tolerance: float) -> Mask:
        """Mark the points that count for a verdict: the precise ones, and those clearly off."""
        return self.sharp(tolerance) | self.off(tolerance)

    def doubtful(self, tolerance: float) -> Mask:
        """Mark the points that may exceed the tolerance, if precise enough or clearly off."""
        return self._suspect(tolerance) & ((self.std <= tolerance) | self.off(tolerance))

    def _suspect(self, tolerance: float) -> Mask:
        """Mark the departures that noise cannot explain and that may exceed the tolerance."""
        real = self.departure > _BEYOND * self.std
        return real & (self.departure + self.std > tolerance)

    def _is_precise_enough(self, tolerance: float) -> bool:
        f = self.frequencies[self.sharp(tolerance)]
        return bool(np.any(f[_FEWEST_POINTS - 1 :] <= _ADJACENT * f[: 1 - _FEWEST_POINTS]))

    def verdict(self, tolerance: float) -> str:
        """Return "fail" if a point is off, "pass" if enough agree, and else "undecided"."""
        if self.off(tolerance).any():
            return "fail"
        if self.doubtful(tolerance).any() or not self._is_precise_enough(tolerance):
            return "undecided"
        return "pass"

    def largest(self, tolerance: float) -> float:
        """Return the largest departure among the points that count for the verdict."""
        return float(self._counted_departures(tolerance).max(initial=0))

    def _counted_departures(self, tolerance: float) -> Floats:
        return np.where(self.speaks(tolerance) | self.doubtful(tolerance), self.departure, -1)

    def finding(self, tolerance: float) -> str:
        """Describe in a clause the largest departure among the points that count."""
        if not self.doubtful(tolerance).any() and not self._is_precise_enough(tolerance):
            return f"the record is too noisy or too narrow to show an error of {percent(tolerance)}"
        worst = int(np.argmax(self._counted_departures(tolerance)))
        ratio = self.ratio[worst]
        std = max(self.std[worst] * abs(ratio), 0.001)  # rounded up to the last digit shown
        # The worst point is that of amplitude and phase together; either may be larger elsewhere.
        shown, elsewhere = self._counted_departures(tolerance) >= 0, ""
        for values, form, least in (
            (100 * (np.abs(self.ratio) - 1), "the amplitude reaches {:+.1f}%", 100 * tolerance),
            (np.angle(self.ratio, deg=True), "the phase reaches {:+.1f}°", math.degrees(tolerance)),
        ):
            at = int(np.argmax(np.where(shown, np.abs(values), -1)))
            if abs(values[at]) > max(least, abs(values[worst]) + 0.1):
                elsewhere += f"; {form.format(values[at])} at {self.frequencies[at]:.3g} Hz"
        return (
            f"at its worst the response is {abs(ratio) - 1:+z.1%} ± {std:.1%} and "
            f"{np.angle(ratio, deg=True):+z.1f}° from the stated one, at "
            f"{self.frequencies[worst]:.3g} Hz (tolerance {percent(tolerance)} and "
            f"{math.degrees(tolerance):.2g}°){elsewhere}"
        )

    def coverage(self, tolerance: float) -> tuple[list[str], list[str]]:
        """Return phrases for the frequencies that were checked, and for those that were not."""
        speaks = np.flatnonzero(self.speaks(tolerance))
        if not len(speaks):
            return [], ["amplitude and phase at any frequency"]
        f = self.frequencies[speaks]
        faint = self.frequencies[self._suspect(tolerance) & ~self.doubtful(tolerance)]
        holes = [(a, b) for a, b in pairwise(f) if b > _ADJACENT * a]
        return [f"amplitude and phase from {f[0]:.3g} to {f[-1]:.3g} Hz"], [
            f"frequencies below {f[0]:.3g} Hz and above {f[-1]:.3g} Hz",
            *(f"frequencies between {low:.3g} and {high:.3g} Hz" for low, high in holes),
            *(f"a possible disagreement near {at:.3g} Hz, too noisy to judge" for at in faint[:1]),
        ]

    def delay(self, floor: float) -> float:
        """Return the delay (s) that best fits the phase, with `floor` added to each error."""
        lever = math.tau * self.frequencies
        weights = lever / (self.std**2 + floor**2)
        return -float(weights @ np.unwrap(np.angle(self.ratio)) / (weights @ lever or 1))

    def advanced(self, delay: float) -> "Curve":
        """Return the ratio with a `delay` in seconds taken out of its phase."""
        return replace(self, ratio=self.ratio * np.exp(1j * math.tau * self.frequencies * delay))


def band_starts(bins: Integers, *, per_octave: float = _POINTS_PER_OCTAVE, fewest: int) -> Integers:
    """Cut rising Fourier `bins` into bands of equal ratio and `fewest` or more members.

    Returns the index at which each band starts, as `numpy.add.reduceat` takes them.
    """
    starts = [0]
    while True:
        edge = int(np.searchsorted(bins, bins[starts[-1]] * 2 ** (1 / per_octave)))
        following = max(edge, starts[-1] + fewest)
        if following + fewest > len(bins):
            return np.array(starts)
        starts.append(following)


def judge_ratio(ratio: Estimate, tolerance: float) -> str:
    """Judge if a ratio's 95 % interval is within `tolerance` of 1: pass, fail or undecided."""
    low, high = ratio.interval
    if 1 - tolerance <= low and high <= 1 + tolerance:
        return "pass"
    return "fail" if high < 1 - tolerance or low > 1 + tolerance else "undecided"


def worst_of(*verdicts: str) -> str:
    return max(verdicts, key=("pass", "undecided", "fail").index)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def require_tolerance(value: float, *, example: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(f"the tolerance is {value:g}. Give a fraction such as {example:g}.")
