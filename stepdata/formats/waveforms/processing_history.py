"""Check from an ObsPy trace's processing history whether it is still the raw record."""

import re
from collections.abc import Iterable
from typing import Any

from instrument_sim.errors import InputError

#: These steps change no sample that they keep.
_CUTS = ("trim", "slice", "split", "merge", "cutout")
#: Every method allows for an offset, so it may have been removed.
_OFFSET = re.compile(r"type='(demean|constant)'")
#: So may a drift; but clipped samples then no longer lie on one level.
_DRIFT = re.compile(r"type='(linear|simple)'")
_PADDED = re.compile(r"fill_value=(?!None).*pad=True")
_STEP = re.compile(r"(\w+)\(")


def steps_of(traces: Iterable[Any]) -> list[tuple[str, str]]:
    """Return the name and the full text of each processing step that ObsPy logged in the traces."""
    texts = dict.fromkeys(str(t) for trace in traces for t in trace.stats.get("processing", ()))
    return [(found[1] if (found := _STEP.search(text)) else text[:40], text) for text in texts]


def require_raw(steps: Iterable[tuple[str, str]], source: str) -> tuple[str, ...]:
    """Refuse processing after which the instrument response no longer applies; return warnings."""
    notes, changes = [], []
    for name, text in steps:
        if name == "trim" and _PADDED.search(text):
            changes.append("trim with a fill_value")
        elif name == "detrend" and _DRIFT.search(text):
            notes.append(f"{source}: is detrended, which can hide clipping. Give the raw trace.")
        elif name not in _CUTS and not (name == "detrend" and _OFFSET.search(text)):
            changes.append(name)
    if changes:
        raise InputError(
            f"{source}: has been through {', '.join(dict.fromkeys(changes))}, so it is no longer "
            "what the instrument recorded. Give the raw trace, with band= in place of a filter. "
            "If your model includes that processing, clear trace.stats.processing."
        )
    return tuple(dict.fromkeys(notes))
