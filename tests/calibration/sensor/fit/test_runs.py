"""Files as they come. The emulated records are SciPy's, from a sensor of 1 s and damping 0.6."""

import io
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import signal

from calibration import fit_runs
from calibration.sensor.fit.figure import runs_figure
from calibration.sensor.fit.run_combination import mean_of
from calibration.sensor.fit.run_fits import RunFit, RunsResult
from calibration.sensor.runs.run_finder import Run, find_runs
from calibration.sensor.runs.sine_detection import find_sine
from calibration.sensor.verdict.stored_verdict import Verdict, joint_verdict
from calibration.statistics.estimate import Estimate
from instrument_sim import Faults, sed_step_test
from stepdata import Record, emulated_record, load_model, read_record, write_records
from stepdata.record import Announcement
from tests.validation_page import stated

RATE = 20
START = obspy.UTCDateTime(2020, 1, 1).timestamp
SENSOR = load_model("sensor")


def drive(duration, *steps, sine=None, random=None):
    t = np.arange(duration * RATE) / RATE
    u = sum((((t >= a) & (t < b)) * 1.0 for a, b in steps), np.zeros(len(t)))
    if sine:
        u += np.sin(2 * np.pi * sine[2] * (t - sine[0])) * (t >= sine[0]) * (t < sine[1])
    if random:
        noise = np.convolve(np.random.default_rng(1).normal(size=len(t)), np.hanning(9), "same")
        u += noise * (t >= random[0]) * (t < random[1])
    return u


def answer(u, period=1.0, seed=0, damping=0.6):
    w = 2 * np.pi / period
    b, a, _ = signal.cont2discrete(([1, 0], [1, 2 * damping * w, w * w]), 1 / RATE)
    return 1e6 * signal.lfilter(b[0], a, u) + np.random.default_rng(seed).normal(0, 30, len(u))


def record(*parts):
    return Record(np.rint(np.concatenate(parts)), RATE, start=START, id="XX.STA..BHZ")


def one_test(period=1.0, seed=0):
    return answer(drive(600, (100, 120)), period, seed)


def kinds(*records):
    return [run.kind for run in find_runs(*records)]


@pytest.mark.parametrize(
    "steps",
    [
        [(100 + 120 * n, 110 + 120 * n) for n in range(8)],
        [(100 + 100 * n + n % 3, 130 + 100 * n - n % 4) for n in range(15)],
        [(200, 1100)],
        [(100, 600), (1100, 1600)],
    ],
)
def test_the_steps_of_one_test_are_one_run(steps):
    u = drive(2000, *steps)
    assert kinds(record(answer(u))) == ["step"]
    assert kinds(record(answer(u)), record(1e4 * u)) == ["step"]


def test_a_long_file_is_fitted_where_its_steps_are(cli):
    write_records("day.mseed", [record(answer(drive(86400, (43200, 43220))))])
    found = cli.json("fit", "day.mseed", "--model", "sensor")
    assert "runs" not in found and np.ptp(found["fitted_span"]) < 200
    assert found["parameters"]["sensor.period"]["value"] == pytest.approx(1, rel=2e-3)
    assert found["steps"][0]["onset"] == pytest.approx(43200, abs=0.1)


def test_runs_are_written_archived_drawn_and_run_again(cli):
    sine = answer(drive(600, sine=(100, 200, 0.5)))
    write_records("f.mseed", [record(one_test(), sine, one_test(seed=1))])
    write_records("one.mseed", [record(one_test())])
    fit = ("fit", "f.mseed", "--model", "sensor")
    found = cli.json(
        *fit, "-o", "f.csv", "--archive", "a.h5", "--plot", "f.png", "--report", "f.html"
    )
    assert [run["kind"] for run in found["runs"]] == ["step", "sine", "step"]
    sine = found["runs"][1]
    assert sine["frequency_hz"] == pytest.approx(0.5, rel=1e-3)
    assert (sine["begin"], sine["end"]) == pytest.approx((700, 800), abs=2)
    assert found["parameters"]["sensor.damping"]["value"] == pytest.approx(0.6, rel=2e-3)
    assert set(cli.json("fit", "one.mseed", "--model", "sensor")) == set(found) - {"runs"}
    assert pd.read_csv("f.csv")["kind"].fillna("all").tolist() == ["all", "step", "sine", "step"]
    assert "Run 3: step" in Path("f.html").read_text()
    assert cli.json("fit", "a.h5")["parameters"] == found["parameters"]
    assert "runs" not in cli.json(*fit, "--window", "0,600")
    batch = cli.json(*fit, "one.mseed", "--archive", "b.h5")["records"]
    assert [len(each.get("runs", ())) for each in batch] == [3, 0]
    cli.json(*fit, "-o", "m.toml")
    period = found["parameters"]["sensor.period"]["value"]
    assert load_model("m.toml").parameters["sensor.period"] == pytest.approx(period)


