"""From film millimetres and counts to ground motion and Wood-Anderson millimetres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from calibration.magnitude.flags import Flag, Marks
from calibration.magnitude.scale import WOOD_ANDERSONS, Correction
from calibration.magnitude.terms import groups_of, station_terms, stations_of
from instrument_sim import units
from instrument_sim.arrays import Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import Epoch, Network, epoch_indices
from stepdata.models import load_model
from stepdata.table import Table

Readings: TypeAlias = Table | pd.DataFrame
UNITS = ("mm", "count", "nm", "um", "wa-mm", "wa-nm")
FILM, COUNT, NM, UM, WA_MM, WA_NM = range(6)
_SPELLINGS = {"counts": "count", "μm": "um", "micron": "um", "wa_mm": "wa-mm", "wa_nm": "wa-nm"}
#: An unknown dominant period lies between 0.1 and 1 s (Kradolfer 1984, section 6.1).
_PLAUSIBLE_HZ = np.geomspace(1, 10, 21)


@cache
def wood_anderson(variant: str) -> Chain:
    if variant not in WOOD_ANDERSONS:
        raise InputError(
            f'Wood-Anderson variant "{variant}" is unknown. {suggest(variant, WOOD_ANDERSONS)}'
        )
    return load_model(variant)


def magnification(chain: Chain, periods: Floats) -> Floats:
    """Output per metre of ground displacement; each distinct period is evaluated once."""
    codes, distinct = pd.factorize(periods)
    return np.abs(chain.response(1 / distinct, per="m"))[codes]


def as_table(readings: Readings) -> Table:
    table = readings if isinstance(readings, Table) else Table(readings, "readings")
    if not len(table):
        raise InputError(f"{table.source}: holds no readings. Give at least one.")
    return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Converted:
    """For each row: `ground_um` and `wa_mm` (zero to peak), their relative standard deviations, the
    period used and the magnification (output per metre) of its recorder."""

    ground_um: Floats
    wa_mm: Floats
    ground_relative_std: Floats
    wa_relative_std: Floats
    period_s: Floats
    magnification: Floats
    variant: str
    _marks: Marks = field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._marks.warnings)

    @property
    def flag_counts(self) -> dict[str, int]:
        return self._marks.counts()

    @property
    def rows(self) -> pd.DataFrame:
        """The readings with the converted amplitudes and the flags added."""
        return self._marks.table.frame.assign(
            wa_mm=self.wa_mm,
            ground_um=self.ground_um,
            wa_mm_std=self.wa_mm * self.wa_relative_std,
            ground_um_std=self.ground_um * self.ground_relative_std,
            wa_variant=self.variant,
            flags=self._marks.column(),
        )


def convert(
    readings: Readings,
    network: Network | None = None,
    *,
    variant: str = "wood-anderson",
    default_period: float = 0.3,
    gains: Sequence[Correction] = (),
) -> Converted:
    """Convert each reading at its dominant period, with its station's epoch.

    `gains` are factors of true over assumed gain, as `check_gains` finds them.
    """
    if not 0 < default_period < math.inf:
        raise InputError(f"the default period is {default_period:g}. Give seconds above 0.")
    return convert_marked(Marks(as_table(readings)), network, variant, default_period, gains)


def unit_codes(table: Table) -> Integers:
    """Each row's index in UNITS, or −1."""

    def code(text: str) -> int:
        word = _SPELLINGS.get(text.casefold(), text.casefold())
        return UNITS.index(word) if word in UNITS else -1

    return table.labels("unit").map(code, np.int8)


