"""The records of events, from waveform files or SDS archives, cut into shares for tasks."""

import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from calibration.jobs.stamps import absolute, stamps
from instrument_sim.arguments import is_a
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.archive import is_archive
from stepdata.files import split_address
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.waveforms import traces
from stepdata.guard import watching
from stepdata.intake import intake, taken
from stepdata.models import load_network
from stepdata.physical import DAY_S
from stepdata.record import Record, spliced
from stepdata.recordfile import as_records, read_records

_EVENTS_PER_SHARE = 20
#: A note on a response: its file, its channel, and what is said of a stage.
_NOTE = re.compile(r"(.*:)([\w-]*\.[\w-]+\.[\w-]*\.\w+)(, stage .*)")


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """Records from `before` seconds before an origin to `after` seconds after it.

    Of an SDS archive only the recorders that `takes` accepts are read, and of each only what
    `span` gives for an origin, a station and a recorder: two times, or None for nothing.
    What cannot be read there is added to `warnings`.
    """

    network: Network
    before: float
    after: float
    takes: Callable[[str], bool] = lambda recorder: True
    span: Callable[[Origin, str, str], tuple[float, float] | None] | None = None
    warnings: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Share:
    """One station and some events, of which `first` numbers the first.

    `stamps` and `days` tell a journal when files change.
    """

    station: str
    events: list[Origin]
    first: int
    files: list[str]
    stamps: list[list[int]]
    roots: list[str]
    days: list[list[int]]


def stated_network(inventories: Sequence[str]) -> tuple[Network, tuple[str, ...], str]:
    """The network, the names by which any process can load it, and a checksum of its files."""
    names = [absolute(name) for name in inventories]
    with intake() as read_as, watching() as reads:  # restated under the names that the user gave
        network = load_network(*names)
    given = dict(zip(names, inventories, strict=True))
    for name, facts in read_as.items():
        taken(given.get(name, name), **facts)
    return network, tuple(names), hashlib.sha256(json.dumps(reads).encode()).hexdigest()


def shares_of(
    sources: Sequence[str],
    origins: Sequence[Origin],
    wanted: Wanted,
    size: int = _EVENTS_PER_SHARE,
) -> tuple[list[Share], list[str]]:
    """Shares of `size` events, and a message for each file that cannot be read.

    A folder is an SDS archive.
    """
    roots = [os.path.abspath(source) for source in sources if os.path.isdir(source)]
    spans: dict[str, list[tuple[str, float, float]]] = {}
    if roots:
        spans = {station: [] for station in wanted.network.stations}
    problems = []
    for source in sources:
        try:
            if os.path.isdir(source):
                taken(source, format="an SDS archive")
                continue
            name = absolute(source)
            for station, begin, end in _contents(source):
                spans.setdefault(station, []).append((name, begin - wanted.after, end))
        except InputError as error:
            problems.append(error.message)
    ends = {key: np.array([row[1:] for row in own]).reshape(-1, 2) for key, own in spans.items()}
    shares = []
    for first in range(0, len(origins), size):
        events = [replace(origin, amplitudes=[]) for origin in origins[first : first + size]]
        times = np.array([origin.time for origin in events])
        for station, own in spans.items():
            covers = (ends[station][:, :1] < times) & (times < ends[station][:, 1:])
            files = list(dict.fromkeys(own[n][0] for n in np.flatnonzero(covers.any(axis=1))))
            if files or roots:
                shares.append(
                    Share(
                        station=station,
                        events=events,
                        first=first,
                        files=files,
                        stamps=stamps(files),
                        roots=roots,
                        days=_day_stamps(roots, station, events, wanted),
                    )
                )
    return shares, problems


def records_of(share: Share, wanted: Wanted) -> Iterator[tuple[Origin, list[Record]]]:
    """Each event with the station's records of it: one a channel and source, NaN in gaps."""
    held = Pieces(
        [
            record
            for name, stamp in zip(share.files, share.stamps, strict=True)
            for record in _records(name, tuple(stamp))
            if record.codes[0] == share.station
        ]
    )
    for origin in share.events:
        records = held.between(origin.time - wanted.before, origin.time + wanted.after)
        for root in share.roots:
            records += _from_sds(root, share.station, origin, wanted)
        yield origin, records


