"""Whole seismographs that write on paper or film, in the terms of their station books."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from instrument_sim.argument_checks import checks_keywords
from instrument_sim.errors import InputError
from instrument_sim.linear.transfer import Section
from instrument_sim.magnification import peak_of
from instrument_sim.stages.base import Stage, Values, is_number, second_order
from instrument_sim.units import MM_PER_M


@dataclass(frozen=True, kw_only=True)
class Seismograph(Stage):
    """The base of the seismographs that turn metres of ground into mm of trace."""

    FILE_VERSION = 2
    SCALE = "magnification"

    name: str = "sensor"
    input_unit: str = "m"
    output_unit: str = "mm"
    period: float
    damping: float
    magnification: float

    def _validate(self) -> None:
        if (self.input_unit, self.output_unit) != ("m", "mm"):
            raise InputError(
                f"{self.name}: a magnification leads from m of ground to mm of trace, not from "
                f"{self.input_unit} to {self.output_unit}. Leave the units out."
            )

    def with_peak(self, magnification: float) -> Self:
        """Return a copy that is scaled to this peak magnification (Vm)."""
        if not is_number(magnification) or magnification == 0:
            raise InputError(
                f"{self.name}.peak_magnification is {magnification!r}. Give a number other than 0."
            )
        ratio = abs(self.magnification) / peak_of(self.response).magnification
        return replace(self, magnification=magnification * ratio)


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Electromagnetic(Seismograph):
    """A seismometer coupled to a galvanometer (Hagiwara 1958), in mm per metre of ground.

    `period` (Ts) and `galvanometer_period` (Tg) are in s, `damping` (Ds) and
    `galvanometer_damping` (Dg) fractions of critical. `coupling` is σ², from 0 to 1, and
    `magnification` the normal magnification V0. With S and G for the two s² + 2Dωs + ω²,
    the magnification is V0·2·Dg·ωg·s³/(S·G − 4·σ²·Ds·Dg·ωs·ωg·s²).

    >>> skm = Electromagnetic(period=1.68, damping=0.52, galvanometer_period=0.37,
    ...                       galvanometer_damping=1.89, coupling=0.1, magnification=37000)
    >>> round(float(abs(skm.response(1.0))) / 1000)
    37324
    """

    KIND = "electromagnetic"
    PARAMETERS = (
        *("period", "damping", "galvanometer_period", "galvanometer_damping"),
        *("coupling", "magnification"),
    )

    galvanometer_period: float
    galvanometer_damping: float
    coupling: float

    def _validate(self) -> None:
        super()._validate()
        if self.coupling > 1:
            raise InputError(
                f"{self.name}.coupling is {self.coupling!r}. Give σ², from 0 to 1 (not in %)."
            )

    def sections(self, p: Values, turn: Any) -> list[Section]:
        _, a, b = second_order(p["period"], p["damping"], turn)
        _, c, d = second_order(p["galvanometer_period"], p["galvanometer_damping"], turn)
        below = (1, a + c, b + d + a * c * (1 - p["coupling"]), a * d + b * c, b * d)
        return [Section((int(MM_PER_M) * p["magnification"] * c, 0, 0, 0), below)]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Mechanical(Seismograph):
    """A pendulum with levers and a pen: V·s²/(s² + 2hω₀s + ω₀²), in mm per metre of ground.

    `period` is in s, `damping` (h) a fraction of critical and `magnification` the static
    magnification V. The pen's friction is left out.

    >>> wiechert = Mechanical(period=9.65, damping=Mechanical.damping_of(4), magnification=188.5)
    >>> round(float(abs(wiechert.response(1 / 5))) / 1000, 1)
    223.7
    """

    KIND = "mechanical"
    PARAMETERS = ("period", "damping", "magnification")

    @staticmethod
    def damping_of(ratio: float) -> float:
        """Convert the damping ratio ε, one extreme over the next, to a fraction of critical."""
        if not is_number(ratio) or ratio < 1:
            raise InputError(
                f"damping_ratio is {ratio!r}. Give ε, which is 1 or more (4 for 4:1), or give a "
                "fraction of critical as damping."
            )
        return math.log(ratio) / math.hypot(math.pi, math.log(ratio))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        below = second_order(p["period"], p["damping"], turn)
        return [Section((int(MM_PER_M) * p["magnification"], 0, 0), below)]
