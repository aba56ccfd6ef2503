"""Amplitudes for mb and Ms, against closed forms and ObsPy's own simulation."""

import numpy as np
import obspy
import pytest
from obspy.geodetics import locations2degrees
from obspy.taup import TauPyModel

from calibration import local_magnitudes, measure_amplitudes
from calibration.magnitude.measure.amplitude_procedures import has_hump, largest_swing
from instrument_sim import Amplifier, Chain, Epoch, InputError, Network
from stepdata import Origin
from tests.validation_page import stated

#: IASPEI's standard responses, each with three zeros at 0.
POLES = {
    "mb": [-3.725 + 6.22j, -3.725 - 6.22j, -5.612, -13.24, -21.08],
    "ms-20": [-0.4018 + 0.08559j, -0.4018 - 0.08559j, -0.04841, -0.08816],
}
PERIODS = {"mb": (0, 3), "ms-20": (18, 22), "mb-bb": (0.2, 30), "ms-bb": (3, 60)}
ORIGIN = Origin(event="a", time="2000-01-01", latitude=0, longitude=0, depth_km=10)
FLAT = Chain([Amplifier(name="flat", gain=1e9, input_unit="m/s", output_unit="counts")])
NETWORK = Network(
    "n",
    [Epoch(station="XX.A", recorder=".BHZ", build=lambda: FLAT, latitude=0, longitude=60)],
)
P_S, RAYLEIGH_S = 606.7, 2000


def packet(period, centre, nm=1000.0, noise=0.01, rate=20.0, seconds=3400):
    """Ground velocity of a slowly modulated sine of `nm` displacement."""
    t = np.arange(0, seconds, 1 / rate) - centre
    ground = nm * np.exp(-((t / (8 * period)) ** 2)) * np.sin(2 * np.pi * t / period)
    samples = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(len(t), 1 / rate) * np.fft.rfft(ground))
    samples += noise * np.random.default_rng(0).standard_normal(len(t))
    codes = {"network": "XX", "station": "A", "channel": "BHZ"}
    return obspy.Trace(samples, codes | {"sampling_rate": rate, "starttime": ORIGIN.time})


def measured(trace, scale):
    return measure_amplitudes(trace, NETWORK, ORIGIN, scale=scale)


@pytest.mark.parametrize(
    ("scale", "period", "centre", "kind", "magnitude"),
    [  # Q(60°, 10 km) is 6.9
        ("mb", 0.8, P_S + 25, "IAmb nm", np.log10(1000 / 0.8) + 3.9),
        ("mb-bb", 2.0, P_S + 40, "IVmB_BB nm/s", np.log10(1000 / 2) + 3.9),
        ("ms-20", 20.0, RAYLEIGH_S, "IAMs_20 nm", np.log10(50) + 1.66 * np.log10(60) + 0.3),
        ("ms-bb", 10.0, RAYLEIGH_S, "IVMs_BB nm/s", np.log10(100) + 1.66 * np.log10(60) + 0.3),
    ],
)
def test_a_sine_gives_its_amplitude_period_and_magnitude(scale, period, centre, kind, magnitude):
    rows = measured(packet(period, centre), scale)
    (row,) = rows.to_dict("records")
    assert (f"{row['type']} {row['unit']}", row["flags"]) == (kind, "")
    size = 1000 * (2 * np.pi / period if "/s" in kind else 1)
    assert (row["amplitude"], row["period_s"]) == pytest.approx((size, period), rel=0.01)
    assert local_magnitudes(rows, scale).station_ml[0] == pytest.approx(magnitude, abs=0.01)


@pytest.mark.parametrize(("centre", "nm"), [(P_S + 20, 1000), (P_S + 60, 3000)])
def test_a_p_train_that_is_still_strong_is_followed_up_to_pp(centre, nm):
    """PP comes 133 s after P. What follows a train that has died down is another event's."""
    trace = packet(1, centre)
    trace.data += packet(1, P_S + 100, 3000).data + packet(1, P_S + 160, 9000).data
    assert measured(trace, "mb")["amplitude"][0] == pytest.approx(nm, rel=0.01)


def test_a_second_hump_is_seen():
    t = np.arange(0, 40, 0.01)
    for trace, humped in ((np.sin(t), False), (np.sin(t) + 0.5 * np.sin(3 * t + 0.2), True)):
        assert has_hump(trace, 100, largest_swing(trace, 100, (0, 100))) == humped


def test_a_swing_is_peak_to_trough_and_of_the_wanted_period():
    t = np.arange(0, 400, 0.5)
    assert largest_swing(0.5 + np.sin(t), 2, (0, 100)).amplitude == pytest.approx(1, rel=0.002)
    both = np.where(t < 200, 3 * np.sin(2 * np.pi * t / 40), np.sin(2 * np.pi * t / 20))
    assert largest_swing(both, 2, (18, 22))[:2] == pytest.approx((1, 20))
    assert largest_swing(both, 2, (1, 3))[:2] == pytest.approx((3, 40))
    assert largest_swing(t, 2, (1, 3)) is None


