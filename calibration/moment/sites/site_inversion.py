"""Separate log spectra into a term for each event and one for each site, frequency by frequency.

A site term is linear in the data. So the same weights that give it also say how far each event's
misfit moves it, and how far a wrong assumption would. These *shifts* keep their sign from one
frequency to the next, which lets an error pass into anything summed over frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from calibration.moment.sites.settings import LEAST_MOMENTS
from calibration.progress import report_progress
from calibration.statistics.event_station_regression import Design
from calibration.statistics.student_t import student_factor
from instrument_sim.array_types import Floats, Integers, Mask

#: More events are dealt into so many batches: memory stays bounded, and Student's t is level.
_BATCHES = 100
#: An observation with less freedom than this is fitted exactly, and its misfit says nothing.
_EXACT = 1e-6


@dataclass(frozen=True, eq=False)
class Observations:
    """Log spectral ratios, with a row for each event at a station and a column per frequency.

    `logs` are log₁₀ of record over model, NaN if unusable. Each of `doubts` is their change if one
    assumption is off by its standard deviation. The model of `known` events includes their source.
    """

    events: Integers
    stations: Integers
    logs: Floats
    doubts: tuple[Floats, ...]
    known: Mask

    def well_recorded(self, rows: Mask, least: int) -> Integers:
        """Return the rows whose station has `least` events of known Mw or seen elsewhere too."""
        kept = np.flatnonzero(rows)
        while True:
            events, stations = self.events[kept], self.stations[kept]
            informative = (np.bincount(events)[events] > 1) | self.known[kept]
            good = informative & (np.bincount(stations, informative)[stations] >= least)
            if good.all():
                return kept
            kept = kept[good]

    def station_groups(self, least: int) -> list[Integers]:
        """Return the well-recorded stations of each group linked by events, the largest first."""
        rows = self.well_recorded(np.ones(len(self.events), dtype=bool), least)
        events, stations = self.events[rows], self.stations[rows]
        return [np.unique(stations[group]) for group in linked_groups(events, stations)]


@dataclass(frozen=True, eq=False)
class Separation:
    """The site terms (`logs`), event `counts` and degrees of `freedom`, by station and frequency.

    `shifts` has such an array for each batch of events, and `biases` for each doubted assumption.
    """

    logs: Floats
    counts: Integers
    freedom: Floats
    shifts: Floats
    biases: Floats

    @property
    def errors(self) -> Floats:
        return widened_error(self.shifts, self.biases, self.freedom)


def widened_error(shifts: Floats, biases: Floats, freedom: Floats) -> Floats:
    """Return a standard error, widened by Student's t so that 1.96 of them are a 95 % interval."""
    factor = student_factor(np.maximum(freedom, 1))
    return np.asarray(np.sqrt(factor**2 * (shifts**2).sum(axis=0) + (biases**2).sum(axis=0)))


def linked_groups(events: Integers, stations: Integers) -> list[Mask]:
    """Return a row mask for each group of stations linked by shared events, the largest first."""
    if not len(events):
        return []
    first = int(stations.max()) + 1
    size = first + int(events.max()) + 1
    links = sparse.coo_array((np.ones(len(events)), (stations, first + events)), (size, size))
    labels = connected_components(links, directed=False)[1][stations]
    groups = [labels == label for label in np.unique(labels)]
    return sorted(groups, key=lambda rows: (-len(np.unique(stations[rows])), -rows.sum()))


