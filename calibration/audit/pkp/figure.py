"""Figures of the network checks."""

import numpy as np
from scipy.special import ndtr

from calibration.audit.detect.thresholds import LEVELS, Detection, law_terms
from calibration.audit.hv.ratio import HvRatio
from calibration.audit.pkp.gain_audit import GainAudit
from calibration.audit.residuals.residuals import Residuals
from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.magnitude.compute.figure import cloud, station_bars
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
from stepdata.physical import KM_PER_DEGREE


def audit_figure(audit: GainAudit, threshold: float) -> Figure:
    dated = audit.points["time"].nunique() > 1
    shown = [name for name, gain in audit.stations.items() if gain.flagged]
    shown += [each.second[0] for each in audit.ambiguities]
    shown = [name for name in shown if audit.stations[name].readings > 1][: 3 * dated]
    figure, axes = panels(";".join("abcd"[: 1 + len(shown)]), 3.0 + 2.1 * len(shown))
    axis = axes["a"]
    axis.axhspan(1 / threshold, threshold, color=PALE, label="within reach of site effects")
    for marker, colour, label in (
        ("o", BLUE, "station"),
        ("s", RED, "flagged"),
        ("D", GREY, "undecided"),
    ):
        rows = [
            (n, g.factor, g.factor - g.low, g.high - g.factor)
            for n, g in enumerate(audit.stations.values())
            if label == ("flagged" if g.flagged else g.status.replace("steady", "station"))
        ]
        if rows:
            place, factor, *errors = np.array(rows).T
            axis.errorbar(
                place,
                factor,
                np.abs(np.nan_to_num(errors)),
                elinewidth=1.2 if len(audit.stations) <= 60 else 0.3,
                fmt=marker,
                color=colour,
                markersize=4,
                label=label,
            )
    if len(audit.stations) <= 60:
        axis.set_xticks(
            np.arange(len(audit.stations)), [literal(name) for name in audit.stations], rotation=90
        )
    axis.set(title="Gain factors with 95 % intervals")
    axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)
    for name, station in zip("bcd", shown, strict=False):
        own = (
            audit.points[audit.points["station"] == station]
            .dropna(subset="time")
            .sort_values("time")
        )
        times = own["time"].to_numpy().astype("datetime64[s]")
        cloud(axes[name], times, own["ratio"])
        axes[name].step(times, own["level"], where="post", color=RED)
        status = audit.stations[station].status
        axes[name].set(
            title=f"{literal(station)} ({status}) against the network, event by event",
            xlabel="Date (UTC)",
        )
    for each in axes.values():
        each.set(yscale="log", ylabel="True over assumed gain")
        each.axhline(1, color=GREY, linewidth=0.6)
        low, high = each.get_ylim()
        plain_log(each.yaxis, (1, 1.5, 2, 3, 5, 7) if high / low < 30 else (1,))
    return figure


def residuals_figure(result: Residuals) -> Figure:
    from matplotlib.ticker import MaxNLocator

    figure, axes = panels("aa;bc;dd", 7.4)
    stations, distances, errors = result.stations, result.distances, result.errors
    station_bars(
        axes["a"],
        stations["station"].tolist(),
        stations["mean_residual"].to_numpy(),
        stations["std"].to_numpy(),
    )
    axes["a"].set(title="Mean residual and scatter by station", ylabel="Station less event")
    middle = (
        distances["from_km"] + np.minimum(distances["to_km"], 1.5 * distances["from_km"] + 10)
    ) / (2 * KM_PER_DEGREE if result._in_degrees else 2)
    axes["b"].axhline(0, color=GREY, linewidth=0.6)
    axes["b"].errorbar(
        middle,
        distances["mean_residual"],
        (Z95 * distances["std"] / np.sqrt(distances["readings"])).fillna(0),
        fmt="o-",
        markersize=3.5,
    )
    axes["b"].set(
        title="Distance bias, 95 % intervals",
        xscale="log",
        xlabel=f"Distance ({'degrees' if result._in_degrees else 'km'})",
        ylabel="Station less event",
    )
    plain_log(axes["b"].xaxis)
    local = "catalogue_error" in errors
    label = "0.33/√n" if local else "from the readings' scatter"
    axes["c"].plot(errors["magnitude"], errors["error"], "o-", markersize=3.5, label=label)
    if local:
        axes["c"].step(
            errors["magnitude"],
            errors["catalogue_error"],
            where="mid",
            label="Deichmann's catalogue error",
        )
    axes["c"].update_datalim([(errors["magnitude"].iloc[0], 0)])
    axes["c"].margins(y=0.1)
    axes["c"].set(
        title="Error by magnitude", xlabel="Magnitude", ylabel="Magnitude units", ylim=(0, None)
    )
    axes["c"].legend()
    through = result.times.pivot(index="time", columns="station", values="mean_residual")
    restless = through.std().fillna(0).nlargest(3).index
    for station in through.columns[:200]:
        style = (
            {"label": literal(station), "marker": "o", "markersize": 3}
            if station in restless
            else {"color": PALE, "zorder": 0, "linestyle": "-", "marker": "."}
        )
        axes["d"].plot(through.index.to_numpy(dtype=str), through[station], **style)
    axes["d"].set(
        title="Over time; the three stations that vary most are named",
        ylabel="Station less event",
    )
    axes["d"].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    if len(restless):
        axes["d"].legend(ncols=3)
    return figure


