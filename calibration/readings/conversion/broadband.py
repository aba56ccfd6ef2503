"""Predict from simulated earthquakes the bias and scatter of readings converted as sine waves."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibration.readings.conversion import broadband_regression
from calibration.readings.conversion.broadband_regression import Fingerprint, Regression, regression
from calibration.readings.conversion.settings import Adjustment, Conversion
from calibration.readings.distances import distances_of
from calibration.readings.flags import Marks
from calibration.readings.instrument_lookup import Recording
from calibration.readings.station_and_event_codes import events_and_stations
from calibration.statistics.estimate import Z95
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.quantities import family_of
from stepdata.table import Labels, Table

#: Responses this close are one instrument to an adjustment; a recalibration moves them less.
_SAME_DB = 1.0
#: Readings evaluated together; this many stay in the processor's cache.
_CHUNK = 8192
#: What single precision holds; an absurd reading must not spoil its event's size.
_SINGLE_RANGE = 1e-30, 1e30
#: A preview of a long table takes about this many readings, and this many simulations.
_PREVIEW_ROWS, _PREVIEW_SIMULATIONS = 50_000, 500
#: The one-sided 95 % point, and how fast a bias makes an interval one-sided.
_Z90, _FOLD = 1.6449, 3.7
#: From this share on, the error due to surface waves exceeds the model's own scatter.
_SURFACE_WAVE_SHARE = 0.2
_FAR_PHASE = re.compile(r"[ps]?(PK|SK|PP|SS|[PS]c[PS]|[PS]dif)\w*|L[RQ]M?|MLR")


class Situation(NamedTuple):
    """Each reading's event (blank if unknown) and hypocentral distance (NaN if unknown)."""

    events: Labels
    distance_km: Floats


def situation_of(table: Table, network: Network | None) -> Situation:
    """Return the readings' events and distances as far as the table has them, refusing nothing."""
    scratch = Marks(replace(table, lenient=True))
    events = events_and_stations(scratch)[0] if "event" in table and "station" in table else None
    try:
        distance = distances_of(scratch, network, "hypocentral").hypocentral
    except InputError:
        distance = np.full(len(table), np.nan)
    return Situation(events or table.labels("event"), distance)


def is_nonlocal_wave(table: Table) -> Mask:
    """Return which readings are, by type or phase, of teleseismic body or surface waves."""

    def other(name: str) -> bool:
        return family_of(name) in ("body", "surface") or bool(_FAR_PHASE.fullmatch(name[:20]))

    return table.labels("type").map(other, bool) | table.labels("phase").map(other, bool)


def applies_to(adjustment: Adjustment, shape: Fingerprint) -> bool:
    return bool(np.abs(shape.decibels - adjustment.response_db).max() < _SAME_DB)


def variance_with_bias(bias: Floats, variance: Floats) -> Floats:
    """Return the variance of an unbiased normal error whose 95 % interval covers this biased one.

    The mean square would overstate it: a biased error leaves the interval on one side only. This
    follows the quantile of the folded normal distribution to 1 %.
    """
    size, std = np.abs(bias), np.sqrt(variance)
    both_sides = np.exp(-_FOLD * size / np.maximum(std, 1e-12))
    return ((size + std * (_Z90 + (Z95 - _Z90) * both_sides)) / Z95) ** 2


def _float32(values: np.ndarray) -> Floats:
    return values.astype(np.float32, copy=False)