def solve_site_terms(data: Observations, datum: Mask, least: int) -> Separation:
    """Solve for the site terms. The `datum` stations average to zero, or known Mw fix the level.

    Where some datum stations have no term, the others keep the mean that they had at the last
    frequency, so that a station's dropping out puts no step into all the curves.
    """
    width, batches = data.logs.shape[1], min(int(data.events.max()) + 1, _BATCHES)
    terms = np.full((1 + batches + len(data.doubts), len(datum), width), np.nan)
    counts, freedom = np.zeros(terms.shape[1:], dtype=int), np.full(terms.shape[1:], np.nan)
    wanted = np.ones(len(data.events), dtype=bool)
    if datum.all():  # a network's mean is that of its main group, at every frequency
        wanted = np.isin(data.stations, data.station_groups(least)[:1])
    usable = [data.well_recorded(wanted & np.isfinite(column), least) for column in data.logs.T]
    start = max(
        range(width),
        key=lambda k: (datum[np.unique(data.stations[usable[k]])].sum(), len(usable[k])),
    )
    for side in (range(start, width), range(start, -1, -1)):
        last = np.zeros(terms.shape[:2])
        for k in side:
            report_progress(f"separating sites at frequency {k + 1} of {width}")
            groups = linked_groups(data.events[usable[k]], data.stations[usable[k]])
            for group in groups[:1] if datum.all() else groups:
                rows = usable[k][group]
                members, count = np.unique(data.stations[rows], return_counts=True)
                is_datum = datum[members]
                moments = len(np.unique(data.events[rows][data.known[rows]]))
                if is_datum.any() or moments >= LEAST_MOMENTS:
                    solution, freedom[members, k] = _solve_group(data, rows, k, is_datum, batches)
                    if is_datum.any():
                        solution += last[:, members[is_datum]].mean(axis=1, keepdims=True)
                    terms[:, members, k] = last[:, members] = solution
                    counts[members, k] = count
    return Separation(terms[0], counts, freedom, terms[1 : 1 + batches], terms[1 + batches :])


def _solve_group(
    data: Observations, rows: Integers, column: int, is_datum: Mask, batches: int
) -> tuple[Floats, Floats]:
    """Return a linked group's terms, shifts and biases as rows, and its degrees of freedom."""
    codes, events = np.unique(data.events[rows], return_inverse=True)
    stations = np.unique(data.stations[rows], return_inverse=True)[1]
    y, ones, design = data.logs[rows, column], np.ones(len(rows)), Design(events, stations)
    sizes = design.sizes[events]
    inverse = design.normal(y, ones).solve()[1] if len(is_datum) > 1 else np.zeros((1, 1))
    weights = inverse[stations]
    weights -= (_summing_matrix(events, len(codes)) @ weights)[events] / sizes[:, None]
    corrected = y - (y @ weights)[stations]
    sources = design.event_terms(corrected, ones)[events]
    misfits = _correct_for_leverage(corrected - sources, weights, design)
    limit = np.inf
    if is_datum.any():
        weights -= weights[:, is_datum].mean(axis=1, keepdims=True)
    else:
        known = data.known[rows]
        limit = (count := len(np.unique(events[known]))) - 1
        share = known / (count * sizes)
        weights += (share - weights @ np.bincount(stations, share))[:, None]
        misfits += (sources - share @ sources) * np.sqrt(count / limit)
    batching = _summing_matrix(data.events[rows] % batches, batches)
    variances = batching @ weights**2
    effective = variances.sum(axis=0) ** 2 / np.maximum((variances**2).sum(axis=0), 1e-300)
    shifts = batching @ (weights * misfits[:, None])
    biases = [doubt[rows, column] @ weights for doubt in data.doubts]
    return np.vstack([y @ weights, shifts, *biases]), np.clip(effective - 1, 1, limit)


def _correct_for_leverage(misfits: Floats, weights: Floats, design: Design) -> Floats:
    """Scale residuals up to the size they would have if the site terms were not fitted to them."""
    events, sizes = design.events, design.sizes[design.events]
    leverage = weights[np.arange(len(events)), design.stations]
    members = sparse.csr_array((1 / sizes, (events, design.stations)))
    common = np.asarray(members[events].multiply(weights).sum(axis=1)).ravel()
    free = 1 - (leverage - common) / np.maximum(1 - 1 / sizes, _EXACT)
    scaled = misfits / np.sqrt(np.maximum(free, _EXACT))
    if (exact := free < _EXACT).any():  # the only link between two groups: give it the usual size
        signs = (-1.0) ** np.arange(exact.sum())  # equal ones would cancel within the event
        scaled[exact] = signs * np.sqrt(np.mean(scaled[~exact] ** 2))
    return np.asarray(scaled)


def _summing_matrix(codes: Integers, count: int) -> sparse.csr_array:
    """Return the sparse matrix that adds up the rows that have the same code."""
    rows = len(codes)
    return sparse.csr_array((np.ones(rows), (codes, np.arange(rows))), (count, rows))
