"""The calibration sheet: of one channel, of a gain, and of a sensor's components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from calibration.jobs.components import Calibrated
from calibration.jobs.summaries import FitOutcome
from calibration.report.figures.calibrations import record_figure
from calibration.report.figures.verdicts import ratio_figure, ratios_figure
from calibration.report.sheet import Sheet
from calibration.report.view import Grid, View, cell, drawn
from calibration.report.views.batches import batch_view
from calibration.report.views.calibrations import RECORD_CAPTION, gain_view
from calibration.report.views.parameters import damping_ratio_rows, parameter_unit
from calibration.report.views.runs import runs_view
from calibration.report.views.titles import file_name, title_of
from calibration.report.views.verdicts import (
    OPENINGS,
    RATIO_CAPTION,
    Coverage,
    coverage_notes,
    verdict_grids,
)
from calibration.station.curve import worst_of
from calibration.station.gain import GainCheck
from calibration.station.runs.fits import strongest_run
from stepdata.formats.responses.nominal import is_other_channel

_UNJUDGED = "the metadata, as the model is not a station's response file"
_MOST_COLUMNS = 3


def _section(title: str, of: View, **content: Any) -> View:
    return View(title=title, verdict="", emulated=of.emulated, **content)


def _scope(fit: Calibrated, judged: Coverage | None) -> list[tuple[str, str]]:
    notes = coverage_notes(judged) or [f"Not checked: {_UNJUDGED}."]
    rows = [(label, text) for label, _, text in (note.partition(": ") for note in notes)]
    return [*rows, ("Record", _record(fit)), *_sensor(fit), ("Model", _model(fit))]


def _sensor(fit: Calibrated) -> list[tuple[str, str]]:
    """Return a row with the sensor's type and serial number, if the metadata state either."""
    epoch = fit.job.metadata[1] if fit.job.metadata else None
    if not (epoch and epoch.origin and (sensor := epoch.origin[2].sensor)):
        return []
    names = (sensor.manufacturer, sensor.model, sensor.type, sensor.description)
    facts = list(dict.fromkeys(name.strip() for name in names if name and name.strip()))
    if serial_number := (sensor.serial_number or "").strip():
        facts.append(f"serial number {serial_number}")
    if not facts:
        return []
    # The sheet of several components splits its rows at semicolons.
    text = ", ".join(facts).replace("; ", ", ")
    if is_other_channel(epoch, fit.job.record):
        text += f" (stated for {epoch.station}.{epoch.recorder}, not for the record's channel)"
    return [("Sensor", text)]


def _record(fit: Calibrated) -> str:
    record, input = fit.job.record, fit.job.input
    start = fit.summary.time and fit.summary.time[:19].replace("T", " ") + " UTC"
    facts = [start, f"{record.duration:.6g} s at {record.rate:g} samples/s"]
    if input:
        facts.append(f"recorded input {input.id}".strip())
    return ", ".join(filter(None, facts))


def _model(fit: Calibrated) -> str:
    if not fit.job.metadata:
        return file_name(fit.job.model.name)
    return str(fit.job.metadata[1]).removesuffix(" from the start to the end")


def _record_figure(fit: Calibrated) -> dict[str, Any]:
    """Without measured over stated, which is on the face."""
    number = strongest_run(fit.found) if fit.found.several else None
    result = fit.found.runs[number - 1].result if number else fit.found.result
    sized = not number or fit.found.runs[number - 1].sized
    assert result is not None
    step = fit.step if result.steps and sized else None
    draw = drawn(record_figure, result, fit.job.record.unit, step)
    if number:
        return {f"Run {number}, which holds the most evidence. {RECORD_CAPTION}": draw}
    return {RECORD_CAPTION: draw}


def _sheet(view: View, **layout: Any) -> Sheet:
    return Sheet(**vars(view) | layout)


def fit_sheet(fit: Calibrated) -> Sheet:
    view, judged = runs_view(fit.found, fit.summary, fit.step), fit.summary.judged
    if fit.found.several and (result := fit.found.result) and result.converged:
        rows = damping_ratio_rows(result.chain, result.parameters)
        view = replace(view, tables=[*view.tables, Grid("", ["name", "value"], rows)])
    title = title_of(fit.job.record)
    notes = [note for note in view.notes if note not in coverage_notes(judged)]
    figures = view.figures
    if fit.found.several and fit.found.result:
        figures = {**figures, **_record_figure(fit)}
    if judged:
        grids, curve = verdict_grids(judged)[::-1], {}
        if judged.response and judged.response.frequency_hz:
            draw = drawn(ratio_figure, judged.response, judged.curve_tolerance)
            curve = {RATIO_CAPTION: draw}
            figures = figures if fit.found.several else _record_figure(fit)
        face = _section("", view, figures=curve, tables=grids)
    else:
        face, figures = _section("", view, figures=figures, tables=view.tables[:1]), {}
    shown = {grid.title for grid in face.tables}
    tables = [grid for grid in view.tables if grid.title not in shown]
    rest = _section(f"The fit of {title}", view, figures=figures, tables=tables, notes=notes)
    return _sheet(
        view,
        title=f"Calibration of {title}",
        scope=_scope(fit, judged),
        face=[face],
        details=[rest, *view.parts],
    )


