import numpy as np
import obspy
import pandas as pd
import pytest

from benchmarks.loop import GRIMS, recursive_difference
from benchmarks.magnitudes import WOOD_ANDERSON, example_events
from calibration import measure_amplitudes
from instrument_sim import Amplifier, Chain, Epoch, InputError, Network, Seismometer
from stepdata import Origin, Record, load_network, write_model
from tests.validation_page import stated

START = 1.6e9
ORIGIN = Origin(event="e", time=START + 40, latitude=46.5, longitude=8.0, depth_km=10)
FLAT = Chain((Amplifier(name="sensor", gain=1e9, input_unit="m/s", output_unit="counts"),))


def network(chain=FLAT, station="XX.A", place=(46.0, 8.0), **span):
    return Network(
        "test",
        tuple(
            Epoch(
                station=station,
                recorder=f".HH{c}",
                build=lambda: chain,
                latitude=place[0],
                longitude=place[1],
                **span,
            )
            for c in "ZNE"
        ),
    )


def burst(rate=100, frequency=1.25):
    """1 µm of ground at the Wood-Anderson's period, 18 s after the origin."""
    t = np.arange(120 * rate) / rate
    velocity = (
        1e3
        * 2
        * np.pi
        * frequency
        * np.exp(-(((t - 58) / 4) ** 2))
        * np.cos(2 * np.pi * frequency * (t - 58))
    )
    return velocity + np.random.default_rng(0).normal(0, 5, len(t))


def measured(samples, rate=100, start=START, stations=None, **options):
    record = Record(samples, rate, start=start, id="XX.A..HHN")
    return measure_amplitudes([record], stations or network(), [ORIGIN], **options).iloc[0]


@pytest.mark.parametrize("method", ["spectral", "recursive"])
def test_peak_period_time_and_snr(method):
    row = measured(burst(), method=method)
    assert (row["amplitude"], row["period_s"]) == pytest.approx((2.8 / 1.6, 0.8), rel=0.01)
    assert abs(obspy.UTCDateTime(row["peak_time"]).timestamp - START - 58) < 0.5
    assert row["snr"] > 100 and row["flags"] == ""


def test_recursive_filter_converges_with_the_square_of_the_interval():
    assert recursive_difference(100, 5) / recursive_difference(200, 5) == pytest.approx(4, rel=0.02)
    assert abs(recursive_difference(100, 3)) < 0.002


@pytest.mark.parametrize(
    "row", ["20 samples/s", "40 samples/s", "64 samples/s", "100 samples/s", "200 samples/s"]
)
def test_recursive_filter_differs_as_the_manual_says(row):
    rate = float(row.split()[0])
    assert [100 * recursive_difference(rate, hertz) for hertz in (1, 3, 5, 8)] == stated(row)


def test_band_follows_the_rate_and_is_stored():
    row = measured(burst(10), rate=10)
    assert (row["band_low_hz"], row["band_high_hz"]) == (0.1, 3.75)
    assert measured(burst(), band=(0.5, 500))["band_high_hz"] == 37.5
    with pytest.raises(InputError, match="band"):
        measured(burst(), band=(3, 1))


def test_no_hidden_water_level():
    geophone = Chain(
        (Seismometer(period=0.02, damping=0.7, generator=1e9, output_unit="counts"),)
    )  # 64 dB down at 1.25 Hz
    counts = np.fft.irfft(
        np.fft.rfft(burst() / 1e9) * geophone.response(np.fft.rfftfreq(12_000, 0.01))
    )
    assert measured(counts, stations=network(geophone))["amplitude"] == pytest.approx(
        1.75, rel=0.01
    )


def test_highpass_removes_microseisms():
    noisy = burst(frequency=6) + 6e4 * np.sin(2 * np.pi * 0.2 * np.arange(12_000) / 100)
    assert "low_snr" in measured(noisy)["flags"]
    assert measured(noisy, highpass=2)["amplitude"] == pytest.approx(
        measured(burst(frequency=6))["amplitude"], rel=0.02
    )


@pytest.mark.parametrize("fill", [np.nan, 0.0, 1234.0])
def test_never_across_a_gap(fill):
    inside, before = burst() + 300, burst() + 300
    inside[6000:6100] = before[2500:2600] = fill
    assert measured(inside)["flags"] == "gap" and np.isnan(measured(inside)["amplitude"])
    assert measured(before)["amplitude"] == pytest.approx(1.75, rel=0.01)


