"""Residuals of station magnitudes: by station, region, time, distance and magnitude."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.magnitude.compute.event_averages import catalogue_error
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.statistics.design import Design, renumbered
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, suggest
from stepdata.intake import Facts
from stepdata.physical import KM_PER_DEGREE

#: By rule: the least number of stations, and the least magnitude, of an event that counts.
RULES = {"kradolfer": (4, -np.inf), "deichmann": (7, 2.0)}
_DISTANCE_BINS = (0, 10, 20, 30, 45, 60, 80, 100, 150, 200, 300, 450, 700, np.inf)
#: In km, for scales whose distances are in degrees.
_FAR_BINS = np.rint(KM_PER_DEGREE * np.array([0, 2, 5, 10, 20, 30, 45, 60, 75, 90, 110, 140, 181]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals(Result):
    """A residual is station less event magnitude; `correction` is minus their mean, and adds to
    any correction that the scale already made. Scatter is the events' mean standard deviation,
    before and after these corrections. All are in magnitude units.

    The tables give them by station, region, time and distance (km); `errors` has the expected
    error of an event by its magnitude.
    """

    stations: pd.DataFrame
    regions: pd.DataFrame
    times: pd.DataFrame
    distances: pd.DataFrame
    errors: pd.DataFrame
    scatter_before: float
    scatter_after: float
    _read_as: Facts = field(default_factory=dict, repr=False)
    _in_degrees: bool = field(default=False, repr=False)
    _warnings: tuple[str, ...] = field(default=(), repr=False)


def station_residuals(magnitudes: Magnitudes, rule: str, interval: str) -> Residuals:
    """The residuals of the events that `rule` admits, with a table over time by `interval`."""
    spans = {"year": "Y", "quarter": "Q", "month": "M"}
    for word, choices in ((rule, RULES), (interval, spans)):
        if word not in choices:
            raise InputError(f'"{word}" is unknown. {suggest(word, choices)}')
    seen, rows = magnitudes._seen, magnitudes.counted
    table = seen.marks.table
    edges = _FAR_BINS if magnitudes.scale.in_degrees else np.array(_DISTANCE_BINS)
    events, values = (
        renumbered(seen.events.codes[rows], seen.events.values)[0],
        magnitudes.station_ml[rows],
    )
    frame = pd.DataFrame(
        {
            "event": events,
            "ml": values,
            "station": seen.stations.map(str, object)[rows],
            "region": table.labels("region").map(str, object)[rows],
            "time": pd.to_datetime(table.times("time")[rows], unit="s").to_period(spans[interval]),
            "distance_km": pd.cut(seen.distance[rows], edges, labels=False, include_lowest=True),
        }
    )
    centre = frame.groupby("event")["ml"].transform("median")
    if rule == "kradolfer" and len(frame):
        centre = Design(events, seen.stations.codes[rows]).event_terms(
            values, np.ones(len(values))
        )[events]
    fewest, smallest = RULES[rule]
    frame = frame.assign(residual=values - centre)[
        (np.bincount(events)[events] >= fewest) & (centre >= smallest)
    ]
    if frame.empty:
        raise InputError(
            f"{table.source}: no event has the {fewest} stations (and the size) that rule {rule} "
            "asks for. Give more readings."
        )
    stations = _summary(frame, ["station"])
    after = frame["residual"] - frame.groupby("station")["residual"].transform("mean")
    distances = _summary(frame, ["distance_km"]).drop(columns="correction")
    bins = distances.pop("distance_km").to_numpy(dtype=int)
    distances.insert(0, "from_km", edges[bins])
    distances.insert(1, "to_km", edges[bins + 1])
    frame["after"] = after
    return Residuals(
        stations=stations,
        regions=_summary(
            frame[frame["region"] != ""].assign(residual=lambda f: f["after"]),
            ["region", "station"],
        ),
        times=_summary(frame, ["station", "time"]).astype({"time": str}),
        distances=distances,
        errors=_errors(magnitudes),
        scatter_before=float(frame.groupby("event")["residual"].std().mean()),
        scatter_after=float(frame.groupby("event")["after"].std().mean()),
        _read_as=magnitudes.read_as,
        _in_degrees=magnitudes.scale.in_degrees,
        _warnings=magnitudes.warnings,
        _subject=Subject(table.source, table.is_emulated),
    )


def _summary(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    summary = frame.groupby(keys)["residual"].agg(readings="count", mean_residual="mean", std="std")
    return summary.assign(correction=-summary["mean_residual"]).reset_index()


def _errors(magnitudes: Magnitudes) -> pd.DataFrame:
    """Deichmann's figure 5: the events' expected error, by magnitude."""
    events = magnitudes.events.assign(magnitude=np.round(2 * magnitudes.event_magnitude) / 2)
    summary = (
        events[events["count"] > 0]
        .groupby("magnitude")
        .agg(
            events=("count", "count"),
            stations=("count", "median"),
            error=("error", "mean"),
            scatter=("std", "mean"),
        )
    )
    if "catalogue_error" in events:
        summary["catalogue_error"] = catalogue_error(summary.index.to_numpy())
    return summary.reset_index()
