"""Files as people save them, limits, and text that must stay text."""

import os
import pickle
import socket
import unicodedata
from pathlib import Path

import numpy as np
import obspy
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument_sim import InputError, limits
from stepdata import Record, load_model, read_readings, read_record, write_records, write_table
from stepdata.dates import parse_time, parse_times
from stepdata.formats.tables.table_files import read_table

CLEAN = """event,station,time,amplitude,unit,period_s,distance_km,note
007,SIE,1983-09-24T21:51:00,12.5,mm,0.3,41.5,Zürich
007,DIX,1983-09-24T21:51:00,7,mm,0.25,90,NA
"""
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "letter case": CLEAN.replace("event,station", "EVENT,Station")
    .replace("SIE", "sie")
    .replace("mm", "MM"),
    "title and empty rows": "Amplitude by station and event\n\n"
    + CLEAN.replace("\n007,DIX", "\n\n,,,,,,,\n# checked\n007,DIX")
    + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "dotted dates": CLEAN.replace("1983-09-24T", "24.09.1983 "),
    "american dates": CLEAN.replace("1983-09-24T21:51:00", "9/24/1983 9:51 PM"),
}


def outcome(cli, file):
    events = cli.json("ml", file, "--network", "sed1983", "--scale", "sed-1984", "-o", "out.csv")[
        "events"
    ]
    return (
        events,
        read_readings(file).times("time").tolist(),
        read_table("out.csv", ["event", "note"]).labels("note").values,
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(cli, write, name):
    clean = outcome(cli, write("clean.csv", CLEAN))
    assert (clean[0][0]["event"], clean[2]) == ("007", ["Zürich", "NA"])
    assert outcome(cli, write("variant.csv", VARIANTS[name])) == clean


def test_xlsx(cli, write):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for row in (["Film readings"], [], CLEAN.split("\n")[0].split(",")):
        sheet.append(row)
    moment = pd.Timestamp("1983-09-24 21:51")
    sheet.append(["007", "SIE", moment, 12.5, "mm", 0.3, 41.5, "Zürich"])
    sheet.append(["007", "DIX", moment, 7, "mm", 0.25, 90, "NA"])
    book.save("book.xlsx")
    assert outcome(cli, "book.xlsx") == outcome(cli, write("clean.csv", CLEAN))


def test_record_columns_in_any_order_and_old_line_ends(write):
    record = read_record(write("r.csv", "emulated,counts,time_s\n1,5,0\n1,6,1\n1,7,2\n"))
    assert record.samples.tolist() == [5, 6, 7]
    assert len(load_model(write("pz", "* x\rZEROS 2\rPOLES 1\r-1 0\rCONSTANT 1\r")).zeros) == 2


def test_cyrillic_code_page(write):
    note = "Станция работала без перерыва весь день"
    assert (
        read_readings(write("r.csv", CLEAN.replace("Zürich", note), "cp1251")).labels("note")[0]
        == note
    )


@pytest.mark.parametrize(
    "text",
    [
        "1983-09-04 21:51",
        "1983/9/4 21:51:00",
        "19830904T215100Z",
        "1983-09-04T23:51+02:00",
        "4 Sep 1983 21:51",
        "September 4, 1983 21:51",
        "4.9.83 21:51",
    ],
)
def test_date_spellings(text):
    assert parse_time(text) == obspy.UTCDateTime(1983, 9, 4, 21, 51).timestamp


def test_ambiguous_dates_need_a_flag(cli, write):
    write(
        "r.csv",
        "event,station,time,amplitude,unit\n" + "".join(f"e,{s},04/09/1983,9,nm\n" for s in "ABC"),
    )
    assert "line 2" in (message := cli.refuses("pkp", "r.csv")) and "--date-order" in message
    assert cli("pkp", "r.csv", "--date-order", "dmy").status == 0
    assert parse_times(["04/09/1983"], "mdy")[0] == parse_time("1983-04-09")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("12.5", "12,5"), "line 2: the row has more"),
        (CLEAN.replace("90", '"1,234"'), "thousands"),
        ("event;station;amplitude;unit;distance_km\ne;SIE;4.000;count;40\n", "thousands"),
        (CLEAN.replace("note", "unit"), "appears twice"),
        (CLEAN.replace("NA", '"NA'), "never closed"),
        (CLEAN.replace("amplitude", "amplitud"), 'Did you mean "amplitud"'),
        ("", "empty"),
        (b"\0\1\2\3" * 9 + b"\xff", "text"),
    ],
)
def test_doubtful_tables_are_refused(cli, write, text, cause):
    assert cause in cli.refuses(
        "ml", write("r.csv", text), "--network", "sed1983", "--scale", "sed-1984"
    )


@pytest.mark.parametrize("layout", ["{t:.5f},{y}", "{t:.3f}\t{y}", " {t:.6f}   {y}  9"])
@pytest.mark.parametrize("header", ["", "Step test\n\n"])
def test_record_tables_with_rounded_times_and_a_gap(write, layout, header):
    rows = [layout.format(t=n / 64, y=n % 7) for n in range(3000) if n != 100]
    record = read_record(write("r.txt", header + "\n".join(rows)))
    assert record.rate == 64 and np.flatnonzero(np.isnan(record.samples)).tolist() == [100]


