"""Read a list of event magnitudes of one type from a table or a bulletin."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from instrument_sim.errors import InputError
from stepdata.files import PathLike, split_address
from stepdata.formats.bulletins.event_magnitudes import StatedMagnitude, stated_magnitudes
from stepdata.formats.bulletins.nordic_writer import TYPES, letter_of
from stepdata.formats.bulletins.origin import Bulletin
from stepdata.formats.tables.table_files import read_table
from stepdata.input_descriptions import record_read_as
from stepdata.physical_ranges import MAGNITUDE
from stepdata.quantities import type_key, usual_type
from stepdata.table import Table

_DEFAULTS = ("ml", "magnitude", "event_ml", "event_magnitude", "mag")
#: The last of each is the header in the catalogues of the USGS and of FDSN services.
_KINDS, _ERRORS = ("magnitude_type", "magType"), ("error", "magError")
_PLACES = ("latitude", "longitude", "event_latitude", "event_longitude")
_SPELT = {kind.casefold(): kind for kind in ("ML", "mb", "Ms", "Mw", "Mc", "Md", "mbLg")}
_ByEvent = list[list[StatedMagnitude]]


@dataclass(frozen=True, eq=False)
class MagnitudeList:
    """The magnitudes of events. Their `type` is empty if the file does not state it.

    `frame` has event, magnitude and error (or NaN); for a bulletin also time, latitude, longitude.
    """

    file: str
    frame: pd.DataFrame
    type: str
    emulated: bool
    table: Table | None = None
    warnings: tuple[str, ...] = ()

    def origins(self) -> pd.DataFrame:
        """Return each event's time (s since 1970), latitude and longitude; NaN where unknown."""
        if (table := self.table) is None:
            return self.frame[["time", "latitude", "longitude"]]
        place = {n: table.numbers(n if n in table else f"event_{n}") for n in _PLACES[:2]}
        return pd.DataFrame({"time": table.times("time"), **place})


def read_magnitude_list(address: PathLike, usual_type: str = "") -> MagnitudeList:
    """Read the magnitudes named as FILE, TABLE:COLUMN, FILE:TYPE or BULLETIN:TYPE:AGENCY."""
    file, item = split_address(address)
    if listed := stated_magnitudes(file):
        return _from_bulletin(file, *listed, item or usual_type)
    return _from_table(file, item or "", usual_type)


def are_alike(one: str, other: str) -> bool:
    """Check whether two magnitude types are so alike that one conversion serves both.

    >>> [are_alike(*pair) for pair in (("MS", "Ms"), ("mww", "Mw"), ("mB", "mb"), ("ML", "Md"))]
    [True, True, False, False]
    """
    return type_key(one) == type_key(other) or letter_of(one) == letter_of(other) != ""


def _from_table(file: str, item: str, usual: str) -> MagnitudeList:
    """Read magnitudes from a table. `item` names a column or, failing that, a magnitude type."""
    names = (*filter(None, [item or usual]), *_DEFAULTS)
    known = ("event", *_ERRORS, "emulated", "time", "station", *_KINDS, *_PLACES, *names)
    table = read_table(file, known)
    types = table.labels(_first_present(table, _KINDS))
    named = [k for k in types.values if k and item not in table and type_key(k) == type_key(item)]
    item = "" if named else item
    column = item or _default_column(table, names)
    frame = _magnitude_frame(table, column, not item or column in ("ml", "magnitude", "mag"))
    kinds = list(filter(None, types.values)) if column.casefold() in _DEFAULTS else []
    if named or (usual and len(kinds) > 1):
        if not (chosen := named or [k for k in kinds if are_alike(k, usual)]):
            raise InputError(f'{file}: has no magnitude "{usual}". It has: {", ".join(kinds):.80}.')
        kinds = chosen
        frame["magnitude"] = frame["magnitude"].where(types.map(chosen.__contains__, bool))
    mixed = f"{file}: its magnitudes are of several types ({', '.join(kinds):.80}), taken as one."
    warnings = (f"{mixed} Choose with FILE:TYPE.",) if len({*map(type_key, kinds)}) > 1 else ()
    return MagnitudeList(file, frame, _type_of(column, kinds), table.is_emulated, table, warnings)


