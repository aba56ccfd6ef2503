"""The view of sine calibrations."""

import math
from collections.abc import Sequence

from calibration.report.view import Fixed, Grid, View, cell, counted, drawn
from calibration.sensor.runs.sine_ratio import SineRatio
from calibration.sensor.runs.sine_ratio import sine_rows as sine_rows
from calibration.sensor.sine.figure import sines_figure
from calibration.sensor.sine.series import SineSeries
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
    """The chain's own constants, as far as they are determined."""
    return ", ".join(
        f"{name} = {cell(each)}" + " s" * name.endswith("period")
        for name, each in parameters.items()
        if "." in name and math.isfinite(each.std)
    )


def claimed(parameters: dict[str, Estimate]) -> dict[str, Estimate | str]:
    return {n: e if math.isfinite(e.std) else "not determined" for n, e in parameters.items()}


def sines_view(series: SineSeries) -> View:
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
        verdict = f"{OPENINGS[series.verdict]}; {series.reason}. {verdict}"
    listed = any(math.isnan(each.begin) for each in sines)
    notes = [
        "Uncertainties are one standard deviation. A positive phase means that the record leads.",
        *[f"The drive is taken as {_DRIVES[series.per]}."] * bool(series.parameters),
        *["A table's values are taken to be good to 1 % and 0.6°, or to their scatter."] * listed,
    ]
    if series.verdict:
        gain = "the absolute gain, the polarity, " * ("gain" in series.parameters)
        notes.append(f"Not checked: {gain}other frequencies, and a constant delay.")
    keys = ("parameters", "converged", "per", "stated", "verdict", "reason")
    rows = zip(sine_rows(sines), sines, series.used, strict=True)
    return View(
        title=f"Sines of {series._subject.source}",
        verdict=f"{verdict}.",
        ok=series.converged and any(series.used) and series.verdict in (None, "pass"),
        data={key: getattr(series, key) for key in keys}
        | {"sines": [row | {"used": used, "set_aside": s.set_aside} for row, s, used in rows]},
        tables=[
            sine_grid(sines),
            Grid(
                "Constants",
                ["name", "value", *["stated"] * bool(series.stated)],
                [
                    (name, value, *[series.stated.get(name)] * bool(series.stated))
                    for name, value in claimed(series.parameters).items()
                ],
            ),
            Grid(
                "Set aside",
                ["frequency (Hz)", "from (s)", "to (s)", "why"],
                [
                    (sine.frequency, Fixed(each.begin, 1), Fixed(each.end, 1), each.reason)
                    for sine in sines
                    for each in sine.set_aside
                ],
            ),
        ],
        notes=notes,
        warnings=series.warnings,
        figures={"Ratio and phase, with 95 % intervals.": drawn(sines_figure, series)},
        emulated=series._subject.emulated,
    )
