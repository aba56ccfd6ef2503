from math import hypot, log10

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.quakeml.core import _validate

from calibration import convert, load_scale, local_magnitudes, write_scale
from calibration.magnitude.scales.scale_file import SCALES
from calibration.readings.distances import geodesic_km
from tests.validation_page import stated

HEADER = "event,station,amplitude,unit,distance_km\n"


def magnitudes(scale, network=None, **columns):
    defaults = {
        "event": "e",
        "station": "XXX",
        "amplitude": [10.0],
        "unit": "wa-mm",
        "distance_km": 80.0,
    }
    return local_magnitudes(pd.DataFrame(defaults | columns), load_scale(scale), network)


def flags(result):
    return result.rows["flags"].astype(str).tolist()


@pytest.mark.parametrize(
    ("scale", "columns", "expected"),
    [
        ("sed-1984", {}, 1 + 0.0038 * 80 + 2.62),
        (
            "sed-1984",
            {"component": "Z", "station": "DIX", "distance_km": 30},
            1 + 0.018 * 30 + 1.77 + 0.18 + 0.4,
        ),
        ("sed-sp", {"component": "Z", "station": "DIX"}, 1 + 0.0038 * 80 + 2.62 + 0.4),
        ("sed-mlh", {}, 1 + 0.0038 * 80 + 2.72),  # 2.72, not the vertical's 3.02
        ("sed-mlh", {"distance_km": 30}, 1 + 0.018 * 30 + 1.87),
        (
            "sed-mlhc",
            {"distance_km": 5, "correction": 0.2},
            1 + 0.09 + 1.87 + 0.968 * log10(5 / 20) + 0.2,
        ),
        ("hutton-boore", {}, 1 + 1.11 * log10(0.8) - 0.00189 * 20 + 3),
        ("bakun-joyner", {}, 1 + log10(0.8) - 0.00301 * 20 + 3),
        ("stange-2006", {}, 1 + 1.11 * log10(80) + 0.00095 * 80 + 0.69),
        ("iaspei", {"unit": "wa-nm"}, 1 + 1.11 * log10(80) + 0.00189 * 80 - 2.09),
        ("iaspei", {}, log10(10e6 / 2080) + 1.11 * log10(80) + 0.00189 * 80 - 2.09),
        ("richter-1958", {"distance_km": hypot(74, 40), "depth_km": 40}, 1 + 2.85),
    ],
)
def test_scales_follow_their_formulas(scale, columns, expected):
    assert magnitudes(scale, **columns).events["ml"][0] == pytest.approx(expected, abs=1e-9)


def test_each_scale_names_its_wood_anderson():
    def trace(magnification, damping):  # of 1 µm at the natural period
        return magnification / 1000 / (2 * damping)

    for scale, variant in (("sed-mlh", (2800, 0.8)), ("hutton-boore", (2080, 0.7))):
        assert magnitudes(scale, amplitude=[1], unit="um", period_s=0.8).terms()["wa_mm"][
            0
        ] == pytest.approx(trace(*variant))
    measured = magnitudes("hutton-boore", wood_anderson="wood-anderson", period_s=0.8)
    assert measured.terms()["wa_mm"][0] == pytest.approx(10 * trace(2080, 0.7) / trace(2800, 0.8))


@pytest.mark.parametrize(
    ("scale", "combined"),
    [("sed-mlh", 40), ("richter-1958", 25), ("iaspei", 20), ("sed-1984", hypot(10, 40))],
)
def test_two_horizontals_count_once(scale, combined):
    result = magnitudes(scale, amplitude=[10, 40, 500], component=["N", "E", "Z"])
    assert result.events["count"][0] == 1
    assert result.station_ml[:2] == pytest.approx(
        [magnitudes(scale, amplitude=[combined]).station_ml[0]] * 2
    )


def test_range_depth_and_near_stations():
    result = magnitudes(
        "sed-mlh",
        event=list("aaabc"),
        station=list("VWXYZ"),
        amplitude=[1.0] * 5,
        distance_km=[10, 50, 800, 10, 150],
        depth_km=[1, 1, 1, 1, 90],
    )
    assert flags(result) == ["too_near", "", "out_of_range", "", "out_of_range"]
    assert result.events["count"].tolist() == [1, 1, 0]
    assert np.isnan(result.events["std"]).all() and np.isnan(result.events["ml"][2])


