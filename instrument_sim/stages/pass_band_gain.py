"""Keep the generator constant when a fit moves the corners of a pole-zero stage.

Such a stage states its gain at one frequency. Near a corner that gain depends on the period and
the damping; the level of the pass band does not.
"""

import math
from dataclasses import replace

from instrument_sim import units
from instrument_sim.chain import Chain
from instrument_sim.linear.transfer import Transfer
from instrument_sim.stages.pole_zero import Corner, PoleZero

#: A pendulum that is read by its displacement is an accelerometer if its period (s) is shorter.
_ACCELEROMETER_PERIOD = 0.05
#: A corner this many times below the frequency of the gain lies below the pass band.
_WELL_BELOW = 3.0
#: A gain that would move by less lies in the pass band already, and keeps its stated digits.
_IN_BAND = 1e-4


def with_generator_kept(stated: Chain, fitted: Chain) -> Chain:
    """Rescale the fitted chain's pole-zero stages to the pass-band level of the `stated` chain.

    A fit that measured a gain is absolute already, and is returned as it is.
    """
    before = {stage.name: stage for stage in stated.stages}
    measured = fitted.covariance.names if fitted.covariance else ()
    for name in (f"{stage.name}.{stage.SCALE}" for stage in fitted.stages if stage.SCALE):
        if name in measured or fitted.parameters[name] != stated.parameters.get(name):
            return fitted
    stages = []
    for stage in fitted.stages:
        old = before.get(stage.name)
        if isinstance(old, PoleZero) and isinstance(stage, PoleZero) and old != stage:
            low = _corners_below_band(old)
            factor = _pass_band_level(old, low) / _pass_band_level(stage, low)
            if abs(factor - 1) > _IN_BAND:
                stage = replace(stage, gain=stage.gain * factor)
        stages.append(stage)
    return replace(fitted, stages=tuple(stages))


def _corners(stage: PoleZero) -> dict[tuple[int, int], Corner]:
    """Return a stage's corners, keyed by 1 for a zero or −1 for a pole and by their index."""
    sides = ((1, stage.zero_corners), (-1, stage.pole_corners))
    return {(side, n): corner for side, corners in sides for n, corner in enumerate(corners)}


def _corners_below_band(stage: PoleZero) -> set[tuple[int, int]]:
    """Find the corners that level off the rise from 0 Hz, or lie far below the gain's frequency."""
    corners = sorted(_corners(stage).items(), key=lambda item: -abs(item[1][0]))
    slope = stage.zeros_at_origin
    if stage.input_unit in units.GROUND and corners:
        per_metre = slope + units.GROUND[stage.input_unit]
        if stage.input_unit == "m" and per_metre > 2:  # a velocity sensor, stated per metre
            slope -= 1
        elif per_metre == 2 and abs(corners[0][1][0]) < _ACCELEROMETER_PERIOD:
            slope = 0
    low = set()
    for (side, index), corner in corners:
        if slope > 0 or abs(corner[0]) * stage.frequency > _WELL_BELOW:
            low.add((side, index))
            slope += side * len(corner)
    return low


def _pass_band_level(stage: PoleZero, low: set[tuple[int, int]]) -> float:
    """Return the pass-band level: the asymptote above the corners in `low` and below the others."""
    level = abs(Transfer.of(stage.sections(stage.parameters, math.tau)).gain)
    for (side, index), corner in _corners(stage).items():
        if (side, index) not in low:
            level *= abs(math.tau / corner[0]) ** (side * len(corner))
    return level
