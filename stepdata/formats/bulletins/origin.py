"""The result of every bulletin reader: origins, with their amplitudes as the file states them."""

import math
from dataclasses import dataclass, field

from instrument_sim.argument_checks import checks_keywords
from stepdata.dates import as_time


@dataclass(kw_only=True)
class Amplitude:
    """One zero-to-peak amplitude reading of a bulletin. `line` is its line in the file.

    `type` names the amplitude (AML, MLv, AMB) and `phase` the wave that it was read on. The
    agency's own magnitudes from it are `agency_station_ml` and `agency_ml`, of `agency_type`.
    """

    line: int
    station: str
    amplitude: float
    unit: str
    type: str = ""
    channel: str = ""
    period_s: float = math.nan
    epicentral_km: float = math.nan
    weight: float = 1.0
    phase: str = ""
    component: str = ""
    wood_anderson: str = ""
    flags: str = ""
    correction: float = math.nan
    agency_station_ml: float = math.nan
    agency_ml: float = math.nan
    agency_type: str = ""


@checks_keywords
@dataclass(kw_only=True)
class Origin:
    """An earthquake's origin `time` (seconds since 1970), place (degrees, km) and `magnitude`.

    The time may be given as a UTCDateTime, a datetime or text.
    """

    event: str
    time: float
    latitude: float = math.nan
    longitude: float = math.nan
    depth_km: float = math.nan
    amplitudes: list[Amplitude] = field(default_factory=list)
    magnitude: float = math.nan

    def __post_init__(self) -> None:
        if not isinstance(self.time, float):
            self.time = as_time(self.time)


@dataclass
class Bulletin:
    """A bulletin's origins, the `facts` of how it was read, and warnings in `notes`."""

    origins: list[Origin]
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    emulated: bool = False
    xml: bool = False  # XML formats leave the units open


def make_names_unique(origins: list[Origin]) -> None:
    """Append an origin's position to its event name if an earlier origin has the same name."""
    seen: set[str] = set()
    for position, origin in enumerate(origins, 1):
        while origin.event in seen:
            origin.event += f"-{position}"
        seen.add(origin.event)


def number(value: object) -> float:
    """Convert a value to a float. Return NaN if it is absent or not a finite number."""
    try:
        found = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan
    return found if math.isfinite(found) else math.nan


def size_of(text: str) -> float:
    """Parse an amplitude. An unreadable one becomes −1, and is reported like a negative one."""
    return -1.0 if math.isnan(size := number(text)) else size
