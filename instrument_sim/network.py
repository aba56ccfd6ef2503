"""A network: which chain a station's recorder had at a given time."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument_sim import upward_imports
from instrument_sim.argument_checks import checked, checks_keywords
from instrument_sim.array_types import Floats, Integers
from instrument_sim.chain import Chain, as_chain
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, require_type, suggest

if TYPE_CHECKING:
    from obspy import Inventory

_HEADERLESS = (
    "A pole-zero file without a header is known only by its own name. Begin it with lines like "
    '"* NETWORK : CH", "* STATION : AAA" and "* CHANNEL : HHZ".'
)


#: Seconds since 1970, an ObsPy `UTCDateTime`, a `datetime` or text.
Time = Any
_COMPONENTS = {
    "Z": ("V", "UD", "UP", "VERT", "VERTICAL"),
    "N": ("NS", "NORTH", "NORTHSOUTH", "\u0421\u042e"),
    "E": ("EW", "EAST", "EASTWEST", "\u0412\u0417"),
}


def _as_seconds(time: Time, name: str) -> float:
    if isinstance(time, float):
        return time
    return float(upward_imports.as_time(time, name))


def iso_time(seconds: float) -> str:
    """Format seconds since 1970 (UTC) as ISO 8601, or as empty text if there is no time."""
    if not math.isfinite(seconds):
        return ""
    if not -6e10 < seconds < 2.534e11:
        raise InputError(f"a time of {seconds:g} s since 1970 is no date. Check the file's times.")
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(seconds))
    return moment.isoformat().replace("+00:00", "Z")


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Epoch:
    """One recorder of one station from `start` up to `end` (seconds since 1970, UTC).

    The times may be given as `UTCDateTime`, `datetime` or ISO text. `build` returns the chain.
    In response files the station is "NET.STA" and the recorder "LOC.CHA". The chain is built on
    first use, so one faulty channel does not spoil a whole inventory. Angles are in degrees; the
    dip is −90 for a channel that points up. `elevation` and `depth` are in m, and `rate` is the
    stated samples/s. `origin` holds ObsPy's network, station and channel, if they were read, so
    that an export keeps all that they say.
    """

    station: str
    recorder: str
    build: Callable[[], Chain] = field(repr=False)
    start: float = -math.inf
    end: float = math.inf
    latitude: float = math.nan
    longitude: float = math.nan
    dip: float = math.nan
    azimuth: float = math.nan
    elevation: float = math.nan
    depth: float = math.nan
    rate: float = math.nan
    origin: tuple[Any, Any, Any] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_type(self.station, str, "station", "its code as text")
        require_type(self.recorder, str, "recorder", "its name as text")
        if self.build is not None:  # an epoch may serve for its place alone
            require_type(self.build, Callable, "build", "a function, such as lambda: chain")
        for name, open_end in (("start", -math.inf), ("end", math.inf)):
            time = getattr(self, name)
            object.__setattr__(self, name, open_end if time is None else _as_seconds(time, name))

    @cached_property
    def chain(self) -> Chain:
        """The chain from the ground to this recorder."""
        return as_chain(self.build())

    def __str__(self) -> str:
        start, end = iso_time(self.start) or "the start", iso_time(self.end) or "the end"
        return f"{self.station} {self.recorder} from {start} to {end}"


@checks_keywords
@dataclass(frozen=True)
class Network(Shown):
    """A seismic network as the epochs of its stations' recorders.

    `default_recorders` names the recorder for readings in each output unit.
    Times are seconds since 1970, `UTCDateTime`, `datetime` or ISO text; without a zone, UTC.

    >>> from instrument_sim import Seismometer
    >>> chain = Chain([Seismometer(period=1.0, damping=0.7, generator=270.0)])
    >>> epoch = Epoch(station="AAA", recorder="drum", build=lambda: chain, start="1975-01-01")
    >>> Network("mine", (epoch,)).chain("AAA", time="1980-06-01").parameters["sensor.period"]
    1.0
    """

    name: str
    epochs: tuple[Epoch, ...] = field(repr=False)
    default_recorders: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        require_type(self.epochs, Iterable, "epochs", "a list of Epoch")
        object.__setattr__(self, "epochs", tuple(self.epochs))
        for epoch in self.epochs:
            require_type(epoch, Epoch, "an epoch", "an Epoch")

    @cached_property
    def _by_station(self) -> dict[str, list[Epoch]]:
        grouped: dict[str, list[Epoch]] = {}
        for epoch in sorted(self.epochs, key=lambda epoch: epoch.start):
            grouped.setdefault(epoch.station.upper(), []).append(epoch)
        return grouped

    @property
    def stations(self) -> list[str]:
        """The stations' codes, in the order of their first epochs."""
        return list(dict.fromkeys(epoch.station for epoch in self.epochs))

    def epochs_of(self, station: str, recorder: str | None = None) -> list[Epoch]:
        """A station's epochs, earliest first. Letter case and the network code are optional."""
        require_type(station, str, "station", "its code as text")
        require_type(recorder, str | None, "recorder", "its name as text")
        codes = matching_codes(station.upper(), self._by_station)
        if not codes:
            hint = suggest(station, self.stations)
            if any(name.startswith(("SAC_PZS", "SACPZ")) for name in self._by_station):
                hint = _HEADERLESS
            raise InputError(f'station "{station}" is not in network {self.name}. {hint}')
        if len(codes) > 1:
            raise InputError(f'station "{station}" may be {" or ".join(codes)}. Write it in full.')
        epochs = self._by_station[codes[0]]
        if recorder is None:
            return epochs
        wanted = recorder.casefold()
        chosen = [e for e in epochs if e.recorder.casefold() == wanted] or [
            e for e in epochs if e.recorder.casefold().endswith(f".{wanted}")
        ]
        if not chosen:  # a book's "INSTRUMENT.COMPONENT", by either part or with NS for N
            instrument, dot, component = wanted.rpartition(".")
            named = f".{instrument}{dot}{component_of(component)}".casefold()
            chosen = [e for e in epochs if f".{e.recorder}".casefold().endswith(named)] or [
                e for e in epochs if e.recorder.casefold().startswith(f"{wanted}.")
            ]
        if not chosen:
            hint = suggest(recorder, [epoch.recorder for epoch in epochs])
            raise InputError(f'station {station} has no recorder "{recorder}". {hint}')
        return chosen

    @checked
    def epoch(
        self, station: str, recorder: str | None = None, *, time: Time | None = None
    ) -> Epoch:
        """Return the station's epoch at `time`, or without a time its latest."""
        epochs = self.epochs_of(station, recorder)
        recorders = list(dict.fromkeys(epoch.recorder for epoch in epochs))
        if len(recorders) > 1:
            raise InputError(
                f"station {station} has several recorders. Name one of: {', '.join(recorders)}."
            )
        if time is None:
            for before, after in pairwise(epochs):
                if before.end > after.start + 1:
                    remedy = "Pick one with a time (--time) that only it covers, or end"
                    raise _overlap_error(before, after, remedy, "time")
            return epochs[-1]
        time = _as_seconds(time, "time")
        index = epoch_indices(epochs, np.array([time]))[0]
        if index < 0:
            raise InputError(
                f"no epoch covers {iso_time(time)}; the last is {epochs[-1]}. Check the time or "
                "add an epoch."
            )
        return epochs[index]

    @checked
    def chain(
        self, station: str, recorder: str | None = None, *, time: Time | None = None
    ) -> Chain:
        """Return the station's instrument at `time`, or without a time its latest."""
        return self.epoch(station, recorder, time=time).chain

    def to_obspy(self) -> "Inventory":
        """The ObsPy inventory that an export to StationXML holds.

        Skipped channels and unknown coordinates are named in Python warnings.
        """
        return upward_imports.as_obspy(self)


