"""mb, Ms, mbLg and duration magnitudes, and the agencies' own ML."""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibration import (
    Correction,
    detection_thresholds,
    fit_scale,
    load_scale,
    local_magnitudes,
    station_residuals,
    write_scale,
)
from calibration.magnitude.compute.api import magnitudes
from instrument_sim import InputError
from stepdata import read_readings
from tests.validation_page import stated

KM = 6371 * math.pi / 180
ROW = {"event": "a", "station": "X", "amplitude": 100.0, "unit": "nm", "period_s": 1.0}
ROW |= {"distance_deg": 60.0, "depth_km": 0.0}
HEAD = "event,station,type,amplitude,unit,period_s,distance_deg,depth_km\n"


def frame(*changes):
    return pd.DataFrame([ROW | {"station": f"S{n}"} | c for n, c in enumerate(changes)])


def one(scale, **change):
    return magnitudes(frame(change), scale).station_magnitude[0]


def misses(file, scale, column="agency_station_magnitude"):
    rows = magnitudes(file, scale).rows
    return (rows["station_magnitude"] - pd.to_numeric(rows[column])).abs().dropna()


@pytest.mark.parametrize(
    ("scale", "change", "expected"),
    [
        ("mb", {}, 2 + 6.9 - 3),
        ("mb", {"distance_deg": 20, "period_s": 2}, math.log10(50) + 6.1 - 3),
        ("mb", {"distance_deg": 50, "depth_km": 100}, 2 + 6.8 - 3),
        ("mb", {"depth_km": -1}, 2 + 6.9 - 3),
        ("mb-neic", {"distance_deg": 80, "depth_km": 600}, 2 + 6.2 - 3),
        ("mb-neic", {"distance_deg": 5, "depth_km": 25}, 2 + 6.3 - 3),
        ("mb-bb", {"amplitude": 200 * math.pi, "unit": "nm/s", "period_s": None}, 2 + 6.9 - 3),
        ("ms-20", {"distance_deg": 100, "period_s": 20}, math.log10(5) + 3.32 + 0.3),
        ("ms-bb", {"distance_deg": 10, "period_s": 10}, 1 + 1.66 + 0.3),
        ("mblg", {"distance_deg": 1}, -1 + 3.75),
        ("mblg", {"distance_deg": 10}, -1 + 3.3 + 1.66),
        ("md-neic", {"unit": "s", "distance_deg": 100 / KM}, 4 + 0.35 - 0.87),
    ],
)
def test_the_published_formulas(scale, change, expected):
    assert one(scale, **change) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scale", "change"),
    [
        ("mb", {"period_s": 4}),
        ("mb", {"distance_deg": 101}),
        ("mb-neic", {"distance_deg": 4}),
        ("ms-20", {"period_s": 17}),
        ("ms-20", {"period_s": 20, "distance_deg": 19}),
        ("ms-20", {"period_s": 20, "depth_km": 300}),
        ("mblg", {}),
    ],
)
def test_outside_a_range_there_is_no_magnitude(scale, change):
    result = magnitudes(frame(change), scale)
    assert np.isnan(result.station_magnitude[0])
    assert result.flag_counts == {"out_of_range": 1}
    assert "It takes distances of" in result.warnings[-1]


def test_iaspei_averages_from_20_degrees_and_neic_from_5():
    rows = frame({}, {"distance_deg": 10})
    assert [magnitudes(rows, s).events["count"][0] for s in ("mb", "mb-neic")] == [1, 2]


def test_a_missing_period_or_depth_is_not_assumed(cli, write):
    write("r.csv", HEAD + "a,A,,100,nm,1,60,0\na,B,,100,nm,,60,0\n")
    assert "line 3: the period is missing" in cli.refuses("magnitude", "r.csv", "--scale", "mb")
    out = cli.json("magnitude", "r.csv", "--scale", "mb", "--skip-bad")
    assert (out["flags"], out["events"][0]["count"]) == ({"no_period": 1}, 1)
    write("r.csv", HEAD + "a,A,,100,nm,20,60,\n")
    assert "the depth is missing" in cli.refuses("magnitude", "r.csv", "--scale", "mb")
    assert "depth is missing" in cli.json("magnitude", "r.csv", "--scale", "ms-20")["warnings"][0]


def test_kinds_never_share_an_average():
    rows = frame(
        {"type": "IAmb"},
        {"type": "mB", "unit": "nm/s"},
        {"type": "Ms", "period_s": 20},
        {"type": "", "phase": "S"},
        {"type": "", "unit": "wa-mm"},
        {"type": "END", "unit": "s", "distance_deg": 1},
        {"type": "mb", "component": "N"},
    )
    for scale, row in {"mb": 0, "mb-bb": 1, "ms-20": 2, "md-neic": 5}.items():
        assert np.flatnonzero(magnitudes(rows, scale).counted).tolist() == [row]


