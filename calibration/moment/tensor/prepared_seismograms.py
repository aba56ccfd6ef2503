"""Cut displacement that the user has already filtered and rotated, by a table of windows."""

import math
from collections.abc import Sequence

import numpy as np

from calibration.moment.tensor.inversion import COMPONENTS, Seismogram
from calibration.moment.tensor.result import Rejection
from calibration.moment.tensor.settings import TensorOptions
from instrument_sim.errors import InputError, suggest
from stepdata.record import Record
from stepdata.table import Table

COLUMNS = ("station", "distance_km", "azimuth_deg", "first_sample", "samples")
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_RANGES = {
    "distance_km": (0.1, 2000),
    "azimuth_deg": (-360, 360),
    "first_sample": (0, 1e9),
    "samples": (8, 1e6),
}


def prepared_seismograms(
    records: Sequence[Record], setup: Table, unit: str | None, time: float, options: TensorOptions
) -> tuple[list[Seismogram], list[Rejection]]:
    """Return the windowed seismograms and what was rejected. The origin `time` may be NaN."""
    if unit not in METRES:
        hint = suggest(str(unit), METRES) if unit else f"Give --unit: {', '.join(METRES)}."
        raise InputError(f"the unit of the prepared displacement is not known. {hint}", "unit")
    names, rows = _window_rows(setup)
    seismograms, rejected, listed = [], [], set()
    for row, (name, (distance, azimuth, first, count)) in enumerate(zip(names, rows, strict=True)):
        matches = [record for record in records if f".{name}.".upper() in f".{record.id}".upper()]
        letters = _component_letters(matches, f'{setup.place(row)}: station "{name:.40}"')
        listed |= {record.id for record in matches}
        windows, usable, starts = np.zeros((1, 3, int(count))), [False] * 3, []
        for record, letter in zip(matches, letters, strict=True):
            part = record.samples[int(first) : int(first + count)]
            if letter not in COMPONENTS:
                rejected.append(Rejection(record.id, "is not rotated to Z, R or T"))
            elif not options.wanted(name)[index := COMPONENTS.index(letter)]:
                rejected.append(Rejection(f"{name} {letter}", "deselected"))
            elif len(part) < count:
                raise InputError(
                    f"{setup.place(row)}: the window ends at sample {first + count:.0f}, and "
                    f"{record.id} has {len(record.samples)}. Shorten it."
                )
            elif np.isnan(part).any() or not part.any():
                rejected.append(Rejection(record.id, "has a gap, or is dead"))
            elif not math.isclose(record.rate, matches[0].rate, rel_tol=1e-5):
                first_id = matches[0].id
                raise InputError(f"{record.id}: its rate is not that of {first_id}. Resample it.")
            else:
                windows[0, index], usable[index] = part * METRES[unit], True
                starts.append(record.start + first / record.rate - time)
        if starts:
            seismogram = Seismogram(
                station=name,
                distance_km=distance,
                azimuth=azimuth,
                interval_s=1 / matches[0].rate,
                shifts=np.array(starts[:1]),
                windows=windows,
                usable=tuple(usable),
            )
            seismograms.append(seismogram)
    rejected += [Rejection(r.id, f"is not in {setup.title}") for r in records if r.id not in listed]
    return seismograms, rejected


def _component_letters(records: Sequence[Record], where: str) -> list[str]:
    letters = [record.id[-1:].upper() for record in records]
    if not set(letters) & set(COMPONENTS) or len(set(letters)) < len(letters):
        ids = ", ".join(record.id for record in records) or "none"
        raise InputError(f"{where} has the records {ids:.120}. Give one each of Z, R and T.")
    return letters


def _window_rows(setup: Table) -> tuple[list[str], list[list[float]]]:
    setup.require(*COLUMNS)
    labels = setup.labels("station")
    names = [labels[row] for row in range(len(setup))]
    twice = np.array([name in names[:row] for row, name in enumerate(names)], dtype=bool)
    setup.refuse(twice, lambda row: f'station "{names[row]:.40}" is listed twice. Keep one row.')
    return names, np.transpose([_checked_column(setup, column) for column in _RANGES]).tolist()


def _checked_column(setup: Table, column: str) -> list[float]:
    values, (low, high) = setup.numbers(column, complete=True), _RANGES[column]
    whole = "sample" in column
    remedy = f"Give a {'whole number' if whole else 'number'} from {low:g} to {high:g}."
    wrong = (values < low) | (values > high) | (whole & (values % 1 != 0))
    setup.refuse(wrong, lambda row: f"{column} is {values[row]:g}. {remedy}")
    return list(values)
