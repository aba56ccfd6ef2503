"""No output destroys anything, and a write that fails ends with one message."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.measure import SEISCAL
from instrument_sim.errors import InputError
from stepdata import Archive, Record, load_model
from stepdata.files import atomic, read_text, write_text
from stepdata.overwrite_guard import guarded

ML = ("ml", "r.csv", "--network", "network.toml", "--scale", "sed-1984")


@pytest.fixture
def folder(cases, tmp_path):
    for file in (cases / "writes/output-replaces-indirect-input").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    return tmp_path


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("stations.csv", "an input"),
        ("soft.csv", "an input"),
        ("hard.csv", "an input"),
        ("a.h5", "an archive"),
        ("renamed.csv", "an archive"),
        ("XX.A..HHZ.D.2020.001", "SDS archive"),
        ("kept.csv", "read-only"),
        ("shut/new.csv", "read-only"),
        ("first.csv", "another output"),
    ],
)
def test_a_refused_output_leaves_every_file_as_it_was(cli, folder, write, name, cause):
    os.symlink("stations.csv", "soft.csv")
    os.link("stations.csv", "hard.csv")
    Archive("a.h5").add([load_model("sensor")])
    shutil.copy("a.h5", "renamed.csv")
    write("XX.A..HHZ.D.2020.001", "a day")
    write("kept.csv", "mine").chmod(0o444)
    Path("shut").mkdir(0o555)
    before = contents(folder)
    for option in ("--events-output", "--report"):
        assert cause in cli.refuses(*ML, "-o", "first.csv", option, name)
    assert contents(folder) == before


def test_a_folder_protects_its_responses_but_not_earlier_outputs(cli):
    Path("net").mkdir()
    cli("response", "sed1983:SIE:adc", "--export", "net/sie.xml")
    assert "an input" in cli.refuses("response", "net", "--export", "net/sie.xml")
    assert [cli("response", "net", "--report", "net/r.html").status for _ in "12"] == [0, 0]


def test_a_read_only_archive_is_not_added_to(tmp_path):
    archive = Archive(tmp_path / "a.h5")
    archive.add([load_model("sensor")])
    archive.path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        archive.add([load_model("sensor")])


def test_outputs_appear_together_or_not_at_all(write, tmp_path):
    first, second = write("first", "old"), write("second", "old")
    with pytest.raises(InputError, match="an input"), guarded(outputs=[first, second]):
        write_text(first, "new")
        read_text(second)
    assert contents(tmp_path) == {first: b"old", second: b"old"}
    with guarded(outputs=[first, second]):
        write_text(first, "new")
        write_text(second, "new")
    assert contents(tmp_path) == {first: b"new", second: b"new"}


def test_partial_files_go_once_nobody_writes_them(write, tmp_path):
    abandoned, foreign = write(".0123456789ab.partial", "x"), write(".download.partial", "x")
    with atomic(tmp_path / "slow") as busy:
        write_text(tmp_path / "quick", "x")
        assert busy.exists() and foreign.exists() and not abandoned.exists()


FULL_DISK = """
import resource, sys
from calibration.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (2048, resource.RLIM_INFINITY))
for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as stop:
        print(stop.code, file=sys.stderr)
"""


def test_a_full_disk_gives_one_message_and_changes_nothing(cli, cases, tmp_path):
    shutil.copy(cases / "writes/full-disk/readings.csv", "r.csv")
    Archive("old.h5").add([Record(np.arange(9.0), 1)])
    ml = "ml r.csv --network sed1983 --scale sed-1984"
    simulate = "simulate sed1983:SIE:adc --coil-step 2e-5 --noise 400 -o"
    lines = [
        *(f"{ml} -o out.{form}" for form in ("csv", "xlsx", "xml")),
        *(f"{simulate} {name}" for name in ("old.h5", "s.mseed", "s.sac", "s.gse2")),
        "response sed1983 --export net.xml",
        f"{ml} --json",
    ]
    with open("printed", "w") as printed:
        before = contents(tmp_path)
        command = [sys.executable, "-uB", "-c", FULL_DISK, *lines]
        told = subprocess.run(command, stdout=printed, stderr=subprocess.PIPE, text=True).stderr
    assert told.splitlines()[1::2] == ["2"] * len(lines), told
    assert told.count("cannot be written") == len(lines) - 1 and "is cut short" in told
    assert contents(tmp_path) | {tmp_path / "printed": b""} == before


def test_a_closed_pipe_ends_quietly_with_the_outputs_written(cli):
    reader, writer = os.pipe()
    os.close(reader)
    command = [SEISCAL, "response", "sensor", "--export", "m.toml"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"") and Path("m.toml").exists()
