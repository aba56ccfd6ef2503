"""Figures of records."""

from collections.abc import Sequence

import numpy as np

from calibration.report.figure_style import GREY, Figure, literal, panels
from stepdata.record import Record


def records_figure(records: Sequence[Record]) -> Figure:
    figure, axes = panels(
        ";".join(chr(ord("a") + n) for n in range(len(records))),
        1.2 + 1.5 * len(records),
        sharex=True,
    )
    for axis, record in zip(axes.values(), records, strict=True):
        axis.plot(record.times, record.samples, linewidth=0.6)
        axis.set(title=literal(record.source), ylabel=literal(record.unit))
    axis.set_xlabel("Time (s)")
    return figure


def film_figure(records: Sequence[Record]) -> Figure:
    """Up to a minute around the largest swing, as on the viewing table, between time marks."""
    largest = max(records, key=lambda record: np.abs(record.samples).max())
    begin = max(
        min(np.argmax(np.abs(largest.samples)) / largest.rate - 20, largest.duration - 60), 0
    )
    pieces = [record.cut(begin, begin + 60) for record in records]
    spacing = max(
        10 * np.ceil(1.2 * np.median([np.abs(piece.samples).max() for piece in pieces]) / 10), 20
    )
    figure, axes = panels("a", 2.2 + 0.65 * len(records))
    axis = axes["a"]
    for number, piece in enumerate(pieces):
        axis.plot(
            begin + piece.times,
            piece.samples - number * spacing,
            color="#161616",
            linewidth=0.5,
            linestyle="-",
        )
    times = pieces[0].times
    clock = pieces[0].start + times
    marks = (clock % 1 < 0.1) * np.where(clock % 10 < 1, 0.2, 0.08) * spacing
    for level in (spacing, -len(pieces) * spacing):
        axis.plot(begin + times, level + marks, color="#161616", linewidth=0.5, linestyle="-")
    names = [literal(piece.id.split(".")[1]) for piece in pieces]
    axis.set_yticks(spacing * (1 - np.arange(len(pieces) + 2)), ["time", *names, "time"])
    axis.set(
        facecolor="#ECE9E1",
        xlim=(begin, begin + times[-1]),
        xlabel="Time (s); marks every second, taller every ten",
    )
    axis.set_title(f"Develocorder film; traces {spacing:g} mm apart on the viewing table")
    axis.spines[:].set(visible=True, color=GREY)
    return figure
