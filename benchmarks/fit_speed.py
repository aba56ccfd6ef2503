"""The default fit on the MAJO records."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, signal

from benchmarks.measure import REAL, SEISCAL, Outcome, peak_gib, python, run, seconds
from benchmarks.runs import steps
from calibration import fit
from instrument_sim import Chain, Faults, InputError, sed_step_test
from instrument_sim.array_types import Floats
from instrument_sim.stages.pole_zero import PoleZero
from stepdata import Record, emulated_record, load_model, read_record

NEEDS_REAL_DATA = True
#: The nominal STS-1.
_ROOTS = [-0.01234 + 0.01234j, -0.01234 - 0.01234j, -39.18 + 49.12j, -39.18 - 49.12j]
_POLES = Chain((PoleZero.from_roots(_ROOTS, [0, 0], name="sensor", input_unit="m/s", gain=2400),))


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
        digital = signal.bilinear([x[2], 0], [1, 2 * x[1] * omega, omega**2], output.rate)
        return signal.lfilter(*digital, drive) + x[3] - data

    return optimize.least_squares(residual, [360, 0.707, 1, 0], x_scale="jac").x


def _failing(record: Record, model: Chain, **options: Any) -> None:
    with suppress(InputError):
        if fit(record, model, **options).converged:
            raise RuntimeError(f"{model.name} is the wrong model, and its fit converged")


def _wrong_models(step: list[Record], long: list[Record]) -> Iterator[Outcome]:
    sensor, station = load_model("sensor"), load_model("sed1983:SIE:adc")
    line = emulated_record(station, sed_step_test(0.11e-3), faults=Faults(noise=25), seed=0)
    cases: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "emulated voltage steps as a coil drive": (
            partial(fit, line, station, drive="voltage"),
            partial(_failing, line, sensor),
        )
    }
    for name, (record, input) in (("the step", step), ("the 8-hour record", long)):
        wrong: dict[str, tuple[Chain, dict[str, Any]]] = {
            "a period of 100 s": (sensor, {"fixed": {"sensor.period": 100}}),
            "a low-pass for a model": (load_model("sensor-hf"), {}),
            "a telephone line for a model": (station, {"drive": "voltage"}),
            "a period held under 2 s": (sensor, {"bounds": {"sensor.period": (0.1, 2)}}),
            "the same on poles and zeros": (_POLES, {"bounds": {"sensor.period": (0.1, 2)}}),
            "a Wood-Anderson for a model": (load_model("wood-anderson"), {}),
            "a whole station for a model": (station, {}),
        }
        for fault, (model, options) in wrong.items():
            cases[f"{name} with {fault}"] = (
                partial(fit, record, sensor, input=input),
                partial(_failing, record, model, input=input, **options),
            )
    for name, works in cases.items():
        right, failing = seconds(*works)
        yield Outcome(f"wrong model over the right one: {name}", failing / right, high=10)


def _many_steps() -> Iterator[Outcome]:
    """A 1-s sensor, with a step every 10 s; the record grows with their number."""
    sensor = load_model("sensor")
    few, many = (steps(10 * count + 10, *range(5, 10 * count, 20), on=10) for count in (24, 240))
    short, long = seconds(partial(fit, few, sensor), partial(fit, many, sensor))
    yield Outcome("240 steps over 24", long / short, high=12, detail=f"{long:.1f} s")
    make = "from benchmarks.runs import steps; from calibration import fit; "
    peak = peak_gib(python(make + "fit(steps(2410, *range(5, 2400, 20), on=10), 'sensor')"))
    yield Outcome("240 steps: peak memory, GiB", peak, high=1)


def outcomes() -> Iterator[Outcome]:
    sensor = load_model("sensor")
    step, long = ([read_record(file) for file in _files(name)] for name in ("step", "random"))
    times = []
    for name, (record, input) in (("the step", step), ("the 8-hour record", long)):
        ours, theirs = seconds(
            partial(fit, record, sensor, input=input), partial(usual_fit, record, input), repeats=30
        )
        times.append(ours)
        yield Outcome(
            f"times faster than least_squares around bilinear and lfilter: {name}",
            theirs / ours,
            low=2,
            detail=f"{1000 * ours:.0f} ms",
        )
    yield Outcome("8-hour record over the step", times[1] / times[0], high=20)
    yield from _many_steps()
    yield from _wrong_models(step, long)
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
