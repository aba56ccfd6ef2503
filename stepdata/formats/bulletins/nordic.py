"""Read SEISAN's Nordic format, with the old phase lines or those of version 12.

ObsPy's reader is not used: it leaves out the distance on an amplitude's own line, gives no unit
to the older phase names, and gives no line numbers.
"""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import groupby

from instrument_sim.errors import InputError
from stepdata.files import PathLike, read_text
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, number, size_of
from stepdata.quantities import family_of, subfamily_of

HEADER = re.compile(
    r" (1[89]|20|  )[ \d]\d [ \d]{4}[ F][ \d]{4}[ \d][ \d.]{4}.[LRD ].{57}[1 ]\s*$", re.ASCII
)
#: Where a line's three magnitudes begin: four columns of value, a letter, three of agency.
SLOTS = (55, 63, 71)
_MAGNITUDES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "C": "Mc", "W": "Mw"}
#: SEISAN takes an amplitude on these phases for ML if its period is under 5 s (hyposub3.for).
_OLD_LOCAL = re.compile(r"|L.*|S[gG]?|AMPL?")
_LOCAL_PERIOD_S = 5
#: Agencies' origin times of one event lie closer than this.
_ONE_EVENT_S = 120
_NEW_LINE = re.compile(r".{26}[ \d]\d[ \d]\d [ \d]{2}\.\d")


def read_nordic(path: PathLike) -> Bulletin:
    return Bulletin([_event(block, path) for block in blocks_of(path)], {"format": "Nordic"})


def blocks_of(path: PathLike) -> list[list[tuple[int, str]]]:
    """Split a Nordic file into events: lists of numbered lines, padded to 80 columns."""
    blocks: list[list[tuple[int, str]]] = [[]]
    for count, text in enumerate(read_text(path).split("\n"), 1):
        if len(text) < 80 == len(text.encode()):  # SEISAN counts bytes, not letters
            text = text[:-1].ljust(79) + text[-1]
        if not text.strip():
            blocks.append([])
        elif HEADER.match(line := text.ljust(80)) and line[79] == "1" and _has_phases(blocks[-1]):
            blocks.append([(count, line)])
        else:
            blocks[-1].append((count, line))
    return [event for block in blocks if block for event in _events_in(block)]


def _events_in(block: list[tuple[int, str]]) -> list[list[tuple[int, str]]]:
    """Split a compact file, of headers alone, into events. A repeated time adds magnitudes."""
    if not all(HEADER.match(line) for _, line in block):
        return [block]
    if not any(abs(_time(line) - _time(block[0][1])) > _ONE_EVENT_S for _, line in block):
        return [block]
    return [list(lines) for _, lines in groupby(block, lambda item: item[1][1:20])]


def _has_phases(block: list[tuple[int, str]]) -> bool:
    """Check whether a block ends in phases. A header after them always starts a new event."""
    return len(block) > 1 and block[-1][1][79] in " 47" and not HEADER.match(block[-1][1])


def _event(block: list[tuple[int, str]], path: PathLike) -> Origin:
    count, header = block[0]
    time = _time(header)
    if not HEADER.match(header[:80]) or math.isnan(time):
        raise InputError(
            f"{path}, line {count}: expected the header of an event, with its date in columns 2 to "
            "10. Correct it, or remove the empty line above."
        )
    latitude, longitude, depth = (number(header[a:b]) for a, b in ((23, 30), (30, 38), (38, 43)))
    name = datetime.fromtimestamp(time, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-5]
    origin = Origin(event=name, time=time, latitude=latitude, longitude=longitude, depth_km=depth)
    magnitudes: dict[str, tuple[str, float]] = {}
    for size, letter, _ in magnitude_fields(block):
        kind = _MAGNITUDES.get(letter) or _MAGNITUDES.get(letter.upper(), "")
        magnitudes.setdefault("ms_bb" if kind == "MS" else subfamily_of(kind), (kind, size))
    if "ms_bb" in magnitudes and not any("IVMs" in line for _, line in block):
        magnitudes.setdefault("surface", magnitudes["ms_bb"])  # S was Ms before it was Ms_BB
    origin.magnitude = next((size for _, size in magnitudes.values()), math.nan)
    if precise := next((line for _, line in block if line[79] == "H"), None):
        _apply_precise_origin(origin, precise)
    origin.amplitudes = _readings(block[1:], distant=header[21] == "D")
    for row in origin.amplitudes:
        if (family := subfamily_of(row.type)) and family in magnitudes:
            row.agency_type, row.agency_ml = magnitudes[family]
    return origin


