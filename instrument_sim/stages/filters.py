"""General stages: a gain, and first-order, second-order and Bessel filters."""

from dataclasses import dataclass
from typing import Any

from instrument_sim import limits
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.linear.bessel import bessel_coefficients
from instrument_sim.linear.transfer import Section
from instrument_sim.stages.base import Stage, Values, first_order, second_order


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Amplifier(Stage):
    """An amplifier or other transducer with the response gain · s^derivative."""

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


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class FirstOrder(Stage):
    """A first-order filter of `period` s: ω₀/(s + ω₀) for `shape` "lowpass", or "highpass"."""

    KIND = "first-order"
    PARAMETERS = ("period",)

    shape: str
    period: float

    def _validate(self) -> None:
        self._require_choice("shape", ("lowpass", "highpass"))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        below = first_order(p["period"], turn)
        return [Section(below[1:] if self.shape == "lowpass" else (1, 0), below)]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class SecondOrder(Stage):
    """A second-order filter: ω₀², ω₀s or s² over s² + 2hω₀s + ω₀².

    These are the `shape`s "lowpass", "bandpass" and "highpass".
    """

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


@checks_keywords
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
