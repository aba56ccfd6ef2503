"""The default fit on the MAJO records."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, signal

from benchmarks.measure import REAL, SEISCAL, Outcome, peak_gib, python, run, seconds
from calibration import fit
from instrument_sim.arrays import Floats
from stepdata import Record, load_model, read_record

NEEDS_REAL_DATA = True


def _files(name: str) -> list[str]:
    return [str(REAL / "majo_sts1" / f"{name}_{side}.mseed") for side in ("output", "input")]


def usual_fit(output: Record, input: Record) -> Floats:
    """Period, damping, gain and offset, from the sensor's nominal values."""
    drive, data = (
        input.samples - input.samples[:200].mean(),
        output.samples - output.samples[:200].mean(),
    )

    def residual(x: Floats) -> Floats:
        omega = 2 * np.pi / x[0]
        return (
            signal.lsim(([x[2], 0], [1, 2 * x[1] * omega, omega**2]), drive, input.times)[1]
            + x[3]
            - data
        )

    return optimize.least_squares(residual, [360, 0.707, 1, 0], x_scale="jac").x


def outcomes() -> Iterator[Outcome]:
    sensor = load_model("sensor")
    step, long = ([read_record(file) for file in _files(name)] for name in ("step", "random"))
    ours, whole = seconds(
        lambda: fit(step[0], sensor, input=step[1]),
        lambda: fit(long[0], sensor, input=long[1]),
        repeats=7,
    )
    (theirs,) = seconds(lambda: usual_fit(*step), repeats=2)
    yield Outcome(
        "times faster than least_squares around lsim",
        theirs / ours,
        low=50,
        detail=f"{1000 * ours:.0f} ms",
    )
    yield Outcome("8-hour record over the step", whole / ours, high=20, detail=f"{whole:.2f} s")
    commands = [
        [SEISCAL, "fit", _files(n)[0], "--input", _files(n)[1], "--model", "sensor"]
        for n in ("step", "random")
    ]
    command, imports = seconds(
        lambda: run(*commands[0]), lambda: run(*python("import scipy.signal, obspy")), repeats=5
    )
    yield Outcome(
        "whole command over importing scipy.signal and obspy",
        command / imports,
        high=1.4,
        detail=f"{command:.2f} s",
    )
    yield Outcome("8-hour record: peak memory, GiB", peak_gib(commands[1]), high=1)
