"""Pair the events of two catalogues, and compare their magnitudes by a difference and a line."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calibration.magnitude.compare.relation import Piece, Relation
from calibration.magnitude.compute.event_averages import catalogue_error
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Floats
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, located
from stepdata.formats.tables.magnitude_lists import MagnitudeList
from stepdata.physical_ranges import KM_PER_DEGREE

#: A fit is poor if its χ² lies this many standard deviations above what the errors explain.
_POOR = 5
#: Seconds and km by which two agencies' origins of one event commonly differ at most.
WITHIN = (16.0, 100.0)


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """The comparison of two magnitudes of `count` events, in magnitude units.

    `difference` is the mean of second minus first, with its standard error, and `scatter` is their
    standard deviation. The line is second = slope·first + intercept; its errors follow from the
    given ones, widened if `chi_square` (per degree of freedom) exceeds 1.
    """

    count: int
    difference: Estimate
    scatter: float
    slope: Estimate
    intercept: Estimate
    chi_square: float
    _pairs: tuple[list[float], list[float]] = field(default=([], []), compare=False)
    _covariance: float = field(default=0.0, compare=False)
    _first_std: float = field(default=0.0, compare=False)
    _names: tuple[str, str] = field(default=("first", "second"), compare=False)
    _types: tuple[str, str] = field(default=("", ""), compare=False)
    _notes: tuple[str, ...] = field(default=(), compare=False)
    _warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about events that were left out, and about a line that fits poorly."""
        if self.chi_square < 1 + _POOR * math.sqrt(2 / (self.count - 2)):
            return self._warnings
        poor = (
            f"the magnitudes lie {math.sqrt(self.chi_square):.1f} times farther from the line than "
            "their errors allow: it may be no line, or the errors are too small (--errors)."
        )
        if (about_line := math.sqrt(self._residual_variance)) > self.scatter:
            both = f"{self.scatter:.2f} against {about_line:.2f}"
            poor += f" A constant difference predicts the second better ({both})."
        return (*self._warnings, poor)

    @property
    def _residual_variance(self) -> float:
        x, y = np.array(self._pairs)
        residuals = y - self.intercept.value - self.slope.value * x
        return float(np.sum(residuals**2)) / (self.count - 2)

    @property
    def relation(self) -> Relation:
        """The fitted line as a Relation, which converts first magnitudes into second ones.

        Its scatter leaves out the first's errors, which each converted magnitude brings along.
        """
        a, b, both = self.intercept, self.slope, self._covariance
        line = Piece(
            coefficients=(a.value, b.value),
            covariance=((a.std**2, both), (both, b.std**2)),
            scatter=math.sqrt(max(self._residual_variance - (b.value * self._first_std) ** 2, 0)),
        )
        return Relation(
            name="comparison",
            pieces=(line,),
            from_type=self._types[0],
            to_type=self._types[1],
            valid=(min(self._pairs[0]), max(self._pairs[0])),
            input_std=self._first_std,
            source=f"{self._names[1]} against {self._names[0]}, {self.count} events",
            emulated=self._subject.emulated,
        )


def compare_magnitudes(
    first: ArrayLike,
    second: ArrayLike,
    *,
    first_std: ArrayLike | None = None,
    second_std: ArrayLike | None = None,
) -> Comparison:
    """Return the mean difference of two sets of magnitudes, and York's line with errors in both."""
    x, y = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    both = np.isfinite(x) & np.isfinite(y)

    def variances(values: Floats, std: ArrayLike | None) -> Floats:
        errors = catalogue_error(values) if std is None else np.asarray(std, dtype=float)
        return np.broadcast_to(errors, both.shape)[both] ** 2

    x, y, vx, vy = x[both], y[both], variances(x, first_std), variances(y, second_std)
    if len(x) < 3 or np.ptp(x) == 0 or not np.all(np.isfinite(vx + vy) & (vx + vy > 0)):
        raise InputError(
            "a comparison needs three or more events of different size, with errors above 0; "
            f"there are {len(x)}."
        )
    slope = float(np.polyfit(x, y, 1)[0])
    for _ in range(500):
        weights = 1 / (vy + slope**2 * vx + 1e-300)
        centre_x, centre_y = np.average(x, weights=weights), np.average(y, weights=weights)
        shift = weights * ((x - centre_x) * vy + slope * (y - centre_y) * vx)
        previous = slope
        slope = float((weights * shift) @ (y - centre_y) / ((weights * shift) @ (x - centre_x)))
        if abs(slope - previous) < 1e-13:
            break
    intercept = float(centre_y - slope * centre_x)
    adjusted = centre_x + shift
    middle = np.average(adjusted, weights=weights)
    chi_square = float(weights @ (y - intercept - slope * x) ** 2) / (len(x) - 2)
    widening = max(chi_square, 1)
    slope_variance = widening / (weights @ (adjusted - middle) ** 2)
    intercept_variance = widening / weights.sum() + middle**2 * slope_variance
    scatter = float(np.std(y - x, ddof=1))
    return Comparison(
        count=len(x),
        difference=Estimate(float(np.mean(y - x)), scatter / math.sqrt(len(x))),
        scatter=scatter,
        slope=Estimate(slope, math.sqrt(slope_variance)),
        intercept=Estimate(intercept, math.sqrt(intercept_variance)),
        chi_square=chi_square,
        _pairs=(x.tolist(), y.tolist()),
        _covariance=float(-middle * slope_variance),
        _first_std=math.sqrt(vx.mean()),
    )


