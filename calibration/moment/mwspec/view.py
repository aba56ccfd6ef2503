"""The tables and sentences that report moment magnitudes from spectra."""

from collections.abc import Callable, Iterator
from typing import Any

from calibration.moment.mwspec.brune_fit import ABOVE, BELOW, RESOLVED
from calibration.moment.mwspec.figure import spectra_figure
from calibration.moment.mwspec.magnitudes import SpectralMagnitudes, describe_rejections
from calibration.moment.mwspec.settings import load_spectral_settings
from calibration.moment.mwspec.spectra import REMEDIES
from calibration.report.figure_style import Figure
from calibration.report.view import MOST_ROWS, Fixed, Grid, View, counted, lazy_figure
from calibration.statistics.estimate import Estimate

#: A report draws so many figures, each of so many stations.
_MOST_FIGURES, _STATIONS = 40, 16


def mwspec_view(result: SpectralMagnitudes) -> View:
    events, records = result.events.to_dict("records"), result.records.to_dict("records")
    measured = [row for row in events if row["count"]]
    figures = dict(_figures(result))
    return View(
        title=f"MWspec of {result._subject.source}",
        verdict=_verdict(measured, len(events)),
        ok=result._complete and not any("implausible" in row["flags"] for row in events),
        data={"events": events, "records": records, "settings": vars(result._settings)},
        tables=[_events_table(events), *_record_tables(records, single=len(events) == 1)],
        notes=list(_notes(result, measured, len(figures))),
        warnings=[*result.warnings, *_unmeasured_event_warnings(result)],
        figures=dict(list(figures.items())[:_MOST_FIGURES]),
        emulated=result._subject.emulated,
    )


def _verdict(measured: list[dict[str, Any]], total: int) -> str:
    doubted = sum("implausible" in row["flags"] for row in measured)
    if total > 1:
        states = [row["corner"] for row in measured]
        text = f"Mw for {len(measured)} of {total} events; the corner is resolved for "
        text += f"{states.count(RESOLVED)}."
        if BELOW in states:
            text += f" For {states.count(BELOW)}, Mw is only a lower bound."
        return f"{text} IMPLAUSIBLE: {doubted}; see the warnings." if doubted else text
    row = measured[0]
    size = f"{row['mw']:.2f} ± {row['std']:.2f}, from {counted(row['count'], 'station')}."
    if row["corner"] == RESOLVED:
        corner, stress = _interval(row, "corner", "hz"), _interval(row, "stress_drop", "mpa")
        text = f"Mw {size} Corner frequency {corner} Hz, stress drop {stress} MPa."
    elif row["corner"] == ABOVE:
        text = f"Mw {size} The corner is not resolved: it lies above {row['corner_low_hz']:.2g} Hz."
    else:
        text = f"Mw at least {size} The corner is not resolved, and may lie below the band, "
        text += "which then shows no plateau."
    return f"IMPLAUSIBLE: {text}" if doubted else text


def _interval(row: dict[str, Any], quantity: str, unit: str) -> str:
    """Format a quantity with its 95 % limits, or as a bound if only one limit is known."""
    numbers = (row[f"{quantity}{end}_{unit}"] for end in ("", "_low", "_high"))
    value, low, high = (f"{float(f'{each:.2g}'):g}" if each > 0 else "" for each in numbers)
    if value:
        return f"{value} ({low}–{high})"
    return f"> {low}" if low else f"< {high}" if high else ""


def _events_table(events: list[dict[str, Any]]) -> Grid:
    columns = ["event", "Mw", "std", "stations", "corner (Hz)", "stress drop (MPa)", "t* (s)"]
    rows = [
        (
            row["event"],
            f"≥ {row['mw']:.2f}" if row["corner"] == BELOW else Fixed(row["mw"], 2),
            Fixed(row["std"], 2),
            row["count"],
            _interval(row, "corner", "hz"),
            _interval(row, "stress_drop", "mpa"),
            Fixed(row["t_star_s"], 3),
            row["flags"],
        )
        for row in events[:MOST_ROWS]
    ]
    return Grid("", [*columns, "flags"], rows, len(events))


