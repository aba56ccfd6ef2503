"""Agencies' files. On hutton-boore, 1 mm of Wood-Anderson trace at 100 km is ML 3 by definition."""

from math import log10

import obspy
import pandas as pd
import pytest
from lxml import etree

from calibration import load_scale, local_magnitudes, write_quakeml
from stepdata import read_origins, read_readings

DEGREES = 100 / 111.195
STREAM = '<waveformID networkCode="XX" stationCode="{}" channelCode="HHN"/>'


def reading(station, size, kind="AML", unit="m", magnitude=None, origin="o", name=None):
    name, stream = name or station, STREAM.format(station)
    text = f"""<pick publicID="p{name}"><time><value>2020-01-01T00:00:17Z</value></time>{stream}
    </pick><amplitude publicID="a{name}"><genericAmplitude><value>{size}</value></genericAmplitude>
    <type>{kind}</type>{f"<unit>{unit}</unit>" * bool(unit)}<pickID>p{name}</pickID>{stream}
    </amplitude>"""
    if magnitude is not None:
        text += f"""<stationMagnitude publicID="s{name}"><originID>{origin}</originID>
        <type>ML</type><mag><value>{magnitude}</value></mag><amplitudeID>a{name}</amplitudeID>
        </stationMagnitude>"""
    return text


def quakeml(*readings, picks="A", magnitude=None):
    arrivals = "".join(
        f"<arrival><pickID>p{name}</pickID><distance>{DEGREES}</distance></arrival>"
        for name in picks
    )
    whole = f"""<magnitude publicID="m"><mag><value>{magnitude}</value></mag><type>ML</type>
    <originID>o</originID></magnitude><preferredMagnitudeID>m</preferredMagnitudeID>"""
    return f"""<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"
    xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters publicID="c">
    <event publicID="e"><preferredOriginID>o</preferredOriginID><origin publicID="o">
    <time><value>2020-01-01T00:00:00Z</value></time><depth><value>0</value></depth>{arrivals}
    </origin>{whole * (magnitude is not None)}{"".join(readings)}</event></eventParameters>
    </q:quakeml>"""


def ml(cli, path, *options, scale="hutton-boore"):
    result = cli.json("ml", path, "--scale", scale, *options)
    return result["events"][0] | {
        "warnings": " ".join(result["warnings"]),
        "flags": result["flags"],
        "read_as": result["read_as"][str(path)],
    }


@pytest.mark.parametrize("kind", ["AML", "IAML", "ML", "AL", "A"])
@pytest.mark.parametrize(
    ("size", "meaning"), [(1e-3, "m of Wood-Anderson trace"), (1e-3 / 2080, "magnification 1")]
)
def test_station_magnitudes_tell_the_conventions_apart(cli, write, kind, size, meaning):
    write("e.xml", quakeml(reading("A", size, kind, magnitude=3.0)))
    found = ml(cli, "e.xml")
    assert found["ml"] == pytest.approx(3, abs=1e-3) and not found["warnings"]
    assert meaning in found["read_as"]["amplitudes"]
    assert "station magnitudes" in found["read_as"]["amplitudes"]


def test_the_event_magnitude_serves_where_stations_have_none(cli, write):
    write("e.xml", quakeml(reading("A", 1e-3), magnitude=3.1))
    found = ml(cli, "e.xml")
    assert (found["ml"], found["agency_ml"]) == pytest.approx((3, 3.1), abs=1e-3)


def test_an_undecidable_convention_is_refused_and_unit_settles_it(cli, write):
    write("e.xml", quakeml(reading("A", 2e-6)))  # ML 0.3 as trace, 3.6 at magnification 1
    assert "--unit wa-m" in cli.refuses("ml", "e.xml", "--scale", "hutton-boore")
    for unit, mm in (("wa-m", 2e-3), ("iaspei-m", 2e-3 * 2080), ("wa-cm", 2e-5)):
        assert ml(cli, "e.xml", "--unit", unit)["ml"] == pytest.approx(3 + log10(mm), abs=1e-3)


def test_magnitudes_that_fit_no_convention_are_refused(cli, write):
    write("e.xml", quakeml(reading("A", 1e-3, magnitude=4.6)))
    assert "fit none" in cli.refuses("ml", "e.xml", "--scale", "hutton-boore")


