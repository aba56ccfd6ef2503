"""Read modern records as ground motions for `replay`, leaving out those that are unsuitable."""

import math
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration.legacy.conversion_check.conversion_errors import Motion
from calibration.magnitude.measure.amplitude_procedures import LATEST_S, Window, window_of
from calibration.magnitude.measure.measurement import (
    BEYOND_S,
    LOCAL_BAND,
    MARGIN_AFTER,
    MARGIN_BEFORE,
    AmplitudeMeter,
    AmplitudeOptions,
)
from calibration.quality.clipping import off_scale_mask
from calibration.quality.gaps import gaps_in
from calibration.signals.response_removal import ground_motion
from instrument_sim.argument_checks import is_a
from instrument_sim.chain import Chain
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch, Network, epoch_indices, iso_time
from instrument_sim.stages.filters import Amplifier
from instrument_sim.units import GROUND, usual_spelling
from stepdata import physical_ranges
from stepdata.files import PathLike, split_address
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.tables.dataframe_input import as_csv_file
from stepdata.formats.tables.table_files import read_table
from stepdata.input_descriptions import record_read_as
from stepdata.record import Record
from stepdata.record_files import as_records, read_records

#: In samples/s. Slower records lack the frequencies that a short-period instrument records.
_LOWEST_RATE = 19.0
#: A longer record is not of one local earthquake.
_LONGEST_S = 1800.0
#: The waves of an earthquake within 1000 km have passed by this time after it.
_LONGEST_LOCAL_S = 420.0
#: No ground has moved this much, in m, m/s or m/s²; such samples are counts.
_IMPOSSIBLE = 50.0
#: A band that reaches down to this frequency (Hz) holds the Earth's noise at any site.
_NOISY_HZ = 1.0
#: Microseism alone can reach twice its level of a moment before, and noise would draw the ratio of
#: two instruments' peaks towards its own.
_LEAST_SNR = 5.0

#: The options whose keywords are not spelt as their flags.
NETWORK, ORIGINS = Option("network", flag="--inventory"), Option("origins", flag="--events")

#: Distances by event and channel; either may be blank, for all.
Distances = dict[tuple[str, str], float]


def read_distances(given: PathLike | pd.DataFrame) -> Distances:
    path = as_csv_file(given) if isinstance(given, pd.DataFrame) else given
    table = read_table(path, ("event", "channel", "station", "distance_km"))
    km = table.numbers("distance_km", complete=True)
    table.refuse(km < 0, lambda row: "the distance is negative. Give km.")
    owner = "channel" if "channel" in table else "station"
    keys = [(table.labels("event")[n], table.labels(owner)[n].upper()) for n in range(len(km))]
    distances = dict(zip(keys, km.tolist(), strict=True))
    table.refuse(
        np.array([distances[key] for key in keys]) != km,
        lambda row: "another row gives this trace another distance. Name its event and channel.",
    )
    return distances


@cache
def _unit_gain_chain(unit: str) -> Chain:
    return Chain((Amplifier(name="unit", gain=1, input_unit=unit, output_unit="counts"),))