def test_runs_that_disagree_widen_the_error_and_fail_the_metadata(cli):
    write_records("f.mseed", [record(one_test(), one_test(1.1, seed=1))])
    cli("response", "sensor", "--set", "sensor.damping=0.6", "--export", "s.xml")
    found = cli.json("fit", "f.mseed", "--model", "s.xml", status=1)
    # Half their difference is the standard error of the mean of two values.
    assert found["parameters"]["sensor.period"] == pytest.approx(
        {"value": 1.05, "std": 0.05}, rel=0.03
    )
    assert any("disagree on sensor.period" in warning for warning in found["warnings"])
    assert (found["verdict"], found["runs"][1]["verdict"]) == ("fail", "fail")


def test_another_sensor_is_not_combined():
    found = fit_runs(record(one_test(), one_test(3.0), one_test(seed=1)), SENSOR)
    assert [each.combined for each in found.runs] == [True, False, True]
    assert found.result.parameters["sensor.period"].value == pytest.approx(1, rel=2e-3)


def test_a_failed_run_is_listed_and_left_out():
    ringing = answer(drive(600, (100, 120)), damping=0.3)
    whole = replace(record(one_test(), ringing), announced=(Announcement("step", START + 700, 20),))
    found = fit_runs(whole, SENSOR, fixed={"sensor.damping": 0.6})
    assert [(each.result.converged, each.combined) for each in found.runs] == [(1, 1), (0, 0)]
    assert found.result.parameters == found.runs[0].result.parameters


def test_the_stated_step_is_the_first_runs_alone():
    both = record(one_test(), 2 * one_test(seed=1))
    found = fit_runs(both, SENSOR, step=1.0, coil_constant=1.0)
    assert found.result.parameters["sensor.generator"].value == pytest.approx(1e6, rel=0.15)
    assert "sensor.generator" not in found.runs[1].result.parameters
    assert any("run 2 is 2 times as large" in warning for warning in found.warnings)


def test_an_earthquake_and_a_relay_are_no_runs():
    quake = answer(0.3 * drive(600, random=(100, 200)))
    found = fit_runs(record(quake, one_test(), answer(0.015 * drive(600, (100, 120)), 1.1)), SENSOR)
    assert (found.several, len(found.others)) == (False, 2)
    assert found.result.parameters["sensor.period"].value == pytest.approx(1, rel=2e-3)


def test_an_input_that_the_sensor_does_not_answer_is_no_drive():
    u = drive(1800, (100, 120), random=(700, 800))
    stray = u + drive(1800, sine=(1300, 1400, 0.2))
    assert kinds(record(answer(u)), record(1e4 * stray)) == ["step", "random", "other"]


def test_only_sines_give_a_list_and_no_values(cli):
    parts = (answer(drive(300, sine=(50, 200, f))) for f in (0.2, 2))
    write_records("s.mseed", [record(*parts)])
    fit = ("fit", "s.mseed", "--model", "sensor", "--plot", "s.png", "--archive", "a.h5")
    found = cli.json(*fit, "-o", "m.toml", status=1)
    assert [run["frequency_hz"] for run in found["runs"]] == pytest.approx([0.2, 2], rel=1e-3)
    assert (found["parameters"], found["converged"], Path("m.toml").exists()) == ({}, False, False)


def test_what_is_no_sine():
    t = np.arange(4000) / RATE
    sine = np.sin(2 * np.pi * 0.37 * t)
    assert find_sine(sine, RATE).frequency == pytest.approx(0.37, rel=1e-4)
    hum = sine + 3 * np.exp(-np.abs(t - 100))
    sweep = signal.chirp(t, 0.3, 200, 0.5)
    for other in (np.sign(sine), sine * np.exp(-t / 150), sweep, hum, 0 * t):
        assert find_sine(other, RATE) is None