def test_a_large_difference_from_the_agency_is_a_warning(cli, write):
    write("e.xml", quakeml(reading("A", 1e-3, magnitude=3.8), magnitude=3.8))
    found = ml(cli, "e.xml")
    assert found["difference"] == pytest.approx(-0.8, abs=1e-3)
    assert "differs from the agency's magnitude by -0.80" in found["warnings"]


def test_amplitudes_of_an_earlier_run_do_not_count(cli, write):
    earlier = reading("A", 3e-2, magnitude=4.5, origin="earlier", name="old")
    write("e.xml", quakeml(reading("A", 1e-3, magnitude=3.0), earlier, magnitude=3.0))
    found = ml(cli, "e.xml")
    assert found["ml"] == pytest.approx(3, abs=1e-3) and found["flags"]["not_preferred"] == 1


def test_quakeml_1_0_has_other_names_and_may_have_km(cli, write):
    text = quakeml(reading("A", 1e-3, magnitude=3.0)).replace("/1.2", "/1.0")
    text = text.replace("genericAmplitude", "amp").replace(str(DEGREES), "80")
    text = text.replace("<depth><value>0<", "<depth><value>60<").replace(
        "amplitude ", "stationAmplitude "
    )
    write("e.xml", text.replace("</amplitude>", "</stationAmplitude>"))
    assert ml(cli, "e.xml")["ml"] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('NLLOC "loc/x" "LOCATED" "Location completed."\n', "NonLinLoc"),
        (
            "# 1985  1 24  2 19 58.71  37.8832 -122.2415    9.80 1.40  0.15  0.51  0.02  38542\n",
            "hypoDD",
        ),
        ('{"type": "FeatureCollection"}', "JSON"),
        ("<html><body>Error 404</body></html>", "a web page"),
        (b"\x1f\x8b\x08\x00", "gzip"),
    ],
)
def test_known_formats_that_are_not_read_are_named(cli, write, text, name):
    write("e.dat", text)
    assert name in cli.refuses("ml", "e.dat", "--scale", "iaspei")


def test_gse2_bulletins(obspy_files):
    path = obspy_files / "io/gse2/tests/data/bulletin/gse_2.0_standard.txt"
    theirs = obspy.read_events(path, format="GSE2")[0]
    (origin,) = read_origins(path)
    assert origin.time == pytest.approx(theirs.origins[0].time.timestamp)
    assert (origin.latitude, origin.depth_km) == (theirs.origins[0].latitude, 66.8)
    frame = read_readings(path).frame
    assert frame["amplitude"].tolist() == [a.generic_amplitude for a in theirs.amplitudes]
    assert frame[frame["type"] == "ML"]["agency_station_ml"].tolist() == [4.0]


FILM = pd.DataFrame(
    {
        "event": "1983-09-04 21:51 <&>",
        "station": ["SIE", "DIX", "MMK"],
        "time": "1983-09-04T21:51:00",
        "amplitude": [12, 7, 9],
        "unit": "mm",
        "component": ["N", "E", "N"],
        "period_s": [0.8, 0.9, 0.2],
        "epicentral_km": [41, 55, 80],
        "clipped": [0, 0, 1],
        "depth_km": 5,
        "event_latitude": 46.0,
        "event_longitude": 7.0,
    }
)


@pytest.mark.parametrize("unit", ["mm", "wa-mm", "um"])
def test_quakeml_written_on_one_scale_reads_on_another_as_the_table_does(
    sed, tmp_path, obspy_files, unit
):
    table, path, other = FILM.assign(unit=unit), tmp_path / "e.xml", load_scale("sed-mlh")
    write_quakeml(path, local_magnitudes(table, load_scale("hutton-boore"), sed))
    schema = etree.RelaxNG(file=str(obspy_files / "io/quakeml/data/QuakeML-1.2.rng"))
    schema.assertValid(etree.parse(path))
    again = local_magnitudes(read_readings(path), other).events
    expected = local_magnitudes(table, other, sed).events
    assert again["event"][0] == FILM["event"][0] and again["count"][0] == 2
    assert again["ml"][0] == pytest.approx(expected["ml"][0], abs=1e-9)


