"""Moment tensors of events, with all that is needed to judge them."""

import math
from dataclasses import dataclass, field

import numpy as np

from calibration.moment.mwspec.settings import options_in
from calibration.moment.mwspec.source_model import magnitude_of
from calibration.moment.tensor import mechanism
from calibration.moment.tensor.mechanism import Plane, Shares
from instrument_sim.display import Result
from instrument_sim.errors import InputError
from stepdata.formats.bulletins.origin import Origin


@dataclass(frozen=True)
class Rejection:
    """A station, a channel or a trace that never entered the inversion, and why."""

    name: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class TraceFit:
    """One component at one station: the `observed` and `synthetic` displacement in m.

    `azimuth` is in degrees at the source, and `shift_s` is positive if the record is the later.
    `amplitude_ratio` is the record's rms over the synthetic's. A dropped trace is not `used`.
    """

    station: str
    sensor: str
    component: str
    distance_km: float
    azimuth: float
    shift_s: float
    used: bool
    variance_reduction: float
    amplitude_ratio: float
    interval_s: float
    observed: tuple[float, ...] = field(repr=False)
    synthetic: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A tensor at one depth; `without` names a station that was left out.

    `elements` are (xx, yy, zz, xy, xz, yz) in N·m, with x north, y east and z down.
    `variance_reduction` is a fraction.
    """

    elements: tuple[float, ...]
    depth_km: float
    variance_reduction: float
    without: str = ""

    @property
    def moment(self) -> float:
        """sqrt(Σ Mij² / 2), in N·m."""
        return mechanism.scalar_moment(self.elements)

    @property
    def moment_bowers_hudson(self) -> float:
        """|isotropic part| + |largest deviatoric eigenvalue|, in N·m."""
        return mechanism.decomposed(self.elements)[0]

    @property
    def mw(self) -> float:
        """(log10 `moment` − 9.1) / 1.5."""
        return float(magnitude_of(self.moment))

    @property
    def planes(self) -> tuple[Plane, Plane]:
        """Strike, dip and rake of the two nodal planes, in degrees."""
        return mechanism.planes_of(self.elements)

    @property
    def shares(self) -> Shares:
        """The fractions of double couple, CLVD and isotropic part."""
        return mechanism.decomposed(self.elements)[1]


@dataclass(frozen=True, kw_only=True)
class MomentTensor(Solution):
    """An event's best solution. Do not trust it if it has `doubts`.

    `depths` has the solution at each depth, and `depth_range_km` spans those that fit nearly as
    well. `left_out` has one without each station. `before` is the solution of all
    `traces`, before the poor ones were dropped. `band` is in Hz, and
    `functions` says where the Green's functions came from.
    """

    origin: Origin
    full: bool
    band: tuple[float, ...]
    before: Solution
    depth_range_km: tuple[float, ...]
    depths: tuple[Solution, ...] = field(repr=False)
    left_out: tuple[Solution, ...] = field(repr=False)
    traces: tuple[TraceFit, ...] = field(repr=False)
    functions: str = ""
    rejected: tuple[Rejection, ...] = ()
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    emulated: bool = False

    @property
    def trusted(self) -> bool:
        """Whether it passed every check."""
        return not self.doubts

    @property
    def stations(self) -> list[str]:
        """Those with a trace that is used."""
        return list(dict.fromkeys(trace.station for trace in self.traces if trace.used))

    @property
    def gap(self) -> float:
        """The widest angle between neighbouring `stations`, in degrees."""
        azimuths = sorted(trace.azimuth % 360 for trace in self.traces if trace.used)
        return float(np.diff([*azimuths, azimuths[0] + 360]).max())

    @property
    def mw_std(self) -> float:
        """The jackknife's standard error over stations, without the velocity model's error."""
        values = [each.mw for each in self.left_out]
        return float(np.std(values)) * math.sqrt(len(values) - 1) if values else math.nan

    @property
    def mw_range(self) -> tuple[float, float]:
        """The least and largest Mw within `depth_range_km`."""
        shallow, deep = self.depth_range_km
        values = [each.mw for each in self.depths if shallow <= each.depth_km <= deep]
        return min(values), max(values)

    @property
    def rotation(self) -> float:
        """The most that leaving out one station turns the mechanism (Kagan's angle, degrees)."""
        turns = (mechanism.rotation_between(self.elements, e.elements) for e in self.left_out)
        return max(turns, default=math.nan)


@dataclass(frozen=True)
class Unsolved:
    """An event without a tensor, the `reason`, and what was `rejected`."""

    event: str
    reason: str
    rejected: tuple[Rejection, ...] = ()


@dataclass(frozen=True, eq=False)
class MomentTensors(Result):
    """The `events` that have a tensor, and those that are `unsolved`."""

    events: tuple[MomentTensor, ...]
    unsolved: tuple[Unsolved, ...] = ()
    warnings: tuple[str, ...] = ()
    _complete: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        if not self.events:
            first = self.unsolved[0]
            reasons = "; ".join(f"{each.name}: {each.reason}" for each in first.rejected[:3])
            more = f"; and {len(first.rejected) - 3} more" * (len(first.rejected) > 3)
            raise InputError(
                f"event {first.event}: {first.reason}"
                + f" Rejected: {reasons}{more}." * bool(reasons),
                *options_in(first.reason),
            )
