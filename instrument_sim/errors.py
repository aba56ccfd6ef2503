"""The exception for bad input, and helpers that word its message."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Option(NamedTuple):
    """An option that a message names, with the `value` that it suggests, if any.

    The command's `flag` need only be given if it is not the keyword written with hyphens.

    >>> Option("method", "robust").on_command_line, Option("method", "robust").in_python
    ('--method robust', 'method="robust"')
    """

    keyword: str
    value: str | bool | None = None
    flag: str = ""

    @property
    def on_command_line(self) -> str:
        """The option as it is typed after a command."""
        flag = self.flag or "--" + self.keyword.replace("_", "-")
        return f"{flag} {self.value}" if isinstance(self.value, str) else flag

    @property
    def in_python(self) -> str:
        """The option as it is given to a function."""
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value or "…"
        return f"{self.keyword}={value}"


class InputError(ValueError):
    """Bad input. The text gives the place, the cause and the remedy.

    `message` is the text for the command line. The `options` are those that it names by their
    flags; a bare keyword stands for `Option(keyword)`. `str(error)` names them as Python does.

    >>> str(InputError("the table has no clock. Give --rate.", "rate"))
    'the table has no clock. Give rate=….'
    """

    def __init__(self, message: str = "", *options: Option | str) -> None:
        self.message = message
        self.options: tuple[Option, ...] = ()
        if not all(isinstance(each, Option | str) for each in options):  # as any ValueError
            super().__init__(message, *options)
            return
        self.options = tuple(Option(each) if isinstance(each, str) else each for each in options)
        for option in sorted(self.options, key=lambda each: -len(each.on_command_line)):
            message = str(message).replace(option.on_command_line, option.in_python)
        super().__init__(message)


def require_type(value: object, kind: Any, name: str, wanted: str) -> None:
    """Refuse an argument that is not of `kind`; `wanted` says in words what to give."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is {brief(value)}. Give {wanted}.")


def brief(value: object) -> str:
    """Describe a value for a message: a plain one as it is written, any other by its type."""
    plain = isinstance(value, str | int | float | complex | tuple | list | None)
    return f"{value!r:.60}" if plain else f"of type {type(value).__name__}"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the known names, or lists them."""
    names = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word)[:80].casefold(), names, n=1, cutoff=0.7)
    if close:
        return f'Did you mean "{names[close[0]]}"?'
    listed = list(names.values())
    if not listed:
        return "There are none to choose from."
    return f"Choose from: {', '.join(listed[:20])}{', …' if len(listed) > 20 else ''}."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place (a file, a line, a stage) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if error.message.startswith(str(place)):
            raise
        raise InputError(f"{place}: {error.message}", *error.options) from None
