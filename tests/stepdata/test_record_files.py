"""A record's time base comes from its file or from an option, and is stated."""

import io
import wave

import numpy as np
import obspy
import pytest

from instrument_sim import InputError
from stepdata import Record, read_record, read_records, write_records

SAMPLES = np.random.default_rng(0).integers(-99, 99, 250)
DATE = obspy.UTCDateTime(2023, 9, 4, 10).timestamp


def rows(form, samples=SAMPLES):
    """At 100 samples/s."""
    return "".join(form(n, y) + "\n" for n, y in enumerate(samples))


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2023/09/04\n"
    "***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t250\t\nY_Unit_Label\tVolts\t\n"
    "X0\t0,0E+0\t\nDelta_X\t0,010000\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
)
SIDE = {0: "Record Length,250", 1: "Sample Interval,1e-2", 6: "Source,CH1"}
EXPORTS = {
    "ms": "time_ms,volts\n" + rows(lambda n, y: f"{10 * n},{y}"),
    "millis": "millis,adc\n" + rows(lambda n, y: f"{10 * n},{y}"),
    "minutes": "Time (min),V\n" + rows(lambda n, y: f"{n / 6000:.9g},{y}"),
    "units row": "Time,Channel A\n(us),(V)\n\n" + rows(lambda n, y: f"{10_000 * n},{y}"),
    "index first": ",time,volts\n" + rows(lambda n, y: f"{n},{n / 100},{y}"),
    "clock last": "Pt#,Z,Seconds\n" + rows(lambda n, y: f"0,{y},{n / 100}"),
    "midnight": "Time,CH1\n"
    + rows(lambda n, y: f"{'23:59:59' if n < 100 else f'00:00:0{n // 100 - 1}'}.{n % 100:02},{y}"),
    "ambiguous day": "Date,Time,CH1\n" + rows(lambda n, y: f"04/09/2023,10:00:{n / 100:05.2f},{y}"),
    "summary below": "t,y\n" + rows(lambda n, y: f"{n / 100},{y}") + "\nMaximum,98\nEnd of data\n",
    "status column": "t,state,y\n" + rows(lambda n, y: f"{n / 100},ok,{y}"),
    "temperature": "x,y,T\n" + rows(lambda n, y: f"{n / 100},{y},{20 + n % 3}"),
    "code fence": "```\nt,y\n" + rows(lambda n, y: f"{n / 100},{y}") + "```\n",
    "numbers above": "250,1\ntime,y\n" + rows(lambda n, y: f"{n / 100},{y}"),
    "rate stated": "# Sample rate: 0.1 kHz\ncounts\n" + rows(lambda n, y: f"{y}"),
    "rate gives the unit": "Rate,100 Hz\n\ntime,y\n" + rows(lambda n, y: f"{10 * n},{y}"),
    "coarse clock": "fs = 100\ntime;y\n" + rows(lambda n, y: f"10:00:0{n // 100};{y}"),
    "rigol": "X,CH1,Start,Increment,\nSequence,Volt,-1,1e-2\n" + rows(lambda n, y: f"{n},{y},"),
    "tektronix": rows(lambda n, y: f"{SIDE.get(n, ',')},,{n / 100 - 1:.2f},{y},"),
    "agilent": "x-axis,1\nsecond,Volt\n" + rows(lambda n, y: f"{n / 100},{y}"),
    "lvm": LVM + rows(lambda n, y: f"{n / 100:.6f}\t{y:.3e}".replace(".", ",")),
    "lvm without a clock": LVM + rows(lambda n, y: f"\t{y}"),
}
DATED = {
    "epoch ms": "timestamp,value\n" + rows(lambda n, y: f"{DATE * 1000 + 10 * n:.0f},{y}"),
    "excel": "time,value\n" + rows(lambda n, y: f"{45173 + 10 / 24 + n / 8640000:.10f},{y}"),
    "date and time": "Datum;Zeit;U\n"
    + rows(lambda n, y: f"04.09.2023;10:00:0{n // 100},{n % 100:02};{y}"),
    "toa5": '"TOA5","CR1000"\n"TIMESTAMP","RECORD","Seis"\n"TS","RN","V"\n"","","Smp"\n'
    + rows(lambda n, y: f'"2023-09-04 10:00:0{n / 100:g}",{n},{y}'),
}


