"""Make file names valid on any worker, and notice when a file has changed."""

import os
from collections.abc import Iterable

from stepdata.files import is_file, split_address
from stepdata.formats.responses.network_loading import files_in
from stepdata.model_loading import PRESETS


def absolute_address(address: str) -> str:
    """Make the file in a FILE:ITEM address absolute. A preset's name stays as it is."""
    file, item = split_address(address)
    exists = is_file(file) or (os.path.isdir(file) and file.casefold() not in PRESETS)
    return os.path.abspath(file) + (f":{item}" if item else "") if exists else address


def stamps(addresses: Iterable[str]) -> list[list[int]]:
    """Return each file's size and modification time, by which a journal tells stale results."""
    named = [split_address(address)[0] for address in addresses]
    files = [file for name in named for file in (files_in(name) if os.path.isdir(name) else [name])]
    return [[os.stat(file).st_size, os.stat(file).st_mtime_ns] for file in files if is_file(file)]
