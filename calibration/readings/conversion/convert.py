"""Convert readings in mm of film or in counts to ground motion and Wood-Anderson amplitudes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.readings.conversion import broadband, long_period, uncertainty
from calibration.readings.conversion.broadband import Expectation, Situation, situation_of
from calibration.readings.conversion.long_period import SLOWEST_LOCAL_S, refuse_unsuited_default
from calibration.readings.conversion.settings import Conversion, as_conversion
from calibration.readings.conversion.uncertainty import magnification, reading_variance
from calibration.readings.flags import SET_ASIDE, Flag, FlaggedResult, Marks
from calibration.readings.instrument_lookup import Recording, recorders_of
from calibration.readings.measured_values import Readings, as_table, is_recorded, read_measurements
from calibration.readings.sensor_choice import flag_slow_channels, keep_named_channels
from calibration.readings.station_corrections import Correction, gain_factors
from calibration.signals.wood_anderson import WOOD_ANDERSONS, wood_anderson
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import Network
from instrument_sim.stages.filters import Amplifier
from instrument_sim.stages.hardware import Digitizer
from stepdata.physical_ranges import PERIOD, Range
from stepdata.quantities import Quantity
from stepdata.table import Labels, Table

#: Readings that do not tell their event's size.
_UNTRUSTED = Flag.CLIPPED | Flag.LOW_SNR | Flag.INCOMPLETE | Flag.IMPOSSIBLE | Flag.TOO_SLOW
_LN10 = math.log(10)


class Inputs(NamedTuple):
    """A table of readings, with the network, gain factors and settings needed to convert it."""

    table: Table
    network: Network | None
    gains: Sequence[Correction]
    conversion: Conversion


class _Periods:
    """A table's periods, reduced once to the few distinct ones so that all chains can use that."""

    def __init__(self, periods: Floats) -> None:
        self.periods = periods
        if len(periods) and np.all(periods == periods[0]):
            self.codes, self.distinct = np.zeros(len(periods), np.uint8), periods[:1]
            return
        codes, self.distinct = pd.factorize(periods, size_hint=4096)
        # A station's rows lie all over the table; narrow codes keep them in the cache.
        self.codes = codes.astype(np.min_scalar_type(len(self.distinct)))

    def magnification(self, chain: Chain, rows: Integers | slice) -> Floats:
        codes = self.codes[rows]
        if len(self.distinct) > len(codes):
            return magnification(chain, self.periods[rows])
        gains = np.abs(chain.response(1 / self.distinct, per="m"))
        return np.full(len(codes), gains[0]) if len(gains) == 1 else gains[codes]


