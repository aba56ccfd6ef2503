"""Set up the fit of a record whose input was recorded, with starting values from the spectra."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from calibration.fitting.decimation import decimate, decimated_problem, decimation_factor
from calibration.fitting.excitation import DigitalFilter, RecordedInput
from calibration.fitting.free_parameters import Variables
from calibration.fitting.least_squares_problem import Problem
from calibration.fitting.options import FitOptions
from calibration.fitting.residual_steps import MINOR
from calibration.quality.excluded_intervals import TINY, SetAside, fill_gaps, true_spans
from instrument_sim.array_types import Floats
from instrument_sim.chain import sections_of
from instrument_sim.linear.state_space import realise
from instrument_sim.linear.time_response import REACH, forced_response
from instrument_sim.linear.transfer import product_at

#: The grid of starting values: the ratio between its periods, and its dampings. The finer grid
#: has these powers of each ratio.
_PERIOD_RATIO, _DAMPINGS, _FINER = 1.3, 0.01 * 2.0 ** np.arange(10), np.linspace(-1, 1, 11)
#: Spectra are summed into this many bands, about as fine as the grid of periods.
_BANDS = 100
#: An input is moving once it has left its first or last level by this share of its range.
_MOVING = 0.02
#: With more samples on edges, as a share or a number, the input is not made of steps.
_MOST_FAST_SHARE, _MOST_FAST = 0.05, (50, 3000)
#: An edge takes in the ringing of the anti-alias filter, over this many samples.
_RINGING = 7


def problem_with_input(
    whole: Problem, drive: Floats, fir: DigitalFilter, options: FitOptions, *, lagging: bool = True
) -> Problem:
    """Set up the fit of the part that the input drives, decimated if the sensor is slow.

    If `lagging`, the delay starts from the lag that the records suggest, and otherwise from 0.
    """
    rate, holes = whole.rate, true_spans(np.isnan(drive))
    whole.require_room(len(holes))
    drive = fill_gaps(drive, np.isnan(drive))
    times, heights = input_edges(drive, rate)
    least = _MOVING * np.ptp(drive)
    begin = int(np.argmax(np.abs(drive - drive[0]) > least)) / rate
    end = (len(drive) - 1 - int(np.argmax((np.abs(drive - drive[-1]) > least)[::-1]))) / rate
    drive = fir.apply(drive[None] - drive[0])[0]
    whole = replace(whole, variables=_best_on_grid(whole, drive), onsets=times, heights=heights)
    fixed, (low, high) = options.fixed, options.bounds.get("delay", (-math.inf, math.inf))
    low, high = fixed.get("delay", low), fixed.get("delay", high)
    extras = [name for name in ("feedthrough", "inductive") if fixed.get(name, options.feedthrough)]
    factor = 1 if extras else decimation_factor(whole)  # feed-through shows at the top of the band
    if options.tilt and "tilt" not in fixed:
        extras.append("tilt")
    coarse = [decimate(samples, factor) for samples in (whole.data, drive)]
    if np.var(coarse[0]) < np.var(whole.data) / 2:  # the drive lies above the low-pass
        factor, coarse = 1, [whole.data, drive]
    lag = _lag(whole.variables, coarse[0], coarse[1], rate / factor) if lagging else 0.0
    shift, reason = round((delay := min(max(lag, low), high)) * rate), "gap in the input"
    gaps = (SetAside(a + shift - REACH, b + shift + REACH, reason, True) for a, b in holes)
    cut = replace(whole, aside=(*whole.aside, *gaps), onsets=times + delay)
    cut = cut.crop(begin + min(delay, 0), max(begin, end) + max(delay, 0))
    part = drive[round((cut.offset - whole.offset) * rate) :][: (count := len(cut.data))]
    # Near its ends, the input does not reach far enough to predict the output. Steps are taken to
    # stay level beyond them. Each end takes at most a third of the samples.
    reach, tilt = 0 if len(times) else REACH, fixed.get("tilt", 0.0)
    head, tail = (min(reach + max(side * shift, 0), count // 3) for side in (1, -1))
    ends = SetAside(0, head, "edge", loses_state=True), SetAside(count - tail, count, "edge")
    problem = replace(
        cut,
        forcing=RecordedInput(part - part[0], rate, np.array([delay]), tuple(extras), tilt),
        aside=(*cut.aside, *ends),
        restarts=(),
        pinned={1 + index: fixed[name] for index, name in enumerate(extras) if name in fixed},
        timing_limits=(np.array([low]), np.array([high])),
    )
    return problem if factor == 1 else decimated_problem(problem, factor)


def _best_on_grid(problem: Problem, drive: Floats) -> Variables:
    """Start the variables where the model's amplitude spectrum best matches the record's.

    Only amplitudes are compared, so that an unknown delay does no harm.
    """
    variables, count, rate = problem.variables, len(drive), problem.rate
    padded = fft.next_fast_len(count, real=True)
    # Differences make steps and drift compact, so that little leaks between frequencies.
    changes = [np.diff(samples) / (np.ptp(samples) + TINY) for samples in (problem.data, drive)]
    power = np.abs(fft.rfft(np.array(changes, dtype=np.float32), padded)[:, 1:]) ** 2
    bins = np.arange(1, power.shape[1] + 1, dtype=np.float32)
    edges = np.unique(np.geomspace(1, len(bins), _BANDS).astype(int)) - 1
    output, driving, moment = np.add.reduceat([*power, power[1] * bins], edges, 1).astype(float)
    f = np.clip(moment / (driving + TINY), 1, len(bins)) * rate / padded
    weights = (problem.band.amplitude(f) if problem.band else 1) / np.sin(np.pi * f / rate)
    measured, shaping = np.sqrt(output) * weights, f**variables.power * np.sqrt(driving) * weights
    for period, damping in variables.pairs(held_damping=True):
        periods = variables.periods_to_scan(period, count, rate, _PERIOD_RATIO)
        dampings = variables.values_to_scan(damping, _DAMPINGS)
        for _ in range(2):  # the second grid is a finer one around the first's best point
            grid = {period: periods[:, None, None], damping: dampings[:, None]}
            sections = sections_of(variables.path, variables.with_twins(grid))
            tried = np.abs(product_at(sections, 1j * math.tau * f)) * shaping
            match = np.nan_to_num((tried @ measured) ** 2 / (np.sum(tried**2, axis=-1) + TINY))
            row, column = np.unravel_index(np.argmax(match), match.shape)
            best = {period: periods.item(row), damping: dampings.item(column)}
            periods = variables.values_to_scan(period, abs(best[period]) * _PERIOD_RATIO**_FINER)
            dampings = variables.values_to_scan(damping, abs(best[damping]) * 2**_FINER)
        variables = variables.started_at(best)
    return variables


def _lag(variables: Variables, data: Floats, drive: Floats, rate: float) -> float:
    """Return the seconds, up to half its length, by which the record lags the prediction."""
    predicted = forced_response(realise(variables.transfer({})), drive - drive[0], rate)
    padded = fft.next_fast_len(3 * len(data) // 2, real=True)
    spectra = fft.rfft(np.diff([data, predicted], axis=1), padded)
    match = np.abs(fft.irfft(spectra[0] * spectra[1].conj(), padded))
    lags = (np.arange(padded) + padded // 2) % padded - padded // 2
    # Of nearly equal peaks, as a periodic drive gives, the shortest lag wins.
    return float(lags[np.argmax(match * (2 * len(data) - np.abs(lags)))] / rate)


def input_edges(drive: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return the times and heights of a recorded input's steps; none unless it is mostly level."""
    change = np.abs(np.diff(drive))
    fast = change > MINOR * change.max(initial=0)
    if not 0 < np.count_nonzero(fast) < np.clip(_MOST_FAST_SHARE * len(drive), *_MOST_FAST):
        return np.zeros(0), np.zeros(0)
    groups = np.array(true_spans(ndimage.maximum_filter1d(fast, _RINGING)))
    heights = drive[groups[:, 1]] - drive[groups[:, 0]]
    real = np.abs(heights) > MINOR * np.abs(heights).max()
    return groups.mean(axis=1)[real] / rate, heights[real]
