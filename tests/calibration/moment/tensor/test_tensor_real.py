"""Moment tensors of real events, against published solutions and independent inversions."""

import re
from dataclasses import replace

import numpy as np
import obspy
import pytest

from calibration.moment.tensor.api import moment_tensors
from calibration.moment.tensor.mechanism import rotation_between
from calibration.moment.tensor.preprocessing import Preparation
from calibration.moment.tensor.settings import TensorOptions
from stepdata import load_network, read_origins, read_records
from tests.regional_event import double_couple
from tests.validation_page import stated

BAND = (0.02, 0.05)


def prepared(folder):
    return (
        *("tensor", *sorted(folder.glob("prepared/*.sac")), "--greens", folder / "greens"),
        *("--prepared", folder / "inversion_setup.csv", "--keep-all"),
    )


def test_byron_prepared_gives_every_printed_digit(real, cli):
    folder = real / "mw_byron"
    result = cli.json(*prepared(folder), "--unit", "cm", "--greens-filtered", "0.02,0.05", "--full")
    assert result["depth_km"] == 10
    fits = [100 * depth["variance_reduction"] for depth in result["depths"]]
    assert fits == stated("Byron, prepared files, full tensor")
    for ours, depth in zip(result["depths"], (10, 12, 20), strict=True):
        text = (folder / f"published/depth_{depth}km.txt").read_text()
        printed = re.search(r"Mtp\s+(.*)", text)[1].split()
        assert [f"{1e7 * value:.3e}" for value in ours["tensor"].values()] == printed
        assert f"Reduction = {100 * ours['variance_reduction']:.2f}" in text
        for plane in ours["planes"]:
            assert "Strike={:.0f} Dip={:.0f} Rake={:.0f}".format(*plane) in text
        shares = re.findall(r"Percent (?:DC|CLVD|ISO) *= *(\d+)", text)
        assert [f"{100 * share:.0f}" for share in ours["shares"].values()] == shares
        assert f"Mo = {1e7 * ours['moment_bowers_hudson']:.3e}" in text


def test_prepared_files_need_their_unit_and_their_band(real, cli):
    command = prepared(real / "mw_byron")
    assert "--unit" in cli.refuses(*command, "--greens-filtered", "0.02,0.05")
    assert "--band" in cli.refuses(*command, "--unit", "cm")
    assert "band-passed already" in cli.refuses(*command, "--unit", "cm", "--band", "0.02,0.05")


def test_byron_from_counts_with_default_options(real, cli):
    folder = real / "mw_byron"
    result = cli.json(
        *("tensor", folder / "waveforms.mseed", "--inventory", folder / "stations.xml"),
        *("--events", folder / "event.xml", "--velocity-model", folder / "model_gil7.csv"),
    )
    assert result["mw"] == pytest.approx(4.36, abs=0.05)
    assert result["planes"][0][0] == pytest.approx(233, abs=10)
    assert [result["mw"], *map(round, result["planes"][0])] == stated(
        "Byron, from counts, twelve stations"
    )
    assert len(result["traces"]) == 36
    dropped = {(t["station"], t["component"]) for t in result["traces"] if not t["used"]}
    assert {("BK.SCZ", "T"), ("BK.WELL", "R"), ("BK.WELL", "T")} < dropped


def test_byron_is_the_same_with_its_origin_four_seconds_late(real):
    folder = real / "mw_byron"
    (origin,) = read_origins(folder / "event.xml")
    right, late = moment_tensors(
        *(folder / "waveforms.mseed", folder / "stations.xml"),
        [origin, replace(origin, event="late", time=origin.time + 4)],
        folder / "model_gil7.csv",
        depths=(4, 6, 8),
    ).events
    assert rotation_between(right.elements, late.elements) < 1
    assert late.mw == pytest.approx(right.mw, abs=0.005)


def displacement(folder, inventory, station):
    (origin,) = read_origins(folder / "event.xml")
    options = TensorOptions(shifts={station: 0.0})
    preparation = Preparation(origin, load_network(folder / inventory), BAND, options)
    (found,) = preparation.seismograms(read_records(f"{folder}/waveforms.mseed:BK.{station}.*"))
    return found.windows[0], preparation.warnings


@pytest.mark.parametrize(("station", "size"), [("MNRC", 0.985), ("QRDG", 0.64)])
def test_counts_become_the_prepared_displacement(real, station, size):
    """QRDG's was prepared with a faulty response."""
    folder = real / "mw_byron"
    ours = displacement(folder, "stations.xml", station)[0]
    files = (folder / f"prepared/BK.{station}.00.{letter}.sac" for letter in "ZRT")
    theirs = np.array([obspy.read(file)[0].data[30 : 30 + ours.shape[1]] / 100 for file in files])
    assert np.sum(theirs * ours, axis=1) / np.sum(ours**2, axis=1) == pytest.approx(size, abs=0.01)
    assert np.corrcoef(theirs.ravel(), ours.ravel())[0, 1] > 0.999


def test_reversed_fir_coefficients_are_named_and_do_little_harm_at_long_periods(real):
    """The chain scales each filter to 1 at zero frequency; ObsPy's response is 1.6 times higher."""
    right, silent = displacement(real / "mw_byron", "stations.xml", "QRDG")
    faulty, notes = displacement(real / "mw_byron", "QRDG_as_published.xml", "QRDG")
    assert not silent
    assert any("look reversed" in note for note in notes)
    assert 1 < np.linalg.norm(faulty) / np.linalg.norm(right) < 1.09  # 1.085 at the high corner


def test_alsdorf_and_rambervillers(real):
    folder = real / "mw_germany"
    origins = read_origins(folder / "events.xml")[1:3]
    given = folder / "waveforms.mseed", load_network(folder / "stations.xml"), origins
    alike = moment_tensors(*given, "central-alps", depths=(6, 10, 14, 18), keep_all=True).events
    default = moment_tensors(*given, "central-alps").events
    references = ((4.57, (141, 53, -69), 0.60), (4.70, (318, 46, -115), 0.85))
    for whole, tensor, (mw, plane, fit) in zip(alike, default, references, strict=True):
        assert (whole.mw, whole.variance_reduction) == pytest.approx((mw, fit), abs=0.02)
        assert (whole.depth_km, tensor.depth_km, tensor.trusted) == (10, 10, True)
        assert tensor.mw == pytest.approx(mw, abs=0.1)
        assert rotation_between(tensor.elements, double_couple(*plane)) < 10
    for tensor, row in zip(default, ("Alsdorf, tensor", "Rambervillers, tensor"), strict=True):
        assert [tensor.mw, *map(round, tensor.planes[0])] == stated(row)


def test_elm_has_its_magnitude_but_two_stations_are_not_trusted(real):
    files = [real / "mw_elm" / name for name in ("waveforms.mseed", "stations.xml", "event.xml")]
    (tensor,) = moment_tensors(
        *files, "central-alps", band=(0.03, 0.08), depths=[2], shifts={"*": 2.0}
    ).events
    assert tensor.mw == pytest.approx(4.11, abs=0.02)
    assert tensor.variance_reduction == pytest.approx(0.96, abs=0.01)
    assert rotation_between(tensor.elements, double_couple(75, 63, 163)) < 10
    row = "Elm, tensor; the reference's band, depth and shifts"
    assert stated(row) in [[tensor.mw, *map(round, plane)] for plane in tensor.planes]
    assert "it rests on 2 stations" in tensor.doubts
