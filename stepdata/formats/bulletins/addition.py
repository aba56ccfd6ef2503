"""The values that go into a bulletin, and a bulletin's text in a form that keeps every byte."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from instrument_sim import limits
from instrument_sim.arrays import Floats
from stepdata.files import PathLike, atomic, read_bytes
from stepdata.formats.bulletins.origin import Origin
from stepdata.table import Labels

#: How the identifiers of added magnitudes begin, and the agency code that they get by default.
ADDED = "smi:local/seiscal/added/"
AGENCY = "SCL"
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_RESERVED = re.compile(r"[^\w.\-]", re.ASCII)
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class StationValue(NamedTuple):
    """`amplitude` is the identifier of the bulletin's own amplitude, or empty."""

    station: str
    channel: str
    value: float
    std: float
    weight: float
    amplitude: str


@dataclass(frozen=True, kw_only=True)
class Addition:
    """An event's new magnitude. `method` is "scale/NAME" or "relation/NAME"."""

    type: str
    value: float
    method: str
    std: float = math.nan
    count: int = 0
    comment: str = ""
    stations: tuple[StationValue, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Readings:
    """Amplitudes and the station magnitudes of one `type` and `method`, as columns.

    `instruments` name the Wood-Anderson on whose trace each amplitude is, where that is known.
    """

    type: str
    method: str
    amplitude_type: str
    amplitude_unit: str
    stations: Labels
    channels: Labels
    phases: Labels
    instruments: Labels
    comments: Sequence[Labels]
    amplitudes: Floats
    periods_s: Floats
    distances_deg: Floats
    magnitudes: Floats
    stds: Floats
    weights: Floats


class Measurement(NamedTuple):
    """An event with its `rows` of the Readings, and a magnitude if any `stations` give one."""

    origin: Origin
    value: float
    std: float
    stations: int
    rows: Sequence[int]


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A moment tensor (N m), from records of so many `stations` and `components` in a `band` (Hz).

    The keys of `elements`, `planes` and `axes` are QuakeML's names, such as "Mrr", "strike", and
    "p" with "plunge". `shares` are those of the double couple, the CLVD and the isotropic part.
    """

    origin: Origin
    centroid: Origin
    depth_is_solved: bool
    mw: float
    mw_std: float
    moment: float
    elements: Mapping[str, float]
    planes: Sequence[Mapping[str, float]]
    axes: Mapping[str, Mapping[str, float]]
    shares: Sequence[float]
    full: bool
    variance_reduction: float
    stations: int
    components: int
    gap: float
    band: Sequence[float]
    trusted: bool
    comment: str
    tensor_comment: str


class Outcome(NamedTuple):
    """Of a file's `events`, `added` have the new magnitude; in `replaced` it ousted one of ours,
    and in `repeated` it stands beside another of the same type and agency."""

    events: int
    added: int
    replaced: int
    repeated: int = 0


def identifier(text: str) -> str:
    return _RESERVED.sub(lambda match: f"~{ord(match[0]):x}", text)


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def read_verbatim(path: PathLike) -> tuple[str, str]:
    """The text and its codec. Bytes of a code page pass through undecoded, so add ASCII only."""
    data = read_bytes(path, limits.MARKUP_BYTES)
    codec = next((name for name in _WIDE if data.startswith(codecs.encode("\ufeff", name))), "")
    if not codec and b"\0" in data[:200]:
        codec = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(codec or "utf-8", "surrogateescape"), codec or "utf-8"


def write_verbatim(path: PathLike, text: str, codec: str) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode(codec, "surrogateescape"))
