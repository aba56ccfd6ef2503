"""Decide whether a fit can be trusted, and say why not."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.fitting.estimates import Gain
from calibration.fitting.forcing import RecordedInput
from calibration.fitting.solver import Solution
from calibration.fitting.spans import TINY, mask_of
from calibration.fitting.variables import REACH
from calibration.statistics.estimate import Estimate
from calibration.statistics.robust import robust_std

#: Misfit beyond the noise, over the signal: above the first it is reported, above the second
#: the fit has failed.
NOTICEABLE, FAILING = 0.01, 0.05
#: A parameter whose standard deviation exceeds this fraction of its value is not determined.
VAGUE = 0.25
#: A residual above this fraction of the signal must look like steady noise.
NOISY = 0.25
#: It does not if its standard deviation is this many times the robust one.
_BURSTY = 2
#: With a residual above this fraction, the signal is lost unless its size is known to this one.
_LOST, _SEEN = 0.8, 0.1
#: The most overdamped seismometers, feedback sensors flat to acceleration, stay well below this.
_MOST_DAMPING = 30
#: If transients cover this share of the input's changes, what was fitted is not the calibration.
_MOST_OF_INPUT = 0.9


@dataclass(frozen=True)
class Diagnosis:
    relative_rms: float
    trusted: bool
    warnings: tuple[str, ...]


def diagnose(
    solution: Solution, estimates: dict[str, Estimate], misfit: float, gain: Gain, rate: float
) -> Diagnosis:
    """`rate` is the record's own."""
    problem, point = solution.problem, solution.point
    residual, seen = point.residual[problem.used], solution.judged_signal + point.residual
    relative_rms = math.sqrt(point.cost / (problem.energy_of(seen) + TINY))
    failures: list[str] = []
    remarks: list[str] = []
    if not solution.converged and problem.budget.exhausted:
        failures.append(
            "the search did not converge within the work allowed; check the drive and the model, "
            "or fit a shorter window."
        )
    elif not solution.converged:
        failures.append(
            "the search did not converge; give starting values or free fewer parameters."
        )
    size = estimates.get(gain.name, Estimate(0, 1))
    lost = relative_rms > _LOST and not size.std < _SEEN * abs(size.value)
    # The free swings of taps can follow pieces of any smooth motion, such as an earthquake. So a
    # smooth residual does not pass for noise, and the larger it is, the more of the record's energy
    # the swings must hold.
    taps = not len(point.driven)
    smooth = taps and 2 * point.smooth_cost > point.cost
    least_in_use = max((2 * relative_rms) ** 2, NOTICEABLE) if smooth else NOTICEABLE
    large = relative_rms > NOISY
    if lost or (large and (smooth or np.std(residual) > _BURSTY * robust_std(residual))):
        failures.append(
            f"the model does not fit: the residual is {relative_rms:.0%} of the record."
        )
    elif taps and _share_in_use(solution) < least_in_use:
        failures.append("the free swings are only a small part of the motion around them.")
    elif _input_set_aside(solution):
        failures.append(
            "the model does not fit where the input is active. The input may hold stretches that "
            "did not drive the sensor; give a window around one calibration."
        )
    elif misfit > NOTICEABLE:
        failing = misfit > FAILING or _share_in_use(solution, "transient") < 0.5
        (failures if failing else remarks).append(
            f"the model does not fit{'' if failing else ' fully'}: {misfit:.1%} of the "
            "signal is unexplained beyond the noise. A stage may be missing or wrongly fixed, the "
            "input may feed through, or the signal saturates."
        )
    elif relative_rms > NOISY:
        remarks.append(f"the record is noisy: the residual is {relative_rms:.0%} of it.")
    names = [name for name in (*problem.variables.names, gain.name) if name in estimates]
    vague = [name for name in names if not estimates[name].std < VAGUE * abs(estimates[name].value)]
    sensor = [name for pair in problem.variables.pairs()[:1] for name in pair]
    failures += _unphysical(solution, estimates, rate)
    for name in vague:
        essential = name in sensor or (name == gain.name and gain.absolute)
        hopeless = essential or len(vague) == len(names)
        (failures if hopeless else remarks).append(
            f"the data cannot determine {name}; fix it, or widen the band or the window."
        )
    low, high = problem.limits()
    labels = [*problem.variables.names, "delay"]
    for name, value, *ends in zip(labels, point.theta, low, high, strict=False):
        if ends[0] < ends[1] and value in ends:
            if name in problem.variables.bounds and abs(value) != math.log(REACH):
                remarks.append(
                    f"{name} stopped at its bound, {estimates[name].value:.6g}; the best value "
                    "lies beyond."
                )
            elif name not in vague:
                failures.append(
                    f"{name} ran away to the bound of the search; the model does not suit."
                )
    return Diagnosis(relative_rms, not failures, (*failures, *remarks))


def _unphysical(solution: Solution, estimates: dict[str, Estimate], rate: float) -> list[str]:
    """A corner beyond the Nyquist frequency is that of a spike or of a wire, not of a sensor."""
    problem = solution.problem
    for period_name, damping_name in problem.variables.pairs()[:1]:
        period, damping = abs(estimates[period_name].value), estimates[damping_name].value
        if period * rate < 2 and not isinstance(problem.forcing, RecordedInput):
            return [f"{period_name} is under two samples, so the record cannot show it."]
        if damping > 1 and period_name.endswith(".period"):
            fast = period / (damping + math.sqrt(damping**2 - 1))
            if damping > _MOST_DAMPING or fast * rate < 2:
                return [
                    f"{damping_name} is {damping:.3g}, with a pole at {1 / fast:.3g} Hz: that is "
                    "no seismometer that this record can show. Check that the record is the "
                    "sensor's output, and the input its drive."
                ]
    return []


def _input_set_aside(solution: Solution) -> bool:
    problem = solution.problem
    spans = [span for span in problem.aside if span.reason == "transient"]
    if not spans or not isinstance(problem.forcing, RecordedInput):
        return False
    changes = np.diff(problem.forcing.samples) ** 2
    return bool(changes[mask_of(spans, len(changes))].sum() > _MOST_OF_INPUT * changes.sum())


def _share_in_use(solution: Solution, *reasons: str) -> float:
    """The share of the energy that the fit uses, beside what is set aside for these reasons.

    Without reasons, all that is set aside counts. If the share is small, what was fitted may itself
    be part of a disturbance.
    """
    problem = solution.problem
    spans = (span for span in problem.aside if span.reason in reasons or not reasons)
    aside = mask_of(spans, len(problem.data))
    energy = (problem.data - np.median(problem.data)) ** 2
    return float(energy @ problem.used / (energy @ (problem.used | aside) + TINY))
