"""Read GSE pole-zero files: "CAL1 … PAZ", and the CAL2 groups of GSE2.0, GSE2.1 and IMS1.0.

A CAL2 group takes nanometres of displacement. A CAL1 file states no unit, and programs write it
per displacement or per velocity, in µV per nm/s or in V per m/s; a note says what was taken.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim import limits
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.pole_zero import PoleZero
from stepdata.dates import parse_time
from stepdata.files import PathLike, read_text
from stepdata.input_descriptions import record_read_as

MARK = re.compile(r"(?mi)^[ \t]*(CAL1\s.*\s(PAZ|FAP)\b|CAL2\s.*\d{4}/)")
#: Fixed columns let a minus sign touch the number before it.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?")
_DATE = re.compile(r"\d{4}/ ?\d\d?/ ?\d\d?(?: +\d\d?: ?\d\d?)?")
_KINDS = ("CAL1", "CAL2", "PAZ2", "DIG2", "FIR2", "GEN2", "FAP2")
_UNITS = {"V": "V", "A": "A", "C": "counts"}
_NANOMETRE = 1e-9
#: Not 1 Hz, where an undamped pole is likeliest to be.
_NORMALISED_AT = 1.01
#: Seismometers give from 25 to 25 000 V/(m/s), so a smaller CAL1 gain is in µV per nm/s. Outside
#: the wider limits it is in neither unit.
_IN_VOLTS, _LEAST, _MOST = 25.0, 0.002, 1e5
#: A seismometer is flat from this multiple of its corner frequency.
_FLAT = 5
#: The stages and the calibration factor, which may have three digits, agree within this.
_GAIN_TOLERANCE = 0.05


@dataclass
class _Block:
    """A line of a GSE file that starts with a keyword, with the numbers on the lines below it."""

    place: str
    line: str
    rows: list[list[float]] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.line[:4].upper()


def read_gse(path: PathLike) -> list[Epoch]:
    groups: list[list[_Block]] = []
    for block in _blocks(path):
        if block.kind in ("CAL1", "CAL2"):
            groups.append([])
        elif not groups:
            raise InputError(f"{block.place}: no CAL2 line comes before this stage. Add it.")
        groups[-1].append(block)
    return [_read_cal1(g[0], path) if g[0].kind == "CAL1" else _read_cal2(g, path) for g in groups]


def _blocks(path: PathLike) -> list[_Block]:
    blocks: list[_Block] = []
    listing = False
    for number, line in enumerate(read_text(path, 16 * limits.DEFINITION_BYTES).split("\n"), 1):
        text = line.strip()
        if text[:4].upper() in _KINDS:
            blocks.append(_Block(f"{path}, line {number}", text))
            listing = True
        elif text and text[0] not in "(#":
            listing = listing and not _NUMBER.sub("", text).strip()
            if listing:
                blocks[-1].rows.append(_numbers(text))
    return blocks


def _numbers(text: str) -> list[float]:
    return [float(word.upper().replace("D", "E")) for word in _NUMBER.findall(text)]


def _roots(rows: Sequence[list[float]], count: float) -> list[complex]:
    if len(rows) != count or any(len(row) != 2 for row in rows):
        raise ValueError
    return [complex(*row) for row in rows]


def _amplitude_at(poles: Sequence[complex], zeros: Sequence[complex], frequency: float) -> float:
    s = 1j * math.tau * frequency
    with np.errstate(all="ignore"):
        return float(abs(np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles))))


def pole_zero_stage(
    poles: list[complex], zeros: list[complex], factor: float, name: str, units: Sequence[str]
) -> Stage:
    """Return the stage whose response is `factor` times ∏(s − zeros) / ∏(s − poles)."""
    gain = factor * _amplitude_at(poles, zeros, _NORMALISED_AT)
    signal: dict[str, Any] = {"name": name, "input_unit": units[0], "output_unit": units[1]}
    return PoleZero.from_roots(poles, zeros, **signal, gain=gain, frequency=_NORMALISED_AT)


def _read_cal1(block: _Block, path: PathLike) -> Epoch:
    with located(block.place):
        if "PAZ" not in block.line.upper().split():
            raise InputError("holds no poles and zeros. Give a CAL1 file of type PAZ.")
        try:
            (count,), *rest = block.rows
            poles, ((count,), *rest) = _roots(rest[: int(count)], count), rest[int(count) :]
            zeros, ((factor,),) = _roots(rest[: int(count)], count), rest[int(count) :]
        except (ValueError, OverflowError):
            raise InputError(
                "expected the number of poles, each pole as two numbers, the same for the zeros, "
                "and the gain. Correct the file; it may be truncated."
            ) from None
        at_origin = zeros.count(0)
        if at_origin > 2:
            zeros.remove(0)
        corner = min((abs(pole) for pole in poles if pole), default=0.0) / math.tau
        level = abs(factor) * _amplitude_at(poles, zeros, max(_FLAT * corner, _NORMALISED_AT))
        if at_origin < 2 or not _LEAST <= level <= _MOST:
            raise InputError(
                "a CAL1 file states no units, and this is no velocity seismometer in V per m/s or "
                "µV per nm/s. Give the response as SAC PZ or StationXML."
            )
        size, unit = (1.0, "V per m/s") if level >= _IN_VOLTS else (1e3, "µV per nm/s")
        stage = pole_zero_stage(poles, zeros, factor * size, "sensor", ("m/s", "V"))
    per = "displacement" if at_origin > 2 else "velocity"
    record_read_as(path, units=f"not stated; m/s to V, gain in {unit}")
    note = (
        f"{path}: a CAL1 file states no units; its {at_origin} zeros at the origin are taken for a "
        f"velocity seismometer's response to {per}, and its gain of {factor:g} as {unit}. It holds "
        "no digitiser."
    )
    chain = Chain((stage,), name=str(path), notes=(note,))
    station = block.line[5:11].strip() or Path(path).stem
    return Epoch(station=station.split()[0], recorder=".", build=lambda: chain)


def _read_cal2(group: Sequence[_Block], path: PathLike) -> Epoch:
    head, stages = group[0], list[Stage]()
    for block in group[1:]:
        with located(block.place):
            try:
                stages.append(_next_stage(block, stages))
            except InputError:
                raise
            except (ValueError, LookupError, OverflowError):
                raise InputError(
                    f"this {block.kind} stage lacks a field, or some of the numbers that it "
                    "announces. Correct the file; it may be truncated."
                ) from None
    with located(head.place):
        dates = _DATE.findall(head.line)
        numbers = _numbers(_DATE.split(head.line)[0][26:])
        if not stages or not dates or len(numbers) < 2 or min(numbers[:2]) < 0:
            raise InputError(
                "expected a calibration factor, its period and a date in the columns of CAL2, and "
                "then a PAZ2 stage. Correct the file."
            )
        chain = _apply_calibration(Chain(tuple(stages), name=str(path)), *numbers[:2])
        times = [parse_time(re.sub(r"(?<=[/:]) ", "0", each)) for each in dates]
    record_read_as(path, units="nm of displacement, as the format defines")
    return Epoch(
        station=head.line[5:10].strip(),
        recorder=f"{head.line[15:19].strip()}.{head.line[11:14].replace(' ', '').upper()}",
        build=lambda: chain,
        start=times[0],
        end=times[1] if len(times) > 1 else math.inf,
    )


def _next_stage(block: _Block, before: Sequence[Stage]) -> Stage:
    words, last = block.line[4:].upper().split()[1:], before[-1] if before else None
    name, unit = (f"stage{len(before) + 1}", last.output_unit) if last else ("sensor", "m")
    if block.kind == "PAZ2" and not (unit == "counts" and block.rows):
        factor = _numbers(words[1])[0] / (1 if last else _NANOMETRE)
        poles, zeros = _root_counts(block, words[2:6])
        roots = _roots(block.rows[:poles], poles), _roots(block.rows[poles:], zeros)
        return pole_zero_stage(*roots, factor, name, (unit, _UNITS[words[0]]))
    if block.kind == "GEN2" and last and not block.rows:
        return pole_zero_stage([], [], _numbers(words[1])[0], name, (unit, _UNITS[words[0]]))
    if block.kind == "DIG2" and last:
        gain, rate = _numbers(" ".join(words))[:2]
        return Digital(name=name, input_unit=unit, gain=gain, rate=rate)
    if block.kind == "FIR2" and isinstance(last, Digital):
        gain, decimation, correction = _numbers(" ".join(words[:3]))
        half = [number for row in block.rows for number in row]
        if len(half) != int(words[4]):
            raise ValueError
        return Digital(
            name=name,
            gain=gain,
            rate=last.rate / last.decimation,
            numerator=tuple(half + {"A": [], "B": half[-2::-1], "C": half[::-1]}[words[3]]),
            decimation=int(decimation),
            correction=correction,
        )
    raise InputError(
        f"this {block.kind} stage is not read: only analog poles and zeros, gains, a digitiser "
        "and FIR filters after it are. Give the response as StationXML or RESP."
    )


def _root_counts(block: _Block, words: Sequence[str]) -> tuple[int, int]:
    """Read the numbers of poles and zeros: in their columns, or after any decimation fields."""
    for pair in ((block.line[39:43], block.line[43:47]), *pairwise(words)):
        if all(each.strip().isdigit() for each in pair) and sum(map(int, pair)) == len(block.rows):
            return int(pair[0]), int(pair[1])
    raise ValueError


def _apply_calibration(chain: Chain, factor: float, period: float) -> Chain:
    """Scale a chain to CAL2's `factor` (nm per count at `period` s) if its stages disagree."""
    if not factor or not period:
        return chain
    excess = float(abs(chain.response(1 / period))) * _NANOMETRE * factor
    if not 0 < excess < math.inf:
        raise InputError(f"the stages pass nothing at the period of {period:g} s. Check them.")
    if chain.output_unit == "counts" and abs(excess - 1) <= _GAIN_TOLERANCE:
        return chain
    stated = f"CAL2's {factor:g} nm per count at {period:g} s"
    if chain.output_unit == "counts":
        note = f"the stages' gain is {excess:.4g} times that of {stated}, which is used."
        chain = chain.with_parameters({"sensor.gain": chain.parameters["sensor.gain"] / excess})
    else:
        note = f"no digitiser is listed; its gain is taken from {stated}."
        last = pole_zero_stage([], [], 1 / excess, "digitizer", (chain.output_unit, "counts"))
        chain = replace(chain, stages=(*chain.stages, last))
    return replace(chain, notes=(f"{chain.name}: {note}",))
