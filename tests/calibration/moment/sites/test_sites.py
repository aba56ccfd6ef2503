"""Site terms. Those on emulated events are round trips."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.event import Event, Magnitude, Origin
from scipy import integrate, stats

from calibration.batch.event_measurements import Inputs
from calibration.magnitude.scales.scale_file import SCALES
from calibration.moment.mwspec.amplification_table import read_amplifications
from calibration.moment.mwspec.api import measuring_spectra
from calibration.moment.mwspec.scattering_bias import scattering_factor
from calibration.moment.mwspec.settings import load_spectral_settings
from calibration.moment.mwspec.spectra import RecordSpectrum, frequencies_between, smoothed_spectra
from calibration.moment.sites import api
from calibration.moment.sites.settings import load_site_settings
from calibration.moment.sites.site_terms import estimate_site_terms
from calibration.moment.sites.view import sites_view
from calibration.studies.emulated_events import SITES, emulated_events, true_amplification
from instrument_sim.errors import InputError
from stepdata.readings import as_origins
from tests.validation_page import stated

SPECTRAL, SETTINGS = load_spectral_settings(), load_site_settings()
NO_DOUBTS = replace(SETTINGS, q_scatter=0, stress_drop_scatter=0, level_scatter=0)
F = np.linspace(0.01, 50, 5000)


def correction_of(factors):
    """From the Wood-Anderson's formula, on an even grid: corner 3 Hz, t* 0.035 s."""
    pendulum = F**2 / np.abs(1.25**2 - F**2 + 2j * 0.8 * 1.25 * F)
    rock = (pendulum * np.exp(-np.pi * F * 0.035) / (1 + (F / 3) ** 2)) ** 2
    return -0.5 * np.log10(integrate.simpson(rock * factors**2) / integrate.simpson(rock))


TRUE = {f"SY.{name}": correction_of(true_amplification(name, F)) for name in SITES}


def spectra_of(events, *, scatter=0.15, missing=0.0):
    """Both horizontals share a level and a slope of `scatter` in log₁₀, as from radiation and
    path; each has half as much of its own at each frequency. Bands end at random."""
    rng, f = np.random.default_rng([events.seed, 1]), frequencies_between(0.3, 30)
    found = []
    for event, name in enumerate(events.events["event"]):
        for station, code in enumerate(SITES):
            if rng.random() < missing:
                continue
            shared = rng.normal(0, scatter) + rng.normal(0, scatter / 2) * np.log10(f / 3)
            signal = events.displacement(event, station, f) * 10**shared
            found += [
                RecordSpectrum(
                    event=name,
                    station=f"SY.{code}",
                    channel=f".HH{component}",
                    component=component,
                    distance_km=events.distance(event, station),
                    frequencies=f,
                    signal=signal * 10 ** rng.normal(0, scatter / 2, len(f)),
                    noise=np.zeros(len(f)),
                    low_hz=rng.uniform(0.2, 0.8),
                    high_hz=rng.uniform(15, 40),
                    emulated=True,
                )
                for component in "NE"
            ]
    return found


def terms(spectra, settings=SETTINGS, **options):
    return estimate_site_terms(spectra, SPECTRAL, settings, **options)


def moments_of(events):
    return dict(zip(events.events["event"], events.events["mw"], strict=True))


def misses(result):
    """Of the amplifications' log10 and of the corrections, each with its error."""
    rows, ml = (t[t["error"] > 0] for t in (result.amplifications, result.corrections))
    true = [true_amplification(*row) for row in zip(rows.station, rows.frequency, strict=True)]
    return (
        np.c_[np.log10(rows["amplification"] / np.array(true)), rows["error"]],
        np.c_[ml["correction"] - ml["station"].map(TRUE), ml["error"]],
    )


def covered(parts):
    miss, error = np.vstack(parts).T
    return float(np.mean(np.abs(miss) < 1.96 * error))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quakes")
    emulated_events(6).write(folder)
    names = ("quakes.mseed", "network.xml", "quakes.csv")
    waveforms, inventory, events = (folder / name for name in names)
    return waveforms, "--inventory", inventory, "--events", events


def test_exact_spectra_give_the_sites_and_their_corrections():
    result = terms(spectra_of(emulated_events(4), scatter=0), reference=["rock"])
    assert np.abs(misses(result)[0][:, 0]).max() < 1e-9
    found = result.corrections.set_index("station")
    assert found["correction"].to_dict() == pytest.approx(TRUE, abs=0.002)
    assert found.loc["SY.FLAT", "correction"] == pytest.approx(-np.log10(2))
    assert found.loc["SY.FLAT", "error_scenario"] < 1e-9 < 0.05 < found.loc["SY.THIN", "error"]
    assert found.loc["SY.ROCK", ["correction", "error"]].tolist() == [0, 0]


