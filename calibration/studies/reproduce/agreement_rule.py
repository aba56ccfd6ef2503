"""The one rule by which a published number counts as reproduced; no tolerance is set by hand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

#: A share of a cell's last digit, small enough to give the derivative.
_NUDGE = 1e-3


@dataclass(frozen=True)
class Claim:
    """A published number and our value for it. `discrepancy` only comments on a mismatch."""

    source: str
    quantity: str
    published: float
    computed: float
    tolerance: float
    discrepancy: str = ""

    @property
    def reproduced(self) -> bool:
        return abs(self.computed - self.published) <= self.tolerance * (1 + 1e-9)


def claim(
    source: str, quantity: str, printed: str, computed: float, rounding: float = 0, *, why: str = ""
) -> Claim:
    """Return a claim whose tolerance is half the last digit of `printed`, plus `rounding`.

    "282e1" is 2820, printed to tens. `from_table` gives the `rounding`.
    """
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return Claim(source, quantity, float(printed), float(computed), unit / 2 + rounding, why)


def from_table(
    compute: Callable[[pd.DataFrame], float],
    table: pd.DataFrame,
    columns: Sequence[str],
    unit: float,
) -> tuple[float, float]:
    """Return a value from a table, and its standard deviation from rounding `columns` to `unit`."""
    value, changes = compute(table), []
    for column in columns:
        for nudge in _NUDGE * unit * np.eye(len(table)):
            changes.append(compute(table.assign(**{column: table[column] + nudge})) - value)
    return value, math.hypot(*changes) / _NUDGE / math.sqrt(12)
