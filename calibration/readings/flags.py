"""The quality flags of readings, kept as the bits of one integer for each row of a table."""

import re
from collections.abc import Callable
from enum import IntFlag, auto

import numpy as np
import pandas as pd

from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, Option
from stepdata.input_descriptions import Facts, record_read_as
from stepdata.physical_ranges import Range
from stepdata.table import Table


class Flag(IntFlag):
    # Remarks: the row still counts.
    DEFAULT_PERIOD = auto()
    NO_DEPTH = auto()
    TAPER = auto()
    OUTLIER = auto()
    UNUSUAL = auto()
    AS_SINE = auto()
    # The row has a value, but it is not averaged.
    CLIPPED = auto()
    LOW_SNR = auto()
    INCOMPLETE = auto()
    ZERO_WEIGHT = auto()
    TOO_NEAR = auto()
    SUPERSEDED = auto()
    NOT_PREFERRED = auto()
    OTHER_SENSOR = auto()
    DUPLICATE = auto()
    TOO_SLOW = auto()
    IMPOSSIBLE = auto()
    # The row has no value.
    NOT_DETECTED = auto()
    GAP = auto()
    NO_EPOCH = auto()
    NO_RESPONSE = auto()
    OUT_OF_RANGE = auto()
    OTHER_TYPE = auto()
    OTHER_QUANTITY = auto()
    OTHER_COMPONENT = auto()
    NO_DISTANCE = auto()
    BAD_VALUE = auto()
    NO_PERIOD = auto()


REMARKS = Flag.DEFAULT_PERIOD | Flag.NO_DEPTH | Flag.TAPER | Flag.OUTLIER | Flag.UNUSUAL
REMARKS |= Flag.AS_SINE
#: Rows that are set aside: they were never meant to count, so their faults need no message.
SET_ASIDE = Flag.OTHER_TYPE | Flag.OTHER_QUANTITY | Flag.OTHER_SENSOR | Flag.NOT_PREFERRED
#: Flags of the measurement itself, which a readings table passes on.
_MEASURED = Flag.CLIPPED | Flag.LOW_SNR | Flag.INCOMPLETE | Flag.GAP | Flag.TAPER | Flag.NO_RESPONSE
_MEASURED |= Flag.NOT_PREFERRED | Flag.TOO_SLOW
_BY_NAME = {str(flag.name).lower(): flag for flag in Flag}
#: A message about some rows, or a function that words it for the first of them.
Cause = str | Callable[[int], str]


def flag_names(bits: int) -> str:
    return " ".join(name for name, flag in _BY_NAME.items() if bits & flag)


class OneReading(Table):
    """A table of one reading given as options, whose messages name no line, column or event."""

    def describe(self, rows: Integers, cause: Callable[[int], str]) -> str:
        return cause(int(rows[0]))


