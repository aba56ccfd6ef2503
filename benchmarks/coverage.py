"""Coverage, efficiency and convergence of the fit, on records made from a closed form."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.measure import Outcome
from calibration import fit
from instrument_sim.arrays import Floats
from stepdata import Record, load_model

RATE, COUNT, NOISE = 100.0, 3000, 2e-3
TRUTH = {"sensor.period": 1.3, "sensor.damping": 0.55}
_TIMES = np.arange(COUNT) / RATE


def coil_steps(
    period: float, damping: float, on: float, off: float, rise: float = 1.0, fall: float = 1.0
) -> Floats:
    """A velocity sensor's answer to a current switched on and off."""
    omega = 2 * np.pi / period
    ringing = omega * np.sqrt(1 - damping**2)
    lags = np.maximum(_TIMES - np.array([[on], [off]]), 0)
    return np.array([rise, -fall]) @ (
        np.exp(-damping * omega * lags) * np.sin(ringing * lags) / ringing
    )


def cramer_rao() -> Floats:
    """For period and damping in white noise, with onsets, heights and offset unknown too."""
    truth = np.array([*TRUTH.values(), 5.003, 17.003, 1, 1])
    slopes = [
        (coil_steps(*truth + 1e-6 * unit) - coil_steps(*truth - 1e-6 * unit)) / 2e-6
        for unit in np.eye(6)
    ]
    jacobian = np.array([*slopes, np.ones(COUNT)])
    return NOISE * np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))[:2]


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
    errors: Floats
    stds: Floats
    converged: Floats

    @property
    def coverage(self) -> Floats:
        return np.mean(np.abs(self.errors) <= 1.96 * self.stds, axis=0)


def trials(kind: str, count: int) -> Trials:
    """Each starts from values up to 3× off, and must find the steps itself."""
    rows = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        on, off = np.array([5, 17]) + rng.random(2)
        record = Record(
            coil_steps(*TRUTH.values(), on, off) + noise(kind, rng), RATE, emulated=True
        )
        start = load_model("sensor").with_parameters(
            {n: v * 3 ** rng.uniform(-1, 1) for n, v in TRUTH.items()}
        )
        result = fit(record, start)
        found = [result.parameters[name] for name in TRUTH]
        errors = [
            estimate.value - value for estimate, value in zip(found, TRUTH.values(), strict=True)
        ]
        rows.append(
            [*errors, *(e.std for e in found), result.converged and max(map(abs, errors)) < 0.1]
        )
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
        check = verify_gain(record, true.with_parameters(start), step=volts)
        found += check.fit.converged and abs(check.gain.value * volts - 1) < 0.01
    return found / count


def outcomes() -> Iterator[Outcome]:
    for kind in ("white", "red", "microseism"):
        study = trials(kind, 600)
        for name, covered, error, bound in zip(
            TRUTH, study.coverage, study.errors.T, cramer_rao(), strict=True
        ):
            yield Outcome(
                f"{kind} noise, {name}: coverage of 95 % intervals, %", 100 * covered, 92, 98
            )
            if kind == "white":
                yield Outcome(
                    f"{kind} noise, {name}: rms error over Cramér-Rao",
                    np.sqrt(np.mean(error**2)) / bound,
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
