"""The one way in and out of the file system: bounded reads, decoding, atomic writes."""

import codecs
import hashlib
import os
import re
import secrets
import shutil
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from instrument_sim import limits
from instrument_sim.errors import InputError, located

PathLike = str | os.PathLike[str]

_WIDE = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_be", "_le")]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_file(path: PathLike) -> bool:
    return os.path.isfile(path)  # unlike pathlib, it does not raise on an impossible name


def existing(path: PathLike, limit: int = limits.FILE_BYTES) -> Path:
    """The path, once it is known to be a regular file within the size limit."""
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
    try:
        with existing(path, limit).open("rb") as file:
            return file.read(head)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check that you may read it.") from None


def split_address(address: PathLike) -> tuple[str, str | None]:
    """Split "FILE:ITEM", where FILE exists; a plain name has no item."""
    text = str(address)
    if not is_file(text):
        for colon in re.finditer(":", text):
            if is_file(text[: colon.start()]):
                return text[: colon.start()], text[colon.end() :]
    return text, None


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8 without a byte-order mark, and the code page if one had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    guessed = None
    if encoding is None:
        if data.isascii() or _decodes(data, "utf-8"):
            return _text_only(data), None
        encoding = guessed = _code_page(data)
    try:
        return _text_only(data.decode(encoding).removeprefix("\ufeff").encode()), guessed
    except (UnicodeError, LookupError):
        raise InputError(f"the file is not {encoding} text. Save it as UTF-8.") from None


def _text_only(data: bytes) -> bytes:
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
    """A few accents fit many code pages, so the commonest is kept unless it reads as nonsense."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:4_000_000].splitlines() if not line.isascii())
    matches = from_bytes(sample[:50_000] or data[:50_000], cp_exclusion=_WIDE)
    best = matches.best()
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    sparse = not re.search(rb"[\x80-\xff]{4}", sample)
    if _decodes(data, "cp1252") and (western or sparse or best is None):
        return "cp1252"
    return best.encoding if best else "latin-1"


def read_text(path: PathLike, limit: int = limits.MARKUP_BYTES) -> str:
    """The file's text, whatever its encoding, with "\\n" ending each line."""
    with located(path):
        return re.sub(r"\r+\n?", "\n", to_utf8(read_bytes(path, limit))[0].decode())


def peek_text(path: PathLike) -> str:
    """The start of a file as text, good enough to tell its format."""
    head = read_bytes(path, head=16384).replace(b"\0", b"")
    return (
        head.lstrip(b"\xef\xbb\xbf\xff\xfe")
        .decode("latin-1")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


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
        raise InputError(f"not valid TOML: {error}. Mend that line.") from None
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
    """An XML file as UTF-8, refused if it declares entities."""
    data = read_bytes(path, limits.MARKUP_BYTES)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", data)
    encoding = declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
    with located(path):
        data = to_utf8(data, encoding)[0]
        refuse_entities(data)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + re.sub(
        rb"^\s*<\?xml.*?\?>", b"", data, count=1
    )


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
            raise InputError(
                f"cannot be read as {kind} ({detail}). It may be truncated or damaged; export it "
                "again."
            ) from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary file that replaces `path` once the block ends without an error."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not is_file(target):
        raise InputError(f"{path}: is a folder or a device. Give the name of a file to write.")
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        temporary.touch()
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Check that the folder exists, "
            "is writable and has space."
        ) from None


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def checksum(path: PathLike) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
