"""Tabulate residuals of station magnitudes by station, region, time, distance and magnitude."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.magnitude.compute.event_averages import catalogue_error
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.statistics.event_station_regression import Design, renumber
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from stepdata.input_descriptions import Facts
from stepdata.physical_ranges import KM_PER_DEGREE

#: By rule: the least number of stations, and the least magnitude, of an event that counts.
RULES = {"kradolfer": (4, -np.inf), "deichmann": (7, 2.0)}
#: The intervals of the table over time, as pandas names them.
INTERVALS = {"year": "Y", "quarter": "Q", "month": "M"}
_KM_BINS = (0, 10, 20, 30, 45, 60, 80, 100, 150, 200, 300, 450, 700, np.inf)
#: The bins for scales whose distances are in degrees.
_DEGREE_BINS = np.array([0, 2, 5, 10, 20, 30, 45, 60, 75, 90, 110, 140, 181])


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals(Result):
    """Tables of station minus event magnitude, by station, region, time and distance (km).

    A `correction` is minus the mean residual, and adds to any that the scale already made. The
    scatter is the events' mean standard deviation, before and after these corrections. `errors` has
    the expected error of an event by its magnitude. All are in magnitude units.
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


def residual_tables(magnitudes: Magnitudes, rule: str, interval: str) -> Residuals:
    """Tabulate the station residuals of the events that `rule` admits."""
    seen, rows = magnitudes._seen, magnitudes.counted
    table = seen.marks.table
    in_degrees = magnitudes.scale.in_degrees
    edges = np.rint(KM_PER_DEGREE * _DEGREE_BINS) if in_degrees else np.array(_KM_BINS)
    events = renumber(seen.events.codes[rows], seen.events.values)[0]
    values = magnitudes.station_ml[rows]
    times = pd.to_datetime(table.times("time")[rows], unit="s")
    frame = pd.DataFrame(
        {
            "event": events,
            "ml": values,
            "station": seen.stations.map(str, object)[rows],
            "region": table.labels("region").map(str, object)[rows],
            "time": times.to_period(INTERVALS[interval]),
            "distance_km": pd.cut(seen.distance[rows], edges, labels=False, include_lowest=True),
        }
    )
    centre = frame.groupby("event")["ml"].transform("median")
    if rule == "kradolfer" and len(frame):
        design = Design(events, seen.stations.codes[rows])
        centre = design.event_terms(values, np.ones(len(values)))[events]
    fewest, smallest = RULES[rule]
    admitted = (np.bincount(events)[events] >= fewest) & (centre >= smallest)
    frame = frame.assign(residual=values - centre)[admitted]
    if frame.empty:
        raise InputError(
            f"{table.source}: no event has the {fewest} stations (and the size) that rule {rule} "
            "asks for. Give more readings."
        )
    means = frame.groupby("station")["residual"].transform("mean")
    corrected = frame.assign(residual=frame["residual"] - means)
    distances = _summary(frame, ["distance_km"]).drop(columns="correction")
    bins = distances.pop("distance_km").to_numpy(dtype=int)
    distances.insert(0, "from_km", edges[bins])
    distances.insert(1, "to_km", edges[bins + 1])
    return Residuals(
        stations=_summary(frame, ["station"]),
        regions=_summary(corrected[corrected["region"] != ""], ["region", "station"]),
        times=_summary(frame, ["station", "time"]).astype({"time": str}),
        distances=distances,
        errors=_errors_by_magnitude(magnitudes),
        scatter_before=float(frame.groupby("event")["residual"].std().mean()),
        scatter_after=float(corrected.groupby("event")["residual"].std().mean()),
        _read_as=magnitudes.read_as,
        _in_degrees=in_degrees,
        _warnings=magnitudes.warnings,
        _subject=Subject(table.source, table.is_emulated),
    )


def _summary(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    summary = frame.groupby(keys)["residual"].agg(readings="count", mean_residual="mean", std="std")
    return summary.assign(correction=-summary["mean_residual"]).reset_index()


def _errors_by_magnitude(magnitudes: Magnitudes) -> pd.DataFrame:
    """Tabulate the events' expected error by magnitude, as in Deichmann's figure 5."""
    events = magnitudes.events.assign(magnitude=np.round(2 * magnitudes.event_magnitude) / 2)
    groups = events[events["count"] > 0].groupby("magnitude")
    summary = groups["count"].agg(events="count", stations="median")
    summary = summary.assign(error=groups["error"].mean(), scatter=groups["std"].mean())
    if "catalogue_error" in events:
        summary["catalogue_error"] = catalogue_error(summary.index.to_numpy())
    return summary.reset_index()