def test_spoilt_records_are_flagged():
    clipped = packet(20, RAYLEIGH_S)
    clipped.data = clipped.data.clip(-150, 150)
    whole = packet(20, RAYLEIGH_S)
    start = whole.stats.starttime
    for trace, scale, flag in (
        (clipped, "ms-20", "clipped"),
        (packet(1, P_S + 20, nm=0.01, noise=50), "mb", "low_snr"),
        (whole.slice(endtime=start + RAYLEIGH_S), "ms-20", "incomplete"),
    ):
        assert flag in measured(trace, scale)["flags"][0]
    with pytest.warns(UserWarning, match="has 1 samples/s, and mb needs 10"):
        assert measured(packet(1, P_S + 20, rate=1), "mb")["flags"][0] == "too_slow"
    with pytest.warns(UserWarning, match="no stretch before the P wave"):
        assert np.isnan(measured(whole.slice(start + 1000), "ms-20")["snr"][0])
    for options in ({"scale": "iaspei"}, {"scale": "mb", "phase": "pkp"}):
        with pytest.raises(InputError, match=r"(?i)leave"):
            measure_amplitudes(whole, NETWORK, ORIGIN, **options)


def by_obspy(trace, inventory, scale, corners, begin, end):
    """Amplitude and period, from ObsPy's evalresp and a trace interpolated tenfold."""
    trace, poles = trace.copy().detrend(), POLES.get(scale)
    trace.remove_response(inventory, "DISP" if poles else "VEL", None, corners)
    if poles:
        paz = {"poles": poles, "zeros": [0, 0, 0], "gain": 1, "sensitivity": 1}
        trace.simulate(paz_simulate=paz, taper=False, pitsasim=False)
    trace = trace.slice(begin - 10, end + 10)
    trace.interpolate(10 * trace.stats.sampling_rate, "lanczos", a=8).trim(begin, end)
    halves = np.split(np.arange(len(trace)), np.flatnonzero(np.diff(np.sign(trace.data))) + 1)
    tops = np.array([half[np.abs(trace.data[half]).argmax()] for half in halves[1:-1]])
    swings = zip(
        np.abs(np.diff(trace.data[tops])) / 2, 2 * np.diff(tops) * trace.stats.delta, strict=False
    )
    size, period = max(s for s in swings if PERIODS[scale][0] <= s[1] <= PERIODS[scale][1])
    s = 2j * np.pi / period
    return 1e9 * size / (abs(s**3 / np.prod(s - np.array(poles))) if poles else 1), period


def test_yellowknife_mb_amplitudes_agree_with_obspy(real, cli):
    folder = real / "yellowknife"
    waves, stations, events = (
        folder / f"array_{name}"
        for name in ("yellowknife_2012-08-14.mseed", "yellowknife.xml", "2012-08-14_event.xml")
    )
    given = [waves, "--inventory", stations, "--events", events]
    rows = cli.json("amplitudes", *given, "--scale", "mb", "-o", "mb.csv")["readings"]
    inventory, origin = obspy.read_inventory(stations), obspy.read_events(events)[0].origins[0]
    stream, model, theirs = obspy.read(waves), TauPyModel("iasp91"), []
    for row in rows:
        (trace,) = stream.select(station=row["station"][3:])
        place = inventory.get_coordinates(trace.id, origin.time)
        arc = locations2degrees(
            origin.latitude, origin.longitude, place["latitude"], place["longitude"]
        )
        p, pp = (origin.time + model.get_travel_times(583.2, arc, [n])[0].time for n in ("P", "PP"))
        part = trace.slice(p - 100, pp + 100)
        size, period = by_obspy(part, inventory, "mb", (0.05, 0.1, 7.5, 9), p - 5, pp)
        theirs.append(np.log10(size / period))
    ours = np.log10([row["amplitude"] / row["period_s"] for row in rows])
    (bound,) = stated("mb amplitudes, 18 Yellowknife verticals")
    assert ours == pytest.approx(theirs, abs=bound.expected)
    (event,) = cli.json("magnitude", "mb.csv", "--scale", "mb")["events"]
    by_hand = np.median(theirs) + 6.2 - 3  # Gutenberg and Richter's Q at 51.5° and 583 km
    assert event["count"] == 18 and event["magnitude"] == pytest.approx(by_hand, abs=0.01)


@pytest.mark.parametrize("scale", ["ms-20", "ms-bb"])
def test_real_surface_waves_agree_with_obspy(obspy_files, scale):
    """A horizontal of ULN stands in for a vertical, and the origin only places the window."""
    folder = obspy_files / "core/tests/data"
    (trace,) = obspy.read(folder / "IU_ULN_00_LH1_2015-07-18T02.mseed")
    inventory = obspy.read_inventory(folder / "IU_ULN_00_LH1.xml")
    channel = inventory[0][0][0]
    channel.code = trace.stats.channel = "LHZ"
    channel.dip = -90
    origin = Origin(event="a", time=trace.stats.starttime, latitude=-10.4, longitude=165.1)
    (row,) = measure_amplitudes(trace, inventory, origin, scale=scale).to_dict("records")
    speeds = (4.0 if scale == "ms-20" else 4.5, 2.5)
    window = (trace.stats.starttime + row["epicentral_km"] / speed for speed in speeds)
    low = 0.005 if scale == "ms-20" else 0.01
    expected = by_obspy(trace, inventory, scale, (low / 2, low, 0.375, 0.45), *window)
    (percent,) = stated("Ms_20 and Ms_BB amplitudes, one horizontal of ULN")
    assert (row["amplitude"], row["period_s"]) == pytest.approx(
        expected, rel=percent.expected / 100
    )
    assert row["flags"] == "" and row["snr"] > 10
