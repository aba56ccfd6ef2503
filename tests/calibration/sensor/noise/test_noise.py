"""Power spectra and self-noise. White noise of known variance gives the expected levels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from calibration.sensor.noise.api import measure_noise
from calibration.sensor.noise.power_spectra import noise_model
from instrument_sim import InputError
from stepdata import write_records
from tests import standins_noise as bench
from tests.standins_noise import COUNT, UNIT_DB, VERTICALS, three
from tests.validation_page import stated

STATED = bench.inventory(VERTICALS | bench.HORIZONTALS)
TRUE = UNIT_DB + 20 * np.log10([10, 15, 20])


def own(result):
    return [sensor.self_noise_db for sensor in result.sensors]


def test_petersons_models_are_obspys():
    from obspy.signal.spectral_estimation import get_nhnm, get_nlnm

    for which, (periods, levels) in (("low", get_nlnm()), ("high", get_nhnm())):
        assert noise_model(which, 1 / periods[1:-1]) == pytest.approx(levels[1:-1], abs=0.05)


def test_three_trillium_compacts_give_the_published_self_noise(real, cli):
    folder = real / "self_noise"
    found = cli.json(
        "noise", folder / "three.mseed", "--inventory", folder / "RESP.TrilliumCompact"
    )
    sensors = found["sensors"]
    assert sensors[0]["id"] == "XX.TST5.00.LH0"
    assert sensors[0]["self_noise_db"] == pytest.approx(-161.2, abs=1)
    assert [s["psd_db"] for s in sensors] == pytest.approx([-159.68, -161.06, -157.65], abs=0.3)
    by_scipy = [-160.65, -162.27, -158.36]
    assert [s["self_noise_db"] for s in sensors] == pytest.approx(by_scipy, abs=0.6)
    first = [sensors[0][key] for key in ("psd_db", "self_noise_db", "self_noise_std_db")]
    assert first == stated(
        "three Trillium Compacts, 30 to 100 s; power and self-noise of the first"
    )


@pytest.mark.parametrize("ground", [0, 15, 1000])
def test_self_noise_is_unbiased_and_its_errors_hold(ground):
    results = [measure_noise(three(ground=ground, seed=n), STATED) for n in range(12)]
    offs = np.array([own(each) for each in results], dtype=float) - TRUE
    errors = np.array([[s.self_noise_std_db for s in r.sensors] for r in results], dtype=float)
    assert np.isfinite(offs).mean() > 0.8
    assert abs(np.nanmean(offs)) < 0.25
    assert np.sqrt(np.nanmean((offs / errors) ** 2)) < 1.3
    power = UNIT_DB + 10 * np.log10(ground**2 + 20**2)
    assert np.mean([r.sensors[2].psd_db for r in results]) == pytest.approx(power, abs=0.3)


def test_two_sensors_or_one_give_bounds():
    records = three(ground=1000)
    pair, single = (measure_noise(records[:n], STATED).sensors[0] for n in (2, 1))
    assert pair.self_noise_db is None and single.self_noise_db is None
    assert pair.self_noise_bound_db == pytest.approx(UNIT_DB + 10 * np.log10(325), abs=0.7)
    assert single.self_noise_bound_db == pytest.approx(single.psd_db)


def test_a_sensor_much_quieter_than_the_others_gets_a_bound():
    quiet = measure_noise(three(noises=(0.5, 20, 20), ground=1000), STATED).sensors[0]
    assert quiet.self_noise_db is None and "not resolved" in quiet.reason
    assert quiet.self_noise_bound_db == pytest.approx(UNIT_DB + 10 * np.log10(200), abs=0.7)


def test_other_rates_gaps_and_glitches_change_nothing():
    a, b, c = three()
    a.samples[3000:3100], b.samples[9000] = np.nan, 1e5
    c = replace(c, samples=signal.resample(c.samples, 4 * COUNT), rate=4.0)
    result = measure_noise([a, b, c], STATED, band=(0.01, 0.1))
    assert own(result) == pytest.approx(TRUE, abs=0.7)
    assert {each.reason for each in result.set_aside} == {"gap", "disturbed"}
    assert "rates differ" in result.warnings[0]


def test_misalignment_is_named_and_not_given_as_self_noise():
    a, b, c = three(noises=(1, 1, 1), ground=3)
    across = bench.microseism(np.random.default_rng(9)) * np.sin(np.radians(3))
    result = measure_noise([replace(a, samples=a.samples + across), b, c], STATED, band=(0.15, 0.3))
    assert own(result)[0] is None
    assert float(result.warnings[0].split("about ")[1].split("°")[0]) == pytest.approx(3, abs=0.3)
    assert not measure_noise([a, b, c], STATED).warnings


@pytest.mark.parametrize(("factor", "words"), [(1e-4, "below"), (1e4, "above")])
def test_a_level_far_outside_the_models_blames_the_response(factor, words):
    a, b, c = three()
    result = measure_noise([replace(a, samples=a.samples * factor), b, c], STATED)
    assert [sensor.plausible for sensor in result.sensors] == [False, True, True]
    assert f"{words} Peterson's" in result.warnings[0]


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (2, 1), (1e4, 1)])
def test_a_probable_error_in_the_response_shows_in_the_status(cli, factor, status):
    a, b, c = three()
    write_records("all.mseed", [a, b, replace(c, samples=c.samples * factor)])
    bench.inventory(bench.VERTICALS).write("all.xml", format="STATIONXML")
    found = cli.json("noise", "all.mseed", "--inventory", "all.xml", status=status)
    assert found["sound"] == (status == 0)


def test_components_are_compared_only_with_their_like():
    result = measure_noise([three()[0], *bench.turned()[1]], STATED)
    assert [sensor.beside for sensor in result.sensors] == [(), (), ()]


def test_copies_and_dead_channels_are_refused():
    a, b, c = three()
    with pytest.raises(InputError, match="same samples"):
        measure_noise([a, b, a], STATED)
    with pytest.raises(InputError, match="never changes"):
        measure_noise([a, b, replace(c, samples=np.ones(COUNT))], STATED)
