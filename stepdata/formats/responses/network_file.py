"""Read a network from a TOML file of front ends and recorders, with a table of station epochs."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim import model_file
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import Epoch, Network
from instrument_sim.stages.base import Stage
from stepdata.files import PathLike, read_toml
from stepdata.formats.tables.station_table import coordinates_of, epoch_limits, read_station_table
from stepdata.input_descriptions import record_read_as
from stepdata.seismograph_checks import with_doubts

_KEYS = ("version", "name", "source", "stations", "fronts", "recorders", "default_recorders")
_Stages = tuple[Stage, ...]


def read_network_file(path: PathLike, date_order: str | None = None) -> Network:
    document = read_toml(path)
    with located(path):
        model_file.check_version(document, model_file.VERSION)
        model_file.check_keys(document, _KEYS, ("stations", "fronts", "recorders"))
        fronts, recorders = _read_parts(document, "fronts"), _read_parts(document, "recorders")
        defaults = _default_recorders(document.get("default_recorders", {}), recorders)
    name = str(document.get("name", Path(path).stem))
    addresses = _addresses(fronts) | _addresses(recorders)
    file = Path(path).parent / str(document["stations"])
    table = read_station_table(file, addresses, _addresses(fronts), date_order)
    table.require(*(("station", "front") if len(fronts) > 1 else ("station",)))
    if not file.is_relative_to(Path(model_file.__file__).parent):  # a preset is nobody's input
        record_read_as(file, format="a station table", rows=len(table), **table.read_as)
    values = {column: table.numbers(column) for column in addresses if column in table}
    starts, ends = epoch_limits(table)
    unnamed = table.labels("station").map(lambda code: not code, bool)
    table.refuse(unnamed, lambda row: "the station is empty. Name it.")
    latitudes, longitudes = coordinates_of(table)
    epochs = []
    for row in range(len(table)):
        station, recorder = table.labels("station")[row].upper(), table.labels("recorder")[row]
        filled = {key: cells[row] for key, cells in values.items() if not np.isnan(cells[row])}
        build = partial(_build_chain, filled, table.place(row), table.notes)
        with located(table.place(row)):
            front = fronts[_find_part(table.labels("front")[row], fronts, "front")]
            for key in [_find_part(recorder, recorders, "recorder")] if recorder else recorders:
                epoch = Epoch(
                    station=station,
                    recorder=key,
                    build=partial(build, front + recorders[key], f"{name}:{station}:{key}"),
                    start=float(starts[row]),
                    end=float(ends[row]),
                    latitude=float(latitudes[row]),
                    longitude=float(longitudes[row]),
                )
                epochs.append(epoch)
    if not epochs:
        raise InputError(f"{table.source}: lists no station. Add a row for each.")
    return Network(name, tuple(epochs), default_recorders=defaults)


def _addresses(parts: dict[str, _Stages]) -> set[str]:
    stages = [stage for part in parts.values() for stage in part]
    return {f"{stage.name}.{parameter}" for stage in stages for parameter in stage.parameters}


def _read_parts(document: dict[str, Any], key: str) -> dict[str, _Stages]:
    if not isinstance(document[key], dict) or not document[key]:
        raise InputError(f"[{key}] must name one or more lists of stages.")
    parts = {}
    for name, tables in document[key].items():
        with located(f"{key}.{name}"):
            parts[name] = model_file.stages_from(tables)
    return parts


def _default_recorders(table: Any, recorders: dict[str, _Stages]) -> dict[str, str]:
    with located("default_recorders"):
        model_file.check_keys(table, ("mm", "counts", "V"))
        return {unit: _find_part(str(name), recorders, "recorder") for unit, name in table.items()}


def _find_part(word: str, parts: dict[str, Any], kind: str) -> str:
    for name in parts:
        if name.casefold() == word.casefold() or (not word and len(parts) == 1):
            return name
    raise InputError(f'{kind} "{word}" is not defined in the network file. {suggest(word, parts)}')


def _build_chain(
    values: dict[str, float], place: str, notes: tuple[str, ...], stages: _Stages, name: str
) -> Chain:
    with located(place):
        chain = Chain(stages)
        changes = {key: float(value) for key, value in values.items() if key in chain.parameters}
        chain = replace(chain.with_parameters(changes), name=name, notes=(*chain.notes, *notes))
    return with_doubts(chain, place)
