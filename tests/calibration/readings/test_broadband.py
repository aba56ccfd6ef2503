"""The broadband conversion, the error of both conversions, and replay."""

from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy import stats

from benchmarks.loop import conversion_scores, pooled
from calibration import convert, load_scale, local_magnitudes
from calibration.readings.conversion import broadband_regression, stochastic_method
from calibration.readings.conversion.broadband import variance_with_bias
from calibration.readings.conversion.settings import load_conversion, write_conversion
from calibration.readings.station_corrections import Correction
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim.chain import Chain
from instrument_sim.emulation.peak_reading import largest_peak
from instrument_sim.network import Epoch, Network
from instrument_sim.stages.digital_and_tabulated import Tabulated
from stepdata import Record, write_records
from tests.validation_page import stated

FEW = (
    "event,station,amplitude,unit,period_s,distance_km\n"
    "a,SIE,12,mm,0.3,41\na,DIX,7,mm,,55\na,MMK,4200,count,0.4,80\n"
)
SED = ("--network", "sed1983")


def readings(**columns):
    usual = {"station": "SIE", "amplitude": 10, "unit": "mm", "period_s": 0.3, "distance_km": 50}
    return pd.DataFrame(usual | {"event": "a"} | columns)


@pytest.fixture(scope="module")
def replayed(real):
    recorders = ("develocorder", "adc")
    return [conversion_scores(station, each) for station in ("SIE", "DIX") for each in recorders]


@pytest.mark.parametrize(
    ("row", "chosen", "case"),
    [
        ("all four; 0.01 s", range(4), "0.01 s"),
        ("all four; 0.1 s", range(4), "0.1 s"),
        ("all four; none", range(4), "none"),
        ("1 s, `develocorder`; 0.01 s", [0], "0.01 s"),
        ("1 s, `adc`; 0.01 s", [1], "0.01 s"),
        ("2 s, `develocorder`; 0.01 s", [2], "0.01 s"),
        ("2 s, `adc`; 0.01 s", [3], "0.01 s"),
    ],
)
def test_a_conversion_costs_what_the_manual_says(replayed, row, chosen, case):
    found = pooled([replayed[index] for index in chosen])
    scores = [found[case, method] for method in ("sine", "broadband")]
    assert [v for s in scores for v in (s["bias"], s["rms"], 100 * s["held"])] == stated(row)


def test_real_earthquakes_through_film_and_digitiser(replayed):
    for path in replayed:
        for case, most in (("0.01 s", 0.75), ("0.1 s", 0.75), ("none", 1)):
            sine, broadband = path[case, "sine"], path[case, "broadband"]
            assert case == "none" or abs(broadband["bias"]) < 0.02
            assert broadband["rms"] < most * sine["rms"]
            assert min(sine["held"], broadband["held"]) > 0.88
    together = pooled(replayed)
    assert max(found["held"] for (case, _), found in together.items() if case != "none") < 0.98
    assert abs(together["none", "broadband"]["bias"]) < 0.02


def test_far_from_a_large_earthquake_the_error_allows_for_surface_waves(sed):
    frame = readings(event=["large", "large", "small"], amplitude=[4e3, 8e4, 9], period_s=0.9)
    frame = frame.assign(distance_km=[500, 90, 500])
    for method in ("sine", "broadband"):
        result = convert(frame, sed, conversion=method)
        far, *others = result.wa_relative_std / np.log(10)
        assert far > 0.35 and max(others) < 0.15
    (said,) = (each for each in result.warnings if "surface waves" in each)
    assert "at 500 km" in said
    drawn = frame.assign(unit="wa-mm", amplitude=100, wood_anderson="wood-anderson-2080")
    assert convert(drawn, conversion="broadband").wa_relative_std.max() < 0.1


