"""Reduce readings to the log amplitudes that a magnitude scale is fitted to."""

from dataclasses import dataclass

import numpy as np

from calibration.magnitude.compute.distance_correction import attenuation_of
from calibration.magnitude.compute.reading_selection import prepare_readings
from calibration.magnitude.compute.station_averages import combine_per_station
from calibration.magnitude.scales.scale import Lookup, Scale
from calibration.readings.conversion.convert import Inputs
from calibration.readings.flags import Flag, Marks
from calibration.statistics.event_station_regression import renumber
from calibration.statistics.grouping import selection
from instrument_sim.array_types import Floats, Integers
from instrument_sim.errors import InputError, Option

#: The instrument, component and averaging rules that apply if no scale is given to copy them from.
DEFAULT_RULES = Scale(name="fitted", curve=Lookup((0.0, 1.0), (0.0, 0.0)))


@dataclass(frozen=True, eq=False)
class LogAmplitudes:
    """One log amplitude `y`, with its component term, for each station and event."""

    y: Floats
    distance: Floats
    weight: Floats
    events: Integers
    stations: Integers
    event_names: list[str]
    station_names: list[str]
    marks: Marks


def log_amplitudes_of(
    inputs: Inputs, like: Scale | None, span: tuple[float, float] | None
) -> LogAmplitudes:
    """Return the log amplitudes within `span` km; without a span, add the curve of `like`."""
    rules = like or DEFAULT_RULES
    if span and rules.quantity != "amplitude":
        raise InputError(
            f"the fitted curves are those of local amplitudes, and {rules.name} is a scale of "
            f"{rules.quantity}. Give --form fixed to keep its curve and fit station corrections.",
            Option("form", "fixed"),
        )
    seen = prepare_readings(inputs, rules)
    marks = seen.marks
    y: Floats = seen.log_amplitude + seen.component_term
    if span:
        marks.add((seen.distance < span[0]) | (seen.distance > span[1]), Flag.OUT_OF_RANGE)
    else:
        y += attenuation_of(seen, rules)
    y, counted = combine_per_station(seen, y, rules.horizontals)
    if left := int(np.sum(~marks.usable)):
        counts = ", ".join(f"{count} {name}" for name, count in marks.counts().items())
        marks.warnings.append(f"{left} of {len(y)} readings are left out. Flags: {counts}.")
    rows = selection(counted)
    if counted.sum() < 4:
        raise InputError(
            f"{marks.table.source}: only {counted.sum()} readings are usable. Give more. "
            f"{' '.join(marks.warnings)}"
        )
    events, event_names = renumber(seen.events.codes[rows], seen.events.values)
    stations, station_names = renumber(seen.stations.codes[rows], seen.stations.values)
    columns = y[rows], seen.distance[rows], seen.weight[rows]
    return LogAmplitudes(*columns, events, stations, event_names, station_names, marks)
