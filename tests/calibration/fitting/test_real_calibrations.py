"""Real calibrations, against CALEX, plain SciPy fits and published values.

Each is held to its reference, and to the figure that docs/validation.md states.
"""

import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.core import inventory as inv
from obspy.io.stationxml.core import validate_stationxml

from tests.validation_page import stated


def files(real, stem):
    return real / f"{stem}output.mseed", "--input", real / f"{stem}input.mseed"


def corner(result):
    return [result["parameters"][f"sensor.{name}"]["value"] for name in ("period", "damping")]


def period_std(result):
    return result["parameters"]["sensor.period"]["std"]


def near(period, damping, within):
    """`within` is in s, and in damping."""
    return [pytest.approx(period, abs=within[0]), pytest.approx(damping, abs=within[1])]


def test_majo_step(cli, real):
    record, *input = files(real, "majo_sts1/step_")
    result = cli.json("fit", record, *input, "--model", "sensor", "--plot", "fit.png")
    alone = cli.json("fit", record, "--model", "sensor")
    period, damping = corner(result)
    assert [period, period_std(result), damping] == stated("MAJO STS-1, step")
    assert corner(alone) == stated("MAJO step, without its input")
    assert [corner(result), corner(alone)] == [near(368.23, 0.7145, (0.02, 3e-4))] * 2


def test_majo_random_with_its_transient(cli, real):
    result = cli.json("fit", *files(real, "majo_sts1/random_"), "--model", "sensor")
    period, damping = corner(result)
    assert [period, damping] == near(368.41, 0.7126, (0.04, 3e-4))
    assert [period, period_std(result), damping] == stated(
        "MAJO, 8 h random, with a large transient"
    )
    assert [span["begin"] < 297_700 / 20 < span["end"] for span in result["set_aside"]] == [True]


def test_majo_high_frequency_pair(cli, real, write):
    poles = "[[-0.01234, 0.01234], [-0.01234, -0.01234], [-39.18, 49.12], [-39.18, -49.12]]"
    write(
        "sts1.toml",
        '[[stage]]\ntype = "pole-zero"\nname = "sensor"\ninput_unit = "m/s"\ngain = 2400\nzeros '
        f"= [0, 0]\npoles = {poles}",
    )
    common = ("fit", *files(real, "majo_sts1/hf_"), "--band", "0.2,20", "--model")
    pole = cli.json(*common, "sts1.toml")["poles"][2]
    assert complex(*pole) == pytest.approx(-33.8 + 68.7j, abs=0.3)  # the references differ by 1.2
    assert pole == stated("MAJO, high pair; nominal poles, `--band 0.2,20`")
    assert cli.json(*common, "sensor-hf")["poles"][0] == stated(
        "MAJO, high pair; `--model sensor-hf`, which lacks the long-period corner"
    )


def test_overdamped_anmo(cli, real):
    result = cli.json("fit", *files(real, "anmo_ks54000/step_"), "--model", "sensor")
    assert result["poles"] == [
        [pytest.approx(-0.00481, abs=5e-6), 0],
        [pytest.approx(-0.0738, abs=1.5e-4), 0],  # the station's metadata have 0.07394
    ]
    assert [-real for real, _ in result["poles"]] == stated("ANMO KS-54000, overdamped step")


def test_m1_sweep(cli, real):
    plain = cli.json("fit", *files(real, "m1_sweep/"), "--model", "sensor")
    assert corner(plain) == near(1.0013, 0.6055, (5e-4, 0.003))
    assert corner(plain) == stated("M1, sweep")
    assert "confined to below" in plain["warnings"][-1]
    fed = cli.json("fit", *files(real, "m1_sweep/"), "--model", "sensor", "--feedthrough")
    assert corner(fed)[1] == pytest.approx(0.621, abs=5e-4)
    assert corner(fed) == stated("M1, with `--feedthrough`")


def test_calex_job_runs_unchanged(cli, real):
    found = corner(cli.json("fit", real / "m1_sweep/calex/calex.par"))
    assert found == near(1.0013, 0.6055, (2e-4, 2e-4))
    assert found == stated("M1, as a CALEX job")


