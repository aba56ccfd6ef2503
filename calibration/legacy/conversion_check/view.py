"""Present the conversion errors that `replay` found as a summary and tables."""

import numpy as np

from calibration.legacy.conversion_check.conversion_errors import Replay
from calibration.legacy.conversion_check.figure import replay_figure
from calibration.report.view import Grid, View, counted, lazy_figure


def replay_view(result: Replay) -> View:
    counted_traces = result.traces.dropna(subset="sine_error")
    sine, broadband = (result.summary.iloc[row] for row in (0, 1))
    adjustment = result.adjusted.adjustments[-1]
    held = [f"{100 * share:3.0f} %" for share in result.summary["held"]]
    without = f"; without a period, {adjustment.offset[1]:+.3f} and {adjustment.spread[1]:.2f}"
    if "sine_error_no_period" not in result.traces:
        without = ". On this instrument every reading needs its period"
    notes = [
        "Errors are converted minus true, in magnitude units. The model neither saturates nor "
        "rounds here.",
        f"The adjustment adds {adjustment.offset[0]:+.3f} to broadband and multiplies its "
        f"error by {adjustment.spread[0]:.2f}{without}.",
    ]
    if np.isfinite(result.adjusted_rms):
        note = f"With each event adjusted by the others alone, the rms is {result.adjusted_rms:.3f}"
        if result.adjusted_rms >= broadband["rms"]:
            note += ": adjusting gains nothing. "
            note += "Convert without these settings, or replay more events"
        notes.append(f"{note}.")
    summary = result.summary.assign(held=held).rename(columns={"held": "within 95 % interval"})
    caption = "The error of each conversion, for readings with a period."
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
        tables=[Grid.of("", summary, decimals=3)],
        notes=notes,
        warnings=result.warnings,
        figures={caption: lazy_figure(replay_figure, result.traces)},
        emulated=result._subject.emulated,
    )
