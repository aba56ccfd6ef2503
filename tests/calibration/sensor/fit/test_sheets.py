"""The calibration sheet. The records are steps through SciPy's pendulum, labelled emulated."""

import math
import re
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy import signal

from calibration.report.titles import title_of
from stepdata import Record

RATE, DAMPING = 20, 0.7
PERIODS = {"BHZ": 20.0, "BHN": 21.0, "BHE": 19.0}
SIZES = {"BHZ": 1.0, "BHN": -2.0, "BHE": 3.0}


def pendulum(period):
    return [1, 2 * DAMPING * math.tau / period, (math.tau / period) ** 2]


def trace(code, samples):
    head = {"network": "SY", "station": "ABC", "location": "00", "channel": code}
    return obspy.Trace(samples, head | {"sampling_rate": RATE, "starttime": "2024-03-05T10:00"})


def metadata(name, periods):
    channels = []
    for code, period in periods.items():
        poles = list(np.roots(pendulum(period)))
        response = Response.from_paz([0j, 0j], poles, 1e9, input_units="M/S", output_units="COUNTS")
        channels.append(Channel(code, "00", 46, 8, 500, 0, sample_rate=RATE, response=response))
    station = Station("ABC", 46, 8, 500, channels=channels)
    Inventory([Network("SY", stations=[station])]).write(name, format="STATIONXML")


def three_components():
    """Each has its own drive. The metadata are right, but for BHN."""
    fine = 4  # lsim joins samples by straight lines, which at RATE would cost 3 % at 2 Hz
    rng, times = np.random.default_rng(1), np.arange(4000 * fine) / (RATE * fine)
    outputs, inputs = obspy.Stream(), obspy.Stream()
    for n, (code, period) in enumerate(PERIODS.items()):
        drive = 1e4 * SIZES[code] * (1 + np.tanh((times - 40 - 15 * n) / 0.2))
        answer = signal.lsim(([1, 0], pendulum(period)), drive, times)[1][::fine]
        outputs += trace(code, answer + rng.normal(size=len(answer)))
        inputs.insert(0, trace("BC" + code[-1], drive[::fine].copy()))
        outputs[-1].write(f"{code}.mseed")
        inputs[0].write(f"{code}-in.mseed")
    outputs.write("out.mseed")
    inputs.write("in.mseed")
    metadata("station.xml", PERIODS | {"BHN": 20.0})


def periods_in(name):
    (network,) = obspy.read_inventory(name)
    (station,) = network
    return {c.code: math.tau / abs(c.response.get_paz().poles[0]) for c in station}


def test_titles():
    def record(**facts):
        return Record([0.0, 1.0], 1, source="/data/day 1/step.csv", **facts)

    assert title_of(record(id="IU.MAJO.00.BHZ", start="2017-08-01")) == "IU.MAJO.00.BHZ, 2017-08-01"
    assert title_of(record(id="A.B..Z"), record(id="A.C..Z")) == "A.B..Z and A.C..Z"
    assert title_of(record(start="2017-08-01")) == "2017-08-01"
    assert title_of(record()) == "step.csv"


def test_a_sheet_opens_with_its_verdict_and_keeps_paths_for_the_provenance(cli):
    three_components()
    record, model = Path("BHZ.mseed").resolve(), Path("station.xml").resolve()
    run = cli("fit", record, "--input", "BHZ-in.mseed", "--model", model, "--report", "s.html")
    title = "Calibration of SY.ABC.00.BHZ, 2024-03-05"
    assert run.status == 0 and run.out.startswith(title)
    sheet, provenance = re.sub(r'src="[^"]*"', "", Path("s.html").read_text()).split("<footer>")
    order = [f"<h1>{title}", "PASS", "Checked", "Not checked", "<img", "each octave", "Approved by"]
    places = [sheet.index(text) for text in order]
    assert places == sorted(places)
    assert str(record.parent) not in sheet and str(record) in provenance


def test_one_file_of_three_channels_has_one_verdict_and_one_corrected_file(cli):
    three_components()
    common = "fit", "out.mseed", "--input", "in.mseed", "--model"
    found = cli.json(*common, "station.xml", "-o", "new.xml", "--report", "s.html", status=1)
    verdicts = {each["id"][-3:]: each["verdict"] for each in found["records"]}
    assert (found["verdict"], verdicts) == ("fail", {"BHZ": "pass", "BHN": "fail", "BHE": "pass"})
    assert periods_in("new.xml") == pytest.approx(PERIODS, rel=1e-3)
    assert Path("s.html").read_text().count("<img") == 4
    assert cli.json(*common, "new.xml")["verdict"] == "pass"


def test_three_files_with_their_own_inputs_and_metadata(cli):
    three_components()
    models = []
    for code in PERIODS:
        metadata(f"{code}.xml", {code: 20.0})
        models += ["--model", f"{code}.xml"]
    own = [word for code in PERIODS for word in (f"{code}.mseed", "--input", f"{code}-in.mseed")]
    run = cli("fit", *own, *models, "-o", "new.xml")
    assert run.status == 1 and run.out.startswith(
        "Calibration of SY.ABC.00.BHZ/BHN/BHE, 2024-03-05"
    )
    assert periods_in("new.xml") == pytest.approx(PERIODS, rel=1e-3)
    cli("fit", "out.mseed", "--input", "in.mseed", *models[2:], *models[:2], "-o", "same.xml")
    assert periods_in("same.xml") == pytest.approx(PERIODS, rel=1e-3)
    shared = cli("fit", *own, "--model", "BHZ.xml", "-o", "one.xml")
    assert shared.status == 2 and not Path("one.xml").exists()


def test_a_dead_component_keeps_the_sensor_from_passing(cli):
    three_components()
    trace("BHN", np.zeros(4000)).write("BHN.mseed")
    files = [f"{code}.mseed" for code in PERIODS]
    options = "--model", "station.xml", "-o", "new.xml", "--report", "s.html"
    found = cli.json("fit", *files, "--input", "in.mseed", *options, status=1)
    assert found["verdict"] == "undecided"
    assert any("BHN: new.xml does not correct" in warning for warning in found["warnings"])
    assert periods_in("new.xml") == pytest.approx(PERIODS | {"BHN": 20.0}, rel=1e-3)


def test_inputs_are_not_paired_by_guessing(cli):
    three_components()
    obspy.Stream([trace(f"BC{n}", np.ones(99)) for n in range(3)]).write("in.mseed")
    run = cli("fit", "out.mseed", "--input", "in.mseed", "--model", "station.xml")
    assert run.status == 2 and "FILE:CHANNEL" in run.err


def test_a_mechanical_instrument_shows_its_damping_ratio(cli, write):
    times = np.arange(1200) / RATE
    swing = 4.0 ** (-times / 5) * np.cos(math.tau * times / 10)  # a quarter in half a period
    noise = 1e-4 * np.random.default_rng(0).normal(size=1400)
    trace("BHN", np.append(np.zeros(200), swing) + noise).write("swing.mseed")
    model = '[[stage]]\ntype = "mechanical"\nperiod = 9\ndamping = 0.3\nmagnification = 200\n'
    run = cli("fit", "swing.mseed", "--model", write("m.toml", model), "--drive", "tap")
    assert float(re.search(r"damping ratio ε +([\d.]+)", run.out)[1]) == pytest.approx(4, rel=0.005)
