"""Electromagnetic and mechanical seismographs, against their equations and published values."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import signal

from calibration import fit
from instrument_sim import (
    Chain,
    Electromagnetic,
    Faults,
    InputError,
    Mechanical,
    emulate,
    model_file,
    step,
)
from instrument_sim.magnification import curve_peak, magnification_at
from stepdata import Record, load_model, write_model
from tests.validation_page import stated

V2 = Path(__file__).parent.parent / "formats/v2"
CONSTANTS = ("period", "damping", "galvanometer_period", "galvanometer_damping", "coupling")


def coupled(*constants, magnification=1.0):
    values = dict(zip(CONSTANTS, constants, strict=True))
    return Chain([Electromagnetic(**values, magnification=magnification)])


def with_conjugates(*poles):
    return np.sort_complex([*poles, *(pole.conjugate() for pole in poles if pole.imag)])


def test_the_coupled_response_follows_from_the_equations_of_motion():
    s, theta, phi, i_s, i_g = sympy.symbols("s theta phi i_s i_g")
    k_s, k_g, g_s, g_g, r_s, r_g, shunt, w_s, w_g, air_s, air_g, length, lever = sympy.symbols(
        "K_s K_g G_s G_g R_s R_g S w_s w_g air_s air_g l A", positive=True
    )
    # A pendulum and a mirror, each turned by its coil's current, and the two meshes of a T network.
    motion = [
        k_s * (s**2 + 2 * air_s * w_s * s + w_s**2) * theta + g_s * i_s - k_s * s**2 / length,
        k_g * (s**2 + 2 * air_g * w_g * s + w_g**2) * phi - g_g * i_g,
        g_s * s * theta - r_s * i_s - shunt * (i_s - i_g),
        -g_g * s * phi - r_g * i_g - shunt * (i_g - i_s),
    ]
    matrix, ground = sympy.linear_eq_to_matrix(motion, [theta, phi, i_s, i_g])
    for_phi = matrix.copy()
    for_phi[:, 1] = ground
    trace = 2 * lever * for_phi.det(method="berkowitz") / matrix.det(method="berkowitz")

    # A book's constants: each damping is measured with the other coil clamped.
    mesh = r_s * r_g + shunt * (r_s + r_g)
    d_s = air_s + g_s**2 * (r_g + shunt) / (2 * k_s * w_s * mesh)
    d_g = air_g + g_g**2 * (r_s + shunt) / (2 * k_g * w_g * mesh)
    mutual = g_s * g_g * shunt / mesh
    book = {
        "period": 2 * sympy.pi / w_s,
        "damping": d_s,
        "galvanometer_period": 2 * sympy.pi / w_g,
        "galvanometer_damping": d_g,
        "coupling": mutual**2 / (4 * k_s * k_g * d_s * d_g * w_s * w_g),
        "magnification": lever * mutual / (length * k_g * d_g * w_g),
    }
    ours = coupled(1, 1, 1, 1, 0.5).symbolic()
    ours = ours.xreplace({sympy.Symbol(f"sensor_{name}"): value for name, value in book.items()})
    assert sympy.expand(sympy.numer(sympy.together(ours - 1000 * trace))) == 0


@pytest.mark.parametrize(
    ("model", "poles", "tolerance"),
    [
        ("wwssn-lp-15:1500", (-0.3868 + 0.1322j, -0.07807, -0.05310), 1e-4),
        ("wwssn-lp:1", (-0.40180 + 0.08559j, -0.04841, -0.08816), 1e-9),
        ("wwssn-sp:1", (-3.725 + 6.22j, -5.612, -13.24, -21.08), 1e-9),
        (coupled(25, 0.5, 1.2, 8, 0), (-0.1257 + 0.2177j, -0.3285, -83.4473), 3e-4),  # ObsPy
        (coupled(25, 0.5, 1.2, 8, 0.1), (-0.12759 + 0.23031j, -0.29915, -83.439), 5e-4),  # SAC
    ],
)
def test_published_poles(model, poles, tolerance):
    chain = load_model(model)
    assert np.sort_complex(chain.poles) == pytest.approx(with_conjugates(*poles), rel=tolerance)
    assert list(chain.zeros) == [0, 0, 0]
    assert 100 * tolerance <= stated("coupled seismographs")[0].expected


@pytest.mark.parametrize(
    ("model", "periods", "expected", "digit"),
    [
        ("wwssn-lp:1", (5, 10, 15, 20, 50, 100), (0.5971, 0.9273, 1, 0.9434, 0.4330, 0.1386), 1e-4),
        ("wwssn-sp:1", (0.1, 0.2, 0.7, 2, 3), (0.1253, 0.4161, 1.3682, 0.1817, 0.0568), 1e-4),
        ("wwssn-sp:50000", (1, 0.5), (50000, 1.215 * 50000), 50),
        ("wwssn-lp-30:1500", (30,), (1500,), 1e-6),
        ("wwssn-lp-30-ringler:750", (30,), (750,), 1e-6),
        ("galitzin:1244.75", (5, 10, 14, 20), (465.1, 728.0, 772.1, 675.7), 0.1),
        ("wiechert:188.5", (1, 5, 9.65, 20), (189.9, 223.7, 233.5, 51.0), 0.1),
        ("skm-3:37000", (1,), (37324,), 1),
        ("calnet:12", (1,), (67760,), 10),
        ("calnet:12dB", (0.2,), (594700,), 100),
        ("calnet:12", (0.1,), (1061000,), 1000),
    ],
)
def test_published_magnifications(model, periods, expected, digit):
    assert magnification_at(load_model(model), periods) == pytest.approx(expected, abs=digit / 2)


@pytest.mark.parametrize(("model", "factor"), [("wwssn-sp:1", 532.14), ("wwssn-lp:1", 0.826835)])
def test_iaspei_factors(model, factor):
    chain, s = load_model(model), 2j * math.pi
    assert chain.response(1.0) / 1000 == pytest.approx(
        factor * s**3 / np.prod(s - chain.poles), rel=2e-5
    )


@pytest.mark.parametrize(
    ("variant", "poles", "ratio"),
    [
        ("blacknest", (-4.04094 + 6.47935j, -7.6743, -9.25238, -16.72981), 1.256),
        ("luh", (-5.01366 + 6.46151j, -8.29815, -8.69408 + 7.19687j), 1.553),
        ("seismic-handler", (-3.36779 + 3.73151j, -7.03717 + 4.54556j), 1.076),
    ],
)
def test_the_other_short_periods_of_the_wwssn(variant, poles, ratio):
    chain = load_model(f"wwssn-sp-{variant}:50000")
    assert np.sort_complex(chain.poles) == pytest.approx(with_conjugates(*poles), rel=1e-9)
    assert magnification_at(chain, [1, 0.5]) / 50000 == pytest.approx([1, ratio], abs=5e-4)


def test_the_fifth_pole_of_iaspei_is_a_coil_s_inductance():
    """The constants have two or three digits."""
    tau, w_s, w_g = 0.035, math.tau / 1.008, math.tau / 0.729
    seismometer = np.polyadd(np.polymul([tau, 1], [1, 0, w_s**2]), [2 * 0.48 * w_s, 0]) / tau
    below = np.polymul(seismometer, [1, 2 * 1.09 * w_g, w_g**2])
    assert below == pytest.approx(np.poly(load_model("wwssn-sp:1").poles), rel=2e-3)


def test_published_peaks():
    periods = [curve_peak(load_model(f"wwssn-lp-15:{v}")).period for v in (375, 1500, 6000)]
    assert periods == pytest.approx([14.5, 14.7, 23.2], abs=0.05)
    assert curve_peak(load_model("wwssn-sp:1"))[:2] == pytest.approx((1.370, 0.68), abs=6e-4)
    skd = curve_peak(load_model("kirnos-skd:1200"))
    assert (skd.magnification, skd.shortest, skd.longest) == pytest.approx((1252, 0.2, 19.6), 0.01)
    h = Mechanical.damping_of(4)
    assert h == pytest.approx(0.403712752, abs=1e-9)
    assert curve_peak(load_model("wiechert:200"))[:2] == pytest.approx(
        (200 / (2 * h * math.sqrt(1 - h**2)), 9.65 * math.sqrt(1 - 2 * h**2)), rel=1e-4
    )


def test_sac_s_misprinted_constant():
    chain = load_model("wwssn-lp-15:3000")
    s = 2j * math.pi / 15
    constant = abs(chain.response(1 / 15) / 1000 * np.prod(s - chain.poles) / s**3)
    assert constant / (math.tau / 15) == pytest.approx(5608, rel=0.002)


@pytest.mark.parametrize(
    "constants", [(15, 0.965, 98.07, 1.030, 0.032), (14.71, 0.951, 100, 1.015, 0.070)]
)
def test_two_sets_of_constants_give_the_iaspei_long_period(constants):
    expected = np.poly(load_model("wwssn-lp:1").poles)
    assert np.poly(coupled(*constants).poles) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "times", "k"),
    [
        ("wwssn-lp-15:1500", (8.2, 20.8, 47.1), 0.0382),
        ("wwssn-lp-30:1500", (13, 31.0, 62.1), 0.0139),  # SciPy has the peak at 31.03 s
    ],
)
def test_the_calibration_pulse(model, times, k):
    pulse = load_model(model).step_response(rate=100, count=10000, per="m/s^2") / 1000
    high = np.flatnonzero(pulse > pulse.max() / 2)
    assert np.array([high[0], pulse.argmax(), high[-1]]) / 100 == pytest.approx(times, abs=0.06)
    assert 1500 / pulse.max() == pytest.approx(k, abs=5e-5)


def test_coupling_follows_the_magnification():
    def coupling(name):
        return load_model(name).parameters["sensor.coupling"]

    sizes = (375, 750, 1500, 3000, 6000)
    assert [coupling(f"wwssn-lp-15:{v}") for v in sizes] == [0.003, 0.013, 0.047, 0.204, 0.805]
    assert [coupling(f"wwssn-lp-30:{v}") for v in sizes] == [0.003, 0.012, 0.044, 0.195, 0.767]
    assert 0.047 < coupling("wwssn-lp-15:2000") < 0.204
    assert load_model("WWSSN-SP:50k") == load_model("wwssn-sp:50000")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wwssn-sp", "as in wwssn-sp:50000"),
        ("wiechert", "static magnification"),
        ("calnet", "attenuation in dB"),
        ("calnet:50000", "is no attenuation"),
        ("wwssn-sp:50.000", "plain digits"),
        ("wwssn-sp:3.125", "plain digits"),
        ("wwssn-sp:0", "is no magnification"),
        ("wwssn-lp-15:50000", "coupling above 1"),
    ],
)
def test_a_setting_is_needed(name, message):
    with pytest.raises(InputError, match=message):
        load_model(name)


def test_calnet_meets_the_table_of_hypoinverse(real):
    table = pd.read_csv(real / "calnet_response/response.csv")
    f, cal = table.frequency_hz.to_numpy(), 19460 * 10 ** (-12 / 20) / 883
    reference = Chain([Mechanical(period=0.8, damping=0.8, magnification=2080)])
    ratio = load_model("calnet-hypoinverse:12").response(f, per="m") / reference.response(f)
    (bound,) = stated("`calnet-hypoinverse`")
    assert np.log10(abs(ratio) / cal) == pytest.approx(table.log_r_program, abs=bound.expected)


def test_the_routine_of_1984(real, cli):
    file = real / "sed_1984_routine/readings_peak_to_peak.csv"
    table = pd.read_csv(file)
    for row in table.itertuples():
        chain = load_model(f"sed1984:{row.station}:develocorder")
        assert magnification_at(chain, row.period_s) == pytest.approx(
            row.expected_magnification, 1e-3
        )
    options = ["--network", "sed1984", "--scale", "sed-1984-routine", "--peak-to-peak"]
    events = cli.json("magnitude", file, *options)["events"]
    (bound,) = stated("`sed1984` with `sed-1984-routine`")
    assert [e["magnitude"] for e in events] == pytest.approx(table.expected_ml, abs=bound.expected)


def test_the_plots_of_1984_are_the_digitiser_at_16_mm_per_volt():
    f, line = [0.5, 2, 8], {"line.first_period": 3.7, "line.second_period": 11.9, "line.damping": 1}
    volts = load_model("sed1983:SIE:adc").with_parameters(line).response(f) / 16384
    assert load_model("sed1984:SIE:plot").response(f) == pytest.approx(16 * volts)


@pytest.mark.parametrize("model", ["wwssn-lp-15:3000", "wiechert:188.5", "galitzin:1245"])
def test_emulation_agrees_with_scipy(model):
    chain = load_model(model)
    above, below = chain.stages[0].sections(chain.stages[0].parameters, math.tau)[0]
    _, expected = signal.step((above[:-2], below), T=np.arange(400) / 2)
    found = chain.step_response(rate=2, count=400, per="m/s^2")
    assert found == pytest.approx(expected, abs=1e-7 * expected.max())


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("wwssn-lp-15:3000", {"period": 16, "damping": 0.85, "galvanometer_period": 92}),
        ("wwssn-lp-15:3000", {"coupling": 0.4, "damping": 0.85}),
        ("wiechert:188.5", {"period": 8.5, "damping": 0.3}),
        ("wiechert:188.5", {"period": 5, "damping": 0.05}),
    ],
)
def test_fit_round_trip(model, changes):
    chain = load_model(model)
    changes = {f"sensor.{name}": value for name, value in changes.items()}
    truth = chain.with_parameters(
        changes | {"sensor.magnification": 1.2 * chain.stages[0].magnification}
    )
    drive = step(1e-4, unit="m/s^2", duration=400)
    samples = emulate(truth, drive, rate=4.0, faults=Faults(noise=1e-3))
    result = fit(
        Record(samples, 4.0, emulated=True), chain, free=list(changes), step=1e-4, coil_constant=1.0
    )
    assert result.chain.parameters == pytest.approx(truth.parameters, rel=5e-3)


@pytest.mark.parametrize(
    ("model", "period", "damping", "rate", "duration"),
    [
        ("wiechert:200", 5, 0.05, 4.0, 120),
        ("wiechert:200", 3, 0.05, 20.0, 60),
        ("wiechert:200", 9.65, 0.02, 10.0, 100),
        ("wood-anderson", 6, 0.05, 10.0, 200),
    ],
)
def test_a_lasting_deflection_is_no_long_period(model, period, damping, rate, duration):
    """A round trip: the pen swings about a new level, far from the model's constants."""
    chain, changes = load_model(model), {"sensor.period": period, "sensor.damping": damping}
    drive = step(1e-4, unit="m/s^2", duration=duration)
    samples = emulate(chain.with_parameters(changes), drive, rate=rate, faults=Faults(noise=1e-3))
    result = fit(Record(samples, rate, emulated=True), chain, free=list(changes))
    assert result.converged
    assert [result.chain.parameters[n] for n in changes] == pytest.approx([period, damping], 5e-3)


