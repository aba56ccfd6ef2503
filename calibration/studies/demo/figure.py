"""The demo's figure of magnitudes before and after a station's gain is corrected."""

from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.figure_style import BLUE, GREY, PALE, RED, Figure, literal, panels
from calibration.report.scatter_plots import draw_scatter


def correction_figure(before: Magnitudes, after: Magnitudes, station: str) -> Figure:
    """Draw how correcting one station's gain changes its residuals and the events' magnitudes."""
    figure, axes = panels("ab;cc", 5.0)
    for name, result, title, colour in (("a", before, "before", RED), ("b", after, "after", BLUE)):
        terms, axis = result.terms(), axes[name]
        times = result.rows["time"].str.rstrip("Z").to_numpy(dtype="datetime64[s]")
        rows = (terms["station"] == station).to_numpy()
        axis.axhline(0, color=GREY, linewidth=0.6)
        draw_scatter(
            axis, times[rows], (terms["station_ml"] - terms["event_ml"])[rows], color=colour
        )
        axis.set_title(f"{literal(station)} {title} the correction")
        axis.set(ylabel="Station minus event ML", ylim=(-0.9, 0.9))
    shift = (after.terms()["event_ml"] - before.terms()["event_ml"]).to_numpy()
    first = ~terms["event"].duplicated().to_numpy()
    draw_scatter(axes["c"], times[first], shift[first], color=BLUE, markersize=5, alpha=0.7)
    axes["c"].set_title("Change of each event's magnitude")
    axes["c"].set(xlabel="Date (UTC)", ylabel="After minus before (ML)")
    axes["c"].grid(color=PALE)
    return figure
