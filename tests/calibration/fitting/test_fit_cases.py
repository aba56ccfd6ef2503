"""Records on which the fit once failed; the expected values are from plain SciPy fits."""

import numpy as np
import pytest

from calibration import fit
from instrument_sim import InputError
from stepdata import load_model, read_record
from stepdata.formats.waveforms.calex_parameter_file import read_calex

SENSOR = load_model("sensor")
CORNER = ("sensor.period", "sensor.damping")


def fitted(folder, record, input=None, model=SENSOR, **options):
    drive = read_record(folder / input) if input else None
    return fit(read_record(folder / record), model, input=drive, **options)


def assert_agree(one, other):
    assert one.converged and other.converged
    for name in (*CORNER, "gain"):
        a, b = one.parameters[name], other.parameters[name]
        assert abs(a.value - b.value) < min(3 * np.hypot(a.std, b.std), 0.01 * a.value)
        assert one.noise_std[name] < a.std < 0.005 * a.value
    for result in (one, other):
        period = result.parameters["sensor.period"]
        assert period.std < 0.003 * period.value


def test_majo_step_and_random_run_agree(real):
    folder = real / "majo_sts1"
    assert_agree(
        *(fitted(folder, f"{n}_output.mseed", f"{n}_input.mseed") for n in ("step", "random"))
    )


def test_dgmt_runs_agree_and_the_whole_file_gives_their_mean(cases):
    folder = cases / "calibrations/two-runs-no-answer"
    record, input = (read_record(folder / f"{name}.mseed") for name in ("out", "in"))
    runs = [fit(record, SENSOR, input=input, window=w) for w in ((500, 2000), (4200, 5700))]
    assert_agree(*runs)
    periods = [run.parameters["sensor.period"].value for run in runs]
    assert periods == pytest.approx([120.40, 120.38], abs=0.02)
    whole = fit(record, SENSOR, input=input)
    assert whole.converged
    assert whole.parameters["sensor.period"].value == pytest.approx(120.39, abs=0.01)


@pytest.mark.parametrize(
    "files",
    [("coil.csv",), ("accelerometer.csv", "coil.csv"), ("seismometer.csv", "seismometer.csv")],
)
def test_absurd_damping_fails(cases, files):
    result = fitted(cases / "calibrations/absurd-damping-accepted", *files)
    assert not result.converged and "no seismometer" in " ".join(result.warnings)


def test_a_fixed_tilt_scales_with_the_gain(cases):
    job = read_calex(cases / "calibrations/calex-fixed-til/fixed.par")
    found = fit(job.record, job.model, input=job.input, **job.options).parameters
    values = [found[name].value for name in (*CORNER, "gain", "tilt")]
    assert values == pytest.approx([5, 0.7, 20, 5], rel=1e-4)


def test_free_swing_whose_period_drifts(cases):
    result = fitted(cases / "calibrations/free-swing-refused", "sm3_free.csv", drive="tap")
    period, damping = (result.parameters[name] for name in CORNER)
    assert result.converged and period.value == pytest.approx(2.094, rel=0.005)
    assert damping.value == pytest.approx(0.014, abs=0.001)
    assert abs(period.value - 2.053) < 3 * period.std < 0.05 * 2.053  # the published value


@pytest.mark.parametrize("window", [(24, 40), None])
def test_release_by_hand(cases, window):
    folder = cases / "calibrations/sm3-release-biased"
    result = fitted(folder, "sm3_release.csv", drive="tap", window=window)
    assert result.converged
    assert [result.parameters[n].value for n in CORNER] == pytest.approx([2.075, 0.704], abs=0.01)


def test_wrong_drive_is_refused(cases):
    with pytest.raises(InputError, match="Check the drive"):
        fitted(cases / "calibrations/wrong-drive-very-slow", "step-SIE.mseed")


@pytest.mark.parametrize(
    ("folder", "stem", "response", "at_20_hz", "within"),
    [
        ("hf-default-frees-one-pole", "majo10_", "RESP.STS2g3", 1.0475, 0.003),
        ("pass-when-undetermined", "", "RESP.planted", 0.70, 0.005),
    ],
)
def test_default_roots_follow_the_measured_curve(cases, folder, stem, response, at_20_hz, within):
    folder = cases / "calibrations" / folder
    stated = load_model(folder / response)
    result = fitted(folder, f"{stem}out.mseed", f"{stem}in.mseed", stated, band=(0.2, 20))
    low, high = np.abs(result.chain.response([0.2, 20]) / stated.response([0.2, 20]))
    assert result.converged and set(result.warnings) <= set(stated.notes)
    assert high / low == pytest.approx(at_20_hz, abs=within)
