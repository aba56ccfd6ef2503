"""One event from its records to its tensor, with Green's functions from any supplier."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.moment.tensor.filtering import RINGING, band_passed
from calibration.moment.tensor.inversion import Seismogram, kernels_of
from calibration.moment.tensor.records import Preparation
from calibration.moment.tensor.result import MomentTensor, Unsolved
from calibration.moment.tensor.settings import TensorOptions
from calibration.moment.tensor.solution import solved
from calibration.progress import working
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.formats.bulletins.origin import Origin
from stepdata.greens import FUNCTIONS, Greens
from stepdata.record import Record

#: Functions are exact up to this multiple of the band's high corner.
_EXACT = 2.5
#: They go on for this share of the filter's ringing after the longest window, and their length is
#: a multiple of so many samples, so that a station more or less finds the same ones cached.
_TAIL, _BLOCK = 0.3, 32
#: Of functions that were filtered before, the filter passes more than this share of the energy
#: of their velocity; of fresh ones, far less.
_FILTERED_BEFORE = 0.5
#: An explosion leaves an offset of about 1 / (2π·60 GPa·distance²) in any crust (Mogi). Functions
#: with less than this share of it are not displacement.
_MOGI, _LEAST_OFFSET = 2 * np.pi * 6e10, 0.05
#: These offsets have the same sign at any distance and depth (Okada), and it is clear from this
#: share on, whatever waves still pass.
_SIGNS, _CLEAR_OFFSET = {"RSS": 1, "RDS": -1, "REX": 1}, 0.2


class Request(NamedTuple):
    """Functions for `stations` (their distances) at `depths`, in m; `highest` is in Hz."""

    stations: Mapping[str, float]
    depths: Sequence[float] | None
    interval: float
    samples: int
    highest: float


#: It gives a set of functions for each depth; without depths, for its own.
Supplier = Callable[[Request], Sequence[Greens]]


def reach_of(origins: Sequence[Origin], options: TensorOptions) -> tuple[float, float]:
    """The seconds of record that are of use before and after any of these origins."""
    settings = options.settings
    band = min((options.band or settings.band(origin.magnitude) for origin in origins), key=min)
    margin = RINGING / band[0] + max(map(abs, options.shifts.values()), default=0.0)
    return margin, settings.window(settings.distances_km[1], band) + 2 * margin


def from_counts(
    origin: Origin,
    records: Sequence[Record],
    network: Network,
    supplier: Supplier,
    options: TensorOptions,
) -> MomentTensor | Unsolved:
    if not math.isfinite(origin.time + origin.latitude + origin.longitude):
        return Unsolved(origin.event, "has no time or no epicentre. Locate it first.")
    if not records:
        named = " that --channels names" if options.channels else ""
        return Unsolved(origin.event, f"no record{named} covers it. Check its time.")
    band = options.band or options.settings.band(origin.magnitude)
    working("removing the responses")
    preparation = Preparation(origin, network, band, options)
    seismograms, rejected = preparation.seismograms(records), tuple(preparation.rejected)
    if not seismograms:
        return Unsolved(origin.event, "no record can be used. Give others.", rejected)
    tensor = from_displacement(origin, seismograms, band, supplier, options)
    notes = preparation.warnings
    if not options.band and math.isnan(origin.magnitude):
        own = options.settings.band(tensor.mw)
        notes += [
            f"The event has no magnitude to choose the band by. For Mw {tensor.mw:.1f}, run again "
            f"with --band {own[0]:g},{own[1]:g}."
        ] * (own != band)
    return replace(
        tensor,
        rejected=rejected,
        warnings=tuple(dict.fromkeys([*tensor.warnings, *notes])),
        emulated=any(record.emulated for record in records),
    )


def from_displacement(
    origin: Origin,
    seismograms: Sequence[Seismogram],
    band: Sequence[float],
    supplier: Supplier,
    options: TensorOptions,
) -> MomentTensor:
    """Of seismograms that are filtered to `band`."""
    interval = min(each.interval_s for each in seismograms)
    longest = max(each.windows.shape[-1] * each.interval_s for each in seismograms)
    samples = _BLOCK * math.ceil((longest + _TAIL * RINGING / band[0]) / interval / _BLOCK)
    stations = {each.station: 1000 * each.distance_km for each in seismograms}
    depths = options.depths and [1000 * depth for depth in options.depths]
    working("Green's functions")
    sets = supplier(Request(stations, depths, interval, samples, _EXACT * band[1]))
    filtered = [_filtered(each, band, options.settings.poles) for each in sets]
    kernels = []
    for index, each in enumerate(seismograms):
        own = np.array(
            [_sampled(f[index], g, each) for f, g in zip(filtered, sets, strict=True)]
        ).swapaxes(0, 1)
        kernels.append(kernels_of(dict(zip(FUNCTIONS, own, strict=True)), each.azimuth))
    working("inverting")
    tensor = solved(
        replace(origin, amplitudes=[]),
        seismograms,
        kernels,
        [each.depth / 1000 for each in sets],
        band,
        options,
    )
    return replace(tensor, functions=sets[0].source)


def _filtered(greens: Greens, band: Sequence[float], poles: int) -> Floats:
    if greens.filtered:
        if not np.allclose(greens.filtered, band):
            raise InputError(
                f"the Green's functions are filtered to {list(greens.filtered)} Hz, and the band "
                f"is {list(band)}. Make them equal."
            )
        return greens.traces
    passed = band_passed(greens.traces, greens.interval, band, poles)
    after, before = (np.sum(np.diff(each) ** 2) for each in (passed, greens.traces))
    if greens.highest is None and after > _FILTERED_BEFORE * before:
        raise InputError(
            f"{greens.source}: the functions look band-passed already, and a second pass would "
            "raise the moment. State their band with --greens-filtered.",
            "greens_filtered",
        )
    if greens.highest is None:
        _require_displacement(greens)
    return passed


def _require_displacement(greens: Greens) -> None:
    """By the lasting offsets: the mean of the last quarter, at the nearest station."""
    index = int(np.argmin(greens.distances))
    weights = np.hanning(greens.traces.shape[-1] // 4 + 3)[1:-1]
    scale = _MOGI * (greens.distances[index] ** 2 + greens.depth**2) / weights.sum()
    means = greens.traces[index, :, -len(weights) :] @ weights * scale
    offsets = dict(zip(FUNCTIONS, means, strict=True))
    if math.hypot(offsets["ZEX"], offsets["REX"]) < _LEAST_OFFSET:
        raise InputError(
            f"{greens.source}: the functions leave no lasting offset, so they are velocity or "
            "filtered. Compute displacement (hpulse96 -D), or state --greens-filtered.",
            "greens_filtered",
        )
    if wrong := [name for name, sign in _SIGNS.items() if sign * offsets[name] < -_CLEAR_OFFSET]:
        raise InputError(
            f"{greens.source}: the sign of {' and '.join(wrong)} is not Herrmann's, which would "
            "turn the mechanism. Convert them all; for fk's, negate every SS and DS function."
        )


def _sampled(functions: Floats, greens: Greens, seismogram: Seismogram) -> Floats:
    """At the times of the seismogram's window."""
    count = seismogram.windows.shape[-1]
    wanted = np.arange(count) * seismogram.interval_s
    times = np.arange(functions.shape[-1]) * greens.interval
    if wanted[-1] > times[-1] + greens.interval / 2:
        raise InputError(
            f"{greens.source}: the functions last {times[-1]:g} s, and the window of "
            f"{seismogram.station} {wanted[-1]:g} s. Give longer ones, or shorten the window."
        )
    if math.isclose(greens.interval, seismogram.interval_s, rel_tol=1e-5):
        return functions[:, :count]
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, functions, axis=-1)(wanted))
