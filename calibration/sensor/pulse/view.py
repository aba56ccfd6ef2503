"""Present fitted calibration pulses as a verdict, tables and JSON."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from calibration.report.parameter_labels import damping_ratio_rows
from calibration.report.view import Fixed, Grid, View, cell, counted, lazy_figure
from calibration.sensor.pulse.figure import history_figure, pulse_figure
from calibration.sensor.pulse.instrument_changes import PulseHistory
from calibration.sensor.pulse.magnification import magnification_of
from calibration.sensor.pulse.period_damping_fit import HELD_WITHIN, adjustable_names
from calibration.sensor.pulse.pulse_fit import PulseFit
from instrument_sim.stages.seismographs import Electromagnetic

#: A report draws so many of the pulses, and a verdict names so many changes.
_MOST_FIGURES, _MOST_CHANGES = 40, 3
_ERRORS = (
    f"Errors (one standard deviation) allow for held constants being {HELD_WITHIN:.0%} off or "
    "more, but not for a wrong scale of the axes or a wrong force."
)
_HISTORY_CAPTION = "Misfits and constants, with 95 % intervals. A change fell in the shaded time."
_CAPTION = "the points with skew and baseline taken out, the models, and the residual."


def pulse_view(fit: PulseFit) -> View:
    unit = fit.unit or "unit"
    rows: list[tuple[str, Any]] = [(f"height ({unit})", fit.height), (f"skew (s/{unit})", fit.skew)]
    rows += fit.constants.items()
    if fit.magnification:
        where = f"magnification at {fit.period:g} s" if fit.period else "static magnification"
        rows.append((where, fit.magnification))
    if fit.verdict == "none fits" and not fit.constants:
        rows = []  # the height and skew of a curve that is not the pulse
    else:
        rows += _station_book_rows(fit)
    kept = ", ".join(name for name in adjustable_names(fit.chain) if name not in fit.constants)
    notes = [f"Held at nominal, as the pulse does not determine them: {kept}."] if kept else []
    misfits = [(name, Fixed(100 * value, 1)) for name, value in fit.misfits.items()]
    return View(
        title=fit.record,
        verdict=_verdict(fit),
        ok=fit.verdict != "none fits",
        data=_json_entry(fit),
        tables=[
            Grid("", ["quantity", "value"], rows),
            Grid("With nominal constants", ["model", "misfit (%)"], misfits),
        ],
        notes=[*notes, _ERRORS],
        warnings=fit.warnings,
        figures={f"The pulse: {_CAPTION}": lazy_figure(pulse_figure, fit)},
        emulated=fit._subject.emulated,
    )


def _station_book_rows(fit: PulseFit) -> list[tuple[str, Any]]:
    stage = fit.chain.stages[0]
    rows: list[tuple[str, Any]] = [*damping_ratio_rows(fit.chain, fit.constants)]
    if isinstance(stage, Electromagnetic):
        rows.append(("coupling σ², as supposed", Fixed(stage.coupling, 3)))
        if fit.magnification and fit.period:
            scale = abs(stage.magnification) / magnification_of(fit.chain, fit.period)
            rows.append(("V0 with these constants", Fixed(scale * fit.magnification.value, 0)))
    return rows


def history_view(history: PulseHistory) -> View:
    fits = history.records
    data = {
        "records": [_json_entry(fit) for fit in fits],
        "median_misfit": median(fit.misfit for fit in fits),
        "changes": [
            change._asdict() | {"after": _iso(change.after), "before": _iso(change.before)}
            for change in history.changes
        ],
        "repeats": [repeat._asdict() for repeat in history.repeats],
    }
    if len(fits) == 1:
        return replace(pulse_view(fits[0]), data=data, warnings=history.warnings + fits[0].warnings)
    verdicts = Counter(fit.verdict for fit in fits)
    sentences = [
        *_change_sentences(history),
        f"Verdicts: {', '.join(f'{name} {count}' for name, count in verdicts.items())}.",
        f"The misfit is {data['median_misfit']:.1%} in the median and "
        f"{max(fit.misfit for fit in fits):.1%} at worst.",
    ]
    figures = {_HISTORY_CAPTION: lazy_figure(history_figure, history)}
    figures |= {
        f"{f.record}: {_CAPTION}": lazy_figure(pulse_figure, f) for f in fits[:_MOST_FIGURES]
    }
    return View(
        title=counted(len(fits), "pulse"),
        verdict=" ".join(sentences),
        ok="none fits" not in verdicts,
        data=data,
        tables=[grid for grid in _tables(history) if grid.rows],
        notes=["An empty cell is a constant that the pulse does not determine.", _ERRORS],
        warnings=[*history.warnings, *(f"{f.record}: {w}" for f in fits for w in f.warnings)],
        figures=figures,
        emulated=history._subject.emulated,
    )


def _tables(history: PulseHistory) -> list[Grid]:
    short = _short_names(history.records)
    pulses = []
    for fit in history.records:
        misfits = (Fixed(100 * v, 1) for v in (fit.misfits[fit.best], _runner_up(fit), fit.misfit))
        pulses.append((short[fit.record], _day(fit.time), fit.best, fit.verdict, *misfits))
    changes = [
        (*c[:4], _day(c.after), _day(c.before), "{} and {}".format(*c.support))
        for c in history.changes
    ]
    repeats = [
        (short[r.first], short[r.second], r.quantity, Fixed(r.deviations, 1), r.agree)
        for r in history.repeats
    ]
    columns = ["record", "date", "best", "verdict", "nominal (%)", "next (%)", "misfit (%)"]
    repeat_columns = ["first", "second", "differ most in", "standard deviations", "agree"]
    return [
        Grid("", columns, pulses),
        Grid("Changes", ["station", "what", "from", "to", "after", "before", "dates"], changes),
        _constants_grid(history.records, short),
        Grid("Pulses of one time", repeat_columns, repeats),
    ]


def _constants_grid(fits: Sequence[PulseFit], short: dict[str, str]) -> Grid:
    names = list(dict.fromkeys(name for fit in fits for name in fit.constants))
    units = {fit.unit or "unit" for fit in fits}
    unit = units.pop() if len(units) == 1 else "own unit"
    columns = ["record", f"height ({unit})", f"skew (s/{unit})"]
    columns += [name.removeprefix("sensor.").replace("galvanometer_", "galv. ") for name in names]
    rows: list[list[Any]] = [
        [short[fit.record], fit.height, fit.skew, *map(fit.constants.get, names)] for fit in fits
    ]
    if any(fit.magnification for fit in fits):
        columns += ["magnif.", "at (s)"]
        for row, fit in zip(rows, fits, strict=True):
            row += [fit.magnification, "static" if fit.period == 0 else fit.period]
    return Grid("What each pulse determines", columns, rows)


def _short_names(fits: Sequence[PulseFit]) -> dict[str, str]:
    short = {fit.record: Path(fit.record).name for fit in fits}
    return short if len(set(short.values())) == len(short) else {name: name for name in short}


def _runner_up(fit: PulseFit) -> float:
    return min((v for name, v in fit.misfits.items() if name != fit.best), default=math.nan)


def _verdict(fit: PulseFit) -> str:
    best = f"{fit.misfits[fit.best]:.1%}"
    lead = {
        "clear": f"Clearly {fit.best}: it misfits by {best}, the next by {_runner_up(fit):.1%}.",
        "undecided": f"Undecided: {fit.best} misfits by {best}, the next by {_runner_up(fit):.1%}.",
        "fits": f"{fit.best} fits, with a misfit of {best}; no other model was tried.",
        "none fits": f"None fits: the nearest is {fit.best}, with a misfit of {best}.",
    }[fit.verdict]
    if fit.constants:
        lead += f" With {counted(len(fit.constants), 'constant')} freed, {fit.misfit:.1%} is left."
    return f"{lead} Magnification: {cell(fit.magnification)}." if fit.magnification else lead


def _change_sentences(history: PulseHistory) -> list[str]:
    sentences = [
        f"{change.station or 'The station'} changed its {change.what} from {change.old} to "
        f"{change.new} between {_day(change.after)} and {_day(change.before)}"
        + (", on the evidence of one date." if min(change.support) == 1 else ".")
        for change in history.changes[:_MOST_CHANGES]
    ]
    if more := len(history.changes) - len(sentences):
        sentences.append(f"The table has {counted(more, 'more change')}.")
    clear = [f.station for f in history.records if f.verdict == "clear" and not math.isnan(f.time)]
    if not sentences and len(set(clear)) < len(clear):
        return ["The clear, dated pulses show no change."]
    return sentences


def _iso(time: float) -> str | None:
    return None if math.isnan(time) else str(np.datetime64(round(time), "s"))


def _day(time: float) -> str:
    return (_iso(time) or "")[:10]


def _json_entry(fit: PulseFit) -> dict[str, Any]:
    keys = ("record", "station", "best", "verdict", "misfit", "misfits", "height", "unit")
    return {key: getattr(fit, key) for key in keys} | {
        "time": _iso(fit.time),
        "skew": fit.skew.value,
        "skew_std": fit.skew.std,
        "constants": fit.constants,
        "magnification": fit.magnification,
        "magnification_period": fit.period,
        "warnings": fit.warnings,
    }
