"""The decorator that checks a public function's arguments and gives its result a report."""

import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, get_args

from calibration.report.view import View, register_view
from instrument_sim.argument_checks import checked
from stepdata.files import split_address
from stepdata.input_descriptions import ReadAs, intake, record_read_as

P = ParamSpec("P")
R = TypeVar("R")


class Call(NamedTuple):
    """The plain arguments of the call that made a result, and how that call read its inputs."""

    names: dict[str, Any]
    read_as: ReadAs
    #: The size and time of change that each file among the arguments had, by its name.
    files: dict[str, tuple[int, int]]

    @property
    def unchanged_files(self) -> list[str]:
        """The input files that are still as the call read them."""
        now = _file_states(list(self.files))
        return [name for name, state in self.files.items() if now.get(name) == state]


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
            object.__setattr__(
                result, "_call", Call(names, read_as, _file_states([*names.values()]))
            )
            return result

        return call

    return decorate


def _file_states(values: list[Any]) -> dict[str, tuple[int, int]]:
    states: dict[str, tuple[int, int]] = {}
    for value in values:
        if isinstance(value, list | tuple):
            states |= _file_states(list(value))
        elif isinstance(value, str | os.PathLike):
            with suppress(OSError, ValueError):
                status = os.stat(name := split_address(value)[0])
                states[name] = status.st_size, status.st_mtime_ns
    return states


def _is_plain(value: object) -> bool:
    """Check whether an argument is a name, a path, a number or a list of them, to be recorded."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float) or hasattr(value, "__fspath__")
