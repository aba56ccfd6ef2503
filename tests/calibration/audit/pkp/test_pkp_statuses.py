"""Intervals, unsteady gains and blame. Bulletins made here are emulated."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit import coverage
from calibration import check_gains
from calibration.studies.emulated_bulletins import ground_bulletin
from stepdata import read_readings

EVENT = np.arange(120)
HALVED = np.where(EVENT < 60, 1, 0.5)


def statuses(audit):
    return {name: gain.status for name, gain in audit.stations.items() if gain.status != "steady"}


@pytest.mark.parametrize(("stations", "events"), [(5, 1), (5, 2), (10, 3), (20, 10)])
def test_intervals_hold(stations, events):
    assert 0.92 <= coverage(stations, events, 500) <= 0.98


def test_one_event_is_too_few(cases):
    audit = check_gains(read_readings(cases / "audits/pkp-few-events/ev1.csv"))
    assert not statuses(audit) and "too few events" in audit.warnings[-1]


def test_two_faults_do_not_hide_each_other_in_one_event():
    audit = check_gains(ground_bulletin(12, 1, gains={0: 10, 1: 10}))
    assert statuses(audit) == {"S0": "offset", "S1": "offset"}


@pytest.mark.parametrize(
    ("gain", "status"),
    [
        (np.where(EVENT // 5 % 2, 0.5, 1), "unstable"),
        (np.where(EVENT // 20 % 2, 0.5, 1), "unstable"),
        (np.where(EVENT % 9, 1, 0.1), "unstable"),
        (np.linspace(1, 0.5, 120), "drifting"),
        (np.interp(EVENT, [60, 119], [1, 0.3]), "drifting"),
        (HALVED, "changed"),
    ],
)
def test_the_course_of_a_gain_is_named(gain, status):
    audit = check_gains(ground_bulletin(8, 120, gains={0: gain}))
    assert statuses(audit) == {"S0": status}
    assert bool(audit.gains) == bool(audit.changes) == (status == "changed")


@pytest.mark.parametrize("name", ["comes_goes5", "comes_goes10", "loose10", "drift"])
def test_an_unsteady_gain_gets_no_step(cli, cases, name):
    result = cli.json("pkp", cases / f"audits/pkp-intermittent/{name}.csv", "-o", "g.csv", status=1)
    kinds = [(each["station"], each["kind"]) for each in result["instabilities"]]
    assert kinds == [("S0", "drifting" if name == "drift" else "unstable")]
    assert not result["changes"] and pd.read_csv("g.csv").empty


@pytest.mark.parametrize(("name", "group"), [("two_of4_chg", "S2 S3"), ("bridge", "S4 S5 S6 S7")])
def test_blame_that_the_data_cannot_place(cli, cases, name, group):
    result = cli.json("pkp", cases / f"audits/pkp-ambiguous-blame/{name}.csv", status=1)
    assert [each["second"] for each in result["ambiguities"]] == [group.split()]
    assert {gain["status"] for gain in result["stations"].values()} == {"undecided"}
    assert not result["changes"]


@pytest.mark.parametrize("gain", [0.5, HALVED, HALVED**3])
@pytest.mark.parametrize("seed", range(3))
def test_half_the_network_against_the_other(gain, seed):
    audit = check_gains(ground_bulletin(4, 120, site=0, gains={0: gain, 1: gain}, seed=seed))
    (doubt,) = audit.ambiguities
    assert {doubt.first, doubt.second} == {("S0", "S1"), ("S2", "S3")} and not audit.gains


def test_a_majority_places_the_blame():
    audit = check_gains(ground_bulletin(7, 120, gains={0: HALVED, 1: HALVED}))
    assert statuses(audit) == {"S0": "changed", "S1": "changed"}
