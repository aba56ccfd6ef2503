"""A relation that converts one type of magnitude into another, and its result for a catalogue."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calibration.magnitude.compute.event_averages import catalogue_error
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from stepdata.formats.tables.magnitude_lists import MagnitudeList, are_alike


@dataclass(frozen=True, kw_only=True)
class Piece:
    """One piece of a relation: the polynomial c₀ + c₁·M + c₂·M² + … for M up to `up_to`.

    `scatter` is about the curve, for an exact M. A NaN there, or an empty `covariance`, is unknown.
    """

    coefficients: tuple[float, ...]
    up_to: float = math.inf
    covariance: tuple[tuple[float, ...], ...] = ()
    scatter: float = math.nan

    def __post_init__(self) -> None:
        size = len(self.coefficients)
        if not size or not np.isfinite(self.coefficients).all() or self.scatter < 0:
            raise InputError("a piece needs finite coefficients, and no scatter below 0.")
        if self.covariance:
            square = {len(self.covariance), *map(len, self.covariance)} == {size}
            matrix = np.array(self.covariance) if square else np.array([np.nan])
            if not (
                np.isfinite(matrix).all()
                and np.allclose(matrix, matrix.T)
                and np.linalg.eigvalsh(matrix)[0] >= -1e-9 * matrix.trace()
            ):
                raise InputError(
                    f"covariance must be {size} by {size}, symmetric and positive. Give all its "
                    "digits, or leave it out."
                )


@dataclass(frozen=True, kw_only=True)
class Relation:
    """A conversion of magnitudes from `from_type` to `to_type`, by polynomial `pieces`.

    The pieces are in rising order, and `valid` is the range of inputs that they rest on.
    `input_std` is the usual error of an input; if NaN, that is Deichmann's (2009) 0.1 to 0.2.
    """

    name: str
    pieces: tuple[Piece, ...]
    from_type: str = ""
    to_type: str = ""
    valid: tuple[float, float] = (-math.inf, math.inf)
    input_std: float = math.nan
    source: str = ""
    emulated: bool = False

    def __post_init__(self) -> None:
        ends = [piece.up_to for piece in self.pieces]
        if not ends or not all(np.diff(ends) > 0) or np.isnan(ends).any():
            raise InputError("a relation needs one or more pieces, with rising up_to.")
        if len(self.valid) != 2 or not self.valid[0] < self.valid[1] or self.input_std < 0:
            raise InputError("valid must be [lowest, highest], and input_std not below 0.")

    def apply(self, magnitudes: ArrayLike, std: ArrayLike = math.nan) -> pd.DataFrame:
        """Convert magnitudes of error `std`; return `converted`, `converted_std`, `extrapolated`.

        The error is the root sum of squares of `std_relation` (from the coefficients),
        `std_scatter` and `std_input`. It is NaN if the scatter is unknown.
        """
        x = np.atleast_1d(np.asarray(magnitudes, dtype=float))
        usual = catalogue_error(x) if math.isnan(self.input_std) else self.input_std
        given = np.asarray(std, dtype=float)
        errors = np.broadcast_to(np.where(given >= 0, given, usual), x.shape)
        value, fitted, scatter, carried = np.full((4, len(x)), np.nan)
        index = np.searchsorted([piece.up_to for piece in self.pieces[:-1]], x)
        for number, piece in enumerate(self.pieces):
            rows = (index == number) & np.isfinite(x)
            curve = np.polynomial.Polynomial(piece.coefficients)
            value[rows], scatter[rows] = curve(x[rows]), piece.scatter
            carried[rows] = np.abs(curve.deriv()(x[rows])) * errors[rows]
            if piece.covariance:
                powers = np.vander(x[rows], len(piece.coefficients), increasing=True)
                fitted[rows] = np.sqrt(np.abs((powers @ piece.covariance * powers).sum(axis=1)))
        total = np.sqrt(np.nan_to_num(fitted) ** 2 + scatter**2 + carried**2)
        beyond = (x < self.valid[0]) | (x > min(self.valid[1], self.pieces[-1].up_to))
        return pd.DataFrame({"converted": value, "converted_std": total}).assign(
            std_relation=fitted, std_scatter=scatter, std_input=carried, extrapolated=beyond
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ConvertedMagnitudes(Result):
    """A catalogue's magnitudes after conversion by a `relation`, with any `warnings`.

    `events` has event, magnitude and error as read, and the columns of `Relation.apply`.
    """

    events: pd.DataFrame = field(repr=False)
    relation: Relation
    warnings: tuple[str, ...]
    _listed: MagnitudeList = field(repr=False)

    @property
    def rows(self) -> pd.DataFrame:
        """The catalogue's own table, or the bulletin's events, with the new columns added."""
        if (table := self._listed.table) is None:
            rows = self.events.assign(time=self.events["time"].map(iso_time))
        else:
            new = self.events.loc[:, "converted":]
            rows = table.frame.assign(**{name: new[name].to_numpy() for name in new})
        return rows.assign(emulated=1) if self._subject.emulated else rows


def convert_list(
    listed: MagnitudeList, relation: Relation, std: float | None = None
) -> ConvertedMagnitudes:
    ours, theirs, frame = listed.type, relation.from_type, listed.frame
    if ours and theirs and not are_alike(ours, theirs):
        raise InputError(
            f"{listed.file}: these magnitudes are {ours}, but {relation.name} takes {theirs}. "
            "Name others as FILE:TYPE or FILE:COLUMN."
        )
    stated = frame["error"].where(frame["error"] > 0)
    new = relation.apply(frame["magnitude"], stated if std is None else std)
    done, warnings = new["converted"].notna(), list(listed.warnings)
    if not done.any():
        raise InputError(f"{listed.file}: holds no magnitude. Name the column as FILE:COLUMN.")
    if count := int((~done).sum()):
        warnings.append(f"{count} of {len(new)} events have no {ours or 'magnitude'} to convert.")
    if count := int(new["extrapolated"].sum()):
        warnings.append(
            f"Extrapolated beyond {relation.valid[0]:g} to {relation.valid[1]:g}: {count} of the "
            "magnitudes. Their errors hold only if the curve does."
        )
    if np.isinf(relation.valid).all():
        warnings.append(f"{relation.name} states no valid range, so no extrapolation is flagged.")
    if new["std_scatter"][done].isna().any():
        warnings.append(f"{relation.name} states no scatter, so the error is unknown.")
    elif new["std_relation"][done].isna().any():
        warnings.append(f"{relation.name} states no covariance; the errors leave that part out.")
    return ConvertedMagnitudes(
        events=frame.join(new),
        relation=relation,
        warnings=tuple(warnings),
        _listed=listed,
        _subject=Subject(listed.file, listed.emulated or relation.emulated),
    )
