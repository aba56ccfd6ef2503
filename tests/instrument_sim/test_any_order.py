"""Sections of any order, and stages in any order."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal, special

from instrument_sim import Amplifier, Chain
from instrument_sim.emulation import drives
from instrument_sim.emulation.emulator import emulate
from instrument_sim.linear.transfer import Section
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.filters import FirstOrder
from instrument_sim.stages.hardware import Digitizer


@dataclass(frozen=True, kw_only=True)
class Expanded(Stage):
    below: tuple

    def sections(self, p, turn):
        return [Section(self.below[-1:], self.below)]


def low_pass(poles):
    return Chain((Expanded(name="filter", below=tuple(np.poly(poles).real)),))


def test_four_poles():
    poles = [-1 + 2j, -1 - 2j, -3, -40]
    assert np.sort(low_pass(poles).poles) == pytest.approx(np.sort(poles))


@pytest.mark.parametrize("order", [3, 4, 12, 32])
def test_repeated_poles_give_the_gamma_distribution(order):
    step = low_pass([-30.0] * order).step_response(rate=100, count=300)
    assert step == pytest.approx(special.gammainc(order, 30 * np.arange(300) / 100), abs=1e-8)


@pytest.mark.parametrize(
    "poles",
    [
        600 * signal.buttap(32)[1],
        0.01 * signal.besselap(24)[1],
        -np.geomspace(1e-4, 1e6, 32),
        np.outer(np.geomspace(1e-4, 1e6, 16), [-0.1 + 1j, -0.1 - 1j]).ravel(),
        np.repeat([-1e-3, -1.0, -1e3, -1e6], 8),
    ],
)
def test_factors_keep_the_response(poles):
    s = 1j * np.geomspace(min(abs(poles)) / 3, 3 * max(abs(poles)), 50)[:, None]
    found = low_pass(poles).poles
    assert max(found.real) < 0
    assert np.prod((s - np.sort(found)) / (s - np.sort(poles)), axis=1) == pytest.approx(
        1, abs=1e-6
    )


COUNTS = {"input_unit": "counts", "output_unit": "counts"}


@pytest.mark.parametrize(
    ("later", "level", "count"),
    [
        (Amplifier(name="later", gain=2, **COUNTS), 1022, 1000),
        (Digital(name="later", rate=100, numerator=(0.5, 0.5), decimation=2), 511, 500),
        (FirstOrder(name="later", shape="lowpass", period=0.5, **COUNTS), 511, 1000),
    ],
)
def test_a_digitiser_clips_whatever_follows(later, level, count):
    chain = Chain((Digitizer(gain=1e4, rate=100, bits=10), later))
    samples = emulate(chain, drives.step(1.0, unit="V", duration=10, onset=1))
    assert len(samples) == count
    assert samples[count // 2 :] == pytest.approx(level, rel=1e-4)