@pytest.mark.parametrize("unit", ["nm", "nm/s"])
def test_an_instrument_that_favours_surface_waves_is_not_said_to_miss_them(unit):
    frame = readings(amplitude=[1e6], period_s=0.9).assign(unit=unit, distance_km=500)
    result = convert(frame, conversion="broadband")
    assert result.wa_relative_std[0] / np.log(10) > 0.2
    assert "hardly shows" not in str(result.warnings)


@pytest.mark.parametrize("lowest", [0.3, 1.1])
def test_a_table_that_ends_short_of_surface_waves_misses_them(lowest):
    curve = {"frequencies": (lowest, 5, 40), "amplitudes": (2e4 * lowest, 1e5, 1e4)}
    chain = Chain((Tabulated(name="curve", input_unit="m", output_unit="mm", **curve),))
    network = Network("own", (Epoch(station="SIE", recorder="drum", build=lambda: chain),))
    frame = readings(amplitude=[50], period_s=0.5, distance_km=500)
    result = convert(frame, network, conversion="broadband")
    assert result.wa_relative_std[0] / np.log(10) > 0.4
    assert "hardly shows" in str(result.warnings)


def test_a_region_without_ringing_has_none(write):
    text = "version = 1\n[[region]]\nq = 180.0\nkappa_s = 0.04\n"
    assert load_conversion(write("own.toml", text)).earthquakes.region[0].ringing_s == 0


def test_round_trip_on_other_simulations_holds_95_per_cent(sed):
    quakes = stochastic_method.population(replace(load_conversion().earthquakes, seed=1))
    peak, period = stochastic_method.read_through(quakes, sed.chain("SIE", "develocorder"))
    true = stochastic_method.read_through(quakes, wood_anderson("wood-anderson"))[0]
    period = (period * 10 ** (0.02 * quakes.errors[0])).round(1).clip(0.1)
    for km in (quakes.distance_km, np.nan):
        for read in (period, np.nan):
            frame = readings(event="", amplitude=peak, period_s=read, distance_km=km)
            for method in ("sine", "broadband"):
                result = convert(frame, sed, conversion=method)
                std = np.sqrt(result.wa_relative_std**2 - result.reading_relative_std**2)
                assert 0.93 < np.mean(np.abs(np.log(result.wa_mm / true)) < 1.96 * std) < 0.97
            assert abs(np.log10(result.wa_mm / true).mean()) < 0.01


def test_swings_are_read_as_the_analyst_reads_them():
    noise = np.random.default_rng(0).standard_normal((20, 1025)) * (np.arange(1025) < 60)
    traces = np.fft.irfft(noise * np.exp(1j * np.arange(1025) ** 2))
    for trace, size, period in zip(traces, *stochastic_method._largest_swings(traces), strict=True):
        own = largest_peak(np.roll(trace, 1024 - np.argmax(np.abs(trace))), 1)
        assert (size, period) == pytest.approx(own[:2], rel=0.005)


def test_interval_of_a_biased_error_is_the_folded_normals():
    bias = np.linspace(0, 5, 51)
    half = 1.96 * np.sqrt(variance_with_bias(bias, np.ones(51)))
    np.testing.assert_allclose(half, stats.foldnorm.ppf(0.95, bias), rtol=0.01)


def test_what_was_read_itself_is_left_alone():
    frame = readings(unit=["wa-mm", "um", "um/s"], period_s=[np.nan, 0.3, 0.3])
    result = convert(frame, conversion="broadband")
    assert (result.wa_mm[0], result.wa_relative_std[0]) == (10, 0)
    assert (result.ground_um[1], result.ground_relative_std[1]) == pytest.approx((10, 0))
    assert min(result.ground_relative_std[[0, 2]].min(), result.wa_relative_std[1:].min()) > 0.05
    other = convert(frame.assign(wood_anderson="wood-anderson-2080"), conversion="broadband")
    assert 2800 / 2080 * 0.7 / 0.8 < other.wa_mm[0] / 10 < 2800 / 2080


