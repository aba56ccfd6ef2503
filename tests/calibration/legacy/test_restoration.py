import math
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
import sympy
from scipy import fft

from calibration import restore
from instrument_sim import (
    Chain,
    Digital,
    Faults,
    InputError,
    Inverse,
    PoleZero,
    SampledDrive,
    Seismometer,
    Tabulated,
)
from stepdata import Record, emulated_record, load_model, read_record, read_records, write_records
from tests.validation_page import stated

SIE = "sed1983:SIE:adc12"
SENSOR = Seismometer(period=1.0, damping=0.7, generator=100.0)
#: One real zero and one pair in the right half-plane.
LATE = PoleZero.from_roots([-40, -50, -60], [30, 20 + 50j, 20 - 50j], name="late", gain=1.0)


def wood_anderson(f):
    """Trace mm per m/s, in closed form."""
    s, omega = 2j * math.pi * f, math.tau / 0.8
    return 2.8e6 * s / (s**2 + 1.6 * omega * s + omega**2)


def through(samples, rate, response, finer=1):
    length = fft.next_fast_len(2 * len(samples), real=True)
    spectrum = fft.rfft(samples, length) * np.nan_to_num(response(fft.rfftfreq(length, 1 / rate)))
    return finer * fft.irfft(spectrum, finer * length)[: finer * len(samples)]


def burst(size, rate=64.0, hz=3.0):
    """Ground velocity: a wave packet at 30 s of 60."""
    t = np.arange(round(60 * rate)) / rate - 30
    return size * np.exp(-((t * hz) ** 2)) * np.sin(math.tau * hz * t)


def recorded(size, model=SIE, hz=3.0, **faults):
    drive = SampledDrive(samples=burst(size, 256.0, hz), rate=256.0, unit="m/s")
    return emulated_record(load_model(model), drive, rate=64.0, faults=Faults(**faults))


@pytest.mark.parametrize(
    ("station", "row"), [("SIE", "round trip, 1-s sensor"), ("DIX", "round trip, 2-s sensor")]
)
def test_round_trip_of_real_ground_motion_through_the_12_bit_path(real, sed, station, row):
    chain, errors = sed.chain(station, "adc12"), []
    ahead = Chain(chain.stages[:2])
    for event in pd.read_csv(real / "ground_motions/traces.csv").event.unique():
        for ground in read_records(real / f"ground_motions/{event}.mseed"):
            volts = np.abs(through(ground.samples, ground.rate, ahead.response, 2)).max()
            gain = chain.parameters["amplifier.gain"] * 1.4 / volts  # the line's limit is 2 V
            model = chain.with_parameters({"amplifier.gain": gain})
            drive = SampledDrive(samples=ground.samples, rate=ground.rate, unit="m/s")
            result = restore(emulated_record(model, drive), model)
            true = np.abs(through(ground.samples, ground.rate, wood_anderson, 8)).max()
            assert not result.marks
            errors.append(result.crest / true - 1)
    rms, worst = np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()
    assert len(errors) == 116 and rms < 0.01
    assert [100 * rms, 100 * worst] == stated(row)


def test_real_channels_agree_with_obspy(real, cli):
    record, response = (real / "sed_lkbd" / name for name in ("LKBD.MSEED", "LKBD.dataless"))
    cli.json("restore", record, "--model", response, "--band", "0.2,30", "-o", "wa.mseed")
    chosen = cli.json("restore", record, "--model", response)["records"]
    stream = obspy.read(record).detrend()
    stream.remove_response(
        obspy.read_inventory(response), "VEL", water_level=None, pre_filt=(0.1, 0.2, 30, 36)
    )
    poles = np.roots([1, 1.6 * math.tau / 0.8, (math.tau / 0.8) ** 2])
    paz = {"poles": list(poles), "zeros": [0j], "gain": 1.0, "sensitivity": 2.8e6}
    stream.simulate(paz_simulate=paz, pitsasim=False)
    published = {"N": 1.162, "E": 0.950, "Z": 1.394}  # ObsPy's example trace, in its own band
    assert len(chosen) == 3
    waves, peaks = [], []
    for each in chosen:
        (theirs,) = stream.select(id=each["id"])
        ours, peak = read_record(f"wa.mseed:{each['id']}").samples, np.abs(theirs.data).max()
        inner = slice(7200, -7200)  # the two programs fade the first and last minute differently
        waves.append(np.abs(ours - theirs.data)[inner].max() / peak)
        peaks.append(abs(each["peak"] / published[each["id"][-1]] - 1))
    assert max(waves) <= stated("LKBD, in the same band")[0].expected
    assert [100 * max(peaks)] == stated("LKBD, in the band that `restore` chooses")


