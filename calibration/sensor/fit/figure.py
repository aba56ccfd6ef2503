"""Draw fits, the runs of a record, gain checks, and parameters over time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from calibration.fitting.input_alignment import sync_input
from calibration.fitting.result import FitResult, step_edges
from calibration.report import figure_style
from calibration.report.confidence_band import draw_band
from calibration.report.figure_style import BLUE, GREY, PALE, RED, Figure, literal, panels
from calibration.report.parameter_labels import with_unit
from calibration.sensor.fit.empirical_response import first_step_response
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.run_fits import RunsResult
from calibration.sensor.fit.stored_summary import FitSummary
from calibration.sensor.runs.run_finder import Run
from calibration.sensor.verdict.figure import draw_ratios
from calibration.sensor.verdict.stored_verdict import Ratios
from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats
from stepdata.record import Record

#: A record is drawn as its range in so many columns.
_COLUMNS = 2500
#: The room for a run's label, as a fraction of the axis: lying, and upright in 8-point type.
_LYING, _UPRIGHT = 0.1, 0.02
_TIME_LABEL = "Time after the first sample (s)"
_ORANGE = figure_style.COLOURS[4]
_SHADES = {"combined": BLUE, "failed or left out": RED, "not fitted": _ORANGE, "no run": GREY}


def fit_figure(
    result: FitResult,
    unit: str,
    step: float | None = None,
    response: Ratios | None = None,
    tolerance: float | None = None,
) -> Figure:
    """Draw the record, the fitted model and the residual; for a voltage `step` also its spectrum.

    The last row shows measured over stated `response`, or else a converged fit's confidence band.
    """
    layout = "aa;bb;cd" if step else "aa;bb;cc"
    if (response and response.frequency_hz) or _has_band(result):
        figure, axes = panels(f"{layout};ef", 8.4, height_ratios=[3, 1.5, 3, 3])
    else:
        figure, axes = panels(layout, 6.0, height_ratios=[3, 1.5, 3])
    if response and response.frequency_hz:
        draw_ratios(axes["e"], axes["f"], {"measured": response}, tolerance)
    elif "e" in axes:
        draw_band(axes["e"], axes["f"], result.chain, _fitted_frequencies(result), BLUE)
    _draw_record(axes, result, literal(unit), step)
    return figure


def record_figure(result: FitResult, unit: str, step: float | None) -> Figure:
    """Draw the record, the fitted model and the residual, small enough to share a page."""
    figure, axes = panels("aa;bb;cd" if step else "aa;bb;cc", 4.8, height_ratios=[2, 1, 2])
    _draw_record(axes, result, literal(unit), step)
    return figure


def _draw_record(axes: dict[str, Any], result: FitResult, unit: str, step: float | None) -> None:
    times, data, used = result.traces.times, result.traces.data, result.traces.used
    model, residual = np.where(used, [result.traces.model, result.traces.residual], np.nan)
    axes["a"].plot(times, data, color=GREY, linewidth=0.8, label="record")
    axes["a"].plot(times, model, color=BLUE, linewidth=0.6, label="model")
    axes["b"].plot(times, residual, color=RED, linewidth=0.5)
    for number, span in enumerate(result.set_aside[:300]):
        label = None if number else "set aside"
        axes["a"].axvspan(span.begin, span.end, color=PALE, zorder=0, label=label)
        axes["b"].axvspan(span.begin, span.end, color=PALE, zorder=0)
    axes["b"].sharex(axes["a"])
    axes["a"].set(title="Record and fitted model", ylabel=unit, xlim=times[[0, -1]])
    axes["a"].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)
    title = f"Residual, {result.relative_rms:.2%} of the signal"
    axes["b"].set(title=title, xlabel=_TIME_LABEL, ylabel=unit)
    near = _close_up(result)
    axes["c"].plot(times[near], data[near], ".", color=GREY, markersize=3)
    axes["c"].plot(times[near], model[near], color=BLUE)
    title = "The first step" if result.steps else "Close-up"
    axes["c"].set(title=title, xlabel=_TIME_LABEL, ylabel=unit)
    if step:
        f, empirical = first_step_response(result, step)
        modelled = np.abs(result.chain.after_sensor().response(f))
        axes["d"].loglog(f, empirical, color=GREY, label="ω × step spectrum")
        axes["d"].loglog(f, modelled, color=BLUE, label="model")
        axes["d"].set(title="Empirical response", xlabel="Frequency (Hz)", ylabel=f"{unit} per V")
        axes["d"].legend(loc="lower center")
        figure_style.label_log_axis(axes["d"].xaxis, (1,))


def _has_band(result: FitResult) -> bool:
    """Check whether the fit converged and its covariance covers every free parameter."""
    known = result.chain.covariance  # without a parameter's error, the band would be too narrow
    free = set(result.parameters) & set(result.chain.parameters)
    return result.converged and known is not None and free <= set(known.names)


def _fitted_frequencies(result: FitResult) -> Floats:
    times = result.traces.times
    low, high = result.band or (0.0, 0.5 / (times[1] - times[0]))
    return np.geomspace(max(low, 1 / (times[-1] - times[0])), 0.9 * high, 200)


def _close_up(result: FitResult) -> slice:
    """Return the samples of the first step until it has mostly decayed, or of the largest swing."""
    traces = result.traces
    size = np.abs(traces.model - np.median(traces.model)) * traces.used
    if not result.steps:
        top = int(np.argmax(size))
        return slice(max(top - 400, 0), top + 400)
    # A result of several runs has the steps of all, but the traces of one.
    first = np.argmax([step.onset >= traces.times[0] for step in result.steps])
    edges = step_edges(result)[first:]
    pulse = size[edges[0] : max(edges[1], edges[0] + 1)]
    length = 20 + int(1.3 * np.flatnonzero(pulse >= 0.3 * pulse.max(initial=0)).max(initial=0))
    return slice(max(edges[0] - length // 5, 0), min(edges[0] + 2 * length, edges[1] - 2))


def gains_figure(checks: Mapping[str, GainCheck]) -> Figure:
    figure, axes = panels("a", 3.0)
    axis, places = axes["a"], np.arange(len(checks))
    expected = np.array([check.expected for check in checks.values()])
    tolerance = next(iter(checks.values())).tolerance
    axis.axhspan(1 - tolerance, 1 + tolerance, color=PALE, label=f"tolerance, ±{tolerance:.0%}")
    axis.axhline(1, color=GREY, linewidth=0.6)
    fitted = [check.gain.value for check in checks.values()] / expected
    peaks = [check.gain_from_peak for check in checks.values()] / expected
    axis.plot(places - 0.06, fitted, "o", color=BLUE, label="fitted")
    axis.plot(places + 0.06, peaks, "s", color=RED, fillstyle="none", label="read from the peak")
    axis.set_xticks(places, [literal(name) for name in checks])
    axis.set(title="Gain from step tests", ylabel="Gain over the amplifier setting")
    axis.legend(loc="upper left")
    return figure


def history_figure(summaries: Sequence[FitSummary]) -> Figure:
    """Draw each fitted parameter against the records' dates, or their numbers if one is undated."""
    good = {number: fit for number, fit in enumerate(summaries, 1) if fit.converged}
    every = dict.fromkeys(name for fit in good.values() for name in fit.parameters)
    names = [name for name in every if "." in name or name == "gain"][:8] or ["gain"]
    figure, axes = panels(";".join("abcdefgh"[: len(names)]), 1 + 1.5 * len(names), sharex=True)
    dated = all(fit.time for fit in good.values())
    channels = dict.fromkeys(fit.id for fit in good.values())
    for axis, name in zip(axes.values(), names, strict=True):
        for channel in channels:
            fits = {n: f for n, f in good.items() if f.id == channel and name in f.parameters}
            x = [np.datetime64(str(f.time).rstrip("Z")) if dated else n for n, f in fits.items()]
            _draw_estimates(axis, x, fits.values(), name, markersize=4, label=literal(channel))
        axis.set_ylabel(literal(with_unit(name)))
    axis.set_xlabel("Date (UTC)" if dated else "Record number")
    axes["a"].set_title("Fitted parameters with 95 % intervals")
    if any(channels):
        axes["a"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return figure


def _draw_estimates(axis: Any, x: Any, fits: Iterable[Any], name: str, **style: Any) -> None:
    estimates = [fit.parameters[name] for fit in fits]
    bars = [Z95 * each.std if np.isfinite(each.std) else 0 for each in estimates]
    axis.errorbar(x, [each.value for each in estimates], bars, fmt="o", **style)


def runs_figure(record: Record, input: Record | None, found: RunsResult) -> Figure:
    """Draw the record and its input with the runs shaded, and the parameters that each run gave."""
    fits = {n: e.result for n, e in enumerate(found.runs, 1) if e.result and e.result.converged}
    combined = found.result.parameters if found.result and len(fits) > 1 else {}
    names = [name for name in combined if "." in name][:2]
    rows = ["aa", "bb"] if input else ["aa"]
    if names:
        rows.append("cd" if len(names) > 1 else "cc")
    figure, axes = panels(";".join(rows), 1 + 2 * len(rows))
    _draw_envelope(axes["a"], record, 0.0)
    axes["a"].set(ylabel=f"Record ({literal(record.unit)})", xlim=(0, record.duration))
    if input:
        _draw_envelope(axes["b"], input, sync_input(input, record).start - record.start)
        axes["b"].sharex(axes["a"])
        axes["b"].set(ylabel=f"Input ({literal(input.unit)})")
    traces = [axes["a"], axes["b"]] if input else [axes["a"]]
    traces[-1].set_xlabel(_TIME_LABEL)
    _shade_runs(figure, traces, found)
    _label_runs(axes["a"], [each.run for each in found.runs], record.duration)
    for name, place in zip(names, "cd", strict=False):
        axis, numbers = axes[place], [n for n, fit in fits.items() if name in fit.parameters]
        _draw_estimates(axis, numbers, [fits[n] for n in numbers], name, color=BLUE)
        if np.isfinite(combined[name].std):
            axis.axhspan(*combined[name].interval, color=BLUE, alpha=0.12, linewidth=0)
        axis.set(title="Each run and, shaded, all together (95 %)", ylabel=literal(with_unit(name)))
        axis.set(xlabel="Run", xticks=numbers, xlim=(numbers[0] - 0.5, numbers[-1] + 0.5))
    return figure


def _shade_runs(figure: Figure, axes: list[Any], found: RunsResult) -> None:
    marked = [(run, "no run") for run in found.others]
    for each in found.runs:
        uncombined = "failed or left out" if each.result else "not fitted"
        marked.append((each.run, "combined" if each.combined else uncombined))
    shades = {
        state: axis.axvspan(run.begin, run.end, color=_SHADES[state], alpha=0.2, zorder=0)
        for run, state in marked
        for axis in axes
    }
    figure.legend(shades.values(), shades, loc="outside lower center", ncols=len(shades))


def _label_runs(axis: Any, runs: list[Run], duration: float) -> None:
    """Label the runs above the axis, spread so as not to overlap, each with a line to its run."""
    upright = len(runs) * _LYING > 1
    room = min(_UPRIGHT, 1 / len(runs)) if upright else _LYING
    middles = np.array([(run.begin + run.end) / 2 / duration for run in runs])
    packed = room * (np.arange(len(runs)) + 0.5)
    free = middles - packed
    right, left = np.maximum.accumulate(free), np.minimum.accumulate(free[::-1])[::-1]
    places = packed + np.clip((left + right) / 2, 0, 1 - room * len(runs))
    style = {"ha": "center", "va": "bottom", "fontsize": 8 * min(room / _UPRIGHT, 1)}
    above = {"transform": axis.transAxes, "clip_on": False}
    for number, (run, middle, place) in enumerate(zip(runs, middles, places, strict=True), 1):
        label = f"{run.frequency:.3g} Hz" if run.frequency else run.kind
        text = f"{number}: {label}" if upright else f"{number}\n{label}"
        axis.plot([middle, place], [1, 1.08], "-", color=GREY, lw=0.6, **above)
        axis.text(place, 1.09, text, rotation=90 if upright else 0, **above, **style)


def _draw_envelope(axis: Any, record: Record, lead: float) -> None:
    from matplotlib.ticker import EngFormatter

    axis.yaxis.set_major_formatter(EngFormatter())  # a power of ten would stand among the labels
    edges = np.arange(0, len(record.samples), max(len(record.samples) // _COLUMNS, 1))
    low, high = (extreme.reduceat(record.samples, edges) for extreme in (np.fmin, np.fmax))
    axis.fill_between(lead + edges / record.rate, low, high, color="#333333", linewidth=0.5)
