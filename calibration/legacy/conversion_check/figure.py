"""Plot the errors of the sine and broadband conversions against period and distance."""

import numpy as np
import pandas as pd

from calibration.report.figure_style import (
    BLUE,
    GREY,
    RED,
    Figure,
    label_log_axis,
    panels,
    round_for_bins,
)


def replay_figure(traces: pd.DataFrame) -> Figure:
    figure, axes = panels("abc", 3.6, sharey=True, width_ratios=[3, 3, 2])
    traces = traces.dropna(subset="sine_error")
    second = ("distance_km", "Hypocentral distance (km)")
    if traces["distance_km"].isna().all():
        second = ("wa_mm", "Wood-Anderson peak (mm)")
    bins = np.histogram_bin_edges(
        round_for_bins(traces[["sine_error", "broadband_error"]]), "sturges"
    )
    for name, (column, label) in zip("ab", (("period_s", "Period read (s)"), second), strict=True):
        for method, colour, marker in (("sine", RED, "x"), ("broadband", BLUE, "o")):
            points = traces[column], traces[f"{method}_error"]
            axes[name].semilogx(
                *points, marker, color=colour, markersize=3, alpha=0.7, label=method
            )
        axes[name].set_xlabel(label)
        label_log_axis(axes[name].xaxis, (1,) if column == "wa_mm" else (1, 2, 5))
    for method, colour in (("sine", RED), ("broadband", BLUE)):
        errors = traces[f"{method}_error"]
        axes["c"].hist(errors, bins, orientation="horizontal", histtype="step", color=colour)
    for axis in axes.values():
        axis.axhline(0, color=GREY, linewidth=0.6)
    axes["a"].set(title="Error of the conversion", ylabel="Converted minus true (magnitude units)")
    axes["a"].legend()
    axes["c"].set_xlabel("Traces")
    return figure
