"""Figures of converted readings and of replays."""

import numpy as np
import pandas as pd

from calibration.magnitude.compute.figure import cloud
from calibration.readings.conversion.convert import Converted
from calibration.report.figure_style import BLUE, GREY, RED, Figure, binnable, panels, plain_log


def conversion_figure(result: Converted) -> Figure:
    figure, axes = panels("ab", 3.6, sharey=True)
    done = (result.wa_mm > 0) & (result.ground_um > 0)
    for name, values, label in (
        ("a", result.ground_um, "Ground displacement (µm)"),
        ("b", result.period_s, "Period (s)"),
    ):
        cloud(axes[name], values[done], result.wa_mm[done], color=BLUE)
        axes[name].set_xlabel(label)
        if done.any():
            axes[name].set(xscale="log", yscale="log")
            plain_log(axes[name].xaxis, (1,) if name == "a" else (1, 2, 5))
    axes["a"].set(title="Converted readings", ylabel="Wood-Anderson amplitude (mm)")
    return figure


def replay_figure(traces: pd.DataFrame) -> Figure:
    figure, axes = panels("abc", 3.6, sharey=True, width_ratios=[3, 3, 2])
    traces = traces.dropna(subset="sine_error")
    second = ("distance_km", "Hypocentral distance (km)")
    if traces["distance_km"].isna().all():
        second = ("wa_mm", "Wood-Anderson peak (mm)")
    bins = np.histogram_bin_edges(binnable(traces[["sine_error", "broadband_error"]]), "sturges")
    for name, (column, label) in zip("ab", (("period_s", "Period read (s)"), second), strict=True):
        for method, colour, marker in (("sine", RED, "x"), ("broadband", BLUE, "o")):
            points = traces[column], traces[f"{method}_error"]
            axes[name].semilogx(
                *points, marker, color=colour, markersize=3, alpha=0.7, label=method
            )
        axes[name].set_xlabel(label)
        plain_log(axes[name].xaxis, (1,) if column == "wa_mm" else (1, 2, 5))
    for method, colour in (("sine", RED), ("broadband", BLUE)):
        errors = traces[f"{method}_error"]
        axes["c"].hist(errors, bins, orientation="horizontal", histtype="step", color=colour)
    for axis in axes.values():
        axis.axhline(0, color=GREY, linewidth=0.6)
    axes["a"].set(title="Error of the conversion", ylabel="Converted less true (magnitude units)")
    axes["a"].legend()
    axes["c"].set_xlabel("Traces")
    return figure
