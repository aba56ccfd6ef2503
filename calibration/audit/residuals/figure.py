"""Plot magnitude residuals by station, distance and time, and the error by magnitude."""

import numpy as np

from calibration.audit.residuals.residuals import Residuals
from calibration.report.figure_style import GREY, PALE, Figure, label_log_axis, literal, panels
from calibration.report.scatter_plots import station_bars
from calibration.statistics.estimate import Z95
from stepdata.physical_ranges import KM_PER_DEGREE


def residuals_figure(result: Residuals) -> Figure:
    from matplotlib.ticker import MaxNLocator

    figure, axes = panels("aa;bc;dd", 7.4)
    stations, distances, errors = result.stations, result.distances, result.errors
    means, stds = stations[["mean_residual", "std"]].to_numpy().T
    station_bars(axes["a"], stations["station"].tolist(), means, stds)
    axes["a"].set(title="Mean residual and scatter by station", ylabel="Station minus event")
    unit, km = ("degrees", KM_PER_DEGREE) if result._in_degrees else ("km", 1)
    near = distances["from_km"]
    middle = (near + np.minimum(distances["to_km"], 1.5 * near + 10)) / (2 * km)
    margin = (Z95 * distances["std"] / np.sqrt(distances["readings"])).fillna(0)
    axes["b"].axhline(0, color=GREY, linewidth=0.6)
    axes["b"].errorbar(middle, distances["mean_residual"], margin, fmt="o-", markersize=3.5)
    axes["b"].set(title="Distance bias, 95 % intervals", ylabel="Station minus event")
    axes["b"].set(xscale="log", xlabel=f"Distance ({unit})")
    label_log_axis(axes["b"].xaxis)
    local = "catalogue_error" in errors
    label = "0.33/√n" if local else "from the readings' scatter"
    axes["c"].plot(errors["magnitude"], errors["error"], "o-", markersize=3.5, label=label)
    if local:
        label = "Deichmann's catalogue error"
        axes["c"].step(errors["magnitude"], errors["catalogue_error"], where="mid", label=label)
    axes["c"].update_datalim([(errors["magnitude"].iloc[0], 0)])
    axes["c"].margins(y=0.1)
    axes["c"].set(
        title="Error by magnitude", xlabel="Magnitude", ylabel="Magnitude units", ylim=(0, None)
    )
    axes["c"].legend()
    history = result.times.pivot(index="time", columns="station", values="mean_residual")
    most_variable = history.std().fillna(0).nlargest(3).index
    for station in history.columns[:200]:
        style = (
            {"label": literal(station), "marker": "o", "markersize": 3}
            if station in most_variable
            else {"color": PALE, "zorder": 0, "linestyle": "-", "marker": "."}
        )
        axes["d"].plot(history.index.to_numpy(dtype=str), history[station], **style)
    axes["d"].set(
        title="Over time; the three stations that vary most are named", ylabel="Station minus event"
    )
    axes["d"].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    if len(most_variable):
        axes["d"].legend(ncols=3)
    return figure