@dataclass(frozen=True, eq=False, kw_only=True)
class Converted(FlaggedResult):
    """Converted readings: `ground_um` and `wa_mm` (zero to peak), and `period_s`, the period used.

    Their relative standard deviations allow for the error of the `conversion`, and for the
    reading's resolution and a fitted model's covariance, which `reading_relative_std` has alone.
    `variant` names the Wood-Anderson seismograph. The error of `wa_mm` is NaN for a wave of over
    5 s on a long-period instrument, which does not tell the Wood-Anderson's peak.
    """

    ground_um: Floats
    wa_mm: Floats
    period_s: Floats
    variant: str
    conversion: str
    _marks: Marks = field(repr=False)
    _expected: Callable[[], Expectation] = field(repr=False)
    _reading_variance: Callable[[], Floats] = field(repr=False)
    _stored: Mask | None = field(repr=False)  # rows that an earlier conversion stands in for
    _slow: Mask = field(repr=False)  # rows whose wave is too slow to tell a Wood-Anderson's peak

    @cached_property
    def _variances(self) -> Floats:
        """The relative variances, in three rows: ground, Wood-Anderson, and the reading alone."""
        expected, reading = self._expected(), self._reading_variance()
        method = expected.variance
        if self.conversion == "sine":
            method = broadband.variance_with_bias(expected.shift, method)
        guessed = expected.assumed & ~expected.modelled
        method = _LN10**2 * method + uncertainty.period_variance(
            expected.recordings, guessed, expected.standard, expected.default_period
        )
        variances = np.vstack([method + reading, reading])
        if self._stored is not None:
            earlier = _earlier_variances(self._marks.table)
            # The way back from the Wood-Anderson to the ground was never taken, so adds no error.
            variances[0, self._stored & np.isfinite(earlier[0])] = 0
            earlier[0] = np.where(np.isfinite(earlier[0]), earlier[0], earlier[1])
            variances += np.nan_to_num(earlier) * self._stored
        variances[1, self._slow] = np.nan
        return variances

    @property
    def ground_relative_std(self) -> Floats:
        """The standard deviation of `ground_um`, as a fraction of it."""
        return np.sqrt(self._variances[0])

    @property
    def wa_relative_std(self) -> Floats:
        """The standard deviation of `wa_mm`, as a fraction of it."""
        return np.sqrt(self._variances[1])

    @property
    def reading_relative_std(self) -> Floats:
        """The part of the relative standard deviations that is due to reading and calibration."""
        return np.sqrt(self._variances[2])

    @property
    def broadband_change(self) -> Floats:
        """The log₁₀ ratio of broadband to sine amplitude; NaN where the model does not apply."""
        change = self._expected().change
        if self._stored is not None:
            earlier = self._marks.table.try_numbers("broadband_change")[0]
            change[self._stored] += earlier[self._stored]
        return change

    def _preview(self) -> Floats:
        """Return `broadband_change` for the converted rows, or for a sample of a long table."""
        if self._stored is None:
            return self._expected().preview()
        return self.broadband_change[self.wa_mm > 0]

    @property
    def rows(self) -> pd.DataFrame:
        """The readings with the converted amplitudes and the flags added."""
        method = np.where(self._marks.has(Flag.AS_SINE), "sine", self.conversion).astype(object)
        if self._stored is not None:
            earlier = _earlier_methods(self._marks.table).map(str, object)
            method[self._stored] = earlier[self._stored]
        change = self.broadband_change
        # Where the method's error is unknown, a zero would read as certainty.
        wa, ground = (
            np.where(np.isnan(change) & (std == 0), np.nan, std)
            for std in (self.wa_relative_std, self.ground_relative_std)
        )
        return self._marks.table.frame.assign(
            wa_mm=self.wa_mm,
            ground_um=self.ground_um,
            wa_mm_std=self.wa_mm * wa,
            ground_um_std=self.ground_um * ground,
            wa_mm_reading_std=self.wa_mm * self.reading_relative_std,
            ground_um_reading_std=self.ground_um * self.reading_relative_std,
            wa_variant=self.variant,
            wa_conversion=method,
            broadband_change=change,
            flags=self._marks.column(),
        )


def convert(
    readings: Readings,
    network: Network | None = None,
    *,
    variant: str = "wood-anderson",
    default_period: float = 0.3,
    gains: Sequence[Correction] = (),
    conversion: str | Conversion = "sine",
) -> Converted:
    """Convert each reading to ground motion and Wood-Anderson mm, by its station's response."""
    if not 0 < default_period < math.inf:
        raise InputError(f"the default period is {default_period:g}. Give seconds above 0.")
    marks = Marks(as_table(readings))
    return convert_marked(marks, network, variant, default_period, gains, conversion=conversion)