@pytest.mark.parametrize(
    ("row", "file", "column", "hertz", "damping", "within"),
    [
        ("VEGIK taps, coil", "damped", "coil_counts", 0.997, 0.49, (1e-3, 0.005)),
        ("VEGIK taps, laser", "damped", "laser_counts", 1.005, 0.50, (1.5e-3, 0.005)),
        ("VEGIK, free swing", "free", "coil_counts", 1.0025, 0.008, (2e-4, 5e-4)),
    ],
)
def test_vegik_taps(cli, real, row, file, column, hertz, damping, within):
    record = real / f"vegik_taps/{file}.csv"
    period, found = corner(
        cli.json("fit", record, "--column", column, "--model", "sensor", "--drive", "tap")
    )
    assert [1 / period, found] == near(hertz, damping, within)
    assert [1 / period, found] == stated(row)


def test_colocated_finds_the_planted_gain(cli, real):
    folder = real / "anmo_colocated"
    common = (
        "colocated",
        folder / "test_10_BHZ.mseed",
        "--reference",
        folder / "ref_00_BHZ.mseed",
        "--inventory",
        *folder.glob("RESP*"),
    )
    result = cli.json(*common, "--band", "0.1111,0.3333", "--plot", "c.png")
    gain, std = (1177 * result["factor"][part] for part in ("value", "std"))
    assert 11_724 < gain < 11_738  # SciPy's Welch spectra, weighted by power and unweighted
    assert [gain, std] == stated("ANMO side by side, 3 to 9 s; stage gain")
    assert result["coherence"] > 0.99
    assert cli.json(*common, "--tolerance", 0.05, status=1)["factor"]["value"] == pytest.approx(
        11_721 / 1177, rel=0.005
    )


def test_metadata_that_agree(cli, real):
    metadata = real / "anmo_colocated/RESP.IU.ANMO.00.BHZ.wrong-gain"
    result = cli.json(
        "fit", *files(real, "anmo_ks54000/step_"), "--model", metadata, "-o", "new.xml"
    )
    assert result["verdict"] == "pass" and validate_stationxml("new.xml")[0]
    epochs = obspy.read_inventory("new.xml").select(time=obspy.UTCDateTime(2017, 1, 3))[0][0]
    assert sorted(np.real(epochs[0].response.get_paz().poles))[-2:] == pytest.approx(
        [-0.0738, -0.00481], rel=0.005
    )


def test_wrong_metadata_are_corrected_and_all_else_is_kept(cli, real):
    poles = [-0.01234 + 0.01234j, -0.01234 - 0.01234j, -39.18 + 49.12j, -39.18 - 49.12j]
    s = 2j * np.pi * 0.5
    response = inv.Response.from_paz(
        [0j, 0j],
        poles,
        2400,
        0.5,
        output_units="V",
        normalization_frequency=0.5,
        normalization_factor=abs(np.prod(s - np.array(poles)) / s**2),
    )
    channels = [
        inv.Channel(code, "00", 36.5, 138.2, 405, 0, response=response, description="vault")
        for code in ("BH1", "BHZ")
    ]
    inv.Inventory([inv.Network("IU", [inv.Station("MAJO", 36.5, 138.2, 405, channels)])]).write(
        "old.xml", format="STATIONXML"
    )
    result = cli.json(
        "fit", *files(real, "majo_sts1/step_"), "--model", "old.xml", "-o", "new.xml", status=1
    )
    assert result["verdict"] == "fail" and not result["metadata"]["sensor.period"]["agrees"]
    assert validate_stationxml("new.xml")[0]
    pole = obspy.read_inventory("new.xml")[0][0][1].response.get_paz().poles[0]
    assert 2 * np.pi / abs(pole) == pytest.approx(
        368.23, abs=0.05
    ) and 0 < pole.upper_uncertainty.real < 0.003 * abs(pole)
    old, new = etree.parse("old.xml"), etree.parse("new.xml")
    (comment,) = new.iter("{*}Comment")
    comment.getparent().remove(comment)
    pairs = zip(old.iter(), new.iter(), strict=True)
    changed = {
        etree.QName(a).localname for a, b in pairs if (a.text, a.attrib) != (b.text, b.attrib)
    }
    assert changed == {"Real", "Imaginary", "NormalizationFactor"}
    assert (
        cli.json("fit", *files(real, "majo_sts1/step_"), "--model", "new.xml")["verdict"] == "pass"
    )
