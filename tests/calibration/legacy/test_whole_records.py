"""`restore` and `replay` take in Python what their commands take, and objects too."""

import json

import numpy as np
import obspy
import pandas as pd
import pytest

from calibration import Motion, ground_motion, load_conversion, replay, restore
from instrument_sim import InputError
from stepdata import Origin, read_records

MODEL = "sed1983:DIX:adc"
QUAKE = Origin(event="q", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8, depth_km=8)


@pytest.fixture
def rjob(cli):
    stream, inventory = obspy.read(), obspy.read_inventory()
    stream.write("q.mseed")
    inventory.write("s.xml", format="STATIONXML")
    return stream, inventory


def test_a_stream_of_three_components_is_restored_as_its_file_is(cli, rjob):
    result = restore(*rjob, to="velocity", window=(1, 25))
    given = "--model", "s.xml", "--to", "velocity", "--window", "1,25"
    printed = cli.json("restore", "q.mseed", *given, "-o", "command.mseed")
    result.write("python.mseed")
    own = json.loads(result.to_json())
    assert len(result.to_obspy()) == 3 and own["to"] == printed["to"] == "velocity"
    assert own["warnings"] == printed["warnings"]
    written = [{r.id: r.samples for r in read_records(f"{n}.mseed")} for n in ("command", "python")]
    for code, samples in written[0].items():
        np.testing.assert_allclose(written[1][code], samples, atol=1e-15)
    single = restore(rjob[0][0], rjob[1], to="velocity", window=(1, 25))
    assert single.peak == result.channels[0].peak


def test_restore_reads_tables_without_a_clock(rjob):
    pd.DataFrame({"up": rjob[0][0].data, "north": rjob[0][1].data}).to_csv("t.csv", index=False)
    response = rjob[0][0].stats.response
    for table in ("t.csv", ["t.csv"]):
        result = restore(table, response, column="up", rate=100)
        assert result.peak == pytest.approx(restore(rjob[0][0], response).peak)


def test_restore_takes_a_pole_zero_dictionary_as_its_target(rjob):
    poles = np.roots([1, 1.6 * 2 * np.pi / 0.8, (2 * np.pi / 0.8) ** 2])  # a Wood-Anderson in mm
    paz = {"poles": list(poles), "zeros": [0j], "gain": 1.0, "sensitivity": 2.8e6}
    result = restore(rjob[0][0], rjob[1], to=paz, band=(0.5, 20))
    expected = restore(rjob[0][0], rjob[1], to="wood-anderson", band=(0.5, 20))
    np.testing.assert_allclose(
        result.record.samples, expected.record.samples, atol=1e-6 * expected.peak
    )
    assert any("counts per m/s" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="`to` is"):
        restore(rjob[0][0], rjob[1], to={"gain": 1.0})


def test_restore_warns_of_another_stations_response(rjob):
    assert "Check that this made it" in restore(rjob[0][0], MODEL).warnings[0]


def test_replay_takes_a_stream_as_its_file(cli, rjob, write):
    write("o.csv", "event,time,latitude,longitude,depth_km\nq,2009-08-24T00:20:06,47.7,12.8,8\n")
    given = "--inventory", "s.xml", "--events", "o.csv", "--model", MODEL
    printed = cli.json("replay", "q.mseed", *given, "-o", "command.toml")
    result = replay(rjob[0], MODEL, network=rjob[1], origins=QUAKE)
    peaks = {row["channel"]: row["wa_mm"] for row in printed["traces"]}
    assert result.traces.set_index("channel")["wa_mm"].to_dict() == pytest.approx(peaks)
    result.write("python.toml")
    assert load_conversion("python.toml") == load_conversion("command.toml")


def test_a_stream_of_ground_motion_is_one_event(rjob):
    velocity = rjob[0].copy().remove_response(rjob[1], pre_filt=(0.2, 0.5, 35, 45))
    result = replay(velocity, MODEL, unit="m/s", distances=pd.DataFrame({"distance_km": [40]}))
    assert result.traces["event"].tolist() == ["2009-08-24T00:20:03Z"] * 3
    assert result.traces["distance_km"].tolist() == [40] * 3


def test_refusals_name_keywords(rjob):
    stream, inventory = rjob
    motion = Motion(ground_motion(stream[0], inventory))
    for call, remedy in (
        (lambda: restore(stream, inventory, window=(70, 80)), "window=…: 70,80 holds no samples"),
        (lambda: restore(stream, inventory, to="velocty"), "to=…: velocty"),
        (lambda: restore([], inventory), "at least one record"),
        (lambda: replay(stream, MODEL), "Give network=… for counts, or unit=…"),
        (lambda: replay(stream, MODEL, unit="m/s"), "For counts, drop unit=…"),
        (lambda: replay(stream, MODEL, unit="nm"), "`unit` is"),
        (lambda: replay(stream, MODEL, unit="m", origins=QUAKE), "origins=… takes the distances"),
        (lambda: replay([motion], MODEL, band=(1, 10)), "are for records"),
        (lambda: replay(5, MODEL), "`motions` is 5"),
    ):
        with pytest.raises(InputError, match=remedy):
            call()
