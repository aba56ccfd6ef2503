"""Metadata that pass are not replaced by values that are less certain than the difference."""

import math
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Inventory, Network, Station

from calibration import check_metadata, correct_inventory, fit, fit_runs
from calibration.sensor.fit.corrected_metadata import chain_to_write
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain, Covariance
from stepdata import load_model
from tests.obspy_objects import DAMPING, PERIOD, channel, coil_calibration

pytestmark = pytest.mark.filterwarnings("ignore:.*(generator constant|the metadata pass)")
NAMES = ("sensor.period", "sensor.damping")


def stating(period, damping):
    station = Station("STA", 47, 8, 500, channels=[channel("EHZ", period, damping, "2020-01-01")])
    return Inventory([Network("XX", stations=[station])])


def corner(inventory):
    pole = inventory[0][0][0].response.get_paz().poles[0]
    return math.tau / abs(pole), -pole.real / abs(pole)


@pytest.fixture(scope="module")
def emulated():
    output, drive = coil_calibration()[0]
    return output, drive, fit(output, stating(PERIOD, DAMPING), input=drive)


def offset(result, *sigmas):
    """The period and the damping, so many standard deviations from the fitted ones."""
    estimates = [result.parameters[name] for name in NAMES]
    return [each.value + n * each.std for each, n in zip(estimates, sigmas, strict=True)]


def with_errors(result, std, correlation):
    """The fit with this standard deviation and correlation for its period and damping."""
    matrix = std**2 * np.array([[1, correlation], [correlation, 1]])
    assert tuple(result.parameters)[:2] == NAMES
    covariance = np.diag(np.diag(result.covariance))
    covariance[:2, :2] = matrix
    estimates = {name: Estimate(result.parameters[name].value, std) for name in NAMES}
    chain = replace(result.chain, covariance=Covariance(NAMES, tuple(map(tuple, matrix))))
    return replace(
        result, parameters=result.parameters | estimates, covariance=covariance, chain=chain
    )


def run_fit(cli, emulated, inventory, name):
    for trace, file in zip(emulated, ("out.mseed", "in.mseed"), strict=False):
        trace.write(file)
    inventory.write("old.xml", format="STATIONXML")
    return cli.json("fit", "out.mseed", "--input", "in.mseed", "--model", "old.xml", "-o", name)


def test_a_file_whose_values_all_stay_is_written(cli, emulated):
    stated = stating(*offset(emulated[2], 1.8, -1.8))
    found = run_fit(cli, emulated, stated, "new.xml")
    assert any("is kept" in w and ", ".join(NAMES) in w for w in found["warnings"])
    old, new = (obspy.read_inventory(name)[0][0][0] for name in ("old.xml", "new.xml"))
    assert new.response == old.response
    assert not new.response.get_paz().poles[0].upper_uncertainty
    run_fit(cli, emulated, stated, "new.toml")
    assert load_model("new.toml").parameters == load_model("old.xml").parameters


def test_values_just_outside_their_intervals_are_replaced(emulated):
    result = emulated[2]
    new = correct_inventory(stating(*offset(result, 2.1, -2.1)), result)
    assert corner(new) == pytest.approx(offset(result, 0, 0), rel=1e-10)


def test_the_other_parameter_is_that_of_a_fit_with_the_kept_one_fixed(cli, emulated):
    output, drive, result = emulated
    period, damping = offset(result, 1.8, 20)
    stated = stating(period, damping)
    run_fit(cli, emulated, stated, "new.xml")
    written = obspy.read_inventory("new.xml")
    refit = fit(output, stated, input=drive, fixed={NAMES[0]: period}).parameters[NAMES[1]]
    shift = abs(refit.value - result.parameters[NAMES[1]].value)
    assert corner(written)[0] == pytest.approx(period, rel=1e-12)
    assert corner(written)[1] == pytest.approx(refit.value, abs=shift / 2)
    assert written[0][0][0].response.get_paz().poles[0].upper_uncertainty
    for same in (fit(output, stated, input=drive), fit_runs(output, stated, input=drive)):
        with pytest.warns(UserWarning, match="95 % uncertainty: sensor.period. With"):
            assert corner(correct_inventory(stated, same)) == pytest.approx(corner(written))


