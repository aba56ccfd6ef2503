"""Plot the attenuation curve and the station corrections of a fitted magnitude scale."""

from typing import Any

import numpy as np

from calibration.audit.scale.attenuation import ScaleFit
from calibration.magnitude.scales.figure import distance_axis
from calibration.magnitude.scales.scale_file import load_scale
from calibration.report.figure_style import BLUE, RED, Figure, panels
from calibration.report.scatter_plots import draw_scatter, station_bars
from calibration.statistics.estimate import Z95


def scale_figure(fit: ScaleFit) -> Figure:
    figure, axes = panels("a;b", 6.0, height_ratios=[3, 2])
    if fit.coefficients:
        _plot_curve(axes["a"], fit)
    else:
        label, km = distance_axis(fit.scale)
        draw_scatter(axes["a"], fit.points["distance_km"] / km, fit.points["residual"])
        axes["a"].axhline(0, color="black", linewidth=0.7)
        axes["a"].set(
            title="After the corrections", xlabel=label, ylabel="Station minus event magnitude"
        )
    values, std = np.array([(each.value, each.std) for each in fit.corrections.values()]).T
    station_bars(axes["b"], list(fit.corrections), values, Z95 * std)
    axes["b"].set(title="Station corrections with 95 % intervals", ylabel="Magnitude units")
    return figure


def _plot_curve(axis: Any, fit: ScaleFit) -> None:
    draw_scatter(axis, fit.points["distance_km"], fit.points["attenuation"], label="readings")
    distance = np.linspace(fit.points["distance_km"].min(), fit.points["distance_km"].max(), 500)
    axis.plot(distance, fit.scale.attenuation(distance), color=BLUE, linewidth=2, label="fitted")
    richter = load_scale("richter-1958").attenuation(distance)
    axis.plot(distance, richter, color=RED, linestyle="--", label="Richter (1958)")
    label = f"{fit.scale.distance.capitalize()} distance (km)"
    axis.set(title="Attenuation", xlabel=label, ylabel="−log A0 (magnitude units)")
    axis.legend(markerscale=3)
