import hashlib
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from calibration import load_scale
from instrument_sim import InputError
from stepdata import Archive, Record, load_model, load_network, read_record

FORMATS = Path(__file__).parent.with_name("formats")


def test_a_stored_fit_runs_again_from_the_archive_alone(cli, tmp_path):
    cli("simulate", "sed1983:SIE:adc", "--coil-step", 2e-5, "--noise", 40, "-o", "s.mseed")
    digest = hashlib.sha256(Path("s.mseed").read_bytes()).hexdigest()
    first = cli.json(
        "fit", "s.mseed", "--model", "sed1983:SIE:adc", "--window", "2,40", "--archive", "a.h5"
    )
    Path("s.mseed").unlink()
    assert cli.json("fit", "a.h5")["parameters"] == first["parameters"]
    stored = Archive("a.h5").fit()
    assert stored.provenance["inputs"] == {"s.mseed": digest} and stored.provenance["seiscal"]
    assert stored.covariance.tolist() == first["covariance"] and stored.record.emulated
    period = first["parameters"]["sensor.period"]["value"]
    assert cli.json("response", "a.h5")["parameters"]["sensor.period"] == period
    assert cli.json("fit", "a.h5:s", "--model", "a.h5:s.model", "--archive", "a.h5")["converged"]
    assert cli.json("archive", "a.h5")["fits"] == ["s", "s-2"]


def test_a_killed_write_leaves_the_archive_intact(tmp_path):
    archive = Archive(tmp_path / "a.h5")
    archive.add([Record(np.arange(9.0), 1, source="kept")])
    before = (tmp_path / "a.h5").read_bytes()
    script = """import os, sys, numpy, stepdata
def records():
    yield stepdata.Record(numpy.arange(1e5), 1)
    os.kill(os.getpid(), 9)
stepdata.Archive(sys.argv[1]).add(records())"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a.h5"]).returncode == -9
    assert (tmp_path / "a.h5").read_bytes() == before
    assert archive.add([load_model("wood-anderson")]) == ["wood-anderson"]
    assert archive.records("kept")[0].samples.tolist() == list(range(9))


def test_what_is_not_ours_is_refused_and_left_alone(cli, write):
    cli("response", "sensor", "--export", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["records/x"] = h5py.ExternalLink("other.h5", "/")
    assert "link" in cli.refuses("archive", "a.h5")
    assert "link" in cli.refuses("fit", "a.h5:x", "--model", "sensor")
    with h5py.File("a.h5", "r+") as file:
        file.attrs["version"] = 2
    assert "version 2 is newer" in cli.refuses("response", "sensor", "--export", "a.h5")
    assert "not an HDF5 archive" in cli.refuses(
        "response", "sensor", "--export", foreign := write("b.h5", "notes")
    )
    assert foreign.read_text() == "notes"


def test_files_of_format_version_1_open():
    """They were written by the first release. Never rewrite them; add the next version's."""
    folder = FORMATS / "v1"
    stored = Archive(folder / "archive.h5").fit()
    assert (stored.record.rate, len(stored.record.samples), stored.options["step"]) == (
        64,
        1280,
        1e-4,
    )
    assert stored.fitted.parameters["amplifier.gain"] == pytest.approx(8580, rel=0.005)
    assert load_model(folder / "model.toml") == stored.fitted
    assert load_network(folder / "network.toml").chain("SIE", "adc") == stored.model
    assert load_scale(folder / "scale.toml").attenuation(100.0) == pytest.approx(3)


def test_one_fit_is_read_without_a_walk_through_the_archive(cases, tmp_path, monkeypatch):
    stored = Archive(cases / "writes/calibration-archive-quadratic/sie.h5").fit()
    archive = Archive(tmp_path / "a.h5")
    first, *others = archive.add([stored] * 3) + archive.add([stored])
    assert others == [f"{first}-{number}" for number in (2, 3, 4)]
    for walk in ("visititems_links", "__iter__"):
        monkeypatch.setattr(h5py.Group, walk, lambda *_: pytest.fail("walked"))
    assert archive.fit(others[1]).result == stored.result


def test_an_archive_of_models_alone_is_refused_as_a_record(tmp_path):
    Archive(tmp_path / "models.h5").add([load_model("sensor")])
    with pytest.raises(InputError, match="holds no records"):
        read_record(tmp_path / "models.h5")


def test_a_preset_is_added_by_its_name(tmp_path):
    archive = Archive(tmp_path / "a.h5")
    assert archive.add("wood-anderson") == ["wood-anderson"]
    assert archive.model().parameters == load_model("wood-anderson").parameters
