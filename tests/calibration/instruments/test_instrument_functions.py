"""Objects and wrong arguments given to `describe_response`, `simulate` and `list_archive`."""

import numpy as np
import obspy
import pytest
from scipy import signal

from calibration.instruments.archive.api import list_archive
from calibration.instruments.response.api import describe_response
from calibration.instruments.simulate.api import simulate
from instrument_sim import Amplifier, Faults, InputError, Seismometer, step
from stepdata import Archive, load_model, load_network, read_record

SIE, FILM = "sed1983:SIE:adc", "sed1983:SIE:develocorder"


def test_a_list_of_stages_is_one_model_and_a_list_of_chains_several():
    stages = [Seismometer(period=1.0, damping=0.5, generator=100.0), Amplifier(name="a", gain=10.0)]
    data = describe_response(stages, freq=np.array([1.0]), per="m/s").data
    assert data["amplitude"] == pytest.approx([1000]) and "models" not in data
    assert len(describe_response([load_model(stages), SIE]).data["models"]) == 2


def test_assumed_units_are_among_the_warnings():
    sensor = signal.lti([100, 0, 0], [1, 8, 25])
    assert "V per m/s" in describe_response(sensor).warnings[0]
    assert "V per m/s" in simulate(sensor, coil_step=1e-6).warnings[0]


def test_an_inventory_is_exported_whole(tmp_path):
    report = describe_response(obspy.read_inventory(), export=tmp_path / "all.xml")
    channels = obspy.read_inventory(tmp_path / "all.xml").get_contents()["channels"]
    assert report.data["written"] == len(channels) == 30


def test_a_station_book_is_checked_as_a_file_and_as_a_network(cli, tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("station,type,Ts,Ds,Tg,Dg,sigma2,V0\nMOS,SKD,25,0.5,1.2,8,0.25,1000\n")
    rows = cli.json("response", book)["rows"]
    for given in (book, load_network(book)):
        assert describe_response(given).data["rows"][0]["vm"] == rows[0]["vm"]


def test_a_ready_drive_and_faults_do_what_the_keywords_do():
    ready = simulate(load_model(SIE), step(1e-4), faults=Faults(noise=5), hum=0.01)
    named = simulate(SIE, step_volts=1e-4, noise=5, hum=0.01)
    assert np.array_equal(ready.records[0].samples, named.records[0].samples)


def test_a_stream_is_replayed_as_its_file_is(cli, tmp_path):
    ground, inventory, out = (tmp_path / name for name in ("in.mseed", "in.xml", "out.mseed"))
    obspy.read().write(ground, format="MSEED")
    obspy.read_inventory().write(inventory, format="STATIONXML")
    cli.json("simulate", FILM, "--ground", ground, "--inventory", inventory, "-o", out)
    result = simulate(FILM, ground=obspy.read(), inventory=obspy.read_inventory())
    assert result.records[0].samples == pytest.approx(read_record(out).samples, abs=1e-4)
    assert result.readings["station"].tolist() == ["SIE"]
    result.write_film(tmp_path / "film.svg")
    assert "<svg" in (tmp_path / "film.svg").read_text()


def test_an_archive_is_listed_as_an_object(tmp_path):
    describe_response(SIE, export=tmp_path / "a.h5")
    report = list_archive(Archive(tmp_path / "a.h5"))
    assert len(report.data["models"]) == 1 and "1 model" in repr(report)


@pytest.mark.parametrize(
    ("function", "keywords", "said"),
    [
        (describe_response, {"freq": 1, "periods": 1}, "freq=… and periods=…"),
        (describe_response, {"freq": [1, 0]}, "above 0 Hz"),
        (describe_response, {"periods": []}, "above 0 s"),
        (describe_response, {"parameters": {"gain": 1}}, "parameters=…: the model has no"),
        (simulate, {}, "exactly one drive: step_volts=…"),
        (simulate, {"drive": step(1e-4), "sine": 1}, "exactly one drive: a ready one"),
        (simulate, {"drive": "current", "sine": 1}, '"voltage", "coil"'),
        (simulate, {"step_volts": 1e-4, "protocol": "sed"}, '"sed1983"'),
        (simulate, {"sine": 1}, "Give amplitude=…"),
        (simulate, {"sweep": [1], "amplitude": 1}, "from, to"),
        (simulate, {"ground": "any.mseed"}, "Give inventory=…"),
        (simulate, {"step_volts": 1e-4, "noize": 1}, 'Did you mean "noise"'),
    ],
)
def test_errors_name_the_keywords(function, keywords, said):
    with pytest.raises(InputError, match=said):
        function(SIE, **keywords)
