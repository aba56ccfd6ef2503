"""Refuse a wrong argument of a public function where it is given, and say what to give."""

import inspect
import math
import os
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from instrument_sim.errors import InputError, brief, suggest

P = ParamSpec("P")
T = TypeVar("T")

#: What passes for each plain type, and its name in a message.
_PLAIN: dict[Any, tuple[Any, str]] = {
    float: (Real, "a number"),
    int: (Integral, "a whole number"),
    bool: ((Real, np.bool_, NoneType), "True or False"),
    str: (str, "text"),
    NoneType: (NoneType, "None"),
    os.PathLike: (os.PathLike, "a path"),
}
_YES = ("1", "on", "true", "y", "yes")
_NO = ("0", "off", "false", "n", "no")


class WrongArgument(InputError, TypeError):
    """An argument of the wrong type or name; it is also what Python raises for that."""


def wrong_argument(name: str, value: object, wanted: str) -> WrongArgument:
    plain = value is None or isinstance(value, str | Real | tuple | list | dict)
    shown = " ".join(repr(value).split()) if plain else ""
    shown = shown if 0 < len(shown) <= 60 else f"of type {type(value).__name__}"
    return WrongArgument(f"`{name}` is {shown}. Give {wanted}, or check the arguments' order.")


def is_a(value: object, library: str, *names: str) -> bool:
    """Test like `isinstance` for classes of a library, without the slow import of that library."""
    return any(
        kind.__name__ in names and kind.__module__.partition(".")[0] == library
        for kind in type(value).__mro__
    )


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that each call is checked against its unquoted type annotations.

    `**keywords: Unpack[SomeTypedDict]` takes that dictionary's keys and no others. Where a boolean
    is wanted, words such as "no" arrive as False.
    """
    signature = _with_unpacked_keywords(inspect.signature(function))
    parameters = signature.parameters
    single = {
        n: p for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    any_keyword = any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        if not any_keyword:
            _require_known(function.__name__, keywords, single)
        bound = _bind_arguments(function.__name__, signature, arguments, keywords)
        for name, value in list(bound.arguments.items()):
            if name not in single:
                continue
            if _is_blank(value, single[name]):
                del bound.arguments[name]
            elif _says_no(value, single[name].annotation):
                bound.arguments[name] = False
            else:
                _require(name, value, single[name].annotation)
        return function(*bound.args, **bound.kwargs)

    return call


def _with_unpacked_keywords(signature: inspect.Signature) -> inspect.Signature:
    """Return the signature with one keyword parameter for each key of an `Unpack`ed TypedDict."""
    parameters = []
    for p in signature.parameters.values():
        if p.kind is p.VAR_KEYWORD and typing.get_origin(p.annotation) is typing.Unpack:
            (keys,) = typing.get_args(p.annotation)
            parameters += [
                inspect.Parameter(name, p.KEYWORD_ONLY, default=None, annotation=hint)
                for name, hint in keys.__annotations__.items()
            ]
        else:
            parameters.append(p)
    return signature.replace(parameters=parameters)


def checks_keywords(kind: type[T]) -> type[T]:
    """Make a constructor's misspelt or missing keyword an InputError that names it."""
    create, parameters = kind.__init__, inspect.signature(kind).parameters
    signature = inspect.Signature(list(parameters.values()))

    @wraps(create)
    def construct(self: T, /, *values: Any, **keywords: Any) -> None:
        try:
            create(self, *values, **keywords)
        except TypeError:
            _require_known(kind.__name__, keywords, parameters)
            _bind_arguments(kind.__name__, signature, values, keywords)
            raise

    kind.__init__ = construct  # type: ignore[method-assign, assignment]
    return kind


def _bind_arguments(
    function: str, signature: inspect.Signature, values: Sequence[Any], keywords: Mapping[str, Any]
) -> inspect.BoundArguments:
    try:
        return signature.bind(*values, **keywords)
    except TypeError as error:
        usage = ", ".join(
            f"{n}=…" if p.kind is p.KEYWORD_ONLY else n
            for n, p in signature.parameters.items()
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        )
        raise WrongArgument(f"{error}. Call it as {function}({usage}).") from None


