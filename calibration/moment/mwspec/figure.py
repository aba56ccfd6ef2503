"""The figure of an event's S-wave spectra, with their noise and their fit."""

import math
from collections.abc import Sequence
from typing import Any

from calibration.moment.mwspec.brune_fit import BELOW, RESOLVED
from calibration.moment.mwspec.magnitudes import EventFit
from calibration.moment.mwspec.source_model import shape
from calibration.report.figure_style import COLOURS, GREY, Figure, label_log_axis, literal, panels

_COLUMNS = 4
#: Noise is followed down to this share of the least signal.
_NOISE_FLOOR = 0.03


def spectra_figure(name: str, event: EventFit, stations: Sequence[str]) -> Figure:
    """Draw an event's spectra, noise and fitted model, with one panel for each station."""
    from matplotlib.lines import Line2D

    rows = math.ceil(len(stations) / _COLUMNS)
    columns = math.ceil(len(stations) / rows)
    cells = [*map(str, range(len(stations))), *"." * (rows * columns - len(stations))]
    layout: Any = [cells[first : first + columns] for first in range(0, len(cells), columns)]
    figure, axes = panels(layout, 1.3 + 2.1 * rows + 0.5 * (rows == 1), sharex=True)
    for number, station in enumerate(stations):
        _draw_station(axes[str(number)], event, station)
    keys = [
        Line2D([], [], color=GREY, linewidth=1.6, label="S waves, in the band"),
        Line2D([], [], color=GREY, linewidth=0.6, label="not used"),
        Line2D([], [], color=GREY, linewidth=0.8, linestyle=":", label="noise"),
        Line2D([], [], color="black", linewidth=0.9, linestyle="--", label="fit"),
    ]
    if event.fit and event.fit.corner == RESOLVED:
        keys.append(Line2D([], [], color=GREY, marker="|", ms=10, linestyle="", label="corner"))
    title = f"{literal(name)}: no record accepted"
    if fit := event.fit:
        bound = "≥ " if fit.corner == BELOW else ""
        corner = f"{fit.corner_hz:.2g} Hz" if fit.corner == RESOLVED else "not resolved"
        title = f"{literal(name)}: Mw {bound}{fit.magnitude:.2f} ± {fit.std:.2f}, corner {corner}"
    figure.legend(handles=keys, loc="outside upper left", ncols=5, title=title, alignment="left")
    figure.supxlabel("Frequency (Hz)", fontsize=9)
    figure.supylabel("Displacement (m·s)", fontsize=9)
    return figure


def _draw_station(axis: Any, event: EventFit, station: str) -> None:
    from matplotlib.ticker import NullFormatter

    records = [*enumerate(event.used), *((-1, record) for record in event.rejected)]
    drawn = [(s, n) for n, s in records if s.station == station and len(s.frequencies)]
    for number, (record, n) in enumerate(drawn):
        colour = COLOURS[number % len(COLOURS)]
        f, label = record.frequencies, literal(record.channel.lstrip("."))
        style = {"color": colour, "linestyle": "-"}
        axis.loglog(f, record.noise, color=colour, linewidth=0.8, linestyle=":")
        if n < 0 or not (fit := event.fit):
            axis.loglog(f, record.signal, linewidth=0.6, label=f"{label} {record.reason}", **style)
            continue
        axis.loglog(f, record.signal, linewidth=0.6, **style)
        band, label = f[record.used], f"{label} {fit.mw[n]:.2f}"
        axis.loglog(band, record.signal[record.used], linewidth=1.6, label=label, **style)
        model = fit.plateau[n] * shape(band, fit.corner_hz, fit.t_star[n])
        axis.loglog(band, model, color="black", linewidth=0.9, linestyle="--", zorder=3)
    if event.fit and event.fit.corner == RESOLVED:
        axis.axvline(event.fit.corner_hz, color=GREY, linewidth=0.5, linestyle="-")
    floor = _NOISE_FLOOR * min(record.signal.min() for record, _ in drawn)
    axis.set_ylim(bottom=max(axis.get_ylim()[0], floor))
    km = drawn[0][0].distance_km
    axis.set_title(f"{literal(station)}, {km:{'.0f' if km >= 10 else '.2g'}} km")
    box = {"frameon": True, "framealpha": 0.85, "edgecolor": "none"}
    axis.legend(loc="lower left", fontsize=7, handlelength=1, borderaxespad=0.1, **box)
    axis.tick_params(labelsize=7.5, labelbottom=True)
    axis.yaxis.set_minor_formatter(NullFormatter())
    label_log_axis(axis.xaxis, (1,))
