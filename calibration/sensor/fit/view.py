"""Report fits as tables and sentences: one fit, the runs of a record, or a batch."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, zip_longest

from calibration.fitting.result import FitResult
from calibration.report.parameter_labels import damping_ratio_rows, parameter_unit, with_unit
from calibration.report.titles import file_name, title_of
from calibration.report.view import Fixed, Grid, View, cell, counted, lazy_figure
from calibration.sensor.fit.figure import fit_figure, history_figure, runs_figure
from calibration.sensor.fit.result import Calibration
from calibration.sensor.fit.run_fits import RunFit, RunsResult
from calibration.sensor.fit.stored_summary import FitSummary, file_summary, values_of
from calibration.sensor.runs.sine_ratio import SineRatio, sine_rows
from calibration.sensor.sine.view import sine_grid, sine_phrase
from calibration.sensor.verdict.view import OPENINGS, RATIO_CAPTION, coverage_notes, verdict_grids
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Complexes

RECORD_CAPTION = "The record, the fitted model and the residual."
_OPENINGS = OPENINGS | {"undecided": "UNDECIDED: no run can verify the metadata"}
_STATES = {"fail": "metadata disagree", "undecided": "metadata undecided"}
#: The table and the JSON say for every record what was checked.
_MOST_NOTES = 20


def _unit(name: str, of_record: str) -> str:
    known = {"offset": of_record, "drift": f"{of_record}/s", "tilt": "µrad/mm", "inductive": "s"}
    return known.get(name) or parameter_unit(name)


def _stage_parameters(names: Iterable[str]) -> list[str]:
    """Return the names that belong to a stage, such as "sensor.period", once each."""
    return [name for name in dict.fromkeys(names) if "." in name]


def _main_values(parameters: dict[str, Estimate]) -> str:
    return ", ".join(
        f"{name} = {cell(parameters[name])} {parameter_unit(name)}".strip()
        for name in _stage_parameters(parameters)[:4]
    )


def result_view(result: FitResult) -> View:
    """Report a FitResult, with the facts of its record and runs if `fit` returned it."""
    found = getattr(result, "_found", None)
    return fit_view(result, file_summary(found) if found else values_of(result))


def fit_view(result: FitResult, summary: FitSummary, step: float | None = None) -> View:
    """Report the fit of one run. `step` is the height in V of the voltage step, if one drove it."""
    source, emulated, unit = result._subject
    values = _main_values(result.parameters) or f"gain = {cell(result.parameters.get('gain'))}"
    verdict = f"Fitted: {values}."
    if not result.converged:
        verdict = "FAILED: do not use these values; see the warnings."
    tables, caption, response, limit = _fit_tables(result, unit), RECORD_CAPTION, None, None
    if judged := summary.judged:
        tables[1:1] = verdict_grids(judged)
        response, limit = judged.response, judged.curve_tolerance
        if result.converged or judged.verdict == "fail":
            verdict = f"{OPENINGS[judged.verdict]}; {judged.reason}. {verdict}"
        if response and response.frequency_hz:
            caption += f" {RATIO_CAPTION}"
    notes = [
        *coverage_notes(judged),
        f"Fitted from {result.traces.times[0]:.6g} to {result.traces.times[-1]:.6g} s. Residual: "
        f"{result.relative_rms:.3%} of the signal. Uncertainties are one standard deviation.",
        *(f"Hum removed: {size:.3g} {unit} at {f:.4g} Hz." for f, size in result.hum.items()),
    ]
    draw = lazy_figure(fit_figure, result, unit, step if result.steps else None, response, limit)
    return View(
        title=f"Fit of {file_name(result.chain.name) or 'the model'} to {file_name(source)}",
        verdict=verdict,
        ok=result.converged and (judged is None or judged.verdict == "pass"),
        data=summary.as_json(),
        tables=tables,
        notes=notes,
        warnings=summary.warnings,
        figures={caption: draw},
        emulated=emulated,
    )


def _format_roots(roots: Complexes) -> list[str]:
    return [
        f"{root.real:z.5g} ± {root.imag:.5g}i" if root.imag else f"{root.real:z.5g}"
        for root in roots.tolist()
        if root.imag >= 0
    ]


def _fit_tables(result: FitResult, unit: str) -> list[Grid]:
    names, correlation = list(result.parameters), result.correlation
    parameters = [
        (name, e, result.noise_std.get(name), _unit(name, unit), result.scatter.get(name))
        for name, e in result.parameters.items()
    ]
    for name, ratio in damping_ratio_rows(result.chain, result.parameters):
        parameters.append((name, ratio, None, "", None))
    strong = [
        (names[a], names[b], Fixed(correlation[a, b], 3))
        for a, b in combinations(range(len(names)), 2)
        if abs(correlation[a, b]) > 0.5
    ]
    roots = zip_longest(_format_roots(result.chain.poles), _format_roots(result.chain.zeros))
    steps = [(Fixed(step.onset, 4), step.height) for step in result.steps[:20]]
    set_aside = [(Fixed(s.begin, 2), Fixed(s.end, 2), s.reason) for s in result.set_aside]
    columns = ["name", "value", "± from noise alone", "unit", "scatter between steps"]
    return [
        Grid("Parameters", columns, parameters),
        Grid("Correlations above 0.5", ["of", "with", "correlation"], strong),
        Grid("", ["poles (rad/s)", "zeros (rad/s)"], list(roots)),
        Grid("Steps", ["onset (s)", "relative height"], steps),
        Grid("Set aside", ["from (s)", "to (s)", "why"], set_aside),
    ]


def _run_state(each: RunFit) -> str:
    if each.result is None:
        return f"{each.run.frequency:.4g} Hz" if each.run.frequency else "not fitted"
    return "combined" if each.combined else "left out" if each.result.converged else "failed"


def runs_view(found: RunsResult, summary: FitSummary | None = None) -> View:
    """Report a record's runs and their combination, each fit as a chapter; or its only fit.

    A `summary` need only be given if it has a verdict.
    """
    job, summary = found._job, summary or file_summary(found)
    if found.result and not found.several:
        return fit_view(found.result, summary, job.voltage_step)
    judged, count = summary.judged, sum(each.combined for each in found.runs)
    parameters = found.result.parameters if found.result and found.result.converged else {}
    rows = [(name, value, _unit(name, job.record.unit)) for name, value in parameters.items()]
    sines = [each.sine for each in found.runs if each.sine]
    verdict, notes = _runs_headline(found, _main_values(parameters), sines), coverage_notes(judged)
    if count:
        notes.append("Uncertainties are one standard deviation.")
    parts = []
    for each, run in zip(found.runs, summary.runs, strict=True):
        if each.result:
            title = f"Run {run.run}: {run.kind}, {run.begin:.6g} to {run.end:.6g} s"
            parts.append(replace(fit_view(each.result, run.fit), title=title, warnings=()))
    return View(
        title=f"Runs of {title_of(job.record)}",
        verdict=f"{_OPENINGS[judged.verdict]}; {judged.reason}. {verdict}" if judged else verdict,
        ok=count > 0 and (judged is None or judged.verdict == "pass"),
        data=summary.as_json() | ({"sines": sine_rows(sines)} if sines else {}),
        tables=[
            _runs_grid(found, summary, _stage_parameters(parameters)[:2]),
            sine_grid(sines),
            Grid("Combined", ["name", "value", "unit"], rows if count > 1 else []),
        ],
        notes=notes,
        warnings=summary.warnings,
        figures={"The file and its runs.": lazy_figure(runs_figure, job.record, job.input, found)},
        emulated=summary.emulated,
        parts=parts,
    )


def _runs_headline(found: RunsResult, values: str, sines: list[SineRatio]) -> str:
    if found.result is None and all(each.run.kind == "sine" for each in found.runs):
        opening = sine_phrase(sines[0]) if len(sines) == 1 else "The file holds only sines"
        return (
            f"{opening}. For period and damping, give several frequencies and their --input to "
            "seiscal sine."
        )
    if not (count := sum(each.combined for each in found.runs)):
        return "FAILED: no run gives a sound fit; see the warnings."
    opening = f"Fitted from {count} of {counted(len(found.runs), 'run')}"
    return f"{opening}: {values}." if values else f"{opening}."


def _runs_grid(found: RunsResult, summary: FitSummary, names: list[str]) -> Grid:
    columns = ["run", "kind", "from (s)", "to (s)", "found by", *map(with_unit, names), "result"]
    rows = []
    for each, run in zip(found.runs, summary.runs, strict=True):
        row = [run.run, run.kind, Fixed(run.begin, 1), Fixed(run.end, 1), run.found_by]
        row += [*map(run.fit.parameters.get, names), _run_state(each)]
        rows.append([*row, run.fit.judged and run.fit.judged.verdict] if summary.judged else row)
    return Grid("Runs", [*columns, "verdict"] if summary.judged else columns, rows)


def _record_state(summary: FitSummary) -> str:
    if not summary.converged:
        return "refused" if summary.error else "failed"
    return _STATES.get(summary.state, "fitted")


def batch_view(batch: Calibration) -> View:
    """Report a batch of fits, with a row for each record."""
    names, summaries = batch.records, batch._summaries
    states = [_record_state(summary) for summary in summaries]
    shown = _stage_parameters(name for summary in summaries for name in summary.parameters)[:4]
    rows = [
        (name, (s.time or "")[:10], *map(s.parameters.get, shown), s.relative_rms, state)
        for name, s, state in zip(names, summaries, states, strict=True)
    ]
    records, notes = [], []
    for name, summary in zip(names, summaries, strict=True):
        records.append({"record": name, **summary.as_json()})
        if summary.judged:
            notes.append(f"{name}: {' '.join(coverage_notes(replace(summary.judged, hints=())))}")
    tally = ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
    return View(
        title=f"Fits of {counted(len(names), 'record')}",
        verdict=f"{tally}.",
        ok=set(states) == {"fitted"},
        data={"records": records, "converged": batch.converged},
        tables=[Grid("", ["record", "date", *shown, "relative rms", "result"], rows)],
        warnings=batch.warnings,
        notes=notes[:_MOST_NOTES],
        figures={"Parameters against date.": lazy_figure(history_figure, summaries)},
        emulated=any(s.emulated for s in summaries),
    )
