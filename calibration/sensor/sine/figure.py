"""Draw a response that was measured at some frequencies, with the model fitted to it."""

import math
from typing import Any

import numpy as np

from calibration.report.figure_style import BLUE, GREY, RED, Figure, label_log_axis, panels
from calibration.sensor.sine.series_fit import SineSeries
from calibration.sensor.verdict.response_ratio import Curve
from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats, Mask

#: Up to this ratio of frequencies, an axis has room for three labels a decade.
_NARROW = 300


def sines_figure(series: SineSeries) -> Figure:
    sines = series.sines
    f = np.array([each.frequency for each in sines])
    sizes = np.array([each.ratio.value for each in sines])
    phases = np.array([each.phase.value if each.phase else math.nan for each in sines])
    std = np.array([each.ratio.std for each in sines]) / sizes
    figure, axes = measured_panels(f, sizes, phases, std, np.array(series.used))
    if series.chain:
        dense = np.geomspace(f[0] / 1.2, f[-1] * 1.2, 300)
        model = series._factor * series.chain.response(dense, per=series.per)
        delay = series.parameters["delay"].value if "delay" in series.parameters else 0.0
        draw_model(axes, Curve(dense, model, 0 * dense).advanced(-delay))
    axes["a"].set(title="The record over its input", ylabel="Amplitude ratio")
    axes["a"].legend()
    return figure


def measured_panels(
    f: Floats, sizes: Floats, phases: Floats, std: Floats, used: Mask
) -> tuple[Figure, dict[str, Any]]:
    """Draw measured amplitudes in an upper panel, and phases (degrees) in a lower one."""
    figure, axes = panels("a;b", 5.0, sharex=True)
    for chosen, colour, label in ((used, BLUE, "measured"), (~used, GREY, "not used")):
        if chosen.any():
            style = {"fmt": "o", "color": colour, "markersize": 3, "label": label}
            axes["a"].errorbar(f[chosen], sizes[chosen], (Z95 * std * sizes)[chosen], **style)
            axes["b"].errorbar(f[chosen], phases[chosen], Z95 * np.degrees(std[chosen]), **style)
    axes["a"].set(xscale="log", yscale="log", ylim=(sizes.min() / 1.5, sizes.max() * 1.5))
    axes["b"].set(xlabel="Frequency (Hz)", ylabel="Phase (degrees)", xlim=(f[0] / 1.6, f[-1] * 1.6))
    for axis, values in ((axes["b"].xaxis, f), (axes["a"].yaxis, sizes)):
        label_log_axis(axis, (1, 2, 5) if values.max() < _NARROW * values.min() else (1,))
    return figure, axes


def draw_model(axes: dict[str, Any], model: Curve) -> None:
    phase = np.angle(model.ratio, deg=True)
    phase[1:][np.abs(np.diff(phase)) > 180] = np.nan
    axes["a"].plot(model.frequencies, np.abs(model.ratio), color=RED, label="fitted model")
    axes["b"].plot(model.frequencies, phase, color=RED)
