"""General stages: a gain, and first-order, second-order and Bessel filters."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from instrument_sim import limits
from instrument_sim.arrays import Complexes
from instrument_sim.stages.base import Stage, Values, first_order, second_order
from instrument_sim.transfer import Section


@dataclass(frozen=True, kw_only=True)
class Amplifier(Stage):
    """gain · s^derivative; with units of its own, any frequency-independent transducer."""

    KIND = "amplifier"
    PARAMETERS = ("gain",)
    SCALE = "gain"

    gain: float
    derivative: int = 0

    def _validate(self) -> None:
        self._require_whole("derivative", -4, 4)

    def sections(self, p: Values, turn: Any) -> list[Section]:
        one_power = Section((1, 0)) if self.derivative > 0 else Section((1,), (1, 0))
        return [Section((p["gain"],)), *[one_power] * abs(self.derivative)]


@dataclass(frozen=True, kw_only=True)
class FirstOrder(Stage):
    """ω₀/(s + ω₀) (`shape` "lowpass") or s/(s + ω₀) ("highpass"); ω₀ = 2π/`period`, in s."""

    KIND = "first-order"
    PARAMETERS = ("period",)

    shape: str
    period: float

    def _validate(self) -> None:
        self._require_choice("shape", ("lowpass", "highpass"))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        below = first_order(p["period"], turn)
        return [Section(below[1:] if self.shape == "lowpass" else (1, 0), below)]


@dataclass(frozen=True, kw_only=True)
class SecondOrder(Stage):
    """ω₀², ω₀s or s² ("lowpass", "bandpass", "highpass") over s² + 2hω₀s + ω₀²."""

    KIND = "second-order"
    PARAMETERS = ("period", "damping")

    shape: str
    period: float
    damping: float

    def _validate(self) -> None:
        self._require_choice("shape", ("lowpass", "bandpass", "highpass"))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        omega = turn / p["period"]
        above = {"lowpass": (omega**2,), "bandpass": (omega, 0), "highpass": (1, 0, 0)}
        return [Section(above[self.shape], second_order(p["period"], p["damping"], turn))]


@dataclass(frozen=True, kw_only=True)
class Bessel(Stage):
    """A Bessel low-pass. With `norm` "mag" the `corner` (Hz) is the −3 dB point.

    "phase" and "delay" are SciPy's other conventions; "phase", its default, is 10 dB down at the
    corner of a sixth-order filter.
    """

    KIND = "bessel"
    PARAMETERS = ("corner",)

    order: int
    corner: float
    norm: str = "mag"

    def _validate(self) -> None:
        self._require_whole("order", 1, limits.FILTER_ORDER)
        self._require_choice("norm", ("mag", "phase", "delay"))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        omega = turn * p["corner"]
        return [
            Section((1,), (b / omega**2, a / omega, 1) if b else (a / omega, 1))
            for a, b in bessel_coefficients(self.order, self.norm)
        ]


@cache
def bessel_coefficients(order: int, norm: str = "mag") -> tuple[tuple[float, float], ...]:
    """(a, b) of each section 1/(1 + a·S + b·S²), S = s/ω_c, as filter tables list them."""
    pairs = []
    for pole in sorted(_bessel_poles(order, norm), key=lambda pole: abs(pole.imag)):
        if abs(pole.imag) < 1e-9:
            pairs.append((float(-1 / pole.real), 0.0))
        elif pole.imag > 0:
            pairs.append((float(-2 * pole.real / abs(pole) ** 2), float(1 / abs(pole) ** 2)))
    return tuple(pairs)


def _bessel_poles(order: int, norm: str) -> Complexes:
    """As `scipy.signal.besselap`, whose import alone would double the time of most commands."""
    from scipy.special import kve

    terms = [
        float(math.perm(order + k, 2 * k) // (2**k * math.factorial(k))) for k in range(order + 1)
    ]
    poles = np.roots(terms) + 1e-3j
    for _ in range(100):  # Aberth's method on K(order + ½), whose zeros these are
        newton = -kve(order + 0.5, poles) / kve(order - 0.5, poles)
        newton = newton / (newton + 1)
        gaps = poles[:, None] - poles + np.diag(np.full(order, np.inf))
        change = newton / (1 - newton * np.sum(1 / gaps, axis=1))
        poles = poles - change
        if np.abs(change).max() < 1e-12 * order:
            break
    if norm != "mag":
        return poles / (terms[-1] ** (1 / order) if norm == "phase" else 1)
    corner = math.sqrt(order)
    for _ in range(50):  # Newton's method for the frequency of half power
        squares = np.abs(1j * corner - poles) ** 2
        excess = np.sum(np.log(squares / np.abs(poles) ** 2)) - math.log(2)
        corner -= excess / np.sum(2 * (corner - poles.imag) / squares)
    return poles / corner
