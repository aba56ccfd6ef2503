"""The least-squares inversion for the tensor at every depth, with a time shift per station."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from instrument_sim.array_types import Floats, Integers, Mask

COMPONENTS = "ZRT"
#: The six elements from the five of a tensor without trace.
_DEVIATORIC = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [-1, -1, 0, 0, 0], *np.eye(5)[2:]])
#: Shifts settle within a few rounds of inversion and cross-correlation.
_MOST_ROUNDS = 20
#: Shifts are tried in so many steps up to their limit. The search starts with all stations at
#: each of them, because it stalls where a common shift trades against the dip.
STEPS = 10
_STARTS = np.array(sorted(range(-STEPS, STEPS + 1), key=abs)) / STEPS
#: Eigenvalues of the normal equations below this share of the largest are rounding.
_SINGULAR = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Seismogram:
    """One station's filtered displacement (m): Z up, R outward and T clockwise.

    `windows[shift, component, sample]` starts `shifts[shift]` seconds after the origin, so a
    positive shift is a record that is later than the model. `usable` marks the components.
    """

    station: str
    sensor: str = ""
    distance_km: float
    azimuth: float
    interval_s: float
    shifts: Floats
    windows: Floats
    usable: tuple[bool, ...]


class Fit(NamedTuple):
    """The best tensor `elements`, shift index per station and variance reduction at each depth."""

    elements: Floats
    shifts: Integers
    variance_reduction: Floats

    @property
    def best(self) -> int:
        return int(np.argmax(self.variance_reduction))


def kernels_of(functions: Mapping[str, Floats], azimuth: float) -> Floats:
    """Combine the ten Green's functions into kernels `[..., component, element, sample]`."""
    angle = math.radians(azimuth)
    cos, sin, cos2, sin2 = (f(n * angle) for n in (1, 2) for f in (math.cos, math.sin))
    rows = []
    for component in "ZR":
        ss, ds, dd, ex = (functions[component + kind] for kind in ("SS", "DS", "DD", "EX"))
        level, turning = ex / 3 - dd / 6, ss * cos2 / 2
        rows.append(
            [level + turning, level - turning, (dd + ex) / 3, ss * sin2, ds * cos, ds * sin]
        )
    ss, ds = functions["TSS"], functions["TDS"]
    rows.append([ss * sin2 / 2, -ss * sin2 / 2, 0 * ss, -ss * cos2, ds * sin, -ds * cos])
    return np.moveaxis(np.array(rows), (0, 1), (-3, -2))


class Problem:
    """The inversion's normal equations by trace, depth and shift, to solve any subset quickly.

    `kernels[station]` is `[depth, component, element, sample]`, in m per N·m. Stations are
    weighted by their distance, whatever their sampling. One with a single window keeps that shift.
    """

    def __init__(
        self, seismograms: Sequence[Seismogram], kernels: Sequence[Floats], *, full: bool
    ) -> None:
        self.basis = np.eye(6) if full else _DEVIATORIC
        spans = np.array([each.distance_km * each.interval_s for each in seismograms])
        self.weights = spans / spans.min()
        most = max(len(seismogram.shifts) for seismogram in seismograms)
        self.free = np.array([len(seismogram.shifts) > 1 for seismogram in seismograms])
        self.shifts = np.array([np.resize(seismogram.shifts, most) for seismogram in seismograms])
        normal, cross, energy = [], [], []
        for seismogram, kernel, weight in zip(seismograms, kernels, self.weights, strict=True):
            design = np.einsum("dcen,ep->dcpn", kernel, self.basis)
            windows = np.resize(seismogram.windows, (most, *seismogram.windows.shape[1:]))
            normal.append(weight * design @ design.swapaxes(-1, -2))
            cross.append(weight * windows.swapaxes(0, 1) @ design.swapaxes(-1, -2))
            energy.append(weight * np.sum(windows**2, axis=-1).T)
        self._normal = np.stack(normal, axis=1)  # depth, station, component, parameter, parameter
        self._cross = np.stack(cross, axis=1)  # depth, station, component, shift, parameter
        self._energy = np.array(energy)  # station, component, shift

    def solve(self, used: Mask, limit_s: float) -> Fit:
        """Solve for the tensor from the traces `used[station, component]`, with limited shifts.

        A station that is not used gets the shift that suits the others' tensor.
        """
        barred = self.free[:, None] & (np.abs(self.shifts) > limit_s + 1e-9)
        allowed = np.flatnonzero(~barred.any(axis=0))  # the free stations have the same shifts
        inverse = np.linalg.pinv(self._normal_matrices(used), _SINGULAR, hermitian=True)
        within = self._cross[:, :, :, allowed]
        cross = np.einsum("dsckp,sc->dskp", within, used)
        guide = np.where(np.reshape(used.any(axis=1), (-1, 1, 1)), cross, within.sum(axis=2))
        guide = guide.reshape(len(cross), -1, cross.shape[-1]).swapaxes(1, 2)
        energy = np.einsum("sck,sc->sk", self._energy[..., allowed], used)
        depths, stations = np.arange(len(cross)), np.arange(len(used))
        starts = np.abs(self.shifts[:, allowed] - limit_s * _STARTS[:, None, None]).argmin(axis=-1)
        chosen = np.repeat(starts[None], len(depths), axis=0)  # depth, start, station
        for remaining in reversed(range(_MOST_ROUNDS)):
            right = cross[depths[:, None, None], stations, chosen].sum(axis=2)
            solved = right @ inverse
            better = (solved @ guide).reshape(*chosen.shape, -1).argmax(axis=-1)
            if not remaining or np.array_equal(better, chosen):
                break
            chosen = better
        fit = np.sum(solved * right, axis=-1) / energy[stations, chosen].sum(axis=-1)
        best = depths, fit.argmax(axis=1)
        return Fit(solved[best] @ self.basis.T, allowed[chosen[best]], fit[best])

    def misfits(self, fit: Fit) -> tuple[Floats, Floats]:
        """Return each trace's weighted energy of residual and of record, at the best depth."""
        depth, stations = fit.best, np.arange(len(self.weights))
        solved = np.linalg.pinv(self.basis) @ fit.elements[depth]
        energy = self._energy[stations, :, fit.shifts[depth]]
        cross = self._cross[depth, stations, :, fit.shifts[depth]] @ solved
        return energy - 2 * cross + self._normal[depth] @ solved @ solved, energy

    def condition(self, used: Mask, depth: int) -> float:
        """Return the condition number: the largest singular value over the smallest."""
        values = np.linalg.eigvalsh(self._normal_matrices(used)[depth])
        return math.sqrt(values[-1] / max(values[0], _SINGULAR * values[-1]))

    def _normal_matrices(self, used: Mask) -> Floats:
        return np.asarray(np.einsum("dscpq,sc->dpq", self._normal, used))
