"""One reading, and tables that name their instruments. Magnifications are the published ones."""

import math

import numpy as np
import pandas as pd
import pytest

from calibration import convert, local_magnitudes
from calibration.legacy.convert_readings.api import convert_reading
from instrument_sim import InputError
from stepdata import load_model, write_model
from tests.validation_page import stated

SP, LP = "wwssn-sp:50000", "wwssn-lp:1500"
#: IASPEI's responses, over those at 1 s and at 15 s.
SP_AT_HALF, LP_AT_20 = 1.215, 0.9434
HEADER = "event,station,amplitude,unit,period_s,model,magnification,epicentral_km,depth_km\n"


def table(**columns):
    row = {"event": "a", "station": "SIE", "amplitude": 10.0, "unit": "mm", "distance_km": 100.0}
    return pd.DataFrame({**row, **columns})


def test_a_reading_by_hand(cli):
    given = ["reading", 20, "--peak-to-peak", "--period", 0.5, "--model", SP]
    result = cli.json(*given, "--scale", "hutton-boore", "--distance", 100, "--plot", "r.png")
    ground = 10e3 / 50_000 / SP_AT_HALF
    wa = ground * 2.08 / math.hypot(1 - (0.5 / 0.8) ** 2, 1.4 * 0.5 / 0.8)  # the scale's variant
    assert (result["ground_um"], result["wa_mm"]) == pytest.approx((ground, wa), rel=1e-3)
    assert result["magnitude"] == pytest.approx(math.log10(wa) + 3, abs=1e-3)
    mb = cli.json(*given, "--scale", "mb", "--degrees", 50, "--depth", 100)
    assert mb["magnitude"] == pytest.approx(math.log10(ground / 0.5) + 6.8, abs=1e-3)
    assert mb["magnitude_std"] is None


def test_surface_waves_and_durations():
    ms = convert_reading(15, LP, period=20, scale="ms-20", degrees=60)
    expected = math.log10(1e4 / LP_AT_20 / 20) + 1.66 * math.log10(60) + 0.3
    assert ms.magnitude == pytest.approx(expected, abs=1e-3)
    assert math.isnan(ms.wa_mm_std) and "no usable Wood-Anderson" in repr(ms)
    velocity = convert_reading(2000 * math.pi, unit="nm/s", scale="mb-bb", degrees=60, depth_km=0)
    assert velocity.magnitude == pytest.approx(6.9) and math.isnan(velocity.ground_um)
    assert "% of its peak" in convert_reading(10, SP, period=20).warnings[-1]
    md = convert_reading(100, scale="md-neic", distance_km=100)
    assert md.magnitude == pytest.approx(-0.87 + 4 + 0.35)


@pytest.mark.parametrize("conversion", ["sine", "broadband"])
def test_it_agrees_with_a_table(conversion):
    rows = table(model=[SP], period_s=0.4)
    many = local_magnitudes(rows, "hutton-boore", conversion=conversion)
    one = convert_reading(
        10, SP, period=0.4, scale="hutton-boore", distance_km=100, conversion=conversion
    )
    assert (one.magnitude, one.magnitude_std) == (many.station_ml[0], many.station_ml_std[0])
    converted = convert(rows, conversion=conversion, variant="wood-anderson-2080")
    assert one.wa_mm_std == converted.rows["wa_mm_std"][0] > 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--period 10 --scale ms-20 --degrees 60", "periods of 18 to 22 s"),
        ("--period 20 --scale ms-20 --distance 60", "give --degrees"),
        ("--period 20 --scale ms-20 --degrees 60 --depth 300", "a depth of 300 km"),
        ("--period 20 --scale ms-20 --degrees 60 --component N", "component Z"),
        ("--period 20 --scale hutton-boore --distance 300", "up to 5 s"),
    ],
)
def test_what_a_scale_does_not_take_gets_no_magnitude(cli, options, said):
    result = cli.json("reading", 15, "--model", LP, *options.split(), status=1)
    assert result["magnitude"] is None and said in result["refusal"] and result["ground_um"] > 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (f"1 --model {LP}", "cannot be assumed"),
        ("1 --model wiechert:200", "cannot be assumed"),
        (f"1 --model {SP} --period 1 --scale mb --degrees 50", "--depth"),
        (f"1 --model {SP} --scale mb --degrees 50 --depth 10", "period"),
        (f"1 --model {SP} --scale iaspei", "--distance"),
        (f"nan --model {SP}", "is nan. Give a number"),
        (f"1 --model {SP} --unit nm", "model's unit"),
        ("1 --model sensor", "mm or counts"),
        ("1", "--model"),
        (f"1 --model {SP} --period 800", "in ms"),
        ("1 --unit s", "scale of durations"),
    ],
)
def test_refusals(cli, options, said):
    assert said in cli.refuses("reading", *options.split())


