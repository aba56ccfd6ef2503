"""Pulses of a pen with dry friction, made in closed form without seiscal.

To measure a large population, run `python -m tests.calibration.sensor.pulse.test_pen_friction 600`.
"""

import math
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from calibration.sensor.pulse.api import fit_pulse

PEN, MAGNIFICATION, DEFLECTION = "wiechert:200", 200, 20.0


def damping_of(ratio):
    return math.log(ratio) / math.hypot(math.pi, math.log(ratio))


def release(times, period, ratio, friction):
    """Return the trace of a pen that is released from 1 at time 0, one half swing at a time."""
    damping, omega = damping_of(ratio), math.tau / period
    root = math.sqrt(1 - damping**2)
    half_period = math.pi / (omega * root)
    trace, extreme, start = np.ones_like(times), 1.0, 0.0
    while abs(extreme) > friction and start < times.max():
        centre = math.copysign(friction, extreme)
        angle = omega * np.clip(times - start, 0, half_period)
        swing = np.exp(-damping * angle) * np.cos(root * angle - math.asin(damping)) / root
        trace = np.where(times >= start, centre + (extreme - centre) * swing, trace)
        extreme, start = centre - (extreme - centre) / ratio, start + half_period
    return trace


def fit(points, period, model=PEN):
    """Fit with the force that holds a pen of this period at DEFLECTION."""
    force = DEFLECTION / 1000 / MAGNIFICATION * (math.tau / period) ** 2
    return fit_pulse(points, model, time_unit="s", unit="mm", force_per_mass=force)


def names_friction(found):
    return any("friction" in warning for warning in found.warnings)


def trial(seed, most_friction):
    """Fit a random release or step. At a `noise` of 1, the hand wanders by 0.6 % and 0.3 s."""
    random = np.random.default_rng(seed)
    period, ratio = random.uniform(3, 15), random.uniform(2, 8)
    friction, count = random.uniform(0, most_friction), random.integers(30, 101)
    times = period * np.linspace(random.uniform(-0.2, 0), random.uniform(2, 4), count)
    y = release(times, period, ratio, friction)
    if random.random() < 0.5:
        y = 1 - y  # A step of force moves the pen from 0 towards 1.
    y = y * DEFLECTION * random.choice([-1, 1])
    noise = random.choice([0.05, 0.3, 1.0])
    skew = random.uniform(-0.5, 0.5) * period / 2 / np.ptp(y)
    wander = noise * signal.lfilter([0.6], [1, -0.8], random.normal(size=(2, 140)))[:, -count:]
    y = y + np.ptp(y) * (0.006 * wander[0] + 0.017 * times / times[-1])
    found = fit((500 + times + skew * y + 0.3 * wander[1], y - 17), period)
    truth = {"sensor.period": period, "sensor.damping": damping_of(ratio)}
    results = [(estimate, truth[name]) for name, estimate in found.constants.items()]
    if found.magnification:
        results.append((found.magnification, MAGNIFICATION))
    wrong = any(abs(estimate.value - true) > 5 * estimate.std for estimate, true in results)
    named = names_friction(found)
    return {
        "noise": noise,
        "refused for friction": named and found.verdict == "none fits",
        "warned of friction": named and found.verdict != "none fits",
        "wrong with a warning": wrong and named,
        "wrong without mention": wrong and not named,
    }


def population(seeds, most_friction):
    return pd.DataFrame(trial(seed, most_friction) for seed in seeds)


def test_pulses_with_friction_give_no_wrong_result_without_naming_it():
    assert not population(range(20), 0.15)["wrong without mention"].any()


def test_pulses_without_friction_are_not_refused_for_it():
    outcomes = population(range(20), 0)
    assert not outcomes["refused for friction"].any()
    assert not outcomes["warned of friction"][outcomes["noise"] < 1].any()


@pytest.mark.parametrize(
    "period, ratio, friction",
    [(10, 4, 0.01), (4, 2, 0.05), (14, 8, 0.15), (10, 4.6, 0.15), (6, 3, 0.4)],
)
def test_a_clean_pulse_with_friction_is_refused(period, ratio, friction):
    times = np.linspace(0, 3 * period, 50)
    found = fit((times, DEFLECTION * release(times, period, ratio, friction)), period)
    assert (found.verdict, found.constants, found.magnification) == ("none fits", {}, None)
    assert names_friction(found)


@pytest.mark.parametrize("damping", [0.1, 0.8, 1.2])
def test_damping_alone_is_not_taken_for_friction(damping):
    omega, times = math.tau / 8, np.linspace(0, 30, 80)
    _, step = signal.step(([omega**2], [1, 2 * damping * omega, omega**2]), T=times)
    found = fit((times, DEFLECTION * step), 8)
    values = [estimate.value for estimate in found.constants.values()]
    assert values == pytest.approx([8, damping], rel=1e-3)
    assert not names_friction(found)


def test_an_optical_seismograph_is_not_tested_for_friction():
    times = np.linspace(0, 2.4, 50)
    points = times, DEFLECTION * release(times, 0.8, 4, 0.05)
    assert not names_friction(fit(points, 0.8, "wood-anderson"))


def test_the_case_without_friction_keeps_its_constants(cases):
    found = fit(cases / "1.1/calibrations/pen-friction/pen_r0.csv", 10)
    results = [*found.constants.values(), found.magnification]
    for estimate, true in zip(results, [10, damping_of(4), MAGNIFICATION], strict=True):
        assert abs(estimate.value - true) < 2 * estimate.std
    assert (found.verdict, found.warnings) == ("fits", ())


@pytest.mark.parametrize("name", ["pen_r1.0.csv", "pen_r2.0.csv"])
def test_the_cases_with_friction_name_it_and_give_no_results(cases, name):
    found = fit(cases / "1.1/calibrations/pen-friction" / name, 10)
    assert (found.verdict, found.constants, found.magnification) == ("none fits", {}, None)
    (warning,) = found.warnings
    assert "friction" in warning and "friction" in str(found)


if __name__ == "__main__":
    # These seeds are not among those on which the method was chosen.
    for most_friction in (0.15, 0):
        groups = population(range(1000, 1000 + int(sys.argv[1])), most_friction).groupby("noise")
        print(f"Friction up to {most_friction:.0%} of the deflection:")
        print(groups.sum().assign(pulses=groups.size()).to_string())