@pytest.mark.parametrize("name", EXPORTS | DATED)
def test_exports(write, name):
    record = read_record(write("r.txt", (EXPORTS | DATED)[name]))
    assert record.rate == pytest.approx(100, rel=1e-6) and not record.notes
    assert record.samples.tolist() == SAMPLES.tolist()
    assert record.time == (pytest.approx(DATE, abs=1e-4) if name in DATED else None)
    assert {"format", "clock", "column", "rate", "samples", "gaps"} <= set(record.read_as)


@pytest.mark.parametrize(
    "text",
    [
        "sample,counts\n" + rows(lambda n, y: f"{n},{y}"),
        "time,counts\n" + rows(lambda n, y: f"{10 * n},{y}"),
        rows(lambda n, y: f"{n + 7} {y}"),
        rows(lambda n, y: f"{y}"),
        "z,n\n" + rows(lambda n, y: f"{y},{-y}"),
    ],
    ids=["counter", "no unit", "headerless counter", "one column", "two channels"],
)
def test_without_a_clock_the_rate_is_asked_for(write, text):
    with pytest.raises(InputError, match="rate=…"):
        read_record(write("r.csv", text))
    record = read_record(write("r.csv", text), rate=100)
    assert (record.rate, record.samples.tolist()) == (100, SAMPLES.tolist())


def test_options_units_and_gaps(write):
    file = write("r.csv", "U (mV),tick\n" + rows(lambda n, y: f"{y},{10 * n}"))
    record = read_record(file, time_column="tick:ms")
    assert (record.rate, record.unit) == (100, "V")
    assert record.samples == pytest.approx(SAMPLES / 1000)
    with pytest.raises(InputError, match="gives 100 samples/s, not the 50"):
        read_record(file := write("r.csv", EXPORTS["ms"]), rate=50)
    record = read_record(file, rate=50, time_column="none")
    assert (record.rate, record.samples.tolist()) == (50, SAMPLES.tolist())
    for text in ("n,y\n0,5\n1,3\n2,8\n4,1\n5,2\n", "y\n5\n3\n# ok\n8\n\n1\n2\n"):
        record = read_record(write("r.csv", text), rate=10)
        np.testing.assert_array_equal(record.samples, [5, 3, 8, np.nan, 1, 2])
        assert record.read_as["gaps"] == 1
    with pytest.raises(InputError, match="line 4: without a clock"):
        read_record(write("r.csv", "y\n5\n3\nover range\n8\n1\n"), rate=10)
    commas = write("r.csv", "volts\n0,012\n-0,5\n1,25\n")
    assert read_record(commas, rate=10).samples.tolist() == [0.012, -0.5, 1.25]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav(write, width):
    frames = np.column_stack([SAMPLES, -SAMPLES]).ravel().tolist()
    with wave.open(data := io.BytesIO(), "wb") as file:
        file.setparams((2, width, 100, 0, "NONE", ""))
        shift = 128 * (width == 1)
        file.writeframes(
            b"".join((y + shift).to_bytes(width, "little", signed=not shift) for y in frames)
        )
    path = write("a.wav", data.getvalue())
    assert [r.samples.tolist() for r in read_records(path)] == [[*SAMPLES], [*-SAMPLES]]
    assert read_record(f"{path}:2").rate == 100
    with pytest.raises(InputError, match="truncated"):
        read_records(write("a.wav", data.getvalue()[:-96]))


@pytest.mark.parametrize("form", ["SLIST", "TSPAIR"])
def test_obspy_text(tmp_path, write, form):
    header = {"station": "A", "sampling_rate": 100, "starttime": DATE}
    obspy.Trace(SAMPLES.astype(np.int32), header).write(str(path := tmp_path / "a.txt"), form)
    record = read_record(path)
    assert (record.rate, record.start, record.samples.tolist()) == (100, DATE, SAMPLES.tolist())
    assert record.read_as["format"] == form
    with pytest.raises(InputError, match="truncated"):
        read_record(write("b.txt", "\n".join(path.read_text().split("\n")[:9])))


