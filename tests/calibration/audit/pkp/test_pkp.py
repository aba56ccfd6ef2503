import numpy as np
import obspy
import pytest

from benchmarks import audit
from calibration import (
    Correction,
    check_gains,
)
from calibration.studies.emulated_bulletins import teleseism_bulletin
from tests.validation_page import stated

JUNE = obspy.UTCDateTime(1983, 6, 1).timestamp


@pytest.mark.parametrize("options", [{}, {"size": 0.4, "listed_from": 5}])
def test_quick_pkp_study(options):
    """At the promised 95 %, one miss in twelve runs is usual and two are not."""
    shares = audit.study(12, **options)
    assert min(shares["flagged"], shares["dated"], 1 - shares["alarm"]) >= 11 / 12


def test_dix_experiment(sed):
    bulletin = teleseism_bulletin(sed, seed=3)
    before, after = (
        check_gains(bulletin, sed, method="paper", gains=g).stations
        for g in ((), [Correction("DIX", 2)])
    )
    shifts = {name: after[name].factor - before[name].factor for name in before}
    assert -0.55 < shifts.pop("DIX") < -0.35 and max(map(abs, shifts.values())) < 0.04


def test_bad_stations_and_wild_readings_do_not_drag_the_rest(sed):
    bulletin = teleseism_bulletin(
        sed,
        site=0,
        faults=[Correction("SIE", 10), Correction("BAL", 1000), Correction("ZUL", 2.0 / 0.9)],
    )
    bulletin.loc[::47, "amplitude"] *= 10
    result = check_gains(bulletin, sed)
    assert {name for name, gain in result.stations.items() if gain.flagged} == {"SIE", "BAL", "ZUL"}
    assert max(abs(np.log10(g.factor)) for g in result.stations.values() if not g.flagged) < 0.04
    assert (
        "unit slip of 10×" in result.stations["SIE"].hint
        and "generator constant of 200" in result.stations["ZUL"].hint
    )
    assert not result.changes


@pytest.mark.parametrize("listed_from", [1, 5])
def test_the_floor_does_not_bias_a_weak_station(sed, listed_from):
    bulletin = teleseism_bulletin(
        sed, events=600, size=0.3, site=0, faults=[Correction("BIS", 0.5)]
    )
    bulletin = bulletin[bulletin["amplitude"] >= listed_from]
    robust, paper = (
        check_gains(bulletin, sed, method=m).stations["BIS"] for m in ("robust", "paper")
    )
    assert 0.4 < robust.low < 0.5 < robust.high < min(0.6, paper.factor)


def test_a_passing_fault_is_dated_and_its_epochs_mend_it(cli, sed):
    teleseism_bulletin(sed, faults=[Correction("MUO", 2, JUNE, JUNE + 70 * 86400)]).to_csv(
        "pkp.csv", index=False
    )
    result = cli.json(
        "pkp", "pkp.csv", "--network", "sed1983", "-o", "gains.csv", "--report", "r.html", status=1
    )
    dates = [obspy.UTCDateTime(change["time"]).timestamp for change in result["changes"]]
    assert dates == pytest.approx([JUNE, JUNE + 70 * 86400], abs=13 * 86400)
    assert [change["factor"] for change in result["changes"]] == pytest.approx([2, 0.5], rel=0.15)
    assert "site effect" in result["caveat"] and "switch" in result["changes"][0]["hint"]
    assert not cli.json("pkp", "pkp.csv", "--network", "sed1983", "--gains", "gains.csv")["changes"]


@pytest.mark.parametrize(
    ("station", "assumed", "row"),
    [
        ("YKR3", 2, "Yellowknife array, one P wave; YKR3's stated gain doubled"),
        ("YKB8", 0.5, "Yellowknife; YKB8's halved"),
        ("YKR1", 1, "Yellowknife; YKR1's unchanged"),
    ],
)
def test_error_planted_in_the_yellowknife_metadata(cli, real, station, assumed, row):
    folder = real / "yellowknife"
    inventory = obspy.read_inventory(str(folder / "array_yellowknife.xml"))
    response = inventory.select(station=station)[0][0][0].response
    response.response_stages[0].stage_gain *= assumed
    response.instrument_sensitivity.value *= assumed
    inventory.write("planted.xml", format="STATIONXML")
    cli(
        "amplitudes",
        *folder.glob("*.mseed"),
        "--inventory",
        "planted.xml",
        "--events",
        *folder.glob("*event.xml"),
        "--phase",
        "p",
        "-o",
        "p.csv",
    )
    stations = cli.json("pkp", "p.csv", "--plot", "p.png", status=int(assumed != 1))["stations"]
    assert [name for name, gain in stations.items() if gain["flagged"]] == [f"CN.{station}"] * (
        assumed != 1
    )
    factor = stations[f"CN.{station}"]["factor"]
    assert factor == pytest.approx(1 / assumed, rel=0.25)  # the sites scatter by 17 %
    assert [factor] == stated(row)
