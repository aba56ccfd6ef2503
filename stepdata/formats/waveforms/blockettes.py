"""Read the calibration blockettes of miniSEED 2, which ObsPy drops (SEED manual, ch. 8)."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from instrument_sim.network import iso_time
from stepdata.record import Announcement

_KINDS = {300: "step", 310: "sine", 320: "random", 390: "generic"}
_ABORT, _DATA_ONLY = 395, 1000
_TICK = 1e-4
#: The length of a record is a power of two, and at least this.
_SHORTEST = 64
#: The bytes of a calibration blockette that are read.
_BYTES_READ = 24
_MOST_LISTED = 8


def _records(data: bytes) -> Iterator[tuple[int, int, str, list[tuple[int, int]]]]:
    """Yield each record's first byte, length, byte order and blockettes, as (type, offset).

    A record states its own length, in blockette 1000. The walk ends at one that does not.
    """
    start = 0
    while start + _SHORTEST <= len(data):
        year, day = struct.unpack_from(">HH", data, start + 20)
        order = ">" if 1900 <= year <= 2100 and day <= 366 else "<"
        offset, following = 0, struct.unpack_from(f"{order}H", data, start + 46)[0]
        found, length = [], 0
        while offset < following <= (length or len(data) - start) - 8:
            offset = following
            if start + offset + 8 > len(data):
                break
            kind, following = struct.unpack_from(f"{order}HH", data, start + offset)
            found.append((kind, start + offset))
            if kind == _DATA_ONLY:
                length = max(2 ** data[start + offset + 6], _SHORTEST)
        if not length:
            return
        yield start, length, order, found
        start += length


def ends_with_a_record(data: bytes) -> bool:
    return sum(length for _, length, _, _ in _records(data)) == len(data)


def announcements(data: bytes) -> dict[str, tuple[Announcement, ...]]:
    """Return the calibrations that the digitiser announced, by "NET.STA.LOC.CHA", in time order."""
    stated: dict[str, dict[Announcement, None]] = {}
    aborts: dict[str, list[float]] = {}
    for start, _, order, found in _records(data):
        for kind, place in found:
            if (kind not in _KINDS and kind != _ABORT) or place + _BYTES_READ > len(data):
                continue
            if (time := _time(data, place + 4, order)) is None:
                continue
            codes = data[start + 8 : start + 20].decode("ascii", "replace")
            channel = ".".join(c.strip() for c in (codes[10:], codes[:5], codes[5:7], codes[7:10]))
            if kind == _ABORT:
                aborts.setdefault(channel, []).append(time)
            else:
                stated.setdefault(channel, {})[_announcement(data, place, order, kind, time)] = None
    by_channel = {}
    for channel, announced in stated.items():
        ordered = sorted(announced, key=lambda each: each.start)
        by_channel[channel] = tuple(_until_aborted(a, aborts.get(channel, [])) for a in ordered)
    return by_channel


def _time(data: bytes, place: int, order: str) -> float | None:
    year, day, hour, minute, second, ticks = struct.unpack_from(f"{order}HHBBBxH", data, place)
    if not (1900 <= year <= 2100 and 1 <= day <= 366):
        return None
    clock = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second + ticks * _TICK)
    return (datetime(year, 1, 1, tzinfo=UTC) + clock).timestamp()


def _announcement(data: bytes, place: int, order: str, kind: int, time: float) -> Announcement:
    steps, ticks, pause = struct.unpack_from(f"{order}BxII", data, place + 14)
    if _KINDS[kind] == "step" and steps > 1:
        ticks = steps * ticks + (steps - 1) * pause
    period = struct.unpack_from(f"{order}f", data, place + 20)[0]
    known = _KINDS[kind] == "sine" and 0 < period < math.inf
    return Announcement(_KINDS[kind], time, ticks * _TICK, period if known else None)


def _until_aborted(announced: Announcement, aborts: Sequence[float]) -> Announcement:
    lasted = [time - announced.start for time in aborts if time > announced.start]
    return replace(announced, duration=min([announced.duration, *lasted]))


def describe_calibrations(announced: Sequence[Announcement]) -> str:
    """List announced calibrations in words, for the account of how a record was read."""
    phrases = []
    for item in announced[:_MOST_LISTED]:
        kind = f"{item.kind} of {item.period:g} s" if item.period else item.kind
        phrases.append(f"{kind} at {iso_time(round(item.start))} for {item.duration:g} s")
    more = len(announced) - len(phrases)
    return ", ".join(phrases) + (f" and {more} more" if more else "")
