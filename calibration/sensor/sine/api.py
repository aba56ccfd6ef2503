"""The public function that fits a sensor to sine calibrations, from records or from tables."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, compress

from calibration.argument_coercion import band_of, window_in
from calibration.fitting.options import FitOptions
from calibration.report.public_function import public
from calibration.sensor.runs.sine_ratio import SineRatio, find_sines, sine_ratio
from calibration.sensor.sine.series_fit import SAME_FREQUENCY, SineSeries, fit_series
from calibration.sensor.sine.view import sines_view
from calibration.sensor.verdict.metadata_check import CURVE_TOLERANCE
from calibration.sensor.verdict.response_ratio import require_tolerance
from calibration.sensor.verdict.stated_model import is_metadata, stated_epoch
from calibration.statistics.estimate import Estimate
from instrument_sim.argument_checks import is_a, wrong_argument
from instrument_sim.display import Subject
from instrument_sim.errors import InputError
from stepdata.dates import TimeLike
from stepdata.model_loading import ModelLike
from stepdata.record import Record
from stepdata.record_files import RecordsLike, as_record, as_records

#: What a table's amplitudes (a fraction) and phases (rad) are taken to be good to, at best.
_TABLE_ERROR = 0.01


@public(sines_view)
def fit_sines(
    records: RecordsLike,
    model: ModelLike = "sensor",
    *,
    input: "RecordsLike | None" = None,
    per: str | None = None,
    coil_constant: float | None = None,
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    time: "TimeLike | None" = None,
    tolerance: float | None = None,
) -> SineSeries:
    """Measure the amplitude ratio and phase of each sine, and fit the sensor's constants to them.

    `input` is the recorded drive: one for all `records`, or one for each. Without it, `records`
    names tables of frequency (Hz), amplitude and perhaps phase (degrees of lead). The drive is a
    coil's, unless the ratios are `per` "m" or "m/s". `coil_constant` (m/s² per unit of the input)
    makes the gain absolute. `free` and `fixed` are those of `fit`, and `band` is in Hz. `time`
    picks the model's epoch in place of the first record's time.

    With a `tolerance`, a fraction, the values of `model` are judged. For metadata (a response
    file, or an ObsPy object) it is 0.02 by default.
    """
    recorded = [] if input is None else as_records(records)
    first = recorded[0] if recorded else None
    options = FitOptions(
        free=[free] if isinstance(free, str) else free,
        fixed=fixed or {},
        band=band_of(band),
        window=None if first is None else window_in(first, window),
        coil_constant=coil_constant,
    )
    if input is None:
        groups, warnings, subject = _read_tables(records)
    elif recorded:
        inputs = as_records(input, "input")
        groups, warnings, subject = _measure_sines(recorded, inputs, options.window)
    else:
        raise wrong_argument("records", records, "at least one record")
    epoch = stated_epoch(model, time, first)
    if tolerance is None and is_metadata(model):
        tolerance = CURVE_TOLERANCE
    sines, (low, high) = [sine for group in groups for sine in group], options.band or (0, 0)
    inside = [each for each in sines if low <= each.frequency <= (high or math.inf)]
    if not inside:
        raise InputError("no sine lies in the band. Change --band.", "band")
    if outside := len(sines) - len(inside):
        warnings.append(f"{outside} of the sines lie outside the band, and are left out.")
    if held := {"gain", "delay"} & {*options.fixed, *options.bounds}:
        raise InputError(f"{min(held)} is always fitted to sines. Leave it free.")
    if tolerance is not None:
        require_tolerance(tolerance, example=0.02)
    series = fit_series(inside, epoch.chain, options, per, tolerance)
    warnings += _check_one_sensor(records, recorded, groups, series)
    unique = dict.fromkeys([*epoch.chain.notes, *warnings, *series.warnings])
    return replace(series, warnings=tuple(unique), _subject=subject, _epoch=epoch)


def _check_one_sensor(
    records: RecordsLike, recorded: list[Record], groups: list[list[SineRatio]], series: SineSeries
) -> list[str]:
    """Refuse to fit or judge a file or Stream in which several sensors record the same sine.

    `groups` are the sines of each record. Bands such as BHZ and HHZ count as one sensor.
    """
    if len({record.id for record in recorded}) < 2:
        return []
    used, pairs = list(compress(series.sines, series.used)), zip(recorded, groups, strict=True)
    seen = [(r.id, sine.frequency) for r, group in pairs for sine in group if sine in used]
    for part in records if isinstance(records, list | tuple) else [records]:
        is_bundle = isinstance(part, str | os.PathLike) or is_a(part, "obspy", "Stream")
        sensor = {r.id: r.id[:-3] + r.id[-2:] for r in as_records(part)} if is_bundle else {}
        for (one, f), (other, g) in combinations([s for s in seen if s[0] in sensor], 2):
            if sensor[one] != sensor[other] and max(f / g, g / f) < SAME_FREQUENCY:
                if series.parameters or series.verdict in ("pass", "fail"):
                    as_record(part, "records")  # refuses it, and says how to pick a channel
                return [f"{one} and {other} are different sensors. Fit each alone."]
    return []


def _measure_sines(
    records: Sequence[Record], inputs: Sequence[Record], window: Sequence[float] | None
) -> tuple[list[list[SineRatio]], list[str], Subject]:
    """Measure the sines within `window` (s) of each record; also return warnings and a title."""
    if len(inputs) not in (1, len(records)):
        counts = f"there are {len(inputs)} inputs for {len(records)} records"
        raise InputError(f"{counts}. Give one --input for all, or one for each.", "input")
    ratios: list[list[SineRatio]] = [[] for _ in records]
    warnings = []
    first, last = window or (-math.inf, math.inf)
    for index, record in enumerate(records):
        input = inputs[index % len(inputs)]
        cut = [
            replace(sine, begin=max(sine.begin, first), end=min(sine.end, last))
            for sine in find_sines(record, input)
            if sine.begin < last and sine.end > first
        ]
        if not cut:
            warnings.append(
                f"{input.source}: holds no steady sine of four cycles or more. For steps and "
                "random drives use seiscal fit."
            )
        for sine in cut:
            try:
                ratios[index].append(sine_ratio(record, input, sine))
            except InputError as error:
                warnings.append(f"{record.source}: {error.message}")
    if not any(ratios):
        raise InputError(warnings[0])
    every = (*records, *inputs)
    warnings = [*(note for each in every for note in each.notes), *warnings]
    names = ", ".join(dict.fromkeys(each.id or each.source for each in records))
    return ratios, warnings, Subject(names, any(each.emulated for each in every))


def _read_tables(records: RecordsLike) -> tuple[list[list[SineRatio]], list[str], Subject]:
    """Read the sines that tables list; also return warnings and a title."""
    from stepdata.formats.tables.sine_table import read_sine_table

    names = list(records) if isinstance(records, list | tuple) else [records]
    paths = [name for name in names if isinstance(name, str | os.PathLike)]
    if not paths or len(paths) < len(names):
        raise wrong_argument("input", None, "the recorded drive, unless `records` names tables")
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
    return [ratios], [note for table in tables for note in table.notes], subject
