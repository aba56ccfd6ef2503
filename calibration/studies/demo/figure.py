"""Figures of the demo."""

from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.figure_style import (
    BLUE,
    GREY,
    PALE,
    RED,
    Figure,
    literal,
    panels,
)
from calibration.report.scatter_plots import cloud


def correction_figure(before: Magnitudes, after: Magnitudes, station: str) -> Figure:
    """What correcting one station's gain does to its residuals, and to the events."""
    figure, axes = panels("ab;cc", 5.0)
    for name, result, title in (("a", before, "before"), ("b", after, "after")):
        terms, times = (
            result.terms(),
            result.rows["time"].str.rstrip("Z").to_numpy(dtype="datetime64[s]"),
        )
        own = (terms["station"] == station).to_numpy()
        axes[name].axhline(0, color=GREY, linewidth=0.6)
        cloud(
            axes[name],
            times[own],
            (terms["station_ml"] - terms["event_ml"])[own],
            color=RED if name == "a" else BLUE,
        )
        axes[name].set(
            title=f"{literal(station)} {title} the correction",
            ylabel="Station less event ML",
            ylim=(-0.9, 0.9),
        )
    shift = (after.terms()["event_ml"] - before.terms()["event_ml"]).to_numpy()
    first = ~terms["event"].duplicated().to_numpy()
    cloud(axes["c"], times[first], shift[first], color=BLUE, markersize=5, alpha=0.7)
    axes["c"].set(
        title="Change of each event's magnitude",
        xlabel="Date (UTC)",
        ylabel="After less before (ML)",
    )
    axes["c"].grid(color=PALE)
    return figure