def test_one_of_five_constants_must_be_held():
    chain = load_model("wwssn-lp-15:1500")
    record = Record(emulate(chain, step(1e-4, unit="m/s^2", duration=400), rate=1.0), 1.0)
    with pytest.raises(InputError, match=r"Hold one, such as sensor\.coupling"):
        fit(record, chain, free=[f"sensor.{name}" for name in CONSTANTS])


@pytest.mark.parametrize("model", ["kirnos-skd:1200", "wiechert:188.5"])
@pytest.mark.parametrize("suffix", ["xml", "resp", "sacpz", "toml"])
def test_export_round_trip(model, suffix, tmp_path):
    chain, f = load_model(model), np.geomspace(0.01, 10, 9)
    write_model(tmp_path / f"a.{suffix}", chain)
    back = load_model(tmp_path / f"a.{suffix}")
    assert back.response(f, per="m") == pytest.approx(chain.response(f, per="m"), rel=1e-5)
    assert (back.output_unit, back.notes) == ("mm", ())


def test_evalresp_and_the_inverse(cli):
    chain, f = load_model("skm-3:37000"), np.array([0.2, 1, 5])
    theirs = chain.to_obspy().get_evalresp_response_for_frequencies(f, output="DISP")
    assert theirs == pytest.approx(chain.response(f), rel=1e-6)
    data = cli.json("response", "skm-3:37000", "--periods", "1", "--inverse")
    assert data["r1"] == pytest.approx([1000 / 37324], rel=1e-4)


