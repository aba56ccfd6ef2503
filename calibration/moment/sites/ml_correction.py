"""The ML correction that follows from a site's amplification."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.moment.sites.settings import SiteSettings
from calibration.moment.sites.site_inversion import Separation, widened_error
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim.array_types import Floats

#: A Wood-Anderson trace of a local earthquake has no energy to speak of outside these frequencies.
FREQUENCIES = np.geomspace(0.05, 50, 241)


class SiteCorrection(NamedTuple):
    """A site's ML correction and its errors; `covered` is the share of energy that was measured."""

    correction: float
    error: float
    error_events: float
    error_model: float
    error_scenario: float
    covered: float


def scenario_energies(settings: SiteSettings) -> Floats:
    """Return each frequency's share of Wood-Anderson energy on rock, the main scenario first."""
    f = FREQUENCIES
    response = np.abs(wood_anderson(settings.wood_anderson).response(f, per="m"))
    others = product(settings.corner_range_hz, settings.t_star_range_s)
    corner, t_star = np.array([(settings.corner_hz, settings.t_star_s), *others]).T[:, :, None]
    energies = f * (response * np.exp(-np.pi * f * t_star) / (1 + (f / corner) ** 2)) ** 2
    return np.asarray(energies / energies.sum(axis=1, keepdims=True))


def site_correction(
    terms: Separation, station: int, frequencies: Floats, energies: Floats, held_scatter: float
) -> SiteCorrection:
    """Return the ML correction: −½ log₁₀ of Wood-Anderson energy at the site over that on rock."""
    known = np.isfinite(terms.logs[station])
    band = frequencies[known]
    interpolation = np.array(
        [np.interp(np.log(FREQUENCIES), np.log(band), unit) for unit in np.eye(len(band))]
    )
    amplified = energies * 10 ** (2 * terms.logs[station, known] @ interpolation)
    corrections = -0.5 * np.log10(amplified.sum(axis=1) / energies.sum(axis=1))
    shares = amplified[0] / amplified[0].sum()
    slopes = interpolation @ shares
    shifts, biases = (each[:, station, known] @ slopes for each in (terms.shifts, terms.biases))
    inside = (band[0] <= FREQUENCIES) & (band[-1] >= FREQUENCIES)
    # A sole reference is 1 by definition, beyond its band too.
    outside = shares[~inside].sum() if terms.logs[station, known].any() else 0.0
    parts = (
        float(widened_error(shifts, np.zeros(0), terms.freedom[station, known] @ slopes)),
        float(np.hypot(np.linalg.norm(biases), held_scatter * outside)),
        float(np.sqrt(np.mean((corrections[1:] - corrections[0]) ** 2))),
    )
    error, covered = float(np.linalg.norm(parts)), float(energies[0, inside].sum())
    return SiteCorrection(float(corrections[0]) + 0.0, error, *parts, covered)


def correction_table(
    terms: Separation, stations: list[str], frequencies: Floats, settings: SiteSettings
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of ML corrections, and the stations whose band is too narrow for one."""
    energies, rows, narrow = scenario_energies(settings), [], []
    for index in np.flatnonzero(np.isfinite(terms.logs).any(axis=1)).tolist():
        correction = site_correction(terms, index, frequencies, energies, settings.held_scatter)
        if correction.covered >= settings.min_covered:
            rows.append((stations[index], *correction))
        else:
            narrow.append(stations[index])
    return pd.DataFrame(rows, columns=["station", *SiteCorrection._fields]), narrow
