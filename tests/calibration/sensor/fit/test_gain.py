"""Step gains: the published table, and round trips on emulated records."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from calibration import verify_gain
from calibration.sensor.fit.gain_check import gain_from_peak, peak_fraction
from instrument_sim import Chain, Faults, sed_step_test, step
from stepdata import Record, emulated_record, published_table, write_records

LINE = ("line.first_period", "line.second_period", "line.damping")
LINES = {
    "SIE": (1.1e-4, (2.5, 9.3, 1.3), (3.7, 11.9, 1.19)),
    "MMK": (8e-4, (112, 12.7, 1.0), (90, 9.7, 1.0)),
}
PRINTED = list(published_table("step_gains").frame.itertuples())


def test_peak_method_gives_all_six_printed_gains(sed):
    read = [
        gain_from_peak(
            sed.chain(r.station, "adc"), r.peak_percent * 327.68, r.step_millivolt / 1000
        )
        for r in PRINTED
    ]
    assert np.round(read, -1).tolist() == [row.gain_from_peak for row in PRINTED]


def test_amplifier_settings_predict_the_printed_peaks_but_at_dav(sed):
    ratios = {}
    for row in PRINTED:
        chain = sed.chain(row.station, "adc").with_parameters(
            {"amplifier.gain": row.gain_from_setting}
        )
        ratios[row.station] = (
            row.peak_volt
            * 16384
            / emulated_record(chain, step(row.step_millivolt / 1000), rate=640).samples.max()
        )
    assert [station for station, ratio in ratios.items() if abs(ratio - 1) > 0.1] == ["DAV"]
    assert ratios["DAV"] == pytest.approx(1.22, abs=0.01)


def test_droop_before_the_peak(sed):
    assert [peak_fraction(sed.chain(s, "adc")) for s in LINES] == pytest.approx(
        [0.892, 0.974], abs=6e-4
    )


@pytest.mark.parametrize("off", [0.85, 1.15])
@pytest.mark.parametrize("station", LINES)
def test_gain_with_the_line_15_percent_off(cli, sed, station, off):
    """The record is made by SciPy from the paper's equation 7."""
    volts, constants, _ = LINES[station]
    first, second, damping = np.multiply(constants, off)
    gain = 1.04 * sed.chain(station, "adc").parameters["amplifier.gain"]
    _, poles, k = signal.bessel(6, 2 * np.pi * 12, analog=True, output="zpk", norm="mag")
    slow = [
        -2 * np.pi / first,
        *np.roots([1, 4 * np.pi * damping / second, (2 * np.pi / second) ** 2]),
    ]
    answer = signal.step(([0, 0, 0], [*poles, *slow], k), T=np.arange(12_800) / 320)[1]
    counts = 64 * np.rint(np.append(np.zeros(1602), answer)[::5] * gain * volts * 16384 / 64)
    write_records("step.mseed", [Record(counts, 64)])
    result = cli.json(
        "gain", "step.mseed", "--model", f"sed1983:{station}:adc", "--step-volts", volts
    )
    assert result["gain"]["value"] == pytest.approx(gain, rel=0.005)
    assert result["gain_from_peak"] == pytest.approx(counts.max() / 16384 / volts)
    assert result["verdict"] == "pass" and "droop" in result["explanation"]


@pytest.mark.parametrize("clipping", ["line", "adc"])
@pytest.mark.parametrize("station", LINES)
def test_full_test_with_overdrive_glitch_and_hum(sed, station, clipping):
    volts, published, design = LINES[station]
    true = sed.chain(station, "adc")
    if clipping == "adc":
        true = Chain(tuple(replace(s, limit=10) if s.name == "line" else s for s in true.stages))
    record = emulated_record(true, sed_step_test(volts), faults=Faults(hum=0.08, glitch=1))
    check = verify_gain(
        record, true.with_parameters(dict(zip(LINE, design, strict=True))), step=volts
    )
    assert check.gain.value == pytest.approx(true.parameters["amplifier.gain"], rel=0.003)
    assert [check.fit.parameters[name].value for name in LINE] == pytest.approx(published, rel=0.02)
    reasons = {span.reason.split(":")[0] for span in check.fit.set_aside}
    assert {"time code", "glitch", "saturated" if clipping == "line" else "clipped"} <= reasons
    assert list(check.fit.hum) == pytest.approx([10], abs=1e-3)


@pytest.mark.parametrize("size", [0.3, 1, 2])
@pytest.mark.parametrize("station", LINES)
def test_glitch_on_the_only_edge_widens_the_error_instead_of_biasing(sed, station, size):
    chain, volts = sed.chain(station, "adc"), LINES[station][0]
    check = verify_gain(
        emulated_record(chain, step(volts, onset=6.18), faults=Faults(glitch=size, noise=30)),
        chain,
        step=volts,
    )
    assert check.fit.converged
    assert abs(check.gain.value - check.expected) < 3 * check.gain.std < 0.05 * check.expected


def test_saturated_only_step_is_not_passed_over(sed):
    chain = sed.chain("MMK", "adc")
    check = verify_gain(emulated_record(chain, step(2.4e-3)), chain, step=2.4e-3)
    assert any("at its limit" in warning for warning in check.fit.warnings)


def test_verdict_polarity_and_report(cli, tmp_path):
    cli(
        "simulate",
        "sed1983:SIE:adc",
        "--step-volts",
        -1e-4,
        "--set",
        "amplifier.gain=4290",
        "-o",
        "half.csv",
    )
    common = ("gain", "half.csv", "--model", "sed1983:SIE:adc", "--step-volts", 1e-4)
    result = cli.json(*common, "--report", "sheet.html", status=1)
    assert (result["verdict"], result["expected"], result["emulated"]) == ("fail", 8580, True)
    assert "polarity is reversed" in result["warnings"][0]
    page = (tmp_path / "sheet.html").read_text()
    assert (
        page.index("FAIL")
        < page.index("polarity is reversed")
        < page.index("<img")
        < page.index("<table")
        < page.index("SHA-256")
    )
    assert "http://" not in page and "https://" not in page
    assert cli.json(*common, "--expected", 4300)["verdict"] == "pass"


@pytest.mark.parametrize("lag", [-0.05, 0, 0.03, 0.3])
@pytest.mark.parametrize("station", LINES)
def test_a_glitch_at_every_switching_is_never_confidently_wrong(sed, station, lag):
    chain, volts = sed.chain(station, "adc"), LINES[station][0]
    drive = sed_step_test(volts)
    begins = np.add(drive.switches, lag)
    jumps = np.append(drive.jumps, np.repeat([0.8 * volts, -0.8 * volts], 8))
    drive = replace(
        drive, onsets=np.concatenate([drive.onsets, begins, begins + 0.02]), jumps=jumps
    )
    check = verify_gain(emulated_record(chain, drive, faults=Faults(hum=0.08)), chain, step=volts)
    if (station, lag) in (("SIE", 0.03), ("SIE", 0.3)):  # the glitch hides the peak
        error = abs(check.gain.value - chain.parameters["amplifier.gain"])
        assert error < 2 * check.gain.std if check.fit.converged else check.verdict == "undecided"
    else:
        assert check.verdict == "pass"
        assert check.gain.value == pytest.approx(chain.parameters["amplifier.gain"], rel=0.001)
