"""Leave local events out of a gain check, and correct a wide network's amplitudes for distance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.audit.pkp.phase_selection import most_read
from calibration.readings.distances import distances_of
from calibration.readings.flags import Flag, Marks
from calibration.statistics.event_station_regression import Design
from calibration.statistics.robust_spread import robust_std
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.network import Network
from stepdata.physical_ranges import KM_PER_DEGREE

#: Nearer than this, the crust and upper mantle shape the amplitude more than the gain does.
NEAREST_DEGREES = 20.0
#: Over this span P falls by a few percent, far less than a site effect.
COMPACT_DEGREES = 5.0
#: No smooth trend holds in the core's shadow or at the PKP caustic; these are their edges.
_BREAKS = (100.0, 110.0, 142.0, 147.0)
#: A straight piece of the trend needs this many sensors, so as not to follow single stations.
_SENSORS_PER_PIECE, _MOST_PIECES = 25, 6
#: Beyond this many standard deviations a reading or a station loses weight in the trend.
_OUTLIER_STDS = 2.5
_ITERATIONS, _LEAST_SPREAD = 8, 0.02


class Trend(NamedTuple):
    """Each reading's distance correction, and its variance in units of one reading's variance."""

    value: Floats
    variance: Floats


def degrees_of(marks: Marks, network: Network | None) -> Floats:
    """Return epicentral distances in degrees, or NaN where the table and the network give none."""
    table = marks.table
    if not any(name in table for name in ("distance_km", "epicentral_km", "event_latitude")):
        return np.full(len(table), np.nan)
    # An audit can do without distances, so a missing one must not refuse the table.
    lenient = Marks(replace(table, lenient=True))
    km = distances_of(lenient, network, "epicentral").epicentral
    given = [table.try_numbers(name) for name in ("distance_km", "epicentral_km")]
    bad = np.any([unread | (values < 0) for values, unread in given], axis=0)
    cause = "the distance is negative or not a number. Give km."
    marks.reject([(bad, Flag.NO_DISTANCE, lambda row: cause)])
    return np.where(bad | (km > 181 * KM_PER_DEGREE), np.nan, km / KM_PER_DEGREE)


def flag_near(marks: Marks, events: Integers, degrees: Floats) -> None:
    """Flag readings that are too near; one without a distance takes the median of its event."""
    usual = pd.Series(degrees).groupby(events).transform("median").to_numpy()
    marks.add(np.where(np.isnan(degrees), usual, degrees) < NEAREST_DEGREES, Flag.TOO_NEAR)


def spans_of(events: Integers, degrees: Floats, rows: Mask) -> Floats:
    """Return, for each row, the range of distances (degrees) among the `rows` of its event."""
    low, high = (np.full(events.max() + 1, np.nan) for _ in range(2))
    np.fmin.at(low, events[rows], degrees[rows])
    np.fmax.at(high, events[rows], degrees[rows])
    return np.nan_to_num(high - low)[events]


def keep_one_branch(
    marks: Marks, events: Integers, sensors: Integers, degrees: Floats, surface: Mask
) -> Integers:
    """Flag readings on or beyond a break of the amplitude-distance curve; return their branches."""
    wide = spans_of(events, degrees, marks.usable) > COMPACT_DEGREES
    branch = np.where(surface, 0, np.searchsorted(_BREAKS, degrees))
    marks.add(np.isnan(degrees), Flag.NO_DISTANCE)
    marks.add(wide & (branch % 2 == 1), Flag.OUT_OF_RANGE)
    marks.add(
        wide & marks.usable & ~most_read(events, branch, sensors, marks.usable), Flag.OUT_OF_RANGE
    )
    return branch


def fit_trend(
    y: Floats, degrees: Floats, events: Integers, sensors: Integers, curves: Integers
) -> Trend:
    """Fit log amplitude as a piecewise linear function of log distance, for each of `curves`.

    Station terms are taken to scatter like single readings. That keeps the trend determined when
    all events lie in one place, and lets the terms go free as events come from elsewhere.
    """
    events, sensors = (np.unique(codes, return_inverse=True)[1] for codes in (events, sensors))
    design, basis = Design(events, sensors), _basis(np.log10(degrees), sensors, curves)
    size, weights, trust = basis.shape[1], np.ones(len(y)), np.ones(design.station_count)
    for _ in range(_ITERATIONS):
        normal = design.normal(y, weights, basis)
        matrix = normal.matrix + np.diag(np.append(np.full(size, 1e-6), trust))
        solution = np.linalg.solve(matrix, normal.vector)
        value, terms = basis @ solution[:size], solution[size:]
        residual = y - value - terms[sensors]
        residual -= design.event_terms(residual, weights)[events]
        spread = max(robust_std(residual), robust_std(terms), _LEAST_SPREAD)
        weights, trust = (
            1 / np.maximum((v / spread / _OUTLIER_STDS) ** 2, 1) for v in (residual, terms)
        )
        # A station that is far off must lose weight as a whole, not reading by reading.
        weights = np.maximum(weights, np.sqrt(trust)[sensors] * (trust[sensors] < 1))
    centred = basis - pd.DataFrame(basis).groupby(events).transform("mean").to_numpy()
    even = design.normal(y, np.ones(len(y)), basis).matrix
    even += np.diag(np.append(np.full(size, 1e-6), np.ones(design.station_count)))
    covariance = np.linalg.solve(even, np.eye(len(even), size))[:size]
    return Trend(value, np.sum(centred @ covariance * centred, axis=1))


def _basis(x: Floats, sensors: Integers, curves: Integers) -> Floats:
    columns = []
    for curve in np.unique(curves):
        rows = curves == curve
        pieces = int(np.clip(len(np.unique(sensors[rows])) // _SENSORS_PER_PIECE, 1, _MOST_PIECES))
        nodes = np.quantile(x[rows], np.linspace(0, 1, pieces + 1))
        columns += [rows * np.clip(x - nodes[k], 0, nodes[k + 1] - nodes[k]) for k in range(pieces)]
    return np.column_stack(columns)