def component_of(text: str) -> str:
    """Return Z, N or E for any way that station books write them, and other text in capitals.

    >>> [component_of(text) for text in ("N-S", "ew", "vertical", "lpz")]
    ['N', 'E', 'Z', 'LPZ']
    """
    word = re.sub(r"[\s/–-]", "", text.upper())
    return next((letter for letter, words in _COMPONENTS.items() if word in words), word)


def matching_codes(code: str, known: Mapping[str, object]) -> list[str]:
    """Return the known station codes that `code` can mean, with or without a network code."""
    if code in known:
        return [code]
    if "." in code:
        return [bare for bare in [code.rpartition(".")[2]] if bare in known]
    return [full for full in known if full.endswith(f".{code}")]


def epoch_indices(epochs: list[Epoch], times: Floats) -> Integers:
    """Return the index of the epoch at each time, or −1. Two epochs at one time are an error."""
    found = np.full(len(times), -1)
    for index, epoch in enumerate(epochs):
        inside = (times >= epoch.start) & (times < epoch.end)
        if len(epochs) == 1:
            inside |= np.isnan(times)
        taken = found[inside]
        if np.any(taken >= 0):
            raise _overlap_error(epochs[taken.max()], epoch)
        found[inside] = index
    return found


def _overlap_error(first: Epoch, second: Epoch, remedy: str = "End", *options: str) -> InputError:
    return InputError(
        f"two epochs overlap: {first}, and {second}. {remedy} one before the other starts.",
        *options,
    )
