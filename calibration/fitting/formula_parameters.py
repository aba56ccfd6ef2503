"""Work out what a user's formula parameters do to the response, since their names do not say."""

import math
from collections.abc import Collection

import numpy as np

from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.linear.error_propagation import factors_of
from instrument_sim.stages.formula import FormulaStage

#: By default a sensor's poles are free up to this multiple of the lowest, which takes in the
#: galvanometer of an electromagnetic seismograph and leaves out the filters of a modern one.
_NEAR_LOWEST = 30
#: A parameter of 0 starts at this share of the size at which it changes the response wholly.
_NEAR_ZERO = 0.01
#: A logarithmic derivative is 0 within rounding.
_ROUNDING = 1e-9
#: The powers of the period and of the damping in the coefficients of s² + 2hω·s + ω².
_PERIOD_POWERS, _DAMPING_POWERS = (0, -1, -2), (0, 1, 0)


def default_free(stage: FormulaStage, band: tuple[float, float] | None) -> list[str]:
    """Return the parameters that move the poles in `band` (Hz), or else those near the lowest."""
    moved = _moved_roots(stage, side=-1) or _moved_roots(stage, side=1)
    lowest = [(min(hertz, default=0.0), names) for hertz, names in moved]
    near = _NEAR_LOWEST * min((hertz for hertz, _ in lowest), default=0.0)
    chosen = [names for hertz, names in lowest if band and band[0] <= hertz <= band[1]]
    chosen = chosen or [names for hertz, names in lowest if hertz <= near]
    return [name for name in _addresses(stage) if any(name in names for names in chosen)]


def pairs_of(stage: FormulaStage) -> list[tuple[str, str]]:
    """Return the names that are a pole pair's period (s) and damping, longest period first."""
    values = dict(zip(_addresses(stage), stage.parameters.values(), strict=True))
    pairs: list[tuple[str, str]] = []
    for side, terms, slopes in factors_of(stage, list(values)):
        if side > 0 or len(terms) != 3 or not terms[0] * terms[2] > 0:
            continue
        omega = math.sqrt(terms[2] / terms[0])
        # How each parameter's logarithm changes the coefficients, once the first is made 1.
        changes = (slopes - np.outer(terms, slopes[0] / terms[0])) * list(values.values())
        period, damping = math.tau / omega, terms[1] / terms[0] / omega / 2
        periods, dampings = [], []
        for (name, value), change in zip(values.items(), changes.T, strict=True):
            if math.isclose(value, period) and np.allclose(change, terms * _PERIOD_POWERS):
                periods.append(name)
            if math.isclose(value, damping) and np.allclose(change, terms * _DAMPING_POWERS):
                dampings.append(name)
        pairs += zip(periods, dampings, strict=False)
    return sorted(dict.fromkeys(pairs), key=lambda pair: -values[pair[0]])


def longest_periods(stage: FormulaStage) -> list[float]:
    """Return the periods (s) of the stage's poles, the longest first."""
    sizes = np.abs(Chain((stage,)).poles)
    return sorted((math.tau / sizes[sizes > 0]).tolist(), reverse=True)


def moved_periods(stage: FormulaStage, free: Collection[str]) -> list[float]:
    """Return the periods (s) of the poles that the `free` parameters move."""
    moved = _moved_roots(stage, side=-1)
    return [1 / f for hertz, names in moved if names & {*free} for f in hertz]


def move_off_zero(path: Chain, stage: FormulaStage, address: str) -> tuple[Chain, float]:
    """Move a parameter of 0 slightly to a stable side; return the chain and a size for it.

    The size is the least at which it would change the response wholly at one of the corners.
    """
    corners = np.abs(np.concatenate([path.poles, path.zeros]))
    # Beside the corners, for an undamped pole has no finite response at its own.
    s = 2j * (corners[corners > 0] if corners.any() else np.array([math.tau]))
    with np.errstate(all="ignore"):
        effect = sum(
            side * np.polyval(slopes[:, 0], s) / np.polyval(terms, s)
            for side, terms, slopes in factors_of(stage, [address])
        )
    strongest = float(np.nan_to_num(np.abs(effect), posinf=0).max())
    size = 1 / strongest if strongest else 1.0
    try:
        return path.with_parameters({address: _NEAR_ZERO * size}), size
    except InputError:
        return path.with_parameters({address: -_NEAR_ZERO * size}), size


def _addresses(stage: FormulaStage) -> list[str]:
    return [f"{stage.name}.{name}" for name in stage.parameters]


def _moved_roots(stage: FormulaStage, *, side: int) -> list[tuple[list[float], set[str]]]:
    """Return each factor's root frequencies (Hz), with the parameters that move the roots.

    `side` is 1 for the factors of the numerator, and −1 for those of the denominator.
    """
    found, addresses = [], np.array(_addresses(stage))
    for own_side, terms, slopes in factors_of(stage, addresses.tolist()):
        lead = np.flatnonzero(terms)[0]
        scaling = np.outer(terms, slopes[lead] / terms[lead])
        moves = np.any(np.abs(slopes - scaling) > _ROUNDING * np.abs(scaling), axis=0)
        if own_side == side and moves.any():
            hertz = np.abs(np.roots(terms)) / math.tau
            found.append((hertz[hertz > 0].tolist(), set(addresses[moves].tolist())))
    return found
