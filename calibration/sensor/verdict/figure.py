"""Draw the ratio of the measured to the stated response, in amplitude and phase."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from calibration.report.figure_style import (
    COLOURS,
    GREY,
    PALE,
    Figure,
    label_log_axis,
    literal,
    panels,
)
from calibration.sensor.verdict.stored_verdict import Ratios
from calibration.statistics.estimate import Z95


def ratio_figure(response: Ratios, tolerance: float | None) -> Figure:
    return ratios_figure({"measured": response}, tolerance)


def ratios_figure(responses: Mapping[str, Ratios], tolerance: float | None) -> Figure:
    """Draw measured over stated response of several channels, with markers that differ in grey."""
    figure, axes = panels("ab", 3.0)
    draw_ratios(axes["a"], axes["b"], responses, tolerance)
    return figure


def draw_ratios(
    amplitude: Any, phase: Any, responses: Mapping[str, Ratios], tolerance: float | None
) -> None:
    """Draw measured over stated responses into two axes, scaled to the points that were judged."""
    every = np.concatenate([response.frequency_hz for response in responses.values()])
    for axis, names, centre, unit in (
        (amplitude, ("ratio", "ratio_std"), 1, 1),
        (phase, ("phase_deg", "phase_std_deg"), 0, math.degrees(1)),
    ):
        allowed = unit * (tolerance or 0)
        if allowed:
            axis.axhspan(centre - allowed, centre + allowed, color=PALE, label="tolerance")
        axis.axhline(centre, color=GREY, linewidth=0.6)
        reach = max(2 * allowed, 0.005 * unit)
        low, high = centre - reach, centre + reach
        for (name, response), hue, marker in zip(responses.items(), COLOURS, cycle("os^")):
            f, judged = np.array(response.frequency_hz), np.array(response.judged, dtype=bool)
            main = judged if judged.any() or len(responses) > 1 else ~judged
            values, std = np.array([getattr(response, column) for column in names])
            for chosen, colour, label in ((~main, "#A8A8A8", "not judged"), (main, hue, name)):
                if chosen.any():
                    style = {"fmt": marker, "markersize": 2.5, "elinewidth": 0.7, "color": colour}
                    errors = Z95 * std[chosen]
                    axis.errorbar(f[chosen], values[chosen], errors, label=literal(label), **style)
            low, high = values[main].min(initial=low), values[main].max(initial=high)
        margin = 0.15 * (high - low)
        axis.set(xscale="log", xlabel="Frequency (Hz)", ylim=(low - margin, high + margin))
        label_log_axis(axis.xaxis, (1,) if every.max() > 100 * every.min() else (1, 2, 5))
    amplitude.set(title="Measured over stated", ylabel="Amplitude ratio")
    phase.set(ylabel="Phase (degrees)")
    keys = {label: key for key, label in zip(*phase.get_legend_handles_labels(), strict=True)}
    place = {"loc": "lower right", "bbox_to_anchor": (1, 0.98)}
    phase.legend(keys.values(), keys, ncols=5, columnspacing=0.8, handletextpad=0.3, **place)
