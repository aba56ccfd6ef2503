"""Title reports by channel and date. Full paths appear only in the provenance."""

import re

from instrument_sim.network import iso_time
from stepdata.record import Record


def title_of(*records: Record) -> str:
    """Return a title such as "IU.MAJO.00.BHZ, 2017-08-01", or else the records' file names."""
    codes = list(dict.fromkeys(record.id for record in records if record.id.strip(".")))
    days = sorted({iso_time(each.time)[:10] for each in records if each.time is not None} - {""})
    sites = {code.rpartition(".")[0] for code in codes}
    if len(sites) == 1:  # channels of one site name it once
        codes[1:] = [code.rpartition(".")[2] for code in codes[1:]]
    names = ("/" if len(sites) == 1 else " and ").join(codes)
    date = " to ".join(dict.fromkeys(days[:1] + days[-1:]))
    files = " and ".join(dict.fromkeys(file_name(record.source) for record in records))
    return ", ".join(filter(None, (names, date))) or files


def file_name(source: str) -> str:
    return re.split(r"[/\\]", source)[-1]
