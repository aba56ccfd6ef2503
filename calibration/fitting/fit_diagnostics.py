"""Decide whether a fit can be trusted, and say why not."""

import math

import numpy as np
from scipy import fft

from calibration.fitting.excitation import RecordedInput
from calibration.fitting.free_parameters import REACH
from calibration.fitting.parameter_estimates import Gain
from calibration.fitting.solver import Solution
from calibration.quality.excluded_intervals import TINY
from calibration.statistics.estimate import Estimate
from calibration.statistics.robust_spread import robust_std, rough_median
from instrument_sim.array_types import Floats

#: Misfit beyond the noise, over the signal: above the first it is reported, above the second
#: the fit has failed.
NOTICEABLE, FAILING = 0.01, 0.05
#: A parameter whose standard deviation exceeds this fraction of its value is not determined.
VAGUE = 0.25
#: A residual above this fraction of the signal must look like steady noise.
NOISY = 0.25
#: A residual is not steady noise if its standard deviation is this many times the robust one.
_BURSTY = 2
#: With a residual above this fraction, the signal is lost unless its size is known to this one.
_LOST_ABOVE_RMS, _MOST_GAIN_ERROR = 0.8, 0.1
#: The most overdamped seismometers, feedback sensors flat to acceleration, stay well below this.
_MOST_DAMPING = 30
#: The residual is compared with the signal in this many bands, each of this many bins or more:
#: narrow enough that a wrong response is one factor in each.
_BANDS, _FEWEST_BINS = 40, 4
#: In a band with less of the signal's energy, any noise is "a multiple" of next to nothing.
_LEAST_BAND_ENERGY = 1e-4
#: So many standard deviations of the noise are subtracted, so that noise alone gives no misfit.
_CHANCE_SIGMAS = 5
#: Fractions of its peak above which the signal is strong, and below which it is weak.
_STRONG, _WEAK = 0.1, 0.02
#: The noise is measured where the signal is weak, if that is this much of the record.
_ENOUGH_WEAK = 0.2
#: The noise's power may vary by this factor along a record.
_UNSTEADY = 4
_NOT_CONVERGED = (
    "the search did not converge within the work allowed; check the drive and the model, "
    "give starting values, free fewer parameters, or fit a shorter window."
)


def diagnose(
    solution: Solution, estimates: dict[str, Estimate], misfit: float, gain: Gain, rate: float
) -> tuple[list[str], list[str]]:
    """Return the reasons why the fit failed, and lesser warnings. `rate` is the record's own."""
    problem, point = solution.problem, solution.point
    failures, remarks = _check_residual(solution, estimates.get(gain.name, Estimate(0, 1)), misfit)
    if not solution.converged:
        failures.insert(0, _NOT_CONVERGED)
    names = [name for name in (*problem.variables.names, gain.name) if name in estimates]
    vague = [name for name in names if not estimates[name].std < VAGUE * abs(estimates[name].value)]
    sensor = [name for pair in problem.variables.pairs()[:1] for name in pair]
    failures += _check_sensor(solution, estimates, rate)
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
                remarks.append(at_bound_warning(name, estimates[name].value))
            elif name not in vague:
                failures.append(
                    f"{name} ran away to the bound of the search; the model does not suit."
                )
    return failures, remarks


def at_bound_warning(name: str, value: float) -> str:
    return f"{name} stopped at its bound, {value:.6g}; the best value lies beyond."


def _check_residual(solution: Solution, gain: Estimate, misfit: float) -> tuple[list[str], ...]:
    """Return the failures and the lesser warnings that the residual's size and shape give."""
    problem, point, relative_rms = solution.problem, solution.point, solution.relative_rms
    residual = point.residual[problem.used]
    lost = relative_rms > _LOST_ABOVE_RMS and not gain.std < _MOST_GAIN_ERROR * abs(gain.value)
    # The free swings of taps can follow pieces of any smooth motion, such as an earthquake. So a
    # smooth residual does not pass for noise, and the larger it is, the more of the record's energy
    # the swings must hold.
    taps = not len(point.driven)
    smooth = taps and 2 * point.smooth_cost > point.cost
    least_in_use = max((2 * relative_rms) ** 2, NOTICEABLE) if smooth else NOTICEABLE
    energy = (problem.data - np.median(problem.data)) ** 2 if taps else np.zeros(0)
    large = relative_rms > NOISY
    if lost or (large and (smooth or np.std(residual) > _BURSTY * robust_std(residual))):
        return [f"the model does not fit: the residual is {relative_rms:.0%} of the record."], []
    if taps and energy @ problem.used < least_in_use * energy.sum():
        return ["the free swings are only a small part of the motion around them."], []
    cause = (
        f"{misfit:.1%} of the signal is unexplained beyond the noise. A stage may be missing or "
        "wrongly fixed, the input may feed through, or the signal saturates."
    )
    if misfit > FAILING:
        return [f"the model does not fit: {cause}"], []
    if misfit > NOTICEABLE:
        return [], [f"the model does not fit fully: {cause}"]
    return [], [f"the record is noisy: the residual is {relative_rms:.0%} of it."] if large else []


def _check_sensor(solution: Solution, estimates: dict[str, Estimate], rate: float) -> list[str]:
    """Report a corner above the Nyquist frequency: it is a spike's or a wire's, not a sensor's."""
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


def misfit_of(solution: Solution) -> float:
    """Return the part of the residual that is model error, not noise, relative to the signal."""
    problem, point = solution.problem, solution.point
    signal, used = solution.reference_signal, slice(None) if problem.used.all() else problem.used
    under_signal = _excess_under_signal(point.residual[used], signal[used])
    return max(_distortion(point.residual, signal), under_signal)


def _distortion(residual: Floats, signal: Floats) -> float:
    """Return the part of the residual that is a filtered copy of the signal, relative to it."""
    # Single precision is twice as fast, and ample for a ratio.
    peak = max(np.abs(signal).max(), np.ptp(residual)) + TINY
    scaled = np.array([residual / peak, signal / peak], dtype=np.float32)
    left, wanted = fft.rfft(scaled, fft.next_fast_len(len(signal), real=True))
    tops = np.geomspace(_FEWEST_BINS, len(wanted), _BANDS).astype(int)
    edges = np.union1d([0], tops // _FEWEST_BINS * _FEWEST_BINS)[:-1]
    if not len(edges):
        return 0.0
    energy, total = np.add.reduceat(np.abs([wanted, left]) ** 2, edges, axis=1, dtype=float)
    shared = np.add.reduceat(left * wanted.conj(), edges, dtype=complex)
    explained = np.abs(shared) ** 2 / (energy + TINY)
    chance = (total - explained) / (np.diff(edges, append=len(wanted)) - 1)
    carrying = energy > _LEAST_BAND_ENERGY * energy.sum()
    margin = _CHANCE_SIGMAS * np.linalg.norm(chance[carrying])
    excess = np.sum((explained - chance)[carrying]) - margin
    return math.sqrt(max(excess, 0) / (energy.sum() + TINY))


def _excess_under_signal(residual: Floats, signal: Floats) -> float:
    """Return the residual's excess where the signal is strong over where it is weak: not noise."""
    size = np.abs(signal - rough_median(signal))
    peak = size.max(initial=0)
    strong, weak = size > _STRONG * peak, size < _WEAK * peak
    if np.count_nonzero(weak) < _ENOUGH_WEAK * len(size) or not strong.any():
        return 0.0
    excess = np.mean(residual[strong] ** 2) - _UNSTEADY * np.mean(residual[weak] ** 2)
    return math.sqrt(max(excess, 0) / np.mean(size[strong] ** 2))
