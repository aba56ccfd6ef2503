"""Present a station's detection thresholds as a summary and tables."""

from calibration.audit.detectability.figure import detection_figure
from calibration.audit.detectability.thresholds import LEVELS, Detection
from calibration.report.view import Grid, View, lazy_figure


def detection_view(result: Detection) -> View:
    thresholds = [
        {"distance_km": t.distance_km, "spread": t.spread}
        | {level: getattr(t, level).value for level in LEVELS}
        | {f"{level}_interval": getattr(t, level).interval for level in LEVELS}
        for t in result.thresholds
    ]
    rows = [(t.distance_km, *(getattr(t, level) for level in LEVELS)) for t in result.thresholds]
    laws = [(level, *terms) for level, terms in result.law.items()]
    contours, first = result.contours(), result.thresholds[0]
    return View(
        title=f"Detection at {result.station}, from {result._subject.source}",
        verdict=f"At {first.distance_km:g} km it detects half of the events of magnitude "
        f"{first.b50.value:.2f}, and 90 % at {first.b90.value:.2f}.",
        data={
            "thresholds": thresholds,
            "law": result.law,
            "bias": result.bias,
            "scatter": result.scatter,
            "contours_b90_km": contours,
        },
        tables=[
            Grid("Thresholds", ["distance (km)", *LEVELS], rows),
            Grid("a0 + a1 ln Δ + a2 Δ", ["level", "a0", "a1", "a2"], laws),
            Grid("Contours of b90", ["magnitude", "radius (km)"], list(contours.items())),
        ],
        notes=[
            f"{int(result.events['detected'].sum())} of {len(result.events)} events detected; "
            f"station bias {result.bias:+.2f}, scatter {result.scatter:.2f}."
        ],
        warnings=result.warnings,
        figures={
            "The probit, the distance law and its contours.": lazy_figure(detection_figure, result)
        },
        emulated=result._subject.emulated,
    )
