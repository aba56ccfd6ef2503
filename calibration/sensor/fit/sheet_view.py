"""Lay out the printable calibration sheet of a channel, a gain check or a sensor's components."""

from dataclasses import replace
from typing import Any

from calibration.fitting.result import FitResult
from calibration.report.parameter_labels import damping_ratio_rows, with_unit
from calibration.report.titles import file_name, title_of
from calibration.report.view import Grid, Sheet, View, cell, lazy_figure
from calibration.sensor.fit.figure import fit_figure, record_figure
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.result import Calibration
from calibration.sensor.fit.run_fits import FitJob, RunsResult, strongest_run
from calibration.sensor.fit.stored_summary import FitSummary, summary_of
from calibration.sensor.fit.view import RECORD_CAPTION, batch_view, fit_view, runs_view
from calibration.sensor.verdict.figure import ratio_figure, ratios_figure
from calibration.sensor.verdict.stored_verdict import Ratios
from calibration.sensor.verdict.view import (
    OPENINGS,
    RATIO_CAPTION,
    Coverage,
    coverage_notes,
    response_grid,
    verdict_grids,
)
from instrument_sim.network import iso_time
from stepdata.formats.responses.nominal_response import is_other_channel

_UNJUDGED = "the metadata, as the model is not a station's response file"
_MOST_COLUMNS = 3


def _section(title: str, of: View, **content: Any) -> View:
    return View(title=title, verdict="", emulated=of.emulated, **content)


def _scope(job: FitJob, judged: Coverage | None) -> list[tuple[str, str]]:
    notes = coverage_notes(judged) or [f"Not checked: {_UNJUDGED}."]
    rows = [(label, text) for label, _, text in (note.partition(": ") for note in notes)]
    rows += [("Record", _describe_record(job)), *_sensor_identity_rows(job)]
    return [*rows, ("Model", _describe_model(job))]


def _sensor_identity_rows(job: FitJob) -> list[tuple[str, str]]:
    epoch = job.epoch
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
    if is_other_channel(epoch, job.record):
        text += f" (stated for {epoch.station}.{epoch.recorder}, not for the record's channel)"
    return [("Sensor", text)]


def _describe_record(job: FitJob) -> str:
    record, input = job.record, job.input
    start = iso_time(record.time)[:19].replace("T", " ") + " UTC" if record.time else ""
    facts = [start, f"{record.duration:.6g} s at {record.rate:g} samples/s"]
    if input:
        facts.append(f"recorded input {input.id}".strip())
    return ", ".join(filter(None, facts))


def _describe_model(job: FitJob) -> str:
    if not (job.epoch and (job.metadata is not None or job.epoch.origin)):
        return file_name(job.model.name)
    return str(job.epoch).removesuffix(" from the start to the end")


def _record_figure(job: FitJob, result: FitResult, *, sized: bool = True) -> dict[str, Any]:
    """Return the record's figure by its caption, without the response that the front page shows."""
    step = job.voltage_step if result.steps and sized else None
    return {RECORD_CAPTION: lazy_figure(record_figure, result, job.record.unit, step)}


def _strongest_figure(found: RunsResult, result: FitResult) -> dict[str, Any]:
    if not (number := strongest_run(found)):
        return _record_figure(found._job, result)
    run = found.runs[number - 1]
    (draw,) = _record_figure(found._job, run.result or result, sized=run.sized).values()
    return {f"Run {number}, which holds the most evidence. {RECORD_CAPTION}": draw}


def _sheet(view: View, **layout: Any) -> Sheet:
    return Sheet(**vars(view) | layout)


def calibration_view(result: Calibration) -> View:
    """Return the sheet of one channel or of a sensor's components, or the report of a batch."""
    if len(result.fits) == 1:
        return _fit_sheet(result.fits[0], result._summaries[0])
    return _components_sheet(result) if result.fits else batch_view(result)