def hv_figure(result: HvRatio) -> Figure:
    figure, axes = panels("a", 3.2)
    axes["a"].hist(
        binnable(result.ratios["ratio"]),
        bins="sturges" if len(result.ratios) < 200 else 40,
        color=BLUE,
    )
    axes["a"].axvline(result.mean, color=RED, label=f"mean {result.mean:.2f}")
    axes["a"].set(
        title="Horizontal over vertical peak amplitude", xlabel="H/V (ratio)", ylabel="Records"
    )
    axes["a"].legend()
    return figure


def detection_figure(result: Detection) -> Figure:
    from matplotlib.patches import Circle

    figure, axes = panels("abc", 3.4)
    first, events = result.thresholds[0], result.events
    share = events.groupby(np.round(events["magnitude"] * 5) / 5)["detected"].mean()
    sizes = np.linspace(events["magnitude"].min(), events["magnitude"].max(), 200)
    axes["a"].plot(share.index, share, "o", color=GREY, markersize=3.5, label="observed")
    axes["a"].plot(
        sizes, ndtr((sizes - first.b50.value) / first.spread), color=BLUE, label="probit"
    )
    axes["a"].set(
        title=f"{literal(result.station)} at {first.distance_km:g} km",
        xlabel="Reference magnitude",
        ylabel="Fraction detected",
    )
    axes["a"].legend(loc="lower right")
    distance = np.linspace(*result.law_range_km, 200)
    for level, colour, style in zip(
        LEVELS, (BLUE, RED, BLUE, RED), ("-", "-", "--", "--"), strict=True
    ):
        axes["b"].plot(
            distance,
            law_terms(distance) @ result.law[level],
            color=colour,
            linestyle=style,
            label=level.replace("_", " "),
        )
        if style == "-":
            rows = [
                (t.distance_km, getattr(t, level).value, Z95 * getattr(t, level).std)
                for t in result.thresholds
            ]
            axes["b"].errorbar(*np.array(rows).T, fmt="o", color=colour, markersize=3.5)
    axes["b"].set(title="Thresholds", xlabel="Distance (km)", ylabel="Magnitude")
    axes["b"].legend()
    reach = result.law_range_km[1]
    for number, (size, radius) in enumerate(result.contours().items()):
        axes["c"].add_patch(Circle((0, 0), radius, fill=False, color=RED, linewidth=0.9))
        if radius > 0.12 * reach:
            spot = radius * np.cos(number * 0.9), radius * np.sin(number * 0.9)
            axes["c"].text(
                *spot,
                f"{size:.1f}",
                ha="center",
                va="center",
                fontsize=8,
                bbox={"color": "white", "pad": 0.5},
            )
    axes["c"].plot(0, 0, "^", color="black", markersize=4)
    axes["c"].set(
        title="Contours of b90",
        xlabel="East (km)",
        ylabel="North (km)",
        aspect="equal",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
    )
    return figure


def converted_figure(result: ConvertedMagnitudes) -> Figure:
    events, relation = result.events.dropna(subset="converted"), result.relation
    figure, axes = panels("a", 3.9)
    within = "range unknown" if np.isinf(relation.valid).all() else "within the relation's range"
    for beyond, own in events.drop_duplicates("magnitude").groupby("extrapolated"):
        axes["a"].errorbar(
            *(own[name] for name in ("magnitude", "converted", "converted_std")),
            fmt="o",
            markersize=3,
            linewidth=0.7,
            color=GREY if beyond else BLUE,
            label="extrapolated" if beyond else within,
        )
    axes["a"].set(
        title="Converted magnitudes, with one standard deviation",
        xlabel=literal(relation.from_type or "Magnitude"),
        ylabel=literal(relation.to_type or "Converted"),
    )
    axes["a"].legend(loc="upper left")
    return figure
