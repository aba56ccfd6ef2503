"""Fits that once were wrong with confidence, refused or endless; on closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.coverage import COUNT, RATE, coil_steps, line_starts
from calibration import fit
from calibration.fitting import recorded_input, work_limit
from calibration.progress import progress_listener
from instrument_sim import Chain
from instrument_sim.stages.digital_and_tabulated import Digital, Tabulated
from instrument_sim.stages.pole_zero import PoleZero
from stepdata import Record, load_model

SENSOR = load_model("sensor")
T = np.arange(COUNT) / RATE
BINARY = np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], 600), 10)
STEPS = 1e3 * coil_steps(1.3, 0.55, 5.003, 17.007)


def noisy(samples, std=0.1):
    return Record(samples + np.random.default_rng(0).normal(0, std, len(samples)), RATE)


def pair(period, damping):
    return np.roots([1, 4 * np.pi * damping / period, (2 * np.pi / period) ** 2]).tolist()


def answer(drive, poles, zeros=(0,), gain=1e3):
    omega = 2 * np.pi * np.fft.rfftfreq(4 * len(drive), 1 / RATE)
    response = signal.freqs_zpk(zeros, poles, gain, omega)[1]
    return np.fft.irfft(np.fft.rfft(drive, 4 * len(drive)) * response)[: len(drive)]


def corner(result):
    assert result.converged, result.warnings
    return [result.parameters[f"sensor.{name}"].value for name in ("period", "damping")]


def test_rates_in_any_ratio():
    def sweep(rate):
        return signal.chirp(np.arange(300 * rate) / rate, 0.1, 300, 5, "logarithmic")

    record = noisy(answer(sweep(RATE), pair(1.3, 0.55)))
    result = fit(record, SENSOR, input=Record(sweep(100.02), 100.02))
    assert corner(result) == pytest.approx([1.3, 0.55], rel=2e-4)


@pytest.mark.parametrize("with_input", [False, True])
@pytest.mark.parametrize(
    ("stage", "taps"),
    [
        (Tabulated(name="table", frequencies=(0.01, 40), amplitudes=(2, 2)), [2]),
        (Digital(name="fir", input_unit="V", rate=RATE, numerator=(1, 1)), [1, 1]),
        (Digital(name="fir", input_unit="V", rate=RATE, numerator=(0.1,) * 20), [0.1] * 20),
    ],
)
def test_table_and_digital_stages_act_with_their_shape(stage, taps, with_input):
    clean = answer(BINARY, pair(1.3, 0.55)) if with_input else STEPS
    result = fit(
        noisy(signal.lfilter(taps, 1, clean)),
        Chain((*SENSOR.stages, stage)),
        input=Record(BINARY, RATE) if with_input else None,
    )
    assert corner(result) == pytest.approx([1.3, 0.55], rel=1e-3)
    assert result.parameters["gain"].value == pytest.approx(1e3, rel=1e-3)


def test_an_anti_alias_filter_that_the_input_has_passed_too_cancels():
    fir = Digital(name="fir", input_unit="V", rate=2 * RATE, numerator=(0.05,) * 20, decimation=2)
    drive = Record(BINARY, RATE, id="XX.TEST..BC0")
    result = fit(noisy(answer(BINARY, pair(1.3, 0.55))), Chain((*SENSOR.stages, fir)), input=drive)
    assert corner(result) == pytest.approx([1.3, 0.55], rel=1e-3)
    assert result.parameters["delay"].value == pytest.approx(0, abs=1e-3)


def test_a_damping_fixed_at_zero_stays_zero():
    record = noisy(1e3 * coil_steps(1.3, 0, 5.005, 17.005))
    drive = Record(1.0 * ((T > 5.005) & (T < 17.005)), RATE)
    result = fit(record, SENSOR, input=drive, fixed={"sensor.damping": 0})
    assert result.chain.parameters["sensor.damping"] == 0
    assert result.parameters["sensor.period"].value == pytest.approx(1.3, rel=1e-3)


def test_a_wire_is_no_seismometer():
    result = fit(noisy(BINARY, 1e-3), SENSOR, input=Record(BINARY, RATE))
    assert not result.converged and "no seismometer" in " ".join(result.warnings)


def broadband(poles, zeros):
    roots = [*pair(120, 0.7), *poles], [0, 0, *zeros]
    return Chain((PoleZero.from_roots(*roots, name="sensor", input_unit="m/s", gain=1.0),))


def test_the_roots_that_the_band_determines_are_freed_and_a_repeated_one_is_one():
    drive = np.random.default_rng(2).normal(size=6000)
    record = noisy(answer(drive, [*pair(120, 0.7), -20, -20, -9000], [0, -35], 1e9), 1)
    stated = broadband([-24, -24, -9000], [-30])
    result = fit(record, stated, input=Record(drive, RATE), band=(0.2, 15))
    assert result.converged and result.band == (0.2, 15)
    assert result.chain.poles[2:] == pytest.approx([-20, -20, -9000], rel=2e-3)
    assert result.chain.poles[2] == result.chain.poles[3]
    assert result.chain.zeros[-1] == pytest.approx(-35, rel=2e-3)
    assert not {"sensor.period", "sensor.pole4_period"} & set(result.parameters)


def test_a_slow_sensor_is_judged_at_the_full_rate():
    white = np.random.default_rng(2).normal(size=60_000)
    drive = signal.sosfilt(signal.butter(8, 0.5, output="sos"), white)
    clean = answer(drive, pair(20, 0.7))
    hum = np.sin(2 * np.pi * 16.7 * np.arange(len(drive)) / RATE)
    result = fit(noisy(clean + 20 * hum), SENSOR, input=Record(drive, RATE))
    assert corner(result) == pytest.approx([20, 0.7], rel=1e-4) and result.band is None
    assert list(result.hum.items()) == [pytest.approx((16.7, 20), rel=1e-3)]
    assert len(result.traces.model) == len(drive)
    assert np.std((result.traces.data - result.traces.model)[result.traces.used]) < 0.11


def test_a_band_that_is_dropped_is_named_and_still_predicted():
    drive = np.random.default_rng(2).normal(size=30_000)
    record = noisy(answer(drive, [*pair(20, 0.7), -15], gain=15e3))
    result = fit(record, SENSOR, input=Record(drive, RATE))
    assert result.band == (0, pytest.approx(0.5, rel=0.02)) and "confined" in result.warnings[-1]
    assert np.array_equal(result.traces.data, record.samples)
    data, model = (np.abs(np.fft.rfft(np.diff(x))) for x in (record.samples, result.traces.model))
    around_5_hz = slice(1400, 1600)
    ratio = data[around_5_hz].sum() / model[around_5_hz].sum()
    assert ratio == pytest.approx(15 / abs(15 + 10j * np.pi), rel=0.05)


def test_error_bars_grow_with_a_period_that_changes_and_only_then():
    steady = fit(noisy(STEPS), SENSOR)
    assert steady.parameters["sensor.period"].std == steady.noise_std["sensor.period"]
    early, late = (1e3 * coil_steps(period, 0.55, 5.003, 17.007) for period in (1.29, 1.31))
    result = fit(noisy(np.where(T < 15, early, late)), SENSOR)
    assert result.noise_std["sensor.period"] < 0.003 < 0.01 / 2
    assert 0.01 / 2 < result.parameters["sensor.period"].std < 0.03


def test_a_missing_pole_is_within_the_error_bars():
    result = fit(
        noisy(answer(BINARY, [*pair(1.3, 0.55), -100], gain=1e5)),
        SENSOR,
        input=Record(BINARY, RATE),
    )
    found = result.parameters["sensor.damping"]
    assert 3 * result.noise_std["sensor.damping"] < abs(found.value - 0.55) < 3 * found.std < 0.055


def test_a_swing_already_under_way():
    omega = 2 * np.pi / 1.3
    swing = 1e3 * np.exp(-0.01 * omega * T) * np.cos(omega * np.sqrt(1 - 0.01**2) * T + 1)
    assert corner(fit(noisy(swing), SENSOR, drive="tap")) == pytest.approx([1.3, 0.01], rel=1e-3)


def test_a_release_by_hand_is_fitted_from_where_the_hand_is_gone():
    force = np.clip((T - 5) / 0.8, 0, 1)
    omega = 2 * np.pi / 2
    motion = signal.lsim(([1e4, 0], [1, 1.4 * omega, omega**2]), force, T)[1]
    result = fit(noisy(motion), SENSOR, drive="tap")
    assert corner(result) == pytest.approx([2, 0.7], rel=0.01)


def test_the_work_is_limited_and_shown(monkeypatch):
    monkeypatch.setattr(work_limit, "MOST_VALUES", 300_000)
    said = []
    with progress_listener(said.append):
        result = fit(noisy(STEPS), SENSOR)
    assert not result.converged and "within the work allowed" in result.warnings[0]
    assert said[0].startswith("looking for") and "100%" in said[-1] and len(said) < 10


def test_a_model_that_explains_nothing_gets_only_a_share_of_the_work():
    said = []
    other = replace(noisy(BINARY[::-1]), source="other")
    with progress_listener(said.append):
        result = fit(noisy(answer(BINARY, pair(1.3, 0.55))), SENSOR, input=other)
    assert not result.converged and len(said) < work_limit.MOST_WASTED_PASSES / 4


def slow_steps(period, damping):
    drive = 1.0 * (np.abs(np.arange(40_000) - 16_000) < 8000)
    return drive, answer(drive, pair(period, damping))


def test_a_wrong_model_fails_on_a_long_record():
    drive, clean = slow_steps(60, 0.7)
    result = fit(noisy(clean), SENSOR, input=Record(drive, RATE), fixed={"sensor.period": 1})
    assert not result.converged and result.relative_rms > 0.25


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_as_large_as_the_steps_does_not_refute_the_model(monkeypatch, seed):
    # As with a fast corner free.
    monkeypatch.setattr(recorded_input, "decimation_factor", lambda *_: 1)
    drive, clean = slow_steps(10, 1.4)
    drift = signal.detrend(np.random.default_rng(seed).normal(size=len(drive)).cumsum().cumsum())
    record = noisy(clean + 0.6 * clean.std() * drift / drift.std())
    result = fit(record, SENSOR, input=Record(drive, RATE))
    assert result.relative_rms > 0.25
    assert not any("does not fit" in each for each in result.warnings)


def test_a_pole_stated_far_too_fast_is_still_found_in_a_long_record():
    drive = 1.0 * (np.abs(np.arange(80_000) - 32_000) < 16_000)
    record = noisy(answer(drive, [*pair(1, 0.1), -2], gain=1e5))
    stated = PoleZero.from_roots(
        [*pair(1.05, 0.1), -60], [0, 0], name="sensor", input_unit="m/s", gain=1.0
    )
    result = fit(record, Chain((stated,)), input=Record(drive, RATE))
    assert corner(result) == pytest.approx([1, 0.1], rel=1e-3)
    assert result.chain.poles[2] == pytest.approx(-2, rel=1e-2)


def test_a_small_misfit_beside_a_large_drift_refutes_nothing(monkeypatch):
    monkeypatch.setattr(recorded_input, "decimation_factor", lambda *_: 1)
    times = np.arange(40_000) / RATE
    drive = signal.chirp(times, 0.05, times[-1], 0.5, "logarithmic", phi=90)
    clean = answer(drive, pair(10, 0.7))
    record = noisy(clean + 4 * clean.std() * np.exp(-times / 100))
    result = fit(record, SENSOR, input=Record(drive, RATE), fixed={"sensor.period": 10.2})
    assert result.converged and result.relative_rms > 0.25
    found = result.parameters["sensor.damping"]
    assert found.value == pytest.approx(0.7, abs=2 * found.std)


def test_a_search_that_stalls_on_a_fast_pole_refutes_nothing():
    drive = slow_steps(5, 0.7)[0]
    clean = answer(drive, [*pair(5, 0.7), -40], gain=1e6)
    record = Record(np.clip(noisy(clean).samples, -clean.max() / 2, clean.max() / 2), RATE)
    stated = PoleZero.from_roots(
        [*pair(5.25, 0.7), -40], [0, 0], name="sensor", input_unit="m/s", gain=1.0
    )
    free = ["sensor.period", "sensor.damping", "sensor.pole2"]
    result = fit(record, Chain((stated,)), input=Record(drive, RATE), free=free)
    assert corner(result) == pytest.approx([5, 0.7], rel=1e-3)


def test_the_budget_leaves_room_for_a_slow_approach_from_far_starts():
    """A round trip on emulated line steps."""
    assert line_starts(2) == 1
