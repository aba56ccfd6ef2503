"""Typed values to JSON and back, for journals. Only the declared types are ever built."""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

#: The commonest types that JSON gives as they are. Looking no further saves time.
_PLAIN = (float, str, dict[str, Any])


def as_text(value: Any, *, sort_keys: bool = False) -> str:
    """JSON, with a dataclass as an object of its fields."""
    return json.dumps(value, default=_fields, sort_keys=sort_keys)


def as_plain(value: Any) -> Any:
    """The same as lists, dictionaries, text and numbers."""
    return json.loads(as_text(value))


def _fields(value: Any) -> Any:
    if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in fields(value)}


def as_typed(kind: Any, plain: Any) -> Any:
    """The value of type `kind` that gave `plain`. A union may only be `X | None`."""
    if kind in _PLAIN:
        return plain
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if plain is None else as_typed(arguments[0], plain)
    if isinstance(record := origin or kind, type) and is_dataclass(record):
        hints = _hints(record, arguments)
        return record(**{name: as_typed(hints[name], item) for name, item in plain.items()})
    if origin is dict:
        return {key: as_typed(arguments[1], item) for key, item in plain.items()}
    if origin in (list, tuple):
        return origin(as_typed(arguments[0], item) for item in plain)
    return plain


@cache
def _hints(record: type, arguments: tuple[Any, ...]) -> dict[str, Any]:
    """The types of a dataclass's fields; those of a generic one with its `arguments` put in."""
    return {
        name: hint[arguments] if arguments and getattr(hint, "__parameters__", ()) else hint
        for name, hint in get_type_hints(record).items()
    }
