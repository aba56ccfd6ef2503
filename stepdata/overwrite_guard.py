"""Keep a run from overwriting the files that it has read. `stepdata.files` calls these checks."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias

from instrument_sim.errors import InputError

PathLike = str | os.PathLike[str]
_Paths = Iterable[PathLike]
#: The size and the time of change of each file when it was first read, by its absolute name.
Reads: TypeAlias = dict[str, list[int]]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SDS_DAY_FILE = re.compile(r"[\w-]*\.[\w-]+\.[\w-]*\.\w+\.[A-Z]\.\d{4}\.\d{3}")


@dataclass
class Run:
    """The files of one guarded run. `outputs` maps each real path to the name the user gave."""

    outputs: dict[str, PathLike] = field(default_factory=dict)
    inputs: set[str | tuple[int, int]] = field(default_factory=set)
    at_end: list[Callable[[], None]] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)


_RUN: ContextVar[Run | None] = ContextVar("run", default=None)
_WATCHING: ContextVar[tuple[Reads, ...]] = ContextVar("watching", default=())


@contextmanager
def guarded(inputs: _Paths = (), outputs: _Paths = (), archives: _Paths = ()) -> Iterator[None]:
    """Run a block in which no output may replace `inputs` or any other file that is read.

    The `outputs` are put in place together, and only if the block ends without an error.
    `archives` are added to, so they may also be read.
    """
    run = Run()
    token = _RUN.set(run)
    try:
        for path in inputs:
            note_read(path)
        named: set[str] = set()
        for path, adding in [*((p, False) for p in outputs), *((p, True) for p in archives)]:
            target = os.path.realpath(path)
            if target in named:
                raise _clash_error(path)
            named.add(target)
            check_writable(path, adding=adding)
            if not adding:
                run.outputs[target] = path
        with run.cleanup:
            yield
            check_outputs()
            for action in run.at_end:
                action()
    finally:
        _RUN.reset(token)


def run_awaiting(path: PathLike) -> Run | None:
    """Return the current run if the file is one of its outputs, and otherwise None."""
    run = _RUN.get()
    return run if run and os.path.realpath(path) in run.outputs else None


def once_written(action: Callable[[], None]) -> None:
    """Call `action` as soon as the outputs written so far have been put in place."""
    if run := _RUN.get():
        run.at_end.append(action)
    else:
        action()


def note_read(path: PathLike) -> None:
    """Count a file among the inputs. The readers of `stepdata.files` do so themselves."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        if run := _RUN.get():
            run.inputs |= {os.path.realpath(path), (status.st_dev, status.st_ino)}
        for reads in _WATCHING.get():
            reads.setdefault(os.path.abspath(path), [status.st_size, status.st_mtime_ns])


@contextmanager
def track_reads() -> Iterator[Reads]:
    """Collect the files that are read inside the block."""
    reads: Reads = {}
    token = _WATCHING.set((*_WATCHING.get(), reads))
    try:
        yield reads
    finally:
        _WATCHING.reset(token)


def files_unchanged(reads: Reads) -> bool:
    try:
        current = ((os.stat(name), stamp) for name, stamp in reads.items())
        return all([status.st_size, status.st_mtime_ns] == stamp for status, stamp in current)
    except OSError:
        return False


def check_outputs() -> None:
    """Refuse the run if any of its outputs has turned out to be an input."""
    if run := _RUN.get():
        for path in run.outputs.values():
            _refuse_input(path)


def check_writable(path: PathLike, *, adding: bool = False) -> None:
    """Refuse a file that must not be replaced or, with `adding`, one that is not an archive."""
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise InputError(
            f"{path}: cannot be written; the folder does not exist. Create it, or write elsewhere."
        )
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path}: is a folder or a device. Give the name of a file to write.")
    if _read_only(folder):
        raise InputError(f"{path}: cannot be written; the folder is read-only. Write elsewhere.")
    if not os.path.exists(target):
        return
    if not adding:
        _refuse_input(path)
    if _read_only(target):
        raise InputError(f"{path}: is read-only. Choose another name, or make it writable.")
    try:
        with open(target, "rb") as file:
            head = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another name.") from None
    if adding and head not in (b"", HDF5_SIGNATURE):
        raise InputError(f"{path}: is not an HDF5 archive. Give another file name.")
    if not adding and head == HDF5_SIGNATURE:
        raise InputError(f"{path}: would replace an archive. Choose another name.")
    if any(_SDS_DAY_FILE.fullmatch(os.path.basename(name)) for name in (path, target)):
        raise InputError(f"{path}: would replace a day of an SDS archive. Choose another name.")


def _read_only(path: str) -> bool:
    """Check whether a path is read-only. Its mode bits count even for an administrator."""
    return not os.stat(path).st_mode & 0o222 or not os.access(path, os.W_OK)


def _refuse_input(path: PathLike) -> None:
    if (run := _RUN.get()) and os.path.exists(path):
        status = os.stat(path)
        if run.inputs & {os.path.realpath(path), (status.st_dev, status.st_ino)}:
            raise _clash_error(path)


def _clash_error(path: PathLike) -> InputError:
    return InputError(f"{path}: would replace an input or another output. Choose another name.")
