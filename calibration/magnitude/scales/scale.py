"""A magnitude scale: its distance curve and all the rules that go with it."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calibration.readings.station_corrections import Correction
from calibration.signals.wood_anderson import WOOD_ANDERSONS
from calibration.statistics.grouping import blocks
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import Floats
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, suggest
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.quantities import family_of

_CHOICES = {
    "instrument": (*WOOD_ANDERSONS, "ground"),
    "quantity": ("amplitude", "amplitude/period", "velocity", "duration"),
    "seismograph": ("", "wwssn-sp", "wwssn-lp"),
    "amplitude_unit": ("mm", "um", "nm"),
    "distance": ("hypocentral", "epicentral"),
    "horizontals": ("larger", "mean", "geometric-mean", "vector", "each"),
    "average": ("mean", "median"),
}


class Branch(NamedTuple):
    """A curve's part up to `up_to_km`: constant + log·log₁₀R + linear·R. NaN leaves a gap."""

    up_to_km: float = math.inf
    constant: float = 0.0
    log: float = 0.0
    linear: float = 0.0


@checks_keywords
@dataclass(frozen=True)
class Formula:
    """A distance correction (−log A0) given as a formula in `branches`, by rising distance."""

    branches: tuple[Branch, ...]

    def __post_init__(self) -> None:
        ends = [branch.up_to_km for branch in self.branches]
        if not ends or ends != sorted(set(ends)):
            raise InputError("a formula needs one or more branches, with rising up_to_km.")

    def __call__(self, distance: Floats, period: Floats, depth: Floats | None = None) -> Floats:
        if distance.ndim != 1:
            return self._values(distance)
        value = np.empty(len(distance))
        for rows in blocks(len(distance)):
            value[rows] = self._values(distance[rows])
        return value

    def _values(self, distance: Floats) -> Floats:
        ends, constant, log, linear = np.array(self.branches, dtype=float).T
        index = sum((distance > end for end in ends[:-1]), start=np.int16(0))
        index = np.broadcast_to(index, distance.shape).astype(np.intp)  # once, not for each look-up
        value = linear[index]
        value *= distance
        value += constant[index]
        if log.any():
            positive = np.where(distance > 0, distance, np.where(log[index], np.nan, 1))
            value += log[index] * np.log10(positive)
        if np.fmax.reduce(distance, axis=None, initial=0) > ends[-1]:
            value[distance > ends[-1]] = np.nan
        return value


