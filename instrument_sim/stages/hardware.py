"""Stages that stand for particular hardware, from the seismometer to the recorder."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import Floats
from instrument_sim.linear.transfer import Section
from instrument_sim.stages.base import Stage, Values, first_order, second_order
from instrument_sim.units import MM_PER_M


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Seismometer(Stage):
    """A pendulum with a coil: S·s²/(s² + 2hω₀s + ω₀²) per ground velocity.

    `period` is in s, `damping` a fraction of critical and `generator` (S) in V/(m/s).
    """

    KIND = "seismometer"
    PARAMETERS = ("period", "damping", "generator")
    SCALE = "generator"

    name: str = "sensor"
    input_unit: str = "m/s"
    period: float
    damping: float
    generator: float

    def sections(self, p: Values, turn: Any) -> list[Section]:
        return [Section((p["generator"], 0, 0), second_order(p["period"], p["damping"], turn))]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class WoodAnderson(Stage):
    """The torsion seismograph: mm of trace per metre of ground displacement."""

    KIND = "wood-anderson"
    PARAMETERS = ("period", "damping", "magnification")
    SCALE = "magnification"

    name: str = "sensor"
    input_unit: str = "m"
    output_unit: str = "mm"
    period: float
    damping: float
    magnification: float

    def sections(self, p: Values, turn: Any) -> list[Section]:
        below = second_order(p["period"], p["damping"], turn)
        return [Section((int(MM_PER_M) * p["magnification"], 0, 0), below)]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Line(Stage):
    """VCO, telephone line and discriminator: HP1(T01)·HP2(T02, h02)/HP1(`coupling_period`).

    T01 is `first_period`, T02 `second_period` and h02 `damping`. Step tests see the line through
    the digitiser's coupling high-pass, which HP2 includes and the division takes out again
    (Kradolfer 1984, equation 8). In emulation the VCO follows HP1(T01) and saturates at `limit`
    volts, which swing its `carrier` by `deviation` (both in Hz).
    """

    KIND = "line"
    PARAMETERS = ("first_period", "second_period", "damping")

    name: str = "line"
    first_period: float
    second_period: float
    damping: float
    coupling_period: float = 10.0
    limit: float = 2.0
    carrier: float = 1700.0
    deviation: float = 125.0

    def _validate(self) -> None:
        for name in ("coupling_period", "limit", "carrier", "deviation"):
            self._require(name)

    def sections(self, p: Values, turn: Any) -> list[Section]:
        """Return the line's two sections: ahead of the VCO, and behind the discriminator."""
        below = second_order(p["second_period"], p["damping"], turn)
        return [
            Section((1, 0), first_order(p["first_period"], turn)),
            Section((*first_order(self.coupling_period, turn), 0), below),
        ]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Galvanometer(Stage):
    """A critically damped film recorder: `sensitivity`/(1 + s/2π`corner`)², in mm/V and Hz.

    An analyst reads the trace to `resolution` mm. `rate` only sets the sampling of emulated traces.
    """

    KIND = "galvanometer"
    PARAMETERS = ("corner", "sensitivity")
    SCALE = "sensitivity"

    name: str = "galvanometer"
    output_unit: str = "mm"
    corner: float
    sensitivity: float
    resolution: float = 1.0
    rate: float = 200.0

    def _validate(self) -> None:
        self._require("resolution")
        self._require("rate")

    def sections(self, p: Values, turn: Any) -> list[Section]:
        omega = turn * p["corner"]
        return [Section((p["sensitivity"] * omega**2,), (1, 2 * omega, omega**2))]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Digitizer(Stage):
    """An ADC of `bits` bits, left-aligned in a word of `word_bits`, at `rate` samples/s.

    `gain` is in counts of the word per volt, so 10 bits on a 16-bit word move in steps of 64.
    """

    KIND = "adc"
    PARAMETERS = ("gain",)
    SCALE = "gain"

    name: str = "adc"
    output_unit: str = "counts"
    gain: float
    rate: float
    bits: int = 24
    word_bits: int = 0

    def _validate(self) -> None:
        self._require("rate")
        self._require_whole("bits", 2, 32)
        if self.word_bits == 0:
            object.__setattr__(self, "word_bits", self.bits)
        self._require_whole("word_bits", self.bits, 32)

    @property
    def resolution(self) -> float:
        """The least step of the output, in counts."""
        return 2.0 ** (self.word_bits - self.bits)

    @property
    def full_scale(self) -> float:
        """The largest size of the output, in counts."""
        return 2.0 ** (self.word_bits - 1)

    def sections(self, p: Values, turn: Any) -> list[Section]:
        return [Section((p["gain"],))]

    def quantise(self, counts: Floats) -> Floats:
        """Round `counts` to the digitiser's resolution, and clip them at its full scale."""
        step = self.resolution
        return np.clip(np.rint(counts / step) * step, -self.full_scale, self.full_scale - step)
