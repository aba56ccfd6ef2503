"""Synthetic records that are clipped, noisy or wrongly described, through all three commands."""

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, InstrumentSensitivity, Response, Station
from scipy import signal

from calibration.quality.clipping import off_scale_mask
from calibration.quality.gaps import gaps_in
from stepdata import load_model

T = np.arange(12000) / 100
START = obspy.UTCDateTime(2020, 1, 1)
INPUTS = ("q.mseed", "--inventory", "s.xml", "--events", "o.csv")
MODEL = ("--model", "sed1983:SIE:adc")


def quake(peak, noise=1e-3, seed=0):
    rng = np.random.default_rng(seed)
    shaking = signal.sosfilt(
        signal.butter(4, (1, 3), "band", fs=100, output="sos"), rng.normal(size=len(T))
    )
    shaking *= np.exp(-(((T - 50) / 4) ** 2))
    return np.rint(peak * (shaking / np.abs(shaking).max() + noise * rng.normal(size=len(T))))


def rippled(samples, limit):
    fine = np.clip(signal.resample_poly(samples, 4, 1), -limit, limit)
    return np.rint(signal.resample_poly(fine, 1, 4) + np.random.default_rng(1).normal(0, 3, len(T)))


def wrapped(samples, bits):
    return (samples + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


@pytest.fixture
def files(write):
    def make(gain=1e7, unit="M/S**2", **channels):
        response = Response(instrument_sensitivity=InstrumentSensitivity(gain, 1, unit, "COUNTS"))
        listed = [Channel(code, "", 46, 8, 0, 0, response=response) for code in channels]
        network = obspy.core.inventory.Network("XX", [Station("A", 46, 8, 0, channels=listed)])
        obspy.Inventory([network]).write("s.xml", format="STATIONXML")
        head = {"network": "XX", "station": "A", "sampling_rate": 100, "starttime": START}
        traces = [
            obspy.Trace(x.astype(np.int32), head | {"channel": c}) for c, x in channels.items()
        ]
        obspy.Stream(traces).write("q.mseed", format="MSEED")
        write("o.csv", f"event,time,latitude,longitude,depth_km\nq,{START + 35},46.4,8,8\n")

    return make


@pytest.mark.parametrize(
    "samples",
    [
        rippled(quake(2e4), 2000),
        rippled(quake(1e7), 2**23),
        wrapped(quake(1e7), 24),
        wrapped(quake(4e4), 16),
    ],
)
def test_all_commands_see_the_same_clipping(cli, files, samples):
    files(HNE=samples, HNN=quake(1e5))
    assert [row["flags"] or "" for row in cli.json("amplitudes", *INPUTS)["readings"]] == [
        "clipped",
        "",
    ]
    replayed = cli.json("replay", *INPUTS, *MODEL)
    assert replayed["count"] == 1 and "is clipped" in str(replayed["warnings"])
    assert "is clipped" in str(cli.json("restore", "q.mseed:XX.A..HNE", "--model", "s.xml"))


def test_earthquakes_and_sines_on_scale_are_not_clipped():
    assert not any(
        off_scale_mask(quake(10 ** (1 + seed / 10), seed=seed)).any() for seed in range(58)
    )
    for hz in (0.1, 0.73, 1, 4.1, 5, 10, 25):
        for peak in (2000, 32000, 8.2e6):
            sine = peak * np.sin(2 * np.pi * hz * T + 0.3)
            assert not off_scale_mask(np.rint(sine)).any(), (hz, peak)


def test_a_slow_swing_to_the_limit_is_no_calibration_sine():
    swing = 8.1e6 * np.sin(2 * np.pi * T / 120) + 1e5 * np.sin(2 * np.pi * T)
    assert off_scale_mask(np.rint(swing)).any()


def test_a_plateau_under_its_overshoot_is_no_gap():
    samples = quake(8.4e6)
    samples[5000:5040] = 8.2e6
    assert not gaps_in(samples, 100, None).any()
    samples[5000:5040] = 0
    assert gaps_in(samples, 100, None).sum() == 40


def test_replay_leaves_out_noise_and_a_baseline_step(cli, files):
    files(HNE=quake(1e4, noise=3), HNN=quake(1e5), HNZ=quake(1e5) + 3e5 * (T > 50))
    replayed = cli.json("replay", *INPUTS, *MODEL, "-o", "own.toml")
    noisy, measured, _ = cli.json("amplitudes", *INPUTS)["readings"]
    assert noisy["flags"] == "low_snr"
    assert [row["wa_mm"] for row in replayed["traces"]] == pytest.approx(
        [measured["amplitude"]], rel=0.01
    )
    said = str(replayed["warnings"])
    assert "HNE, event q is left out: its signal-to-noise" in said
    assert "HNZ, event q is left out" in said and "own.toml is written, but" in said


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (quake(1e5) + np.roll(quake(3e5), 4000), "outside the event's window"),
        (quake(1e4) + np.rint(2e2 * np.sin(2 * np.pi * T / 4)) * 5, "under 5"),
    ],
)
def test_replay_takes_no_peak_that_may_not_be_the_earthquakes(cli, files, samples, reason):
    files(HNE=samples)
    assert reason in cli.refuses("replay", *INPUTS, *MODEL)


