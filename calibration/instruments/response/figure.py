"""Plot instrument responses, their inverses, and magnification curves."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from calibration.report import figure_style
from calibration.report.confidence_band import draw_band
from calibration.report.figure_style import BLUE, PALE, RED, Figure, label_log_axis, literal, panels
from calibration.report.view import cell
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim import units
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, transfer_of
from instrument_sim.magnification import BAND_LEVEL, curve_peak, magnification_at

#: A magnification curve is drawn until it has fallen by this factor.
_FALL = 100
_MOST_CURVES, _MOST_NAMED = 300, 12
#: A book with no more rows than these line styles gets a legend.
_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)))


def _frequency_axis(chains: Sequence[Chain]) -> Floats:
    corners = np.abs(np.concatenate([chain.poles for chain in chains])) / (2 * np.pi)
    corners = corners[corners > 0] if corners.any() else np.ones(1)
    return np.geomspace(min(corners.min() / 3, 0.1), min(max(corners.max() * 3, 20), 500), 600)


def response_figure(chains: Sequence[Chain], per: str) -> Figure:
    fitted = any(chain.covariance for chain in chains)
    figure, axes = panels("ab;cd;ef", 8.6) if fitted else panels("ab;cd", 6.2)
    f = _frequency_axis(chains)
    for chain in chains:
        unit = per if chain.input_unit in units.GROUND else chain.input_unit
        response = chain.response(f, per=unit)
        response[f > (chain.rate or np.inf) / 2] = np.nan
        label = f"{literal(chain.name)} ({chain.output_unit} per {unit})"
        (line,) = axes["a"].loglog(f, np.abs(response), label=label)
        colour, known = line.get_color(), np.isfinite(response)
        phase = np.degrees(np.unwrap(np.angle(response[known])))
        if len(phase):
            turns_at_1_hz = np.round(phase[np.nanargmin(np.abs(f[known] - 1))] / 360)
            axes["c"].semilogx(f[known], phase - 360 * turns_at_1_hz, color=colour)
        transfer = transfer_of(chain, unit)
        for roots, marker in ((transfer.poles, "x"), (transfer.zeros, "o")):
            axes["b"].plot(roots.real, roots.imag, marker, color=colour, fillstyle="none")
        _plot_step_response(axes["d"], chain, colour)
        if chain.covariance and known.any():
            draw_band(axes["e"], axes["f"], chain, f[known], colour)
    axes["a"].set(title="Amplitude", xlabel="Frequency (Hz)", ylabel="Output per input")
    axes["c"].set(title="Phase", xlabel="Frequency (Hz)", ylabel="Degrees")
    axes["b"].set(xlabel="Real (rad/s)", ylabel="Imaginary (rad/s)")
    axes["b"].set_title("Poles (×) and zeros (○)")
    axes["b"].set_xscale("symlog", linthresh=1)
    axes["b"].set_yscale("symlog", linthresh=1)
    axes["d"].set(xlabel="Time (s)", ylabel="Fraction of the peak")
    axes["d"].set_title("Response to a step in the coil (or at the input)")
    for name in "ac":
        axes[name].grid(color=PALE)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _plot_step_response(axis: Any, chain: Chain, colour: str) -> None:
    per = "m/s^2" if chain.input_unit in units.GROUND else None
    if transfer_of(chain, per).relative_degree < 0:
        return
    periods = [value for name, value in chain.parameters.items() if name.endswith("period")]
    duration = 4 * abs(periods[0]) if periods else 2.0
    output = chain.step_response(rate=1000 / duration, count=1000, onset=0.02 * duration, per=per)
    times = np.linspace(-0.02, 0.98, 1000) * duration
    axis.plot(times, output / np.abs(output).max(), color=colour)


def inverse_figure(chains: Sequence[Chain]) -> Figure:
    figure, axes = panels("ab", 3.6)
    f = np.geomspace(0.05, 30, 400)
    for chain in chains:
        inverse = np.abs(chain.inverse(f, per="m"))
        label = f"{literal(chain.name)} ({chain.output_unit})"
        axes["a"].loglog(f, 1e6 * inverse, label=label)
        axes["b"].loglog(f, inverse * np.abs(wood_anderson("wood-anderson").response(f)))
    axes["a"].set(title="r1: record to ground", ylabel="µm of ground per unit of record")
    axes["b"].set(title="r2: record to Wood-Anderson", ylabel="Wood-Anderson mm per unit of record")
    for axis in axes.values():
        axis.set_xlabel("Frequency (Hz)")
        axis.grid(color=PALE)
        label_log_axis(axis.xaxis, (1,))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def magnification_figure(chains: Sequence[Chain]) -> Figure:
    figure, axes = panels("a", 5.2)
    for chain in chains:
        peak = curve_peak(chain)
        at = f" at {peak.period:.3g} s" if math.isfinite(peak.period) else ""
        band = f"{peak.shortest:.3g} to {peak.longest:.3g} s"
        label = f"{literal(chain.name)}: Vm {cell(peak.magnification)}{at}, Tm {band}"
        line = _plot_magnification(axes["a"], chain, label=label)
        ends = np.clip([peak.shortest, peak.longest], *line.get_xdata()[[0, -1]])
        level = [BAND_LEVEL * peak.magnification] * 2
        axes["a"].plot(ends, level, "|-", color=line.get_color(), linewidth=0.7, markersize=8)
        axes["a"].plot(peak.period, peak.magnification, "o", color=line.get_color(), markersize=4)
    _label_axes(axes["a"], "Magnification, with its peak (●) and the band within 90 % of it")
    figure.legend(loc="outside lower center")
    return figure


def book_figure(chains: Sequence[Chain], rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Plot a station book's magnification curves and printed Vm. Each usable row has a chain."""
    rows = [row for row in rows if "vm" in row]
    checked = [row for row in rows if math.isfinite(row["vm_ratio"])]
    figure, axes = panels("ab" if checked else "a", 4.6)
    # The flagged first, so that none is left out.
    pairs = sorted(zip(chains, rows, strict=True), key=lambda pair: not pair[1]["flags"])
    few = len(pairs) <= len(_DASHES)
    for (chain, row), dashes in zip(pairs[:_MOST_CURVES][::-1], cycle(_DASHES if few else "-")):
        label = literal(f"{row['station']} {row['recorder']} {row['start'][:10]}".strip())
        style = {"color": RED if row["flags"] else BLUE, "linestyle": dashes, "linewidth": 0.7}
        _plot_magnification(axes["a"], chain, label=label, **style)
    if few:
        axes["a"].legend()
    shown = f" of {_MOST_CURVES} rows" if len(rows) > _MOST_CURVES else ""
    _label_axes(axes["a"], f"Magnification{shown}; flagged rows in red")
    named = 0
    for number, row in enumerate(checked, 1):
        excess = 100 * (row["vm_ratio"] - 1)
        axes["b"].plot(number, excess, "o", color=RED if row["vm_flagged"] else BLUE, markersize=4)
        if row["vm_flagged"] and (named := named + 1) <= _MOST_NAMED:
            name = literal(f"{row['station']} {row['recorder']}  ")
            side = "top" if excess > 0 else "bottom"
            text = f"  {name}" if excess < 0 else name
            axes["b"].text(number, excess, text, rotation=90, ha="center", va=side, fontsize=6)
    if checked:
        axes["b"].axhline(0, color=figure_style.GREY, linewidth=0.6)
        axes["b"].set(xlabel="Checked row", ylabel="Excess (%)")
        axes["b"].set_title("Printed Vm against the constants")
    return figure


def _plot_magnification(axis: Any, chain: Chain, **style: Any) -> Any:
    periods = np.geomspace(0.02, 1000, 700)
    values = np.nan_to_num(magnification_at(chain, periods))
    first, last = np.flatnonzero(values >= values.max() / _FALL)[[0, -1]]
    return axis.loglog(periods[first : last + 1], values[first : last + 1], **style)[0]


def _label_axes(axis: Any, title: str) -> None:
    axis.set(title=title, xlabel="Period (s)", ylabel="Magnification")
    axis.grid(color=PALE, which="both")
    axis.set_axisbelow(True)
    label_log_axis(axis.xaxis, (1,))
    label_log_axis(axis.yaxis, (1,))
