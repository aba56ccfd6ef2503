"""The base class of the stages that an instrument is made of."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim import limits, units
from instrument_sim.array_types import Complexes, Floats, floats_of
from instrument_sim.errors import InputError, require_type, suggest
from instrument_sim.linear.transfer import Section, product_at

#: Parameter values by name: floats, arrays or SymPy symbols.
Values = Mapping[str, Any]
NAME = r"[A-Za-z]\w{0,39}"
_MAY_BE_ZERO = ("damping", "coupling")


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One piece of hardware, as a frozen value that turns `input_unit` into `output_unit`.

    A custom stage is a frozen dataclass that lists its `PARAMETERS` and defines `sections`.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Lag(Stage):
    ...     PARAMETERS = ("time",)
    ...     time: float
    ...     def sections(self, p, turn):
    ...         return [Section((1,), (p["time"], 1))]
    >>> float(abs(Lag(name="lag", time=0.1).response(0.0)))
    1.0
    """

    #: The stage's `type` in a model file.
    KIND: ClassVar[str]
    #: The first version of the model file that has this `type`.
    FILE_VERSION: ClassVar[int] = 1
    #: The fields that a fit may vary.
    PARAMETERS: ClassVar[tuple[str, ...]] = ()
    #: The parameter that multiplies the whole response, if there is one.
    SCALE: ClassVar[str | None] = None

    name: str
    input_unit: str = "V"
    output_unit: str = "V"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(NAME, self.name):
            raise InputError(
                f"stage name {self.name!r} is not valid. Use up to 40 letters, digits and "
                "underscores, starting with a letter."
            )
        for side in ("input_unit", "output_unit"):
            if (unit := getattr(self, side)) in units.KNOWN:
                continue
            object.__setattr__(self, side, units.usual_spelling(unit))
            if getattr(self, side) not in units.KNOWN:
                hint = suggest(str(unit), units.KNOWN)
                raise InputError(f'{self.name}: unit "{unit}" is unknown. {hint}')
        for name in self.PARAMETERS:
            self._require(name, signed=name == self.SCALE, zero=name in _MAY_BE_ZERO)
        self._validate()

    @property
    def parameters(self) -> dict[str, float]:
        """The values that a fit may vary, by name, in SI units."""
        return {name: float(getattr(self, name)) for name in self.PARAMETERS}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy with some parameters changed."""
        self._require_known(values, [field.name for field in fields(self)])
        changes: dict[str, Any] = dict(values)
        return replace(self, **changes)

    def sections(self, p: Values, turn: Any) -> list[Section]:
        """Return the transfer function's factors for the parameters `p` and `turn` (2π)."""
        raise NotImplementedError

    @property
    def rational(self) -> bool:
        """Whether the response is a ratio of polynomials in s, with no digital filter or table."""
        return True

    def remainder(self, frequencies: Floats) -> Complexes:
        """Return the part of the response, such as a digital filter, that is no ratio in s."""
        return np.ones(np.shape(frequencies), dtype=complex)

    def response(self, frequencies: ArrayLike) -> Complexes:
        """The complex response at `frequencies` (Hz), in output units per input unit."""
        frequencies = floats_of(frequencies, "frequencies")
        sections = self.sections(self.parameters, math.tau)
        return product_at(sections, 1j * math.tau * frequencies) * self.remainder(frequencies)

    def _validate(self) -> None:
        """Check the fields that are not parameters."""

    def _require_known(self, values: Mapping[str, float], others: Sequence[str] = ()) -> None:
        require_type(values, Mapping, "values", "a dictionary of parameters and numbers")
        known = self.parameters
        for name in values:
            if name not in known and name not in others:
                raise InputError(f'{self.name} has no parameter "{name}". {suggest(name, known)}')

    def _require(self, name: str, *, signed: bool = False, zero: bool = False) -> None:
        value = getattr(self, name)
        if is_number(value) and (
            limits.SMALLEST <= (abs(value) if signed else value) <= limits.LARGEST
            or (zero and value == 0)
        ):
            return
        wanted = "other than 0" if signed else "of 0 or more" if zero else "above 0"
        raise InputError(
            f"{self.name}.{name} is {value!r}. Give a number {wanted}, of size 1e-30 to 1e30."
        )

    def _require_whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
            raise InputError(
                f"{self.name}.{name} is {value!r}. Give a whole number from {low} to {high}."
            )

    def _require_choice(self, name: str, choices: Sequence[str]) -> None:
        value = getattr(self, name)
        if value not in choices:
            raise InputError(f'{self.name}.{name} is "{value}". {suggest(str(value), choices)}')

    def _require_numbers(self, name: str, limit: int) -> None:
        """Check a list of numbers and freeze it."""
        values = getattr(self, name)
        listed = isinstance(values, list | tuple | np.ndarray) and len(values) <= limit
        if not listed or not all(map(is_number, values)):
            raise InputError(f"{self.name}.{name} must be a list of at most {limit} numbers.")
        object.__setattr__(self, name, tuple(map(float, values)))


def is_number(value: object) -> bool:
    """Tell whether `value` is a finite real number, and not True or False."""
    real = isinstance(value, int | float | np.integer | np.floating)
    return real and not isinstance(value, bool) and abs(value) < 1e300  # type: ignore[arg-type]


def first_order(period: Any, turn: Any) -> tuple[Any, ...]:
    """Return the coefficients of s + ω₀, for the corner's period."""
    return (1, turn / period)


def second_order(period: Any, damping: Any, turn: Any) -> tuple[Any, ...]:
    """Return the coefficients of s² + 2hω₀s + ω₀², for a period and a damping h."""
    omega = turn / period
    return (1, 2 * damping * omega, omega**2)
