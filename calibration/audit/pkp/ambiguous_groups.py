"""Where stations disagree in groups, and no majority shows which group is wrong."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration.audit.pkp.gain_changes import GainChange
from calibration.audit.pkp.network_reference import Offsets
from calibration.audit.pkp.station_levels import SMALLEST_CHANGE, LevelFit
from calibration.audit.pkp.teleseisms import Teleseisms
from instrument_sim.arrays import Mask
from instrument_sim.network import iso_time

#: Changes this many events apart may be one: so well are they dated.
_TOGETHER = 4
_LISTED = 6


@dataclass(frozen=True)
class Ambiguity:
    """The `second` group stands at `factor` times the `first`, from `time` on (NaN: throughout).

    `link` is the only station that ties the two together, if that is the cause.
    """

    first: tuple[str, ...]
    second: tuple[str, ...]
    factor: float
    time: float = math.nan
    link: str = ""

    def __str__(self) -> str:
        first, second = (
            ", ".join(group[:_LISTED]) + ", …" * (len(group) > _LISTED)
            for group in (self.first, self.second)
        )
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
    """Changes that as many stations share as stayed the same, and the changes that stand."""
    spans = pd.Series(data.times[data.events]).groupby(data.stations).agg(["min", "max"])
    spans = spans.drop(index=list(unsteady))
    found, left = [], list(changes)
    for change in sorted(changes, key=lambda c: -abs(math.log(c.factor))):
        if change not in left:
            continue
        begin, end = np.searchsorted(data.times, [change.earliest, change.latest])
        early, late = data.times[
            np.clip([begin - _TOGETHER, end + _TOGETHER], 0, len(data.times) - 1)
        ]
        near = [c for c in left if c.latest >= early and c.earliest <= late and c is not change]
        near = [change, *(c for c in near if c.station != change.station)]
        across = spans.index[(spans["min"] < change.time) & (spans["max"] >= change.time)]
        steps = {data.station_names[station]: 0.0 for station in across}
        steps |= {c.station: math.log10(c.factor) for c in reversed(near)}
        reach = max(SMALLEST_CHANGE, math.log10(change.high / change.low))
        own = steps[change.station]
        alike = [name for name, step in steps.items() if step and abs(step - own) <= reach]
        rest = [name for name in steps if name not in alike]
        if rest and len(alike) >= sum(not steps[name] for name in rest):
            apart = np.mean([steps[n] for n in alike]) - np.median([steps[n] for n in rest])
            found.append(Ambiguity(tuple(rest), tuple(alike), float(10**apart), change.time))
            left = [c for c in left if c not in near]
    return found, left


def single_links(
    data: Teleseisms, fit: LevelFit, offsets: Offsets, limit: float
) -> list[Ambiguity]:
    """An earlier and a later network that differ, and have only one station in common."""
    spans = pd.Series(data.events).groupby(data.stations).agg(["min", "max"]).to_numpy()
    stretch = pd.Series(fit.stretch).groupby(data.stations).agg(["min", "max"]).to_numpy()
    names, found, seen = np.array(data.station_names), [], set()
    for cut in np.unique(spans[:, 0])[1:]:
        before, after = spans[:, 1] < cut, spans[:, 0] >= cut
        link = np.flatnonzero(~before & ~after)
        if len(link) != 1 or not before.any() or link[0] in seen:
            continue
        old, new = stretch[before, 1], stretch[after, 0]
        apart = float(np.median(offsets.levels[new]) - np.median(offsets.levels[old]))
        if abs(apart) > max(limit, float(np.median(offsets.sure[np.append(old, new)]))):
            seen.add(link[0])
            first, second = (tuple(names[group].tolist()) for group in (before, after))
            found.append(
                Ambiguity(first, second, 10**apart, float(data.times[cut]), str(names[link[0]]))
            )
    return found


def even_split(
    data: Teleseisms, fit: LevelFit, offsets: Offsets, limit: float, steady: Mask
) -> list[Ambiguity]:
    """Groups of stations at clearly different levels, none of which is a majority."""
    nearest = pd.Series(np.abs(offsets.levels)[fit.stretch]).groupby(data.stations).idxmin()
    own = fit.stretch[nearest.to_numpy()]
    order = np.flatnonzero(steady[own])
    order = order[np.argsort(offsets.levels[own[order]])]
    levels, sure = offsets.levels[own[order]], offsets.sure[own[order]]
    gaps = np.diff(levels) > np.maximum(np.maximum(sure[1:], sure[:-1]), limit / 2)
    groups = sorted(np.split(np.arange(len(order)), np.flatnonzero(gaps) + 1), key=len)
    if 2 * len(groups[-1]) > len(order):
        return []
    # A group that is only outnumbered by unrelated faults is still the network.
    rival = groups[-2]
    apart = float(levels[groups[-1]].mean() - levels[rival].mean())
    if abs(apart) <= limit or 2 * len(rival) <= len(groups[-1]):
        return []
    first, second = (
        tuple(sorted(data.station_names[k] for k in order[group])) for group in (rival, groups[-1])
    )
    return [Ambiguity(first, second, 10**apart)]