@pytest.mark.parametrize(
    ("file", "scale", "agency", "within", "flag"),
    [
        ("aml-is-trace-metres/uu60268292.xml", "richter-1958", 2.58, 0.1, "no_distance"),
        ("aml-is-trace-metres/ingv25883681.xml", "hutton-boore", 0.8, 0.05, "not_preferred"),
        # SCSN adds station corrections, which the file does not hold.
        ("anss-type-al/ci15481673.xml", "hutton-boore", 5.42, 0.25, "zero_weight"),
        (
            "ingv-superseded-amplitudes/ingv25883121-typed-ML.xml",
            "hutton-boore",
            2.4,
            0.05,
            "not_preferred",
        ),
        ("nordic-ampl/20010718.nor", "nordic-ampl/norway.toml", 2.1, 0.05, None),
        ("nordic-amplitude-units/old.nordic", "hutton-boore", 3.0, 0.005, None),
        ("quakeml-aml-trace/event.xml", "hutton-boore", 3.0, 0.005, None),
        ("quakeml-superseded-amplitudes/event.xml", "hutton-boore", 3.0, 0.005, "not_preferred"),
        ("quakeml-superseded-amplitudes/weights.xml", "hutton-boore", 3.0, 0.005, "zero_weight"),
        ("seiscomp-no-preferred-origin/event.scml", "hutton-boore", 3.0, 0.005, None),
    ],
)
def test_agencies_own_magnitudes(cli, cases, file, scale, agency, within, flag):
    folder = cases / "bulletins"
    found = ml(cli, folder / file, scale=folder / scale if "/" in scale else scale)
    assert found["ml"] == pytest.approx(agency, abs=within)
    assert flag in found["flags"] if flag else not found["flags"]


def test_geonet_mixes_counts_and_trace_and_has_a_scale_of_its_own(cli, cases):
    path = cases / "bulletins/aml-is-trace-metres/geonet3506628.scml"
    found = ml(cli, path, scale="richter-1958")
    # OXZ has 1.942 and 3.760 mm at 18 km, and LTZ 0.286 mm at 49 km: Richter adds 1.7 and 2.6.
    assert found["ml"] == pytest.approx((log10(2.851) + 1.7 + log10(0.286) + 2.6) / 2)
    assert found["agency_ml"] == 2.737 and "differs from the agency's" in found["warnings"]
    assert "as counts" in found["read_as"]["amplitudes"]


def test_hypoinverse_types_and_unit_codes(cli, cases):
    folder, options = cases / "bulletins", ("--network", "sed1983")
    found = ml(cli, folder / "hypoinverse-amplitude-type/event.arc", *options, scale="sed-1984")
    assert (found["ml"], found["count"]) == (pytest.approx(1.49, abs=0.005), 1)
    frame = read_readings(folder / "hypoinverse-unit-codes/event.arc").frame
    assert frame["unit"].tolist() == ["count"] * 3


def test_velocities_and_ground_amplitudes_keep_their_quantity(cases):
    folder = cases / "bulletins"
    frame = read_readings(folder / "ims-velocity-amplitudes/bulletin.txt").frame
    assert frame[frame["amplitude"] == 628.3]["unit"].tolist() == ["nm/s"]
    frame = read_readings(folder / "nordic-amplitude-units/mb.nordic").frame
    assert frame[frame["type"] == "IAmb"]["unit"].unique().tolist() == ["nm"]


def test_durations_are_carried_but_never_converted(cases):
    table = read_readings(cases / "bulletins/nordic-ampl/20010718.nor", durations=True)
    assert (table.frame["unit"] == "s").sum() == 7
    result = local_magnitudes(table, load_scale("iaspei"))
    assert result.flag_counts["other_type"] == 7 and result.events["count"][0] == 4


def test_metres_in_a_table_are_told_by_its_magnitudes(cli, cases, write):
    path = cases / "bulletins/refused-inputs/pyml.csv"
    columns = (
        "event=Method,station=Net+Sta,channel=Cha,amplitude=MaxAmp(m),distance_km=IpoDistance(km)"
    )
    assert (
        "Wood-Anderson trace"
        in ml(cli, path, "--unit", "m", "--columns", columns)["read_as"]["amplitudes"]
    )
    cli("ml", path, "--scale", "hutton-boore", "--unit", "m", "--columns", columns, "-o", "o.csv")
    first = pd.read_csv("o.csv").iloc[:2]  # pyml takes half the swing, and we its larger side
    swing = (first["amplitude"] - first["MinAmp(m)"]) / 2
    expected = log10((10 ** first["ML_H"] * first["amplitude"] / swing).mean())
    assert first["station_ml"].tolist() == pytest.approx([expected] * 2, abs=0.005)
    write("r.csv", "event,station,amplitude,unit,distance_km\ne,A,0.001,m,100\n")
    assert "--unit wa-m" in cli.refuses("ml", "r.csv", "--scale", "hutton-boore")


