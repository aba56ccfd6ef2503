"""Figures of site amplifications and their ML corrections."""

import math
import string

from calibration.moment.sites.site_terms import SiteTerms
from calibration.report.figure_style import BLUE, GREY, Figure, label_log_axis, literal, panels
from calibration.statistics.estimate import Z95

#: More panels or names than these cannot be read on a page.
_MOST_PANELS, _MOST_NAMES = 48, 80
#: Over a wider range of amplification, only powers of ten are labelled.
_WIDE = 200


def amplifications_figure(result: SiteTerms) -> Figure:
    curves = list(result.curves.curves.items())
    shown = curves[:_MOST_PANELS]
    columns = min(len(shown), 3 if len(shown) <= 9 else 4)
    rows = math.ceil(len(shown) / columns)
    keys = string.ascii_letters[: len(shown)].ljust(rows * columns, ".")
    layout = ";".join(keys[row * columns : (row + 1) * columns] for row in range(rows))
    figure, axes = panels(layout, 0.9 + 1.8 * rows, sharex=True, sharey=True)
    for index, (station, curve) in enumerate(shown):
        axis, width = axes[keys[index]], 10 ** (Z95 * curve.errors)
        f, factors = curve.frequencies, curve.factors
        axis.fill_between(f, factors / width, factors * width, color=BLUE, alpha=0.2, linewidth=0)
        axis.axhline(1, color=GREY, linewidth=0.6)
        axis.loglog(f, factors, color=BLUE)
        axis.set_title(literal(station))
        axis.tick_params(labelbottom=index + columns >= len(shown))
    low, high = axis.get_ylim()
    label_log_axis(axis.xaxis, (1, 3))
    label_log_axis(axis.yaxis, (1,) if high / low > _WIDE else (1, 2, 5))
    cut = f"; the first {len(shown)} of {len(curves)} stations" if len(shown) < len(curves) else ""
    figure.supxlabel(literal(f"Frequency (Hz){cut}"), fontsize=9)
    figure.supylabel("Amplification", fontsize=9)
    return figure


def corrections_figure(result: SiteTerms) -> Figure:
    figure, axes = panels("a", 3.2)
    axis, rows = axes["a"], result.corrections.sort_values("correction")
    places = range(len(rows))
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.errorbar(places, rows["correction"], Z95 * rows["error"], fmt="o", markersize=3)
    if len(rows) <= _MOST_NAMES:
        axis.set_xticks(places, [literal(name) for name in rows["station"]], rotation=90)
    axis.set(ylabel="Added to ML", title=literal(f"Relative to {result.relative_to}"))
    return figure
