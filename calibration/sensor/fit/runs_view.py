"""The view of a file with several calibrations."""

from dataclasses import replace

from calibration.report.titles import title_of
from calibration.report.view import Fixed, Grid, View, cell, counted, drawn
from calibration.sensor.fit.figure import runs_figure
from calibration.sensor.fit.run_fits import RunFit, RunsResult
from calibration.sensor.fit.summary import FitSummary, file_summary
from calibration.sensor.fit.view import fit_view
from calibration.sensor.sine.view import sine_grid, sine_phrase, sine_rows
from calibration.sensor.verdict.view import OPENINGS, coverage_notes

_OPENINGS = OPENINGS | {"undecided": "UNDECIDED: no run can verify the metadata"}


def _state(each: RunFit) -> str:
    if each.result is None:
        return f"{each.run.frequency:.4g} Hz" if each.run.frequency else "not fitted"
    return "combined" if each.combined else "left out" if each.result.converged else "failed"


def runs_view(found: RunsResult, summary: FitSummary | None = None) -> View:
    """The runs and their combination, with each fit as a chapter. One run is shown as its fit.

    A `summary` need only be given if it has a verdict.
    """
    job, summary = found._job, summary or file_summary(found)
    if found.result and not found.several:
        return fit_view(found.result, summary, job.voltage_step)
    judged, runs = summary.judged, summary.runs
    kinds = {run.run: run.kind for run in runs}
    verdicts = {run.run: run.fit.judged.verdict for run in runs if run.fit.judged}
    parameters = found.result.parameters if found.result and found.result.converged else {}
    shown = [name for name in parameters if "." in name][:4]
    count = sum(each.combined for each in found.runs)
    values = ", ".join(
        f"{name} = {cell(parameters[name])}" + " s" * name.endswith("period") for name in shown
    )
    verdict = (
        f"Fitted from {count} of {counted(len(found.runs), 'run')}" + f": {values}" * bool(values)
        if count
        else "FAILED: no run gives a sound fit; see the warnings"
    )
    sines = [each.sine for each in found.runs if each.sine]
    if found.result is None and all(each.run.kind == "sine" for each in found.runs):
        verdict = (
            f"{sine_phrase(sines[0])}. " if len(sines) == 1 else "The file holds only sines. "
        ) + "For period and damping, give several frequencies and their --input to seiscal sine"
    if judged:
        verdict = f"{_OPENINGS[judged.verdict]}; {judged.reason}. {verdict}"
    rows = [
        (
            number,
            kinds.get(number, each.run.kind),
            Fixed(each.run.begin, 1),
            Fixed(each.run.end, 1),
            each.run.found_by,
            *(each.result.parameters.get(name) if each.result else None for name in shown[:2]),
            _state(each),
            *[verdicts.get(number)] * bool(judged),
        )
        for number, each in enumerate(found.runs, 1)
    ]
    columns = ["run", "kind", "from (s)", "to (s)", "found by", *shown[:2], "result"]
    parts = [
        replace(
            fit_view(each.result, own.fit),
            title=f"Run {own.run}: {own.kind}, {own.begin:.6g} to {own.end:.6g} s",
            warnings=(),
        )
        for each, own in zip(found.runs, runs, strict=False)
        if each.result
    ]
    caption = "The file and its runs."
    return View(
        title=f"Runs of {title_of(job.record)}",
        verdict=f"{verdict}.",
        ok=bool(count) and (judged is None or judged.verdict == "pass"),
        data=summary.as_json() | ({"sines": sine_rows(sines)} if sines else {}),
        tables=[
            Grid("Runs", [*columns, *["verdict"] * bool(judged)], rows),
            sine_grid(sines),
            Grid("Combined", ["name", "value"], list(parameters.items()) if count > 1 else []),
        ],
        notes=coverage_notes(judged) + ["Uncertainties are one standard deviation."] * bool(count),
        warnings=summary.warnings,
        figures={caption: drawn(runs_figure, job.record, job.input, found)},
        emulated=summary.emulated,
        parts=parts,
    )
