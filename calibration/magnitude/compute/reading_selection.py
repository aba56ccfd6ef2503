"""Select the readings that a scale accepts, and find their log amplitudes and distances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePath

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Scale
from calibration.readings.component_orientation import HORIZONTALS
from calibration.readings.conversion.broadband import Situation
from calibration.readings.conversion.convert import Converted, Inputs, convert_marked
from calibration.readings.distances import Distances, distances_of
from calibration.readings.flags import SET_ASIDE, Flag, Marks
from calibration.readings.measured_values import as_table, is_recorded, quantities_of
from calibration.readings.station_and_event_codes import (
    channels_of,
    components_of,
    events_and_stations,
)
from calibration.readings.station_corrections import Correction
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim.array_types import Floats, Mask
from instrument_sim.errors import InputError
from stepdata.physical_ranges import LOCAL_PERIOD, PERIOD
from stepdata.quantities import Quantity, type_key, usual_type
from stepdata.table import Labels, Table

#: The columns that tell two readings of one event apart, and those that tell two events apart.
_READING = ("station", "network", "location", "channel", "component", "type", "phase")
_ORIGIN = ("time", "depth_km", "event_latitude", "event_longitude")
_HORIZONTAL, _VERTICAL, _UNNAMED, _UNKNOWN, _OBLIQUE = range(5)
_PER_METRE = {"mm": 1e3, "um": 1e6, "nm": 1e9}
#: What spoils an amplitude, but not the duration beside it.
_AMPLITUDE_FLAGS = Flag.CLIPPED | Flag.TAPER | Flag.NO_RESPONSE | Flag.TOO_SLOW


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Readings prepared for a magnitude scale, as arrays with an entry for each row."""

    marks: Marks
    converted: Converted
    events: Labels
    stations: Labels
    components: Labels
    vertical: Mask
    log_amplitude: Floats
    duration_s: Floats | None
    component_term: Floats
    distance: Floats
    distances: Distances
    weight: Floats


def prepare_readings(inputs: Inputs, scale: Scale) -> Observations:
    """Convert the readings for a scale, and flag those that it does not accept."""
    table, network, gains, conversion = inputs
    table = as_table(table)
    marks = Marks(table if scale.is_local else _with_single_event(table))
    table = marks.table
    events, stations = events_and_stations(marks)
    _flag_other_types(marks, events, scale)
    distances = cache(lambda: distances_of(marks, network, scale.distance))
    components = components_of(table, network)
    duration = None
    if scale.quantity == "duration":
        converted, duration = _read_durations(marks, gains)
        size, vertical = duration, np.ones(len(table), dtype=bool)  # any component shows the coda
    else:
        _flag_other_quantities(marks, scale)
        converted = convert_marked(
            marks,
            network,
            "wood-anderson" if scale.instrument == "ground" else scale.instrument,
            scale.default_period_s,
            gains,
            PERIOD if scale.instrument == "ground" else LOCAL_PERIOD,
            conversion=conversion,
            situation=lambda: Situation(events, distances().hypocentral),
            local=scale.instrument != "ground",
        )
        size = _amplitudes_for_scale(marks, converted, scale)
        only_vertical = not scale.is_local and "H" not in scale.components
        vertical = vertical_rows(marks, components, by_default=only_vertical)
    log_amplitude = np.log10(size)
    if scale.slope != 1:
        log_amplitude *= scale.slope
    z_term, h_term = (float(scale.components.get(name, np.nan)) for name in "ZH")
    if vertical.all():
        term = np.broadcast_to(z_term, len(table))
    else:
        term = np.where(vertical, z_term, h_term)
    if len(scale.components) < 2:
        marks.add(np.isnan(term) & ~marks.has(Flag.OTHER_TYPE), Flag.OTHER_COMPONENT)
    return Observations(
        marks=marks,
        converted=converted,
        events=events,
        stations=stations,
        components=components,
        vertical=vertical,
        log_amplitude=log_amplitude,
        duration_s=duration,
        component_term=term,
        distance=getattr(distances(), scale.distance),
        distances=distances(),
        weight=weights_of(marks),
    )


