"""A line on the terminal that says what a slow command is doing."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from calibration.progress import listening

#: Quicker commands show nothing, and the line changes at most this often.
_AFTER_S, _EVERY_S = 1.0, 0.2
_CLEAR = "\r\x1b[K"


@contextmanager
def status_line() -> Iterator[None]:
    start = shown = time.monotonic()
    process = os.getpid()  # forked workers inherit the listener

    def show(text: str) -> None:
        nonlocal shown
        now = time.monotonic()
        if now - start > _AFTER_S and now - shown > _EVERY_S and os.getpid() == process:
            shown = now
            print(f"{_CLEAR}{text:.65} ({now - start:.0f} s)", end="", file=sys.stderr, flush=True)

    try:
        with listening(show if sys.stderr.isatty() else lambda text: None):
            yield
    finally:
        if shown != start:
            print(_CLEAR, end="", file=sys.stderr, flush=True)