def convert_marked(
    marks: Marks,
    network: Network | None,
    variant: str,
    default_period: float,
    gains: Sequence[Correction],
    periods: Range = PERIOD,
    *,
    conversion: str | Conversion = "sine",
    situation: Callable[[], Situation] | None = None,
    local: bool = True,
) -> Converted:
    """Convert the readings of `marks.table`, and add their flags and warnings to `marks`.

    The `situation` is by default the table's. Unless `local`, no reading is of a local wave.
    """
    table, standard, settings = marks.table, wood_anderson(variant), as_conversion(conversion)
    keep_named_channels(marks)
    amplitude, unit, period, valid = read_measurements(marks, periods)
    marks.add(valid & (unit == Quantity.DURATION.value), Flag.OTHER_QUANTITY)
    flag_slow_channels(marks, (unit == Quantity.TRACE.value) | (unit == Quantity.FILTERED.value))
    assumed = np.isnan(period)
    if (unknown := assumed | ~valid).any():
        period = np.where(unknown, default_period, period)
    names = table.labels("wood_anderson")
    variants = names.map(lambda name: _variant_code(name or variant), np.int8)
    recorded, stored = valid & is_recorded(unit), None
    if network is None and {"wa_mm", "wa_variant"} <= set(table.frame):
        # The table has been converted before, so that result stands in for the network.
        stored, recorded = recorded, np.zeros_like(recorded)
        broad = stored & _earlier_methods(table).map(lambda name: name == "broadband", bool)
        amplitude = np.where(stored, table.numbers("wa_mm"), amplitude)
        if local:
            _warn_of_earlier_method(marks, stored, settings.method)
        else:  # other waves are converted as sines
            amplitude /= 10 ** (np.nan_to_num(table.try_numbers("broadband_change")[0]) * broad)
        earlier = table.labels("wa_variant").map(_variant_code, np.int8)
        unit, variants = np.where(stored, Quantity.TRACE, unit), np.where(stored, earlier, variants)
    simulated = valid & (unit == Quantity.TRACE.value)
    cause = f"the Wood-Anderson variant is unknown. {suggest('', WOOD_ANDERSONS)}"
    marks.reject([(simulated & (variants < 0), Flag.BAD_VALUE, cause)])
    instruments = recorders_of(marks, network, unit == Quantity.FILM.value, recorded)
    recordings = _all_recordings(instruments, unit, valid, simulated, variants)
    periods_used = _Periods(period)
    gain = _magnifications(marks, recordings, periods_used, amplitude)
    slow = long_period.long_period_rows(table, instruments, stored)
    if slow.any():
        gain[refuse_unsuited_default(marks, instruments, slow & assumed, default_period)] = np.nan
        if local and settings.method == "sine":
            fast = (period <= SLOWEST_LOCAL_S) & (gain > 0)
            long_period.warn_of_missed_band(marks, instruments, fast)
        slow &= (period > SLOWEST_LOCAL_S) & np.isfinite(gain)
    factors: Floats | float = 1
    if gains:
        gain *= (factors := gain_factors(marks, gains))
    ground = np.divide(amplitude, gain, out=gain)
    same = simulated & (variants == _variant_code(variant))
    if assumed.any():
        _flag_default_periods(marks, assumed & ~np.isnan(ground) & ~same, default_period, settings)
    _state_default_variant(marks, simulated, variant)
    wa = periods_used.magnification(standard, slice(None))
    wa *= ground
    sine = wa if gains or not same.any() else np.where(same, amplitude, wa)
    ground *= 1e6
    if local and slow.any():
        for_magnitude = periods.usual[1] <= SLOWEST_LOCAL_S
        long_period.flag_slow_waves(marks, slow, period, for_magnitude=for_magnitude)
        if for_magnitude:
            sine[slow] = np.nan
    if stored is not None and local:
        kept = table.try_numbers("ground_um")[0] / factors
        ground = np.where(broad & (kept > 0) & (ground > 0), kept, ground)

    @cache
    def expected() -> Expectation:
        return Expectation(
            conversion=settings,
            standard=standard,
            recordings=recordings,
            wa_mm=sine,
            period_s=period,
            assumed=assumed,
            default_period=default_period,
            situation=situation() if situation else situation_of(table, network),
            foreign=broadband.is_nonlocal_wave(table) | slow | (not local),
            trusted=~marks.has(_UNTRUSTED),
        )

    wa = sine
    if settings.method == "broadband":
        wa = _apply_broadband(expected(), ground, stored)
        _report_broadband_limits(marks, expected())
    return Converted(
        ground_um=ground,
        wa_mm=wa,
        period_s=period,
        variant=variant,
        conversion=settings.method,
        _marks=marks,
        _expected=expected,
        _reading_variance=lambda: reading_variance(recordings, amplitude, period),
        _stored=stored,
        _slow=slow,
    )


def _all_recordings(
    instruments: list[Recording], unit: Integers, valid: Mask, simulated: Mask, variants: Integers
) -> list[Recording]:
    """Add to the stations' instruments the chains of ground motion and simulated Wood-Andersons."""
    recordings: list[Recording] = []
    for quantity, chain in _unit_chains().items():
        recordings.append((np.flatnonzero(valid & (unit == int(quantity))), chain))
    for code, name in enumerate(WOOD_ANDERSONS):
        recordings.append((np.flatnonzero(simulated & (variants == code)), wood_anderson(name)))
    return [(rows, chain) for rows, chain in recordings + instruments if len(rows)]


def _magnifications(
    marks: Marks, recordings: list[Recording], periods: _Periods, amplitude: Floats
) -> Floats:
    """Return each reading's magnification, and flag clipping and periods that have no response."""
    gain = np.full(len(amplitude), np.nan)
    for rows, chain in recordings:
        gain[rows] = part = periods.magnification(chain, rows)
        if np.isnan(part).any():
            marks.add(rows[np.isnan(part)], Flag.OUT_OF_RANGE)
        if isinstance(adc := chain.stages[-1], Digitizer):
            marks.add(rows[amplitude[rows] >= adc.full_scale - adc.resolution], Flag.CLIPPED)
    return gain


