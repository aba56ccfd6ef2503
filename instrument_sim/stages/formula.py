"""A stage typed as a transfer function, as manuals print it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from instrument_sim import limits
from instrument_sim.argument_checks import checks_keywords, is_a
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.linear.formula_parser import (
    PARAMETER,
    RESERVED,
    Node,
    names_in,
    parse,
    plain_name,
)
from instrument_sim.linear.formula_sections import sections_of_tree
from instrument_sim.linear.transfer import Section, Transfer
from instrument_sim.stages.base import Stage, Values, is_number

#: Factoring leaves an undamped pole this share of its size off the imaginary axis.
_ON_AXIS = 1e-9
#: The sizes (rad/s) that a pole-zero stage allows a root, so that an export can be read again.
_ROOT_SIZES = (1e-10, 1e10)
#: A chain's gains are multiplied, and must stay within floating point.
_GAIN_SIZES = (1e-150, 1e150)


class _FrozenDict(dict[str, float]):
    """A dictionary that cannot be changed, so that it can be a field of a frozen stage."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a stage is frozen. Use with_parameters.")

    __setitem__ = __delitem__ = __ior__ = _refuse  # type: ignore[assignment]
    update = pop = popitem = clear = setdefault = _refuse  # type: ignore[assignment]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class FormulaStage(Stage):
    """A stage whose `transfer` function of s (rad/s) is typed as text, from input to output unit.

    `parameters` gives each name in it a value, of any sign. The text may hold numbers, names, s,
    pi, sqrt(…), + - * / ^ ** and brackets. It is parsed, never run. Poles must be stable.
    A SymPy expression stands for its text, and its symbols for their names.

    >>> sensor = FormulaStage(
    ...     transfer="G s^2 / (s^2 + 2 h (2 pi/T) s + (2 pi/T)^2)",
    ...     parameters={"G": 100, "T": 1.0, "h": 0.5},
    ...     input_unit="m/s",
    ...     output_unit="V",
    ... )
    >>> round(float(abs(sensor.response(1.0))), 6)
    100.0
    """

    KIND = "formula"
    FILE_VERSION = 2

    name: str = "formula"
    input_unit: str = field()
    output_unit: str = field()
    transfer: str
    parameters: dict[str, float] = _FrozenDict()  # type: ignore[misc]  # noqa: RUF009

    @cached_property
    def SCALE(self) -> str | None:  # type: ignore[override]
        """The first parameter that multiplies the whole formula and occurs nowhere else."""
        tree = parse(self.transfer)
        names = names_in(tree)
        return next((name for name in _multipliers(tree) if names.count(name) == 1), None)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy with some parameters changed."""
        self._require_known(values)
        return replace(self, parameters=self.parameters | dict(values))

    def sections(self, p: Values, turn: Any) -> list[Section]:
        """The formula's factors, for the parameters `p` and `turn`, which is 2π."""
        return sections_of_tree(parse(self.transfer), p, turn)

    def _validate(self) -> None:
        if is_a(self.transfer, "sympy", "Expr"):
            object.__setattr__(self, "transfer", str(self.transfer))
        with located(f"{self.name}.transfer"):
            if not isinstance(self.transfer, str):
                raise InputError(f'it is {self.transfer!r:.40}. Give text, such as "1/(s + a)".')
            used = dict.fromkeys(names_in(parse(self.transfer)))
        with located(f"{self.name}.parameters"):
            object.__setattr__(self, "parameters", _checked_parameters(self.parameters))
        for name in used:
            if name in ("i", "j") and name not in self.parameters:
                raise InputError(
                    f'{self.name}: "{name}" in the formula has no value, and a formula holds real '
                    "numbers only. Write the pair (s + a + bj)(s + a - bj) as ((s + a)^2 + b^2), "
                    "or list the roots in a pole-zero stage."
                )
            if name not in (*self.parameters, "s"):
                raise InputError(
                    f'{self.name}: "{name:.40}" in the formula has no value. Add it to the '
                    "parameters; if it is a product, put * between its factors. The variable is s, "
                    f"and sqrt the only function. {suggest(name, self.parameters)}"
                )
        for name in self.parameters:
            if name not in used:
                raise InputError(
                    f'{self.name}: parameter "{name}" is not in the formula. Check the formula, or '
                    "remove it."
                )
        with located(self.name):
            _check_roots(self._checked_transfer())

    def _checked_transfer(self) -> Transfer:
        try:
            sections = self.sections(self.parameters, math.tau)
            terms = [term for section in sections for side in section for term in side]
            if any(isinstance(term, complex) for term in terms):
                raise InputError(
                    "the formula takes the root of a negative number. Check its values."
                )
            if all(map(math.isfinite, terms)):
                with np.errstate(all="ignore"):
                    transfer = Transfer.of(sections)
                if _GAIN_SIZES[0] < abs(transfer.gain) < _GAIN_SIZES[1]:
                    return transfer
        except (ArithmeticError, np.linalg.LinAlgError):
            pass
        raise InputError("the formula is zero, divides by zero or overflows. Check its values.")


def _check_roots(transfer: Transfer) -> None:
    try:
        poles, zeros = transfer.poles, transfer.zeros
    except ArithmeticError:
        poles = zeros = np.array([complex(math.inf)])
    if not all(
        root == 0 or _ROOT_SIZES[0] < abs(root) < _ROOT_SIZES[1] for root in (*poles, *zeros)
    ):
        raise InputError(
            "a pole or zero is not 0 or of size 1e-10 to 1e10 rad/s. Check the values."
        )
    for pole in poles:
        if pole.real > _ON_AXIS * abs(pole):
            raise InputError(
                f"pole {pole:g} is unstable. Its real part must be negative: check the signs."
            )


def _checked_parameters(parameters: Any) -> _FrozenDict:
    if not isinstance(parameters, Mapping):
        raise InputError("give a table of names and values, such as { a = 2.5 }.")
    limits.enforce(len(parameters), limits.FORMULA_PARAMETERS, "parameters", "Split the stage.")
    values: dict[str, float] = {}
    for written, value in parameters.items():
        name = plain_name(str(written))
        if name in (*RESERVED, *values) or not re.fullmatch(PARAMETER, name):
            raise InputError(
                f"{written!r:.50} cannot name a parameter. Use up to 40 letters, digits and "
                "underscores, starting with a letter, once each, and not s, pi or sqrt."
            )
        if not is_number(value) or (value and not limits.SMALLEST <= abs(value) <= limits.LARGEST):
            raise InputError(f"{name} is {value!r:.40}. Give 0 or a number of size 1e-30 to 1e30.")
        values[name] = float(value)
    return _FrozenDict(values)


def _multipliers(node: Node) -> list[str]:
    if node.kind == "product":
        return [name for part, power in node.parts if power == 1 for name in _multipliers(part)]
    return [node.value] if node.kind == "name" else []
