"""Let a long computation report its progress to a command that may show it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("progress", default=None)


@contextmanager
def progress_listener(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass the progress messages that are reported inside the block to the `listener`."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def report_progress(text: str) -> None:
    """Report in a few words what is being computed now, if anything listens."""
    if listener := _LISTENER.get():
        listener(text)