def test_two_stations_give_the_interval_of_a_paired_t_test():
    spectra = [s for s in spectra_of(emulated_events(5)) if s.station in ("SY.ROCK", "SY.FLAT")]
    spectra = [replace(s, distance_km=50) for s in spectra]
    logs = np.log10([s.signal[np.isclose(s.frequencies, 1)] for s in spectra])
    rock, flat = logs.reshape(5, 2, 2).mean(axis=2).T
    rows = terms(spectra, reference=["ROCK"]).amplifications
    row = rows[(rows["station"] == "SY.FLAT") & np.isclose(rows["frequency"], 1)].iloc[0]
    interval = np.log10(row["amplification"]) + np.array([-1.96, 1.96]) * row["error"]
    assert interval == pytest.approx(stats.ttest_rel(flat, rock).confidence_interval(), abs=1e-4)
    assert row["count"] == 5


def test_intervals_cover_emulated_spectra():
    """With the errors from the events and the scenario alone, and a fifth of the records lost."""
    found = []
    for seed in range(20):
        events = emulated_events(6, seed=seed)
        spectra = spectra_of(events, missing=0.2)
        found.append(misses(terms(spectra, NO_DOUBTS, moments=moments_of(events))))
        if sum(s.station == "SY.ROCK" for s in spectra) >= 8:
            found.append(misses(terms(spectra, NO_DOUBTS, reference=["ROCK"])))
    amplifications, corrections = map(covered, zip(*found, strict=True))
    assert [amplifications, corrections] == pytest.approx([0.96, 0.98], abs=0.01)


def test_intervals_cover_emulated_waveforms():
    by_reference, by_moments = [], []
    for seed in range(4):
        events = emulated_events(6, seed=seed)
        inputs = Inputs(events.stream(), events.inventory(), events.events, None)
        with measuring_spectra(inputs, {}, load_spectral_settings(), (), None) as measured:
            spectra = [spectrum for _, spectrum in measured.found]
        by_reference.append(misses(terms(spectra, reference=["ROCK"])))
        by_moments.append(misses(terms(spectra, moments=moments_of(events))))
    for found in (by_reference, by_moments):
        amplifications, corrections = zip(*found, strict=True)
        assert covered(amplifications) > 0.92 and covered(corrections) > 0.92
        assert np.vstack(amplifications)[:, 0].mean() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("scattered", [True, False])
def test_white_noise_and_a_pulse_keep_their_level(scattered):
    """Uncorrected, the logarithm of the noise's spectrum is 0.1 low at 0.5 Hz."""
    rng, f, logs = np.random.default_rng(0), frequencies_between(0.5, 20), []
    for _ in range(300 if scattered else 1):
        waves = rng.normal(size=600) / np.sqrt(600 * 0.9375) if scattered else np.eye(600)[300]
        signal = 100 * smoothed_spectra([waves], 100, (f, np.ones(len(f))), f)[0]
        band = {"frequencies": f, "signal": signal, "low_hz": 0, "high_hz": 99}
        record = RecordSpectrum(event="", station="", channel="", window_s=6, **band)
        logs.append(np.log10(signal * scattering_factor(record, 1)))
    decades = np.mean(logs, axis=0).reshape(3, -1).mean(axis=1)
    assert decades == pytest.approx(0, abs=0.015)


def test_the_doubt_about_verticals_enters_the_errors():
    spectra = [
        replace(s, component="Z") if s.station == "SY.FLAT" else s
        for s in spectra_of(emulated_events(4), scatter=0)
    ]
    errors = terms(spectra, NO_DOUBTS, reference=["ROCK"]).corrections.set_index("station")
    assert errors.loc["SY.FLAT", "error"] == pytest.approx(0.21, abs=1e-4)
    assert errors.loc["SY.HARD", "error_model"] < 0.02


def test_events_of_one_name_are_refused():
    events = emulated_events(2)
    twins = [replace(origin, event="a") for origin in as_origins(events.events)]
    with pytest.raises(InputError, match="two events are named"):
        api.site_terms(events.stream(), events.inventory(), twins)


def test_a_wrong_stress_drop_stays_within_the_intervals():
    events = emulated_events(60, stress_drop_mpa=10)
    spectra = spectra_of(events)
    trusting, doubting = (
        terms(spectra, s, moments=moments_of(events)) for s in (NO_DOUBTS, SETTINGS)
    )
    assert covered(misses(trusting)[:1]) < 0.8 < 0.95 < covered(misses(doubting)[:1])


