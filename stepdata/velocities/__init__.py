"""Load a velocity model from a preset, or from a table of layers by thickness or top depth."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from instrument_sim.argument_checks import wrong_argument
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError, located, suggest
from stepdata.files import PathLike, is_file
from stepdata.formats.tables.column_headers import words_of
from stepdata.formats.tables.column_matching import Column, matching_headers, meaning_of
from stepdata.formats.tables.dataframe_input import as_csv_file
from stepdata.formats.tables.row_parser import Sheet
from stepdata.formats.tables.table_files import read_sheets
from stepdata.input_descriptions import record_read_as
from stepdata.velocities.velocity_model import VelocityModel, first_fault

__all__ = ["PRESETS", "VelocityModel", "load_velocity_model"]

#: The source of each table beside this file.
PRESETS = {
    "central-alps": (
        "Speeds: the 1-D Central Alps model of Diehl et al. (2021), doi:10.1029/2021JB022155, "
        "second-hand and not checked against the paper. Ours: the cut at sea level, the density "
        "(0.77 + 0.32 Vp, in g/cm³ and km/s), Qp = 600 and Qs = 300. It is a travel-time model, "
        "not known to be the one with which the Swiss Seismological Service inverts."
    )
}
#: A unit's spellings, their words run together, and its size in SI. The first is assumed.
_Units = dict[str, tuple[str, float]]
_LENGTH: _Units = {"km": ("km|kilomet(er|re)s?", 1e3), "m": ("m|met(er|re)s?", 1)}
_SPEED: _Units = {"km/s": ("km(per|p)?s(ec)?1?", 1e3), "m/s": ("m(per|p)?s(ec)?1?", 1)}
_DENSITY: _Units = {"g/cm³": ("gm?(per)?(cm3|cc)", 1e3), "kg/m³": ("kg(per)?m3", 1)}
_QUANTITIES: dict[str, tuple[str, _Units]] = {
    "thickness": ("(layer)?thick(ness)?|h|dz", _LENGTH),
    "top": ("(layer)?top(depth)?|depth((of|to)?top)?|z(top)?", _LENGTH),
    "vp": ("vp|p(wave)?(velocity|speed|vel)|alpha", _SPEED),
    "vs": ("vs|s(wave)?(velocity|speed|vel)|beta", _SPEED),
    "density": ("density|dens|rho", _DENSITY),
    "qp": ("qp|qa(lpha)?", {}),
    "qs": ("qs|qb(eta)?", {}),
}
_COLUMNS = {
    name: Column(f"({names})(in)?({'|'.join(form for form, _ in units.values())})?")
    for name, (names, units) in _QUANTITIES.items()
}
_HEADER = "thickness_km (or top_km), vp_km_s, vs_km_s, density_g_cm3, qp, qs"
#: Layers that end outside this span (m) have their lengths in another unit: the top one is
#: thinner than any lithosphere, and all together are thicker than a soil.
_THICKEST_TOP, _THINNEST_STACK = 150e3, 100.0


def load_velocity_model(model: PathLike | pd.DataFrame | VelocityModel) -> VelocityModel:
    """Load a velocity model from a preset's name, or from a file or DataFrame of layers.

    >>> load_velocity_model("central-alps").vp[0]
    5110.0
    """
    if isinstance(model, VelocityModel):
        return model
    if isinstance(model, pd.DataFrame):
        return _read_layers(as_csv_file(model))
    if not isinstance(model, str | os.PathLike):
        raise wrong_argument("model", model, "a table of layers or a preset's name")
    name = str(model)
    if name in PRESETS and not is_file(model):
        preset = _read_layers(Path(__file__).with_name(f"{name}.csv"), quiet=True)
        return replace(preset, name=name, source=PRESETS[name])
    if not os.path.exists(model) and not Path(name).suffix:
        raise InputError(f"{name}: no such file or velocity model. {suggest(name, PRESETS)}")
    return _read_layers(model)


def _read_layers(path: PathLike, *, quiet: bool = False) -> VelocityModel:
    """Read a table of layers. With `quiet`, as for a preset, do not report how it was read."""
    sheets = read_sheets(path, _COLUMNS, synonyms=partial(meaning_of, columns=_COLUMNS))
    if len(sheets) > 1:
        raise InputError(f"{path}: {len(sheets)} sheets hold layers. Keep one.")
    sheet = _with_unit_row(sheets[0])
    table, headers = sheet.table, _headers(sheet)
    if not len(table):
        raise InputError(f"{table.title}: has no layers. Add a row for each.")
    columns, phrases = {}, []
    for name, header in headers.items():
        unit, size = _unit(sheet, name, header)
        if name == "thickness":  # that of the half-space may be empty, or any word
            above = table.select(np.arange(len(table)) < len(table) - 1)
            columns[name] = size * np.append(above.numbers(header, complete=True), 0)
        else:
            columns[name] = size * table.numbers(header, complete=True)
        phrases.append(f'{name} from "{header}"' + (f" ({unit})" if unit else ""))
    if "top" in columns:
        columns["thickness"] = _thickness(columns.pop("top"), columns.get("thickness"), sheet)
    columns = {name: np.round(values, 6) for name, values in columns.items()}
    with located(table.title):
        fault = first_fault(columns) or _wrong_length_unit(columns["thickness"])
    if fault:
        raise InputError(f"{table.place(fault[0])}: {fault[1]}")
    if not quiet:
        facts = {**table.read_as, "format": "a velocity model", "columns": ", ".join(phrases)}
        bottom = f"the last row, below {columns['thickness'].sum() / 1e3:g} km"
        record_read_as(table.source, **facts, layers=len(table), half_space=bottom)
    layers = {name: tuple(values) for name, values in columns.items()}
    return VelocityModel(**layers, name=Path(table.source).stem, source=table.source)


def _with_unit_row(sheet: Sheet) -> Sheet:
    """Take a first row of km/s or g/cm³ as the units, which the table reader leaves as data."""
    table = sheet.table
    if sheet.units or not len(table):
        return sheet
    cells = {str(header): table.labels(header)[0] for header in table.frame.columns}
    forms = "|".join(form for form, _ in (_SPEED | _DENSITY).values())
    if not any(re.fullmatch(forms, "".join(words_of(cell))) for cell in cells.values()):
        return sheet
    return replace(sheet, table=table.select(np.arange(len(table)) > 0), units=cells)


def _headers(sheet: Sheet) -> dict[str, str]:
    title, present = sheet.table.title, [str(header) for header in sheet.table.frame.columns]
    matches = {name: matching_headers(sheet, column, present) for name, column in _COLUMNS.items()}
    for name, headers in matches.items():
        if len(headers) > 1:
            raise InputError(
                f'{title}: both "{headers[0]}" and "{headers[1]}" may be {name}. Remove one.'
            )
        if not headers and name != "top" and not (name == "thickness" and matches["top"]):
            usual = (
                " In the crust, Qp = 600 and Qs = 300 are usual." if name in ("qp", "qs") else ""
            )
            raise InputError(
                f"{title}: no column gives {name} in a known unit. The first row should name "
                f"{_HEADER}.{usual}"
            )
    return {name: headers[0] for name, headers in matches.items() if headers}


def _unit(sheet: Sheet, name: str, header: str) -> tuple[str, float]:
    """Return a column's unit and its size in SI. The header and the row of units must agree."""
    names, units = _QUANTITIES[name]
    if not units:
        return "", 1
    heading, below = ("".join(words_of(text)) for text in (header, sheet.units.get(header, "")))
    in_header = [u for u, (f, _) in units.items() if re.fullmatch(f"({names})(in)?({f})", heading)]
    in_row = [unit for unit, (form, _) in units.items() if re.fullmatch(form, below)]
    if below and (not in_row or in_header not in ([], in_row)):
        raise InputError(
            f'{sheet.table.title}: column "{header}" is in "{sheet.units[header]}" by the row of '
            f"units. Give it one unit, {' or '.join(units)}."
        )
    unit = next(iter([*in_header, *in_row, *units]))
    return unit if in_header or in_row else f"{unit} assumed", units[unit][1]


def _thickness(tops: Floats, stated: Floats | None, sheet: Sheet) -> Floats:
    table = sheet.table
    if tops[0] != 0:
        raise InputError(
            f"{table.place(0)}: the first layer starts at {tops[0] / 1e3:g} km. Give the depth of "
            "each layer's top, from 0 at the stations; cut off what lies above. If these are "
            "thicknesses, name the column thickness_km."
        )
    thickness = np.append(np.diff(tops), 0)
    if stated is not None:
        cause = "the thickness does not lead to the next top. Correct it, or remove a column."
        table.refuse(~np.isclose(stated, thickness, rtol=0.01), lambda row: cause)
    return thickness


def _wrong_length_unit(thickness: Floats) -> tuple[int, str] | None:
    if thickness[0] > _THICKEST_TOP:
        return 0, f"the top layer is {thickness[0] / 1e3:g} km thick. If that is metres, say so."
    if 0 < thickness.sum() < _THINNEST_STACK:
        return 0, f"all layers together are {thickness.sum():g} m thick. If that is km, say so."
    return None
