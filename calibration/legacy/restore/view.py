"""Restored records."""

from dataclasses import asdict

from calibration.legacy.restore.figure import restoration_figure
from calibration.legacy.restore.restoration import Restoration, Restorations
from calibration.report.view import MOST_ROWS, Fixed, Grid, View, cell, counted, drawn, shows

#: A figure shows no more records.
_MOST_DRAWN = 6


@shows(Restoration)
@shows(Restorations)
def restoration_view(result: Restoration | Restorations) -> View:
    whole = result if isinstance(result, Restorations) else Restorations((result,))
    results, to = whole.channels, whole.channels[0]._to
    records = [each._original or each.record for each in results]
    named = [(each.record.id or each.record.source, each) for each in results]
    first, unit = results[0], results[0].record.unit
    verdict = f"{counted(len(results), 'record')} restored to {to}, in {unit}"
    if len(results) == 1:
        verdict += f", from {first.band.low:.3g} to {first.band.high:.3g} Hz"
        verdict += f"; peak {cell(first.peak)} {unit}" + " or more" * bool(first.marks)
    rows = [
        (name, *asdict(each.band).values(), each.peak, each.crest, len(each.marks))
        for name, each in named
    ]
    columns = ["record", "low (Hz)", "high (Hz)", "low set by", "high set by", f"peak ({unit})"]
    tables = [Grid("", [*columns, "between samples", "marks"], rows)]
    marks = [
        (name, m.kind, *(Fixed(t, 2) for t in (m.begin, m.end, m.spoilt_begin, m.spoilt_end)))
        for name, each in named
        for m in each.marks
    ]
    if marks:
        columns = ["record", "kind", "begin", "end", "spoilt from", "spoilt to"]
        tables.append(Grid("Marks (s after the start)", columns, marks[:MOST_ROWS], len(marks)))
    notes = [f"The first and last {max(each.taper for each in results):.3g} s are faded."]
    notes += [
        f"{name}: its samples are taken as {each.inverse.input_unit}, which the model gives."
        for record, (name, each) in zip(records, named, strict=True)
        if record.unit != each.inverse.input_unit
    ]
    if not isinstance(first.inverse.to, str) and first.inverse.to.rate:
        notes.append(f"The output keeps the record's sampling, not that of {to}.")
    return View(
        title="Restoration",
        verdict=verdict + ".",
        data={"to": to, "unit": unit, "records": [_summary(each) for each in results]},
        tables=tables,
        notes=notes,
        warnings=whole.warnings,
        figures={
            "Each record, what it becomes, and the levels that set its band.": drawn(
                restoration_figure, records[:_MOST_DRAWN], results[:_MOST_DRAWN]
            )
        },
        emulated=any(each.record.emulated for each in results),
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