@dataclass(kw_only=True)
class MotionReader:
    """A reader of records in `unit` of ground motion, or in counts of the `network`'s channels.

    With `origins` they are cut around each; else a file is one event, named by its stem, and so is
    a Stream, named by the time of its first sample.
    """

    network: Network | None = None
    unit: str | None = None
    origins: Sequence[Origin] = ()
    distances: Distances = field(default_factory=dict)
    band: Sequence[float] = LOCAL_BAND
    warnings: list[str] = field(default_factory=list)
    emulated: bool = False
    #: Why the first trace that is left out could not be used.
    _left_out: InputError | None = None

    def motions(self, given: Any) -> Iterator[Motion]:
        """Yield the motions of files, Streams or records, alone or in a list; pass motions on."""
        single = isinstance(given, str | Motion) or is_a(given, "obspy", "Trace", "Stream")
        count = 0
        for item in [given] if single or not isinstance(given, Iterable) else given:
            ready = isinstance(item, Motion | SampledDrive)
            for motion in [self._accept_motion(item)] if ready else self._read(item):
                yield motion
                count += 1
        if not count and self._left_out:
            raise self._left_out
        if not count and self.origins:
            raise InputError("no record covers an event. Check the times in --events.", ORIGINS)

    def _accept_motion(self, motion: Motion | SampledDrive) -> Motion:
        if self.network or self.unit or self.distances or self.band != LOCAL_BAND:
            raise InputError(
                "network, unit, origins, distances and band are for records. With motions, leave "
                "them out; a Motion holds its event and distance."
            )
        return motion if isinstance(motion, Motion) else Motion(motion)

    def _read(self, item: Any) -> Iterator[Motion]:
        source, name, records = self._records(item)
        if not (self.network or self.unit):
            raise InputError(
                "the records' meaning is unknown. Give --inventory for counts, or --unit for "
                "ground motion.",
                NETWORK,
                "unit",
            )
        record_read_as(source, samples_are=f"ground motion in {self.unit}" if self.unit else "")
        for record in records:
            self.emulated |= record.emulated
            for origin in self._distinct_origins or (None,):
                try:
                    motion = (
                        self._cut_around(record, origin)
                        if origin
                        else self._whole_record(record, name)
                    )
                except InputError as error:
                    event = f"event {origin.event}" if origin else ""
                    place = ", ".join(filter(None, (source, record.id, event)))
                    self.warnings.append(f"{place} is left out: {error.message}")
                    self._left_out = self._left_out or InputError(self.warnings[-1], *error.options)
                    continue
                if motion:
                    yield motion

    def _records(self, item: Any) -> tuple[str, str, list[Record]]:
        """Return the name of a file or Stream, the name of its event, and its records."""
        if isinstance(item, str | os.PathLike):
            return os.fspath(item), Path(split_address(item)[0]).stem, read_records(item)
        records = as_records(item, "motions", raw=not self.unit)
        self.warnings += [note for record in records for note in record.notes]
        name = iso_time(min((record.start for record in records), default=math.nan))
        return f"the records of {name}", name, records

    @cached_property
    def _distinct_origins(self) -> list[Origin]:
        """The origins without repeats, since a table of readings lists each event many times."""
        return list({(origin.event, origin.time): origin for origin in self.origins}.values())

    @cached_property
    def _origins_by_time(self) -> list[Origin]:
        timed = (origin for origin in self._distinct_origins if math.isfinite(origin.time))
        return sorted(timed, key=lambda origin: origin.time)

    def _epoch(self, record: Record) -> Epoch:
        assert self.network
        epochs = self.network.epochs_of(*record.codes)
        if (index := epoch_indices(epochs, np.array([record.start]))[0]) < 0:
            raise InputError("the inventory has no epoch at its time. Add one.")
        return epochs[index]

    def _whole_record(self, record: Record, name: str) -> Motion:
        if record.duration > _LONGEST_S:
            raise InputError(
                "it is too long for one earthquake. Cut it, or give --events.", ORIGINS
            )
        station = record.codes[0]
        codes = (record.id, station, station.rpartition(".")[2], "")
        keys = ((event, code.upper()) for event in (name, "") for code in codes)
        km = next((self.distances[key] for key in keys if key in self.distances), math.nan)
        drive, end = self._drive(record), record.start + record.duration
        self._checked_peak_time(record, Window(record.start, end, end, math.nan))
        return Motion(drive, name, record.id, km)

    def _cut_around(self, record: Record, origin: Origin) -> Motion | None:
        """Cut an event's ground motion from a record; return None if it is not covered."""
        if not -LATEST_S < origin.time - record.start < record.duration:
            return None
        window, last = window_of(origin, self._epoch(record), "ml"), record.start + record.duration
        if not (window and window.begin < last and window.end > record.start):
            return None
        if window.needed > last:
            raise InputError("it ends before the peak. Give more of it.")
        begin, end = window.begin - MARGIN_BEFORE, window.end + MARGIN_AFTER
        part = record.cut(begin - record.start, end - record.start)
        km = math.hypot(window.epicentral_km, np.nan_to_num(origin.depth_km))
        drive = self._drive(part)
        longer = record.cut(begin - record.start, window.end + BEYOND_S - record.start)
        broken = gaps_in(longer.samples, longer.rate, self._chain(record)).any()
        peak_time = self._checked_peak_time(part if broken else longer, window)
        self._refuse_overlap(record, origin, peak_time)
        return Motion(drive, origin.event, record.id, km)

    def _refuse_overlap(self, record: Record, origin: Origin, time: float) -> None:
        """Refuse a peak at `time` that may be another listed earthquake's."""
        first, last = (
            bisect_left(self._origins_by_time, limit, key=lambda other: other.time)
            for limit in (time - _LONGEST_LOCAL_S, time)
        )
        for other in self._origins_by_time[first:last]:
            span = other is not origin and window_of(other, self._epoch(record), "ml")
            if span and span.begin < time < (span.needed if other.time < origin.time else span.end):
                raise InputError(
                    f"its peak may be that of event {other.event}. Use earthquakes further apart."
                )

    @cached_property
    def _meter(self) -> AmplitudeMeter:
        return AmplitudeMeter(self.network or Network("", ()), AmplitudeOptions(band=self.band))

    def _chain(self, record: Record) -> Chain:
        return _unit_gain_chain(self.unit) if self.unit else self._epoch(record).chain

    def _checked_peak_time(self, record: Record, window: Window) -> float:
        """Return the time of the window's peak; refuse it if implausible, noisy or exceeded."""
        swing, noise, largest = self._meter.peak_and_noise(record, self._chain(record), window)
        peak, (quietest, loudest) = swing.amplitude, physical_ranges.TRACE.usual
        if np.ptp(record.samples) == 0:
            return math.nan  # `replay` counts the flat ones
        remedy = "Check its unit." if self.unit else "Check the gain of its response."
        if peak < quietest or peak > loudest:
            raise InputError(f"it draws an implausible {peak:.2g} mm on a Wood-Anderson. {remedy}")
        if noise < quietest and self.band[0] <= _NOISY_HZ and not (self.unit or record.emulated):
            raise InputError(
                f"its noise draws {noise:.2g} mm on a Wood-Anderson, less than anywhere on Earth. "
                + remedy
            )
        if peak < _LEAST_SNR * noise:
            raise InputError(
                f"its signal-to-noise ratio is {peak / noise:.2g}, under {_LEAST_SNR:g}. It is "
                "noise, or another earthquake's coda; check the origin time."
            )
        if swing.period > physical_ranges.LOCAL_PERIOD.usual[1]:
            raise InputError(
                f"its largest Wood-Anderson swing has a period of {swing.period:.2g} s, too long "
                "for a local earthquake. If the baseline steps, raise the low end of --band.",
                "band",
            )
        if largest.amplitude > peak:
            raise InputError(
                f"it swings further at {iso_time(record.start + largest.time)}, outside the "
                "event's window. That is another earthquake, or slow surface waves."
            )
        return record.start + swing.time

    def _drive(self, record: Record) -> SampledDrive:
        if record.rate < _LOWEST_RATE:
            raise InputError(f"{record.rate:g} samples/s are too few. Use 20 or more.")
        if np.isnan(record.samples).any() or len(record.samples) < 32:
            raise InputError("it has gaps or is very short. Give an unbroken stretch.")
        # "counts" is also what a record is given whose file states no unit.
        wanted = self.unit or self._epoch(record).chain.output_unit
        if usual_spelling(record.unit) not in ("counts", wanted):
            remedy = f"--unit {record.unit}" if record.unit in GROUND else "the original record"
            raise InputError(
                f"its file says that it is in {record.unit}, not {wanted}. Give {remedy}.",
                Option("unit", record.unit),
            )
        if self.unit:
            if np.abs(record.samples).max() > _IMPOSSIBLE:
                raise InputError(
                    f"it is too large for {self.unit}. For counts, drop --unit.", "unit"
                )
            return SampledDrive(samples=record.samples, rate=record.rate, unit=self.unit)
        chain = self._epoch(record).chain
        self.warnings += [note for note in chain.notes if note not in self.warnings]
        if gaps_in(record.samples, record.rate, chain).any():
            raise InputError("it has gaps, filled with a constant. Give an unbroken stretch.")
        if off_scale_mask(record.samples, chain).any():
            raise InputError("it is clipped. Use a record that stayed on scale.")
        return ground_motion(record, chain, band=self.band)
