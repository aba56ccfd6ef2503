"""Whole batch commands: two jobs against one, and ten times the input."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

from benchmarks.measure import SEISCAL, Outcome, run, seconds
from instrument_sim import Faults, sed_step_test
from instrument_sim.network import iso_time
from stepdata import emulated_record, load_model, write_records


def sds_archive(root: Path, days: int, per_day: int) -> pd.DataFrame:
    """ObsPy's example record, repeated through some days; returns the events."""
    example, events = obspy.read(), []
    for day in range(days):
        start = obspy.UTCDateTime(2009, 8, 24) + 86400 * day
        for trace in example.copy():
            trace.data, trace.stats.starttime = (
                np.tile(trace.data.astype(np.int32), 4 * per_day + 4),
                start,
            )
            folder = root / "2009" / "BW" / "RJOB" / f"{trace.stats.channel}.D"
            folder.mkdir(parents=True, exist_ok=True)
            trace.write(str(folder / f"{trace.id}.D.2009.{start.julday}"), format="MSEED")
        events += [
            (f"{day}-{n}", iso_time(start.timestamp + 63 + 120 * n), 47.7, 12.8, 8)
            for n in range(per_day)
        ]
    return pd.DataFrame(events, columns=["event", "time", "latitude", "longitude", "depth_km"])


def _compared(name: str, small: list[object], large: list[object]) -> Iterator[Outcome]:
    tenth, one, two = seconds(
        lambda: run(*small), lambda: run(*large), lambda: run(*large, "--jobs", 2), repeats=2
    )
    yield Outcome(
        f"{name}: two jobs, times faster than one",
        one / two,
        low=1.6,
        detail=f"{one:.1f} s with one",
    )
    yield Outcome(f"{name}: time for ten times the input", one / tenth, high=12)


def outcomes() -> Iterator[Outcome]:
    with tempfile.TemporaryDirectory() as name:
        folder, chain = Path(name), load_model("sed1983:MMK:adc")
        files = [folder / f"{seed}.mseed" for seed in range(100)]
        for seed, file in enumerate(files):
            write_records(
                file,
                [emulated_record(chain, sed_step_test(8e-4), faults=Faults(noise=30), seed=seed)],
            )
        fit = [SEISCAL, "fit", "--model", chain.name, "--step-volts", 8e-4]
        yield from _compared("fit", [*fit, *files[:10]], [*fit, *files])
        events = sds_archive(folder / "sds", 20, 100)
        events.to_csv(folder / "all.csv", index=False)
        events.head(200).to_csv(folder / "tenth.csv", index=False)
        obspy.read_inventory().write(str(folder / "stations.xml"), format="STATIONXML")
        measure = [
            SEISCAL,
            "amplitudes",
            folder / "sds",
            "--inventory",
            folder / "stations.xml",
            "--events",
        ]
        yield from _compared(
            "amplitudes", [*measure, folder / "tenth.csv"], [*measure, folder / "all.csv"]
        )
