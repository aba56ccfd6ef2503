"""Whole commands on emulated files as they come: a day against an hour, runs against cut runs."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.measure import SEISCAL, Outcome, peak_gib, run, seconds
from calibration import fit_runs
from calibration.fitting.fitter import fit
from instrument_sim.array_types import Floats
from stepdata import Record, load_model, write_records

_RATE = 100


def answer_to(drive: Floats) -> Record:
    """A sensor of 1 s and damping 0.6, with noise."""
    numerator, denominator = signal.bilinear([1, 0], [1, 1.2 * 2 * np.pi, (2 * np.pi) ** 2], _RATE)
    noise = np.random.default_rng(0).normal(0, 30, len(drive))
    samples = np.rint(1e6 * signal.lfilter(numerator, denominator, drive) + noise)
    return Record(samples, _RATE, emulated=True)


def steps(duration: int, *onsets: int, on: int = 20) -> Record:
    """Each step is on for `on` seconds."""
    drive = np.zeros(duration * _RATE)
    for onset in onsets:
        drive[onset * _RATE : (onset + on) * _RATE] = 1
    return answer_to(drive)


def outcomes() -> Iterator[Outcome]:
    with tempfile.TemporaryDirectory() as name:

        def command(**records: Record) -> list[object]:
            files = [Path(name, f"{stem}.mseed") for stem in records]
            for file, record in zip(files, records.values(), strict=True):
                write_records(file, [record])
            return [SEISCAL, "fit", *files, "--model", "sensor"]

        hour, day = command(hour=steps(3600, 1800)), command(day=steps(86400, 43200))
        short, long = seconds(lambda: run(*hour), lambda: run(*day))
        yield Outcome("a day's time over an hour's", long / short, high=4, detail=f"{long:.1f} s")
        yield Outcome("a day's memory, GiB", peak_gib(day), high=1)
        onsets = (600, 2400, 4200, 6000)
        record = steps(7200, *onsets)
        cut = {f"at{onset}": record.cut(onset - 60, onset + 80) for onset in onsets}
        whole, batch = command(whole=record), command(**cut)
        together, apart = seconds(lambda: run(*whole), lambda: run(*batch))
        yield Outcome("four runs: the file's time over its runs cut out", together / apart, high=2)
    model = load_model("sensor")
    together, apart = seconds(
        lambda: fit_runs(record, model), lambda: [fit(part, model) for part in cut.values()]
    )
    yield Outcome("the same in Python, without starting up", together / apart, high=2)
