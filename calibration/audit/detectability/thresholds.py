"""Estimate a station's detection thresholds, after Shapira, Kulhánek and Wahlström (1979)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.readings.flags import SET_ASIDE, Flag
from calibration.statistics.estimate import Estimate
from calibration.statistics.normal_tail import inverse_mills
from instrument_sim.array_types import Floats, Mask
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import matching_codes
from stepdata.input_descriptions import Facts

LEVELS = ("b50", "b90", "b50_corrected", "b90_corrected")
_Z90 = float(ndtri(0.9))
#: A row with one of these flags shows neither that the event was detected nor that it was missed.
_INCONCLUSIVE = SET_ASIDE | Flag.GAP | Flag.INCOMPLETE | Flag.NO_RESPONSE | Flag.BAD_VALUE
_INCONCLUSIVE |= Flag.TOO_SLOW | Flag.NO_PERIOD | Flag.IMPOSSIBLE


@dataclass(frozen=True)
class Threshold:
    """The magnitudes that a station detects with 50 and 90 % probability at `distance_km`.

    The corrected ones are free of the station's bias and scatter. `spread` is the probit's width s.
    """

    distance_km: float
    b50: Estimate
    b90: Estimate
    b50_corrected: Estimate
    b90_corrected: Estimate
    spread: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection(Result):
    """A station's detection thresholds, and the law by which they grow with distance Δ.

    `law` gives (a0, a1, a2) of a0 + a1·ln Δ + a2·Δ for each level, over `law_range_km`. `events`
    has each event's magnitude, moved to the first distance, and whether it was detected. `bias` and
    `scatter` are the station's against the others, in magnitude units.
    """

    station: str
    thresholds: tuple[Threshold, ...]
    law: dict[str, tuple[float, ...]]
    law_range_km: tuple[float, float]
    bias: float
    scatter: float
    events: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _read_as: Facts = field(default_factory=dict, repr=False)

    def contours(self, level: str = "b90") -> dict[float, float]:
        """Return the radius (km) within which each magnitude, by halves, is detected at `level`."""
        distances = np.geomspace(*self.law_range_km, 500)
        curve = np.maximum.accumulate(law_terms(distances) @ self.law[level])
        if not np.isfinite(curve).all():
            return {}
        sizes = np.arange(math.ceil(2 * curve[0]), math.floor(2 * curve[-1]) + 1) / 2
        return dict(zip(sizes.tolist(), np.interp(sizes, curve, distances).tolist(), strict=True))


def law_terms(distances: Floats) -> Floats:
    return np.column_stack([np.ones(len(distances)), np.log(distances), distances])


def fit_law(distances: Floats, thresholds: Floats) -> tuple[float, ...]:
    known = np.isfinite(thresholds)
    if known.sum() < 3:
        return (math.nan,) * 3
    return tuple(np.linalg.lstsq(law_terms(distances[known]), thresholds[known])[0].tolist())


def probit(magnitudes: Floats, detected: Mask) -> tuple[float, float, Floats]:
    """Fit the detection probability Φ((M − b)/s) by maximum likelihood: b, s, their covariance."""
    if detected.all() or not detected.any():
        raise InputError(
            f"{'every' if detected.any() else 'no'} event was detected, so there is no "
            "threshold. List missed events as rows with an empty amplitude and their distance."
        )
    missed, seen = magnitudes[~detected].max(), magnitudes[detected].min()
    if missed <= seen:
        raise InputError(
            f"the data are perfectly separated: all events up to {missed:.2f} were missed and all "
            f"from {seen:.2f} detected. The threshold lies between, but its spread has no "
            "estimate. Add events near it."
        )
    if magnitudes[detected].mean() <= magnitudes[~detected].mean():
        raise InputError("detection does not rise with magnitude. Check the rows of missed events.")
    centre, signs = magnitudes.mean(), np.where(detected, 1, -1)
    terms = np.column_stack([signs, signs * (magnitudes - centre)])
    beta = np.zeros(2)
    for _ in range(200):  # Newton's method; the log likelihood is concave
        z = terms @ beta
        ratio = inverse_mills(z)
        covariance = np.linalg.inv(terms.T @ (terms * (ratio * (ratio + z))[:, None]))
        step = covariance @ (terms.T @ ratio)
        beta += step
        if np.abs(step).max() < 1e-10:
            break
    slopes = np.array([[-1 / beta[1], beta[0] / beta[1] ** 2], [0, -1 / beta[1] ** 2]])
    return float(centre - beta[0] / beta[1]), float(1 / beta[1]), slopes @ covariance @ slopes.T


def fit_thresholds(
    magnitudes: Magnitudes, station: str, distances_km: Sequence[float]
) -> Detection:
    """Fit the detection probability of `station` at each distance, and a law across distances."""
    table, scale = magnitudes._seen.marks.table, magnitudes.scale
    with located(table.source):
        code, events, scatter = _station_events(magnitudes, station)
        warnings = []
        if n := len(magnitudes._seen.events.values) - len(events):
            warnings.append(
                f"{n} events have no row of {code}, or no other station, and are left out."
            )
        depth = events["depth"].to_numpy()
        if not len(distances_km) or not all(
            d > 0 and np.isfinite(scale.attenuation(np.array(d), None, np.array(0.0)))
            for d in distances_km
        ):
            near, far = scale.reach_km
            raise InputError(
                f"a distance lies outside the range of scale {scale.name}, {near:.0f} to "
                f"{far:.0f} km. Choose others."
            )
        detected = events["detected"].to_numpy()
        periods = events["period"][detected]
        usual = float(periods.mean()) if len(periods) else scale.default_period_s
        period = np.where(detected, events["period"], usual)
        base = events["reference"].to_numpy() - scale.attenuation(
            events["distance"].to_numpy(), period, depth
        )
        known = np.isfinite(base)
        if n := np.sum(~known):
            warnings.append(
                f"{n} events lack a distance within the scale's range and are left out."
            )
        difference = (events["ml"] - events["reference"])[events["others"] >= 3].dropna()
        bias = Estimate(float(difference.mean()), float(difference.sem()))

        def magnitudes_at(distance: float) -> Floats:
            return (base + scale.attenuation(np.full(len(base), distance), period, depth))[known]

        def threshold(distance: float) -> Threshold:
            # A missed event's period is unknown, which matters if the curve depends on it.
            span = usual + np.nan_to_num(periods.std()) * np.array([-2, 2])
            span = np.clip(span, period.min(), period.max())
            error = float(np.ptp(scale.attenuation(np.full(2, distance), span, np.zeros(2)))) / 2
            fit = probit(magnitudes_at(distance), detected[known])
            return _threshold(distance, *fit, bias, math.hypot(scatter, np.nan_to_num(error)))

        thresholds = tuple(threshold(float(distance)) for distance in distances_km)
        span = np.append(events["distance"][known], distances_km)
        grid = np.linspace(max(np.quantile(span, 0.02), 1), span.max(), 12)
        on_grid = [threshold(distance) for distance in grid]
    if any(math.isnan(each.b90_corrected.value) for each in thresholds):
        warnings.append(
            "a corrected threshold is undefined: the station's scatter exceeds the probit's "
            "spread, or too few events have four stations."
        )
    return Detection(
        station=code,
        thresholds=thresholds,
        law={k: fit_law(grid, np.array([getattr(t, k).value for t in on_grid])) for k in LEVELS},
        law_range_km=(float(grid[0]), float(grid[-1])),
        bias=bias.value,
        scatter=scatter,
        events=pd.DataFrame(
            {"magnitude": magnitudes_at(distances_km[0]), "detected": detected[known]}
        ),
        warnings=(*magnitudes.warnings, *warnings),
        _read_as=magnitudes.read_as,
        _subject=Subject(table.source, table.is_emulated),
    )


def _threshold(
    distance: float, b: float, s: float, covariance: Floats, bias: Estimate, scatter: float
) -> Threshold:
    corrected_s = math.sqrt(s**2 - scatter**2) if s > scatter else math.nan

    def level(value: float, z: float, extra: float = 0.0) -> Estimate:
        return Estimate(value, math.sqrt(np.array([1, z]) @ covariance @ [1, z] + extra**2))

    return Threshold(
        distance,
        level(b, 0),
        level(b + _Z90 * s, _Z90),
        level(b + bias.value, 0, bias.std),
        level(b + bias.value + _Z90 * corrected_s, _Z90 * s / corrected_s, bias.std),
        s,
    )


def _station_events(magnitudes: Magnitudes, station: str) -> tuple[str, pd.DataFrame, float]:
    """Return the station's code, the events it detected or missed, and the others' scatter."""
    seen = magnitudes._seen
    known = dict.fromkeys(seen.stations.values)
    codes = matching_codes(station.upper(), known)
    if len(codes) != 1:
        raise InputError(f'station "{station}" is not in the readings. {suggest(station, known)}')
    mine = seen.stations.codes == seen.stations.values.index(codes[0])
    frame = pd.DataFrame(
        {
            "event": seen.events.codes,
            "ml": np.where(seen.marks.usable, magnitudes.station_ml, np.nan),
            "detected": ~seen.marks.has(Flag.NOT_DETECTED | Flag.LOW_SNR),
            "distance": seen.distance,
            "period": seen.converted.period_s,
            "depth": seen.distances.depth,
        }
    )
    by_event = frame[magnitudes.counted & ~mine].groupby("event")["ml"]
    others = by_event.agg(reference="mean", others="count", variance="var")
    dof = others["others"] - 1
    scatter = math.sqrt((others["variance"] * dof).sum() / dof.sum()) if dof.sum() else math.nan
    how = dict.fromkeys(("ml", "distance", "period", "depth"), "first") | {"detected": "any"}
    events = frame[mine & ~seen.marks.has(_INCONCLUSIVE)].groupby("event").agg(how)
    return codes[0], events.join(others, how="inner"), scatter
