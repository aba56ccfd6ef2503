"""Invert one event's records for its moment tensor, with Green's functions from any source."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.moment.tensor.inversion import COMPONENTS, Fit, Problem, Seismogram, kernels_of
from calibration.moment.tensor.mechanism import matrix_of
from calibration.moment.tensor.preprocessing import RINGING, Preparation, band_passed
from calibration.moment.tensor.quality_checks import doubts_of, warnings_of
from calibration.moment.tensor.result import MomentTensor, Solution, TraceFit, Unsolved
from calibration.moment.tensor.settings import TensorOptions
from calibration.progress import report_progress
from instrument_sim.array_types import Floats, Mask
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.formats.bulletins.origin import Origin
from stepdata.greens_functions import FUNCTIONS, Greens
from stepdata.record import Record

#: Green's functions are computed unfiltered up to this multiple of the band's high corner.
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
    """A request for Green's functions: `stations`' distances and `depths` in m, `highest` in Hz."""

    stations: Mapping[str, float]
    depths: Sequence[float] | None
    interval: float
    samples: int
    highest: float


#: Returns a set of Green's functions for each requested depth, or for its default depths.
Supplier = Callable[[Request], Sequence[Greens]]


def invert_counts(
    origin: Origin,
    records: Sequence[Record],
    network: Network,
    supplier: Supplier,
    options: TensorOptions,
) -> MomentTensor | Unsolved:
    """Remove the responses from an event's raw records, and invert them for the tensor."""
    if not math.isfinite(origin.time + origin.latitude + origin.longitude):
        return Unsolved(origin.event, "has no time or no epicentre. Locate it first.")
    if not records:
        named = " that --channels names" if options.channels else ""
        return Unsolved(origin.event, f"no record{named} covers it. Check its time.")
    band = options.band or options.settings.band(origin.magnitude)
    report_progress("removing the responses")
    preparation = Preparation(origin, network, band, options)
    seismograms, rejected = preparation.seismograms(records), tuple(preparation.rejected)
    if not seismograms:
        return Unsolved(origin.event, "no record can be used. Give others.", rejected)
    tensor = invert_displacement(origin, seismograms, band, supplier, options)
    notes = preparation.warnings
    better = options.settings.band(tensor.mw)
    if not options.band and math.isnan(origin.magnitude) and better != band:
        notes.append(
            f"The event has no magnitude to choose the band by. For Mw {tensor.mw:.1f}, run "
            f"again with --band {better[0]:g},{better[1]:g}."
        )
    warnings = tuple(dict.fromkeys([*tensor.warnings, *notes]))
    emulated = any(record.emulated for record in records)
    return replace(tensor, rejected=rejected, warnings=warnings, emulated=emulated)


def invert_displacement(
    origin: Origin,
    seismograms: Sequence[Seismogram],
    band: Sequence[float],
    supplier: Supplier,
    options: TensorOptions,
) -> MomentTensor:
    """Invert displacement seismograms, already filtered to `band`, for the moment tensor."""
    interval = min(each.interval_s for each in seismograms)
    longest = max(each.windows.shape[-1] * each.interval_s for each in seismograms)
    samples = _BLOCK * math.ceil((longest + _TAIL * RINGING / band[0]) / interval / _BLOCK)
    stations = {each.station: 1000 * each.distance_km for each in seismograms}
    depths = options.depths and [1000 * depth for depth in options.depths]
    report_progress("Green's functions")
    sets = supplier(Request(stations, depths, interval, samples, _EXACT * band[1]))
    filtered = [_filter_to_band(each, band, options.settings.poles) for each in sets]
    kernels = []
    for index, seismogram in enumerate(seismograms):
        by_depth = [_resample(f[index], g, seismogram) for f, g in zip(filtered, sets, strict=True)]
        functions = dict(zip(FUNCTIONS, np.swapaxes(by_depth, 0, 1), strict=True))
        kernels.append(kernels_of(functions, seismogram.azimuth))
    report_progress("inverting")
    depths_km = [greens.depth / 1000 for greens in sets]
    origin = replace(origin, amplitudes=[])
    tensor = _find_best_tensor(origin, seismograms, kernels, depths_km, band, options)
    return replace(tensor, functions=sets[0].source)


def _filter_to_band(greens: Greens, band: Sequence[float], poles: int) -> Floats:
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
    """Refuse Green's functions whose static offsets are missing or have the wrong sign."""
    index = int(np.argmin(greens.distances))  # the offset is the mean of the last quarter there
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


def _resample(functions: Floats, greens: Greens, seismogram: Seismogram) -> Floats:
    """Return the Green's functions, resampled at the times of the seismogram's window."""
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


