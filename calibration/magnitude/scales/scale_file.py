"""Read and write magnitude scales and station corrections. The named scales are such files."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Branch, Formula, Lookup, Scale
from calibration.readings.station_corrections import Correction, sensor_name, split_sensor
from instrument_sim.argument_checks import wrong_argument
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.model_file import check_keys, check_version
from instrument_sim.network import iso_time
from instrument_sim.stages.base import is_number
from stepdata.dates import parse_time
from stepdata.files import PathLike, is_file, read_toml, write_text
from stepdata.formats.tables.table_files import read_table, write_table
from stepdata.physical_ranges import KM_PER_DEGREE

VERSION = 2
SCALES = {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}
_RULES = [f.name for f in fields(Scale) if f.name not in ("curve", "corrections")]
_TEXT = [f.name for f in fields(Scale) if f.type is str]
#: The rules that version 2 added. A scale that leaves them as they are is written as version 1.
_LATER = ("quantity", "slope", "min_period_s", "max_period_s", "count_from_km", "seismograph")
_IN_DEGREES = {f"{name}_deg": f"{name}_km" for name in ("min", "max", "prefer_from", "count_from")}
ScaleLike: TypeAlias = "Scale | str | os.PathLike[str]"
_KM = {"km": 1.0, "deg": KM_PER_DEGREE}
#: A table's distance columns, with the kind and the size in km of each.
_DISTANCES = {
    "distance_deg": ("epicentral", KM_PER_DEGREE),
    "epicentral_km": ("epicentral", 1.0),
    "distance_km": ("hypocentral", 1.0),
}


def load_scale(scale: PathLike) -> Scale:
    """Load a magnitude scale by its name or from its TOML file."""
    path = Path(scale) if is_file(scale) else SCALES.get(str(scale).casefold())
    if path is None:
        raise InputError(
            f"{scale}: is neither a file nor a named scale. {suggest(str(scale), SCALES)}"
        )
    if path.suffix.lower() in (".csv", ".xlsx"):
        raise InputError(
            f"{scale}: a table alone does not say what amplitude it takes. Name it in a TOML scale "
            f'file, as [table] file = "{path.name}", with the instrument and the unit.'
        )
    document = read_toml(path)
    with located(path):
        check_version(document, VERSION)
        others = ("version", "branch", "table", "corrections", "distance_unit")
        check_keys(document, (*others, *_RULES, *_IN_DEGREES))
        rules: dict[str, Any] = {"name": path.stem} | {
            key: _read_rule(key, document[key]) for key in _RULES if key in document
        }
        for key in _IN_DEGREES.keys() & document.keys():
            if _IN_DEGREES[key] in document:
                raise InputError(f"both {key} and {_IN_DEGREES[key]} are given. Remove one.")
            rules[_IN_DEGREES[key]] = _number(key, document[key]) * KM_PER_DEGREE
        _add_quantity_defaults(rules)
        curve = _read_curve(document, path.parent, rules)
        corrections = _read_corrections(document.get("corrections", []), path.parent)
        return Scale(curve=curve, corrections=corrections, **rules)


def _add_quantity_defaults(rules: dict[str, Any]) -> None:
    """Complete the rules of a scale that is not of an amplitude, as the defaults are ML's."""
    quantity = rules.get("quantity", "amplitude")
    if quantity == "duration":
        rules.setdefault("magnitude_type", "Md")
    if quantity in ("amplitude/period", "velocity", "duration"):
        for key in ("magnitude_type", "amplitude_unit")[: 1 if quantity == "duration" else 2]:
            if key not in rules:
                raise InputError(f"a scale of {quantity} must state its {key}. Add it.")
        rules.setdefault("instrument", "ground")
        rules.setdefault("types", (rules["magnitude_type"],))


def write_scale(path: PathLike, scale: Scale) -> None:
    import tomli_w

    later = [key for key in _LATER if getattr(scale, key) != getattr(Scale, key)]
    curve = scale.curve
    holes = np.isnan(curve.branches if isinstance(curve, Formula) else curve.values).any()
    newer = later or holes or scale.needs_depth or scale.horizontals == "each"
    document: dict[str, Any] = {"version": VERSION if newer else 1}
    document |= {key: getattr(scale, key) for key in _RULES if key in later or key not in _LATER}
    document["corrections"] = []
    for term in scale.corrections:
        ends = {"start": term.start, "end": term.end}
        dates = {key: iso_time(time) for key, time in ends.items() if math.isfinite(time)}
        document["corrections"].append({"station": term.station, "correction": term.value} | dates)
    if isinstance(curve, Formula):
        document["branch"] = [
            {"up_to_km": b.up_to_km, "gap": True} if math.isnan(b.constant) else b._asdict()
            for b in curve.branches
        ]
    else:
        document["table"] = {key: value for key, value in vars(curve).items() if value}
    write_text(path, tomli_w.dumps(document))


def _read_rule(key: str, value: Any) -> Any:
    if key == "types":
        return tuple(map(str, _list(key, value)))
    if key == "components":
        check_keys(value, ("Z", "H"))
        return {name: _number(name, term) for name, term in value.items()}
    return str(value) if key in _TEXT else _number(key, value)


def _read_corrections(entries: Any, folder: Path) -> tuple[Correction, ...]:
    keys = ("station", "correction", "start", "end")
    if isinstance(entries, str):
        return read_station_terms(folder / entries, "correction")
    corrections = []
    for entry in _list("corrections", entries):
        check_keys(entry, keys, keys[:2])
        times = {key: parse_time(entry[key]) for key in keys[2:] if key in entry}
        value = _number("correction", entry["correction"])
        corrections.append(Correction(str(entry["station"]), value, **times))
    return tuple(corrections)