@pytest.mark.parametrize(
    "stage",
    [
        LATE,
        Digital(name="fir", input_unit="V", rate=64.0, numerator=(0.25, 0.25, 0.25, 0.25)),
        Tabulated(name="table", frequencies=(0.2, 2, 15), amplitudes=(1, 2, 1)),
        PoleZero.from_roots([-9 + 90j, -9 - 90j], [90j, -90j], name="notch", gain=1.0),
    ],
    ids=lambda stage: stage.name,
)
def test_awkward_stages_are_undone(stage):
    model, ground = Chain((SENSOR, stage)), burst(1e-3)
    noise = np.random.default_rng(0).normal(0, 1e-5, len(ground))
    record = Record(through(ground, 64, model.response) + noise, 64.0)
    for band in (None, (0.3, 30)):
        result = restore(record, model, to="velocity", band=band)
        assert np.abs(result.record.samples - ground).max() < 1e-5
    assert result.band.high_set_by == ("sampling" if stage is LATE else "response")


@pytest.mark.parametrize("to", ["m", "m/s^2", load_model("wood-anderson")], ids=["m", "a", "wa"])
@pytest.mark.parametrize("chain", [load_model(SIE), Chain((SENSOR, LATE))], ids=["sie", "late"])
def test_the_causal_forms_are_stable_and_agree(chain, to):
    inverse, s = Inverse(chain, (0.05, 80.0), to=to), 2j * math.pi * 2
    system, value = inverse.state_space(), inverse.causal_response(2.0)
    wanted = {"m": 1 / s, "m/s^2": s}.get(to) or wood_anderson(2.0)
    assert inverse.response(2.0) == pytest.approx(wanted / chain.response(2.0))
    assert abs(value) == pytest.approx(abs(inverse.response(2.0)), rel=1e-3)
    assert inverse.poles.real.max() < 0 and system.poles().real.max() < 0
    assert system(s) == pytest.approx(value, rel=1e-6)
    names = {"s": s, "f_low": 0.05, "f_high": 80.0} | chain.parameters
    names |= {f"target_{k}": v for k, v in getattr(to, "parameters", {}).items()}
    values = {sympy.Symbol(k.replace(".", "_")): sympy.sympify(v) for k, v in names.items()}
    assert complex(inverse.symbolic().xreplace(values)) == pytest.approx(value)


def test_noise_narrows_the_band_and_the_target_misses_it():
    clean, noisy = (restore(recorded(1e-6, noise=n), load_model(SIE)) for n in (0, 1000))
    assert clean.band.low < noisy.band.low < 3 < noisy.band.high <= clean.band.high
    assert (clean.band.low_set_by, noisy.band.low_set_by) == ("quantisation", "noise")
    assert "needs 0.41 to 3.8 Hz" in noisy.warnings[0]


def test_a_record_without_a_quiet_start_or_any_quiet_part():
    model, record = load_model(SIE), recorded(1e-6, noise=20)
    late = restore(record.cut(29.4, 60), model)
    assert any("starts in strong motion" in warning for warning in late.warnings)
    steady = Record(16 * np.rint(500 * np.sin(math.tau * 2.03 * record.times)), 64.0)
    result = restore(steady, model)
    expected = 8000 * abs(wood_anderson(2.03) / model.response(2.03))
    assert result.record.cut(10, 50).samples.std() * 2**0.5 == pytest.approx(expected, rel=0.002)
    assert "no part is quiet" in result.warnings[0]


