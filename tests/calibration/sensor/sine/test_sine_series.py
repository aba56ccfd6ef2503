"""Sine calibrations against closed forms, and real ones against plain least squares."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calibration.sensor.sine.api import fit_sines
from instrument_sim import Seismometer
from stepdata import load_model, write_model, write_records
from tests import standins_curves as made
from tests.validation_page import stated

CORNER = ("sensor.period", "sensor.damping")


def corner(series):
    return [series.parameters[name].value for name in CORNER]


def complex_of(sine):
    return sine.ratio.value * np.exp(1j * np.radians(sine.phase.value))


def table(f, values, phases=True):
    rows = [
        f"{a:g},{abs(v):.6g}" + f",{np.angle(v, deg=True):.3f}" * phases
        for a, v in zip(f, values, strict=True)
    ]
    return "\n".join(["Frequency (Hz),Amplitude" + ",Phase (deg)" * phases, *rows, ""])


@pytest.mark.parametrize(
    ("name", "row", "ratio", "phase"),
    [
        ("wmok_1hz", "WMOK, a steady sine", 0.072848, -89.46),
        ("anmo_s250", "ANMO, a steady sine", 18.866, -8.03),
    ],
)
def test_real_sines(cli, real, name, row, ratio, phase):
    files = real / f"sine/{name}_out.mseed", "--input", real / f"sine/{name}_in.mseed"
    found, fitted = cli.json("sine", *files), cli.json("fit", *files, "--model", "sensor", status=1)
    for (sine,) in (found["sines"], fitted["sines"]):
        assert sine["ratio"] == pytest.approx(ratio, rel=1e-4)
        assert sine["phase_deg"] == pytest.approx(phase, abs=0.01)
    assert [sine["ratio"], sine["phase_deg"]] == stated(row)
    assert found["parameters"] == {}
    assert "FAILED" not in cli("fit", *files, "--model", "sensor").out


@pytest.mark.parametrize("pause", [100, 0])
def test_a_series_in_one_file_with_clocks_that_start_apart(pause):
    answer, drive = made.sines(pause=pause, lag=0.013)
    series = fit_sines(answer, input=drive)
    assert [complex_of(s) for s in series.sines] == pytest.approx(
        made.coil([0.2, 0.5, 1, 2, 5]), rel=2e-4
    )
    assert corner(series) == pytest.approx([1.0, 0.6], rel=3e-4)


def test_settling_drift_harmonics_a_knock_and_a_gap_do_not_move_the_ratio():
    answer, drive = made.sines([0.5], pause=0)
    t = answer.times
    samples = answer.samples + 5e4 * np.exp(-t / 3) * np.sin(3 * t) + 900 * t
    samples += 500 * np.sin(2 * np.pi * t) + 1e5 * np.exp(-((t - 61) ** 2))
    samples[4000:4100] = np.nan
    (sine,) = fit_sines(replace(answer, samples=samples), input=drive).sines
    assert complex_of(sine) == pytest.approx(made.coil(0.5), rel=2e-4)
    assert {each.reason for each in sine.set_aside} == {"settling", "disturbed", "gap"}
    assert sine.distortion == pytest.approx(500 / 1e4 / abs(made.coil(0.5)), rel=0.05)


def test_a_clipped_sine_is_not_used():
    answer, drive = made.sines()
    series = fit_sines(replace(answer, samples=answer.samples.clip(-5.6e4, 5.6e4)), input=drive)
    assert series.used == (True, True, False, True, True)
    assert corner(series) == pytest.approx([1.0, 0.6], rel=1e-3)


def test_the_ratios_error_covers_noise():
    scores = []
    for seed in range(25):
        answer, drive = made.sines([0.5], pause=0, noise=3000, seed=seed)
        (sine,) = fit_sines(answer, input=drive).sines
        scores.append((sine.ratio.value - abs(made.coil(0.5))) / sine.ratio.std)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("phases", [True, False])
def test_a_table_gives_the_corner(write, phases):
    f = np.geomspace(0.002, 0.1, 9)
    series = fit_sines(write("t.csv", table(f, -made.coil(f, 120, 0.7), phases)))
    assert corner(series) == pytest.approx([120, 0.7], rel=1e-3)
    assert any("reversed" in each for each in series.warnings) == phases


def test_sines_far_above_the_corner_do_not_give_it(write):
    f = np.array([1, 2, 4, 8.0])
    series = fit_sines(write("t.csv", table(f, made.coil(f, 120, 0.7))))
    assert [series.parameters[name].std for name in CORNER] == [np.inf, np.inf]


def test_tables_that_are_something_else(cli, write):
    f = np.geomspace(0.1, 10, 9)
    write("v.csv", table(f, 170 * made.pendulum(f, 2, 0.5), phases=False))
    assert "--per m/s," in cli.refuses("sine", "v.csv")
    found = cli.json("sine", "v.csv", "--per", "m/s")["parameters"]
    assert [found[n]["value"] for n in (*CORNER, "gain")] == pytest.approx([2, 0.5, 170], rel=1e-3)
    write("w.csv", table(f, made.coil(f) * (1 + 1j * f / 2)))
    assert cli.json("sine", "w.csv", status=1)["parameters"] == {}
    assert "line 3" in cli.refuses("sine", write("d.csv", "frequency,amplitude\n1,2\n2,-3\n"))


@pytest.mark.parametrize(("period", "verdict"), [(1.0, "pass"), (1.1, "fail")])
def test_metadata_are_judged_and_corrected(cli, period, verdict):
    made.write()
    write_model("m.xml", Seismometer(period=period, damping=0.6, generator=100.0))
    command = "sine", "sines.mseed", "--input", "sines-coil.mseed", "--model", "m.xml"
    found = cli.json(*command, "--coil-constant", 0.5, "-o", "n.xml", status=int(verdict == "fail"))
    assert found["verdict"] == verdict
    f = np.array([0.1, 1, 10])
    assert load_model("n.xml").response(f) == pytest.approx(
        100 * made.pendulum(f, 1, 0.6), rel=1e-3
    )


def test_several_files_and_their_table_read_back(cli):
    command = ["sine"]
    for f in (0.3, 1, 3):
        for name, each in zip(
            (f"o{f}.mseed", f"i{f}.mseed"), made.sines([f], pause=0), strict=True
        ):
            write_records(name, [each])
        command += [f"o{f}.mseed", "--input", f"i{f}.mseed"]
    for found in (cli.json(*command, "-o", "r.csv", "--plot", "r.png"), cli.json("sine", "r.csv")):
        assert [found["parameters"][n]["value"] for n in CORNER] == pytest.approx(
            [1, 0.6], rel=1e-3
        )
    assert Path("r.png").exists()
    assert "Give --input" in cli.refuses("sine", "o1.mseed")
