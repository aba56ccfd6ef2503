"""The Record class, an evenly sampled seismogram, with functions to check, join and convert it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument_sim import limits, units
from instrument_sim.argument_checks import checks_keywords, is_a, wrong_argument
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, title_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, located
from stepdata.dates import TimeLike, as_time
from stepdata.input_descriptions import Facts, record_read_as
from stepdata.physical_ranges import DAY_S

if TYPE_CHECKING:
    from obspy import Stream, Trace

#: The FDSN network code for synthetic seismograms marks a record as emulated.
EMULATED_NETWORK = "SY"
_YEAR = 366 * DAY_S
_YES = ("1", "on", "true", "y", "yes")


class NoSuchClock(InputError):
    """A table lacks the column that is named as its clock."""


@dataclass(frozen=True)
class Announcement:
    """A calibration that the digitiser noted in the file: "step", "sine", "random" or "generic".

    `start` is in seconds since 1970 (UTC); `duration` and a sine's `period` are in seconds.
    """

    kind: str
    start: float
    duration: float
    period: float | None = None


@checks_keywords
@dataclass(frozen=True, eq=False)
class Record(Shown):
    """An evenly sampled seismogram: `samples` at `rate` per second, with NaN in gaps.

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
            raise wrong_argument("samples", self.samples, "numbers (read_record takes a Trace)")
        if not isinstance(self.rate, Real | np.ndarray):
            raise wrong_argument("rate", self.rate, "samples per second")
        if isinstance(self.emulated, str):  # "no" would count as true
            if self.emulated and self.emulated.casefold() not in _YES:
                raise wrong_argument("emulated", self.emulated, "True or False")
            object.__setattr__(self, "emulated", bool(self.emulated))
        if not isinstance(self.start, float):
            object.__setattr__(self, "start", as_time(self.start, "start"))
        try:
            size = np.size(self.samples)
            samples = np.asarray(self.samples if size <= limits.SAMPLES else (), dtype=float)
        except (TypeError, ValueError):
            raise wrong_argument("samples", self.samples, "one row of numbers") from None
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
        """The time of each sample, in seconds after the first."""
        return np.arange(len(self.samples)) / self.rate

    @property
    def duration(self) -> float:
        """The length of the record in seconds."""
        return len(self.samples) / self.rate

    @property
    def time(self) -> float | None:
        """The start in seconds since 1970 (UTC), or None if the record has no date."""
        return self.start if abs(self.start) > _YEAR else None

    @property
    def codes(self) -> tuple[str, str]:
        """The pair ("NET.STA", "LOC.CHA"), which name the station and the recorder in a network."""
        network, station, location, channel = [*self.id.split("."), "", "", ""][:4]
        return f"{network}.{station}".lstrip("."), f"{location}.{channel}"

    def to_obspy(self) -> "Trace | Stream":
        """Return a copy as an ObsPy Trace or, if there are gaps, as a Stream of the pieces.

        `stats.unit` holds the unit. An emulated record gets the network code SY.
        """
        stream = stream_of([self])
        return stream[0] if len(stream) == 1 else stream

    def cut(self, begin: TimeLike, end: TimeLike) -> "Record":
        """Return the part from `begin` to `end`, given as seconds after the start or as times."""
        begin, end = offset_in(self, begin, "begin"), offset_in(self, end, "end")
        part = slice_of(self, begin, end)
        return replace(self, samples=self.samples[part], start=self.start + part.start / self.rate)


def slice_of(record: Record, begin: float, end: float) -> slice:
    """Return the indices of the samples between two times, in seconds after the record's start."""
    count = len(record.samples)
    return slice(*(math.ceil(min(max(t * record.rate - 1e-6, 0), count)) for t in (begin, end)))


def unit_mismatch(record: Record, model: Chain) -> str:
    """Describe how the record's unit differs from the model's output unit; "" if they agree."""
    # "counts" is also what a record is given whose file states no unit.
    if units.usual_spelling(record.unit) in ("", "counts", model.output_unit):
        return ""
    return f"the record is in {record.unit}, but {title_of(model)} gives {model.output_unit}"


def require_unit(record: Record, model: Chain) -> None:
    """Refuse a record that the model cannot have made, such as one that is already restored."""
    if mismatch := unit_mismatch(record, model):
        remedy = "Give the raw record, or the model of the recorder that made this one."
        raise InputError(f"{record.source}: {mismatch}. {remedy}")


def offset_in(record: Record, time: Any, name: str) -> float:
    """Convert a date and time to seconds after the record's start. A number is left as it is."""
    seconds = as_time(time, name)
    return seconds if isinstance(time, Real) else seconds - record.start


def stream_of(records: Sequence[Record]) -> "Stream":
    """Convert records to an ObsPy Stream, with a trace for each stretch between gaps."""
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


def with_read_as(record: Record, name: object, /, **facts: str | float) -> Record:
    """Add facts, rate, length and gaps to a record's `read_as`, and report them under `name`."""
    missing = np.isnan(record.samples)
    gaps = int(np.count_nonzero(missing[1:] > missing[:-1]) + np.count_nonzero(missing[:1]))
    all_facts = {**facts, **record.read_as, "rate": float(record.rate), "samples": len(missing)}
    return replace(record, read_as=record_read_as(name, **all_facts, gaps=gaps))


def join_pieces(
    pieces: Sequence[Record], begin: float = -math.inf, end: float = math.inf
) -> Record | None:
    """Join one channel's pieces between two times, with NaN in gaps and where overlaps disagree."""
    pieces = [p for p in pieces if p.start < end and p.start + p.duration > begin]
    for n, piece in enumerate(pieces):
        if piece.start < begin or piece.start + piece.duration > end:
            pieces[n] = piece.cut(begin - piece.start, end - piece.start)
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
