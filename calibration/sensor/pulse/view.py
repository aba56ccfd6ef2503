"""Views of digitised calibration pulses."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from calibration.report.parameter_labels import damping_ratio_rows
from calibration.report.view import Fixed, Grid, View, cell, counted, drawn
from calibration.sensor.pulse.calibration_force import magnification_of
from calibration.sensor.pulse.figure import history_figure, pulse_figure
from calibration.sensor.pulse.free_constants import HELD_WITHIN, adjustable
from calibration.sensor.pulse.history import PulseChange, PulseHistory
from calibration.sensor.pulse.pulse_fit import PulseFit
from instrument_sim.stages.seismographs import Electromagnetic

#: A report draws so many of the pulses, and a verdict names so many changes.
_MOST_FIGURES, _MOST_CHANGES = 40, 3
_ERRORS = (
    f"Errors (one standard deviation) allow for held constants being {HELD_WITHIN:.0%} off or "
    "more, but not for a wrong scale of the axes or a wrong force."
)
_CAPTION = "the points with skew and baseline taken out, the models, and the residual."


def pulse_view(fit: PulseFit) -> View:
    unit = fit.unit or "unit"
    rows: list[tuple[str, Any]] = [
        (f"height ({unit})", fit.height),
        (f"skew (s/{unit})", fit.skew),
        *fit.constants.items(),
    ]
    if fit.magnification:
        where = f"magnification at {fit.period:g} s" if fit.period else "static magnification"
        rows.append((where, fit.magnification))
    if fit.verdict == "none fits" and not fit.constants:
        rows = []  # the height and skew of a curve that is not the pulse
    else:
        rows += _in_a_book_s_terms(fit)
    kept = ", ".join(name for name in adjustable(fit.chain) if name not in fit.constants)
    return View(
        title=fit.record,
        verdict=_sentence(fit),
        ok=fit.verdict != "none fits",
        data=_entry(fit),
        tables=[
            Grid("", ["quantity", "value"], rows),
            Grid(
                "With nominal constants",
                ["model", "misfit (%)"],
                [(name, Fixed(100 * value, 1)) for name, value in fit.misfits.items()],
            ),
        ],
        notes=[f"Held at nominal, as the pulse does not determine them: {kept}."] * bool(kept)
        + [_ERRORS],
        warnings=fit.warnings,
        figures={f"The pulse: {_CAPTION}": drawn(pulse_figure, fit)},
        emulated=fit._subject.emulated,
    )


def _in_a_book_s_terms(fit: PulseFit) -> list[tuple[str, Any]]:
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
        "records": [_entry(fit) for fit in fits],
        "median_misfit": median(fit.misfit for fit in fits),
        "changes": [
            change._asdict() | {"after": _iso(change.after), "before": _iso(change.before)}
            for change in history.changes
        ],
        "repeats": [repeat._asdict() for repeat in history.repeats],
    }
    if len(fits) == 1:
        return replace(pulse_view(fits[0]), data=data, warnings=history.warnings + fits[0].warnings)
    counts = Counter(fit.verdict for fit in fits)
    changes = [_change(change) for change in history.changes]
    more = len(changes) - _MOST_CHANGES
    decided = Counter(f.station for f in fits if f.verdict == "clear" and not math.isnan(f.time))
    if not changes and max(decided.values(), default=0) > 1:
        changes = ["The clear, dated pulses show no change."]
    return View(
        title=counted(len(fits), "pulse"),
        verdict=" ".join(
            [
                *changes[:_MOST_CHANGES],
                *[f"The table has {counted(more, 'more change')}."] * (more > 0),
                f"Verdicts: {', '.join(f'{name} {count}' for name, count in counts.items())}.",
                f"The misfit is {data['median_misfit']:.1%} in the median and "
                f"{max(fit.misfit for fit in fits):.1%} at worst.",
            ]
        ),
        ok="none fits" not in counts,
        data=data,
        tables=[grid for grid in _tables(history) if grid.rows],
        notes=["An empty cell is a constant that the pulse does not determine.", _ERRORS],
        warnings=[*history.warnings, *(f"{f.record}: {w}" for f in fits for w in f.warnings)],
        figures={
            "Each nominal instrument's misfit, and what the pulses determine, with 95 % intervals. "
            "A change fell within the shaded time.": drawn(history_figure, history),
            **{
                f"{fit.record}: {_CAPTION}": drawn(pulse_figure, fit)
                for fit in fits[:_MOST_FIGURES]
            },
        },
        emulated=history._subject.emulated,
    )


def _tables(history: PulseHistory) -> Sequence[Grid]:
    fits = history.records
    names = list(dict.fromkeys(name for fit in fits for name in fit.constants))
    headers = [name.removeprefix("sensor.").replace("galvanometer_", "galv. ") for name in names]
    units = {fit.unit or "unit" for fit in fits}
    unit = units.pop() if len(units) == 1 else "own unit"
    gains = any(fit.magnification for fit in fits)
    short = _short_names(fits)
    return [
        Grid(
            "",
            ["record", "date", "best", "verdict", "nominal (%)", "next (%)", "misfit (%)"],
            [
                (
                    short[fit.record],
                    _day(fit.time),
                    fit.best,
                    fit.verdict,
                    *(Fixed(100 * v, 1) for v in (fit.misfits[fit.best], _next(fit), fit.misfit)),
                )
                for fit in fits
            ],
        ),
        Grid(
            "Changes",
            ["station", "what", "from", "to", "after", "before", "dates"],
            [
                (*c[:4], _day(c.after), _day(c.before), "{} and {}".format(*c.support))
                for c in history.changes
            ],
        ),
        Grid(
            "What each pulse determines",
            ["record", f"height ({unit})", f"skew (s/{unit})", *headers]
            + ["magnif.", "at (s)"] * gains,
            [
                [short[fit.record], fit.height, fit.skew, *map(fit.constants.get, names)]
                + [fit.magnification, "static" if fit.period == 0 else fit.period] * gains
                for fit in fits
            ],
        ),
        Grid(
            "Pulses of one time",
            ["first", "second", "differ most in", "standard deviations", "agree"],
            [
                (short[r.first], short[r.second], r.quantity, Fixed(r.deviations, 1), r.agree)
                for r in history.repeats
            ],
        ),
    ]


def _short_names(fits: Sequence[PulseFit]) -> dict[str, str]:
    short = {fit.record: Path(fit.record).name for fit in fits}
    return short if len(set(short.values())) == len(short) else {name: name for name in short}


def _next(fit: PulseFit) -> float:
    return min((v for name, v in fit.misfits.items() if name != fit.best), default=math.nan)


def _sentence(fit: PulseFit) -> str:
    own = f"{fit.misfits[fit.best]:.1%}"
    lead = {
        "clear": f"Clearly {fit.best}: it misfits by {own}, the next by {_next(fit):.1%}.",
        "undecided": f"Undecided: {fit.best} misfits by {own}, the next by {_next(fit):.1%}.",
        "fits": f"{fit.best} fits, with a misfit of {own}; no other model was tried.",
        "none fits": f"None fits: the nearest is {fit.best}, with a misfit of {own}.",
    }[fit.verdict]
    freed = f" With {counted(len(fit.constants), 'constant')} freed, {fit.misfit:.1%} is left."
    gain = f" Magnification: {cell(fit.magnification)}."
    return lead + freed * bool(fit.constants) + gain * bool(fit.magnification)


def _change(change: PulseChange) -> str:
    return (
        f"{change.station or 'The station'} changed its {change.what} from {change.old} to "
        f"{change.new} between {_day(change.after)} and {_day(change.before)}"
        + ", on the evidence of one date" * (min(change.support) == 1)
        + "."
    )


def _iso(time: float) -> str | None:
    return None if math.isnan(time) else str(np.datetime64(round(time), "s"))


def _day(time: float) -> str:
    return (_iso(time) or "")[:10]


def _entry(fit: PulseFit) -> dict[str, Any]:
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
