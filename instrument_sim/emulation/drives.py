"""Signals that drive a chain. A drive's unit says where it enters.

"V" enters after the sensor. "m/s^2" is also what a current in the calibration coil amounts to.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from instrument_sim import limits, units
from instrument_sim.argument_checks import checked, checks_keywords
from instrument_sim.array_types import Floats, floats_of, require_numbers
from instrument_sim.errors import InputError, suggest

#: Added to the switching times, so that at usual rates they fall between samples.
_OFF_GRID = 0.3037
#: The emulated time code starts at this arbitrary minute.
_TIME_CODE_START = datetime(1983, 9, 1, 12, 0)


@checks_keywords
@dataclass(frozen=True, kw_only=True, eq=False)
class HeldDrive:
    """A test signal made of steps: it changes by `jumps` at `onsets` (s) and is level between.

    The jumps are in `unit`, and it lasts `duration` s. `switches` are the onsets made by hand.
    """

    onsets: Floats
    jumps: Floats
    duration: float
    unit: str
    switches: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _require_positive(duration=self.duration)
        object.__setattr__(self, "unit", units.usual_spelling(self.unit))
        _require_unit(self.unit)
        for name in ("onsets", "jumps"):
            object.__setattr__(self, name, floats_of(getattr(self, name), name))
        if self.onsets.ndim != 1 or self.onsets.shape != self.jumps.shape:
            raise InputError("onsets and jumps must be two lists of the same length.")
        if not np.isfinite(self.jumps).all() or not np.isfinite(self.onsets).all():
            raise InputError("the height and the onset of a step must be finite numbers.")


@checks_keywords
@dataclass(frozen=True, kw_only=True, eq=False)
class SampledDrive:
    """A band-limited signal, given by its `samples` (in `unit`) at `rate` per second."""

    samples: Floats = field(repr=False)
    rate: float
    unit: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "unit", units.usual_spelling(self.unit))
        _require_unit(self.unit)
        object.__setattr__(self, "samples", floats_of(self.samples, "samples"))
        if self.samples.ndim != 1:
            raise InputError("the drive's samples must be one list of numbers.")
        _require_positive(rate=self.rate, length=len(self.samples))
        if not np.isfinite(self.samples).all():
            raise InputError("the drive has gaps or is not finite. Use an unbroken stretch.")

    @property
    def duration(self) -> float:
        """The length, in seconds."""
        return len(self.samples) / self.rate


Drive = HeldDrive | SampledDrive


@checked
def step(
    height: float, *, unit: str = "V", duration: float = 60.0, onset: float | None = None
) -> HeldDrive:
    """One step of `height` (in `unit`) at `onset` s, by default after a tenth of `duration` s.

    >>> step(1e-5, unit="m/s^2", onset=5.0).onsets.tolist()
    [5.0]
    """
    onset = 0.1 * duration * (1 + _OFF_GRID / 10) if onset is None else onset
    return HeldDrive(
        onsets=np.array([onset]),
        jumps=np.array([height]),
        duration=duration,
        unit=unit,
        switches=(onset,),
    )


@checked
def sed_step_test(volts: float, *, overdrive: float = 3.0) -> HeldDrive:
    """The SED test: 2 min of DCF time code, then a minute each of +U1, 0, −U1, 0, +U2, 0, −U2, 0.

    U1 is `volts`, about half of full scale, and U2 is `overdrive` times that. The height of the
    time code is not published; it is taken as U1.
    """
    edges = []
    for minute in range(2):
        bits = _dcf_bits(_TIME_CODE_START + timedelta(minutes=minute + 1))
        for second, bit in enumerate(bits, 60 * minute):
            edges += [(second, 1.0), (second + (0.2 if bit else 0.1), -1.0)]
    signs = np.array([1.0, -1.0, -1.0, 1.0])
    switches = 120.0 + 60 * np.arange(8)
    edges += zip(switches, np.concatenate([signs, overdrive * signs]), strict=True)
    onsets, jumps = np.array(edges).T
    return HeldDrive(
        onsets=onsets + _OFF_GRID,
        jumps=volts * jumps,
        duration=600.0,
        unit="V",
        switches=tuple(switches + _OFF_GRID),
    )


@checked
def sweep(
    amplitude: float, first: float, last: float, *, unit: str = "V", duration: float = 60.0
) -> SampledDrive:
    """A logarithmic sweep of `amplitude` (in `unit`) from `first` to `last` Hz, in `duration` s."""
    _require_positive(frequency=min(first, last), duration=duration)
    rate = 64 * math.ceil(max(first, last) / 8)
    limits.enforce(rate * duration, limits.SAMPLES, "samples of drive", "Shorten it.")
    times = np.arange(max(round(rate * duration), 1)) / rate
    growth = math.log(last / first) / duration
    cycles = first * (np.expm1(growth * times) / growth if growth else times)
    return SampledDrive(samples=amplitude * np.sin(math.tau * cycles), rate=rate, unit=unit)


@checked
def sine(
    amplitude: float, frequency: float, *, unit: str = "V", duration: float = 60.0
) -> SampledDrive:
    """A sine of `amplitude` (in `unit`) and `frequency` Hz, for `duration` s."""
    return sweep(amplitude, frequency, frequency, unit=unit, duration=duration)


@checked
def random_binary(
    amplitude: float, clock: float, *, unit: str = "V", duration: float = 60.0, seed: int | None = 0
) -> HeldDrive:
    """Make a random binary signal of ±`amplitude`, drawn anew `clock` times a second."""
    if seed is not None and seed < 0:
        raise InputError(f"the seed is {seed}. Give a whole number of 0 or more.")
    _require_positive(clock=clock, duration=duration)
    limits.enforce(clock * duration, 1_000_000, "random bits", "Shorten it or slow the clock.")
    levels = amplitude * np.random.default_rng(seed).choice(
        [-1.0, 1.0], math.ceil(clock * duration)
    )
    jumps = np.diff(levels, prepend=0)
    changes = np.flatnonzero(jumps)
    return HeldDrive(
        onsets=(changes + _OFF_GRID) / clock, jumps=jumps[changes], duration=duration, unit=unit
    )


def _dcf_bits(moment: datetime) -> list[int]:
    """Return the 59 bits of the DCF77 time signal for `moment`; second 59 has no pulse."""

    def field(*parts: tuple[int, int]) -> list[int]:
        bits = [
            (int(str(value), 16) >> place) & 1 for value, width in parts for place in range(width)
        ]
        return [*bits, sum(bits) % 2]  # binary-coded decimal, lowest bit first, even parity

    date = field(
        (moment.day, 6), (moment.isoweekday(), 3), (moment.month, 5), (moment.year % 100, 8)
    )
    return [*[0] * 17, 1, 0, 0, 1, *field((moment.minute, 7)), *field((moment.hour, 6)), *date]


def _require_unit(unit: str) -> None:
    if unit not in units.KNOWN:
        raise InputError(f'the drive\'s unit "{unit}" is unknown. {suggest(unit, units.KNOWN)}')


def _require_positive(**values: float) -> None:
    require_numbers(**values)
    for name, value in values.items():
        if not 0 < value < 1e12:
            raise InputError(f"the drive's {name} is {value:g}. Give a number above 0.")
