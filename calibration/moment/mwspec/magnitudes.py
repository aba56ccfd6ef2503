"""MWspec: each event's moment magnitude, corner frequency and stress drop, from its spectra."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibration.moment.mwspec.amplifications import Amplifications
from calibration.moment.mwspec.brune_fit import BELOW, RESOLVED, BruneFit, fit_spectra
from calibration.moment.mwspec.checks import findings_of, outlier_of, overlaps_of
from calibration.moment.mwspec.scattering import shortfall
from calibration.moment.mwspec.settings import SpectralSettings, options_in
from calibration.moment.mwspec.source_model import moment_of, stress_drop_mpa
from calibration.moment.mwspec.spectra import REMEDIES, RecordSpectrum
from calibration.moment.mwspec.spectrum_meter import DEPTH_KM
from calibration.statistics.estimate import Z95
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, Option
from instrument_sim.network import iso_time
from stepdata.formats.bulletins.origin import Origin

_EVENT = (
    *("event", "time", "latitude", "longitude", "depth_km", "mw", "std", "count", "records"),
    *("moment_nm", "corner", "corner_hz", "corner_low_hz", "corner_high_hz"),
    *("stress_drop_mpa", "stress_drop_low_mpa", "stress_drop_high_mpa", "t_star_s", "flags"),
)
_PLACED = (
    *("event", "station", "channel", "distance_km", "timing"),
    *("start_s", "window_s", "low_hz", "high_hz"),
)
_WHY = ("reason", "detail")
_FITTED = ("mw", "mw_std", "t_star_s", "t_star_std_s", "plateau_m_s", "misfit")
#: A message names so many stations or causes.
_NAMED = 8


class EventFit(NamedTuple):
    """`fit` is of `used`; `rejected` are the event's other records."""

    used: list[RecordSpectrum]
    rejected: list[RecordSpectrum]
    fit: BruneFit | None


@dataclass(frozen=True, eq=False)
class SpectralMagnitudes(Result):
    """Moment magnitudes from S-wave spectra.

    `events` has a row for each: `mw` and its standard error `std`, from `count` stations and
    `records` channels; `moment_nm` (N·m); `corner_hz` and `stress_drop_mpa`, each with low and high
    95 % limits; the median `t_star_s`; and `flags`. If `corner` is "above" or "below" the band and
    not "resolved", only limits are given; "below" makes `mw` a lower bound.
    `records` has a row for each channel and event: its window (s after the origin), band (Hz),
    `mw`, `t_star_s` and `plateau_m_s`, or the `reason` why it was not used.
    """

    events: pd.DataFrame
    records: pd.DataFrame
    warnings: tuple[str, ...] = ()
    _settings: SpectralSettings = field(kw_only=True)
    _fits: dict[str, EventFit] = field(kw_only=True)
    _origins: Sequence[Origin] = field(kw_only=True)
    _sites: Amplifications | None = field(kw_only=True, default=None)
    _complete: bool = field(kw_only=True, default=True)


def spectral_magnitudes(
    spectra: Sequence[RecordSpectrum],
    origins: Sequence[Origin],
    settings: SpectralSettings,
    *,
    sites: Amplifications | None = None,
    warnings: Sequence[str] = (),
    source: str = "the records",
) -> SpectralMagnitudes:
    """Refused, with the reasons, if no record at all is accepted."""
    require_accepted(spectra)
    spectra, notes = _on_rock(spectra, sites, settings) if sites else (spectra, [])
    by_event: dict[str, list[RecordSpectrum]] = {}
    for each in sorted(spectra, key=lambda each: each.id):
        by_event.setdefault(each.event, []).append(each)
    overlaps, fits = overlaps_of(origins, by_event), {}
    events, records = [], []
    for origin in origins:
        own = _event(by_event.get(origin.event, []), settings)
        fits[origin.event] = own = _with_site_errors(own, sites) if sites else own
        found = list(findings_of(origin, own.used, own.fit, settings)) if own.fit else []
        found += [("outlier", text) for text in _left_out(own.rejected)]
        if own.fit and origin.event in overlaps:
            found.append(overlaps[origin.event])
        if own.fit and not math.isfinite(origin.depth_km):
            found.append(("no_depth", f"it has no depth, so {DEPTH_KM:g} km is taken."))
        notes += [f"Event {origin.event}: {text}" for _, text in found]
        events.append(_event_row(origin, own, [flag for flag, _ in found], settings))
        records += _record_rows(own)
    emulated = any(each.emulated for each in spectra) or bool(sites and sites.emulated)
    frames = (
        pd.DataFrame(events, columns=_EVENT),
        pd.DataFrame(records, columns=[*_PLACED, *_FITTED, *_WHY]),
    )
    for frame in frames if emulated else ():
        frame["emulated"] = 1
    return SpectralMagnitudes(
        *frames,
        (*notes, *warnings),
        _settings=settings,
        _fits=fits,
        _origins=origins,
        _sites=sites,
        _subject=Subject(source, emulated),
    )


def require_accepted(spectra: Sequence[RecordSpectrum]) -> None:
    if not spectra:
        raise InputError(
            "no record covers an event. Check the times in --events, and --channels.",
            Option("origins", flag="--events"),
            "channels",
        )
    if all(each.reason for each in spectra):
        causes = refusals(spectra)
        raise InputError(f"no record passes the rules. {causes}", *options_in(causes))


