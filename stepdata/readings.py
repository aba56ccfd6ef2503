"""Read amplitude readings, one to a row, and lists of origins from tables and bulletins."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from instrument_sim.argument_checks import checked, is_a, wrong_argument
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import iso_time
from stepdata.files import PathLike
from stepdata.formats.amplitude_units import Evidence, infer_units
from stepdata.formats.bulletins import obspy_catalog
from stepdata.formats.bulletins.format_detection import bulletin_reader
from stepdata.formats.bulletins.origin import Amplitude, Bulletin, Origin, make_names_unique
from stepdata.formats.tables import dataframe_input
from stepdata.formats.tables.reading_table import read_origin_table, read_reading_table
from stepdata.input_descriptions import record_read_as
from stepdata.quantities import METRES, UNITS, Quantity, family_of, unit_name
from stepdata.table import Table

if TYPE_CHECKING:
    from obspy.core.event import Catalog, Event

ReadingsLike: TypeAlias = "Table | pd.DataFrame | Catalog | Event | PathLike"
OriginsLike: TypeAlias = "Iterable[Origin] | Origin | pd.DataFrame | Catalog | Event | PathLike"
_MAGNITUDE_HEADER = re.compile(r"(?i)((agency|event|cat|eq)[ _]?)?(ml|mag|magnitude)([ _]?[hv])?")
#: A table has each quantity in one unit.
_TABLE_UNITS = {
    Quantity.DISPLACEMENT: "nm",
    Quantity.VELOCITY: "nm/s",
    Quantity.TRACE: "wa-mm",
    Quantity.FILTERED: "wa-nm",
}
#: In XML, the lengths that a local amplitude is stated in are those of the trace.
_OF_TRACE = {"mm": "wa-mm", "cm": "wa-cm", "nm": "wa-nm"}
_OPTIONAL_COLUMNS = ("phase", "component", "wood_anderson", "flags", "agency_type")


@checked
def read_readings(
    path: "PathLike | pd.DataFrame | Catalog | Event",
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    peak_to_peak: bool = False,
    date_order: str | None = None,
    encoding: str | None = None,
    skip_bad: bool = False,
    channels: Sequence[str] = (),
    durations: bool = False,
) -> Table:
    """Read amplitudes from a table or a bulletin into a Table with one row for each.

    It reads QuakeML, SeisComP XML, Nordic, IMS1.0, ISF, GSE2.0, Hypoinverse and NEIC listings.

    `columns` maps our names to the file's; "Net+Sta" joins two. `unit` says what the file's
    numbers are, whatever it states. With `peak_to_peak`, amplitudes are halved. With `skip_bad`,
    and always for bulletins, rows that cannot be used are flagged instead of refused. `channels`
    are the sensors to use ("HH", "00.BH?"), the preferred first. With `durations`, those of a
    bulletin become rows too. The table's `read_as` says how the file was understood.

    An ObsPy Catalog or Event is read as its QuakeML would be, and a DataFrame as its CSV.

    >>> frame = pd.DataFrame({"Evid": [1], "Sta": ["SIE"], "Amp": [2.5], "Repi": [40]})
    >>> read_readings(frame, unit="wa-mm").numbers("epicentral_km")
    array([40.])
    """
    unit = unit_name(unit) if unit else None
    if unit and unit not in UNITS and unit != METRES:
        raise InputError(f'unit "{unit:.40}" is unknown. {suggest("", UNITS)}')
    given, path = path, _source(path)
    if bulletin := _read_bulletin(given):
        table = _table_of(bulletin, str(path), unit, durations=durations)
        table = replace(table, row_name="amplitude") if obspy_catalog.is_catalog(given) else table
    else:
        table = read_reading_table(
            path,
            columns or {},
            unit=unit,
            date_order=date_order,
            encoding=encoding,
            lenient=skip_bad,
        )
        if not len(table):
            raise InputError(f"{path}: holds no readings. Check that it has more than a header.")
        table = _with_units(table, unit)
        table = (
            dataframe_input.restore_frame_rows(table, given)
            if isinstance(given, pd.DataFrame)
            else table
        )
    if peak_to_peak:
        table.require("amplitude")
        values, bad = table.try_numbers("amplitude")
        values = values / table.labels("unit").map(lambda name: 1 if unit_name(name) == "s" else 2)
        halved = np.where(bad, table.frame["amplitude"], values) if bad.any() else values
        table = table.with_columns({"amplitude": halved})
    meaning = f"{UNITS[unit].meaning}, as given" if unit and unit in UNITS else ""
    facts = record_read_as(
        path, amplitudes=meaning, peak_to_peak="halved, as asked" if peak_to_peak else ""
    )
    channels = [channels] if isinstance(channels, str) else channels
    return replace(table, read_as={**table.read_as, **facts}, channels=tuple(channels))


def as_readings(given: Any, *, durations: bool = False) -> Table:
    """Return a Table as it is, and read anything else that `read_readings` takes into one."""
    if isinstance(given, Table):
        return given
    if isinstance(given, pd.DataFrame):
        table = Table(dataframe_input.normalise_frame(given), "readings")
        if given.empty or not dataframe_input.needs_reading(table):
            return table
    elif not (isinstance(given, str | os.PathLike) or obspy_catalog.is_catalog(given)):
        raise wrong_argument(
            "readings", given, "a Table, a DataFrame, an ObsPy Catalog or a file name"
        )
    return read_readings(given, durations=durations)


def as_origins(given: Any) -> list[Origin]:
    """Return a list of Origin from origins, ours or ObsPy's, or from what `read_origins` takes."""
    if isinstance(given, str | os.PathLike | pd.DataFrame) or obspy_catalog.is_catalog(given):
        return read_origins(given)
    single = is_a(given, "obspy", "Origin") or not isinstance(given, Iterable)
    items = [given] if single else list(given)
    if all(isinstance(item, Origin) for item in items):
        return items
    if not all(is_a(item, "obspy", "Origin") for item in items):
        raise wrong_argument("origins", given, "a list of Origin, an ObsPy Catalog or a file name")
    from obspy.core.event import Event

    return read_origins([Event(resource_id=f"{o.resource_id}/event", origins=[o]) for o in items])


