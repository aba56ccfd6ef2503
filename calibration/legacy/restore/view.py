"""Present records restored to ground motion as a summary and tables."""

from dataclasses import asdict

from calibration.legacy.restore.figure import restoration_figure
from calibration.legacy.restore.restoration import Restoration, Restorations
from calibration.report.view import MOST_ROWS, Fixed, Grid, View, cell, counted, lazy_figure

#: A figure shows no more records.
_MOST_DRAWN = 6


def restoration_view(result: Restoration | Restorations) -> View:
    whole = result if isinstance(result, Restorations) else Restorations((result,))
    results, to = whole.channels, whole.channels[0]._to
    records = [channel._original or channel.record for channel in results]
    named = [(channel.record.id or channel.record.source, channel) for channel in results]
    first, unit = results[0], results[0].record.unit
    verdict = f"{counted(len(results), 'record')} restored to {to}, in {unit}"
    if len(results) == 1:
        verdict += f", from {first.band.low:.3g} to {first.band.high:.3g} Hz"
        verdict += f"; peak {cell(first.peak)} {unit}"
        verdict += " or more" if first.marks else ""
    rows = [
        (name, *asdict(channel.band).values(), channel.peak, channel.crest, len(channel.marks))
        for name, channel in named
    ]
    columns = ["record", "low (Hz)", "high (Hz)", "low set by", "high set by", f"peak ({unit})"]
    tables = [Grid("", [*columns, "between samples", "marks"], rows)]
    marks = [
        (name, m.kind, *(Fixed(t, 2) for t in (m.begin, m.end, m.spoilt_begin, m.spoilt_end)))
        for name, channel in named
        for m in channel.marks
    ]
    if marks:
        columns = ["record", "kind", "begin", "end", "spoilt from", "spoilt to"]
        tables.append(Grid("Marks (s after the start)", columns, marks[:MOST_ROWS], len(marks)))
    notes = [f"The first and last {max(channel.taper for channel in results):.3g} s are faded."]
    notes += [
        f"{name}: its samples are taken as {channel.inverse.input_unit}, which the model gives."
        for record, (name, channel) in zip(records, named, strict=True)
        if record.unit != channel.inverse.input_unit
    ]
    if not isinstance(first.inverse.to, str) and first.inverse.to.rate:
        notes.append(f"The output keeps the record's sampling, not that of {to}.")
    caption = "Each record, what it becomes, and the levels that set its band."
    return View(
        title="Restoration",
        verdict=verdict + ".",
        data={"to": to, "unit": unit, "records": [_summary(channel) for channel in results]},
        tables=tables,
        notes=notes,
        warnings=whole.warnings,
        figures={
            caption: lazy_figure(restoration_figure, records[:_MOST_DRAWN], results[:_MOST_DRAWN])
        },
        emulated=any(channel.record.emulated for channel in results),
    )


def _summary(result: Restoration) -> dict[str, object]:
    record, band = result.record, result.band
    return {
        "source": record.source,
        "id": record.id,
        "model": result.inverse.chain.name,
        "samples": len(record.samples),
        "rate": record.rate,
        "start": record.start,
        "unit": record.unit,
        "peak": result.peak,
        "crest": result.crest,
        "band": [band.low, band.high],
        "band_set_by": [band.low_set_by, band.high_set_by],
        "quantum": result.levels.quantum,
        "taper_s": result.taper,
        "clipped": [asdict(mark) for mark in result.marks if mark.kind == "clipped"],
        "gaps": [asdict(mark) for mark in result.marks if mark.kind == "gap"],
    }
