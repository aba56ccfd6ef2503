"""Read and write records in any supported format."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from instrument_sim.arguments import checked, is_a, wrong
from instrument_sim.errors import InputError
from stepdata import archive
from stepdata.files import PathLike, read_bytes, split_address
from stepdata.formats.waveforms import blockettes, processing, traces
from stepdata.formats.waveforms.seife import is_seife, read_seife
from stepdata.formats.waveforms.unread import refuse_unread
from stepdata.formats.waveforms.wav import is_wav, read_wav
from stepdata.record import Announcement, Record, accounted

if TYPE_CHECKING:
    from obspy import Stream, Trace

RecordLike: TypeAlias = "Record | Trace | Stream | PathLike"
RecordsLike: TypeAlias = "RecordLike | Iterable[RecordLike]"
_WANTED = "a Record, an ObsPy Trace or Stream, or a file name (for an array, Record(samples, rate))"


@checked
def read_records(
    path: RecordsLike,
    *,
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
) -> list[Record]:
    """Every channel of a miniSEED, SAC, GSE2, SLIST, TSPAIR, WAV, SEIFE or table file, or archive.

    "FILE:NAME" picks a channel ("HHZ", "00.BHZ", "IU.*"), a table's column or an archive's entry.
    `rate` (samples/s) is for a table without a clock. `time_column` names a table's clock, as
    "NAME" or "NAME:ms"; "none" ignores it.

    An ObsPy Trace or Stream is read as its file would be: a channel's pieces are joined, masked
    samples become gaps, and `stats.calib` is not applied. A trace that was filtered, tapered,
    resampled or freed of its response is refused.

    >>> import obspy
    >>> [record.id for record in read_records(obspy.read())]
    ['BW.RJOB..EHZ', 'BW.RJOB..EHN', 'BW.RJOB..EHE']
    """
    if isinstance(path, list | tuple) and all(isinstance(i, str | os.PathLike) for i in path):
        read = partial(read_records, column=column, rate=rate, time_column=time_column)
        return [record for file in path for record in read(file)]
    if not isinstance(path, str | os.PathLike):
        return [_with_unused_rate(r, rate or r.rate) for r in as_records(path, "path")]
    if rate is not None and not 1e-9 < rate < 1e9:
        raise InputError(f"the rate is {rate:g}. Give samples per second, above 0.")
    file, item = split_address(path)
    if archive.is_archive(file):
        if not (records := archive.Archive(file).records(item)):
            raise InputError(f"{file}: the archive holds no records. Give a file that does.")
    elif (own := _in_own_format(path, column)) is not None:
        records = own
    else:
        from stepdata.formats.tables.recordtable import read_record_table

        record = read_record_table(file, item or column, rate=rate, time_column=time_column)
        return [accounted(record, path)]
    if rate:
        records = [_with_unused_rate(record, rate) for record in records]
    if archive.is_archive(file):
        return records
    if len(records) == 1:
        return [accounted(records[0], path)]
    return [accounted(r, f"{file}:{r.id}" if r.id else r.source) for r in records]


def as_records(given: Any, name: str = "records", *, raw: bool = True) -> list[Record]:
    """Records, traces, streams and file names, alone or in a list. Traces must be `raw`."""
    if isinstance(given, Record):
        return [given]
    if isinstance(given, str | os.PathLike):
        return read_records(given)
    if _is_waveform(given):
        single = is_a(given, "obspy", "Trace")
        return _of_traces([given] if single else given, "Trace" if single else "Stream", raw)
    items = list(given) if isinstance(given, Iterable) and not hasattr(given, "shape") else [None]
    if not all(isinstance(i, Record | str | os.PathLike) or _is_waveform(i) for i in items):
        raise wrong(name, given, _WANTED)
    if items and all(is_a(item, "obspy", "Trace") for item in items):
        return _of_traces(items, "Stream", raw)
    return [record for item in items for record in as_records(item, name, raw=raw)]


def as_record(given: Any, name: str = "record") -> Record:
    """The one record in anything that `as_records` takes."""
    if isinstance(given, str | os.PathLike):
        return read_record(given)
    records = as_records(given, name)
    if len(records) != 1:
        names = ", ".join(record.id or record.source for record in records[:8])
        raise InputError(
            f"`{name}` holds {len(records)} records ({names}). Pick one, as with "
            "stream.select(id=...), or make one call for each trace."
        )
    return records[0]


def _is_waveform(given: object) -> bool:
    return is_a(given, "obspy", "Trace", "Stream")


def _of_traces(given: Sequence[Any], kind: str, raw: bool) -> list[Record]:
    channels: dict[str, list[Any]] = {}
    for trace in given:
        if trace.stats.npts != len(trace.data):
            raise InputError(f"{kind} {trace.id}: has only a header. Read it without headonly.")
        if len(trace.data) and trace.stats.sampling_rate > 0:
            channels.setdefault(trace.id, []).append(trace)
    if not channels:
        raise InputError(f"the {kind} holds no samples. Check what you selected or trimmed.")
    records = []
    for code, pieces in channels.items():
        source, steps = f"{kind} {code}", processing.steps_of(pieces)
        if any(piece.data.dtype.kind not in "fiu" for piece in pieces):
            raise InputError(f"{source}: its samples are not real numbers. Pick another channel.")
        notes = processing.require_raw(steps, source) if raw else ()
        record = _described(traces.merged(pieces, source)[0], f"an ObsPy {kind}", ())
        done = ", ".join(dict.fromkeys(step for step, _ in steps))
        record = replace(record, notes=notes, read_as={**record.read_as, "processing": done})
        records.append(accounted(record, source))
    return records


def _in_own_format(path: PathLike, column: str | None) -> list[Record] | None:
    """None for a table."""
    file, item = split_address(path)
    head = read_bytes(file, head=1024)
    if is_wav(head):
        return read_wav(file, item or column)
    if form := traces.waveform_format(file):
        records = traces.merged(traces.read_segments(file), file)
        pattern = (item or "*").upper()
        chosen = [
            r for r in records if any(fnmatchcase(r.id.upper(), p + pattern) for p in ("", "*."))
        ]
        if not chosen:
            held = ", ".join(record.id for record in records) or "no samples"
            raise InputError(f"{path}: no such channel. The file holds {held}.")
        name = "miniSEED" if form == "MSEED" else form
        stated = blockettes.announcements(read_bytes(file)) if form == "MSEED" else {}
        return [_described(r, name, stated.get(r.id, ())) for r in chosen]
    refuse_unread(file, head)
    return [replace(read_seife(file), read_as={"format": "SEIFE"})] if is_seife(file) else None


def _described(record: Record, form: str, announced: tuple[Announcement, ...]) -> Record:
    facts = {"format": form, "channel": record.id, **record.read_as}
    if announced:
        facts["calibration_blockettes"] = blockettes.described(announced)
    return replace(record, read_as=facts, announced=announced)


def _with_unused_rate(record: Record, rate: float) -> Record:
    if math.isclose(record.rate, rate, rel_tol=1e-6):
        return record
    note = f"{record.source}: its own {record.rate:g} samples/s are used; --rate is for tables."
    return replace(record, notes=(*record.notes, note))


@checked
def read_record(
    path: RecordLike,
    *,
    column: str | None = None,
    rate: float | None = None,
    time_column: str | None = None,
) -> Record:
    """The one record in a file, Trace or Stream; see `read_records`. `rate` is in samples/s."""
    if not isinstance(path, str | os.PathLike):
        record = as_record(path, "path")
        return _with_unused_rate(record, rate or record.rate)
    records = read_records(path, column=column, rate=rate, time_column=time_column)
    if len(records) > 1:
        names = ", ".join(record.id or record.source for record in records[:8])
        raise InputError(f"{path}: holds {len(records)} records ({names}). Pick one as FILE:NAME.")
    return records[0]


@checked
def write_records(
    path: PathLike, records: RecordsLike, *, provenance: Mapping[str, Any] | None = None
) -> None:
    """Write by extension: .mseed, .sac, .gse2, .csv, .xlsx, or .h5 with its `provenance`."""
    records = as_records(records, raw=False)
    suffix = Path(path).suffix.lower()
    if suffix in traces.EXTENSIONS:
        traces.write_waveforms(path, records)
    elif suffix in archive.EXTENSIONS:
        archive.Archive(path).add(records, provenance=provenance)
    elif suffix in (".csv", ".txt", ".xlsx"):
        from stepdata.formats.tables.recordtable import write_record_table

        write_record_table(path, records)
    else:
        raise InputError(
            f"{path}: the extension names no format. Use .mseed, .sac, .gse2, .csv or .h5."
        )