def _source(given: Any) -> PathLike:
    if isinstance(given, pd.DataFrame):
        return dataframe_input.as_csv_file(given)
    if obspy_catalog.is_catalog(given):
        return obspy_catalog.SOURCE
    if not isinstance(given, str | os.PathLike):
        raise wrong_argument("path", given, "a file name, a DataFrame or an ObsPy Catalog")
    return given


def _read_bulletin(given: Any) -> Bulletin | None:
    """Read a bulletin file or an ObsPy Catalog. Return None for a table."""
    if obspy_catalog.is_catalog(given):
        return obspy_catalog.read_catalog(given)
    read = None if isinstance(given, pd.DataFrame) else bulletin_reader(given)
    return read(given) if read else None


@checked
def read_origins(
    path: "PathLike | pd.DataFrame | Catalog | Event", *, date_order: str | None = None
) -> list[Origin]:
    """Read the origins of a bulletin, an ObsPy Catalog, a table or a DataFrame.

    A table has the columns event, time, latitude, longitude (degrees) and depth_km.
    """
    given, path = path, _source(path)
    if bulletin := _read_bulletin(given):
        origins = _clean_origins(bulletin, str(path), None, durations=False)
        kept = ("format", "origins", "depths")
        record_read_as(path, **{topic: bulletin.facts.get(topic, "") for topic in kept})
    else:
        origins = read_origin_table(path, date_order)
    if not origins:
        raise InputError(f"{path}: holds no origin. Give a file with at least one.")
    record_read_as(path, events=len(origins))
    return origins


def _clean_origins(
    bulletin: Bulletin, source: str, unit: str | None, durations: bool
) -> list[Origin]:
    make_names_unique(bulletin.origins)
    dropped = 0
    for origin in () if durations else bulletin.origins:
        kept = [row for row in origin.amplitudes if family_of(row.type) != "duration"]
        dropped, origin.amplitudes = dropped + len(origin.amplitudes) - len(kept), kept
    _assign_units(bulletin, unit, source)
    bulletin.facts["durations"] = f"{dropped}, not used" if dropped else ""
    return bulletin.origins


def _table_of(bulletin: Bulletin, source: str, unit: str | None, *, durations: bool) -> Table:
    origins = _clean_origins(bulletin, source, unit, durations)
    with located(source):
        frame = _amplitude_frame(origins)
    if frame.empty:
        raise InputError(
            f"{source}: holds no readings. It is {bulletin.facts['format']} with {len(origins)} "
            f"events, but no {'durations' if durations else 'amplitudes'}. Export it with them."
        )
    if bare := sum(not origin.amplitudes for origin in origins):
        bulletin.notes.append(f"{source}: {bare} of {len(origins)} events have no amplitude.")
    counts: dict[str, str | float] = {"events": len(origins), "rows": len(frame)}
    return Table(
        frame.assign(emulated=1) if bulletin.emulated else frame,
        source,
        row_name="line",
        lenient=True,
        notes=tuple(bulletin.notes),
        read_as=record_read_as(source, **({"format": ""} | counts | bulletin.facts)),
    )


