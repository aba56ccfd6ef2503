"""What a user may tell the fit."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from reprlib import repr as brief
from typing import Any

import numpy as np

from instrument_sim.arguments import by_name
from instrument_sim.errors import InputError, suggest
from instrument_sim.limits import LARGEST, SMALLEST

DRIVES = ("coil", "voltage", "tap")
#: A higher trend would absorb the signal, and a steeper band would ring through the record.
_HIGHEST_TREND, _HIGHEST_ORDER = 8, 32
#: The edges of a band fall by 80 dB a decade unless the user says otherwise.
_USUAL_ORDER = 4


@by_name
@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The keyword arguments of `fit`.

    drive: "coil" acts as ground acceleration, "voltage" enters after the sensor, and "tap" is a
        free decay after an unrecorded push.
    step: the height of the first step, in V for a voltage and in A (or V) for a coil.
    coil_constant: m/s² per unit of `step`, or per unit of the input record if there is no `step`.
        With it, the fit gives the absolute generator constant.
    free: parameters to fit; "sensor" or "sensor.pole2" stands for a period and its damping.
        By default they are the poles and zeros of the sensor that the band determines.
    fixed: values to hold, for parameters or for "gain", "delay", "feedthrough", "inductive"
        and "tilt".
    bounds: (low, high) by parameter.
    band: (low, high) in Hz; either may be 0 for no limit. Its edges are Butterworth filters
        of `band_order`.
    window: (begin, end) in seconds after the record's first sample.
    feedthrough: also fit what reaches the output directly: a fraction of the input
        ("feedthrough") and of its slope ("inductive", from coil to coil).
    tilt: also fit the tilt of a shake table, in µrad per mm of its displacement.
    trend: the degree of the polynomial for offset and drift.
    """

    drive: str = "coil"
    step: float | None = None
    coil_constant: float | None = None
    free: Sequence[str] | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    band: Sequence[float] | None = None
    band_order: int = _USUAL_ORDER
    window: Sequence[float] | None = None
    feedthrough: bool = False
    tilt: bool = False
    trend: int = 1

    def __post_init__(self) -> None:
        for name, (suits, wanted) in _KINDS.items():
            if not suits(value := getattr(self, name)):
                raise InputError(f"{name} is {brief(value)}. Give {wanted}.")
        if self.drive not in DRIVES:
            raise InputError(f'drive "{self.drive}" is unknown. {suggest(self.drive, DRIVES)}')
        for name, size in (("step", self.step), ("coil constant", self.coil_constant)):
            if size is not None and not SMALLEST < abs(size) < LARGEST:
                raise InputError(f"the {name} is {size:g}. Give a number other than 0.")
        if self.coil_constant is not None and self.drive != "coil":
            raise InputError(
                f"a coil constant does not apply to a {self.drive} drive. Leave it out."
            )
        ranges = {
            "the window": self.window,
            **{f"the bound on {n}": b for n, b in self.bounds.items()},
        }
        if self.band is not None:
            if self.band[0] < 0:
                raise InputError(f"the band begins at {self.band[0]} Hz. Give 0 for no limit.")
            ranges["the band"] = (self.band[0], self.band[1] or math.inf)
        for name, pair in ranges.items():
            if pair is not None and not pair[0] < pair[1]:
                raise InputError(f"{name} is {tuple(pair)}. Give a low and a higher value.")
        if not all(map(math.isfinite, self.fixed.values())):
            raise InputError("a fixed value is not finite. Give a number.")
        if not (0 <= self.trend <= _HIGHEST_TREND and 1 <= self.band_order <= _HIGHEST_ORDER):
            raise InputError(
                f"the trend's degree must be 0 to {_HIGHEST_TREND}, and the band's order 1 to "
                f"{_HIGHEST_ORDER}."
            )


def options_of(keywords: Mapping[str, Any]) -> FitOptions:
    """The options, with an `InputError` for a keyword that is none."""
    for name in keywords:
        if name not in _KINDS:
            raise InputError(f'a fit has no option "{name}". {suggest(name, _KINDS)}')
    return FitOptions(**keywords)


def _is_number(value: object) -> bool:
    return isinstance(value[()] if isinstance(value, np.ndarray) else value, Real)


def _is_list(value: object, suits: Callable[[object], bool]) -> bool:
    if isinstance(value, str | bytes) or getattr(value, "ndim", 1) != 1:
        return False
    return isinstance(value, Collection) and all(map(suits, value))


def _is_pair(value: object) -> bool:
    return (
        isinstance(value, Sequence | np.ndarray) and _is_list(value, _is_number) and len(value) == 2
    )


def _is_name(value: object) -> bool:
    return isinstance(value, str)


def _is_flag(value: object) -> bool:
    return value is None or isinstance(value, Integral | np.bool_)


def _is_by_name(value: object, suits: Callable[[object], bool]) -> bool:
    return isinstance(value, Mapping) and all(_is_name(k) and suits(v) for k, v in value.items())


#: For each option: whether a value is of its kind, and what to give if not.
_KINDS: dict[str, tuple[Callable[[object], bool], str]] = {
    "drive": (_is_name, f"one of {', '.join(DRIVES)}"),
    "step": (lambda v: v is None or _is_number(v), "a number, in V or A"),
    "coil_constant": (lambda v: v is None or _is_number(v), "a number, in m/s² per A or V"),
    "free": (lambda v: v is None or _is_list(v, _is_name), 'a list of names, such as ["sensor"]'),
    "fixed": (
        lambda v: _is_by_name(v, _is_number),
        'numbers by name, such as {"sensor.period": 120}',
    ),
    "bounds": (
        lambda v: _is_by_name(v, _is_pair),
        'a low and a higher value by name, such as {"sensor.damping": (0.5, 1)}',
    ),
    "band": (
        lambda v: v is None or _is_pair(v),
        "a low and a higher value in Hz, such as (0.1, 5)",
    ),
    "band_order": (_is_number, f"a number from 1 to {_HIGHEST_ORDER}"),
    "window": (
        lambda v: v is None or _is_pair(v),
        "a low and a higher value, in seconds after the record's first sample",
    ),
    "feedthrough": (_is_flag, "True or False"),
    "tilt": (_is_flag, "True or False"),
    "trend": (lambda v: isinstance(v, Integral), f"a whole number from 0 to {_HIGHEST_TREND}"),
}
