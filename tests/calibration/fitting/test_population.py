"""A seeded sample of the textbook population, and what a result must not depend on.

The records are emulated in closed form or with SciPy. The benchmark `population` runs 2000.
"""

import csv
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.coverage import line_starts
from benchmarks.population import SAME_ANSWER, coverage, kernels, trial, trials
from benchmarks.textbook import calibration
from calibration import fit
from stepdata import Record

SAMPLE = range(96)
#: One of each kind of record, twice over.
FEW = range(16)
SHAPE = ("sensor.period", "sensor.damping")


@pytest.fixture(scope="module")
def study():
    return [trial(seed) for seed in SAMPLE]


def test_every_record_is_solved_within_its_errors(study):
    assert [seed for seed in SAMPLE if not study[seed].solved] == []
    assert [seed for seed in SAMPLE if study[seed].confidently_wrong] == []
    assert 0.9 <= coverage(study) <= 0.99  # 95 %, give or take three deviations of 250 intervals


@pytest.mark.parametrize("seed", [1240, 1485, 4901])
def test_one_step_in_the_first_samples_has_honest_errors(seed):
    """Its gain rests on a few samples, and the noise is far from white."""
    outcome = trial(seed)
    assert outcome.solved and not outcome.confidently_wrong


@pytest.mark.skipif(len(kernels()) < 2, reason="this processor runs only one OpenBLAS kernel")
def test_the_kernel_does_not_matter():
    first, *others = (trials(FEW, kernel) for kernel in kernels())
    for other in others:
        assert [seed for seed in FEW if not first[seed].agrees_with(other[seed])] == []


def fitted(case, record):
    return fit(record, case.model, input=case.input, **case.options)


def assert_same(result, expected, names, within):
    """`within` is in standard deviations."""
    assert result.converged and len(result.steps) == len(expected.steps)
    for name in names:
        one, other = result.parameters[name], expected.parameters[name]
        assert one.value == pytest.approx(other.value, abs=within * max(one.std, other.std)), name


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e6, 0), (-1, 0), (1, 1e4)])
@pytest.mark.parametrize("seed", [seed for seed in FEW if calibration(seed).kind != "line"])
def test_unit_polarity_and_offset_do_not_matter(seed, factor, offset):
    case = calibration(seed)
    samples = case.record.samples
    changed = replace(case.record, samples=factor * samples + offset * np.ptp(samples))
    result, expected = fitted(case, changed), fitted(case, case.record)
    assert_same(result, expected, SHAPE, SAME_ANSWER)
    if "gain" in case.truth:
        gain = expected.parameters["gain"]
        found = result.parameters["gain"].value / factor
        assert found == pytest.approx(gain.value, abs=SAME_ANSWER * gain.std)


@pytest.mark.parametrize(("before", "after"), [(30, 0), (0, 30), (200, 200)])
@pytest.mark.parametrize("seed", range(12))
def test_added_rest_does_not_matter(seed, before, after):
    """The rest is in periods. More of it brings more noise, so the values agree within errors."""
    rng = np.random.default_rng(seed)
    period, damping, per_period = 10 ** rng.uniform(-1, 2.5), rng.uniform(0.3, 0.95), 40
    rate, omega = per_period / period, 2 * np.pi / period
    onsets = period * np.cumsum([rng.uniform(0.1, 2), rng.uniform(1, 5)])
    times = np.arange(-before * per_period, (14 + after) * per_period) / rate
    elapsed = np.maximum(times - onsets[:, None], 0)
    swings = np.exp(-damping * omega * elapsed) * np.sin(omega * np.sqrt(1 - damping**2) * elapsed)
    samples = swings[0] - swings[1] + rng.normal(0, 1e-3, len(times))
    own = slice(before * per_period, (before + 14) * per_period)
    result, expected = (fit(Record(each, rate), "sensor") for each in (samples, samples[own]))
    assert_same(result, expected, (*SHAPE, "gain"), 2)
    found = [step.onset - before * period for step in result.steps]
    assert found == pytest.approx(onsets, abs=0.1 / rate)


@pytest.mark.parametrize("number", range(8))
def test_two_clean_pulses_are_found(cases, number):
    """The noise of t6 puts its damping 3.4 standard deviations off, with SciPy's fit too."""
    folder = cases / "1.1/calibrations/textbook-steps"
    truth = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))[number]
    result = fit(folder / truth["record"], "sensor")
    assert result.converged and len(result.steps) == 2 and result.parameters["gain"].value > 0
    for name, column in zip(SHAPE, ("period_s", "damping"), strict=True):
        found = result.parameters[name]
        assert found.value == pytest.approx(float(truth[column]), abs=4 * found.std)


def test_a_line_is_found_from_constants_three_times_off():
    assert line_starts(24) == 1
