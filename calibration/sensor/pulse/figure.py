"""Draw a fitted calibration pulse, and the constants of many pulses over time."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from calibration.report.figure_style import COLOURS, GREY, PALE, Figure, literal, panels
from calibration.sensor.pulse.instrument_changes import PulseHistory
from calibration.sensor.pulse.pulse_fit import FITS, PulseFit
from calibration.statistics.estimate import Z95

#: So many stations stand side by side on a page.
_MOST_STATIONS = 4
#: And so many constants, the most often freed, one below the other.
_MOST_CONSTANTS = 3


def pulse_figure(fit: PulseFit) -> Figure:
    figure, axes = panels("a;b", 4.6, sharex=True, height_ratios=(3, 1))
    drawing, top = fit._drawing, axes["a"]
    unit = f" ({literal(fit.unit)})" if fit.unit else ""
    top.plot(drawing.skewed, drawing.deflections, ".", color="#C4C4C4", label="as digitised")
    for colour, (name, curve) in zip(cycle(COLOURS), drawing.nominal.items()):
        label = f"{literal(name)}: {fit.misfits[name]:.1%}"
        top.plot(*curve, "--", color=colour, linewidth=0.9, label=label)
    if fit.constants:
        label = f"constants freed: {fit.misfit:.1%}"
        top.plot(*drawing.fitted, "-", color="black", linewidth=0.9, label=label)
    dots = {"color": "black", "marker": ".", "markersize": 4, "linestyle": ""}
    top.plot(drawing.times, drawing.deflections, label="without skew", **dots)
    top.set(title=literal(f"{Path(fit.record).name}: {fit.verdict}"), ylabel=f"Deflection{unit}")
    top.legend()
    axes["b"].axhline(0, color=GREY, linewidth=0.6)
    axes["b"].plot(drawing.times, drawing.residual, **dots)
    axes["b"].set(xlabel="Time after the onset (s)", ylabel=f"Residual{unit}")
    return figure


def history_figure(history: PulseHistory) -> Figure:
    """Draw misfits and constants over time, in a column for each station, or one if undated."""
    from matplotlib.ticker import MaxNLocator

    dated = [fit for fit in history.records if not math.isnan(fit.time)]
    stations = sorted({fit.station for fit in dated})
    fits = dated or history.records
    rows = _quantities(fits)
    shown = stations[:_MOST_STATIONS] or [""]
    letters = [[chr(65 + len(shown) * r + c) for c in range(len(shown))] for r in range(len(rows))]
    figure, axes = panels(";".join(map("".join, letters)), 1 + 1.5 * len(rows), sharex=True)
    for column, station in enumerate(shown):
        selected = [fit for fit in fits if fit.station == station or not dated]
        x = _dates([fit.time for fit in selected]) if dated else np.arange(1, len(selected) + 1)
        for row, quantity in enumerate(rows):
            panel = axes[letters[row][column]]
            _draw_quantity(panel, quantity, selected, x)
            for change in history.changes:
                if change.station == station:
                    panel.axvspan(*_dates([change.after, change.before]), color=PALE, zorder=0)
        axes[letters[0][column]].set_title(literal(station))
    axes["A"].legend()
    if not dated:
        panel.set_xlabel("Pulse, in the order given")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    footnote = "Bars are 95 % intervals"
    if len(stations) > len(shown):
        footnote += f"; the first {len(shown)} of {len(stations)} stations"
    figure.supxlabel(footnote, color=GREY, fontsize="small")
    return figure


def _quantities(fits: Sequence[PulseFit]) -> list[str]:
    freed = Counter(name for fit in fits for name in fit.constants)
    size = "magnification" if any(fit.magnification for fit in fits) else "height"
    return ["misfit", *(name for name, _ in freed.most_common(_MOST_CONSTANTS)), size]


def _dates(times: Sequence[float]) -> Any:
    return np.array(times).astype("int64").astype("datetime64[s]")


def _draw_quantity(panel: Any, quantity: str, fits: Sequence[PulseFit], x: Any) -> None:
    for colour, marker, name in zip(cycle(COLOURS), cycle("os^vD"), fits[0].misfits):
        style = {"color": colour, "marker": marker, "markersize": 3.5, "linestyle": ""}
        if quantity == "misfit":
            panel.plot(x, [100 * fit.misfits[name] for fit in fits], label=literal(name), **style)
            continue
        for at, fit in zip(x, fits, strict=True):
            value = fit.constants.get(quantity) or getattr(fit, quantity, None)
            if value and fit.best == name:
                panel.errorbar([at], [value.value], [Z95 * value.std], elinewidth=0.8, **style)
    if quantity == "misfit":
        panel.axhline(100 * FITS, color=GREY, linewidth=0.6, linestyle=":")
        panel.set(ylabel="Nominal misfit (%)", ylim=(0, None))
    else:
        unit = "s" if quantity.endswith("period") else fits[0].unit if quantity == "height" else ""
        label = quantity.rpartition(".")[2].replace("_", "\n").capitalize()
        panel.set_ylabel(literal(f"{label} ({unit})" if unit else label))
