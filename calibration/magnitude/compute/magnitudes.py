"""Compute station and event magnitudes from readings, and compare them with the agency's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibration.magnitude.compute.distance_correction import attenuation_of
from calibration.magnitude.compute.event_averages import event_averages, standard_errors
from calibration.magnitude.compute.reading_selection import Observations, prepare_readings
from calibration.magnitude.compute.station_averages import combine_per_station
from calibration.magnitude.scales.scale import Scale, ranges_of
from calibration.readings.conversion.convert import Inputs
from calibration.readings.conversion.settings import Conversion, as_conversion
from calibration.readings.flags import REMARKS, Flag, FlaggedResult, Marks
from calibration.readings.measured_values import Readings, as_table, units_of
from calibration.readings.station_corrections import Correction, station_terms
from calibration.statistics.grouping import selection
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats, Mask
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import Network
from stepdata import physical_ranges as physical

if TYPE_CHECKING:
    from obspy import Catalog

#: An outlier is this far from its event's median, and three times the catalogue's scatter.
_OUTLIER = 0.5
#: On a scale that need not be ML, these columns say "magnitude" for "ml".
_ML_COLUMNS = ("ml", "station_ml", "station_ml_std", "event_ml", "agency_ml", "agency_station_ml")
_NEUTRAL = {name: name.replace("ml", "magnitude") for name in _ML_COLUMNS}
#: The units that amplitudes are likely in if their magnitudes are too large, and too small.
_MISTAKEN_UNITS = {
    "mm": ("counts", "m"),
    "um": ("nm", "m"),
    "nm": ("counts", "m"),
    "wa-mm": ("nm (wa-nm)", "m (wa-m)"),
    "wa-m": ("mm (wa-mm)", "m at magnification 1 (iaspei-m)"),
    "wa-nm": ("nm of trace, with the magnification", "m (iaspei-m)"),
}
#: Regional scales and corrections rarely explain a larger difference from an agency's magnitude.
_LARGE_DIFFERENCE = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Magnitudes(FlaggedResult):
    """The station and event magnitudes of a table of readings, on one scale.

    `events` has event, ml, std, count, error (0.33/√count), catalogue_error and outliers, and
    agency_ml and difference where the readings have the agency's own magnitude.
    `station_ml` has an entry for each reading; two horizontals share their station's value.
    `counted` marks one row for each station that enters its event's average.

    From `magnitudes`, and for a scale that is not of an amplitude, the columns say "magnitude" for
    "ml", and magnitude_type is added. There, error is the standard error that the readings'
    scatter gives, and catalogue_error, which is of the Swiss ML, is absent.
    """

    events: pd.DataFrame
    station_ml: Floats = field(repr=False)
    counted: Mask = field(repr=False)
    scale: Scale = field(repr=False)
    _seen: Observations = field(repr=False)
    _marks: Marks = field(repr=False)
    _attenuation: Floats = field(repr=False)
    _correction: Floats = field(repr=False)
    _neutral: bool = field(default=False, repr=False)
    _explained: str | None = field(default=None, repr=False)  # the event that the report is about

    @property
    def event_magnitude(self) -> Floats:
        """The magnitude of each event, in the order of `events`."""
        return self.events["magnitude" if self._neutral else "ml"].to_numpy()

    @property
    def station_magnitude(self) -> Floats:
        """The station magnitude of each reading; another name for `station_ml`."""
        return self.station_ml

    @property
    def station_ml_std(self) -> Floats:
        """The errors of `station_ml` from reading, calibration and conversion; not path or site."""
        if self.scale.quantity == "duration":
            return np.full(len(self.station_ml), np.nan)
        converted = self._seen.converted
        ground = self.scale.instrument == "ground"
        relative = converted.ground_relative_std if ground else converted.wa_relative_std
        if self.scale.quantity != "amplitude":  # with no resolution stated, nothing is known
            relative = np.where(relative > 0, relative, np.nan)
        return np.where(np.isnan(self.station_ml), np.nan, self.scale.slope * relative / np.log(10))

    @property
    def rows(self) -> pd.DataFrame:
        """The readings with station_ml, station_ml_std, event_ml and flags added."""
        names = _NEUTRAL if self._neutral else {}
        added = {
            "station_ml": self.station_ml,
            "station_ml_std": self.station_ml_std,
            "event_ml": self.event_magnitude[self._seen.events.codes],
            **({"magnitude_type": self.scale.magnitude_type} if self._neutral else {}),
            "flags": self._marks.column(),
        }
        frame = self._marks.table.frame
        agency = {k: v for k, v in names.items() if k.startswith("agency") and v not in frame}
        frame = frame.rename(columns=agency)
        return frame.assign(**{names.get(name, name): column for name, column in added.items()})

    def to_obspy(self, catalog: "Catalog | None" = None, *, preferred: bool = False) -> "Catalog":
        """Return these magnitudes as an ObsPy Catalog, with amplitudes in m and station magnitudes.

        Given the `catalog` that the readings or their origins came from, it is a copy of that with
        the magnitudes appended and all else kept. The new magnitude becomes the preferred one if
        the event had none at all, or if you ask.
        """
        from calibration.magnitude.compute.quakeml_catalog import as_catalog

        return as_catalog(self, catalog, preferred=preferred)

    def terms(self, event: str | None = None) -> pd.DataFrame:
        """Return a table of every term from reading to magnitude, for one event or for all."""
        observed, converted = self._seen, self._seen.converted
        _require_event(observed, event)
        table, vertical = self._marks.table, observed.vertical.astype(np.int8)
        frame = pd.DataFrame(
            {
                "event": observed.events.categorical(),
                "station": observed.stations.categorical(),
                "component": pd.Categorical.from_codes(vertical, ["H", "Z"]),
                "amplitude": table.try_numbers("amplitude")[0],
                "unit": table.labels("unit").categorical(),
                "period_s": converted.period_s,
                "ground_um": converted.ground_um,
                "wa_mm": converted.wa_mm,
                "log_amplitude": observed.log_amplitude,
                "distance_km": observed.distance,
                "attenuation": self._attenuation,
                "component_term": observed.component_term,
                "correction": self._correction,
                "station_ml": self.station_ml,
                "conversion_std": self.station_ml_std,
                "reading_std": converted.reading_relative_std / np.log(10),
                "weight": observed.weight,
                "counted": self.counted,
                "event_ml": self.event_magnitude[observed.events.codes],
                "flags": observed.marks.column(),
            },
            index=table.frame.index,
        )
        if "agency_station_ml" in table:
            frame["agency_station_ml"] = table.try_numbers("agency_station_ml")[0]
        if observed.duration_s is not None:
            frame = frame.assign(amplitude=observed.duration_s, unit="s", period_s=np.nan)
        if self.scale.quantity != "amplitude":
            frame = frame.drop(columns="wa_mm")
            frame.loc[table.try_numbers("period_s")[0] != frame["period_s"], "period_s"] = np.nan
        if self.scale.in_degrees:
            frame["distance_deg"] = observed.distance / physical.KM_PER_DEGREE
        frame = frame if event is None else frame[frame["event"] == event]
        return frame.rename(columns=_NEUTRAL) if self._neutral else frame


def local_magnitudes(
    readings: Readings,
    scale: Scale,
    network: Network | None = None,
    *,
    gains: Sequence[Correction] = (),
    conversion: str | Conversion = "sine",
) -> Magnitudes:
    """Compute magnitudes from a table in memory. Readings in mm or counts need the `network`."""
    inputs = Inputs(as_table(readings), network, gains, as_conversion(conversion))
    return magnitudes_of(inputs, scale)


def magnitudes_of(
    inputs: Inputs, scale: Scale, *, neutral: bool = False, explain: str | None = None
) -> Magnitudes:
    """Compute the magnitudes of loaded inputs. If `neutral`, names and errors are not ML's own."""
    neutral = neutral or scale.quantity != "amplitude"
    observed = prepare_readings(inputs, scale)
    _require_event(observed, explain)
    marks, table = observed.marks, observed.marks.table
    attenuation = attenuation_of(observed, scale)
    correction = station_terms(table, scale.corrections, 0.0)
    if not physical.CORRECTION.holds(np.array([term.value for term in scale.corrections])):
        marks.doubt(physical.CORRECTION, correction)
    if "correction" in table:
        marks.doubt(physical.CORRECTION, table.numbers("correction"))
        correction += np.nan_to_num(table.numbers("correction"))
    values = observed.log_amplitude + attenuation
    values += observed.component_term
    values += correction
    values[marks.has(Flag.BAD_VALUE | Flag.NO_DISTANCE)] = np.nan
    if not (finite := np.isfinite(values)).all():
        marks.add(~finite & marks.usable, Flag.BAD_VALUE)
    _flag_unusual_magnitudes(marks, values, scale)
    codes, count = observed.events.codes.astype(np.intp), len(observed.events.values)
    if scale.prefer_from_km:
        near = observed.distances.epicentral < scale.prefer_from_km
        others = np.bincount(codes, marks.usable & ~near, count) > 0
        marks.add(near & others[codes], Flag.TOO_NEAR)
    station_ml, counted = combine_per_station(observed, values, scale.horizontals)
    rows = selection(counted)
    events, median = event_averages(
        codes[rows], station_ml[rows], observed.weight[rows], count, scale.average
    )
    residual = median[codes]
    residual -= station_ml
    several = marks.usable
    if not (enough := events["count"].to_numpy() >= 3).all():
        several &= enough.take(codes)
    limit = max(_OUTLIER, 3 * robust_std(residual[selection(several)]))
    outlier = several & (np.abs(residual, out=residual) > limit)
    marks.add(outlier, Flag.OUTLIER)
    names = np.fromiter(observed.events.values, object, count)
    events.insert(0, "event", pd.Series(names, dtype=object, copy=False))
    events["outliers"] = np.bincount(codes[outlier & counted], minlength=count)
    if (empty := int(np.sum(events["count"] == 0))) and not marks.alone:
        why = _why_unusable(marks, (events["count"].to_numpy() == 0)[codes], scale)
        marks.warnings.append(f"{empty} of {count} events have no usable reading. {why}")
    if neutral:
        events["error"] = standard_errors(events, scale.average)
    events = _with_agency_magnitudes(observed, scale, events, counted)
    if neutral:
        events = events.drop(columns="catalogue_error").rename(columns=_NEUTRAL)
        events["magnitude_type"] = scale.magnitude_type
    return Magnitudes(
        events=events,
        _neutral=neutral,
        _explained=explain,
        station_ml=station_ml,
        counted=counted,
        scale=scale,
        _seen=observed,
        _marks=marks,
        _attenuation=attenuation,
        _correction=correction,
    )


