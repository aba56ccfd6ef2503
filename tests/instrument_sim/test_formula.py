"""The formula stage: its parser, and its way through every command, against closed forms."""

import math
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import obspy
import pytest
import sympy
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from scipy import signal

from calibration import fit
from instrument_sim import Chain, InputError, Inverse, emulate, step
from instrument_sim.stages.formula import FormulaStage
from stepdata import Archive, Record, load_model, load_network, read_record, write_model

V2 = Path(__file__).parent.parent / "formats/v2"
SENSOR = "G s^2 / (s^2 + 2 h (2 pi/T) s + (2 pi/T)^2)"
F = np.array([0.03, 0.4, 1.0, 7.0])
S = 2j * np.pi * F
RATE, ONSET = 50.0, 5.013
TIMES = np.arange(1500) / RATE


def formula(text, **parameters):
    units = {"input_unit": "m/s", "output_unit": "V"}
    return Chain(
        [FormulaStage(name="f", transfer=text, parameters=parameters, **units)], name="typed"
    )


def pendulum(s, period=2.0, damping=0.6, generator=300.0):
    omega = math.tau / period
    return generator * s**2 / (s**2 + 2 * damping * omega * s + omega**2)


def pulse(period, damping, generator=300.0):
    """The closed form of a velocity sensor's answer to a step of 1 m/s²."""
    omega, t = math.tau / period, np.maximum(TIMES - ONSET, 0)
    ringing = omega * math.sqrt(1 - damping**2)
    return generator * np.exp(-damping * omega * t) * np.sin(ringing * t) / ringing


def noisy(samples):
    return Record(samples + np.random.default_rng(1).normal(0, 1e-4 * np.ptp(samples), 1500), RATE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*s**2/(s+b)**3", 2 * S**2 / (S + 3) ** 3),
        ("H(s) = a·s² ÷ [s² + 2πb s + √(a b)]", 2 * S**2 / (S**2 + 6 * np.pi * S + 6**0.5)),
        ("(s − a)(s + a)/{(s + b)(s + 1e1)}", (S**2 - 4) / (S + 3) / (S + 10)),
        ("-a^2 s^-1 + b^(1/2)", -4 / S + 3**0.5),
        ("a/b*s - 1/2/s", 2 / 3 * S - 0.5 / S),
        ("(a/(s+1)) / (1 + b*(a/(s+1)))", 2 / (S + 7)),
        ("1/(s^3 + b s^2 + b s + a)", 1 / (S**3 + 3 * S**2 + 3 * S + 2)),
    ],
)
def test_spellings(text, expected):
    chain = formula(text, a=2, b=3)
    assert chain.response(F) == pytest.approx(expected, rel=1e-12)
    written = sympy.lambdify(sympy.symbols("s f_a f_b"), chain.symbolic())
    assert written(S, 2, 3) == pytest.approx(expected, rel=1e-12)


