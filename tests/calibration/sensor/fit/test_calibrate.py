"""`calibrate` on what a notebook holds, and what `fit` and `verify_gain` do as the commands."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import calibration as cal
from calibration.sensor.fit.api import calibrate
from instrument_sim import Faults, InputError, step
from stepdata import Archive, emulated_record, write_model, write_records
from tests.calibration.sensor.fit.test_sheets import PERIODS, RATE, periods_in, three_components

SIE = "sed1983:SIE:adc"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    three_components()


def test_a_stream_of_three_components_corrects_its_inventory():
    inventory = obspy.read_inventory("station.xml")
    result = calibrate(obspy.read("out.mseed"), inventory, input=obspy.read("in.mseed"))
    assert result.converged and result.verdict == "fail"
    assert list(result.table["verdict"]) == ["pass", "fail", "pass"]
    assert "Calibration of SY.ABC.00.BHZ/BHN/BHE" in result.to_html()
    assert any(warning.startswith("BHZ: new.xml: ") for warning in result.write("new.xml"))
    assert periods_in("new.xml") == pytest.approx(PERIODS, rel=1e-3)
    assert inventory == obspy.read_inventory("station.xml")
    with pytest.raises(InputError, match=r"for one record, also \.toml"):
        result.write("new.toml")
    result.archive("fits.h5")
    assert len(Archive("fits.h5").contents()["fits"]) == 3


def test_a_response_is_judged_and_a_preset_is_not():
    response = obspy.read_inventory("station.xml").select(channel="BHN")[0][0][0].response
    trace, drive = obspy.read("BHN.mseed")[0], obspy.read("BHN-in.mseed")[0]
    result = calibrate(trace, response, input=drive)
    assert result.verdict == "fail" and calibrate(trace, "sensor", input=drive).verdict is None
    result.write("new.xml")
    assert periods_in("new.xml") == pytest.approx({"BHN": PERIODS["BHN"]}, rel=1e-3)


def test_a_batch_takes_objects_and_paths_and_an_executor():
    records = [obspy.read("BHZ.mseed"), Path("BHZ.mseed")]
    with ThreadPoolExecutor(1) as pool:
        result = calibrate(records, "sensor", input=obspy.read("BHZ-in.mseed"), executor=pool)
    assert result.records == ("Stream SY.ABC.00.BHZ", "BHZ.mseed")
    assert list(result.table["sensor.period"]) == pytest.approx([20, 20], rel=1e-3)
    result.archive("fits.h5")
    assert len(Archive("fits.h5").contents()["fits"]) == 2
    obspy.read("BHN.mseed").write("BHZ.mseed")
    with pytest.raises(InputError, match="changed since the fit"):
        result.archive("fits.h5")
    with pytest.raises(InputError, match="Give file names"):
        calibrate(records, "sensor", executor=cal.Workers(journal="journal"))


@pytest.mark.parametrize(
    ("records", "keywords", "text"),
    [
        ("BHZ.mseed", {}, 'such as model="sensor"'),
        (["BHZ.mseed"] * 2, {}, 'such as model="sensor"'),
        ("BHZ.mseed", {"step": 1, "step_volts": 1}, "step_volts=… or step=…"),
        ("BHZ.mseed", {"model": ["sensor"] * 2}, "model=… is given 2 times"),
    ],
)
def test_errors_name_keywords(records, keywords, text):
    with pytest.raises(InputError, match=text):
        calibrate(records, **keywords)


def test_fit_reads_a_table_and_doubts_an_impossible_period(cli):
    samples = obspy.read("BHZ.mseed")[0].data
    pd.DataFrame({"a": samples, "b": samples**2}).to_csv("step.csv", index=False)
    result = cal.fit("step.csv", "sensor", column="a", rate=RATE / 1e4)
    assert result.parameters["sensor.period"].value == pytest.approx(2e5, rel=0.01)
    assert any("period" in warning for warning in result.warnings)
    printed = cli.json("fit", "step.csv", "--model", "sensor", "--column", "a", "--rate", "0.002")
    assert json.loads(result.to_json()) == printed


def test_a_gain_is_verified_on_the_lone_test_of_a_long_record(cli):
    test = emulated_record(SIE, step(1e-4, duration=15), faults=Faults(noise=3), seed=0)
    rest = np.random.default_rng(0).normal(0, 3, (2, 60_000))
    write_records("day.mseed", replace(test, samples=np.r_[rest[0], test.samples, rest[1]]))
    check = cal.verify_gain("day.mseed", SIE, step=1e-4)
    assert check.verdict == "pass" and len(check.fit.traces.times) < 60_000
    printed = cli.json("gain", "day.mseed", "--model", SIE, "--step-volts", "1e-4")
    assert json.loads(check.to_json()) == printed
    with pytest.raises(InputError, match="Leave out the drive"):
        cal.verify_gain(test, SIE, step=1e-4, drive="coil")


def test_results_can_be_pickled():
    write_model("stated.pz", "station.xml:BHZ")
    for function in (cal.fit, cal.fit_runs, calibrate):
        result = function("BHZ.mseed", "stated.pz")
        assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()