def test_an_mb_is_not_called_ml_nor_given_swiss_errors(cli, write):
    write("r.csv", HEAD + "a,A,,100,nm,1,60,0\na,B,,1000,nm,1,60,0\n")
    for command in ("ml", "magnitude"):
        run = cli(command, "r.csv", "--scale", "mb", "-o", "out.csv", "--plot", "mb.png")
        assert "mb 6.40" in run.out
        assert not {"ML", "ml", "Deichmann"} & set(run.out.replace("(", " ").split())
        assert "station_magnitude" in pd.read_csv("out.csv")
        (event,) = cli.json(command, "r.csv", "--scale", "mb")["events"]
        assert not {"ml", "catalogue_error"} & event.keys()
        assert event["error"] == pytest.approx(0.5)
    assert "A/T in nm/s" in cli("magnitude", "r.csv", "--scale", "mb", "--explain", "a").out


def test_film_and_gains():
    """IASPEI's short-period WWSSN magnifies 1.215 times more at 0.5 s than at 1 s."""
    rows = frame({"amplitude": 5, "unit": "mm", "model": "wwssn-sp:50000", "period_s": 0.5})
    expected = math.log10(100 / 1.215 / 0.5) + 3.9
    assert magnitudes(rows, "mb").station_magnitude[0] == pytest.approx(expected, abs=1e-3)
    lowered = magnitudes(rows, "mb", gains=[Correction("S0", 10)]).station_magnitude[0]
    assert lowered == pytest.approx(expected - 1, abs=1e-3)


def test_a_duration_beside_an_amplitude(cli, write):
    write("r.csv", "event,station,amplitude,unit,Coda (s),epicentral_km\na,A,>50,mm,100,100\n")
    command = ("magnitude", "r.csv", "--scale", "md-neic", "--peak-to-peak")
    assert cli.json(*command)["events"][0]["magnitude"] == pytest.approx(3.48)
    assert "duration in s, times 2" in " ".join(cli(*command, "--explain", "a").out.split())
    write("g.csv", "station,factor\nA,2\n")
    assert "by no known rule" in cli.refuses(*command, "--gains", "g.csv")
    write("r.csv", "event,station,amplitude,unit,epicentral_km\na,A,100,s,100\n")
    assert cli.json(*command)["events"][0]["magnitude"] == pytest.approx(3.48)
    write("r.csv", "event,station,duration,epicentral_km\na,A,long,100\n")
    assert 'line 2: duration "long"' in cli.refuses(*command[:-1])


def test_a_table_without_events_is_one_only_if_nothing_repeats():
    assert len(magnitudes(frame({}, {}).drop(columns="event"), "mb").events) == 1
    for second in ({"station": "S0"}, {"depth_km": 30}):
        with pytest.raises(InputError, match='"event" is missing'):
            magnitudes(frame({}, second).drop(columns="event"), "mb")


@pytest.fixture(scope="module")
def emulated():
    """300 events at 60°, where Q is 6.9. S0 reads 0.3 high, S1 0.3 low; S4 misses under 5."""
    rng = np.random.default_rng(1)
    own = (
        rng.uniform(4, 6, (300, 1)) + np.array([0.3, -0.3, 0, 0, 0]) + rng.normal(0, 0.1, (300, 5))
    )
    rows = pd.DataFrame(ROW, index=range(own.size)).assign(
        event=np.repeat(np.arange(300), 5),
        station=np.tile([f"S{n}" for n in range(5)], 300),
        amplitude=10 ** (own.ravel() - 3.9),
    )
    rows.loc[(rows["station"] == "S4") & (own.ravel() < 5), ["amplitude", "period_s"]] = np.nan
    return rows


def test_audits_of_mb(emulated, cli):
    result = magnitudes(emulated, "mb")
    residuals = station_residuals(result)
    assert residuals.stations["correction"][:2].tolist() == pytest.approx([-0.3, 0.3], abs=0.02)
    assert "catalogue_error" not in residuals.errors
    (threshold,) = detection_thresholds(result, "S4", [60 * KM]).thresholds
    assert threshold.b50.value == pytest.approx(5, abs=0.06)
    with pytest.raises(InputError, match="fixed"):
        fit_scale(emulated, like="mb", form="log-linear")
    emulated.to_csv("r.csv", index=False)
    fit = cli.json("scale", "r.csv", "--like", "mb", "-o", "own.toml", "--plot", "own.png")
    assert fit["corrections"]["S0"]["value"] == pytest.approx(-0.3, abs=0.02)
    assert fit["corrections"]["S0"]["std"] == pytest.approx(0.1 * math.sqrt(0.8 / 300), rel=0.15)
    assert magnitudes(emulated, "own.toml").events["std"].mean() == pytest.approx(0.1, abs=0.015)


