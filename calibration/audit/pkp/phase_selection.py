"""Select one phase, component and band of periods per event, so that amplitudes are comparable."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibration.readings.flags import Flag, Marks
from instrument_sim.array_types import Floats, Integers, Mask
from stepdata.quantities import family_of
from stepdata.table import Labels, Table

#: Short-period P is read from 0.3 to 3 s: this ratio either side of its usual period.
BAND_RATIO = 3.0
#: Surface waves are used only where they outnumber the body waves by this much.
_SURFACE_LEAD = 3
_LISTED = 5


def families_of(table: Table) -> Labels:
    """Classify each reading by its type, or else its phase, as "body", "surface", "local", etc."""

    def family(kind: str, phase: str) -> str:
        if any(re.fullmatch(r"L[RQ]?M?|MLR", word) for word in (kind, phase)):
            return "surface"  # ISF's long waves, which would pass for local types
        return family_of(kind) or family_of(phase)

    return table.labels("type").paired(table.labels("phase"), family)


def kinds_of(table: Table, components: Labels) -> Labels:
    """Label each reading by type and phase, such as "AMB P". Case matters: pP is not PP."""

    def kind(name: str, phase: str) -> str:
        name = "AMB" if name.upper() in ("AMB", "IAMB") else name
        words = (re.sub(r"^pkp|^p$", lambda match: match[0].upper(), w) for w in (name, phase))
        return " ".join(dict.fromkeys(word for word in words if word))

    kinds = table.labels("type").paired(table.labels("phase"), kind)
    return kinds.paired(
        components, lambda text, part: text if part in ("", "Z") else f"{text} on {part}".strip()
    )


def most_read(events: Integers, kinds: Integers, sensors: Integers, rows: Mask) -> Mask:
    """Select the kind of reading that most sensors of each event have; in a tie, the commoner."""
    if not rows.any() or kinds[rows].min() == kinds[rows].max():
        return np.ones(len(rows), dtype=bool)
    read = pd.DataFrame({"event": events, "kind": kinds, "sensor": sensors})[rows].drop_duplicates()
    counts = read.groupby(["event", "kind"]).size().reset_index(name="count")
    counts["total"] = counts.groupby("kind")["count"].transform("sum")
    best = counts.sort_values(["count", "total", "kind"]).drop_duplicates("event", keep="last")
    chosen = np.full(events.max() + 1, -1)
    chosen[best["event"].to_numpy()] = best["kind"].to_numpy()
    return np.asarray(kinds == chosen[events])


def keep_one_phase(
    marks: Marks, events: Integers, sensors: Integers, kinds: Labels, surface: Mask, filled: Mask
) -> None:
    """Flag all but one kind of reading per event, and readings with periods outside its band."""
    rows = marks.usable & filled
    long = np.sum(rows & surface) > _SURFACE_LEAD * np.sum(rows & ~surface)
    marks.add(surface != long, Flag.OTHER_TYPE)
    commonest = most_read(events, kinds.codes, sensors, marks.usable & filled)
    marks.add(filled & ~commonest, Flag.OTHER_TYPE)
    period = marks.table.try_numbers("period_s")[0]
    usual = usual_periods(events, period, marks.usable & filled)
    outside = (period > usual * BAND_RATIO) | ((period > 0) & (period < usual / BAND_RATIO))
    marks.add(outside, Flag.OTHER_TYPE)


def usual_periods(events: Integers, period: Floats, rows: Mask) -> Floats:
    """Return each row's event's median period: the lower one, so never between two bands."""
    given = pd.Series(np.where(rows & (period > 0), period, np.nan))
    medians = given.groupby(events).quantile(0.5, interpolation="lower")
    return np.asarray(medians.reindex(events), float)


def state_phases(marks: Marks, events: Integers, kinds: Labels, rows: Mask) -> None:
    first = np.flatnonzero(rows)[np.unique(events[rows], return_index=True)[1]]
    counts = Counter(kinds.values[code] for code in kinds.codes[first].tolist())
    named = abridged([f"{kind or 'unnamed'} in {n}" for kind, n in counts.most_common()], _LISTED)
    period = marks.table.try_numbers("period_s")[0][rows]
    period = period[period > 0]
    ends = dict.fromkeys(f"{end:.2g}" for end in np.sort(period)[[0, -1] if len(period) else []])
    phase = f"the most read of each event ({named})"
    band = f"{' to '.join(ends)} s, within {BAND_RATIO:g}× of each event's median period"
    same = "so taken to be the same at all stations"
    marks.state(
        phase=f"not named, {same}" if set(counts) == {""} else phase,
        band=band if len(period) else f"not given, {same}",
    )


def abridged(names: Sequence[str], most: int) -> str:
    """Join the first `most` names with commas, and end in an ellipsis if there are more."""
    return ", ".join([*names[:most], "…"] if len(names) > most else names)
