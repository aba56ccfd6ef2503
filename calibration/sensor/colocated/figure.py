"""Draw the response of a sensor as measured against a reference beside it."""

import numpy as np

from calibration.report.figure_style import BLUE, RED, Figure, label_log_axis, panels
from calibration.sensor.colocated.comparison import Colocation
from calibration.sensor.colocated.relative_calibration import RelativeCalibration
from calibration.sensor.sine.figure import draw_model, measured_panels
from calibration.sensor.verdict.response_ratio import Curve
from calibration.statistics.estimate import Z95


def colocation_figure(result: Colocation) -> Figure:
    figure, axes = panels("a;b;c", 5.4, sharex=True)
    f, used = result.frequencies, result.used
    curves = np.abs(result.ratio), np.angle(result.ratio, deg=True), result.coherence
    for name, values in zip("abc", curves, strict=True):
        axes[name].semilogx(f, values, ".", color="#C4C4C4", markersize=2, label="not used")
        axes[name].semilogx(f[used], values[used], ".", color=BLUE, markersize=2, label="used")
    curve = result.response
    delayed = curve.advanced(-result.delay).ratio
    for name, values, std in (
        ("a", np.abs(delayed), np.abs(delayed) * curve.std),
        ("b", np.angle(delayed, deg=True), np.degrees(curve.std)),
    ):
        style = {"fmt": "o", "color": "black", "markersize": 1.2, "elinewidth": 0.8}
        axes[name].errorbar(curve.frequencies, values, Z95 * std, label="mean, 95 %", **style)
    factor = result.factor.value
    axes["a"].axhline(factor, color=RED, linewidth=0.8, label=f"factor {factor:.4g}")
    axes["a"].set(title="Measured over stated response", ylabel="Amplitude ratio")
    axes["a"].set_ylim(0.8 * factor, 1.2 * factor)
    axes["a"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, markerscale=3)
    axes["b"].set_ylabel("Phase (degrees)")
    axes["c"].set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1.03))
    label_log_axis(axes["c"].xaxis, (1,))
    return figure


def relative_figure(result: RelativeCalibration) -> Figure:
    curve = result.response
    f, phases = curve.frequencies, np.angle(curve.ratio, deg=True)
    figure, axes = measured_panels(f, np.abs(curve.ratio), phases, curve.std, f <= result.band[1])
    dense = np.geomspace(*result.band, 300)
    model = Curve(dense, result.chain.response(dense, per="m/s"), 0 * dense)
    draw_model(axes, model.advanced(-result.parameters["delay"].value))
    unit = f"{result.chain.output_unit}/(m/s)"
    axes["a"].set(title="Response, from the reference's", ylabel=unit)
    axes["a"].legend()
    return figure
