"""The figure of a magnitude scale's distance correction."""

import math
from typing import Any

import numpy as np

from calibration.magnitude.scales.scale import Scale
from calibration.report import figure_style
from calibration.report.figure_style import BLUE, GREY, PALE, RED, Figure, literal, panels
from stepdata.physical_ranges import KM_PER_DEGREE

#: A scale without an end is drawn as a local one, if it holds there; else to the antipode.
_LOCAL_KM, _FARTHEST_KM = 1000.0, 20_000.0
#: A curve that depends on depth is drawn for a crustal, an intermediate and a deep source.
_DEPTHS_KM = (0.0, 200.0, 600.0)


def attenuation_figure(scale: Scale) -> Figure:
    figure, axes = panels("a", 3.4)
    draw_curve(axes["a"], scale)
    axes["a"].set_title(literal(f"Scale {scale.name}"))
    return figure


def distance_axis(scale: Scale) -> tuple[str, float]:
    """Return the label of a scale's distance axis, and the length of its unit in km."""
    unit, km = ("degrees", KM_PER_DEGREE) if scale.in_degrees else ("km", 1.0)
    return f"{scale.distance.capitalize()} distance ({unit})", km


def draw_curve(axis: Any, scale: Scale) -> None:
    (label, km), (near, far) = distance_axis(scale), scale.reach_km
    distance = np.geomspace(max(near, 1), min(far, _FARTHEST_KM), 600)
    if math.isinf(far) and scale.is_local:
        distance = distance[distance <= max(_LOCAL_KM, 10 * near)]
    depths = _DEPTHS_KM if scale.needs_depth else (0.0,)
    for depth, colour in zip(depths, (BLUE, RED, GREY), strict=False):
        curve = scale.attenuation(distance, None, np.array(depth))
        axis.plot(distance / km, curve, color=colour, label=f"{depth:g} km deep")
    size = {"amplitude": "amplitudes", "amplitude/period": "A/T", "velocity": "V/2π"}
    unit = scale.amplitude_unit.replace("um", "µm") + (
        "" if scale.quantity == "amplitude" else "/s"
    )
    term = f"for {size[scale.quantity]} in {unit}" if scale.quantity in size else "for seconds"
    axis.set(xlabel=label, ylabel=f"{'−log A0' if scale.is_local else 'Distance term'}, {term}")
    axis.grid(color=PALE)
    if scale.needs_depth:
        axis.legend()
    if scale.is_local:
        axis.set_xscale("log")
        figure_style.label_log_axis(axis.xaxis)
