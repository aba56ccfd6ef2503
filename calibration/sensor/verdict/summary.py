"""A fit's verdict on the metadata that it started from, in values that a journal can keep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.batch.serialization import as_plain
from calibration.fitting.result import FitResult
from calibration.sensor.verdict.metadata_check import Deviation, MetadataCheck, check_metadata
from calibration.sensor.verdict.response_ratio import Curve
from instrument_sim.arrays import Mask
from instrument_sim.chain import Chain


@dataclass(frozen=True)
class Ratios:
    """Measured over stated by frequency; `judged` marks the points that a verdict covers."""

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
    """As `MetadataCheck`, with the largest `departure`. None stands for what no fit has shown."""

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
        """Without what no fit has shown."""
        return {key: value for key, value in as_plain(self).items() if value is not None}


def joint_verdict(runs: Mapping[int, Verdict], strongest: int | None = None) -> Verdict:
    """Fail if any run fails, else undecided if any is suspect, else pass if any passes.

    The reason, the response and the deviations are those of the run that decides; among equals,
    the one that departs most, but of runs that pass the `strongest`. What holds for only some runs
    names them by their numbers.
    """
    if not runs:
        return Verdict(
            verdict="undecided", reason="no run could be fitted", unchecked=("the whole response",)
        )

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
        checked=_merged({n: run.checked * (n in covering) for n, run in runs.items()}),
        unchecked=_merged({n: run.unchecked for n, run in runs.items()}),
        hints=_merged({n: run.hints for n, run in runs.items()}),
    )


def _merged(texts: Mapping[int, tuple[str, ...]]) -> tuple[str, ...]:
    named = (
        text if all(text in other for other in texts.values()) else f"run {number}: {text}"
        for number, own in texts.items()
        for text in own
    )
    return tuple(dict.fromkeys(named))


def left_wrong(results: Iterable[FitResult], written: Chain, limit: float) -> str:
    """A sentence on what the records still show against the `written` model; empty if nothing."""
    found = []
    for result in results:
        check = check_metadata(result, written, curve_tolerance=limit)
        curve = check.response  # also outside the band asked for: the file speaks for all of it
        if (result.converged or check.verdict == "fail") and curve.off(limit).any():
            found.append((curve.largest(limit), curve.finding(limit)))
    if not found:
        return ""
    return (
        f"still disagrees with the record: {max(found)[1]}. Roots that were not free stay as "
        "stated; free them with a --band around that frequency, or with --free."
    )
