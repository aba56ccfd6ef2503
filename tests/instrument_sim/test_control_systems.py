"""python-control systems as models, and python-control as the referee of time responses."""

import math
import tomllib

import control
import numpy as np
import pytest

from calibration import fit
from instrument_sim import Chain, Digitizer, InputError, Inverse, SampledDrive, emulate, step
from instrument_sim.chain import as_chain, transfer_of
from instrument_sim.emulation.emulator import linear_response
from stepdata import Record, load_model, load_network
from stepdata.model_loading import PRESETS

F = np.geomspace(0.002, 30, 9)
UNITS = {"inputs": "m/s", "outputs": "V"}


def force_feedback(capacitor=20e-6):
    s = control.tf("s")
    pendulum = 1e6 / (s**2 + 2 * s + 10)
    coil = 40 * (capacitor * s + 1 / 600e3 + 1 / (300e3 * 30 * s))
    return control.tf(s * control.feedback(pendulum, coil), **UNITS)


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_feedback_loop_is_a_stage(form):
    loop = force_feedback()
    chain = Chain([form(loop, **UNITS), Digitizer(gain=1.0, rate=20.0)])
    assert chain.response(F) == pytest.approx(loop(2j * np.pi * F), rel=1e-7)
    assert list(chain.zeros) == [0, 0]
    inverse = Inverse(form(loop, **UNITS), (0.001, 50), to="m/s")
    assert inverse.response(F) == pytest.approx(1 / loop(2j * np.pi * F), rel=1e-7)


def test_zpk_with_its_sign_and_other_units():
    system = control.zpk([0, 0], [-4 + 4j, -4 - 4j], -3e-7, inputs="nm/s", outputs="mV")
    assert as_chain(system).response(F) == pytest.approx(1e6 * system(2j * np.pi * F))


def test_a_discrete_system_is_a_digital_stage():
    system = control.tf([0.3], [1, -0.7], 0.01, inputs="counts", outputs="counts")
    assert as_chain(system).response(F) == pytest.approx(system(np.exp(0.02j * np.pi * F)))


@pytest.mark.parametrize(
    ("system", "said"),
    [
        (control.tf([1], [1, 1]), 'inputs="m/s"'),
        (control.tf([1], [1, 1], inputs="a", outputs="v"), "do not state units"),
        (control.tf([1], [1, -1], **UNITS), "unstable"),
        (control.tf([0], [1, 1], **UNITS), "is zero"),
        (control.tf([1], [1, -2], 0.1, **UNITS), "unstable"),
        (control.tf([1], [1, 0.5], True, **UNITS), "sampling interval"),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), "2 inputs"),
        (control.frd([1, 2], [1, 2]), "no poles and zeros"),
    ],
)
def test_refused_systems(system, said):
    with pytest.raises(InputError, match=said):
        Chain([system])


def test_a_feedback_sensor_is_emulated_and_fitted():
    true, times = force_feedback(22e-6), np.arange(4000) / 10
    answer = control.step_response(control.minreal(true / control.tf("s"), verbose=False), times)
    samples = np.append(np.zeros(500), answer.outputs)
    drive = step(1.0, unit="m/s^2", onset=50.0, duration=450.0)
    assert emulate(true, drive, rate=10.0) == pytest.approx(samples, abs=1e-7 * samples.max())
    noise = np.random.default_rng(0).normal(0, 1e-4 * samples.max(), len(samples))
    found = fit(Record(samples + noise, 10.0), force_feedback()).parameters
    slow = min(true.poles(), key=abs)
    assert found["sensor.period"].value == pytest.approx(math.tau / abs(slow), rel=1e-3)
    assert found["sensor.damping"].value == pytest.approx(-slow.real / abs(slow), rel=1e-3)


def preset_chains():
    """Every preset; of a network, one chain for each shape of response."""
    chains = {}
    for name, file in PRESETS.items():
        if "[fronts" in file.read_text():
            chains |= {tuple(e.chain.poles): e.chain for e in load_network(name).epochs}
        else:
            example = tomllib.loads(file.read_text()).get("nominal", {}).get("example")
            chains[name] = load_model(f"{name}:{example}" if example else name)
    return list(chains.values())


@pytest.mark.parametrize("chain", preset_chains(), ids=lambda chain: chain.name)
def test_forced_response_referees_every_preset(chain):
    # python-control builds its own state space, from the stages' polynomials.
    system, per = control.ss([], [], [], 1), chain.input_unit
    for stage in chain.stages:
        waiting = control.tf(1, 1)
        for above, below in stage.sections(stage.parameters, math.tau):
            waiting = waiting * control.tf(list(above), list(below))
            if len(waiting.num[0][0]) <= len(waiting.den[0][0]):
                system, waiting = control.ss(waiting) * system, control.tf(1, 1)
    rate, finer, times = 100.0, 20, np.arange(6000) / 2000
    held = np.array(control.forced_response(system, times[::finer], 1.0).outputs)
    ours = chain.step_response(rate=rate, count=300, per=per)
    assert ours == pytest.approx(held, abs=1e-9 * np.abs(held).max())
    burst = np.exp(-(((times - 1.2) / 0.25) ** 2)) * np.sin(math.tau * 2 * times)
    forced = np.array(control.forced_response(system, times, burst).outputs)[::finer]
    drive = SampledDrive(samples=burst[::finer], rate=rate, unit=per)
    # The referee joins samples by lines, which loses (2πf·dt)²/12 = 3e-6; our sinc, below 1e-4.
    ours = linear_response(transfer_of(chain), drive, rate, 300)
    assert ours == pytest.approx(forced, abs=1e-4 * np.abs(forced).max())
