"""A day of ground motion at 100 samples/s through the default emulation."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.measure import Outcome, peak_gib, python, seconds
from instrument_sim import Chain, SampledDrive, emulate
from instrument_sim.array_types import Floats
from stepdata import load_model

_TONES = np.array([0.3, 1.1, 3.7, 7.9, 12.3, 19.7])
_DAY = 8_640_000


def day() -> SampledDrive:
    """Noise, with a minute that saturates the line."""
    velocity = np.random.default_rng(0).normal(0, 1e-7, _DAY)
    velocity[4_000_000:4_006_000] *= 50
    return SampledDrive(samples=velocity, rate=100, unit="m/s")


def emulate_a_day() -> Floats:
    return emulate(load_model("sed1983:SIE:adc"), day())


def usual_emulation(chain: Chain, samples: Floats) -> Floats:
    """The fastest plain way in SciPy, from 100 to 64 samples/s: linear, and less exact."""
    zeros, poles, s = chain.zeros, chain.poles, 2j * np.pi
    gain = (chain.response(1.0) * np.prod(s - poles) / np.prod(s - zeros)).real.item()
    sections = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, gain, 100))
    return signal.resample_poly(signal.sosfilt(sections, samples), 16, 25)


def outcomes() -> Iterator[Outcome]:
    chain, drive = load_model("sed1983:SIE:adc"), day()
    system, short = chain.state_space(), 100_000
    matrices = (system.A, system.B, system.C, system.D)
    ours, plain, theirs = seconds(
        lambda: emulate(chain, drive),
        lambda: usual_emulation(chain, drive.samples),
        lambda: signal.lsim(matrices, drive.samples[:short], np.arange(short) / 100),
    )
    yield Outcome("time over that of sosfilt and resample_poly", ours / plain)
    yield Outcome(
        "times faster per sample than lsim",
        theirs / short / (ours / _DAY),
        low=20,
        detail=f"{ours:.2f} s",
    )
    yield Outcome(
        "peak memory, GiB",
        peak_gib(python("from benchmarks.emulation import *; emulate_a_day()")),
        high=2,
    )
    tape = load_model("sed1983:SIE:pcm-12.5")  # no quantiser, so the exact answer is known
    errors = []
    for frequency in _TONES:
        tone = SampledDrive(
            samples=1e-7 * np.sin(2 * np.pi * frequency * np.arange(30_000) / 100),
            rate=100,
            unit="m/s",
        )
        exact = (
            1e-7
            * tape.response(frequency)
            * np.exp(2j * np.pi * frequency * np.arange(19_200) / 64)
        ).imag
        both = np.array([emulate(tape, tone, rate=64), usual_emulation(tape, tone.samples)])
        errors.append(np.abs(both - exact)[:, 6400:-64].max(axis=1) / np.abs(exact).max())
    worst, usual = 100 * np.max(errors, axis=0)
    yield Outcome("error against the exact response, 0.3 to 20 Hz, %", worst, high=0.1)
    yield Outcome("the same for sosfilt and resample_poly, %", usual)
