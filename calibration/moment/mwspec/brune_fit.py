"""Fit Brune's model to an event's spectra: one corner frequency, and a level and t* per record.

For a trial corner, ln u + ln(1 + (f/fc)²) is a line in f, so the corner is searched and the rest
solved exactly. The misfit over all corners then says how well the corner is known, or that it is
only bounded, which a local solver's covariance could not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.mwspec.source_model import magnitude_of, plateau_per_moment
from calibration.moment.mwspec.spectra import RecordSpectrum
from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats, Integers

RESOLVED, ABOVE, BELOW = "resolved", "above", "below"
_CORNERS_PER_DECADE = 100
#: Each frequency shares half of its band with either neighbour, so two count as one at best.
_LEAST_CORRELATION = 2.0
#: No real spectrum follows the model more closely than this, in ln amplitude.
_LEAST_MISFIT = 0.05
#: The expected scatter of stations weighs as much as so many of the event's own differences.
_PRIOR_STATIONS = 2
#: A jackknife needs at least this many stations.
_JACKKNIFE_STATIONS = 3
_MW_PER_LN = 1 / (1.5 * math.log(10))


@dataclass(frozen=True, kw_only=True, eq=False)
class BruneFit:
    """The fit of Brune's source model to all the spectra of one event.

    `corner` is "resolved", or says that the corner may lie "above" or "below" the band. `corner_hz`
    is the best corner that is not below the band, so Mw is a lower bound if the true one is.
    `corner_limits` are its 95 % interval; an open end is 0 or infinite. Arrays have a value per
    record: `plateau` in m·s, `t_star` in s, `misfit` as the rms of log₁₀. Errors of single records
    are those of the fit, without the site's effect.
    """

    corner: str
    corner_hz: float
    corner_limits: tuple[float, float]
    magnitude: float
    std: float
    stress_log_std: float
    station_mw: dict[str, float]
    mw: Floats
    mw_std: Floats
    plateau: Floats
    t_star: Floats
    t_star_std: Floats
    misfit: Floats


def fit_spectra(spectra: Sequence[RecordSpectrum], settings: SpectralSettings) -> BruneFit:
    """Fit an event's accepted spectra. A station counts once: its channels share path and site."""
    low, high = settings.corners_hz
    corners = np.geomspace(low, high, math.ceil(_CORNERS_PER_DECADE * math.log10(high / low)) + 2)
    grid = np.unique(np.concatenate([record.frequencies for record in spectra]))
    rolloff = np.log1p((grid[:, None] / corners) ** 2)
    lines = [_LineFits(record, grid, rolloff, settings) for record in spectra]
    names, station = np.unique([record.station for record in spectra], return_inverse=True)
    share = 1 / np.bincount(station)[station]
    misfits = _station_means(np.array([line.misfit for line in lines]), station, share)
    mw = np.array([line.mw for line in lines])
    station_mw = _station_means(mw, station, share)
    best = int(np.argmin(misfits.sum(axis=0)))
    variance = _effective_variance([line.residuals(best) for line in lines])
    first, last = _corner_interval(corners, misfits, variance, settings)
    limits = (
        0.0 if first == 0 else float(corners[first]),
        math.inf if last == len(corners) - 1 else float(corners[last]),
    )
    bottom, top = min(s.low_hz for s in spectra), max(s.high_hz for s in spectra)
    state, chosen = RESOLVED, best
    if limits[0] < bottom:  # then no plateau need have been seen, however well the rest fits
        state, chosen = BELOW, max(best, int(np.argmin(np.abs(corners - bottom))))
        first, last = chosen, max(last, chosen)
        limits = 0.0, max(limits[1], float(corners[chosen]))
    elif last == len(corners) - 1 or corners[best] > top:
        state, limits = ABOVE, (min(limits[0], top), math.inf)
        last = len(corners) - 1

    def std_from_corner(values: Floats) -> Floats:
        """Return the standard deviation that the corner's uncertainty gives to these values."""
        sides = 1 if state == BELOW else 2
        return np.ptp(values[..., first : last + 1], axis=-1) / (sides * Z95)

    event_mw, count = station_mw.mean(axis=0), len(names)
    squares = np.sum((station_mw[:, chosen] - event_mw[chosen]) ** 2)
    squares += _PRIOR_STATIONS * settings.station_scatter**2
    vertical = float(np.sum(share * [record.component == "Z" for record in spectra])) / count
    level = math.sqrt(
        squares / (count - 1 + _PRIOR_STATIONS) / count + (vertical * settings.vertical_std) ** 2
    )
    t_star = np.array([line.t_star for line in lines])
    fit_std = np.sqrt(variance * np.array([line.variances for line in lines]))
    return BruneFit(
        corner=state,
        corner_hz=float(corners[chosen]),
        corner_limits=limits,
        magnitude=float(event_mw[chosen]),
        std=math.hypot(level, std_from_corner(event_mw)),
        stress_log_std=math.hypot(
            1.5 * level, std_from_corner(1.5 * event_mw + 3 * np.log10(corners))
        ),
        station_mw=dict(zip(names.tolist(), station_mw[:, chosen].tolist(), strict=True)),
        mw=mw[:, chosen],
        mw_std=np.hypot(fit_std[:, 0] * _MW_PER_LN, std_from_corner(mw)),
        plateau=np.exp([line.level[chosen] for line in lines]),
        t_star=t_star[:, chosen],
        t_star_std=np.hypot(fit_std[:, 1] / math.pi, std_from_corner(t_star)),
        misfit=np.sqrt([line.misfit[chosen] / len(line.f) for line in lines]) / math.log(10),
    )