@pytest.mark.parametrize("name", ["a.mseed", "a.sac", "a.gse2", "a.h5"])
def test_truncated_records(cli, name):
    cli("simulate", "sed1983:SIE:adc", "--step-volts", 1e-4, "--noise", 900, "-o", name)
    Path(name).write_bytes(Path(name).read_bytes()[: os.path.getsize(name) * 2 // 3 + 1])
    assert "truncated" in cli.refuses(
        "gain", name, "--model", "sed1983:SIE:adc", "--step-volts", 1e-4
    )


def test_clear_refusals(cli, write):
    assert 'Did you mean "SIE"' in cli.refuses("response", "sed1983:SIEE:adc")
    assert "develocorder" in cli.refuses("response", "sed1983:SIE")
    assert "line 1" in cli.refuses("response", write("m.toml", "[[stage]\n"))
    assert 'stage 1: key "perod" is unknown' in cli.refuses(
        "response", write("m.toml", '[[stage]]\ntype = "seismometer"\nperod = 1')
    )
    assert "newer" in cli.refuses("response", write("m.toml", "version = 3\nstage = []"))
    write_records("quiet.mseed", [Record(np.random.default_rng(0).integers(-50, 50, 4000), 64)])
    assert "no step found" in cli.refuses(
        "gain", "quiet.mseed", "--model", "sed1983:SIE:adc", "--step-volts", 1e-4
    )
    assert "truncated" in cli.refuses(
        "fit", write("cut.csv", "time_s,counts\n0,1\n1,2\n2,"), "--model", "sensor"
    )


def test_limits(cli, write, tmp_path, monkeypatch):
    assert "from 1 to 32" in cli.refuses(
        "response", write("m.toml", '[[stage]]\ntype = "bessel"\norder = 100000\ncorner = 1')
    )
    for deep in (
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "[" * 40 + "]" * 40,
        "a." * 100_000 + "b = 1",
    ):
        assert "nesting" in cli.refuses("response", write("m.toml", deep))
    assert "exceed the limit" in cli.refuses(
        "simulate", "sed1983:SIE:adc", "--step-volts", 1e-4, "--duration", 1e9
    )
    assert "exceed the limit" in cli.refuses(
        "fit", write("far.csv", "time_s,counts\n0,1\n1,2\n2,3\n1e12,1\n"), "--model", "sensor"
    )
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "exceed the limit" in cli.refuses("wa", "huge.csv")
    monkeypatch.setattr(limits, "ROWS", 2)
    assert "rows exceed" in cli.refuses("wa", write("r.csv", CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_not_expanded(cli, write, encoding):
    for root, command in (
        ("FDSNStationXML", ["response"]),
        ("seiscomp", ["wa"]),
        ("quakeml", ["wa"]),
    ):
        file = write(
            "x.xml",
            f'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><{root}>&b;</{root}>',
            encoding,
        )
        assert "entities" in cli.refuses(*command, file)


def test_names_are_not_fetched_and_pickles_not_loaded(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a connection was opened"))
    address = "http://127.0.0.1:9/x"
    for command in (["fit", address, "--model", "sensor"], ["response", address], ["wa", address]):
        assert address in cli.refuses(*command)

    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    payload = pickle.dumps(["obspy.core.stream", Trap()], protocol=2)
    for name in ("p.mseed", "p.pickle"):
        cli.refuses("fit", write(name, payload), "--model", "sensor")
    assert not (tmp_path / "sprung").exists()


def test_users_text_stays_text(cli, write, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\frac{$", "[red]x\x1b[2J", "_a"]
    rows = [
        (f"@{e}", name, 10 + n, "nm", 50 + 9 * n + e, f"1983-01-0{e + 1}")
        for e in range(3)
        for n, name in enumerate(names)
    ]
    pd.DataFrame(
        rows, columns=["event", "station", "amplitude", "unit", "distance_km", "time"]
    ).to_csv("r.csv", index=False)
    pd.read_csv("r.csv").drop(columns="distance_km").to_csv("far.csv", index=False)
    run = cli("pkp", "far.csv", "--report", "r.html", "--plot", "p.svg")
    assert run.status == 0 and "[RED]X" in run.out and "\x1b" not in run.out
    assert (
        "<script" not in (page := (tmp_path / "r.html").read_text().lower())
        and "&lt;script" in page
    )
    for name in ("out.csv", "out.xlsx"):
        cli("ml", "r.csv", "--scale", "iaspei", "-o", name)
        assert read_readings(name).labels("station")[1] == "=1+1"
    assert "'@0,'=1+1" in (tmp_path / "out.csv").read_text()
    assert all(
        cell.data_type != "f" for row in openpyxl.load_workbook("out.xlsx").active for cell in row
    )


def test_nothing_is_lost(cli, write, tmp_path, monkeypatch):
    write("r.csv", CLEAN)
    assert "would replace an input" in cli.refuses(
        "wa", "r.csv", "--network", "sed1983", "-o", "./r.csv"
    )
    assert "folder does not exist" in cli.refuses(
        "wa", "r.csv", "--network", "sed1983", "-o", "no/out.csv"
    )
    old = write("out.csv", "old")

    def full_disk(frame, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_table(old, pd.DataFrame({"a": [1]}))
    assert old.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


texts = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=8).filter(
    lambda t: t[0] not in "'#" and unicodedata.is_normalized("NFC", t)  # as names are read
)


@given(rows=st.lists(st.tuples(texts, texts, st.floats(1e-9, 1e9)), min_size=1, max_size=6))
def test_tables_round_trip(rows, tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame(rows, columns=["event", "station", "amplitude"]))
    table = read_readings(tmp_path / "t.csv")
    assert [(table.labels("event")[n], table.labels("station")[n]) for n in range(len(table))] == [
        row[:2] for row in rows
    ]
    assert table.numbers("amplitude") == pytest.approx([row[2] for row in rows], rel=1e-12)
