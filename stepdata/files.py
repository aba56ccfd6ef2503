"""All access to files: reads with size limits, decoding of text, and atomic writes.

Reading and writing through it brings the protection of `stepdata.overwrite_guard`.
"""

import codecs
import os
import re
import secrets
import shutil
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import IO, Any

from instrument_sim import limits
from instrument_sim.errors import InputError, located
from stepdata import overwrite_guard

PathLike = overwrite_guard.PathLike

_WIDE_ENCODINGS = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_be", "_le")]
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class InMemoryFile(str):
    """A file name that carries the file's bytes, so that file readers can read data in memory."""

    data = b""

    @classmethod
    def of(cls, name: str, data: bytes) -> "InMemoryFile":
        held = cls(name)
        held.data = data
        return held


def is_file(path: PathLike) -> bool:
    return os.path.isfile(path)  # unlike pathlib, it does not raise on an impossible name


def require_input_file(path: PathLike, limit: int = limits.FILE_BYTES) -> Path:
    """Check that a path is a regular file within the size limit, and count it as an input."""
    overwrite_guard.note_read(path)
    return _require_regular_file(path, limit)


def _require_regular_file(path: PathLike, limit: int) -> Path:
    if not is_file(path):
        if "://" in str(path):
            raise InputError(f"{path}: no such file. Addresses are not fetched; download it first.")
        cause = "is not a regular file" if os.path.exists(path) else "no such file"
        raise InputError(f"{path}: {cause}. Check the name.")
    size = os.path.getsize(path)
    if size == 0:
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied in full.")
    with located(path):
        limits.enforce(size, limit, "bytes")
    return Path(path)


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES, *, head: int = -1) -> bytes:
    """Return a file's bytes. Reading only the first `head` bytes does not count it as an input."""
    if isinstance(path, InMemoryFile):
        return path.data if head < 0 else path.data[:head]
    try:
        with (require_input_file if head < 0 else _require_regular_file)(path, limit).open(
            "rb"
        ) as file:
            return file.read(head)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check that you may read it.") from None


def split_address(address: PathLike) -> tuple[str, str | None]:
    """Split "FILE:ITEM", where FILE exists, into file and item. A plain name has the item None."""
    text = str(address)
    if not is_file(text):
        for colon in re.finditer(":", text):
            if is_file(text[: colon.start()]):
                return text[: colon.start()], text[colon.end() :]
    return text, None


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Return text as UTF-8 without a byte-order mark, and the code page if one was guessed."""
    encoding = encoding or next((name for bom, name in _BOMS.items() if data.startswith(bom)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    guessed = None
    if encoding is None:
        if data.isascii() or _decodes(data, "utf-8"):
            return _require_text(data), None
        encoding = guessed = _code_page(data)
    try:
        return _require_text(data.decode(encoding).removeprefix("\ufeff").encode()), guessed
    except (UnicodeError, LookupError):
        raise InputError(f"the file is not {encoding} text. Save it as UTF-8.") from None


def _require_text(data: bytes) -> bytes:
    if b"\0" in data:
        raise InputError("the file is not text. Check its format, or save it as UTF-8.")
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """Guess the code page. A few accents fit many, so cp1252 wins unless it reads as nonsense."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:4_000_000].splitlines() if not line.isascii())
    matches = from_bytes(sample[:50_000] or data[:50_000], cp_exclusion=_WIDE_ENCODINGS)
    best = matches.best()
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    sparse = not re.search(rb"[\x80-\xff]{4}", sample)
    if _decodes(data, "cp1252") and (western or sparse or best is None):
        return "cp1252"
    return best.encoding if best else "latin-1"


def read_text(path: PathLike, limit: int = limits.MARKUP_BYTES) -> str:
    """Return a file's text, whatever its encoding, with a line feed ending each line."""
    with located(path):
        return re.sub(r"\r+\n?", "\n", to_utf8(read_bytes(path, limit))[0].decode())


def peek_text(path: PathLike) -> str:
    """Return the start of a file as text, decoded well enough to tell its format."""
    head = read_bytes(path, head=16384).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return head.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    remedy = "Flatten the file."
    try:
        if re.search(rf"(?m)^[\s\[]*(?:[\w\"'-]+\s*\.\s*){{{limits.NESTING}}}", text[:200_000]):
            limits.enforce(limits.NESTING + 1, limits.NESTING, "levels of nesting", remedy)
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"nesting exceeds the limit of {limits.NESTING}. {remedy}") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}. Correct that line.") from None
    level: list[Any] = [document]
    for depth in range(limits.NESTING + 2):
        level = [v for v in level if isinstance(v, dict | list)]
        limits.enforce(depth if level else 0, limits.NESTING, "levels of nesting", remedy)
        level = [v for item in level for v in (item.values() if isinstance(item, dict) else item)]
    return document