@pytest.mark.parametrize(
    ("skm", "wiechert"),
    [
        ("electromagnetic.toml", "mechanical.toml:188.5"),
        ("seismographs.toml:AAA", "seismographs.toml:BBB"),
        ("seismographs.h5:skm", "seismographs.h5:wiechert"),
        ("book.csv:AAA", "book.csv:BBB"),
    ],
)
def test_stored_files_of_version_2(skm, wiechert):
    skm, wiechert = load_model(V2 / skm), load_model(V2 / wiechert)
    assert magnification_at(skm, 1) == pytest.approx(37324, abs=1)
    assert magnification_at(wiechert, 5) == pytest.approx(223.7, abs=0.05)
    assert (
        model_file.document_of(skm)["version"] == model_file.document_of(wiechert)["version"] == 2
    )


UNITS = 'input_unit = "m"\noutput_unit = "mm"\n'
SHORT = f'type = "pole-zero"\n{UNITS}zeros = [0, 0, 0]\n'
LONG = SHORT + "frequency = 0.0667\npoles = [[-0.4, 0.086], [-0.4, -0.086], -0.048, -0.088]\n"
SHORT += "poles = [[-3.725, 6.22], [-3.725, -6.22], -5.612, -13.24, -21.08]\n"
PEN = 'type = "second-order"\nshape = "highpass"\ninput_unit = "m"\nperiod = 9\ndamping = 0.4\n'
PEN += '[[stage]]\ntype = "amplifier"\noutput_unit = "mm"\n'
FORMULA = f'type = "formula"\n{UNITS}transfer = "V s^2/(s^2 + 10 s + 62)"\nparameters.'


