"""Convert a single amplitude reading and compute its magnitude, by treating it as a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibration.magnitude.compute.magnitudes import Magnitudes, local_magnitudes
from calibration.magnitude.scales.scale import Scale, ranges_of
from calibration.readings.conversion.convert import Converted, convert
from calibration.readings.conversion.long_period import SLOWEST_LOCAL_S
from calibration.readings.conversion.settings import Conversion
from calibration.readings.flags import REMARKS, Flag, Marks, OneReading
from calibration.signals.wood_anderson import WOOD_ANDERSONS
from instrument_sim import units
from instrument_sim.chain import Chain, title_of
from instrument_sim.display import Result
from instrument_sim.errors import InputError, Option, suggest
from instrument_sim.magnification import curve_peak, magnification_at
from instrument_sim.network import Epoch, Network
from stepdata.input_descriptions import intake
from stepdata.physical_ranges import DEPTH, DISTANCE, KM_PER_DEGREE
from stepdata.quantities import UNITS, unit_name

_STATION = "ONE"
#: The units of a model's output that a reading can have, as a table spells them.
_RECORDED = {"mm": "mm", "counts": "count"}
_REFUSED = Flag.BAD_VALUE | Flag.NO_RESPONSE | Flag.NO_DISTANCE | Flag.NO_PERIOD | Flag.IMPOSSIBLE
#: Nobody reads a wave that is drawn with less than this share of the peak magnification.
_LEAST_MAGNIFICATION = 0.005
_DEPTH_OPTION = Option("depth_km", flag="--depth")
_DISTANCE_OPTIONS = Option("distance_km", flag="--distance"), "degrees"


@dataclass(frozen=True, eq=False, kw_only=True)
class ConvertedReading(Result):
    """One reading of `amplitude` (zero to peak, in `unit`) at `period_s`, and its conversion.

    `ground_um` is the ground's displacement (µm) and `wa_mm` the trace (mm) of the Wood-Anderson
    `variant`, both zero to peak. `magnitude` is by `scale`; it is NaN if the scale does not take
    the reading, and `refusal` then says why. Each `_std` is the standard deviation that reading,
    calibration and `conversion` give, or NaN if the method's part is unknown. The scatter between
    stations comes on top. `flags` are those that a table's row would get.
    """

    amplitude: float
    unit: str
    period_s: float
    ground_um: float
    ground_um_std: float
    wa_mm: float
    wa_mm_std: float
    magnitude: float
    magnitude_std: float
    variant: str
    conversion: str
    scale: Scale | None = field(repr=False)
    refusal: str
    flags: tuple[str, ...]
    warnings: tuple[str, ...]
    _chain: Chain | None = field(repr=False)
    _converted: Converted = field(repr=False)
    _assumed: tuple[str, ...] = field(repr=False)


def convert_row(
    row: dict[str, Any],
    chain: Chain | None,
    scale: Scale | None,
    variant: str,
    conversion: Conversion,
    *,
    in_km: bool,
) -> ConvertedReading:
    """Convert one row of a readings table. `in_km` says that its distance was given in km."""
    period, assumed = row["period_s"], []
    if row["component"] is None and scale and len(scale.components) == 1:
        (component,) = scale.components
        row = row | {"component": component}
        assumed.append(f"The component is taken as {component}, the only one of {scale.name}.")
    converted, marks, sized = _convert_as_table(row, chain, scale, variant, conversion)
    if marks.has(_REFUSED)[0]:
        raise InputError(" ".join(marks.warnings), "period", _DEPTH_OPTION)
    magnitude, magnitude_std, refusal = math.nan, math.nan, ""
    if sized and sized.counted[0]:
        magnitude, magnitude_std = float(sized.station_ml[0]), float(sized.station_ml_std[0])
    elif sized:
        refusal = _refusal(sized, period, in_km=in_km)
    ground, wa, used = (
        float(values[0]) for values in (converted.ground_um, converted.wa_mm, converted.period_s)
    )
    if period is None and scale and not scale.is_local:  # a velocity or a duration needs none
        ground = wa = used = math.nan
    warnings = [*marks.warnings, *_extra_warnings(marks, chain, used)]
    known = 1.0 if np.isfinite(converted.broadband_change[0]) else math.nan
    return ConvertedReading(
        amplitude=row["amplitude"],
        unit=row["unit"],
        period_s=used,
        ground_um=ground,
        ground_um_std=known * ground * float(converted.ground_relative_std[0]),
        wa_mm=wa,
        wa_mm_std=known * wa * float(converted.wa_relative_std[0]),
        magnitude=magnitude,
        magnitude_std=known * magnitude_std,
        variant=converted.variant,
        conversion=converted.conversion,
        scale=scale,
        refusal=refusal,
        flags=tuple(marks.counts()),
        warnings=tuple(dict.fromkeys(warnings)),
        _chain=chain,
        _converted=converted,
        _assumed=(*assumed, *_assumptions(marks, converted, scale)),
    )


def _convert_as_table(
    row: dict[str, Any], chain: Chain | None, scale: Scale | None, variant: str, method: Conversion
) -> tuple[Converted, Marks, Magnitudes | None]:
    given = {name: value for name, value in row.items() if value is not None}
    frame = pd.DataFrame([{"event": "one", "station": _STATION} | given])
    table, network = OneReading(frame, "the reading", lenient=True), None
    if chain is not None:
        network = Network("", (Epoch(station=_STATION, recorder="", build=lambda: chain),))
    with intake():
        sized = local_magnitudes(table, scale, network, conversion=method) if scale else None
        if sized and sized.counted[0]:
            return sized._seen.converted, sized._seen.marks, sized
        # A reading that the scale does not take is still converted.
        converted = convert(table, network, variant=variant, conversion=method)
        return converted, sized._seen.marks if sized else converted._marks, sized


def _assumptions(marks: Marks, converted: Converted, scale: Scale | None) -> Iterator[str]:
    if marks.has(Flag.DEFAULT_PERIOD)[0] and converted.conversion == "sine":
        yield f"The period is taken as {converted.period_s[0]:g} s."
    if "missing_components" in marks.read_as and scale and len(set(scale.components.values())) > 1:
        yield f"The component is {marks.read_as['missing_components']}."
    if marks.has(Flag.NO_DEPTH)[0] and scale and scale.is_local:
        yield "The depth is taken as 0 km."


def chain_and_unit(
    chain: Chain | None, unit: str | None, scale: Scale | None
) -> tuple[Chain | None, str]:
    """Return the instrument that a reading needs, if any, and the unit of its amplitude."""
    of_duration = scale is not None and scale.quantity == "duration"
    if of_duration:  # seconds, whatever wrote them
        unit = unit or "s"
        chain = None if unit_name(unit) == "s" else chain
    unit = _amplitude_unit(chain, unit)
    if (unit == "s") != of_duration:
        raise InputError(
            "a duration (--unit s) goes with a scale of durations, such as md-neic.",
            Option("unit", "s"),
        )
    return chain, unit


def _amplitude_unit(chain: Chain | None, unit: str | None) -> str:
    if chain is not None:
        recorded = _RECORDED.get(chain.output_unit)
        if recorded is None or chain.input_unit not in units.GROUND:
            raise InputError(
                f"{title_of(chain)} turns {chain.input_unit} into {chain.output_unit}. Give one "
                "that leads from the ground to mm or counts."
            )
        if unit and unit_name(unit) != recorded:
            raise InputError(
                f"the amplitude is in the model's unit, {recorded}. Leave out --unit.", "unit"
            )
        return recorded
    if not unit or unit_name(unit) in _RECORDED.values():
        raise InputError(
            "a reading needs its instrument. Give --model, or for one that needs none, --unit "
            "(nm, um, nm/s, wa-mm, or s for a duration).",
            "model",
            "unit",
        )
    if unit_name(unit) not in UNITS:
        raise InputError(f'unit "{unit:.40}" is unknown. {suggest("", UNITS)}')
    return unit_name(unit)


def variant_for(variant: str | None, scale: Scale | None) -> str:
    required = scale.instrument if scale and scale.instrument in WOOD_ANDERSONS else None
    if scale and variant and variant != (required or WOOD_ANDERSONS[0]):
        raise InputError(
            f"scale {scale.name} settles the Wood-Anderson. Leave out --variant.", "variant"
        )
    return variant or required or WOOD_ANDERSONS[0]


def distance_columns(
    km: float | None, degrees: float | None, depth: float | None, scale: Scale | None
) -> dict[str, Any]:
    """Return the distance columns: epicentral if a depth is given, else the scale's kind."""
    remedy = "Give --distance (km) or --degrees."
    if km is not None and degrees is not None:
        raise InputError(f"the distance is given twice. {remedy}", *_DISTANCE_OPTIONS)
    if scale and km is None and degrees is None:
        raise InputError(f"scale {scale.name} needs a distance. {remedy}", *_DISTANCE_OPTIONS)
    if scale and scale.needs_depth and depth is None:
        raise InputError(
            f"scale {scale.name} depends on the depth. Give --depth (km).", _DEPTH_OPTION
        )
    for name, value, (low, high) in (
        ("distance in km", km, DISTANCE.possible),
        ("distance in degrees", degrees, (0, 180)),
        ("depth in km", depth, DEPTH.possible),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"the {name} is {value:g}. Give a number from {low:g} to {high:g}.")
    if degrees is not None:
        return {"epicentral_km": degrees * KM_PER_DEGREE, "depth_km": depth}
    if depth is not None or (scale and scale.distance == "epicentral"):
        return {"epicentral_km": km, "depth_km": depth}
    return {"distance_km": km}


