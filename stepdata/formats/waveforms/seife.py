"""Read records in the SEIFE text format, which the calibration program CALEX uses."""

import re
from contextlib import suppress

import numpy as np

from instrument_sim import limits
from instrument_sim.errors import InputError, located
from stepdata.files import PathLike, peek_text, read_text
from stepdata.record import Record

_HEADER = re.compile(r"(?m)^ *(\d{1,10}) *(\([^\n]{1,19}\))([^\n]*)$")


def is_seife(path: PathLike) -> bool:
    return _HEADER.search(peek_text(path)) is not None


def read_seife(path: PathLike) -> Record:
    text = read_text(path)
    header = _HEADER.search(text)
    if header is None:
        raise InputError(f"{path}: no SEIFE header. It reads like 52713(8i10) 0.005 0 0.")
    line = text.count("\n", 0, header.start()) + 1
    with located(f"{path}, line {line}"):
        count = int(header[1])
        limits.enforce(count, limits.SAMPLES, "samples", "Cut the record.")
        step, start = _interval_and_start(header)
    field = re.search(r"(?i)(\d*)([ifegd])(\d{1,2})(?:\.(\d{1,2}))?\)", header[2])
    width = int(field[3]) if field and "x" not in header[2].lower() else 0
    implied = 10.0 ** -int(field[4] or 0) if field and field[2] not in "iI" else 1.0
    samples: list[float] = []
    for number, row in enumerate(text[header.end() + 1 :].split("\n"), line + 1):
        if len(samples) >= count:
            break
        row = row.rstrip()
        # In a Fortran format the numbers may touch, so they are cut by width where it fits.
        fixed = width and len(row) % width == 0
        cells = [row[i : i + width] for i in range(0, len(row), width)] if fixed else row.split()
        try:
            samples += [_number(cell) * (1 if "." in cell else implied) for cell in cells]
        except ValueError:
            cause = f"expected numbers in the format {header[2]}. Correct the line."
            raise InputError(f"{path}, line {number}: {cause}") from None
    if len(samples) < count or not count:
        cause = f"truncated, with {len(samples)} of {count} samples. Copy it again."
        raise InputError(f"{path}: {cause}")
    return Record(np.array(samples[:count]), 1 / step, start=start, source=str(path))


def _interval_and_start(header: re.Match[str]) -> tuple[float, float]:
    columns = [header[0][i : i + 10] for i in (30, 40, 50)]
    words = columns if len(header[0]) == 60 else header[3].split()
    with suppress(ValueError):
        step, minute, second = [*map(_number, words), 0.0, 0.0][:3]
        if 1e-9 < step < 1e9 and abs(60 * minute + second) < 1e9:
            return step, 60 * minute + second
    raise InputError("the header needs a positive sampling interval, a minute and a second.")


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e").strip() or 0)
