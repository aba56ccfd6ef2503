"""The view of a batch of fits."""

from dataclasses import replace

from calibration.report.view import Grid, View, counted, drawn
from calibration.sensor.fit.figure import history_figure
from calibration.sensor.fit.result import Calibration
from calibration.sensor.fit.summary import FitSummary
from calibration.sensor.verdict.view import coverage_notes

_STATES = {"fail": "metadata disagree", "undecided": "metadata undecided"}
#: The table and the JSON say for every record what was checked.
_MOST_NOTES = 20


def _state(summary: FitSummary) -> str:
    if not summary.converged:
        return "refused" if summary.error else "failed"
    return _STATES.get(summary.state, "fitted")


def batch_view(batch: Calibration) -> View:
    names, summaries = batch.records, batch._summaries
    states = [_state(summary) for summary in summaries]
    shown = list(dict.fromkeys(name for s in summaries for name in s.parameters if "." in name))[:4]
    rows = [
        (name, (s.time or "")[:10], *map(s.parameters.get, shown), s.relative_rms, state)
        for name, s, state in zip(names, summaries, states, strict=True)
    ]
    records, notes = [], []
    for name, summary in zip(names, summaries, strict=True):
        records.append({"record": name, **summary.as_json()})
        if summary.judged:
            notes.append(f"{name}: {' '.join(coverage_notes(replace(summary.judged, hints=())))}")
    return View(
        title=f"Fits of {counted(len(names), 'record')}",
        verdict=", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
        + ".",
        ok=set(states) == {"fitted"},
        data={"records": records, "converged": batch.converged},
        tables=[Grid("", ["record", "date", *shown, "relative rms", "result"], rows)],
        warnings=batch.warnings,
        notes=notes[:_MOST_NOTES],
        figures={"Parameters against date.": drawn(history_figure, summaries)},
        emulated=any(s.emulated for s in summaries),
    )
