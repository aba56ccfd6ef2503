"""Find the direction in which a pair of horizontal records best explains a third record.

Each frequency has its own gain and phase, so the two sensors' responses need not be known. A
matrix here is that of the record and the pair, in this order; angles are in radians, from the
pair's first channel towards its second.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from instrument_sim.array_types import Complexes, Floats

#: The search starts from so many directions in half a turn.
_START_DIRECTIONS = 36
#: No frequency weighs more than one of this incoherent share, so that a tone does not decide.
_LEAST_LOSS = 1e-3
#: The step of the numerical second derivative, in radians.
_STEP = 1e-3


class Bearing(NamedTuple):
    """The `angle` (rad) of a horizontal record within a reference pair, and its quality.

    `std` is from stationary noise in one segment, and `bias` the shift if all that noise were the
    pair's. `agreement` is the mean cosine of the phase between record and pair, and `slope` the
    power of frequency by which their gains differ.
    """

    angle: float
    std: float
    bias: float
    coherence: Floats
    agreement: float
    slope: float


def wrap_degrees(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def find_bearing(matrix: Complexes, frequencies: Floats) -> Bearing:
    """Return the most likely direction of the record; of two opposite ones, that in phase."""
    auto, cross, pair = matrix[0, 0].real, matrix[0, 1:], matrix[1:, 1:].real

    def along(angle: float) -> tuple[Complexes, Floats, Floats]:
        unit = np.array([math.cos(angle), math.sin(angle)])
        shared, power = unit @ cross, np.maximum(unit @ (unit @ pair), 1e-300)
        return shared, power, np.minimum(np.abs(shared) / auto * np.abs(shared) / power, 1)

    def cost(angle: float) -> float:
        return float(np.log(1 + _LEAST_LOSS - along(angle)[2]).sum())

    step = math.pi / _START_DIRECTIONS
    start = min(np.arange(_START_DIRECTIONS) * step, key=cost)
    angle = float(minimize_scalar(cost, bounds=(start - step, start + step), method="bounded").x)
    shared, power, coherence = along(angle)
    weights = coherence / (1 + _LEAST_LOSS - coherence)
    weights /= weights.sum()
    agreement = float(weights @ np.cos(np.angle(shared)))
    curvature = (cost(angle + _STEP) - 2 * cost(angle) + cost(angle - _STEP)) / _STEP**2
    # Noise in the pair draws the estimate towards the direction in which the ground moves most.
    across = np.array([-math.sin(angle), math.cos(angle)])
    mixed = np.array([math.cos(angle), math.sin(angle)]) @ (across @ pair)
    free = np.maximum(across @ (across @ pair) - mixed**2 / power, 1e-9 * power)
    pull = weights @ ((1 - coherence) * mixed / power) / (weights @ (free / power))
    gains = np.log(np.abs(shared) / power)
    return Bearing(
        angle=(angle + math.pi * (agreement < 0)) % math.tau,
        std=math.sqrt(2 / curvature) if curvature > 0 else math.inf,  # two bins are worth one
        bias=float(pull),
        coherence=coherence,
        agreement=abs(agreement),
        slope=float(np.polyfit(np.log(frequencies), gains, 1, w=np.sqrt(weights))[0]),
    )
