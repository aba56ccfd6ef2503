"""The Wood-Anderson seismograph in its variants, as a chain and as a recursive filter."""

from functools import cache

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, transfer_of
from instrument_sim.errors import InputError, suggest
from stepdata.model_loading import load_model

WOOD_ANDERSONS = ("wood-anderson", "wood-anderson-2080", "wood-anderson-1984")


@cache
def wood_anderson(variant: str) -> Chain:
    if variant not in WOOD_ANDERSONS:
        raise InputError(
            f'Wood-Anderson variant "{variant}" is unknown. {suggest(variant, WOOD_ANDERSONS)}'
        )
    return load_model(variant)


def recursive_wood_anderson(
    velocity: Floats, rate: float, variant: str = "wood-anderson"
) -> Floats:
    """Return the Wood-Anderson trace (mm) for ground velocity (m/s), by a recursive filter.

    Its impulse response is the sampled analog one, with the mean of both sides at the jump.
    """
    from scipy.signal import lfilter

    transfer = transfer_of(wood_anderson(variant), "m/s")
    pole = transfer.poles[0]
    residue, z = transfer.gain * pole / (pole - pole.conjugate()), np.exp(pole / rate)
    below = np.array([1, -2 * z.real, abs(z) ** 2])
    above = np.array([2 * residue.real, -2 * (residue * z.conjugate()).real, 0])
    return lfilter((above - residue.real * below) / rate, below, velocity)
