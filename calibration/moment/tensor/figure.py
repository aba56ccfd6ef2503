"""Figures of moment tensors: the beach ball, the fit against depth, and the waveforms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from calibration.moment.tensor.mechanism import radiation
from calibration.moment.tensor.result import MomentTensor, TraceFit
from calibration.report.figure_style import BLUE, GREY, PALE, RED, Figure, literal, panels

#: The waveforms of so many stations are drawn, the nearest; and so many events' mechanisms.
_MOST_STATIONS, _MOST_EVENTS, _ACROSS = 40, 60, 6
_ROW_INCHES, _HEAD_INCHES = 0.5, 2.7


def beach_ball(axes: Any, elements: Sequence[float], colour: str = BLUE) -> None:
    """Draw a beach ball: the lower hemisphere in equal area, north up, compressions filled."""
    radius, angle = np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, math.tau, 241))
    east, north = radius * np.sin(angle), radius * np.cos(angle)
    values = radiation(elements, east, north)
    values = values / np.abs(values).max()
    axes.contourf(east, north, values, levels=[-2, 0, 2], colors=["white", colour])
    axes.plot(east[:, -1], north[:, -1], color="black", linewidth=0.8, linestyle="-")
    axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.set_axis_off()


def tensor_figure(tensor: MomentTensor) -> Figure:
    stations = list(dict.fromkeys(trace.station for trace in tensor.traces))[:_MOST_STATIONS]
    height = _ROW_INCHES * len(stations) + 0.7
    figure, axes = panels(
        "abb;ZRT", _HEAD_INCHES + height, height_ratios=[_HEAD_INCHES - 0.6, height]
    )
    beach_ball(axes["a"], tensor.elements, BLUE if tensor.trusted else GREY)
    for azimuth, used in sorted({(t.azimuth, t.station in tensor.stations) for t in tensor.traces}):
        place = 1.1 * math.sin(math.radians(azimuth)), 1.1 * math.cos(math.radians(azimuth))
        axes["a"].plot(*place, "^", color="black", markersize=4, mfc="black" if used else "white")
    axes["a"].set_title(_caption(tensor, ", "))
    _draw_depths(axes["b"], tensor)
    for row, station in enumerate(stations):
        _draw_waveforms(axes, tensor, station, -row)
    firsts = [next(t for t in tensor.traces if t.station == station) for station in stations]
    longest = max(len(trace.observed) * trace.interval_s for trace in tensor.traces)
    for letter, title in zip("ZRT", ("Vertical", "Radial", "Transverse"), strict=True):
        axes[letter].set(title=title, xlabel="Time after the origin (s)")
        axes[letter].set(ylim=(0.4 - len(stations), 0.6), xlim=(0, 1.2 * longest), yticks=[])
        axes[letter].spines["left"].set_visible(False)
    labels = [_station_label(trace) for trace in firsts]
    axes["Z"].set_yticks(-np.arange(len(stations)), labels, fontsize=7)
    axes["Z"].tick_params(axis="y", length=0)
    for colour, style, label in (
        ("black", "-", "record, shifted"),
        ("#B0B0B0", "-", "dropped"),
        (RED, "--", "synthetic; beside it the variance reduction, and the station's peak"),
    ):
        axes["T"].plot([], [], color=colour, linestyle=style, label=label)
    figure.legend(*axes["T"].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def mechanisms_figure(tensors: Sequence[MomentTensor]) -> Figure:
    shown = tensors[:_MOST_EVENTS]
    across = min(max(len(shown), 3), _ACROSS)
    rows = math.ceil(len(shown) / across)
    figure, whole = panels("a", 2.3 * rows)
    whole["a"].remove()
    for index, tensor in enumerate(shown, 1):
        axes = figure.add_subplot(rows, across, index)
        beach_ball(axes, tensor.elements, BLUE if tensor.trusted else GREY)
        name = literal(tensor.origin.event[-22:])
        axes.set_title(f"{name}\n" + _caption(tensor, "\n"), loc="center", fontsize=8)
    return figure


def _station_label(trace: TraceFit) -> str:
    label = f"{literal(trace.station)}\n{trace.distance_km:.0f} km, {trace.azimuth:.0f}°"
    return f"{label}, {trace.shift_s:+z.1f} s" if math.isfinite(trace.shift_s) else label


def _caption(tensor: MomentTensor, separator: str) -> str:
    caption = f"Mw {tensor.mw:.2f}, {tensor.depth_km:g} km"
    return caption if tensor.trusted else f"{caption}{separator}not trusted"


def _draw_depths(axes: Any, tensor: MomentTensor) -> None:
    depths = [each.depth_km for each in tensor.depths]
    fits = [100 * each.variance_reduction for each in tensor.depths]
    axes.axvspan(*tensor.depth_range_km, color=PALE, label="depths that fit")
    axes.plot(depths, fits, "o-", color=BLUE, markersize=3)
    axes.plot(tensor.depth_km, 100 * tensor.variance_reduction, "o", color=RED, label="best")
    for index, (each, fit) in enumerate(zip(tensor.depths, fits, strict=True)):
        style = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5, "color": GREY}
        axes.annotate(f"{each.mw:.2f}", (each.depth_km, fit), (0, -11 if index % 2 else 5), **style)
    axes.margins(y=0.2)
    axes.set(title="Fit against depth, with Mw", xlabel="Depth (km)")
    axes.set_ylabel("Variance reduction (%)")
    axes.legend()


def _draw_waveforms(axes: dict[str, Any], tensor: MomentTensor, station: str, level: int) -> None:
    traces = [trace for trace in tensor.traces if trace.station == station]
    peak = max(np.abs([*trace.observed, *trace.synthetic]).max() for trace in traces)
    scale, margin = 2.1 * peak, axes["T"].get_yaxis_transform()
    axes["T"].text(1.02, level, f"{1e6 * peak:.3g} µm", transform=margin, fontsize=7, va="center")
    for trace in traces:
        panel, times = axes[trace.component], np.arange(len(trace.observed)) * trace.interval_s
        colour = "black" if trace.used else "#B0B0B0"
        for values, ink, style in ((trace.observed, colour, "-"), (trace.synthetic, RED, "--")):
            panel.plot(times, level + np.array(values) / scale, style, color=ink, linewidth=0.8)
        text = f" {100 * trace.variance_reduction:z.0f}"
        panel.text(times[-1], level, text, fontsize=7, va="center", color=colour)
