"""Read a network's table of stations, with coordinates, dates and the parameters of stages."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, suggest
from stepdata.files import PathLike
from stepdata.formats.tables.column_headers import split_header, words_of
from stepdata.formats.tables.column_matching import Column, read_known_sheets, with_standard_names
from stepdata.formats.tables.header_synonyms import PERIODS, STATIONS
from stepdata.formats.tables.row_parser import Sheet
from stepdata.formats.tables.table_files import join_sheets
from stepdata.table import Table

_ABBREVIATIONS = {"amplifier": "amp|ampl", "sensor": "seismometer|seis", "damping": "damp"}


def read_station_table(
    path: PathLike, addresses: Collection[str], in_fronts: Collection[str], date_order: str | None
) -> Table:
    """Read a station table whose columns may set the `addresses`, each "stage.parameter".

    A header that fits several addresses goes to the front end's, which are `in_fronts`.
    """
    columns = STATIONS | {address: _column(address) for address in sorted(addresses)}
    sheets = read_known_sheets(path, columns, date_order)
    return join_sheets([_standardise(sheet, columns, in_fronts) for sheet in sheets])


def coordinates_of(table: Table, *, complete: bool = False) -> tuple[Floats, Floats]:
    """Return a table's latitudes and longitudes in degrees; if `complete`, none may be empty."""
    north, east = (table.numbers(name, complete=complete) for name in ("latitude", "longitude"))
    table.refuse(np.abs(north) > 90, lambda row: "the latitude is beyond ±90°. Give degrees.")
    return north, east


def epoch_limits(table: Table, start: str = "start") -> tuple[Floats, Floats]:
    """Return each row's start and end (s since 1970), which are infinite where left empty."""
    starts, ends = np.fmax(table.times(start), -np.inf), np.fmin(table.times("end"), np.inf)
    table.refuse(ends <= starts, lambda row: "the epoch ends before it starts. Check its dates.")
    return starts, ends


def _column(address: str, *, bare: bool = False) -> Column:
    """Describe the headers for "stage.parameter", or if `bare` for the parameter alone."""
    stage, _, parameter = address.rpartition(".")
    first, last = (
        f"({'|'.join(filter(None, [''.join(words_of(part)), _ABBREVIATIONS.get(part)]))})"
        for part in (stage, parameter)
    )
    names = last if bare else first + last
    if parameter.endswith("period"):
        return Column(names, "s", PERIODS, hints=last)
    units = {"corner": "(hz)?", "generator": "(vms|vsm)?"}
    return Column(names + units.get(parameter, ""), hints=last)


def _standardise(sheet: Sheet, columns: dict[str, Column], in_fronts: Collection[str]) -> Table:
    table, free = with_standard_names(sheet, columns)
    table.require("station", remedy="Add it; the first row must name the columns.")
    addresses = [name for name in columns if name not in STATIONS]
    notes, bare = [], {}
    for header in free:
        column = f'{table.title}: column "{header}"'
        fitting = [a for a in addresses if _column(a, bare=True).unit_if_named(header) is not None]
        fitting = [address for address in fitting if address in in_fronts] or fitting
        if any(address in table for address in fitting) or not _has_numbers(table, header):
            fitting = []
        if len(fitting) > 1:
            options = " or ".join(fitting)
            raise InputError(f"{column} may be {options}. Rename it to the one that it is.")
        if fitting:
            bare[fitting[0]] = _column(fitting[0], bare=True)
            notes.append(f"{column} is taken as {fitting[0]}. If it is something else, rename it.")
        else:
            _refuse_near_miss(table, header, addresses)
    if bare:
        both = {a: replace(c, names=f"{c.names}|{columns[a].names}") for a, c in bare.items()}
        table, free = with_standard_names(sheet, columns | both)
    for address in addresses:
        _refuse_foreign_unit(sheet, address, columns[address])
    return replace(table, notes=(*table.notes, *notes, *_unused_warnings(table, free, addresses)))


def _unused_warnings(table: Table, free: list[str], addresses: list[str]) -> Iterator[str]:
    # Where one stage's gain has its column, another gain is the user's own affair.
    known = {name.rpartition(".")[2] for name in addresses if name in table}
    for header in free:
        names = [name for name, headers in table.resembling.items() if header in headers]
        if names := [name for name in names if name.rpartition(".")[2] not in known]:
            remedy = f"If it is {' or '.join(names[:3])}, give it that name, and SI units."
            yield f'{table.title}: column "{header}" is not used. {remedy}'


def _has_numbers(table: Table, header: str) -> bool:
    return any(text[:1].isdigit() or text[:1] == "." for text in table.labels(header).values)


def _refuse_near_miss(table: Table, header: str, addresses: list[str]) -> None:
    """Refuse a header meant for a parameter, but misspelt or in a unit that is not converted."""
    named = "".join(words_of(re.split(r"[(\[]", header)[0]))
    stems = {named, *(stem for stem, _ in split_header(header))}
    for address in addresses:
        if address not in table and any(re.fullmatch(_column(address).names, s) for s in stems):
            raise InputError(
                f'{table.title}: the unit of column "{header}" is not converted. Give the values '
                f"in SI units, under the header {address}."
            )
    if addresses and re.fullmatch(r"\S+\.\S+", header):
        hint = suggest(header, addresses)
        raise InputError(f'{table.title}: column "{header}" is no parameter of a stage. {hint}')


def _refuse_foreign_unit(sheet: Sheet, address: str, column: Column) -> None:
    for header, unit in sheet.units.items():
        named = header == address or column.unit_if_named(header) is not None
        if named and not column.unit and "".join(words_of(unit)) not in ("", "hz", "vms", "vsm"):
            cause = f'column "{header}" is in {unit}, which is not converted.'
            raise InputError(f"{sheet.table.title}: {cause} Give the values in SI units.")
