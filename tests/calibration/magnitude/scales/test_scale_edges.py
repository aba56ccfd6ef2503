"""Gaps in a curve, scales of the first release, tables of mixed types, and what reports omit."""

from math import log10

import numpy as np
import pandas as pd
import pytest

import calibration as c
from calibration.legacy.conversion_check.conversion_errors import Motion
from instrument_sim.emulation.drives import SampledDrive
from stepdata import read_readings

RELATION = 'version = 1\nfrom_type = "{}"\nto_type = "Mw"\n[[piece]]\ncoefficients = [1, 0.5]\n'
USGS = "mag,magType,magError\n3,ml,0.3\n6,mww,0.05\n4,ML,\n5,MS,0.1\n"


def station_values(scale, unit, amplitude, **columns):
    frame = pd.DataFrame(columns).assign(station="X", component="Z", amplitude=amplitude, unit=unit)
    return c.magnitudes(frame.assign(event=frame.index.astype(str)), scale).station_magnitude


def test_the_routine_of_1984_has_a_gap_and_a_far_branch():
    found = station_values("sed-1984-routine", "wa-mm", 1, distance_km=[700, 900, 1500, 1701])
    expected = [0.0038 * 700 + 3.02, np.nan, 0.0029 * 1500 + 1.80, np.nan]
    assert found == pytest.approx(expected, nan_ok=True)
    reading = c.convert_reading(1, unit="wa-mm", scale="sed-1984-routine", distance_km=900)
    assert "nothing from 700 to 1100 km" in reading.refusal


def test_the_routine_of_1984_gives_mb_of_the_whole_swing():
    place = {"distance_deg": [19, 57.5, 143.5], "depth_km": 0, "period_s": 1.5}
    expected = log10(2 * 0.3 / 1.5) + np.array([np.nan, 6.8, 7.0])
    found = station_values("sed-1984-mb", "um", 0.3, **place)
    assert found == pytest.approx(expected, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("mb", ("A/T in nm/s", "20 to 100°", "3.90")),  # Q(60°, 0) is 6.9
        ("md-neic", ("the duration in s", "multiplied by 2", "-0.52")),
        ("sed-1984-routine", ("to 1700 km", "3.00")),
    ],
)
def test_a_scale_describes_itself(name, phrases):
    shown = " ".join(str(c.load_scale(name)).split())
    assert [phrase for phrase in phrases if phrase not in shown] == []


def test_an_unknown_error_is_not_zero():
    row = {"event": "a", "station": "X", "amplitude": 100, "unit": "nm", "period_s": 1}
    result = c.magnitudes(pd.DataFrame([row]).assign(distance_deg=60, depth_km=0), "mb")
    assert result.station_magnitude == pytest.approx([5.9])
    assert result.rows["station_magnitude_std"].isna().all()


def test_gain_factors_say_where_they_apply(cli, write):
    head = "event,station,component,amplitude,unit,distance_km\n"
    write("r.csv", f"{head}a,X,NW-SE,1,wa-mm,100\n")
    for station, size in (("X", 3 - log10(2)), ("XX", 3)):
        gains = write("g.csv", f"station,factor\n{station},2\n")
        result = cli.json("ml", "r.csv", "--scale", "hutton-boore", "--gains", gains)
        assert result["events"][0]["ml"] == pytest.approx(size)
        assert ("gain_factors" in result["read_as"]["r.csv"]) == (station == "X")
        assert ("apply to no reading" in str(result["warnings"])) == (station == "XX")


def test_a_doubted_model_flags_its_rows(cli, write):
    stage = 'type = "pole-zero"\ninput_unit = "m"\noutput_unit = "mm"\nzeros = [0, 0, 0]\n'
    write("a.toml", f"[[stage]]\n{stage}poles = [-4, -5, -6, -13, -21]\ngain = 50000\n")
    head = "event,station,amplitude,unit,period_s,model,epicentral_km,depth_km\n"
    (row,) = cli.json("wa", write("t.csv", f"{head}1,A,12,mm,0.8,a.toml,5000,33\n"))["readings"]
    assert (row["flags"], row["wa_mm_std"], row["ground_um_std"]) == ("unusual", None, None)


