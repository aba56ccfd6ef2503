"""Which runs count, and that Python and the command agree on it."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy import signal

from calibration import fit, fit_runs
from instrument_sim import InputError
from stepdata import Record, read_record, write_records
from tests.calibration.sensor.fit.test_runs import RATE, START, answer, drive, one_test, record

SHAPE = ("sensor.period", "sensor.damping")


def shape(result):
    return [result.parameters[name].value for name in SHAPE]


def weak_test(share, period=1.0, damping=0.6):
    return answer(share * drive(600, (100, 120)), period, seed=5, damping=damping)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    ("share", "period", "damping"), [(0.03, 0.9, 0.5), (0.1, 0.93, 0.6), (0.2, 1.0, 0.6)]
)
def test_a_weak_run_cannot_move_the_result(first, share, period, damping):
    parts = [one_test(), weak_test(share, period, damping)]
    found = fit_runs(record(*(parts[::-1] if first else parts)), "sensor")
    alone = fit(record(one_test()), "sensor")
    assert shape(found.result) == pytest.approx(shape(alone), rel=2e-5)
    assert found.result.traces.times[0] >= 600 * first
    if first and period == 1:  # it agrees, and its first step is the one that `gain` refers to
        gains = [each.parameters["gain"].value for each in (found.result, alone)]
        assert gains[0] == pytest.approx(share * gains[1], rel=0.01)
    else:
        assert sum(run.combined for run in found.runs) == 1
        assert any("left out" in each or "as from a relay" in each for each in found.warnings)


def test_the_stated_height_stays_with_a_small_first_run():
    both = record(weak_test(0.15, 1.004), one_test())
    result = fit(both, "sensor", step=0.15, coil_constant=1)
    assert result.parameters["sensor.generator"].value == pytest.approx(1e6, rel=0.01)
    assert shape(result) == pytest.approx(shape(fit(record(one_test()), "sensor")), rel=2e-5)


def test_a_fixed_gain_is_that_of_the_first_run():
    both = record(weak_test(0.4), one_test())
    found = fit_runs(both, "sensor", fixed={"gain": 4e5})
    assert [run.combined for run in found.runs] == [True, True]


def test_gains_of_opposite_sign_are_not_averaged():
    steps = drive(600, (100, 120))
    both = record(answer(steps), answer(-steps, seed=1))
    result = fit(both, "sensor", input=Record(np.tile(steps, 2), RATE, start=START))
    assert result.parameters["gain"].value == pytest.approx(1e6, rel=0.02)
    assert any("differ in gain" in each for each in result.warnings)


def test_a_run_that_contradicts_better_ones_is_listed_and_left_out():
    found = fit_runs(record(one_test(), one_test(seed=1), weak_test(0.1, 0.93)), "sensor")
    assert [run.combined for run in found.runs] == [True, True, False]
    assert "sensor.period contradicts the better evidence" in found.runs[2].reason
    assert found.runs[2].result.parameters["sensor.period"].value == pytest.approx(0.93, rel=0.01)


def test_the_user_can_leave_a_run_out(cli):
    write_records("two.mseed", [both := record(one_test(), one_test(1.02, seed=1))])
    assert any("disagree" in each for each in fit(both, "sensor").warnings)
    result = fit(both, "sensor", exclude_runs=[1])
    assert shape(result)[0] == pytest.approx(1.02, rel=1e-3)
    assert "run 1: you excluded it, so it is left out." in result.warnings
    command = ("fit", "two.mseed", "--model", "sensor", "--exclude-runs")
    found = cli.json(*command, "1")
    assert [found["parameters"][name]["value"] for name in SHAPE] == pytest.approx(shape(result))
    assert "there is no run 3" in cli.refuses(*command, "3")
    assert "leaves no run" in cli.refuses(*command, "1,2")
    with pytest.raises(InputError, match="there is no run 0"):
        fit(both, "sensor", exclude_runs=[0])


def test_an_input_that_starts_after_an_earlier_calibration(cli):
    later = drive(600, (100, 120))
    write_records("out.mseed", [record(one_test(), answer(later, seed=1))])
    write_records("in.mseed", [Record(1e4 * later, RATE, start=START + 600, id="XX.STA..BC0")])
    found = cli.json("fit", "out.mseed", "--input", "in.mseed", "--model", "sensor")
    assert any("the input does not cover" in each for each in found["warnings"])
    assert not any("check the clock" in each for each in found["warnings"])
    assert found["parameters"]["sensor.period"]["value"] == pytest.approx(1, rel=0.01)


def test_the_click_of_a_relay_moves_nothing(cli, cases):
    """The expected values are those of the calibration alone, cut out with --window."""
    folder = cases / "1.1/calibrations/relay-click-averaged-in"
    files = ("fit", folder / "out.mseed", "--input", folder / "in.mseed", "--band", "0.001,1")
    found = cli.json(*files, "--model", folder / "nominal.xml", "-o", "new.xml")
    values = [found["parameters"][name]["value"] for name in SHAPE]
    assert values == [pytest.approx(361.19, abs=0.01), pytest.approx(0.7119, abs=1e-4)]
    assert found["verdict"] == "pass"
    assert any("as from a relay" in each for each in found["warnings"])
    pole = obspy.read_inventory("new.xml")[0][0][0].response.get_paz().poles[0]
    assert 2 * np.pi / abs(pole) == pytest.approx(361.19, abs=0.01)


def test_the_mass_drops_of_a_daily_test_cycle_are_found(cases):
    folder = cases / "1.1/calibrations/mcvco-cycle"
    result = fit(folder / "mc_full.mseed", folder / "jcw2005.xml")
    assert result.converged and len(result.steps) == 8
    for name, true in zip(SHAPE, (0.9, 0.7), strict=True):
        found = result.parameters[name]
        assert abs(found.value - true) < 2 * found.std < 0.02


def assert_as_the_command(cli, output, input=None):
    result = fit(output, "sensor", input=input)
    found = cli.json("fit", output, "--model", "sensor", *(("--input", input) if input else ()))
    assert {name: each["value"] for name, each in found["parameters"].items()} == {
        name: each.value for name, each in result.parameters.items()
    }
    assert found["warnings"] == list(result.warnings)
    return result


def test_python_agrees_on_two_random_runs(cli, cases):
    folder = cases / "calibrations/two-runs-no-answer"
    result = assert_as_the_command(cli, folder / "out.mseed", folder / "in.mseed")
    assert shape(result)[0] == pytest.approx(120.39, abs=0.01)


def test_python_agrees_on_a_step_among_sines(cli, cases):
    result = assert_as_the_command(cli, cases / "calibrations/step-in-day-file/ccm_sequence.mseed")
    assert shape(result)[0] == pytest.approx(373.32, abs=0.01)


def test_python_warns_of_a_slow_clock_too(cli, real):
    step = read_record(real / "majo_sts1/step_output.mseed")
    write_records("slow.mseed", [replace(step, rate=step.rate / 1000, announced=())])
    result = assert_as_the_command(cli, "slow.mseed")
    assert shape(result)[0] == pytest.approx(368_220, rel=1e-4)
    assert any("clock" in each or "rate" in each for each in result.warnings)


def earthquake(begin, peak, seed=3):
    """Noise around 6 s under an envelope that lasts five minutes, in a record of 1200 s."""
    times = np.arange(1200 * RATE) / RATE - begin
    sections = signal.butter(2, (0.1, 0.25), "bandpass", fs=RATE, output="sos")
    motion = signal.sosfilt(sections, np.random.default_rng(seed).normal(size=len(times)))
    motion *= np.maximum(times, 0) * np.exp(-np.maximum(times, 0) / 40)
    return peak * motion / np.abs(motion).max()


@pytest.mark.parametrize("options", [{}, {"drive": "tap"}])
@pytest.mark.parametrize(("steps", "quake"), [((20, 40), 150), ((700, 720), 100)])
def test_a_larger_earthquake_near_the_steps_does_not_hide_them(steps, quake, options):
    clean = answer(drive(1200, steps))
    result = fit(record(clean + earthquake(quake, 3 * clean.max())), "sensor", **options)
    assert result.converged and len(result.steps) == 2
    assert shape(result) == pytest.approx([1, 0.6], rel=0.005)
    assert any("such as an earthquake" in each for each in result.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_an_earthquake_is_no_series_of_taps(seed):
    try:
        result = fit(
            record(answer(drive(1200)) + earthquake(100, 1e5, seed)), "sensor", drive="tap"
        )
    except InputError as error:
        assert "no tap found" in str(error)
    else:
        assert not result.converged


def test_a_stated_height_that_may_be_another_steps_is_named():
    stated = {"step": 1, "coil_constant": 1}
    relay = answer(0.1 * drive(600, (50, 400)) + drive(600, (100, 120)))
    assert "a later step is 10 times as large" in fit(record(relay), "sensor", **stated).warnings[0]
    late = answer(drive(1200, (900, 920)))
    result = fit(record(late + earthquake(100, late.max())), "sensor", **stated)
    assert any("may hide an earlier step" in each for each in result.warnings)


def test_a_rate_given_as_a_whole_number_is_usual():
    assert isinstance(RATE, int) and fit(record(one_test()), "sensor").warnings == ()


def test_the_sheet_and_the_plot_show_the_run_with_most_evidence(cli, tmp_path):
    write_records("two.mseed", [both := record(weak_test(0.15), one_test())])
    assert cli("fit", "two.mseed", "--model", "sensor", "--report", "sheet.html").status == 0
    assert "Run 2, which holds the most evidence" in (tmp_path / "sheet.html").read_text()
    axes = fit(both, "sensor").plot().axes
    (close_up,) = (axis for axis in axes if axis.get_title("left") == "The first step")
    begin, end = close_up.get_xlim()
    assert 690 < begin < 700 < end < 710