def test_event_statistics_weights_and_outliers():
    sizes = [1.0, 1.1, 1.2, 1.3, 1.5, 3.5, 9.0]
    columns = {
        "station": list("ABCDEFG"),
        "amplitude": np.power(10, sizes),
        "distance_km": 100,
        "weight": [1] * 6 + [0],
    }
    result = magnitudes("sed-mlh", **columns)
    event = result.events.iloc[0]
    assert (event["ml"], event["std"], event["count"]) == pytest.approx(
        (1.25 + 3.1, np.std(sizes[:6], ddof=1), 6)
    )
    assert (event["error"], event["catalogue_error"]) == pytest.approx((0.33 / 6**0.5, 0.1))
    assert flags(result)[5:] == ["outlier", "zero_weight impossible"] and result.station_ml[
        6
    ] == pytest.approx(12.1)
    weighted = columns | {"weight": [4, 1, 1, 0.5, 0.5, 0.5, 0]}
    assert magnitudes("sed-mlh", **weighted).events["ml"][0] == pytest.approx(4.1)
    assert magnitudes("bakun-joyner", **weighted).events["ml"][0] == pytest.approx(
        3 + np.average(sizes, weights=weighted["weight"])
    )


def test_film_conversion_flags_and_uncertainty(sed):
    frame = pd.DataFrame(
        {
            "station": "SIE",
            "amplitude": [10, 10, 32_704, np.nan],
            "unit": ["mm", "mm", "count", "mm"],
            "period_s": [1 / 3, np.nan, 0.3, 0.3],
        }
    )
    result = convert(frame, sed)
    assert result.wa_mm[0] == pytest.approx(10 / (8.9 * 8.58), rel=0.006)
    assert result.rows["flags"].tolist() == ["", "default_period", "clipped", "not_detected"]
    assert result.reading_relative_std[0] == pytest.approx(1 / 10 / 12**0.5)
    assert 0.1 < result.wa_relative_std[0] < result.wa_relative_std[1] < np.log(1.86)


def test_a_fit_supplies_gain_and_covariance(cli, write):
    cli(
        "simulate",
        "sed1983:SIE:adc",
        "--step-volts",
        1e-4,
        "--set",
        "amplifier.gain=4290",
        "--noise",
        200,
        "-o",
        "s.mseed",
    )
    gain = cli.json(
        "gain",
        "s.mseed",
        "--model",
        "sed1983:SIE:adc",
        "--step-volts",
        1e-4,
        "--archive",
        "a.h5",
        status=1,
    )["gain"]
    write("r.csv", "station,amplitude,unit,period_s\nSIE,3000,mm,0.1\n")
    listed, fitted = (
        cli.json("wa", "r.csv", "--network", "sed1983", *more)["readings"][0]
        for more in ([], ["--calibration", "a.h5"])
    )
    assert fitted["wa_mm"] / listed["wa_mm"] == pytest.approx(8580 / gain["value"], rel=1e-3)
    assert fitted["wa_mm_reading_std"] / fitted["wa_mm"] == pytest.approx(
        gain["std"] / gain["value"], rel=0.1
    )


def test_epochs_of_stations_and_of_corrections(cli, write):
    write(
        "stations.csv",
        "station,start,end,amplifier.gain\nA,1980-01-01,1985-01-01,1\nA,1985-01-01,,10\n",
    )
    write(
        "net.toml",
        'stations = "stations.csv"\nfronts.wa = [{type = "wood-anderson", period = 0.8, damping '
        '= 0.8, magnification = 2800}]\nrecorders.film = [{type = "amplifier", gain = 1, '
        'input_unit = "mm", output_unit = "mm"}]',
    )
    write(
        "scale.toml",
        'corrections = [{station = "A", correction = 0.5, end = '
        "1982-01-01}]\n[[branch]]\nconstant = 3",
    )
    write(
        "r.csv",
        "event,station,time,amplitude,unit,distance_km\n"
        + "".join(f"{y},A,{y}-06-01,10,mm,9\n" for y in (1979, 1981, 1983, 1986)),
    )
    result = cli.json("ml", "r.csv", "--network", "net.toml", "--scale", "scale.toml")
    assert [event["ml"] for event in result["events"]] == pytest.approx([None, 4.5, 4, 3])
    assert result["flags"]["no_epoch"] == 1


