"""Figures of fits and gain checks."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from calibration.fitting.result import FitResult, step_edges
from calibration.report.confidence_band import draw_band
from calibration.report.figure_style import (
    BLUE,
    COLOURS,
    GREY,
    PALE,
    RED,
    Figure,
    literal,
    panels,
    plain_log,
)
from calibration.sensor.fit.empirical_response import first_step_response
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.run_fits import RunsResult
from calibration.sensor.fit.summary import FitSummary
from calibration.sensor.runs.run_finder import Run
from calibration.sensor.verdict.figure import draw_ratio
from calibration.sensor.verdict.summary import Ratios
from calibration.statistics.estimate import Z95
from instrument_sim.arrays import Floats
from stepdata.record import Record

#: A record is drawn as its range in so many columns.
_COLUMNS = 2500
#: The room for a run's label, as a fraction of the axis: lying, and upright in 8-point type.
_LYING, _UPRIGHT = 0.1, 0.02
_SHADES = {"combined": BLUE, "failed or left out": RED, "not fitted": COLOURS[4], "no run": GREY}


def fit_figure(
    result: FitResult,
    unit: str,
    step: float | None = None,
    response: Ratios | None = None,
    tolerance: float | None = None,
) -> Figure:
    """With the height of a voltage `step`, the empirical response is drawn too.

    The last row is measured over stated `response`; without one, the band of a sound fit.
    """
    compared = bool(response and response.frequency_hz)
    extra = compared or _has_band(result)
    layout = ("aa;bb;cd" if step else "aa;bb;cc") + ";ef" * extra
    figure, axes = panels(layout, 6.0 + 2.4 * extra, height_ratios=[3, 1.5, 3, 3][: 3 + extra])
    if response and compared:
        draw_ratio(axes["e"], axes["f"], response, tolerance)
    elif extra:
        draw_band(axes["e"], axes["f"], result.chain, _seen_frequencies(result), BLUE)
    _draw_record(axes, result, literal(unit), step)
    return figure


def record_figure(result: FitResult, unit: str, step: float | None) -> Figure:
    """As `fit_figure` without its last row, and low enough to share a page with the tables."""
    figure, axes = panels("aa;bb;cd" if step else "aa;bb;cc", 4.8, height_ratios=[2, 1, 2])
    _draw_record(axes, result, literal(unit), step)
    return figure


def _draw_record(axes: dict[str, Any], result: FitResult, unit: str, step: float | None) -> None:
    traces = result.traces
    axes["a"].plot(traces.times, traces.data, color=GREY, linewidth=0.8, label="record")
    axes["a"].plot(
        traces.times,
        np.where(traces.used, traces.model, np.nan),
        color=BLUE,
        linewidth=0.6,
        label="model",
    )
    axes["b"].plot(
        traces.times, np.where(traces.used, traces.residual, np.nan), color=RED, linewidth=0.5
    )
    for number, span in enumerate(result.set_aside[:300]):
        for name in "ab":
            axes[name].axvspan(
                span.begin,
                span.end,
                color=PALE,
                zorder=0,
                label="set aside" if (number, name) == (0, "a") else None,
            )
    axes["b"].sharex(axes["a"])
    axes["a"].set(title="Record and fitted model", ylabel=unit, xlim=traces.times[[0, -1]])
    axes["a"].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)
    axes["b"].set(
        title=f"Residual, {result.relative_rms:.2%} of the signal",
        xlabel="Time after the first sample (s)",
        ylabel=unit,
    )
    near = _close_up(result)
    axes["c"].plot(traces.times[near], traces.data[near], ".", color=GREY, markersize=3)
    axes["c"].plot(
        traces.times[near], np.where(traces.used, traces.model, np.nan)[near], color=BLUE
    )
    axes["c"].set(
        title="The first step" if result.steps else "Close-up",
        xlabel="Time after the first sample (s)",
        ylabel=unit,
    )
    if step:
        f, empirical = first_step_response(result, step)
        axes["d"].loglog(f, empirical, color=GREY, label="ω × step spectrum")
        axes["d"].loglog(
            f, np.abs(result.chain.after_sensor().response(f)), color=BLUE, label="model"
        )
        axes["d"].set(title="Empirical response", xlabel="Frequency (Hz)", ylabel=f"{unit} per V")
        axes["d"].legend(loc="lower center")
        plain_log(axes["d"].xaxis, (1,))


def _has_band(result: FitResult) -> bool:
    """A parameter of unknown error is not in the covariance, which would then promise too much."""
    known = result.chain.covariance
    free = set(result.parameters) & set(result.chain.parameters)
    return result.converged and known is not None and free <= set(known.names)


def _seen_frequencies(result: FitResult) -> Floats:
    times = result.traces.times
    low, high = result.band or (0.0, 0.5 / (times[1] - times[0]))
    return np.geomspace(max(low, 1 / (times[-1] - times[0])), 0.9 * high, 200)


def _close_up(result: FitResult) -> slice:
    """The first step until it has mostly died away, or else the largest swing."""
    traces = result.traces
    size = np.abs(traces.model - np.median(traces.model)) * traces.used
    if not result.steps:
        top = int(np.argmax(size))
        return slice(max(top - 400, 0), top + 400)
    # A result of several runs has the steps of all, but the traces of one.
    first = np.argmax([step.onset >= traces.times[0] for step in result.steps])
    edges = step_edges(result)[first:]
    own = size[edges[0] : max(edges[1], edges[0] + 1)]
    length = 20 + int(1.3 * np.flatnonzero(own >= 0.3 * own.max(initial=0)).max(initial=0))
    return slice(max(edges[0] - length // 5, 0), min(edges[0] + 2 * length, edges[1] - 2))


def gains_figure(checks: Mapping[str, GainCheck]) -> Figure:
    figure, axes = panels("a", 3.0)
    axis, places = axes["a"], np.arange(len(checks))
    expected = np.array([check.expected for check in checks.values()])
    tolerance = next(iter(checks.values())).tolerance
    axis.axhspan(1 - tolerance, 1 + tolerance, color=PALE, label=f"tolerance, ±{tolerance:.0%}")
    axis.axhline(1, color=GREY, linewidth=0.6)
    axis.plot(
        places - 0.06,
        [c.gain.value for c in checks.values()] / expected,
        "o",
        color=BLUE,
        label="fitted",
    )
    axis.plot(
        places + 0.06,
        [c.gain_from_peak for c in checks.values()] / expected,
        "s",
        color=RED,
        fillstyle="none",
        label="read from the peak",
    )
    axis.set_xticks(places, [literal(name) for name in checks])
    axis.set(title="Gain from step tests", ylabel="Gain over the amplifier setting")
    axis.legend(loc="upper left")
    return figure


def history_figure(summaries: Sequence[FitSummary]) -> Figure:
    """Each fitted parameter against the record's date, or its number if some record has none."""
    good = [summary for summary in summaries if summary.converged]
    names = list(dict.fromkeys(n for s in good for n in s.parameters if "." in n or n == "gain"))[
        :8
    ] or ["gain"]
    figure, axes = panels(";".join("abcdefgh"[: len(names)]), 1 + 1.5 * len(names), sharex=True)
    dated = all(summary.time for summary in good)
    for axis, name in zip(axes.values(), names, strict=True):
        for channel in dict.fromkeys(summary.id for summary in good):
            own = [
                (n, s)
                for n, s in enumerate(summaries, 1)
                if s.converged and s.id == channel and name in s.parameters
            ]
            x = [np.datetime64(str(s.time).rstrip("Z")) if dated else n for n, s in own]
            value, std = np.reshape([astuple(s.parameters[name]) for _, s in own], (-1, 2)).T
            axis.errorbar(
                x,
                value,
                Z95 * np.where(np.isfinite(std), std, 0),
                fmt="o",
                markersize=4,
                label=literal(channel),
            )
        axis.set_ylabel(literal(name) + {"period": " (s)", "corner": " (Hz)"}.get(name[-6:], ""))
    axis.set_xlabel("Date (UTC)" if dated else "Record number")
    axes["a"].set_title("Fitted parameters with 95 % intervals")
    if any(summary.id for summary in good):
        axes["a"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return figure


def runs_figure(record: Record, input: Record | None, found: RunsResult) -> Figure:
    """The record and its input with the runs marked, and what each run gave."""
    sound = {n: e.result for n, e in enumerate(found.runs, 1) if e.result and e.result.converged}
    together = found.result.parameters if found.result and len(sound) > 1 else {}
    names = [name for name in together if "." in name][:2]
    rows = ["aa", *["bb"] * bool(input), *[("cd" if len(names) > 1 else "cc")] * bool(names)]
    figure, axes = panels(";".join(rows), 1 + 2 * len(rows))
    _outline(axes["a"], record, 0.0)
    axes["a"].set(ylabel=f"Record ({literal(record.unit)})", xlim=(0, record.duration))
    if input:
        dated = (record.time is None) == (input.time is None)
        _outline(axes["b"], input, input.start - record.start if dated else 0.0)
        axes["b"].sharex(axes["a"])
        axes["b"].set(ylabel=f"Input ({literal(input.unit)})")
    axes["b" if input else "a"].set_xlabel("Time after the first sample (s)")
    marked = [(run, "no run") for run in found.others] + [
        (e.run, "combined" if e.combined else "failed or left out" if e.result else "not fitted")
        for e in found.runs
    ]
    shades = {}
    for run, state in marked:
        for name in "ab" if input else "a":
            shades[state] = axes[name].axvspan(
                run.begin, run.end, color=_SHADES[state], alpha=0.2, zorder=0
            )
    _label(axes["a"], [each.run for each in found.runs], record.duration)
    figure.legend(shades.values(), shades, loc="outside lower center", ncols=len(shades))
    for name, place in zip(names, "cd", strict=False):
        own = {n: r.parameters[name] for n, r in sound.items() if name in r.parameters}
        bars = [Z95 * e.std if np.isfinite(e.std) else 0 for e in own.values()]
        axes[place].errorbar(list(own), [e.value for e in own.values()], bars, fmt="o", color=BLUE)
        if np.isfinite(together[name].std):
            axes[place].axhspan(*together[name].interval, color=BLUE, alpha=0.12, linewidth=0)
        axes[place].set(
            title="Each run and, shaded, all together (95 %)",
            xlabel="Run",
            ylabel=literal(name) + " (s)" * name.endswith("period"),
            xticks=list(own),
            xlim=(min(own) - 0.5, max(own) + 0.5),
        )
    return figure


def _label(axis: Any, runs: list[Run], duration: float) -> None:
    """Labels move apart as far as they must, and a line leads from each to its run."""
    upright = len(runs) * _LYING > 1
    room = min(_UPRIGHT, 1 / len(runs)) if upright else _LYING
    middles = np.array([(run.begin + run.end) / 2 / duration for run in runs])
    taken = room * (np.arange(len(runs)) + 0.5)
    free = middles - taken
    right, left = np.maximum.accumulate(free), np.minimum.accumulate(free[::-1])[::-1]
    places = taken + np.clip((left + right) / 2, 0, 1 - room * len(runs))
    for number, (run, middle, place) in enumerate(zip(runs, middles, places, strict=True), 1):
        label = f"{run.frequency:.3g} Hz" if run.frequency else run.kind
        axis.plot(
            [middle, place],
            [1, 1.08],
            "-",
            transform=axis.transAxes,
            clip_on=False,
            color=GREY,
            lw=0.6,
        )
        axis.text(
            place,
            1.09,
            f"{number}: {label}" if upright else f"{number}\n{label}",
            transform=axis.transAxes,
            ha="center",
            va="bottom",
            rotation=90 * upright,
            fontsize=8 * min(room / _UPRIGHT, 1),
        )


def _outline(axis: Any, record: Record, lead: float) -> None:
    from matplotlib.ticker import EngFormatter

    axis.yaxis.set_major_formatter(EngFormatter())  # a power of ten would stand among the labels
    edges = np.arange(0, len(record.samples), max(len(record.samples) // _COLUMNS, 1))
    low, high = (extreme.reduceat(record.samples, edges) for extreme in (np.fmin, np.fmax))
    axis.fill_between(lead + edges / record.rate, low, high, color="#333333", linewidth=0.5)
