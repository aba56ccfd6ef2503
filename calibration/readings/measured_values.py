"""Read the amplitude, unit and period of each reading, and check that they are physical."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibration.readings.flags import SET_ASIDE, Cause, Flag, Marks
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.errors import InputError
from stepdata import physical_ranges
from stepdata.formats.amplitude_units import UNKNOWN
from stepdata.quantities import METRES, METRES_REMEDY, UNITS, Quantity, unit_name
from stepdata.table import Labels, Table

Readings: TypeAlias = Table | pd.DataFrame
_USUAL_UNITS = "mm, count, nm, um, nm/s, wa-mm, wa-nm or wa-m"
_BAD_AMPLITUDE = (
    "is not a positive number. Give the zero-to-peak value, or leave it empty for not detected."
)
_BAD_PERIOD = "is not a positive number. Give seconds, or leave it empty."
#: The physical range of each quantity, and the size of the range's unit in the quantity's unit.
_RANGES = {
    Quantity.FILM: (physical_ranges.FILM, 1.0),
    Quantity.COUNTS: (physical_ranges.COUNTS, 1.0),
    Quantity.DISPLACEMENT: (physical_ranges.GROUND, 1e-6),
    Quantity.VELOCITY: (physical_ranges.VELOCITY, 1e-6),
    Quantity.TRACE: (physical_ranges.TRACE, 1.0),
    Quantity.FILTERED: (physical_ranges.GROUND, 1e-6),
    Quantity.DURATION: (physical_ranges.DURATION, 1.0),
}


class Measured(NamedTuple):
    """Each reading's amplitude (`size`, in its quantity's unit), quantity (or −1) and period."""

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
    remedy = "Add it, or map another column to it with --columns."
    table.require(*columns, remedy=remedy, options=["columns"])


def units_of(table: Table) -> Labels:
    return table.labels("unit").relabel(unit_name)


def quantities_of(table: Table) -> Integers:
    return units_of(table).map(lambda name: UNITS[name].quantity if name in UNITS else -1, np.int8)


def is_recorded(quantity: Integers) -> Mask:
    """Return which readings are in mm of film or in counts, and so need the station's response."""
    # Against a member instead of its value, NumPy would first widen every row to eight bytes.
    return (quantity == Quantity.FILM.value) | (quantity == Quantity.COUNTS.value)


def read_measurements(
    marks: Marks, periods: physical_ranges.Range = physical_ranges.PERIOD
) -> Measured:
    """Return the readings' amplitudes and periods, and report unreadable or unusual ones."""
    table = marks.table
    require_columns(table, "amplitude")
    remedy = f"Add it, or give --unit with one of {_USUAL_UNITS}."
    table.require("unit", remedy=remedy, options=["unit"])
    amplitude, unread = table.try_numbers("amplitude")
    period, bad_period = table.try_numbers("period_s")
    units, quantity = units_of(table), quantities_of(table)
    empty = np.isnan(amplitude) & ~unread
    unknown = (quantity < 0) & ~empty
    if unknown.any():
        unknown &= ~_flag_doubtful_units(marks, units, unknown, ~empty)

    def quoting(column: str, fault: str) -> Cause:
        return lambda row: f'{column} "{table.labels(column)[row]:.40}" {fault}'

    def unit_fault(row: int) -> str:
        cell = f'unit "{table.labels("unit")[row]:.40}"'
        if units[row] == METRES:
            return f"{cell} may mean three things. {METRES_REMEDY}"
        return f"{cell} is unknown. Use {_USUAL_UNITS}."

    faults: list[tuple[Mask, Flag, Cause]] = [
        (unread | (amplitude <= 0), Flag.BAD_VALUE, quoting("amplitude", _BAD_AMPLITUDE)),
        (unknown, Flag.BAD_VALUE, unit_fault),
        ((bad_period | (period <= 0)) & ~empty, Flag.BAD_VALUE, quoting("period_s", _BAD_PERIOD)),
    ]
    marks.reject(faults, "unit")
    explained = Flag.GAP | Flag.NO_RESPONSE | Flag.INCOMPLETE | Flag.TOO_SLOW
    marks.add(empty & ~marks.has(explained), Flag.NOT_DETECTED)
    valid = ~empty & (quantity >= 0) & ~marks.has(Flag.BAD_VALUE | Flag.OTHER_TYPE)
    sizes = {name: UNITS[name].size if name in UNITS else 1.0 for name in units.values}
    if any(size != 1 for size in sizes.values()):
        amplitude = amplitude * units.map(sizes.__getitem__, float)
    present = {UNITS[name].quantity for name in units.values if name in UNITS}
    for kind in sorted(present & _RANGES.keys()):
        limits, size = _RANGES[kind]
        part = (
            amplitude if len(units.values) == 1 else np.where(quantity == kind, amplitude, np.nan)
        )
        marks.doubt(limits, part if size == 1 else part / size)
    if "period_s" in table:
        marks.doubt(periods, period)
    return Measured(amplitude, quantity, period, valid)


def _flag_doubtful_units(marks: Marks, units: Labels, unknown: Mask, filled: Mask) -> Mask:
    """Flag and return the rows whose unit a bulletin leaves in doubt; the table's notes say why."""
    doubts = [note for note in marks.table.notes if " is in doubt: " in note]
    rows = unknown & units.map(lambda name: name in (METRES, UNKNOWN), bool) & bool(doubts)
    wanted = filled & ~marks.has(SET_ASIDE)
    if rows.any() and (not np.any(wanted & ~rows) or not marks.table.lenient):
        raise InputError(" ".join(doubts), "unit")
    marks.add(rows & ~marks.has(Flag.OTHER_TYPE), Flag.BAD_VALUE)
    return rows