class _Group(NamedTuple):
    """Readings that share a regression; `timed` ones have a period, `located` ones a distance."""

    rows: Integers
    fit: Regression
    timed: bool
    located: bool
    adjustment: Adjustment | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Expectation:
    """The bias and variance that simulated earthquakes predict for readings converted as sines.

    Nothing is simulated until it is asked for. `wa_mm` is the sine conversion at `period_s`, which
    is `default_period` where `assumed`. The model skips `foreign` rows, and takes an event's size
    from `trusted` ones. Results are in log₁₀: a row for the ground, one for the Wood-Anderson.
    """

    conversion: Conversion
    standard: Chain
    recordings: list[Recording]
    wa_mm: Floats
    period_s: Floats
    assumed: Mask
    default_period: float
    situation: Situation
    foreign: Mask
    trusted: Mask

    @cached_property
    def _groups(self) -> list[_Group]:
        model, distance = self.conversion.earthquakes, self.situation.distance_km
        shapes: dict[Fingerprint, int] = {}
        chains = {id(chain): chain for _, chain in self.recordings}
        numbers = {k: shapes.setdefault(Fingerprint.of(c), len(shapes)) for k, c in chains.items()}
        # A row's key is 1 + 4·shape + 2·located + assumed, or 0 if the model does not apply.
        key = np.zeros(len(self.wa_mm), dtype=np.min_scalar_type(-4 * len(shapes) - 5))
        for rows, chain in self.recordings if len(shapes) > 1 else ():
            key[rows] = 4 * numbers[id(chain)]
        key += self.assumed
        key += (distance >= 0) * np.int8(2)
        key += 1
        key[self.foreign | (distance > model.distances_km[1]) | ~(self.wa_mm > 0)] = 0
        groups, listed = [], list(shapes)
        shortest, longest = self.period_s.min(), self.period_s.max()
        for rows in groups_of(key):
            if (code := int(key[rows[0]]) - 1) < 0:
                continue
            shape, timed, located = listed[code // 4], not code & 1, bool(code & 2)
            assumed = None if timed else self.default_period
            if fit := regression(model, shape, self.standard, assumed, located):
                if timed:
                    low, high = broadband_regression.period_range(model, shape)
                    if shortest < low or longest > high:
                        period = self.period_s[rows]
                        rows = rows[(period >= low) & (period <= high)]
                matches = [a for a in self.conversion.adjustments if applies_to(a, shape)]
                groups.append(_Group(rows, fit, timed, located, matches[-1] if matches else None))
        return groups

    @cached_property
    def modelled(self) -> Mask:
        """Which readings the model of local earthquakes applies to."""
        parts = [group.rows for group in self._groups]
        mask = np.full(len(self.wa_mm), whole := sum(map(len, parts)) == len(self.wa_mm))
        for rows in () if whole else parts:
            mask[rows] = True
        return mask

    @property
    def adjusted_count(self) -> int:
        return sum(len(group.rows) for group in self._groups if group.adjustment)

    @cached_property
    def _chunks(self) -> list[tuple[_Group, Integers, Floats | None, Floats | None]]:
        """The groups in chunks of rows, with any distances and periods in single precision."""
        nearest, chunks = self.conversion.earthquakes.distances_km[0], []
        distance = self.situation.distance_km
        for group in self._groups:
            for first in range(0, len(group.rows), _CHUNK):
                rows = group.rows[first : first + _CHUNK]
                km = _float32(distance.take(rows)).clip(nearest) if group.located else None
                period = _float32(self.period_s.take(rows)) if group.timed else None
                chunks.append((group, rows, km, period))
        return chunks

    @cached_property
    def _sizes(self) -> list[Floats]:
        """Each chunk's sine magnitudes, minus each station's departure from its event's mean."""
        events, sizes, corrected = self.situation.events, [], []
        total, count = np.zeros((2, len(events.values)))
        for group, rows, km, period in self._chunks:
            wa_mm = _float32(self.wa_mm.take(rows).clip(*_SINGLE_RANGE))
            sizes.append(sine := _float32(broadband_regression.nominal_magnitude(wa_mm, km)))
            if not group.located:
                corrected.append(sine)
                continue
            corrected.append(sine + group.fit.shift(sine, km, period, first=1)[0])
            codes, trusted = events.codes.take(rows).astype(np.intp), self.trusted.take(rows) * 1.0
            np.add.at(total, codes, corrected[-1] * trusted)
            np.add.at(count, codes, trusted)
        if "" in events.values:
            count[events.values.index("")] = 0
        mean = _float32(total / np.where(count > 0, count, np.nan))
        for (group, rows, _, _), size, station in zip(self._chunks, sizes, corrected, strict=True):
            if group.located:
                departure = station - mean.take(events.codes.take(rows))
                np.subtract(size, departure, out=size, where=np.isfinite(departure))
        return sizes

    @cached_property
    def shift(self) -> Floats:
        """log₁₀ of the expected true amplitude over the sine conversion's; 0 if not modelled."""
        shift: np.ndarray = np.zeros((2, len(self.wa_mm)), dtype=np.float32)
        for (group, rows, km, period), size in zip(self._chunks, self._sizes, strict=True):
            ground, wa = group.fit.shift(size, km, period)
            if group.adjustment:
                wa += group.adjustment.offset[not group.timed] * group.fit.inexact[1]
            shift[0][rows], shift[1][rows] = ground, wa
        return shift

    @cached_property
    def variance(self) -> Floats:
        """The variance of the true log amplitude about the expected one; 0 if not modelled."""
        variance = np.zeros((2, len(self.wa_mm)))
        for (group, rows, km, period), size in zip(self._chunks, self._sizes, strict=True):
            ground, wa = group.fit.variance(size, km, period)
            if group.adjustment:
                wa *= group.adjustment.spread[not group.timed] ** 2
            variance[0][rows], variance[1][rows] = ground, wa
        return variance

    @property
    def surface_wave_rows(self) -> Integers:
        """The rows whose peak may be that of surface waves, which the instrument hardly shows."""
        rows = [
            rows[group.fit.missed_surface_waves(size, km)[1] > _SURFACE_WAVE_SHARE]
            for (group, rows, km, _), size in zip(self._chunks, self._sizes, strict=True)
            if size.max() > broadband_regression.SURFACE_SIZES[0]
        ]
        return np.sort(np.concatenate([np.zeros(0, np.intp), *rows]))

    @property
    def change(self) -> Floats:
        """The expected change of log₁₀ of the Wood-Anderson amplitude; NaN if not modelled."""
        return np.where(self.modelled, self.shift[1], np.nan).astype(float)

    def preview(self) -> Floats:
        """Return `change` for the converted rows; for a long table, roughly and for a sample."""
        if (every := len(self.wa_mm) // _PREVIEW_ROWS) < 2:
            return self.change[self.wa_mm > 0]
        (events, distance), model = self.situation, self.conversion.earthquakes
        # Runs of rows keep events together.
        runs = np.arange(0, len(self.wa_mm) - 100, 100 * every)
        rows = (runs[:, None] + np.arange(100)).ravel()
        place = np.full(len(self.wa_mm), -1, dtype=np.int32)
        place[rows] = np.arange(len(rows))
        recordings = [(place[part], chain) for part, chain in self.recordings]
        few = replace(model, simulations=_PREVIEW_SIMULATIONS)
        by_row = ("wa_mm", "period_s", "assumed", "foreign", "trusted")
        sample = replace(
            self,
            conversion=replace(self.conversion, earthquakes=few),
            recordings=[(part[part >= 0], chain) for part, chain in recordings],
            situation=Situation(Labels(events.codes[rows], events.values), distance[rows]),
            **{name: getattr(self, name)[rows] for name in by_row},
        )
        return sample.change[sample.wa_mm > 0]
