"""Emulated textbook calibrations with known answers, made in closed form and with SciPy.

None of them comes from seiscal's own emulator. Each is drawn from its seed alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from instrument_sim.array_types import Floats
from stepdata import Record

#: The seed picks the kind, so half of any run of seeds are coil steps without a recorded input.
KINDS = ("coil", "input", "coil", "tap", "coil", "input", "coil", "line")
NOISES = ("white", "red", "microseism")
#: The share of records with hum, with a spike, and with a relay's step; each is drawn separately.
SPOILT = 0.2
#: The Swiss lines of 1983 (Kradolfer 1984): two periods in s and a damping, and the listed gain.
LINES = {"sed1983:SIE:adc": (2.5, 9.3, 1.3, 8580.0), "sed1983:MMK:adc": (112, 12.7, 1.0, 1220.0)}
_LINE_RATE, _COUNTS_PER_VOLT, _QUANTUM = 64.0, 16384, 64
#: A recorded input and its record are computed this many times as densely, and then decimated.
_DENSER = 16


@dataclass(frozen=True, eq=False)
class Calibration:
    """`truth` holds the parameters by name, and `onsets` the times of the steps or taps in s.

    A fitted onset is the right one if it lies within `onset_tolerance` seconds.
    """

    kind: str
    record: Record
    input: Record | None
    model: str
    options: dict[str, Any]
    truth: dict[str, float]
    onsets: Floats
    onset_tolerance: float
    description: str


def calibration(seed: int) -> Calibration:
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    return _line_test(rng) if kind == "line" else _sensor_test(kind, rng)


def _sensor_test(kind: str, rng: np.random.Generator) -> Calibration:
    period, damping = _log_uniform(rng, 0.1, 360), rng.uniform(0.1, 1.3)
    rate = _log_uniform(rng, 25, 400) / period
    poles = np.roots([1, 4 * np.pi * damping / period, (2 * np.pi / period) ** 2])
    onsets, duration = _schedule(rng, period, rate, shortest=2 if kind == "tap" else 1)
    heights = rng.choice([-1, 1]) * (-1.0) ** np.arange(len(onsets))
    zeros = 1
    if kind == "tap":  # a blow makes the velocity jump; a release acts as a step of force
        heights = heights * rng.uniform(0.5, 1, len(onsets))
        zeros = rng.choice([1, 2])
    times = np.arange(round(duration * rate)) / rate
    peak = np.abs(_answer(poles, zeros, np.linspace(0, period, 400), [0], [1])).max()
    gain = _log_uniform(rng, 1e3, 1e7) / peak
    input = None
    if kind == "input":
        clean, drive = _digitised(poles, onsets, heights, rate, len(times))
        input = Record(drive + rng.normal(0, 1e-5, len(times)), rate, emulated=True)
    else:
        clean = _answer(poles, zeros, times, onsets, heights)
    level = _log_uniform(rng, 3e-4, 1e-2)
    spoiling, words = _noise_and_faults(rng, level, period, times)
    if rng.random() < SPOILT:
        relay = _relay(rng, poles, 1, times, onsets, period)
        spoiling, words = spoiling + relay, f"{words}, relay"
    truth = {"sensor.period": period, "sensor.damping": damping}
    if kind != "tap":  # without the input, the gain is the first step's signed height
        truth["gain"] = gain if input else gain * heights[0]
    samples = gain * (clean + peak * (spoiling + rng.normal(0, 3)))
    return Calibration(
        kind=kind,
        record=Record(samples, rate, emulated=True),
        input=input,
        model="sensor",
        options={"drive": "tap"} if kind == "tap" else {},
        truth=truth,
        onsets=onsets,
        # A tap is dated by the moment from which its swing is taken to be free.
        onset_tolerance=period * (0.75 if kind == "tap" else 0.05) + 1 / rate,
        description=f"{period:.3g} s, damping {damping:.2f}, {rate * period:.0f} samples a period, "
        f"{len(onsets)} steps from {onsets[0] / period:.2g} periods, {words}",
    )


def _line_test(rng: np.random.Generator) -> Calibration:
    """Steps of half the full scale, through a line whose constants are up to 15 % off."""
    model = str(rng.choice(list(LINES)))
    first, second, damping, gain = np.multiply(LINES[model], rng.uniform(0.85, 1.15, 4))
    _, lowpass, scale = signal.bessel(6, 2 * np.pi * 12, analog=True, output="zpk", norm="mag")
    pair = np.roots([1, 4 * np.pi * damping / second, (2 * np.pi / second) ** 2])
    poles = np.array([*lowpass, *pair, -2 * np.pi / first])
    onsets, duration = _schedule(rng, second, _LINE_RATE, shortest=1)
    heights = np.resize([1.0, -1.0, -1.0, 1.0], len(onsets))
    times = np.arange(round(duration * _LINE_RATE)) / _LINE_RATE
    clean = scale * _answer(poles, 3, times, onsets, heights)
    # Noise of half a quantum or more makes the rounding errors random.
    spoiling, words = _noise_and_faults(rng, _log_uniform(rng, 2e-3, 1e-2), second, times)
    if rng.random() < SPOILT:
        relay = _relay(rng, poles, 3, times, onsets, second)
        spoiling, words = spoiling + relay, f"{words}, relay"
    counts = np.clip(_COUNTS_PER_VOLT * (clean + spoiling), -(2**15), 2**15 - _QUANTUM)
    return Calibration(
        kind="line",
        record=Record(_QUANTUM * np.rint(counts / _QUANTUM), _LINE_RATE, emulated=True),
        input=None,
        model=model,
        options={"drive": "voltage", "step": 1 / gain},
        truth={"amplifier.gain": gain},
        onsets=onsets,
        onset_tolerance=0.05,
        description=f"{model}, {len(onsets)} steps from {onsets[0]:.2g} s, {words}",
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _schedule(
    rng: np.random.Generator, period: float, rate: float, *, shortest: float
) -> tuple[Floats, float]:
    """The onsets of one to six steps, `shortest` to eight periods apart, and the duration."""
    rest = _log_uniform(rng, 3 / rate, 8 * period)
    pauses = period * rng.uniform(shortest, 8, rng.integers(0, 6))
    onsets = np.cumsum([rest, *pauses])
    return onsets, onsets[-1] + period * rng.uniform(2, 8)


def _answer(poles: Any, zeros: int, times: Floats, onsets: Any, heights: Any) -> Floats:
    """The answer of s^zeros / Π(s − pole) to steps, by partial fractions."""
    total = np.zeros(len(times))
    for onset, height in zip(onsets, heights, strict=True):
        later = times >= onset
        for index, pole in enumerate(poles):
            residue = pole ** (zeros - 1) / np.prod(pole - np.delete(poles, index))
            total[later] += height * (residue * np.exp(pole * (times[later] - onset))).real
    return total


def _digitised(
    poles: Any, onsets: Floats, heights: Floats, rate: float, count: int
) -> tuple[Floats, Floats]:
    """The record and its input, after the same anti-alias filter."""
    margin = 20
    dense = np.arange(-margin * _DENSER, (count + margin) * _DENSER) / (rate * _DENSER)
    drive = heights @ np.clip((dense - onsets[:, None]) * rate * _DENSER + 0.5, 0, 1)
    both = [_answer(poles, 1, dense, onsets, heights), drive]
    output, input = signal.resample_poly(both, 1, _DENSER, axis=1, window=("kaiser", 8))
    return output[margin:-margin], input[margin:-margin]


def _noise_and_faults(
    rng: np.random.Generator, level: float, period: float, times: Floats
) -> tuple[Floats, str]:
    """Noise of rms `level`, perhaps with hum and a spike, in units of the peak; and its name."""
    count, rate, colour = len(times), 1 / times[1], str(rng.choice(NOISES))
    noise = rng.normal(size=count)
    if colour == "red":  # autoregressive, with a memory of a twentieth of a period to one period
        memory = np.exp(-1 / (_log_uniform(rng, 0.05, 1) * period * rate))
        noise[1:] *= np.sqrt(1 - memory**2)
        noise = signal.lfilter([1], [1, -memory], noise)
    elif colour == "microseism":  # waves of 3 to 8 s, above a white floor
        hertz, phases = rng.uniform(0.12, 0.35, (50, 1)), rng.uniform(0, 2 * np.pi, (50, 1))
        noise = 0.1 * noise + np.sin(2 * np.pi * hertz * times + phases).sum(axis=0) / 5
    total, words = level * noise, f"{level:.2%} {colour} noise"
    if rng.random() < SPOILT:
        phase = 2 * np.pi * rng.uniform(0.15, 0.45) * np.arange(count) + rng.uniform(0, 2 * np.pi)
        total, words = total + _log_uniform(rng, 0.005, 0.1) * np.sin(phase), f"{words}, hum"
    if rng.random() < SPOILT:
        total[rng.integers(count)] += rng.choice([-1, 1]) * _log_uniform(rng, 0.1, 10)
        words = f"{words}, spike"
    return total, words


def _relay(
    rng: np.random.Generator, poles: Any, zeros: int, times: Floats, onsets: Floats, period: float
) -> Floats:
    """A step of 0.5 to 3 % of the peak, at least half a period from the calibration's steps."""
    free = times[np.abs(times - onsets[:, None]).min(axis=0) > period / 2]
    peak = np.abs(_answer(poles, zeros, times, [0], [1])).max()
    height = rng.choice([-1, 1]) * rng.uniform(0.005, 0.03) / peak
    return _answer(poles, zeros, times, [rng.choice(free) + rng.random() * times[1]], [height])
