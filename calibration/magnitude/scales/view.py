"""The summary of a magnitude scale, with its distance correction at a few distances."""

import math

import numpy as np

from calibration.magnitude.scales.figure import attenuation_figure
from calibration.magnitude.scales.scale import Scale, describe_quantity, ranges_of
from calibration.report.view import Fixed, Grid, View, counted, lazy_figure, register_view
from stepdata.physical_ranges import KM_PER_DEGREE

_DISTANCES_KM = (10.0, 30.0, 100.0, 300.0, 600.0)
_DEGREES = (3.0, 10.0, 20.0, 60.0, 90.0, 150.0)


@register_view(Scale)
def scale_view(scale: Scale) -> View:
    unit, km = ("°", KM_PER_DEGREE) if scale.in_degrees else ("km", 1.0)
    distances = np.array(_DEGREES if scale.in_degrees else _DISTANCES_KM)
    values = scale.attenuation(km * distances, None, np.zeros(1)).tolist()
    pairs = zip(distances.tolist(), values, strict=True)
    rows = [(distance, Fixed(value, 2)) for distance, value in pairs if not math.isnan(value)]
    terms = ", ".join(f"{name} {term:+g}" for name, term in scale.components.items())
    size = describe_quantity(scale)
    slope = f" The logarithm is multiplied by {scale.slope:g}." if scale.slope != 1 else ""
    term = "term at depth 0" if scale.needs_depth else "term"
    return View(
        title=f"Scale {scale.name}",
        verdict=f"{scale.magnitude_type} from {size} and the {scale.distance} distance. It takes "
        f"{ranges_of(scale)}.{slope}",
        tables=[Grid("", [f"distance ({unit})", "−log A0" if scale.is_local else term], rows)],
        notes=[
            f"Component terms: {terms}. The event magnitude is the {scale.average}; "
            f"{counted(len(scale.corrections), 'station correction')}.",
            *([f"After {scale.source}."] if scale.source else []),
        ],
        figures={"The attenuation.": lazy_figure(attenuation_figure, scale)},
    )
