"""The functions of the bench take what their commands take, and objects in place of files."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest

import calibration as cal
from calibration.sensor.colocated.api import compare_sensors
from instrument_sim import Epoch, InputError, Network, Seismometer
from stepdata import load_model, write_model, write_records, write_table
from stepdata.record import stream_of
from tests import standins_curves as curves
from tests import standins_generator as steps
from tests import standins_noise as huddle


def sensor(period):
    return load_model(Seismometer(period=period, damping=0.6, generator=steps.GENERATOR))


@pytest.fixture
def two_epochs(cli):
    """Metadata whose period is right only before 2020."""
    codes = {"station": "SY.BENCH", "recorder": ".EHZ"}
    epochs = (
        Epoch(**codes, build=lambda: sensor(1.0), start="2010-01-01", end="2020-01-01"),
        Epoch(**codes, build=lambda: sensor(1.2), start="2020-01-01"),
    )
    write_model("two.xml", Network("two", epochs))
    return "two.xml"


@pytest.mark.parametrize("read", [str, Path, obspy.read_inventory])
def test_sines_judge_the_metadata_of_the_given_time(two_epochs, read):
    answer, drive = curves.sines()
    assert cal.fit_sines(answer, read(two_epochs), input=drive).verdict == "fail"
    series = cal.fit_sines(answer, read(two_epochs), input=drive, time="2015-01-01")
    assert pickle.loads(pickle.dumps(series)).verdict == "pass"


def test_sines_of_several_components_are_not_fitted_as_one_sensor(cli):
    answer, drive = curves.sines()
    both = [answer, replace(answer, id="SY.STA..EHN")]
    write_records("both.mseed", both)
    with pytest.raises(InputError, match="FILE:NAME"):
        cal.fit_sines("both.mseed", input=drive)
    with pytest.raises(InputError, match=r"stream\.select"):
        cal.fit_sines(stream_of(both), input=drive)


def test_one_sine_is_measured_on_each_of_several_components():
    answer, drive = curves.sines([1.0])
    other = replace(answer, id="SY.STA..EHN", samples=2 * answer.samples)
    series = cal.fit_sines(stream_of([answer, other]), input=drive)
    low, high = sorted(sine.ratio.value for sine in series.sines)
    assert high / low == pytest.approx(2, rel=1e-3)
    assert "different sensors" in " ".join(series.warnings)


def test_sines_are_fitted_from_the_one_driven_component(cli):
    answer, drive = curves.sines()
    noise = np.random.default_rng(0).normal(0, 1e-3 * answer.samples.std(), len(answer.samples))
    write_records("both.mseed", [answer, replace(answer, id="SY.STA..EHN", samples=noise)])
    found, alone = (cal.fit_sines(each, input=drive).parameters for each in ("both.mseed", answer))
    assert found["sensor.period"].value == pytest.approx(alone["sensor.period"].value, rel=1e-3)


def test_streams_may_hold_one_sensor_and_its_drive_in_two_bands():
    answer, drive = curves.sines()
    answers = stream_of([replace(answer, id=f"SY.STA..{band}HZ") for band in "EH"])
    drives = stream_of([replace(drive, id=f"SY.STA..{band}C0") for band in "EH"])
    found, alone = cal.fit_sines(answers, input=drives), cal.fit_sines(answer, input=drive)
    period = alone.parameters["sensor.period"].value
    assert found.parameters["sensor.period"].value == pytest.approx(period, rel=1e-3)


def test_the_generator_constant_from_a_table_without_a_clock(two_epochs):
    volts = steps.bench("displacement", 1e-3).samples
    Path("t.csv").write_text("other,sensor\n" + "".join(f"0,{each}\n" for each in volts))
    result = cal.measure_generator(
        "t.csv", two_epochs, displacement=1e-3, column="sensor", rate=100, time="2015-01-01"
    )
    generator = pickle.loads(pickle.dumps(result)).generator
    assert generator.value == pytest.approx(steps.GENERATOR, rel=0.005)


def test_python_writes_the_files_of_the_commands(cli):
    curves.write()
    steps.write()
    cli.json("sine", "sines.mseed", "--input", "sines-coil.mseed", "-o", "1-command.csv")
    write_table("1-python.csv", cal.fit_sines("sines.mseed", input="sines-coil.mseed").frame)
    cli.json("generator", "lift.mseed", "--weight", "1g", "--mass", 1, "-o", "2-command.csv")
    lift = cal.measure_generator("lift.mseed", "sensor", weight=1e-3, mass=1)
    write_table("2-python.csv", lift.frame)
    files = "unknown.mseed", "--reference", "known.mseed", "--inventory", "known.cal"
    cli.json("colocated", *files, "-o", "3-command.toml")
    compare_sensors(*files[::2]).write_model("3-python.toml")
    for name in ("1-{}.csv", "2-{}.csv", "3-{}.toml"):
        assert Path(name.format("python")).read_text() == Path(name.format("command")).read_text()


def test_each_record_finds_its_channel_among_several_inventories():
    records = huddle.three(ground=1000)
    own = [huddle.inventory({code: 0}) for code in huddle.VERTICALS]
    own[0][0][0][0].response.response_stages[0].stage_gain *= 2
    own[0][0][0][0].response.instrument_sensitivity.value *= 2
    for inventories in (own[::-1], own[1::-1]):
        result = compare_sensors(*(each.to_obspy() for each in records[:2]), inventories)
        assert result.factor.value == pytest.approx(0.5, rel=0.01)


def test_a_comparison_passes_on_the_warnings_of_its_records():
    record, reference, _ = huddle.three(ground=1000)
    record = replace(record, notes=("the clock jumps.",))
    result = compare_sensors(record, reference, huddle.inventory(huddle.VERTICALS))
    assert "the clock jumps." in result.warnings


def test_the_reference_may_be_codes_within_a_stream():
    own, reference = huddle.turned()
    stream = stream_of([*own, *reference, *huddle.three()[:2]])
    result = cal.measure_orientation(stream, "SY.BENCH.00")
    assert result.azimuth.value == pytest.approx(30, abs=0.3)


def test_errors_name_keywords():
    with pytest.raises(InputError, match=r'fixed=… are for .* model="sensor"'):
        compare_sensors(*huddle.three()[:2], "sensor", fixed={"sensor.period": 1})
    t = np.linspace(0, 2, 60)
    pulse = t, steps.answer(t, -1)
    with pytest.raises(InputError, match=r"^force_per_mass=… is 0"):
        cal.fit_pulse(pulse, "wood-anderson", time_unit="s", force_per_mass=0)
    with pytest.raises(InputError, match='unit="mm"'):
        cal.fit_pulse(pulse, "wood-anderson", time_unit="s", force_per_mass=1e-3)
