"""Stages that are not rational in s: digital filters and tabulated responses."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from instrument_sim import limits
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.errors import InputError
from instrument_sim.linear.transfer import Section
from instrument_sim.stages.base import Stage, Values


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Digital(Stage):
    """A digital filter, gain · Σ bₖz⁻ᵏ / Σ aₖz⁻ᵏ at `rate` samples/s, followed by `decimation`.

    `correction` is the delay (s) that the digitiser has taken off its time stamps.
    """

    KIND = "digital"
    PARAMETERS = ("gain",)
    SCALE = "gain"

    input_unit: str = "counts"
    output_unit: str = "counts"
    gain: float = 1.0
    rate: float
    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)
    decimation: int = 1
    correction: float = 0.0

    def _validate(self) -> None:
        self._require("rate")
        self._require("correction", signed=True, zero=True)
        self._require_whole("decimation", 1, 1_000_000)
        for name in ("numerator", "denominator"):
            self._require_numbers(name, limits.COEFFICIENTS)
            if not any(getattr(self, name)):
                raise InputError(f"{self.name}.{name} is empty or all zero. Give [1] for none.")

    @property
    def rational(self) -> bool:
        return self.numerator == self.denominator == (1.0,) and self.correction == 0

    def sections(self, p: Values, turn: Any) -> list[Section]:
        return [Section((p["gain"],))]

    def remainder(self, frequencies: Floats) -> Complexes:
        phase = -1j * math.tau * frequencies
        back = np.exp(phase / self.rate)
        shape = polyval(back, self.numerator) / polyval(back, self.denominator)
        return np.asarray(shape * np.exp(-phase * self.correction), dtype=complex)


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Tabulated(Stage):
    """A response given as a table of `amplitudes` at `frequencies` (Hz), interpolated log-log.

    The phase is zero unless `phases_deg` gives it. Outside the table the response is undefined.
    """

    KIND = "table"
    PARAMETERS = ("gain",)
    SCALE = "gain"

    gain: float = 1.0
    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]
    phases_deg: tuple[float, ...] = ()

    def _validate(self) -> None:
        for name in ("frequencies", "amplitudes", "phases_deg"):
            self._require_numbers(name, limits.COEFFICIENTS)
        count = len(self.frequencies)
        if count < 2 or len(self.amplitudes) != count or len(self.phases_deg) not in (0, count):
            raise InputError(
                f"{self.name} needs two or more frequencies and as many amplitudes (and phases)."
            )
        if min(self.amplitudes) <= 0 or np.any(np.diff((0, *self.frequencies)) <= 0):
            raise InputError(f"{self.name} needs positive amplitudes at rising frequencies.")

    @property
    def rational(self) -> bool:
        return False

    def sections(self, p: Values, turn: Any) -> list[Section]:
        return [Section((p["gain"],))]

    def remainder(self, frequencies: Floats) -> Complexes:
        nodes = np.log(self.frequencies)
        at = np.log(np.maximum(frequencies, 1e-300))
        level = np.interp(at, nodes, np.log(self.amplitudes))
        phase = np.unwrap(np.radians(self.phases_deg or np.zeros(len(nodes))))
        inside = (at >= nodes[0] - 1e-9) & (at <= nodes[-1] + 1e-9)
        return np.where(inside, np.exp(level + 1j * np.interp(at, nodes, phase)), np.nan)
