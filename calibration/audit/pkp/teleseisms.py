"""Readings of distant earthquakes, made comparable between the sensors of a network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration.audit.pkp import distance_rule, phases
from calibration.audit.pkp.distance_rule import COMPACT_DEGREES, NEAREST_DEGREES, Trend
from calibration.magnitude.compute.observations import verticals, weights_of
from calibration.readings.conversion import convert
from calibration.readings.flags import Flag, Marks
from calibration.readings.identity import components_of, identified, sensors_of
from calibration.readings.measured_values import Readings, as_table, quantities_of
from calibration.readings.sensor_choice import keep_named_channels
from calibration.readings.station_corrections import Correction, sensor_name
from calibration.statistics.design import renumbered
from instrument_sim.arrays import Floats, Integers, Mask
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata import physical
from stepdata.intake import Facts
from stepdata.quantities import Quantity
from stepdata.table import Labels

#: The period of PKP where a reading gives none.
_DEFAULT_PERIOD = 1.0
#: Of two sensors that disagree, either may be wrong.
_FEWEST_SENSORS = 3
#: A correction that is less certain than the reading itself is not made.
_MOST_DOUBT = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Teleseisms:
    """One entry per sensor and event; events are numbered in order of time, if they have one.

    Each sensor counts as a station. `wide` tells that `y` is corrected for distance.
    """

    y: Floats  # log10 of the ground amplitude in µm
    rounding: Floats  # its variance from reading film to whole mm
    floor: Floats  # the y below which a film reading is under the floor; −inf for others
    below: Mask
    events: Integers
    stations: Integers
    event_names: list[str]
    station_names: list[str]
    times: Floats  # of each event
    wide: bool
    absorbed: float  # how many stations' worth of freedom the trend with distance took
    unchecked: list[str]  # sensors with no reading left
    source: str
    emulated: bool
    warnings: list[str]
    read_as: Facts


def teleseisms_of(
    readings: Readings,
    network: Network | None,
    floor_mm: float,
    gains: Sequence[Correction],
) -> Teleseisms:
    table = as_table(readings)
    marks = Marks(table)
    events, stations = identified(marks)
    units = stations.paired(sensors_of(table), sensor_name)
    degrees = distance_rule.degrees_of(marks, network)
    kinds, surface = _choose(marks, network, events.codes, units.codes, degrees)
    converted = convert.convert_marked(marks, network, "wood-anderson", _DEFAULT_PERIOD, gains)
    _readmit_impossible(marks)
    key = events.codes.astype(np.int64) * len(units.values) + units.codes
    marks.add(
        pd.Series(np.where(marks.usable, key, -1)).duplicated().to_numpy() & marks.usable,
        Flag.SUPERSEDED,
    )
    y = np.log10(np.where(marks.usable, converted.ground_um, np.nan))
    trend = _correction(marks, y, degrees, events.codes, units.codes, kinds.codes, surface)
    rows = _shared(marks, events.codes)
    sensors = _named(stations, sensors_of(table), rows)
    station_codes, station_names = renumbered(sensors.codes[rows], sensors.values)
    _account(marks, rows, len(station_names))
    phases.state_phases(marks, events.codes, kinds, rows)
    event_codes, event_names = renumbered(events.codes[rows], events.values)
    times = pd.Series(table.times("time")[rows]).groupby(event_codes).min().to_numpy()
    order = np.argsort(times, kind="stable")
    film = (quantities_of(table) == Quantity.FILM)[rows]
    size, y = table.try_numbers("amplitude")[0][rows], y[rows]
    absorbed = 0.0
    if trend:
        y = y - trend.value[rows]
        # Half of a lone reading's variance is its station's.
        absorbed = float(pd.Series(trend.doubt[rows]).groupby(station_codes).mean().sum()) / 2
    whole = bool(np.all(size[film] == np.rint(size[film])))
    edge = np.ceil(floor_mm) - 0.5 if whole else floor_mm
    return Teleseisms(
        y=y,
        rounding=film * whole / (12 * (size * np.log(10)) ** 2),
        floor=np.where(film & (edge > 0), y + np.log10(max(edge, 1e-9) / size), -np.inf),
        below=film & (size < floor_mm),
        events=np.argsort(order)[event_codes],
        stations=station_codes,
        event_names=[event_names[index] for index in order],
        station_names=station_names,
        times=times[order],
        wide=trend is not None,
        absorbed=absorbed,
        emulated=table.is_emulated,
        unchecked=sorted(set(sensors.values) - {*station_names, ""}),
        source=table.source,
        warnings=marks.warnings,
        read_as=marks.read_as,
    )


def _choose(
    marks: Marks, network: Network | None, events: Integers, sensors: Integers, degrees: Floats
) -> tuple[Labels, Mask]:
    """Flag what is not to be compared. Returns each row's kind, and whether it is a long wave."""
    table = marks.table
    keep_named_channels(marks)
    weights_of(marks)
    families = phases.families_of(table)
    local = families.map(lambda name: name in ("local", "lg"), bool)
    marks.add(local & np.isnan(degrees), Flag.TOO_NEAR)
    distance_rule.flag_near(marks, events, degrees)
    # A local type from afar is a teleseism only if nothing better was read.
    unfit = families.map(lambda name: name == "duration", bool)
    marks.add(unfit | (local & np.any(marks.usable & ~local & ~unfit)), Flag.OTHER_TYPE)
    components = components_of(table, network)
    verticals(marks, components)
    vertical = components.map(lambda word: word in ("", "Z"), bool)
    if np.any(vertical & marks.usable):
        marks.add(~vertical, Flag.OTHER_COMPONENT)
    if "" in components.values:
        marks.state(missing_components="taken as vertical")
    kinds = phases.kinds_of(table, components)
    surface = families.map(lambda name: name == "surface", bool)
    amplitude, unread = table.try_numbers("amplitude")
    if not marks.usable.any():
        _account(marks, marks.usable, 0)
    # Faults of rows that cannot count are no reason to refuse the table.
    marks.add(marks.has(Flag.TOO_NEAR), Flag.OTHER_TYPE)
    phases.keep_one_phase(marks, events, sensors, kinds, surface, ~np.isnan(amplitude) | unread)
    return kinds, surface


