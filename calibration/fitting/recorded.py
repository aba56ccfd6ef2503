"""Pose the fit of a record whose input was recorded."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from calibration.fitting.forcing import RecordedInput
from calibration.fitting.guess import guess_from_spectra, guess_lag
from calibration.fitting.options import FitOptions
from calibration.fitting.problem import Problem
from calibration.fitting.residual import MINOR
from calibration.fitting.shape import Shape
from calibration.fitting.spans import SetAside, bridged, true_spans
from calibration.fitting.thinning import factor_for, thinned, thinned_samples
from instrument_sim.arrays import Floats
from instrument_sim.linear.timeresponse import REACH

#: An input is moving once it has left its first or last level by this share of its range.
_MOVING = 0.02
#: With more samples on edges, as a share or a number, the input is not made of steps.
_MOST_FAST_SHARE, _MOST_FAST = 0.05, (50, 3000)
#: An edge takes in the ringing of the anti-alias filter, over this many samples.
_RINGING = 7


def problems(whole: Problem, drive: Floats, shape: Shape, options: FitOptions) -> Iterator[Problem]:
    """The problem from the lag that the records suggest, and then from no lag."""
    rate, holes = whole.rate, true_spans(np.isnan(drive))
    whole.require_room(len(holes))
    drive = bridged(drive, np.isnan(drive))
    times, heights = input_edges(drive, rate)
    least = _MOVING * np.ptp(drive)
    begin = int(np.argmax(np.abs(drive - drive[0]) > least)) / rate
    end = (len(drive) - 1 - int(np.argmax((np.abs(drive - drive[-1]) > least)[::-1]))) / rate
    drive = shape.applied(drive[None] - drive[0])[0]
    variables = guess_from_spectra(whole.variables, whole.data, drive, rate, whole.band)
    whole = replace(whole, variables=variables, onsets=times, heights=heights)
    fixed, (low, high) = options.fixed, options.bounds.get("delay", (-math.inf, math.inf))
    low, high = fixed.get("delay", low), fixed.get("delay", high)
    extras = [name for name in ("feedthrough", "inductive") if fixed.get(name, options.feedthrough)]
    factor = 1 if extras else factor_for(whole)  # what feeds through shows at the top of the band
    if options.tilt and "tilt" not in fixed:
        extras.append("tilt")
    few = [thinned_samples(samples, factor) for samples in (whole.data, drive)]
    if np.var(few[0]) < np.var(whole.data) / 2:  # the drive lies above the low-pass
        factor, few = 1, [whole.data, drive]
    lag = guess_lag(variables, few[0], few[1], rate / factor) * factor / rate
    for delay in dict.fromkeys(np.clip([lag, 0.0], low, high).tolist()):
        shift, reason = round(delay * rate), "gap in the input"
        gaps = (SetAside(a + shift - REACH, b + shift + REACH, reason, True) for a, b in holes)
        cut = replace(whole, aside=(*whole.aside, *gaps), onsets=times + delay)
        cut = cut.around(begin + min(delay, 0), max(begin, end) + max(delay, 0))
        own = drive[round((cut.offset - whole.offset) * rate) :][: (count := len(cut.data))]
        # Near its ends, the input does not reach far enough to predict the output. Steps are taken
        # to stay level beyond them. Each end takes at most a third of the samples.
        reach = 0 if len(times) else REACH
        head, tail = (min(reach + max(side * shift, 0), count // 3) for side in (1, -1))
        ends = SetAside(0, head, "edge", loses_state=True), SetAside(count - tail, count, "edge")
        tilt = fixed.get("tilt", 0.0)
        problem = replace(
            cut,
            forcing=RecordedInput(own - own[0], rate, np.array([delay]), tuple(extras), tilt),
            aside=(*cut.aside, *ends),
            restarts=(),
            pinned={1 + index: fixed[name] for index, name in enumerate(extras) if name in fixed},
            timing_limits=(np.array([low]), np.array([high])),
        )
        yield problem if factor == 1 else thinned(problem, factor)


def input_edges(drive: Floats, rate: float) -> tuple[Floats, Floats]:
    """Times and heights of the steps of a recorded input; none unless it is mostly level."""
    change = np.abs(np.diff(drive))
    fast = change > MINOR * change.max(initial=0)
    if not 0 < np.count_nonzero(fast) < np.clip(_MOST_FAST_SHARE * len(drive), *_MOST_FAST):
        return np.zeros(0), np.zeros(0)
    groups = np.array(true_spans(ndimage.maximum_filter1d(fast, _RINGING)))
    heights = drive[groups[:, 1]] - drive[groups[:, 0]]
    real = np.abs(heights) > MINOR * np.abs(heights).max()
    return groups.mean(axis=1)[real] / rate, heights[real]