def test_a_station_that_drops_out_puts_no_step_into_the_mean():
    spectra = spectra_of(emulated_events(4), scatter=0)
    pair = [s for s in spectra if s.station in ("SY.ROCK", "SY.FLAT")]
    twin = [
        replace(s, station="SY.TWIN", high_hz=5, signal=4 * s.signal)
        for s in pair
        if s.station == "SY.ROCK"
    ]
    result = terms(pair + twin)
    assert result.curves.of("ROCK").factors == pytest.approx(0.5)
    assert result.relative_to == "the network mean" and "not relative to rock" in result.warnings[0]


def test_groups_and_poor_stations_are_named():
    events = emulated_events(8)
    west = ("SY.SOFT", "SY.THIN")
    spectra = [
        s for s in spectra_of(events, scatter=0) if (s.station in west) == (s.event > "emulated-4")
    ]
    spectra += [replace(spectra[0], station="SY.ONCE")]
    reasons = dict(terms(spectra, reference=["ROCK"]).left_out.to_numpy())
    assert reasons.keys() == {"SY.ONCE", *west}
    assert "1 of the 3 events" in reasons["SY.ONCE"]
    assert "(SY.SOFT, SY.THIN) that no event links" in reasons["SY.THIN"]
    assert set(terms(spectra).left_out["station"]) == reasons.keys()
    assert terms(spectra, moments=moments_of(events)).left_out["station"].tolist() == ["SY.ONCE"]
    assert "its own reference" in terms(spectra, reference=["ROCK", "SOFT"]).warnings[-1]
    with pytest.raises(InputError, match=r"reference SY\.ONCE has a usable record of 1"):
        terms(spectra, reference=["ONCE"])


def test_one_station_needs_moments_and_a_narrow_band_gives_no_correction():
    events = emulated_events(6)
    alone = [replace(s, low_hz=6) for s in spectra_of(events) if s.station == "SY.FLAT"]
    with pytest.raises(InputError, match="no station has a term"):
        terms(alone)
    result = terms(alone, moments=moments_of(events))
    assert result.corrections.empty and "No ML correction for SY.FLAT" in result.warnings[0]
    assert all(draw().axes for draw in sites_view(result).figures.values())


def test_the_corrections_work_in_ml_and_the_amplifications_in_mwspec(cli, files):
    Path("mw3.toml").write_text("version = 1\ncorner_hz = 8\n")  # that of these events
    common = ("sites", *files, "--reference", "ROCK", "--site-settings", "mw3.toml")
    shown = cli(
        *common, "-o", "amp.csv", "--corrections-output", "ml.csv", "--report", "sites.html"
    )
    assert "(emulated data)" in shown.out and pd.read_csv("ml.csv")["emulated"].all()
    cli.json(*common, "--corrections-output", "copy.toml", "--like", "hutton-boore")
    preset = SCALES["hutton-boore"]
    Path("own.toml").write_text('corrections = "ml.csv"\n' + preset.read_text())
    cli.json("amplitudes", *files, "-o", "readings.csv")
    spreads = {}
    for scale in ("hutton-boore", "copy.toml", "own.toml"):
        cli.json("ml", "readings.csv", "--scale", scale, "-o", "rows.csv")
        spreads[scale] = pd.read_csv("rows.csv").groupby("station")["station_ml"].mean().std()
    assert spreads["copy.toml"] == pytest.approx(spreads["own.toml"])
    assert spreads["own.toml"] < 0.06 and spreads["hutton-boore"] > 0.2

    def scatter(*options):
        cli.json("mwspec", *files, *options, "--records-output", "records.csv")
        return pd.read_csv("records.csv").groupby("station")["mw"].mean().std()

    assert scatter("--sites", "amp.csv") < 0.02 and scatter() > 0.1


def test_amplifications_are_written_without_corrections(cli, files):
    options = "--band", "9,30", "--start", 15, "--min-decades", 0.3
    run = cli("sites", *files, *options, "-o", "amp.csv", "--corrections-output", "ml.csv")
    assert run.status == 1 and Path("amp.csv").exists() and not Path("ml.csv").exists()
    assert "16 Hz" in run.out and "0.5 Hz" not in run.out


def test_ml_names_the_stations_without_a_correction(cli, write):
    preset = SCALES["hutton-boore"]
    write("own.toml", 'corrections = "ml.csv"\n' + preset.read_text())
    write("ml.csv", "station,correction\nA,0.1\n")
    rows = "".join(f"q,{station},1,wa-mm,50,N\n" for station in "AB")
    write("r.csv", "event,station,amplitude,unit,distance_km,component\n" + rows)
    assert "1 station (B)" in " ".join(cli("ml", "r.csv", "--scale", "own.toml").out.split())


