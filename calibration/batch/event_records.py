"""The records of events, from files, SDS archives or memory, cut into shares for tasks."""

import math
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from calibration.batch.file_stamps import absolute, stamps
from calibration.readings.sensor_choice import is_wanted
from instrument_sim.arguments import is_a
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.archive import is_archive
from stepdata.files import split_address
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import Picked
from stepdata.formats.waveforms import traces
from stepdata.intake import taken
from stepdata.physical import DAY_S
from stepdata.record import Record, spliced
from stepdata.recordfile import as_records, read_records

#: ObsPy's readers, and the catching of their warnings, are not safe in several threads at once.
READING = threading.Lock()


class Meter(Protocol):
    """Measures the records of events. It gets only those of its `channels`; without any, all."""

    network: Network
    channels: Sequence[str]
    warnings: dict[str, None]

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        """The seconds of record that may be needed before and after any of the origins."""

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float] | None:
        """The times between which an SDS archive is read, or None if nothing is needed."""

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, Picked]
    ) -> Sequence[Any]:
        """What the records of one event give."""


@dataclass(frozen=True, kw_only=True)
class Share:
    """Where a station's records of some events are. `stamps` and `days` show changes of files."""

    station: str
    records: list[Record]
    files: list[str]
    stamps: list[list[int]]
    roots: list[str]
    days: list[list[int]]


class Segment(NamedTuple):
    """An unbroken part of a channel. Its `source` is a file's name, or the record itself."""

    codes: tuple[str, str]
    begin: float
    end: float
    source: str | Record


class Segments:
    """Finds segments by their times."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._begins = np.array([each.begin for each in segments])
        self._ends = np.array([each.end for each in segments])

    def around(self, origins: Sequence[Origin], reach: tuple[float, float]) -> list[Segment]:
        """Those within reach of any of the origins, in their given order."""
        times = np.array([[origin.time] for origin in origins])
        near = (self._begins < times + reach[1]) & (self._ends > times - reach[0])
        return [self._segments[n] for n in np.flatnonzero(near.any(axis=0)).tolist()]


class Waveforms:
    """What the sources hold. A folder is an SDS archive; unreadable files are `problems`."""

    def __init__(self, sources: Sequence[str | Record], network: Network) -> None:
        self.problems: list[InputError] = []
        self._roots: list[str] = []
        segments = []
        for source in sources:
            if isinstance(source, Record):
                segments.append(_segment(source, source))
            elif os.path.isdir(source):
                taken(source, format="an SDS archive")
                self._roots.append(os.path.abspath(source))
            else:
                try:
                    segments += _contents(source)
                except InputError as error:
                    self.problems.append(error)
        stations: dict[str, list[Segment]] = {}
        if self._roots:
            stations = {station: [] for station in network.stations}
        for segment in segments:
            stations.setdefault(segment.codes[0], []).append(segment)
        self.segments = Segments(segments)
        self._stations = {station: Segments(own) for station, own in stations.items()}

    def shares(self, events: Sequence[Origin], meter: Meter) -> Iterator[Share]:
        """One for each station that may have recorded any of the events."""
        reach = meter.reach(events)
        for station, segments in self._stations.items():
            sources = [each.source for each in segments.around(events, reach)]
            files = list(dict.fromkeys(each for each in sources if isinstance(each, str)))
            if sources or self._roots:
                yield Share(
                    station=station,
                    records=[each for each in sources if isinstance(each, Record)],
                    files=files,
                    stamps=stamps(files),
                    roots=self._roots,
                    days=_day_stamps(self._roots, station, events, meter),
                )


def sources_of(given: Any) -> list[str | Record]:
    """The names and records in what `as_records` takes, unjoined: events may lie months apart."""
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
    """Each event with its records: one a channel and archive, with NaN in gaps."""
    before, after = meter.reach(events)
    held = [_held(share, meter) for share in shares]
    for origin in events:
        records = []
        for share, segments in zip(shares, held, strict=True):
            channels: dict[tuple[str, str], list[Any]] = {}
            for segment in segments.around([origin], (before, after)):
                channels.setdefault(segment.codes, []).append(segment.source)
            for pieces in channels.values():
                if whole := spliced(pieces, origin.time - before, origin.time + after):
                    records.append(whole)
            for root in share.roots:
                records += _from_sds(root, share.station, origin, meter)
        yield origin, records


def forget_files() -> None:
    """Free the memory of the files that were kept for further tasks."""
    _small_records.cache_clear()
    _large_records.cache_clear()


def _segment(record: Record, source: str | Record) -> Segment:
    return Segment(record.codes, record.start, record.start + record.duration, source)


def _held(share: Share, meter: Meter) -> Segments:
    """An event's file serves the tasks of all its stations, so files are kept for a while."""
    records = []
    for name, stamp in zip(share.files, share.stamps, strict=True):
        read = _small_records if stamp[0] < 10_000_000 else _large_records
        with READING:
            records += [r for r in read(name, tuple(stamp)) if r.codes[0] == share.station]
    records += share.records
    return Segments([_segment(r, r) for r in records if is_wanted(r.codes[1], meter.channels)])