def weights_of(marks: Marks) -> Floats:
    if "weight" not in marks.table:
        return np.broadcast_to(1.0, len(marks.table))
    weight, unread = marks.table.try_numbers("weight")
    cause = "the weight is not a number of 0 or more. Correct it, or leave it empty for 1."
    marks.reject([(unread | (weight < 0), Flag.BAD_VALUE, cause)])
    marks.add((weight == 0) & ~marks.has(Flag.OTHER_TYPE), Flag.ZERO_WEIGHT)
    return np.where(np.isnan(weight), 1.0, weight)


def vertical_rows(marks: Marks, components: Labels, *, by_default: bool = False) -> Mask:
    """Return which readings are vertical. Without a component, film and counts are taken so.

    With `by_default`, so is every other reading that has no component.
    """
    kinds = {"Z": _VERTICAL, "": _UNNAMED, "?": _OBLIQUE} | dict.fromkeys(HORIZONTALS, _HORIZONTAL)
    kind = components.map(lambda word: kinds.get(word, _UNKNOWN), np.int8)

    def cause(row: int) -> str:
        return f'component "{components[row]:.40}" is unknown. Use Z, H, N, E, 1 or 2.'

    marks.reject([(kind == _UNKNOWN, Flag.BAD_VALUE, cause)])
    if "?" in components.values:
        marks.warn_where(
            kind == _OBLIQUE,
            lambda row: (
                f"channel {channels_of(marks.table)[row].lstrip('.'):.40} is not known to be "
                "vertical or horizontal, so it is not used. Add a component column, or give its "
                "dip with --network."
            ),
        )
        marks.add(kind == _OBLIQUE, Flag.OTHER_COMPONENT)
    recorded = is_recorded(quantities_of(marks.table))
    if by_default:
        recorded[:] = True
    if "" in components.values and (unnamed := (kind == _UNNAMED) & ~marks.has(SET_ASIDE)).any():
        guess = "vertical" if np.any(unnamed & recorded) else "horizontal"
        if guess == "vertical" and np.any(unnamed & ~recorded):
            guess = "vertical for film and counts, else horizontal"
        marks.state(missing_components=f"taken as {guess}")
    return (kind == _VERTICAL) | ((kind == _UNNAMED) & recorded)


def _with_single_event(table: Table) -> Table:
    """Add an event column to a table that has none, if all its readings seem of one event."""
    if "event" in table or "station" not in table or table.hint("event"):
        return table
    repeated = table.frame.duplicated([name for name in _READING if name in table]).any()
    if repeated or any(len(table.labels(name).values) > 1 for name in _ORIGIN):
        return table
    note = f"{table.title}: has no event column, so all its readings are taken as of one event."
    named = table.with_columns({"event": PurePath(table.source).stem})
    return replace(named, notes=(*table.notes, note))


def _types_of(table: Table, scale: Scale) -> Labels:
    """Return each reading's amplitude type; on a scale of one wave, its phase if it has none."""
    types = table.labels("type")
    if scale.quantity == "duration":  # the type beside a duration_s is that of the amplitude
        return types.relabel(lambda _: "") if "duration_s" in table else types
    if scale.quantity == "amplitude":
        return types
    return types.paired(table.labels("phase"), lambda kind, phase: kind or phase)


def _flag_other_types(marks: Marks, events: Labels, scale: Scale) -> None:
    """Flag all readings except those of the type that the scale prefers among their event's."""
    types = _types_of(marks.table, scale)
    if types.values == [""]:
        return
    order = [type_key(name) for name in scale.types]
    usual = [usual_type(name) for name in scale.types]

    def place(name: str) -> int:
        if type_key(name) in order:
            return order.index(type_key(name))
        return usual.index(usual_type(name)) if usual_type(name) in usual else len(order)

    rank = types.map(place, int)
    best = np.full(len(events.values), len(order) - 1)
    preferred = ~marks.has(Flag.NOT_PREFERRED)
    np.minimum.at(best, events.codes[preferred], rank[preferred])
    other = (rank != best[events.codes]) & types.map(bool, bool)
    other &= preferred | (rank == len(order))
    if other.all():
        present = ", ".join(types.values[:8])
        raise InputError(
            f"{marks.table.source}: no readings of a type that {scale.name} takes "
            f"({', '.join(scale.types)}); it has {present}. Choose another scale."
        )
    marks.add(other, Flag.OTHER_TYPE)
    used = pd.unique(types.codes[~other & preferred])
    marks.state(types_used=", ".join(filter(None, (types.values[code] for code in used))))