@pytest.mark.parametrize(
    ("stage", "size"),
    [
        *((SHORT + "gain", size) for size in (3125, 50000, 200000)),
        *((LONG + "gain", size) for size in (375, 6000)),
        (f'type = "amplifier"\n{UNITS}gain', 50000),
        (PEN + "gain", 200),
        (FORMULA + "V", 2800),
    ],
)
def test_a_magnification_entered_as_a_gain_is_named(stage, size, write):
    wrong = load_model(write("wrong.toml", f"[[stage]]\n{stage} = {size}\n"))
    right = load_model(write("right.toml", f"[[stage]]\n{stage} = {1000 * size}\n"))
    assert "1000 times too large" in wrong.notes[0]
    assert right.notes == ()
    assert right.response(1.0) == pytest.approx(1000 * wrong.response(1.0))  # it keeps its meaning


def test_the_slip_is_named_on_every_path(cli, write):
    write("a.toml", f"[[stage]]\n{SHORT}gain = 50000\n")
    write("b.toml", f"[[stage]]\n{SHORT}magnification = 50000\n")
    assert cli.json("response", "b.toml", "--periods", "1")["magnification"] == pytest.approx([5e4])
    for file in ("a.xml", "a.resp", "a.sacpz"):
        assert cli("response", "a.toml", "--export", file).status == 0
        assert "1000 times too large" in load_model(file).notes[0]
    for arguments, doubt in [
        (["wwssn-sp:50000", "--set", "sensor.gain=50000"], "1000 times too large"),
        (["skm-3:37000000"], "in mm per m"),
        (["skm-3:37"], "in thousands"),
        (["wiechert:200", "--set", "sensor.damping=4"], "damping_ratio"),
    ]:
        assert doubt in cli.json("response", *arguments)["warnings"][0]


