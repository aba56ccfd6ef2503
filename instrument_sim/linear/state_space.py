"""State space as a cascade of scaled sections.

One expanded polynomial loses all accuracy by filter order 12; the cascade does not.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from instrument_sim import limits
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.linear.transfer import Polynomial, Transfer

if TYPE_CHECKING:
    import control


class System(NamedTuple):
    """A linear system in state-space form: x' = a·x + b·u, y = c·x + d·u."""

    a: Floats
    b: Floats
    c: Floats
    d: float


def realise(transfer: Transfer) -> System:
    if transfer.relative_degree < 0:
        raise InputError(
            "the response grows without bound with frequency, so it has no time response. "
            "Add a low-pass stage, or drive it with ground velocity or acceleration."
        )
    system = cascade(_pair_factors(transfer))
    return system._replace(c=system.c * transfer.gain, d=system.d * transfer.gain)


def as_control(transfer: Transfer, **signals: str) -> "control.StateSpace":
    """Convert a transfer function for python-control; `signals` name its `inputs` and `outputs`."""
    import control

    system = realise(transfer)
    return control.ss(system.a, system.b[:, None], system.c[None, :], system.d, **signals)


def cascade(sections: Iterable[tuple[Polynomial, Polynomial]]) -> System:
    """Connect proper (numerator, monic denominator) sections, each scaled to a gain near 1."""
    sections = list(sections)
    order = sum(len(below) - 1 for _, below in sections)
    limits.enforce(order, limits.CHAIN_ORDER, "poles", "Simplify the model.")
    a, b, c = np.zeros((order, order)), np.zeros(order), np.zeros(order)
    d, gain, at = 1.0, 1.0, 0
    for above, below in sections:
        size = len(below) - 1
        omega = _corner(below) or 1.0
        above = (0.0,) * (size + 1 - len(above)) + tuple(above)
        scale = max(abs(term) / omega**power for power, term in enumerate(above))
        direct = above[0] / scale
        last = at + size - 1
        a[last], b[last] = omega * c, omega * d  # the output so far drives this section
        a[last, last] = -below[1]
        if size == 2:
            a[at, last], a[last, at] = omega, -omega
        c, d = c * direct, d * direct
        for power in range(1, size + 1):
            c[at + size - power] = (above[power] / scale - direct * below[power]) / omega**power
        gain *= scale
        at += size
    return System(a, b, c * gain, d * gain)


def _corner(factor: Polynomial) -> float:
    return float(abs(factor[-1]) ** (1 / (len(factor) - 1)))


def _pair_factors(transfer: Transfer) -> list[tuple[Polynomial, Polynomial]]:
    """Give each numerator factor to the nearest denominator that has room for it."""
    below = [*transfer.denominators, *[(1.0, 0.0)] * -transfer.power]
    above: list[Polynomial] = [(1.0,)] * len(below)
    factors = sorted(transfer.numerators, key=len, reverse=True) + [(1.0, 0.0)] * transfer.power
    for factor in factors:
        wanted = math.log(_corner(factor) + 1e-30)
        order = sorted(
            range(len(below)), key=lambda i: abs(math.log(_corner(below[i]) + 1e-30) - wanted)
        )
        roomy = [i for i in order if len(below[i]) - len(above[i]) >= len(factor) - 1]
        if not roomy:  # a pair of zeros and only single poles left: join two of them
            keep, drop = sorted([i for i in order if len(below[i]) == 2 and below[i][1]][:2])
            below[keep] = tuple(np.convolve(below[keep], below.pop(drop)))
            del above[drop]
            roomy = [keep]
        above[roomy[0]] = tuple(np.convolve(above[roomy[0]], factor))
    return list(zip(above, below, strict=True))
