"""The architecture, the public surface, and every example in the manual."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
import typer

from benchmarks.batch import sds_archive
from benchmarks.coverage import COUNT, RATE, coil_steps
from calibration.cli.main import app
from calibration.studies.emulated_events import emulated_events
from instrument_sim import emulate, step
from tests.obspy_objects import coil_calibration
from tests.regional_event import write_regional_event
from tests.standins import stand_ins

ROOT = Path(__file__).parent.parent
PACKAGES = ("instrument_sim", "stepdata", "calibration")
SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for name in PACKAGES
    for file in (ROOT / name).rglob("*.py")
}
FORCE = step(2e-6, unit="m/s^2", onset=0, duration=171)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_those_of_the_manual(package):
    module = importlib.import_module(package)
    section = (
        (ROOT / "docs/python-api.md").read_text().split(f"## {package}\n")[1].split("\n## ")[0]
    )
    listed = re.findall(
        r"`(\w+)`",
        "".join(line.split("|")[1] for line in section.splitlines() if line.startswith("| `")),
    )
    assert sorted(listed) == sorted(module.__all__)
    assert all(getattr(module, name) for name in listed)


def public_items():
    modules = map(importlib.import_module, PACKAGES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def is_ours(item):
    return getattr(item, "__module__", "").startswith(PACKAGES)


def test_public_names_and_members_have_docstrings():
    lacking = []
    for name, item in public_items().items():
        # Dataclasses and named tuples make up one from their signature.
        if not item.__doc__ or item.__doc__.startswith(f"{item.__name__}("):
            lacking.append(name)
        owners = filter(is_ours, item.__mro__) if inspect.isclass(item) else ()
        lacking += [
            f"{name}.{key}"
            for owner in owners
            for key, member in vars(owner).items()
            if not key.startswith("_")
            and (inspect.isroutine(member) or isinstance(member, property))
            and not inspect.getdoc(getattr(item, key))
        ]
    assert lacking == []


def test_main_names_have_examples():
    main = "Chain emulate load_model load_network Record read_records read_readings fit restore"
    items = {name.partition(".")[2]: item for name, item in public_items().items()}
    wanted = [*main.split(), "measure_amplitudes", "local_magnitudes", "load_scale"]
    assert [name for name in wanted if ">>>" not in items[name].__doc__] == []


def test_what_public_functions_return_is_public():
    items = list(public_items().values())
    hints = [item.__annotations__["return"] for item in items if inspect.isfunction(item)]
    returned = [part for hint in hints for part in (hint, *getattr(hint, "__args__", ()))]
    assert [c for c in returned if inspect.isclass(c) and is_ours(c) and c not in items] == []


def test_docstring_examples():
    results = [
        doctest.testmod(importlib.import_module(m))
        for m, file in SOURCES.items()
        if ">>>" in file.read_text()
    ]
    assert sum(result.attempted for result in results) > 5 and not any(
        result.failed for result in results
    )


def test_links_lead_somewhere():
    links = [
        (page, target) for page in PAGES for target in re.findall(r"\]\(([^)#]+)", page.read_text())
    ]
    assert links and [link for link in links if not (link[0].parent / link[1]).exists()] == []


def users_own_files(obspy_files):
    """Stand-ins for the files that the manual supposes its reader to have."""
    sds_archive(Path("sds"), 2, 25).to_csv("origins.csv", index=False)
    for day, file in enumerate(sorted(Path("sds").glob("*/*/*/EHZ.D/*")), 1):
        shutil.copy(file, f"day{day}.mseed")
    for name in ("test.mseed", "ref.mseed", "modern.mseed"):
        shutil.copy("day1.mseed", name)
    for name in ("station.xml", "stations.xml", "modern.xml"):
        obspy.read_inventory().write(name, format="STATIONXML")
    shutil.copy(obspy_files / "io/nordic/tests/data/select.out", "bulletin.nordic")
    obspy.read_events("bulletin.nordic")[:5].write("events.xml", format="QUAKEML")
    stream, inventory = coil_calibration()
    stream.write("calibration.mseed")
    inventory.write("inventory.xml", format="STATIONXML")
    emulated_events(4).write(Path())
    write_regional_event()
    rows = pd.read_csv("readings.csv")
    missed = (rows["station"] == "SLE") & (rows["amplitude"] < 45)
    rows.assign(amplitude=rows["amplitude"].mask(missed)).to_csv("missed.csv", index=False)
    three = pd.concat(rows[:30].assign(component=name, unit="wa-mm") for name in "ZNE")
    three.to_csv("three-components.csv", index=False)
    seconds, mm = np.arange(1.0, 170, 4), emulate("wwssn-lp-30:1500", FORCE, rate=1)[1:170:4]
    pd.DataFrame({"time (s)": seconds, "height (mm)": mm}).to_csv("KEV_1964-05-01.csv", index=False)
    for module in stand_ins():
        module.write()
    Path("amps.csv").write_text("Evid,Net,Sta,AmpE,AmpN,Repi\n1,WY,YMR,1.2,0.8,40\n")
    times = np.arange(COUNT) / RATE
    for name, samples in (
        ("eing", (times >= 5) * 1.0 - (times >= 17)),
        ("ausg", coil_steps(1.3, 0.55, 4.995, 16.995)),
    ):
        rows = "\n".join(f"{round(1e6 * sample):10d}" for sample in samples)
        Path(name).write_text(
            f"title\n{COUNT:10d}{'(1i10)':20}{1 / RATE:10.4f}{0:10}{0:10}\n{rows}\n"
        )
    controls = "\n".join(map(str, (0.1, 4, 0, 0, 1, 50, 1e-6, 1e-3, 0, 0)))
    Path("calex.par").write_text(
        f"title\n{controls}\namp 1 1\ndel 0 0.01\nbp2\nper 1 1\ndmp 0.7 1\nend\n"
    )


def test_demo_and_every_example_of_the_manual(cli, tmp_path, monkeypatch, obspy_files):
    """Examples run in the demo's folder. A block that starts "# FILE" is saved under that name."""
    result = cli.json("demo", "--out", "demo-output")
    assert [name for name, check in result["gains"].items() if check["verdict"] == "fail"] == [
        "DAV"
    ]
    assert [(change["station"], change["time"][:7]) for change in result["changes"]] == [
        ("DIX", "1983-07")
    ]
    report = (tmp_path / "demo-output/report.html").read_text()
    assert report.count("<img") == 9 and "BW.RJOB, 2009-08-24" in report
    sine, broadband = result["broadband"]["summary"][:2]
    assert broadband["rms"] < sine["rms"] and broadband["held"] > 0.88
    monkeypatch.chdir(tmp_path / "demo-output")
    users_own_files(obspy_files)
    ran = set()
    for page in PAGES:
        for kind, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
            if kind in ("toml", "csv"):
                Path(block.split()[1]).write_text(block.partition("\n")[2])
            elif kind == "python":
                exec(block, {})
            for line in block.replace("\\\n", "").splitlines() if kind in ("sh", "console") else ():
                if line.startswith("seiscal "):
                    run = cli(*shlex.split(line, comments=True)[1:])
                    assert run.status == ("status 1" in line), (page.name, line, run)
                    ran.add(line.split()[1])
    assert {"demo", *ran} == set(typer.main.get_command(app).commands)