def _readmit_impossible(marks: Marks) -> None:
    """An amplitude that cannot be true is what a gross error of gain looks like."""
    period = marks.table.try_numbers("period_s")[0]
    marks.bits[~physical.PERIOD.outside(period, possible=True)] &= ~int(Flag.IMPOSSIBLE)
    if not marks.has(Flag.IMPOSSIBLE).any():
        marks.warnings[:] = [
            text.replace("It is not averaged.", "It is audited all the same.")
            for text in marks.warnings
        ]


def _shared(marks: Marks, events: Integers) -> Mask:
    return marks.usable & (np.bincount(events, marks.usable)[events] >= 2)


def _correction(
    marks: Marks,
    y: Floats,
    degrees: Floats,
    events: Integers,
    sensors: Integers,
    kinds: Integers,
    surface: Mask,
) -> Trend | None:
    """What to take from `y` in a wide network; None in a small one."""
    near = f"readings under {NEAREST_DEGREES:g}° are left out"

    def span() -> float:
        return float(distance_rule.spans_of(events, degrees, marks.usable).max())

    if span() > COMPACT_DEGREES:
        branch = distance_rule.keep_one_branch(marks, events, sensors, degrees, surface)
        curves = kinds.astype(np.int64) * (branch.max() + 1) + branch
        # Far-apart stations see different periods, and A/T scatters less than A, as in mb.
        period = marks.table.try_numbers("period_s")[0]
        usual = phases.usual_periods(events, period, marks.usable)
        shift = np.nan_to_num(np.log10(np.where(period > 0, period, usual) / usual))
        while span() > COMPACT_DEGREES:
            rows = _shared(marks, events)
            trend = Trend(shift.copy(), np.zeros(len(y)))
            value, trend.doubt[rows] = distance_rule.fit_trend(
                (y - shift)[rows], degrees[rows], events[rows], sensors[rows], curves[rows]
            )
            trend.value[rows] += value
            if trend.doubt.max() < _MOST_DOUBT:
                marks.state(
                    distance_rule=f"{near}; stations lie up to {span():.0f}° apart in distance, "
                    "so log(A/T) is corrected by a trend with distance, fitted over the events"
                )
                return trend
            marks.add(trend.doubt >= max(_MOST_DOUBT, trend.doubt.max() / 2), Flag.OUT_OF_RANGE)
    unknown = int(np.isnan(degrees[marks.usable]).sum())
    assumed = "taken as teleseisms at one small network, with no correction"
    marks.state(
        distance_rule=f"no distances, so the readings are {assumed}"
        if unknown == marks.usable.sum()
        else f"{near}; each event's distances lie within {COMPACT_DEGREES:g}°, so no correction"
        + f"; {unknown} readings without a distance are taken to lie there too" * bool(unknown)
    )
    return None


def _named(stations: Labels, sensors: Labels, rows: Mask) -> Labels:
    """The station's code, joined by the sensor's only where the station has several."""
    counted = rows | sensors.map(bool, bool)
    pairs = np.unique(
        stations.codes[counted].astype(np.int64) * len(sensors.values) + sensors.codes[counted]
    )
    counts = Counter(stations.values[code] for code in (pairs // len(sensors.values)).tolist())
    return stations.paired(
        sensors, lambda code, sensor: sensor_name(code, sensor) if counts[code] > 1 else code
    )


def _account(marks: Marks, rows: Mask, sensors: int) -> None:
    """Say what is left out, and refuse if too little remains."""
    near = marks.has(Flag.TOO_NEAR)
    if left := int(np.sum(~rows)):
        counts = {"too_near": int(near.sum())} | marks.counts(~rows & ~near)
        listed = ", ".join(f"{count} {name}" for name, count in counts.items() if count) or "none"
        marks.warnings.append(
            f"{left} of {len(rows)} readings are left out, as flagged or alone in their event. "
            f"Flags: {listed}."
        )
    if sensors >= _FEWEST_SENSORS:
        return
    if near.any():
        cause = (
            f"{near.sum()} of {len(rows)} readings are of local or regional events (nearer than "
            f"{NEAREST_DEGREES:g}°, or of a local type), whose amplitudes depend on the path. Give "
            "teleseisms at three or more stations, with distances in km; for local events use "
            "`seiscal residuals`."
        )
    elif marks.has(Flag.OUT_OF_RANGE).any():
        cause = (
            "too few stations lie at like distances to correct for distance. Add stations or "
            f"events. {' '.join(marks.warnings)}"
        )
    else:
        cause = (
            f"a gain check needs events read at three or more stations. {' '.join(marks.warnings)}"
        )
    raise InputError(f"{marks.table.source}: {cause}")
