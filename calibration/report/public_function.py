"""The decorator that checks a public function's arguments and gives its result a report."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, get_args

from calibration.report.view import View, register_view
from instrument_sim.argument_checks import checked
from stepdata.input_descriptions import ReadAs, intake, record_read_as

P = ParamSpec("P")
R = TypeVar("R")


class Call(NamedTuple):
    """The plain arguments of the call that made a result, and how that call read its inputs."""

    names: dict[str, Any]
    read_as: ReadAs


def public(view: Callable[[R], View]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Check a function's arguments, and make `view` the report of the class that it returns.

    Each result remembers its call, so that its JSON and its HTML report are the command's.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        returned = function.__annotations__["return"]
        for kind in get_args(returned) or [returned]:
            register_view(kind)(view)
        run, parameters = checked(function), list(inspect.signature(function).parameters)

        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            with intake() as read_as:
                result = run(*arguments, **keywords)
            for source, facts in read_as.items():
                record_read_as(source, **facts)
            given = dict(zip(parameters, arguments, strict=False)) | keywords
            names = {name: value for name, value in given.items() if _is_plain(value)}
            object.__setattr__(result, "_call", Call(names, read_as))
            return result

        return call

    return decorate


def _is_plain(value: object) -> bool:
    """Check whether an argument is a name, a path, a number or a list of them, to be recorded."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float) or hasattr(value, "__fspath__")