def test_one_simulation_serves_every_gain_and_a_rerun_agrees(sed):
    frame = readings(station=list(sed.stations))
    broadband_regression._peaks.cache_clear()
    broadband_regression.regression.cache_clear()
    first = convert(frame, sed, conversion="broadband").wa_mm
    assert (
        broadband_regression._peaks.cache_info().misses == 4
    )  # two sensors, ground and Wood-Anderson
    for cached in (
        stochastic_method.population,
        broadband_regression._peaks,
        broadband_regression.regression,
    ):
        cached.cache_clear()
    np.testing.assert_array_equal(convert(frame, sed, conversion="broadband").wa_mm, first)


def test_size_comes_from_the_events_readings_but_not_clipped_ones(sed):
    def first(**columns):
        frame = readings(amplitude=[5, 9000, 9000], unit=["mm", "wa-mm", "wa-mm"], period_s=np.nan)
        return convert(frame.assign(**columns), sed, conversion="broadband").wa_mm[0]

    alone = first(event=["a", "b", "b"])
    assert first() > 1.05 * alone  # a larger event has longer periods, which the film lacks
    assert first(clipped=[0, 1, 1]) == pytest.approx(alone, rel=1e-5)


@pytest.mark.parametrize(
    "column", [{"distance_km": 9000}, {"type": "mb"}, {"phase": "PKP"}, {"period_s": 20}]
)
def test_other_waves_fall_back_with_a_warning(sed, column):
    frame = readings(amplitude=[10], **column)
    result = convert(frame, sed, conversion="broadband")
    assert result.wa_mm == convert(frame, sed).wa_mm
    assert result.rows[["flags", "wa_conversion"]].values.tolist() == [["as_sine", "sine"]]
    assert "converted as a sine" in result.warnings[-1]


def test_sine_magnitudes_simulate_nothing_until_their_error_is_asked_for(sed):
    stochastic_method.population.cache_clear()
    broadband_regression.regression.cache_clear()
    result = local_magnitudes(readings(amplitude=[10]), load_scale("sed-1984"), sed)
    assert broadband_regression.regression.cache_info().misses == 0
    assert 0.04 < result.station_ml_std[0] < 0.2


def test_commands_agree_and_a_converted_table_keeps_its_error(cli, write):
    write("r.csv", FEW)
    assert "--conversion broadband would" in " ".join(cli("wa", "r.csv", *SED).out.split())
    sine, broad = (
        pd.DataFrame(cli.json("wa", "r.csv", *SED, "--conversion", name)["readings"])
        for name in ("sine", "broadband")
    )
    change = np.log10(broad["wa_mm"] / sine["wa_mm"])
    np.testing.assert_allclose(sine["broadband_change"], change, atol=1e-5)
    ml = ("--scale", "sed-1984", "--explain", "a", "--conversion", "broadband")
    cli("wa", "r.csv", *SED, "--conversion", "broadband", "-o", "c.csv")
    direct, stored = cli.json("ml", "r.csv", *SED, *ml), cli.json("ml", "c.csv", *ml, "-o", "m.csv")
    assert stored["warnings"] == cli.json("ml", "m.csv", *ml)["warnings"] == []
    for terms in (pd.DataFrame(each["terms"]) for each in (direct, stored)):
        np.testing.assert_allclose(terms["wa_mm"], broad["wa_mm"], rtol=1e-4)
        relative = broad["wa_mm_std"] / broad["wa_mm"]
        np.testing.assert_allclose(terms["conversion_std"] * np.log(10), relative, rtol=1e-3)
    assert "as it stands" in cli.json("ml", "c.csv", *ml[:2])["warnings"][0]


