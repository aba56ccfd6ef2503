"""Convert chains to and from the tables of a TOML model file."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from instrument_sim import limits
from instrument_sim.chain import Chain, Covariance, transfer_of
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.stages.base import Stage, is_number
from instrument_sim.stages.digital_and_tabulated import Digital, Tabulated
from instrument_sim.stages.filters import Amplifier, Bessel, FirstOrder, SecondOrder
from instrument_sim.stages.formula import FormulaStage
from instrument_sim.stages.hardware import Digitizer, Galvanometer, Line, Seismometer, WoodAnderson
from instrument_sim.stages.pole_zero import PoleZero
from instrument_sim.stages.seismographs import Electromagnetic, Mechanical
from instrument_sim.units import MM_PER_M

KINDS: dict[str, type[Stage]] = {
    kind.KIND: kind
    for kind in (
        *(Seismometer, WoodAnderson, Line, Galvanometer, Digitizer, Electromagnetic, Mechanical),
        *(Amplifier, FirstOrder, SecondOrder, Bessel, PoleZero, Digital, Tabulated, FormulaStage),
    )
}
#: The newest version of model and network files. A file is written in the oldest that holds it.
VERSION = max(kind.FILE_VERSION for kind in KINDS.values())


def check_keys(table: Any, known: Iterable[str], required: Iterable[str] = ()) -> None:
    """Refuse a table with a misspelt or missing key."""
    if not isinstance(table, Mapping):
        raise InputError(f"found {table!r:.60} where a table of keys and values belongs.")
    known = list(known)
    for key in table:
        if key not in known:
            raise InputError(f'key "{key}" is unknown. {suggest(key, known)}')
    for key in required:
        if key not in table:
            raise InputError(f'key "{key}" is missing. Add it.')


def check_version(document: Mapping[str, Any], newest: int) -> None:
    """Refuse a format version that this release does not know. Without the key, it is 1."""
    version = document.get("version", 1)
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"version is {version!r}. Write version = {newest}.")
    if version > newest:
        raise InputError(
            f"format version {version} is newer than this seiscal reads ({newest}). Upgrade "
            "seiscal."
        )


def stages_from(tables: Any) -> tuple[Stage, ...]:
    if not isinstance(tables, list):
        raise InputError("the stages must be a list. Start each with [[stage]].")
    limits.enforce(len(tables), limits.STAGES, "stages", "Merge some.")
    stages = []
    for number, table in enumerate(tables, 1):
        with located(f"stage {number}"):
            stages.append(_stage_from(table))
    return tuple(stages)


def chain_from(document: Mapping[str, Any], name: str) -> Chain:
    check_version(document, VERSION)
    check_keys(document, ("version", "name", "source", "stage", "covariance", "nominal"), ["stage"])
    chain = Chain(stages_from(document["stage"]), name=str(document.get("name", name)))
    transfer = transfer_of(chain)
    limits.enforce(len(transfer.poles), limits.CHAIN_ORDER, "poles", "Simplify the model.")
    if "covariance" not in document:
        return chain
    with located("covariance"):
        covariance = _covariance_from(document["covariance"], chain)
    return Chain(chain.stages, name=chain.name, covariance=covariance)


def document_of(chain: Chain) -> dict[str, Any]:
    for stage in chain.stages:
        if not hasattr(stage, "KIND"):
            raise InputError(
                f"a model file cannot hold the custom stage {stage.name}. Write it as a formula "
                "stage, or export a response file."
            )
    stages = [
        {"type": stage.KIND} | {field.name: getattr(stage, field.name) for field in fields(stage)}
        for stage in chain.stages
    ]
    version = max(stage.FILE_VERSION for stage in chain.stages)
    document = {"version": version, "name": chain.name, "stage": stages}
    if chain.covariance:
        document["covariance"] = vars(chain.covariance)
    return document


def _stage_from(table: Any) -> Stage:
    if not isinstance(table, dict) or not isinstance(table.get("type"), str):
        raise InputError(f'it needs a key type = "…". {suggest("", KINDS)}')
    values = dict(table)
    word = values.pop("type")
    if word not in KINDS:
        raise InputError(f'type "{word}" is unknown. {suggest(word, KINDS)}')
    kind = KINDS[word]
    defaults = {field.name: field.default for field in fields(kind)}
    if defaults["name"] is MISSING:
        values.setdefault("name", word.replace("-", "_"))
    required = [name for name, default in defaults.items() if default is MISSING]
    if kind is Electromagnetic and _is_given_instead(values, "peak_magnification", "magnification"):
        peak = values.pop("peak_magnification")
        check_keys(values | {"magnification": 1.0}, defaults, required)
        return Electromagnetic(**values, magnification=1.0).with_peak(peak)
    if kind is Mechanical and _is_given_instead(values, "damping_ratio", "damping"):
        values["damping"] = Mechanical.damping_of(values.pop("damping_ratio"))
    if kind in (PoleZero, Amplifier) and _is_given_instead(values, "magnification", "gain"):
        values = _magnification_as_gain(values)
    if kind is PoleZero and ("poles" in values or "zeros" in values):
        check_keys(
            values,
            ["name", "input_unit", "output_unit", "gain", "frequency", "poles", "zeros"],
            required,
        )
        return PoleZero.from_roots(
            _parse_roots(values.pop("poles", [])), _parse_roots(values.pop("zeros", [])), **values
        )
    check_keys(values, defaults, required)
    return kind(**values)


def _is_given_instead(values: Mapping[str, Any], key: str, usual: str) -> bool:
    """Tell whether `key` is given in place of the `usual` key, and refuse both together."""
    if key in values and usual in values:
        raise InputError(f"{usual} and {key} say the same thing. Give one of them.")
    return key in values


def _magnification_as_gain(values: dict[str, Any]) -> dict[str, Any]:
    """Replace a stage's plain magnification by the same gain in mm per metre."""
    units = {"input_unit": "m", "output_unit": "mm"}
    magnification = values.pop("magnification")
    if not is_number(magnification) or any(values.get(k, v) != v for k, v in units.items()):
        raise InputError(
            "a magnification is a number, and leads from m of ground to mm of trace. For other "
            "units give gain."
        )
    return values | units | {"gain": MM_PER_M * magnification}


def _parse_roots(entries: Any) -> list[complex]:
    if isinstance(entries, list):
        pairs = [entry if isinstance(entry, list) else [entry, 0] for entry in entries]
        if all(len(pair) == 2 and all(map(is_number, pair)) for pair in pairs):
            return [complex(*pair) for pair in pairs]
    raise InputError("poles and zeros must be lists of [real, imaginary] pairs in rad/s.")


def _covariance_from(table: Any, chain: Chain) -> Covariance:
    check_keys(table, ("names", "matrix"), ("names", "matrix"))
    try:
        names, matrix = tuple(table["names"]), np.array(table["matrix"], dtype=float)
        valid = matrix.shape == (len(names),) * 2 and set(names) <= set(chain.parameters)
    except (TypeError, ValueError):
        valid = False
    if not valid or not np.isfinite(matrix).all():
        raise InputError("give the names of parameters and a square matrix with a row for each.")
    return Covariance(names, tuple(map(tuple, matrix.tolist())))