def test_a_poor_line_is_warned_of():
    x = np.linspace(4, 7, 40)
    noise = 0.1 * (-1) ** np.arange(40)
    assert not c.compare_magnitudes(x, x + noise).warnings
    assert "farther from the line" in c.compare_magnitudes(x, x + 5 * noise).warnings[0]


def test_seiscomp_simulates_iaspeis_wood_anderson():
    """1 µm at the free period draws 2080/(2 · 0.7) µm, and a vertical is doubled."""
    found = station_values("seiscomp-mlv", "um", 1, epicentral_km=[100], period_s=0.8)
    assert found == pytest.approx([log10(2 * 2.08 / 1.4) + 3], abs=1e-4)


def test_a_released_scale_of_ground_amplitude_gives_what_it_gave(cli, write):
    rules = 'instrument = "ground"\namplitude_unit = "um"\nmagnitude_type = "Ms"\n'
    write("old.toml", f"version = 1\n{rules}[[branch]]\nconstant = 1.0\nlog = 1.0\n")
    write("r.csv", "event,station,phase,amplitude,unit,period_s,distance_km\na,X,Rg,2,um,10,500\n")
    (event,) = cli.json("ml", "r.csv", "--scale", "old.toml")["events"]
    assert [event[k] for k in ("ml", "error", "catalogue_error")] == pytest.approx([4, 0.33, 0.1])


@pytest.mark.parametrize(
    ("item", "kind", "expected"),
    [
        ("", "ML", [2.5, None, 3, None]),
        (":mag", "ML", [2.5, None, 3, None]),
        (":ML", "ML", [2.5, None, 3, None]),
        ("", "Ms", [None, None, None, 3.5]),
    ],
)
def test_a_relation_converts_only_its_own_type(cli, write, item, kind, expected):
    write("usgs.csv", USGS)
    write("relation.toml", RELATION.format(kind))
    events = cli.json("compare", f"usgs.csv{item}", "relation.toml", "--apply")["events"]
    assert [event["converted"] for event in events] == expected
    assert events[0]["error"] == 0.3
    assert "takes" in cli.refuses("compare", "usgs.csv:mww", "relation.toml", "--apply")


def test_a_table_with_a_row_for_each_type(cli, write):
    rows = [f"e{n},{n + 0.1 * (n % 2)},ML\ne{n},{n + 0.5},mb\n" for n in range(1, 7)]
    write("long.csv", "event,magnitude,magnitude_type\n" + "".join(rows))
    result = cli.json("compare", "long.csv:ML", "long.csv:mb")
    assert (result["count"], result["difference"]["value"]) == (6, pytest.approx(0.45))


def test_derived_reports_say_which_units_were_taken(tmp_path):
    rows = [
        (str(event), station, 10.0**event * (2 + n) / km, km)
        for event in range(3)
        for n, station in enumerate("ABCDE")
        for km in [20 + 37 * ((n + 2 * event) % 5) + 9 * event]
    ]
    frame = pd.DataFrame(rows, columns=["event", "station", "amplitude", "distance_km"])
    frame.to_csv(tmp_path / "r.csv", index=False)
    frame = read_readings(tmp_path / "r.csv", unit="wa-mm")
    results = [
        c.station_residuals(c.local_magnitudes(frame, "hutton-boore")),
        c.fit_scale(frame, form="log-linear"),
        c.fit_scale(frame, form="fixed", like="hutton-boore"),
    ]
    assert all("mm of Wood-Anderson trace" in result._repr_html_() for result in results)


@pytest.mark.parametrize(
    ("model", "periods"), [("wwssn-sp:50000", {"read", "assumed"}), ("wiechert:200", {"read"})]
)
def test_replay_assumes_a_period_only_where_a_table_may(model, periods):
    t = np.arange(2000) / 100
    ground = 1e-6 * np.sin(2 * np.pi * 3 * t) * np.exp(-((t - 8) ** 2))
    result = c.replay(
        [Motion(SampledDrive(samples=ground, rate=100.0, unit="m"), "a", "Z", 50.0)], model
    )
    assert set(result.summary["period"]) == periods
    assert ("without a period" in result._repr_html_()) == ("assumed" in periods)
