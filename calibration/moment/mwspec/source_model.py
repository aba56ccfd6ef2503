"""Brune's source spectrum, with geometrical spreading and Anderson and Hough's attenuation."""

import math

import numpy as np

from calibration.moment.mwspec.settings import SpectralSettings
from instrument_sim.array_types import Floats

#: Brune's (1970) source radius is this times the shear speed over the corner frequency.
_RADIUS = 0.3724


def magnitude_of(moment: float) -> float:
    """Return the Mw of a seismic moment in N·m, by IASPEI's formula.

    >>> round(magnitude_of(10**15.1), 6)
    4.0
    """
    return (math.log10(moment) - 9.1) / 1.5


def moment_of(magnitude: float) -> float:
    """Return the seismic moment in N·m for a moment magnitude."""
    return float(10 ** (1.5 * magnitude + 9.1))


def plateau_per_moment(distance_km: float, settings: SpectralSettings) -> float:
    """Return the low-frequency level of displacement (m·s) on one horizontal, for 1 N·m."""
    metres = 1000 * math.sqrt(distance_km * min(distance_km, settings.crossover_km))
    medium = 4 * math.pi * settings.density_kg_m3 * (1000 * settings.shear_speed_km_s) ** 3
    return settings.free_surface * settings.radiation / (medium * metres)


def shape(frequencies: Floats, corner_hz: float, t_star_s: float) -> Floats:
    """Return the displacement spectrum of the model, divided by its low-frequency level."""
    return np.exp(-math.pi * frequencies * t_star_s) / (1 + (frequencies / corner_hz) ** 2)


def regional_t_star(distance_km: float, settings: SpectralSettings) -> float:
    """Return the attenuation time t* in seconds, for a path that ends on the reference rock."""
    return distance_km / (settings.shear_speed_km_s * settings.q) + settings.kappa_s


def stress_drop_mpa(moment: float, corner_hz: float, settings: SpectralSettings) -> float:
    return 7 / 16 * moment * (corner_hz / (_RADIUS * 1000 * settings.shear_speed_km_s)) ** 3 / 1e6
