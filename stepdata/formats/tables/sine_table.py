"""Read a table of amplitudes, and perhaps phases, at the frequencies of a sine calibration."""

import math
from pathlib import Path
from typing import NamedTuple

from instrument_sim import limits
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, located
from stepdata.files import PathLike
from stepdata.formats.tables.column_matching import Column, read_named_columns
from stepdata.formats.waveforms.traces import EXTENSIONS

#: A network analyser's longest sweep.
_MOST_ROWS = 5000
_COLUMNS = {
    "frequency": Column("freq(uency)?|f", "hz", {"hz": 1.0}),
    "period": Column("period", "s", {"s": 1.0, "ms": 1e-3}),
    "amplitude": Column("amp(l|litude)?(ratio)?|ratio|gain|response|sensitivity"),
    "phase": Column("phase", "deg", {"deg": 1.0, "rad": 180 / math.pi}),
}


class SineTable(NamedTuple):
    """A sine calibration's frequencies (Hz), amplitude ratios, and phase leads (degrees or NaN)."""

    frequencies: Floats
    amplitudes: Floats
    phases: Floats
    emulated: bool
    notes: tuple[str, ...]


def read_sine_table(path: PathLike) -> SineTable:
    if Path(path).suffix.lower() in (*EXTENSIONS, ".wav"):
        cause = "a recorded sine is measured against its drive. Give --input."
        raise InputError(f"{path}: {cause}", "input")
    table = read_named_columns(path, _COLUMNS, "a table of sines")
    remedy = "A table of sines has frequency, amplitude and perhaps phase; a record needs --input."
    axis = "period" if "period" in table and "frequency" not in table else "frequency"
    table.require(axis, "amplitude", remedy=remedy, options=["input"])
    with located(path):
        limits.enforce(len(table), _MOST_ROWS, "sines", "Keep fewer.")
        if not len(table):
            raise InputError("lists no sine. Add a row for each.")
    along, amplitudes, phases = (table.numbers(name) for name in (axis, "amplitude", "phase"))
    for name, values in ((axis, along), ("amplitude", amplitudes)):
        bad = ~((values > limits.SMALLEST) & (values < limits.LARGEST))
        cause = f"the {name} must be a number above 0 (not in dB). Correct it."
        table.refuse(bad, lambda row, cause=cause: cause)  # type: ignore[misc]
    frequencies = 1 / along if axis == "period" else along
    return SineTable(frequencies, amplitudes, phases, table.is_emulated, table.notes)
