"""What a network's readings and magnitudes say about its stations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from calibration.audit.detect import thresholds
from calibration.audit.hv import ratio
from calibration.audit.pkp import gain_audit
from calibration.audit.pkp.view import (
    audit_view,
    comparison_view,
    converted_view,
    detection_view,
    hv_view,
    residuals_view,
)
from calibration.audit.residuals import residuals
from calibration.magnitude.compare import comparison, event_pairing
from calibration.magnitude.compare.relation import ConvertedMagnitudes, Relation, convert_list
from calibration.magnitude.compare.relation_file import load_relation
from calibration.magnitude.compute.magnitudes import Magnitudes, magnitudes_of
from calibration.magnitude.inputs import (
    GainsLike,
    NetworksLike,
    ReadingOptions,
    ScaleLike,
    as_scale,
    read_inputs,
)
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from instrument_sim.arguments import wrong
from instrument_sim.arrays import Floats
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.tables.magnitudelists import read_magnitude_list
from stepdata.intake import taken
from stepdata.readings import ReadingsLike


class MagnitudeOptions(ReadingOptions, total=False):
    """The keywords that turn readings into magnitudes."""

    scale: ScaleLike
    network: NetworksLike
    gains: GainsLike
    conversion: str | Conversion


@public(audit_view)
def check_gains(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    method: str = "robust",
    floor_mm: float = 5.0,
    threshold: float = 1.5,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> gain_audit.GainAudit:
    """Flag stations whose gain is off by over the factor `threshold`, changed, drifts or varies.

    The readings are of teleseisms; each event gives one phase and band. Local events are refused,
    and a wide network is corrected for distance; `read_as` of the result says how.

    "paper" averages percentage deviations from the event mean (Kradolfer 1984, section 2.2.4).
    Film readings under `floor_mm` are dropped by it; the robust fit allows for them. The other
    keywords are those of `convert`, but teleseisms are taken as sines whatever the `conversion`.
    """
    given = read_inputs(readings, network, gains, conversion, reading)
    audit = gain_audit.check_gains(
        given.table,
        given.network,
        method=method,
        floor_mm=floor_mm,
        threshold=threshold,
        gains=given.gains,
    )
    if given.conversion.method == "sine":
        return audit
    warning = "the broadband conversion is for local earthquakes; teleseisms are taken as sines."
    return replace(audit, warnings=(warning, *audit.warnings))


@public(hv_view)
def hv_ratio(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> ratio.HvRatio:
    """The vector sum of the two horizontal peaks over the vertical one, in Wood-Anderson terms.

    The arguments are those of `convert`.
    """
    return ratio.hv_ratio(read_inputs(readings, network, gains, conversion, reading))


@public(residuals_view)
def station_residuals(
    magnitudes: "Magnitudes | ReadingsLike",
    *,
    rule: str = "kradolfer",
    interval: str = "year",
    **options: Unpack[MagnitudeOptions],
) -> residuals.Residuals:
    """How far each station's magnitudes lie from their events', in magnitude units.

    Kradolfer (1984) takes events with 4 or more stations and their mean; Deichmann (2009) those
    of ML 2 or more with 7 or more, and their median. Regions come from a `region` column;
    `interval` is "year", "quarter" or "month".

    In place of `magnitudes` it takes readings, with `scale`, `network` and the other keywords of
    `convert` that say how to read them.
    """
    return residuals.station_residuals(_as_magnitudes(magnitudes, options), rule, interval)


@public(detection_view)
def detection_thresholds(
    magnitudes: "Magnitudes | ReadingsLike",
    station: str,
    distances_km: Sequence[float],
    **options: Unpack[MagnitudeOptions],
) -> thresholds.Detection:
    """The magnitudes that `station` detects; its missed events are rows with an empty amplitude.

    Each event's reference magnitude is the mean of the other stations. It is moved to each
    distance along the scale's curve, and stays detected or missed.

    In place of `magnitudes` it takes readings, with `scale`, `network` and the other keywords of
    `convert` that say how to read them.
    """
    sized = _as_magnitudes(magnitudes, options)
    return thresholds.detection_thresholds(sized, station, list(distances_km))


@public(comparison_view)
def compare_magnitudes(
    first: "ArrayLike",
    second: "ArrayLike",
    *,
    first_std: "ArrayLike | None" = None,
    second_std: "ArrayLike | None" = None,
) -> comparison.Comparison:
    """The mean difference of two lists of magnitudes, and York's regression with errors in both.

    Pairs with a NaN are skipped. Errors default to Deichmann's (2009), 0.1 to 0.2 by magnitude.
    """
    return comparison.compare_magnitudes(
        _numbers("first", first),
        _numbers("second", second),
        first_std=None if first_std is None else _numbers("first_std", first_std),
        second_std=None if second_std is None else _numbers("second_std", second_std),
    )


@public(comparison_view)
def compare_catalogues(
    first: PathLike,
    second: PathLike,
    *,
    errors: Sequence[float] | None = None,
    within: Sequence[float] | None = None,
) -> comparison.Comparison:
    """`compare_magnitudes` of two files: "TABLE:COLUMN", "BULLETIN:TYPE" or "BULLETIN:TYPE:AGENCY".

    Events are paired by name, else by origins `within` (seconds, km), by default (16, 100); those
    with several candidates are left out. `errors` (first, second) replace the files' own.
    """
    if str(second).lower().endswith(".toml"):
        raise InputError(f"{second}: a relation holds no magnitudes. Call convert_magnitudes.")
    return event_pairing.compare_lists(
        read_magnitude_list(first),
        read_magnitude_list(second),
        (str(first), str(second)),
        None if errors is None else _pair("errors", errors),
        event_pairing.WITHIN if within is None else _pair("within", within),
    )


@public(converted_view)
def convert_magnitudes(
    catalogue: PathLike, relation: "Relation | PathLike", *, std: float | None = None
) -> ConvertedMagnitudes:
    """Apply a relation to a table or bulletin, addressed as for `compare_catalogues`.

    `std` (magnitude units) replaces the file's own errors. For bare numbers, use `Relation.apply`.
    """
    if std is not None and not 0 <= std < np.inf:
        raise InputError(f"the error {std:g} is no standard deviation. Give 0 or more.")
    rule = relation if isinstance(relation, Relation) else load_relation(relation)
    return convert_list(read_magnitude_list(catalogue, rule.from_type), rule, std)


def _as_magnitudes(given: "Magnitudes | ReadingsLike", options: MagnitudeOptions) -> Magnitudes:
    if isinstance(given, Magnitudes):
        if options:
            raise InputError(
                f"these magnitudes have been computed already. Give {next(iter(options))}=… to "
                "local_magnitudes, or give the readings here."
            )
        if given.read_as:
            taken(given._seen.marks.table.source, **given.read_as)
        return given
    if "scale" not in options:
        raise wrong("magnitudes", given, "a Magnitudes, or readings with scale=…")
    scale = as_scale(options.pop("scale"))
    network, gains = options.pop("network", None), options.pop("gains", ())
    inputs = read_inputs(given, network, gains, options.pop("conversion", "sine"), options, scale)
    return magnitudes_of(inputs, scale)


def _pair(name: str, given: Sequence[float]) -> tuple[float, float]:
    if len(given) != 2:
        raise wrong(name, given, "two numbers")
    return float(given[0]), float(given[1])


def _numbers(name: str, given: Any) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise wrong(name, given, 'numbers, such as result.events["ml"]') from None
