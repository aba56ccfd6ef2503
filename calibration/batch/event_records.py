"""Find the records of events in files, SDS archives or memory, and divide them among tasks."""

import math
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np

from calibration.batch.file_stamps import absolute_address, stamps
from calibration.readings.sensor_choice import is_wanted
from instrument_sim.argument_checks import is_a
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.archive import is_archive
from stepdata.files import split_address
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import PickTimes
from stepdata.formats.waveforms import traces
from stepdata.input_descriptions import record_read_as
from stepdata.physical_ranges import DAY_S
from stepdata.record import Record, join_pieces
from stepdata.record_files import as_records, read_records

#: ObsPy's readers, and the catching of their warnings, are not safe in several threads at once.
READING = threading.Lock()


class Meter(Protocol):
    """Measures the records of events. It is given only its `channels`, or all if it names none."""

    network: Network
    channels: Sequence[str]
    warnings: dict[str, None]

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        """Return the seconds of record that may be needed before and after any of the origins."""

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float] | None:
        """Return the times between which to read an SDS archive, or None if nothing is needed."""

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, PickTimes]
    ) -> Sequence[Any]:
        """Return the measurements on the records of one event."""


@dataclass(frozen=True)
class Share:
    """Says where one station's records of some events are. `stamps` and `days` reveal changes."""

    station: str
    records: list[Record]
    files: list[str]
    stamps: list[list[int]]
    roots: list[str]
    days: list[list[int]]


class Segment(NamedTuple):
    """A gapless part of one channel's record. Its `source` is a file name or the record itself."""

    codes: tuple[str, str]
    begin: float
    end: float
    source: str | Record


