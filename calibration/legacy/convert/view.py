"""Tables and sentences for converted readings."""

import math
from typing import TYPE_CHECKING

from calibration.legacy.convert.figure import conversion_figure, reading_figure
from calibration.legacy.convert.single_reading import ConvertedReading
from calibration.magnitude.compute.magnitudes import STATION_SCATTER
from calibration.readings.conversion.convert import Converted
from calibration.readings.conversion.long_period import SLOWEST_LOCAL_S
from calibration.readings.conversion.view import conversion_remarks, flags_grid
from calibration.report.view import Fixed, Grid, View, cell, counted, drawn

if TYPE_CHECKING:
    pass

_NUMBERS = ("ground_um", "wa_mm", "magnitude")


def reading_view(result: ConvertedReading) -> View:
    scale, chain = result.scale, result._chain
    moved = math.isfinite(result.ground_um)
    usable = moved and result.period_s <= SLOWEST_LOCAL_S
    parts, rows = [], []
    if moved:
        parts.append(f"{cell(result.ground_um)} µm of ground motion")
        rows.append(("ground displacement (µm)", result.ground_um, result.ground_um_std))
    if usable:
        parts.append(f"{cell(result.wa_mm)} mm on a Wood-Anderson")
        rows.append((f"{result.variant.title()} (mm)", result.wa_mm, result.wa_mm_std))
    notes = list(result._assumed)
    method, remarks = conversion_remarks(result._converted)
    if moved and not usable:
        notes.append(f"A wave of {result.period_s:g} s gives no usable Wood-Anderson amplitude.")
    if moved and math.isnan(result.ground_um_std):
        notes.append("No error is stated: that of the method is known for local earthquakes only.")
    elif moved:
        notes += remarks
    if scale and not result.refusal:
        parts.append(f"{scale.magnitude_type} {result.magnitude:.2f}")
        sizes = Fixed(result.magnitude, 2), Fixed(result.magnitude_std, 2)
        named = f" ({scale.name})" * (scale.name != scale.magnitude_type.lower().replace("_", "-"))
        rows.append((scale.magnitude_type + named, *sizes))  # type: ignore[arg-type]
        notes.append(
            "Path and site come on top: one station misses its event's magnitude by about "
            f"{STATION_SCATTER:.1f}."
        )
    verdict = f"{', '.join(parts)}. " * bool(parts)
    verdict += f"No magnitude: {result.refusal}" * bool(result.refusal)
    verdict += " IN DOUBT: see the warning." * ("unusual" in result.flags and bool(result.warnings))
    width = 3 if result.ground_um_std >= 0 or result.magnitude_std >= 0 else 2
    timed = f" at {result.period_s:g} s" * moved
    return View(
        title=f"{result.amplitude:g} {result.unit}{' zero to peak' * moved}{timed}"
        + (f" on {chain.name}" if chain and chain.name else ""),
        verdict=" ".join(verdict.split()) or "The model states no response at this period.",
        ok=not result.refusal and bool(parts),
        data={name + end: getattr(result, name + end) for name in _NUMBERS for end in ("", "_std")}
        | {name: getattr(result, name) for name in ("amplitude", "unit", "period_s", "variant")}
        | {"scale": scale and scale.name, "refusal": result.refusal, "flags": list(result.flags)}
        | {"wa_usable": usable, **method},
        tables=[Grid("", ["", "value", "std"][:width], [row[:width] for row in rows])],
        notes=notes,
        warnings=result.warnings,
        figures={
            "The ground motion that this amplitude means at each period.": drawn(
                reading_figure, result
            )
        }
        if moved
        else {},
    )


def conversion_view(result: Converted, written: bool = False) -> View:
    rows, table = result.rows, result._marks.table
    shown = [
        name
        for name in (
            "event",
            "station",
            "amplitude",
            "unit",
            "period_s",
            "wa_mm",
            "wa_mm_std",
            "ground_um",
            "flags",
        )
        if name in rows
    ]
    done = int(rows["wa_mm"].notna().sum())
    counts = result.flag_counts
    method, notes = conversion_remarks(result)
    return View(
        title=f"Wood-Anderson amplitudes of {table.source}",
        verdict=f"{done} of {counted(len(rows), 'reading')} converted ({result.variant}).",
        data={"count": len(rows), "converted": done, "flags": counts, **method}
        | ({} if written else {"readings": rows}),
        tables=[Grid.of("", rows[shown].head(10 if written else len(rows))), flags_grid(counts)],
        notes=notes,
        warnings=result.warnings,
        figures={"The converted readings.": drawn(conversion_figure, result)},
        emulated=table.is_emulated,
    )
