"""Summarise emulated records in a table."""

from collections.abc import Sequence

import numpy as np

from calibration.instruments.simulate.figure import records_figure
from calibration.report.view import Grid, View, counted, drawn
from stepdata.record import Record


def records_view(records: Sequence[Record], notes: Sequence[str], warnings: Sequence[str]) -> View:
    rows = [
        (r.source, len(r.samples), r.rate, float(abs(r.samples).max()), r.unit) for r in records
    ]
    keys = ("source", "samples", "rate", "peak", "unit")
    return View(
        title="Emulation",
        verdict=f"{counted(len(records), 'record')} of {records[0].duration:g} s.",
        data={"records": [dict(zip(keys, row, strict=True)) for row in rows]},
        tables=[Grid("", ["record", "samples", "samples/s", "peak", "unit"], rows)],
        notes=notes,
        warnings=warnings,
        figures={"The emulated records.": drawn(records_figure, records[:12])},
        emulated=True,
    )
