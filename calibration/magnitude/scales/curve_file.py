"""The distance curve of a scale file: branches, or a table in the file or beside it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calibration.magnitude.scales.scale import Branch, Formula, Lookup
from instrument_sim.errors import InputError
from instrument_sim.modelfile import check_keys
from instrument_sim.stages.base import is_number
from stepdata.formats.tables.delimited import read_table
from stepdata.physical import KM_PER_DEGREE

_KM = {"km": 1.0, "deg": KM_PER_DEGREE}
#: A table's distance columns, with the kind and the size in km of each.
_DISTANCES = {
    "distance_deg": ("epicentral", KM_PER_DEGREE),
    "epicentral_km": ("epicentral", 1.0),
    "distance_km": ("hypocentral", 1.0),
}


def number(key: str, value: Any) -> float:
    if is_number(value) or (value == math.inf and key.endswith(("_km", "_deg", "_s"))):
        return float(value)
    raise InputError(f"{key} is {value!r:.60}. Give a number.")


def listed(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{key} is {value!r:.60}. Give a list.")
    return value


def curve_of(document: Mapping[str, Any], folder: Path, rules: dict[str, Any]) -> Formula | Lookup:
    """In km. Where its unit tells the kind of distance, that is added to the `rules`."""
    if ("branch" in document) == ("table" in document):
        raise InputError("give the distance curve either as [[branch]] entries or as one [table].")
    unit = str(document.get("distance_unit", "km"))
    if unit not in _KM:
        raise InputError(f'distance_unit "{unit:.40}" is unknown. Use km or deg.')
    if unit == "deg":
        rules.setdefault("distance", "epicentral")
    if "branch" in document:
        return Formula(tuple(_branch(b, unit) for b in listed("branch", document["branch"])))
    entry = document["table"]
    lists = (f"distances_{unit}", "values", "periods_s", "depths_km")
    check_keys(entry, ("file", "interpolation", *lists))
    interpolation = str(entry.get("interpolation", "linear"))
    if "file" in entry:
        return _from_file(folder / str(entry["file"]), interpolation, rules)
    distances, values, periods, depths = (
        tuple(
            math.nan if key == "values" and v != v else number("an entry", v)
            for v in listed(key, entry.get(key, []))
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
            raise InputError(f"a gap is a branch of gap = true and {keys[0]} alone. Mend it.")
        return Branch(number(keys[0], entry[keys[0]]) * _KM[unit], math.nan)
    end, constant, log, linear = (
        number(key, entry.get(key, default)) for key, default in zip(keys, Branch(), strict=True)
    )
    size = _KM[unit]
    return Branch(end * size, constant - log * math.log10(size), log, linear / size)


def _from_file(path: Path, interpolation: str, rules: dict[str, Any]) -> Lookup:
    """A row for each entry, or a row for each distance with a column for each depth."""
    table = read_table(path, (*_DISTANCES, "period_s", "depth_km", "correction"))
    column = next((name for name in _DISTANCES if name in table), "distance_km")
    kind, size = _DISTANCES[column]
    rules.setdefault("distance", kind)
    second = [name for name in ("period_s", "depth_km") if name in table][:1]
    axes = [table.numbers(column, complete=True) * size]
    axes += [table.numbers(name, complete=True) for name in second]
    table.refuse(
        table.frame.assign(**dict(zip("ab", axes, strict=False)))
        .duplicated(list("ab"[: len(axes)]))
        .to_numpy(),
        lambda row: "this entry is given twice. Remove one.",
    )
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
