"""Plot records as time series, or as a Develocorder film."""

from collections.abc import Sequence

import numpy as np

from calibration.report.figure_style import GREY, Figure, literal, panels
from stepdata.record import Record


def records_figure(records: Sequence[Record]) -> Figure:
    layout = ";".join(chr(ord("a") + n) for n in range(len(records)))
    figure, axes = panels(layout, 1.2 + 1.5 * len(records), sharex=True)
    for axis, record in zip(axes.values(), records, strict=True):
        axis.plot(record.times, record.samples, linewidth=0.6)
        axis.set(title=literal(record.source), ylabel=literal(record.unit))
    axis.set_xlabel("Time (s)")
    return figure


def film_figure(records: Sequence[Record]) -> Figure:
    """Draw up to a minute around the largest swing as a Develocorder film, with time marks."""
    largest = max(records, key=lambda record: np.abs(record.samples).max())
    peak_time = np.argmax(np.abs(largest.samples)) / largest.rate
    begin = max(min(peak_time - 20, largest.duration - 60), 0)
    pieces = [record.cut(begin, begin + 60) for record in records]
    typical_peak = np.median([np.abs(piece.samples).max() for piece in pieces])
    spacing = max(10 * np.ceil(1.2 * typical_peak / 10), 20)
    figure, axes = panels("a", 2.2 + 0.65 * len(records))
    axis, ink = axes["a"], {"color": "#161616", "linewidth": 0.5, "linestyle": "-"}
    for number, piece in enumerate(pieces):
        axis.plot(begin + piece.times, piece.samples - number * spacing, **ink)
    times = pieces[0].times
    clock = pieces[0].start + times
    marks = (clock % 1 < 0.1) * np.where(clock % 10 < 1, 0.2, 0.08) * spacing
    for level in (spacing, -len(pieces) * spacing):
        axis.plot(begin + times, level + marks, **ink)
    names = [literal(piece.id.split(".")[1]) for piece in pieces]
    axis.set_yticks(spacing * (1 - np.arange(len(pieces) + 2)), ["time", *names, "time"])
    axis.set(facecolor="#ECE9E1", xlim=(begin, begin + times[-1]))
    axis.set_xlabel("Time (s); marks every second, taller every ten")
    axis.set_title(f"Develocorder film; traces {spacing:g} mm apart on the viewing table")
    axis.spines[:].set(visible=True, color=GREY)
    return figure
