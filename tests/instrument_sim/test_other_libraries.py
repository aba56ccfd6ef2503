"""SciPy systems, SymPy expressions, ObsPy's dictionaries and a chain's state space as models."""

import numpy as np
import pytest
import sympy
from obspy.core.util import AttribDict
from obspy.signal.invsim import paz_to_freq_resp
from scipy import signal

from instrument_sim import (
    Chain,
    Digitizer,
    FormulaStage,
    InputError,
    Seismometer,
    emulate,
    step,
)
from instrument_sim.chain import as_chain
from stepdata import emulated_record, load_model
from tests.instrument_sim.test_control_systems import preset_chains

F = np.geomspace(0.002, 30, 9)
S = 2j * np.pi * F
#: A sensor with its poles at −4 ± 3j, in closed form.
SENSOR = 100 * S**2 / (S**2 + 8 * S + 25)
POLES = [-4 + 3j, -4 - 3j]
LTI = signal.lti([100, 0, 0], [1, 8, 25])
PAZ = {"poles": POLES, "zeros": [0j, 0j], "gain": 4.0, "sensitivity": 25.0}
s = sympy.Symbol("s")
SENSORS = {
    "transfer function": LTI,
    "zeros, poles and gain": signal.ZerosPolesGain([0, 0], POLES, 100),
    "state space": LTI.to_ss(),
    "expression": 100 * s**2 / (s**2 + 8 * s + 25),
    "complex factors": 100 * s**2 / ((s - POLES[0]) * (s - POLES[1])),
    "sum of fractions": 100 / (1 + 8 / s + 25 / s**2.0),
    "symbol with assumptions": (100 * s**2 / (s**2 + 8 * s + 25)).subs(
        s, sympy.Symbol("s", complex=True)
    ),
    "dictionary": PAZ,
    "attribute dictionary": AttribDict(PAZ),
}


@pytest.mark.parametrize("take", [load_model, as_chain, Chain, lambda model: Chain([model])])
@pytest.mark.parametrize("name", SENSORS)
def test_a_system_without_units_is_a_velocity_sensor_with_a_note(name, take):
    chain, unit = take(SENSORS[name]), "counts" if "dictionary" in name else "V"
    assert chain.response(F) == pytest.approx(SENSOR, rel=1e-10)
    assert (chain.input_unit, chain.output_unit) == ("m/s", unit)
    (note,) = chain.notes
    assert f"taken as {unit} per m/s" in note


@pytest.mark.parametrize("name", SENSORS)
def test_stated_units_are_converted_and_need_no_note(name):
    chain = load_model(SENSORS[name], input_unit="mm", output_unit="mV")
    assert chain.response(F) == pytest.approx(SENSOR, rel=1e-10)
    assert (chain.input_unit, chain.output_unit, chain.notes) == ("m", "V", ())


def test_units_are_not_stated_twice_and_half_of_them_leave_a_note():
    assert "taken as V per nm/s" in load_model(LTI, input_unit="nm/s").notes[0]
    with pytest.raises(InputError, match="state their own"):
        load_model("wood-anderson", input_unit="m/s")


def test_in_a_chain_the_neighbours_give_the_units():
    sensor = Seismometer(period=2 * np.pi / 5, damping=0.8, generator=100.0)
    chain = Chain([sensor, 9 / (s + 9), signal.lti([7], [1, 7]), Digitizer(gain=2.0, rate=80.0)])
    assert chain.response(F) == pytest.approx(2 * SENSOR * 9 / (S + 9) * 7 / (S + 7))
    assert [note.split(":")[0] for note in chain.notes if "V per V" in note] == [
        "system2",
        "system3",
    ]


def test_an_emulation_tells_of_assumed_units():
    drive = step(1.0, unit="m/s^2", onset=0.0, duration=2.0)
    with pytest.warns(UserWarning, match="V per m/s"):
        samples = emulate(LTI, drive)
    t = np.arange(200) / 100
    assert samples == pytest.approx(100 / 3 * np.exp(-4 * t) * np.sin(3 * t), abs=1e-8)
    assert "V per m/s" in emulated_record(LTI, drive).notes[0]


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_a_discrete_scipy_system_is_a_digital_stage(form):
    system = getattr(signal.dlti([0.3], [1, -0.7], dt=0.01), form)()
    chain = load_model(system, input_unit="counts", output_unit="counts")
    assert chain.response(F) == pytest.approx(0.3 / (np.exp(0.01 * S) - 0.7))
    assert chain.rate == 100