def test_distances_from_coordinates():
    for points in (
        (46.9, 9.1, 46.6, 8.3),
        (-33, 179.5, -35, -178),
        (49.8, 145, 62.5, -114.6),
        (10, 10, 10, 10),
    ):
        assert geodesic_km(*points) == pytest.approx(
            gps2dist_azimuth(*points)[0] / 1000, rel=1e-5, abs=1e-6
        )
    place = {
        "event_latitude": 46.9,
        "event_longitude": 9.1,
        "station_latitude": 46.6,
        "station_longitude": 8.3,
    }
    terms = magnitudes("sed-mlh", distance_km=np.nan, depth_km=30, **place).terms()
    assert terms["distance_km"][0] == pytest.approx(
        hypot(gps2dist_azimuth(*place.values())[0] / 1000, 30), rel=1e-5
    )


@pytest.mark.parametrize("name", SCALES)
def test_scale_files_round_trip(name, tmp_path):
    write_scale(tmp_path / "scale.toml", load_scale(name))
    assert load_scale(tmp_path / "scale.toml") == load_scale(name)


def test_bad_rows_are_reported_by_line(cli, write):
    write(
        "r.csv",
        HEADER
        + "e,A,1,wa-mm,50\ne,B,0,wa-mm,50\n\ne,C,-2,wa-mm,50\n"
        + "e,D,big,wa-mm,50\ne,E,1,inch,50\ne,F,1,wa-mm,\n",
    )
    message = cli.refuses("ml", "r.csv", "--scale", "sed-mlh", "-o", "out.csv")
    assert all(
        text in message
        for text in ("r.csv, line 3: amplitude", "line 5", "line 6", 'line 7: unit "inch"')
    )
    result = cli.json("ml", "r.csv", "--scale", "sed-mlh", "--skip-bad", "-o", "out.csv")
    assert (
        "line 8: the distance is missing" in result["warnings"][-1]
        and result["events"][0]["count"] == 1
    )
    assert pd.read_csv("out.csv")["flags"].fillna("").tolist() == [
        "",
        *["bad_value"] * 4,
        "no_distance",
    ]
    assert "no readings" in cli.refuses("ml", write("none.csv", HEADER), "--scale", "sed-mlh")
    assert 'line 2: station "SIEE" is not in network sed1983. Did you mean "SIE"?' in cli.refuses(
        "wa", write("typo.csv", HEADER + "e,SIEE,1,mm,5\n"), "--network", "sed1983"
    )


def test_peak_to_peak_is_declared_never_guessed(cli, write):
    write("r.csv", "Quake,Net,Sta,PP,km\ne,CH,A,2,100\n")
    common = (
        "ml",
        "r.csv",
        "--scale",
        "bakun-joyner",
        "--columns",
        "event=Quake,station=Net+Sta,amplitude=PP,distance_km=km",
        "--unit",
        "wa-mm",
    )
    assert cli.json(*common, "--peak-to-peak")["events"][0]["ml"] == pytest.approx(3)
    assert cli.json(*common)["events"][0]["ml"] == pytest.approx(3.301, abs=1e-3)


def test_converted_table_and_explanation(cli, write):
    write("r.csv", HEADER + "007,SIE,12,mm,40\n007,DIX,7,mm,90\n")
    cli("wa", "r.csv", "--network", "sed1983", "-o", "wa.csv")
    direct = cli.json(
        "ml",
        "r.csv",
        "--network",
        "sed1983",
        "--scale",
        "sed-1984",
        "--explain",
        "007",
        "--plot",
        "ml.png",
    )
    assert cli.json("ml", "wa.csv", "--scale", "sed-1984")["events"][0]["ml"] == pytest.approx(
        direct["events"][0]["ml"]
    )
    for row in direct["terms"]:
        assert row["station_ml"] == pytest.approx(
            log10(row["wa_mm"]) + row["attenuation"] + row["component_term"] + row["correction"]
        )


def test_elm(cli, real):
    result = cli.json(
        "ml", real / "sed_elm_2020/readings.csv", "--scale", "sed-mlhc", "-o", "elm.csv"
    )
    rows = pd.read_csv("elm.csv")
    worst = (rows["station_ml"] - rows["sed_station_ml"]).abs().max(skipna=False)
    assert len(rows) == 281 and worst < 0.0005
    assert result["events"][0]["ml"] == pytest.approx(4.3642, abs=5e-5)
    assert [worst, result["events"][0]["ml"]] == stated("Elm 2020, `sed-mlhc`")