class Marks:
    """Collects the flags of a table's rows, the warnings about them, and how the table was read."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.alone = isinstance(table, OneReading)
        self.warnings = list(table.notes)
        self.read_as: Facts = dict(table.read_as)
        self.bits: Integers = table.labels("flags").map(_measurement_flags, np.int32)
        self.add(table.ticked("clipped"), Flag.CLIPPED)

    def add(self, rows: Mask | Integers, flag: Flag) -> None:
        self.bits[rows] |= int(flag)

    def has(self, flags: int) -> Mask:
        flagged = np.empty(len(self.bits), dtype=bool)  # filled without a large array between
        return np.bitwise_and(self.bits, int(flags), out=flagged, casting="unsafe")

    @property
    def usable(self) -> Mask:
        return ~self.has(~int(REMARKS))

    def reject(self, faults: list[tuple[Mask, Flag, Cause]], *options: str) -> None:
        """Refuse the table with one message for all faults, or only flag the rows if it is lenient.

        A fault is a mask of rows, their flag and the cause. `options` are those that the causes
        name.
        """
        messages = []
        for bad, flag, cause in faults:
            if bad.any():
                if len(rows := np.flatnonzero(bad & ~self.has(SET_ASIDE))):
                    messages.append(self._describe(rows, cause))
                self.add(bad & ~self.has(Flag.OTHER_TYPE), flag)
        if messages and not self.table.lenient:
            messages.append("(--skip-bad flags such rows and goes on.)")
            raise InputError(" ".join(messages), Option("skip_bad", True), *options)
        self.warnings += messages

    def warn(self, rows: Integers, cause: Cause) -> None:
        if len(rows):
            self.warnings.append(self._describe(rows, cause))

    def warn_where(self, rows: Mask, cause: Cause) -> None:
        """Add one warning about the rows of a mask, leaving out those that are set aside."""
        self.warn(np.flatnonzero(rows & ~self.has(SET_ASIDE)), cause)

    def _describe(self, rows: Integers, cause: Cause) -> str:
        return self.table.describe(rows, cause if callable(cause) else lambda row: cause)

    def state(self, **facts: str | float) -> None:
        """Record facts about how the table was read, for the report to list."""
        self.read_as = {**self.read_as, **record_read_as(self.table.source, **facts)}

    def doubt(
        self, limits: Range, values: Floats, cause: Callable[[int], str] | None = None
    ) -> None:
        """Flag values outside a physical range, and warn of rows that have no such warning yet."""
        if limits.holds(values):
            return
        outside = limits.outside(values) & ~self.has(Flag.BAD_VALUE | Flag.OTHER_TYPE)
        impossible = outside & limits.outside(values, possible=True)
        unwarned = ~self.has(SET_ASIDE | Flag.IMPOSSIBLE | Flag.ZERO_WEIGHT)
        describe = cause or (lambda row: limits.doubt(values[row]))
        outcome = "" if self.alone else " It is not averaged."
        self.warn(np.flatnonzero(impossible & unwarned), lambda row: describe(row) + outcome)
        self.warn(
            np.flatnonzero(outside & ~impossible & unwarned & ~self.has(Flag.UNUSUAL)), describe
        )
        self.add(impossible, Flag.IMPOSSIBLE)
        self.add(outside & ~self.has(Flag.IMPOSSIBLE), Flag.UNUSUAL)

    def column(self) -> pd.Categorical:
        """Return each row's flags as words, after any words of the user's in the flags column."""
        custom = self.table.labels("flags").relabel(
            lambda text: " ".join(w for w in _words(text) if w.lower() not in _BY_NAME)
        )
        codes, keys = pd.factorize(self.bits.astype(np.int64) * len(custom.values) + custom.codes)
        pairs = (divmod(key, len(custom.values)) for key in keys.tolist())
        texts = [f"{custom.values[code]} {flag_names(bits)}".strip() for bits, code in pairs]
        return pd.Categorical.from_codes(codes, texts)

    def counts(self, rows: Mask | None = None, flags: int = -1) -> dict[str, int]:
        bits = self.bits if rows is None else self.bits[rows]
        present = int(np.bitwise_or.reduce(bits, initial=0)) & flags
        named = {name: int(flag) for name, flag in _BY_NAME.items() if present & flag}
        return {name: int(np.count_nonzero(bits & flag)) for name, flag in named.items()}


class FlaggedResult(Shown):
    """The base of results that report on the flags and warnings of a table of readings."""

    _marks: Marks

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about readings that are in doubt, and what was assumed or left out."""
        return tuple(self._marks.warnings)

    @property
    def read_as(self) -> Facts:
        """The facts about how the table was understood, such as its format and units."""
        return self._marks.read_as

    @property
    def flag_counts(self) -> dict[str, int]:
        """The number of readings that carry each flag."""
        return self._marks.counts()


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s,;|]+", text) if word]


def _measurement_flags(text: str) -> int:
    return sum({int(_BY_NAME.get(word.lower(), 0)) for word in _words(text)}) & int(_MEASURED)