def convert_marked(
    marks: Marks,
    network: Network | None,
    variant: str,
    default_period: float,
    gains: Sequence[Correction],
) -> Converted:
    table, standard = marks.table, wood_anderson(variant)
    amplitude, unit, period, valid = checked(marks)
    assumed = np.isnan(period)
    period = np.where(assumed | ~valid, default_period, period)
    variants = table.labels("wood_anderson").map(
        lambda name: (
            WOOD_ANDERSONS.index(name.lower() or variant)
            if (name.lower() or variant) in WOOD_ANDERSONS
            else -1
        ),
        np.int8,
    )
    recorded = valid & (unit <= COUNT)
    if network is None and recorded.any() and "wa_mm" in table and "wa_variant" in table:
        # The table has been converted before, so that result stands in for the network.
        amplitude, unit = (
            np.where(recorded, table.numbers("wa_mm"), amplitude),
            np.where(recorded, WA_MM, unit),
        )
        variants = np.where(
            recorded,
            table.labels("wa_variant").map(lambda name: name == WOOD_ANDERSONS[1], np.int8),
            variants,
        )
        recorded[:] = False
    marks.reject(
        [
            (
                valid & (unit == WA_MM) & (variants < 0),
                Flag.BAD_VALUE,
                lambda row: (
                    f'wood_anderson "{table.labels("wood_anderson")[row]}" is unknown. '
                    f"{suggest('', WOOD_ANDERSONS)}"
                ),
            )
        ]
    )
    gain = np.full(len(table), np.nan)
    variance = np.zeros((2, len(table)))  # relative, of the ground and the Wood-Anderson amplitude
    for code, size in ((NM, 1e9), (UM, 1e6)):
        gain[unit == code] = size
    variance[1, assumed & ((unit == NM) | (unit == UM))] = _period_variance(
        None, standard, default_period
    )[1]
    nanometres = wood_anderson(WOOD_ANDERSONS[1]).with_parameters({"sensor.magnification": 1e6})
    sources = [
        (np.flatnonzero(valid & (unit == WA_MM) & (variants == index)), wood_anderson(name))
        for index, name in enumerate(WOOD_ANDERSONS)
    ]
    sources.append((np.flatnonzero(valid & (unit == WA_NM)), nanometres))
    for rows, chain in sources + _recorders(marks, network, unit, recorded):
        if len(rows):
            gain[rows] = magnification(chain, period[rows])
            variance[:, rows] = _variance(chain, amplitude[rows], period[rows])
            variance[:, rows[assumed[rows]]] += _period_variance(chain, standard, default_period)[
                :, None
            ]
            marks.add(rows[np.isnan(gain[rows])], Flag.OUT_OF_RANGE)
            last = chain.stages[-1]
            marks.add(
                rows[
                    amplitude[rows]
                    >= getattr(last, "full_scale", np.inf) - getattr(last, "resolution", 0)
                ],
                Flag.CLIPPED,
            )
    if gains:
        if not all(term.value > 0 for term in gains):
            raise InputError("a gain factor is not above 0. Give true over assumed gain.")
        gain *= np.nan_to_num(station_terms(table, gains), nan=1.0)
    ground = np.where(valid & ~marks.has(Flag.BAD_VALUE), amplitude / gain, np.nan)
    own = (unit == WA_MM) & (variants == WOOD_ANDERSONS.index(variant))
    marks.add(assumed & ~np.isnan(ground) & ~own, Flag.DEFAULT_PERIOD)
    wa = ground * magnification(standard, period)
    return Converted(
        ground_um=ground * 1e6,
        wa_mm=wa if gains else np.where(own & ~np.isnan(wa), amplitude, wa),
        ground_relative_std=np.sqrt(variance[0]),
        wa_relative_std=np.sqrt(variance[1]),
        period_s=period,
        magnification=gain,
        variant=variant,
        _marks=marks,
    )


def checked(marks: Marks) -> tuple[Floats, Integers, Floats, Mask]:
    """Amplitudes, units and periods, and the rows that can be converted."""
    table = marks.table
    table.require("amplitude", remedy="Add it, or map another column to it with --columns.")
    table.require("unit", remedy=f"Add it, or give --unit with one of {', '.join(UNITS)}.")
    amplitude, unread = table.try_numbers("amplitude")
    if table.frame["amplitude"].dtype.kind != "f":  # only an empty cell means "not detected"
        unread = np.isnan(amplitude) & table.labels("amplitude").map(bool, bool)
    period, bad_period = table.try_numbers("period_s")
    unit = unit_codes(table)
    empty = np.isnan(amplitude) & ~unread

    def cell(column: str, row: int) -> str:
        return f'{column} "{table.labels(column)[row]:.40}"'

    marks.reject(
        [
            (
                unread | (amplitude <= 0),
                Flag.BAD_VALUE,
                lambda row: (
                    f"{cell('amplitude', row)} is not a positive number. Give the zero-to-peak "
                    "value, or leave it empty for not detected."
                ),
            ),
            (
                (unit < 0) & ~empty,
                Flag.BAD_VALUE,
                lambda row: f"{cell('unit', row)} is unknown. {suggest('', UNITS)}",
            ),
            (
                (bad_period | (period <= 0)) & ~empty,
                Flag.BAD_VALUE,
                lambda row: (
                    f"{cell('period_s', row)} is not a positive number. Give seconds, or leave "
                    "it empty."
                ),
            ),
        ]
    )
    marks.add(empty & ~marks.has(Flag.GAP | Flag.NO_RESPONSE | Flag.INCOMPLETE), Flag.NOT_DETECTED)
    return amplitude, unit, period, ~empty & ~marks.has(Flag.BAD_VALUE | Flag.OTHER_TYPE)


