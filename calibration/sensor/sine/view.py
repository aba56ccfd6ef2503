"""Present a sine calibration as a verdict, tables and JSON."""

import math
from collections.abc import Sequence
from typing import Any

from calibration.report.view import Fixed, Grid, View, cell, counted, lazy_figure
from calibration.sensor.runs.sine_ratio import SineRatio, sine_rows
from calibration.sensor.sine.figure import sines_figure
from calibration.sensor.sine.series_fit import SineSeries
from calibration.sensor.verdict.view import OPENINGS
from calibration.statistics.estimate import Estimate

_DRIVES = {"m": "displacement", "m/s": "velocity", "m/s^2": "acceleration, as in a coil"}


def sine_phrase(sine: SineRatio) -> str:
    phase = f" and the phase {cell(sine.phase)}°" if sine.phase else ""
    return f"At {sine.frequency:.5g} Hz the amplitude ratio is {cell(sine.ratio)}{phase}"


def sine_grid(sines: Sequence[SineRatio]) -> Grid:
    return Grid(
        "Sines: the record over its input",
        ["frequency (Hz)", "amplitude ratio", "phase (°)", "harmonics (%)"],
        [(s.frequency, s.ratio, s.phase, Fixed(100 * s.distortion, 2)) for s in sines],
    )


def constants_phrase(parameters: dict[str, Estimate]) -> str:
    """Return the sensor's well-determined constants as text, such as "sensor.period = 1.0 s"."""
    return ", ".join(
        f"{name} = {cell(each)}" + (" s" if name.endswith("period") else "")
        for name, each in parameters.items()
        if "." in name and math.isfinite(each.std)
    )


def constant_rows(parameters: dict[str, Estimate]) -> list[tuple[Any, ...]]:
    return [(n, e if math.isfinite(e.std) else "not determined") for n, e in parameters.items()]


def _verdict(series: SineSeries) -> str:
    sines, constants = series.sines, constants_phrase(series.parameters)
    count = counted(sum(series.used), "sine")
    if not series.converged:
        verdict = f"FAILED: the model does not follow the {count}"
    elif constants:
        verdict = f"Fitted from {count}: {constants}"
    elif len(sines) == 1:
        verdict = f"{sine_phrase(sines[0])}. Period and damping need more frequencies"
    else:
        verdict = f"Measured {counted(len(sines), 'sine')}; period and damping need more of them"
    if series.verdict:
        return f"{OPENINGS[series.verdict]}; {series.reason}. {verdict}."
    return f"{verdict}."


def sines_view(series: SineSeries) -> View:
    sines = series.sines
    notes = ["Errors are one standard deviation. A positive phase means that the record leads."]
    if series.parameters:
        notes.append(f"The drive is taken as {_DRIVES[series.per]}.")
    if any(math.isnan(each.begin) for each in sines):
        notes.append("A table's values are taken to be good to 1 % and 0.6°, or to their scatter.")
    if series.verdict:
        gain = "the absolute gain, the polarity, " if "gain" in series.parameters else ""
        notes.append(f"Not checked: {gain}other frequencies, and a constant delay.")
    keys = ("parameters", "converged", "per", "stated", "verdict", "reason")
    rows = zip(sine_rows(sines), sines, series.used, strict=True)
    columns, constants = ["name", "value"], constant_rows(series.parameters)
    if series.stated:
        columns.append("stated")
        constants = [(name, value, series.stated.get(name)) for name, value in constants]
    excluded = [
        (sine.frequency, Fixed(each.begin, 1), Fixed(each.end, 1), each.reason)
        for sine in sines
        for each in sine.set_aside
    ]
    return View(
        title=f"Sines of {series._subject.source}",
        verdict=_verdict(series),
        ok=series.converged and any(series.used) and series.verdict in (None, "pass"),
        data={key: getattr(series, key) for key in keys}
        | {"sines": [row | {"used": used, "set_aside": s.set_aside} for row, s, used in rows]},
        tables=[
            sine_grid(sines),
            Grid("Constants", columns, constants),
            Grid("Set aside", ["frequency (Hz)", "from (s)", "to (s)", "why"], excluded),
        ],
        notes=notes,
        warnings=series.warnings,
        figures={"Ratio and phase, with 95 % intervals.": lazy_figure(sines_figure, series)},
        emulated=series._subject.emulated,
    )
