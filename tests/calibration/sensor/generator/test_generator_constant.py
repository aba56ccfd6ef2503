"""The generator constant, against closed forms and two real bench tests."""

import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

from calibration.sensor.fit.api import fit
from calibration.sensor.generator.api import measure_generator
from calibration.sensor.generator.step_size import step_size
from calibration.sensor.metadata.api import correct_inventory
from instrument_sim import Chain, Digitizer, InputError, PoleZero, Seismometer
from stepdata import Record, load_model, write_model
from tests.standins_generator import CONSTANTS, GENERATOR, bench, write
from tests.validation_page import stated

G = 9.80665
TABLE = {"displacement": 1e-3}
SET = "--set sensor.period=1,sensor.damping=0.6"


def measured(record, **options):
    return measure_generator(record, "sensor", **{"parameters": CONSTANTS} | options)


@pytest.mark.parametrize(
    ("method", "size", "given"),
    [
        ("displacement", 1e-3, TABLE),
        ("tilt", G * math.sin(2e-3), {"tilt": 2e-3}),
        ("tilt", G / 500, {"lift": 1e-3, "length": 0.5}),
        ("weight", G / 2000, {"weight": 1e-3, "mass": 2.0, "parameters": None}),
    ],
)
def test_closed_forms(method, size, given):
    result = measured(bench(method, size), **given)
    assert result.generator.value == pytest.approx(GENERATOR, rel=2e-3)
    assert [(step.direction, step.reason) for step in result.steps] == [(1, ""), (-1, "")] * 3
    assert (result.period.value, result.damping.value) == pytest.approx((1, 0.6), rel=1e-3)
    assert (result.unit, result.verdict) == ("V/(m/s)", None)


@pytest.mark.parametrize(("method", "key"), [("displacement",) * 2, ("tilt", "acceleration")])
@pytest.mark.parametrize("lasting", [1.0, 12.0])
def test_a_broadband_sensor_and_a_slow_feed(method, key, lasting):
    record = bench(method, 1e-3, lasting=lasting, apart=40, period=120, damping=0.7)
    sensor = Seismometer(period=120, damping=0.7, generator=GENERATOR)
    result = measure_generator(
        record, sensor, **{key: 1e-3}, period_error=0.005, damping_error=0.01
    )
    assert result.generator.value == pytest.approx(GENERATOR, rel=2e-3)
    assert (len(result.steps), result.verdict) == (6, "pass")


def test_a_further_high_pass_is_undone():
    from scipy.signal import lsim

    record = bench("displacement", 1e-3)
    coupled = lsim(([1, 0], [1, 0.5]), record.samples - record.samples[0], record.times)[1]
    coupling = PoleZero.from_roots([-0.5], [0], name="coupling", gain=1.0, frequency=1e3)
    model = Chain((Seismometer(period=1, damping=0.6, generator=90), coupling))
    result = measure_generator(replace(record, samples=coupled), model, **TABLE)
    assert result.generator.value == pytest.approx(GENERATOR, rel=2e-3)


def test_threads_and_levers():
    def size(**more):
        return step_size(weight=1e-3, mass=1.0, **more).size / (G * 1e-3)

    assert size(thread=(90, 45)) == pytest.approx(1)
    assert size(thread=(45, 45)) == pytest.approx(0.5)
    assert size(thread=(90, 30), lever_ratio=2) == pytest.approx(2 / math.sqrt(3))


def test_the_constant_goes_with_the_inverse_square_of_the_period_and_not_with_damping():
    record = bench("displacement", 1e-3)
    result = measured(record, **TABLE, period_error=0.01, size_error=0.015)
    assert result.generator.std / result.generator.value == pytest.approx(0.025, rel=0.03)
    wrong = measured(record, **TABLE, parameters={"sensor.period": 1.02, "sensor.damping": 0.7})
    assert wrong.generator.value == pytest.approx(GENERATOR / 1.02**2, rel=2e-3)


def test_a_fit_brings_its_own_errors():
    chain = fit(bench("weight", 0.01, noise=1e-3), "sensor").chain
    result = measure_generator(bench("tilt", 0.01), chain, acceleration=0.01)
    assert 0 < result.errors["period and damping"] < 0.005
    assert abs(result.generator.value - GENERATOR) < 3 * result.generator.std


@pytest.mark.parametrize(
    ("method", "given"),
    [("displacement", {"displacement": 0.01}), ("weight", {"weight": 0.01 / G, "mass": 1.0})],
)
def test_flawed_steps_are_named(method, given):
    record = bench(method, 0.01, heights=(1.3, -1, 1, -1, 3, -1, 1, -1))
    samples = np.minimum(record.samples, 0.6 * record.samples.max())
    samples[2720:2730] = np.nan
    result = measured(replace(record, samples=samples), **given)
    aside = {round(step.begin / 10 - 0.7): step.reason for step in result.steps if step.reason}
    assert list(aside) == [0, 2, 4]
    assert (aside[0], "gap" in aside[2], aside[4]) == ("unlike the others", True, "clipped")
    assert result.generator.value == pytest.approx(GENERATOR, rel=2e-3)


def test_noisy_steps_are_all_kept_and_the_interval_covers():
    clean = bench("displacement", 1e-3, noise=0)

    def noisy(share, seed):
        noise = share * np.random.default_rng(seed).normal(size=len(clean.samples))
        record = replace(clean, samples=clean.samples + np.abs(clean.samples).max() * noise)
        return measured(record, **TABLE, period_error=0, damping_error=0)

    results = [noisy(0.01, seed) for seed in range(20)]
    assert not any(step.reason == "unlike the others" for r in results for step in r.steps)
    assert sum(abs(r.generator.value - GENERATOR) < 1.96 * r.generator.std for r in results) >= 17
    # Noise of the opposite sign cancels chance, and leaves the bias.
    pairs = [*results[:8], *(noisy(-0.01, seed) for seed in range(8))]
    assert np.mean([r.generator.value for r in pairs]) == pytest.approx(GENERATOR, rel=2e-3)
    with pytest.raises(InputError, match="lost in noise"):
        noisy(0.04, 0)


