from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks.loop import conversion_errors
from calibration.sensor.fit.empirical_response import empirical_response
from instrument_sim import (
    Chain,
    Digital,
    Faults,
    SampledDrive,
    emulate,
    random_binary,
    sed_step_test,
    sine,
    step,
    sweep,
)
from stepdata import emulated_record, read_record


def tone(samples, rate, frequency, skip=20):
    """The complex amplitude of sin(2πft), by regression after the first `skip` seconds."""
    t = np.arange(len(samples))[int(skip * rate) : -int(rate)] / rate
    waves = np.array(
        [np.sin(2 * np.pi * frequency * t), np.cos(2 * np.pi * frequency * t), t * 0 + 1]
    )
    return complex(*np.linalg.lstsq(waves.T, samples[int(skip * rate) : -int(rate)])[0][:2])


def test_step_matches_scipy_with_the_onset_between_samples(sed):
    chain = sed.chain("SIE", "develocorder")
    system = chain.after_sensor().state_space()
    fine = signal.step((system.A, system.B, system.C, system.D), T=np.arange(4000) / 1000)[1]
    record = emulate(chain, step(1e-4, duration=4, onset=0.003))
    assert record[1:] == pytest.approx(1e-4 * fine[2::5][:799], abs=1e-9)


@pytest.mark.parametrize("frequency", [0.4, 3, 12, 30])
def test_ground_motion_is_exact_in_band(sed, frequency):
    chain = sed.chain("SIE", "pcm-25")
    drive = SampledDrive(
        samples=1e-7 * np.sin(2 * np.pi * frequency * np.arange(8000) / 100), rate=100, unit="m/s"
    )
    assert tone(emulate(chain, drive, rate=64), 64, frequency, 50) == pytest.approx(
        1e-7 * chain.response(frequency), rel=2e-4
    )


def test_sampling_aliases(sed):
    chain = sed.chain("DIX", "adc12")
    record = emulate(chain, sine(1.4e-3, 40))
    assert abs(tone(record, 64, 24)) == pytest.approx(
        1.4e-3 * abs(chain.after_sensor().response(40)), rel=0.02
    )


@pytest.mark.parametrize("frequency", [0.5, 3, 12])
def test_carrier_level_link_agrees_with_baseband(sed, frequency):
    chain, drive = sed.chain("DIX", "pcm-25"), sine(1e-3, frequency, duration=12)
    baseband, carrier = (
        tone(emulate(chain, drive, link=link), 100, frequency, 4)
        for link in ("baseband", "carrier")
    )
    assert carrier == pytest.approx(baseband, rel=0.01)


@pytest.mark.parametrize("faults", [Faults(line_noise=0.1), Faults(crosstalk=0.1)])
def test_both_links_give_the_same_disturbance(sed, faults):
    drive = step(1e-9, duration=30)
    baseband, carrier = (
        emulate(sed.chain("DIX", "pcm-25"), drive, faults=faults, link=link)[200:].std()
        for link in ("baseband", "carrier")
    )
    assert carrier == pytest.approx(baseband, rel=0.15)
    assert baseband > 1e-3


@pytest.mark.parametrize("link", ["baseband", "carrier"])
def test_dropouts_mute_the_line(sed, link):
    record = emulate(
        sed.chain("DIX", "pcm-25"),
        sine(1e-3, 5, duration=20),
        faults=Faults(dropouts=1000),
        link=link,
    )
    envelope = np.ptp(record[100:1900].reshape(-1, 20), axis=1)
    assert envelope.min() < 0.1 * np.median(envelope)


@pytest.mark.parametrize("station", ["SIE", "MMK"])
def test_overdriven_step_droops(sed, station):
    chain = sed.chain(station, "adc")
    record = emulate(chain, sed_step_test(1 / chain.parameters["amplifier.gain"]))
    small, large = (record[int(64 * begin) :][:128] for begin in (120.3, 360.3))
    assert 1.9 < large.max() / small.max() < 2.3  # three times the step, but the line stops at 2 V
    assert np.count_nonzero(large == large.max()) <= 2
    assert large[64] < 0.7 * large.max()
    assert not np.any(record % 64)


def test_time_code_is_dcf77():
    drive = sed_step_test(1.0)
    widths = np.diff(drive.onsets[:236])[::2]
    bits = (widths > 0.15).astype(int)[:59]
    assert set(np.round(widths, 6)) == {0.1, 0.2}
    assert (
        bits[20] == 1
        and bits[21:28] @ [1, 2, 4, 8, 10, 20, 40] == 1
        and bits[29:35] @ [1, 2, 4, 8, 10, 20] == 12
    )
    assert bits[36:59].sum() % 2 == 0