def gain_sheet(check: GainCheck, fit: Calibrated) -> Sheet:
    view = gain_view(check, fit.summary)
    response, title = view.data["response"], title_of(fit.job.record)
    curve = {RATIO_CAPTION: drawn(ratio_figure, response, None)}
    notes = [n for n in view.notes if n not in (*coverage_notes(check), check.explanation)]
    face = _section(
        "",
        view,
        figures=curve if response.frequency_hz else {},
        tables=view.tables[:2],
        notes=[check.explanation],
    )
    rest = _section(
        f"The fit of {title}",
        view,
        figures=_record_figure(fit),
        tables=view.tables[2:],
        notes=notes,
    )
    return _sheet(
        view,
        title=f"Gain of {title}",
        scope=_scope(fit, check),
        face=[face],
        details=[rest],
    )


def _state(fit: Calibrated) -> str:
    if judged := fit.summary.judged:
        return judged.verdict if fit.summary.converged else worst_of(judged.verdict, "undecided")
    return "fitted" if fit.summary.converged else "failed"


def _joint_verdict(fits: dict[str, Calibrated]) -> tuple[str | None, str]:
    """The worst of the components' verdicts, if there are any, and its sentence."""
    states = {code: _state(fit) for code, fit in fits.items()}
    listed = "; ".join(
        f"{', '.join(code for code in states if states[code] == state)}: {state}"
        for state in dict.fromkeys(states.values())
    )
    judged = {code: fit.summary.judged for code, fit in fits.items() if fit.summary.judged}
    if not judged:
        failed = "failed" in states.values()
        return None, "FAILED: " * failed + f"{listed}."
    verdict = worst_of(*(states[code] if code in judged else "undecided" for code in fits))
    deciding = max(judged, key=lambda c: (states[c] == verdict, judged[c].departure or 0))
    reason = f" {deciding}: {judged[deciding].reason}." * (states[deciding] == verdict)
    return verdict, f"{OPENINGS[verdict]} ({listed}).{reason}"


def _summary_grids(fits: dict[str, Calibrated]) -> list[Grid]:
    sound = [fit.summary for fit in fits.values() if fit.summary.converged]
    names = list(dict.fromkeys(n for s in sound for n in s.parameters if "." in n))[:_MOST_COLUMNS]
    rows, stated = [], []
    for code, fit in fits.items():
        summary, judged = fit.summary, fit.summary.judged
        values = summary.parameters if summary.converged else {}
        departure = f"{judged.departure:.1%}" if judged and judged.departure else None
        residual = None if summary.relative_rms is None else f"{summary.relative_rms:.2%}"
        rows.append((code, _state(fit), *map(values.get, names), departure, residual))
        if judged and summary.converged:
            stated += [(code, *row) for row in verdict_grids(judged)[-1].rows if row[0] in names]
    heads = [name + f" ({unit})" * bool(unit) for name in names for unit in [parameter_unit(name)]]
    columns = ["channel", "parameter", "stated", "fitted", "difference", "agrees"]
    return [
        Grid("Components", ["channel", "result", *heads, "worst departure", "residual"], rows),
        Grid("Against the metadata", columns, stated),
    ]


def _joint_scope(sheets: dict[str, Sheet]) -> list[tuple[str, str]]:
    """What holds for all components is said once."""
    rows = []
    for label in dict.fromkeys(label for sheet in sheets.values() for label, _ in sheet.scope):
        holders: dict[str, list[str]] = {}
        for code, sheet in sheets.items():
            for text in (text for own, text in sheet.scope if own == label):
                for phrase in [text] if label == "Hint" else text.removesuffix(".").split("; "):
                    holders.setdefault(phrase, []).append(code)
        phrases = [
            phrase if len(codes) == len(sheets) else f"{', '.join(codes)}: {phrase}"
            for phrase, codes in sorted(holders.items(), key=lambda each: -len(each[1]))
        ]
        rows.append((label, "; ".join(phrases).removesuffix(".") + "."))
    return rows


def components_sheet(names: Sequence[str], fitted: Sequence[Calibrated]) -> Sheet:
    """Its JSON is that of a batch of the records `names`, with the joint `verdict`."""
    fits = {fit.job.record.id.rpartition(".")[2]: fit for fit in fitted}
    sheets = {code: fit_sheet(fit) for code, fit in fits.items()}
    batch = batch_view(names, [FitOutcome(fit.summary) for fit in fitted])
    verdict, sentence = _joint_verdict(fits)
    judged = {code: fit.summary.judged for code, fit in fits.items() if fit.summary.judged}
    curves = {c: j.response for c, j in judged.items() if j.response and j.response.frequency_hz}
    limit = next((each.curve_tolerance for each in judged.values() if each.curve_tolerance), None)
    figures = {RATIO_CAPTION: drawn(ratios_figure, curves, limit)} if curves else {}
    scope, tables = _joint_scope(sheets), _summary_grids(fits)
    details = []
    for sheet in sheets.values():
        (face,), (rest, *runs) = sheet.face, sheet.details
        own = replace(rest, title=sheet.title, verdict=sheet.verdict, ok=sheet.ok)
        tables_of = [*face.tables, *rest.tables]
        details += [replace(own, figures=rest.figures or face.figures, tables=tables_of), *runs]
    return _sheet(
        batch,
        title=f"Calibration of {title_of(*(fit.job.record for fit in fitted))}",
        verdict=sentence,
        ok=all(sheet.ok for sheet in sheets.values()) and verdict in (None, "pass"),
        data=batch.data | ({"verdict": verdict} if verdict else {}),
        tables=tables,
        notes=[f"{label}: {cell(text)}" for label, text in scope],
        warnings=[f"{code}: {each}" for code, sheet in sheets.items() for each in sheet.warnings],
        figures=figures or batch.figures,
        scope=scope,
        face=[_section("", batch, figures=figures, tables=tables)],
        details=details,
    )
