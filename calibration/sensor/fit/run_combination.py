"""Combine the fits of several calibration runs into one, weighting each by its precision."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from calibration.fitting.fit_diagnostics import NOTICEABLE
from calibration.fitting.result import FitResult, Step, fitted_chain
from calibration.quality.excluded_intervals import TINY
from calibration.statistics.estimate import Estimate

#: Runs disagree if chance would part them so far less often than this: three standard deviations.
_CHANCE = 0.0027
#: A run is clearly weaker than another if its standard deviations are this many times as large.
#: It then holds under a tenth of the evidence.
_WEAKER = 3
#: Values that differ by this factor, beyond their errors, are not those of one sensor.
_ANOTHER_SENSOR = 1.25


def reasons_to_leave_out(
    results: Mapping[int, FitResult], steps: Collection[int], sets_gain: int | None
) -> dict[int, str]:
    """Return the runs to leave out, by number, with the reason. `steps` numbers the step runs.

    Steps that are clearly weaker than the best run add nothing. They may be a relay's if they are
    small, or a disturbance if they are misshapen. Another drive may reach other frequencies, so it
    counts unless it contradicts. The run that `sets_gain` may be small, and may differ slightly.
    """
    if not results:
        return {}
    errors = {number: _smallest_relative_error(result) for number, result in results.items()}
    # If the file holds two sensors, most runs decide which. The very weak have no vote.
    ranked = sorted(errors, key=errors.__getitem__)
    voters = [results[n] for n in ranked if errors[n] <= _WEAKER**2 * errors[ranked[0]]]
    votes = [sum(not _differing(a, b, _ANOTHER_SENSOR) for b in voters) for a in voters]
    best, reasons = ranked[int(np.argmax(votes))], {}
    for number, result in results.items():
        weak = errors[number] > _WEAKER * errors[best]
        allowed = _ANOTHER_SENSOR  # the factor by which it may differ, beyond the errors
        if weak:
            allowed = 1 + NOTICEABLE if number == sets_gain else 1
        small = 2 * np.ptp(result.traces.model) < np.ptp(results[best].traces.model)
        misshapen = result.misfit > max(NOTICEABLE, _WEAKER * results[best].misfit)
        if name := _differing(result, results[best], allowed):
            reasons[number] = f"its {name} contradicts the better evidence of run {best}"
        elif weak and number in steps and (misshapen or (small and number != sets_gain)):
            reasons[number] = f"it holds too little evidence beside run {best}"
    return reasons


def _chain_parameters(result: FitResult) -> list[str]:
    return [name for name in result.parameters if name in result.chain.parameters]


def _ranking_error(result: FitResult, name: str) -> float:
    """Return the geometric mean of a parameter's standard deviation and its part from noise.

    The error of the model is much the same for a weak run as for a strong one, so it would hide
    their difference; but noise alone would favour a large disturbance that the model misfits.
    """
    std = result.parameters[name].std
    return math.sqrt(std * result.noise_std.get(name, std))


def _smallest_relative_error(result: FitResult) -> float:
    sizes = {name: abs(each.value) for name, each in result.parameters.items() if each.value}
    names = sizes.keys() & (_chain_parameters(result) or ["gain"])
    return min((_ranking_error(result, name) / sizes[name] for name in names), default=math.inf)


def _differing(one: FitResult, other: FitResult, factor: float, names: Sequence[str] = ()) -> str:
    """Name a parameter that differs by `factor` plus three standard deviations, or return ""."""
    for name in names or _chain_parameters(one):
        if (a := one.parameters.get(name)) and (b := other.parameters.get(name)):
            beyond_chance = abs(a.value - b.value) - 3 * math.hypot(a.std, b.std)
            if beyond_chance > (factor - 1) * min(abs(a.value), abs(b.value)):
                return name
    return ""


def mean_of(
    estimates: Sequence[Estimate], noise: Sequence[float]
) -> tuple[list[float], float, bool]:
    """Return the estimates' weights, their mean's standard deviation, and if they disagree.

    Scatter beyond the errors is a variance between runs (DerSimonian and Laird's estimate). It
    and the `noise` average out; the rest of each error is the model's, which all runs share.
    """
    values, std = np.array([(e.value, e.std) for e in estimates]).T
    if len(values) == 1:
        return [1.0], float(std[0]), False
    std = np.maximum(std, 1e-12 * np.abs(values).max() + 1e-100)
    precision = std**-2.0
    shares = precision / precision.sum()
    chi_square, freedom = precision @ (values - shares @ values) ** 2, len(values) - 1
    # The sum over pairs keeps its digits when one run is far more precise than the others.
    spread = 2 * precision.sum() * np.triu(np.outer(shares, shares), 1).sum()
    between = max(chi_square - freedom, 0) / spread
    weights = 1 / (std**2 + between)
    weights /= weights.sum()
    random = np.minimum(noise, std) ** 2
    variance = weights**2 @ (random + between) + (weights @ np.sqrt(std**2 - random)) ** 2
    return weights.tolist(), math.sqrt(variance), bool(chdtrc(freedom, chi_square) < _CHANCE)


def combine_fits(results: list[FitResult], *, sized: bool) -> FitResult:
    """Return one fit with the weighted means of the parameters, and the most precise run's traces.

    Runs with a recorded input share their gain and delay too, unless one was `sized` with the
    height of its step. Otherwise the gain is the first run's, being the height of the first step.
    Offset and drift are the most precise run's.
    """
    best = min(results, key=_smallest_relative_error)
    if len(results) == 1:
        return best
    same_input = "delay" in best.parameters and not sized
    shared, warnings = {*best.chain.parameters, *(("gain", "delay") if same_input else ())}, []
    if same_input and any(_differing(each, best, _ANOTHER_SENSOR, ["gain"]) for each in results):
        shared.remove("gain")
        warnings.append("the runs differ in gain by over a quarter, so the first run's is given.")
    mean = _average_parameters(results, best, shared)
    return replace(
        mean,
        chain=fitted_chain(best.chain, mean.parameters, mean.covariance),
        relative_rms=max(result.relative_rms for result in results),
        misfit=max(result.misfit for result in results),
        warnings=(*warnings, *mean.warnings),
        set_aside=tuple(span for result in results for span in result.set_aside),
        steps=_all_steps(results, rescaled=not sized and not same_input),
        band=best.band if all(result.band == best.band for result in results) else None,
        scatter={},
        reversed_polarity=any(result.reversed_polarity for result in results),
    )


def _average_parameters(results: list[FitResult], best: FitResult, shared: set[str]) -> FitResult:
    """Return `best` with the mean parameters, their covariance, and warnings if runs disagree."""
    names = list(dict.fromkeys(name for result in results for name in result.parameters))
    if any(f"{s.name}.{s.SCALE}" in names for s in best.chain.stages) and "gain" in names:
        names.remove("gain")  # an absolute gain was measured, which takes its place
    picks = [np.zeros((len(names), len(result.parameters))) for result in results]
    parameters, noise_std, warnings = {}, {}, []
    for row, name in enumerate(names):
        used = _runs_for(name, results, best, shared)
        estimates = [results[n].parameters[name] for n in used]
        noise = [results[n].noise_std.get(name, results[n].parameters[name].std) for n in used]
        weights, std, disagree = mean_of(estimates, noise)
        values = [estimate.value for estimate in estimates]
        parameters[name] = Estimate(float(np.dot(weights, values)), std)
        noise_std[name] = float(np.linalg.norm(np.multiply(weights, noise)))
        for n, weight in zip(used, weights, strict=True):
            picks[n][row, list(results[n].parameters).index(name)] = weight
        if disagree:
            warnings.append(
                f"the runs disagree on {name} beyond their errors, from {min(values):.6g} to "
                f"{max(values):.6g}; its standard deviation is widened to cover that."
            )
    summed = np.zeros((len(names), len(names)))
    for pick, result in zip(picks, results, strict=True):
        summed += pick @ np.where(np.isfinite(result.covariance), result.covariance, 0) @ pick.T
    stds = np.array([estimate.std for estimate in parameters.values()])
    rescaling = np.where(np.isfinite(stds), stds, 0) / np.sqrt(np.diag(summed) + TINY)
    covariance = summed * rescaling[:, None] * rescaling
    np.fill_diagonal(covariance, stds**2)
    mean = replace(best, parameters=parameters, covariance=covariance, noise_std=noise_std)
    return replace(mean, warnings=tuple(warnings))


def _runs_for(name: str, results: list[FitResult], best: FitResult, shared: set[str]) -> list[int]:
    having = [n for n, result in enumerate(results) if name in result.parameters]
    if name not in shared:
        return [n for n in having if results[n] is best and name != "gain"] or having[:1]
    # A weak estimate adds nothing, and its scatter would level the weights.
    errors = {n: _ranking_error(results[n], name) for n in having}
    most = _WEAKER * min(errors.values())
    return [n for n in having if errors[n] <= most < math.inf] or having[:1]


def _all_steps(results: list[FitResult], *, rescaled: bool) -> tuple[Step, ...]:
    """Return the steps of all runs; if `rescaled`, with heights relative to the file's first."""
    gains = [result.parameters.get("gain", Estimate(1, 0)).value for result in results]
    return tuple(
        replace(step, height=step.height * abs(gain / gains[0])) if rescaled else step
        for result, gain in zip(results, gains, strict=True)
        for step in result.steps
    )
