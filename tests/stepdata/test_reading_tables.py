"""Tables of readings, origins and stations mean what their authors meant."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from obspy import UTCDateTime

from instrument_sim import InputError
from stepdata import load_network, read_origins, read_readings, write_table
from stepdata.dates import parse_times
from stepdata.input_descriptions import intake

HEADER = "event,station,amplitude,unit,period_s,distance_km"
ROWS = "e1,SIE,12,mm,0.8,41\ne1,DIX,7,mm,0.8,55\n"
SED = ("--network", "sed1983", "--scale", "sed-1984")
OWN = ("--network", "network.toml", "--scale", "sed-1984")
HUTTON = ("--scale", "hutton-boore")


def texts(table, column):
    return table.labels(column).map(str, object).tolist()


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("clipped-word-means-no/r.csv", SED, [2.63]),
        ("commented-row-counted/r.csv", HUTTON, [3.64]),
        ("commented-row-counted/event_first.csv", HUTTON, [3.64]),
        ("commented-row-counted/note.csv", SED, [2.54]),
        ("named-month-two-digit-year/r.csv", OWN, [2.37]),
        ("optional-header-ignored/period.csv", SED, [2.54]),
        ("optional-header-ignored/frequency.csv", SED, [2.54]),
        ("optional-header-ignored/depth.csv", HUTTON, [3.19]),
        ("optional-header-ignored/comp.csv", SED, [4.04]),
        *((f"ordinary-readings-refused/{n}.csv", SED, [2.54]) for n in ("dist", "notes")),
        ("ordinary-readings-refused/units_row.csv", SED, [2.54]),
        *((f"ordinary-readings-refused/{n}.csv", SED, [2.63]) for n in ("greater", "na", "dash")),
        ("station-gain-column-ignored/r.csv", OWN, [2.80]),
        ("workbook-sheets/sheets.xlsx", SED, [2.54, 2.54]),
        ("workbook-sheets/sheet_hidden.xlsx", SED, [2.54]),
        ("workbook-sheets/sheet_events_first.xlsx", SED, [2.54]),
    ],
)
def test_cases(cli, cases, monkeypatch, file, options, expected):
    path = cases / "tables" / file
    monkeypatch.chdir(path.parent)
    events = cli.json("ml", path.name, *options)["events"]
    assert [event["ml"] for event in events] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("Dist [km]", 41, "distance_km", 41),
        ("distance_m", 41000, "distance_km", 41),
        ("Dist (deg)", 2, "epicentral_km", 2 * 6371 * math.pi / 180),
        ("EpiDistance(km)", 41, "epicentral_km", 41),
        ("Rhyp", 41, "distance_km", 41),
        ("Period (ms)", 800, "period_s", 0.8),
        ("T [s]", 0.8, "period_s", 0.8),
        ("frequency", 1.25, "period_s", 0.8),
        ("f (Hz)", 4, "period_s", 0.25),
        ("depth (m)", 2500, "depth_km", 2.5),
        ("Depth in km", 7, "depth_km", 7),
        ("evla", 46.5, "event_latitude", 46.5),
    ],
)
def test_units_and_synonyms_in_headers(write, header, cell, column, value):
    table = read_readings(write("r.csv", f"Evid,Sta.,amplitude,{header}\n007,SIE,1,{cell}\n"))
    assert table.numbers(column) == pytest.approx([value])
    assert (texts(table, "event"), texts(table, "station")) == (["007"], ["SIE"])
    assert f'{column} from "{header}"' in table.read_as["columns"] and not table.notes


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Amp (nm)", "nm"),
        ("amplitude_mm", "mm"),
        ("MaxAmp(m)", "m"),
        ("A [µm]", "um"),
        ("Ampl. (nm/s)", "nm/s"),
        ("amplitude (wa-mm)", "wa-mm"),
    ],
)
def test_the_unit_of_amplitudes(write, header, unit):
    file = write("r.csv", f"event,station,{header}\ne,SIE,12\n")
    table = read_readings(file)
    assert (table.numbers("amplitude").tolist(), texts(table, "unit")) == ([12], [unit])
    assert texts(read_readings(file, unit="count"), "unit") == ["count"]


def test_units_of_mapped_wide_and_doubly_headed_columns(write):
    file = write("r.csv", "event,station,X (nm),Y (ms)\ne,SIE,12,800\n")
    table = read_readings(file, columns={"amplitude": "X (nm)", "period_s": "Y"})
    assert (texts(table, "unit"), table.numbers("period_s").tolist()) == (["nm"], [0.8])
    table = read_readings(write("r.csv", "event,station,AmpN (nm),AmpE (um)\ne,SIE,12,3\n"))
    assert (texts(table, "component"), texts(table, "unit")) == (["N", "E"], ["nm", "um"])
    for mark in ("", "# "):
        file = write("r.csv", f"event,station,A,T,Dist\n{mark}-,-,nm,ms,m\ne,SIE,12,800,9000\n")
        table = read_readings(file)
        assert [table.numbers(n)[0] for n in ("amplitude", "period_s", "distance_km")] == [
            12,
            0.8,
            9,
        ]
        assert table.read_as["skipped"] == "1 units row (line 2)"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("event,station,Amp (nm),unit\ne,SIE,12,mm\n", "line 2: the unit is .mm., but the header"),
        ("event,station,time,amplitude\n,,(CET),mm\ne,A,1983-09-04,1\n", "Give UTC"),
        (f"{HEADER}\n,,,,ms,km\n{ROWS}", "in s by its header, but in ms"),
        ("event,station,amplitude,period\n,,mm,km\ne,SIE,1,1\n", "no unit of period_s"),
    ],
)
def test_contradicting_units_are_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_readings(write("r.csv", text))


def test_doubtful_headers_are_named(cli, write):
    table = read_readings(write("r.csv", "event,station,amp,Dist,Depth,Corr,ML\ne,A,1,9,5,1,2\n"))
    assert "epicentral_km" in table and "correction" not in table and "agency_ml" not in table
    assert len(table.notes) == 2
    assert "--columns distance_km=Dist" in table.notes[0] and "correction=Corr" in table.notes[1]
    file = write("r.csv", "event,station,Amp (mm),Amp (nm),distance_km\ne,A,1,2,9\n")
    message = cli.refuses("ml", file, *HUTTON)
    assert '"Amp (mm)" or "Amp (nm)"' in message and "--columns" in message
    assert "amplitude" not in read_readings(write("r.csv", "event,station,Amp (p-p)\ne,A,1\n"))


def test_proper_columns_win_and_outputs_read_back(cli, write):
    table = read_readings(write("r.csv", f"{HEADER},period,Dist\ne,SIE,12,mm,0.8,41,007,x\n"))
    assert (table.numbers("period_s")[0], texts(table, "period"), table.notes) == (0.8, ["007"], ())
    write("r.csv", "Event,Sta,Amp (mm),Freq,Dist [km]\ne,SIE,>50,2,41\ne,DIX,7,4,55\n")
    first = cli.json("ml", "r.csv", *SED, "-o", "ml.csv")
    cli.json("wa", "r.csv", "--network", "sed1983", "-o", "wa.csv")
    for name in ("ml.csv", "wa.csv"):
        again = cli.json("ml", name, *SED)
        assert (again["events"], again["warnings"]) == (first["events"], first["warnings"])


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("#e1,MMK,900,mm,0.8,80", "comment"),
        ('# a, b, c, d, e, f, g, h, "i', "comment"),
        ('"# read by UK, from film",,,,,', "comment"),
        ("% checked, twice", "comment"),
        ("Second film roll,,,,,", "note"),
        ("-----", "note"),
        (HEADER, "repeated header"),
    ],
)
def test_remarks_are_skipped_and_counted(write, line, kind):
    table = read_readings(write("r.csv", f"{HEADER}\n{ROWS}{line}\n{ROWS}"))
    assert table.frame.index.tolist() == [2, 3, 5, 6]
    assert table.read_as["skipped"] == f"1 {kind} (line 4)"


@pytest.mark.parametrize("separator", [",", " "])
def test_trailing_notes(write, separator):
    notes = "\nNotes:\nSIE was read by UK, from film 12, a, b, c, d, e, f, g\n"
    table = read_readings(write("r.csv", f"{HEADER}\n{ROWS}".replace(",", separator) + notes))
    assert len(table) == 2 and table.read_as["skipped"] == "2 notes (lines 5, 6)"


def test_a_row_of_totals_is_a_note(write):
    table = read_readings(write("r.csv", f"{HEADER}\n{ROWS}Total,,19,,1.6,96\n"))
    assert len(table) == 2 and table.read_as["skipped"] == "1 note (line 4)"


def test_what_only_looks_like_a_remark_stays(write, tmp_path):
    table = read_readings(write("r.csv", f"{HEADER}\n{ROWS}Sierre 1983,MMK,,,,\ne1,ZUL\n"))
    assert texts(table, "station") == ["SIE", "DIX", "MMK", "ZUL"]
    numbered = read_readings(write("r.csv", f"{HEADER}\n{ROWS}".replace("e1", "#1")))
    assert texts(numbered, "event") == ["#1", "#1"]
    frame = pd.DataFrame({"event": ["#a", "b"], "station": "A", "note": ["x\n# y", ""]})
    write_table(tmp_path / "t.csv", frame.assign(amplitude=1))
    table = read_readings(tmp_path / "t.csv")
    assert (texts(table, "event"), texts(table, "note")) == (["#a", "b"], ["x\n# y", ""])


def test_bounds_and_answers(write):
    rows = "e,A,>50,\ne,B,<5,nein\ne,C,7,oui\ne,D,8,OK\ne,E,n/a,✓\n"
    table = read_readings(write("r.csv", "event,station,amplitude,clipped\n" + rows))
    np.testing.assert_array_equal(table.numbers("amplitude"), [50, np.nan, 7, 8, np.nan])
    assert table.ticked("clipped").tolist() == [True, False, True, False, True]
    with pytest.raises(InputError, match='line 2: clipped "maybe" is neither'):
        read_readings(write("r.csv", "event,station,clipped\ne,A,maybe\n")).ticked("clipped")


@pytest.mark.parametrize(
    "text",
    ["04-Oct-74", "4 Oct 74", "Oct 4, 74", "04OCT74", "4. Okt. 1974", "74-10-04", "Fri, 4 Oct 74"],
)
def test_two_digit_years(text):
    day = UTCDateTime(1974, 10, 4).timestamp
    assert parse_times([text, f"{text} 21:51"]).tolist() == [day, day + 21 * 3600 + 51 * 60]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "old" else "visible"
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path)
    return path


def test_sheets(tmp_path):
    file = workbook(
        tmp_path / "r.xlsx",
        old=f"{HEADER}\n{ROWS}",
        events="event,time,lat,lon,depth\ne1,1983-09-04,46,8,5",
        a=f"{HEADER}\n{ROWS}",
        b="Event,Sta,Amp (nm),Period (ms)\ne2,MMK,9,500",
    )
    table = read_readings(file)
    assert table.numbers("period_s").tolist() == [0.8, 0.8, 0.5]
    assert texts(table, "unit") == ["mm", "mm", "nm"]
    assert table.place(2).endswith('line 2 of sheet "b"')
    assert table.read_as["sheets"] == "a, b, but not events, old (hidden)"
    assert [(origin.latitude, origin.depth_km) for origin in read_origins(file)] == [(46, 5)]


def test_formulas_without_a_value(tmp_path):
    with pytest.raises(InputError, match="formula =24/2 in C2 has no stored value"):
        read_readings(workbook(tmp_path / "r.xlsx", a=f"{HEADER}\ne,SIE,=24/2,mm,1,9"))
    table = read_readings(workbook(tmp_path / "r.xlsx", a=f"{HEADER},own\ne,SIE,12,mm,1,9,=C2"))
    assert len(table) == 1 and "G2" in table.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "#EventID|Time|Latitude|Longitude|Depth/km\ne1|1983-09-04T21:51:07.5|46|8|5\n",
        "time,latitude,longitude,depth,mag,id\n1983-09-04T21:51:07.5Z,46,8,5,2,e1\n",
        "Evid,Year,Month,Day,Hour,Min,Sec,Lat,Lon,depth (m)\ne1,83,9,4,21,51,7.5,46,8,5000\n",
        "event,Date,Time (UTC),Lat (°N),Lon (°E),Dep\ne1,1983-09-04,21:51:07.5,46,8,5\n",
    ],
)
def test_origin_tables(write, text):
    (origin,) = read_origins(write("o.csv", text))
    assert (origin.event, origin.latitude, origin.longitude, origin.depth_km) == ("e1", 46, 8, 5)
    assert origin.time == UTCDateTime(1983, 9, 4, 21, 51, 7.5).timestamp


NETWORK = """stations = "s.csv"
[fronts]
a = [
    { type = "seismometer", period = 1.0, damping = 0.7, generator = 270 },
    { type = "amplifier", gain = 1000 },
    { type = "second-order", shape = "lowpass", period = 0.02, damping = 0.7 },
]
[recorders]
adc = [{ type = "adc", gain = 1000, rate = 64 }]
"""


@pytest.mark.parametrize(
    ("header", "parameter", "value", "warned"),
    [
        ("Amplifier Gain", "amplifier.gain", 500, False),
        ("amp_gain", "amplifier.gain", 500, False),
        ("gain", "amplifier.gain", 500, True),
        ("Sensor period (ms)", "sensor.period", 0.5, False),
        ("gain setting", "amplifier.gain", 1000, True),
        ("elevation", "amplifier.gain", 1000, False),
    ],
)
def test_station_tables(write, header, parameter, value, warned):
    write("s.csv", f"Sta.,Lat,{header}\nAAA,46,500\n")
    with intake() as read_as:
        (epoch,) = load_network(write("n.toml", NETWORK)).epochs
    assert (epoch.latitude, epoch.chain.parameters[parameter]) == (46, value)
    assert any(header in note for note in epoch.chain.notes) == warned
    assert "a station table" in [facts.get("format") for facts in read_as.values()]


@pytest.mark.parametrize(
    ("header", "cause"),
    [("damping", "may be"), ("amplifier gain (dB)", "SI units"), ("amplifier.gian", "Did you")],
)
def test_doubtful_station_columns_are_refused(write, header, cause):
    write("s.csv", f"station,{header}\nAAA,60\n")
    with pytest.raises(InputError, match=cause):
        load_network(write("n.toml", NETWORK))
