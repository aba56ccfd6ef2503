"""Read IMS1.0 (short), ISF and GSE2.0 bulletins.

ObsPy's readers are not used: they drop the amplitudes' magnitude types, and whole blocks of phases
whose origin tag does not match.
"""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from instrument_sim.errors import InputError
from stepdata.files import PathLike, read_text
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, number, size_of
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.quantities import family_of, subfamily_of, type_key

MARK = re.compile(
    r"(?mi)^DATA_TYPE +BULLETIN +(IMS1|ISF|GSE2)|"
    r"^ +Date +Time +(Err +RMS|Lat.* Ndef +Nsta +Gap +Mag1)"
)


class _Columns(NamedTuple):
    """The columns of a phase line. Each magnitude has one for its type and one for its value."""

    phase: slice
    amplitude: slice
    period: slice
    magnitudes: tuple[tuple[slice, slice], ...]


_IMS = _Columns(slice(19, 27), slice(83, 92), slice(93, 98), ((slice(103, 108), slice(109, 113)),))
_GSE_MAGNITUDES = ((slice(110, 112), slice(112, 116)), (slice(117, 119), slice(119, 123)))
_GSE = _Columns(slice(23, 30), slice(94, 103), slice(104, 109), _GSE_MAGNITUDES)


class _Magnitude(NamedTuple):
    type: str
    value: float
    marks: list[str]  # the author and the identifier of its origin


@dataclass
class _Event:
    name: str
    #: With their authors and identifiers.
    origins: list[tuple[Origin, list[str]]] = field(default_factory=list)
    prime: int = -1  # without a tag, the last origin is the prime one
    magnitudes: list[_Magnitude] = field(default_factory=list)
    amplitudes: list[Amplitude] = field(default_factory=list)

    def ranked_magnitudes(self) -> list[_Magnitude]:
        """Return the magnitudes, those of the prime origin and its author first."""
        marks = {*self.origins[self.prime][1]}
        return sorted(self.magnitudes, key=lambda m: -len({*m.marks} & marks))

    def to_origin(self) -> Origin:
        origin, ranked = self.origins[self.prime][0], self.ranked_magnitudes()
        origin.magnitude = ranked[0].value if ranked else math.nan
        for row in self.amplitudes:
            family = subfamily_of(row.type)
            alike = [m[:2] for m in ranked if family and subfamily_of(m.type) == family]
            exact = [m for m in alike if type_key(m[0]) == type_key(row.type).removeprefix("a")]
            row.agency_type, row.agency_ml = (*exact, *alike, ("", math.nan))[0]
        origin.amplitudes = self.amplitudes
        return origin


def read_ims(path: PathLike) -> Bulletin:
    events, gse = parse_events(path)
    name = "a GSE2.0 bulletin" if gse else "an IMS1.0 or ISF bulletin"
    return Bulletin([event.to_origin() for event in events], {"format": name})


def parse_events(path: PathLike) -> tuple[list[_Event], bool]:
    """Return the events that have an origin, and whether the file is GSE2.0."""
    events, block, gse = [_Event("")], "", False
    for count, text in enumerate(read_text(path).split("\n"), 1):
        words = text.split()
        if not words or words[0].upper() == "STOP":
            if words or not (gse and block == "Date"):  # GSE2.0 has empty lines among its origins
                block = ""
        elif words[0].upper() == "EVENT" and not text[0].isspace() and not _is_phase(text, block):
            events.append(_Event(" ".join(words[1:2]) or f"line {count}"))
            block = ""
        elif words[0] in ("Date", "Sta", "Magnitude", "Year", "Effects"):
            block = words[0]
            gse = "Mag1" in words if block in ("Date", "Sta") else gse
        else:
            _add_line(events[-1], text.ljust(140), block, path, count, gse)
    return [event for event in events if event.origins], gse


def _is_phase(line: str, block: str) -> bool:
    return block == "Sta" and bool(re.search(r"\d\d:\d\d:\d\d", line))


def _add_line(event: _Event, line: str, block: str, path: PathLike, count: int, gse: bool) -> None:
    columns, place = _GSE if gse else _IMS, f"{path}, line {count}"
    if line.lstrip().startswith("("):
        if "#PRIME" in line.upper() and block == "Date" and event.origins:
            event.prime = len(event.origins) - 1
    elif block == "Date" and (not gse or re.match(r"\d{4}/", line)):
        _add_origin(event, line, place, gse=gse)
    elif block == "Magnitude" and math.isfinite(size := number(line[6:10])):
        event.magnitudes.append(_Magnitude(line[:5].strip(), size, line[20:].split()))
    elif block == "Sta" and line[columns.amplitude].strip():
        if not event.origins:
            raise InputError(f"{place}: an amplitude without an origin. Add the origin block.")
        event.amplitudes.append(_amplitude(line, count, columns))


def _add_origin(event: _Event, line: str, place: str, *, gse: bool) -> None:
    try:
        minute = datetime.strptime(line[:16], "%Y/%m/%d %H:%M").replace(tzinfo=UTC)
        time = minute.timestamp() + (second := float(line[17:22].strip().rstrip("f") or 0))
        if not 0 <= second < 61:
            raise ValueError
    except ValueError:
        raise InputError(
            f"{place}: expected an origin starting YYYY/MM/DD hh:mm:ss. Check the format."
        ) from None
    spans = ((25, 33), (34, 43), (47, 52)) if gse else ((36, 44), (45, 54), (71, 76))
    origin = Origin(event=event.name, time=time)
    origin.latitude, origin.longitude, origin.depth_km = (number(line[a:b]) for a, b in spans)
    marks = line[104 if gse else 118 :].split()
    event.origins.append((origin, marks))
    for first in (71, 82, 93) if gse else ():
        if math.isfinite(size := number(line[first + 2 : first + 6])):
            event.magnitudes.append(_Magnitude(line[first : first + 2].strip(), size, marks))


def _amplitude(line: str, count: int, columns: _Columns) -> Amplitude:
    """Read a phase line's amplitude: nm of ground, Wood-Anderson nm for (I)AML, nm/s for IV…."""
    phase = line[columns.phase].strip()
    given = [(line[kind].strip(), number(line[size])) for kind, size in columns.magnitudes]
    usable = (item for item in given if family_of(item[0]) not in ("", "duration"))
    kind, size = next(usable, ("", math.nan))
    simulated = phase.upper() in ("AML", "IAML")
    velocity = phase.upper().startswith(("IV", "VM"))
    if (
        velocity
        and subfamily_of(phase) in ("mb_bb", "ms_bb")
        and subfamily_of(kind) != subfamily_of(phase)
    ):
        kind = phase  # five columns cannot tell Ms_BB from MS
    return Amplitude(
        line=count,
        station=line[:5].strip(),
        amplitude=size_of(line[columns.amplitude]),
        unit="wa-nm" if simulated else "nm/s" if velocity else "nm",
        type="AML" if simulated else kind or phase,
        phase=phase,
        period_s=number(line[columns.period]) or math.nan,
        epicentral_km=number(line[6:12]) * KM_PER_DEGREE,
        agency_station_ml=size,
    )
