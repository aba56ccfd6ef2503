"""Check a network's station gains on distant earthquakes, and date any changes of gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibration.audit.pkp import ambiguous_groups
from calibration.audit.pkp.ambiguous_groups import Ambiguity
from calibration.audit.pkp.gain_changes import GainChange, dated_change, factors_of, likely_causes
from calibration.audit.pkp.gain_offsets import Offsets, offsets_of
from calibration.audit.pkp.teleseisms import Teleseisms, teleseisms_of
from calibration.audit.pkp.unsteady_gains import Unsteady, fit_with_unsteady
from calibration.magnitude.scales.scale_file import write_station_terms
from calibration.readings.measured_values import Readings
from calibration.readings.station_corrections import Correction
from calibration.statistics.estimate import Z95
from calibration.statistics.event_station_regression import Design
from calibration.statistics.grouping import groups_of
from instrument_sim.array_types import Floats, Integers
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, Option, located, suggest
from instrument_sim.network import Network
from stepdata.files import PathLike
from stepdata.input_descriptions import Facts

METHODS = ("robust", "paper")
SITE_CAVEAT = "A constant offset under about 1.5× cannot be told from a site effect."


@dataclass(frozen=True)
class StationGain:
    """A station's true over assumed gain, with its 95 % interval, where it is furthest off.

    `status` is "steady", "offset", "changed", "drifting", "unstable" or "undecided". For an
    unstable gain `low` and `high` are its range; for an undecided one they cover both answers.
    """

    factor: float
    low: float
    high: float
    flagged: bool
    readings: int
    hint: str = ""
    status: str = "steady"


@dataclass(frozen=True)
class Instability:
    """A gain that is "drifting" from the factor `first` to `last`, or "unstable" between them."""

    station: str
    kind: str
    first: float
    last: float

    def __str__(self) -> str:
        if self.kind == "drifting":
            return f"{self.station} is drifting, from {self.first:.2f}× to {self.last:.2f}×"
        return (
            f"{self.station} is unstable: its gain comes and goes between about "
            f"{self.first:.2f}× and {self.last:.2f}×"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GainAudit(Result):
    """The result of checking a network's station gains on distant earthquakes.

    `gains` corrects the offsets and changes; pass it to `convert` or `local_magnitudes`. It has
    nothing for the stations of `instabilities` and `ambiguities`. A station with several sensors
    has an entry for each, such as "GRC3:10.BH". `unchecked` had no comparable reading. `points` has
    each reading's station, time, ratio to the network, and fitted level. `scatter` is the standard
    deviation of one reading, in log₁₀ of the amplitude.
    """

    stations: dict[str, StationGain]
    changes: tuple[GainChange, ...]
    gains: tuple[Correction, ...]
    scatter: float
    points: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    instabilities: tuple[Instability, ...] = ()
    ambiguities: tuple[Ambiguity, ...] = ()
    unchecked: tuple[str, ...] = ()
    read_as: Facts = field(default_factory=dict)
    _threshold: float = 1.5
    _after_gains: bool = False

    def write_gains(self, path: PathLike) -> None:
        """Write the gain corrections as a table that `convert` and `local_magnitudes` can read."""
        if self._after_gains:
            raise InputError(
                f"{path}: would hold only what is left after --gains. Give one of the two.", "gains"
            )
        write_station_terms(path, self.gains, "factor")


def check_gains(
    readings: Readings,
    network: Network | None = None,
    *,
    method: str = "robust",
    floor_mm: float = 5.0,
    threshold: float = 1.5,
    gains: Sequence[Correction] = (),
) -> GainAudit:
    """Flag stations whose gain is off by more than `threshold`, changed, drifts or is unstable."""
    if method not in METHODS:
        raise InputError(f'method "{method}" is unknown. {suggest(method, METHODS)}')
    if not 1 < threshold < math.inf or not 0 <= floor_mm < math.inf:
        raise InputError("the threshold must be a factor above 1, and the floor 0 mm or more.")
    data = teleseisms_of(readings, network, floor_mm, gains)
    with located(data.marks.table.source):
        if data.below.all():
            raise InputError(f"every reading is under the floor of {floor_mm:g} mm. Lower it.")
        if method == "paper":
            audit = _paper_audit(data, threshold)
        else:
            audit = _robust_audit(data, network, threshold)
    return replace(audit, _threshold=threshold, _after_gains=bool(gains))


def _paper_audit(data: Teleseisms, threshold: float) -> GainAudit:
    if data.wide:
        raise InputError(
            "the paper's method is for one small network, and these stations lie far apart in "
            "distance. Use --method robust.",
            Option("method", "robust"),
        )
    design, ground = Design(data.events, data.stations), 10**data.y
    ratio = pd.Series(ground / design.event_terms(ground, ~data.below + 1e-300)[data.events])
    ratio = ratio.where(~data.below & (np.bincount(data.events, ~data.below)[data.events] > 1))
    summary = ratio.groupby(data.stations).agg(["mean", "sem", "count"])
    stations = {}
    for name, (_, mean, sem, count) in zip(data.station_names, summary.itertuples(), strict=True):
        off = abs(math.log(mean)) > math.log(threshold)
        status = "offset" if off else "steady"
        stations[name] = StationGain(
            mean, mean - Z95 * sem, mean + Z95 * sem, off, count, "", status
        )
    return _assemble_audit(
        data,
        ratio.to_numpy(),
        summary["mean"].to_numpy()[data.stations],
        stations=stations,
        changes=(),
        gains=tuple(Correction(name, g.factor) for name, g in stations.items() if g.flagged),
        scatter=float(np.log10(ratio).groupby(data.stations).std().mean()),
    )


def _assemble_audit(data: Teleseisms, ratio: Floats, level: Floats, **fields: Any) -> GainAudit:
    """Build a GainAudit from each reading's ratio and fitted level, and the remaining `fields`."""
    names = pd.Categorical.from_codes(data.stations, data.station_names)
    times = data.times[data.events]
    return GainAudit(
        points=pd.DataFrame({"station": names, "time": times, "ratio": ratio, "level": level}),
        warnings=tuple(data.marks.warnings),
        unchecked=tuple(data.unchecked),
        read_as=data.marks.read_as,
        _subject=Subject(data.marks.table.source, data.marks.table.is_emulated),
        **fields,
    )