def test_every_command_that_uses_the_slip_names_it(cli, write):
    write("a.toml", f"[[stage]]\n{SHORT}gain = 50000\n")
    head, row = "event,station,amplitude,unit,period_s,epicentral_km,depth_km", "1,A,9,mm,1,5000,33"
    write("named.csv", f"{head},model\n{row},a.toml\n")
    write("plain.csv", f"{head}\n{row}\n")
    assert cli("response", "a.toml", "--export", "a.xml").status == 0
    assert "are doubtful" in cli("response", "a.toml").out
    for command in (
        "reading 9 --period 1 --model a.toml --scale mb --degrees 45 --depth 33",
        "wa named.csv",
        "magnitude named.csv --scale mb",
        "magnitude plain.csv --scale mb --network a.xml",
    ):
        assert "1000 times too large" in " ".join(cli.json(*command.split())["warnings"]), command


def test_a_seismograph_is_listed_by_period_unless_frequencies_are_given(cli):
    assert {15, 100} < set(cli.json("response", "wwssn-lp-15:1500")["period_s"])
    usual = [0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20]
    given = cli.json("response", "wwssn-lp-15:1500", "--freq", ",".join(map(str, usual)))
    assert given["frequency_hz"] == cli.json("response", "sensor")["frequency_hz"] == usual
