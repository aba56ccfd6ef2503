"""What a long computation is doing. Methods say it here, and a command may show it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("progress", default=None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass what is said inside the block to the `listener`."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def working(text: str) -> None:
    """Say what is being done now, in a few words."""
    if listener := _LISTENER.get():
        listener(text)
