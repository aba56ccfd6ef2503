"""Collect how each input was read. Readers report it here, and commands show it with the result."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

#: A phrase or a number for each topic. The topic "format" comes first.
Facts: TypeAlias = Mapping[str, str | float]
#: The facts of each input, by its name.
ReadAs: TypeAlias = dict[str, dict[str, str | float]]

_COLLECTING: ContextVar[ReadAs | None] = ContextVar("intake", default=None)


@contextmanager
def intake() -> Iterator[ReadAs]:
    """Collect the facts that readers report with `record_read_as` inside the block."""
    collected: ReadAs = {}
    token = _COLLECTING.set(collected)
    try:
        yield collected
    finally:
        _COLLECTING.reset(token)


def record_read_as(source: object, /, **facts: str | float) -> Facts:
    """Report facts on how an input was read, and return them. Empty phrases are left out."""
    stated = {topic: fact for topic, fact in facts.items() if fact != ""}
    if (collected := _COLLECTING.get()) is not None:
        collected.setdefault(str(source), {}).update(stated)
    return stated


def warn(notes: Iterable[str], stacklevel: int = 4) -> None:
    """Issue Python warnings, for a result that has no place for them.

    The default `stacklevel` points at the caller of the `checked` function that calls this one.
    """
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=stacklevel)


def describe_read_as(source: str, facts: Facts) -> str:
    """Return one sentence that says how an input was read.

    >>> describe_read_as("r.csv", {"format": "a table", "rows": 3, "period_unit": "ms"})
    'Read r.csv as a table; rows: 3; period unit: ms.'
    """
    parts = [f"Read {source}" + (f" as {facts['format']}" if "format" in facts else "")]
    for topic, fact in facts.items():
        if topic != "format":
            text = f"{fact:.8g}" if isinstance(fact, float) else fact
            parts.append(f"{topic.replace('_', ' ')}: {text}")
    return "; ".join(parts) + "."