def _assign_units(bulletin: Bulletin, unit: str | None, source: str) -> None:
    """Give each amplitude a unit of `UNITS`. The user's `unit` is that of the file's numbers."""
    rows = [row for origin in bulletin.origins for row in origin.amplitudes]
    if bulletin.xml:
        _apply_xml_conventions(bulletin, [row for row in rows if family_of(row.type) == "local"])
    for row in rows:
        if unit and family_of(row.type) != "duration":
            row.unit = unit
    if rows and unit not in UNITS:
        types, units = np.array([(row.type, row.unit) for row in rows], dtype=object).T
        inferred = infer_units(types, units, _bulletin_evidence(bulletin.origins), by_size=True)
        for row, name in zip(rows, inferred.units.tolist(), strict=True):
            row.unit = _TABLE_UNITS.get(UNITS[name].quantity, name) if name in UNITS else name
            if row.unit != name:
                row.amplitude *= UNITS[name].size / UNITS[row.unit].size
        bulletin.facts["amplitudes"] = "; ".join(inferred.meanings[:6])
        bulletin.notes += [f"{source}: {doubt}" for doubt in inferred.doubts]
    for row in rows:
        if row.type.upper() == "IAML":
            row.type = "AML"


def _apply_xml_conventions(bulletin: Bulletin, local: list[Amplitude]) -> None:
    for row in local:
        row.unit = _OF_TRACE.get(row.unit.casefold(), row.unit)
        if row.type.casefold() == "mlv" and row.unit != "wa-m":
            row.amplitude /= 2
            bulletin.facts["MLv"] = "halved, since SeisComP stores it doubled"


def _bulletin_evidence(origins: list[Origin]) -> Evidence:
    pairs = [(n, row) for n, origin in enumerate(origins) for row in origin.amplitudes]
    event = np.array([n for n, _ in pairs])
    fields = attrgetter("amplitude", "period_s", "epicentral_km", "agency_station_ml", "agency_ml")
    size, period, km, station, same_kind = np.array([fields(row) for _, row in pairs]).T
    depth, any_kind = np.array([(o.depth_km, o.magnitude) for o in origins])[event].T
    # Where an event has no magnitude of the amplitude's kind, any other shows its rough size.
    magnitude = np.where(np.isnan(same_kind), any_kind, same_kind)
    return Evidence(event, size, period, np.hypot(km, np.nan_to_num(depth)), station, magnitude)


def _amplitude_frame(origins: list[Origin]) -> pd.DataFrame:
    """Return a DataFrame of all amplitudes, indexed by line. Empty columns are left out."""
    rows: list[Mapping[str, object]] = []
    for origin in origins:
        head = {"event": origin.event, "time": iso_time(origin.time)}
        place = {"event_latitude": origin.latitude, "event_longitude": origin.longitude}
        tail = {"depth_km": origin.depth_km, **place}
        rows += [head | vars(amplitude) | tail for amplitude in origin.amplitudes]
    if not rows:
        return pd.DataFrame()
    frame = pd.DataFrame(rows).set_index("line")
    empty = [name for name in _OPTIONAL_COLUMNS if not frame[name].astype(bool).any()]
    numeric = ("agency_ml", "agency_station_ml", "correction")
    empty += [name for name in numeric if frame[name].isna().all()]
    return frame.drop(columns=[*empty, "agency_type"] if "agency_ml" in empty else empty)


def _with_units(table: Table, unit: str | None) -> Table:
    """Apply the user's unit, and decide from the table's magnitudes what plain metres mean."""
    if unit:
        uniform = pd.Categorical.from_codes(np.zeros(len(table), dtype=np.int8), [unit])
        table = table.with_columns({"unit": uniform})
    units = table.labels("unit").relabel(unit_name)
    meanings = [UNITS[name].meaning for name in units.values if name in UNITS]
    notes: list[str] = []
    if METRES in units.values and "amplitude" in table:
        rows = np.flatnonzero(units.codes == units.values.index(METRES))
        names = units.map(str, object)
        types = table.labels("type").map(str, object)
        evidence = _table_evidence(table).select(rows)
        inferred = infer_units(types[rows], names[rows], evidence, by_size=False)
        names[rows], meanings = inferred.units, meanings + inferred.meanings
        notes = [f"{table.source}: {doubt}" for doubt in inferred.doubts]
        table = table.with_columns({"unit": names})
    facts = record_read_as(table.source, amplitudes=", ".join(meanings))
    return replace(table, read_as={**table.read_as, **facts}, notes=(*table.notes, *notes))


def _table_evidence(table: Table) -> Evidence:
    headers = [str(name) for name in table.frame.columns if _MAGNITUDE_HEADER.fullmatch(str(name))]
    header = "agency_ml" if "agency_ml" in headers else next(iter(headers), "")
    columns = ("amplitude", "period_s", "distance_km", "epicentral_km", "agency_station_ml", header)
    size, period, km, epicentral, station, event = (table.try_numbers(c)[0] for c in columns)
    km = np.where(np.isnan(km), epicentral, km)
    return Evidence(np.array(table.labels("event").codes), size, period, km, station, event)
