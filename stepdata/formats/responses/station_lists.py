"""Read station coordinates from FDSN station text, SEISAN's station file or a table."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch
from stepdata.dates import parse_time
from stepdata.files import PathLike, read_text

MARK = re.compile(r"(?mi)^#? *Network *\| *Station *\|")
#: The columns at station and at channel level, should the header be missing.
_LEVELS = {
    8: "network|station|latitude|longitude|elevation|sitename|starttime|endtime",
    17: "network|station|location|channel|latitude|longitude|elevation|depth|azimuth|dip|"
    "sensordescription|scale|scalefreq|scaleunits|samplerate|starttime|endtime",
}
ROW = re.compile(r"\A\s*\w{1,8}\|\w{1,8}\|(.*\|){5}")
#: The station, then degrees, minutes and hemisphere of latitude and longitude.
SEISAN = re.compile(
    r"(?m)^[ -]([\w -]{4}[\w ])([ \d]{2})([ \d.]{5})([NS])([ \d]{3})([ \d.]{5})([EW])"
)


def no_response(name: str) -> NoReturn:
    """Refuse to build the chain of a station of which only the coordinates are known."""
    raise InputError(
        f"{name}: has coordinates but no response. Request the metadata at response level."
    )


def read_fdsn_stations(path: PathLike) -> list[Epoch]:
    """Read FDSN station text, at station or channel level, as epochs without a response."""
    epochs, header = [], []
    for count, line in enumerate(read_text(path).split("\n"), 1):
        cells = [cell.strip() for cell in line.lstrip("#").split("|")]
        if MARK.match(line):
            header = [re.sub(r"[^a-z]", "", cell.casefold()) for cell in cells]
        elif line.strip() and not line.startswith("#") and (header or "|" in line):
            names = header or _LEVELS.get(len(cells), "").split("|")
            with located(f"{path}, line {count}"):
                epochs.append(_fdsn_epoch(dict(zip(names, cells, strict=False)), path))
    return epochs


def read_seisan_stations(path: PathLike) -> list[Epoch]:
    def degrees(whole: str, minutes: str, side: str) -> float:
        size = int(whole.strip() or 0)
        angle = size + float(minutes.strip() or 0) / (1 if "." in minutes else 1000) / 60
        return -angle if side in "SW" else angle

    places: dict[str, Epoch] = {}
    for count, line in enumerate(read_text(path).split("\n"), 1):
        if found := SEISAN.match(line):
            code, parts = found[1].strip(), found.groups()
            try:
                place = _bare_epoch(code, path, degrees(*parts[1:4]), degrees(*parts[4:]))
            except ValueError:
                cause = "the latitude or longitude is not a number. Give degrees and minutes."
                raise InputError(f"{path}, line {count}: {cause}") from None
            places.setdefault(code, place)
    return list(places.values())


def read_coordinate_table(path: PathLike, date_order: str | None) -> list[Epoch]:
    from stepdata.formats.tables.station_table import coordinates_of, read_station_table

    table = read_station_table(path, (), (), date_order)
    table.require("station", "latitude", "longitude")
    north, east = coordinates_of(table, complete=True)
    starts, ends = np.fmax(table.times("start"), -np.inf), np.fmin(table.times("end"), np.inf)
    rows = zip(table.labels("station").map(str, object), north, east, starts, ends, strict=True)
    return [
        replace(_bare_epoch(station, path, latitude, longitude), start=start, end=end)
        for station, latitude, longitude, start, end in rows
    ]


def _bare_epoch(station: str, source: PathLike, latitude: float, longitude: float) -> Epoch:
    build = partial(no_response, f"{source}:{station}")
    return Epoch(station=station, recorder="", build=build, latitude=latitude, longitude=longitude)


def _fdsn_epoch(row: dict[str, str], source: PathLike) -> Epoch:
    try:
        latitude, longitude = float(row["latitude"]), float(row["longitude"])
        names = ("dip", "azimuth", "elevation", "depth")
        numbers: dict[str, Any] = {name: float(row.get(name) or "nan") for name in names}
        numbers["rate"] = float(row.get("samplerate") or "nan")
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(
            "expected Network|Station|…, with the latitude and longitude in degrees. Correct it."
        ) from None
    station = f"{row['network']}.{row['station']}".lstrip(".")
    channel = row.get("channel", "")
    start, end = row.get("starttime"), row.get("endtime")
    return replace(
        _bare_epoch(station, source, latitude, longitude),
        recorder=f"{row.get('location', '').strip('-')}.{channel}" if channel else "",
        start=parse_time(start) if start else -math.inf,
        end=parse_time(end) if end else math.inf,
        **numbers,
    )


def lacks_response(epoch: Epoch) -> bool:
    """Check whether an epoch has only coordinates and no response."""
    return getattr(epoch.build, "func", None) is no_response