def _flag_other_quantities(marks: Marks, scale: Scale) -> None:
    """Flag Wood-Anderson peaks and durations on a scale that needs another wave's ground motion."""
    if scale.quantity == "amplitude":
        return
    quantity = quantities_of(marks.table)
    other = np.isin(quantity, (Quantity.TRACE, Quantity.FILTERED, Quantity.DURATION))
    other &= ~marks.has(SET_ASIDE)
    if other.any() and np.all(other | marks.has(SET_ASIDE)):
        raise InputError(
            f"{marks.table.source}: has Wood-Anderson amplitudes or durations, and {scale.name} "
            "takes ground motion. Choose another scale, or state the unit with --unit.",
            "unit",
        )
    marks.add(other, Flag.OTHER_QUANTITY)


def _amplitudes_for_scale(marks: Marks, converted: Converted, scale: Scale) -> Floats:
    """Return A, or A/T, in the scale's unit. For a sine, the velocity over 2π equals A/T."""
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
    """Refuse readings without a period, except velocities, which give A/T without one."""
    lacking = marks.has(Flag.DEFAULT_PERIOD)
    if not lacking.any():
        return
    marks.bits &= ~int(Flag.DEFAULT_PERIOD)
    needed = lacking & (quantities_of(marks.table) != Quantity.VELOCITY)
    name = "--period" if marks.alone else "period_s"
    cause = f"the period is missing, and {scale.name} divides by it. Give {name}. "
    cause += marks.table.hint("period_s")
    marks.reject([(needed, Flag.NO_PERIOD, cause.strip())])
    way = "without a magnitude" if needed.any() else "not needed, nor checked for their range"
    marks.state(missing_periods=f"{int(lacking.sum())}, {way}")


def _read_durations(marks: Marks, gains: Sequence[Correction]) -> tuple[Converted, Floats]:
    """Return the durations in s, from the column duration_s or else from rows whose unit is s."""
    table = marks.table
    if gains:
        raise InputError(
            "a gain factor changes a duration by no known rule. Leave out --gains, and give the "
            "scale station corrections instead.",
            "gains",
        )
    beside = "duration_s" in table
    timed = np.ones(len(table), bool) if beside else quantities_of(table) == Quantity.DURATION
    if not timed.any() or not (beside or "amplitude" in table):
        raise InputError(
            f"{table.source}: has no durations. Give a column duration_s, map one to it with "
            "--columns, or choose another scale.",
            "columns",
        )
    column = "duration_s" if beside else "amplitude"
    cells, (values, unread) = table.frame[column], table.try_numbers(column)
    if beside and "amplitude" in table:
        marks.bits &= ~int(_AMPLITUDE_FLAGS)
    marks.add(~timed & ~marks.has(SET_ASIDE), Flag.OTHER_QUANTITY)

    def cause(row: int) -> str:
        return f'duration "{cells.iloc[row]!s:.40}" is not a positive number. Give seconds.'

    marks.reject([(timed & (unread | (values <= 0)), Flag.BAD_VALUE, cause)])
    seconds = np.where(timed & (values > 0), values, np.nan)
    # Run the checks that every reading gets, on a table of the durations alone.
    frame = table.frame.drop(columns=["period_s", "wa_mm"], errors="ignore")
    checked = Marks(replace(table, frame=frame.assign(amplitude=seconds, unit="s"), notes=()))
    checked.bits = marks.bits.copy()
    converted = convert_marked(checked, None, "wood-anderson", 1.0, (), local=False)
    checked.bits &= ~int(Flag.OTHER_QUANTITY)
    checked.bits[~timed | marks.has(Flag.BAD_VALUE)] &= ~int(Flag.NOT_DETECTED)
    marks.bits |= checked.bits
    marks.warnings += checked.warnings
    return converted, seconds