def test_clipping_taper_short_records_and_epochs():
    assert measured(np.clip(np.rint(burst()), -5000, 5000))["flags"] == "clipped"
    assert measured(burst()[4550:], start=START + 45.5)["flags"] == "taper"
    assert "incomplete" in measured(burst()[:5500])["flags"]
    stations = network(end=START)
    assert "no_epoch" in measured(burst(), stations=stations)["flags"]


def test_agrees_with_obspy(tmp_path):
    inventory = obspy.read_inventory()
    inventory.write(str(tmp_path / "s.xml"), format="STATIONXML")
    traces, records, origins = example_events(1)
    for trace in traces:
        trace.detrend("linear").remove_response(
            inventory, output="VEL", pre_filt=(0.05, 0.1, 37.5, 45), water_level=None
        )
        trace.simulate(paz_simulate=WOOD_ANDERSON, pitsasim=False)
    ours = measure_amplitudes(records, load_network(tmp_path / "s.xml"), origins)["amplitude"]
    assert ours.tolist() == pytest.approx(
        [1000 * np.abs(trace.data).max() for trace in traces], rel=0.01
    )


@pytest.mark.parametrize(
    ("method", "row"),
    [("spectral", "GRIMS north, Wood-Anderson peak"), ("recursive", "GRIMS, recursive filter")],
)
def test_grims(cli, real, write, method, row):
    write_model("grims.xml", network(GRIMS, "CH.GRIMS", (46.5781, 8.3189)))
    write(
        "elm.csv",
        "event,time,latitude,longitude,depth_km\nelm,2020-10-25T19:35:43.38,46.905,9.125,1.4\n",
    )
    waveforms = real / "sed_elm_2020/CH.GRIMS_2020-10-25.mseed"
    assert (
        cli(
            "amplitudes",
            waveforms,
            "--inventory",
            "grims.xml",
            "--events",
            "elm.csv",
            "--method",
            method,
            "-o",
            "r.csv",
        ).status
        == 0
    )
    peak = pd.read_csv("r.csv").set_index("component")["amplitude"]["N"]
    assert peak == pytest.approx(7.324, rel=0.007)  # as far as SciPy is, with this flat response
    assert [peak] == stated(row)
    assert cli.json("ml", "r.csv", "--scale", "sed-mlh")["events"][0]["ml"] == pytest.approx(
        4.3336 - 0.4775, abs=0.01
    )


def test_lkbd(cli, real, write):
    write("e.csv", "event,time,latitude,longitude,depth_km\ne,2012-04-03T02:45:03,46.218,7.706,5\n")
    common = (
        "amplitudes",
        real / "sed_lkbd/LKBD.MSEED",
        "--inventory",
        real / "sed_lkbd/LKBD.dataless",
        "--events",
        "e.csv",
    )
    rows = cli.json(*common)["readings"]
    peaks = [row["amplitude"] for name in "NEZ" for row in rows if row["component"] == name]
    assert peaks == pytest.approx([1.162, 0.950, 1.394], rel=0.01)
    assert peaks == stated("LKBD north, east, vertical")
    write("e.csv", "event,time,latitude,longitude,depth_km\ne,2013-04-03T02:45:03,46.218,7.706,5\n")
    assert "covers" in cli.refuses(*common)


def test_pkp_window_follows_the_travel_time():
    """In iasp91, PKIKP from a shallow source reaches 150° after about 1186 s."""
    t = np.arange(40_000) / 20
    pulses = sum(size * np.exp(-(((t - at) / 3) ** 2)) for at, size in ((1195, 1), (1400, 5)))
    record = Record(
        100 * 2 * np.pi * pulses * np.cos(2 * np.pi * t), 20, start=START, id="XX.A..HHZ"
    )
    origin = Origin(event="far", time=START, latitude=0, longitude=150, depth_km=10)
    row = measure_amplitudes([record], network(place=(0, 0)), [origin], phase="pkp").iloc[0]
    assert (row["amplitude"], row["period_s"]) == pytest.approx((100, 1), rel=0.02)
    assert row["unit"] == "nm"
