"""What a fit writes has the record's codes, and a comment with the calibration's date."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Comment, Equipment, Inventory, Network, Station
from obspy.io.stationxml.core import validate_stationxml

from calibration import correct_inventory, fit
from instrument_sim import Chain, Digitizer, Seismometer
from stepdata import load_model, read_record, write_model
from stepdata.model_loading import find_epoch
from tests.calibration.sensor.fit.test_sheets import PERIODS, periods_in, three_components
from tests.obspy_objects import PERIOD, RATE, START, channel, coil_calibration

pytestmark = pytest.mark.filterwarnings("ignore:.*(generator constant|nominal|zeros|metadata pass)")
FIT = "fit", "out.mseed", "--input", "in.mseed", "--model"
DATED = "Calibrated with seiscal from a record of 2020-06-01 (UTC)."


def nominal(period=1.0):
    """Another station's channel, with all that must not be passed off as the record's."""
    own = channel("SHN", period, 0.7, "2001-01-01", location="10")
    own.sample_rate, own.azimuth, own.dip = 100.0, 12.0, 0.0
    own.sensor = Equipment(serial_number="1234")
    return Inventory([Network("NR", stations=[Station("NOM", 47, 8, 500, channels=[own])])])


def calibrations(channel):
    return [each.value for each in channel.comments if each.value.startswith("Calibrated")]


def only_channel(name):
    assert validate_stationxml(name)[0]
    ((station,),) = inventory = obspy.read_inventory(name)
    (found,) = station
    return inventory.get_contents()["channels"][0], found


@pytest.fixture
def records(cli):
    (output, drive), inventory = coil_calibration()
    output.write("out.mseed")
    drive.write("in.mseed")
    inventory.write("own.xml", format="STATIONXML")
    return output, drive


@pytest.mark.parametrize("model", ["n.xml", "n.resp", "n.pz", "n.toml", "sensor"])
def test_a_nominal_response_is_written_for_the_records_channel(cli, records, model):
    if model != "sensor":
        write_model(model, nominal())
    cli(*FIT, model, "-o", "new.xml")
    codes, written = only_channel("new.xml")
    assert (codes, written.sample_rate, calibrations(written)) == ("XX.STA..EHZ", RATE, [DATED])
    assert (written.start_date, written.end_date, written.sensor) == (START, None, None)
    epoch = find_epoch("new.xml")
    assert np.isnan([epoch.latitude, epoch.elevation, epoch.azimuth, epoch.dip]).all()
    assert periods_in("new.xml") == pytest.approx({"EHZ": PERIOD}, rel=1e-3)
    assert cli.json(*FIT, "new.xml", "-o", "twice.xml")["verdict"] == "pass"
    again = only_channel("twice.xml")[1]
    assert (again.comments, again.response) == (written.comments, written.response)


def test_only_the_corrected_epoch_gets_the_comment(cli, records):
    cli(*FIT, "own.xml", "-o", "new.xml")
    assert validate_stationxml("new.xml")[0]
    channels = obspy.read_inventory("new.xml")[0][0]
    assert [calibrations(each) for each in channels] == [[], [DATED], [], []]


def test_a_channel_that_is_picked_from_several_keeps_its_codes(cli, records):
    cli(*FIT, "own.xml:XX.STA..EHN", "-o", "new.xml")
    channels = obspy.read_inventory("new.xml")[0][0]
    assert [each.code for each in channels if calibrations(each)] == ["EHN"]


@pytest.mark.parametrize("model", ["own.resp", "own.pz"])
def test_a_channels_own_file_keeps_its_epoch(cli, records, model):
    write_model(model, obspy.read_inventory("own.xml").select(channel="EHZ", time=START))
    cli(*FIT, model, "-o", "new.xml")
    codes, written = only_channel("new.xml")
    assert (codes, written.end_date.year, calibrations(written)) == ("XX.STA..EHZ", 2021, [DATED])
    assert periods_in("new.xml") == pytest.approx({"EHZ": PERIOD}, rel=1e-3)


def test_a_model_file_gets_the_comment_once(cli, records):
    cli(*FIT, "sensor", "-o", "a.toml")
    cli(*FIT, "a.toml", "-o", "b.toml")
    assert Path("b.toml").read_text().count(f"# {DATED}\n") == 1
    assert load_model("b.toml").parameters["sensor.period"] == pytest.approx(PERIOD, rel=1e-3)


def test_a_table_has_neither_codes_nor_a_date(cli, records):
    for name, trace in zip(("out.txt", "in.txt"), records, strict=True):
        np.savetxt(name, trace.data)
    nominal().write("n.xml", format="STATIONXML")
    for model, expected in (("n.xml", "NR.NOM.10.SHN"), ("sensor", "XX.MODEL..SHZ")):
        cli("fit", "out.txt", "--input", "in.txt", "--rate", RATE, "--model", model, "-o", "o.xml")
        codes, written = only_channel("o.xml")
        assert codes == expected
        assert calibrations(written) == ["Calibrated with seiscal from a record that has no date."]


@pytest.mark.parametrize("model", ["n.xml", "n.pz", "sensor"])
def test_three_components_share_a_nominal_response(cli, model):
    three_components()
    if model != "sensor":
        write_model(model, nominal(20.0))
    cli(*FIT, model, "-o", "new.xml")
    assert validate_stationxml("new.xml")[0]
    assert periods_in("new.xml") == pytest.approx(PERIODS, rel=1e-3)
    comment = "Calibrated with seiscal from an emulated record of 2024-03-05 (UTC)."
    assert [calibrations(each) for each in obspy.read_inventory("new.xml")[0][0]] == [[comment]] * 3
    assert cli.json(*FIT, "new.xml")["verdict"] == "pass"


def test_python_writes_the_same_channel(cli, records):
    (output, drive), stated = records, nominal()
    stated.write("n.xml", format="STATIONXML")
    cli(*FIT, "n.xml", "-o", "new.xml")
    result = fit(output, stated, input=drive)
    with pytest.warns(UserWarning, match=r"NR\.NOM\.10\.SHN is taken as nominal"):
        once = correct_inventory(stated, result, record=output)
    assert stated[0] == nominal()[0]
    once.write("python.xml", format="STATIONXML")
    assert only_channel("python.xml") == only_channel("new.xml")
    twice = correct_inventory(once, result, record=output)[0][0][0]
    assert (twice.response, calibrations(twice)) == (once[0][0][0].response, [DATED])
    (comment,) = calibrations(correct_inventory(stated, result)[0][0][0])
    assert "date was not given" in comment


def test_the_date_is_that_of_the_fitted_stretch_and_a_band_limit_stays(records):
    start = (START - 2).timestamp + 0.1234567
    output, drive = (replace(read_record(trace), start=start) for trace in records)
    stated, limit = nominal(), "Measured against a reference; valid only from 0.1 to 10 Hz."
    stated[0][0][0].comments = [Comment(limit), Comment("In the old vault.")]
    result = fit(output, stated, input=drive, window=(5, 50))
    written = correct_inventory(stated, result, record=output)[0][0][0]
    assert written.start_date == START - 2
    assert [c.value for c in written.comments if "zeros" not in c.value] == [limit, DATED]


def test_a_nominal_digitiser_of_another_rate_is_pointed_out(cli, records):
    sensor = Seismometer(period=1.0, damping=0.7, generator=100.0)
    write_model("n.toml", Chain((sensor, Digitizer(gain=1e6, rate=100))))
    run = cli(*FIT, "n.toml", "-o", "new.xml")
    assert "but the channel has the record's 50" in run.out + run.err
    assert only_channel("new.xml")[1].sample_rate == RATE


def test_a_real_record_against_a_nominal_response(cli, cases):
    folder = cases / "1.1/calibrations/relay-click-averaged-in"
    given = "fit", folder / "out.mseed", "--input", folder / "in.mseed", "--band", "0.001,1"
    given += "--window", "200,1800", "--model"
    cli.json(*given, folder / "nominal.xml", "-o", "c.xml")
    codes, written = only_channel("c.xml")
    assert (codes, written.sample_rate) == ("IU.TUC.60.EHZ", 200)
    assert calibrations(written) == [DATED.replace("2020-06-01", "2017-06-09")]
    # It is ten standard deviations from the nominal 360 s, so it is written in spite of the pass.
    assert math.tau / abs(written.response.get_paz().poles[0]) == pytest.approx(361.19, abs=0.12)
    assert cli.json(*given, "c.xml")["verdict"] == "pass"
