"""Figures of magnitudes and scales."""

import math
from typing import Any

import numpy as np
import pandas as pd

from calibration.audit.scale.attenuation import ScaleFit
from calibration.magnitude.compare.comparison import Comparison
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import SCALES, load_scale
from calibration.report.figure_style import (
    BLUE,
    GREY,
    PALE,
    RED,
    Figure,
    binnable,
    literal,
    panels,
    plain_log,
)
from calibration.statistics.estimate import Z95
from instrument_sim.arrays import Floats
from stepdata.physical import KM_PER_DEGREE

_MOST_POINTS = 30_000
#: A scale without an end is drawn as a local one, if it holds there; else to the antipode.
_LOCAL_KM, _FARTHEST_KM = 1000.0, 20_000.0
#: These repeat another scale's curve.
_NOT_COMPARED = ("sed-sp", "sed-1984-routine", "iaspei", "seiscomp-mlv")
#: A curve that depends on depth is drawn for a crustal, an intermediate and a deep source.
_DEPTHS_KM = (0.0, 200.0, 600.0)


def cloud(axis: Any, x: Any, y: Any, **style: Any) -> None:
    """Many points, thinned evenly if there are too many to tell apart."""
    every = 1 + len(x) // _MOST_POINTS
    look = {
        "color": GREY,
        "markersize": 5 if len(x) < 400 else 2.5,
        "alpha": 0.7 if len(x) < 400 else 0.35,
    }
    axis.plot(
        np.asarray(x)[::every],
        np.asarray(y)[::every],
        ".",
        markeredgewidth=0,
        rasterized=True,
        **look | style,
    )


def magnitudes_figure(result: Magnitudes) -> Figure:
    figure, axes = panels("ab", 4.0)
    terms, own = result.terms(), result.scale
    along = "distance_deg" if own.in_degrees else "distance_km"
    event = result.event_magnitude[result._seen.events.codes]
    single = len(result.events) == 1
    value = pd.Series(result.station_ml - (0 if single else event), terms.index)
    outlier = terms["flags"].astype(str).str.contains("outlier")
    cloud(
        axes["a"],
        terms[along][terms["counted"]],
        value[terms["counted"]],
        color=BLUE,
        label="averaged",
    )
    for rows, marker, colour, label in (
        (~terms["counted"] & value.notna(), "o", GREY, "not averaged"),
        (outlier, "s", RED, "outlier"),
    ):
        if rows.any():
            axes["a"].plot(
                terms[along][rows][:2000],
                value[rows][:2000],
                marker,
                color=colour,
                fillstyle="none",
                markersize=4,
                markeredgewidth=0.6,
                label=label,
            )
    axes["a"].axhline(
        np.nan_to_num(result.event_magnitude[0]) if single else 0, color="black", linewidth=0.7
    )
    axes["a"].set(
        xlabel=_distance_axis(own)[0],
        ylabel=literal(f"Station {'' if single else 'less event '}{own.magnitude_type}"),
    )
    axes["a"].legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, columnspacing=0.3, handletextpad=0
    )
    axes["a"].set_title("Station magnitudes", pad=18)
    if not own.is_local:
        _curve(axes["b"], own)
        axes["b"].set_title(literal(f"Scale {own.name}"), pad=18)
        return figure
    distance = np.geomspace(3, 700, 300)
    scales = {name: load_scale(name) for name in SCALES if name not in _NOT_COMPARED} | {
        result.scale.name: result.scale
    }
    for name, scale in scales.items():
        if scale.instrument != "ground" and scale.amplitude_unit == "mm":
            curve = scale.attenuation(distance, None, np.zeros(1))
            curve += scale.components[min(scale.components)]
            axes["b"].semilogx(
                distance,
                curve,
                label=literal(name),
                linewidth=2.4 if name == result.scale.name else 1,
            )
    axes["b"].set(xlabel="Distance (km)", ylabel="ML of 1 mm of Wood-Anderson trace")
    axes["b"].set_title("Scales side by side", pad=18)
    axes["b"].legend()
    plain_log(axes["b"].xaxis)
    return figure


def station_bars(axis: Any, names: list[str], values: Floats, errors: Floats) -> None:
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.errorbar(
        np.arange(len(names)), values, np.nan_to_num(errors), fmt="o", color=BLUE, markersize=3.5
    )
    if len(names) <= 60:
        axis.set_xticks(np.arange(len(names)), [literal(name) for name in names], rotation=90)
    else:
        axis.set_xlabel("Station number")


def _distance_axis(scale: Scale) -> tuple[str, float]:
    """Its label, and its unit in km."""
    unit, km = ("degrees", KM_PER_DEGREE) if scale.in_degrees else ("km", 1.0)
    return f"{scale.distance.capitalize()} distance ({unit})", km


