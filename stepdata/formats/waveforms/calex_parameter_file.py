"""Read a CALEX parameter file (calex.par) as an instrument model and the options of a fit."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from instrument_sim import limits
from instrument_sim.argument_checks import checked
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located
from instrument_sim.stages.base import Stage
from instrument_sim.stages.filters import Amplifier, FirstOrder, SecondOrder
from stepdata.files import PathLike, read_text
from stepdata.input_descriptions import record_read_as
from stepdata.record import Record
from stepdata.record_files import read_record

_CONTROLS = ("alias", "m", "m0", "m1", "m2", "maxit", "qac", "finac", "ns1", "ns2")
_SHAPES = {"lp": "lowpass", "bp": "bandpass", "hp": "highpass"}
_SUBSYSTEMS = ("lp1", "hp1", "lp2", "bp2", "hp2")
_GLOBALS = {"amp": "gain", "del": "delay", "sub": "feedthrough", "til": "tilt"}


@dataclass(frozen=True, eq=False)
class CalexJob:
    """A CALEX job, to be run as `fit(job.record, job.model, input=job.input, **job.options)`."""

    record: Record
    input: Record
    model: Chain
    options: dict[str, Any]


class _Lines:
    """A cursor over a CALEX file's lines, without comments. `place` names the last line taken."""

    def __init__(self, path: PathLike) -> None:
        numbered = enumerate(read_text(path, limits.DEFINITION_BYTES).split("\n"), 1)
        # The title is the first line, however it is indented.
        self.left = [
            (n, line) for n, line in numbered if line.strip() and (n == 1 or line[0] not in " \t")
        ][1:]
        self.path, self.place = path, str(path)

    def peek(self) -> str:
        return self.left[0][1].lower() if self.left else "end"

    def take(self, what: str) -> str:
        if not self.left:
            raise InputError(f"{self.path}: ends before {what}; it may be truncated. Complete it.")
        number, line = self.left.pop(0)
        self.place = f"{self.path}, line {number}"
        return line

    def numbers(self, what: str, count: int, *, named: bool = False) -> list[float]:
        line = self.take(what)
        words = line.lower().replace(",", " ").split()[named:][:count]
        try:
            values = [float(word.replace("d", "e")) for word in words]
        except ValueError:
            values = []
        if len(values) < count or not all(abs(value) < 1e30 for value in values):
            wanted = "a name, a start and a range" if named else "a number"
            cause = f'expected {wanted} for {what}, not "{line:.40}". Correct it.'
            raise InputError(f"{self.place}: {cause}")
        return values


@checked
def read_calex(path: PathLike) -> CalexJob:
    """Read a CALEX parameter file and the two records that it names. Periods are in seconds."""
    lines = _Lines(path)
    files = [_take_file_name(lines) or default for default in ("eing", "ausg")]
    control = {name: lines.numbers(name, 1)[0] for name in _CONTROLS}
    fixed = {"delay": 0.0, "inductive": 0.0}
    free = set()
    while (word := lines.peek()[:3]) in _GLOBALS:
        start, spread = lines.numbers(word, 2, named=True)
        fixed[_GLOBALS[word]] = start
        if spread:
            free.add(_GLOBALS[word])
    stages, varied = [], []
    for stage, names in _subsystems(lines):
        stages.append(stage)
        varied += names
    orders = [len(stage.parameters) for stage in stages]
    if [orders.count(1), orders.count(2)] != [control["m1"], control["m2"]]:
        raise InputError(
            f"{path}: m1 and m2 announce {control['m1']:g} and {control['m2']:g} subsystems, but "
            f"{orders.count(1)} and {orders.count(2)} follow. Make them agree."
        )
    record_read_as(
        path, format="a CALEX job", input=files[0], record=files[1], subsystems=len(stages)
    )
    with located(path):
        amplifier = Amplifier(name="amp", gain=1.0, derivative=int(control["m0"]))
        model = Chain((amplifier, *stages), name=str(path))
        input, record = (read_record(Path(path).parent / name) for name in files)
    first, last = max(control["ns1"] - 1, 0), control["ns2"] or len(record.samples)
    options = {
        "drive": "voltage",
        "free": varied,
        "fixed": {name: value for name, value in fixed.items() if name not in free},
        "feedthrough": "feedthrough" in free,
        "tilt": "tilt" in free,
        "trend": 3,
        "window": (first / record.rate, last / record.rate),
    }
    if control["alias"] * record.rate > 2:
        order = int(6 / math.log10(control["alias"] * record.rate) + 1)
        options |= {"band": (0, 1 / control["alias"]), "band_order": order}
    return CalexJob(record, input, model, options)


def _take_file_name(lines: _Lines) -> str | None:
    if not lines.peek().startswith(("'", '"')):
        return None
    return re.split("['\"]", lines.take("a file name"))[1].strip()


def _subsystems(lines: _Lines) -> Iterator[tuple[Stage, list[str]]]:
    """Yield each stage with its free parameters. The first bp2 or hp2 is named "sensor"."""
    names: list[str] = []
    while (word := lines.take('"end"').lower()[:3]) != "end":
        if word not in _SUBSYSTEMS or len(names) >= limits.STAGES:
            expected = f"{', '.join(_SUBSYSTEMS)} or end"
            raise InputError(f'{lines.place}: expected {expected}, not "{word}". Correct it.')
        sensor = word in ("bp2", "hp2") and "sensor" not in names
        names.append("sensor" if sensor else f"{word}_{len(names) + 1}")
        keys = ("period", "damping")[: int(word[2])]
        rows = {key: lines.numbers(f"the {key} of {word}", 2, named=True) for key in keys}
        values: dict[str, Any] = {key: row[0] for key, row in rows.items()}
        kind = FirstOrder if len(keys) == 1 else SecondOrder
        with located(lines.place):
            stage = kind(name=names[-1], shape=_SHAPES[word[:2]], **values)
        yield stage, [f"{stage.name}.{key}" for key, row in rows.items() if row[1]]
