"""Draw the measured azimuths, and the coherence with the reference, over time."""

import numpy as np

from calibration.report.figure_style import COLOURS, GREY, PALE, Figure, literal, panels
from calibration.sensor.orient.azimuths import Orientation
from calibration.sensor.orient.direction_search import wrap_degrees
from calibration.statistics.estimate import Z95

_HOUR = 3600.0


def orientation_figure(result: Orientation) -> Figure:
    names = "ab"[: len(result.channels)]
    figure, axes = panels(";".join(f"{names}c"), 2.0 + 1.7 * len(names), sharex=True)
    for name, channel, colour in zip(names, result.channels, COLOURS, strict=False):
        plot, mean, stretches = axes[name], channel.azimuth.value, channel.stretches
        begin, end = np.array([(each.begin, each.end) for each in stretches]).T / _HOUR
        angles = [mean + wrap_degrees(each.azimuth.value - mean) for each in stretches]
        errors = [min(Z95 * each.azimuth.std, 180) for each in stretches]
        plot.axhspan(*channel.azimuth.interval, color=colour, alpha=0.15, lw=0, label="all, 95 %")
        plot.axhline(mean, color=colour, linewidth=0.8)
        style = {"fmt": "o", "color": colour, "markersize": 3, "elinewidth": 0.8}
        plot.errorbar((begin + end) / 2, angles, errors, (end - begin) / 2, **style)
        if channel.stated is not None:
            stated = mean + wrap_degrees(channel.stated - mean)
            plot.axhline(stated, color=GREY, linestyle="--", label="stated")
        title = f"{literal(channel.id)}, clockwise from {literal(result.measured_from)}"
        plot.set(title=title, ylabel="Azimuth (degrees)")
        plot.yaxis.set_major_formatter(lambda angle, _: f"{round(angle, 6) % 360:g}")
        plot.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
        coherence = [each.coherence for each in stretches]
        axes["c"].plot((begin + end) / 2, coherence, "o-", color=colour, markersize=3)
    for each in result.set_aside:
        axes["c"].axvspan(each.begin / _HOUR, each.end / _HOUR, color=PALE, linewidth=0)
        axes["c"].set_title("Grey stretches are set aside")
    axes["c"].set(xlabel="Hours after the first sample", ylabel="Coherence")
    return figure
