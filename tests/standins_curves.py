"""Emulated sines and an unknown sensor, from closed forms, for the manual's examples and tests."""

import numpy as np

from stepdata import Record, write_records

START = 1.6e9
STS2 = "CAL1 REF    STS-2    Z  M24    PAZ 040121 1500\n2\n-0.037 0.037\n-0.037 -0.037\n2\n0 0\n0 0\n1500\n"  # noqa: E501


def pendulum(f, period, damping):
    """Per velocity, and 1 at high frequencies."""
    s, w = 2j * np.pi * np.asarray(f), 2 * np.pi / period
    return s**2 / (s**2 + 2 * damping * w * s + w**2)


def coil(f, period=1.0, damping=0.6):
    return 50 * pendulum(f, period, damping) / (2j * np.pi * np.asarray(f))


def record(samples, rate, code, start=START):
    return Record(samples, rate, start=start, id=f"SY.STA..{code}", emulated=True, source=code)


def sines(frequencies=(0.2, 0.5, 1, 2, 5), pause=100, noise=3, seed=0, lag=0.0):
    """100 s of each frequency; the record's clock starts `lag` s after the input's."""
    rate, span = 50, 100 + pause
    t = np.arange((pause + span * len(frequencies)) * rate) / rate
    drive, answer = np.zeros((2, len(t)))
    for n, f in enumerate(frequencies):
        for wave, factor, own in ((drive, 1, t), (answer, coil(f), t + lag)):
            since = own - pause - n * span
            wave += (1e4 * factor * np.exp(2j * np.pi * f * since)).imag * (abs(since - 50) < 50)
    answer += np.random.default_rng(seed).normal(0, noise, len(t))
    return record(answer, rate, "EHZ", START + lag), record(drive, rate, "BC0")


def side_by_side(period=1.0, damping=0.6, gain=400.0, seed=0, delay=0.0):
    """A sensor beside the one of `STS2`."""
    rate, count, rng = 40, 2**16, np.random.default_rng(seed)
    f = np.fft.rfftfreq(count, 1 / rate)
    ground = np.fft.rfft(rng.normal(size=count))
    own = gain * pendulum(f, period, damping) * np.exp(-2j * np.pi * f * delay)
    known = 1500 * pendulum(f, 2 * np.pi / np.hypot(0.037, 0.037), 0.5**0.5)
    return [
        record(np.fft.irfft(ground * response) + rng.normal(0, 2, count), rate, code)
        for response, code in ((own, "EHZ"), (known, "HHZ"))
    ]


def write():
    names = ("sines.mseed", "sines-coil.mseed", "unknown.mseed", "known.mseed")
    for name, each in zip(names, (*sines(), *side_by_side()), strict=True):
        write_records(name, [each])
    with open("known.cal", "w") as file:
        file.write(STS2)


def examples():
    from calibration import calibrate_relative, fit_sines
    from instrument_sim import Seismometer

    answer, drive = sines()
    known = Seismometer(period=120.08, damping=0.7071, generator=1500.0)
    return [fit_sines(answer, input=drive), calibrate_relative(*side_by_side(), known)]