def _fit_sheet(found: RunsResult, summary: FitSummary) -> Sheet:
    job, view, judged = found._job, runs_view(found, summary), summary.judged
    if found.several and (result := found.result) and result.converged:
        rows = damping_ratio_rows(result.chain, result.parameters)
        view = replace(view, tables=[*view.tables, Grid("", ["name", "value"], rows)])
    title = title_of(job.record)
    notes = [note for note in view.notes if note not in coverage_notes(judged)]
    figures = view.figures
    if found.several and found.result:
        figures = figures | _strongest_figure(found, found.result)
    if judged:
        grids, curve = verdict_grids(judged)[::-1], {}
        if judged.response and judged.response.frequency_hz:
            draw = lazy_figure(ratio_figure, judged.response, judged.curve_tolerance)
            curve = {RATIO_CAPTION: draw}
            if found.result and not found.several:
                figures = _record_figure(job, found.result)
        face = _section("", view, figures=curve, tables=grids)
    else:
        face, figures = _section("", view, figures=figures, tables=view.tables[:1]), {}
    shown = {grid.title for grid in face.tables}
    tables = [grid for grid in view.tables if grid.title not in shown]
    rest = _section(f"The fit of {title}", view, figures=figures, tables=tables, notes=notes)
    scope, details = _scope(job, judged), [rest, *view.parts]
    return _sheet(view, title=f"Calibration of {title}", scope=scope, face=[face], details=details)


def gain_sheet(check: GainCheck) -> Sheet:
    """Lay out a gain check as a calibration sheet: its verdict and gains, and then its fit."""
    job, fit, response = check._job, check.fit, Ratios.of(check.response)
    view, title = fit_view(fit, summary_of(job, fit)), title_of(job.record)
    verdict = (
        f"{check.verdict.upper()}: the gain is {cell(check.gain)}, "
        f"{check.gain.value / check.expected - 1:+.1%} from the expected {check.expected:g} "
        f"(tolerance {check.tolerance:.3g})."
    )
    if not fit.converged:
        verdict = "UNDECIDED: the fit is not sound, so the gain is unverified; see the warnings."
    keys = ("gain", "gain_from_peak", "expected", "tolerance", "verdict", "explanation")
    data = {key: getattr(check, key) for key in (*keys, "checked", "unchecked", "hints")}
    rows = [("fitted", check.gain), ("read from the peak", check.gain_from_peak)]
    gains = Grid("Gain", ["method", "value"], [*rows, ("expected", check.expected)])
    tables = [gains, response_grid(response, unjudged=True)]
    curve = (
        {RATIO_CAPTION: lazy_figure(ratio_figure, response, None)} if response.frequency_hz else {}
    )
    step = job.voltage_step if fit.steps else None
    draw = lazy_figure(fit_figure, fit, fit._subject.unit, step, response)
    details = {"figures": _record_figure(job, fit), "tables": view.tables, "notes": view.notes}
    return _sheet(
        view,
        title=f"Gain of {title}",
        verdict=verdict,
        ok=check.verdict == "pass",
        data=view.data | data | {"response": response},
        tables=[*tables, *view.tables],
        notes=[*coverage_notes(check), check.explanation, *view.notes],
        figures={f"{RECORD_CAPTION} {RATIO_CAPTION}": draw},
        scope=_scope(job, check),
        face=[_section("", view, figures=curve, tables=tables, notes=[check.explanation])],
        details=[_section(f"The fit of {title}", view, **details)],
    )


def _components_headline(fits: dict[str, FitSummary], verdict: str | None) -> str:
    states = {code: fit.state for code, fit in fits.items()}
    listed = "; ".join(
        f"{', '.join(code for code in states if states[code] == state)}: {state}"
        for state in dict.fromkeys(states.values())
    )
    if verdict is None:
        return f"FAILED: {listed}." if "failed" in states.values() else f"{listed}."
    judged = {code: fit.judged for code, fit in fits.items() if fit.judged}
    deciding = max(judged, key=lambda c: (states[c] == verdict, judged[c].departure or 0))
    reason = f" {deciding}: {judged[deciding].reason}." if states[deciding] == verdict else ""
    return f"{OPENINGS[verdict]} ({listed}).{reason}"