def test_replay_counts_no_peak_for_two_earthquakes(cli, files, write):
    files(HNE=quake(1e5))
    rows = "".join(f"{name},{START + at},46.4,8,8\n" for name, at in (("a", 25), ("b", 37)))
    write("o.csv", "event,time,latitude,longitude,depth_km\n" + rows)
    replayed = cli.json("replay", *INPUTS, *MODEL)
    assert [row["event"] for row in replayed["traces"]] == ["b"]
    assert "event a is left out: its peak may be that of event b" in replayed["warnings"][0]


def test_replay_counts_an_earthquake_that_is_listed_twice_no_more_than_once(cli, files, write):
    files(HNE=quake(1e5))
    head, row = "event,time,latitude,longitude,depth_km\n", f",{START + 30},46.4,8,8\n"
    write("o.csv", f"{head}q{row}q{row}")
    assert [trace["event"] for trace in cli.json("replay", *INPUTS, *MODEL)["traces"]] == ["q"]
    write("o.csv", f"{head}a{row}b{row}")
    assert "may be that of event b" in cli.refuses("replay", *INPUTS, *MODEL)


def test_a_bare_sensitivity_is_doubted_once_for_each_kind_of_channel(cli, files):
    files(1e9, "M/S", **dict.fromkeys(("EHE", "EHN", "HHE", "HHN"), quake(1e5)))
    for command in (("amplitudes", *INPUTS), ("replay", *INPUTS, *MODEL)):
        short, broad = sorted(w for w in cli.json(*command)["warnings"] if "only a sens" in w)
        assert "EH channels" in short and "HH channels" in broad


def test_replay_leaves_out_slow_waves_given_as_ground_motion(cli, write):
    swing = 1e-3 * np.sin(2 * np.pi * T / 8) * np.exp(-(((T - 60) / 15) ** 2))
    obspy.Trace(swing, {"sampling_rate": 100}).write("q.mseed", format="MSEED")
    assert "too long for a local" in cli.refuses("replay", "q.mseed", "--unit", "m/s", *MODEL)


@pytest.mark.parametrize(("unit", "doubted"), [("M/S", True), ("M/S**2", False)])
def test_a_seismometer_with_only_a_sensitivity_is_doubted(unit, doubted):
    chain = load_model(Response(instrument_sensitivity=InstrumentSensitivity(1, 1, unit, "COUNTS")))
    assert ("only a sensitivity" in str(chain.notes)) == doubted


@pytest.mark.parametrize(("gain", "reason"), [(4e12, "anywhere on Earth"), (1, "implausible")])
def test_replay_refuses_an_impossible_gain(cli, files, gain, reason):
    files(gain, HNE=quake(1e6))
    assert reason in cli.refuses("replay", *INPUTS, *MODEL)


def test_replay_passes_on_the_warnings_of_a_response(cli, write):
    obspy.read().write("q.mseed", format="MSEED")
    inventory = obspy.read_inventory()
    for channel in (c for network in inventory for station in network for c in station):
        channel.response.instrument_sensitivity.value *= 3
    inventory.write("s.xml", format="STATIONXML")
    assert "stated sensitivity" in str(cli.json("replay", *INPUTS[:3], *MODEL)["warnings"])


def test_restore_tells_noise_from_strong_motion_and_names_a_bare_sensitivity(cli, files):
    files(HNE=quake(1000, noise=0.2), HNN=quake(1000)[:5000])
    noisy, cut = (
        str(cli.json("restore", f"q.mseed:XX.A..HN{c}", "--model", "s.xml")) for c in "EN"
    )
    assert "strong motion" not in noisy and "sensitivity alone" in noisy
    assert "ends in strong motion" in cut
