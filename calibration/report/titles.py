"""Sheets are titled by channel and date. Paths belong in the provenance."""

import re
from collections.abc import Iterable

from instrument_sim.network import iso_time
from stepdata.record import Record


def title_of(*records: Record) -> str:
    """As "IU.MAJO.00.BHZ, 2017-08-01"; the file's name for a record with no channel or date."""
    times = [iso_time(record.time) for record in records if record.time is not None]
    return channel_and_date([r.id for r in records], times, [r.source for r in records])


def channel_and_date(
    ids: Iterable[str], times: Iterable[str | None], sources: Iterable[str] = ()
) -> str:
    """The same from channel codes, ISO times and paths. Channels of one site name it once."""
    codes = list(dict.fromkeys(code for code in ids if code.strip(".")))
    days = sorted({time[:10] for time in times if time})
    sites = {code.rpartition(".")[0] for code in codes}
    if len(sites) == 1:
        codes[1:] = [code.rpartition(".")[2] for code in codes[1:]]
    names = ("/" if len(sites) == 1 else " and ").join(codes)
    date = " to ".join(dict.fromkeys(days[:1] + days[-1:]))
    files = " and ".join(dict.fromkeys(map(file_name, sources)))
    return ", ".join(filter(None, (names, date))) or files


def file_name(source: str) -> str:
    return re.split(r"[/\\]", source)[-1]
