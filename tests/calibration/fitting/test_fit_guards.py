"""Records that need one of the fitter's heuristics each, or were spoilt by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.coverage import COUNT, RATE, coil_steps
from calibration import fit
from calibration.quality.disturbances import find_time_code
from instrument_sim import Chain, FirstOrder, InputError
from stepdata import Record, load_model, read_record

SENSOR = load_model("sensor")
T = np.arange(COUNT) / RATE
STEPS = 1e3 * coil_steps(1.3, 0.55, 5.003, 17.007)
NAMES = ("sensor.period", "sensor.damping", "gain")


def noisy(samples):
    return Record(samples + np.random.default_rng(0).normal(0, 0.1, len(samples)), RATE)


def through_an_extra_pole(drive, pole):
    corner = 2 * np.pi / 1.3
    poles = [*np.roots([1, 2 * 0.55 * corner, corner**2]), -pole]
    omega = 2 * np.pi * np.fft.rfftfreq(4 * len(drive), 1 / RATE)
    response = signal.freqs_zpk([0], poles, 1e3 * pole, omega)[1]
    return np.fft.irfft(np.fft.rfft(drive, 4 * len(drive)) * response)[: len(drive)]


def burst(centre, width, omega):
    return np.exp(-(((T - centre) / width) ** 2)) * np.cos(omega * (T - centre))


def assert_right(result):
    assert result.converged and not result.warnings
    values = [result.parameters[name].value for name in NAMES]
    assert values == pytest.approx([1.3, 0.55, 1e3], rel=1e-3)
    assert len(result.steps) == 2


def test_a_false_first_step_does_not_set_the_gain():
    assert_right(fit(noisy(STEPS + 22 * burst(1.97, 0.29, 5.24)), SENSOR))


def test_a_step_in_the_first_samples_counts():
    assert_right(fit(noisy(1e3 * coil_steps(1.3, 0.55, 0.02, 17.007)), SENSOR))


def test_five_tones_are_still_hum():
    tones = [5, 10, 15, 20, 25]
    result = fit(noisy(STEPS + sum(3 * np.sin(2 * np.pi * f * T) for f in tones)), SENSOR)
    assert_right(result)
    assert sorted(result.hum) == pytest.approx(tones, abs=0.01)


def test_a_swing_that_hardly_decays_is_not_hum():
    omega = 2 * np.pi / 0.3
    swing = 1e3 * np.exp(-2e-4 * omega * T) * np.cos(omega * T + 1)
    result = fit(noisy(swing), SENSOR, drive="tap")
    assert result.converged and not result.hum
    assert result.parameters["sensor.damping"].value == pytest.approx(2e-4, rel=1e-3)


def test_a_misfit_after_every_step_is_not_set_aside_as_transients():
    result = fit(noisy(through_an_extra_pole(1.0 * ((T > 5) & (T < 17)), 15)), SENSOR)
    assert "does not fit" in " ".join(result.warnings)
    gain = result.parameters["gain"]
    assert abs(gain.value - 1e3) < 2 * gain.std < 250


def test_a_drift_that_the_trend_takes_back_does_not_hide_a_misfit():
    drive = np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], 600), 10)
    model = Chain((*SENSOR.stages, FirstOrder(name="low", shape="lowpass", period=1e5)))
    record = noisy(through_an_extra_pole(drive, 20))
    result = fit(record, model, input=Record(drive, RATE), free=["sensor", "low.period"])
    assert not result.converged and "does not fit" in " ".join(result.warnings)


def test_a_fit_without_the_active_input_fails(cases):
    """What is left of this window would give a gain 200 times too low, to within 2 %."""
    folder = cases / "calibrations/two-runs-no-answer"
    record, input = (read_record(folder / f"{name}.mseed") for name in ("out", "in"))
    assert not fit(record, SENSOR, input=input, window=(500, 4000)).converged


@pytest.mark.parametrize(("pulses", "codes"), [(5, 0), (15, 1)])
def test_a_few_pulses_on_the_second_are_no_time_code(pulses, codes):
    record = noisy(100.0 * ((T % 1 < 0.15) & (T >= 5) & (5 + pulses > T)))
    assert len(find_time_code(record.samples, RATE)) == codes


def with_gap(begin, end):
    return noisy(np.where((begin < T) & (end > T), np.nan, STEPS))


def test_a_long_gap_over_the_first_onset_puts_the_gain_in_doubt():
    """A step half a period later, smaller and of the other sign, would leave the same tail."""
    assert "onset may lie in a gap" in fit(with_gap(4.3, 5.7), SENSOR).warnings[0]


@pytest.mark.parametrize("gap", [(4.9, 5.3), (4.7, 5.2), (5.05, 5.5), (5.07, 6), (16.7, 17.3)])
def test_a_step_whose_rise_lies_in_a_gap_is_found(gap):
    result = fit(with_gap(*gap), SENSOR)
    assert len(result.warnings) == (gap[0] < 5)
    assert_right(replace(result, warnings=()))
    assert [step.onset for step in result.steps] == pytest.approx([5.003, 17.007], abs=0.002)


def test_large_motion_before_the_step_of_stated_height_is_named():
    record = noisy(STEPS + 40 * burst(2, 0.4, 30))
    assert not fit(record, SENSOR).warnings
    (warning,) = fit(record, SENSOR, step=1e-3, coil_constant=1).warnings
    assert "step at 5.00" in warning and "large motion before it" in warning


def test_a_tap_without_a_free_swing_is_refused():
    with pytest.raises(InputError, match="no tap found"):
        fit(noisy(STEPS), SENSOR, drive="tap", window=(0, 5.04))
