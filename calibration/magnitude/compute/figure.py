"""Figures of magnitudes."""

import numpy as np
import pandas as pd

from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.magnitude.scales.figure import _curve, _distance_axis
from calibration.magnitude.scales.scale_file import SCALES, load_scale
from calibration.report.figure_style import (
    BLUE,
    GREY,
    RED,
    Figure,
    literal,
    panels,
    plain_log,
)
from calibration.report.scatter_plots import cloud

#: These repeat another scale's curve.
_NOT_COMPARED = ("sed-sp", "sed-1984-routine", "iaspei", "seiscomp-mlv")


def magnitudes_figure(result: Magnitudes) -> Figure:
    figure, axes = panels("ab", 4.0)
    terms, own = result.terms(), result.scale
    along = "distance_deg" if own.in_degrees else "distance_km"
    event = result.event_magnitude[result._seen.events.codes]
    single = len(result.events) == 1
    value = pd.Series(result.station_ml - (0 if single else event), terms.index)
    outlier = terms["flags"].astype(str).str.contains("outlier")
    cloud(
        axes["a"],
        terms[along][terms["counted"]],
        value[terms["counted"]],
        color=BLUE,
        label="averaged",
    )
    for rows, marker, colour, label in (
        (~terms["counted"] & value.notna(), "o", GREY, "not averaged"),
        (outlier, "s", RED, "outlier"),
    ):
        if rows.any():
            axes["a"].plot(
                terms[along][rows][:2000],
                value[rows][:2000],
                marker,
                color=colour,
                fillstyle="none",
                markersize=4,
                markeredgewidth=0.6,
                label=label,
            )
    axes["a"].axhline(
        np.nan_to_num(result.event_magnitude[0]) if single else 0, color="black", linewidth=0.7
    )
    axes["a"].set(
        xlabel=_distance_axis(own)[0],
        ylabel=literal(f"Station {'' if single else 'less event '}{own.magnitude_type}"),
    )
    axes["a"].legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, columnspacing=0.3, handletextpad=0
    )
    axes["a"].set_title("Station magnitudes", pad=18)
    if not own.is_local:
        _curve(axes["b"], own)
        axes["b"].set_title(literal(f"Scale {own.name}"), pad=18)
        return figure
    distance = np.geomspace(3, 700, 300)
    scales = {name: load_scale(name) for name in SCALES if name not in _NOT_COMPARED} | {
        result.scale.name: result.scale
    }
    for name, scale in scales.items():
        if scale.instrument != "ground" and scale.amplitude_unit == "mm":
            curve = scale.attenuation(distance, None, np.zeros(1))
            curve += scale.components[min(scale.components)]
            axes["b"].semilogx(
                distance,
                curve,
                label=literal(name),
                linewidth=2.4 if name == result.scale.name else 1,
            )
    axes["b"].set(xlabel="Distance (km)", ylabel="ML of 1 mm of Wood-Anderson trace")
    axes["b"].set_title("Scales side by side", pad=18)
    axes["b"].legend()
    plain_log(axes["b"].xaxis)
    return figure
