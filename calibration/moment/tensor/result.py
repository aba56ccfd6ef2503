"""The results of a moment tensor inversion, with all that is needed to judge them."""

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
    """The fit of one component at one station: `observed` and `synthetic` displacement in m.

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
    """The moment tensor that fits best at one depth; `without` names any station left out.

    `elements` are (xx, yy, zz, xy, xz, yz) in N·m, with x north, y east and z down.
    `variance_reduction` is a fraction.
    """

    elements: tuple[float, ...]
    depth_km: float
    variance_reduction: float
    without: str = ""

    @property
    def moment(self) -> float:
        """Return the scalar seismic moment sqrt(Σ Mij² / 2), in N·m."""
        return mechanism.scalar_moment(self.elements)

    @property
    def moment_bowers_hudson(self) -> float:
        """Return Bowers and Hudson's moment in N·m: |isotropic| + |largest deviatoric value|."""
        return mechanism.decompose(self.elements)[0]

    @property
    def mw(self) -> float:
        """Return the moment magnitude, (log10 `moment` − 9.1) / 1.5."""
        return float(magnitude_of(self.moment))

    @property
    def planes(self) -> tuple[Plane, Plane]:
        """Return the strike, dip and rake of the two nodal planes, in degrees."""
        return mechanism.planes_of(self.elements)

    @property
    def shares(self) -> Shares:
        """Return the double-couple, CLVD and isotropic fractions of the tensor."""
        return mechanism.decompose(self.elements)[1]


@dataclass(frozen=True, kw_only=True)
class MomentTensor(Solution):
    """An event's best-fitting moment tensor. Do not trust it if it has `doubts`.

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
        """Check whether the tensor passed every quality check."""
        return not self.doubts

    @property
    def stations(self) -> list[str]:
        """Return the stations that have at least one trace in the final inversion."""
        return list(dict.fromkeys(trace.station for trace in self.traces if trace.used))

    @property
    def gap(self) -> float:
        """Return the azimuthal gap: the widest angle between neighbouring stations, in degrees."""
        azimuths = sorted(trace.azimuth % 360 for trace in self.traces if trace.used)
        return float(np.diff([*azimuths, azimuths[0] + 360]).max())

    @property
    def mw_std(self) -> float:
        """Return Mw's standard error by a jackknife over stations, without the model's error."""
        values = [each.mw for each in self.left_out]
        return float(np.std(values)) * math.sqrt(len(values) - 1) if values else math.nan

    @property
    def mw_range(self) -> tuple[float, float]:
        """Return the least and largest Mw of the solutions within `depth_range_km`."""
        shallow, deep = self.depth_range_km
        values = [each.mw for each in self.depths if shallow <= each.depth_km <= deep]
        return min(values), max(values)

    @property
    def rotation(self) -> float:
        """Return the most that leaving out one station turns the mechanism (Kagan's angle, °)."""
        turns = (mechanism.rotation_between(self.elements, e.elements) for e in self.left_out)
        return max(turns, default=math.nan)


@dataclass(frozen=True)
class Unsolved:
    """An event for which no tensor was found, with the `reason` and the `rejected` records."""

    event: str
    reason: str
    rejected: tuple[Rejection, ...] = ()


@dataclass(frozen=True, eq=False)
class MomentTensors(Result):
    """The moment tensors of several `events`, and the events that remain `unsolved`."""

    events: tuple[MomentTensor, ...]
    unsolved: tuple[Unsolved, ...] = ()
    warnings: tuple[str, ...] = ()
    _complete: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        if not self.events:
            first = self.unsolved[0]
            reasons = "; ".join(f"{each.name}: {each.reason}" for each in first.rejected[:3])
            if len(first.rejected) > 3:
                reasons += f"; and {len(first.rejected) - 3} more"
            detail = f" Rejected: {reasons}." if reasons else ""
            raise InputError(
                f"event {first.event}: {first.reason}{detail}", *options_in(first.reason)
            )
