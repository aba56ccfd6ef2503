"""Magnitudes added to the user's own bulletin, judged by ObsPy's readers and the schemas."""

import re
from pathlib import Path

import obspy
import pytest
from lxml import etree
from obspy.io.quakeml.core import _validate

pytestmark = pytest.mark.filterwarnings("ignore")

#: By IASPEI's formula: log 1000 + 1.11 log 100 + 0.00189 · 100 − 2.09.
ML = 3.319
HEADER = " 2021 0223 0514 11.3 L  63.741   4.570  0.0  BER  4 1.7{:24}1"
PHASES = [
    " Ålesund".ljust(79) + "3",
    " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7",
    " MOL  HHZ NS00  IAML      0515 00.580 1000.0  0.38 TES xx       0.07    100 130 ",
    " " * 80,
]
QUAKEML = """<?xml version="1.0" encoding="{encoding}"?>
<!-- Zürich <event> -->
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns:x="urn:x"
  xmlns:b="http://quakeml.org/xmlns/bed/1.2"><b:eventParameters publicID='smi:a.b/c'>
 <b:event publicID="smi:a.b/1" x:note="a > b">
  <b:preferredMagnitudeID>smi:a.b/m</b:preferredMagnitudeID>
  <b:origin publicID="smi:a.b/o"><b:time><b:value>2021-02-23T05:14:11Z</b:value></b:time>
   <b:latitude><b:value>63</b:value></b:latitude><b:longitude><b:value>4</b:value></b:longitude>
   <b:depth><b:value>0</b:value></b:depth><b:arrival publicID="smi:a.b/r">
   <b:pickID>smi:a.b/p</b:pickID><b:phase>S</b:phase><b:distance>0.89932</b:distance></b:arrival>
  </b:origin>
  <b:magnitude publicID="smi:a.b/m"><b:mag><b:value>3.3</b:value></b:mag><b:type>ML</b:type>
  </b:magnitude>
  <b:amplitude publicID="smi:a.b/a"><b:genericAmplitude><b:value>1e-6</b:value></b:genericAmplitude>
   <b:type>IAML</b:type><b:unit>m</b:unit><b:pickID>smi:a.b/p</b:pickID>
   <b:waveformID networkCode="NS" stationCode="MOL" channelCode="HHE"/></b:amplitude>
  <x:own><![CDATA[</b:event>]]></x:own>
 </b:event>
 <b:event publicID="smi:a.b/2"/>
</b:eventParameters></q:quakeml>
"""


def without_ours(text):
    return re.sub(r'\s*<([\w:]+) publicID="smi:local/seiscal/added/.*?</\1>(?!<type>)', "", text)


def added(cli, source, name, *options, scale="iaspei"):
    """The result, once a second run is seen to change nothing."""
    result = cli.json("ml", source, "--scale", scale, "-o", name, *options)
    cli.json("ml", name, "--scale", scale, "-o", f"again-{name}", *options)
    assert Path(f"again-{name}").read_bytes() == Path(name).read_bytes()
    return result


@pytest.mark.parametrize(
    ("before", "options", "after"),
    [
        ("", (), [" 3.3LSCL"]),
        (" 3.8LBER", (), [" 3.8LBER 3.3LSCL"]),
        (" 3.8LBER", ("--prefer", "--agency", "UB"), [" 3.3LUB  3.8LBER"]),
        (" 3.8LBER", ("--agency", "BER"), [" 3.8LBER 3.3LBER"]),
        (" 3.8LBER", ("--prefer", "--agency", "BER"), [" 3.3LBER 3.8LBER"]),
        ("         3.8LBER", (), ["         3.8LBER 3.3LSCL"]),
        (" 3.8LBER 2.0LSCL", (), [" 3.8LBER 3.3LSCL"]),
        (" 3.8LBER 3.5CBER 3.6WBER", (), [" 3.8LBER 3.5CBER 3.6WBER", " 3.3LSCL"]),
        (" 3.8LBER 3.5CBER 3.6WBER", ("--prefer",), [" 3.3LSCL 3.5CBER 3.6WBER", " 3.8LBER"]),
    ],
)
def test_nordic_slots(cli, write, before, options, after):
    bare = [HEADER.format("").replace("0514", "0614"), " " * 80]
    text = "\r\n".join([HEADER.format(before), *PHASES, *bare])
    result = added(cli, write("in.nor", text, "latin-1"), "out.nor", *options)
    further = [f"{HEADER[:23]:45}BER{'':7}{fields:24}1" for fields in after[1:]]
    expected = "\r\n".join([HEADER.format(after[0]), *further, *PHASES, *bare])
    assert Path("out.nor").read_bytes() == expected.encode("latin-1")
    assert (result["written"]["added"], result["written"]["events"]) == (1, 2)
    event = obspy.read_events("out.nor", "NORDIC")[0]
    assert len(event.origins) == 1
    assert (3.3, "ML") in [(m.mag, m.magnitude_type) for m in event.magnitudes]


