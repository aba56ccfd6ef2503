"""Read Green's functions from a folder of SAC files, `<station>.<depth in km>.<function>.sac`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, suggest
from stepdata.files import PathLike
from stepdata.formats.waveforms.traces import read_segments
from stepdata.greens_functions import FUNCTIONS, Greens
from stepdata.input_descriptions import record_read_as

#: Each unit's size in m per N·m, and its name.
UNITS = {"cm": (1e-15, "cm for 1e20 dyn·cm"), "m": (1.0, "m for 1 N·m")}
_NAME = re.compile(rf"(.+)\.({'|'.join(FUNCTIONS)})(\.sac)?", re.IGNORECASE)
#: Herrmann's f96tosac -G and -T: distance in 0.1 km, depth in 0.1 km, and no station.
_GRID = re.compile(r"(\d{5,6})(\d{4})")
#: Functions are commonly computed at whole km, and on a sphere or an ellipsoid (m, and a share).
_DISTANCE_SLACK, _DISTANCE_SHARE = 600.0, 0.005
#: Depths closer than this (m) are one.
_DEPTH_SLACK = 0.5
#: A start within this share of a sample from one is on it.
_ON_A_SAMPLE = 0.001
#: The peak times 4π·μ·distance², for μ = 30 GPa, is near 1 for the static field. Waves and
#: filters move it by a few powers of ten, a wrong unit by fifteen.
_STIFFNESS, _PLAUSIBLE = 4 * np.pi * 3e10, (1e-7, 1e7)

#: The file of each function, by station; and all of these by depth (m).
_Stations = dict[str, dict[str, Path]]
_Index = dict[float, _Stations]


def greens_depths(folder: PathLike) -> list[float]:
    """Return the depths (m) for which a folder has Green's functions."""
    return sorted(_index_files(folder))


def read_greens(
    folder: PathLike,
    stations: Mapping[str, float],
    depth: float,
    *,
    unit: str = "cm",
    filtered: tuple[float, float] | None = None,
) -> Greens:
    """Read the Green's functions at `depth` (m) for `stations`, which maps codes to distances (m).

    `unit` is one of UNITS. `filtered` declares the band (Hz) that the files have passed.
    The signs must be Herrmann's. The traces are cut to the shortest.
    """
    if unit not in UNITS:
        raise InputError(f'"{unit}" is no unit of Green\'s functions. {suggest(unit, UNITS)}')
    if filtered is not None and not (len(filtered) == 2 and 0 < filtered[0] < filtered[1]):
        raise InputError(f"the functions' band is {filtered}. Give two rising frequencies in Hz.")
    if not stations:
        raise InputError(f"{folder}: no station is left to read functions for. Give at least one.")
    index = _index_files(folder)
    nearest = min(index, key=lambda each: abs(each - depth))
    if not abs(nearest - depth) <= _DEPTH_SLACK:
        listed = ", ".join(f"{each / 1e3:g}" for each in sorted(index))
        raise InputError(f"{folder}: has no functions at {depth / 1e3:g} km. Choose from {listed}.")
    rows, interval = [], None
    for station, distance in stations.items():
        files = _files_of(folder, station, distance, nearest, index[nearest])
        for name in FUNCTIONS:
            trace = _read_checked_trace(files[name], station, distance, nearest)
            interval = interval or float(trace.stats.delta)
            if not np.isclose(trace.stats.delta, interval, rtol=1e-5, atol=0):
                raise InputError(
                    f"{files[name]}: is sampled at {trace.stats.delta:g} s, and others at "
                    f"{interval:g} s. Compute all alike."
                )
            rows.append(_from_origin(files[name], trace) * UNITS[unit][0])
    length = min(map(len, rows))
    traces = np.array([row[:length] for row in rows]).reshape(len(stations), len(FUNCTIONS), -1)
    distances = np.array(list(stations.values()), dtype=float)
    sizes = np.abs(traces).max(axis=(1, 2)) * _STIFFNESS * (distances**2 + nearest**2)
    for station, size in zip(stations, sizes, strict=True):
        if not _PLAUSIBLE[0] < size < _PLAUSIBLE[1]:
            raise InputError(
                f"{folder}: as {UNITS[unit][1]}, the functions of {station} are {size:.0e} times "
                'the usual size. Give their unit: "cm" (for 1e20 dyn·cm) or "m" (for 1 N·m).'
            )
    band = f"{filtered[0]:g} to {filtered[1]:g} Hz, as declared" if filtered else "taken as not"
    record_read_as(folder, format="Green's functions in SAC", unit=UNITS[unit][1], filtered=band)
    return Greens(
        traces=traces,
        distances=distances,
        depth=nearest,
        interval=interval or 0.0,
        filtered=(float(filtered[0]), float(filtered[1])) if filtered else None,
        source=f"read from {folder}",
    )


