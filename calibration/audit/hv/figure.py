"""Plot a histogram of the ratios of horizontal to vertical peak amplitudes."""

from calibration.audit.hv.ratio import HvRatio
from calibration.report.figure_style import BLUE, RED, Figure, panels, round_for_bins


def hv_figure(result: HvRatio) -> Figure:
    figure, axes = panels("a", 3.2)
    axis, ratios = axes["a"], round_for_bins(result.ratios["ratio"])
    axis.hist(ratios, bins="sturges" if len(result.ratios) < 200 else 40, color=BLUE)
    axis.axvline(result.mean, color=RED, label=f"mean {result.mean:.2f}")
    axis.set(
        title="Horizontal over vertical peak amplitude", xlabel="H/V (ratio)", ylabel="Records"
    )
    axis.legend()
    return figure
