"""Read records from WAV files, as sound cards and simple loggers write them."""

import io
import re

import numpy as np

from instrument_sim import limits
from instrument_sim.errors import InputError
from stepdata.files import PathLike, parsed_by_library, read_bytes
from stepdata.record import Record


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def read_wav(path: PathLike, channel: str | None = None) -> list[Record]:
    """Read all channels of a WAV file in counts, or the one named by number, "left" or "right"."""
    from scipy.io import wavfile

    data = read_bytes(path)
    with parsed_by_library(path, "WAV") as caught:
        rate, frames = wavfile.read(io.BytesIO(data))
        if any(re.search("EOF|ncomplete", str(warning.message)) for warning in caught):
            raise InputError("the file is truncated or damaged. Copy or export it again.")
        limits.enforce(frames.size, limits.SAMPLES, "samples", "Cut the record.")
        columns = np.atleast_2d(frames.T).astype(float)
    at = data.index(b"fmt ") + 22
    bits = int.from_bytes(data[at : at + 2], "big" if data[:4] == b"RIFX" else "little")
    if frames.dtype.kind == "u":
        columns -= 128
    elif frames.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32
        columns /= 2.0 ** max(8 * frames.dtype.itemsize - bits, 0)
    numbers = [str(number) for number in range(1, len(columns) + 1)]
    wanted = {"left": "1", "right": "2"}.get((channel or "").casefold(), channel)
    if wanted and wanted not in numbers:
        raise InputError(f'{path}: has no channel "{channel}". Choose from: {", ".join(numbers)}.')
    records = []
    for number, samples in zip(numbers, columns, strict=True):
        source, facts = str(path), {"format": f"{bits}-bit WAV"}
        if len(numbers) > 1:
            source, facts["channel"] = f"{path}:{number}", number
        if number == (wanted or number):
            records.append(Record(samples, float(rate), source=source, read_as=facts))
    return records
