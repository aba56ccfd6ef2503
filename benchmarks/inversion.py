"""The joint inversion: a million readings, 100 000 events, 500 stations; and emulated years."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from benchmarks.measure import Outcome, peak_gib, python, seconds
from calibration import fit_scale, load_scale
from calibration.audit.scale.curve_forms import Form, LogLinear, Nodes, TwoSlope
from calibration.studies.emulated_bulletins import local_bulletin
from stepdata import load_network, published_table

_EVENTS, _STATIONS = 100_000, 500


def readings() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    event = np.repeat(np.arange(_EVENTS), 10)
    station = (
        rng.integers(0, _STATIONS, _EVENTS)[:, None]
        + rng.integers(1, 50, (_EVENTS, 10)).cumsum(axis=1)
    ).ravel() % _STATIONS
    distance = rng.uniform(5, 400, len(event))
    level = rng.uniform(1, 4, _EVENTS)[event] - load_scale("sed-1984").attenuation(distance)
    logs = level - rng.normal(0, 0.15, _STATIONS)[station] + rng.normal(0, 0.2, len(event))
    return pd.DataFrame(
        {
            "event": event,
            "station": station,
            "amplitude": 10**logs,
            "unit": "wa-mm",
            "distance_km": distance,
        }
    )


def full_system(frame: pd.DataFrame, form: Form) -> tuple[sparse.csr_array, np.ndarray]:
    """Events, stations and curve as one sparse system, with rows for the two constraints."""
    count, rows = len(frame), np.arange(len(frame))
    blocks = [
        sparse.csr_array((np.full(count, sign), (rows, frame[name])))
        for name, sign in (("event", 1.0), ("station", -1.0))
    ]
    curve = sparse.csr_array(form.basis(np.append(frame["distance_km"], 100.0)))
    matrix = sparse.block_array(
        [
            [*blocks, -curve[:count]],
            [None, np.ones((1, _STATIONS)), None],
            [None, None, curve[count:]],
        ],
        format="csr",
    )
    return matrix, np.append(np.log10(frame["amplitude"]), [0, 3])


def year_coverage(runs: int) -> dict[str, float]:
    """How often the 95 % intervals from an emulated 1983 hold the values that it was made with."""
    network, scale = load_network("sed1983"), load_scale("sed-1984")
    table = published_table("station_corrections_1983").frame.set_index("station")
    truth = {"near_slope": 0.018, "far_slope": 0.0038, "crossover_km": 60.0}
    corrections = table["correction"] - table["correction"].mean()
    rows = []
    for seed in range(runs):
        fit = fit_scale(
            local_bulletin(network, scale, table["readings"].astype(int).to_dict(), seed=seed),
            network,
            like=scale,
        )
        inside = [
            low <= value <= high
            for name, value in [*truth.items(), *corrections.items()]
            for low, high in [(fit.coefficients | fit.corrections)[name].interval]
        ]
        rows.append([*inside[:3], np.mean(inside[3:])])
    return dict(zip([*truth, "corrections"], np.mean(rows, axis=0).tolist(), strict=True))


def outcomes() -> Iterator[Outcome]:
    frame, nodes = readings(), tuple(np.linspace(5, 400, 30).tolist())
    for name, form in (
        ("two-slope", TwoSlope(60)),
        ("log-linear", LogLinear()),
        ("nodes", Nodes(nodes)),
    ):
        system = full_system(frame, form)
        options = {"form": name, "nodes": nodes if name == "nodes" else None}
        works = partial(fit_scale, frame, **options), partial(lsqr, *system)
        ours, theirs = seconds(*works, repeats=12)
        yield Outcome(
            f"{name}: times faster than lsqr", theirs / ours, low=1, detail=f"{ours:.2f} s"
        )
    yield Outcome(
        "peak memory, GiB",
        peak_gib(python("from benchmarks.inversion import *; fit_scale(readings())")),
        high=2,
    )
    for name, share in year_coverage(200).items():
        yield Outcome(f"emulated 1983, {name}: within the 95 % interval, %", 100 * share)