def test_a_table_names_presets_and_files_beside_it(cli, write, tmp_path):
    (tmp_path / "sub").mkdir()
    write_model(tmp_path / "sub/own.toml", "wwssn-sp:25000")
    rows = [f"10,mm,1,{SP},", "10,mm,1,WWSSN-SP,1e5", "10,mm,1,own.toml,", "15,mm,20,wwssn-lp,1500"]
    write("sub/r.csv", HEADER + "".join(f"a,S{n},{row},6000,10\n" for n, row in enumerate(rows)))
    result = cli.json("wa", "sub/r.csv")
    ground = [row["ground_um"] for row in result["readings"]]
    assert ground == pytest.approx([0.2, 0.1, 0.4, 10 / LP_AT_20], rel=1e-4)
    assert result["readings"][3]["wa_mm_std"] is None and "20 s" in result["warnings"][-1]
    for cells, said in (
        ("wwsn-sp:5,", "wwssn-sp"),
        (f"{SP},100", "two magnif"),
        (",", "--network"),
    ):
        assert said in cli.refuses("wa", write("b.csv", f"{HEADER}a,S,1,mm,1,{cells},90,1\n"))
    with pytest.raises(InputError, match="1,001 models"):
        convert(table(model=[f"wwssn-sp:{n + 1}" for n in range(1001)]))


def test_beside_a_network_only_an_exact_name_is_a_model(sed):
    plain = convert(table(period_s=[1.0]), sed).ground_um[0]
    names = ["L-4C", "iasp91", "Wiechert", "wood-anderson", "", SP]
    found = convert(table(model=names, period_s=1.0), sed)
    assert found.ground_um == pytest.approx([plain] * 5 + [0.2], rel=1e-4)
    assert "4 readings" in found.read_as["model_column"]


def test_a_named_channel_is_taken_at_each_readings_time(tmp_path):
    import obspy

    obspy.read_inventory().write(tmp_path / "net.xml", format="STATIONXML")
    name, times = f"{tmp_path / 'net.xml'}:BW.RJOB..EHZ", ["2003-01-01", "2010-01-01"]
    found = convert(table(model=name, unit="count", period_s=1.0, time=times))
    gains = [abs(load_model(name, time=time).response(1.0, per="m")) for time in times]
    assert gains[0] != gains[1] and found.ground_um == pytest.approx(1e7 / np.array(gains))


def test_the_default_period_suits_the_instrument():
    for name in (SP, "skm-3:37000", "sed1983:SIE:develocorder", "wood-anderson"):
        assert convert(table(model=[name])).period_s[0] == 0.3
    for name in (LP, "wiechert:200", "kirnos-skd:1200", "galitzin:1000"):
        with pytest.raises(InputError, match=r"0\.3 s cannot be assumed"):
            convert(table(model=[name]))
    chosen = convert(table(model=[LP]), default_period=15)
    assert chosen.ground_um[0] == pytest.approx(1e4 / 1500, rel=1e-4)
    assert chosen.ground_relative_std[0] > 0.2


def test_a_slow_wave_gives_no_local_magnitude_even_once_converted():
    rows = table(model="wiechert:200", station=["A", "B"], period_s=[1.0, 20.0])
    for given in (rows, convert(rows).rows):
        result = local_magnitudes(given, "hutton-boore")
        assert np.isnan(result.station_ml).tolist() == [False, True]


@pytest.mark.parametrize(("place", "model"), [(0, "wwssn-lp-15:1500"), (1, "wiechert:200")])
def test_errors_on_long_period_instruments_hold_real_earthquakes(cli, real, place, model):
    files = sorted((real / "ground_motions").glob("*.mseed"))
    result = cli.json("replay", *files, "--unit", "m/s", "--model", model)
    percent = stated("116 real traces through emulated WWSSN long period and Wiechert")[place]
    assert result["count"] == 116
    assert 100 * min(row["held"] for row in result["summary"]) == percent


def test_one_component_of_a_book_does_not_stand_in_for_another(write):
    book = write(
        "book.csv",
        "station,instrument,component,Ts,Ds,Tg,Dg,sigma2,V0\n"
        "YAK,SKM-3,Z,1.68,0.52,0.37,1.89,0.1,37000\nYAK,SKM-3,N-S,1.68,0.52,0.37,1.89,0.1,18500\n",
    )
    ground = convert(table(station="YAK", component=["Z", "NS", "H"]), book).ground_um
    assert ground / ground[0] == pytest.approx([1, 2, 2])
    with pytest.raises(InputError, match="no component E"):
        convert(table(station="YAK", component=["E-W"]), book)
