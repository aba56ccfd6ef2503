"""Infer the unit of an agency's amplitudes from the magnitudes and other evidence in its file.

"AML in metres" is Wood-Anderson trace at one agency and ground motion at the next, 2080 times
apart. The conventions lie over 2.6 magnitude units from each other, and regional scales within
about 1. So a rough standard formula, set against the file's own magnitudes, tells them apart.
Without magnitudes the type and unit decide, and then the size.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from instrument_sim.array_types import Floats
from stepdata import quantities
from stepdata.physical_ranges import KM_PER_DEGREE, LOCAL_MAGNITUDE, TRACE, TYPICAL_TRACE
from stepdata.quantities import METRES, UNITS, Quantity, family_of, unit_name, usual_type

#: A convention fits if it brings the standard formula this near to the file's magnitudes.
_FITS = 1.1
#: The unit that a format prescribes is given up only if it is further off than this.
_CONTRADICTED = 1.6
#: The same without distances, when stations may lie anywhere from 1 to 1000 km.
_CONTRADICTED_ROUGHLY = 2.5
#: Events without evidence follow the others of the file if this share of those agree.
_MAJORITY = 0.8
_MAGNIFICATION = 2080
_LOCAL = ("wa-m", "iaspei-m", "wa-mm", "wa-nm")
_GROUND = ("ground-m", "nm", "um")
_VELOCITIES = ("nm/s", "um/s", "m/s")
#: The period (s) and distance (km) of a reading that lacks them.
_DEFAULTS = {"local": (0.3, 100), "body": (1, 6000), "surface": (20, 6000), "lg": (1, 500)}
#: Under 5°, where Q begins, a body-wave amplitude is no evidence.
_NEAREST_Q_KM = 5 * KM_PER_DEGREE
UNKNOWN = "unknown"
_UNSTATED = ("", "other", "dimensionless")
_Units = tuple[str, ...]


class Evidence(NamedTuple):
    """The columns that help to infer units, NaN where unknown. The magnitudes are the agency's."""

    event: np.ndarray
    amplitude: Floats
    period: Floats
    distance: Floats
    station_magnitude: Floats
    event_magnitude: Floats

    def select(self, rows: np.ndarray) -> "Evidence":
        return Evidence(*(column[rows] for column in self))


class InferredUnits(NamedTuple):
    """Each row's unit, a phrase for each convention found, and a warning for each in doubt."""

    units: np.ndarray
    meanings: list[str]
    doubts: list[str]


def infer_units(
    types: np.ndarray, units: np.ndarray, evidence: Evidence, *, by_size: bool
) -> InferredUnits:
    """Infer each amplitude's unit. Rows of one type and stated unit are judged together."""
    result = InferredUnits(units.astype(object), [], [])
    groups = pd.DataFrame({"type": types, "unit": units}).groupby(["type", "unit"], sort=False)
    for (kind, stated), rows in groups.indices.items():
        family = family_of(kind) if kind else "local"
        options, usual = _candidate_units(kind, family, unit_name(stated))
        label = (kind or "amplitudes") + (f" in {stated}" if stated and stated not in UNITS else "")
        if not options:
            result.units[rows] = usual
            if family and usual in UNITS:
                result.meanings.append((f"{label} as " if kind else "") + UNITS[usual].meaning)
            continue
        group = evidence.select(rows)
        chosen, why = _units_by_magnitude(family, options, usual, group)
        if not why and (usual == unit_name(stated) or (usual and family != "local")):
            chosen[:], why = usual, "the format"
        elif not why:
            chosen[:], why = _unit_by_size(options, usual, group, by_size and family == "local")
        fallback = {"dimensionless": "count", METRES: METRES}.get(stated, UNKNOWN)
        result.units[rows] = np.where(chosen == "", fallback, chosen)
        if usual and "station" not in why and np.any(against := (chosen != usual) & (chosen != "")):
            result.doubts.append(
                f"{label} would be {UNITS[usual].meaning}, but {why} show {against.sum()} of "
                f"them to be {UNITS[chosen[against][0]].meaning}. If not, give --unit {usual}."
            )
        _explain_choice(result, label, chosen, why, fallback, options)
    return result