@pytest.mark.parametrize(("stated_at", "written_at"), [((1.5, 9), (1.5, 1.2)), ((1.5, 2.5),) * 2])
def test_the_conditional_mean(emulated, stated_at, written_at):
    """It is 0.8 × 1.5 = 1.2 standard deviations, which is too near to 2.5 to replace that."""
    result = with_errors(emulated[2], 2e-4, 0.8)
    new = correct_inventory(stating(*offset(result, *stated_at)), result)
    assert corner(new) == pytest.approx(offset(result, *written_at), rel=1e-10)


def test_a_response_that_would_fit_worse_is_not_written(emulated):
    """The damping is stated right, but the claimed correlation would move it by 0.5 %."""
    result = with_errors(emulated[2], 1e-3, 0.9)
    moved = Estimate(DAMPING + 2e-3, 1e-3)
    result = replace(result, parameters=result.parameters | {NAMES[1]: moved})
    stated = load_model(stating(offset(result, 1.2, 0)[0], DAMPING))
    chain, (note,) = chain_to_write(result, stated, "pass")
    assert chain == stated and "would fit the record worse" in note


def test_metadata_that_do_not_pass_get_all_fitted_values(emulated):
    result = emulated[2]
    stated = stating(offset(result, 1.8, 0)[0], DAMPING * 1.005)
    strict = check_metadata(result, stated, tolerance=0.001)
    assert strict.verdict == "fail"
    assert corner(correct_inventory(stated, strict)) == pytest.approx(
        offset(result, 0, 0), rel=1e-10
    )
    by_default = correct_inventory(stated, result)
    assert corner(by_default)[0] == pytest.approx(corner(stated)[0], rel=1e-12)


def test_a_bare_response_keeps_its_values(emulated):
    response = stating(*offset(emulated[2], 1, 1))[0][0][0].response
    assert correct_inventory(response, emulated[2]) == response


def test_a_run_that_is_not_combined_has_no_influence(emulated):
    output, drive, result = emulated
    stated = stating(*offset(result, 1, 1))
    found = fit_runs(output, stated, input=drive)
    other = replace(result, chain=result.chain.with_parameters({NAMES[0]: 2.0}))
    found = replace(found, runs=(*found.runs, replace(found.runs[0], result=other, combined=False)))
    with pytest.warns(UserWarning, match="the metadata pass") as caught:
        new = correct_inventory(stated, found)
    assert len(caught) == 1 and new[0][0][0].response == stated[0][0][0].response


def test_a_pole_and_a_zero_that_trade_off(emulated):
    """The record shows little more than the difference of their periods, and that must survive."""
    output, drive, _ = emulated

    def with_pair(pole_period, zero_period):
        sensor = load_model(stating(PERIOD, DAMPING)).stages[0]
        poles = (*sensor.pole_corners, (pole_period,))
        return Chain((replace(sensor, pole_corners=poles, zero_corners=((zero_period,),)),))

    s = 2j * np.pi * np.fft.rfftfreq(len(output), output.stats.delta)
    filtered = output.copy()
    shape = (1 + s * 0.25 / math.tau) / (1 + s * 0.3 / math.tau)
    filtered.data = np.fft.irfft(np.fft.rfft(output.data) * shape)
    pole, zero = "sensor.pole2_period", "sensor.zero1_period"
    result = fit(filtered, with_pair(0.3, 0.25), input=drive, free=[pole, zero])
    fitted = result.parameters
    assert result.correlation[0, 1] > 0.9
    stated = with_pair(*(fitted[n].value + k * fitted[n].std for n, k in ((pole, 1.9), (zero, -3))))
    assert check_metadata(result, stated).verdict == "pass"
    written = load_model(correct_inventory(stated.to_obspy(), result)).parameters
    assert written[pole] == pytest.approx(stated.parameters[pole], rel=1e-10)
    refit = fit(filtered, stated, input=drive, free=[zero]).parameters[zero]
    # The fitted zero itself lies nearly two standard deviations from there.
    assert written[zero] == pytest.approx(refit.value, abs=fitted[zero].std / 2)
