"""Read and write SAC pole-zero files, which hold one analog stage per metre of displacement."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim import limits, units
from instrument_sim.chain import Chain, transfer_of
from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch, iso_time
from stepdata.dates import parse_time
from stepdata.files import PathLike, read_text
from stepdata.formats.responses import unknown_coordinates as placeholders
from stepdata.formats.responses.gse import pole_zero_stage
from stepdata.formats.responses.inventory_writer import Codes, write_each
from stepdata.formats.responses.obspy_export import reference_frequency
from stepdata.seismograph_checks import with_doubts

#: Header lines and the fields of an epoch. A bare DIP is not read: some count it from the vertical.
_HEADER = {
    "LATITUDE": "latitude",
    "LONGITUDE": "longitude",
    "ELEVATION": "elevation",
    "DEPTH": "depth",
    "DIP (SEED)": "dip",
    "AZIMUTH": "azimuth",
    "SAMPLE RATE": "rate",
}
#: Digital filters within this of their median gain are in their pass band.
_FLAT = 0.005


@dataclass
class _Block:
    place: str
    header: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=lambda: {"ZEROS": [], "POLES": []})
    constant: float | None = None


def read_sacpz(path: PathLike) -> list[Epoch]:
    return [_epoch(block, path) for block in _blocks(path)]


def sacpz_text(epochs: Sequence[Epoch]) -> tuple[str, list[str]]:
    """Return the epochs as SAC pole-zero text, and a warning for each that is left out."""
    blocks, warnings = write_each(epochs, _format_epoch)
    return "".join(blocks), warnings


def _blocks(path: PathLike) -> Iterator[_Block]:
    block, listing = _Block(f"{path}, line 1"), ""
    for number, line in enumerate(read_text(path, 16 * limits.DEFINITION_BYTES).split("\n"), 1):
        words = line.upper().split()
        if not words:
            continue
        comment, keyword = words[0][0] in "*#", words[0]
        complete = block.constant is not None and len(block.counts) == 2
        if (comment and complete and ":" in line) or keyword in block.counts:
            yield block
            block, listing = _Block(f"{path}, line {number}"), ""
        if comment:
            name, colon, value = line.partition(":")
            if colon:
                key = re.sub(r"\((?!SEED).*\)|[*#]", "", name).strip().upper()
                block.header[key] = value.strip()
            continue
        with located(f"{path}, line {number}"):
            listing = _add_line(block, words, listing)
    yield block


def _add_line(block: _Block, words: list[str], listing: str) -> str:
    """Add a line to the block; return the list that the next line continues."""
    try:
        if words[0] in block.roots:
            block.counts[words[0]] = int(words[1])
            count = abs(block.counts[words[0]])
            limits.enforce(count, 2 * limits.FILTER_ORDER, "poles or zeros", "Check the count.")
            return words[0]
        if words[0] == "CONSTANT":
            block.constant = float(words[1].replace("D", "E"))
            return ""
        real, imaginary = (float(word.replace("D", "E")) for word in words[:2])
        if listing and len(block.roots[listing]) < block.counts[listing]:
            block.roots[listing].append(complex(real, imaginary))
            return listing
    except InputError:
        raise
    except (ValueError, IndexError):
        pass
    raise InputError(
        "expected ZEROS n, POLES n, CONSTANT c, or one of those n roots as two numbers. Correct it."
    )


def _epoch(block: _Block, path: PathLike) -> Epoch:
    header = block.header
    with located(block.place):
        if not block.constant or len(block.roots["POLES"]) < block.counts.get("POLES", 0):
            cause = "CONSTANT or some poles are missing; the file may be truncated."
            raise InputError(f"{cause} Add them.")
        poles, zeros = block.roots["POLES"], block.roots["ZEROS"]
        zeros = zeros + [0j] * (block.counts.get("ZEROS", 0) - len(zeros))  # SAC omits these
        unit, size = units.parse_unit((header.get("INPUT UNIT") or "m").split()[0])
        stated_output = (header.get("OUTPUT UNIT") or "counts").split()[0]
        output, output_size = units.parse_unit(stated_output, trace=True)
        factor = block.constant * output_size / size
        stage = pole_zero_stage(poles, zeros, factor, "sensor", (unit, output))
        chain = with_doubts(Chain((stage,), name=str(path)))
        station = f"{header.get('NETWORK', '')}.{header.get('STATION') or Path(path).stem}"
        return Epoch(
            station=station.lstrip("."),
            recorder=f"{header.get('LOCATION', '').strip('-')}.{header.get('CHANNEL', '')}",
            build=lambda: chain,
            start=_time(header.get("START"), -math.inf),
            end=_time(header.get("END"), math.inf),
            **_header_numbers(header),
        )


def _time(text: str | None, open_end: float) -> float:
    return parse_time(text) if text and text[0].isdigit() else open_end


def _header_numbers(header: dict[str, str]) -> dict[str, Any]:
    values = {
        name: float(header[line])
        for line, name in _HEADER.items()
        if re.fullmatch(r"[-+]?\d+\.?\d*", header.get(line, ""))
    }
    if values.get("elevation") == placeholders.OBSPY_HEIGHT and not values.get("latitude"):
        values |= {"latitude": math.nan, "longitude": math.nan}
    return {name: value for name, value in values.items() if value != placeholders.OBSPY_HEIGHT}


def _digital_gain(chain: Chain) -> float:
    """Return the digital filters' gain in their own pass band, wherever the sensor's is stated."""
    # A sensor's gain may be stated at a frequency where the filters remove the offset.
    f = np.append(np.linspace(0.02, 0.3, 29) * (chain.rate or 1.0), reference_frequency(chain))
    gains = np.abs(np.prod([stage.remainder(f) for stage in chain.stages], axis=0))
    level = float(np.median(gains[:-1]))
    return float(gains[-1]) if abs(gains[-1] - level) <= _FLAT * level else level


def _format_epoch(epoch: Epoch, codes: Codes) -> str:
    """Format one epoch with all analog stages merged. Digital filters add only their gain."""
    chain = epoch.chain
    if any(stage.KIND == "table" for stage in chain.stages):
        remedy = "Export StationXML or RESP."
        raise InputError(f"SAC PZ cannot hold the table in {chain.name}. {remedy}")
    unit = "m" if chain.input_unit in units.GROUND else chain.input_unit
    transfer = transfer_of(chain, unit)
    digital = _digital_gain(chain)
    header = dict(zip(("NETWORK", "STATION", "LOCATION", "CHANNEL"), codes, strict=True))
    header |= {"START": iso_time(epoch.start), "END": iso_time(epoch.end)}
    for line, name in _HEADER.items():
        if math.isfinite(value := getattr(epoch, name)):
            header[line] = np.format_float_positional(value, trim="0")
    header |= {"INPUT UNIT": unit.upper(), "OUTPUT UNIT": chain.output_unit.upper()}
    lines = [f"* {name:<12}: {value}" for name, value in header.items() if value]
    for name, roots in (("ZEROS", transfer.zeros), ("POLES", transfer.poles)):
        lines += [f"{name} {len(roots)}", *(f"  {r.real:+.12e} {r.imag:+.12e}" for r in roots)]
    return "\n".join([*lines, f"CONSTANT {transfer.gain * digital:+.12e}", "", ""])
