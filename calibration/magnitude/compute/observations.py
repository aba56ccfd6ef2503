"""Readings prepared by a scale's rules: a log amplitude, a component and a distance for each."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from calibration.magnitude.compute.accepted_readings import (
    keep_ground_motion,
    keep_own_type,
    with_one_event,
)
from calibration.magnitude.compute.amplitude_terms import durations_of, size_of
from calibration.magnitude.scales.scale import Scale
from calibration.readings.components import HORIZONTALS
from calibration.readings.conversion.broadband import Situation
from calibration.readings.conversion.convert import Converted, Inputs, convert_marked
from calibration.readings.distances import Distances, distances_of
from calibration.readings.flags import ASIDE, Flag, Marks
from calibration.readings.identity import channels_of, components_of, identified
from calibration.readings.measured_values import as_table, is_recorded, quantities_of
from instrument_sim.arrays import Floats, Mask
from stepdata.physical import LOCAL_PERIOD, PERIOD
from stepdata.table import Labels


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Arrays with an entry for each row of the table."""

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


def observe(inputs: Inputs, scale: Scale) -> Observations:
    readings, network, gains, conversion = inputs
    table = as_table(readings)
    marks = Marks(table if scale.is_local else with_one_event(table))
    table = marks.table
    events, stations = identified(marks)
    keep_own_type(marks, events, scale)
    placed = cache(lambda: distances_of(marks, network, scale.distance))
    components = components_of(table, network)
    duration = None
    if scale.quantity == "duration":
        converted, duration = durations_of(marks, gains)
        size, vertical = duration, np.ones(len(table), dtype=bool)  # any component shows the coda
    else:
        keep_ground_motion(marks, scale)
        converted = convert_marked(
            marks,
            network,
            "wood-anderson" if scale.instrument == "ground" else scale.instrument,
            scale.default_period_s,
            gains,
            PERIOD if scale.instrument == "ground" else LOCAL_PERIOD,
            conversion=conversion,
            situation=lambda: Situation(events, placed().hypocentral),
            local=scale.instrument != "ground",
        )
        size = size_of(marks, converted, scale)
        only_vertical = not scale.is_local and "H" not in scale.components
        vertical = verticals(marks, components, by_default=only_vertical)
    log_amplitude = np.log10(size)
    if scale.slope != 1:
        log_amplitude *= scale.slope
    upright, level = (scale.components.get(name, np.nan) for name in "ZH")
    term = (
        np.broadcast_to(float(upright), len(table))
        if vertical.all()
        else np.where(vertical, upright, level)
    )
    if len(scale.components) < 2:
        marks.add(np.isnan(term) & ~marks.has(Flag.OTHER_TYPE), Flag.OTHER_COMPONENT)
    distances = placed()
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
        distance=getattr(distances, scale.distance),
        distances=distances,
        weight=weights_of(marks),
    )


def weights_of(marks: Marks) -> Floats:
    if "weight" not in marks.table:
        return np.broadcast_to(1.0, len(marks.table))
    weight, unread = marks.table.try_numbers("weight")
    marks.reject(
        [
            (
                unread | (weight < 0),
                Flag.BAD_VALUE,
                lambda row: "the weight is not a number of 0 or more. Mend it.",
            )
        ]
    )
    marks.add((weight == 0) & ~marks.has(Flag.OTHER_TYPE), Flag.ZERO_WEIGHT)
    return np.where(np.isnan(weight), 1.0, weight)


def verticals(marks: Marks, components: Labels, *, by_default: bool = False) -> Mask:
    """Without a component, film and counts are vertical; the rest are only if `by_default`."""
    kind = components.map(
        lambda word: {"Z": 1, "": 2, "?": 4}.get(word, 0 if word in HORIZONTALS else 3), np.int8
    )
    marks.reject(
        [
            (
                kind == 3,
                Flag.BAD_VALUE,
                lambda row: (
                    f'component "{components[row]:.40}" is unknown. Use Z, H, N, E, 1 or 2.'
                ),
            )
        ]
    )
    if "?" in components.values:
        marks.warn(
            np.flatnonzero((kind == 4) & ~marks.has(ASIDE)),
            lambda row: (
                f"channel {channels_of(marks.table)[row].lstrip('.'):.40} is not known to be "
                "vertical or horizontal, so it is not used. Add a component column, or give its "
                "dip with --network."
            ),
        )
        marks.add(kind == 4, Flag.OTHER_COMPONENT)
    recorded = is_recorded(quantities_of(marks.table))
    if by_default:
        recorded[:] = True
    if "" in components.values and (unnamed := (kind == 2) & ~marks.has(ASIDE)).any():
        ways = ["vertical"] * bool(np.any(unnamed & recorded))
        ways += ["horizontal"] * bool(np.any(unnamed & ~recorded))
        guess = ways[0] if len(ways) == 1 else "vertical for film and counts, else horizontal"
        marks.state(missing_components=f"taken as {guess}")
    return (kind == 1) | ((kind == 2) & recorded)
