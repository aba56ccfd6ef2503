"""Views of fits and gain checks."""

from dataclasses import replace
from itertools import combinations, zip_longest

from calibration.fitting.result import FitResult
from calibration.report.parameter_labels import damping_ratio_rows, parameter_unit
from calibration.report.titles import file_name
from calibration.report.view import Fixed, Grid, View, cell, drawn
from calibration.sensor.fit.figure import fit_figure
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.summary import FitSummary, file_summary, summary_of, values_of
from calibration.sensor.verdict.summary import Ratios
from calibration.sensor.verdict.view import (
    OPENINGS,
    RATIO_CAPTION,
    coverage_notes,
    response_grid,
    verdict_grids,
)
from instrument_sim.arrays import Complexes

RECORD_CAPTION = "The record, the fitted model and the residual."


def _unit(name: str, record_unit: str) -> str:
    known = {
        "offset": record_unit,
        "drift": f"{record_unit}/s",
        "tilt": "µrad/mm",
        "inductive": "s",
    }
    return known.get(name) or parameter_unit(name)


def _headline(result: FitResult) -> str:
    named = [
        f"{name} = {cell(estimate)} {_unit(name, '')}".strip()
        for name, estimate in result.parameters.items()
        if "." in name
    ]
    return ", ".join(named[:4]) or f"gain = {cell(result.parameters.get('gain'))}"


def result_view(result: FitResult) -> View:
    """What `fit` returned also knows its record and runs; the fit of a single run does not."""
    found = getattr(result, "_found", None)
    return fit_view(result, file_summary(found) if found else values_of(result))


def fit_view(result: FitResult, summary: FitSummary, step: float | None = None) -> View:
    """`step` is the height of a voltage step, if that drove it."""
    source, emulated, unit = result._subject
    verdict = (
        f"Fitted: {_headline(result)}."
        if result.converged
        else "FAILED: do not use these values; see the warnings."
    )
    tables = _fit_tables(result, unit)
    caption = RECORD_CAPTION
    if judged := summary.judged:
        tables[1:1] = verdict_grids(judged)
        if result.converged or judged.verdict == "fail":
            verdict = f"{OPENINGS[judged.verdict]}; {judged.reason}. {verdict}"
        if judged.response and judged.response.frequency_hz:
            caption += f" {RATIO_CAPTION}"
    notes = [
        *coverage_notes(judged),
        f"Fitted from {result.traces.times[0]:.6g} to {result.traces.times[-1]:.6g} s. Residual: "
        f"{result.relative_rms:.3%} of the signal. Uncertainties are one standard deviation.",
    ]
    notes += [f"Hum removed: {size:.3g} {unit} at {f:.4g} Hz." for f, size in result.hum.items()]
    return View(
        title=f"Fit of {file_name(result.chain.name) or 'the model'} to {file_name(source)}",
        verdict=verdict,
        ok=result.converged and (judged is None or judged.verdict == "pass"),
        data=summary.as_json(),
        tables=tables,
        notes=notes,
        warnings=summary.warnings,
        figures={
            caption: drawn(
                fit_figure,
                result,
                unit,
                step if result.steps else None,
                judged.response if judged else None,
                judged.curve_tolerance if judged else None,
            )
        },
        emulated=emulated,
    )


def _listed(roots: Complexes) -> list[str]:
    return [
        f"{root.real:z.5g}" + f" ± {root.imag:.5g}i" * bool(root.imag)
        for root in roots.tolist()
        if root.imag >= 0
    ]


def _fit_tables(result: FitResult, unit: str) -> list[Grid]:
    names, correlation = list(result.parameters), result.correlation
    parameters = [
        (name, e, result.noise_std.get(name), _unit(name, unit), result.scatter.get(name))
        for name, e in result.parameters.items()
    ]
    parameters += [
        (name, ratio, None, "", None)
        for name, ratio in damping_ratio_rows(result.chain, result.parameters)
    ]
    strong = [
        (names[a], names[b], Fixed(correlation[a, b], 3))
        for a, b in combinations(range(len(names)), 2)
        if abs(correlation[a, b]) > 0.5
    ]
    roots = zip_longest(_listed(result.chain.poles), _listed(result.chain.zeros))
    return [
        Grid(
            "Parameters",
            ["name", "value", "± from noise alone", "unit", "scatter between steps"],
            parameters,
        ),
        Grid("Correlations above 0.5", ["of", "with", "correlation"], strong),
        Grid("", ["poles (rad/s)", "zeros (rad/s)"], list(roots)),
        Grid(
            "Steps",
            ["onset (s)", "relative height"],
            [(Fixed(s.onset, 4), s.height) for s in result.steps[:20]],
        ),
        Grid(
            "Set aside",
            ["from (s)", "to (s)", "why"],
            [(Fixed(s.begin, 2), Fixed(s.end, 2), s.reason) for s in result.set_aside],
        ),
    ]


def gain_view(check: GainCheck) -> View:
    view = fit_view(check.fit, summary_of(check._job, check.fit))
    off = check.gain.value / check.expected - 1
    verdict = (
        f"{check.verdict.upper()}: the gain is {cell(check.gain)}, {off:+.1%} from the expected "
        f"{check.expected:g} (tolerance {check.tolerance:.3g})."
    )
    keys = ("gain", "gain_from_peak", "expected", "tolerance", "verdict", "explanation")
    data = {key: getattr(check, key) for key in (*keys, "checked", "unchecked", "hints")}
    data["response"] = Ratios.of(check.response)
    rows = [
        ("fitted", check.gain),
        ("read from the peak", check.gain_from_peak),
        ("expected", check.expected),
    ]
    return replace(
        view,
        verdict=verdict
        if check.fit.converged
        else "UNDECIDED: the fit is not sound, so the gain is unverified; see the warnings.",
        ok=check.verdict == "pass",
        data=view.data | data,
        tables=[
            Grid("Gain", ["method", "value"], rows),
            response_grid(data["response"], unjudged=True),
            *view.tables,
        ],
        notes=[*coverage_notes(check), check.explanation, *view.notes],
        figures={
            f"{RECORD_CAPTION} {RATIO_CAPTION}": drawn(
                fit_figure,
                check.fit,
                check.fit._subject.unit,
                check._job.voltage_step if check.fit.steps else None,
                data["response"],
            )
        },
    )