@pytest.mark.parametrize("order", "<>")
def test_blockettes_are_read_in_either_byte_order_and_end_at_an_abort(write, order):
    def block(kind, second, rest):
        buffer = io.BytesIO()
        header = {"station": "STA", "starttime": START + second}
        obspy.Trace(np.zeros(1, "i4"), header).write(
            buffer, "MSEED", reclen=512, encoding="INT32", byteorder=order
        )
        data = bytearray(buffer.getvalue())
        data[39] += 1
        struct.pack_into(f"{order}H", data, 44, 256)
        struct.pack_into(f"{order}H", data, 50, 56)
        struct.pack_into(f"{order}HHHHBBBxH", data, 56, kind, 0, 2020, 1, 0, 0, second, 0)
        data[70 : 70 + len(rest)] = rest
        return bytes(data)

    data = block(300, 0, struct.pack(f"{order}BxII", 2, 30000, 10000))
    data += block(310, 10, struct.pack(f"{order}xxIf", 6000000, 2.0)) + block(395, 50, b"")
    read = read_record(write("b.mseed", data))
    assert read.announced == (
        Announcement("step", START, 7),
        Announcement("sine", START + 10, 40, 2),
    )
    assert "sine of 2 s" in read.read_as["calibration_blockettes"]


def test_blockettes_are_checked_against_the_signal():
    claims = (
        Announcement("step", START + 100, 100),
        Announcement("step", START + 400, 20),
        Announcement("sine", START + 700, 100, 10.0),
    )
    sines = record(*[answer(drive(600, sine=(100, 200, 0.5)))] * 2)
    found = find_runs(replace(sines, announced=claims))
    assert [run.kind for run in found] == ["sine", "other", "sine"]
    assert ["0.5 Hz" in found[0].doubt, "nothing moves" in found[1].doubt] == [True, True]
    assert "at 0.1 Hz" in found[2].doubt


def test_noise_averages_out_and_the_models_error_does_not():
    twice = [Estimate(1.0, 0.1)] * 2
    assert mean_of(twice, [0.1, 0.1])[1] == pytest.approx(0.1 / np.sqrt(2))
    assert mean_of(twice, [0.0, 0.0])[1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("verdicts", "joint"),
    [("pass fail", "fail"), ("undecided pass", "pass"), ("undecided undecided", "undecided")],
)
def test_the_joint_verdict(verdicts, joint):
    runs = {
        n: Verdict(verdict=verdict, reason="", unchecked=("gain", f"band {n}"))
        for n, verdict in enumerate(verdicts.split(), 1)
    }
    found = joint_verdict(runs)
    assert found.verdict == joint
    assert found.unchecked == ("gain", "run 1: band 1", "run 2: band 2")


def test_a_real_sequence_with_and_without_its_blockettes(cases):
    whole = read_record(cases / "calibrations/step-in-day-file/ccm_sequence.mseed")
    for each in (whole, replace(whole, announced=())):
        found = fit_runs(each, SENSOR)
        periods = [1 / fit.run.frequency for fit in found.runs if fit.run.kind == "sine"]
        assert periods == pytest.approx([250, 50, 10, 1], rel=1e-3)
        assert sum(fit.combined for fit in found.runs) == 1
        corner = [found.result.parameters[f"sensor.{n}"].value for n in ("period", "damping")]
        assert corner == [pytest.approx(373.32, abs=0.01), pytest.approx(0.7158, abs=1e-4)]
        assert corner == stated("CCM, four sines and a step in one file")


def test_two_real_random_runs_around_a_gap(cli, cases):
    folder = cases / "calibrations/two-runs-no-answer"
    found = cli.json(
        "fit", folder / "out.mseed", "--input", folder / "in.mseed", "--model", "sensor"
    )
    names = ("sensor.period", "sensor.damping")
    values = [run["parameters"][name]["value"] for run in found["runs"] for name in names]
    assert values[::2] == pytest.approx([120.40, 120.38], abs=0.01)
    assert values[1::2] == pytest.approx([0.7090, 0.7088], abs=1e-4)
    assert values == stated("DGMT, two random runs around a gap")


def test_records_of_mixed_lengths(cases):
    file = cases / "calibrations/mseed-mixed-record-lengths/mixed.mseed"
    assert read_record(file).samples.tolist() == obspy.read(file).merge()[0].data.tolist()


