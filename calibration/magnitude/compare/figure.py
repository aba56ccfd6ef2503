"""Figures of comparisons and conversions of magnitudes."""

import numpy as np

from calibration.magnitude.compare.comparison import Comparison
from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.report.figure_style import BLUE, GREY, Figure, literal, panels, round_for_bins
from calibration.report.scatter_plots import draw_scatter


def converted_figure(result: ConvertedMagnitudes) -> Figure:
    events, relation = result.events.dropna(subset="converted"), result.relation
    figure, axes = panels("a", 3.9)
    within = "range unknown" if np.isinf(relation.valid).all() else "within the relation's range"
    for beyond, group in events.drop_duplicates("magnitude").groupby("extrapolated"):
        colour, label = (GREY, "extrapolated") if beyond else (BLUE, within)
        points = (group[name] for name in ("magnitude", "converted", "converted_std"))
        axes["a"].errorbar(*points, fmt="o", markersize=3, linewidth=0.7, color=colour, label=label)
    axes["a"].set(
        title="Converted magnitudes, with one standard deviation",
        xlabel=literal(relation.from_type or "Magnitude"),
        ylabel=literal(relation.to_type or "Converted"),
    )
    axes["a"].legend(loc="upper left")
    return figure


def comparison_figure(result: Comparison, names: tuple[str, str]) -> Figure:
    first, second = np.array(result._pairs)
    figure, axes = panels("ab", 3.9)
    ends = np.array([np.nanmin(first), np.nanmax(first)])
    draw_scatter(axes["a"], first, second)
    axes["a"].plot(ends, ends, color=GREY, linewidth=0.7, label="equal")
    line = result.intercept.value + result.slope.value * ends
    axes["a"].plot(ends, line, color=BLUE, label=f"slope {result.slope.value:.2f}")
    xlabel, ylabel = (literal(name)[-30:] for name in names)
    axes["a"].set(title="Regression with errors in both", xlabel=xlabel, ylabel=ylabel)
    axes["a"].legend()
    axes["b"].hist(round_for_bins(second - first), bins="sturges", color=BLUE)
    axes["b"].set(title="Second minus first", xlabel="Magnitude units", ylabel="Events")
    return figure
