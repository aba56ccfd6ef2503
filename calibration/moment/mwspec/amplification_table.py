"""The table of amplifications, which `sites` writes and `mwspec` applies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from instrument_sim.network import matching_codes
from stepdata.files import PathLike
from stepdata.formats.tables.column_matching import Column, meaning_of, with_standard_names
from stepdata.formats.tables.header_synonyms import FREQUENCY, STATIONS
from stepdata.formats.tables.table_files import join_sheets, read_sheets
from stepdata.input_descriptions import record_read_as
from stepdata.table import Table

#: Soft ground amplifies some tens of times, and absorbs as much. Beyond lies a wrong column.
_FACTORS = (1e-4, 1e4)
_COLUMNS = {
    "station": STATIONS["station"],
    # To the vocabulary "Hz" marks a period that is to be inverted, so it is part of the name here.
    "frequency": Column(f"({FREQUENCY}|f)(in)?(hz)?", hints="freq|frequency"),
    "amplification": Column("(site)?(amplification|ampl|amp)(factor)?", hints="amplification"),
    "error": Column("error"),
    "count": Column("count"),
    "relative_to": Column("relativeto"),
    "emulated": Column("emulated"),
}


class SiteCurve(NamedTuple):
    """A site's amplification `factors` at rising `frequencies` (Hz), with `errors` of log₁₀."""

    frequencies: Floats
    factors: Floats
    errors: Floats  # standard errors, NaN if unknown

    def at(self, frequencies: Floats) -> Floats:
        """Return the amplification, interpolated in log–log and constant beyond the ends."""
        return np.exp(self._interpolate(np.log(self.factors), frequencies))

    def error_at(self, frequencies: Floats) -> Floats:
        return self._interpolate(self.errors, frequencies)

    def _interpolate(self, values: Floats, frequencies: Floats) -> Floats:
        return np.asarray(np.interp(np.log(frequencies), np.log(self.frequencies), values))


@dataclass(frozen=True, eq=False)
class Amplifications:
    """The amplification curves of stations. `relative_to` says what a factor of 1 stands for."""

    curves: Mapping[str, SiteCurve]
    source: str = "the amplifications"
    relative_to: str = ""
    emulated: bool = False

    def of(self, station: str) -> SiteCurve | None:
        """Return the curve of a station such as "BFO" or "GR.BFO", if exactly one matches."""
        matches = matching_codes(station.upper(), self.curves)
        return self.curves[matches[0]] if len(matches) == 1 else None


def read_amplifications(path: PathLike) -> Amplifications:
    sheets = read_sheets(path, _COLUMNS, synonyms=partial(meaning_of, columns=_COLUMNS))
    table = join_sheets([with_standard_names(sheet, _COLUMNS)[0] for sheet in sheets])
    sites = amplifications_of(table)
    record_read_as(path, format="site amplifications", **table.read_as, stations=len(sites.curves))
    return sites


def amplifications_of(table: Table) -> Amplifications:
    remedy = "Give station, frequency (Hz) and amplification (a factor), as seiscal sites does."
    table.require("station", "frequency", "amplification", remedy=remedy)
    if not len(table):
        raise InputError(f"{table.title}: has no rows. {remedy}")
    stations = table.labels("station").relabel(str.upper)
    frequencies = table.numbers("frequency", complete=True)
    factors, errors = table.numbers("amplification", complete=True), table.numbers("error")
    table.refuse(stations.map(lambda code: not code, bool), lambda row: "no station. Name it.")
    table.refuse(
        frequencies <= 0, lambda row: f"frequency {frequencies[row]:g} is not above 0. Give Hz."
    )
    low, high = _FACTORS
    fault = f"is not from {low:g} to {high:g}. Give a factor, not its logarithm."
    outside = (factors < low) | (factors > high)
    table.refuse(outside, lambda row: f"amplification {factors[row]:g} {fault}")
    table.refuse(errors < 0, lambda row: f"error {errors[row]:g} is below 0. Leave it empty.")
    order = np.lexsort((frequencies, stations.codes))
    new_station = np.diff(stations.codes[order]) != 0
    repeated = np.zeros(len(table), dtype=bool)
    repeated[order[1:]] = ~new_station & (np.diff(frequencies[order]) == 0)
    table.refuse(
        repeated, lambda row: f"{stations[row]} has {frequencies[row]:g} Hz twice. Keep one row."
    )
    curves = {
        stations[rows[0]]: SiteCurve(frequencies[rows], factors[rows], errors[rows])
        for rows in np.split(order, np.flatnonzero(new_station) + 1)
    }
    relative_to = "; ".join(filter(None, table.labels("relative_to").values))
    return Amplifications(curves, table.source, relative_to, table.is_emulated)
