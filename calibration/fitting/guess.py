"""Starting values from a record and its recorded input: periods, dampings and the delay."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from calibration.fitting.problem import BandFilter
from calibration.fitting.spans import TINY
from calibration.fitting.variables import Variables
from instrument_sim.arrays import Floats
from instrument_sim.chain import sections_of
from instrument_sim.linear.statespace import realise
from instrument_sim.linear.timeresponse import forced_response

#: The grid: the ratio between its periods, and its dampings. A second grid around the best point
#: covers the cells next to it in so many steps.
_PERIOD_RATIO, _DAMPINGS, _FINER = 1.3, np.geomspace(0.01, 5, 11), 11
#: Spectra are summed into this many bands, about as fine as the grid of periods.
_BANDS = 150
#: Padding to this multiple keeps lags up to half the record from wrapping round.
_LAG_PADDING = 1.5
#: A lag as long as the record is marked down by this share.
_LAG_PENALTY = 0.5


def guess_from_spectra(
    variables: Variables, data: Floats, drive: Floats, rate: float, band: BandFilter | None
) -> Variables:
    """Match amplitudes only, so that an unknown delay does no harm."""
    count = len(data)
    padded = fft.next_fast_len(count, real=True)
    # Differences make steps and drift compact, so that little leaks between frequencies.
    changes = np.zeros((2, padded), dtype=np.float32)  # twice as fast, and ample for a guess
    for row, samples in zip(changes, (data, drive), strict=True):
        row[: count - 1] = np.diff(samples) / (np.ptp(samples) + TINY)
    spectra = fft.rfft(changes)[:, 1:]
    power = spectra.real**2 + spectra.imag**2
    edges = np.unique(np.geomspace(1, power.shape[1], _BANDS).astype(int)) - 1
    bins = np.arange(1, power.shape[1] + 1, dtype=np.float32)
    output, driving, moment = (
        np.add.reduceat(x, edges).astype(float) for x in (*power, power[1] * bins)
    )
    f = np.clip(moment / (driving + TINY), 1, bins[-1]) * rate / padded
    weights = ((band.amplitude(f) if band else 1) / np.sin(np.pi * f / rate)) ** 2
    spectrum = math.tau * f, output * weights, driving * weights
    for period, damping in variables.pairs(held_damping=True):
        grid = {
            period: variables.periods_to_scan(period, count, rate, _PERIOD_RATIO),
            damping: variables.values_to_scan(damping, _DAMPINGS),
        }
        best = _best_point(variables, grid, *spectrum)
        for name, ratio in ((period, _PERIOD_RATIO), (damping, _DAMPINGS[1] / _DAMPINGS[0])):
            grid[name] = variables.values_to_scan(
                name, abs(best[name]) * ratio ** np.linspace(-1, 1, _FINER)
            )
        variables = variables.started_at(_best_point(variables, grid, *spectrum))
    return variables


def _best_point(
    variables: Variables, grid: dict[str, Floats], omega: Floats, output: Floats, driving: Floats
) -> dict[str, float]:
    """The period and damping whose predicted amplitudes correlate best with the record's."""
    (period, periods), (damping, dampings) = grid.items()
    tried = variables.with_twins({period: periods[:, None, None], damping: dampings[:, None]})
    factors: list[Floats] = [driving * omega ** (2 * variables.power)]
    for above, below in sections_of(variables.path, tried):
        if len(above) > 1:
            factors.append(_squared(above, omega))
        if len(below) > 1:
            factors.append(1 / _squared(below, omega))
    predicted = math.prod(sorted(factors, key=np.size))  # the large ones last
    predicted = np.broadcast_to(predicted, (len(periods), len(dampings), len(omega)))
    match = (np.sqrt(predicted) @ np.sqrt(output)) ** 2 / (predicted.sum(axis=2) + TINY)
    row, column = np.unravel_index(np.argmax(np.nan_to_num(match)), match.shape)
    return {period: periods.item(row), damping: dampings.item(column)}


def _squared(polynomial: tuple[float | Floats, ...], omega: Floats) -> Floats:
    """|p(iω)|² in real arithmetic, which is several times faster."""
    rising, square = polynomial[::-1], omega**2
    even, odd = (
        reduce(lambda total, term: term - total * square, terms[::-1])
        for terms in (rising[::2], rising[1::2])
    )
    return even**2 + odd**2 * square


def guess_lag(variables: Variables, data: Floats, drive: Floats, rate: float) -> int:
    """By how many samples the record trails the predicted output."""
    predicted = forced_response(realise(variables.transfer({})), drive - drive[0], rate)
    padded = fft.next_fast_len(int(_LAG_PADDING * len(data)), real=True)
    spectra = fft.rfft(np.diff([data, predicted], axis=1), padded)
    match = np.abs(fft.irfft(spectra[0] * spectra[1].conj(), padded))
    lags = (np.arange(padded) + padded // 2) % padded - padded // 2
    # Of nearly equal peaks, as a periodic drive gives, the shortest lag wins.
    return int(lags[np.argmax(match * (1 - _LAG_PENALTY * np.abs(lags) / len(data)))])
