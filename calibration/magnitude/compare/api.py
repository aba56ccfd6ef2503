"""The public functions for comparisons and conversions of magnitudes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.magnitude.compare import comparison
from calibration.magnitude.compare.relation import ConvertedMagnitudes, Relation, convert_list
from calibration.magnitude.compare.relation_file import load_relation
from calibration.magnitude.compare.view import comparison_view, converted_view
from calibration.report.public_function import public
from instrument_sim.argument_checks import wrong_argument
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.tables.magnitude_lists import read_magnitude_list


@public(comparison_view)
def compare_magnitudes(
    first: "ArrayLike",
    second: "ArrayLike",
    *,
    first_std: "ArrayLike | None" = None,
    second_std: "ArrayLike | None" = None,
) -> comparison.Comparison:
    """Return the mean difference of two sets of magnitudes, and York's line with errors in both.

    Pairs with a NaN are skipped. Errors default to Deichmann's (2009), 0.1 to 0.2 by magnitude.
    """
    x, y = _numbers("first", first), _numbers("second", second)
    x_std = None if first_std is None else _numbers("first_std", first_std)
    y_std = None if second_std is None else _numbers("second_std", second_std)
    return comparison.compare_magnitudes(x, y, first_std=x_std, second_std=y_std)


@public(comparison_view)
def compare_catalogues(
    first: PathLike,
    second: PathLike,
    *,
    errors: Sequence[float] | None = None,
    within: Sequence[float] | None = None,
) -> comparison.Comparison:
    """Compare two files' magnitudes, each given as "TABLE:COLUMN" or
    "BULLETIN:TYPE[:AGENCY]".

    Events are paired by name, else by origins `within` (seconds, km), by default (16, 100); those
    with several candidates are left out. `errors` (first, second) replace the files' own.
    """
    if str(second).lower().endswith(".toml"):
        raise InputError(f"{second}: a relation holds no magnitudes. Call convert_magnitudes.")
    return comparison.compare_lists(
        read_magnitude_list(first),
        read_magnitude_list(second),
        (str(first), str(second)),
        None if errors is None else _pair("errors", errors),
        comparison.WITHIN if within is None else _pair("within", within),
    )


@public(converted_view)
def convert_magnitudes(
    catalogue: PathLike, relation: "Relation | PathLike", *, std: float | None = None
) -> ConvertedMagnitudes:
    """Convert a table's or bulletin's magnitudes, named as for `compare_catalogues`, by a relation.

    `std` (magnitude units) replaces the file's own errors. For bare numbers, use `Relation.apply`.
    """
    if std is not None and not 0 <= std < np.inf:
        raise InputError(f"the error {std:g} is no standard deviation. Give 0 or more.")
    rule = relation if isinstance(relation, Relation) else load_relation(relation)
    return convert_list(read_magnitude_list(catalogue, rule.from_type), rule, std)


def _pair(name: str, given: Sequence[float]) -> tuple[float, float]:
    if len(given) != 2:
        raise wrong_argument(name, given, "two numbers")
    return float(given[0]), float(given[1])


def _numbers(name: str, given: Any) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise wrong_argument(name, given, 'numbers, such as result.events["ml"]') from None