def read_toml(path: PathLike) -> dict[str, Any]:
    with located(path):
        return parse_toml(read_text(path, limits.DEFINITION_BYTES))


def read_xml(path: PathLike) -> bytes:
    """Return an XML file's bytes as UTF-8. Refuse the file if it declares entities."""
    data = read_bytes(path, limits.MARKUP_BYTES)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", data)
    encoding = declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
    with located(path):
        data = to_utf8(data, encoding)[0]
        refuse_entities(data)
    body = re.sub(rb"^\s*<\?xml.*?\?>", b"", data, count=1)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + body


def refuse_entities(xml: bytes) -> None:
    if re.search(rb"<!(DOCTYPE|ENTITY)", xml):
        raise InputError("XML with a DOCTYPE or entities is not read. Remove the declaration.")


@contextmanager
def parsed_by_library(path: PathLike, kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Turn whatever another library's parser raises into one message; collect its warnings."""
    with warnings.catch_warnings(record=True) as caught, located(path):
        warnings.simplefilter("always")
        try:
            yield caught
        except InputError:
            raise
        except Exception as error:
            detail = " ".join(str(error).split())[:200] or type(error).__name__
            remedy = "It may be truncated or damaged; export it again."
            raise InputError(f"cannot be read as {kind} ({detail}). {remedy}") from None


@contextmanager
def atomic(path: PathLike, *, adding: bool = False) -> Iterator[Path]:
    """Yield a temporary file that replaces `path` once the block ends without an error.

    An output of a guarded run waits for the run's end. Only with `adding` may `path` be an archive.
    """
    overwrite_guard.check_outputs()
    overwrite_guard.check_writable(path, adding=adding)
    target = Path(os.path.realpath(path))
    with writing(path), ExitStack() as cleanup:
        _remove_abandoned(target.parent)
        temporary, file = cleanup.enter_context(_locked_partial_file(target.parent))
        try:
            yield temporary
        finally:
            # Some libraries swallow a failed write, or rename it. Then one more byte fails too.
            size = file.seek(0, os.SEEK_END)
            file.write(b"\0")
            file.truncate(size)
        os.fsync(file.fileno())

        def replace_target() -> None:
            overwrite_guard.check_writable(path, adding=adding)
            with writing(path):
                if target.exists():
                    shutil.copymode(target, temporary)
                if os.name == "nt":  # which renames no open file
                    file.close()
                os.replace(temporary, target)

        if not adding and (run := overwrite_guard.run_awaiting(path)):
            run.at_end.append(replace_target)
            run.cleanup.push(cleanup.pop_all())
        else:
            replace_target()


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn an OSError inside the block into an InputError that says the file cannot be written."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        remedy = "Check that the folder exists, is writable and has space."
        raise InputError(f"{path}: cannot be written ({cause}). {remedy}") from None


def write_all(file: IO[bytes], data: bytes) -> None:
    """Write all the data, although an unbuffered file may accept only a part in one call."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) or 0 :]
    file.flush()


def lock_file(file: FileIO) -> bool | None:
    """Lock a file until it is closed or the process dies, and return whether that succeeded.

    Return False if another process has locked or removed it, and None on systems without locks.
    """
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return os.fstat(file.fileno()).st_nlink > 0


@contextmanager
def _locked_partial_file(folder: Path) -> Iterator[tuple[Path, FileIO]]:
    while True:
        temporary = folder / f".{secrets.token_hex(6)}.partial"
        try:
            with FileIO(temporary, "x") as file:
                if lock_file(file) is not False:  # else another run took it for abandoned
                    yield temporary, file
                    return
        finally:
            temporary.unlink(missing_ok=True)


def _remove_abandoned(folder: Path) -> None:
    """Delete the partial files that nobody has locked, which were left by runs that were killed."""
    for partial in folder.glob(f".{'[0-9a-f]' * 12}.partial"):
        with suppress(OSError), FileIO(partial, "r+") as file:
            if lock_file(file):
                partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
