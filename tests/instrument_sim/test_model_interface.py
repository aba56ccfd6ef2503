"""Error propagation, custom stages, ObsPy objects, times and wrong arguments."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pytest
import sympy
from obspy import UTCDateTime

import instrument_sim as sim
from calibration.fitting.free_parameters import variables_of
from calibration.fitting.options import FitOptions
from instrument_sim import Chain, Epoch, InputError, Inverse, Network, Stage, emulate
from instrument_sim.chain import Covariance
from instrument_sim.linear.error_propagation import root_std
from instrument_sim.linear.transfer import Section
from stepdata import load_model

F = np.array([0.1, 1.0, 5.0])
SENSOR = Chain([sim.Seismometer(period=2.0, damping=0.6, generator=300.0)])
STEP = sim.step(1e-6, unit="m/s^2", duration=5.0)


def uncertain(chain, **std):
    names = tuple(name.replace("__", ".") for name in std)
    matrix = np.diag(np.square(list(std.values())))
    return replace(chain, covariance=Covariance(names, tuple(map(tuple, matrix))))


def test_response_errors_are_those_of_the_symbolic_derivatives():
    chain = load_model("sed1983:SIE:develocorder")
    names = tuple(chain.parameters)
    root = np.random.default_rng(0).normal(0, 0.01, (len(names),) * 2)
    root *= np.array(list(chain.parameters.values()))[:, None]
    chain = replace(chain, covariance=Covariance(names, tuple(map(tuple, root @ root.T))))
    symbols, form = [sympy.Symbol(name.replace(".", "_")) for name in names], chain.symbolic()
    slopes = sympy.lambdify([sympy.Symbol("s"), *symbols], [form.diff(x) for x in symbols])
    moves = (
        root.T @ np.array(slopes(2j * np.pi * F, *chain.parameters.values())) / chain.response(F)
    )
    expected = np.linalg.norm([moves.real, moves.imag], axis=1)
    assert np.array(chain.response_std(F)) == pytest.approx(expected, rel=1e-12)


def test_errors_of_roots():
    errors = root_std(uncertain(SENSOR, sensor__damping=0.01), 0, "poles")
    assert errors == pytest.approx([0.01 * math.pi * (1 + 0.75j)] * 2, rel=1e-12)
    double = Chain([sim.Galvanometer(corner=15.0, sensitivity=1.0)])
    errors = root_std(uncertain(double, galvanometer__corner=0.1), 0, "poles")
    assert errors == pytest.approx([0.1 * math.tau] * 2, rel=1e-6)


@dataclass(frozen=True, kw_only=True)
class Lag(Stage):
    PARAMETERS = ("r", "c")
    r: float = 100.0
    c: float = 1e-3

    def sections(self, p, turn):
        return [Section((1,), (p["r"] * p["c"], 1))]


class FloatsOnly(Lag):
    def sections(self, p, turn):
        return [Section((1,), (math.exp(math.log(p["r"])) * p["c"], 1))]


@pytest.mark.parametrize("kind", [Lag, FloatsOnly])
def test_errors_through_a_custom_stage(kind):
    x = math.tau * F * 0.1
    amplitude, phase = uncertain(Chain([kind(name="rc")]), rc__r=1.0).response_std(F)
    assert amplitude == pytest.approx(0.01 * x**2 / (1 + x**2))
    assert phase == pytest.approx(0.01 * x / (1 + x**2))


def test_a_custom_stage_is_warned_and_still_fitted():
    variables = variables_of(Chain([Lag(name="rc")]), FitOptions(drive="voltage"))
    assert variables.names == ("rc.r", "rc.c") and "only the product c·r" in variables.remarks[0]


def test_obspy_both_ways(sed):
    response = SENSOR.to_obspy()
    assert response.get_evalresp_response_for_frequencies(F) == pytest.approx(SENSOR.response(F))
    assert emulate(response, STEP) == pytest.approx(emulate(SENSOR, STEP))
    assert np.array_equal(emulate("sensor", STEP), emulate(load_model("sensor"), STEP))
    with pytest.warns(UserWarning):
        assert {station.code for station in sed.to_obspy()[0]} == set(sed.stations)


@pytest.mark.parametrize("kind", [UTCDateTime, datetime.fromisoformat, str])
def test_times(kind):
    common = {"station": "A", "recorder": "r", "build": lambda: SENSOR}
    epochs = Epoch(**common, end=kind("1970-01-02")), Epoch(**common, start=kind("1970-01-02"))
    assert epochs[0].end == 86400
    assert Network("n", epochs).epoch("A", time=kind("1970-01-01T23:59:59")) is epochs[0]


def test_models_show_themselves(sed):
    for shown, word in ((SENSOR, "sensor"), (sed, "sed1983"), (Inverse(SENSOR, (0.1, 9)), "Hz")):
        assert word in repr(shown) and word in shown._repr_html_()


@pytest.mark.parametrize(
    "call",
    [
        lambda: Chain(None),
        lambda: Chain(["sensor"]),
        lambda: SENSOR.response("high"),
        lambda: SENSOR.response(1j),
        lambda: SENSOR.with_parameters(2.0),
        lambda: SENSOR.with_parameters({"sensor.period": "2"}),
        lambda: SENSOR.stages[0].with_parameters({"perod": 2}),
        lambda: SENSOR.step_response(rate=0, count=5),
        lambda: emulate(None, STEP),
        lambda: emulate(SENSOR, [1, 2, 3]),
        lambda: emulate(SENSOR, STEP, faults={"noise": 1}),
        lambda: Inverse(SENSOR, 5),
        lambda: Inverse(SENSOR, (1, 5), to="metres"),
        lambda: Network("n", [SENSOR]),
        lambda: Epoch(station="A", recorder="r", build=SENSOR),
        lambda: Epoch(station="A", recorder="r", build=lambda: SENSOR, start="soon"),
        lambda: sim.Faults(noise="1"),
        lambda: sim.step("1"),
        lambda: sim.step(1, unit="mV"),
        lambda: sim.SampledDrive(samples=np.ones((2, 2)), rate=1, unit="V"),
        lambda: sim.PoleZero.from_roots(3, [], name="p", gain=1),
        lambda: sim.Seismometer(period=1.0, damping=0.7),
        lambda: sim.Seismometer(period=1.0, damping=0.7, generater=1.0),
    ],
)
def test_wrong_arguments(call):
    with pytest.raises(InputError):
        call()
