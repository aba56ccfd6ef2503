"""Scales to and from TOML files; the named scales are such files."""

import math
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calibration.magnitude.scales.curve_file import curve_of, listed, number
from calibration.magnitude.scales.scale import Formula, Scale
from calibration.readings.station_corrections import Correction, sensor_name, split_sensor
from instrument_sim.arguments import wrong
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.modelfile import check_keys, check_version
from instrument_sim.network import iso_time
from stepdata.dates import parse_time
from stepdata.files import PathLike, is_file, read_toml, write_text
from stepdata.formats.tables.delimited import read_table, write_table
from stepdata.physical import KM_PER_DEGREE

VERSION = 2
SCALES = {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}
_RULES = [f.name for f in fields(Scale) if f.name not in ("curve", "corrections")]
_TEXT = [f.name for f in fields(Scale) if f.type is str]
#: The rules that version 2 added. A scale that leaves them as they are is written as version 1.
_LATER = ("quantity", "slope", "min_period_s", "max_period_s", "count_from_km", "seismograph")
_IN_DEGREES = {f"{name}_deg": f"{name}_km" for name in ("min", "max", "prefer_from", "count_from")}
ScaleLike: TypeAlias = "Scale | str | os.PathLike[str]"


def load_scale(scale: PathLike) -> Scale:
    """A named scale or a scale file.

    >>> float(load_scale("sed-1984").attenuation(100.0)[0])
    3.0
    """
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
            key: _rule(key, document[key]) for key in _RULES if key in document
        }
        for key in _IN_DEGREES.keys() & document.keys():
            if _IN_DEGREES[key] in document:
                raise InputError(f"both {key} and {_IN_DEGREES[key]} are given. Remove one.")
            rules[_IN_DEGREES[key]] = number(key, document[key]) * KM_PER_DEGREE
        _complete(rules)
        curve = curve_of(document, path.parent, rules)
        return Scale(
            curve=curve,
            corrections=_corrections(document.get("corrections", []), path.parent),
            **rules,
        )


def _complete(rules: dict[str, Any]) -> None:
    """The defaults are those of ML, so a scale of another quantity must state its own."""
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
    document["corrections"] = [
        {"station": item.station, "correction": item.value}
        | {
            key: iso_time(time)
            for key in ("start", "end")
            if math.isfinite(time := getattr(item, key))
        }
        for item in scale.corrections
    ]
    if isinstance(curve, Formula):
        document["branch"] = [
            {"up_to_km": b.up_to_km, "gap": True} if math.isnan(b.constant) else b._asdict()
            for b in curve.branches
        ]
    else:
        document["table"] = {key: value for key, value in vars(curve).items() if value}
    write_text(path, tomli_w.dumps(document))


def _rule(key: str, value: Any) -> Any:
    if key == "types":
        return tuple(map(str, listed(key, value)))
    if key == "components":
        check_keys(value, ("Z", "H"))
        return {name: number(name, term) for name, term in value.items()}
    return str(value) if key in _TEXT else number(key, value)


def _corrections(entries: Any, folder: Path) -> tuple[Correction, ...]:
    keys = ("station", "correction", "start", "end")
    if isinstance(entries, str):
        return read_station_terms(folder / entries, "correction")
    corrections = []
    for entry in listed("corrections", entries):
        check_keys(entry, keys, keys[:2])
        times = {key: parse_time(entry[key]) for key in keys[2:] if key in entry}
        corrections.append(
            Correction(str(entry["station"]), number("correction", entry["correction"]), **times)
        )
    return tuple(corrections)


def read_station_terms(
    path: PathLike, column: str, date_order: str | None = None
) -> tuple[Correction, ...]:
    """A table of station, `column` and optionally channel, start and end."""
    table = read_table(path, ("station", "channel", column, "start", "end"), date_order=date_order)
    table.require("station")
    values = table.numbers(column, complete=True)
    starts, ends = table.times("start"), table.times("end")

    def owner(station: str, channel: str) -> str:
        location, _, code = channel.upper().rpartition(".")
        sensor = f"{location.strip('-')}.{code[:2]}".lstrip(".")  # BHZ names its sensor, BH
        return sensor_name(station, sensor) if sensor else station

    owners = table.labels("station").paired(table.labels("channel"), owner)
    return tuple(
        Correction(
            owners[row],
            float(values[row]),
            float(np.fmax(starts[row], -np.inf)),
            float(np.fmin(ends[row], np.inf)),
        )
        for row in range(len(table))
    )


def write_station_terms(path: PathLike, terms: Sequence[Correction], column: str) -> None:
    """With a channel column if any term is for one sensor."""
    rows = [(*split_sensor(t.station), iso_time(t.start), iso_time(t.end), t.value) for t in terms]
    frame = pd.DataFrame(rows, columns=["station", "channel", "start", "end", column])
    write_table(path, frame if any(row[1] for row in rows) else frame.drop(columns="channel"))


def as_scale(given: Any, name: str = "scale") -> Scale:
    if isinstance(given, Scale):
        return given
    if not isinstance(given, str | os.PathLike):
        raise wrong(name, given, 'a Scale, a scale file or a name such as "hutton-boore"')
    return load_scale(given)