def read_station_terms(
    path: PathLike, column: str, date_order: str | None = None
) -> tuple[Correction, ...]:
    """Read station terms from a table of station, `column`, and optional channel, start, end."""
    table = read_table(path, ("station", "channel", column, "start", "end"), date_order=date_order)
    table.require("station")
    values = table.numbers(column, complete=True)
    starts, ends = np.fmax(table.times("start"), -np.inf), np.fmin(table.times("end"), np.inf)

    def owner(station: str, channel: str) -> str:
        location, _, code = channel.upper().rpartition(".")
        sensor = f"{location.strip('-')}.{code[:2]}".lstrip(".")  # BHZ names its sensor, BH
        return sensor_name(station, sensor) if sensor else station

    owners = table.labels("station").paired(table.labels("channel"), owner)
    rows = np.column_stack([values, starts, ends]).tolist()
    return tuple(Correction(owners[row], *numbers) for row, numbers in enumerate(rows))


def write_station_terms(path: PathLike, terms: Sequence[Correction], column: str) -> None:
    """Write station terms as a table, with a channel column if any term is for one sensor."""
    rows = [(*split_sensor(t.station), iso_time(t.start), iso_time(t.end), t.value) for t in terms]
    frame = pd.DataFrame(rows, columns=["station", "channel", "start", "end", column])
    write_table(path, frame if any(row[1] for row in rows) else frame.drop(columns="channel"))


def as_scale(given: Any, name: str = "scale") -> Scale:
    if isinstance(given, Scale):
        return given
    if not isinstance(given, str | os.PathLike):
        raise wrong_argument(name, given, 'a Scale, a scale file or a name such as "hutton-boore"')
    return load_scale(given)


def _number(key: str, value: Any) -> float:
    if is_number(value) or (value == math.inf and key.endswith(("_km", "_deg", "_s"))):
        return float(value)
    raise InputError(f"{key} is {value!r:.60}. Give a number.")


def _list(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{key} is {value!r:.60}. Give a list.")
    return value


def _read_curve(
    document: Mapping[str, Any], folder: Path, rules: dict[str, Any]
) -> Formula | Lookup:
    """Return a scale file's curve in km, and add the kind of distance it implies to `rules`."""
    if ("branch" in document) == ("table" in document):
        raise InputError("give the distance curve either as [[branch]] entries or as one [table].")
    unit = str(document.get("distance_unit", "km"))
    if unit not in _KM:
        raise InputError(f'distance_unit "{unit:.40}" is unknown. Use km or deg.')
    if unit == "deg":
        rules.setdefault("distance", "epicentral")
    if "branch" in document:
        return Formula(tuple(_branch(b, unit) for b in _list("branch", document["branch"])))
    entry = document["table"]
    lists = (f"distances_{unit}", "values", "periods_s", "depths_km")
    check_keys(entry, ("file", "interpolation", *lists))
    interpolation = str(entry.get("interpolation", "linear"))
    if "file" in entry:
        return _read_curve_table(folder / str(entry["file"]), interpolation, rules)
    distances, values, periods, depths = (
        tuple(
            math.nan if key == "values" and v != v else _number("an entry", v)
            for v in _list(key, entry.get(key, []))
        )
        for key in lists
    )
    kilometres = tuple(distance * _KM[unit] for distance in distances)
    return Lookup(kilometres, values, periods, interpolation, depths_km=depths)


def _branch(entry: Any, unit: str) -> Branch:
    keys = (f"up_to_{unit}", *Branch._fields[1:])
    check_keys(entry, (*keys, "gap"))
    if "gap" in entry:
        if entry["gap"] is not True or entry.keys() != {"gap", keys[0]}:
            raise InputError(f"a gap is a branch of gap = true and {keys[0]} alone. Write it so.")
        return Branch(_number(keys[0], entry[keys[0]]) * _KM[unit], math.nan)
    end, constant, log, linear = (
        _number(key, entry.get(key, default)) for key, default in zip(keys, Branch(), strict=True)
    )
    size = _KM[unit]
    return Branch(end * size, constant - log * math.log10(size), log, linear / size)


def _read_curve_table(path: Path, interpolation: str, rules: dict[str, Any]) -> Lookup:
    """Read a curve from a table: a row for each entry, or for each distance with depth columns."""
    table = read_table(path, (*_DISTANCES, "period_s", "depth_km", "correction"))
    column = next((name for name in _DISTANCES if name in table), "distance_km")
    kind, size = _DISTANCES[column]
    rules.setdefault("distance", kind)
    second = [name for name in ("period_s", "depth_km") if name in table][:1]
    axes = [table.numbers(column, complete=True) * size]
    axes += [table.numbers(name, complete=True) for name in second]
    repeated = pd.DataFrame(np.column_stack(axes)).duplicated().to_numpy()
    table.refuse(repeated, lambda row: "this entry is given twice. Remove one.")
    order = np.lexsort(axes[::-1])
    nodes = [tuple(np.unique(axis).tolist()) for axis in axes] + [()]
    depths = [str(name) for name in table.frame if re.fullmatch(r"\d+(\.\d+)?", str(name))]
    if depths and "correction" not in table:
        grid = np.column_stack([table.numbers(name) for name in depths])[order]
        # One object for every empty cell, so that equal tables compare as equal.
        values = tuple(v if v == v else math.nan for v in grid.ravel().tolist())
        return Lookup(nodes[0], values, (), interpolation, depths_km=tuple(map(float, depths)))
    values = tuple(table.numbers("correction", complete=True)[order].tolist())
    if second == ["depth_km"]:
        return Lookup(nodes[0], values, (), interpolation, depths_km=nodes[1])
    return Lookup(nodes[0], values, nodes[1], interpolation)
