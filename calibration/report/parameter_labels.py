"""Label fitted parameters with their units, and give a mechanical instrument's damping ratio."""

import math
from collections.abc import Mapping

from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain
from instrument_sim.stages.seismographs import Mechanical

#: Beyond this damping ε exceeds 600: no second swing can be seen.
_MOST_SWINGING = 0.9
_UNITS = {"period": "s", "delay": "s", "corner": "Hz", "generator": "V/(m/s)"}


def damping_ratio_rows(chain: Chain, fitted: Mapping[str, Estimate]) -> list[tuple[str, Estimate]]:
    """Return a table row with the damping ratio ε, if a mechanical damping was `fitted`."""
    stage = chain.stages[0]
    damping = fitted.get(f"{stage.name}.damping")
    if not (isinstance(stage, Mechanical) and damping and abs(damping.value) < _MOST_SWINGING):
        return []
    root = math.sqrt(1 - damping.value**2)
    ratio = math.exp(math.pi * damping.value / root)
    return [("damping ratio ε", Estimate(ratio, ratio * math.pi * damping.std / root**3))]


def parameter_unit(name: str) -> str:
    """Return the unit that a parameter's name implies, or "" if it implies none."""
    return next((unit for end, unit in _UNITS.items() if name.endswith(end)), "")


def with_unit(name: str) -> str:
    return f"{name} ({unit})" if (unit := parameter_unit(name)) else name
