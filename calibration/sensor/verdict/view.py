"""Report a verdict on metadata, with what was checked and the deviations that it rests on."""

import math
from collections.abc import Sequence
from typing import Protocol

from calibration.report.titles import file_name
from calibration.report.view import Grid, View, lazy_figure
from calibration.sensor.verdict.figure import ratio_figure
from calibration.sensor.verdict.metadata_check import Deviation, MetadataCheck, is_vague
from calibration.sensor.verdict.stored_verdict import Ratios, Verdict
from calibration.statistics.estimate import Estimate

OPENINGS = {
    "pass": "PASS: the metadata agree",
    "fail": "FAIL: the metadata disagree",
    "undecided": "UNDECIDED: the record cannot verify the metadata",
}
RATIO_CAPTION = "Measured over stated response, with 95 % intervals."


class Coverage(Protocol):
    @property
    def checked(self) -> Sequence[str]: ...
    @property
    def unchecked(self) -> Sequence[str]: ...
    @property
    def hints(self) -> Sequence[str]: ...


def coverage_notes(judged: Coverage | None) -> list[str]:
    """Return the notes on what a verdict has and has not checked, and its hints."""
    if judged is None:
        return []
    return [
        f"Checked: {'; '.join(judged.checked) or 'nothing'}.",
        f"Not checked: {'; '.join(judged.unchecked)}.",
        *(f"Hint: {hint}" for hint in judged.hints),
    ]


def metadata_view(check: MetadataCheck) -> View:
    judged = Verdict.of(check)
    ratios = judged.response if len(check.response.frequencies) else None
    return View(
        title=f"Metadata against {file_name(check._subject.source)}",
        verdict=f"{OPENINGS[check.verdict]}; {check.reason}.",
        ok=check.verdict == "pass",
        data=judged.as_json(),
        tables=verdict_grids(judged)[::-1],
        notes=coverage_notes(check),
        figures={RATIO_CAPTION: lazy_figure(ratio_figure, ratios, check.curve_tolerance)}
        if ratios
        else {},
        emulated=check._subject.emulated,
    )


def verdict_grids(judged: Verdict) -> list[Grid]:
    columns = ["parameter", "stated", "fitted", "difference", "agrees"]
    rows = [
        (name, each.stated, each.fitted, f"{each.relative:+z.2%}", _agreement(each, judged))
        for name, each in judged.metadata.items()
    ]
    curve = [response_grid(judged.response)] if judged.response else []
    return [*curve, Grid("Against the metadata", columns, rows)]


def _agreement(deviation: Deviation, judged: Verdict) -> bool | str:
    vague = not deviation.agrees and is_vague(deviation, judged.tolerance or 0)
    return "vague" if vague else deviation.agrees


def response_grid(response: Ratios, *, unjudged: bool = False) -> Grid:
    """Tabulate the worst judged point of each octave; with `unjudged`, of all if none is judged."""
    worst: dict[int, tuple[float, int]] = {}
    for index, f in enumerate(response.frequency_hz):
        if response.judged[index] or (unjudged and not any(response.judged)):
            phase = abs(math.radians(response.phase_deg[index]))
            octave = math.floor(math.log2(f))
            point = max(abs(response.ratio[index] - 1), phase), index
            worst[octave] = max(worst.get(octave, point), point)
    rows = [
        (
            response.frequency_hz[index],
            Estimate(response.ratio[index], max(response.ratio_std[index], 1e-4)),
            Estimate(response.phase_deg[index], max(response.phase_std_deg[index], 0.01)),
        )
        for _, index in worst.values()
    ]
    columns = ["frequency (Hz)", "amplitude", "phase (°)"]
    return Grid("Measured over stated, at its worst in each octave", columns, rows)
