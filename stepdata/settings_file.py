"""Read settings from a TOML file that ships with seiscal, and from a user's file of overrides."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from instrument_sim.errors import InputError, located
from instrument_sim.model_file import check_keys, check_version
from instrument_sim.stages.base import is_number
from stepdata.files import PathLike, parse_toml, read_toml

T = TypeVar("T")
_KINDS: dict[Any, tuple[Any, str]] = {
    str: (str, "text"),
    bool: (bool, "true or false"),
    int: (int, "a whole number"),
    float: (int | float, "a number"),
}


@cache
def shipped_document(path: Path) -> dict[str, Any]:
    """Return a cached TOML file of the package, which is no input of a run. Do not change it."""
    return parse_toml(path.read_text(encoding="utf-8"))


def load_settings(kind: type[T], shipped: Path, path: PathLike | None, version: int) -> T:
    """Build the dataclass `kind` from the `shipped` file, overridden by the user's file `path`."""
    document = shipped_document(shipped) | ({} if path is None else read_toml(path))
    with located(shipped.name if path is None else path):
        check_version(document, version)
        return build_dataclass(
            kind, {key: value for key, value in document.items() if key != "version"}
        )


def check_ranges(record: Any, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Refuse a dataclass if a field named in `ranges`, or an item of it, is out of its range."""
    for name, value in vars(record).items():
        if name in ranges:
            low, high = ranges[name]
            values = value if isinstance(value, tuple) else (value,)
            if not all(is_number(each) and low <= each <= high for each in values):
                raise InputError(f"{name} is {value!r:.60}. Give numbers from {low:g} to {high:g}.")


def build_dataclasses(kind: type[T], document: dict[str, Any], key: str) -> list[T]:
    """Build a dataclass `kind` from each TOML table that begins with [[key]]."""
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise InputError(f"{key} must be a list. Start each with [[{key}]].")
    with located(key):
        return [build_dataclass(kind, entry) for entry in entries]


def build_dataclass(kind: type[T], entry: Any) -> T:
    """Check a TOML table's keys and types, and build the dataclass `kind`. Lists become tuples."""
    declared = fields(kind)  # type: ignore[arg-type]
    types = {field.name: field.type for field in declared}
    check_keys(entry, types, [field.name for field in declared if field.default is MISSING])
    for key, value in entry.items():
        wanted, words = _KINDS.get(types[key], (list, "a list"))
        if not isinstance(value, wanted):
            raise InputError(f"{key} is {value!r:.60}. Give {words}.")
    return kind(**{key: tuple(v) if isinstance(v, list) else v for key, v in entry.items()})
