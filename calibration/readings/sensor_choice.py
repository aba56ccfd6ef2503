"""Choose which of a station's sensors count: those that the user names, or the best by rule."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from calibration.readings.flags import Flag, Marks
from calibration.readings.station_and_event_codes import channels_of
from instrument_sim.array_types import Integers, Mask
from instrument_sim.errors import InputError

RULE = (
    "the one with two horizontals, then a seismometer before an accelerometer, the faster band, "
    "and the lowest location code"
)
#: SEED's band codes by their fitness for local earthquakes.
_BANDS = "HECDFGBS"
#: SEED's bands of under 10 samples/s: they end below or near the Wood-Anderson's corner.
_SLOW = re.compile(r"[MLVU][HNLGP].")


def is_wanted(channel: str, patterns: Sequence[str]) -> bool:
    """Check whether a channel matches one of the patterns. Without patterns, every channel does."""
    return not patterns or channel_rank(channel, patterns) < len(patterns)


def channel_rank(channel: str, patterns: Sequence[str]) -> int:
    """Return the index of the first pattern that "LOC.CHA" matches, or their count if none does.

    >>> [channel_rank(code, ["HH", "00.BH?"]) for code in (".HHZ", "00.BHN", "10.BHN")]
    [0, 1, 2]
    """
    location, _, code = channel.upper().rpartition(".")
    for rank, pattern in enumerate(patterns):
        place, dot, wanted = pattern.upper().strip().rpartition(".")
        # Two letters name all of a sensor's components; SeisComP's amplitudes have only those.
        wanted = f"{wanted}*" if len(wanted) < 3 else wanted
        named = any(fnmatchcase(code + end, wanted) for end in ("", "?"))
        if named and (not dot or fnmatchcase(location, place.strip("-"))):
            return rank
    return len(patterns)


def keep_named_channels(marks: Marks) -> None:
    """Flag the readings whose channels are not among those that the user asked for."""
    table = marks.table
    if not table.channels:
        return
    other = channel_ranks(marks) == len(table.channels)
    if other.all():
        codes = dict.fromkeys(code.lstrip(".") for code in channels_of(table).values if code)
        raise InputError(
            f"{table.source}: no reading is of the channels {', '.join(table.channels):.80}. "
            + (f"It has {', '.join(list(codes)[:12])}." if codes else "It names no channels.")
        )
    marks.add(other, Flag.OTHER_SENSOR)
    marks.state(channels=", ".join(table.channels))


def channel_ranks(marks: Marks) -> Integers:
    patterns = marks.table.channels
    return channels_of(marks.table).map(lambda code: channel_rank(code, patterns), int)


def sensor_sort_key(sensor: str) -> tuple[bool, bool, int, str, str]:
    """Return a key that sorts the sensors of a station, the best first."""
    location, _, code = sensor.rpartition(".")
    band = _BANDS.index(code[0]) if code and code[0] in _BANDS else len(_BANDS)
    return not code, code[1:2] in ("N", "G", "L") or code == "A", band, location, code


def flag_slow_channels(marks: Marks, simulated: Mask) -> None:
    """Flag Wood-Anderson amplitudes simulated from long-period channels, which are far too low."""
    channels = channels_of(marks.table)
    if slow := {code for code in channels.values if _SLOW.fullmatch(code.rpartition(".")[2])}:
        marks.add(simulated & channels.map(slow.__contains__, bool), Flag.TOO_SLOW)