def test_a_closed_loop_keeps_no_pole_of_the_open_one():
    assert formula("(a/(s-1)) / (1 + a/(s-1))", a=5).poles == pytest.approx([-4])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a/2 s", "multiplies or divides"),
        ("a/(s+1)(s+2)", "whole denominator in brackets"),
        ("as/(s+a)", "put \\* between"),
        ("a*exp(-s)", "sqrt the only function"),
        ("a*sqrt(s)", "not rational"),
        ("s^a", "exponent must be a number"),
        ("a*9^9^9", "raised again"),
        ("a*s^33", "limit of 32"),
        ("a*((s+1)^32)^32", "limit of 32"),
        ("a*(((9^32)^32)^32)^32", "overflows"),
        ("a*1e999", "1e-30 to 1e30"),
        ("(" * 40 + "a" + ")" * 40, "levels of brackets"),
        ("a+" * 1000 + "a", "limit of 2,000"),
        ("a/(s+0,5)", "decimal point"),
        ("a*(s+1", "is missing"),
        ("a.real", "no meaning"),
        ("__import__('os')", "no meaning"),
        ("a/(s-s)", "divides by zero"),
        ("sqrt(-a)", "negative number"),
        ("1/(s-a)", "unstable"),
        ("1/(s^3 + s^2 + s + a)", "unstable"),
        ("1/(s+1)", "not in the formula"),
        ("", "is missing"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(InputError, match=said):
        formula(text, a=2)


WORDS = [*"sa()+-*/^ 20.[]²−π√e", "**", "sqrt", "1e30", "32", "(s+a)", "1e-30"]
TREES = st.recursive(
    st.sampled_from(["s", "a", "2.0", "0.5", "pi"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({}**{})".format, inner, st.sampled_from([-2, -1, 2, 3]))
    ),
    max_leaves=10,
)


@seed(13)
@settings(max_examples=400, deadline=None)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_any_text_is_a_stage_or_an_input_error(text):
    try:
        chain = formula(f"a*{text}", a=2)
    except InputError:
        return
    assert np.isfinite([*chain.poles, *chain.zeros]).all()


@seed(13)
@settings(max_examples=200, deadline=None)
@given(TREES)
def test_generated_formulas_mean_what_python_makes_of_them(text):
    try:
        chain = formula(f"a*{text}", a=1.7)
    except InputError as error:
        assert any(word in str(error) for word in ("unstable", "zero"))
        return
    expected = eval(f"a*{text}", {"a": 1.7, "s": S[1], "pi": math.pi})  # the test's own text
    assert chain.response(F[1]) == pytest.approx(expected, rel=1e-8, abs=1e-12)


def test_a_formula_is_a_frozen_value():
    chain = formula(SENSOR, G=300, T=2, h=0.6)
    assert len({chain, pickle.loads(pickle.dumps(chain))}) == 1
    with pytest.raises(TypeError, match="frozen"):
        chain.stages[0].parameters["T"] = 1


def test_improper_formula_has_a_response_but_no_time_response():
    chain = formula("a*s^2", a=2)
    assert chain.response(F) == pytest.approx(2 * S**2)
    with pytest.raises(InputError, match="grows without bound"):
        emulate(chain, step(1.0, unit="m/s^2"))


def test_simulated_and_inverted():
    chain = formula(SENSOR, G=300, T=2, h=0.6)
    drive = step(1.0, unit="m/s^2", onset=ONSET, duration=30)
    assert emulate(chain, drive, rate=RATE) == pytest.approx(pulse(2, 0.6), abs=1e-9)
    assert Inverse(chain, (0.01, 10), to="m/s").response(F) == pytest.approx(1 / pendulum(S))


def test_fit_command_needs_no_start_and_no_list_of_parameters(cli):
    write_model("f.toml", formula(SENSOR, G=100, T=0.7, h=0.9))
    obspy.Trace(noisy(pulse(2, 0.6)).samples, {"sampling_rate": RATE}).write("r.mseed")
    known = ("fit", "r.mseed", "--model", "f.toml", "--step-amps", 1, "--coil-constant", 1)
    for free in ((), ("--free", "f"), ("--free", "f.T,f.h,f.G")):
        found = cli.json(*known, *free)["parameters"]
        values = [found[f"f.{name}"]["value"] for name in "GTh"]
        assert values == pytest.approx([300, 2, 0.6], rel=1e-3)


def test_a_tap_is_fitted():
    chain = formula("G s^2/(s^2 + 2 h w s + w^2)", G=1, h=0.1, w=2.7)
    found = fit(noisy(pulse(2, 0.05)), chain, drive="tap").parameters
    assert [found["f.h"].value, found["f.w"].value] == pytest.approx([0.05, math.pi], rel=1e-3)


def test_negative_parameters_are_fitted():
    chain = formula("G s^2/((s - p)^2 + q^2)", G=300, p=-1.5, q=3.0)
    found = fit(noisy(pulse(2, 0.6)), chain).parameters
    assert [found["f.p"].value, found["f.q"].value] == pytest.approx(
        [-0.6 * math.pi, 0.8 * math.pi], rel=1e-3
    )


@pytest.mark.parametrize(
    ("start", "bounds", "true"), [(0, {}, 0.5), (0, {}, -0.5), (0.3, {"f.z": (-2, 2)}, -0.5)]
)
def test_a_parameter_may_start_at_zero_or_change_its_sign(start, bounds, true):
    system = ([300, 300 * true], [1, 1.2 * math.pi, math.pi**2, 0])
    residues, poles, _ = signal.residue(*system)
    record = np.real(np.exp(np.outer(np.maximum(TIMES - ONSET, 0), poles)) @ residues)
    chain = formula("G s (s + z)/(s^2 + 1.2 pi s + pi^2)", G=300, z=start)
    result = fit(noisy(record), chain, free=["f.z"], bounds=bounds)
    found = result.parameters["f.z"]
    assert result.converged and abs(found.value - true) < 4 * found.std < 0.002


def test_real_poles_of_a_long_polynomial_may_become_a_pair():
    text = "G s^2/((s^2 + 2 h w s + w^2)(s + 20)(s + 30) + 1e-9)"
    residues, poles, _ = signal.residue([1], np.polymul([1, 3.6, 9], [1, 50, 600]))
    record = np.real(np.exp(np.outer(np.maximum(TIMES - ONSET, 0), poles)) @ residues)
    found = fit(noisy(record), formula(text, G=1, h=1.2, w=2.5)).parameters
    assert [found["f.h"].value, found["f.w"].value] == pytest.approx([0.6, 3], rel=1e-3)


MASS = "G s^2/(m s^2 + d s + k)"


@pytest.mark.parametrize(
    ("text", "free", "said"),
    [
        ("G s^2/(s^2 + a*b*s + 10)", "ab", "only the product a·b"),
        ("G s^2/(s^2 + 4 s + 2 pi sqrt(a/b))", "ab", "only the ratio a/b"),
        ("G s^2/(s^2 + 2(a + b + 1) s + 10)", "ab", "only the sum a \\+ b"),
        ("G a s^2/(s^2 + b s + 10)", "ab", "only the product G·a.*always frees f.G"),
        ("s^2/(a (s^2 + b s + 10))", "ab", "only the ratio gain/a"),
        ("G s^2 (s + a)/((a + s)(s^2 + b s + 10))", "ab", "f.a, with no effect"),
        (MASS, "mdk", "combinations G/m, d/m and k/m"),
    ],
)
def test_parameters_that_no_data_tell_apart_are_refused(text, free, said):
    chain = formula(text, **{name: 2.0 for name in "Gabmdk" if name in text})
    with pytest.raises(InputError, match=said):
        fit(noisy(pulse(2, 0.6)), chain, free=[f"f.{name}" for name in free])


def test_by_default_the_surplus_parameter_is_held_and_named():
    result = fit(noisy(pulse(2, 0.6)), formula(MASS, G=300, m=1.2, d=3, k=math.pi**2))
    assert result.parameters["f.m"].value == pytest.approx(1, rel=1e-3)
    assert any(
        "d/m and k/m" in warning and "f.k is right" in warning for warning in result.warnings
    )


def test_a_formula_without_doubt_needs_no_sympy():
    script = f"""
import sys
from calibration.fitting.options import FitOptions
from calibration.fitting.free_parameters import variables_of
from stepdata import load_model
model = load_model({str(V2 / "model.toml")!r})
print(variables_of(model, FitOptions()).names, "sympy" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == "('sensor.T', 'sensor.h') False"


@pytest.mark.parametrize("name", ["a.xml", "a.resp", "a.sacpz", "a.toml", "a.h5"])
def test_exports(tmp_path, name):
    chain, path = load_model(V2 / "model.toml"), tmp_path / name
    Archive(path).add([chain]) if name == "a.h5" else write_model(path, chain)
    expected = 4e5 * pendulum(S)
    assert load_model(path).response(F, per="m/s") == pytest.approx(expected, rel=1e-5)
    if name in ("a.xml", "a.resp"):
        response = obspy.read_inventory(path)[0][0][0].response
        assert response.get_evalresp_response_for_frequencies(F) == pytest.approx(
            expected, rel=1e-5
        )


def test_restore_and_wa(cli, write):
    times, s = np.arange(6000) / 100, 2j * np.pi
    gain = 1e-3 * s * 4e5 * pendulum(s)  # counts for 1 mm at 1 Hz
    swell = np.sin(np.pi * times / 60) ** 2
    counts = swell * np.real(gain * np.exp(s * times))
    obspy.Trace(counts, {"sampling_rate": 100}).write("r.mseed")
    words = ("--model", V2 / "model.toml", "--to", "displacement", "--band", "0.2,10")
    cli.json("restore", "r.mseed", *words, "-o", "g.mseed")
    ground = read_record("g.mseed").samples[2900:3100]
    assert ground == pytest.approx((1e-3 * swell * np.cos(2 * np.pi * times))[2900:3100], abs=2e-6)
    write("r.csv", f"event,station,amplitude,unit,period\n1,AAA,{abs(gain) / 1e3},counts,1\n")
    cli.json("wa", "r.csv", "--network", V2 / "network.toml", "-o", "wa.csv")
    header, row = (line.split(",") for line in Path("wa.csv").read_text().splitlines())
    expected = 1e-3 * abs(pendulum(s, 0.8, 0.8, 2800))
    assert float(row[header.index("wa_mm")]) == pytest.approx(expected, rel=1e-4)


def test_version_two_only_where_needed(tmp_path):
    for model, version in (("sed1983:SIE:adc", 1), (V2 / "model.toml", 2)):
        write_model(tmp_path / f"{version}.toml", load_model(model))
        assert tomllib.loads((tmp_path / f"{version}.toml").read_text())["version"] == version


def test_stored_files_of_version_two_open():
    network = load_network(V2 / "network.toml")
    for chain in (
        load_model(V2 / "model.toml"),
        load_model(V2 / "archive.h5"),
        network.chain("AAA"),
    ):
        assert chain.response(F) == pytest.approx(4e5 * pendulum(S))
