"""Make the readings of distant earthquakes comparable between the sensors of a network."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration.audit.pkp import distance_correction, phase_selection
from calibration.audit.pkp.distance_correction import COMPACT_DEGREES, NEAREST_DEGREES, Trend
from calibration.magnitude.compute.reading_selection import vertical_rows, weights_of
from calibration.readings.conversion.convert import convert_marked
from calibration.readings.flags import SET_ASIDE, Flag, Marks
from calibration.readings.measured_values import Readings, as_table, quantities_of
from calibration.readings.sensor_choice import keep_named_channels
from calibration.readings.station_and_event_codes import (
    components_of,
    events_and_stations,
    sensors_of,
)
from calibration.readings.station_corrections import Correction, sensor_name
from calibration.statistics.event_station_regression import renumber
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.physical_ranges import PERIOD, Range
from stepdata.quantities import Quantity
from stepdata.table import Labels

#: The period of PKP where a reading gives none.
_DEFAULT_PERIOD = 1.0
#: Of two sensors that disagree, either may be wrong.
_FEWEST_SENSORS = 3
#: A correction that is less certain than the reading itself is not made.
_MOST_VARIANCE = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Teleseisms:
    """The log amplitudes of distant earthquakes, one per sensor and event, ready to compare.

    Each sensor counts as a station. Events are numbered in order of time, if they have one. If
    `wide`, the network is so large that `y` has been corrected for distance.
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
    marks: Marks


class _AuditMarks(Marks):
    """Flags that keep impossible amplitudes usable: that is what a gross gain error looks like."""

    def doubt(
        self, limits: Range, values: Floats, cause: Callable[[int], str] | None = None
    ) -> None:
        if limits is not PERIOD and not limits.holds(values):
            kept = limits.outside(values, possible=True)
            kept &= ~PERIOD.outside(self.table.try_numbers("period_s")[0], possible=True)
            rows = np.flatnonzero(kept & ~self.has(SET_ASIDE | Flag.BAD_VALUE | Flag.ZERO_WEIGHT))
            self.warn(rows, lambda row: f"{limits.doubt(values[row])} It is audited all the same.")
            values = np.where(kept, np.nan, values)
        super().doubt(limits, values, cause)


def teleseisms_of(
    readings: Readings, network: Network | None, floor_mm: float, gains: Sequence[Correction]
) -> Teleseisms:
    table = as_table(readings)
    marks = _AuditMarks(table)
    events, stations = events_and_stations(marks)
    units = stations.paired(sensors_of(table), sensor_name)
    degrees = distance_correction.degrees_of(marks, network)
    kinds, surface = _select_comparable(marks, network, events.codes, units.codes, degrees)
    converted = convert_marked(marks, network, "wood-anderson", _DEFAULT_PERIOD, gains)
    key = events.codes.astype(np.int64) * len(units.values) + units.codes
    repeated = pd.Series(np.where(marks.usable, key, -1)).duplicated().to_numpy()
    marks.add(repeated & marks.usable, Flag.SUPERSEDED)
    y = np.log10(np.where(marks.usable, converted.ground_um, np.nan))
    trend = _distance_trend(marks, y, degrees, events.codes, units.codes, kinds.codes, surface)
    rows = _shared_rows(marks, events.codes)
    sensors = _sensor_labels(stations, sensors_of(table), rows)
    station_codes, station_names = renumber(sensors.codes[rows], sensors.values)
    _report_left_out(marks, rows, len(station_names))
    phase_selection.state_phases(marks, events.codes, kinds, rows)
    event_codes, event_names = renumber(events.codes[rows], events.values)
    times = pd.Series(table.times("time")[rows]).groupby(event_codes).min().to_numpy()
    order = np.argsort(times, kind="stable")
    film = (quantities_of(table) == Quantity.FILM)[rows]
    size, y = table.try_numbers("amplitude")[0][rows], y[rows]
    absorbed = 0.0
    if trend:
        y = y - trend.value[rows]
        # Half of a lone reading's variance is its station's.
        absorbed = float(pd.Series(trend.variance[rows]).groupby(station_codes).mean().sum()) / 2
    whole = bool(np.all(size[film] == np.rint(size[film])))
    edge = np.ceil(floor_mm) - 0.5 if whole else floor_mm
    return Teleseisms(
        y=y,
        rounding=(film & whole) / (12 * (size * np.log(10)) ** 2),
        floor=np.where(film & (edge > 0), y + np.log10(max(edge, 1e-9) / size), -np.inf),
        below=film & (size < floor_mm),
        events=np.argsort(order)[event_codes],
        stations=station_codes,
        event_names=[event_names[index] for index in order],
        station_names=station_names,
        times=times[order],
        wide=trend is not None,
        absorbed=absorbed,
        unchecked=sorted(set(sensors.values) - {*station_names, ""}),
        marks=marks,
    )


