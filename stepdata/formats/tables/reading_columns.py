"""Find seiscal's columns among the headers of a table of amplitude readings, and convert them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from stepdata.formats.tables.column_headers import column_key, split_header
from stepdata.formats.tables.column_matching import (
    Column,
    Source,
    convert_units,
    describe_source,
    matching_headers,
    similar_headers,
    source_of,
)
from stepdata.formats.tables.header_synonyms import DISTANCE, FREQUENCY, READINGS
from stepdata.formats.tables.row_parser import Sheet, headers_matching, with_facts
from stepdata.table import Table

#: One row with a column for each component stands for a row for each.
WIDE = {"amplitude_z": "Z", "amplitude_n": "N", "amplitude_e": "E"}
AMPLITUDES = ("amplitude", *WIDE)
_DISTANCES = ("distance_km", "epicentral_km")
_PLACES = tuple(f"{a}_{b}" for a in ("event", "station") for b in ("latitude", "longitude"))
NUMERIC = (
    *(*AMPLITUDES, "period_s", *_DISTANCES, "depth_km", "weight", "correction", *_PLACES),
    *("agency_ml", "agency_station_ml", "duration_s"),
)
COLUMNS = (
    *("event", "station", "time", "date", "unit", "recorder", "channel", "component", "type"),
    *("wood_anderson", "clipped", "flags", "region", "emulated", "wa_mm", "wa_variant"),
    *("phase", "network", "location", "model", "magnification", *NUMERIC),
)
#: What seiscal adds to a table, besides the columns that it reads.
_RESULTS = (
    *("ground_um", "wa_mm_std", "ground_um_std", "station_ml", "event_ml", "peak_time"),
    *("station_magnitude", "event_magnitude", "magnitude_type"),
)


def with_standard_columns(
    sheet: Sheet, mapped: Mapping[str, list[str]], unit: str | None
) -> tuple[Table, dict[str, str]]:
    """Add seiscal's columns to a table, and return the units that its amplitude headers state.

    The headers that the user `mapped` come first, then the standard names, then their synonyms.
    """
    table = sheet.table
    mapped = {name: [_header_named(sheet, p) for p in parts] for name, parts in mapped.items()}
    named = [part for parts in mapped.values() for part in parts]
    table.require(*named, remedy="Check the column map.")
    headers = {name: name for name in READINGS if name in table}
    headers |= {name: parts[0] for name, parts in mapped.items()}
    free = [str(h) for h in table.frame.columns if h not in (*COLUMNS, *_RESULTS, *named)]
    settled = _settled_columns(set(headers)) | ({"unit"} if unit else set())
    rivals = _match_synonyms(sheet, headers, free, settled) if free else {}
    notes = _match_bare_distance(sheet, headers, free)
    sources = {name: _source(sheet, name, header, unit) for name, header in headers.items()}
    resembling = similar_headers(_columns_in_doubt(headers, settled), free) | rivals
    notes += _unused_header_warnings(table.title, resembling)
    table = _add_columns(table, sources, mapped)
    units = {name: source.unit for name, source in sources.items() if name in AMPLITUDES}
    return replace(table, notes=(*table.notes, *notes), resembling=resembling), units


def _header_named(sheet: Sheet, text: str) -> str:
    found = headers_matching(sheet, text)
    return found[0] if text not in sheet.table and len(found) == 1 else text


def _source(sheet: Sheet, name: str, header: str, amplitude_unit: str | None) -> Source:
    if name not in READINGS or (amplitude_unit and name in AMPLITUDES):
        return Source(header, "")
    source = source_of(sheet, name, READINGS[name], header)
    in_hz = name == "period_s" and not source.unit and _is_frequency(header)
    return Source(header, "hz") if in_hz else source


def _add_columns(table: Table, sources: dict[str, Source], mapped: dict[str, list[str]]) -> Table:
    added, phrases = {}, []
    for name, source in sources.items():
        column, header = READINGS.get(name), source.header
        if len(parts := mapped.get(name, [])) > 1:
            texts = [pd.Series(table.labels(p).map(str, object), table.frame.index) for p in parts]
            added[name] = texts[0].str.cat(texts[1:], sep=" " if name == "time" else ".")
        elif header != name or (column and column.units.get(source.unit, 1) != 1):
            added[name] = convert_units(table, column, source) if column else table.frame[header]
        if name in AMPLITUDES:
            phrases.append(_amplitude_phrase(name, *source))
        elif (
            column
            and name in added
            and (name not in mapped or source.unit not in ("", column.unit))
        ):
            phrases.append(describe_source(name, column, source))
    # A mapped column must not be overwritten either.
    kept = {f"{name}_original": table.frame[name] for name in added if name in table}
    table = table.with_columns(kept | added) if added else table
    return with_facts(table, columns=", ".join(filter(None, phrases)))


def _amplitude_phrase(name: str, header: str, unit: str) -> str:
    stated = f" in {unit}" if unit else ""
    remark = " (headed peak to peak)" if _says_peak_to_peak(header) else ""
    return f'{name} from "{header}"{stated}{remark}' if header != name or unit else ""


def _match_synonyms(
    sheet: Sheet, headers: dict[str, str], free: list[str], settled: set[str]
) -> dict[str, list[str]]:
    """Move each sole match from `free` to `headers`; return the columns with several matches."""
    rivals = {}
    for name, column in READINGS.items():
        if name in settled or (name in WIDE and "amplitude" in headers):
            continue
        found = matching_headers(sheet, column, free)
        if name == "period_s":  # a frequency beside a period says the same
            found = [header for header in found if not _is_frequency(header)] or found
        if len(found) == 1:
            headers[name] = found[0]
            free.remove(found[0])
        elif found:
            rivals[name] = found
    return rivals


def _columns_in_doubt(headers: dict[str, str], settled: set[str]) -> dict[str, Column]:
    # Beside an amplitude or a distance that was only inferred, a similar header raises doubt.
    closed = settled | _settled_columns(set(headers)) - {"amplitude", *_DISTANCES}
    if headers.keys() >= set(_DISTANCES) or "distance_km" in settled:
        closed.update(_DISTANCES)
    if headers.keys() & _DISTANCES:
        closed.update(_PLACES)
    if "date" in headers:
        closed.add("time")
    return {name: column for name, column in READINGS.items() if name not in closed}


def _settled_columns(present: set[str]) -> set[str]:
    """Return the columns for which no other header is sought, given those that are present."""
    settled = set(present)
    if present.intersection(AMPLITUDES):
        settled.update(AMPLITUDES)
    if len(present & {*_DISTANCES, "depth_km"}) > 1:
        settled.update(_DISTANCES)
    return settled


def _is_frequency(header: str) -> bool:
    return any(unit == "hz" or re.fullmatch(FREQUENCY, name) for name, unit in split_header(header))


def _match_bare_distance(sheet: Sheet, headers: dict[str, str], free: list[str]) -> list[str]:
    """Take a bare distance as epicentral if it is in degrees or has a depth; return warnings."""
    if headers.keys() & _DISTANCES or len(found := matching_headers(sheet, DISTANCE, free)) != 1:
        return []
    free.remove(header := found[0])
    in_degrees = source_of(sheet, "distance_km", DISTANCE, header).unit == "deg"
    headers["epicentral_km" if in_degrees or "depth_km" in headers else "distance_km"] = header
    if in_degrees or "depth_km" not in headers:
        return []
    return [
        f'{sheet.table.title}: "{header}" is taken as the epicentral distance, because a depth '
        f"stands beside it. If it is hypocentral, give {_columns_option('distance_km', header)}."
    ]


def _unused_header_warnings(title: str, resembling: Mapping[str, list[str]]) -> Iterator[str]:
    meanings: dict[str, list[str]] = {}
    for name, headers in resembling.items():
        for header in headers:
            meanings.setdefault(header, []).append(name)
    for header, names in meanings.items():
        give = _columns_option(names[0], header)
        if names[0] == "amplitude" and _says_peak_to_peak(header):
            give += " and --peak-to-peak"
        yield f'{title}: column "{header}" is not used. If it is {" or ".join(names)}, give {give}.'


def _says_peak_to_peak(header: str) -> bool:
    return bool(re.search(r"(^|_)(p_?[2t]?_?p|peak_(to_)?peak)(_|$)", column_key(header)))


def _columns_option(name: str, header: str) -> str:
    return f"--columns {name}={header}" if header.isidentifier() else f'--columns "{name}={header}"'