def test_a_dictionary_means_what_it_does_to_obspy():
    paz = {
        "poles": [-0.037004 + 0.037016j, -0.037004 - 0.037016j, -251.33, -131.04 - 467.29j],
        "zeros": [0j, 0j],
        "gain": 60077000.0,
        "sensitivity": 2516778400.0,
    }
    paz["poles"].append(-131.04 + 467.29j)
    shape, f = paz_to_freq_resp(paz["poles"], paz["zeros"], paz["gain"], 0.01, 64, freq=True)
    assert load_model(paz).response(f) == pytest.approx(paz["sensitivity"] * shape, rel=1e-10)


def test_a_dictionary_tells_what_it_lacks_and_what_is_unused():
    chain = load_model({"poles": POLES, "zeros": [0, 0], "gain": 100, "t_shift": 0.2})
    assert chain.response(F) == pytest.approx(SENSOR)
    assert 'no "sensitivity"' in chain.notes[0] and "not used: t_shift" in chain.notes[1]


def test_further_symbols_are_the_parameters_of_a_formula():
    gain, h, period = sympy.symbols("G h T", positive=True)
    omega = 2 * sympy.pi / period
    expression = gain * s**2 / (s**2 + 2 * h * omega * s + omega**2)
    with pytest.raises(InputError, match=r'FormulaStage.*"G": …, "T": …, "h": …'):
        load_model(expression)
    values = {gain: 100, "h": 0.8, period: 2 * np.pi / 5}
    stage = FormulaStage(transfer=expression, parameters=values, input_unit="m/s", output_unit="V")
    assert stage.response(F) == pytest.approx(SENSOR)
    assert stage.with_parameters({"G": 50}).response(F) == pytest.approx(SENSOR / 2)


@pytest.mark.parametrize(
    ("system", "said"),
    [
        (signal.lti([1], [1, -1]), "unstable"),
        (signal.lti([], [-1 + 1j], 1), "unpaired"),
        (signal.lti([1], [1, 1 + 1j]), "complex"),
        (signal.dlti([1], [1, 0.5]), "sampling interval"),
        (signal.dlti([1], [1, -2], dt=0.1), "unstable"),
        (signal.lti(-np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2))), "2 inputs"),
        (signal.lti([[1], [2]], [1, 1]), "2 outputs"),
        (sympy.exp(-s) / (s + 1), "ratio of polynomials"),
        (1 / sympy.sqrt(s + 1), "ratio of polynomials"),
        (sympy.Function("H")(s), "ratio of polynomials"),
        (sympy.I / (s + 1), "do not give back"),
        (0 * s, "is zero"),
        ({"poles": POLES, "zeros": []}, "Give all four"),
        (PAZ | {"poles": "many"}, "lists of numbers"),
        (PAZ | {"zeros": [np.nan]}, "lists of numbers"),
        (PAZ | {"sensitivity": 0}, "is zero"),
    ],
)
def test_refused_systems(system, said):
    with pytest.raises(InputError, match=said):
        load_model(system)


@pytest.mark.parametrize("per", [None, "m/s", "m/s^2"])
@pytest.mark.parametrize("chain", preset_chains(), ids=lambda chain: chain.name)
def test_a_chains_state_space_comes_back_with_its_units(chain, per):
    again = load_model(chain.state_space(per=per))
    assert (again.input_unit, again.output_unit) == (per or chain.input_unit, chain.output_unit)
    assert again.response(F) / chain.response(F, per=per) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("recorder", ["adc", "develocorder"])
def test_a_swiss_chain_comes_back_per_metre_and_from_its_expression(recorder):
    chain = load_model(f"sed1983:SIE:{recorder}")
    expression = chain.symbolic(per="m", numbers=True)
    for again in (
        load_model(chain.state_space(per="m")),
        load_model(expression, input_unit="m", output_unit=chain.output_unit),
    ):
        assert again.response(F) / chain.response(F, per="m") == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("gain", [1e-2, 9226.08, 1e13])
def test_a_state_space_is_taken_whatever_its_gain(gain):
    zeros = [0, 0, 0, -160.7, -90, -3108]
    poles = [-0.0385 + 0.0366j, -178, -135 + 160j, -671 + 1154j]
    poles += [np.conj(pole) for pole in poles if np.imag(pole)]
    f = np.array([0.01, 1, 10])
    chain = load_model(signal.lti(zeros, poles, gain).to_ss())
    expected = signal.freqs_zpk(zeros, poles, gain, 2 * np.pi * f)[1]
    assert chain.response(f) == pytest.approx(expected, rel=1e-4)
