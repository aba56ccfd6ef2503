"""From the covariance of a chain's parameters to the errors of its response and its roots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from instrument_sim.array_types import Complexes, Floats
from instrument_sim.linear.dual_numbers import Dual
from instrument_sim.linear.transfer import Section, Transfer
from instrument_sim.stages.base import Stage

#: The relative step of the central difference, for a custom stage that is no plain arithmetic.
_STEP = 1e-5
#: A polynomial's slope below this share of its terms' sizes marks a repeated root.
_REPEATED = 1e-6


@dataclass(frozen=True)
class Covariance:
    """The covariance of the named parameters of a chain, as a fit found it."""

    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


class _FittedChain(Protocol):
    @property
    def stages(self) -> tuple[Stage, ...]: ...
    @property
    def covariance(self) -> Covariance | None: ...


class Factor(NamedTuple):
    """A polynomial of the numerator (`side` 1) or the denominator (−1), highest power first.

    `slopes` has a row for each term and a column for each parameter.
    """

    side: int
    terms: Floats
    slopes: Floats


def factors_of(stage: Stage, addresses: Sequence[str]) -> list[Factor]:
    """Return a stage's polynomials, with their exact derivatives by each "stage.parameter"."""
    values, zero = stage.parameters, Dual(0.0, np.zeros(len(addresses)))
    seeds = {
        name: np.array([float(address == f"{stage.name}.{name}") for address in addresses])
        for name in values
    }
    try:
        duals = {name: Dual(value, seeds[name]) for name, value in values.items()}
        return [
            Factor(
                side, np.array([t.value for t in terms], float), np.array([t.slopes for t in terms])
            )
            for section in stage.sections(duals, math.tau)
            for side, polynomial in zip((1, -1), section, strict=True)
            for terms in [[zero.as_dual(term) for term in polynomial]]
        ]
    except (TypeError, ZeroDivisionError):  # a call such as math.exp, or a root of zero
        return _factors_by_differences(stage, seeds, len(addresses))


def _factors_by_differences(stage: Stage, seeds: dict[str, Floats], count: int) -> list[Factor]:
    def polynomials(**changes: float) -> list[Floats]:
        sections = stage.sections(stage.parameters | changes, math.tau)
        return [np.real(np.array(side)).astype(float) for section in sections for side in section]

    factors = [
        Factor((-1) ** index, terms, np.zeros((len(terms), count)))
        for index, terms in enumerate(polynomials())
    ]
    for name, value in stage.parameters.items():
        step = _STEP * (value or 1)
        up, down = (polynomials(**{name: value + sign * step}) for sign in (1, -1))
        for factor, high, low in zip(factors, up, down, strict=True):
            factor.slopes[:] += np.outer((high - low) / (2 * step), seeds[name])
    return factors


def response_std(chain: _FittedChain, frequencies: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations of the relative amplitude and the phase (rad) at each Hz."""
    if chain.covariance is None:
        return np.zeros(frequencies.shape), np.zeros(frequencies.shape)
    f, names = frequencies.ravel(), chain.covariance.names
    slopes = np.zeros((len(names), len(f)), dtype=complex)  # of the logarithm of the response
    s = 1j * math.tau * f
    for stage in chain.stages:
        own = {
            n: a.partition(".")[2] for n, a in enumerate(names) if a.startswith(f"{stage.name}.")
        }
        for side, terms, changes in factors_of(stage, names) if own else ():
            for row in np.flatnonzero(changes.any(axis=0)).tolist():
                slopes[row] += side * np.polyval(changes[:, row], s) / np.polyval(terms, s)
        for row, name in own.items():
            if not stage.rational and name != stage.SCALE:  # only a custom stage has such a one
                value = stage.parameters[name]
                step = _STEP * (value or 1)
                moved = stage.with_parameters({name: value + step})
                slopes[row] += np.log(moved.remainder(f) / stage.remainder(f)) / step
    amplitude, phase = _std_of_parts(chain, slopes)
    return amplitude.reshape(frequencies.shape), phase.reshape(frequencies.shape)


def root_std(chain: _FittedChain, index: int, side: str) -> Complexes:
    """Return the standard deviations (rad/s) of both parts of a stage's "poles" or "zeros"."""
    stage = chain.stages[index]
    roots = getattr(Transfer.of(stage.sections(stage.parameters, math.tau)), side)
    if chain.covariance is None:
        return np.zeros(len(roots), dtype=complex)
    columns = [
        _root_slopes(factor, root)
        for factor in factors_of(stage, chain.covariance.names)
        if factor.side == (1 if side == "zeros" else -1)
        for root in Transfer.of([Section(tuple(factor.terms))]).zeros
        if root != 0
    ]
    slopes = np.zeros((len(chain.covariance.names), len(roots)), dtype=complex)
    for place, column in enumerate(columns, len(roots) - len(columns)):  # the origin comes first
        slopes[:, place] = column
    real, imaginary = _std_of_parts(chain, slopes)
    errors = real + 1j * imaginary
    # A repeated root is fitted as one, so each copy has that error.
    return np.array([max(errors[roots == root], key=abs) for root in roots], dtype=complex)


def _root_slopes(factor: Factor, root: complex) -> Complexes:
    """Return the derivatives of a root of P by the parameters p, which are −(∂P/∂p)/(∂P/∂s).

    A repeated root moves as the simple root of a derivative of P does.
    """
    terms, changes = np.polyder(factor.terms), list(factor.slopes.T)
    while len(terms) > 1 and (
        abs(np.polyval(terms, root)) <= _REPEATED * np.polyval(np.abs(terms), abs(root))
    ):
        terms, changes = np.polyder(terms), [np.polyder(change) for change in changes]
    return -np.array([np.polyval(change, root) for change in changes]) / np.polyval(terms, root)


def _std_of_parts(chain: _FittedChain, slopes: Complexes) -> tuple[Floats, Floats]:
    assert chain.covariance is not None
    matrix = np.array(chain.covariance.matrix).reshape(len(slopes), len(slopes))
    real, imaginary = (
        np.sqrt(np.abs(np.sum(part * (matrix @ part), axis=0)))
        for part in (slopes.real, slopes.imag)
    )
    return real, imaginary
