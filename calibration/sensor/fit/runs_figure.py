"""The overview of a file with several calibrations."""

from typing import Any

import numpy as np

from calibration.report.figure_style import BLUE, COLOURS, GREY, RED, Figure, literal, panels
from calibration.sensor.fit.run_fits import RunsResult
from calibration.sensor.runs.run_finder import Run
from calibration.statistics.estimate import Z95
from stepdata.record import Record

#: A record is drawn as its range in so many columns.
_COLUMNS = 2500
#: The room for a run's label, as a fraction of the axis: lying, and upright in 8-point type.
_LYING, _UPRIGHT = 0.1, 0.02
_SHADES = {"combined": BLUE, "failed or left out": RED, "not fitted": COLOURS[4], "no run": GREY}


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