def test_settings_are_read_back_and_refused_when_wrong(cli, write):
    write_conversion("all.toml", load_conversion())
    assert load_conversion("all.toml") == load_conversion()
    write("r.csv", FEW)
    for text, message in (
        ("version = 2", "newer"),
        ("stress_drop_mpa = 4e6", "from 0.01 to 200"),
        ("stress_drop = 4", "stress_drop_mpa"),
        ("magnitudes = 3", "a list"),
        ("[[region]]\nq = 100", "kappa_s"),
    ):
        write("s.toml", text)
        assert message in cli.refuses("wa", "r.csv", *SED, "--conversion-settings", "s.toml")


def test_replay_finds_the_true_peaks_and_its_adjustment_removes_the_bias(cli, write, real):
    folder = real / "ground_motions"
    command = ["replay", *folder.glob("[cg]*.mseed"), "--unit", "m/s", "--model", "sed1983:SIE:adc"]
    command += ["--distances", folder / "traces.csv"]
    first = cli.json(*command, "-o", "own.toml", "--plot", "replay.png")
    listed = pd.read_csv(folder / "traces.csv")
    both = pd.DataFrame(first["traces"]).merge(listed, on=["event", "channel", "distance_km"])
    assert len(both) == first["count"] == 60
    np.testing.assert_allclose(both["wa_mm_x"], both["wa_mm_y"], rtol=0.03)
    again = cli.json(*command, "--conversion-settings", "own.toml")
    assert [abs(row["bias"]) < 1e-3 for row in again["summary"]] == [False, True, False, True]
    assert again["adjustment"] == first["adjustment"]
    write("r.csv", "station,amplitude,unit,period_s\nSIE,900,count,0.2\nSIE,9,mm,0.2\n")
    plain, own = (
        pd.DataFrame(cli.json("wa", "r.csv", *SED, "--conversion", "broadband", *more)["readings"])
        for more in ([], ["--conversion-settings", "own.toml"])
    )
    offset = first["adjustment"]["offset"][0]
    np.testing.assert_allclose(np.log10(own["wa_mm"] / plain["wa_mm"]), [offset, 0], atol=1e-5)


def test_replay_of_counts_agrees_with_amplitudes(cli, write):
    obspy.read().write("q.mseed", format="MSEED")
    obspy.read_inventory().write("s.xml", format="STATIONXML")
    write("o.csv", "event,time,latitude,longitude,depth_km\nq,2009-08-24T00:20:06,47.7,12.8,8\n")
    inputs, model = ("q.mseed", "--inventory", "s.xml", "--events", "o.csv"), "sed1983:DIX:adc"
    replayed = cli.json("replay", *inputs, "--model", model)
    measured = sorted(row["amplitude"] for row in cli.json("amplitudes", *inputs)["readings"])
    assert sorted(row["wa_mm"] for row in replayed["traces"]) == pytest.approx(measured, rel=0.03)
    assert "events' own" in replayed["warnings"][-1]
    assert "--inventory" in cli.refuses("replay", "q.mseed", "--model", model)
    assert "too large" in cli.refuses("replay", "q.mseed", "--model", model, "--unit", "m/s")


@pytest.mark.parametrize("method", ["sine", "broadband"])
def test_converting_a_converted_table_keeps_its_stored_rows(sed, method):
    frame = readings(
        amplitude=[12, 4200, 3], unit=["mm", "count", "um"], period_s=[np.nan, 0.4, 0.2]
    )
    first = convert(frame, sed, conversion=method).rows
    again = convert(first, conversion=method).rows
    pd.testing.assert_frame_equal(*(t[:2].select_dtypes(float) for t in (again, first)), rtol=1e-5)
    # The row in µm is converted anew, with the event's size from the stored amplitudes.
    assert again["wa_mm"][2] == pytest.approx(first["wa_mm"][2], rel=0.01)
    halved = convert(first, gains=[Correction("SIE", 2)], conversion=method)
    np.testing.assert_allclose(halved.ground_um[:2], first["ground_um"][:2] / 2, rtol=1e-5)


