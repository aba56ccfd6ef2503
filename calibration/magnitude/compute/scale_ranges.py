"""A scale's curve at each reading, within its ranges of distance, depth and period."""

import math
from itertools import pairwise

import numpy as np

from calibration.magnitude.compute.observations import Observations
from calibration.magnitude.scales.scale import Formula, Scale
from calibration.readings.flags import ASIDE, Flag
from instrument_sim.arrays import Floats
from stepdata.physical import KM_PER_DEGREE


def attenuation_of(seen: Observations, scale: Scale) -> Floats:
    """NaN, with a flag, where the scale does not hold."""
    marks, depth = seen.marks, seen.distances.depth
    attenuation = scale.attenuation(seen.distance, seen.converted.period_s, depth)
    if "depth_km" in marks.table:
        attenuation[depth > scale.max_depth_km] = np.nan
    if scale.min_period_s or math.isfinite(scale.max_period_s):
        period = marks.table.try_numbers("period_s")[0]
        attenuation[(period < scale.min_period_s) | (period > scale.max_period_s)] = np.nan
    if (outside := np.isnan(attenuation)).any():
        outside &= ~np.isnan(seen.distance)
        if scale.needs_depth:
            outside &= ~np.isnan(depth)
        if not scale.is_local:
            outside &= ~marks.has(Flag.OTHER_TYPE | Flag.OTHER_QUANTITY)
        marks.add(outside, Flag.OUT_OF_RANGE)
    if not scale.is_local or scale.needs_depth:
        _require_depths(seen, scale)
    if scale.count_from_km:
        marks.add((seen.distance < scale.count_from_km) & ~marks.has(ASIDE), Flag.TOO_NEAR)
    return attenuation


def _require_depths(seen: Observations, scale: Scale) -> None:
    marks = seen.marks
    lacking = np.isnan(seen.distances.depth) & ~np.isnan(seen.log_amplitude) & ~marks.has(ASIDE)
    if scale.needs_depth:
        cause = f"the depth is missing, and {scale.name} depends on it. Give depth_km. "
        cause += marks.table.hint("depth_km")
        marks.reject([(lacking, Flag.NO_DISTANCE | Flag.NO_DEPTH, lambda row: cause.strip())])
    elif math.isfinite(scale.max_depth_km):
        marks.add(lacking, Flag.NO_DEPTH)
        marks.warn(
            np.flatnonzero(lacking),
            lambda row: (
                f"the depth is missing. It is taken as under {scale.max_depth_km:g} km, to which "
                f"{scale.name} holds; give {'--depth' if marks.alone else 'depth_km'}."
            ),
        )


def ranges_of(scale: Scale) -> str:
    """
    >>> from calibration import load_scale
    >>> ranges_of(load_scale("ms-20"))
    'distances of 20 to 160°, periods of 18 to 22 s, depths to 60 km'
    """
    size, along = (KM_PER_DEGREE, "°") if scale.in_degrees else (1.0, " km")
    near, far = scale.reach_km
    branches = scale.curve.branches if isinstance(scale.curve, Formula) else ()
    spans = {
        "distances": (max(near, scale.count_from_km) / size, far / size, along),
        "periods": (scale.min_period_s, scale.max_period_s, " s"),
        "depths": (0, scale.max_depth_km, " km"),
    }
    phrases = []
    for name, (low, high, unit) in spans.items():
        if math.isfinite(high):
            phrases.append(f"{name} {f'of {low:g} ' * bool(low)}to {high:g}{unit}")
        elif low:
            phrases.append(f"{name} from {low:g}{unit}")
    phrases += [
        f"nothing from {before.up_to_km / size:g} to {branch.up_to_km / size:g}{along}"
        for before, branch in pairwise(branches)
        if math.isnan(branch.constant)
    ]
    return ", ".join(phrases) or "any distance"