class Segments:
    """An index that finds segments of records by their times."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._begins = np.array([each.begin for each in segments])
        self._ends = np.array([each.end for each in segments])

    def around(self, origins: Sequence[Origin], reach: tuple[float, float]) -> list[Segment]:
        """Return the segments within `reach` (s before, s after) of any origin, in order."""
        times = np.array([[origin.time] for origin in origins])
        near = (self._begins < times + reach[1]) & (self._ends > times - reach[0])
        return [self._segments[n] for n in np.flatnonzero(near.any(axis=0)).tolist()]


class Waveforms:
    """An index of the waveform sources. A folder is an SDS archive; `problems` lists bad files."""

    def __init__(self, sources: Sequence[str | Record], network: Network) -> None:
        self.problems: list[InputError] = []
        self._roots: list[str] = []
        segments = []
        for source in sources:
            if isinstance(source, Record):
                segments.append(_segment(source, source))
            elif os.path.isdir(source):
                record_read_as(source, format="an SDS archive")
                self._roots.append(os.path.abspath(source))
            else:
                try:
                    segments += _list_segments(source)
                except InputError as error:
                    self.problems.append(error)
        listed = network.stations if self._roots else ()
        stations: dict[str, list[Segment]] = {station: [] for station in listed}
        for segment in segments:
            stations.setdefault(segment.codes[0], []).append(segment)
        self.segments = Segments(segments)
        self._stations = {station: Segments(parts) for station, parts in stations.items()}

    def shares(self, events: Sequence[Origin], meter: Meter) -> Iterator[Share]:
        """Yield where the records are, for each station that may have recorded the events."""
        reach = meter.reach(events)
        for station, segments in self._stations.items():
            sources = [item.source for item in segments.around(events, reach)]
            files = list(dict.fromkeys(item for item in sources if isinstance(item, str)))
            if sources or self._roots:
                records = [item for item in sources if isinstance(item, Record)]
                days = _day_stamps(self._roots, station, events, meter)
                yield Share(station, records, files, stamps(files), self._roots, days)


def sources_of(given: Any) -> list[str | Record]:
    """List the file names and records in the input, unjoined, as events may lie months apart."""
    if isinstance(given, str | os.PathLike):
        return [os.fspath(given)]
    if is_a(given, "obspy", "Stream"):
        given = [t for t in given if t.stats.npts and t.stats.sampling_rate > 0] or given
    if isinstance(given, list | tuple | set | Iterator):
        return [source for item in given for source in sources_of(item)]
    return [*as_records(given)]


def records_of(
    shares: Sequence[Share], events: Sequence[Origin], meter: Meter
) -> Iterator[tuple[Origin, list[Record]]]:
    """Yield each event with its records: one for each channel and archive, with NaN in gaps."""
    before, after = meter.reach(events)
    held = [_load_segments(share, meter) for share in shares]
    for origin in events:
        records = []
        for share, segments in zip(shares, held, strict=True):
            channels: dict[tuple[str, str], list[Any]] = {}
            for segment in segments.around([origin], (before, after)):
                channels.setdefault(segment.codes, []).append(segment.source)
            for pieces in channels.values():
                if whole := join_pieces(pieces, origin.time - before, origin.time + after):
                    records.append(whole)
            for root in share.roots:
                records += _read_sds(root, share.station, origin, meter)
        yield origin, records


def forget_files() -> None:
    """Free the memory of the files that were kept for further tasks."""
    _read_small_file.cache_clear()
    _read_large_file.cache_clear()


def _segment(record: Record, source: str | Record) -> Segment:
    return Segment(record.codes, record.start, record.start + record.duration, source)


def _load_segments(share: Share, meter: Meter) -> Segments:
    records = []
    for name, stamp in zip(share.files, share.stamps, strict=True):
        read = _read_small_file if stamp[0] < 10_000_000 else _read_large_file
        with READING:
            records += [r for r in read(name, tuple(stamp)) if r.codes[0] == share.station]
    records += share.records
    return Segments([_segment(r, r) for r in records if is_wanted(r.codes[1], meter.channels)])


def _is_read_whole(file: str) -> bool:
    """Tell whether a file is an archive, a table or another format that has no segments."""
    return is_archive(file) or not traces.waveform_format(file)


def _read_file(name: str, stamp: tuple[int, ...]) -> list[Record]:
    file, item = split_address(name)
    if item or _is_read_whole(file):
        return read_records(name)
    # Segment by segment: a file may hold events that lie months apart.
    return [r for trace in traces.read_segments(file) for r in traces.merge_traces([trace], file)]


# An event's file serves the tasks of all its stations, so files are kept for a while.
_read_small_file, _read_large_file = lru_cache(32)(_read_file), lru_cache(1)(_read_file)


def _list_segments(source: str) -> list[Segment]:
    (file, item), name = split_address(source), absolute_address(source)
    if item or _is_read_whole(file):
        return [_segment(record, name) for record in read_records(source)]
    headers = [trace.stats for trace in traces.read_segments(file, headers_only=True)]
    formats = " and ".join(dict.fromkeys(h.get("_format", "waveforms") for h in headers))
    codes = [(f"{h.network}.{h.station}".lstrip("."), f"{h.location}.{h.channel}") for h in headers]
    record_read_as(source, format=formats, channels=len(set(codes)))
    return [
        Segment(code, h.starttime.timestamp, h.endtime.timestamp + h.delta, name)
        for code, h in zip(codes, headers, strict=True)
    ]


def _sds_channels(station: str, meter: Meter) -> dict[str, str]:
    """Return the SEED ids of the station's wanted channels, by the name of their recorder."""
    try:
        epochs = meter.network.epochs_of(station)
    except InputError:
        return {}  # a station of another source; reported there
    wanted = [epoch.recorder for epoch in epochs if is_wanted(epoch.recorder, meter.channels)]
    return {code: name for code in wanted if (name := f"{station}.{code}").count(".") == 3}


def _day_stamps(
    roots: Sequence[str], station: str, origins: Sequence[Origin], meter: Meter
) -> list[list[int]]:
    """Return the stamps of the SDS day files around the events, so a late one is noticed."""
    if not roots:
        return []
    before, after = meter.reach(origins)
    times = sorted(origin.time for origin in origins if math.isfinite(origin.time))
    days = [list(day) for _, day in groupby(times, lambda time: int(time // DAY_S))]
    return stamps(
        str(file)
        for root in roots
        for channel in _sds_channels(station, meter).values()
        for day in days
        for file in traces.sds_files(root, channel, day[0] - before, day[-1] + after)
    )


def _read_sds(root: str, station: str, origin: Origin, meter: Meter) -> list[Record]:
    """Read only an event's window from an SDS archive. What cannot be read gives a warning."""
    records = []
    latest = origin.time + meter.reach([origin])[1]
    for recorder, channel in _sds_channels(station, meter).items():
        if not math.isfinite(latest) or not traces.sds_files(root, channel, origin.time, latest):
            continue
        if span := meter.span(origin, station, recorder):
            try:
                files = traces.sds_files(root, channel, *span)
                with READING:
                    pieces = [t for file in files for t in traces.read_segments(file, window=span)]
                records += traces.merge_traces(pieces, root)
            except InputError as error:
                meter.warnings[error.message] = None
    return records
