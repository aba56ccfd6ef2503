"""Present converted amplitude readings as a summary and tables."""

import math
from collections.abc import Iterator, Sequence

from calibration.legacy.convert_readings.figure import conversion_figure, reading_figure
from calibration.legacy.convert_readings.single_reading import ConvertedReading
from calibration.magnitude.compute.event_averages import STATION_SCATTER
from calibration.readings.conversion.convert import Converted
from calibration.readings.conversion.long_period import SLOWEST_LOCAL_S
from calibration.readings.conversion.view import conversion_remarks, flags_grid
from calibration.report.view import Fixed, Grid, View, cell, counted, lazy_figure

_NUMBERS = ("ground_um", "wa_mm", "magnitude")
#: The columns of a converted table that are shown, if it has them.
_SHOWN = "event station amplitude unit period_s wa_mm wa_mm_std ground_um flags"


def reading_view(result: ConvertedReading) -> View:
    scale, chain = result.scale, result._chain
    has_motion = math.isfinite(result.ground_um)
    usable = has_motion and result.period_s <= SLOWEST_LOCAL_S
    parts: list[str] = []
    rows: list[tuple[object, ...]] = []
    title, figures = f"{result.amplitude:g} {result.unit}", {}
    if has_motion:
        title += f" zero to peak at {result.period_s:g} s"
        parts.append(f"{cell(result.ground_um)} µm of ground motion")
        rows.append(("ground displacement (µm)", result.ground_um, result.ground_um_std))
        caption = "The ground motion that this amplitude means at each period."
        figures[caption] = lazy_figure(reading_figure, result)
    if usable:
        parts.append(f"{cell(result.wa_mm)} mm on a Wood-Anderson")
        rows.append((f"{result.variant.title()} (mm)", result.wa_mm, result.wa_mm_std))
    notes = list(result._assumed)
    method, remarks = conversion_remarks(result._converted)
    if has_motion:
        notes += _conversion_notes(result, remarks)
    if scale and not result.refusal:
        label = scale.magnitude_type
        parts.append(f"{label} {result.magnitude:.2f}")
        if scale.name != label.lower().replace("_", "-"):
            label += f" ({scale.name})"
        rows.append((label, Fixed(result.magnitude, 2), Fixed(result.magnitude_std, 2)))
        notes.append(
            "Path and site come on top: one station misses its event's magnitude by about "
            f"{STATION_SCATTER:.1f}."
        )
    width = 3 if result.ground_um_std >= 0 or result.magnitude_std >= 0 else 2
    return View(
        title=f"{title} on {chain.name}" if chain and chain.name else title,
        verdict=_reading_verdict(result, parts),
        ok=not result.refusal and bool(parts),
        data={name + end: getattr(result, name + end) for name in _NUMBERS for end in ("", "_std")}
        | {name: getattr(result, name) for name in ("amplitude", "unit", "period_s", "variant")}
        | {"scale": scale and scale.name, "refusal": result.refusal, "flags": list(result.flags)}
        | {"wa_usable": usable, **method},
        tables=[Grid("", ["", "value", "std"][:width], [row[:width] for row in rows])],
        notes=notes,
        warnings=result.warnings,
        figures=figures,
    )


def _conversion_notes(result: ConvertedReading, remarks: Sequence[str]) -> Iterator[str]:
    if not result.period_s <= SLOWEST_LOCAL_S:
        yield f"A wave of {result.period_s:g} s gives no usable Wood-Anderson amplitude."
    if math.isnan(result.ground_um_std):
        yield "No error is stated: that of the method is known for local earthquakes only."
    else:
        yield from remarks


def _reading_verdict(result: ConvertedReading, values: list[str]) -> str:
    sentences = [f"{', '.join(values)}."] if values else []
    if result.refusal:
        sentences.append(f"No magnitude: {result.refusal}")
    if "unusual" in result.flags and result.warnings:
        sentences.append("IN DOUBT: see the warning.")
    return " ".join(sentences) or "The model states no response at this period."


def conversion_view(result: Converted, written: bool = False) -> View:
    rows, table = result.rows, result._marks.table
    shown = [name for name in _SHOWN.split() if name in rows]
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
        figures={"The converted readings.": lazy_figure(conversion_figure, result)},
        emulated=table.is_emulated,
    )
