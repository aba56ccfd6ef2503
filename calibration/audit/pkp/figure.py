"""Plot each station's gain factor, and the history of up to three flagged stations."""

import numpy as np

from calibration.audit.pkp.gain_audit import GainAudit
from calibration.report.figure_style import (
    BLUE,
    GREY,
    PALE,
    RED,
    Figure,
    label_log_axis,
    literal,
    panels,
)
from calibration.report.scatter_plots import draw_scatter


def audit_figure(audit: GainAudit) -> Figure:
    dated = audit.points["time"].nunique() > 1
    shown = [name for name, gain in audit.stations.items() if gain.flagged]
    shown += [doubt.second[0] for doubt in audit.ambiguities]
    shown = [name for name in shown if audit.stations[name].readings > 1][: 3 if dated else 0]
    figure, axes = panels(";".join("abcd"[: 1 + len(shown)]), 3.0 + 2.1 * len(shown))
    axis, threshold, few = axes["a"], audit._threshold, len(audit.stations) <= 60
    axis.axhspan(1 / threshold, threshold, color=PALE, label="within reach of site effects")
    kinds = (("o", BLUE, "station"), ("s", RED, "flagged"), ("D", GREY, "undecided"))
    for marker, colour, label in kinds:
        rows = [
            (n, g.factor, g.factor - g.low, g.high - g.factor)
            for n, g in enumerate(audit.stations.values())
            if label == ("flagged" if g.flagged else g.status.replace("steady", "station"))
        ]
        if rows:
            place, factor, *errors = np.array(rows).T
            style = {"fmt": marker, "color": colour, "markersize": 4, "label": label}
            bars = np.abs(np.nan_to_num(errors))
            axis.errorbar(place, factor, bars, elinewidth=1.2 if few else 0.3, **style)
    if few:
        axis.set_xticks(
            np.arange(len(audit.stations)), [*map(literal, audit.stations)], rotation=90
        )
    axis.set(title="Gain factors with 95 % intervals")
    axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)
    for name, station in zip("bcd", shown, strict=False):
        points = audit.points[audit.points["station"] == station].dropna(subset="time")
        points = points.sort_values("time")
        times = points["time"].to_numpy().astype("datetime64[s]")
        draw_scatter(axes[name], times, points["ratio"])
        axes[name].step(times, points["level"], where="post", color=RED)
        status = audit.stations[station].status
        axes[name].set(
            title=f"{literal(station)} ({status}) against the network, event by event",
            xlabel="Date (UTC)",
        )
    for panel in axes.values():
        panel.set(yscale="log", ylabel="True over assumed gain")
        panel.axhline(1, color=GREY, linewidth=0.6)
        low, high = panel.get_ylim()
        label_log_axis(panel.yaxis, (1, 1.5, 2, 3, 5, 7) if high / low < 30 else (1,))
    return figure