def test_scale_files_keep_the_oldest_version(tmp_path):
    for name, version in {"norway-ml": 1, "sed-1984": 1, "mb": 2, "md-bergen": 2}.items():
        write_scale(tmp_path / "s.toml", name)
        document = tomllib.loads((tmp_path / "s.toml").read_text())
        assert (document["version"], "quantity" in document) == (version, version == 2)
    sample = load_scale(Path(__file__).parents[3] / "formats/v2/scale.toml")
    assert one(sample, distance_deg=55, depth_km=350) == pytest.approx(-1 + 4.5)
    with pytest.raises(InputError, match="depends on the depth"):
        sample.attenuation(5000)
    with pytest.raises(InputError, match="ground"):
        replace(sample, instrument="wood-anderson")


def test_neic_station_magnitudes(real, cases):
    table = real / "neic_mb_ms/usc000p11f.csv"
    bulletin = cases / "audits/pkp-mixes-amplitude-types/usc000p11f.xml"
    for scale, counts, event in (("mb", (556, 32), 5.5), ("ms-20", (269, 21), 5.4)):
        found = misses(table, scale, "agency_magnitude"), misses(bulletin, scale)
        assert tuple(map(len, found)) == counts
        assert max(map(max, found)) < 0.0051
        row = {"mb": "`mb`", "ms-20": "`ms-20`"}[scale]
        assert [len(found[0]), max(map(max, found))] == stated(row)
        assert magnitudes(bulletin, scale).event_magnitude[0] == pytest.approx(event, abs=0.05)


def test_neic_listings(real):
    fiji, arkansas, morocco = sorted((real / "neic_listings").glob("*.txt"))
    for scale, files, row in (
        ("mb-neic", (fiji, morocco), "listings, `mb-neic`"),
        ("ms-20", (morocco,), "listings, `ms-20`"),
        ("mblg", (arkansas, morocco), "listings, `mblg`"),
        ("md-neic", (arkansas, morocco), "listings, `md-neic`"),
    ):
        count, limit = (figure.expected for figure in stated(row))
        found = pd.concat([misses(file, scale) for file in files])
        assert len(found) == count
        assert found.max() < limit


def test_a_listing_with_a_wrong_unit_is_noticed(real, write):
    text = next((real / "neic_listings").glob("*FIJI.txt")).read_text()
    table = read_readings(write("l.txt", text.replace("+1 ", "-2 ").replace("+2 ", "-1 ")))
    assert "mb as µm" in table.read_as["amplitudes"]


def test_duration_magnitudes_of_bergen_utah_and_california(real, cases):
    rows = magnitudes(real / "bergen_durations/bergen-coda.csv", "md-bergen").rows
    events = rows.drop_duplicates("event")
    count, limit = (figure.expected for figure in stated("`md-bergen`"))
    assert len(events) == count
    assert (events["event_magnitude"] - pd.to_numeric(events["agency_mc"])).abs().max() < limit
    utah = misses(cases / "bulletins/aml-is-trace-metres/uu60268292.xml", "md-utah")
    count, limit = (figure.expected for figure in stated("`md-utah`"))
    assert len(utah) == count
    assert utah.max() < limit
    rows = magnitudes(real / "ncsn_durations/durations.csv", "md-eaton").rows
    plain = rows[pd.to_numeric(rows["cal"]) == 0]
    count, limit = (figure.expected for figure in stated("`md-eaton`"))
    assert len(plain) == count
    assert (plain["station_magnitude"] - pd.to_numeric(plain["md"])).abs().max() < limit
    nordic = magnitudes(cases / "bulletins/nordic-ampl/20010718.nor", "md-bergen")
    assert abs(nordic.events["difference"][0]) < 0.05


def test_local_magnitudes_of_geonet_and_norway(real):
    *counts, limit = (figure.expected for figure in stated("`seiscomp-ml`, `seiscomp-mlv`"))
    for scale, count in zip(("seiscomp-ml", "seiscomp-mlv"), counts, strict=True):
        found = misses(real / "agency_scales/geonet2024p344188.scml", scale)
        assert len(found) == count
        assert found.max() < limit
    table = read_readings(real / "agency_scales/bergen.csv", skip_bad=True)
    difference = local_magnitudes(table, "norway-ml").events["difference"].dropna()
    assert [len(difference), difference.mean(), difference.std()] == stated("`norway-ml`")