def _require_event(observed: Observations, event: str | None) -> None:
    if event is not None and event not in observed.events.values:
        hint = suggest(event, observed.events.values[:5000])
        raise InputError(f'event "{event}" is not in {observed.marks.table.source}. {hint}')


def _why_unusable(marks: Marks, rows: Mask, scale: Scale) -> str:
    accepted = rows & ~marks.has(Flag.OTHER_TYPE)
    some = accepted.any()
    causes = marks.counts(accepted, ~REMARKS) if some else marks.counts(rows, Flag.OTHER_TYPE)
    listed = ", ".join(f"{number} {name}" for name, number in causes.items())
    text = f"Their flags: {listed}."
    if not some:
        types = ", ".join(pd.unique(marks.table.labels("type").map(str, object)[rows])[:8])
        return f"{text} {scale.name} takes the types {', '.join(scale.types)}, not {types:.80}."
    if not {"out_of_range", "too_near"} & {*causes}:
        return text
    if len(causes) > 1:
        return f"{text} {scale.name} takes {ranges_of(scale)}."
    text += f" Distance, depth or period lie outside the range of {scale.name}."
    return f"{text} It takes {ranges_of(scale)}."


def _flag_unusual_magnitudes(marks: Marks, magnitudes: Floats, scale: Scale) -> None:
    limits = physical.MAGNITUDE if scale.instrument == "ground" else physical.LOCAL_MAGNITUDE

    def cause(row: int) -> str:
        units = _MISTAKEN_UNITS.get(units_of(marks.table)[row])
        hint = f"Is the amplitude in {units[int(magnitudes[row] < 0)]}?" if units else ""
        return limits.doubt(round(magnitudes[row], 2), hint)

    marks.doubt(limits, magnitudes, cause)


