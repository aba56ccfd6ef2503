"""Coverage, efficiency and convergence of the fit, on records made from a closed form."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass

import numpy as np
from scipy import signal

from benchmarks.measure import Outcome
from calibration import fit
from instrument_sim import InputError
from instrument_sim.array_types import Floats
from stepdata import Record, load_model

RATE, COUNT, NOISE = 100.0, 3000, 2e-3
NAMES = ("sensor.period", "sensor.damping")
#: The true sensors, in turn: ordinary, short, long among the microseisms, ringing, overdamped.
SENSORS = ((1.3, 0.55), (0.5, 0.7), (3.0, 0.4), (1.0, 0.1), (1.5, 1.4))
_TIMES = np.arange(COUNT) / RATE


def coil_steps(
    period: float, damping: float, on: float, off: float, rise: float = 1.0, fall: float = 1.0
) -> Floats:
    """A velocity sensor's answer to a current switched on and off."""
    omega = 2 * np.pi / period
    ringing = omega * np.emath.sqrt(1 - damping**2)
    lags = np.maximum(_TIMES - np.array([[on], [off]]), 0)
    pulses = np.exp(-damping * omega * lags) * np.sin(ringing * lags) / ringing
    return np.array([rise, -fall]) @ pulses.real


def size_of(sensor: tuple[float, float]) -> float:
    """The step that gives this sensor's pulse the height of the first sensor's."""
    return float(coil_steps(*SENSORS[0], 5, 17).max() / coil_steps(*sensor, 5, 17).max())


def cramer_rao(sensor: tuple[float, float]) -> Floats:
    """For period and damping in white noise, with onsets, heights and offset unknown too."""
    truth = np.array([*sensor, 5.003, 17.003, 1, 1])
    slopes = [
        (coil_steps(*truth + 1e-6 * unit) - coil_steps(*truth - 1e-6 * unit)) / 2e-6
        for unit in np.eye(6)
    ]
    jacobian = np.array([*slopes, np.ones(COUNT)])
    return NOISE / size_of(sensor) * np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))[:2]


def noise(kind: str, rng: np.random.Generator) -> Floats:
    white = rng.normal(size=COUNT + 2000)
    if kind == "white":
        return NOISE * white[:COUNT]
    if kind == "red":  # autoregressive; it forgets in 0.2 s
        return NOISE * np.sqrt(1 - 0.95**2) * signal.lfilter([1], [1, -0.95], white)[-COUNT:]
    swell = signal.sosfilt(signal.butter(2, (0.12, 0.35), "bandpass", fs=RATE, output="sos"), white)
    return NOISE * (15 * swell[-COUNT:] + 0.3 * rng.normal(size=COUNT))  # microseisms


@dataclass(frozen=True)
class Trials:
    """A row for each trial; errors and stds are over the Cramér-Rao bound of its sensor."""

    errors: Floats
    stds: Floats
    converged: Floats

    @property
    def coverage(self) -> Floats:
        return np.mean(np.abs(self.errors) <= 1.96 * self.stds, axis=0)


def trials(kind: str, count: int) -> Trials:
    """Each starts from values up to 3× off, and must find the steps itself."""
    rows, bounds = [], [cramer_rao(sensor) for sensor in SENSORS]
    for seed in range(count):
        rng = np.random.default_rng(seed)
        truth, bound = SENSORS[seed % len(SENSORS)], bounds[seed % len(SENSORS)]
        on, off = np.array([5, 17]) + rng.random(2)
        record = Record(
            size_of(truth) * coil_steps(*truth, on, off) + noise(kind, rng), RATE, emulated=True
        )
        start = {n: v * 3 ** rng.uniform(-1, 1) for n, v in zip(NAMES, truth, strict=True)}
        try:
            result = fit(record, load_model("sensor").with_parameters(start))
        except InputError:  # a refusal counts as a miss
            rows.append([np.nan] * 4 + [False])
            continue
        values, stds = np.array([astuple(result.parameters[name]) for name in NAMES]).T
        found = result.converged and np.allclose(values, truth, rtol=0.15)
        rows.append([*(values - truth) / bound, *stds / bound, found])
    table = np.array(rows)
    return Trials(table[:, :2], table[:, 2:4], table[:, 4])


def line_starts(count: int) -> float:
    """The share of 10-bit step records whose gain is found from line constants up to 3× off."""
    from calibration import verify_gain
    from instrument_sim import Faults, step
    from stepdata import emulated_record

    found = 0
    for seed in range(count):
        rng = np.random.default_rng(seed)
        true = load_model(("sed1983:SIE:adc", "sed1983:MMK:adc")[seed % 2])
        volts = 1 / true.parameters["amplifier.gain"]
        record = emulated_record(true, step(volts), faults=Faults(noise=40), seed=seed)
        start = {
            n: v * 3 ** rng.uniform(-1, 1)
            for n, v in true.parameters.items()
            if n.startswith(("line.", "amplifier."))
        }
        with suppress(InputError):  # a refusal counts as a miss
            check = verify_gain(record, true.with_parameters(start), step=volts)
            found += check.fit.converged and abs(check.gain.value * volts - 1) < 0.01
    return found / count


def outcomes(count: int = 600) -> Iterator[Outcome]:
    studies = {kind: trials(kind, count) for kind in ("white", "red", "microseism")}
    held = np.array([np.abs(study.errors) <= 1.96 * study.stds for study in studies.values()])
    for index, (period, damping) in enumerate(SENSORS):
        covered = 100 * held[:, index :: len(SENSORS)].mean()
        yield Outcome(f"{period} s, damping {damping}: coverage in all noises, %", covered, 92, 98)
    for kind, study in studies.items():
        for name, covered, error in zip(NAMES, study.coverage, study.errors.T, strict=True):
            yield Outcome(
                f"{kind} noise, {name}: coverage of 95 % intervals, %", 100 * covered, 92, 98
            )
            if kind == "white":
                yield Outcome(
                    f"{kind} noise, {name}: rms error over Cramér-Rao",
                    np.sqrt(np.nanmean(error**2)),
                    high=1.2,
                )
        yield Outcome(
            f"{kind} noise: converged from starts up to 3× off, %",
            100 * study.converged.mean(),
            low=99,
        )
    yield Outcome(
        "line constants and gain from starts up to 3× off, %", 100 * line_starts(500), low=99
    )
