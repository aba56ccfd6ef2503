"""Verdicts on metadata as plain values that a journal can keep, and the joint verdict of runs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.batch.serialization import as_plain
from calibration.fitting.result import FitResult
from calibration.sensor.verdict.metadata_check import Deviation, MetadataCheck, compare_with_stated
from calibration.sensor.verdict.response_ratio import Curve
from instrument_sim.array_types import Mask
from instrument_sim.chain import Chain


@dataclass(frozen=True)
class Ratios:
    """Measured over stated response as plain lists; `judged` marks the points a verdict covers."""

    frequency_hz: list[float]
    ratio: list[float]
    ratio_std: list[float]
    phase_deg: list[float]
    phase_std_deg: list[float]
    judged: list[bool]

    @classmethod
    def of(cls, curve: Curve, judged: Mask | None = None) -> "Ratios":
        return cls(
            curve.frequencies.tolist(),
            np.abs(curve.ratio).tolist(),
            (np.abs(curve.ratio) * curve.std).tolist(),
            np.angle(curve.ratio, deg=True).tolist(),
            np.degrees(curve.std).tolist(),
            [False] * len(curve.std) if judged is None else judged.tolist(),
        )


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A `MetadataCheck` as plain values, with its largest `departure`. Unknown values are None."""

    verdict: str
    reason: str
    suspect: bool | None = None
    departure: float | None = None
    tolerance: float | None = None
    curve_tolerance: float | None = None
    checked: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    response: Ratios | None = None
    metadata: dict[str, Deviation] = field(default_factory=dict)

    @classmethod
    def of(cls, check: MetadataCheck) -> "Verdict":
        limit = check.curve_tolerance
        return cls(
            verdict=check.verdict,
            reason=check.reason,
            suspect=check.suspect,
            departure=check.response[check.judged].largest(limit),
            tolerance=check.tolerance,
            curve_tolerance=limit,
            checked=check.checked,
            unchecked=check.unchecked,
            hints=check.hints,
            response=Ratios.of(check.response, check.judged & check.response.speaks(limit)),
            metadata=check.deviations,
        )

    def as_json(self) -> dict[str, Any]:
        """Return the verdict as a dict for JSON, without the values that are unknown."""
        return {key: value for key, value in as_plain(self).items() if value is not None}


def joint_verdict(runs: Mapping[int, Verdict], strongest: int | None = None) -> Verdict:
    """Combine the verdicts of several runs into one.

    It is a fail if any run fails, else undecided if any is suspect, else a pass if any passes.
    The reason, the response and the deviations are those of the run that decides; among equals,
    the one that departs most, but of runs that pass the `strongest`. What holds for only some runs
    names them by their numbers.
    """
    if not runs:
        reason = "no run could be fitted"
        return Verdict(verdict="undecided", reason=reason, unchecked=("the whole response",))

    def weight(number: int) -> tuple[bool, bool, bool, float]:
        run = runs[number]
        return run.verdict == "fail", bool(run.suspect), run.verdict == "pass", run.departure or 0

    deciding = max(runs, key=weight)
    if strongest is not None and strongest in runs:
        both_pass = weight(strongest)[:3] == weight(deciding)[:3] == (False, False, True)
        deciding = strongest if both_pass else deciding
    joint = runs[deciding]
    # A pass does not cover the band of an undecided run.
    covering = {n for n, run in runs.items() if joint.verdict != "pass" or run.verdict == "pass"}
    return replace(
        joint,
        reason=f"run {deciding}: {joint.reason}",
        checked=_merge_texts({n: run.checked if n in covering else () for n, run in runs.items()}),
        unchecked=_merge_texts({n: run.unchecked for n, run in runs.items()}),
        hints=_merge_texts({n: run.hints for n, run in runs.items()}),
    )


def _merge_texts(texts: Mapping[int, tuple[str, ...]]) -> tuple[str, ...]:
    named = (
        text if all(text in other for other in texts.values()) else f"run {number}: {text}"
        for number, of_run in texts.items()
        for text in of_run
    )
    return tuple(dict.fromkeys(named))


def remaining_disagreement(fits: Iterable[FitResult], written: Chain, limit: float | None) -> str:
    """Say how the records still disagree with the `written` model, or return "" if they agree."""
    departures = []
    for result in fits:
        check = compare_with_stated(result, written, curve_tolerance=limit)
        # This includes frequencies outside the band asked for: the file speaks for all of them.
        curve, limit = check.response, check.curve_tolerance
        if (result.converged or check.verdict == "fail") and curve.off(limit).any():
            departures.append((curve.largest(limit), curve.finding(limit)))
    if not departures:
        return ""
    return (
        f"still disagrees with the record: {max(departures)[1]}. Roots that were not free stay as "
        "stated; free them with a --band around that frequency, or with --free."
    )