def test_an_assumed_period_is_named_as_what_bars_a_pass():
    record, sensor = bench("tilt", 0.01), Seismometer(period=1, damping=0.6, generator=GENERATOR)
    result = measure_generator(record, sensor, acceleration=0.01)
    assert result.verdict == "undecided" and "--" not in str(result)
    assert "no constant could pass" in result.reason and "period and damping" in result.reason
    assert (
        measure_generator(record, sensor, acceleration=0.01, period_error=0.005).verdict == "pass"
    )


@pytest.mark.filterwarnings("ignore:.*(no place for|placeholder|zeros)")
def test_an_inventory_takes_the_measured_constant(cli):
    write()
    sensor = Seismometer(period=1, damping=0.6, generator=2 * GENERATOR)
    write_model("old.xml", Chain((sensor, Digitizer(gain=1e6, rate=100))))
    new = correct_inventory("old.xml", measure_generator("table.mseed", "old.xml", **TABLE))
    (value,) = new[0][0][0].response.get_evalresp_response_for_frequencies([1.0])
    assert abs(value) == pytest.approx(1e8 / 1.2, rel=2e-3)


def test_a_test_too_vague_to_refute_the_metadata_does_not_change_them(cli):
    write()
    sensor = Seismometer(period=0.95, damping=0.6, generator=GENERATOR)
    write_model("old.xml", Chain((sensor, Digitizer(gain=1e6, rate=100))))
    given = "table.mseed --displacement 1mm --model old.xml -o new.xml"
    assert "not written" in cli.json("generator", *given.split(), status=1)["warnings"][-1]
    with pytest.raises(InputError, match="corrects nothing"):
        correct_inventory("old.xml", measure_generator("table.mseed", "old.xml", **TABLE))


def test_one_step_has_no_error_and_no_verdict():
    sensor = Seismometer(period=1, damping=0.6, generator=GENERATOR)
    result = measure_generator(bench("displacement", 1e-3), sensor, **TABLE, window=(12, 24))
    assert (result.generator.std, result.verdict) == (math.inf, "undecided")
    assert result.steps[0].begin == pytest.approx(17, abs=0.5)


@pytest.mark.parametrize("given", [TABLE, {"tilt": 1e-3}, {"weight": 1e-3, "mass": 1.0}])
def test_records_without_steps_are_refused(given):
    noise = np.random.default_rng(0).normal(size=6000)
    others = (noise, np.cumsum(noise), 0 * noise, np.sin(np.arange(6000) / 30), noise[:2])
    for record in (obspy.read()[0], *(Record(samples, 100.0) for samples in others)):
        with pytest.raises(InputError):
            measured(record, **given)


def test_the_wrong_kind_of_step_is_refused():
    with pytest.raises(InputError, match="no usable tilt step"):
        measured(bench("displacement", 1e-3), tilt=1e-3)
    with pytest.raises(InputError, match="no usable displacement step"):
        measured(bench("tilt", 1e-3), **TABLE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{SET} --displacement 1", "its unit"),
        (f"{SET} --displacement 1m", "impossible"),
        (f"{SET} --displacement 1mm --tilt 1mrad", "one size"),
        (f"{SET} --displacement 1mm -o new.toml", "--volts-per-count"),
        ("--displacement 1mm", "period and damping"),
        ("--weight 1g", "--mass"),
    ],
)
def test_bad_options(cli, options, message):
    write()
    assert message in cli.refuses("generator", "table.mseed", *options.split())


def test_metadata_are_judged_and_corrected(cli):
    write()
    sensor = Seismometer(period=1, damping=0.6, generator=2 * GENERATOR)
    write_model("old.xml", Chain((sensor, Digitizer(gain=1e6, rate=100))))
    for record, size in (("table", "--displacement 1mm"), ("lift", "--weight 1g --mass 1")):
        given = ["generator", f"{record}.mseed", *size.split()]
        found = cli.json(*given, "--model", "old.xml", "-o", f"{record}.xml", status=1)
        assert (found["verdict"], found["stated"]) == ("fail", pytest.approx(200))
        assert "factor of 2" in found["hints"][0]
        assert abs(load_model(f"{record}.xml").response(1.0)) == pytest.approx(1e8 / 1.2, rel=2e-3)
    found = cli.json("generator", "tilt.mseed", *SET.split(), "--tilt", "2mrad", "--plot", "a.png")
    assert found["unit"] == "counts/(m/s)"
    assert found["generator"]["value"] == pytest.approx(1e8, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "row", "given", "reference"),
    [
        ("table", "generator constant, table steps", {"displacement": 1.003e-3}, 92.1),
        ("tilt", "generator constant, tilt steps", {"acceleration": 0.0246}, 98.5),
    ],
)
def test_real_bench(real, name, row, given, reference):
    result = measured(
        real / f"table_and_tilt/{name}_steps.mseed",
        parameters={"sensor.period": 1 / 0.98, "sensor.damping": 0.6},
        volts_per_count=1.589e-6,
        **given,
    )
    assert result.generator.value == pytest.approx(reference, rel=0.02)
    assert [step.reason for step in result.steps] == [""] * 16
    assert stated(row) == [
        result.generator.value,
        result.generator.std,
    ]
