"""What every fit of a scale starts from, and what it gives."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.magnitude.compute.observations import observe
from calibration.magnitude.compute.scale_ranges import attenuation_of
from calibration.magnitude.compute.station_values import once_per_station
from calibration.magnitude.scales.scale import Lookup, Scale
from calibration.readings.conversion.convert import Inputs
from calibration.readings.flags import Flag
from calibration.statistics.design import renumbered
from calibration.statistics.estimate import Estimate
from calibration.statistics.grouping import selection
from instrument_sim.arrays import Floats, Integers
from instrument_sim.display import Result
from instrument_sim.errors import InputError, Option
from stepdata.intake import Facts

PLAIN = Scale(name="fitted", curve=Lookup((0.0, 1.0), (0.0, 0.0)))


@dataclass(frozen=True, eq=False)
class LogAmplitudes:
    """One log amplitude (with its component term) for each station and event."""

    y: Floats
    distance: Floats
    weight: Floats
    events: Integers
    stations: Integers
    event_names: list[str]
    station_names: list[str]
    source: str
    emulated: bool
    warnings: list[str]
    read_as: Facts


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaleFit(Result):
    """`scale` is ready for `local_magnitudes`. `covariance` follows `coefficients`, then
    `corrections`. `scatter` is the standard deviation of one station magnitude; `scatter_before`
    the same without corrections. `gamma` (1/km) and `q` are those of the Airy law R^(−5/6)·e^(−γR)
    that best follows the curve beyond 60 km. `points` holds each reading's distance_km and
    observed −log A0, and `events` each event's ml and count. Distances are in km, and corrections
    and scatter in magnitude units. Of the form "fixed" there are no coefficients, γ or Q, and
    `points` holds each reading's residual."""

    scale: Scale = field(repr=False)
    coefficients: dict[str, Estimate]
    corrections: dict[str, Estimate]
    covariance: Floats = field(repr=False)
    events: pd.DataFrame = field(repr=False)
    scatter: float
    scatter_before: float
    gamma: Estimate
    q: Estimate
    points: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _read_as: Facts = field(default_factory=dict, repr=False)
    _kept: str = field(default="", repr=False)  # the scale whose curve the form "fixed" keeps


def log_amplitudes_of(
    inputs: Inputs, like: Scale | None, span: tuple[float, float] | None
) -> LogAmplitudes:
    """Within a `span` of km; without one, within the scale's ranges and with its curve added."""
    rules = like or PLAIN
    if span and rules.quantity != "amplitude":
        raise InputError(
            f"the fitted curves are those of local amplitudes, and {rules.name} is a scale of "
            f"{rules.quantity}. Give --form fixed to keep its curve and fit station corrections.",
            Option("form", "fixed"),
        )
    seen = observe(inputs, rules)
    marks = seen.marks
    y: Floats = seen.log_amplitude + seen.component_term
    if span:
        marks.add((seen.distance < span[0]) | (seen.distance > span[1]), Flag.OUT_OF_RANGE)
    else:
        y += attenuation_of(seen, rules)
    y, counted = once_per_station(seen, y, rules.horizontals)
    if left := int(np.sum(~marks.usable)):
        counts = ", ".join(f"{count} {name}" for name, count in marks.counts().items())
        marks.warnings.append(f"{left} of {len(y)} readings are left out. Flags: {counts}.")
    rows = selection(counted)
    if counted.sum() < 4:
        raise InputError(
            f"{marks.table.source}: only {counted.sum()} readings are usable. Give more. "
            f"{' '.join(marks.warnings)}"
        )
    events, event_names = renumbered(seen.events.codes[rows], seen.events.values)
    stations, station_names = renumbered(seen.stations.codes[rows], seen.stations.values)
    return LogAmplitudes(
        y[rows],
        seen.distance[rows],
        seen.weight[rows],
        events,
        stations,
        event_names,
        station_names,
        marks.table.source,
        marks.table.is_emulated,
        marks.warnings,
        marks.read_as,
    )