def _record_tables(records: list[dict[str, Any]], *, single: bool) -> Iterator[Grid]:
    def identity(row: dict[str, Any]) -> list[Any]:
        cells = [f"{row['station']}.{row['channel']}", Fixed(row["distance_km"], 1)]
        return cells if single else [row["event"], *cells]

    first = ["channel", "km"] if single else ["event", "channel", "km"]
    used = [row for row in records if not row["reason"]]
    rows = [
        (
            *identity(row),
            row["timing"],
            Fixed(row["window_s"], 1),
            f"{row['low_hz']:.2g}–{row['high_hz']:.3g}",
            Fixed(row["mw"], 2),
            Estimate(row["t_star_s"], row["t_star_std_s"]),
        )
        for row in used[:MOST_ROWS]
    ]
    columns = [*first, "timed by", "window (s)", "band (Hz)", "Mw", "t* (s)"]
    yield Grid("Records", columns, rows, len(used))
    rejected = [row for row in records if REMEDIES.get(row["reason"])]
    reasons = [(*identity(row), row["detail"]) for row in rejected[:MOST_ROWS]]
    yield Grid("Rejected", [*first, "why"], reasons, len(rejected))


def _notes(
    result: SpectralMagnitudes, measured: list[dict[str, Any]], figures: int
) -> Iterator[str]:
    settings, sites = result._settings, result._sites
    yield (
        "std is the standard error over stations and the corner; ranges are 95 % intervals. It "
        "leaves out the model's constants, which may shift all events alike by about 0.1."
    )
    if any(row["corner"] == BELOW for row in measured):
        yield "A lower bound is itself uncertain by its std: the true Mw may lie two of them lower."
    if any("verticals" in row["flags"] for row in measured):
        yield (
            f"Stations without horizontals give their vertical times {settings.vertical_factor:g}, "
            f"which is assumed and adds up to {settings.vertical_std:g} to std. SED uses none."
        )
    yield (
        f"Spectra are divided by the amplifications in {sites.source}, so Mw is relative to "
        f"{sites.relative_to or 'their reference'}."
        if sites
        else "No site amplification is removed, so soft ground reads high."
    )
    shipped = vars(load_spectral_settings())
    if changed := [f"{k} = {v}" for k, v in vars(settings).items() if v != shipped[k]]:
        yield f"Changed from SED's rules and the defaults: {', '.join(changed)}."
    reasons = result.records["reason"].value_counts()
    spare = {"vertical": "vertical", "other_sensor": "of a station's other sensors"}
    if unused := [f"{reasons[key]} {text}" for key, text in spare.items() if key in reasons]:
        yield f"Records that are not needed: {', '.join(unused)}."
    if figures > 1:
        reported = "all" if figures <= _MOST_FIGURES else f"the first {_MOST_FIGURES}"
        yield f"Of {figures} figures of spectra, a plot holds the first and a report {reported}."


def _unmeasured_event_warnings(result: SpectralMagnitudes) -> Iterator[str]:
    fits = result._fits.values()
    if failed := [event.rejected for event in fits if not event.fit and event.rejected]:
        causes = describe_rejections([each for event in failed for each in event])
        yield f"For {counted(len(failed), 'event')} no record passes the rules. {causes}"
    if absent := sum(not event.fit and not event.rejected for event in fits):
        yield f"{absent} of {len(fits)} events have no record."


def _figures(result: SpectralMagnitudes) -> Iterator[tuple[str, Callable[[], "Figure"]]]:
    for name, event in sorted(result._fits.items(), key=lambda item: not item[1].fit):
        shown = [record for record in (*event.used, *event.rejected) if len(record.frequencies)]
        shown.sort(key=lambda record: record.distance_km)
        stations = list(dict.fromkeys(record.station for record in shown))
        for first in range(0, len(stations), _STATIONS):
            more = f", from station {first + 1}" if first else ""
            caption = f"{name}{more}: each S-wave spectrum, its noise, and the fit within its band."
            yield caption, lazy_figure(spectra_figure, name, event, stations[first:][:_STATIONS])