def _find_best_tensor(
    origin: Origin,
    seismograms: Sequence[Seismogram],
    kernels: Sequence[Floats],
    depths: Sequence[float],
    band: Sequence[float],
    options: TensorOptions,
) -> MomentTensor:
    """Return the best tensor with its quality checks. `kernels` are as `Problem` takes them."""
    settings = options.settings
    if not all(np.isfinite(kernel).all() and kernel.any() for kernel in kernels):
        raise InputError("a station's Green's functions are zero or not finite. Check them.")
    problem = Problem(seismograms, kernels, full=options.full)
    limit = settings.shift_limit(band)
    usable = np.array([each.usable for each in seismograms])
    used = usable if options.keep_all else _drop_poor_traces(problem, usable, limit, options)
    fit = problem.solve(used, limit)
    of_all_traces = fit if np.array_equal(used, usable) else problem.solve(usable, limit)
    by_depth = tuple(_solution(fit, depths, index) for index in range(len(depths)))
    best = by_depth[fit.best]
    allowed = (1 - best.variance_reduction) * (1 + settings.depth_misfit)
    fitting = [e.depth_km for e in by_depth if e is best or 1 - e.variance_reduction <= allowed]
    left_out = []
    stations = np.flatnonzero(used.any(axis=1)).tolist()
    for index in stations if len(stations) > 1 else ():
        others = problem.solve(used & (np.arange(len(used)) != index)[:, None], limit)
        left_out.append(_solution(others, depths, others.best, seismograms[index].station))
    tensor = MomentTensor(
        **vars(best),
        origin=origin,
        full=options.full,
        band=tuple(band),
        before=_solution(of_all_traces, depths, of_all_traces.best),
        depth_range_km=(min(fitting), max(fitting)),
        depths=by_depth,
        left_out=tuple(left_out),
        traces=tuple(_trace_fits(problem, fit, seismograms, kernels, used)),
    )
    shifts = problem.shifts[np.arange(len(used)), fit.shifts[fit.best]]
    searched = problem.free & used.any(axis=1)
    pinned = searched & (np.abs(shifts) > limit - 1e-6) & (limit > 0)
    names = [each.station for each, at_limit in zip(seismograms, pinned, strict=True) if at_limit]
    reverse = _opposite_fit(problem, usable, limit, best) if searched.any() else -math.inf
    condition = problem.condition(used, fit.best)
    return replace(
        tensor,
        doubts=tuple(doubts_of(tensor, settings, names, reverse, condition)),
        warnings=tuple(warnings_of(tensor, settings, names)),
    )


def _drop_poor_traces(problem: Problem, usable: Mask, limit: float, options: TensorOptions) -> Mask:
    """Return which traces to use. Poor ones are dropped one by one, while enough remain.

    The largest residual goes first: one wild trace makes all the others look poor.
    """
    settings, used = options.settings, usable.copy()
    fewest = max(math.ceil(settings.kept_share * usable.sum()), settings.fewest_traces)
    for readmit in (True, False):
        while True:
            residual, energy = problem.misfits(problem.solve(used, limit))
            poor = residual > (1 - settings.least_fit) * energy
            if not (used & poor).any() or used.sum() <= fewest:
                break
            used.flat[np.argmax(np.where(used & poor, residual, -1))] = False
        if readmit:  # those that were dropped while worse ones still bent the solution
            used |= usable & ~poor
    return used


def _opposite_fit(problem: Problem, usable: Mask, limit: float, best: Solution) -> float:
    """Return the variance reduction of the opposite mechanism if larger shifts favour it, or −∞."""
    wide = problem.solve(usable, max(float(np.abs(problem.shifts[problem.free]).max()), limit))
    opposite = np.sum(matrix_of(wide.elements[wide.best]) * matrix_of(best.elements)) < 0
    return float(wide.variance_reduction[wide.best]) if opposite else -math.inf


def _solution(fit: Fit, depths: Sequence[float], index: int, without: str = "") -> Solution:
    elements = tuple(fit.elements[index].tolist())
    depth, reduction = float(depths[index]), float(fit.variance_reduction[index])
    return Solution(
        elements=elements, depth_km=depth, variance_reduction=reduction, without=without
    )


def _trace_fits(
    problem: Problem,
    fit: Fit,
    seismograms: Sequence[Seismogram],
    kernels: Sequence[Floats],
    used: Mask,
) -> Iterator[TraceFit]:
    for index, (seismogram, kernel) in enumerate(zip(seismograms, kernels, strict=True)):
        shift = fit.shifts[fit.best, index] if problem.free[index] else 0
        for component in np.flatnonzero(seismogram.usable):
            observed = seismogram.windows[shift, component]
            synthetic = fit.elements[fit.best] @ kernel[fit.best, component]
            energy, modelled = float(observed @ observed), float(synthetic @ synthetic)
            yield TraceFit(
                station=seismogram.station,
                sensor=seismogram.sensor,
                component=COMPONENTS[component],
                distance_km=seismogram.distance_km,
                azimuth=seismogram.azimuth,
                shift_s=float(seismogram.shifts[shift]),
                used=bool(used[index, component]),
                variance_reduction=1 - float(np.sum((observed - synthetic) ** 2)) / energy,
                amplitude_ratio=math.sqrt(energy / modelled) if modelled else math.inf,
                interval_s=seismogram.interval_s,
                observed=tuple(observed.tolist()),
                synthetic=tuple(synthetic.tolist()),
            )
