"""Plot records before and after restoration, and the signal and noise levels that set the band."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calibration.legacy.restore.restoration import Restoration
from calibration.report.figure_style import (
    BLUE,
    GREY,
    PALE,
    RED,
    Figure,
    label_log_axis,
    literal,
    panels,
)
from stepdata.record import Record

#: A longer trace is drawn as the extremes of this many pieces.
_PIECES = 4000
#: More marks than this cannot be told apart.
_MOST_MARKS = 300


def restoration_figure(records: Sequence[Record], results: Sequence[Restoration]) -> Figure:
    letters = [[chr(ord("a") + 3 * n + k) for k in range(3)] for n in range(len(records))]
    layout = ";".join(f"{a}{a}{c};{b}{b}{c}" for a, b, c in letters)
    figure, axes = panels(layout, 0.4 + 3.4 * len(records))
    for (a, b, c), record, result in zip(letters, records, results, strict=True):
        inverse = result.inverse
        target = "ground motion" if isinstance(inverse.to, str) else inverse.to.name
        _plot_trace(axes[a], record, result, GREY)
        _plot_trace(axes[b], result.record, result, BLUE)
        axes[a].set(title=literal(record.id or record.source), ylabel=inverse.input_unit)
        axes[b].set(title=literal(f"Restored: {target}"), ylabel=inverse.output_unit)
        axes[b].set_xlabel("Time (s)")
        if result.marks:
            handles, labels = axes[a].get_legend_handles_labels()
            kinds = dict(zip(labels, handles, strict=True))
            axes[a].legend(kinds.values(), kinds.keys(), loc="upper right", ncols=2)
        _plot_levels(axes[c], result)
    return figure


def _plot_trace(axis: Any, record: Record, result: Restoration, colour: str) -> None:
    times, values = record.times, record.samples
    if len(values) > 4 * _PIECES:
        starts = np.linspace(0, len(values), _PIECES, endpoint=False).astype(int)
        extremes = [pick.reduceat(values, starts) for pick in (np.fmin, np.fmax)]
        times, values = np.repeat(times[starts], 2), np.column_stack(extremes).ravel()
    axis.plot(times, values, linewidth=0.6, color=colour)
    axis.set_xlim(0, record.duration)
    for mark in result.marks[:_MOST_MARKS]:
        span = (mark.begin, mark.end)
        if record is result.record:
            span = (mark.spoilt_begin, mark.spoilt_end)
        axis.axvspan(*span, color=GREY if mark.kind == "gap" else RED, alpha=0.25, label=mark.kind)


def _plot_levels(axis: Any, result: Restoration) -> None:
    levels, band = result.levels, result.band
    axis.axvspan(band.low, band.high, color=PALE, label="band")
    axis.loglog(levels.frequencies, np.sqrt(levels.loud), color=BLUE, label="loudest part")
    axis.loglog(levels.frequencies, np.sqrt(levels.quiet), color=RED, label="quiet part")
    if levels.quantisation > levels.quiet.min() / 100:
        axis.axhline(levels.quantisation**0.5, color=GREY, linestyle="--", label="quantisation")
    axis.set_title(f"Band: {band.low:.3g} to {band.high:.3g} Hz")
    axis.set(xlabel="Frequency (Hz)", ylabel=f"{result.inverse.input_unit}/√Hz")
    label_log_axis(axis.xaxis, (1,))
    axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