def test_valais_from_xml_without_an_event_and_through_quakeml(cli, real):
    from lxml import etree

    file = real / "sed_valais_2019/origin.scml"
    event = cli.json("ml", file, "--scale", "sed-mlh", "-o", "rows.csv")["events"][0]
    assert (event["ml"], event["count"]) == (pytest.approx(1.19, abs=0.005), 20)
    theirs = [
        float(m.findtext("{*}magnitude/{*}value"))
        for m in etree.parse(file).iterfind(".//{*}stationMagnitude")
        if m.findtext("{*}type") == "MLh"
    ]
    worst = np.abs(np.sort(pd.read_csv("rows.csv")["station_ml"].dropna()) - sorted(theirs)).max()
    assert worst < 0.015
    assert [event["ml"], event["count"], worst] == stated("Valais 2019, SeisComP XML, `sed-mlh`")
    cli("ml", file, "--scale", "sed-mlh", "-o", "out.xml")
    assert _validate("out.xml")
    written = obspy.read_events("out.xml")[0]
    assert {m.amplitude_id for m in written.station_magnitudes} == {
        a.resource_id for a in written.amplitudes
    }
    assert written.preferred_magnitude().mag == pytest.approx(event["ml"])
    assert cli.json("ml", "out.xml", "--scale", "sed-mlh")["events"][0]["ml"] == pytest.approx(
        event["ml"]
    )


def test_quakeml_without_origins_is_valid(cli, write):
    cli(
        "ml",
        write("r.csv", HEADER + '"a <b> & c",CH.SIE,1,wa-mm,50\n'),
        "--scale",
        "sed-mlh",
        "-o",
        "out.xml",
    )
    assert _validate("out.xml")
    assert obspy.read_events("out.xml")[0].amplitudes[0].generic_amplitude == pytest.approx(1e-3)


def test_yellowstone_legacy_richter(cli, real):
    columns = "event=Evid,station=Net+Sta,amplitude_e=AmpE,amplitude_n=AmpN,epicentral_km=Repi"
    columns += ",correction=Corr"
    cli(
        "ml",
        real / "yellowstone/amps.Yellowstone.legacydata.csv",
        "--scale",
        "richter-1958",
        "--columns",
        columns,
        "--unit",
        "wa-mm",
        "--peak-to-peak",
        "-o",
        "out.csv",
    )
    rows = pd.read_csv("out.csv")
    agreeing = ((rows["station_ml"] - rows["SML"]).abs() <= 0.011).sum() / 2  # two components
    assert agreeing == 6507
    assert [agreeing] == stated("Yellowstone, legacy Richter values")


@pytest.mark.parametrize(
    ("scale", "column", "row"),
    [
        ("bakun-joyner", "xmag_loga0_2", "film readings (invented amplitudes, real stations)"),
        ("richter-1958", "xmag_loga0_5", "film readings, `richter-1958`"),
    ],
)
def test_hypoinverse_film(cli, real, write, scale, column, row):
    expected, curve = (
        pd.read_csv(real / "usgs_film" / name) for name in ("expected.csv", "usgs_l4c_response.csv")
    )
    expected.rename(columns={"sta": "station", "cal": "table.gain"})[
        ["station", "table.gain"]
    ].to_csv("stations.csv", index=False)
    f, amplitudes = (10**curve).T.to_numpy().tolist()
    write(
        "usgs.toml",
        f"""stations = "stations.csv"
        fronts.l4c = [{{type = "wood-anderson", period = 0.8, damping = 0.8, magnification = 2800}}]
        [[recorders.film]]
        type = "table"
        input_unit = "mm"
        output_unit = "mm"
        frequencies = {f}
        amplitudes = {amplitudes}""",
    )
    assert (
        cli.json(
            "ml",
            real / "usgs_film/film.arc",
            "--network",
            "usgs.toml",
            "--scale",
            scale,
            "-o",
            "out.csv",
        )["events"][0]["event"]
        == "71329580"
    )
    ours = (
        pd.read_csv("out.csv").assign(sta=lambda f: f["station"].str[3:]).merge(expected, on="sta")
    )
    off = ours["station_ml"] - ours[column]
    assert len(ours) == 68 and [(off.abs() <= 0.006).sum()] == stated(row)
    # 12.5 km is midway between Richter's entries of 1.5 and 1.6, and Hypoinverse takes the upper.
    tie = (ours["epi_km"] == 12.5) & (scale == "richter-1958")
    assert off.tolist() == pytest.approx((-0.1 * tie).tolist(), abs=0.006)


