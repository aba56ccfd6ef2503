"""The magnitudes, readings and focal mechanisms that seiscal writes into a bulletin."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from instrument_sim.array_types import Floats
from stepdata.formats.bulletins.origin import Origin
from stepdata.table import Labels

#: How the identifiers of added magnitudes begin, and the agency code that they get by default.
ADDED = "smi:local/seiscal/added/"
AGENCY = "SCL"
_RESERVED = re.compile(r"[^\w.\-]", re.ASCII)


class StationValue(NamedTuple):
    """A station magnitude to write. `amplitude` is the ID of the bulletin's amplitude, or empty."""

    station: str
    channel: str
    value: float
    std: float
    weight: float
    amplitude: str


@dataclass(frozen=True, kw_only=True)
class Addition:
    """A new magnitude to add to an event. `method` is "scale/NAME" or "relation/NAME"."""

    type: str
    value: float
    method: str
    std: float = math.nan
    count: int = 0
    comment: str = ""
    stations: tuple[StationValue, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Readings:
    """The amplitudes and station magnitudes to write, of one `type` and `method`, as columns.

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
    """An event to write: its `rows` in the Readings, and its magnitude if `stations` is not 0."""

    origin: Origin
    value: float
    std: float
    stations: int
    rows: Sequence[int]


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A moment tensor (N m) to write, fitted to `stations` and `components` in a `band` (Hz).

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
    """Counts of a written file's `events`, and of those with a magnitude `added`.

    It `replaced` one of seiscal's, or `repeated` the type and agency of another beside it.
    """

    events: int
    added: int
    replaced: int
    repeated: int = 0


def identifier(text: str) -> str:
    return _RESERVED.sub(lambda match: f"~{ord(match[0]):x}", text)
