"""MWspec on emulated records, whose spectra are written out here from the closed form."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from calibration.magnitude.measure.api import measure_amplitudes
from calibration.moment.mwspec.api import spectral_magnitudes
from calibration.moment.mwspec.brune_fit import fit_spectra
from calibration.moment.mwspec.plausibility_checks import check_fit
from calibration.moment.mwspec.settings import load_spectral_settings
from calibration.moment.mwspec.spectra import RecordSpectrum, frequencies_between
from calibration.studies.emulated_events import SITES, emulated_events, true_amplification
from instrument_sim import InputError
from stepdata import Origin, load_network
from stepdata.formats.bulletins.picks import read_picks
from stepdata.readings import as_origins

SETTINGS = load_spectral_settings()
PLACES = {"ZUL": 0.3, "SLE": 0.4, "ROM": 0.5, "WIL": 0.6}


def brune(f, mw, corner, km, t_star):
    metres = 1e3 * (km if km < 150 else math.sqrt(150 * km))
    level = 10 ** (1.5 * mw + 9.1) * 2 * 0.55 / (4 * math.pi * 2800 * 3500**3 * metres)
    return level * np.exp(-math.pi * f * t_star) / (1 + (f / corner) ** 2)


def spectrum(station, km, signal, f, channel=".HHN"):
    return RecordSpectrum(
        event="a",
        station=station,
        channel=channel,
        component=channel[-1],
        distance_km=km,
        frequencies=f,
        signal=signal,
        low_hz=f[0],
        high_hz=f[-1],
    )


def exact(mw, corner, band=(0.5, 30)):
    f = frequencies_between(*band)
    return [spectrum(str(km), km, brune(f, mw, corner, km, km / 4000), f) for km in (20, 90, 190)]


def test_the_closed_form_comes_back():
    fit = fit_spectra(exact(3.0, 5.0), SETTINGS)
    assert (fit.corner, fit.corner_hz) == ("resolved", pytest.approx(5, rel=0.012))
    assert fit.mw == pytest.approx(3, abs=0.003)
    assert fit.t_star == pytest.approx([0.005, 0.0225, 0.0475], abs=3e-4)


def test_corners_outside_the_band_are_bounds():
    above, below = (fit_spectra(exact(*each), SETTINGS) for each in ((1, 80), (5.5, 0.2)))
    assert (above.corner, above.corner_limits[1]) == ("above", math.inf)
    assert above.magnitude == pytest.approx(1, abs=0.01) and 10 < above.corner_limits[0] < 30
    assert (below.corner, below.corner_limits[0]) == ("below", 0)
    assert 4.8 < below.magnitude < 5.5


def test_a_second_horizontal_is_no_second_station():
    once = exact(3.0, 5.0)
    twice = [*once, *(replace(each, channel=".HHE") for each in once)]
    assert fit_spectra(twice, SETTINGS).std == pytest.approx(fit_spectra(once, SETTINGS).std)
    assert fit_spectra(twice[::3], SETTINGS).std == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("count", [1, 3, 8])
def test_intervals_hold_the_truth(count):
    """Stations have a level, a corner and a ripple of their own, which both horizontals share."""
    rng, f, hits = np.random.default_rng(count), frequencies_between(0.3, 30), []

    def ripple():
        return np.convolve(rng.normal(0, 0.3, len(f) + 5), np.ones(6) / 6, "valid")

    for _ in range(100):
        spectra = []
        for station in range(count):
            km, mw, corner = rng.uniform(10, 150), rng.normal(3, 0.2), 4 * 10 ** rng.normal(0, 0.1)
            site = brune(f, mw, corner, km, 0.02 + km / 4000) * 10 ** ripple()
            spectra += [spectrum(str(station), km, site * 10 ** (ripple() / 2), f) for _ in "NE"]
        fit = fit_spectra(spectra, SETTINGS)
        low, high = fit.corner_limits
        hits.append([abs(fit.magnitude - 3) < 1.96 * fit.std, low < 4 < high])
    assert (np.mean(hits, axis=0) >= 0.9).all()
    assert np.mean(hits) < 1


@pytest.fixture
def legacy(cli):
    """Mw 2.5 with a corner of 4 Hz, on the verticals of the Swiss network of 1983."""
    Path("places.csv").write_text(
        "station,latitude,longitude\n" + "".join(f"{s},{47 + d},8\n" for s, d in PLACES.items())
    )
    Path("events.csv").write_text(
        "event,time,latitude,longitude,depth_km\nq,1983-09-04T12:00:00,47,8,10\n"
    )
    rng, stream, network = np.random.default_rng(1), obspy.Stream(), load_network("sed1983")
    f = np.fft.rfftfreq(4096, 1 / 64)
    for station, degrees in PLACES.items():
        km, chain = math.hypot(111.2 * degrees, 10), network.chain(station, "adc")
        pulse = brune(f, 2.5, 4, km, 0.03) / 1.4 * np.exp(-2j * np.pi * f * (11 + km / 3.5))
        counts = np.fft.irfft(pulse * np.nan_to_num(chain.response(f, per="m"))) * 64
        counts = 64 * np.rint(counts / 64 + rng.normal(0, 0.5, 4096))
        header = {"network": "SY", "station": station, "channel": "SHZ", "sampling_rate": 64}
        header["starttime"] = obspy.UTCDateTime("1983-09-04T11:59:50")
        stream += obspy.Trace(counts.astype(np.int32), header)
    stream.write("old.mseed")
    return "mwspec", "old.mseed", "--events", "events.csv", "--network", "sed1983"


def test_short_period_verticals(cli, legacy):
    assert "latitude and longitude" in cli.refuses(*legacy)
    given = *legacy, "--network", "places.csv"
    event = cli.json(*given, "-o", "new.xml")["events"][0]
    assert (event["count"], event["flags"]) == (4, "verticals")
    assert event["mw"] == pytest.approx(2.5, abs=0.05)
    assert event["corner_low_hz"] < 4 < (event["corner_high_hz"] or math.inf)
    run = cli(*given, "--report", "r.html")
    text = " ".join((run.out + run.err).split())
    assert "vertical times 1.4" in text and "recorder adc" in text and "mulated" in text
    assert Path("r.html").read_text().count("<img") == 1
    from obspy.io.quakeml.core import _validate

    assert _validate("new.xml")
    assert obspy.read_events("new.xml")[0].preferred_magnitude().mag == round(event["mw"], 4)


@pytest.fixture(scope="module")
def quake():
    emulated = emulated_events(1)
    return emulated.stream(), emulated.inventory(), emulated.events


def spoilt(trace, how):
    peak = int(np.argmax(np.abs(trace.data)))
    moment = trace.stats.starttime + peak / 100
    if how == "clipped":
        trace.data = np.clip(trace.data, *np.array([-1, 1]) * abs(trace.data[peak]) // 4)
    elif how == "gap":
        return [trace.slice(None, moment), trace.slice(moment + 0.5)]
    elif how == "ends":
        trace.trim(None, moment + 1)
    elif how == "starts":
        trace.trim(moment - 5)
    elif how == "dead":
        trace.data[:] = 7
    elif how == "noise":
        trace.data = np.random.default_rng(0).integers(-99, 99, len(trace))
    elif how == "restored":
        trace.stats.unit = "m/s"
    elif how == "unknown":
        trace.stats.location = "99"
    return [trace]


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        *((same, same) for same in ("clipped", "gap")),
        *((how, "incomplete") for how in ("ends", "starts", "dead")),
        ("noise", "low_snr"),
        ("restored", "wrong_unit"),
        ("unknown", "no_response"),
    ],
)
def test_each_rejected_record_has_its_reason(quake, how, reason):
    stream = quake[0].copy()
    records = spectral_magnitudes([*spoilt(stream[0], how), *stream[1:]], *quake[1:]).records
    assert len(records) == len(stream)
    assert records["reason"][records["mw"].isna()].tolist() == [reason]


def test_one_sensor_a_station_and_the_next_if_it_clips(quake):
    stream, inventory = quake[0].copy(), quake[1].copy()
    for channel in inventory.copy()[0][0]:
        channel.code = f"HG{channel.code[-1]}"
        inventory[0][0].channels.append(channel)
    for trace in stream[:2].copy():
        trace.stats.channel = f"HG{trace.stats.channel[-1]}"
        stream += trace

    def reasons():
        records = spectral_magnitudes(stream, inventory, quake[2]).records
        return records["reason"][records["station"] == "SY.ROCK"].tolist()

    assert reasons() == ["other_sensor", "other_sensor", "", ""]
    spoilt(stream[0], "clipped")
    assert reasons() == ["", "", "other_sensor", "clipped"]


def test_events_that_overlap_or_have_no_record_are_named(quake):
    row = quake[2].iloc[0]
    first = Origin(
        event="a", time=row["time"], latitude=row["latitude"], longitude=row["longitude"]
    )
    others = [replace(first, event=n, time=first.time + s) for n, s in (("b", 1), ("c", 9e4))]
    events = spectral_magnitudes(*quake[:2], [first, *others]).events
    assert events["flags"].tolist() == ["overlap no_depth", "overlap no_depth", "no_record"]


def test_files_an_archive_and_known_sites(cli):
    """A round trip: the waveforms are made by the model that is fitted."""
    quakes = emulated_events(3)
    quakes.write(Path())
    stream = quakes.stream()
    for name in {trace.id for trace in stream}:
        net, station, _, channel = name.split(".")
        for day, part in (("2019.365", (None, -0.005)), ("2020.001", (0, None))):
            folder = Path("sds", day[:4], net, station, f"{channel}.D")
            folder.mkdir(parents=True)
            ends = [end if end is None else obspy.UTCDateTime(2020, 1, 1) + end for end in part]
            own = stream.select(id=name).slice(*ends, nearest_sample=False)
            own.write(folder / f"{name}.D.{day}", "MSEED")
    f = frequencies_between(0.1, 40)
    pd.concat(
        pd.DataFrame({"station": s, "frequency": f, "amplification": true_amplification(s, f)})
        for s in SITES
    ).to_csv("sites.csv", index=False)
    given = "--inventory", "network.xml", "--events", "quakes.csv", "--sites", "sites.csv"
    events = cli.json("mwspec", "quakes.mseed", *given)["events"]
    assert cli("mwspec", "sds", *given, "-o", "mw.csv", "--records-output", "each.csv").status == 0
    table = pd.read_csv("mw.csv")
    assert table["mw"].tolist() == pytest.approx([event["mw"] for event in events])
    assert table["mw"].tolist() == pytest.approx(quakes.events["mw"].tolist(), abs=0.03)
    assert (table["corner_low_hz"] < quakes.corners).all()
    assert not (table["corner_high_hz"] < quakes.corners).any()
    stress = 7 / 16 * table["moment_nm"] * (table["corner_hz"] / (0.3724 * 3500)) ** 3 / 1e6
    assert table["stress_drop_mpa"].tolist() == pytest.approx(stress.tolist(), nan_ok=True)
    assert stress.count() == (table["corner"] == "resolved").sum() > 0
    assert pd.read_csv("each.csv").groupby("event")["mw"].std().max() < 0.1


def test_the_errors_of_amplifications_enter_that_of_mw(quake, write):
    def std(error):
        rows = "".join(f"{station},1,2,{error}\n" for station in SITES)
        table = write("sites.csv", "station,frequency,amplification,error\n" + rows)
        return spectral_magnitudes(*quake, sites=table).events["std"][0]

    assert std(0.3) == pytest.approx(math.hypot(std(""), 0.2))


def test_events_of_one_stream_may_lie_months_apart(quake, tmp_path):
    stream, inventory, events = quake
    later, first = stream.copy(), as_origins(events)[0]
    for trace in later:
        trace.stats.starttime += 2e7
    origins = [first, replace(first, event="later", time=first.time + 2e7)]
    (stream + later).write(tmp_path / "both.mseed")
    alone = measure_amplitudes(stream, inventory, first)["amplitude"].tolist()
    for both in (stream + later, tmp_path / "both.mseed"):
        found = measure_amplitudes(both, inventory, origins)["amplitude"].tolist()
        assert found == pytest.approx(alone * 2) and len(found) == 20


@pytest.mark.parametrize("header", ["mw", "ML", "Magnitude"])
def test_the_magnitude_of_a_table_is_checked(quake, header):
    for stated, flags in ((5.5, "implausible"), (3.1, ""), (99, ""), ("?", "")):
        events = quake[2].drop(columns="mw").assign(**{header: stated})
        assert spectral_magnitudes(*quake[:2], events).events["flags"][0] == flags


def test_a_small_event_without_a_plateau_is_doubted():
    for mw, doubted in ((2, True), (5.5, False)):
        spectra, origin = exact(mw, 0.2), Origin(event="a", time=0.0)
        found = check_fit(origin, spectra, fit_spectra(spectra, SETTINGS), SETTINGS)
        assert any("no lower bound" in text for _, text in found) == doubted


def test_settings_from_a_file_and_from_options(quake, write):
    usual = spectral_magnitudes(*quake).events["mw"][0]
    path = write("mine.toml", f"radiation = {0.55 / math.sqrt(2)}\nmax_distance_km = 1\n")
    changed = spectral_magnitudes(*quake, settings=path, max_distance_km=200).events["mw"][0]
    assert changed - usual == pytest.approx(math.log10(2) / 3)
    with pytest.raises(InputError, match="Raise max_distance_km"):
        spectral_magnitudes(*quake, settings=path)


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("min_snt = 2", "min_snr"),
        ("shear_speed_km_s = 3500", "from 0.5 to 6"),
        ("band_hz = [5, 1]", "a low and a higher"),
        ("verticals = 'no'", "true or false"),
        ("version = 99", "99"),
    ],
)
def test_bad_settings_are_refused(write, text, part):
    with pytest.raises(InputError, match=f"mine.toml.*{part}"):
        load_spectral_settings(write("mine.toml", text))


def test_nordic_picks_are_those_that_obspy_reads(obspy_files):
    path = obspy_files / "io/nordic/tests/data/select.out"
    ours, theirs = next(iter(read_picks(path).values())), obspy.read_events(path)[0].picks
    waves = [pick for pick in theirs if pick.phase_hint == "S"]
    assert len(waves) > 2
    for pick in waves:
        assert ours[pick.waveform_id.station_code].s == pytest.approx(pick.time.timestamp, abs=1e-3)