def said_once(warnings: Iterable[str]) -> list[str]:
    """What a file's responses have in common is said for the first channel, with their number.

    >>> said_once(f"n.xml:GR.BFO..HH{c}, stage 2: is odd." for c in "ZNEZ")
    ['n.xml:GR.BFO..HHZ, stage 2: is odd. So it is with 3 channels in all.']
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for text in dict.fromkeys(warnings):
        match = _NOTE.fullmatch(text)
        groups.setdefault(match.group(1, 3) if match else (text,), []).append(text)
    return [
        own[0] + f" So it is with {len(own)} channels in all." * (len(own) > 1)
        for own in groups.values()
    ]


def segments_of(given: Any) -> list[Record]:
    """Of anything that `as_records` takes, but unjoined: events may lie months apart."""
    if isinstance(given, str | os.PathLike):
        return _large_records.__wrapped__(os.fspath(given), ())
    if is_a(given, "obspy", "Stream"):
        given = [t for t in given if t.stats.npts and t.stats.sampling_rate > 0] or given
    if isinstance(given, list | tuple) and given:
        return [record for item in given for record in segments_of(item)]
    return as_records(given)


class Pieces:
    """Stretches of any channels and times, from which each event's records are cut."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records = records
        self._begins = np.array([record.start for record in records])
        self._ends = self._begins + np.array([record.duration for record in records])

    def between(self, begin: float, end: float) -> list[Record]:
        channels: dict[str, list[Record]] = {}
        for n in np.flatnonzero((self._begins < end) & (self._ends > begin)).tolist():
            channels.setdefault(self._records[n].id, []).append(self._records[n])
        return [whole for own in channels.values() if (whole := spliced(own, begin, end))]


@lru_cache(maxsize=32)
def _small_records(name: str, stamp: tuple[int, ...]) -> list[Record]:
    return _large_records.__wrapped__(name, stamp)


@lru_cache(maxsize=1)
def _large_records(name: str, stamp: tuple[int, ...]) -> list[Record]:
    file, item = split_address(name)
    if is_archive(file) or item or not traces.waveform_format(file):
        return read_records(name)
    # Segment by segment: a file may hold events that lie months apart.
    return [
        record for trace in traces.read_segments(file) for record in traces.merged([trace], file)
    ]


def _records(name: str, stamp: tuple[int, ...]) -> list[Record]:
    """An event's file serves the tasks of all its stations, so files are kept for a while."""
    return (_small_records if stamp[0] < 10_000_000 else _large_records)(name, stamp)


def _contents(source: str) -> list[tuple[str, float, float]]:
    file, item = split_address(source)
    if is_archive(file) or item:
        return [(r.codes[0], r.start, r.start + r.duration) for r in read_records(source)]
    headers = [trace.stats for trace in traces.read_segments(file, headers_only=True)]
    taken(
        source,
        format=" and ".join(dict.fromkeys(h.get("_format", "waveforms") for h in headers)),
        channels=len({(h.network, h.station, h.location, h.channel) for h in headers}),
    )
    return [
        (f"{h.network}.{h.station}".lstrip("."), h.starttime.timestamp, h.endtime.timestamp)
        for h in headers
    ]


def _sds_channels(station: str, wanted: Wanted) -> dict[str, str]:
    """The station's channels that are wanted, by their recorders."""
    try:
        epochs = wanted.network.epochs_of(station)
    except InputError:
        return {}  # a station of another source; reported there
    channels = {epoch.recorder: f"{station}.{epoch.recorder}" for epoch in epochs}
    return {
        key: name for key, name in channels.items() if name.count(".") == 3 and wanted.takes(key)
    }


def _day_stamps(
    roots: Sequence[str], station: str, origins: Sequence[Origin], wanted: Wanted
) -> list[list[int]]:
    """Of the day files around the events, so that one that arrives later is noticed too."""
    if not roots:
        return []
    days = {o.time // DAY_S * DAY_S for o in origins if math.isfinite(o.time)}
    spans = [
        (min(times) - wanted.before, max(times) + wanted.after)
        for day in sorted(days)
        for times in [[o.time for o in origins if day <= o.time < day + DAY_S]]
    ]
    return stamps(
        str(file)
        for root in roots
        for channel in _sds_channels(station, wanted).values()
        for span in spans
        for file in traces.sds_files(root, channel, *span)
    )


def _from_sds(root: str, station: str, origin: Origin, wanted: Wanted) -> list[Record]:
    """Only the window is decoded, never the whole day."""
    records = []
    whole = origin.time - wanted.before, origin.time + wanted.after
    for recorder, channel in _sds_channels(station, wanted).items():
        if not math.isfinite(origin.time) or not traces.sds_files(
            root, channel, origin.time, whole[1]
        ):
            continue
        if span := wanted.span(origin, station, recorder) if wanted.span else whole:
            try:
                pieces = [
                    t
                    for file in traces.sds_files(root, channel, *span)
                    for t in traces.read_segments(file, window=span)
                ]
                records += traces.merged(pieces, root)
            except InputError as error:
                wanted.warnings[error.message] = None
    return records
