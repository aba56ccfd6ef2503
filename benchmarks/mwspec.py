"""MWspec, against ObsPy's removal of the response alone from the same horizontal traces."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import obspy

from benchmarks.measure import REAL, Outcome, seconds
from calibration.cli.main import main
from calibration.moment.mwspec.api import spectral_magnitudes
from calibration.studies.emulated_events import emulated_events
from stepdata import read_origins

NEEDS_REAL_DATA = True
_EVENTS = 20
#: Lifted, so that every trace is worked on.
_LIMITS = {"max_distance_km": 500, "reach_hz": 0}


def _removed(stream: obspy.Stream, inventory: obspy.Inventory) -> None:
    stream.copy().remove_response(inventory)


def _command(folder: Path) -> None:
    """With a file for each event, as they are usually kept."""
    files = [str(file) for file in sorted(folder.glob("*.mseed"))]
    inputs = ["--inventory", str(folder / "network.xml"), "--events", str(folder / "quakes.csv")]
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(["mwspec", *files, *inputs, "--json"])
        except SystemExit as stop:
            if stop.code:
                raise


def _emulated(folder: Path, count: int) -> Path:
    quakes = emulated_events(count)
    folder.mkdir()
    stream = quakes.stream()
    each = len(stream) // count
    for number in range(count):
        stream[number * each : (number + 1) * each].write(folder / f"{number}.mseed", "MSEED")
    quakes.inventory().write(folder / "network.xml", "STATIONXML")
    quakes.events.to_csv(folder / "quakes.csv", index=False)
    return folder


def outcomes() -> Iterator[Outcome]:
    for name in ("byron", "valais", "elm", "germany"):
        folder = REAL / f"mw_{name}"
        stream = obspy.read(folder / "waveforms.mseed").select(channel="??[!Z]")
        inventory = obspy.read_inventory(folder / "stations.xml")
        origins = read_origins(next(folder.glob("event*.xml")))
        ours, theirs = seconds(
            partial(spectral_magnitudes, stream, inventory, origins, **_LIMITS),
            partial(_removed, stream, inventory),
            repeats=7,
        )
        detail = f"{len(stream)} traces, {ours:.3f} s"
        yield Outcome(f"{name}: time over ObsPy's", ours / theirs, high=1, detail=detail)
    with tempfile.TemporaryDirectory() as root:
        folders = [_emulated(Path(root, str(n)), n) for n in (_EVENTS, 10 * _EVENTS)]
        few, many = seconds(*(partial(_command, folder) for folder in folders))
    detail = f"{10 * _EVENTS} emulated events of 10 traces, {many:.1f} s"
    yield Outcome("the command: ten times the events", many / few, high=12, detail=detail)
