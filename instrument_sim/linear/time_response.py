"""Exact time responses of a state-space system, as a few matrix products.

Nothing here loops over samples or expands a polynomial, so it is fast at any length and accurate
for repeated poles and high orders. `scipy.signal.lsim` loops (over 100 times slower on 100,000
samples), and joins samples by lines, which is 3 % off at a tenth of the sampling rate.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import expm

from instrument_sim.array_types import Floats
from instrument_sim.linear.state_space import System

#: A sampled input stands for a band-limited signal, rebuilt from this many samples on each side.
#: The error is below 1e-4 up to 0.7 of the Nyquist frequency.
REACH = 12
#: Samples simulated by one matrix product; a power of two.
_BLOCK = 32
#: The input samples that a block's outputs depend on, and indices of its outputs and the taps.
_WIDTH = _BLOCK + 2 * REACH
_LAG, _TAP = np.ogrid[:_BLOCK, : 2 * REACH + 1]
_DEGREE = 7
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
#: From a polynomial's values at the nodes to its derivatives at 0.
_DERIVATIVES = np.linalg.inv(np.vander(_NODES, increasing=True)) * np.array(
    [[math.factorial(power)] for power in range(_DEGREE + 1)]
)


def interpolation_kernel(lag: Floats) -> Floats:
    """Return the weight, a tapered sinc, in interpolation of a sample `lag` samples away."""
    arc = np.sqrt(np.maximum(1 - (lag / REACH) ** 2, 0))
    return np.sinc(lag) * (np.cosh(10 * arc) - 1) / (math.cosh(10) - 1)


def windows_of(samples: Floats, first: int, width: int, stride: int, count: int) -> Floats:
    """Cut samples into overlapping windows from sample `first`, padded with the end samples."""
    length = (count - 1) * stride + width
    before = min(max(-first, 0), length)
    inner = samples[max(first, 0) :][: length - before]
    after = length - before - len(inner)
    padded = np.concatenate([np.full(before, samples[0]), inner, np.full(after, samples[-1])])
    return np.ascontiguousarray(sliding_window_view(padded, width)[::stride])


def free_decays(a: Floats, c: Floats, rate: float, count: int) -> Floats:
    """Return the output of a free system for each state that starts at 1, a row for each state."""
    rows = np.zeros((len(c), count))
    rows[:, :1] = c[:, None]
    power, done = expm(a / rate).T if len(c) else a, 1
    while done < count:
        more = min(done, count - done)
        np.matmul(power, rows[:, :more], out=rows[:, done : done + more])
        power, done = _flush_to_zero(power @ power), done + more
    return rows


class StepResponse:
    """The response of a system to unit steps whose onsets may fall between the samples."""

    def __init__(self, system: System, rate: float, count: int) -> None:
        self._a, c = _with_held_input(system)
        self._decays = free_decays(self._a, c, rate, count)
        self._rate, self._count = rate, count

    def at(self, onset: float, *, slope: bool = False) -> Floats:
        """The response to a step at `onset` s after the first sample, or its time derivative."""
        first = min(max(math.ceil(onset * self._rate), 0), self._count)
        state = expm(self._a * max(first / self._rate - onset, 0))[:, -1]
        samples = np.zeros(self._count)
        if slope:
            state = self._a @ state
        samples[first:] = state @ self._decays[:, : self._count - first]
        return samples


class SampledInput:
    """A band-limited input, prepared once for the responses of many systems."""

    def __init__(self, samples: Floats, rate: float) -> None:
        self._samples, self._rate = samples, rate
        self._windows: dict[int, Floats] = {}

    def response(self, system: System, delay: float = 0.0) -> Floats:
        """The response from rest, if the input arrives `delay` seconds late."""
        count, rate = len(self._samples), self._rate
        whole = math.floor(delay * rate)
        if whole not in self._windows:
            blocks = -(-count // _BLOCK)
            self._windows = {
                whole: windows_of(self._samples, -REACH - whole, _WIDTH, _BLOCK, blocks)
            }
        windows, kernel = self._windows[whole], _kernel_at_nodes(delay * rate - whole)
        step, intake = _discretise(system, rate, _DERIVATIVES @ kernel)
        powers = _powers(step)
        within, carried = _block_matrices(system, powers[:-1] @ intake, kernel[0])
        output = windows @ within
        if len(step):
            states = _run_recursion(windows @ carried.T, powers[-1])
            output[1:] += states[:-1] @ (system.c @ powers[:-1]).T
        return output.ravel()[:count]


def forced_response(system: System, samples: Floats, rate: float, delay: float = 0.0) -> Floats:
    """The response, from rest, to a band-limited input that arrives `delay` seconds late."""
    return SampledInput(samples, rate).response(system, delay)


@lru_cache(maxsize=4)
def _kernel_at_nodes(fraction: float) -> Floats:
    """Return the neighbouring samples' weights at each node, for a delay of under one sample."""
    kernel = interpolation_kernel(np.arange(-REACH, REACH + 1) + fraction - _NODES[:, None])
    return kernel / kernel.sum(axis=1, keepdims=True)