def test_table_in_distance_and_period(real, write):
    scale = write(
        "bath.toml",
        'instrument = "ground"\namplitude_unit = "um"\nconstant = 2\n[table]\nfile = '
        f'"{real}/tables/bath_1976.csv"',
    )
    table = pd.read_csv(real / "tables/bath_1976.csv").set_index(["epicentral_km", "period_s"])[
        "correction"
    ]
    result = magnitudes(
        scale,
        event=["a", "b", "c"],
        amplitude=[0.1] * 3,
        unit="um",
        distance_km=np.nan,
        epicentral_km=[400, 425, 400],
        period_s=[0.5, 0.5, 3],
    )
    assert result.station_ml[:2] == pytest.approx(
        [1 + table[400, 0.5], 1 + (table[400, 0.5] + table[450, 0.5]) / 2]
    )
    assert flags(result)[2] == "out_of_range"


def test_nordic_iaml_is_nm_without_the_magnification(cli, obspy_files):
    folder = obspy_files / "io/nordic/tests/data"
    cli("ml", folder / "01-0411-15L.S201309", "--scale", "iaspei", "-o", "out.csv")
    first, distance = pd.read_csv("out.csv").iloc[0], hypot(4, 8.5)
    assert first["station_ml"] == pytest.approx(
        log10(1.8) + 1.11 * log10(distance) + 0.00189 * distance - 2.09
    )
    assert cli.json("ml", folder / "03-0345-23L.S202101", "--scale", "iaspei")["events"][0][
        "ml"
    ] == pytest.approx(1.2, abs=0.05)
    assert len(cli.json("ml", folder / "select.out", "--scale", "iaspei")["events"]) == 50
    assert "no readings" in cli.refuses("ml", folder / "collect.out", "--scale", "iaspei")


def test_ims_bulletins(cli, obspy_files):
    folder = obspy_files / "io/iaspei/tests/data"
    cli("ml", folder / "ipe202409sel_ims.txt", "--scale", "iaspei", "-o", "out.csv")
    rows = pd.read_csv("out.csv")
    assert rows["amplitude"].tolist() == [4.7, 3.0, 2.3, 4.9, 0.4, 1.5]
    assert rows["epicentral_km"][0] == pytest.approx(0.66 * 111.195)
    assert "no readings" in cli.refuses("ml", folder / "19670130012028.isf", "--scale", "iaspei")


def test_seiscomp_events_use_their_preferred_origin_and_their_own_type(cli, write):
    def origin(name, degrees):
        return f"""<origin publicID="{name}"><time><value>2019-11-05T04:23:47.6Z</value></time>
        <depth><value>0</value></depth>
        <arrival><pickID>p</pickID><distance>{degrees}</distance></arrival></origin>"""

    def amplitude(kind, size, channel):
        return f"""<amplitude publicID="{kind}"><type>{kind}</type><pickID>p</pickID>
        <amplitude><value>{size}</value></amplitude>
        <waveformID networkCode="CH" stationCode="A" channelCode="{channel}"/></amplitude>"""

    parts = [
        amplitude("MLh", 10, "HHN"),
        amplitude("MLv", 2, "HHZ"),
        origin("old", 3),
        origin("new", 100 / 111.195),
    ]
    event = "<preferredOriginID>new</preferredOriginID><originReference>old</originReference>"
    write(
        "e.xml",
        f"<seiscomp><EventParameters>{''.join(parts)}<event "
        f'publicID="e">{event}</event></EventParameters></seiscomp>',
    )
    for scale, expected in (("sed-mlh", 1 + 3.1), ("sed-sp", 0 + 3.4)):  # MLv is stored doubled
        (found,) = cli.json("ml", "e.xml", "--scale", scale)["events"]
        assert (found["event"], found["ml"]) == ("e", pytest.approx(expected, abs=1e-4))