def require_annotated_types(instance: object, wanted: Mapping[str, str]) -> None:
    """Check each field of a dataclass against its annotation.

    `wanted` says what to give for a field, where it can say more than the annotation does.
    """
    for name, hint in type(instance).__annotations__.items():
        if not _matches_type(value := getattr(instance, name), hint):
            remedy = wanted.get(name) or _describe_type(hint)
            raise WrongArgument(f"{name} is {brief(value)}. Give {remedy}.")


def require_options(function: Callable[..., Any], options: Iterable[str], fields: type) -> None:
    """Refuse any of a function's `**options` that is not a field of the dataclass `fields`."""
    if not options:  # reading the signatures takes a noticeable part of a quick fit
        return
    named = [name for name in inspect.signature(function).parameters if name != "options"]
    _require_known(function.__name__, options, [*inspect.signature(fields).parameters, *named])


def _require_known(function: str, keywords: Iterable[str], known: Collection[str]) -> None:
    for keyword in keywords:
        if keyword not in known:
            raise WrongArgument(f'{function} takes no "{keyword}". {suggest(keyword, known)}')


def _is_blank(value: object, parameter: inspect.Parameter) -> bool:
    """Tell whether False or an empty container was given to mean None for an optional keyword."""
    blank = value is False or (isinstance(value, list | tuple | set | dict | str) and not value)
    optional = parameter.kind is parameter.KEYWORD_ONLY and parameter.default is None
    return blank and optional and not _matches_type(value, parameter.annotation)


def _says_no(value: object, hint: Any) -> bool:
    """Tell whether a word for False was given to a parameter that takes a boolean but no text."""
    if not isinstance(value, str) or value.casefold() not in _NO:
        return False
    return bool in (hint, *typing.get_args(hint)) and not _matches_type(value, hint)


def _require(name: str, value: object, hint: Any) -> None:
    if not _matches_type(value, hint):
        raise wrong_argument(name, value, _describe_type(hint))


def _matches_type(value: Any, hint: Any) -> bool:
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (UnionType, typing.Union):
        return any(_matches_type(value, part) for part in parts)
    if kind in _PLAIN:
        return _is_plain_kind(value, kind)
    if kind is Mapping:
        return hasattr(value, "items") and all(
            _matches_type(key, parts[0]) and _matches_type(item, parts[1])
            for key, item in value.items()
        )
    if kind in (Sequence, Iterable):
        if not isinstance(value, Iterable):
            return False
        # Looking into a generator would use it up.
        return iter(value) is value or all(_matches_type(item, parts[0]) for item in value)
    unchecked = kind in (Any, inspect.Parameter.empty) or not isinstance(kind, type)
    return unchecked or isinstance(value, kind)


def _is_plain_kind(value: Any, kind: type) -> bool:
    if kind in (float, int, bool) and isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if kind is int and isinstance(value, float | np.floating):
        return float(value).is_integer()
    if kind is bool and isinstance(value, str):  # "no" would count as true
        return value.casefold() in ("", *_YES)
    return isinstance(value, _PLAIN[kind][0]) and not (kind is float and math.isnan(value))


def _describe_type(hint: Any) -> str:
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (UnionType, typing.Union):
        return " or ".join(_describe_type(part) for part in parts if part is not NoneType)
    if kind is Mapping:
        return f"a dict from {_describe_type(parts[0])} to {_describe_type(parts[1])}"
    if kind in (Sequence, Iterable):
        return f"a list in which each is {_describe_type(parts[0])}"
    name = getattr(kind, "__name__", "value")
    return _PLAIN[kind][1] if kind in _PLAIN else f"{'an' if name[0] in 'AEIO' else 'a'} {name}"