def _summary_grids(fits: dict[str, FitSummary]) -> list[Grid]:
    sound = [summary for summary in fits.values() if summary.converged]
    names = list(dict.fromkeys(n for s in sound for n in s.parameters if "." in n))[:_MOST_COLUMNS]
    rows, stated = [], []
    for code, summary in fits.items():
        judged = summary.judged
        values = summary.parameters if summary.converged else {}
        departure = f"{judged.departure:.1%}" if judged and judged.departure else None
        residual = None if summary.relative_rms is None else f"{summary.relative_rms:.2%}"
        rows.append((code, summary.state, *map(values.get, names), departure, residual))
        if judged and summary.converged:
            stated += [(code, *row) for row in verdict_grids(judged)[-1].rows if row[0] in names]
    heads = map(with_unit, names)
    columns = ["channel", "parameter", "stated", "fitted", "difference", "agrees"]
    return [
        Grid("Components", ["channel", "result", *heads, "worst departure", "residual"], rows),
        Grid("Against the metadata", columns, stated),
    ]


def _joint_scope(sheets: dict[str, Sheet]) -> list[tuple[str, str]]:
    """Merge the rows on what each component's sheet covers, saying once what holds for all."""
    rows = []
    for label in dict.fromkeys(label for sheet in sheets.values() for label, _ in sheet.scope):
        holders: dict[str, list[str]] = {}
        for code, sheet in sheets.items():
            for text in (text for heading, text in sheet.scope if heading == label):
                for phrase in [text] if label == "Hint" else text.removesuffix(".").split("; "):
                    holders.setdefault(phrase, []).append(code)
        phrases = [
            phrase if len(codes) == len(sheets) else f"{', '.join(codes)}: {phrase}"
            for phrase, codes in sorted(holders.items(), key=lambda each: -len(each[1]))
        ]
        rows.append((label, "; ".join(phrases).removesuffix(".") + "."))
    return rows


def _components_sheet(result: Calibration) -> Sheet:
    """Lay out one sheet for a sensor's components. Its JSON is a batch's, with a joint verdict."""
    fits = {summary.id.rpartition(".")[2]: summary for summary in result._summaries}
    sheets = dict(zip(fits, map(_fit_sheet, result.fits, result._summaries), strict=True))
    batch, verdict = batch_view(result), result.verdict
    judged = {code: fit.judged for code, fit in fits.items() if fit.judged}
    curves = {c: j.response for c, j in judged.items() if j.response and j.response.frequency_hz}
    limit = next((each.curve_tolerance for each in judged.values() if each.curve_tolerance), None)
    figures = {RATIO_CAPTION: lazy_figure(ratios_figure, curves, limit)} if curves else {}
    scope, tables = _joint_scope(sheets), _summary_grids(fits)
    details = []
    for sheet in sheets.values():
        (face,), (rest, *runs) = sheet.face, sheet.details
        page = replace(rest, title=sheet.title, verdict=sheet.verdict, ok=sheet.ok)
        grids = [*face.tables, *rest.tables]
        details += [replace(page, figures=rest.figures or face.figures, tables=grids), *runs]
    return _sheet(
        batch,
        title=f"Calibration of {title_of(*(found._job.record for found in result.fits))}",
        verdict=_components_headline(fits, verdict),
        ok=all(sheet.ok for sheet in sheets.values()) and verdict in (None, "pass"),
        data=batch.data | ({"verdict": verdict} if verdict else {}),
        tables=tables,
        notes=[f"{label}: {cell(text)}" for label, text in scope],
        figures=figures or batch.figures,
        scope=scope,
        face=[_section("", batch, figures=figures, tables=tables)],
        details=details,
    )
