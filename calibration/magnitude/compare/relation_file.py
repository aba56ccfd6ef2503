"""Read and write magnitude relations as TOML files; the named ones are in `relations/`."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from calibration.magnitude.compare.relation import Piece, Relation
from instrument_sim.argument_checks import checked
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.model_file import check_keys, check_version
from instrument_sim.stages.base import is_number
from stepdata.files import PathLike, is_file, read_toml, write_text

VERSION = 1
FOLDER = Path(__file__).with_name("relations")
#: The type of each key; for keys of numbers, how deeply their lists are nested.
_KEYS = {"name": str, "source": str, "from_type": str, "to_type": str, "emulated": bool}
_NUMBERS = {"valid": 1, "input_std": 0}
_PIECE = {"up_to": 0, "coefficients": 1, "covariance": 2, "scatter": 0}


@checked
def load_relation(relation: PathLike) -> Relation:
    """Load a relation between two types of magnitude, by its name or from its file."""
    named = {file.stem: file for file in sorted(FOLDER.glob("*.toml"))}
    path = Path(relation) if is_file(relation) else named.get(str(relation).casefold())
    if path is None:
        remedy = suggest(str(relation), named) if named else "Save one with compare -o."
        raise InputError(f"{relation}: is neither a file nor a named relation. {remedy}")
    document = read_toml(path)
    with located(path):
        check_version(document, VERSION)
        check_keys(document, ("version", "piece", *_KEYS, *_NUMBERS))
        for key, kind in _KEYS.items():
            if not isinstance(document.get(key, kind()), kind):
                form = "quoted text" if kind is str else "true or false"
                raise InputError(f"{key} must be {form}.")
        pieces = document.get("piece", [])
        if not isinstance(pieces, list) or not all(isinstance(piece, dict) for piece in pieces):
            raise InputError("each piece must be a [[piece]] table.")
        for piece in pieces:
            check_keys(piece, tuple(_PIECE))
        bare: dict[str, Any] = {"coefficients": ()}
        stated = {key: document[key] for key in _KEYS if key in document}
        stated.setdefault("name", path.stem)
        return Relation(
            pieces=tuple(Piece(**bare | _numbers(piece, _PIECE)) for piece in pieces),
            **stated | _numbers(document, _NUMBERS),
        )


def _numbers(table: dict[str, Any], depths: dict[str, int]) -> dict[str, Any]:
    def as_numbers(key: str, value: Any, depth: int) -> Any:
        if depth and isinstance(value, list):
            return tuple(as_numbers(key, item, depth - 1) for item in value)
        if not depth and (isinstance(value, float) or is_number(value)):
            return float(value)
        form = ("a number", "a list of numbers", "a list of lists of numbers")[depths[key]]
        raise InputError(f"{key} must be {form}.")

    return {key: as_numbers(key, table[key], depths[key]) for key in depths if key in table}


@checked
def write_relation(path: PathLike, relation: Relation) -> None:
    """Write a relation, such as a Comparison's `relation`, as a TOML file for `load_relation`."""
    document = {"version": VERSION} | _known_fields(relation, [*_KEYS, *_NUMBERS])
    pieces = [f"\n[[piece]]\n{tomli_w.dumps(_known_fields(p, _PIECE))}" for p in relation.pieces]
    write_text(path, tomli_w.dumps(document) + "".join(pieces))


def _known_fields(item: Relation | Piece, keys: Iterable[str]) -> dict[str, Any]:
    values = {key: getattr(item, key) for key in keys}
    return {k: v for k, v in values.items() if (math.isfinite(v) if isinstance(v, float) else v)}
