"""The view of a magnitude scale."""

import math

import numpy as np

from calibration.magnitude.scales.figure import attenuation_figure
from calibration.magnitude.scales.scale import Scale
from calibration.report.view import Fixed, Grid, View, counted, drawn, shows
from stepdata.physical import KM_PER_DEGREE

_DISTANCES_KM = (10.0, 30.0, 100.0, 300.0, 600.0)
_DEGREES = (3.0, 10.0, 20.0, 60.0, 90.0, 150.0)


@shows(Scale)
def scale_view(scale: Scale) -> View:
    from calibration.magnitude.scales.scale import ranges_of

    unit, km = ("°", KM_PER_DEGREE) if scale.in_degrees else ("km", 1.0)
    distances = np.array(_DEGREES if scale.in_degrees else _DISTANCES_KM)
    values = scale.attenuation(km * distances, None, np.zeros(1)).tolist()
    rows = [
        (d, Fixed(v, 2))
        for d, v in zip(distances.tolist(), values, strict=True)
        if not math.isnan(v)
    ]
    terms = ", ".join(f"{name} {term:+g}" for name, term in scale.components.items())
    size = {
        "amplitude": f"{scale.instrument} amplitudes in {scale.amplitude_unit}",
        "amplitude/period": f"the ground's A/T in {scale.amplitude_unit}/s",
        "velocity": f"the ground's velocity in {scale.amplitude_unit}/s over 2π",
        "duration": "durations in s",
    }[scale.quantity]
    slope = f" The logarithm is multiplied by {scale.slope:g}." * (scale.slope != 1)
    term = "−log A0" if scale.is_local else "term" + " at depth 0" * scale.needs_depth
    return View(
        title=f"Scale {scale.name}",
        verdict=f"{scale.magnitude_type} from {size} and the {scale.distance} distance. It takes "
        f"{ranges_of(scale)}.{slope}",
        tables=[Grid("", [f"distance ({unit})", term], rows)],
        notes=[
            f"Component terms: {terms}. The event magnitude is the {scale.average}; "
            f"{counted(len(scale.corrections), 'station correction')}.",
            *[f"After {scale.source}."] * bool(scale.source),
        ],
        figures={"The attenuation.": drawn(attenuation_figure, scale)},
    )
