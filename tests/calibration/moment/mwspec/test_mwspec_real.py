"""MWspec on real records, against published magnitudes and an independent SciPy fit."""

import numpy as np
import obspy
import pandas as pd
import pytest

from calibration.moment.mwspec.api import spectral_magnitudes
from tests.validation_page import stated

LIFTED = {"max_distance_km": 500, "reach_hz": 0}


def files(real, name):
    folder = real / f"mw_{name}"
    return folder / "waveforms.mseed", folder / "stations.xml", next(folder.glob("event*.xml"))


def arguments(real, name):
    waveforms, inventory, events = files(real, name)
    return "mwspec", waveforms, "--inventory", inventory, "--events", events


@pytest.fixture(scope="module")
def results(real):
    return {
        name: spectral_magnitudes(*files(real, name), **(LIFTED if name == "germany" else {}))
        for name in ("byron", "valais", "elm", "germany")
    }


@pytest.fixture(scope="module")
def byron(real):
    waveforms, inventory, events = files(real, "byron")
    return obspy.read(waveforms), obspy.read_inventory(inventory), events


@pytest.mark.parametrize(
    ("name", "row", "published", "allowed"),
    [("byron", 0, 4.31, 0.2), ("germany", 1, 4.6, 0.2), ("germany", 2, 4.8, 0.2)]
    + [("valais", 0, mw, 0.3) for mw in (1.80, 1.73)],
)
def test_published_magnitudes(results, name, row, published, allowed):
    assert results[name].events["mw"][row] == pytest.approx(published, abs=allowed)


@pytest.mark.parametrize("name", ["byron", "valais", "elm", "germany"])
def test_every_event_and_record_against_scipy(real, results, name):
    theirs = pd.read_csv(real / f"mw_{name}/reference_spectral_fit.csv")
    events, ours = results[name].events, results[name].records.dropna(subset="mw")
    means = theirs.groupby("event", sort=False)[["mw", "fc_hz"]].mean()
    assert events["mw"].tolist() == pytest.approx(means["mw"].tolist(), abs=0.025)
    assert (events["corner_low_hz"].to_numpy() < means["fc_hz"]).all()
    assert not (events["corner_high_hz"].to_numpy() < means["fc_hz"]).any()
    assert not events["flags"].str.contains("implausible|outlier|lower_bound").any()
    ours = ours.assign(
        event=ours["event"].str.removeprefix("smi:local/"),
        channel=ours["station"] + "." + ours["channel"],
    )
    both = ours.merge(theirs, on=["event", "channel"])
    assert len(both) >= len(theirs) - 1
    assert np.abs(both["mw_x"] - both["mw_y"]).max() < 0.1
    assert np.median(np.abs(both["t_star_s_x"] - both["t_star_s_y"])) < 0.002
    assert both["start_s"].tolist() == pytest.approx(both["window_start_s"].tolist(), abs=0.05)


@pytest.mark.parametrize(
    ("row", "name", "event"),
    [
        ("Byron, MWspec", "byron", 0),
        ("Alsdorf, MWspec", "germany", 1),
        ("Rambervillers, MWspec", "germany", 2),
        ("Valais, MWspec, three stations", "valais", 0),
        ("Elm, MWspec, two stations", "elm", 0),
    ],
)
def test_the_validation_page(results, row, name, event):
    assert results[name].events[["mw", "std"]].iloc[event].tolist() == stated(row)


def test_a_corner_near_the_top_of_the_band_is_only_bounded(results):
    event = results["valais"].events.iloc[0]
    assert (event["corner"], np.isnan(event["corner_hz"])) == ("above", True)
    assert "RAW2 is kept" in results["valais"].warnings[0]
    assert set(results["valais"].records.dropna(subset="mw")["timing"]) == {"S pick"}


def test_verticals_alone_are_near_the_horizontals(real, results):
    apart = [
        spectral_magnitudes(*files(real, name), channels="??Z", **LIFTED).events["mw"]
        - own.events["mw"]
        for name, own in results.items()
    ]
    assert [np.sqrt(np.mean(np.concatenate(apart) ** 2))] == stated("seven events, verticals alone")


def test_german_records_are_refused_with_reasons_and_remedies(real, cli, tmp_path):
    message = cli.refuses(*arguments(real, "germany"), "-o", "mw.csv")
    for part in ("26 too_far", "--max-distance", "14 too_slow", "ends at 8 Hz", "--reach"):
        assert part in message
    assert not list(tmp_path.iterdir())
    data = cli.json(*arguments(real, "germany"), "--max-distance", 500, "--reach", 0, "--jobs", 2)
    assert [event["count"] for event in data["events"]] == [5] * 4
    (said,) = [text for text in data["warnings"] if "is no rate" in text]
    assert "10 channels in all" in said
    assert data["events"][2]["corner_hz"] == pytest.approx(1.0, rel=0.1)


def test_the_magnitude_goes_into_a_copy_of_the_bulletin(real, cli):
    from obspy.io.quakeml.core import _validate

    data = cli.json(*arguments(real, "valais"), "-o", "mw.xml", "--prefer")
    event, before = obspy.read_events("mw.xml")[0], obspy.read_events(files(real, "valais")[2])[0]
    new = event.preferred_magnitude()
    assert (new.magnitude_type, new.station_count, event.picks) == ("Mw", 3, before.picks)
    assert new.mag == pytest.approx(data["events"][0]["mw"], abs=1e-4)
    assert "above" in new.comments[0].text and _validate("mw.xml")


@pytest.mark.parametrize(("form", "name"), [("NORDIC", "a.nor"), ("SCML", "a.scml")])
def test_picks_in_other_formats(real, results, tmp_path, form, name):
    waveforms, inventory, events = files(real, "elm")
    catalog = obspy.read_events(events)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        catalog.write(str(tmp_path / name), format=form.replace("SCML", "SC3ML"))
    for given in (tmp_path / name, catalog):
        starts = spectral_magnitudes(waveforms, inventory, given).records["start_s"].dropna()
        assert starts.tolist() == pytest.approx([19.23, 19.23, 20.5, 20.5], abs=0.1)


@pytest.mark.parametrize("factor", [10, 0.001])
def test_a_station_with_a_wrong_gain_is_named_and_left_out(byron, factor):
    stream = byron[0].copy()
    for trace in stream.select(station="OAKV"):
        trace.data = trace.data * float(factor)
    result = spectral_magnitudes(stream, *byron[1:])
    assert "BK.OAKV is left out" in result.warnings[0]
    assert result.events["mw"][0] == pytest.approx(4.23, abs=0.02)


def test_a_wrong_unit_at_every_station_is_implausible(byron):
    stream = byron[0].copy()
    for trace in stream:
        trace.data = trace.data / 1000
    assert "IMPLAUSIBLE" in str(spectral_magnitudes(stream, *byron[1:]))


@pytest.mark.parametrize("low", [1, 2, 3])
def test_a_band_above_the_corner_gives_a_lower_bound(byron, low):
    event = spectral_magnitudes(*byron, band_hz=(low, 30), min_decades=0.5).events.iloc[0]
    assert event["corner"] == "below" and "lower_bound" in event["flags"]
    assert 3.5 < event["mw"] < 4.23 and np.isnan(event["stress_drop_mpa"])
