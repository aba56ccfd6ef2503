"""Keep the results of a batch's finished tasks on disk, so that the batch can resume."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from calibration.batch.serialization import as_text, as_typed, digest_of
from instrument_sim.errors import InputError
from stepdata.files import PathLike, lock_file, write_all, writing
from stepdata.overwrite_guard import Reads, check_writable, files_unchanged

_HEAD = b'{"seiscal-journal": 1}\n'
#: The workers of a killed batch hold its journal for a moment longer.
_PATIENCE_S = 2.0


class JournalInUse(InputError):
    """Raised if another batch is writing the journal."""


class Journal:
    """A file with a line of JSON for each finished task: its key, result and the files it read.

    One batch at a time has it open. Without a path, nothing is kept.
    """

    def __init__(self, path: PathLike | None, *, patience_s: float = _PATIENCE_S) -> None:
        self.path = path
        self._entries: dict[str, tuple[dict[str, Any], Reads]] = {}
        self._file: FileIO | None = None
        if path is not None:
            check_writable(path)
            with writing(path), ExitStack() as on_error:
                self._file = on_error.enter_context(_open_locked(path, patience_s))
                self._load(self._file)
                on_error.pop_all()

    def _load(self, file: FileIO) -> None:
        file.seek(0)
        content = file.readall()
        whole = content[: content.rfind(b"\n") + 1]  # a kill may have torn the last line
        try:
            if not _HEAD.startswith(content[: len(_HEAD)]):
                raise ValueError
            for key, result, *reads in map(json.loads, whole.splitlines()[1:]):
                self._entries[key] = dict(result), dict(*reads)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.path}: is not a journal of seiscal. Name another file."
            ) from None
        file.truncate(len(whole))
        write_all(file, b"" if whole else _HEAD)

    def recall(self, key: str, kind: type) -> tuple[Any, Reads] | None:
        """Return a task's stored result, unless a file that it read has changed since."""
        if (entry := self._entries.get(key)) is None or not files_unchanged(entry[1]):
            return None
        try:
            return as_typed(kind, entry[0]), entry[1]
        except (AttributeError, KeyError, TypeError):
            message = f"{self.path}: holds results that this version cannot read. Delete it."
            raise InputError(message) from None

    def keep(self, key: str, result: Any, reads: Reads) -> None:
        if self._file and self.path:
            with writing(self.path):
                write_all(self._file, as_text([key, result, reads]).encode() + b"\n")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def discard(self) -> None:
        """Delete the journal's file, unless another batch has taken it over."""
        self.close()
        if self.path:
            with suppress(OSError), FileIO(self.path, "r+") as file:
                if lock_file(file) is None:
                    file.close()  # Windows removes no open file
                if file.closed or lock_file(file):
                    os.unlink(self.path)

    @property
    def is_empty(self) -> bool:
        with suppress(OSError):
            return self.path is None or os.path.getsize(self.path) <= len(_HEAD)
        return True


def _open_locked(path: PathLike, patience_s: float) -> FileIO:
    deadline = time.monotonic() + patience_s
    while lock_file(file := FileIO(path, "a+")) is False:
        file.close()
        if time.monotonic() >= deadline:
            raise JournalInUse(f"{path}: another run is using it. Wait, or name another journal.")
        time.sleep(0.05)
    return file


@contextmanager
def journal_beside(target: Path, tasks: Sequence[Any]) -> Iterator[Journal]:
    """Open TARGET.journal or, while another batch has that, one named after these tasks."""
    usual = target.with_name(f"{target.name}.journal")
    alternative = target.with_name(f"{target.name}.{digest_of(tasks)[:8]}.journal")
    journal = Journal(None)
    for path in (alternative, usual) if os.path.exists(alternative) else (usual, alternative):
        with suppress(JournalInUse):
            journal = Journal(path, patience_s=0)
            break
    try:
        yield journal
    finally:
        journal.close()
        if journal.is_empty:
            journal.discard()