def held_response(system: System, onsets: Floats, jumps: Floats, rate: float, count: int) -> Floats:
    """Return a system's response to an input of steps: `jumps` at the rising times `onsets`."""
    a, c = _with_held_input(system)
    blocks = -(-count // _BLOCK)
    inside = onsets < blocks * _BLOCK / rate
    onsets, jumps = onsets[inside], jumps[inside]
    first = np.maximum(np.ceil(onsets * rate), 0).astype(int)
    decays = free_decays(a, c, rate, _BLOCK)
    output, kicks = np.zeros((blocks + 1, _BLOCK)), np.zeros((blocks + 1, len(c)))
    for sample, onset, jump in zip(first, onsets, jumps, strict=True):
        block, offset = divmod(sample, _BLOCK)
        state = jump * expm(a * max(sample / rate - onset, 0))[:, -1]
        output[block, offset:] += state @ decays[:, : _BLOCK - offset]
        kicks[block] += jump * expm(a * ((block + 1) * _BLOCK / rate - onset))[:, -1]
    output[1:] += _run_recursion(kicks, expm(a * _BLOCK / rate))[:-1] @ decays
    return output.ravel()[:count]


def _with_held_input(system: System) -> tuple[Floats, Floats]:
    """Return the matrices (a, c) of the system with its input as one more, constant, state."""
    a = np.vstack([np.column_stack([system.a, system.b]), np.zeros(len(system.b) + 1)])
    return a, np.append(system.c, system.d)


def _discretise(system: System, rate: float, derivatives: Floats) -> tuple[Floats, Floats]:
    """Return the state's transition over one sample, and what each nearby input sample adds."""
    order = len(system.b)
    joint = np.eye(order + _DEGREE + 1, k=1)  # the input polynomial is a chain of integrators
    joint[:order] = 0
    joint[:order, :order], joint[:order, order] = system.a / rate, system.b / rate
    step = expm(joint)
    return _flush_to_zero(step[:order, :order]), step[:order, order:] @ derivatives


def _powers(step: Floats) -> Floats:
    """Return the powers 0, 1, … of a matrix, up to the length of a block."""
    powers = np.empty((_BLOCK + 1, *step.shape))
    powers[0], powers[1], done = np.eye(len(step)), step, 1
    while done < _BLOCK:
        powers[done + 1 : 2 * done + 1] = powers[done] @ powers[1 : done + 1]
        done *= 2
    return _flush_to_zero(powers)


def _block_matrices(system: System, later: Floats, direct: Floats) -> tuple[Floats, Floats]:
    """Return the matrices from a block's inputs to its outputs, and to the state at its end.

    `later` is what an input window has added to the state 1, 2, … samples later.
    """
    kicks = np.zeros((_BLOCK, _WIDTH, later.shape[1]))
    kicks[_LAG, _BLOCK - 1 - _LAG + _TAP] = later.transpose(0, 2, 1)
    # Row k answers the block's last k + 1 samples; moved to its start, it is output k + 1.
    outputs = np.zeros((_BLOCK, _BLOCK + _WIDTH + 1))
    outputs[1:, :_WIDTH] = np.cumsum(kicks[:-1] @ system.c, axis=0)
    within = outputs[_LAG, _BLOCK - _LAG + np.arange(_WIDTH)]
    if system.d:
        within[_LAG, _LAG + _TAP] += system.d * direct
    return _flush_to_zero(within.T), _flush_to_zero(kicks.sum(axis=0).T)


def _run_recursion(kicks: Floats, step: Floats) -> Floats:
    """Run the recursion x[k] = step·x[k−1] + kicks[k], doubling its reach with each pass."""
    reach, power = 1, _flush_to_zero(step.T)
    while reach < len(kicks) and power.any():
        kicks[reach:] += kicks[:-reach] @ power
        reach, power = 2 * reach, _flush_to_zero(power @ power)
    return kicks


def _flush_to_zero(matrix: Floats) -> Floats:
    """Set to zero what has decayed away, since subnormal numbers slow a processor a hundredfold."""
    return matrix * (np.abs(matrix) >= 1e-30)
