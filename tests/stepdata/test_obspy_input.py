"""An ObsPy object or a DataFrame is read as the file that it came from."""

from datetime import UTC, date, datetime, timedelta, timezone

import control
import numpy as np
import obspy
import pandas as pd
import pytest

from instrument_sim import InputError
from stepdata import (
    Archive,
    Record,
    load_model,
    load_network,
    read_origins,
    read_readings,
    read_record,
    read_records,
    write_records,
)
from stepdata.dates import as_time
from stepdata.formats.tables.reading_columns import COLUMNS
from stepdata.readings import as_readings
from tests.obspy_objects import START, coil_calibration

DAY = 86400.0


@pytest.fixture
def trace():
    return coil_calibration()[0][0]


@pytest.mark.parametrize(
    "time",
    [
        *(DAY, np.int64(DAY), "1970-01-02", "2 Jan 1970", obspy.UTCDateTime(DAY), date(1970, 1, 2)),
        *(datetime(1970, 1, 2), datetime(1970, 1, 2, tzinfo=UTC), np.datetime64("1970-01-02")),
        datetime(1970, 1, 2, 1, tzinfo=timezone(timedelta(hours=1))),
        pd.Timestamp("1970-01-02"),
    ],
)
def test_times(time):
    assert as_time(time) == DAY


@pytest.mark.parametrize("time", [np.nan, pd.NaT, np.datetime64("NaT"), "soon", [1], True, None])
def test_what_is_no_time(time):
    with pytest.raises(InputError):
        as_time(time)


def test_gaps_as_pieces_as_a_mask_and_in_a_file(trace, tmp_path):
    pieces = obspy.Stream([trace.slice(endtime=START + 10), trace.slice(START + 20)])
    pieces.write(tmp_path / "gap.mseed")
    filed = read_record(tmp_path / "gap.mseed")
    assert np.isnan(filed.samples).sum() == 499
    for given in (pieces, list(pieces), pieces.copy().merge(), pieces.copy().merge()[0]):
        record = read_record(given)
        np.testing.assert_array_equal(record.samples, filed.samples)
        assert (record.id, record.start, record.read_as["gaps"]) == (trace.id, START.timestamp, 1)
    for back, piece in zip(filed.to_obspy(), pieces, strict=True):
        assert back.stats.starttime == piece.stats.starttime and (back.data == piece.data).all()


def test_record_and_trace_share_no_samples_and_keep_the_unit():
    record = Record(np.ones(4), 2.0, start=START, id="XX.A..SHZ", unit="m/s", emulated=True)
    trace = record.to_obspy()
    again = read_record(trace)
    trace.data[:] = 0
    assert record.samples.all() and again.samples.all()
    assert (again.unit, again.emulated, again.id) == ("m/s", True, "SY.A..SHZ")
    assert len(record.cut(START + 0.5, "2020-06-01T00:00:01.5").samples) == 2


def test_calib_is_stated_and_not_applied(trace, tmp_path):
    trace.stats.calib = 0.25
    trace.write(str(tmp_path / "r.gse"), format="GSE2")
    for record in (read_record(trace), read_record(tmp_path / "r.gse")):
        assert (record.samples == trace.data).all()
        assert record.read_as["calib"] == "0.25, not applied"
    later = trace.copy()
    later.stats.calib, later.stats.starttime = 0.5, START + 60
    with pytest.raises(InputError, match="changes its calibration factor"):
        read_record([trace, later])


@pytest.mark.parametrize(
    "process",
    [
        lambda t: t.filter("lowpass", freq=2),
        lambda t: t.taper(0.05),
        lambda t: t.decimate(2),
        lambda t: t.normalize(),
        lambda t: t.differentiate(),
        lambda t: t.detrend("polynomial", order=5),
        lambda t: t.trim(START - 5, pad=True, fill_value=0),
        lambda t: t.remove_sensitivity(coil_calibration()[1]),
    ],
)
def test_processed_traces_are_refused_but_can_be_written(trace, process, tmp_path):
    process(trace)
    with pytest.raises(InputError, match="no longer what the instrument recorded"):
        read_record(trace)
    write_records(tmp_path / "out.mseed", trace)
    assert obspy.read(tmp_path / "out.mseed")[0].data == pytest.approx(trace.data)


