"""From seismograms to a judged tensor: drop poor traces, leave out stations, and doubt."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.moment.tensor.inversion import COMPONENTS, Fit, Problem, Seismogram
from calibration.moment.tensor.mechanism import matrix_of
from calibration.moment.tensor.quality_checks import doubts_of, warnings_of
from calibration.moment.tensor.result import MomentTensor, Solution, TraceFit
from calibration.moment.tensor.settings import TensorOptions
from instrument_sim.arrays import Floats, Mask
from instrument_sim.errors import InputError
from stepdata.formats.bulletins.origin import Origin


def solved(
    origin: Origin,
    seismograms: Sequence[Seismogram],
    kernels: Sequence[Floats],
    depths: Sequence[float],
    band: Sequence[float],
    options: TensorOptions,
) -> MomentTensor:
    """`kernels` are as `Problem` takes them."""
    settings = options.settings
    if not all(np.isfinite(kernel).all() and kernel.any() for kernel in kernels):
        raise InputError("a station's Green's functions are zero or no numbers. Check them.")
    problem = Problem(seismograms, kernels, full=options.full)
    limit = settings.shift_limit(band)
    usable = np.array([each.usable for each in seismograms])
    used = usable if options.keep_all else _kept(problem, usable, limit, options)
    fit = problem.solve(used, limit)
    whole = fit if np.array_equal(used, usable) else problem.solve(usable, limit)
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
        before=_solution(whole, depths, whole.best),
        depth_range_km=(min(fitting), max(fitting)),
        depths=by_depth,
        left_out=tuple(left_out),
        traces=_traces(problem, fit, seismograms, kernels, used),
    )
    shifts = problem.shifts[np.arange(len(used)), fit.shifts[fit.best]]
    searched = problem.free & used.any(axis=1)
    pinned = searched & (np.abs(shifts) > limit - 1e-6) & (limit > 0)
    names = [each.station for each, at_limit in zip(seismograms, pinned, strict=True) if at_limit]
    reverse = _reversed(problem, usable, limit, best) if searched.any() else -math.inf
    condition = problem.condition(used, fit.best)
    return replace(
        tensor,
        doubts=tuple(doubts_of(tensor, settings, names, reverse, condition)),
        warnings=tuple(warnings_of(tensor, settings, names)),
    )


def _kept(problem: Problem, usable: Mask, limit: float, options: TensorOptions) -> Mask:
    """Drop the poor traces one by one, never below the share that must remain.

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


def _reversed(problem: Problem, usable: Mask, limit: float, best: Solution) -> float:
    """The fit of the opposite mechanism, if far larger shifts prefer it."""
    wide = problem.solve(usable, max(float(np.abs(problem.shifts[problem.free]).max()), limit))
    opposite = np.sum(matrix_of(wide.elements[wide.best]) * matrix_of(best.elements)) < 0
    return float(wide.variance_reduction[wide.best]) if opposite else -math.inf


def _solution(fit: Fit, depths: Sequence[float], index: int, without: str = "") -> Solution:
    return Solution(
        elements=tuple(fit.elements[index].tolist()),
        depth_km=float(depths[index]),
        variance_reduction=float(fit.variance_reduction[index]),
        without=without,
    )


def _traces(
    problem: Problem,
    fit: Fit,
    seismograms: Sequence[Seismogram],
    kernels: Sequence[Floats],
    used: Mask,
) -> tuple[TraceFit, ...]:
    traces = []
    for index, (each, kernel) in enumerate(zip(seismograms, kernels, strict=True)):
        shift = fit.shifts[fit.best, index] if problem.free[index] else 0
        for component in np.flatnonzero(each.usable):
            observed = each.windows[shift, component]
            synthetic = fit.elements[fit.best] @ kernel[fit.best, component]
            energy, modelled = float(observed @ observed), float(synthetic @ synthetic)
            traces.append(
                TraceFit(
                    station=each.station,
                    sensor=each.sensor,
                    component=COMPONENTS[component],
                    distance_km=each.distance_km,
                    azimuth=each.azimuth,
                    shift_s=float(each.shifts[shift]),
                    used=bool(used[index, component]),
                    variance_reduction=1 - float(np.sum((observed - synthetic) ** 2)) / energy,
                    amplitude_ratio=math.sqrt(energy / modelled) if modelled else math.inf,
                    interval_s=each.interval_s,
                    observed=tuple(observed.tolist()),
                    synthetic=tuple(synthetic.tolist()),
                )
            )
    return tuple(traces)
