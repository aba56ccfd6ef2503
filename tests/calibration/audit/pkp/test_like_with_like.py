"""Phase, band, sensor and distance. Bulletins made here are emulated."""

import numpy as np
import pandas as pd
import pytest

from calibration import Correction, check_gains, convert
from calibration.magnitude.scales.scale_file import read_station_terms
from calibration.studies.emulated_bulletins import ground_bulletin
from instrument_sim.errors import InputError
from stepdata import read_readings


def flagged(audit):
    return {name for name, gain in audit.stations.items() if gain.flagged}


@pytest.mark.parametrize("other", [{"type": "AMS"}, {"phase": "PP"}, {"period_s": 20.0}])
def test_another_wave_is_not_a_gain(other):
    bulletin = ground_bulletin(8, 6).assign(type="AMB", phase="P")
    large = bulletin[bulletin["station"] == "S0"].assign(amplitude=1e4, **other)
    audit = check_gains(pd.concat([large, bulletin, large.assign(station="X")], ignore_index=True))
    assert audit.stations == check_gains(bulletin).stations and audit.unchecked == ("X",)


def test_a_bulletin_with_body_and_surface_waves(cases):
    audit = check_gains(read_readings(cases / "audits/pkp-mixes-amplitude-types/usc000p11f.xml"))
    assert not flagged(audit) and "AMB" in audit.read_as["phase"]


def test_a_global_bulletin_flags_only_gross_readings(cases):
    audit = check_gains(read_readings(cases / "audits/isc-2010-teleseisms/bulletin.isf"))
    assert "SADO" in audit.unchecked and "trend" in audit.read_as["distance_rule"]
    assert len(flagged(audit)) < 0.03 * len(audit.stations)
    assert not flagged(audit) & {"ZALV", "WRA", "FINES"}


@pytest.mark.parametrize("events", [1, 20])
def test_distance_is_corrected_and_a_fault_still_shows(events):
    bulletin = ground_bulletin(30, events, gains={3: 0.2}, degrees=(27, 93))
    audit = check_gains(bulletin)
    found = audit.stations["S3"]
    assert flagged(audit) == {"S3"} and 0.1 < found.low < 0.2 < found.high < 0.4
    with pytest.raises(InputError, match='method="robust"'):
        check_gains(bulletin, method="paper")


def test_a_lone_far_station_is_not_judged():
    bulletin = ground_bulletin(8, 1).assign(epicentral_km=[9000, *range(3000, 3070, 10)])
    assert check_gains(bulletin).unchecked == ("S0",)


@pytest.mark.parametrize("local", [{"epicentral_km": 80}, {"distance_km": 80}, {"type": "IAML"}])
def test_local_events_are_refused(local):
    with pytest.raises(InputError, match=r"local or regional.*seiscal residuals"):
        check_gains(ground_bulletin(5, 5).assign(**local))


def test_a_table_without_distances_states_the_assumption():
    assert "one small network" in check_gains(ground_bulletin(5, 5)).read_as["distance_rule"]


@pytest.mark.parametrize("name", ["good-first.csv", "bad-first.csv"])
def test_a_second_sensor_is_audited_and_mended_alone(cli, cases, name):
    path = cases / "audits/pkp-second-sensor-ignored" / name
    stations = cli.json("pkp", path, "-o", "g.csv", status=1)["stations"]
    assert [code for code, gain in stations.items() if gain["flagged"]] == ["GR.GRC3:10.BH"]
    assert pd.read_csv("g.csv")[["station", "channel"]].values.tolist() == [["GR.GRC3", "10.BH"]]
    after = cli.json("pkp", path, "--gains", "g.csv")["stations"]
    assert after["GR.GRC3:BH"]["factor"] == pytest.approx(stations["GR.GRC3:BH"]["factor"], 0.01)


def test_a_sensors_factor_applies_to_it_alone(write):
    gains = read_station_terms(
        write("g.csv", "station,channel,factor\nA,10.HNZ,4\nB,,2\n"), "factor"
    )
    assert gains == (Correction("A:10.HN", 4), Correction("B", 2))
    rows = pd.DataFrame(
        {"station": list("AAAB"), "channel": ["10.HNZ", "10.HNE", "00.HNZ", "BHZ"], "amplitude": 8}
    ).assign(unit="um")
    np.testing.assert_allclose(convert(rows, gains=gains).ground_um, [2, 2, 8, 4])
    with pytest.raises(InputError, match="name no channel"):
        convert(rows.drop(columns="channel"), gains=gains)


def test_an_impossible_amplitude_is_audited_and_an_impossible_period_is_not():
    bulletin = ground_bulletin(8, 6, gains={3: 1e9})
    bulletin.loc[bulletin["event"] == bulletin["event"].iloc[-1], "period_s"] = 1e6
    audit = check_gains(bulletin)
    assert flagged(audit) == {"S3"} and audit.stations["S3"].readings == 5
    (kept,) = (text for text in audit.warnings if "audited all the same" in text)
    assert "is impossible" in kept and "period" not in kept
    assert any("period" in text and "not averaged" in text for text in audit.warnings)
