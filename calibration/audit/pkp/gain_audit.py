"""Check a network's gains on teleseisms, and date their changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calibration.audit.pkp.ambiguous_groups import (
    Ambiguity,
    ambiguous_changes,
    even_split,
    single_links,
)
from calibration.audit.pkp.gain_changes import GainChange, dated_change, factors_of
from calibration.audit.pkp.likely_causes import hint_for
from calibration.audit.pkp.network_reference import Offsets, offsets_of
from calibration.audit.pkp.stability import Unsteady, fit_with_unsteady
from calibration.audit.pkp.teleseisms import Teleseisms, teleseisms_of
from calibration.magnitude.scales.scale_file import write_station_terms
from calibration.readings.measured_values import Readings
from calibration.readings.station_corrections import Correction
from calibration.statistics.design import Design
from calibration.statistics.estimate import Z95
from calibration.statistics.grouping import groups_of
from instrument_sim.arrays import Floats, Integers
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, Option, located, suggest
from instrument_sim.network import Network
from stepdata.files import PathLike
from stepdata.intake import Facts

METHODS = ("robust", "paper")
SITE_CAVEAT = "A constant offset under about 1.5× cannot be told from a site effect."


@dataclass(frozen=True)
class StationGain:
    """True over assumed gain, with its 95 % interval; after a change or a drift, where it is
    furthest off.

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
    """`gains` corrects the offsets and changes; pass it to `convert` or `local_magnitudes`.

    It has nothing for the stations of `instabilities` and `ambiguities`. A station with several
    sensors has an entry for each, such as "GRC3:10.BH". `unchecked` had no comparable reading.
    `points` has each reading's station, time, ratio to the network, and fitted level.
    `scatter` is the standard deviation of one reading, in log₁₀ of the amplitude.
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
        """Write `gains` as a table, which `convert` and `local_magnitudes` take as their own."""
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
    with located(data.source):
        if data.below.all():
            raise InputError(f"every reading is under the floor of {floor_mm:g} mm. Lower it.")
        audit = _paper(data, threshold) if method == "paper" else _robust(data, network, threshold)
    return replace(audit, _threshold=threshold, _after_gains=bool(gains))


def _paper(data: Teleseisms, threshold: float) -> GainAudit:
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
    stations = {
        name: StationGain(
            mean,
            mean - Z95 * sem,
            mean + Z95 * sem,
            abs(math.log(mean)) > math.log(threshold),
            count,
            status="offset" if abs(math.log(mean)) > math.log(threshold) else "steady",
        )
        for name, (mean, sem, count) in zip(
            data.station_names, summary.itertuples(index=False), strict=True
        )
    }
    return GainAudit(
        stations=stations,
        changes=(),
        gains=tuple(
            Correction(name, gain.factor) for name, gain in stations.items() if gain.flagged
        ),
        scatter=float(np.log10(ratio).groupby(data.stations).std().mean()),
        points=_points(data, ratio.to_numpy(), summary["mean"].to_numpy()[data.stations]),
        warnings=tuple(data.warnings),
        unchecked=tuple(data.unchecked),
        read_as=data.read_as,
        _subject=Subject(data.source, data.emulated),
    )


def _points(data: Teleseisms, ratio: Floats, level: Floats) -> pd.DataFrame:
    names = pd.Categorical.from_codes(data.stations, data.station_names)
    return pd.DataFrame(
        {"station": names, "time": data.times[data.events], "ratio": ratio, "level": level}
    )


def _robust(data: Teleseisms, network: Network | None, threshold: float) -> GainAudit:
    dated, limit = bool(np.isfinite(data.times).all()), math.log10(threshold)
    fit, unsteady = fit_with_unsteady(data, dated=dated)
    steady = np.bincount(fit.stretch, np.isin(data.stations, list(unsteady))) == 0
    offsets = offsets_of(data, fit, limit, steady)
    groups = dict(zip(data.station_names, groups_of(data.stations), strict=True))
    stretches = {name: np.unique(fit.stretch[rows]) for name, rows in groups.items()}
    steps = [
        dated_change(data, fit, name, groups[name], after, network)
        for name, own in stretches.items()
        for after in own[1:]
    ]
    doubts, changes = ambiguous_changes(data, steps, unsteady) if steps else ([], [])
    doubts += single_links(data, fit, offsets, limit) if dated else []
    doubts = doubts or even_split(data, fit, offsets, limit, steady)
    ratio = data.y - fit.event_terms[data.events] - (fit.levels[0] - offsets.levels[0])
    level = offsets.levels[fit.stretch]
    stations, gains, instabilities = {}, [], []
    for index, (name, rows) in enumerate(groups.items()):
        if fault := unsteady.get(index):
            mean = float(ratio[rows].mean())
            level[fault.rows] = mean + fault.course if fault.kind == "drifting" else np.nan
            stations[name] = _unsteady_gain(fault, mean)
            ends = (10 ** (mean + fault.low), 10 ** (mean + fault.high))
            instabilities.append(Instability(name, fault.kind, *map(float, ends)))
            continue
        own = [change for change in changes if change.station == name]
        gain = _stepped_gain(name, len(rows), stretches[name], own, offsets, limit, network)
        if open_ := [d for d in doubts if name in (*d.first, *d.second, d.link)]:
            gain = _undecided(gain, open_, limit)
        elif gain.flagged:
            gains += _corrections(name, stretches[name], own, offsets, limit)
        stations[name] = gain
    warnings = _caveats(data, offsets, dated=dated, pooled=bool(fit.dof))
    warnings += [f"{each}. No factor mends that, so it gets none." for each in instabilities]
    warnings += [
        f"{doubt}. These stations get no factor; calibrate one of them, or add others."
        for doubt in doubts
    ]
    return GainAudit(
        stations=stations,
        changes=tuple(sorted(changes, key=lambda change: change.time)),
        gains=tuple(gains),
        scatter=fit.scatter if fit.dof else offsets.spread,
        points=_points(data, 10**ratio, 10**level),
        warnings=(*data.warnings, *warnings),
        instabilities=tuple(instabilities),
        ambiguities=tuple(doubts),
        unchecked=tuple(data.unchecked),
        read_as=data.read_as,
        _subject=Subject(data.source, data.emulated),
    )


def _is_off(offsets: Offsets, stretch: int, limit: float) -> bool:
    return bool(abs(offsets.levels[stretch]) > max(limit, offsets.sure[stretch]))


def _stepped_gain(
    name: str,
    readings: int,
    own: Integers,
    changes: Sequence[GainChange],
    offsets: Offsets,
    limit: float,
    network: Network | None,
) -> StationGain:
    worst = int(own[np.argmax(np.abs(offsets.levels[own]))])
    factor, low, high = factors_of(offsets.levels[worst], offsets.margin[worst])
    off = _is_off(offsets, worst, limit)
    hint = hint_for(factor, name, network) if off else changes[0].hint if changes else ""
    status = "changed" if changes else "offset" if off else "steady"
    return StationGain(factor, low, high, status != "steady", readings, hint, status)


def _corrections(
    name: str, own: Integers, changes: Sequence[GainChange], offsets: Offsets, limit: float
) -> list[Correction]:
    """A stretch that looks right keeps its site effect; the others are brought to it."""
    best = int(own[np.argmin(np.abs(offsets.levels[own]))])
    sound = 0.0 if _is_off(offsets, best, limit) else offsets.levels[best]
    edges = [-math.inf, *(change.time for change in changes), math.inf]
    return [
        Correction(name, float(10 ** (offsets.levels[k] - sound)), *edges[i : i + 2])
        for i, k in enumerate(own)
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


def _undecided(gain: StationGain, doubts: Sequence[Ambiguity], limit: float) -> StationGain:
    """Widen the interval to both answers. A fault that shows under either keeps its flag."""
    width = math.prod(max(doubt.factor, 1 / doubt.factor) for doubt in doubts)
    gain = replace(gain, low=gain.low / width, high=gain.high * width)
    if gain.status == "changed" or gain.low > 10**limit or gain.high < 10**-limit:
        return gain
    return replace(gain, flagged=False, hint="", status="undecided")


def _caveats(data: Teleseisms, offsets: Offsets, *, dated: bool, pooled: bool) -> list[str]:
    caveats, sure = [], float(np.median(offsets.sure))
    if not dated:
        caveats.append("some events have no time, so changes of gain are not looked for.")
    reach = f"only a gain off by more than about {10 ** min(sure, 99):.2g}× is"
    if not pooled:
        caveats.append(
            "there are too few events to tell a gain from the scatter of one reading, so the "
            f"spread between the stations stands in for it, and {reach} surely seen. Add events."
        )
    elif data.wide:
        caveats.append(
            "across a wide network, paths and sites differ for good. The intervals include the "
            f"spread between the stations, so {reach} surely seen."
        )
    return caveats
