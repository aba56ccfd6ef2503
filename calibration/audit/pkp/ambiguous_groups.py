"""Find groups of stations whose gains disagree, where no majority shows which group is wrong."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration.audit.pkp.gain_changes import GainChange
from calibration.audit.pkp.gain_offsets import Offsets
from calibration.audit.pkp.phase_selection import abridged
from calibration.audit.pkp.station_gain_fit import SMALLEST_CHANGE, LevelFit
from calibration.audit.pkp.teleseisms import Teleseisms
from instrument_sim.array_types import Floats, Mask
from instrument_sim.network import iso_time

#: Changes are dated only to within this many events, so closer ones may be simultaneous.
_TOGETHER = 4
_LISTED = 6


@dataclass(frozen=True)
class Ambiguity:
    """Two groups of stations whose gains disagree, so that either may be the wrong one.

    The `second` reads `factor` times the `first`, from `time` on (NaN: throughout). `link` is the
    only station that ties the two together, if that is the cause.
    """

    first: tuple[str, ...]
    second: tuple[str, ...]
    factor: float
    time: float = math.nan
    link: str = ""

    def __str__(self) -> str:
        first, second = abridged(self.first, _LISTED), abridged(self.second, _LISTED)
        size, date = f"{self.factor:.2f}×", iso_time(self.time)[:10]
        if self.link:
            return (
                f"the data cannot tell whether {second} differ by {size} from {first}, or "
                f"{self.link}, the only link between them, changed around {date}"
            )
        if date:
            return (
                f"the data cannot tell which group changed: around {date}, {second} moved by "
                f"{size} against {first}"
            )
        return f"the data cannot tell which group is wrong: {second} read {size} against {first}"


def ambiguous_changes(
    data: Teleseisms, changes: Sequence[GainChange], unsteady: Iterable[int]
) -> tuple[list[Ambiguity], list[GainChange]]:
    """Split gain changes into ambiguous ones, shared by half the stations or more, and the rest."""
    if not changes:
        return [], []
    spans = pd.Series(data.times[data.events]).groupby(data.stations).agg(["min", "max"])
    spans = spans.drop(index=list(unsteady))
    doubts, left = [], list(changes)
    for change in sorted(changes, key=lambda c: -abs(math.log(c.factor))):
        if change not in left:
            continue
        near = [change, *_simultaneous_changes(change, left, data.times)]
        across = spans.index[(spans["min"] < change.time) & (spans["max"] >= change.time)]
        steps = {data.station_names[station]: 0.0 for station in across}
        steps |= {c.station: math.log10(c.factor) for c in reversed(near)}
        reach = max(SMALLEST_CHANGE, math.log10(change.high / change.low))
        size = steps[change.station]
        alike = [name for name, step in steps.items() if step and abs(step - size) <= reach]
        rest = [name for name in steps if name not in alike]
        if rest and len(alike) >= sum(not steps[name] for name in rest):
            apart = np.mean([steps[n] for n in alike]) - np.median([steps[n] for n in rest])
            doubts.append(Ambiguity(tuple(rest), tuple(alike), float(10**apart), change.time))
            left = [c for c in left if c not in near]
    return doubts, left


def _simultaneous_changes(
    change: GainChange, others: list[GainChange], times: Floats
) -> list[GainChange]:
    begin, end = np.searchsorted(times, [change.earliest, change.latest])
    early, late = times[np.clip([begin - _TOGETHER, end + _TOGETHER], 0, len(times) - 1)]
    return [
        c
        for c in others
        if c.station != change.station and c.latest >= early and c.earliest <= late
    ]


def single_links(
    data: Teleseisms, fit: LevelFit, offsets: Offsets, limit: float
) -> list[Ambiguity]:
    """Find earlier and later sets of stations that differ in gain and share only one station."""
    spans = pd.Series(data.events).groupby(data.stations).agg(["min", "max"]).to_numpy()
    segment = pd.Series(fit.segment).groupby(data.stations).agg(["min", "max"]).to_numpy()
    names, doubts, seen = np.array(data.station_names), [], set()
    for cut in np.unique(spans[:, 0])[1:]:
        before, after = spans[:, 1] < cut, spans[:, 0] >= cut
        link = np.flatnonzero(~before & ~after)
        if len(link) != 1 or not before.any() or link[0] in seen:
            continue
        old, new = segment[before, 1], segment[after, 0]
        apart = float(np.median(offsets.levels[new]) - np.median(offsets.levels[old]))
        if abs(apart) > max(limit, float(np.median(offsets.joint_margin[np.append(old, new)]))):
            seen.add(link[0])
            first, second = (tuple(names[group].tolist()) for group in (before, after))
            doubts.append(
                Ambiguity(first, second, 10**apart, float(data.times[cut]), str(names[link[0]]))
            )
    return doubts


def even_split(
    data: Teleseisms, fit: LevelFit, offsets: Offsets, limit: float, steady: Mask
) -> list[Ambiguity]:
    """Find two groups of stations at clearly different gains, neither of which is a majority."""
    nearest = pd.Series(np.abs(offsets.levels)[fit.segment]).groupby(data.stations).idxmin()
    best = fit.segment[nearest.to_numpy()]
    order = np.flatnonzero(steady[best])
    order = order[np.argsort(offsets.levels[best[order]])]
    levels, margins = offsets.levels[best[order]], offsets.joint_margin[best[order]]
    gaps = np.diff(levels) > np.maximum(np.maximum(margins[1:], margins[:-1]), limit / 2)
    groups = sorted(np.split(np.arange(len(order)), np.flatnonzero(gaps) + 1), key=len)
    if 2 * len(groups[-1]) > len(order):
        return []
    # A group that is only outnumbered by unrelated faults is still the network.
    rival = groups[-2]
    apart = float(levels[groups[-1]].mean() - levels[rival].mean())
    if abs(apart) <= limit or 2 * len(rival) <= len(groups[-1]):
        return []
    names = np.array(data.station_names, dtype=object)[order]
    return [Ambiguity(tuple(sorted(names[rival])), tuple(sorted(names[groups[-1]])), 10**apart)]
