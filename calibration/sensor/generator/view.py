"""Present a measured generator constant as a verdict, tables and JSON."""

from dataclasses import asdict

from calibration.report.titles import title_of
from calibration.report.view import Fixed, Grid, View, cell, counted, lazy_figure
from calibration.sensor.generator.figure import generator_figure
from calibration.sensor.generator.generator_constant import GeneratorConstant
from calibration.sensor.verdict.view import OPENINGS, coverage_notes

_SIGNS = {1: "+", -1: "−"}
_CAPTION = "The record, the steps as they were measured, and the constant that each gives."
_KEYS = ["generator", "unit", "method", "size", "errors", "period", "damping", "stated"]
_KEYS += ["tolerance", "verdict", "reason", "checked", "unchecked", "hints"]


def generator_view(result: GeneratorConstant) -> View:
    used = sum(not step.reason for step in result.steps)
    aside = len(result.steps) - used
    size = f"{1e3 * result.size:.4g} {'mm' if result.method == 'displacement' else 'mm/s²'}"
    count = counted(used, f"{result.method} step")
    verdict = f"Generator constant {cell(result.generator)} {result.unit}, from {count} of {size}"
    verdict += f"; {aside} set aside." if aside else "."
    if result.verdict and result.stated:
        verdict = f"{OPENINGS[result.verdict]}. {verdict}"
        difference = result.generator.value / result.stated - 1
        verdict += f" That is {difference:+z.1%} from the stated {cell(result.stated)}."
    if result.reason:
        verdict += f" {result.reason[0].upper()}{result.reason[1:]}."
    origin = "fitted" if result.fit else "taken as"
    steps = [
        (n, Fixed(s.begin, 1), Fixed(s.end, 1), _SIGNS[s.direction], s.generator, s.reason)
        for n, s in enumerate(result.steps, 1)
    ]
    errors = [(name, Fixed(100 * error, 2)) for name, error in result.errors.items()]
    return View(
        title=f"Generator constant of {title_of(result._record)}",
        verdict=verdict,
        ok=result.verdict in (None, "pass"),
        data={key: getattr(result, key) for key in _KEYS}
        | {"steps": [asdict(step) for step in result.steps]},
        tables=[
            Grid("Standard deviation", ["from", "%"], errors),
            Grid("Steps", ["step", "from (s)", "to (s)", "sign", result.unit, "set aside"], steps),
        ],
        notes=[
            f"Period {origin} {cell(result.period)} s, damping {cell(result.damping)}.",
            *coverage_notes(result if result.verdict else None),
        ],
        warnings=result.warnings,
        figures={_CAPTION: lazy_figure(generator_figure, result)},
        emulated=result._subject.emulated,
    )
