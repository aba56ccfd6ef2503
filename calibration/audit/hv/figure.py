"""Figures of the ratio of horizontal to vertical amplitudes."""

from calibration.audit.hv.ratio import HvRatio
from calibration.report.figure_style import (
    BLUE,
    RED,
    Figure,
    binnable,
    panels,
)


def hv_figure(result: HvRatio) -> Figure:
    figure, axes = panels("a", 3.2)
    axes["a"].hist(
        binnable(result.ratios["ratio"]),
        bins="sturges" if len(result.ratios) < 200 else 40,
        color=BLUE,
    )
    axes["a"].axvline(result.mean, color=RED, label=f"mean {result.mean:.2f}")
    axes["a"].set(
        title="Horizontal over vertical peak amplitude", xlabel="H/V (ratio)", ylabel="Records"
    )
    axes["a"].legend()
    return figure
