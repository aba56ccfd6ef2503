"""Sensors side by side: random ground motion with known noise, and a real disturbed day."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from calibration import compare_colocated
from calibration.sensor.side_by_side.cross_spectra import cross_spectra
from instrument_sim import Amplifier, Chain, InputError
from stepdata import Record, write_records

FLAT = Chain((Amplifier(name="sensor", gain=1.0, input_unit="m/s"),))
COUNT = 20_000


def pair(seed=0, noise=(0.02, 0.02), red=False):
    ground, *own = np.random.default_rng(seed).normal(size=(3, COUNT))
    ground = signal.lfilter([1], [1, -0.9], ground) if red else ground
    return [ground + size * each for size, each in zip(noise, own, strict=True)]


def compared(test, known, **options):
    return compare_colocated(Record(test, 20), FLAT, Record(known, 20), FLAT, **options)


def test_self_noise_of_the_tested_sensor_does_not_bias():
    factors = [compared(*pair(seed, (0.3, 0))).factor for seed in range(20)]
    assert np.mean([factor.value for factor in factors]) == pytest.approx(1, abs=0.003)
    assert all(abs(factor.value - 1) < 0.02 < 2 * factor.std < 0.12 for factor in factors)


def test_the_error_covers_white_noise_of_the_reference():
    factors = [compared(*pair(seed, (0, 0.3))).factor for seed in range(10)]
    diluted = 1 / (1 + 0.3**2)  # a regression on a noisy reference, in closed form
    assert [factor.value for factor in factors] == pytest.approx([diluted] * 10, abs=0.006)
    assert all(abs(factor.value - 1) < 2 * factor.std < 0.12 for factor in factors)


@pytest.mark.parametrize("noise", [(0.6, 0), (0, 0.6), (0.4, 0.4)])
def test_a_coloured_ground_shows_whose_noise_it_is(noise):
    factors = [compared(*pair(seed, noise, red=True)).factor for seed in range(30)]
    values, stds = np.array([(factor.value, factor.std) for factor in factors]).T
    assert values.mean() == pytest.approx(1, abs=0.002)
    assert values.std() == pytest.approx(stds.mean(), rel=0.35)


def test_a_disturbance_is_set_aside_and_an_earthquake_is_kept():
    test, known = pair()
    bursts = 1000 * np.random.default_rng(9).normal(size=(2, 200))
    test[4000:4200] += bursts[0]
    for each in (test, known):
        each[15_000:15_200] += bursts[1]
    test[9000:9010] = np.nan
    result = compared(test, known, tolerance=0.02)
    assert result.factor.value == pytest.approx(1, abs=0.002) and result.verdict == "pass"
    disturbed, gap = result.set_aside
    assert disturbed.begin < 200 and disturbed.end > 210 and gap.reason == "gap"


def test_a_window_picks_the_stretch():
    test, known = pair()
    test[10_000:] *= 2
    result = compared(test, known, window=(500, 1000), tolerance=0.05)
    assert result.factor.value == pytest.approx(2, rel=0.003)
    assert result.verdict == "fail" and "factor of 2" in result.hints[0]
    with pytest.raises(InputError, match="Widen the window"):
        compared(test, known, window=(0, 10))


def test_a_vague_factor_is_undecided():
    test, known = pair()
    result = compared(signal.lfilter([1], [1, -0.95], test), known)
    assert result.verdict == "undecided" and "shape is wrong" in result.warnings[0]


def test_reversed_polarity_fails_and_a_delay_does_not():
    test, known = pair()
    flipped = compared(-test, known, tolerance=0.05)
    assert flipped.verdict == "fail" and "polarity" in flipped.hints[0]
    late = compared(np.roll(test, 3), known, tolerance=0.05)
    assert (late.verdict, late.hints) == ("pass", ())
    assert late.delay == pytest.approx(0.15, abs=1e-3)


def test_the_matrix_of_three_records_at_different_rates():
    """White noise of variance 1 at 40 samples/s has a density of 1/20 per Hz."""
    ground = np.random.default_rng(2).normal(size=40_000)
    records = [
        Record(ground, 40),
        Record(2 * signal.resample(ground, 12_500)[3:], 12.5, start=3 / 12.5),
        Record(-signal.resample(ground, 33_333), 33.333),
    ]
    spectra = cross_spectra(records)
    matrix = spectra.matrix()
    assert matrix[0, 0].real.mean() == pytest.approx(1 / 20, rel=0.05)
    assert matrix[1, 0] / matrix[0, 0] == pytest.approx(2, abs=0.02)
    assert matrix[2, 0] / matrix[0, 0] == pytest.approx(-1, abs=0.01)
    assert np.var(matrix[0, 0].real * 20) == pytest.approx(1 / spectra.averages, rel=0.3)


def test_a_dead_channel_is_refused():
    with pytest.raises(InputError, match="not coherent"):
        compared(np.zeros(COUNT), pair()[1])


def test_the_disturbed_day(cli, cases):
    folder = cases / "calibrations/colocated-disturbance"
    common = ("colocated", folder / "tst5_00.mseed", "--reference", folder / "tst5_10.mseed")
    result = cli.json(*common, "--inventory", folder / "tst.xml")
    assert result["factor"]["value"] == pytest.approx(0.992, abs=0.005)
    assert result["factor"]["std"] < 0.01 and result["warnings"] == []
    assert any(each["begin"] < 19.5 * 3600 < each["end"] + 1800 for each in result["set_aside"])
    nominal = folder.with_name("hz-poles-corrected-passes") / "RESP.T120"
    quiet = cli.json(*common, "--inventory", nominal, "--window", "3600,25200", "--tolerance", 0.05)
    assert quiet["factor"]["value"] == pytest.approx(0.992, abs=0.005)
    assert quiet["verdict"] == "pass" and "taken as nominal" in quiet["warnings"][0]


def test_one_sensors_own_response_is_not_taken_for_the_others(cli, real):
    folder = real / "anmo_colocated"
    common = ("colocated", folder / "test_10_BHZ.mseed", "--reference", folder / "ref_00_BHZ.mseed")
    assert "00.BHZ" in cli.refuses(*common, "--inventory", folder / "RESP.IU.ANMO.10.BHZ")


def test_one_nominal_response_for_each(cli):
    test, known = (Record(1000 * samples, 20) for samples in pair())
    write_records("test.mseed", [replace(test, samples=3 * test.samples)])
    write_records("known.mseed", [known])
    for name, gain in (("three.xml", 300), ("one.xml", 100)):
        cli("response", "sensor", "--set", f"sensor.generator={gain}", "--export", name)
    result = cli.json(
        "colocated",
        "test.mseed",
        "--reference",
        "known.mseed",
        "--inventory",
        "three.xml",
        "one.xml",
    )
    assert result["factor"]["value"] == pytest.approx(1, abs=0.002)
