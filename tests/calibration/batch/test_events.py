"""Records of events give the same results from any source and on any executor."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import obspy
import pytest
from pandas.testing import assert_frame_equal

import calibration as cal
from calibration.magnitude.measure.api import measure_readings
from calibration.studies.emulated_events import emulated_events
from instrument_sim import InputError
from stepdata import Origin, load_network, read_records, write_records

FILES = ("quakes.mseed", "network.xml", "quakes.csv")
RJOB = Origin(event="a", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8)


@pytest.fixture(autouse=True)
def quakes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    emulated_events(4).write(Path())


def objects():
    return obspy.read(FILES[0]), obspy.read_inventory(FILES[1]), FILES[2]


def test_threads_give_what_one_thread_gives():
    alone = cal.spectral_magnitudes(*FILES), measure_readings(*FILES)
    with ThreadPoolExecutor(4) as pool:
        for given in (FILES, objects()):
            spectra = cal.spectral_magnitudes(*given, executor=pool)
            readings = measure_readings(*given, executor=pool)
            assert_frame_equal(spectra.records, alone[0].records)
            assert_frame_equal(readings.rows, alone[1].rows)
            assert (spectra.warnings, readings.warnings) == (alone[0].warnings, alone[1].warnings)


def test_a_record_may_be_a_table():
    write_records("record.csv", read_records(obspy.read()[:1]))
    with pytest.warns(UserWarning):
        rows = cal.measure_amplitudes("record.csv", obspy.read_inventory(), RJOB)
    assert len(rows) == 1


def test_objects_reach_other_processes():
    stream, inventory, events = objects()
    expected = measure_readings(*FILES).rows
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for given in ((stream, inventory), (read_records(FILES[0]), load_network(FILES[1]))):
            assert_frame_equal(measure_readings(*given, events, executor=pool).rows, expected)


def test_a_journal_needs_files():
    workers, (stream, inventory, events) = cal.Workers(journal="journal"), objects()
    for given in ((stream, FILES[1]), (FILES[0], inventory)):
        with pytest.raises(InputError, match="objects in memory"):
            cal.spectral_magnitudes(*given, events, executor=workers)
    first = cal.spectral_magnitudes(*FILES, executor=workers)
    kept = Path("journal").read_bytes()
    assert cal.spectral_magnitudes(*FILES, executor=workers).to_json() == first.to_json()
    assert Path("journal").read_bytes() == kept


def test_an_sds_archive_with_an_unreadable_file_gives_the_commands_result(cli):
    for trace in obspy.read(FILES[0]):
        stats, start = trace.stats, trace.stats.starttime
        folder = Path("sds", str(start.year), stats.network, stats.station, f"{stats.channel}.D")
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / f"{trace.id}.D.{start.year}.{start.julday:03}", "ab") as day:
            trace.write(day, "MSEED")
    Path("torn.mseed").write_bytes(Path(FILES[0]).read_bytes()[:700])
    result = cal.spectral_magnitudes(["sds", "torn.mseed"], *FILES[1:])
    inputs = ("--inventory", FILES[1], "--events", FILES[2])
    assert json.loads(result.to_json()) == cli.json(
        "mwspec", "sds", "torn.mseed", *inputs, status=1
    )
    assert any("torn.mseed" in text for text in result.warnings)
    expected = cal.spectral_magnitudes(*FILES).events["mw"].tolist()
    assert result.events["mw"].tolist() == pytest.approx(expected, abs=0.01)


def test_a_file_that_ends_before_the_origin_still_gives_the_noise():
    stream, cut = obspy.read(), obspy.UTCDateTime(RJOB.time - 0.5)
    stream.slice(endtime=cut).write("early.mseed")
    stream.slice(starttime=cut).write("late.mseed")
    split = measure_readings(["early.mseed", "late.mseed"], obspy.read_inventory(), RJOB)
    assert_frame_equal(split.rows, measure_readings(stream, obspy.read_inventory(), RJOB).rows)


def test_the_bare_table_keeps_the_order_of_the_records_and_may_be_empty():
    stream, inventory, events = objects()
    rows = cal.measure_amplitudes(stream.sort(["channel"], reverse=True), inventory, events)
    first = rows[rows["event"] == rows["event"][0]]
    assert list(first["station"] + "." + first["channel"]) == [*dict.fromkeys(t.id for t in stream)]
    with pytest.warns(UserWarning, match="no record covers"):
        assert cal.measure_amplitudes(stream, inventory, RJOB).empty
    with pytest.raises(InputError, match=r"no record with a response .* and channels=…"):
        measure_readings(stream, inventory, RJOB, channels="HH")
    with pytest.raises(InputError, match=r"absent\.mseed"):
        cal.measure_amplitudes("absent.mseed", inventory, events)


def test_errors_name_keywords_in_python():
    for call in (cal.spectral_magnitudes, cal.site_terms):
        with pytest.raises(InputError, match="Raise max_distance_km=…") as caught:
            call(*FILES, max_distance_km=0.01)
        assert "Raise --max-distance" in caught.value.message
    with pytest.raises(InputError, match="need network=… and origins=…"):
        cal.moment_tensors(FILES[0], velocity_model="central-alps")


def test_site_terms_give_the_corrected_scale():
    result = cal.site_terms(*FILES, reference="ROCK", like="sed-mlh")
    assert [each[:2] for each in result.scale.corrections] == list(
        result.corrections[["station", "correction"]].itertuples(index=False, name=None)
    )
    with pytest.raises(InputError, match="no ML scale"):
        cal.site_terms(*FILES, like="mb")


def test_measured_readings_go_straight_into_magnitudes():
    measured = measure_readings(*FILES)
    whole, rows = (cal.magnitudes(each, "hutton-boore") for each in (measured, measured.rows))
    assert_frame_equal(whole.events, rows.events)