def _with_agency_magnitudes(
    observed: Observations, scale: Scale, events: pd.DataFrame, counted: Mask
) -> pd.DataFrame:
    """Add agency_ml and difference to `events` if the readings have them; warn of large ones.

    An event without the agency's magnitude gets the median of the agency's station magnitudes.
    """
    marks, table = observed.marks, observed.marks.table
    if "type" in table and scale.is_local and not scale.components.get("Z", 1):
        doubled = table.labels("type").map(lambda kind: kind.casefold() == "mlv", bool)
        if np.any(doubled & counted) and "MLv" in table.read_as:
            marks.warnings.append(
                f"MLv doubles a vertical amplitude to stand for the horizontals, and {scale.name} "
                "has no term for verticals: its magnitudes come out 0.30 lower for that alone."
            )
    if "agency_ml" not in table and "agency_station_ml" not in table:
        return events
    if scale.quantity == "duration" and "duration_s" in table:
        return events  # the table's agency_ml is of its amplitudes
    by_event = table.try_numbers("agency_ml")[0]
    by_station = table.try_numbers("agency_station_ml")[0]
    theirs = pd.Series(np.nan, index=events.index)
    accepted, codes = ~marks.has(Flag.OTHER_TYPE), observed.events.codes
    for values, rows in (by_event, counted), (by_station, marks.usable), (by_event, accepted):
        theirs = theirs.fillna(pd.Series(values[rows]).groupby(codes[rows]).median())
    if theirs.isna().all():
        return events
    events = events.assign(agency_ml=theirs, difference=events["ml"] - theirs)
    far = events[events["difference"].abs() > _LARGE_DIFFERENCE]
    if len(far):
        worst = far.loc[far["difference"].abs().idxmax()]
        shared = f" So do {len(far) - 1} more of {len(events)} events." if len(far) > 1 else ""
        marks.warnings.append(
            f"event {worst['event']:.80} differs from the agency's magnitude by "
            f"{worst['difference']:+.2f} ({worst['ml']:.2f} against {worst['agency_ml']:.2f})."
            f"{shared} Check that the scale is the agency's, and the amplitudes' unit (--unit)."
        )
    return events
