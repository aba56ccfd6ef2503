"""Read and write miniSEED, SAC, GSE2, SLIST and TSPAIR through ObsPy, and search SDS archives."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim import limits
from instrument_sim.errors import InputError
from stepdata.files import (
    PathLike,
    atomic,
    is_file,
    parsed_by_library,
    read_bytes,
    require_input_file,
)
from stepdata.formats.waveforms.blockettes import ends_with_a_record
from stepdata.formats.waveforms.unsupported_formats import refuse_unsupported
from stepdata.physical_ranges import DAY_S
from stepdata.record import EMULATED_NETWORK, Record, join_pieces, stream_of

EXTENSIONS = {
    **dict.fromkeys((".mseed", ".miniseed", ".msd", ".ms"), "MSEED"),
    **{".sac": "SAC", ".gse": "GSE2", ".gse2": "GSE2"},
}
#: What digitisers and archives write into a gap of an integer record.
_FILL_VALUES = (-(2.0**31), 2.0**31 - 1, -(2.0**31) + 1)


def waveform_format(path: PathLike) -> str | None:
    """Return ObsPy's name for a file's format. ObsPy's own detection would also unpickle files."""
    head = read_bytes(path, head=1024)
    if re.match(rb"[\d \0]{6}[DRQM][ \0]", head):
        return "MSEED"
    if re.search(rb"(?m)^WID2 ", head):
        return "GSE2"
    if text := re.match(rb"TIMESERIES .*, (SLIST|TSPAIR),", head):
        return text[1].decode()
    if head[304:308] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7"):
        return "SAC"
    return EXTENSIONS.get(Path(path).suffix.lower())


def read_segments(
    path: PathLike, *, headers_only: bool = False, window: tuple[float, float] | None = None
) -> list[Any]:
    """Read a waveform file as ObsPy traces, and refuse it if it is truncated or damaged."""
    import obspy

    form = waveform_format(path)
    if form is None or read_bytes(path, head=3) == b"MS\3":
        refuse_unsupported(path, read_bytes(path, head=1024))
        raise InputError(f"{path}: is not miniSEED, SAC or GSE2. Convert it to one of them.")
    options: dict[str, Any] = {"headonly": headers_only}
    if window:
        options = dict(zip(("starttime", "endtime"), map(obspy.UTCDateTime, window), strict=True))
    size = require_input_file(path).stat().st_size
    # ObsPy takes a name for an address or a pattern, so it gets an open file instead.
    with parsed_by_library(path, form) as caught, open(path, "rb") as file:
        if size > 50_000_000 and not window and not headers_only:
            count = sum(trace.stats.npts for trace in read_segments(path, headers_only=True))
            limits.enforce(count, limits.SAMPLES, "samples", "Cut the record.")
        traces = list(obspy.read(file, format=form, check_compression=False, **options))
        signs = r"end of file|only has|[Nn]ot a SEED|integrity"
        damaged = any(re.search(signs, str(warning.message)) for warning in caught)
        if form == "MSEED" and traces:
            uneven = size % min(trace.stats.mseed.record_length for trace in traces) != 0
            damaged |= uneven and not ends_with_a_record(read_bytes(path))
        if form in ("SLIST", "TSPAIR") and not headers_only:
            damaged |= any(trace.stats.npts != len(trace.data) for trace in traces)
        if damaged:
            raise InputError("the file is truncated or damaged. Copy or export it again.")
    return [trace for trace in traces if trace.stats.npts and trace.stats.sampling_rate > 0]


def merge_traces(traces: Iterable[Any], source: str) -> list[Record]:
    """Merge ObsPy traces into one record per channel, without applying their `calib` factor."""
    factors: dict[str, float] = {}
    channels: dict[str, list[Record]] = {}
    for trace in traces:
        samples = np.ma.filled(trace.data.astype(float), np.nan)
        calib = float(trace.stats.calib)
        first = factors.setdefault(trace.id, calib)
        if first != calib and not np.isclose(first, calib, 1e-5, 0, equal_nan=True):
            change = f"changes its calibration factor from {first:g} to {calib:g}"
            raise InputError(f"{source}: {trace.id} {change}. Split the record there.")
        if len(samples) and not max(samples.max(), -samples.min()) < min(map(abs, _FILL_VALUES)):
            samples = np.where(np.isin(samples, _FILL_VALUES), np.nan, samples)
        piece = Record(
            samples,
            float(trace.stats.sampling_rate),
            start=trace.stats.starttime.timestamp,
            id=trace.id,
            emulated=trace.stats.network == EMULATED_NETWORK,
            source=source,
            unit=str(trace.stats.get("unit", "counts")),
            read_as={"calib": f"{calib:g}, not applied"} if calib != 1 else {},
        )
        channels.setdefault(trace.id, []).append(piece)
    return [record for pieces in channels.values() if (record := join_pieces(pieces))]


def write_waveforms(path: PathLike, records: Sequence[Record]) -> None:
    form = EXTENSIONS[Path(path).suffix.lower()]
    stream = stream_of(records)
    whole = all(np.all(t.data == np.rint(t.data)) and np.abs(t.data).max() < 2**26 for t in stream)
    if form == "GSE2" and not whole:
        raise InputError(f"{path}: GSE2 holds whole counts only. Write .mseed, .sac or .csv.")
    if form == "SAC" and len(stream) > 1:
        raise InputError(f"{path}: SAC holds one unbroken trace. Write .mseed.")
    for trace in stream:
        trace.data = np.asarray(trace.data, dtype=np.int32 if whole else float)
    with atomic(path) as temporary:
        stream.write(str(temporary), format=form)


def sds_files(root: PathLike, channel: str, begin: float, end: float) -> list[Path]:
    """Return the day files of "NET.STA.LOC.CHA" in an SDS archive that may hold a time window."""
    network, station, _, code = channel.split(".")
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    # A day's last data record runs past midnight, so the day before may hold the start.
    numbers = range(int((begin - 600) // DAY_S), int(end // DAY_S) + 1)
    days = [epoch + timedelta(days=number) for number in numbers]
    folder = Path(network, station, f"{code}.D")
    files = [Path(root, f"{day:%Y}", folder, f"{channel}.D.{day:%Y.%j}") for day in days]
    return [file for file in files if is_file(file)]