class _LineFits:
    """A record's fit at each trial corner: ln `level`, `t_star` ≥ 0, `mw` and squared `misfit`."""

    def __init__(
        self, record: RecordSpectrum, grid: Floats, rolloff: Floats, settings: SpectralSettings
    ) -> None:
        """Fit the record. `rolloff` is ln(1 + (f/fc)²) by frequency of the `grid` and corner."""
        used = record.used
        self.f = f = record.frequencies[used]
        self._y = y = rolloff[np.searchsorted(grid, f)]
        y += np.log(record.signal[used])[:, None]
        middle = f.sum() / len(f)
        centred, mean = f - middle, np.ones(len(f)) @ y / len(f)
        spread, product = centred @ centred, centred @ y
        slope = np.minimum(product / spread, 0)
        self.level, self.t_star = mean - slope * middle, np.abs(slope) / math.pi
        squares = np.einsum("ij,ij->j", y, y) - len(f) * mean**2
        self.misfit = np.maximum(squares - slope * product, 0)
        #: The variances of the level and the slope, for a unit variance of the data.
        self.variances = 1 / len(f) + middle**2 / spread, 1 / spread
        factor = settings.vertical_factor if record.component == "Z" else 1.0
        unit = magnitude_of(factor / plateau_per_moment(record.distance_km, settings))
        self.mw = unit + _MW_PER_LN * self.level

    def residuals(self, corner: int) -> Floats:
        return self._y[:, corner] - self.level[corner] + math.pi * self.t_star[corner] * self.f


def _station_means(values: Floats, station: Integers, share: Floats) -> Floats:
    means = np.zeros((station.max() + 1, values.shape[1]))
    np.add.at(means, station, values * share[:, None])
    return means


def _effective_variance(residuals: list[Floats]) -> float:
    """Return the variance of ln amplitude, times the number of correlated frequencies."""
    sums = np.zeros(max(map(len, residuals)))
    for series in residuals:
        sums[: len(series)] += np.correlate(series, series, "full")[len(series) - 1 :]
    freedom = sum(len(series) - 2 * _LEAST_CORRELATION for series in residuals) - _LEAST_CORRELATION
    lags = sums[1 : int(np.argmax(sums <= 0)) or len(sums)]
    correlated = 1 + 2 * lags.sum() / sums[0] if sums[0] > 0 else 1
    variance = max(sums[0] / max(freedom, 1), _LEAST_MISFIT**2)
    return float(variance * max(correlated, _LEAST_CORRELATION))


def _corner_interval(
    corners: Floats, misfits: Floats, variance: float, settings: SpectralSettings
) -> tuple[int, int]:
    """Return the indices of the trial corners that bound the 95 % confidence interval.

    The limits are those of the misfit, widened to the jackknife's if the stations disagree more.
    """
    total, count, logs = misfits.sum(axis=0), len(misfits), np.log10(corners)
    best = logs[np.argmin(total)]
    inside = logs[total - total.min() <= Z95**2 * variance]
    halves = np.array([best - inside[0], inside[-1] - best])
    expected = settings.corner_scatter**2 / count
    halves = np.hypot(halves, Z95 * math.sqrt(expected))
    if count >= _JACKKNIFE_STATIONS:
        # Each side on its own: a corner that runs off upwards says nothing about how low it lies.
        shifts = logs[np.argmin(total - misfits, axis=1)] - best
        sides = np.array([np.minimum(shifts, 0), np.maximum(shifts, 0)])
        halves = np.maximum(halves, Z95 * np.sqrt(2 * (count - 1) * np.mean(sides**2, axis=1)))
    ends = best - halves[0], best + halves[1]
    first, last = (int(np.argmin(np.abs(logs - end))) for end in ends)
    return first, last
