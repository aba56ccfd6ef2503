"""The figure of station magnitudes against distance, beside the scale's distance curve."""

from typing import Any

import numpy as np
import pandas as pd

from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.magnitude.scales.figure import distance_axis, draw_curve
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import SCALES, load_scale
from calibration.report.figure_style import BLUE, GREY, RED, Figure, label_log_axis, literal, panels
from calibration.report.scatter_plots import draw_scatter

#: These repeat another scale's curve.
_NOT_COMPARED = ("sed-sp", "sed-1984-routine", "iaspei", "seiscomp-mlv")


def magnitudes_figure(result: Magnitudes) -> Figure:
    figure, axes = panels("ab", 4.0)
    _draw_stations(axes["a"], result)
    if result.scale.is_local:
        _draw_local_scales(axes["b"], result.scale)
    else:
        draw_curve(axes["b"], result.scale)
        axes["b"].set_title(literal(f"Scale {result.scale.name}"), pad=18)
    return figure


def _draw_stations(axis: Any, result: Magnitudes) -> None:
    terms, scale, single = result.terms(), result.scale, len(result.events) == 1
    distance = terms["distance_deg" if scale.in_degrees else "distance_km"]
    event = result.event_magnitude[result._seen.events.codes]
    value = pd.Series(result.station_ml - (0 if single else event), terms.index)
    draw_scatter(
        axis, distance[terms["counted"]], value[terms["counted"]], color=BLUE, label="averaged"
    )
    hollow = {"fillstyle": "none", "markersize": 4, "markeredgewidth": 0.6}
    for rows, marker, colour, label in (
        (~terms["counted"] & value.notna(), "o", GREY, "not averaged"),
        (terms["flags"].astype(str).str.contains("outlier"), "s", RED, "outlier"),
    ):
        if rows.any():
            x, y = distance[rows][:2000], value[rows][:2000]
            axis.plot(x, y, marker, color=colour, label=label, **hollow)
    level = np.nan_to_num(result.event_magnitude[0]) if single else 0
    axis.axhline(level, color="black", linewidth=0.7)
    ylabel = f"Station {'' if single else 'minus event '}{scale.magnitude_type}"
    axis.set(xlabel=distance_axis(scale)[0], ylabel=literal(ylabel))
    spacing = {"columnspacing": 0.3, "handletextpad": 0}
    axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, **spacing)
    axis.set_title("Station magnitudes", pad=18)


def _draw_local_scales(axis: Any, used: Scale) -> None:
    distance = np.geomspace(3, 700, 300)
    scales = {name: load_scale(name) for name in SCALES if name not in _NOT_COMPARED}
    for name, scale in (scales | {used.name: used}).items():
        if scale.instrument != "ground" and scale.amplitude_unit == "mm":
            curve = scale.attenuation(distance, None, np.zeros(1))
            curve += scale.components[min(scale.components)]
            width = 2.4 if name == used.name else 1
            axis.semilogx(distance, curve, label=literal(name), linewidth=width)
    axis.set(xlabel="Distance (km)", ylabel="ML of 1 mm of Wood-Anderson trace")
    axis.set_title("Scales side by side", pad=18)
    axis.legend()
    label_log_axis(axis.xaxis)