def _robust_audit(data: Teleseisms, network: Network | None, threshold: float) -> GainAudit:
    dated, limit = bool(np.isfinite(data.times).all()), math.log10(threshold)
    fit, unsteady = fit_with_unsteady(data, dated=dated)
    steady = np.bincount(fit.segment, np.isin(data.stations, list(unsteady))) == 0
    offsets = offsets_of(data, fit, limit, steady)
    groups = dict(zip(data.station_names, groups_of(data.stations), strict=True))
    segments = {name: np.unique(fit.segment[rows]) for name, rows in groups.items()}
    steps = [
        dated_change(data, fit, name, groups[name], after, network)
        for name in groups
        for after in segments[name][1:]
    ]
    doubts, changes = ambiguous_groups.ambiguous_changes(data, steps, unsteady)
    if dated:
        doubts += ambiguous_groups.single_links(data, fit, offsets, limit)
    doubts = doubts or ambiguous_groups.even_split(data, fit, offsets, limit, steady)
    ratio = data.y - fit.event_terms[data.events] - (fit.levels[0] - offsets.levels[0])
    level = offsets.levels[fit.segment]
    stations, gains, instabilities = {}, [], []
    for index, (name, rows) in enumerate(groups.items()):
        if fault := unsteady.get(index):
            mean = float(ratio[rows].mean())
            level[fault.rows] = mean + fault.course if fault.kind == "drifting" else np.nan
            stations[name] = _unsteady_gain(fault, mean)
            ends = (10 ** (mean + fault.low), 10 ** (mean + fault.high))
            instabilities.append(Instability(name, fault.kind, *map(float, ends)))
            continue
        its_changes = [change for change in changes if change.station == name]
        gain = _stepped_gain(name, len(rows), segments[name], its_changes, offsets, limit, network)
        if unresolved := [d for d in doubts if name in (*d.first, *d.second, d.link)]:
            gain = _widen_to_both_answers(gain, unresolved, limit)
        elif gain.flagged:
            gains += _corrections(name, segments[name], its_changes, offsets, limit)
        stations[name] = gain
    warnings = data.marks.warnings  # extended in place, for `_assemble_audit`
    warnings += _caveats(data, offsets, dated=dated, pooled=bool(fit.dof))
    warnings += [
        f"{each}. No constant factor can correct that, so none is given." for each in instabilities
    ]
    warnings += [
        f"{doubt}. These stations get no factor; calibrate one of them, or add others."
        for doubt in doubts
    ]
    return _assemble_audit(
        data,
        10**ratio,
        10**level,
        stations=stations,
        changes=tuple(sorted(changes, key=lambda change: change.time)),
        gains=tuple(gains),
        scatter=fit.scatter if fit.dof else offsets.spread,
        instabilities=tuple(instabilities),
        ambiguities=tuple(doubts),
    )