def _curve(axis: Any, scale: Scale) -> None:
    (label, km), (near, far) = _distance_axis(scale), scale.reach_km
    distance = np.geomspace(max(near, 1), min(far, _FARTHEST_KM), 600)
    if math.isinf(far) and scale.is_local:
        distance = distance[distance <= max(_LOCAL_KM, 10 * near)]
    for depth, colour in zip(
        _DEPTHS_KM if scale.needs_depth else (0.0,), (BLUE, RED, GREY), strict=False
    ):
        curve = scale.attenuation(distance, None, np.array(depth))
        axis.plot(distance / km, curve, color=colour, label=f"{depth:g} km deep")
    size = {"amplitude": "amplitudes", "amplitude/period": "A/T", "velocity": "V/2π"}
    unit = scale.amplitude_unit.replace("um", "µm") + "/s" * (scale.quantity != "amplitude")
    term = f"for {size[scale.quantity]} in {unit}" if scale.quantity in size else "for seconds"
    axis.set(xlabel=label, ylabel=f"{'−log A0' if scale.is_local else 'Distance term'}, {term}")
    axis.grid(color=PALE)
    if scale.needs_depth:
        axis.legend()
    if scale.is_local:
        axis.set_xscale("log")
        plain_log(axis.xaxis)


def attenuation_figure(scale: Scale) -> Figure:
    figure, axes = panels("a", 3.4)
    _curve(axes["a"], scale)
    axes["a"].set_title(literal(f"Scale {scale.name}"))
    return figure


def scale_figure(fit: ScaleFit) -> Figure:
    figure, axes = panels("a;b", 6.0, height_ratios=[3, 2])
    if fit.coefficients:
        _fitted_curve(axes["a"], fit)
    else:
        label, km = _distance_axis(fit.scale)
        cloud(axes["a"], fit.points["distance_km"] / km, fit.points["residual"])
        axes["a"].axhline(0, color="black", linewidth=0.7)
        axes["a"].set(
            title="After the corrections", xlabel=label, ylabel="Station less event magnitude"
        )
    values, std = np.array([(each.value, each.std) for each in fit.corrections.values()]).T
    station_bars(axes["b"], list(fit.corrections), values, Z95 * std)
    axes["b"].set(title="Station corrections with 95 % intervals", ylabel="Magnitude units")
    return figure


def _fitted_curve(axis: Any, fit: ScaleFit) -> None:
    cloud(axis, fit.points["distance_km"], fit.points["attenuation"], label="readings")
    distance = np.linspace(fit.points["distance_km"].min(), fit.points["distance_km"].max(), 500)
    axis.plot(distance, fit.scale.attenuation(distance), color=BLUE, linewidth=2, label="fitted")
    axis.plot(
        distance,
        load_scale("richter-1958").attenuation(distance),
        color=RED,
        linestyle="--",
        label="Richter (1958)",
    )
    axis.set(
        title="Attenuation",
        xlabel=f"{fit.scale.distance.capitalize()} distance (km)",
        ylabel="−log A0 (magnitude units)",
    )
    axis.legend(markerscale=3)


def comparison_figure(result: Comparison, names: tuple[str, str]) -> Figure:
    first, second = np.array(result._pairs)
    figure, axes = panels("ab", 3.9)
    ends = np.array([np.nanmin(first), np.nanmax(first)])
    cloud(axes["a"], first, second)
    axes["a"].plot(ends, ends, color=GREY, linewidth=0.7, label="equal")
    axes["a"].plot(
        ends,
        result.intercept.value + result.slope.value * ends,
        color=BLUE,
        label=f"slope {result.slope.value:.2f}",
    )
    axes["a"].set(
        title="Regression with errors in both",
        xlabel=f"{literal(names[0])[-30:]}",
        ylabel=f"{literal(names[1])[-30:]}",
    )
    axes["a"].legend()
    axes["b"].hist(binnable(second - first), bins="sturges", color=BLUE)
    axes["b"].set(title="Second less first", xlabel="Magnitude units", ylabel="Events")
    return figure


def correction_figure(before: Magnitudes, after: Magnitudes, station: str) -> Figure:
    """What correcting one station's gain does to its residuals, and to the events."""
    figure, axes = panels("ab;cc", 5.0)
    for name, result, title in (("a", before, "before"), ("b", after, "after")):
        terms, times = (
            result.terms(),
            result.rows["time"].str.rstrip("Z").to_numpy(dtype="datetime64[s]"),
        )
        own = (terms["station"] == station).to_numpy()
        axes[name].axhline(0, color=GREY, linewidth=0.6)
        cloud(
            axes[name],
            times[own],
            (terms["station_ml"] - terms["event_ml"])[own],
            color=RED if name == "a" else BLUE,
        )
        axes[name].set(
            title=f"{literal(station)} {title} the correction",
            ylabel="Station less event ML",
            ylim=(-0.9, 0.9),
        )
    shift = (after.terms()["event_ml"] - before.terms()["event_ml"]).to_numpy()
    first = ~terms["event"].duplicated().to_numpy()
    cloud(axes["c"], times[first], shift[first], color=BLUE, markersize=5, alpha=0.7)
    axes["c"].set(
        title="Change of each event's magnitude",
        xlabel="Date (UTC)",
        ylabel="After less before (ML)",
    )
    axes["c"].grid(color=PALE)
    return figure