def _recorders(
    marks: Marks, network: Network | None, unit: Integers, recorded: Mask
) -> list[tuple[Integers, Chain]]:
    """The rows in mm or counts, grouped by the chain that recorded them."""
    table = marks.table
    if not recorded.any():
        return []
    if network is None:
        row = int(np.argmax(recorded))
        raise InputError(
            f"{table.place(row)}: a reading in {UNITS[unit[row]]} needs the station's response. "
            "Give --network."
        )
    table.require("station")
    stations, times = stations_of(table), table.times("time")
    key = stations.codes.astype(np.int64) * 2 + unit
    for column in ("recorder", "channel", "component"):
        key = key * len(table.labels(column).values) + table.labels(column).codes
    selected = np.flatnonzero(recorded)
    found: list[tuple[Integers, Chain]] = []
    causes = [""]
    fault = np.zeros(len(table), dtype=np.int32)
    for group in groups_of(key[selected]):
        rows = selected[group]
        try:
            epochs = _epochs(network, table, int(rows[0]), ("mm", "counts")[unit[rows[0]]])
            if len(epochs) > 1 and np.isnan(times[rows]).any():
                raise InputError(
                    f"station {stations[rows[0]]} has several epochs, so each reading needs a "
                    "time. Add it."
                )
            indices = epoch_indices(epochs, times[rows])
            found += [
                (rows[part], epochs[indices[part[0]]].chain)
                for part in groups_of(indices)
                if indices[part[0]] >= 0
            ]
            marks.add(rows[indices < 0], Flag.NO_EPOCH)
        except InputError as error:
            causes += [str(error)] * (str(error) not in causes)
            fault[rows] = causes.index(str(error))
    marks.reject([(fault > 0, Flag.NO_RESPONSE, lambda row: causes[fault[row]])])
    marks.warnings += dict.fromkeys(note for _, chain in found for note in chain.notes)
    return found


def _epochs(network: Network, table: Table, row: int, unit: str) -> list[Epoch]:
    station = table.labels("station")[row]
    recorder = table.labels("recorder")[row] or network.default_recorders.get(unit)
    epochs = network.epochs_of(station, recorder)
    for column in ("channel", "component"):
        wanted = table.labels(column)[row].upper()
        if wanted and len({epoch.recorder for epoch in epochs}) > 1:
            epochs = [
                epoch for epoch in epochs if epoch.recorder.upper().endswith(wanted)
            ] or epochs
    if len({epoch.recorder for epoch in epochs}) > 1:
        epochs = [epoch for epoch in epochs if epoch.chain.output_unit == unit] or epochs
        vertical = not table.labels("channel")[row] and not table.labels("component")[row]
        epochs = [epoch for epoch in epochs if vertical and epoch.recorder.endswith("Z")] or epochs
    if len(names := dict.fromkeys(epoch.recorder for epoch in epochs)) > 1:
        raise InputError(
            f"station {station} has several recorders. Name one in a recorder column: "
            f"{', '.join(names)}."
        )
    chain = epochs[-1].chain
    if chain.output_unit != unit or chain.input_unit not in units.GROUND:
        raise InputError(
            f"the reading is in {unit}, but {chain.name} turns {chain.input_unit} into "
            f"{chain.output_unit}. Check the unit and the recorder."
        )
    return epochs


def _variance(chain: Chain, amplitude: Floats, period: Floats) -> Floats:
    """Relative, from rounding to the recorder's resolution and from the model's covariance."""
    variance = (getattr(chain.stages[-1], "resolution", 0) / amplitude) ** 2 / 12
    if chain.covariance is None:
        return variance
    level, slopes = np.log(magnification(chain, period)), []
    for name in chain.covariance.names:
        step = 1e-6 * (chain.parameters[name] or 1)
        moved = chain.with_parameters({name: chain.parameters[name] + step})
        slopes.append((np.log(magnification(moved, period)) - level) / step)
    return variance + np.sum(slopes * (np.array(chain.covariance.matrix) @ slopes), axis=0)


def _period_variance(chain: Chain | None, standard: Chain, assumed: float) -> Floats:
    """Mean square log errors of ground and Wood-Anderson amplitude for an unknown period."""
    periods = np.append(1 / _PLAUSIBLE_HZ, assumed)
    ground = -np.log(magnification(chain, periods)) if chain else np.zeros(len(periods))
    errors = np.array([ground, ground + np.log(magnification(standard, periods))])
    return np.nan_to_num(errors[:, :-1] - errors[:, -1:]) ** 2 @ np.full(
        len(_PLAUSIBLE_HZ), 1 / len(_PLAUSIBLE_HZ)
    )