@checks_keywords
@dataclass(frozen=True)
class Lookup:
    """A distance correction given as a table: a row of `values` for each of `distances_km`.

    A row has one value, or one for each of `periods_s` or `depths_km`.
    """

    distances_km: tuple[float, ...]
    values: tuple[float, ...]
    periods_s: tuple[float, ...] = ()
    interpolation: str = "linear"
    depths_km: tuple[float, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if (kind := self.interpolation) not in ("linear", "nearest"):
            raise InputError(f'interpolation "{kind}" is unknown. Use linear or nearest.')
        if self.periods_s and self.depths_km:
            raise InputError("a table has periods or depths, not both. Remove one.")
        second = self.periods_s or self.depths_km
        if (
            not all(np.all(np.diff(axis) > 0) for axis in (self.distances_km, second))
            or len(self.distances_km) < 2
            or len(second) == 1
            or len(self.values) != len(self.distances_km) * (len(second) or 1)
        ):
            raise InputError(
                "a table needs two or more rising distances (and periods or depths), and one "
                "value for each (pair)."
            )

    def __call__(self, distance: Floats, period: Floats, depth: Floats | None = None) -> Floats:
        from scipy.interpolate import RegularGridInterpolator

        second = period
        if self.depths_km:
            if depth is None:
                raise InputError("this scale's curve depends on the depth. Give depth_km.")
            second = np.maximum(depth, 0)  # a source above sea level is a shallow one
        axes = [np.array(a) for a in (self.distances_km, self.periods_s, self.depths_km) if a]
        values = np.reshape(self.values, [len(axis) for axis in axes])
        table = RegularGridInterpolator(axes, values, self.interpolation, bounds_error=False)
        return table(np.column_stack([distance, second][: len(axes)]))


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Scale(Shown):
    """A magnitude scale: M = slope·log₁₀A + curve(R, T, depth) + constant + terms.

    A is the trace of `instrument` in mm; in "um" or "nm" it is taken without the magnification.
    The terms are the station's correction and that in `components` for "Z" or "H"; a component
    without one is not accepted. Stations nearer than `prefer_from_km` (epicentral) count only if
    there is no other. Of `types`, each event uses the first that the bulletin has.

    By `quantity`, A may instead be the ground's "amplitude/period", its "velocity" over 2π (both
    in `amplitude_unit` per second), or a "duration" in s. Stations nearer than `count_from_km` get
    a magnitude that is never averaged. A waveform is measured through the `seismograph`. With
    `horizontals` "each", every reading counts by itself, however many its station has.
    """

    name: str
    curve: Formula | Lookup
    source: str = ""
    instrument: str = "wood-anderson"
    amplitude_unit: str = "mm"
    constant: float = 0.0
    distance: str = "hypocentral"
    min_km: float = 0.0
    max_km: float = math.inf
    max_depth_km: float = math.inf
    prefer_from_km: float = 0.0
    components: dict[str, float] = field(default_factory=lambda: {"Z": 0.0, "H": 0.0})
    horizontals: str = "mean"
    average: str = "mean"
    default_period_s: float = 0.3
    magnitude_type: str = "ML"
    types: tuple[str, ...] = ("AML", "ML", "MLh", "MLhc", "MLv")
    corrections: tuple[Correction, ...] = field(default=(), repr=False)
    quantity: str = "amplitude"
    slope: float = 1.0
    min_period_s: float = 0.0
    max_period_s: float = math.inf
    count_from_km: float = 0.0
    seismograph: str = ""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f'{name} "{value}" is unknown. {suggest(str(value), choices)}')
        if not self.components or not set(self.components) <= {"Z", "H"}:
            raise InputError("components must give a term for Z, H or both, as in { H = 0.1 }.")
        if not 0 < self.default_period_s < math.inf or not 0 <= self.min_km < self.max_km:
            raise InputError("default_period_s must be above 0, and min_km from 0 to below max_km.")
        if not 0 <= self.min_period_s < self.max_period_s or not 0 < self.slope < math.inf:
            raise InputError("slope must be above 0, and min_period_s from 0 to below the maximum.")
        if self.quantity != "amplitude" and self.instrument != "ground":
            raise InputError(f'a scale of {self.quantity} has instrument = "ground". Set that.')

    @property
    def is_local(self) -> bool:
        """Whether the scale is a local magnitude, of Richter's kind."""
        return self.quantity == "amplitude" and family_of(self.magnitude_type) in ("", "local")

    @property
    def needs_depth(self) -> bool:
        """Whether the scale's distance correction depends on the depth of the source."""
        return isinstance(self.curve, Lookup) and bool(self.curve.depths_km)

    @property
    def in_degrees(self) -> bool:
        """Whether the scale's distances are customarily shown in degrees."""
        return family_of(self.magnitude_type) in ("body", "surface", "lg")

    @property
    def reach_km(self) -> tuple[float, float]:
        """The nearest and the farthest distance at which the scale gives a magnitude."""
        if isinstance(self.curve, Formula):
            return self.min_km, min(self.max_km, self.curve.branches[-1].up_to_km)
        nodes = self.curve.distances_km
        return max(self.min_km, nodes[0]), min(self.max_km, nodes[-1])

    def attenuation(
        self, distance_km: Floats, period_s: Floats | None = None, depth_km: Floats | None = None
    ) -> Floats:
        """Return the distance correction −log A0, which is NaN outside the scale's range."""
        distance = np.atleast_1d(np.asarray(distance_km, dtype=float))
        period_s = np.array(self.default_period_s) if period_s is None else period_s
        period = np.broadcast_to(period_s, distance.shape)
        depth = None if depth_km is None else np.broadcast_to(depth_km, distance.shape)
        value = self.curve(distance, period, depth)
        if self.constant:
            value += self.constant
        value[~((distance >= self.min_km) & (distance <= self.max_km))] = np.nan
        return value


def describe_quantity(scale: Scale) -> str:
    """Describe in words the quantity whose logarithm a scale takes."""
    return {
        "amplitude": f"{scale.instrument} amplitudes in {scale.amplitude_unit}",
        "amplitude/period": f"the ground's A/T in {scale.amplitude_unit}/s",
        "velocity": f"the ground's velocity in {scale.amplitude_unit}/s over 2π",
        "duration": "the duration in s",
    }[scale.quantity]


def ranges_of(scale: Scale) -> str:
    """Describe in words the distances, periods and depths for which a scale is valid.

    >>> from calibration import load_scale
    >>> ranges_of(load_scale("ms-20"))
    'distances of 20 to 160°, periods of 18 to 22 s, depths to 60 km'
    """
    size, along = (KM_PER_DEGREE, "°") if scale.in_degrees else (1.0, " km")
    near, far = scale.reach_km
    branches = scale.curve.branches if isinstance(scale.curve, Formula) else ()
    spans = {
        "distances": (max(near, scale.count_from_km) / size, far / size, along),
        "periods": (scale.min_period_s, scale.max_period_s, " s"),
        "depths": (0, scale.max_depth_km, " km"),
    }
    phrases = []
    for name, (low, high, unit) in spans.items():
        if math.isfinite(high):
            phrases.append(f"{name} {f'of {low:g} ' if low else ''}to {high:g}{unit}")
        elif low:
            phrases.append(f"{name} from {low:g}{unit}")
    phrases += [
        f"nothing from {before.up_to_km / size:g} to {branch.up_to_km / size:g}{along}"
        for before, branch in pairwise(branches)
        if math.isnan(branch.constant)
    ]
    return ", ".join(phrases) or "any distance"
