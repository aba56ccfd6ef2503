"""Tables and sentences for a replay."""

from typing import TYPE_CHECKING

import numpy as np

from calibration.legacy.replay.figure import replay_figure
from calibration.report.view import Grid, View, counted, drawn

if TYPE_CHECKING:
    from calibration.legacy.replay.comparison import Replay


def replay_view(result: "Replay") -> View:
    counted_traces = result.traces.dropna(subset="sine_error")
    sine, broadband = (result.summary.iloc[row] for row in (0, 1))
    adjustment = result.adjusted.adjustments[-1]
    held = [f"{100 * share:3.0f} %" for share in result.summary["held"]]
    without = f"; without a period, {adjustment.offset[1]:+.3f} and {adjustment.spread[1]:.2f}"
    if "sine_error_no_period" not in result.traces:
        without = ". On this instrument every reading needs its period"
    notes = [
        "Errors are converted less true, in magnitude units; held is the share of traces inside "
        "the 95 % interval. The model neither saturates nor rounds here.",
        f"The adjustment adds {adjustment.offset[0]:+.3f} to broadband and multiplies its "
        f"error by {adjustment.spread[0]:.2f}{without}.",
    ]
    if np.isfinite(result.adjusted_rms):
        notes.append(
            f"With each event adjusted by the others alone, the rms is {result.adjusted_rms:.3f}"
            + (
                ": adjusting gains nothing. Convert without these settings, or replay more events."
                if result.adjusted_rms >= broadband["rms"]
                else "."
            )
        )
    return View(
        title=f"Replay through {result._subject.source}",
        verdict=f"On {counted(len(counted_traces), 'trace')} of "
        f"{counted(counted_traces['event'].nunique(), 'event')}, broadband has a bias of "
        f"{broadband['bias']:+z.3f} and an rms of {broadband['rms']:.3f}; sine has "
        f"{sine['bias']:+z.3f} and {sine['rms']:.3f}.",
        data={
            "count": len(counted_traces),
            "summary": result.summary,
            "adjustment": {"offset": list(adjustment.offset), "spread": list(adjustment.spread)},
            "adjusted_rms": result.adjusted_rms,
            "traces": result.traces,
        },
        tables=[Grid.of("", result.summary.assign(held=held), decimals=3)],
        notes=notes,
        warnings=result.warnings,
        figures={
            "The error of each conversion, for readings with a period.": drawn(
                replay_figure, result.traces
            )
        },
        emulated=result._subject.emulated,
    )
