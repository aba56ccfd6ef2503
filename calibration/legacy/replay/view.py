"""Views of measured amplitudes, converted readings and replays."""

from typing import TYPE_CHECKING

import numpy as np

from calibration.legacy.replay.figure import conversion_figure, replay_figure
from calibration.readings.conversion.convert import Converted
from calibration.report.view import Grid, View, counted, drawn

if TYPE_CHECKING:
    from calibration.legacy.replay.comparison import Replay
    from calibration.magnitude.measure.measurement import MeasuredReadings


def flags_grid(counts: dict[str, int]) -> Grid:
    return Grid("Flags", ["flag", "readings"], list(counts.items()))


def conversion_remarks(result: Converted) -> tuple[dict[str, object], list[str]]:
    """The JSON keys and notes: what the other conversion would change, and what errors omit."""
    changes = result._preview()
    shifts = changes[np.isfinite(changes)]
    notes = [
        f"For {'some' if len(shifts) else 'these'} readings the standard deviations leave out the "
        "error of the method: the model of local earthquakes does not cover them, or their wa_mm "
        "was stored without it."
    ] * (len(shifts) < len(changes))
    data: dict[str, object] = {"conversion": result.conversion, "broadband_change": None}
    if not len(shifts):
        return data, notes
    mean, (low, high) = float(shifts.mean()), np.quantile(shifts, [0.05, 0.95]).tolist()
    data["broadband_change"] = {"mean": mean, "low": low, "high": high}
    if not shifts.any():
        return data, notes
    change = f"{mean:+z.2f} magnitude units"
    change += f" on average (90 % of them by {low:+z.2f} to {high:+z.2f})" * (len(shifts) > 1)
    if result.conversion == "sine":
        return data, [
            "Converted as sines, as the published scales assume. --conversion broadband would "
            f"change the amplitudes by {change}.",
            *notes,
        ]
    return data, [
        f"The broadband conversion changed the amplitudes by {change} against sine, by which the "
        "published scales are defined.",
        *notes,
    ]


def conversion_view(result: Converted, written: bool = False) -> View:
    rows, table = result.rows, result._marks.table
    shown = [
        name
        for name in (
            "event",
            "station",
            "amplitude",
            "unit",
            "period_s",
            "wa_mm",
            "wa_mm_std",
            "ground_um",
            "flags",
        )
        if name in rows
    ]
    done = int(rows["wa_mm"].notna().sum())
    counts = result.flag_counts
    method, notes = conversion_remarks(result)
    return View(
        title=f"Wood-Anderson amplitudes of {table.source}",
        verdict=f"{done} of {counted(len(rows), 'reading')} converted ({result.variant}).",
        data={"count": len(rows), "converted": done, "flags": counts, **method}
        | ({} if written else {"readings": rows}),
        tables=[Grid.of("", rows[shown].head(10 if written else len(rows))), flags_grid(counts)],
        notes=notes,
        warnings=result.warnings,
        figures={"The converted readings.": drawn(conversion_figure, result)},
        emulated=table.is_emulated,
    )


def amplitudes_view(result: "MeasuredReadings") -> View:
    rows = result.rows
    shown = [
        "event",
        "station",
        "channel",
        "amplitude",
        "unit",
        "period_s",
        "snr",
        "epicentral_km",
        "flags",
    ]
    measured = int(rows["amplitude"].notna().sum())
    return View(
        title="Amplitudes",
        verdict=f"{measured} of {counted(len(rows), 'window')} measured, for "
        f"{counted(rows['event'].nunique(), 'event')}.",
        ok=result._complete,
        data={"readings": rows},
        tables=[Grid.of("", rows[shown])],
        warnings=result.warnings,
        emulated="emulated" in rows,
    )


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
