"""Draw the power spectra and self-noise of sensors between Peterson's noise models."""

from itertools import cycle

import numpy as np

from calibration.report.figure_style import (
    COLOURS,
    GREY,
    PALE,
    Figure,
    label_log_axis,
    literal,
    panels,
)
from calibration.sensor.noise.power_spectra import Noise, noise_model
from calibration.statistics.estimate import Z95


def noise_figure(result: Noise) -> Figure:
    figure, axes = panels("a", 5.0)
    plot = axes["a"]
    plot.axvspan(*result.sensors[0].band, color=PALE, linewidth=0, label="band of the means")
    for sensor, colour in zip(result.sensors, cycle(COLOURS)):
        f, psd, _, noise, std, bound = sensor.curve
        plot.semilogx(f, psd, "-", color=colour, label=literal(sensor.id))
        plot.plot(f, noise, "--", marker=".", markersize=3, color=colour)
        plot.fill_between(f, noise - Z95 * std, noise + Z95 * std, color=colour, alpha=0.15, lw=0)
        if sensor.beside:
            plot.plot(f, np.where(np.isnan(noise), bound, np.nan), "v", color=colour, markersize=3)
    if any(np.isfinite(sensor.curve.self_noise).any() for sensor in result.sensors):
        plot.plot([], [], "--", color="black", label="self-noise, 95 %")
    if any(sensor.beside for sensor in result.sensors):
        plot.plot([], [], "v", color="black", markersize=3, label="self-noise at most")
    reach = plot.get_xlim()
    f = np.geomspace(reach[0], reach[1], 400)
    plot.plot(f, noise_model("low", f), ":", color=GREY, label="Peterson's models")
    plot.plot(f, noise_model("high", f), ":", color=GREY)
    plot.set(title="Power of acceleration, and self-noise", xlim=reach)
    plot.set(xlabel="Frequency (Hz)", ylabel="dB relative to 1 (m/s²)²/Hz")
    label_log_axis(plot.xaxis)
    plot.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