@pytest.mark.parametrize(("recorder", "quantum"), [("adc", 64), ("adc12", 16)])
def test_quantisation_noise_is_white_with_variance_q2_over_12(sed, recorder, quantum):
    chain = sed.chain("DIX", recorder)
    drive = random_binary(3e-4, 200, duration=240)  # busy: it crosses many levels each sample
    ideal = Chain((*chain.stages[:-1], replace(chain.stages[-1], bits=32, word_bits=32)))
    error = emulate(chain, drive) - emulate(ideal, drive)
    assert error.var() == pytest.approx(quantum**2 / 12, rel=0.03)
    assert abs(np.corrcoef(error[1:], error[:-1])[0, 1]) < 0.04


def test_faults_are_seeded_and_of_the_stated_size(sed):
    chain, faults = sed.chain("DIX", "adc12"), Faults(hum=0.08, noise=100)
    one, same, other = (emulate(chain, step(1e-9), faults=faults, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)
    assert abs(tone(one, 64, 10)) == pytest.approx(0.08 * 32768, rel=0.01)
    tape = sed.chain("DIX", "pcm-12.5")
    shaken = emulate(
        tape, step(1e-15, unit="m/s^2", duration=600), faults=Faults(sensor_noise=1e-8)
    )
    f = np.linspace(0.01, 50, 5000)
    assert shaken.var() == pytest.approx(
        np.trapezoid(np.abs(1e-8 * tape.response(f, per="m/s^2")) ** 2, f), rel=0.12
    )


def test_digital_filters_act():
    sensor = Chain(
        (Digital(name="average", input_unit="V", rate=400, numerator=[0.25] * 4, decimation=4),)
    )
    assert tone(emulate(sensor, sine(1, 20)), 100, 20) == pytest.approx(
        sensor.response(20), rel=1e-3
    )


def test_sweep_passes_its_end_frequencies():
    drive = sweep(1, 1, 10, duration=100)
    crossings = np.flatnonzero(np.diff(np.sign(drive.samples[1:])) > 0) / drive.rate
    assert 1 / np.diff(crossings)[0] == pytest.approx(1, rel=0.05)
    assert 5 / (crossings[-1] - crossings[-6]) == pytest.approx(10, rel=0.03)


def test_empirical_response_follows_the_model(sed):
    chain = sed.chain("SIE", "adc")
    f, measured = empirical_response(
        emulate(chain, step(1.1e-4, duration=32, onset=0.05)), 64, 1.1e-4
    )
    band = (f > 0.2) & (f < 8)
    assert measured[band] == pytest.approx(np.abs(chain.after_sensor().response(f[band])), rel=0.04)


@pytest.mark.parametrize("name", ["a.mseed", "a.sac", "a.gse2", "a.csv", "a.xlsx", "a.h5"])
def test_every_format_keeps_samples_and_the_emulated_label(cli, sed, name):
    assert (
        cli(
            "simulate", "sed1983:SIE:adc", "--step-volts", 1e-4, "--duration", 10, "-o", name
        ).status
        == 0
    )
    record = read_record(name)
    assert np.array_equal(
        record.samples, emulated_record(sed.chain("SIE", "adc"), step(1e-4, duration=10)).samples
    )
    assert record.emulated and record.rate == pytest.approx(64)


def test_film_and_its_readings(cli, tmp_path, sed):
    models = ("sed1983:SIE:develocorder", "sed1983:DIX:develocorder")
    assert (
        cli(
            "simulate",
            *models,
            "--sine",
            2.5,
            "--amplitude",
            2e-4,
            "--film",
            "f.png",
            "--readings",
            "r.csv",
        ).status
        == 0
    )
    readings = pd.read_csv("r.csv")
    assert readings["period_s"].tolist() == pytest.approx([0.4, 0.4], abs=0.06)
    assert (readings["amplitude"] % 1 == 0).all() and readings["emulated"].all()
    assert (tmp_path / "f.png").stat().st_size > 10_000
    assert cli.json("wa", "r.csv", "--network", "sed1983")["emulated"]


def test_replay_gives_the_published_wood_anderson_peak(cli, real):
    folder = real / "sed_lkbd"
    result = cli.json(
        "simulate",
        "wood-anderson",
        "--ground",
        folder / "LKBD.MSEED",
        "--inventory",
        folder / "LKBD.dataless",
    )
    assert result["records"][0]["peak"] == pytest.approx(1.394, rel=0.015)


def test_six_swiss_traces_convert_within_a_quarter_unit_on_every_recorder(real):
    errors = conversion_errors()
    assert len(errors) == 6 * 2 * 5
    assert errors["read"].abs().max() < 0.21 and errors["assumed"].abs().max() < 0.25
