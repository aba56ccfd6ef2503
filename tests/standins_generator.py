"""Emulated bench tests, from the closed form of a pendulum's answer."""

import numpy as np

from stepdata import Record

PERIOD, DAMPING, GENERATOR = 1.0, 0.6, 100.0
CONSTANTS = {"sensor.period": PERIOD, "sensor.damping": DAMPING}


def answer(times, power, period=PERIOD, damping=DAMPING):
    """The inverse Laplace transform of s^power/(s² + 2hωs + ω²), for power from −2 to 1."""
    omega = 2 * np.pi / period
    pole = omega * complex(-damping, np.sqrt(1 - damping**2))
    t = np.maximum(times, 0)
    swing = (pole**power * np.exp(pole * t)).imag / pole.imag
    steady = {-1: 1, -2: t - 2 * damping / omega}.get(power, 0) / omega**2
    return (swing + steady) * (times > 0)


def bench(method, size, *, heights=(1, -1) * 3, lasting=0.8, apart=10.0, noise=1e-5, **sensor):
    """Volts at 100 samples/s. A table speeds up, feeds and brakes; a tilt grows evenly."""
    times = np.arange(round(100 * apart * (len(heights) + 1))) / 100
    quarter = lasting / 4
    parts = {
        "weight": [(0, 0, 1)],
        "tilt": [(0, -1, 1 / lasting), (lasting, -1, -1 / lasting)],
        "displacement": [
            (n * quarter, 0, sign / (3 * quarter**2))
            for n, sign in ((0, 1), (1, -1), (3, -1), (4, 1))
        ],
    }[method]
    volts = GENERATOR * sum(
        size * height * factor * answer(times - apart * (n + 0.7031) - lag, power, **sensor)
        for n, height in enumerate(heights)
        for lag, power, factor in parts
    )
    volts += np.abs(volts).max() * (0.01 + np.random.default_rng(1).normal(0, noise, len(times)))
    return Record(volts, 100.0, unit="V", emulated=True, id="SY.BENCH..EHZ", start="2024-05-06")


def write():
    steps = {
        "table": ("displacement", 1e-3),
        "tilt": ("tilt", 0.0196133),
        "lift": ("weight", 0.00980665),
    }
    for name, step in steps.items():
        trace = bench(*step).to_obspy()
        trace.data = np.rint(trace.data / 1e-6).astype("int32")
        trace.write(f"{name}.mseed", format="MSEED")


def examples():
    from calibration.sensor.generator.api import measure_generator

    record = bench("displacement", 1e-3)
    return [measure_generator(record, "sensor", displacement=1e-3, parameters=CONSTANTS)]
