"""Read Hypoinverse archives in the Y2000 format. Columns count from 1, as in its manual."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime

from instrument_sim.errors import InputError, located
from stepdata.files import PathLike, read_text
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, number

SUMMARY = re.compile(
    r"(1[89]|20)\d\d[ \d]{8}[ \d.-]{4}[ \d]{2}[ NS][ \d.]{4}[ \d]{3}[ EW][ \d.]{4}"
)
_WEIGHTS = {"0": 1.0, " ": 1.0, "1": 0.75, "2": 0.5, "3": 0.25}
#: The unit of each code, and the factor to zero-to-peak. Code 3 is HVO's counts, and code 4
#: hundreds of counts (hymag.for).
_UNITS = {0: ("mm", 0.5), 1: ("mm", 1.0), 2: ("count", 0.5), 3: ("count", 0.5), 4: ("count", 50.0)}
_WOOD_ANDERSON = 1
#: Hypoinverse computes no magnitude from an amplitude of a higher type than 2.
_OTHER_TYPES = {3: "acceleration", 4: "unused", 5: "displacement"}


def read_hypoinverse(path: PathLike) -> Bulletin:
    origins: list[Origin] = []
    summary = ""
    inside = False
    for count, text in enumerate(read_text(path).split("\n"), 1):
        if text.startswith("$") or not (inside or text.strip()):  # "$" starts a shadow line
            continue
        line = text.ljust(150)
        with located(f"{path}, line {count}"):
            if not line[:5].strip():  # the terminator
                inside = False
                if origins and (name := line[62:72].strip()):
                    origins[-1].event = name
            elif not inside or SUMMARY.match(line):
                origins.append(_origin(line))
                inside, summary = True, line
            else:
                readings = (_amplitude(line, count, summary), _duration(line, count, summary))
                origins[-1].amplitudes += filter(None, readings)
    if inside and origins[-1].amplitudes:
        cause = "the last event has no terminator line; the file looks truncated"
        raise InputError(f"{path}: {cause}. Copy it again.")
    halved = "halved unless marked zero to peak"
    return Bulletin(origins, {"format": "a Hypoinverse archive", "peak_to_peak": halved})


def _field(line: str, first: int, width: int, decimals: int = 0) -> float:
    """Parse a Fortran number field. Without a point, its last `decimals` digits are decimals."""
    text = line[first - 1 : first - 1 + width].strip()
    if text and not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", text, re.ASCII):
        columns = f"columns {first} to {first + width - 1}"
        raise InputError(f'{columns} hold "{text}", not a number. Check the alignment.')
    return float(text) / (1 if "." in text else 10**decimals) if text else math.nan


def _origin(line: str) -> Origin:
    try:
        if not SUMMARY.match(line):
            raise ValueError
        year, month, day, hour, minute = (
            int(line[a:b].strip() or 0) for a, b in ((0, 4), (4, 6), (6, 8), (8, 10), (10, 12))
        )
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        raise InputError(
            "expected a Y2000 summary line, starting YYYYMMDDhhmm. Check the format."
        ) from None
    seconds = _field(line, 13, 4, 2)
    latitude = _field(line, 17, 2) + _field(line, 20, 4, 2) / 60
    longitude = _field(line, 24, 3) + _field(line, 28, 4, 2) / 60
    return Origin(
        event=line[136:146].strip() or line[:16].replace(" ", "0"),
        time=moment.timestamp() + (0 if math.isnan(seconds) else seconds),
        latitude=-latitude if line[18] == "S" else latitude,
        longitude=longitude if line[26] == "E" else -longitude,
        depth_km=_field(line, 32, 5, 2),
        magnitude=_magnitude(line, 148),
    )


def _magnitude(line: str, first: int) -> float:
    """Parse a magnitude field. Hypoinverse writes 0 where it has none, which becomes NaN."""
    text = line[first - 1 : first + 2]
    return number(text) / (1 if "." in text else 100) or math.nan


def _reading(line: str, count: int, size: float, unit: str) -> Amplitude:
    channel = line[9:12].strip() or line[8].strip().replace("V", "Z")
    location = line[111:113].strip(" -")
    return Amplitude(
        line=count,
        station=f"{line[5:7].strip()}.{line[:5].strip()}".lstrip("."),
        channel=f"{location}.{channel}" if location else channel,
        amplitude=size,
        unit=unit,
        epicentral_km=_field(line, 75, 4, 1),
    )


def _amplitude(line: str, count: int, summary: str) -> Amplitude | None:
    size, code, kind = _field(line, 55, 7, 2), _field(line, 62, 2), _field(line, 114, 2)
    if math.isnan(size) or size == 0:
        return None
    unit, factor = _UNITS.get(0 if math.isnan(code) else int(code), (f"code {code:g}", 1.0))
    simulated = unit == "mm" and kind == _WOOD_ANDERSON
    return replace(
        _reading(line, count, size * factor, "wa-mm" if simulated else unit),
        type=_OTHER_TYPES.get(int(kind), f"type {kind:g}") if kind > 2 else "",
        period_s=_field(line, 84, 3, 2) or math.nan,
        weight=0.0 if line[118] == "X" or kind > 2 else _WEIGHTS.get(line[81], 0.0),
        agency_station_ml=_magnitude(line, 98),
        agency_ml=_magnitude(summary, 37),
        agency_type="XMAG",
    )


def _duration(line: str, count: int, summary: str) -> Amplitude | None:
    seconds = number(line[87:91])
    if not seconds > 0:
        return None
    return replace(
        _reading(line, count, seconds, "s"),
        type="END",
        weight=0.0 if line[119] == "X" else _WEIGHTS.get(line[82], 0.0),
        agency_station_ml=_magnitude(line, 95),
        agency_ml=_magnitude(summary, 71),
        agency_type="Md",
    )