def _explain_choice(
    result: InferredUnits, label: str, chosen: np.ndarray, why: str, fallback: str, options: _Units
) -> None:
    """Add a phrase to the result for each unit chosen, and a warning for rows without one."""
    for unit, count in Counter(chosen.tolist()).most_common():
        rows = f"{label} ({count} of {len(chosen)})" if count < len(chosen) else label
        if unit:
            result.meanings.append(f"{rows} as {UNITS[unit].meaning}, by {why}")
        elif fallback == "count":
            result.meanings.append(f"{rows} as {UNITS[fallback].meaning}")
        else:
            remedy = f"Give --unit: {', '.join(options)}."
            remedy = quantities.METRES_REMEDY if fallback == METRES else remedy
            cause = why if count == len(chosen) else "the file's events disagree on it"
            result.doubts.append(f"the unit of {rows} is in doubt: {cause}. {remedy}")


def _candidate_units(kind: str, family: str, stated: str) -> tuple[_Units, str]:
    """Return the units that the evidence may choose from, and the one that the file suggests."""
    if family == "duration":
        return (), "s"
    if family == "local":
        return _local_candidates(kind.casefold(), stated)
    if family:  # body waves, surface waves and Lg
        if stated == METRES:
            return _GROUND, "ground-m"
        if stated in _GROUND or stated in _VELOCITIES:
            return (_GROUND if stated in _GROUND else _VELOCITIES), stated
        if stated in _UNSTATED and kind in ("mb", "Ms_20"):
            return _GROUND, "nm"
        if stated in _UNSTATED and usual_type(kind) in ("mb_bb", "ms_bb"):
            return _VELOCITIES, "nm/s" if kind == "mB" else ""  # as SeisComP has it
    return (), "ground-m" if stated == METRES else stated or UNKNOWN


def _local_candidates(kind: str, stated: str) -> tuple[_Units, str]:
    if stated == METRES:
        if kind.startswith("iaml"):
            return _LOCAL, "iaspei-m"
        return _LOCAL, "wa-m" if kind.startswith(("ml", "al", "wa")) else ""
    if stated == "dimensionless":  # QuakeML's word for counts, which would often pass for nm
        return _LOCAL[:3], ""
    if stated in _UNSTATED:
        return _LOCAL, "wa-mm" if kind.startswith("ml") else ""  # as SeisComP has it
    if stated in ("m/s", "nm/s"):
        return (stated, "wa-mm", "wa-m"), stated
    if stated not in UNITS or UNITS[stated].quantity in (Quantity.FILM, Quantity.COUNTS):
        return (), stated
    # Some agencies put mm of trace where the format has nm.
    return (stated, "wa-nm" if UNITS[stated].quantity == Quantity.TRACE else "wa-mm"), stated


def _rough_ground_nm(unit: str, rows: Evidence, period: Floats) -> Floats:
    quantity, size, _ = UNITS[unit]
    if quantity == Quantity.TRACE:
        return rows.amplitude * size * 1e6 / _MAGNIFICATION
    order = {Quantity.VELOCITY: 1, Quantity.ACCELERATION: 2}.get(quantity, 0)
    return rows.amplitude * size * 1e9 * (period / math.tau) ** order


def _standard_magnitudes(family: str, unit: str, rows: Evidence) -> Floats:
    """Return IASPEI's magnitudes. mb uses the mean Q from 20° to 100°, and Lg the Ms formula."""
    usual_period, usual_km = _DEFAULTS[family]
    period = np.where(rows.period > 0, rows.period, usual_period)
    km = np.where(rows.distance >= 0, np.maximum(rows.distance, 1), usual_km)
    with np.errstate(all="ignore"):
        size = np.log10(np.where(rows.amplitude > 0, _rough_ground_nm(unit, rows, period), np.nan))
    if family == "local":
        return size + 1.11 * np.log10(km) + 0.00189 * np.minimum(km, 1000) - 2.09
    if family == "body":
        size[km < _NEAREST_Q_KM] = np.nan
    distance = 3.75 if family == "body" else 1.66 * np.log10(km / KM_PER_DEGREE) + 0.3
    return size - np.log10(period) + distance