def test_a_scale_of_ground_amplitude_takes_a_stored_broadband_reading_as_a_sine(sed):
    frame = readings(amplitude=[12])
    scale = replace(load_scale("sed-1984"), instrument="ground", amplitude_unit="um")
    stored = convert(frame, sed, conversion="broadband").rows
    direct = local_magnitudes(frame, scale, sed).station_ml
    assert local_magnitudes(stored, scale).station_ml == pytest.approx(direct, abs=1e-5)


def test_ml_says_when_its_errors_leave_out_the_method(cli, write):
    def says(*arguments):
        return "leave out the error" in " ".join(
            cli("ml", *arguments, "--scale", "sed-1984").out.split()
        )

    write("r.csv", FEW)
    cli("wa", "r.csv", *SED, "-o", "c.csv")
    newer = ["wa_mm_reading_std", "ground_um_reading_std", "wa_conversion", "broadband_change"]
    pd.read_csv("c.csv").drop(columns=newer).to_csv("old.csv", index=False)
    write("slow.csv", FEW.replace("0.4", "9"))
    assert [says("r.csv", *SED), says("c.csv")] == [False, False]
    assert says("old.csv") and says("slow.csv", *SED)


def test_an_absurd_reading_does_not_spoil_its_events_size(sed):
    frame = readings(amplitude=[5, 9000, 1e60], unit=["mm", "wa-mm", "mm"], period_s=np.nan)
    first, without = (convert(t, sed, conversion="broadband").wa_mm[0] for t in (frame, frame[:2]))
    assert first == pytest.approx(without, rel=1e-5)


def test_replay_skips_dead_channels_and_other_units_and_writes_every_output(cli, write, tmp_path):
    live = Record(obspy.read()[0].data * 1e-9, 100, id="BW.RJOB..EHZ", unit="m/s")
    write_records("q.mseed", [live, Record(np.full(3000, 1.234e-6), 100, id="BW.RJOB..EHN")])
    write_records("moved.csv", [replace(live, unit="m")])
    write("km.csv", "event,station,distance_km\nq,RJOB,40\n")
    common = ("--unit", "m/s", "--model", "sed1983:SIE:adc", "--distances", "km.csv")
    outputs = ("-o", "s.toml", "--plot", "p.png", "--report", "r.html", "--traces-output", "t.csv")
    result = cli.json("replay", "q.mseed", "moved.csv", *common, *outputs)
    assert result["count"] == load_conversion("s.toml").adjustments[0].traces == 1
    assert "--unit m." in result["warnings"][0] and "flat" in result["warnings"][1]
    assert "<img" in (tmp_path / "r.html").read_text() and len(pd.read_csv("t.csv")) == 2
    (trace,) = cli.json("replay", "q.mseed:BW.RJOB..EHZ", *common)["traces"]
    assert (trace["event"], trace["distance_km"]) == ("q", 40)


def test_replay_keeps_the_events_after_a_broken_one(cli, write):
    trace = obspy.read()[0]
    samples = np.tile(
        np.pad(trace.data, (0, 27000), mode="reflect") * np.r_[np.ones(3000), np.full(27000, 0.01)],
        2,
    )
    samples[600:700] = np.nan
    write_records(
        "q.mseed", [Record(samples, 100, start=trace.stats.starttime.timestamp, id=trace.id)]
    )
    obspy.read_inventory().write("s.xml", format="STATIONXML")
    rows = (
        f"{name},2009-08-24T00:{minute}:06,47.7,12.8,8\n" for name, minute in (("a", 20), ("b", 25))
    )
    write("o.csv", "event,time,latitude,longitude,depth_km\n" + "".join(rows))
    inputs = ("q.mseed", "--inventory", "s.xml", "--events", "o.csv")
    result = cli.json("replay", *inputs, "--model", "sed1983:DIX:adc")
    assert [row["event"] for row in result["traces"]] == ["b"]
    assert "event a is left out" in result["warnings"][0]
