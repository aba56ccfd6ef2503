"""The view of moment magnitudes from spectra."""

from collections.abc import Callable, Iterator
from typing import Any

from calibration.moment.mwspec.brune_fit import ABOVE, BELOW, RESOLVED
from calibration.moment.mwspec.figure import spectra_figure
from calibration.moment.mwspec.magnitudes import SpectralMagnitudes, refusals
from calibration.moment.mwspec.settings import load_spectral_settings
from calibration.moment.mwspec.spectra import REMEDIES
from calibration.report.figure_style import Figure
from calibration.report.view import MOST_ROWS, Fixed, Grid, View, counted, drawn
from calibration.statistics.estimate import Estimate

#: A report draws so many figures, each of so many stations.
_MOST_FIGURES, _STATIONS = 40, 16


def mwspec_view(result: SpectralMagnitudes) -> View:
    events, records = result.events.to_dict("records"), result.records.to_dict("records")
    done = [row for row in events if row["count"]]
    figures = dict(_figures(result))
    return View(
        title=f"MWspec of {result._subject.source}",
        verdict=_verdict(done, len(events)),
        ok=result._complete and not any("implausible" in row["flags"] for row in events),
        data={"events": events, "records": records, "settings": vars(result._settings)},
        tables=[_events(events), *_records(records, single=len(events) == 1)],
        notes=list(_notes(result, done, len(figures))),
        warnings=[*result.warnings, *_silent(result)],
        figures=dict(list(figures.items())[:_MOST_FIGURES]),
        emulated=result._subject.emulated,
    )


def _verdict(done: list[dict[str, Any]], total: int) -> str:
    doubted = sum("implausible" in row["flags"] for row in done)
    if total > 1:
        states = [row["corner"] for row in done]
        return (
            f"Mw for {len(done)} of {total} events; the corner is resolved for "
            f"{states.count(RESOLVED)}."
            + f" For {states.count(BELOW)}, Mw is only a lower bound." * (BELOW in states)
            + f" IMPLAUSIBLE: {doubted}; see the warnings." * bool(doubted)
        )
    row = done[0]
    size = f"Mw {'at least ' * (row['corner'] == BELOW)}{row['mw']:.2f} ± {row['std']:.2f}"
    corner = (
        f"Corner frequency {_corner(row)} Hz, stress drop {_stress(row)} MPa."
        if row["corner"] == RESOLVED
        else f"The corner is not resolved: it lies above {row['corner_low_hz']:.2g} Hz."
        if row["corner"] == ABOVE
        else "The corner is not resolved, and may lie below the band, which then shows no plateau."
    )
    return f"{'IMPLAUSIBLE: ' * doubted}{size}, from {counted(row['count'], 'station')}. {corner}"


def _corner(row: dict[str, Any]) -> str:
    return _ranged(row["corner_hz"], row["corner_low_hz"], row["corner_high_hz"])


def _stress(row: dict[str, Any]) -> str:
    return _ranged(row["stress_drop_mpa"], row["stress_drop_low_mpa"], row["stress_drop_high_mpa"])


def _ranged(*numbers: float) -> str:
    value, low, high = (f"{float(f'{each:.2g}'):g}" if each > 0 else "" for each in numbers)
    return f"{value} ({low}–{high})" if value else f"> {low}" if low else f"< {high}" * bool(high)


def _events(events: list[dict[str, Any]]) -> Grid:
    columns = ["event", "Mw", "std", "stations", "corner (Hz)", "stress drop (MPa)", "t* (s)"]
    rows = [
        (
            row["event"],
            f"≥ {row['mw']:.2f}" if row["corner"] == BELOW else Fixed(row["mw"], 2),
            Fixed(row["std"], 2),
            row["count"],
            _corner(row),
            _stress(row),
            Fixed(row["t_star_s"], 3),
            row["flags"],
        )
        for row in events[:MOST_ROWS]
    ]
    return Grid("", [*columns, "flags"], rows, len(events))


def _records(records: list[dict[str, Any]], *, single: bool) -> Iterator[Grid]:
    def named(row: dict[str, Any]) -> list[str]:
        return [row["event"]] * (not single) + [f"{row['station']}.{row['channel']}"]

    first = ["event"] * (not single) + ["channel", "km"]
    used = [row for row in records if not row["reason"]]
    yield Grid(
        "Records",
        [*first, "window by", "window (s)", "band (Hz)", "Mw", "t* (s)"],
        [
            (
                *named(row),
                Fixed(row["distance_km"], 1),
                row["timing"],
                Fixed(row["window_s"], 1),
                f"{row['low_hz']:.2g}–{row['high_hz']:.3g}",
                Fixed(row["mw"], 2),
                Estimate(row["t_star_s"], row["t_star_std_s"]),
            )
            for row in used[:MOST_ROWS]
        ],
        len(used),
    )
    rejected = [row for row in records if REMEDIES.get(row["reason"])]
    yield Grid(
        "Rejected",
        [*first, "why"],
        [
            (*named(row), Fixed(row["distance_km"], 1), row["detail"])
            for row in rejected[:MOST_ROWS]
        ],
        len(rejected),
    )


def _notes(result: SpectralMagnitudes, done: list[dict[str, Any]], figures: int) -> Iterator[str]:
    settings, sites = result._settings, result._sites
    yield (
        "std is the standard error over stations, with the corner's share; ranges hold 95 %. It "
        "leaves out the model's constants, which may shift all events alike by about 0.1."
    )
    if any(row["corner"] == BELOW for row in done):
        yield "A lower bound is itself uncertain by its std: the true Mw may lie two of them lower."
    if any("verticals" in row["flags"] for row in done):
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
        drawn_ = "all" if figures <= _MOST_FIGURES else f"the first {_MOST_FIGURES}"
        yield f"Of the {figures} figures of spectra a plot holds the first, and a report {drawn_}."


def _silent(result: SpectralMagnitudes) -> Iterator[str]:
    fits = result._fits.values()
    if failed := [own.rejected for own in fits if not own.fit and own.rejected]:
        causes = refusals([each for own in failed for each in own])
        yield f"Of {counted(len(failed), 'event')} no record passes the rules. {causes}"
    if absent := sum(not own.fit and not own.rejected for own in fits):
        yield f"{absent} of {len(fits)} events have no record."


def _figures(result: SpectralMagnitudes) -> Iterator[tuple[str, Callable[[], "Figure"]]]:
    for name, own in sorted(result._fits.items(), key=lambda item: not item[1].fit):
        shown = sorted(
            (*own.used, *own.rejected),
            key=lambda each: each.distance_km if len(each.frequencies) else 0,
        )
        stations = list(dict.fromkeys(each.station for each in shown if len(each.frequencies)))
        for first in range(0, len(stations), _STATIONS):
            more = f", from station {first + 1}" * bool(first)
            caption = f"{name}{more}: each S-wave spectrum, its noise, and the fit within its band."
            yield caption, drawn(spectra_figure, name, own, stations[first:][:_STATIONS])