def _select_comparable(
    marks: Marks, network: Network | None, events: Integers, sensors: Integers, degrees: Floats
) -> tuple[Labels, Mask]:
    """Flag readings that cannot be compared; return each row's kind, and the surface-wave rows."""
    table = marks.table
    keep_named_channels(marks)
    weights_of(marks)
    families = phase_selection.families_of(table)
    local = families.map(lambda name: name in ("local", "lg"), bool)
    marks.add(local & np.isnan(degrees), Flag.TOO_NEAR)
    distance_correction.flag_near(marks, events, degrees)
    # A local type from afar is a teleseism only if nothing better was read.
    unfit = families.map(lambda name: name == "duration", bool)
    marks.add(unfit | (local & np.any(marks.usable & ~local & ~unfit)), Flag.OTHER_TYPE)
    components = components_of(table, network)
    vertical_rows(marks, components)
    vertical = components.map(lambda word: word in ("", "Z"), bool)
    if np.any(vertical & marks.usable):
        marks.add(~vertical, Flag.OTHER_COMPONENT)
    if "" in components.values:
        marks.state(missing_components="taken as vertical")
    kinds = phase_selection.kinds_of(table, components)
    surface = families.map(lambda name: name == "surface", bool)
    amplitude, unread = table.try_numbers("amplitude")
    if not marks.usable.any():
        _report_left_out(marks, marks.usable, 0)
    # Faults of rows that cannot count are no reason to refuse the table.
    marks.add(marks.has(Flag.TOO_NEAR), Flag.OTHER_TYPE)
    phase_selection.keep_one_phase(
        marks, events, sensors, kinds, surface, ~np.isnan(amplitude) | unread
    )
    return kinds, surface


def _shared_rows(marks: Marks, events: Integers) -> Mask:
    return marks.usable & (np.bincount(events, marks.usable)[events] >= 2)


def _distance_trend(
    marks: Marks,
    y: Floats,
    degrees: Floats,
    events: Integers,
    sensors: Integers,
    kinds: Integers,
    surface: Mask,
) -> Trend | None:
    """Return the distance correction to subtract from `y`, or None if the network is small."""
    near = f"readings under {NEAREST_DEGREES:g}° are left out"

    def span() -> float:
        return float(distance_correction.spans_of(events, degrees, marks.usable).max())

    if span() > COMPACT_DEGREES:
        branch = distance_correction.keep_one_branch(marks, events, sensors, degrees, surface)
        curves = kinds.astype(np.int64) * (branch.max() + 1) + branch
        # Far-apart stations see different periods, and A/T scatters less than A, as in mb.
        period = marks.table.try_numbers("period_s")[0]
        usual = phase_selection.usual_periods(events, period, marks.usable)
        shift = np.nan_to_num(np.log10(np.where(period > 0, period, usual) / usual))
        while span() > COMPACT_DEGREES:
            rows = _shared_rows(marks, events)
            trend = Trend(shift.copy(), np.zeros(len(y)))
            value, trend.variance[rows] = distance_correction.fit_trend(
                (y - shift)[rows], degrees[rows], events[rows], sensors[rows], curves[rows]
            )
            trend.value[rows] += value
            if trend.variance.max() < _MOST_VARIANCE:
                marks.state(
                    distance_rule=f"{near}; stations lie up to {span():.0f}° apart in distance, "
                    "so log(A/T) is corrected by a trend with distance, fitted over the events"
                )
                return trend
            marks.add(
                trend.variance >= max(_MOST_VARIANCE, trend.variance.max() / 2), Flag.OUT_OF_RANGE
            )
    unknown = int(np.isnan(degrees[marks.usable]).sum())
    rule = f"{near}; each event's distances lie within {COMPACT_DEGREES:g}°, so no correction"
    if unknown == marks.usable.sum():
        rule = (
            "no distances, so the readings are taken as teleseisms at one small network, with no "
            "correction"
        )
    elif unknown:
        rule += f"; {unknown} readings without a distance are taken to lie there too"
    marks.state(distance_rule=rule)
    return None


def _sensor_labels(stations: Labels, sensors: Labels, rows: Mask) -> Labels:
    """Label each reading by its station, adding the sensor only where the station has several."""
    counted = rows | sensors.map(bool, bool)
    pairs = np.unique(
        stations.codes[counted].astype(np.int64) * len(sensors.values) + sensors.codes[counted]
    )
    counts = Counter(stations.values[code] for code in (pairs // len(sensors.values)).tolist())
    return stations.paired(
        sensors, lambda code, sensor: sensor_name(code, sensor) if counts[code] > 1 else code
    )


def _report_left_out(marks: Marks, rows: Mask, sensors: int) -> None:
    """Warn of the readings that are left out, and refuse the table if too few sensors remain."""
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
