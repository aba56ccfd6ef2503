"""The ML correction that follows from a site's amplification."""

from itertools import product
from typing import NamedTuple

import numpy as np

from calibration.moment.sites.separation import Separation, widened
from calibration.moment.sites.settings import SiteSettings
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim.arrays import Floats

#: A Wood-Anderson trace of a local earthquake has no energy to speak of outside these frequencies.
FREQUENCIES = np.geomspace(0.05, 50, 241)


class SiteCorrection(NamedTuple):
    """In magnitude units. `covered` is the share of the scenario's energy that was measured."""

    correction: float
    error: float
    error_events: float
    error_model: float
    error_scenario: float
    covered: float


def scenario_energies(settings: SiteSettings) -> Floats:
    """Each frequency's share of the Wood-Anderson energy on rock; the main scenario comes first."""
    f = FREQUENCIES
    response = np.abs(wood_anderson(settings.wood_anderson).response(f, per="m"))
    others = product(settings.corner_range_hz, settings.t_star_range_s)
    corner, t_star = np.array([(settings.corner_hz, settings.t_star_s), *others]).T[:, :, None]
    energies = f * (response * np.exp(-np.pi * f * t_star) / (1 + (f / corner) ** 2)) ** 2
    return np.asarray(energies / energies.sum(axis=1, keepdims=True))


def site_correction(
    found: Separation, station: int, frequencies: Floats, energies: Floats, held_scatter: float
) -> SiteCorrection:
    """−½ log₁₀ of the Wood-Anderson energy at the site over that on rock."""
    own = np.isfinite(found.logs[station])
    band = frequencies[own]
    spreading = np.array(
        [np.interp(np.log(FREQUENCIES), np.log(band), unit) for unit in np.eye(len(band))]
    )
    amplified = energies * 10 ** (2 * found.logs[station, own] @ spreading)
    corrections = -0.5 * np.log10(amplified.sum(axis=1) / energies.sum(axis=1))
    shares = amplified[0] / amplified[0].sum()
    slopes = spreading @ shares
    shifts, biases = (each[:, station, own] @ slopes for each in (found.shifts, found.biases))
    inside = (band[0] <= FREQUENCIES) & (band[-1] >= FREQUENCIES)
    # A sole reference is 1 by definition, beyond its band too.
    held = held_scatter * shares[~inside].sum() * found.logs[station, own].any()
    parts = (
        float(widened(shifts, np.zeros(0), found.freedom[station, own] @ slopes)),
        float(np.hypot(np.linalg.norm(biases), held)),
        float(np.sqrt(np.mean((corrections[1:] - corrections[0]) ** 2))),
    )
    return SiteCorrection(
        float(corrections[0]) + 0.0,
        float(np.linalg.norm(parts)),
        *parts,
        float(energies[0, inside].sum()),
    )
