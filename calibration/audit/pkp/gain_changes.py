"""Estimate the date and size of a step in a station's gain, and suggest what caused it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calibration.audit.pkp.station_gain_fit import LevelFit, log_likelihood
from calibration.audit.pkp.teleseisms import Teleseisms
from calibration.readings.station_corrections import split_sensor
from calibration.statistics.student_t import t95
from instrument_sim.array_types import Integers
from instrument_sim.errors import InputError
from instrument_sim.network import Network

#: A factor within this ratio of the one that a common mistake gives is attributed to that mistake.
_HINT_RATIO = 1.22


@dataclass(frozen=True)
class GainChange:
    """A step in a station's gain; `factor` is the gain after it over the gain before.

    `event` is the first one after the change, at `time`. The change lies between `earliest` and
    `latest` with 95 % probability (seconds since 1970).
    """

    station: str
    time: float
    factor: float
    low: float
    high: float
    event: str
    earliest: float
    latest: float
    hint: str = ""


def factors_of(level: float, margin: float) -> list[float]:
    """Convert a level ± margin in log₁₀ to a factor and the two ends of its interval."""
    return [float(10 ** np.clip(level + side * margin, -99, 99)) for side in (0, -1, 1)]


def dated_change(
    data: Teleseisms, fit: LevelFit, name: str, rows: Integers, after: int, network: Network | None
) -> GainChange:
    """Date a gain step: weigh each event as the first one after it, and take the median."""
    pair = [after - 1, after]
    rows = rows[np.isin(fit.segment[rows], pair)]
    first, last = data.events[rows].min(), data.events[rows].max()
    evidence = np.zeros((len(data.times), 2))
    expected = fit.event_terms[:, None] + fit.levels[pair]
    if np.isfinite(data.floor[rows]).all() and not data.below.any():
        # A silent station may have been under the floor, and more likely so at low gain.
        readable = ndtr((expected - np.median(data.floor[rows])) / fit.scatter)
        duty = min(len(rows) / readable[first : last + 1].mean(axis=1).sum(), 0.95)
        evidence = np.log(1 - duty * readable)
        evidence[data.events[rows]] = np.log(np.maximum(readable[data.events[rows]], ndtr(-2)))
    evidence[data.events[rows]] += log_likelihood(
        data, rows, expected[data.events[rows]], fit.scatter
    )
    support = np.cumsum(evidence[first:last, 0] - evidence[first:last, 1])
    reached = np.cumsum(np.exp(support - support.max()))
    early, middle, late = first + 1 + np.searchsorted(reached / reached[-1], [0.025, 0.5, 0.975])
    step = fit.levels[after] - fit.levels[after - 1]
    std = math.sqrt(abs(np.array([-1, 1]) @ fit.covariance[np.ix_(pair, pair)] @ [-1, 1]))
    factor, low, high = factors_of(step, std * float(t95(fit.dof)))
    time, earliest, latest = data.times[[middle, early - 1, late]].tolist()
    event, hint = data.event_names[middle], likely_causes(factor, name, network)
    return GainChange(name, time, factor, low, high, event, earliest, latest, hint)


def likely_causes(factor: float, station: str, network: Network | None) -> str:
    """Name the common mistakes that would make a station's gain wrong by about this factor."""
    slips = {
        2.0**n: f"a gain switch {abs(n)} {'steps' if abs(n) > 1 else 'step'} off (2× each)"
        for n in (-3, -2, -1, 1, 2, 3)
    }
    slips[2.0] += ", or peak-to-peak read as zero-to-peak"
    slips |= {10.0**n: f"a unit slip of {10 ** abs(n)}×" for n in (-6, -3, -2, -1, 1, 2, 3, 6)}
    causes = list(slips.items()) + _other_generators(split_sensor(station)[0], network)
    return "; or ".join(
        cause for ratio, cause in causes if abs(math.log(factor / ratio)) < math.log(_HINT_RATIO)
    )


def _other_generators(station: str, network: Network | None) -> list[tuple[float, str]]:
    """List the gain factors that a mix-up with another sensor of the same period would give."""
    if network is None:
        return []
    try:
        parameters = network.epochs_of(station)[-1].chain.parameters
        if (stated := parameters.get("sensor.generator")) is None:
            return []
        sensors = [epoch.chain.parameters for epoch in network.epochs]
    except InputError:
        return []
    alike = [p for p in sensors if p.get("sensor.period") == parameters["sensor.period"]]
    others = {p["sensor.generator"] for p in alike if "sensor.generator" in p} - {stated}
    return [
        (other / stated, f"a generator constant of {other:g}, not {stated:g} V/(m/s)")
        for other in sorted(others)
    ]