def _first_present(table: Table, names: Sequence[str]) -> str:
    return next((name for name in names if name in table), names[0])


def _default_column(table: Table, names: Sequence[str]) -> str:
    headers = {str(header).casefold(): str(header) for header in table.frame.columns}
    return next((headers[n.casefold()] for n in names if n.casefold() in headers), "ml")


def _magnitude_frame(table: Table, column: str, with_errors: bool) -> pd.DataFrame:
    table.require(column, remedy="Name the column as FILE:COLUMN.")
    values = table.numbers(column)
    low, high = MAGNITUDE.possible
    cause = "is no magnitude. Leave the cell empty if unknown."
    table.refuse((values < low) | (values > high), lambda row: f"{column} {values[row]:g} {cause}")
    errors = table.numbers(_first_present(table, _ERRORS)) if with_errors else np.nan
    events = table.labels("event").map(str, object)
    return pd.DataFrame({"event": events, "magnitude": values, "error": errors})


def _type_of(column: str, row_types: list[str]) -> str:
    if row_types and all(are_alike(kind, row_types[0]) for kind in row_types):
        return row_types[0]
    return column if column in TYPES.values() else _SPELT.get(column.casefold(), "")


def _from_bulletin(file: str, bulletin: Bulletin, stated: _ByEvent, item: str) -> MagnitudeList:
    kind, _, agency = item.partition(":")
    labels = (":".join((m.type, *m.makers[:1])).rstrip(":") for event in stated for m in event)
    offer = ", ".join(f"{name} ({n})" for name, n in Counter(labels).most_common(12)) or "none"
    if not kind:
        leading = {type_key(event[0].type): event[0].type for event in stated if event}
        if len(leading) != 1:
            raise InputError(
                f"{file}: its preferred magnitudes are not of one type. Name it as FILE:TYPE or "
                f"FILE:TYPE:AGENCY. It has: {offer}."
            )
        (kind,) = leading.values()
    chosen = _select_magnitudes(stated, kind, agency, nordic=bulletin.facts["format"] == "Nordic")
    if not (firsts := [event[0] for event in chosen if event]):
        raise InputError(f'{file}: has no magnitude "{item:.60}". It has: {offer}.')
    remedy = "" if agency else f" Choose with FILE:{kind}:AGENCY. It has: {offer}."
    warnings = tuple(_mixture_warnings(file, chosen, kind, remedy))
    rows = []
    for origin, magnitudes in zip(bulletin.origins, chosen, strict=True):
        m = magnitudes[0] if magnitudes else StatedMagnitude(kind, np.nan, ())
        rows.append((origin.event, origin.time, origin.latitude, origin.longitude, m.value, m.std))
    frame = pd.DataFrame(rows, columns=["event", "time", *_PLACES[:2], "magnitude", "error"])
    record_read_as(file, format=bulletin.facts["format"], events=len(frame))
    return MagnitudeList(file, frame, firsts[0].type, bulletin.emulated, None, warnings)


def _select_magnitudes(stated: _ByEvent, kind: str, agency: str, *, nordic: bool) -> _ByEvent:
    wanted = TYPES.get(letter_of(kind), kind) if nordic else kind
    types = {m.type for event in stated for m in event}
    # Ms and MS are two types in Nordic. Elsewhere a synonym serves if the name itself is absent.
    fold: Callable[[str], str] = usual_type
    if nordic and wanted in types:
        fold = str
    elif type_key(wanted) in map(type_key, types):
        fold = type_key
    chosen = [[m for m in event if fold(m.type) == fold(wanted)] for event in stated]
    if agency := agency.casefold():
        return [[m for m in event if agency in map(str.casefold, m.makers)] for event in chosen]
    return chosen


def _mixture_warnings(file: str, chosen: _ByEvent, kind: str, remedy: str) -> Iterator[str]:
    if count := sum(len({m.value for m in event}) > 1 for event in chosen):
        yield f"{file}: {count} events have several {kind}; the preferred or first is used.{remedy}"
    if len(makers := {event[0].makers[0] for event in chosen if event and event[0].makers}) > 1:
        yield f"{file}: its {kind} come from {', '.join(sorted(makers)):.80}, mixed."