@pytest.mark.parametrize("model", [SIE, "sed1983:SIE:develocorder"])
def test_saturation_is_blank_and_the_rest_is_right(model):
    result = restore(recorded(6e-6, model), load_model(model))
    (mark,) = result.marks
    assert mark.kind == "clipped" and 20 < mark.spoilt_begin < 29.9 < 30.1 < mark.spoilt_end < 40
    true = through(burst(6e-6), 64, wood_anderson)
    assert np.nanmax(np.abs(result.record.samples - true)) < 0.02 * true.max()
    assert not restore(recorded(1e-6, model), load_model(model)).marks


def test_saturation_that_the_recorder_hides_is_suspected():
    warnings = restore(recorded(2.2e-6, hz=20.0), load_model(SIE)).warnings
    assert any("saturated unseen" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["wa.mseed", "wa.csv", "wa.h5"])
def test_marks_and_the_label_reach_every_output(cli, name):
    record = recorded(6e-6, noise=20)
    record.samples[640:704] = np.nan
    write_records("old.mseed", [record])
    result = cli.json("restore", "old.mseed", "--model", SIE, "-o", name)
    (own,) = result["records"]
    assert (own["gaps"][0]["begin"], own["gaps"][0]["end"], len(own["clipped"])) == (10, 11, 1)
    back = read_record(name)
    assert result["emulated"] and back.emulated and own["unit"] == "mm"
    kept = back.start + back.times[np.isfinite(back.samples)]
    assert [bool(np.any(np.abs(kept - t) < 0.5)) for t in (10.5, 30, 50)] == [False, False, True]


def test_other_formats_targets_and_the_report(cli, tmp_path):
    write_records("old.sac", [replace(recorded(1e-6), emulated=False, id="CH.SIE..SHZ")])
    common = ("restore", "old.sac", "--model", SIE)
    assert not cli.json(*common, "-o", "wa.sac", "--report", "r.html")["emulated"]
    assert "<img" in (tmp_path / "r.html").read_text()
    assert cli.json(*common, "--to", "sed1983:DIX:adc12", "-o", "dix.gse2")["emulated"]
    direct = recorded(1e-6, "sed1983:DIX:adc12").samples
    assert np.abs(read_record("dix.gse2").samples - direct).max() < 0.01 * direct.max()
    assert "displacement" in cli.refuses(*common, "--to", "displacment")
    assert "band" in cli.refuses(*common, "--band", "40,50")
    assert "no samples" in cli.refuses(*common, "--window", "70,80")


def test_wrong_units_and_flat_records_are_refused():
    with pytest.raises(InputError, match="is in mm"):
        restore(recorded(1e-6, "sed1983:SIE:develocorder"), load_model(SIE))
    for samples in (np.zeros(999), np.full(999, np.nan), np.arange(3.0)):
        with pytest.raises(InputError, match="flat or very short"):
            restore(Record(samples, 64.0), load_model(SIE))


@pytest.mark.parametrize(
    ("to", "unit", "name"),
    [
        ("displacement", "m", "a.csv"),
        ("velocity", "m/s", "a.csv"),
        ("acceleration", "m/s^2", "a.xlsx"),
    ],
)
def test_a_table_keeps_the_unit_the_date_and_blank_ends(cli, to, unit, name):
    record = replace(recorded(1e-6, noise=20), start=431_560_260.25)
    record.samples[:250] = record.samples[-20:] = np.nan
    write_records("old.h5", [record])
    for output in (name, "a.h5"):
        cli("restore", "old.h5", "--model", SIE, "--to", to, "-o", output)
    back = read_record(name)
    assert (back.unit, back.start, back.rate) == (unit, record.start, pytest.approx(64))
    assert np.isnan(back.samples[[0, -1]]).all()
    np.testing.assert_allclose(back.samples, read_record("a.h5").samples, rtol=1e-9)


def test_each_column_of_a_table_keeps_its_unit(tmp_path):
    ramp = Record(np.arange(9.0), 50, start=4e8, id="CH.SIE..SHZ")
    units = ["m", "m/s", "m/s^2"]
    write_records(tmp_path / "a.csv", [replace(ramp, unit=unit) for unit in units])
    back = [read_record(tmp_path / "a.csv", column=column) for column in "234"]
    assert [(each.unit, each.start) for each in back] == [(unit, 4e8) for unit in units]