@lru_cache(maxsize=32)
def _small_records(name: str, stamp: tuple[int, ...]) -> list[Record]:
    return _large_records.__wrapped__(name, stamp)


@lru_cache(maxsize=1)
def _large_records(name: str, stamp: tuple[int, ...]) -> list[Record]:
    file, item = split_address(name)
    if is_archive(file) or item:
        return read_records(name)
    # Segment by segment: a file may hold events that lie months apart.
    return [
        record for trace in traces.read_segments(file) for record in traces.merged([trace], file)
    ]


def _contents(source: str) -> list[Segment]:
    (file, item), name = split_address(source), absolute(source)
    if is_archive(file) or item:
        return [_segment(record, name) for record in read_records(source)]
    headers = [trace.stats for trace in traces.read_segments(file, headers_only=True)]
    taken(
        source,
        format=" and ".join(dict.fromkeys(h.get("_format", "waveforms") for h in headers)),
        channels=len({(h.network, h.station, h.location, h.channel) for h in headers}),
    )
    return [
        Segment(
            (f"{h.network}.{h.station}".lstrip("."), f"{h.location}.{h.channel}"),
            h.starttime.timestamp,
            h.endtime.timestamp + h.delta,
            name,
        )
        for h in headers
    ]


def _sds_channels(station: str, meter: Meter) -> dict[str, str]:
    """The station's channels that are wanted, by their recorders."""
    try:
        epochs = meter.network.epochs_of(station)
    except InputError:
        return {}  # a station of another source; reported there
    channels = {epoch.recorder: f"{station}.{epoch.recorder}" for epoch in epochs}
    return {
        recorder: name
        for recorder, name in channels.items()
        if name.count(".") == 3 and is_wanted(recorder, meter.channels)
    }


def _day_stamps(
    roots: Sequence[str], station: str, origins: Sequence[Origin], meter: Meter
) -> list[list[int]]:
    """Of the day files around the events, so that one that arrives later is noticed too."""
    if not roots:
        return []
    before, after = meter.reach(origins)
    days = {o.time // DAY_S * DAY_S for o in origins if math.isfinite(o.time)}
    spans = [
        (min(times) - before, max(times) + after)
        for day in sorted(days)
        for times in [[o.time for o in origins if day <= o.time < day + DAY_S]]
    ]
    return stamps(
        str(file)
        for root in roots
        for channel in _sds_channels(station, meter).values()
        for span in spans
        for file in traces.sds_files(root, channel, *span)
    )


def _from_sds(root: str, station: str, origin: Origin, meter: Meter) -> list[Record]:
    """Only the window is decoded, never the whole day. What cannot be read gives a warning."""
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
                records += traces.merged(pieces, root)
            except InputError as error:
                meter.warnings[error.message] = None
    return records
