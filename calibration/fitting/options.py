"""The options of a calibration fit, and the checks of their values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from instrument_sim.argument_checks import checks_keywords, require_annotated_types
from instrument_sim.errors import InputError, suggest
from instrument_sim.limits import LARGEST, SMALLEST

DRIVES = ("coil", "voltage", "tap")
#: A higher trend would absorb the signal, and a steeper band would ring through the record.
_HIGHEST_TREND, _HIGHEST_ORDER = 8, 32
#: The edges of a band fall by 80 dB a decade unless the user says otherwise.
_USUAL_ORDER = 4
_WANTED = {
    "free": 'a list of names, such as ["sensor"]',
    "bounds": 'a low and a higher value by name, such as {"sensor.damping": (0.5, 1)}',
    "band": "a low and a higher value in Hz, such as (0.1, 5)",
    "window": "a low and a higher value, in seconds after the record's first sample",
}


@checks_keywords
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
        require_annotated_types(self, _WANTED)
        if isinstance(self.free, str):
            raise InputError(f"free is {self.free!r}. Give {_WANTED['free']}.")
        if self.drive not in DRIVES:
            raise InputError(f'drive "{self.drive}" is unknown. {suggest(self.drive, DRIVES)}')
        for name, size in (("step", self.step), ("coil constant", self.coil_constant)):
            if size is not None and not SMALLEST < abs(size) < LARGEST:
                raise InputError(f"the {name} is {size:g}. Give a number other than 0.")
        if self.coil_constant is not None and self.drive != "coil":
            raise InputError(
                f"a coil constant does not apply to a {self.drive} drive. Leave it out."
            )
        if self.band is not None and next(iter(self.band), 0) < 0:
            raise InputError(f"the band begins at {self.band[0]} Hz. Give 0 for no limit.")
        bounds = {f"bound on {name}": pair for name, pair in self.bounds.items()}
        for name, pair in ({"window": self.window, "band": self.band} | bounds).items():
            is_pair = isinstance(pair, Sequence | np.ndarray) and len(pair) == 2
            if pair is None or (is_pair and (pair[0] < pair[1] or (name, pair[1]) == ("band", 0))):
                continue
            raise InputError(f"the {name} is {tuple(pair)}. Give a low and a higher value.")
        if not all(map(math.isfinite, self.fixed.values())):
            raise InputError("a fixed value is not finite. Give a number.")
        if not (0 <= self.trend <= _HIGHEST_TREND and 1 <= self.band_order <= _HIGHEST_ORDER):
            raise InputError(
                f"the trend's degree must be 0 to {_HIGHEST_TREND}, and the band's order 1 to "
                f"{_HIGHEST_ORDER}."
            )
