"""Read and write records in any supported format."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from instrument_sim.argument_checks import checked, is_a, wrong_argument
from instrument_sim.errors import InputError
from stepdata.files import PathLike, read_bytes, split_address
from stepdata.formats.waveforms import blockettes, processing_history, traces
from stepdata.formats.waveforms.seife import is_seife, read_seife
from stepdata.formats.waveforms.unsupported_formats import refuse_unsupported
from stepdata.formats.waveforms.wav import is_wav, read_wav
from stepdata.hdf5_archive_format import EXTENSIONS, ArchiveFile, add_entries, is_archive
from stepdata.record import Announcement, Record, with_read_as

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
    """Read each channel of a miniSEED, SAC, GSE2, SLIST, TSPAIR, WAV, SEIFE, table or HDF5 file.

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
        return [_warn_of_unused_rate(record, rate) for record in as_records(path, "path")]
    if rate is not None and not 1e-9 < rate < 1e9:
        raise InputError(f"the rate is {rate:g}. Give samples per second, above 0.")
    return _read_file(path, column, rate, time_column)


def _read_file(
    path: PathLike, column: str | None, rate: float | None, time_column: str | None
) -> list[Record]:
    file, item = split_address(path)
    if is_archive(file):
        if not (stored := ArchiveFile(file).records(item)):
            raise InputError(f"{file}: the archive holds no records. Give a file that does.")
        return [_warn_of_unused_rate(record, rate) for record in stored]
    if (records := _read_waveform_file(path, column)) is None:
        from stepdata.formats.tables.record_table import read_record_table

        record = read_record_table(file, item or column, rate=rate, time_column=time_column)
        return [with_read_as(record, path)]
    records = [_warn_of_unused_rate(record, rate) for record in records]
    if len(records) == 1:
        return [with_read_as(records[0], path)]
    return [with_read_as(r, f"{file}:{r.id}" if r.id else r.source) for r in records]


def as_records(given: Any, name: str = "records", *, raw: bool = True) -> list[Record]:
    """Convert records, traces, streams or files to records. With `raw`, refuse processed traces."""
    if isinstance(given, Record):
        return [given]
    if isinstance(given, str | os.PathLike):
        return read_records(given)
    if _is_waveform(given):
        kind = "Trace" if is_a(given, "obspy", "Trace") else "Stream"
        return _records_of_traces([given] if kind == "Trace" else given, kind, raw)
    items = list(given) if isinstance(given, Iterable) and not hasattr(given, "shape") else [None]
    if not all(isinstance(i, Record | str | os.PathLike) or _is_waveform(i) for i in items):
        raise wrong_argument(name, given, _WANTED)
    if items and all(is_a(item, "obspy", "Trace") for item in items):
        return _records_of_traces(items, "Stream", raw)
    return [record for item in items for record in as_records(item, name, raw=raw)]


def as_record(given: Any, name: str = "record") -> Record:
    """Convert anything that `as_records` takes to one record, and refuse it if it holds several."""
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


def _records_of_traces(given: Sequence[Any], kind: str, raw: bool) -> list[Record]:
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
        source, steps = f"{kind} {code}", processing_history.steps_of(pieces)
        if any(piece.data.dtype.kind not in "fiu" for piece in pieces):
            raise InputError(f"{source}: its samples are not real numbers. Pick another channel.")
        notes = processing_history.require_raw(steps, source) if raw else ()
        record = _with_format(traces.merge_traces(pieces, source)[0], f"an ObsPy {kind}", ())
        done = ", ".join(dict.fromkeys(step for step, _ in steps))
        record = replace(record, notes=notes, read_as={**record.read_as, "processing": done})
        records.append(with_read_as(record, source))
    return records


def _read_waveform_file(path: PathLike, column: str | None) -> list[Record] | None:
    """Read a WAV, SEIFE or seismic waveform file. Return None if the file may be a table."""
    file, item = split_address(path)
    head = read_bytes(file, head=1024)
    if is_wav(head):
        return read_wav(file, item or column)
    if form := traces.waveform_format(file):
        records = traces.merge_traces(traces.read_segments(file), file)
        pattern = (item or "*").upper()
        forms = (pattern, f"*.{pattern}")
        chosen = [r for r in records if any(fnmatchcase(r.id.upper(), f) for f in forms)]
        if not chosen:
            held = ", ".join(record.id for record in records) or "no samples"
            raise InputError(f"{path}: no such channel. The file holds {held}.")
        name = "miniSEED" if form == "MSEED" else form
        stated = blockettes.announcements(read_bytes(file)) if form == "MSEED" else {}
        return [_with_format(r, name, stated.get(r.id, ())) for r in chosen]
    refuse_unsupported(file, head)
    return [replace(read_seife(file), read_as={"format": "SEIFE"})] if is_seife(file) else None


def _with_format(record: Record, form: str, announced: tuple[Announcement, ...]) -> Record:
    facts = {"format": form, "channel": record.id, **record.read_as}
    if announced:
        facts["calibration_blockettes"] = blockettes.describe_calibrations(announced)
    return replace(record, read_as=facts, announced=announced)


def _warn_of_unused_rate(record: Record, rate: float | None) -> Record:
    if not rate or math.isclose(record.rate, rate, rel_tol=1e-6):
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
    """Read the one record of a file, Trace or Stream, as `read_records` does; `rate` is in Hz."""
    if not isinstance(path, str | os.PathLike):
        return _warn_of_unused_rate(as_record(path, "path"), rate)
    records = read_records(path, column=column, rate=rate, time_column=time_column)
    if len(records) > 1:
        names = ", ".join(record.id or record.source for record in records[:8])
        raise InputError(f"{path}: holds {len(records)} records ({names}). Pick one as FILE:NAME.")
    return records[0]


@checked
def write_records(
    path: PathLike, records: RecordsLike, *, provenance: Mapping[str, Any] | None = None
) -> None:
    """Write records to .mseed, .sac, .gse2, .csv, .xlsx, or with their `provenance` to .h5."""
    records = as_records(records, raw=False)
    suffix = Path(path).suffix.lower()
    if suffix in traces.EXTENSIONS:
        traces.write_waveforms(path, records)
    elif suffix in EXTENSIONS:
        add_entries(path, records, provenance)
    elif suffix in (".csv", ".txt", ".xlsx"):
        from stepdata.formats.tables.record_table import write_record_table

        write_record_table(path, records)
    else:
        raise InputError(
            f"{path}: the extension names no format. Use .mseed, .sac, .gse2, .csv or .h5."
        )
