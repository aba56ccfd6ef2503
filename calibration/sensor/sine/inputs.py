"""The sines in records with their inputs, or in tables, and the files of a fitted series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from calibration.fitting.options import FitOptions
from calibration.sensor.runs.sine_ratio import SineRatio, sine_ratio, sines_of
from calibration.sensor.sine.series import SineSeries, fit_series
from calibration.sensor.verdict.metadata_files import write_changed
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain
from instrument_sim.display import Subject
from instrument_sim.errors import InputError
from instrument_sim.stages.generator import with_generator_kept
from stepdata.files import PathLike
from stepdata.record import Record

#: What a table's amplitudes (a fraction) and phases (rad) are taken to be good to, at best.
_TABLE_ERROR = 0.01


class Sines(NamedTuple):
    ratios: list[SineRatio]
    warnings: list[str]
    subject: Subject


def recorded_sines(
    records: Sequence[Record], inputs: Sequence[Record], window: Sequence[float] | None
) -> Sines:
    """`window` is in seconds after each record's first sample."""
    if len(inputs) not in (1, len(records)):
        raise InputError(
            f"there are {len(inputs)} inputs for {len(records)} records. Give one --input for all, "
            "or one for each.",
            "input",
        )
    ratios, warnings = [], []
    first, last = window or (-math.inf, math.inf)
    for index, record in enumerate(records):
        input = inputs[index % len(inputs)]
        cut = [
            replace(sine, begin=max(sine.begin, first), end=min(sine.end, last))
            for sine in sines_of(record, input)
            if sine.begin < last and sine.end > first
        ]
        if not cut:
            warnings.append(
                f"{input.source}: holds no steady sine of four cycles or more. For steps and "
                "random drives use seiscal fit."
            )
        for sine in cut:
            try:
                ratios.append(sine_ratio(record, input, sine))
            except InputError as error:
                warnings.append(f"{record.source}: {error.message}")
    if not ratios:
        raise InputError(warnings[0])
    every = (*records, *inputs)
    warnings = [*(note for each in every for note in each.notes), *warnings]
    names = ", ".join(dict.fromkeys(each.id or each.source for each in records))
    return Sines(ratios, warnings, Subject(names, any(each.emulated for each in every)))


def listed_sines(paths: Sequence[PathLike]) -> Sines:
    from stepdata.formats.tables.sinetable import read_sine_table

    tables = [read_sine_table(path) for path in paths]
    ratios = [
        SineRatio(
            frequency=float(frequency),
            ratio=Estimate(float(size), float(size) * _TABLE_ERROR),
            phase=None if math.isnan(lead) else Estimate(float(lead), math.degrees(_TABLE_ERROR)),
            source=str(path),
        )
        for path, table in zip(paths, tables, strict=True)
        for frequency, size, lead in zip(*table[:3], strict=True)
    ]
    subject = Subject(", ".join(map(str, paths)), any(table.emulated for table in tables))
    return Sines(ratios, [note for table in tables for note in table.notes], subject)


def series_of(
    sines: Sines, model: Chain, options: FitOptions, per: str | None, tolerance: float | None
) -> SineSeries:
    low, high = options.band or (0, 0)
    inside = [each for each in sines.ratios if low <= each.frequency <= (high or math.inf)]
    if not inside:
        raise InputError("no sine lies in the band. Change --band.", "band")
    if held := {"gain", "delay"} & {*options.fixed, *options.bounds}:
        raise InputError(f"{min(held)} is always fitted to sines. Leave it free.")
    outside = len(sines.ratios) - len(inside)
    left = [f"{outside} of the sines lie outside the band, and are left out."] * bool(outside)
    series = fit_series(inside, model, options, per=per, tolerance=tolerance)
    warnings = dict.fromkeys([*model.notes, *sines.warnings, *left, *series.warnings])
    return replace(series, warnings=tuple(warnings), _subject=sines.subject)


def write_series(path: Path, series: SineSeries, model: str) -> list[str]:
    """Write the ratios, the fitted model, or the metadata `model` corrected. Returns warnings."""
    if path.suffix.lower() in (".csv", ".xlsx"):
        from stepdata.formats.tables.delimited import write_table

        write_table(path, series.frame)
        return [] if all(series.used) else [f"{path} lacks the sines that are not used."]
    if series.chain is None or any(math.isinf(each.std) for each in series.parameters.values()):
        return [f"{path} is not written, because the sines do not determine the constants."]
    assert series._epoch is not None
    whole = with_generator_kept(series._epoch.chain, series.chain)
    return write_changed(path, model, series._epoch, series.chain, whole)