def test_gain_finds_its_steps_in_a_long_file(cli):
    """A round trip: the step test is this project's emulation."""
    model = "sed1983:MMK:adc"
    test = emulated_record(load_model(model), sed_step_test(8e-4), faults=Faults(noise=3), seed=0)
    rest = np.rint(np.random.default_rng(0).normal(test.samples[:20].mean(), 1, 400_000))
    write_records("long.mseed", [replace(test, samples=np.concatenate([rest, test.samples, rest]))])
    found = cli.json("gain", "long.mseed", "--model", model, "--step-volts", 8e-4)
    assert found["gain"]["value"] == pytest.approx(found["expected"], rel=0.01)
    assert np.ptp(found["fitted_span"]) < 4 * test.duration


def test_a_run_that_passes_does_not_speak_for_an_undecided_one():
    runs = {
        1: Verdict(verdict="pass", reason="within", checked=("low",)),
        2: Verdict(verdict="undecided", reason="near", checked=("high",)),
    }
    assert joint_verdict(runs).checked == ("run 1: low",)
    found = joint_verdict(runs | {2: replace(runs[2], suspect=True)})
    assert (found.verdict, found.reason) == ("undecided", "run 2: near")


def test_the_height_of_the_step_is_not_that_of_a_random_drive_before_it():
    u = drive(3000, (2500, 2520))
    u[2000:8000] = np.repeat(np.random.default_rng(0).choice([-0.2, 0.2], 1500), 4)
    found = fit_runs(record(answer(u)), SENSOR, input=record(1e4 * u), step=1e-3, coil_constant=1)
    assert [each.run.kind for each in found.runs] == ["random", "step"]
    assert found.result.parameters["sensor.generator"].value == pytest.approx(1e9, rel=0.02)


def test_the_height_of_the_step_is_not_spent_on_a_relay_before_it():
    u = drive(3000, (2500, 2520)) + 0.015 * drive(3000, (300, 320))
    found = fit_runs(record(answer(u)), SENSOR, step=1e-3, coil_constant=1)
    assert found.result.parameters["sensor.generator"].value == pytest.approx(1e9, rel=0.002)


def binary(duration, begin, hold, count):
    u = drive(duration)
    levels = np.repeat(np.random.default_rng(0).choice([-0.2, 0.2], count), round(hold * RATE))
    u[begin * RATE :][: len(levels)] = levels
    return u


@pytest.mark.parametrize("step", [(100, 400), (9500, 9800)])
def test_a_step_beside_a_long_random_drive_is_its_own_run(step):
    u = drive(10000, step) + binary(10000, 1000, 0.2, 40000)
    assert sorted(kinds(record(answer(u)), record(1e4 * u))) == ["random", "step"]


@pytest.mark.parametrize("hold", [0.5, 5, 30])
def test_a_telegraph_signal_is_no_step(hold):
    u = binary(3000, 100, hold, 60)
    assert kinds(record(answer(u)), record(1e4 * u)) == ["random"]


@pytest.mark.parametrize("recorded", [True, False])
def test_the_height_of_the_step_is_not_that_of_a_slow_binary_drive(recorded):
    u = drive(1500, (1200, 1220)) + binary(1500, 100, 5, 40)
    input = record(1e4 * u) if recorded else None
    found = fit_runs(record(answer(u)), SENSOR, input=input, step=1e-3, coil_constant=1)
    assert [each.sized for each in found.runs] == [False, True]
    assert found.result.parameters["sensor.generator"].value == pytest.approx(1e9, rel=0.02)


def test_a_height_given_to_a_binary_drive_is_warned_of():
    u = binary(400, 100, 5, 40)
    found = fit_runs(record(answer(u)), SENSOR, input=record(1e4 * u), step=1e-3, coil_constant=1)
    assert any("looks like a random drive" in warning for warning in found.warnings)


@pytest.mark.parametrize("count", [2, 10, 60])
def test_the_labels_of_crowded_runs_stand_apart(count):
    sines = [
        RunFit(Run(kind="sine", begin=n, end=n + 1, found_by="signal", frequency=0.00125))
        for n in range(count)
    ]
    figure = runs_figure(record(one_test()), None, RunsResult(tuple(sines), (), None))
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * count
