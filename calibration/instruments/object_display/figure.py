"""Plot a band-limited inverse response, and a network's responses and station map."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from calibration.report.figure_style import (
    BLUE,
    GREY,
    PALE,
    Figure,
    label_log_axis,
    literal,
    panels,
)
from calibration.report.view import counted
from instrument_sim.errors import InputError
from instrument_sim.inverse import TAPER_ABOVE, TAPER_BELOW, Inverse
from instrument_sim.network import Epoch, Network

#: More names than this would hide each other.
_MOST_NAMES = 60
#: The style has so many kinds of line.
_MOST_CURVES = 21


def limited_inverse_figure(inverse: Inverse) -> Figure:
    figure, axes = panels("ab", 3.4)
    low, high = inverse.band
    f = np.geomspace(low * TAPER_BELOW, high * TAPER_ABOVE, 400)[5:-2]
    response = inverse.response(f)
    axes["a"].loglog(f, np.abs(response), color=BLUE)
    axes["b"].semilogx(f, np.degrees(np.unwrap(np.angle(response))), color=BLUE)
    unit = literal(f"{inverse.output_unit} per {inverse.input_unit}")
    axes["a"].set(title="Amplitude; the band is shaded", ylabel=unit)
    axes["b"].set(title="Phase", ylabel="Degrees")
    for axis in axes.values():
        axis.axvspan(low, high, color=PALE, zorder=0)
        axis.set_xlabel("Frequency (Hz)")
        label_log_axis(axis.xaxis, (1,))
    return figure


def network_figure(network: Network) -> Figure:
    """Plot the latest response of each station's first recorder, and a map of the stations."""
    latest: dict[str, Epoch] = {}
    for epoch in network.epochs:
        known = latest.setdefault(epoch.station, epoch)
        if epoch.recorder == known.recorder and epoch.start > known.start:
            latest[epoch.station] = epoch
    placed = [e for e in latest.values() if math.isfinite(e.longitude + e.latitude)]
    figure, axes = panels("ab" if placed else "a", 5.0)
    f = np.geomspace(0.003, 50, 300)
    for epoch in list(latest.values())[:_MOST_CURVES]:
        with suppress(InputError):  # a faulty channel; the title counts those that are drawn
            chain = epoch.chain
            size = np.where(f > (chain.rate or np.inf) / 2, np.nan, np.abs(chain.response(f)))
            label = f"{epoch.station} {epoch.recorder} ({chain.output_unit} per {chain.input_unit})"
            axes["a"].loglog(f, size, label=literal(label))
    title = f"Responses of {len(axes['a'].lines)} of {counted(len(latest), 'station')}"
    axes["a"].set(title=title, xlabel="Frequency (Hz)", ylabel="Output per input")
    if axes["a"].lines:
        figure.legend(loc="outside lower center", ncols=3)
    if placed:
        _plot_station_map(axes["b"], placed)
    return figure


def _plot_station_map(axis: Any, epochs: list[Epoch]) -> None:
    east, north = np.array([(epoch.longitude, epoch.latitude) for epoch in epochs]).T
    axis.plot(east, north, "^", color=BLUE)
    for epoch in epochs if len(epochs) <= _MOST_NAMES else ():
        place = epoch.longitude, epoch.latitude
        axis.annotate(literal(epoch.station), place, (5, 3), textcoords="offset points", color=GREY)
    axis.margins(0.2)
    axis.locator_params(nbins=5)
    axis.set_aspect(1 / max(math.cos(math.radians(north.mean())), 0.1), adjustable="datalim")
    axis.set(title="Stations with coordinates", xlabel="Longitude (°)", ylabel="Latitude (°)")