def magnitude_fields(block: list[tuple[int, str]]) -> Iterator[tuple[float, str, str]]:
    """Yield the value, type letter and agency of each magnitude in an event's header lines."""
    for line in [block[0][1]] + [line for _, line in block[1:] if line[79] == "1"]:
        for field in (line[first : first + 8] for first in SLOTS):
            if math.isfinite(size := number(field[:4])):
                yield size, field[4], field[5:].strip()


def _time(line: str, seconds: slice = slice(16, 20)) -> float:
    try:
        year, month, day, hour, minute = (
            int(line[a:b].strip() or 0) for a, b in ((1, 5), (6, 8), (8, 10), (11, 13), (13, 15))
        )
        start = datetime(year + 1900 if year < 100 else year, month, day, tzinfo=UTC).timestamp()
        return start + 3600 * hour + 60 * minute + float(line[seconds].strip() or 0)
    except ValueError:
        return math.nan


def _apply_precise_origin(origin: Origin, line: str) -> None:
    """Take time and place from the high-accuracy line, if it belongs to the same solution."""
    time = _time(line, slice(16, 22))
    place = [number(line[a:b]) for a, b in ((23, 32), (33, 43), (44, 52))]
    if abs(time - origin.time) < 0.11 and abs(place[0] - origin.latitude) < 0.002:
        origin.time, (origin.latitude, origin.longitude, origin.depth_km) = time, place


def phase_lines(block: list[tuple[int, str]]) -> tuple[bool, list[tuple[int, str]]]:
    """Return whether an event's phase lines have the layout of version 12, and those lines."""
    lines = [(count, line) for count, line in block if line[79] in " 4"]
    legend = next((line for _, line in block if line[79] == "7"), "")
    new = "NTLO" in legend if legend else any(_NEW_LINE.match(line) for _, line in lines)
    return new, lines


def _readings(block: list[tuple[int, str]], *, distant: bool) -> list[Amplitude]:
    new, lines = phase_lines(block)
    distances = {line[1:6]: km for _, line in lines if (km := number(line[70:75])) >= 0}
    rows, split = [], new_fields if new else old_fields
    for count, line in lines:
        station, channel, phase, code, size, period, coda = split(line)
        km = distances.get(line[1:6], math.nan)
        reading = partial(
            Amplitude, line=count, station=station, channel=channel, phase=phase, epicentral_km=km
        )
        if size.strip() and (number(size) != 0 or phase.startswith(("A", "IA"))):
            kind, unit = _type_and_unit(phase, number(period), distant=distant)
            row = reading(amplitude=size_of(size), unit=unit, type=kind)
            row.period_s = number(period) or math.nan
            row.weight = 1 - int(code) / 4 if code in "1234" else 1.0
            rows.append(row)
        if number(coda) > 0:
            rows.append(reading(amplitude=number(coda), unit="s", type="END"))
    return rows


def old_fields(line: str) -> tuple[str, ...]:
    """Return an old phase line's station, channel, phase, weight, amplitude, period and coda."""
    long = line[14] not in " 0123459" or (line[8].isdigit() and line[14] == " ")
    phase, code = (line[10:18], line[8]) if long else (line[10:14], line[14])
    if not long and line[9:13] in ("IAML", "IAmb", "IAMs") and line[13] == " ":
        phase = line[9:13]  # one column early, where the quality belongs
    phase = "" if phase.strip() in ("I", "E") else phase  # the quality, one column late
    channel = "." + line[6:8].replace(" ", "")
    return line[1:6].strip(), channel, phase.strip(), code, line[33:40], line[40:45], line[29:33]


def new_fields(line: str) -> tuple[str, ...]:
    station = f"{line[10:12].strip()}.{line[1:6].strip()}".lstrip(".")
    channel = f"{line[12:14].strip(' -')}.{line[6:9].replace(' ', '')}"
    phase, first = line[16:24].strip(), line[37:44]
    size = first if re.match(r"I?[AV]", phase) else ""
    return station, channel, phase, line[24], size, line[44:50], first if phase == "END" else ""


def _type_and_unit(phase: str, period: float, *, distant: bool) -> tuple[str, str]:
    named = family_of(phase) == "local" and phase not in ("AMP", "L")
    if named or (_OLD_LOCAL.fullmatch(phase) and not period >= _LOCAL_PERIOD_S and not distant):
        return "AML", "wa-nm"
    if phase in ("AMP", "L", ""):
        return "A", "nm"
    return phase, "nm/s" if phase.startswith(("IV", "V")) else "nm"