def _flag_default_periods(marks: Marks, rows: Mask, period: float, settings: Conversion) -> None:
    marks.add(rows, Flag.DEFAULT_PERIOD)
    if count := int(marks.has(Flag.DEFAULT_PERIOD).sum()):
        outcome = f"taken as {period:g} s" if settings.method == "sine" else "not needed"
        marks.state(missing_periods=f"{count}, {outcome}")


def _state_default_variant(marks: Marks, simulated: Mask, variant: str) -> None:
    if "wood_anderson" not in marks.table and "wa_variant" not in marks.table and simulated.any():
        marks.state(missing_variant=f"taken as {variant}")


def _apply_broadband(expected: Expectation, ground: Floats, stored: Mask | None) -> Floats:
    """Correct `ground` in place for the sine conversion's bias, and return the corrected wa_mm."""
    factor = _LN10 * expected.shift[0]
    if stored is not None:
        factor[stored] = 0
    ground *= np.exp(factor, out=factor)
    return expected.wa_mm * np.exp(np.multiply(expected.shift[1], _LN10, out=factor), out=factor)


def _report_broadband_limits(marks: Marks, expected: Expectation) -> None:
    """Flag and warn where the broadband conversion did not apply, or had less to go on."""
    as_sine = ~expected.modelled & (expected.wa_mm > 0)
    marks.add(as_sine, Flag.AS_SINE)
    distance = expected.situation.distance_km
    farthest = expected.conversion.earthquakes.distances_km[1]

    def cause(row: int) -> str:
        if expected.foreign[row]:
            why = "this reading's type, phase, period or scale is of other waves"
        elif distance[row] > farthest:
            why = f"this reading is from {distance[row]:.0f} km"
        else:
            why = f"none draws a period of {expected.period_s[row]:g} s on this instrument"
        return (
            f"the broadband conversion is for local earthquakes within {farthest:g} km, and {why}. "
            "It is converted as a sine, and its error leaves out that of the method."
        )

    marks.warn_where(as_sine, cause)
    rows = expected.surface_wave_rows
    marks.warn(
        rows[~marks.has(SET_ASIDE)[rows]] if len(rows) else rows,
        lambda row: (
            f"at {distance[row]:.0f} km from so large an earthquake, surface waves that this "
            "instrument hardly shows may draw the Wood-Anderson's peak. The amplitude may be "
            "several times too low, and its error is widened. Prefer nearer stations."
        ),
    )
    if unplaced := int(np.count_nonzero(expected.modelled & ~(distance >= 0))):
        marks.state(converted_without_distance=unplaced)
    if expected.conversion.adjustments:
        marks.state(adjusted_readings=expected.adjusted_count)
        if not expected.adjusted_count:
            marks.warnings.append(
                "the settings adjust none of these readings' instruments. Replay with their models."
            )


def _earlier_methods(table: Table) -> Labels:
    return table.labels("wa_conversion").relabel(lambda name: name or "sine")


def _earlier_variances(table: Table) -> Floats:
    """Return the relative variances that an earlier conversion stored in the table, or NaN."""

    # A table without the reading's part was written before the method's error was stated.
    part = "wa_mm_reading_std" if "wa_mm_reading_std" in table else "wa_mm_std"
    sizes = np.array([table.try_numbers(name)[0] for name in ("ground_um", "wa_mm", "wa_mm")])
    stds = np.array([table.try_numbers(name)[0] for name in ("ground_um_std", "wa_mm_std", part)])
    return (stds / np.where(sizes > 0, sizes, np.nan)) ** 2


def _warn_of_earlier_method(marks: Marks, stored: Mask, wanted: str) -> None:
    methods = _earlier_methods(marks.table)
    marks.warn_where(
        stored & methods.map(lambda name: name != wanted, bool),
        lambda row: (
            f"wa_mm is used as it stands, from the {methods[row]:.20} conversion. For the "
            f"{wanted} conversion, give --network."
        ),
    )


def _variant_code(name: str) -> int:
    return WOOD_ANDERSONS.index(name.lower()) if name.lower() in WOOD_ANDERSONS else -1


@cache
def _unit_chains() -> dict[Quantity, Chain]:
    """Return a chain from the ground to the reading for each quantity that needs no station."""
    units = {Quantity.DISPLACEMENT: "m", Quantity.VELOCITY: "m/s", Quantity.ACCELERATION: "m/s^2"}
    flat = {
        quantity: Chain((Amplifier(name="unit", gain=1, input_unit=unit, output_unit="counts"),))
        for quantity, unit in units.items()
    }
    metres = wood_anderson(WOOD_ANDERSONS[1]).with_parameters({"sensor.magnification": 1e-3})
    return flat | {Quantity.FILTERED: metres}
