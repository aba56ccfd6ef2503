"""Compare many pulses, to find when an instrument changed and whether repeated pulses agree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, starmap
from typing import TYPE_CHECKING, Any, NamedTuple

from calibration.sensor.pulse.digitised_trace import SIGNIFICANT
from calibration.sensor.pulse.pulse_fit import PulseFit
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Result, Subject

if TYPE_CHECKING:
    import pandas as pd


class PulseChange(NamedTuple):
    """A change of a station's instrument or magnification (`what`) from `old` to `new`.

    It fell between the pulses at `after` and `before` (seconds since 1970). `support` counts the
    dates that show the old state and the new.
    """

    station: str
    what: str
    old: str
    new: str
    after: float
    before: float
    support: tuple[int, int]


class Repeat(NamedTuple):
    """Two pulses of one station and time, and their largest difference in standard deviations."""

    first: str
    second: str
    quantity: str
    deviations: float
    agree: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class PulseHistory(Result):
    """The fits of many pulses (`records`, in the order given), and what follows from them.

    `changes` date each change of a station's instrument or magnification. `repeats` compare pulses
    of one station and time, such as two digitisations of one.
    """

    records: tuple[PulseFit, ...]
    changes: tuple[PulseChange, ...]
    repeats: tuple[Repeat, ...]
    warnings: tuple[str, ...]

    @property
    def frame(self) -> "pd.DataFrame":
        """Return a table with a row for each pulse, in the units of `PulseFit` and in UTC."""
        import pandas as pd

        frame = pd.DataFrame(map(_row, self.records))
        frame["time"] = pd.to_datetime(frame["time"], unit="s")
        return frame.assign(emulated=True) if self._subject.emulated else frame


def history_of(fits: Sequence[PulseFit], warnings: Sequence[str]) -> PulseHistory:
    stations: dict[str, dict[float, list[PulseFit]]] = defaultdict(lambda: defaultdict(list))
    dated = sorted((fit for fit in fits if not math.isnan(fit.time)), key=lambda fit: fit.time)
    for fit in dated:
        stations[fit.station][fit.time].append(fit)
    changes: list[PulseChange] = []
    repeats: list[Repeat] = []
    for station, dates in sorted(stations.items()):
        groups = list(dates.values())
        dated_changes = [*_instrument_changes(station, groups), *_gain_changes(station, groups)]
        changes += sorted(dated_changes, key=lambda change: change.before)
        pairs = (pair for group in groups for pair in combinations(group, 2))
        repeats += filter(None, starmap(_compare_pair, pairs))
    warnings = list(warnings)
    if dated and (undated := [fit.record for fit in fits if math.isnan(fit.time)]):
        warnings.append(
            f"The history leaves out {len(undated)} undated, such as {undated[0]}. Give --log."
        )
    warnings += [
        f"{each.first} and {each.second} bear one time but differ in {each.quantity}."
        for each in repeats
        if not each.agree
    ]
    return PulseHistory(
        records=tuple(fits),
        changes=tuple(changes),
        repeats=tuple(repeats),
        warnings=tuple(warnings),
        _subject=Subject(emulated=any(fit._subject.emulated for fit in fits)),
    )


def _instrument_changes(
    station: str, groups: Sequence[Sequence[PulseFit]]
) -> Iterator[PulseChange]:
    """Yield a station's changes of instrument, counting only pulses with a clear verdict."""
    epochs: list[tuple[str, list[float]]] = []
    for group in groups:
        names = {fit.best for fit in group if fit.verdict == "clear"}
        if len(names) == 1:
            if not epochs or epochs[-1][0] not in names:
                epochs.append((names.pop(), []))
            epochs[-1][1].append(group[0].time)
    for (old, until), (new, since) in pairwise(epochs):
        support = len(until), len(since)
        yield PulseChange(station, "instrument", old, new, until[-1], since[0], support)


def _gain_changes(station: str, groups: Sequence[Sequence[PulseFit]]) -> Iterator[PulseChange]:
    """Yield changes of magnification within one instrument; two are quoted at different periods."""
    epochs: list[list[tuple[PulseFit, Estimate]]] = []
    for group in groups:
        sure = [(f, m) for f in group if (m := f.magnification) and f.verdict in ("clear", "fits")]
        for fit, value in sure[:1]:
            previous = epochs[-1][-1] if epochs else None
            if (
                not previous
                or previous[0].best != fit.best
                or _deviations(previous[1], value) > SIGNIFICANT
            ):
                epochs.append([])
            epochs[-1].append((fit, value))
    for until, since in pairwise(epochs):
        (last, old), (first, new) = until[-1], since[0]
        if last.best == first.best:
            times, support = (last.time, first.time), (len(until), len(since))
            yield PulseChange(station, "magnification", repr(old), repr(new), *times, support)


def _deviations(first: Estimate, second: Estimate) -> float:
    return abs(first.value - second.value) / (math.hypot(first.std, second.std) or math.inf)


def _compare_pair(first: PulseFit, second: PulseFit) -> Repeat | None:
    """Compare two pulses of one time, except for the skew, which belongs to the digitisation."""
    if "none fits" in (first.verdict, second.verdict):
        return None
    if first.best != second.best:
        clear = first.verdict == second.verdict == "clear"
        return Repeat(first.record, second.record, "instrument", math.inf, False) if clear else None
    apart = {
        name: _deviations(estimate, second.constants[name])
        for name, estimate in first.constants.items()
        if name in second.constants
    }
    if first.unit == second.unit:
        apart["height"] = _deviations(first.height, second.height)
    if not apart:
        return None
    worst = max(apart, key=apart.__getitem__)
    return Repeat(first.record, second.record, worst, apart[worst], apart[worst] <= SIGNIFICANT)


def _row(fit: PulseFit) -> dict[str, Any]:
    keys = ("record", "station", "time", "best", "verdict", "misfit", "unit")
    row = {key: getattr(fit, key) for key in keys}
    row |= {f"misfit {name}": value for name, value in fit.misfits.items()}
    estimates = {"skew": fit.skew, "height": fit.height, **fit.constants}
    if fit.magnification:
        estimates["magnification"] = fit.magnification
        row["magnification_period"] = fit.period
    for name, estimate in estimates.items():
        row |= {name: estimate.value, f"{name}_std": estimate.std}
    return row | {"warnings": " ".join(fit.warnings)}