@pytest.mark.parametrize(
    ("name", "head", "named"),
    [
        ("a.mseed", b"MS\3\0", "miniSEED 3"),
        ("a.tdms", b"TDSm\x0e\0\0\0", "TDMS"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "MATLAB"),
        ("a.gcf", b"\1\0\2", "GCF"),
    ],
)
def test_unread_formats_are_named(write, name, head, named):
    with pytest.raises(InputError, match=f"{named}.* is not read"):
        read_record(write(name, head + bytes(600)))


def test_masked_samples_are_gaps():
    record = Record(np.ma.masked_equal(np.array([1, 7, 3], dtype=np.int32), 7), 1)
    np.testing.assert_array_equal(record.samples, [1, np.nan, 3])


def test_mixed_record_lengths(write):
    data = io.BytesIO()
    for start, length in ((0, 4096), (250, 512)):
        trace = obspy.Trace(SAMPLES.astype(np.int32), {"starttime": DATE + start})
        trace.write(data, "MSEED", reclen=length)
    assert read_record(write("a.mseed", data.getvalue())).samples.tolist() == [*SAMPLES] * 2
    with pytest.raises(InputError, match="truncated"):
        read_record(write("a.mseed", data.getvalue()[:-128]))


def test_cases(cli, cases):
    reference = read_record(cases / "tables/record-time-not-seconds/ref.csv")
    files = [*cases.glob("tables/record-time-*/*.csv"), *cases.glob("tables/ordinary-records-*/*")]
    for file in (file for file in files if file.suffix != ".md"):
        clockless = file.stem in ("single", "sample_index")
        record = read_record(file, rate=100 if clockless else None)
        assert record.rate == pytest.approx(100, rel=1e-6), file
        assert np.corrcoef(record.samples, reference.samples)[0, 1] > 0.9999, file
    mixed = cases / "calibrations/mseed-mixed-record-lengths/mixed.mseed"
    assert len(read_record(mixed).samples) == 3000
    file = cases / "tables/csv-counter-as-time/sm3_steps.csv"
    result = cli.json(
        "fit", file, "--model", "sensor", "--column", "SM-3 Z", "--input", f"{file}:Current"
    )
    assert result["parameters"]["sensor.period"]["value"] == pytest.approx(2.023, abs=0.005)


def test_fits_say_how_they_read_and_what_is_unphysical(cli, write):
    times = np.maximum(np.arange(600) / 100 - 1, 0) * 2 * np.pi
    pulse = 1000 * np.exp(-0.6 * times) * np.sin(0.8 * times)
    pulse += np.random.default_rng(1).normal(size=600)
    write("a.csv", "counts\n" + rows(lambda n, y: f"{y}", pulse))
    write_records("b.h5", [Record(pulse, 100)])
    options = ("--model", "sensor", "--rate", 100)
    batch = cli.json("fit", "a.csv", "b.h5", *options, "--jobs", 2, "--archive", "f.h5")
    periods = [record["parameters"]["sensor.period"]["value"] for record in batch["records"]]
    assert periods == pytest.approx([1, 1], abs=0.01)
    stated = {name: facts for name, facts in batch["read_as"].items() if "samples" in facts}
    assert list(stated) == ["a.csv", "b.h5:record"] and stated["a.csv"]["rate"] == 100
    assert cli.json("fit", "f.h5:a")["read_as"]["f.h5:a"]["samples"] == 600
    slow = cli.json("fit", "a.csv", "--model", "sensor", "--rate", 0.09)["warnings"]
    assert sum("from a clock in ms" in warning for warning in slow) == 2


def test_text_marks_a_record_as_emulated_only_if_it_says_yes():
    assert Record(SAMPLES, 1, emulated="Yes").emulated is True
    for text in ("no", "False", "0", "maybe"):
        with pytest.raises(InputError, match=r"`emulated` is .* Give True or False"):
            Record(SAMPLES, 1, emulated=text)
