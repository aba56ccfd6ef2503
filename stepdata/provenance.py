"""The provenance of a result: the program version, options and input files that gave it."""

import hashlib
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from stepdata.files import PathLike, is_file, split_address


def provenance(
    inputs: Iterable[PathLike] = (), options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return the program's version, the time, the options, and the SHA-256 of each input file."""
    files = [split_address(item)[0] for item in inputs]
    return {
        "seiscal": version("seiscal"),
        "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "options": dict(options or {}),
        "inputs": {file: _checksum(file) for file in files if is_file(file)},
    }


def _checksum(path: PathLike) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
