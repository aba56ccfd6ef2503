"""The tail of the normal distribution, for values known only to lie beyond a threshold."""

import math

from scipy.special import erfcx

from instrument_sim.array_types import Floats


def inverse_mills(z: Floats) -> Floats:
    """Return the inverse Mills ratio φ(z)/Φ(z), by way of the scaled error function erfcx."""
    return math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