def test_what_fixes_the_level(cli, files, write):
    assert "6 known moments" in cli.json("sites", *files)["relative_to"]
    assert cli.json("sites", *files, "--reference", "mean")["relative_to"] == "the network mean"
    write("mw.csv", "event;Mw\nemulated-1;3,1\nemulated-2;2,8\nother;4\n")
    assert "2 known moments" in cli.json("sites", *files, "--moments", "mw.csv")["relative_to"]
    for text, message in (
        ("event,ml\nemulated-1,3\n", "moments need Mw"),
        ("event,mw\na,3\nb,3\n", "as the origins do: emulated-1"),
        ("event,mw\na,3\na,4\n", "two Mw"),
    ):
        assert message in cli.refuses("sites", *files, "--moments", write("bad.csv", text))
    assert "Did you mean" in cli.refuses("sites", *files, "--reference", "ROKC")
    assert "one of them" in cli.refuses("sites", *files, "--reference", "A", "--moments", "mw.csv")
    assert "no ML scale" in cli.refuses(
        "sites", *files, "--like", "mb", "--corrections-output", "s.toml"
    )


def test_python_takes_obspy_objects_and_their_mw():
    events = emulated_events(3)
    catalog = obspy.Catalog()
    for row in events.events.itertuples():
        origin = Origin(time=row.time, latitude=row.latitude, longitude=row.longitude, depth=8000)
        sizes = [Magnitude(mag=9, magnitude_type="ML"), Magnitude(mag=row.mw, magnitude_type="Mw")]
        catalog.append(Event(origins=[origin], magnitudes=sizes))
    one, other = (
        api.site_terms(events.stream(), events.inventory(), origins)
        for origins in (catalog, events.events)
    )
    assert "3 known moments" in repr(one)
    pd.testing.assert_frame_equal(one.corrections, other.corrections)


def test_a_table_made_by_hand(write):
    table = "Station;Freq (Hz);Amplification\nA;4;8\nA;1,0;2\n"
    curves = read_amplifications(write("hand.csv", table))
    assert curves.of("CH.a").at(np.array([0.1, 2, 9])) == pytest.approx([2, 4, 8])
    assert curves.of("B") is None
    for row, message in (("A;2;-0,3", "not its logarithm"), ("A;4;3", "twice"), ("A;0;1", "Hz")):
        with pytest.raises(InputError, match=f"line 4: .*{message}"):
            read_amplifications(write("bad.csv", table + row))


def test_german_sites_agree_with_qopen(real, write):
    case = real / "mw_germany"
    result = api.site_terms(
        *(case / name for name in ("waveforms.mseed", "stations.xml", "events.xml")),
        site_settings=write("scenario.toml", "version = 1\ncorner_hz = 1.5\nt_star_s = 0.06\n"),
        max_distance_km=600,
        reach_hz=0,
    )
    reference = pd.read_csv(case / "reference_site_terms.csv", index_col="station")

    def octave(station, centre):
        curve = result.curves.of(station)
        return np.log10(curve.factors[np.abs(np.log2(curve.frequencies / centre)) <= 0.5]).mean()

    centres = (0.375, 0.75, 1.5, 3, 6)
    ours = np.ravel([[octave(station, f) for f in centres] for station in reference.index])
    coda, direct = (reference.filter(regex=f"^{k}_").to_numpy().ravel() for k in ("coda", "direct"))
    ml = result.corrections
    assert np.corrcoef(ours, coda)[0, 1] >= 0.85
    agreement = [np.corrcoef(ours, coda)[0, 1], np.std(ours - coda)]
    assert agreement == stated("five German sites, five octaves")
    assert np.abs(ours - direct).max() < 0.04
    assert ml["correction"].tolist() == pytest.approx(
        reference["correction_from_direct"].tolist(), abs=0.02
    )
    apart = (
        reference.filter(like="correction_").sub(ml["correction"].to_numpy(), axis=0).abs().max()
    )
    assert apart["correction_from_direct"] < stated("their ML corrections")[0].expected
    assert [apart["correction_from_ml_residuals"]] == stated(
        "those corrections, against mean ML residuals"
    )
    for column in ("correction_from_coda", "correction_from_ml_residuals"):
        assert (np.abs(ml["correction"] - reference[column].to_numpy()) < 1.96 * ml["error"]).all()