def compare_lists(
    first: MagnitudeList,
    second: MagnitudeList,
    names: tuple[str, str],
    errors: tuple[float, float] | None,
    within: tuple[float, float],
) -> Comparison:
    """Pair the events of two lists, by row, name or origin, and compare their magnitudes."""
    if not (within[0] > 0 and within[1] > 0):
        raise InputError("--within: give seconds and km above 0, as in 16,100.", "within")
    warnings = [*first.warnings, *second.warnings]
    beside = first.frame["magnitude"].notna() & second.frame["magnitude"].notna()
    if first.file == second.file and (beside.any() or (first.frame["event"] == "").all()):
        left = right = _same_rows(first, second)
        events, notes = len(left), []
    else:
        one, other = _one_row_per_event(first), _one_row_per_event(second)
        pairs, named, ambiguous = _match_events(one, other, within)
        left, right = [i for i, _ in pairs], [j for _, j in pairs]
        events = len(one) + len(other) - len(pairs)
        notes = [
            f"Events paired by name: {named}; by time and place, within {within[0]:g} s and "
            f"{within[1]:g} km: {len(pairs) - named}."
        ]
        if ambiguous:
            warnings.append(
                f"{len(ambiguous)} events of {first.file} have no unique match and are left out: "
                f"{', '.join(ambiguous[:5])}{' …' if len(ambiguous) > 5 else ''}. Narrow --within."
            )
    sides = first.frame.iloc[left], second.frame.iloc[right]
    x, y = (side["magnitude"].to_numpy() for side in sides)
    stds = errors or [_stated_or_usual_errors(side) for side in sides]
    try:
        with located(" and ".join(names)):
            result = compare_magnitudes(x, y, first_std=stds[0], second_std=stds[1])
    except InputError as error:
        message = " ".join([error.message, *notes, *warnings])
        raise InputError(message, *error.options, "within") from None
    if lacking := events - result.count:
        warnings.append(f"{lacking} of {events} events lack one of the two magnitudes.")
    return replace(
        result,
        _names=names,
        _types=(first.type, second.type),
        _notes=tuple(notes),
        _warnings=tuple(dict.fromkeys(warnings)),
        _subject=Subject(" and ".join(names), first.emulated or second.emulated),
    )


def _stated_or_usual_errors(side: pd.DataFrame) -> Floats:
    stated = side["error"].to_numpy()
    return np.where(stated > 0, stated, catalogue_error(side["magnitude"].to_numpy()))


def _same_rows(first: MagnitudeList, second: MagnitudeList) -> list[int]:
    """Return the rows to compare within one table, counting each event's readings only once."""
    both = first.frame[["event", "magnitude"]].assign(other=second.frame["magnitude"])
    once = both.drop_duplicates()
    readings = first.table is not None and "station" in first.table and "event" in first.table
    return list((once if readings and once["event"].is_unique else both).index)


def _one_row_per_event(listed: MagnitudeList) -> pd.DataFrame:
    """Return one row for each event, indexed by its position in the list."""
    frame = listed.frame[["event", "magnitude"]]
    if (table := listed.table) is not None and "event" in table:
        sized = frame["magnitude"].notna()  # its other rows may be of other types
        frame = frame[sized | ~frame["event"].isin(frame["event"][sized])].drop_duplicates()
        twice = listed.frame.index.isin(frame.index[frame["event"].duplicated()])
        table.refuse(twice, lambda row: "this event is listed twice. Keep one row for each.")
    elif table is not None and "time" not in table:
        table.require("event", remedy="Add it, or the origin time.")
    return frame.join(listed.origins())


def _match_events(
    one: pd.DataFrame, other: pd.DataFrame, within: tuple[float, float]
) -> tuple[list[tuple[int, int]], int, list[str]]:
    """Return the pairs of events, how many were paired by name, and the ambiguous events."""
    a, b = (f[f["event"] != ""].reset_index(names="row") for f in (one, other))
    same = a.merge(b, on="event")
    # Two catalogues may both count their events from 1.
    same = same[~((same["time_x"] - same["time_y"]).abs() > max(within[0], WITHIN[0]))]
    pairs = list(zip(same["row_x"], same["row_y"], strict=True))
    one = one.drop(same["row_x"]).dropna(subset="time")
    other = other.drop(same["row_y"]).dropna(subset="time").sort_values("time")
    start = np.searchsorted(other["time"], one["time"] - within[0], "left")
    counts = np.searchsorted(other["time"], one["time"] + within[0], "right") - start
    if counts.sum() > 100 * (len(one) + len(other)):
        raise InputError("hundreds of events share each origin time. Narrow --within.", "within")
    i = np.repeat(np.arange(len(one)), counts)
    j = start[i] + np.arange(len(i)) - (np.cumsum(counts) - counts)[i]
    near = ~(
        _great_circle_km(one.iloc[i], other.iloc[j]) > within[1]
    )  # an origin may lack its place
    i, j = i[near], j[near]
    unique = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    ambiguous = [one["event"].iloc[k] or f"row {one.index[k] + 1}" for k in np.unique(i[~unique])]
    timed = zip(one.index[i[unique]], other.index[j[unique]], strict=True)
    return [*pairs, *timed], len(pairs), ambiguous


def _great_circle_km(one: pd.DataFrame, other: pd.DataFrame) -> Floats:
    (a, x), (b, y) = (np.radians(f[["latitude", "longitude"]].to_numpy().T) for f in (one, other))
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(x - y)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1))) * KM_PER_DEGREE
