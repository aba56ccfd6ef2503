"""Read the phase listings that the USGS NEIC issued in the 2000s."""

import math
import re
from datetime import UTC, datetime

from instrument_sim.errors import InputError, located
from stepdata.files import PathLike, read_text
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, number, size_of
from stepdata.physical_ranges import KM_PER_DEGREE

#: A file's start is looked at as Latin-1, where UTF-8's no-break space begins with \xc2.
MARK = re.compile(r"(?m)^_*sta_+phase_+arrival_+res_+dist".replace("_", r"[ \t\xc2\xa0]"))
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(rf" *(\d\d?) +({'|'.join(_MONTHS)}) +(\d{{4}}) +\( *\d+\)\s*")
_ITEM = re.compile(r"\b(ot|lat|lon|dep|mb|ML|mblg|md|MS) *= *(\S+)")
#: By an entry's letter: its type, its unit, and the name of the event's magnitude.
_KINDS = {
    "b": ("mb", "nm", "mb"),
    "g": ("mbLg", "um", "mblg"),
    "S": ("Ms", "um", "MS"),
    "L": ("ML", "um", "ML"),
    "d": ("END", "s", "md"),
}
#: "b:1.8+3 1.4 6.0X" is 1800 nm at 1.4 s, and a magnitude of 6.0 that was not used.
_ENTRY = re.compile(r"(?<=\s)([A-Za-z]):(\S+)((?: +-?[\d.]+){0,2})(X?)")
_DISTANCE = slice(33, 39)


def read_neic(path: PathLike) -> Bulletin:
    origins: list[Origin] = []
    head: dict[str, str] = {}
    station, km, listing = "", math.nan, False
    text = read_text(path).expandtabs().replace("\xa0", " ")  # as copied from a web page
    for count, line in enumerate(text.split("\n"), 1):
        with located(f"{path}, line {count}"):
            if date := _DATE.fullmatch(line):
                head = {"date": f"{date[3]}-{_MONTHS.index(date[2]) + 1}-{date[1]}"}
                listing = False
            elif MARK.match(line):
                if not listing:
                    origins.append(_origin(head))
                listing, shift = True, line.index("sta") - 1
            elif not listing:
                head = dict(_ITEM.findall(line)) | head
            else:
                line = line[shift:] if shift >= 0 else " " + line
                if line[1:6].strip():  # else a later phase of the station above
                    station, km = line[1:6].strip(), number(line[_DISTANCE]) * KM_PER_DEGREE
                origins[-1].amplitudes += [
                    _amplitude(entry, head, count, station, km) for entry in _ENTRY.finditer(line)
                ]
    return Bulletin(origins, {"format": "an NEIC phase listing"})


def _origin(head: dict[str, str]) -> Origin:
    try:
        moment = datetime.strptime(f"{head['date']} {head['ot']}", "%Y-%m-%d %H:%M:%S.%f")
    except (KeyError, ValueError):
        raise InputError(
            'the phases have no date and origin time ("ot =") above them. Copy the whole listing.'
        ) from None
    sizes = (number(head.get(name)) for name in ("MS", "mb", "mblg", "ML", "md"))
    return Origin(
        event=moment.strftime("%Y%m%dT%H%M%S"),
        time=moment.replace(tzinfo=UTC).timestamp(),
        latitude=number(head.get("lat")),
        longitude=number(head.get("lon")),
        depth_km=number(head.get("dep")),
        magnitude=next((size for size in sizes if size > 0), math.nan),
    )


def _amplitude(
    entry: re.Match[str], head: dict[str, str], line: int, station: str, km: float
) -> Amplitude:
    letter, size, rest, unused = entry.groups()
    if letter not in _KINDS:
        raise InputError(f'"{letter}:" is no kind of amplitude. Use one of {", ".join(_KINDS)}.')
    kind, unit, name = _KINDS[letter]
    values = [*map(number, rest.split()), math.nan, math.nan]
    period, magnitude = (math.nan, values[0]) if unit == "s" else values[:2]
    return Amplitude(
        line=line,
        station=station,
        amplitude=size_of(re.sub(r"(?<=\d)(?=[-+])", "e", size)),
        unit=unit,
        type=kind,
        period_s=period,
        epicentral_km=km,
        weight=0.0 if unused else 1.0,
        agency_station_ml=magnitude,
        agency_ml=number(head.get(name)) or math.nan,
        agency_type=name,
    )
