"""An evenly sampled record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument_sim import limits, units
from instrument_sim.arguments import by_name, is_a, wrong
from instrument_sim.arrays import Floats
from instrument_sim.chain import Chain, title_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, located
from stepdata.dates import TimeLike, as_time
from stepdata.intake import Facts, taken
from stepdata.physical import DAY_S

if TYPE_CHECKING:
    from obspy import Stream, Trace

#: The FDSN network code for synthetic seismograms marks a record as emulated.
EMULATED_NETWORK = "SY"
_YEAR = 366 * DAY_S


class NoSuchClock(InputError):
    """A table lacks the column that is named as its clock."""


@dataclass(frozen=True)
class Announcement:
    """A calibration as the digitiser noted it: a "step", "sine", "random" or "generic" one.

    `start` is in seconds since 1970 (UTC); `duration` and a sine's `period` are in seconds.
    """

    kind: str
    start: float
    duration: float
    period: float | None = None


@by_name
@dataclass(frozen=True, eq=False)
class Record(Shown):
    """`samples` at `rate` per second, NaN in gaps.

    `start` is in seconds since 1970 (UTC); a record without a date starts near 0. `id` is
    "NET.STA.LOC.CHA" where the file gives it, and `source` names the record in messages.
    `read_as` says how its file was understood, and `notes` are warnings from reading it.
    `announced` are the calibrations that its file states.
    The masked samples of a masked array become gaps. `read_record` makes one from a Trace.

    >>> record = Record([0.0, 1.0, 0.0, -1.0], 2.0, start="1983-09-04", id="CH.SIE..SHZ")
    >>> record.duration, str(record.to_obspy().stats.starttime.date)
    (2.0, '1983-09-04')
    """

    samples: Floats = field(repr=False)
    rate: float
    start: float = field(default=0.0, kw_only=True)
    id: str = field(default="", kw_only=True)
    unit: str = field(default="counts", kw_only=True)
    emulated: bool = field(default=False, kw_only=True)
    source: str = field(default="record", kw_only=True)
    read_as: Facts = field(default_factory=dict, kw_only=True, repr=False)
    notes: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    announced: tuple[Announcement, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if is_a(self.samples, "obspy", "Trace", "Stream"):
            raise wrong("samples", self.samples, "numbers (read_record takes a Trace)")
        if not isinstance(self.rate, Real | np.ndarray):
            raise wrong("rate", self.rate, "samples per second")
        if not isinstance(self.start, float):
            object.__setattr__(self, "start", as_time(self.start, "start"))
        try:
            size = np.size(self.samples)
            samples = np.asarray(self.samples if size <= limits.SAMPLES else (), dtype=float)
        except (TypeError, ValueError):
            raise wrong("samples", self.samples, "one row of numbers") from None
        limits.enforce(size, limits.SAMPLES, "samples", "Cut the record.")
        if isinstance(self.samples, np.ma.MaskedArray):
            samples = np.where(np.ma.getmaskarray(self.samples), np.nan, samples)
        if samples.ndim != 1 or not 1e-9 < self.rate < 1e9 or not abs(self.start) < 1e11:
            raise InputError(
                f"{self.source}: a record needs one row of samples, a positive rate and a start "
                f"in seconds; it has rate {self.rate:g} and start {self.start:g}."
            )
        if max(np.fmax.reduce(samples, initial=0), -np.fmin.reduce(samples, initial=0)) > 1e100:
            samples = np.where(np.abs(samples) > 1e100, np.nan, samples)
        object.__setattr__(self, "samples", samples)

    @property
    def times(self) -> Floats:
        """Seconds after the first sample."""
        return np.arange(len(self.samples)) / self.rate

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.samples) / self.rate

    @property
    def time(self) -> float | None:
        """The start in seconds since 1970 (UTC), if the record has a date."""
        return self.start if abs(self.start) > _YEAR else None

    @property
    def codes(self) -> tuple[str, str]:
        """("NET.STA", "LOC.CHA"), which are the station and recorder of a network."""
        network, station, location, channel = [*self.id.split("."), "", "", ""][:4]
        return f"{network}.{station}".lstrip("."), f"{location}.{channel}"

    def to_obspy(self) -> "Trace | Stream":
        """A copy as an ObsPy Trace; with gaps, a Stream of the pieces between them.

        `stats.unit` holds the unit. An emulated record gets the network code SY.
        """
        stream = stream_of([self])
        return stream[0] if len(stream) == 1 else stream

    def cut(self, begin: TimeLike, end: TimeLike) -> "Record":
        """The part from `begin` to `end`: seconds after the first sample, or dates and times."""
        begin, end = offset_in(self, begin, "begin"), offset_in(self, end, "end")
        count = len(self.samples)
        first, last = (math.ceil(np.clip(t * self.rate - 1e-6, 0, count)) for t in (begin, end))
        return replace(self, samples=self.samples[first:last], start=self.start + first / self.rate)


def unit_mismatch(record: Record, model: Chain) -> str:
    """A clause if the record states a unit that the model does not give; otherwise empty."""
    # "counts" is also what a record is given whose file states no unit.
    if units.spelt(record.unit) in ("", "counts", model.output_unit):
        return ""
    return f"the record is in {record.unit}, but {title_of(model)} gives {model.output_unit}"


def require_unit(record: Record, model: Chain) -> None:
    """Refuse a record that the model cannot have made, such as one that is already restored."""
    if mismatch := unit_mismatch(record, model):
        raise InputError(
            f"{record.source}: {mismatch}. Give the raw record, or the model of the recorder that "
            "made this one."
        )


def offset_in(record: Record, time: Any, name: str) -> float:
    """Seconds after the first sample: a number as it is, or a date and time."""
    seconds = as_time(time, name)
    return seconds if isinstance(time, Real) else seconds - record.start


def stream_of(records: Sequence[Record]) -> "Stream":
    """A trace for each stretch between gaps."""
    import obspy

    stream = obspy.Stream()
    for record in records:
        codes = [*record.id.split("."), "", "", ""]
        header = dict(zip(("network", "station", "location", "channel"), codes, strict=False))
        if record.emulated:
            header["network"] = EMULATED_NETWORK
        trace = obspy.Trace(np.ma.masked_invalid(record.samples), header | {"unit": record.unit})
        trace.stats.sampling_rate, trace.stats.starttime = record.rate, record.start
        stream += trace.split()
    for trace in stream:
        trace.data = np.asarray(trace.data)
        trace.stats.pop("processing", None)
    return stream


def accounted(record: Record, name: object, /, **facts: str | float) -> Record:
    """With its sampling added to `read_as`, which is also stated for the input `name`."""
    missing = np.isnan(record.samples)
    gaps = int(np.count_nonzero(missing[1:] > missing[:-1]) + np.count_nonzero(missing[:1]))
    own = {**facts, **record.read_as, "rate": float(record.rate), "samples": len(missing)}
    return replace(record, read_as=taken(name, **own, gaps=gaps))


def spliced(
    pieces: Sequence[Record], begin: float = -math.inf, end: float = math.inf
) -> Record | None:
    """What one channel's pieces hold between two times; NaN in gaps and where they disagree."""
    pieces = [
        p
        if begin <= p.start and p.start + p.duration <= end
        else p.cut(begin - p.start, end - p.start)
        for p in pieces
        if p.start < end and p.start + p.duration > begin
    ]
    if len(pieces) < 2:
        return pieces[0] if pieces else None
    first = min(pieces, key=lambda piece: piece.start)
    if any(abs(piece.rate / first.rate - 1) > 1e-5 for piece in pieces):
        raise InputError(
            f"{first.source}: {first.id} changes its sampling rate. Split the file there."
        )
    offsets = [round((piece.start - first.start) * first.rate) for piece in pieces]
    count = max(offset + len(piece.samples) for offset, piece in zip(offsets, pieces, strict=True))
    with located(first.source):
        limits.enforce(count, limits.SAMPLES, "samples, gaps included,", "Cut the record.")
    samples, conflict = np.full(count, np.nan), np.zeros(count, dtype=bool)
    for offset, piece in zip(offsets, pieces, strict=True):
        span = slice(offset, offset + len(piece.samples))
        conflict[span] |= ~np.isnan(samples[span]) & (samples[span] != piece.samples)
        samples[span] = piece.samples
    samples[conflict] = np.nan
    return replace(first, samples=samples)