def _extra_warnings(marks: Marks, chain: Chain | None, period: float) -> Iterator[str]:
    """Warn of clipping or a period far off the passband, which a table shows in other ways."""
    if marks.has(Flag.CLIPPED)[0]:
        yield "the amplitude is at the recorder's limit: all values are lower bounds."
    if chain and chain.output_unit == "mm":
        share = float(magnification_at(chain, np.array([period]))[0])
        if (share := share / curve_peak(chain).magnification) < _LEAST_MAGNIFICATION:
            yield (
                f"at {period:g} s this instrument has {100 * share:.2g} % of its peak "
                "magnification. Check the period and the model."
            )


def _refusal(sized: Magnitudes, period: float | None, *, in_km: bool) -> str:
    """Explain why the magnitude scale does not accept the reading."""
    scale, seen = sized.scale, sized._seen
    km, depth = float(seen.distance[0]), float(seen.distances.depth[0])
    if seen.marks.has(Flag.OTHER_COMPONENT)[0]:
        return f"{scale.name} takes the component {' or '.join(scale.components)} only."
    if not seen.marks.has(Flag.OUT_OF_RANGE | Flag.TOO_NEAR)[0]:
        return f"the reading is flagged {', '.join(seen.marks.counts(flags=~REMARKS))}."
    takes, (near, far) = ranges_of(scale), scale.reach_km
    if scale.is_local and period and period > SLOWEST_LOCAL_S:
        takes += f", and waves of up to {SLOWEST_LOCAL_S:g} s"
    facts = [f"{km / KM_PER_DEGREE:.4g}°" if scale.in_degrees else f"{km:.5g} km"]
    facts += [f"{period:g} s"] if period else []
    facts += [f"a depth of {depth:g} km"] if math.isfinite(depth) else []
    reason = f"{scale.name} takes {takes}; this reading has {', '.join(facts)}."
    if in_km and scale.in_degrees and km < near <= km * KM_PER_DEGREE <= far:
        reason += " --distance is in km; for degrees, give --degrees."
    return reason