def test_harmless_processing(trace):
    record = read_record(trace.trim(START - 1, START + 30, pad=True).split().detrend("demean"))
    assert not record.notes and "detrend" in record.read_as["processing"]
    assert "hide clipping" in read_record(trace.split().detrend("linear")).notes[0]


def test_streams_that_hold_no_one_record(tmp_path):
    stream = coil_calibration()[0]
    stream.write(tmp_path / "two.mseed")
    assert len(read_records(stream)) == len(Archive(tmp_path / "a.h5").add(stream)) == 2
    for given, cause in (
        (stream, "holds 2 records.*select"),
        (stream.select(channel="none"), "holds no samples"),
        (obspy.read(tmp_path / "two.mseed", headonly=True), "only a header"),
        (stream[0].data, r"Record\(samples, rate\)"),
    ):
        with pytest.raises(InputError, match=cause):
            read_record(given)


def test_the_record_picks_channel_and_epoch(trace):
    inventory = coil_calibration()[1]
    period = lambda *a, **k: load_model(*a, **k).parameters["sensor.period"]  # noqa: E731
    assert period(inventory, record=trace) == pytest.approx(1.0)
    assert period(inventory, record=trace, time="2015-01-01") == pytest.approx(2.0)
    assert "latest of 3" in load_model(inventory.select(channel="EHZ")).notes[-1]
    trace.stats.response = inventory[0][0][0].response
    assert period(trace) == period(trace.stats.response) == pytest.approx(2.0)
    trace.stats.channel = "EHE"
    with pytest.raises(InputError, match=r"but not XX\.STA\.\.EHE"):
        load_model(inventory, record=trace)


def test_a_network_does_not_follow_later_changes():
    inventory = coil_calibration()[1]
    network = load_network(inventory)
    inventory[0][0][3].response.response_stages.clear()
    assert network.chain("STA", "EHN").parameters["sensor.period"] == pytest.approx(1.0)


@pytest.mark.parametrize(
    "name",
    [
        "core/data/BW_GR_misc.xml",
        "io/xseed/tests/data/dataless.seed.BW_FURT",
        "signal/tests/data/RESP.NZ.CRLZ.10.HHZ",
    ],
)
def test_inventory_is_read_as_its_file(obspy_files, name):
    file = obspy_files / name
    inventory = obspy.read_inventory(file)
    before = inventory.copy()
    for ours, filed in zip(load_network(inventory).epochs, load_network(file).epochs, strict=True):
        assert str(ours) == str(filed) and ours.chain.stages == filed.chain.stages
        np.testing.assert_equal([ours.latitude, ours.dip], [filed.latitude, filed.dip])
        assert [note.replace("Inventory", str(file)) for note in ours.chain.notes] == list(
            filed.chain.notes
        )
    assert inventory == before


def test_python_control_system():
    system = control.tf([3], [1, 2], inputs="m/s", outputs="V")
    assert load_model(system).response(1.0) == pytest.approx(3 / (2j * np.pi + 2))


@pytest.mark.parametrize(
    "columns",
    [
        {"Evid": ["a", "b"], "Sta": ["X", "Y"], "AmpE": [1.5, 2], "Repi": [40, 50]},
        {"event": "a", "station": "X", "amplitude": [1, 2], "Period (ms)": [200, 300]},
        {"event": "a", "station": "X", "amplitude": [">50", "2"], "unit": "mm"},
    ],
)
def test_frame_is_read_as_its_file(columns, tmp_path):
    frame = pd.DataFrame(columns | {"mine": [0.5, 1.5]}, index=[10, 7])
    frame.to_csv(tmp_path / "r.csv", index=False)
    ours, filed = as_readings(frame), read_readings(tmp_path / "r.csv")
    read = filed.frame.columns.intersection(COLUMNS)
    pd.testing.assert_frame_equal(ours.frame[read], filed.frame[read].set_axis([10, 7]))
    assert ours.frame["mine"].tolist() == [0.5, 1.5]
    assert ours.read_as == filed.read_as and ours.place(1) == "DataFrame, row 7"


def test_origins_of_a_catalog_and_of_a_frame():
    catalog = obspy.read_events()
    first, origin = read_origins(catalog)[0], catalog[0].origins[0]
    assert (first.time, first.depth_km) == (origin.time.timestamp, origin.depth / 1000)
    assert read_origins(catalog[0]) == [first]
    row = {"event": "a", "time": origin.time, "latitude": 1.0, "longitude": 2.0}
    assert read_origins(pd.DataFrame([row]))[0].time == first.time
