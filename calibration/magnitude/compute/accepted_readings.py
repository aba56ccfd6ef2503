"""Which readings are of the kind that a scale takes."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Scale
from calibration.readings.flags import ASIDE, Flag, Marks
from calibration.readings.measured_values import quantities_of
from instrument_sim.errors import InputError
from stepdata.quantities import Quantity, type_key, usual_type
from stepdata.table import Labels, Table

#: What tells two readings of one event apart, and what tells two events apart.
_READING = ("station", "network", "location", "channel", "component", "type", "phase")
_ORIGIN = ("time", "depth_km", "event_latitude", "event_longitude")


def with_one_event(table: Table) -> Table:
    """A table without events is of one, if no reading repeats and nothing tells of a second."""
    if "event" in table or "station" not in table or table.hint("event"):
        return table
    repeated = table.frame.duplicated([name for name in _READING if name in table]).any()
    if repeated or any(len(table.labels(name).values) > 1 for name in _ORIGIN):
        return table
    note = f"{table.title}: has no event column, so all its readings are taken as of one event."
    named = table.with_columns({"event": PurePath(table.source).stem})
    return replace(named, notes=(*table.notes, note))


def _types_of(table: Table, scale: Scale) -> Labels:
    """For a scale of one wave, the phase stands in for a missing type."""
    types = table.labels("type")
    if scale.quantity == "duration":  # the type beside a duration_s is that of the amplitude
        return types.relabel(lambda _: "") if "duration_s" in table else types
    if scale.quantity == "amplitude":
        return types
    return types.paired(table.labels("phase"), lambda kind, phase: kind or phase)


def keep_own_type(marks: Marks, events: Labels, scale: Scale) -> None:
    types = _types_of(marks.table, scale)
    if types.values == [""]:
        return
    order = [type_key(name) for name in scale.types]
    usual = [usual_type(name) for name in scale.types]

    def place(name: str) -> int:
        if type_key(name) in order:
            return order.index(type_key(name))
        return usual.index(usual_type(name)) if usual_type(name) in usual else len(order)

    rank = types.map(place, int)
    best = np.full(len(events.values), len(order) - 1)
    preferred = ~marks.has(Flag.NOT_PREFERRED)
    np.minimum.at(best, events.codes[preferred], rank[preferred])
    other = (
        (rank != best[events.codes]) & types.map(bool, bool) & (preferred | (rank == len(order)))
    )
    if other.all():
        raise InputError(
            f"{marks.table.source}: no readings of a type that {scale.name} takes "
            f"({', '.join(scale.types)}); it has {', '.join(types.values[:8])}. Choose another "
            "scale."
        )
    marks.add(other, Flag.OTHER_TYPE)
    used = pd.unique(types.codes[~other & preferred])
    marks.state(types_used=", ".join(filter(None, (types.values[code] for code in used))))


def keep_ground_motion(marks: Marks, scale: Scale) -> None:
    """A Wood-Anderson's peak was read on another wave than those of other scales."""
    if scale.quantity == "amplitude":
        return
    quantity = quantities_of(marks.table)
    other = np.isin(quantity, (Quantity.TRACE, Quantity.FILTERED, Quantity.DURATION))
    other &= ~marks.has(ASIDE)
    if other.any() and np.all(other | marks.has(ASIDE)):
        raise InputError(
            f"{marks.table.source}: has Wood-Anderson amplitudes or durations, and {scale.name} "
            "takes ground motion. Choose another scale, or state the unit with --unit.",
            "unit",
        )
    marks.add(other, Flag.OTHER_QUANTITY)
