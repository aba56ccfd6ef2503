"""A table of amplitudes, and perhaps phases, at the frequencies of a sine calibration."""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

from instrument_sim import limits
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError, located
from stepdata.files import PathLike
from stepdata.formats.tables.delimited import joined, read_sheets
from stepdata.formats.tables.vocabulary import Column, meaning_of, under_our_names
from stepdata.formats.waveforms.traces import EXTENSIONS
from stepdata.intake import taken

#: A network analyser's longest sweep.
_MOST_ROWS = 5000
_COLUMNS = {
    "frequency": Column("freq(uency)?|f", "hz", {"hz": 1.0}),
    "period": Column("period", "s", {"s": 1.0, "ms": 1e-3}),
    "amplitude": Column("amp(l|litude)?(ratio)?|ratio|gain|response|sensitivity"),
    "phase": Column("phase", "deg", {"deg": 1.0, "rad": 180 / math.pi}),
}


class SineTable(NamedTuple):
    """Hz, amplitude ratios, and leads in degrees or NaN."""

    frequencies: Floats
    amplitudes: Floats
    phases: Floats
    emulated: bool
    notes: tuple[str, ...]


def read_sine_table(path: PathLike) -> SineTable:
    if Path(path).suffix.lower() in (*EXTENSIONS, ".miniseed", ".wav"):
        raise InputError(
            f"{path}: a recorded sine is measured against its drive. Give --input.", "input"
        )
    sheets = read_sheets(path, _COLUMNS, synonyms=partial(meaning_of, columns=_COLUMNS))
    named = [under_our_names(sheet, _COLUMNS) for sheet in sheets]
    table = joined([each for each, _ in named])
    unused = ", ".join(dict.fromkeys(header for _, free in named for header in free))
    taken(path, format="a table of sines", **table.read_as, unused_columns=unused[:200])
    remedy = "A table of sines has frequency, amplitude and perhaps phase; a record needs --input."
    clock = "period" if "period" in table and "frequency" not in table else "frequency"
    table.require(clock, "amplitude", remedy=remedy, options=["input"])
    with located(path):
        limits.enforce(len(table), _MOST_ROWS, "sines", "Keep fewer.")
        if not len(table):
            raise InputError("lists no sine. Add a row for each.")
    along, amplitudes, phases = (table.numbers(name) for name in (clock, "amplitude", "phase"))
    for name, values in ((clock, along), ("amplitude", amplitudes)):
        table.refuse(
            ~((values > limits.SMALLEST) & (values < limits.LARGEST)),
            lambda row, name=name: f"the {name} must be a number above 0 (not in dB). Mend it.",  # type: ignore[misc]
        )
    frequencies = 1 / along if clock == "period" else along
    return SineTable(frequencies, amplitudes, phases, table.is_emulated, table.notes)