def _index_files(folder: PathLike) -> _Index:
    try:
        names = sorted(os.listdir(folder))
    except (OSError, ValueError):
        raise InputError(f"{folder}: is no folder that can be read. Check its name.") from None
    index: _Index = {}
    for name in names:
        match = _NAME.fullmatch(name)
        if match and not name.startswith(".") and (place := _station_and_depth(match[1])):
            files = index.setdefault(place[1], {}).setdefault(place[0], {})
            if (other := files.setdefault(match[2].upper(), Path(folder, name))).name != name:
                raise InputError(f"{folder}: {other.name} and {name} are one function. Keep one.")
    if not index:
        raise InputError(
            f"{folder}: holds no Green's functions. Name them as BK.CMB.00.10.0000.ZSS.sac: "
            "station, depth in km, function."
        )
    return index


def _station_and_depth(stem: str) -> tuple[str, float] | None:
    """Split a file name into station and depth (m). No depth is written 00, so that is a location.

    >>> [_station_and_depth(s) for s in ("BK.CMB.00.10.0000", "BK.CMB.00.10", "CH.SIE..2.5")]
    [('BK.CMB.00', 10000.0), ('BK.CMB.00', 10000.0), ('CH.SIE', 2500.0)]
    >>> _station_and_depth("012300100")
    ('01230', 10000.0)
    """
    if grid := _GRID.fullmatch(stem):
        return grid[1], int(grid[2]) * 100.0
    match = re.fullmatch(r"(.+?)\.((?:0|[1-9]\d*)\.\d+|\d+)", stem)
    return (match[1].rstrip("."), round(float(match[2]) * 1e3, 3)) if match else None


def _files_of(
    folder: PathLike, station: str, distance: float, depth: float, available: _Stations
) -> dict[str, Path]:
    """Find a station's ten files. Its code or their names may lack the network or the location."""
    wanted = station.rstrip(".").upper()
    names = [name for name in available if name.upper() == wanted]
    names = names or [name for name in available if _codes_overlap(wanted, name.upper())]
    if not names and all(re.fullmatch(r"\d{5,6}", name) for name in available):
        nearest = min(available, key=lambda name: abs(int(name) * 100 - distance))
        names = [nearest] if _distances_agree(int(nearest) * 100, distance) else []
    where = f"{station} ({distance / 1e3:.1f} km away) at {depth / 1e3:g} km depth"
    if len(names) != 1:
        cause = "several sets of functions" if names else "no functions"
        raise InputError(f"{folder}: has {cause} for {where}. {suggest('', names or available)}")
    if missing := [name for name in FUNCTIONS if name not in available[names[0]]]:
        raise InputError(f"{folder}: lacks {', '.join(missing)} for {where}. Add all ten.")
    return available[names[0]]


def _codes_overlap(one: str, other: str) -> bool:
    return f".{one}." in f".{other}." or f".{other}." in f".{one}."


def _distances_agree(stated: float, distance: float) -> bool:
    return abs(stated - distance) <= _DISTANCE_SLACK + _DISTANCE_SHARE * distance


def _read_checked_trace(path: Path, station: str, distance: float, depth: float) -> Any:
    """Read a SAC trace, and refuse it unless its header has the expected distance and depth."""
    traces = read_segments(path)
    if len(traces) != 1 or "sac" not in traces[0].stats or not np.isfinite(traces[0].data).all():
        raise InputError(f"{path}: is not one SAC trace of numbers. Compute it again.")
    header = traces[0].stats.sac
    if "dist" not in header:
        raise InputError(f"{path}: the header has no distance to check. Set DIST, in km.")
    if not _distances_agree(header.dist * 1e3, distance):
        raise InputError(
            f"{path}: is for {header.dist:g} km, but {station} is {distance / 1e3:.1f} km away. "
            "Compute the functions for this epicentre."
        )
    # EVDP is in km, or in older files in m; a name may round it to 0.1 km.
    if "evdp" in header and min(abs(header.evdp * size - depth) for size in (1, 1e3)) > 100:
        depths = f"the header's depth is {header.evdp:g}, and the name's {depth / 1e3:g} km."
        raise InputError(f"{path}: {depths} Make them agree.")
    return traces[0]


def _from_origin(path: Path, trace: Any) -> Floats:
    """Return a trace's samples from the origin time on, with zeros before a later start."""
    # Without the header O, the reference time is the origin.
    header, values = trace.stats.sac, trace.data.astype(float)
    start = float(header.get("b", 0) - header.get("o", 0))
    shift = start / trace.stats.delta
    # A is the time of P. What comes before a later start is lost.
    misses_p = start > 0 and header.get("b", 0) > header.get("a", np.inf)
    if not abs(shift) < len(values) - 1 or misses_p:
        raise InputError(
            f"{path}: starts {start:g} s after the origin, and misses the first waves. Compute "
            "the functions from the origin time on."
        )
    if abs(part := round(shift) - shift) > _ON_A_SAMPLE:  # as with a reduction velocity
        from scipy.interpolate import CubicSpline

        samples = np.arange(len(values))
        values = CubicSpline(samples, values)(np.clip(samples + part, 0, samples[-1]))
    return np.pad(values, (max(round(shift), 0), 0))[max(-round(shift), 0) :]
