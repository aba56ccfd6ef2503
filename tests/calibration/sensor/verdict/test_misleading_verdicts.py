"""Verdicts and hints that could mislead, on records made by SciPy and closed forms."""

import numpy as np
import pytest
from scipy import signal

from calibration import check_metadata, compare_colocated, fit
from calibration.sensor.verdict.likely_causes import factor_hints
from calibration.sensor.verdict.response_ratio import Curve
from calibration.sensor.verdict.stored_verdict import Verdict, joint_verdict
from calibration.statistics.estimate import Estimate
from instrument_sim import Amplifier, Chain, InputError, PoleZero, Seismometer
from instrument_sim.network import Epoch, Network
from stepdata import Record, write_records
from stepdata.model_loading import write_model

FLAT = Chain((Amplifier(name="sensor", gain=1.0, input_unit="m/s"),))
F = np.fft.rfftfreq(200_000, 1 / 20)


def white(seed):
    return np.fft.rfft(np.random.default_rng(seed).normal(size=200_000))


def record(spectrum):
    return Record(np.fft.irfft(spectrum), 20)


@pytest.mark.parametrize("ripple", [0, 0.8])
def test_noise_of_the_reference_does_not_hide_a_rising_response(ripple):
    rise = 1 + 0.06 * (F / 7) ** 2
    noise = 0.25 * F / 7 * np.sqrt(1 + ripple * np.sin(6 * F))
    known = record(white(0) + noise * white(1))
    result = compare_colocated(record(rise * white(0)), FLAT, known, FLAT, tolerance=0.02)
    curve = result.response
    true = np.interp(curve.frequencies, F, rise)
    assert np.all(np.abs(np.abs(curve.ratio) - true) < 4 * curve.std + 0.002)
    assert curve.std.max() < 0.04
    assert result.verdict == "fail" if ripple else true[curve.speaks(0.02)].max() < 1.02


def test_roots_in_hz_are_named_side_by_side():
    def stated(pole):
        return Chain((PoleZero.from_roots([pole], [0], name="sensor", input_unit="m/s", gain=1.0),))

    both = record(white(0) * 2j * np.pi * F / (2j * np.pi * F + 2))
    for poles in ((-2 / (2 * np.pi), -2), (-2, -2 / (2 * np.pi)), (-1, -2)):
        result = compare_colocated(both, stated(poles[0]), both, stated(poles[1]), tolerance=0.02)
        assert any("zeros moved by a factor of 2π" in h for h in result.hints) == (-1 not in poles)


def test_a_gain_six_percent_from_a_half_is_no_slip():
    assert factor_hints("gain", Estimate(0.4712, 1e-4), gain=True) == []


def test_the_worst_is_the_largest_departure_and_not_the_sharpest():
    ratio, std = np.array([1.03, 1, 1, 1, 1, 1.08]), np.array([*[1e-4] * 5, 0.013])
    assert "+8.0%" in Curve(2 ** (np.arange(6) / 4), ratio, std).finding(0.02)
    runs = {
        n: Verdict(verdict="fail", reason="", departure=departure)
        for n, departure in enumerate((0.03, 0.08, 0.04), 1)
    }
    assert joint_verdict(runs).reason.startswith("run 2")


@pytest.mark.parametrize(("period", "verdict"), [(20.0, "undecided"), (21.0, "fail")])
def test_a_slow_edge_does_not_fail_right_metadata(period, verdict):
    w, t = 2 * np.pi / 20, np.arange(4000) / 20
    answer = signal.lsim(([1, 0], [1, 1.4 * w, w * w]), np.clip((t - 30) / 0.2, 0, 1), t)[1]
    samples = answer + 1e-5 * np.random.default_rng(0).normal(size=len(t))
    stated = Chain((Seismometer(period=period, damping=0.7, generator=1.0),))
    check = check_metadata(fit(Record(samples, 20), stated), stated)
    assert check.verdict == verdict and ("edge" in check.reason) == (verdict == "undecided")


@pytest.mark.parametrize("pole", [-60, -90])
def test_a_written_model_that_is_still_off_says_so(cli, pole):
    f = np.fft.rfftfreq(8000, 1 / 50)
    drive = 1e5 * np.fft.rfft(np.random.default_rng(0).normal(size=8000)) * np.exp(-((f / 17) ** 8))
    corner = np.roots([1, 1.4 * np.pi, np.pi**2])
    answer = 600 * drive * signal.freqs_zpk([0], [*corner, -60], 1, 2 * np.pi * f)[1]
    noise = 30 * np.random.default_rng(1).normal(size=8000)
    write_records("out.mseed", [Record(np.fft.irfft(answer) + noise, 50)])
    write_records("in.mseed", [Record(np.fft.irfft(drive), 50)])
    stage = PoleZero.from_roots([*corner, pole], [0, 0], name="sensor", input_unit="m/s", gain=1.0)
    write_model("stated.toml", Chain((stage,)))
    files = ("out.mseed", "--input", "in.mseed", "--model", "stated.toml", "-o", "new.toml")
    result = cli.json("fit", *files, "--free", "sensor.period,sensor.damping")
    assert any("new.toml still disagrees" in w for w in result["warnings"]) == (pole == -90)


def test_overlapping_epochs_suggest_a_time():
    epochs = [Epoch(station="A", recorder="Z", build=lambda: FLAT, start=t) for t in (0, 100)]
    network = Network("net", tuple(epochs))
    with pytest.raises(InputError, match=r"\(time=…\)"):
        network.epoch("A")
    assert network.epoch("A", time=50) is epochs[0]
