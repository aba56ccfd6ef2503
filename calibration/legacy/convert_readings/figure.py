"""Plot the ground motion of one reading by period, and a table of converted readings."""

import numpy as np

from calibration.legacy.convert_readings.single_reading import ConvertedReading
from calibration.readings.conversion.convert import Converted
from calibration.report.figure_style import BLUE, RED, Figure, label_log_axis, panels
from calibration.report.scatter_plots import draw_scatter


def reading_figure(result: ConvertedReading) -> Figure:
    figure, axes = panels("a", 3.6)
    axis, period = axes["a"], result.period_s
    periods = period * np.geomspace(0.2, 5, 201)
    if result._chain is not None:
        ground = 1e6 * result.amplitude / np.abs(result._chain.response(1 / periods, per="m"))
        axis.plot(periods, ground, color=BLUE, label="a sine of that period")
    error = np.nan_to_num(result.ground_um_std)
    axis.errorbar(period, result.ground_um, error, fmt="o", color=RED, label="this reading")
    axis.set(xscale="log", yscale="log", xlim=periods[[0, -1]])
    label_log_axis(axis.xaxis)
    label_log_axis(axis.yaxis, (1, 3))
    axis.legend()
    title = f"What {result.amplitude:g} {result.unit} means"
    axis.set(title=title, xlabel="Period (s)", ylabel="Ground displacement (µm)")
    return figure


def conversion_figure(result: Converted) -> Figure:
    figure, axes = panels("ab", 3.6, sharey=True)
    done = (result.wa_mm > 0) & (result.ground_um > 0)
    for name, values, label in (
        ("a", result.ground_um, "Ground displacement (µm)"),
        ("b", result.period_s, "Period (s)"),
    ):
        draw_scatter(axes[name], values[done], result.wa_mm[done], color=BLUE)
        axes[name].set_xlabel(label)
        if done.any():
            axes[name].set(xscale="log", yscale="log")
            label_log_axis(axes[name].xaxis, (1,) if name == "a" else (1, 2, 5))
    axes["a"].set(title="Converted readings", ylabel="Wood-Anderson amplitude (mm)")
    return figure
