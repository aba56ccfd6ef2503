"""Tell steps from random drives and other motion by their shape."""

import numpy as np

from instrument_sim.arrays import Floats

#: A signal is irregular if it has so many large swings, and the middle half of their lengths and
#: of their heights each spread by this fraction. Steps repeat one of the two; so do free swings.
MANY_SWINGS, _IRREGULAR = 12, 0.3
#: A train of steps repeats its holds after at most so many edges (on, off, reversed, off).
_LONGEST_CYCLE = 4
#: It does so in this share of them, to within this fraction, even if switched by hand. In a
#: random binary drive a third of the holds match by chance.
_REPEATED, _SAME_HOLD = 0.7, 0.25


def irregular(samples: Floats) -> bool:
    swing = samples - np.median(samples)
    large = np.flatnonzero(np.abs(swing) > 0.2 * np.abs(swing).max())
    turns = large[np.flatnonzero(np.diff(np.sign(swing[large]))) + 1]
    if len(turns) < MANY_SWINGS:
        return False
    quartiles = [
        np.quantile(values, [0.25, 0.5, 0.75])
        for values in (np.diff(turns), np.maximum.reduceat(np.abs(swing), turns))
    ]
    return all(high - low > _IRREGULAR * middle for low, middle, high in quartiles)


def erratic(edges: Floats) -> bool:
    """Whether these times are many, and follow no pattern that a train of steps would."""
    if len(edges) < MANY_SWINGS:
        return False
    holds = np.diff(edges)
    return all(
        np.isclose(holds[lag:], holds[:-lag], rtol=_SAME_HOLD, atol=0).mean() < _REPEATED
        for lag in range(1, _LONGEST_CYCLE + 1)
    )
