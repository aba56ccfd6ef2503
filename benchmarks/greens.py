"""Green's functions, against pygrt-kit on one thread if it is installed."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.measure import Outcome, cpu_time, seconds
from calibration.moment.greens.synthesis import compute_greens
from instrument_sim.array_types import Floats
from stepdata.velocities import VelocityModel, load_velocity_model

_DEPTH, _SAMPLES = 10e3, 256
#: The name of a band, up to where ours is whole, and where it ends (Hz). The peer gets that end.
_BANDS = (("all frequencies", None, 0.5), ("to 0.3 Hz", 0.15, 0.3))


def outcomes() -> Iterator[Outcome]:
    model = load_velocity_model("central-alps")
    few, many = np.linspace(81e3, 132e3, 8), np.linspace(81e3, 132e3, 80)
    ours = partial(compute_greens, model, samples=_SAMPLES)
    one, tenfold, deep = seconds(
        partial(ours, few, [_DEPTH]),
        partial(ours, many, [_DEPTH]),
        partial(ours, few, np.linspace(4e3, 40e3, 10)),
        clock=cpu_time,
    )
    yield Outcome("ten times the distances", tenfold / one, high=3, detail=f"{one:.2f} s for 8")
    yield Outcome("ten times the depths", deep / one)
    if not find_spec("pygrt"):
        print("  skipped the comparison: pygrt-kit is not installed")
        return
    for name, highest, end in _BANDS:
        with tempfile.TemporaryDirectory() as folder:
            own, peer = seconds(
                partial(ours, few, [_DEPTH], highest=highest),
                _peer(model, few, end, Path(folder)),
                clock=cpu_time,
            )
        detail = f"{own:.2f} s against {peer:.2f} s"
        yield Outcome(f"{name}: times faster than pygrt-kit", peer / own, low=1, detail=detail)


def _peer(model: VelocityModel, distances: Floats, end: float, folder: Path) -> Callable[[], None]:
    """The same ten functions, and not those of forces."""
    from pygrt import PyModel1D

    columns = np.array([model.thickness, model.vp, model.vs, model.density]) / 1e3
    np.savetxt(folder / "model", np.vstack([columns, model.qp, model.qs]).T, fmt="%g")
    return partial(
        PyModel1D(grn=folder / "functions", modelpath=folder / "model").greenfn,
        depsrc=_DEPTH / 1e3,
        deprcv=0,
        dists=distances / 1e3,
        nt=_SAMPLES,
        dt=1.0,
        freqband=(-1, end),
        keepAllFreq=True,
        gf_source=["EX", "DC"],
        nthreads=1,
        print_log=False,
    )
