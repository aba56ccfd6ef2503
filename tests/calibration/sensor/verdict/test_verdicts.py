"""Verdicts on metadata: real records against SciPy's cross-spectra, and records made by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from calibration import check_metadata, fit, verify_gain, with_calibration
from calibration.sensor.fit.result import Calibration
from calibration.sensor.fit.stored_summary import FitSummary
from calibration.sensor.fit.view import batch_view
from calibration.sensor.verdict.likely_causes import factor_hints, fir_hints
from calibration.sensor.verdict.response_ratio import Curve
from calibration.sensor.verdict.stored_verdict import Verdict
from calibration.statistics.estimate import Estimate
from instrument_sim import Chain, Digital, InputError, PoleZero, Seismometer, Tabulated, step
from instrument_sim.chain import Covariance
from instrument_sim.network import Epoch, Network
from stepdata import Record, emulated_record, load_model, read_record

RATE = 50


def ratio_at(response, frequency):
    return np.interp(frequency, response["frequency_hz"], response["ratio"])


def sensor(period=2.0, high=(), gain=1000.0):
    poles = np.roots([1, 1.4 * 2 * np.pi / period, (2 * np.pi / period) ** 2])
    stage = PoleZero.from_roots(
        [*poles, *high], [0, 0], name="sensor", input_unit="m/s", gain=gain, frequency=3.0
    )
    return Chain((stage,))


def driven(true, *, noise=0.001, sign=1, seed=0, drive=None):
    """A record and its input: noise through the poles and zeros, as SciPy evaluates them."""
    rng = np.random.default_rng(seed)
    drive = rng.normal(size=8000) if drive is None else drive
    f = np.fft.rfftfreq(len(drive), 1 / RATE)
    spectrum = np.fft.rfft(drive) * np.exp(-((f / 17) ** 8))
    shape = signal.freqs_zpk([0], true.poles, 1, 2 * np.pi * np.append(f, 3))[1]
    shape *= true.parameters["sensor.gain"] / (6 * np.pi) / abs(shape[-1])
    out = np.fft.irfft(spectrum * shape[:-1])
    out = sign * out + noise * out.std() * rng.normal(size=len(out))
    return Record(out, RATE), Record(np.fft.irfft(spectrum), RATE)


def judged(true, stated, *, noise=0.001, sign=1, seed=0, drive=None, **options):
    record, input = driven(true, noise=noise, sign=sign, seed=seed, drive=drive)
    result = fit(record, stated, input=input, free=["sensor"], **options)
    return check_metadata(result, stated)


def test_right_metadata_pass_and_say_what_is_left():
    check = judged(sensor(), sensor())
    assert (check.verdict, check.hints) == ("pass", ())
    assert check.checked[0].startswith("amplitude and phase from")
    assert "the absolute gain" in check.unchecked and "frequencies below" in check.unchecked[0]


def test_a_wrong_pole_that_was_not_free_fails_by_its_closed_form():
    check = judged(sensor(high=[-60]), sensor(high=[-90]))
    f = check.response.frequencies
    expected = np.abs((2j * np.pi * f + 90) / (2j * np.pi * f + 60))
    found = np.abs(check.response.ratio) / expected
    assert check.verdict == "fail" and f[-1] > 12
    assert found[f > 0.3] == pytest.approx(np.median(found), rel=0.01)


def test_a_band_asked_for_limits_the_verdict_and_what_lies_beyond_is_named():
    check = judged(sensor(high=[-150]), sensor(high=[-300]), band=(0, 2))
    assert check.verdict == "pass"
    assert any("disagreement outside the band" in phrase for phrase in check.unchecked)


def test_errors_of_the_curve_are_those_of_the_noise():
    scores = []
    for seed in range(4):
        check = judged(sensor(), sensor(), noise=0.05, seed=seed)
        assert check.verdict == "pass"
        scores += list((np.abs(check.response.ratio) - 1) / check.response.std)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.2


@pytest.mark.parametrize(
    ("ratio", "std", "verdict"),
    [
        (1.01, 0.001, "pass"),
        (1.021, 0.002, "undecided"),
        (1.04, 0.002, "fail"),
        (1.25, 0.06, "pass"),
    ],
)
def test_one_point_decides_unless_it_is_too_noisy(ratio, std, verdict):
    f = 2 ** (np.arange(9) / 4)
    curve = Curve(f, np.append(np.ones(8), ratio), np.append(np.full(8, 0.001), std))
    assert curve.verdict(0.02) == verdict
    assert ("possible disagreement near 4 Hz" in curve.coverage(0.02)[1][-1]) == (std > 0.02)


def test_a_wrong_corner_is_found_at_the_corner_and_not_as_a_delay():
    w = 2 * np.pi / 20
    answer = signal.step(([1, 0], [1, 1.4 * w, w * w]), T=np.arange(9000) / RATE)[1]
    samples = np.append(np.zeros(1000), answer) + 3e-4 * np.random.default_rng(0).normal(
        size=10_000
    )
    stated = Chain((Seismometer(period=21.0, damping=0.7, generator=1.0),))
    check = check_metadata(fit(Record(samples, RATE), stated), stated)
    assert check.verdict == "fail"
    assert check.response.frequencies[check.response.off(check.curve_tolerance)].max() < 0.2


def test_a_noisy_record_is_undecided():
    assert judged(sensor(), sensor(), noise=1.5).verdict == "undecided"


def test_a_sine_does_not_speak_for_other_frequencies():
    stated = sensor()
    record, input = driven(stated, noise=1e-6, drive=np.sin(2 * np.pi * np.arange(8000) / RATE))
    check = check_metadata(fit(record, stated, input=input, free=[]), stated)
    assert check.verdict == "undecided"


def test_a_huge_error_never_agrees():
    stated = sensor()
    record, input = driven(stated)
    result = fit(record, stated, input=input)
    for std in (1.0, np.inf, np.nan):
        vague = replace(
            result, parameters=result.parameters | {"sensor.period": Estimate(2.4, std)}
        )
        check = check_metadata(vague, stated)
        assert not check.deviations["sensor.period"].agrees
        assert any("sensor.period" in phrase for phrase in check.unchecked)
    assert check_metadata(replace(result, converged=False), stated).verdict == "undecided"


@pytest.mark.parametrize(("factor", "word"), [(2, "of 2."), (0.1, "of 10."), (6.28, "of 2π.")])
def test_slips_of_the_gain_are_named(factor, word):
    check = judged(sensor(gain=1000 * factor), sensor(), coil_constant=1.0)
    assert check.verdict == "fail" and word in check.hints[0]
    assert "the absolute gain" in check.checked
    assert factor_hints("gain", Estimate(1.25 * factor, 0.001), gain=True) == []


def test_reversed_polarity_is_named_and_fails_if_the_drive_is_known():
    unknown = judged(sensor(), sensor(), sign=-1)
    known = judged(sensor(), sensor(), sign=-1, coil_constant=1.0)
    assert "polarity" in unknown.hints[0] and "the polarity" in unknown.unchecked
    assert known.verdict == "fail" and "polarity" in known.hints[0]


def test_reversed_fir_coefficients_are_named(real):
    wrong, right = (
        load_model(f"{real}/mw_byron/{name}:QRDG.00.BHZ")
        for name in ("QRDG_as_published.xml", "stations.xml")
    )
    assert "reversed" in fir_hints(wrong)[0] and fir_hints(right) == []


def test_a_fir_whose_energy_comes_last_does_not_pass():
    taps = signal.minimum_phase(signal.firwin(31, 0.2))
    stated = sensor()
    record, input = driven(stated)
    result = fit(record, stated, input=input)
    for order, verdict in ((1, "pass"), (-1, "undecided")):
        fir = Digital(name="fir", input_unit="V", rate=500.0, numerator=taps[::order])
        chain = Chain((*result.chain.stages, fir))
        check = check_metadata(replace(result, chain=chain), Chain((*stated.stages, fir)))
        assert (check.verdict, len(check.hints)) == (verdict, order < 0)


def test_a_filter_that_the_input_passed_too_is_not_held_against_the_sensor():
    fir = Digital(name="fir", input_unit="V", rate=RATE, numerator=(0.05, 0.9, 0.05))
    stated = Chain((*sensor().stages, fir))
    record, input = driven(sensor())
    check = check_metadata(fit(record, stated, input=input, free=[]), stated)
    assert check.verdict == "pass" and any("digital filters" in text for text in check.unchecked)


@pytest.mark.parametrize(("period", "verdict"), [(1.0, "pass"), (1.1, "fail")])
def test_taps_speak_for_the_poles_alone(period, verdict):
    t = np.maximum(np.arange(1500) / RATE - 5, 0)
    swing = 1000 * np.exp(-0.2 * 2 * np.pi * t) * np.sin(2 * np.pi * 0.96**0.5 * t)
    stated = Chain((Seismometer(period=period, damping=0.2, generator=1.0),))
    record = Record(swing + np.random.default_rng(1).normal(size=len(t)), RATE)
    check = check_metadata(fit(record, stated, drive="tap"), stated)
    assert check.verdict == verdict and "zeros, and poles that do not ring" in check.unchecked


def test_a_batch_tells_undecided_from_fitted():
    record, input = driven(sensor())
    check = check_metadata(fit(record, sensor(), input=input), sensor(), curve_tolerance=0.0)
    judged = replace(Verdict.of(check), verdict="undecided")
    batch = Calibration(("a",), (), _summaries=(FitSummary(converged=True, judged=judged),))
    view = batch_view(batch)
    assert not view.ok and view.verdict == "1 metadata undecided."
    assert "the absolute gain" in batch.table["unchecked"][0]


def test_planted_double_pole_fails_and_the_nominal_one_passes(cli, cases):
    folder = cases / "calibrations/pass-when-undetermined"
    common = ("fit", folder / "out.mseed", "--input", folder / "in.mseed", "--band", "0.2,20")
    nominal = cli.json(*common, "--model", folder / "RESP.nominal")
    planted = cli.json(*common, "--model", folder / "RESP.planted", status=1)
    assert (nominal["verdict"], planted["verdict"]) == ("pass", "fail")
    assert ratio_at(planted["response"], [5, 20]) == pytest.approx([0.8, 0.7], abs=0.015)


def test_sts2_is_off_at_20_hz(cli, cases):
    folder = cases / "calibrations/hf-default-frees-one-pole"
    run = cli(
        *("fit", folder / "majo10_out.mseed", "--input", folder / "majo10_in.mseed"),
        *("--model", folder / "RESP.STS2g3", "--band", "0.2,20"),
    )
    assert run.status == 1 and "FAIL" in run.out and "Not checked: " in run.out
    assert "zeros (rad/s)" in run.out and "from noise alone" in run.out


def test_poles_in_hz_are_named_and_mending_the_corner_alone_does_not_pass(cases):
    folder = cases / "calibrations/hz-poles-corrected-passes"
    record, input = (read_record(folder / f"tguh_{side}.mseed") for side in ("out", "in"))
    stated = load_model(folder / "hz_as_rad.xml")
    result = fit(record, stated, input=input, free=["sensor"])
    first = check_metadata(result, stated)
    assert first.verdict == "fail" and "2π" in first.hints[0]
    second = Verdict.of(check_metadata(result, result.chain))
    assert second.verdict == "fail"
    low, *high = ratio_at(vars(second.response), [0.05, 5, 10])
    assert np.divide(high, low) == pytest.approx([0.83, 0.62], abs=0.03)


@pytest.mark.parametrize(
    "stage",
    [
        Tabulated(
            name="table",
            input_unit="counts",
            output_unit="counts",
            frequencies=(1e-4, 100),
            amplitudes=(2, 2),
        ),
        Digital(name="fir", rate=64.0, numerator=(1, 1)),
    ],
    ids=["table", "digital"],
)
def test_gain_with_a_stage_that_doubles(sed, stage):
    plain = sed.chain("MMK", "adc")
    single = emulated_record(plain, step(4e-4))
    samples = single.samples
    doubled = 2 * samples if stage.KIND == "table" else signal.lfilter([1, 1], 1, samples)
    check = verify_gain(replace(single, samples=doubled), Chain((*plain.stages, stage)), step=4e-4)
    assert check.gain_from_peak == pytest.approx(0.974 * check.expected, rel=0.02)
    assert check.gain.value == pytest.approx(check.expected, rel=0.01)


def test_gain_of_another_stage_and_a_gain_on_the_limit(sed):
    chain = sed.chain("MMK", "adc")
    record = emulated_record(chain.with_parameters({"adc.gain": 8192}), step(8e-4))
    check = verify_gain(record, chain, step=8e-4, free=["adc.gain"])
    assert (check.verdict, check.expected) == ("fail", 16384) and "factor of 2" in check.hints[0]
    assert check.gain.value == pytest.approx(8192, rel=0.01)
    limit = verify_gain(
        record, chain, step=8e-4, free=["adc.gain"], expected=check.gain.value / 1.1
    )
    assert limit.verdict == "undecided"
    assert verify_gain(record, chain, step=8e-4, fixed={"adc.gain": 8192}).verdict == "pass"
    with pytest.raises(InputError, match="is fixed"):
        verify_gain(record, chain, step=8e-4, fixed={"amplifier.gain": 1000})


def test_an_undated_fit_does_not_overwrite_two_epochs():
    spans = ((0, 1e9), (1e9, np.inf))
    network = Network(
        "net",
        tuple(Epoch(station="A", recorder="z", build=sensor, start=a, end=b) for a, b in spans),
    )
    fitted = replace(sensor(gain=1200.0), covariance=Covariance(("sensor.gain",), ((1.0,),)))
    with pytest.raises(InputError, match="several epochs"):
        with_calibration(network, "A", fitted)
    epochs = with_calibration(network, "A", fitted, time=2e9).epochs
    assert [epoch.chain.parameters["sensor.gain"] for epoch in epochs] == [1000, 1200]


def test_a_calibrated_network_keeps_the_generator_constant():
    stated = sensor(period=1 / 3)  # its gain is stated at the corner
    network = Network("net", (Epoch(station="A", recorder="z", build=lambda: stated),))
    covariance = Covariance(("sensor.damping",), ((1e-6,),))
    fitted = replace(stated.with_parameters({"sensor.damping": 0.5}), covariance=covariance)
    chain = with_calibration(network, "A", fitted).chain("A")
    assert abs(chain.response(300.0) / stated.response(300.0)) == pytest.approx(1, abs=1e-3)


def test_a_constant_outside_the_tolerance_does_not_pass_for_being_uncertain():
    record, input = driven(sensor(2.002), noise=0.05)
    result = fit(record, sensor(), input=input)
    assert check_metadata(result, sensor()).verdict == "pass"
    check = check_metadata(result, sensor(), tolerance=1e-4)
    assert (check.verdict, check.suspect) == ("undecided", True)


def test_frequencies_that_only_an_edge_shows_are_unchecked_if_the_edges_are_set_aside():
    from dataclasses import replace

    from calibration.fitting.result import Exclusion
    from instrument_sim import Faults, step
    from stepdata import emulated_record, load_model

    stated = load_model("sensor").with_parameters({"sensor.period": 20, "sensor.generator": 1e9})
    drive = step(1e-5, onset=20, duration=200, unit="m/s^2")
    result = fit(emulated_record(stated, drive, faults=Faults(noise=1), rate=20), stated)
    edges = tuple(Exclusion(s.onset - 0.1, s.onset + 0.4, "glitch") for s in result.steps)
    whole, cut = (check_metadata(r, stated) for r in (result, replace(result, set_aside=edges)))
    tops = [check.response.frequencies[check.judged].max() for check in (whole, cut)]
    assert tops[1] <= 0.1 < tops[0]
