"""The ratio of horizontal to vertical peak amplitudes (Kradolfer 1984, chapter 5)."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.magnitude.compute.observations import verticals, weights_of
from calibration.magnitude.compute.station_values import of_best_sensor
from calibration.readings.conversion.convert import Inputs, convert_marked
from calibration.readings.flags import Marks
from calibration.readings.identity import components_of, identified
from calibration.readings.measured_values import as_table, is_recorded, measured, quantities_of
from calibration.readings.sensor_choice import keep_named_channels
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from stepdata.intake import Facts

_AXES = {"Z": "z", "N": "n", "1": "n", "R": "n", "E": "e", "2": "e", "T": "e"}


@dataclass(frozen=True, eq=False, kw_only=True)
class HvRatio(Result):
    """`mean` and `std` are the paper's statistics. `term` is the mean of log₁₀ of the ratios,
    with its standard error: what a vertical magnitude needs added to be unbiased.

    `ratios` has a row for each event and station, and `stations` their count, mean and std.
    """

    mean: float
    std: float
    term: Estimate
    ratios: pd.DataFrame = field(repr=False)
    stations: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _read_as: Facts = field(default_factory=dict, repr=False)


def hv_ratio(inputs: Inputs) -> HvRatio:
    """The vector sum of the two horizontal peaks over the vertical one, in Wood-Anderson terms."""
    readings, network, gains, conversion = inputs
    table = as_table(readings)
    marks = Marks(table)
    events, stations = identified(marks)
    weights_of(marks)
    components = components_of(table, network)
    vertical = verticals(marks, components)
    if network is None and is_recorded(quantities_of(table)).all():
        keep_named_channels(marks)
        amplitude = measured(marks).size
        marks.warnings.append("without a network, the three components are taken to have one gain.")
    else:
        amplitude = convert_marked(
            marks, network, "wood-anderson", 0.3, gains, conversion=conversion
        ).wa_mm
    rows = np.flatnonzero(marks.usable)
    key = events.codes.astype(np.int64) * len(stations.values) + stations.codes
    of_best_sensor(marks, rows, key[rows], components, vertical)
    frame = pd.DataFrame(
        {
            "event": events.map(str, object),
            "station": stations.map(str, object),
            "axis": components.map(lambda word: _AXES.get(word, ""), object),
            "amplitude": amplitude,
        }
    )[marks.usable]
    peaks = (
        frame.groupby(["event", "station", "axis"])["amplitude"]
        .max()
        .unstack()
        .reindex(columns=["n", "e", "z"])
    )
    ratios = (np.hypot(peaks["n"], peaks["e"]) / peaks["z"]).dropna().rename("ratio").reset_index()
    if ratios.empty:
        raise InputError(
            f"{table.source}: no station has Z, N and E (or 1 and 2) readings of one event. Give "
            "all three."
        )
    if left := len(table) - 3 * len(ratios):
        marks.warnings.append(
            f"{left} of {len(table)} readings are flagged or not part of a full set of three."
        )
    logs = np.log10(ratios["ratio"])
    return HvRatio(
        mean=float(ratios["ratio"].mean()),
        std=float(ratios["ratio"].std()),
        term=Estimate(float(logs.mean()), float(logs.std()) / math.sqrt(len(logs))),
        ratios=ratios,
        stations=ratios.groupby("station")["ratio"].agg(["count", "mean", "std"]).reset_index(),
        warnings=tuple(marks.warnings),
        _read_as=marks.read_as,
        _subject=Subject(table.source, table.is_emulated),
    )
