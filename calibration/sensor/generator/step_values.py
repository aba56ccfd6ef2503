"""Each step's own answer, and which steps count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.statistics.robust import robust_std
from calibration.statistics.student import widening
from instrument_sim.arrays import Floats

#: A step is unlike the others beyond so many robust standard deviations, if that is more than the
#: first fraction; and always beyond the second.
_OUTLYING, _ALIKE, _UNLIKE = 4, 0.02, 0.15


@dataclass(frozen=True)
class GeneratorStep:
    """A step from `begin` to `end`, in seconds after the record's first sample.

    `direction` is 1 or −1, as the record shows it. `generator` is the constant that this step
    alone gives, or NaN. `reason` says why it is set aside, and is empty if it is used.
    """

    begin: float
    end: float
    direction: int
    generator: float
    reason: str = ""


def without_outliers(steps: Sequence[GeneratorStep], noise: float = 0.0) -> list[GeneratorStep]:
    """Nothing is left if most steps have no common size.

    What one step's `noise` explains is kept: trimming it would move the mean and hide the scatter.
    """
    values = used_values(steps)
    if not len(values):
        return list(steps)
    middle = float(np.median(values))
    limit = np.clip(_OUTLYING * robust_std(values) / middle, _ALIKE, _UNLIKE)
    limit, apart = (max(each, _OUTLYING * noise / middle) for each in (limit, _UNLIKE))
    # Up and down may differ for good, as by a screw's backlash; that belongs in the scatter.
    ways = {way: used_values([s for s in steps if s.direction == way]) for way in (1, -1)}

    def unlike(step: GeneratorStep) -> bool:
        own = ways[step.direction]
        centre = float(np.median(own)) if len(own) > 2 else middle
        return abs(step.generator / centre - 1) > limit or abs(centre / middle - 1) > apart

    odd = [not step.reason and unlike(step) for step in steps]
    if 2 * sum(odd) >= len(values):
        odd = [not step.reason for step in steps]
    return [
        replace(step, reason="unlike the others") if is_odd else step
        for step, is_odd in zip(steps, odd, strict=True)
    ]


def used_values(steps: Sequence[GeneratorStep]) -> Floats:
    return np.array([step.generator for step in steps if not step.reason])


def scatter_error(steps: Sequence[GeneratorStep], noise: float = 0.0) -> float:
    """The relative error of the mean, widened by Student's t; infinite for a single step.

    A difference between the two directions does not average out, so half of it counts in full.
    Steps that agree better than one step's `noise` allows do so by chance.
    """
    values = used_values(steps)
    if len(values) < 2:
        return math.inf
    error = values.std(ddof=1) / math.sqrt(len(values)) * widening(len(values) - 1)
    up, down = (used_values([s for s in steps if s.direction == way]) for way in (1, -1))
    apart = abs(up.mean() - down.mean()) / 2 if len(up) and len(down) else 0.0
    return float(max(error, apart, noise / math.sqrt(len(values))) / values.mean())
