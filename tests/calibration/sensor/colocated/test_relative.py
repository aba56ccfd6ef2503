"""An unknown sensor from a reference beside it."""

from pathlib import Path

import numpy as np
import pytest
from obspy.io.stationxml.core import validate_stationxml

from calibration import calibrate_relative, correct_inventory, fit_sines
from instrument_sim import Chain, Digitizer, Epoch, Seismometer
from stepdata import load_model, read_record, write_model
from tests import standins_curves as made
from tests.validation_page import stated

NAMES = ("sensor.period", "sensor.damping", "sensor.generator")
COMMAND = "colocated", "unknown.mseed", "--reference", "known.mseed", "--inventory", "known.cal"


@pytest.mark.parametrize(
    ("truth", "delay"),
    [((1.0, 0.6, 400.0), 0), ((1 / 4.5, 0.3, -28.0), 0.04), ((5.0, 1.5, 900.0), -0.2)],
)
def test_the_constants_of_a_closed_form(write, truth, delay):
    result = calibrate_relative(*made.side_by_side(*truth, delay=delay), write("r.cal", made.STS2))
    assert [result.chain.parameters[name] for name in NAMES] == pytest.approx(truth, rel=0.01)
    for name, value in zip((*NAMES, "delay"), (*np.abs(truth), delay), strict=True):
        assert abs(result.parameters[name].value - value) < 3 * result.parameters[name].std


def test_a_corner_below_the_band_is_not_claimed(write):
    result = calibrate_relative(*made.side_by_side(360, 0.7), write("r.cal", made.STS2))
    assert [result.parameters[name].std for name in NAMES[:2]] == [np.inf, np.inf]
    assert result.sensitivity.value == pytest.approx(400, rel=2e-3)


@pytest.mark.parametrize("name", ["u.xml", "u.toml", "u.resp", "u.sacpz"])
def test_the_written_metadata_pass_against_the_reference(cli, name):
    made.write()
    low, high = cli.json(*COMMAND, "-o", name)["band_hz"]
    assert f"valid only from {low:.3g} to {high:.3g} Hz" in Path(name).read_text()
    assert name != "u.xml" or validate_stationxml(name)[0]
    again = cli.json(*COMMAND[:-1], name, "known.cal", "--tolerance", 0.02)
    assert again["factor"]["value"] == pytest.approx(1, abs=2e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_inventory_takes_a_relative_calibration_and_a_series_of_sines(write):
    def old(station, recorder):
        chain = Chain(
            (Seismometer(period=1.3, damping=0.7, generator=400), Digitizer(gain=1, rate=100))
        )
        write_model(
            path := write("old.xml", ""),
            Epoch(station=station, recorder=recorder, build=lambda: chain),
        )
        return path

    def amplitudes(inventory):
        return np.abs(inventory[0][0][0].response.get_evalresp_response_for_frequencies(f))

    f = np.array([0.3, 0.6, 1.0, 2.0, 4.0])
    truth = 400 * f**2 / np.hypot(1 - f**2, 1.2 * f)
    record, reference = made.side_by_side(1.0, 0.6, 400.0)
    path, known = old(*record.codes), load_model(write("r.cal", made.STS2))
    known = (
        Chain((*known.stages, Digitizer(gain=1, rate=100))) if known.output_unit == "V" else known
    )
    new = correct_inventory(path, calibrate_relative(record, reference, known))
    assert amplitudes(new) == pytest.approx(truth, rel=0.01)
    assert "valid only from" in new[0][0][0].comments[-1].value
    rows = "".join(f"{a},{b}\n" for a, b in zip(f, truth / f, strict=True))
    series = fit_sines(write("sines.csv", f"frequency,amplitude\n{rows}"), path)
    assert amplitudes(correct_inventory(path, series)) == pytest.approx(truth, rel=0.01)


def test_a_form_that_does_not_fit_fails(cli):
    made.write()
    found = cli.json(
        *COMMAND, "--fix", "sensor.period=3", "--band", "0.2,10", "-o", "u.xml", status=1
    )
    assert "not written" in found["warnings"][-1]
    assert "--tolerance" in cli.refuses(*COMMAND, "--model", "sensor", "--tolerance", 0.1)


def test_a_real_unknown_sensor_follows_the_published_curve(cli, real):
    folder = real / "unknown_sensor"
    files = folder / "test.mseed", "--reference", folder / "ref.mseed"
    found = cli.json("colocated", *files, "--inventory", folder / "STS2_simp.cal", "-o", "u.xml")
    f, published, _ = np.loadtxt(folder / "unknown.resp.txt").T
    inside = (f >= 0.2) & (f <= 1)
    chain = load_model("u.xml", record=read_record(files[0]))
    ratio = np.abs(chain.response(f[inside])) / published[inside]
    assert ratio / ratio.mean() == pytest.approx(1, abs=0.003)
    assert found["sensitivity"]["value"] / 1500 == pytest.approx(0.776, abs=0.004)  # SciPy's Welch
    assert found["parameters"]["sensor.period"]["std"] is None
    assert "does not determine sensor.period" in chain.notes[-1]
    shape = 100 * np.abs(ratio / ratio.mean() - 1).max()
    assert [ratio.mean(), shape] == stated("an unknown sensor beside an STS-2")