def test_bergens_own_file(cli, real):
    source = real / "nordic_write_back/20210223.nor"
    added(cli, source, "out.nor")
    expected = source.read_bytes().replace(b"3.8LBER        ", b"3.8LBER 3.8LSCL")
    assert Path("out.nor").read_bytes() == expected


def test_a_collect_file_keeps_its_events(cli, obspy_files):
    source = obspy_files / "io/nordic/tests/data/select.out"
    result = added(cli, source, "new.out")
    pairs = list(zip(obspy.read_events(source), obspy.read_events("new.out"), strict=True))
    assert all(len(old.picks) == len(new.picks) for old, new in pairs)
    ours = [new.magnitudes[-1].mag for old, new in pairs if new.magnitudes[len(old.magnitudes) :]]
    assert ours == [round(e["ml"], 1) for e in result["events"] if e["ml"] is not None]


@pytest.mark.parametrize("encoding", ["utf-8", "iso-8859-1", "utf-16"])
def test_quakeml_keeps_every_byte(cli, write, encoding):
    text = QUAKEML.format(encoding=encoding).replace("\n", "\r\n")
    added(cli, write("in.xml", text, encoding), "out.xml", "--agency", "Zü&<")
    assert without_ours(Path("out.xml").read_bytes().decode(encoding)) == text
    assert _validate("out.xml")
    event = etree.parse("out.xml").find(".//{*}event")
    assert event.findtext("{*}stationMagnitude/{*}amplitudeID") == "smi:a.b/a"
    ours = event.findall("{*}magnitude")[1]
    assert float(ours.findtext("{*}mag/{*}value")) == pytest.approx(ML, abs=1e-3)
    assert ours.findtext("{*}originID") == "smi:a.b/o"
    assert ours.findtext(".//{*}agencyID") == "Zü&<"


@pytest.mark.parametrize("name", ["ingv25883681.xml", "uu60268292.xml"])
def test_agencies_quakeml(cli, cases, name):
    source = cases / "bulletins/aml-is-trace-metres" / name
    result = added(cli, source, "out.xml")
    assert without_ours(Path("out.xml").read_text()) == source.read_text()
    added(cli, source, "preferred.xml", "--prefer")
    event = obspy.read_events("preferred.xml")[0]
    ours = event.preferred_magnitude()
    assert ours.mag == pytest.approx(result["events"][0]["ml"], abs=1e-4)
    assert ours.origin_id == event.preferred_origin_id
    stations = {s.resource_id.id: s for s in event.station_magnitudes}
    amplitudes = {a.resource_id.id: a for a in event.amplitudes}
    assert ours.station_magnitude_contributions
    for share in ours.station_magnitude_contributions:
        station = stations[share.station_magnitude_id.id]
        theirs = amplitudes[station.amplitude_id.id].waveform_id
        assert theirs.get_seed_string()[-3:] == station.waveform_id.channel_code
        assert theirs.station_code == station.waveform_id.station_code


def test_seiscomp_stays_valid(cli, real, obspy_files):
    source = real / "sed_valais_2019/origin.scml"
    added(cli, source, "out.scml", scale="sed-mlh")
    assert without_ours(Path("out.scml").read_text()) == source.read_text()
    tree = etree.parse("out.scml")
    xsd = obspy_files / f"io/seiscomp/data/sc3ml_{tree.getroot().get('version')}.xsd"
    etree.XMLSchema(file=str(xsd)).assertValid(tree)


def test_an_extension_is_never_silently_csv(cli, write):
    source = write("in.xml", QUAKEML.format(encoding="utf-8"))
    for name in ("out.nor", "out.scml", "out.isf", "out.S202102"):
        assert "Use .csv" in cli.refuses("ml", source, "--scale", "iaspei", "-o", name)
        assert not Path(name).exists()
    nordic = write("in.nor", "\n".join([HEADER.format(""), *PHASES]))
    warnings = cli.json("ml", nordic, "--scale", "iaspei", "-o", "new.xml")["warnings"]
    assert any("without the picks" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("scale", "columns", "cells"),
    [
        ("mb", "amplitude,unit,period_s,epicentral_km", "100,nm,1,5000"),
        ("ms-bb", "amplitude,unit,period_s,epicentral_km", "1000,nm/s,15,5000"),
        ("md-bergen", "duration_s,epicentral_km", "60,50"),
    ],
)
def test_other_types_from_a_table_and_back(cli, write, scale, columns, cells):
    head = f"event,time,event_latitude,event_longitude,depth_km,station,component,{columns}\n"
    table = write("r.csv", f"{head}a,2020-01-01T00:00:00,1,2,10,X,Z,{cells}\n")
    first = cli.json("magnitude", table, "--scale", scale, "-o", "new.xml")["events"][0]
    cli.json("magnitude", "new.xml", "--scale", scale, "-o", "out.xml")
    assert _validate("out.xml")
    event = obspy.read_events("out.xml")[0]
    assert [m.mag for m in event.magnitudes] == pytest.approx([first["magnitude"]] * 2, abs=1e-4)
    assert {s.amplitude_id for s in event.station_magnitudes} == {event.amplitudes[0].resource_id}