def _exceeds_limit(offsets: Offsets, segment: int, limit: float) -> bool:
    return bool(abs(offsets.levels[segment]) > max(limit, offsets.joint_margin[segment]))


def _stepped_gain(
    name: str,
    readings: int,
    segments: Integers,
    changes: Sequence[GainChange],
    offsets: Offsets,
    limit: float,
    network: Network | None,
) -> StationGain:
    worst = int(segments[np.argmax(np.abs(offsets.levels[segments]))])
    factor, low, high = factors_of(offsets.levels[worst], offsets.margin[worst])
    off = _exceeds_limit(offsets, worst, limit)
    hint = likely_causes(factor, name, network) if off else changes[0].hint if changes else ""
    status = "changed" if changes else "offset" if off else "steady"
    return StationGain(factor, low, high, status != "steady", readings, hint, status)


def _corrections(
    name: str, segments: Integers, changes: Sequence[GainChange], offsets: Offsets, limit: float
) -> list[Correction]:
    """Return a station's gain factor for each time segment. A normal site effect is left in."""
    best = int(segments[np.argmin(np.abs(offsets.levels[segments]))])
    site_effect = 0.0 if _exceeds_limit(offsets, best, limit) else offsets.levels[best]
    edges = [-math.inf, *(change.time for change in changes), math.inf]
    return [
        Correction(name, float(10 ** (offsets.levels[k] - site_effect)), *edges[i : i + 2])
        for i, k in enumerate(segments)
    ]


def _unsteady_gain(fault: Unsteady, mean: float) -> StationGain:
    if fault.kind == "drifting":
        worst = max(mean + fault.low, mean + fault.high, key=abs)
        factor, low, high = factors_of(worst, Z95 * fault.std)
        hint = "an ageing sensor or amplifier"
    else:
        factor, low, high = (10 ** (mean + part) for part in (0, fault.low, fault.high))
        hint = "a loose contact, or a gain that is switched"
    return StationGain(factor, low, high, True, len(fault.rows), hint, fault.kind)


def _widen_to_both_answers(
    gain: StationGain, doubts: Sequence[Ambiguity], limit: float
) -> StationGain:
    """Widen a gain's interval to cover an ambiguity; keep its flag only if wrong either way."""
    width = math.prod(max(doubt.factor, 1 / doubt.factor) for doubt in doubts)
    gain = replace(gain, low=gain.low / width, high=gain.high * width)
    if gain.status == "changed" or gain.low > 10**limit or gain.high < 10**-limit:
        return gain
    return replace(gain, flagged=False, hint="", status="undecided")


def _caveats(data: Teleseisms, offsets: Offsets, *, dated: bool, pooled: bool) -> list[str]:
    caveats, margin = [], float(np.median(offsets.joint_margin))
    if not dated:
        caveats.append("some events have no time, so changes of gain are not looked for.")
    reach = f"only a gain off by more than about {10 ** min(margin, 99):.2g}× is"
    if not pooled:
        caveats.append(
            "there are too few events to tell a gain from the scatter of one reading, so the "
            f"spread between the stations stands in for it, and {reach} reliably detected. "
            "Add events."
        )
    elif data.wide:
        caveats.append(
            "across a wide network, paths and sites differ permanently. The intervals include "
            f"the spread between the stations, so {reach} reliably detected."
        )
    return caveats
