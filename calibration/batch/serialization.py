"""Convert dataclasses to JSON and back, for journals. Only the declared types are ever built."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

#: The commonest types that JSON gives as they are. Looking no further saves time.
_PLAIN = (float, str, dict[str, Any])


def as_text(value: Any, *, sort_keys: bool = False) -> str:
    """Return the value as JSON text, with a dataclass as an object of its fields."""
    return json.dumps(value, default=_fields, sort_keys=sort_keys)


def as_plain(value: Any) -> Any:
    """Convert the value to plain lists, dictionaries, text and numbers, as JSON holds them."""
    return json.loads(as_text(value))


def digest_of(value: Any) -> str:
    return hashlib.sha256(as_text(value, sort_keys=True).encode()).hexdigest()


def _fields(value: Any) -> Any:
    if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in fields(value)}


def as_typed(kind: Any, plain: Any) -> Any:
    """Rebuild a value of type `kind` from its JSON values. A union may only be `X | None`."""
    if kind in _PLAIN:
        return plain
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if plain is None else as_typed(arguments[0], plain)
    if isinstance(record := origin or kind, type) and is_dataclass(record):
        hints = _field_types(record, arguments)
        return record(**{name: as_typed(hints[name], item) for name, item in plain.items()})
    if origin is dict:
        return {key: as_typed(arguments[1], item) for key, item in plain.items()}
    if origin in (list, tuple):
        return origin(as_typed(arguments[0], item) for item in plain)
    return plain


@cache
def _field_types(record: type, arguments: tuple[Any, ...]) -> dict[str, Any]:
    """Return the types of a dataclass's fields, with a generic one's `arguments` put in."""
    return {
        name: hint[arguments] if arguments and getattr(hint, "__parameters__", ()) else hint
        for name, hint in get_type_hints(record).items()
    }
