"""What each reading measures: its size, quantity and period, checked against what is physical."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibration.readings.flags import ASIDE, Flag, Marks
from instrument_sim.arrays import Floats, Integers, Mask
from instrument_sim.errors import InputError
from stepdata import physical
from stepdata.formats.conventions import UNKNOWN
from stepdata.quantities import METRES, METRES_REMEDY, UNITS, Quantity, unit_name
from stepdata.table import Labels, Table

Readings: TypeAlias = Table | pd.DataFrame
_USUAL_UNITS = "mm, count, nm, um, nm/s, wa-mm, wa-nm or wa-m"
#: The range of each quantity, and its unit in that of the quantity.
_RANGES = {
    Quantity.FILM: (physical.FILM, 1.0),
    Quantity.COUNTS: (physical.COUNTS, 1.0),
    Quantity.DISPLACEMENT: (physical.GROUND, 1e-6),
    Quantity.VELOCITY: (physical.VELOCITY, 1e-6),
    Quantity.TRACE: (physical.TRACE, 1.0),
    Quantity.FILTERED: (physical.GROUND, 1e-6),
    Quantity.DURATION: (physical.DURATION, 1.0),
}


class Measured(NamedTuple):
    """`size` is in the unit that its `Quantity` notes; a `quantity` of −1 is unknown."""

    size: Floats
    quantity: Integers
    period: Floats
    valid: Mask


def as_table(readings: Readings) -> Table:
    table = readings if isinstance(readings, Table) else Table(readings, "readings")
    if not len(table):
        raise InputError(f"{table.source}: holds no readings. Give at least one.")
    return table


def require_columns(table: Table, *columns: str) -> None:
    _require(table, columns, "Add it, or map another column to it with --columns.", "columns")


def _require(table: Table, columns: Sequence[str], remedy: str, option: str) -> None:
    """`Table.require`, with a `remedy` that names the `option`."""
    try:
        table.require(*columns, remedy=remedy)
    except InputError as error:
        raise InputError(error.message, option) from None


def units_of(table: Table) -> Labels:
    return table.labels("unit").relabel(unit_name)


def quantities_of(table: Table) -> Integers:
    return units_of(table).map(lambda name: UNITS[name].quantity if name in UNITS else -1, np.int8)


def is_recorded(quantity: Integers) -> Mask:
    """Film and counts, which mean nothing without the station's response."""
    # Against a member instead of its value, NumPy would first widen every row to eight bytes.
    return (quantity == Quantity.FILM.value) | (quantity == Quantity.COUNTS.value)


def measured(marks: Marks, periods: physical.Range = physical.PERIOD) -> Measured:
    """The readings' values. Those that are unreadable or outside their range are reported."""
    table = marks.table
    require_columns(table, "amplitude")
    _require(table, ["unit"], f"Add it, or give --unit with one of {_USUAL_UNITS}.", "unit")
    amplitude, unread = table.try_numbers("amplitude")
    period, bad_period = table.try_numbers("period_s")
    units, quantity = units_of(table), quantities_of(table)
    empty = np.isnan(amplitude) & ~unread
    unknown = (quantity < 0) & ~empty
    if unknown.any():
        unknown &= ~_undecided(marks, units, unknown, ~empty)

    def cell(column: str, row: int) -> str:
        return f'{column} "{table.labels(column)[row]:.40}"'

    marks.reject(
        [
            (
                unread | (amplitude <= 0),
                Flag.BAD_VALUE,
                lambda row: (
                    f"{cell('amplitude', row)} is not a positive number. Give the zero-to-peak "
                    "value, or leave it empty for not detected."
                ),
            ),
            (
                unknown,
                Flag.BAD_VALUE,
                lambda row: (
                    f"{cell('unit', row)} may mean three things. {METRES_REMEDY}"
                    if units[row] == METRES
                    else f"{cell('unit', row)} is unknown. Use {_USUAL_UNITS}."
                ),
            ),
            (
                (bad_period | (period <= 0)) & ~empty,
                Flag.BAD_VALUE,
                lambda row: (
                    f"{cell('period_s', row)} is not a positive number. Give seconds, or leave "
                    "it empty."
                ),
            ),
        ],
        "unit",
    )
    marks.add(
        empty & ~marks.has(Flag.GAP | Flag.NO_RESPONSE | Flag.INCOMPLETE | Flag.TOO_SLOW),
        Flag.NOT_DETECTED,
    )
    valid = ~empty & (quantity >= 0) & ~marks.has(Flag.BAD_VALUE | Flag.OTHER_TYPE)
    sizes = {name: UNITS[name].size if name in UNITS else 1.0 for name in units.values}
    if any(size != 1 for size in sizes.values()):
        amplitude = amplitude * units.map(sizes.__getitem__, float)
    present = {UNITS[name].quantity for name in units.values if name in UNITS}
    for kind in sorted(present & _RANGES.keys()):
        limits, size = _RANGES[kind]
        own = amplitude if len(units.values) == 1 else np.where(quantity == kind, amplitude, np.nan)
        marks.doubt(limits, own if size == 1 else own / size)
    if "period_s" in table:
        marks.doubt(periods, period)
    return Measured(amplitude, quantity, period, valid)


def _undecided(marks: Marks, units: Labels, unknown: Mask, filled: Mask) -> Mask:
    """The rows whose unit a bulletin's evidence left open; its notes say why."""
    doubts = [note for note in marks.table.notes if " is in doubt: " in note]
    rows = unknown & units.map(lambda name: name in (METRES, UNKNOWN), bool) & bool(doubts)
    wanted = filled & ~marks.has(ASIDE)
    if rows.any() and (not np.any(wanted & ~rows) or not marks.table.lenient):
        raise InputError(" ".join(doubts))
    marks.add(rows & ~marks.has(Flag.OTHER_TYPE), Flag.BAD_VALUE)
    return rows
