"""Compute the ratio of horizontal to vertical peak amplitudes (Kradolfer 1984, chapter 5)."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.magnitude.compute.reading_selection import vertical_rows, weights_of
from calibration.magnitude.compute.station_averages import best_sensor_rows
from calibration.readings.conversion.convert import Inputs, convert_marked
from calibration.readings.flags import Marks
from calibration.readings.measured_values import is_recorded, quantities_of, read_measurements
from calibration.readings.sensor_choice import keep_named_channels
from calibration.readings.station_and_event_codes import components_of, events_and_stations
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Result
from stepdata.input_descriptions import Facts

_AXES = {"Z": "z", "N": "n", "1": "n", "R": "n", "E": "e", "2": "e", "T": "e"}


@dataclass(frozen=True, eq=False, kw_only=True)
class HvRatio(Result):
    """The ratios of horizontal to vertical peak amplitude, with their `mean` and `std`.

    `term` is the mean of log₁₀ of the ratios, with its standard error: add it to a vertical
    magnitude to remove its bias. `ratios` has a row for each event and station, and `stations`
    their count, mean and std.
    """

    mean: float
    std: float
    term: Estimate
    ratios: pd.DataFrame = field(repr=False)
    stations: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _read_as: Facts = field(default_factory=dict, repr=False)


def peak_ratios(marks: Marks, inputs: Inputs) -> pd.DataFrame:
    """Return H/V for each event and station that has usable readings of all three components."""
    table, network, gains, conversion = inputs
    events, stations = events_and_stations(marks)
    weights_of(marks)
    components = components_of(table, network)
    vertical = vertical_rows(marks, components)
    if network is None and is_recorded(quantities_of(table)).all():
        keep_named_channels(marks)
        amplitude = read_measurements(marks).size
        marks.warnings.append("without a network, the three components are taken to have one gain.")
    else:
        amplitude = convert_marked(
            marks, network, "wood-anderson", 0.3, gains, conversion=conversion
        ).wa_mm
    rows = np.flatnonzero(marks.usable)
    key = events.codes.astype(np.int64) * len(stations.values) + stations.codes
    best_sensor_rows(marks, rows, key[rows], components, vertical)
    frame = pd.DataFrame(
        {
            "event": events.map(str, object),
            "station": stations.map(str, object),
            "axis": components.map(lambda word: _AXES.get(word, ""), object),
            "amplitude": amplitude,
        }
    )[marks.usable]
    largest = frame.groupby(["event", "station", "axis"])["amplitude"].max()
    peaks = largest.unstack().reindex(columns=["n", "e", "z"])
    return (np.hypot(peaks["n"], peaks["e"]) / peaks["z"]).dropna().rename("ratio").reset_index()
