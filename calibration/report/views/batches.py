"""The view and the table of a batch of fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from calibration.jobs.summaries import FitOutcome, FitSummary
from calibration.report.figures.calibrations import history_figure
from calibration.report.view import Grid, View, counted, drawn
from calibration.report.views.verdicts import coverage_notes

_STATES = {"fail": "metadata disagree", "undecided": "metadata undecided"}
#: The table and the JSON say for every record what was checked.
_MOST_NOTES = 20


def _state(summary: FitSummary | None) -> str:
    if summary is None:
        return "refused"
    if not summary.converged:
        return "failed"
    return _STATES.get(summary.judged.verdict, "fitted") if summary.judged else "fitted"


def _remarks(summary: FitSummary) -> list[str]:
    if not (judged := summary.judged):
        return list(summary.warnings)
    return [*[f"{judged.reason}."] * (judged.verdict in _STATES), *judged.hints, *summary.warnings]


def _row(name: str, summary: FitSummary) -> dict[str, Any]:
    row = {"record": name, "id": summary.id, "time": summary.time, "converged": summary.converged}
    judged = summary.judged
    estimates: dict[str, float] = {}
    for key, estimate in summary.parameters.items():
        estimates |= {key: estimate.value, f"{key}_std": estimate.std}
    return {
        **row,
        **estimates,
        "relative_rms": summary.relative_rms,
        "verdict": judged and judged.verdict,
        "emulated": summary.emulated,
        "checked": judged and "; ".join(judged.checked),
        "unchecked": judged and "; ".join(judged.unchecked),
        "remarks": " ".join(_remarks(summary)),
    }


def batch_rows(names: Sequence[str], outcomes: Sequence[FitOutcome]) -> list[dict[str, Any]]:
    """One flat row for each record, and for each of its runs."""
    rows = []
    for name, outcome in zip(names, outcomes, strict=True):
        if outcome.summary is None:
            rows.append(_row(name, FitSummary()) | {"emulated": None, "remarks": outcome.error})
            continue
        rows.append(_row(name, outcome.summary))
        for run in outcome.summary.runs:
            own = {key: getattr(run, key) for key in ("kind", "begin", "end", "frequency_hz")}
            rows.append(_row(name, run.fit) | {"run": str(run.run)} | own)
    return rows


def batch_view(names: Sequence[str], outcomes: Sequence[FitOutcome]) -> View:
    summaries = [outcome.summary or FitSummary() for outcome in outcomes]
    states = [_state(outcome.summary) for outcome in outcomes]
    shown = list(dict.fromkeys(name for s in summaries for name in s.parameters if "." in name))[:4]
    rows = [
        (name, (s.time or "")[:10], *map(s.parameters.get, shown), s.relative_rms, state)
        for name, s, state in zip(names, summaries, states, strict=True)
    ]
    records, warnings, notes = [], [], []
    for name, outcome in zip(names, outcomes, strict=True):
        if (summary := outcome.summary) is None:
            records.append({"record": name, "converged": False, "error": outcome.error})
            warnings.append(outcome.error)
            continue
        records.append({"record": name, **summary.as_json()})
        warnings += [f"{name}: {remark}" for remark in _remarks(summary)]
        if summary.judged:
            notes.append(f"{name}: {' '.join(coverage_notes(replace(summary.judged, hints=())))}")
    return View(
        title=f"Fits of {counted(len(names), 'record')}",
        verdict=", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
        + ".",
        ok=set(states) == {"fitted"},
        data={"records": records, "converged": all(s.converged for s in summaries)},
        tables=[Grid("", ["record", "date", *shown, "relative rms", "result"], rows)],
        warnings=warnings,
        notes=notes[:_MOST_NOTES],
        figures={"Parameters against date.": drawn(history_figure, summaries)},
        emulated=any(s.emulated for s in summaries),
    )
