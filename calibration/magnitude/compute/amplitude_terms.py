"""The size whose logarithm a scale takes: an amplitude, A/T, a velocity over 2π or a duration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.magnitude.scales.scale import Scale
from calibration.readings.conversion.convert import Converted, convert_marked
from calibration.readings.flags import ASIDE, Flag, Marks
from calibration.readings.measured_values import quantities_of
from calibration.readings.station_corrections import Correction
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError
from stepdata.quantities import Quantity

_PER_METRE = {"mm": 1e3, "um": 1e6, "nm": 1e9}
#: What spoils an amplitude, but not the duration beside it.
_OF_AMPLITUDE = Flag.CLIPPED | Flag.TAPER | Flag.NO_RESPONSE | Flag.TOO_SLOW


def size_of(marks: Marks, converted: Converted, scale: Scale) -> Floats:
    """In the scale's unit. For a sine, the velocity over 2π is A/T."""
    per_metre = _PER_METRE[scale.amplitude_unit]
    if scale.instrument != "ground":
        if scale.amplitude_unit == "mm":
            return converted.wa_mm
        static = wood_anderson(scale.instrument).parameters["sensor.magnification"]
        return converted.wa_mm * (1e-3 * per_metre / static)
    size = converted.ground_um * 1e-6 * per_metre
    if scale.quantity != "amplitude":
        size /= converted.period_s
        _require_periods(marks, scale)
        size[marks.has(Flag.NO_PERIOD | Flag.OTHER_QUANTITY)] = np.nan
    return size


def _require_periods(marks: Marks, scale: Scale) -> None:
    """Only a velocity gives A/T without its period."""
    lacking = marks.has(Flag.DEFAULT_PERIOD)
    if not lacking.any():
        return
    marks.bits &= ~int(Flag.DEFAULT_PERIOD)
    needed = lacking & (quantities_of(marks.table) != Quantity.VELOCITY)
    name = "--period" if marks.alone else "period_s"
    cause = f"the period is missing, and {scale.name} divides by it. Give {name}. "
    cause += marks.table.hint("period_s")
    marks.reject([(needed, Flag.NO_PERIOD, lambda row: cause.strip())])
    way = "without a magnitude" if needed.any() else "not needed, nor checked for their range"
    marks.state(missing_periods=f"{int(lacking.sum())}, {way}")


def durations_of(marks: Marks, gains: Sequence[Correction]) -> tuple[Converted, Floats]:
    """Seconds, from the column duration_s or else from the rows whose unit is s."""
    table = marks.table
    if gains:
        raise InputError(
            "a gain factor changes a duration by no known rule. Leave out --gains, and give the "
            "scale station corrections instead.",
            "gains",
        )
    beside = "duration_s" in table
    own = np.ones(len(table), bool) if beside else quantities_of(table) == Quantity.DURATION
    if not own.any() or not (beside or "amplitude" in table):
        raise InputError(
            f"{table.source}: has no durations. Give a column duration_s, map one to it with "
            "--columns, or choose another scale.",
            "columns",
        )
    cells = table.frame["duration_s" if beside else "amplitude"]
    values, unread = table.try_numbers("duration_s" if beside else "amplitude")
    if beside and "amplitude" in table:
        marks.bits &= ~int(_OF_AMPLITUDE)
    marks.add(~own & ~marks.has(ASIDE), Flag.OTHER_QUANTITY)

    def cause(row: int) -> str:
        return f'duration "{cells.iloc[row]!s:.40}" is not a positive number. Give seconds.'

    marks.reject([(own & (unread | (values <= 0)), Flag.BAD_VALUE, cause)])
    seconds = np.where(own & (values > 0), values, np.nan)
    # The checks and flags of every reading, on a table of the durations alone.
    frame = table.frame.drop(columns=["period_s", "wa_mm"], errors="ignore")
    checked = Marks(replace(table, frame=frame.assign(amplitude=seconds, unit="s"), notes=()))
    checked.bits = marks.bits.copy()
    converted = convert_marked(checked, None, "wood-anderson", 1.0, (), local=False)
    checked.bits &= ~int(Flag.OTHER_QUANTITY)
    checked.bits[~own | marks.has(Flag.BAD_VALUE)] &= ~int(Flag.NOT_DETECTED)
    marks.bits |= checked.bits
    marks.warnings += checked.warnings
    return converted, seconds
