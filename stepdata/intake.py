"""How each input was read. Readers state it here, and a command shows it with its result."""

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
    """Collect what is `taken` inside the block."""
    collected: ReadAs = {}
    token = _COLLECTING.set(collected)
    try:
        yield collected
    finally:
        _COLLECTING.reset(token)


def taken(source: object, /, **facts: str | float) -> Facts:
    """State facts about an input, and return them. Empty phrases are left out."""
    stated = {topic: fact for topic, fact in facts.items() if fact != ""}
    if (collected := _COLLECTING.get()) is not None:
        collected.setdefault(str(source), {}).update(stated)
    return stated


def warn(notes: Iterable[str]) -> None:
    """Issue Python warnings, for a result that has no place for them.

    They point at the line that called the public function, which must call this one itself.
    """
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=4)


def sentence(source: str, facts: Facts) -> str:
    """
    >>> sentence("r.csv", {"format": "a table", "rows": 3, "period_unit": "ms"})
    'Read r.csv as a table; rows: 3; period unit: ms.'
    """
    parts = [f"Read {source}" + (f" as {facts['format']}" if "format" in facts else "")]
    parts += [
        f"{topic.replace('_', ' ')}: {f'{fact:.8g}' if isinstance(fact, float) else fact}"
        for topic, fact in facts.items()
        if topic != "format"
    ]
    return "; ".join(parts) + "."
