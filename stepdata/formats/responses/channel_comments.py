"""Add a comment to a channel, or to a model or response file that is being written."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from instrument_sim.errors import InputError
from stepdata.files import PathLike, atomic
from stepdata.formats.responses.inventory_reader import response_format


def has_comment(channel: Any, text: str) -> bool:
    """Check whether an ObsPy channel has this comment."""
    return any(comment.value == text for comment in channel.comments)


def add_comment(channel: Any, text: str) -> None:
    """Add a comment to an ObsPy channel, unless it is empty or the channel has it already."""
    from obspy.core.inventory import Comment

    if text and not has_comment(channel, text):
        channel.comments.append(Comment(text))


def write_commented(path: PathLike, write: Callable[[Path], list[str]], text: str) -> list[str]:
    """Write a response file with the function `write`, add `text` as a comment; return warnings."""
    with TemporaryDirectory() as folder:
        draft = Path(folder, Path(path).name)
        try:
            warnings = write(draft)
        except InputError as error:
            raise InputError(error.message.replace(str(draft), str(path)), *error.options) from None
        content, form = draft.read_bytes(), response_format(draft)
    if form == "STATIONXML":
        from stepdata.formats.responses.stationxml_editing import comment_all_channels

        content = comment_all_channels(content, text)
    else:
        content += f"{'*' if form == 'SACPZ' else '#'} {text}\n".encode()
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    return [warning.replace(str(draft), str(path)) for warning in warnings]
