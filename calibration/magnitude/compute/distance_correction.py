"""Evaluate a scale's distance correction, and flag readings outside the scale's valid ranges."""

import math

import numpy as np

from calibration.magnitude.compute.reading_selection import Observations
from calibration.magnitude.scales.scale import Scale
from calibration.readings.flags import SET_ASIDE, Flag
from instrument_sim.array_types import Floats


def attenuation_of(observed: Observations, scale: Scale) -> Floats:
    """Return each reading's distance correction; NaN, with a flag, where the scale is not valid."""
    marks, depth = observed.marks, observed.distances.depth
    attenuation = scale.attenuation(observed.distance, observed.converted.period_s, depth)
    if "depth_km" in marks.table:
        attenuation[depth > scale.max_depth_km] = np.nan
    if scale.min_period_s or math.isfinite(scale.max_period_s):
        period = marks.table.try_numbers("period_s")[0]
        attenuation[(period < scale.min_period_s) | (period > scale.max_period_s)] = np.nan
    if (outside := np.isnan(attenuation)).any():
        outside &= ~np.isnan(observed.distance)
        if scale.needs_depth:
            outside &= ~np.isnan(depth)
        if not scale.is_local:
            outside &= ~marks.has(Flag.OTHER_TYPE | Flag.OTHER_QUANTITY)
        marks.add(outside, Flag.OUT_OF_RANGE)
    if not scale.is_local or scale.needs_depth:
        _require_depths(observed, scale)
    if scale.count_from_km:
        marks.add((observed.distance < scale.count_from_km) & ~marks.has(SET_ASIDE), Flag.TOO_NEAR)
    return attenuation


def _require_depths(observed: Observations, scale: Scale) -> None:
    marks = observed.marks
    lacking = (
        np.isnan(observed.distances.depth)
        & ~np.isnan(observed.log_amplitude)
        & ~marks.has(SET_ASIDE)
    )
    if scale.needs_depth:
        cause = f"the depth is missing, and {scale.name} depends on it. Give depth_km. "
        cause += marks.table.hint("depth_km")
        marks.reject([(lacking, Flag.NO_DISTANCE | Flag.NO_DEPTH, cause.strip())])
    elif math.isfinite(scale.max_depth_km):
        marks.add(lacking, Flag.NO_DEPTH)
        cause = f"the depth is missing. It is taken as under {scale.max_depth_km:g} km, to which "
        cause += f"{scale.name} holds; give {'--depth' if marks.alone else 'depth_km'}."
        marks.warn_where(lacking, cause)