def _misfits(magnitudes: pd.DataFrame, rows: Evidence) -> pd.DataFrame:
    """Return each unit's magnitude misfit for each event, and which evidence it rests on."""
    misfit = pd.DataFrame(index=pd.unique(rows.event), columns=magnitudes.columns, dtype=float)
    basis = pd.DataFrame(False, index=misfit.index, columns=["stations", "placed"])
    for by_stations, agency in ((True, rows.station_magnitude), (False, rows.event_magnitude)):
        for placed in (True, False):
            # A magnitude of exactly 0 is how some agencies write none.
            known = (agency != 0) & (np.isfinite(rows.distance) | (not placed))
            residuals = magnitudes.sub(np.where(known, agency, np.nan), axis=0)
            basis.loc[misfit.isna().any(axis=1)] = [by_stations, placed]
            misfit = misfit.fillna(residuals.groupby(rows.event).median().abs())
    return misfit.join(basis).dropna()


def _units_by_magnitude(
    family: str, options: _Units, usual: str, rows: Evidence
) -> tuple[np.ndarray, str]:
    """Choose each row's unit from the file's magnitudes, "" if undecided, and give the reason."""
    frame = pd.DataFrame({unit: _standard_magnitudes(family, unit, rows) for unit in options})
    by_event = _misfits(frame, rows)
    if by_event.empty:
        return np.full(len(rows.event), "", dtype=object), ""
    misfit = by_event[list(options)]
    why = "the file's station magnitudes" if by_event["stations"].any() else "the file's magnitudes"
    votes = misfit.idxmin(axis=1).where(misfit.min(axis=1) <= _FITS, "")
    if usual:
        limit = np.where(by_event["placed"], _CONTRADICTED, _CONTRADICTED_ROUGHLY)
        votes = votes.where(misfit[usual] > limit, usual)
    # Without distances, a misfit may only mean that the stations were near.
    if (votes != "").any():
        votes = votes[(votes != "") | by_event["placed"]]
    shares = votes[votes != ""].value_counts(normalize=True)
    if (votes != "").mean() < 0.5:
        votes[:] = ""
        why = f"{why} fit none of the usual conventions"
        if usual:
            offset = misfit[usual].median()
            why += f", and are {offset:.1f} units from those of {UNITS[usual].meaning}"
    common = shares.index[0] if (votes != "").mean() >= 0.5 and shares.iloc[0] >= _MAJORITY else ""
    if common:  # one event magnitude may be a placeholder
        votes = votes.where(by_event["stations"][votes.index], common)
    chosen = votes.reindex(rows.event).fillna("").to_numpy(dtype=object)
    if common and common == usual:
        why = f"the format and {why}"
    return np.where(chosen == "", common, chosen), why


def _unit_by_size(options: _Units, usual: str, rows: Evidence, alone: bool) -> tuple[str, str]:
    """Choose a unit without magnitudes, and give the reason. Size may decide only if `alone`."""
    nm = {unit: _median(_rough_ground_nm(unit, rows, np.array(0.3))) for unit in options}
    trace = {unit: nm[unit] * _MAGNIFICATION / 1e6 for unit in options}
    if usual and TRACE.holds(trace[usual]):
        return usual, "type and unit"
    typical = [unit for unit in options if TYPICAL_TRACE.holds(trace[unit])]
    sizes = {unit: _median(_standard_magnitudes("local", unit, rows)) for unit in typical}
    likely = [unit for unit in typical if LOCAL_MAGNITUDE.holds(sizes[unit])]
    likely = [unit for unit in likely if unit.endswith("-m")] or likely
    if alone and len(likely) == 1:
        return likely[0], "their size"
    return "", "the file has no magnitudes to tell it by, nor does the size settle it"


def _median(values: Floats) -> Floats:
    return np.array([pd.Series(values).median()])