def refusals(spectra: Sequence[RecordSpectrum]) -> str:
    """Each reason with its number of records, an example and its remedy."""
    groups: dict[str, list[RecordSpectrum]] = {}
    for each in spectra:
        if each.reason and REMEDIES[each.reason]:
            groups.setdefault(each.reason, []).append(each)
    return (
        " ".join(
            f"{len(own)} {reason} ({own[0].id}: {own[0].detail.rstrip('.')}). {REMEDIES[reason]}"
            for reason, own in sorted(groups.items(), key=lambda item: -len(item[1]))
        )
        or "All are vertical. Give horizontals, or set verticals = true in --settings."
    )


def _on_rock(
    spectra: Sequence[RecordSpectrum], sites: Amplifications, settings: SpectralSettings
) -> tuple[list[RecordSpectrum], list[str]]:
    """Divided by their stations' amplifications, and made up for scattering as those were."""
    found, divided = [], False
    missing: dict[str, None] = {}
    for each in spectra:
        curve = sites.of(each.station)
        if curve is not None and len(each.frequencies):
            factor = curve.at(each.frequencies) / shortfall(each, settings.energy_share)
            each = replace(each, signal=each.signal / factor, noise=each.noise / factor)
            divided |= not each.reason
        elif not each.reason:
            missing[each.station] = None
        found.append(each)
    named = ", ".join([*missing][:_NAMED]) + ", …" * (len(missing) > _NAMED)
    if not divided:
        raise InputError(f"{sites.source}: has none of the stations ({named}). Check the codes.")
    note = f"{sites.source} gives no amplification for {named}; they count as 1."
    return found, [note] * bool(missing)


def _with_site_errors(own: EventFit, sites: Amplifications) -> EventFit:
    """The errors count as shared, as the stations' terms rest on one reference."""
    if not (fit := own.fit):
        return own
    errors = {
        each.station: np.nan_to_num(curve.error_at(each.frequencies[each.used])).mean()
        for each in own.used
        if (curve := sites.of(each.station)) is not None
    }
    shared = float(sum(errors.values())) / len(fit.station_mw)
    std, stress = math.hypot(fit.std, shared / 1.5), math.hypot(fit.stress_log_std, shared)
    return own._replace(fit=replace(fit, std=std, stress_log_std=stress))


def _event(spectra: list[RecordSpectrum], settings: SpectralSettings) -> EventFit:
    used, rejected = [s for s in spectra if not s.reason], [s for s in spectra if s.reason]
    fit = fit_spectra(used, settings) if used else None
    most = len({each.station for each in used}) // 3  # beyond that, who is to say which are right
    for _ in range(most):
        if not (fit and (found := outlier_of(fit, settings))):
            break
        name, detail = found
        rejected += [replace(s, reason="outlier", detail=detail) for s in used if s.station == name]
        used = [each for each in used if each.station != name]
        fit = fit_spectra(used, settings)
    return EventFit(used, rejected, fit)


def _left_out(rejected: Sequence[RecordSpectrum]) -> list[str]:
    outliers = {each.station: each.detail for each in rejected if each.reason == "outlier"}
    return [f"{name} is left out: {why}. Check its response." for name, why in outliers.items()]


def _event_row(
    origin: Origin, own: EventFit, flags: list[str], settings: SpectralSettings
) -> dict[str, Any]:
    row = {name: getattr(origin, name) for name in ("event", "latitude", "longitude", "depth_km")}
    row |= {"time": iso_time(origin.time), "count": 0, "records": len(own.used), "corner": ""}
    if not (fit := own.fit):
        return row | {"flags": "all_rejected" if own.rejected else "no_record"}
    moment, (low, high) = moment_of(fit.magnitude), fit.corner_limits
    if fit.corner == RESOLVED:
        stress = stress_drop_mpa(moment, fit.corner_hz, settings)
        factor = 10 ** (Z95 * fit.stress_log_std)
        row |= {"corner_hz": fit.corner_hz, "stress_drop_mpa": stress}
        row |= {"stress_drop_low_mpa": stress / factor, "stress_drop_high_mpa": stress * factor}
    elif fit.corner != BELOW:
        least = moment_of(fit.magnitude - Z95 * fit.std)
        row["stress_drop_low_mpa"] = stress_drop_mpa(least, low, settings)
    flags = ["lower_bound"] * (fit.corner == BELOW) + flags
    flags += ["verticals"] * any(each.component == "Z" for each in own.used)
    return row | {
        "mw": fit.magnitude,
        "std": fit.std,
        "count": len(fit.station_mw),
        "moment_nm": moment,
        "corner": fit.corner,
        "corner_low_hz": low or math.nan,
        "corner_high_hz": high if math.isfinite(high) else math.nan,
        "t_star_s": float(np.median(fit.t_star)),
        "flags": " ".join(dict.fromkeys(flags)),
    }


def _record_rows(own: EventFit) -> list[dict[str, Any]]:
    rows = [
        {name: getattr(each, name) for name in (*_PLACED, *_WHY)}
        for each in (*own.used, *own.rejected)
    ]
    if fit := own.fit:
        columns = (fit.mw, fit.mw_std, fit.t_star, fit.t_star_std, fit.plateau, fit.misfit)
        for row, values in zip(rows, np.transpose(columns).tolist(), strict=False):
            row.update(zip(_FITTED, values, strict=True))
    return sorted(rows, key=lambda row: (row["station"], row["channel"]))