def test_one_placeholder_magnitude_does_not_change_its_events_unit(cli, write):
    texts = [quakeml(reading("A", 1e-3 / 2080, "IAML"), magnitude=m) for m in (-0.3, *[3.0] * 5)]
    events = [text[text.index("<event ") : text.index("</eventP")] for text in texts]
    write("e.xml", texts[0].replace(events[0], "".join(events)))
    found = ml(cli, "e.xml")
    assert found["ml"] == pytest.approx(3, abs=1e-3) and "by +3.30" in found["warnings"]


def test_a_near_event_without_distances_keeps_the_formats_unit(write):
    path = write("e.xml", quakeml(reading("A", 1e-7, "IAML"), picks="", magnitude=0.45))
    assert read_readings(path).frame[["amplitude", "unit"]].iloc[0].tolist() == [
        pytest.approx(100),
        "wa-nm",
    ]


def test_an_error_column_is_no_evidence_of_the_unit(cli, write):
    write("r.csv", "event,station,amplitude,unit,distance_km,ml_err,ml\ne,A,1e-6,m,100,0.2,3.3\n")
    assert ml(cli, "r.csv")["ml"] == pytest.approx(3 + log10(2.08))


def test_components_and_corrections_survive_quakeml(tmp_path):
    scale = load_scale("sed-1984")
    table = FILM.assign(unit="wa-mm", channel="HH1", component=list("ZHZ"), correction=0.3)
    write_quakeml(tmp_path / "e.xml", result := local_magnitudes(table, scale))
    again = local_magnitudes(read_readings(tmp_path / "e.xml"), scale)
    assert again.station_ml == pytest.approx(result.station_ml)


def test_an_aligned_table_of_origins_is_no_bulletin(write):
    text = "   date  time  latitude  longitude  depth_km event\n2020-01-01 00:00:00 46 7 5 e\n"
    assert read_origins(write("o.txt", text))[0].latitude == 46


def nordic(phase="IAML", comment=""):
    """480.8 nm at 100 km is 1 mm of trace."""
    header = " 2018  2 1 0017  1.5 L  46.000   7.000  0.0  TST  8 0.8 3.0LTST".ljust(79) + "1"
    line = f" ELA  HN  {phase:4}     017  4.77       480.8 0.36".ljust(70) + "  100"
    return "\n".join([header, *[comment] * bool(comment), line, ""])


def test_nordic_as_observatories_write_it(cli, write):
    comment = " OLDACT:REG 18-12-28 09:18 OP:dbç STATUS:               ID:20181228130100     3"
    for text in (nordic("I"), nordic(comment=comment)):
        found = ml(cli, write("e.nor", text))
        assert (found["ml"], found["flags"]) == (pytest.approx(3, abs=1e-3), {})


def test_seisans_and_plain_lists_of_stations(cli, write):
    write("e.nor", nordic().removesuffix("  100\n"))
    write("STATION0.HYP", "RESET TEST(02)=500.0\n\n  ELA 4653.97N  7 0.00E 830\n\n  6.2 0.0\n")
    write("s.csv", "Station;Lat;Lon\nELA;46,8995;7\n")
    for name in ("STATION0.HYP", "s.csv"):  # 0.8995° of this meridian are 100 km
        assert ml(cli, "e.nor", "--network", name)["ml"] == pytest.approx(3, abs=1e-3)


def test_an_ims_bulletin_in_mm_of_trace_is_compared_with_its_own_type(cli, write):
    origin = "2014/04/07 06:03:33.68               14.0157  -60.3510".ljust(71) + "  0.0"
    phase = "LAM     0.90 315.0 P".ljust(83) + "      1.0           ML     3.0"
    blocks = ["DATA_TYPE BULLETIN IMS1.0:short\nEVENT 1", f"   Date  Time  Err   RMS\n{origin}"]
    blocks += ["Magnitude  Err\nMLv    2.7\nML     3.1", f"Sta     Dist\n{phase}"]
    found = ml(cli, write("e.ims", "\n\n".join(blocks)))
    assert (found["ml"], found["agency_ml"]) == (pytest.approx(3, abs=1e-3), 3.1)
