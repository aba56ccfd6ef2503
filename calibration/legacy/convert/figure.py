"""The figure of one reading: how much its period matters."""

import numpy as np

from calibration.legacy.convert.single_reading import ConvertedReading
from calibration.report.figure_style import BLUE, RED, Figure, panels, plain_log


def reading_figure(result: ConvertedReading) -> Figure:
    figure, axes = panels("a", 3.6)
    axis, period = axes["a"], result.period_s
    periods = period * np.geomspace(0.2, 5, 201)
    if result._chain is not None:
        ground = 1e6 * result.amplitude / np.abs(result._chain.response(1 / periods, per="m"))
        axis.plot(periods, ground, color=BLUE, label="a sine of that period")
    axis.errorbar(
        period,
        result.ground_um,
        np.nan_to_num(result.ground_um_std),
        fmt="o",
        color=RED,
        label="this reading",
    )
    axis.set(xscale="log", yscale="log", xlim=periods[[0, -1]])
    plain_log(axis.xaxis)
    plain_log(axis.yaxis, (1, 3))
    axis.legend()
    axis.set(
        title=f"What {result.amplitude:g} {result.unit} means",
        xlabel="Period (s)",
        ylabel="Ground displacement (µm)",
    )
    return figure
