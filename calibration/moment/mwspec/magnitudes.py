"""Compute each event's moment magnitude, corner frequency and stress drop from its spectra."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibration.moment.mwspec.amplification_table import Amplifications
from calibration.moment.mwspec.brune_fit import BELOW, RESOLVED, BruneFit, fit_spectra
from calibration.moment.mwspec.plausibility_checks import check_fit, find_outlier, find_overlaps
from calibration.moment.mwspec.scattering_bias import scattering_factor
from calibration.moment.mwspec.settings import SpectralSettings, options_in
from calibration.moment.mwspec.source_model import moment_of, stress_drop_mpa
from calibration.moment.mwspec.spectra import REMEDIES, RecordSpectrum
from calibration.moment.mwspec.spectrum_measurement import DEPTH_KM
from calibration.statistics.estimate import Z95
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, Option
from instrument_sim.network import iso_time
from stepdata.formats.bulletins.origin import Origin

_EVENT_COLUMNS = (
    *("event", "time", "latitude", "longitude", "depth_km", "mw", "std", "count", "records"),
    *("moment_nm", "corner", "corner_hz", "corner_low_hz", "corner_high_hz"),
    *("stress_drop_mpa", "stress_drop_low_mpa", "stress_drop_high_mpa", "t_star_s", "flags"),
)
_RECORD_COLUMNS = (
    *("event", "station", "channel", "distance_km", "timing"),
    *("start_s", "window_s", "low_hz", "high_hz"),
)
_REASON_COLUMNS = ("reason", "detail")
_FIT_COLUMNS = ("mw", "mw_std", "t_star_s", "t_star_std_s", "plateau_m_s", "misfit")
#: A message names at most this many stations.
_NAMED = 8


class EventFit(NamedTuple):
    """One event's `fit`, the spectra that it `used`, and those that were `rejected`."""

    used: list[RecordSpectrum]
    rejected: list[RecordSpectrum]
    fit: BruneFit | None


@dataclass(frozen=True, eq=False)
class SpectralMagnitudes(Result):
    """The moment magnitudes, corner frequencies and stress drops fitted to S-wave spectra.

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


def fit_events(
    spectra: Sequence[RecordSpectrum],
    origins: Sequence[Origin],
    settings: SpectralSettings,
    sites: Amplifications | None,
    source: str,
) -> SpectralMagnitudes:
    """Fit and check every event's spectra. Refuse, with the reasons, if no record is accepted."""
    _require_accepted(spectra)
    spectra, notes = _remove_site_effects(spectra, sites, settings) if sites else (spectra, [])
    by_event: dict[str, list[RecordSpectrum]] = {}
    for record in sorted(spectra, key=lambda record: record.id):
        by_event.setdefault(record.event, []).append(record)
    overlaps, fits = find_overlaps(origins, by_event), {}
    events, records = [], []
    for origin in origins:
        event = _fit_event(by_event.get(origin.event, []), settings)
        fits[origin.event] = event = _with_site_errors(event, sites) if sites else event
        findings = list(check_fit(origin, event.used, event.fit, settings)) if event.fit else []
        findings += [("outlier", text) for text in _outlier_warnings(event.rejected)]
        if event.fit and origin.event in overlaps:
            findings.append(overlaps[origin.event])
        if event.fit and not math.isfinite(origin.depth_km):
            findings.append(("no_depth", f"it has no depth, so {DEPTH_KM:g} km is assumed."))
        notes += [f"Event {origin.event}: {text}" for _, text in findings]
        events.append(_event_row(origin, event, [flag for flag, _ in findings], settings))
        records += _record_rows(event)
    emulated = any(record.emulated for record in spectra) or bool(sites and sites.emulated)
    result = SpectralMagnitudes(
        pd.DataFrame(events, columns=_EVENT_COLUMNS),
        pd.DataFrame(records, columns=[*_RECORD_COLUMNS, *_FIT_COLUMNS, *_REASON_COLUMNS]),
        tuple(notes),
        _settings=settings,
        _fits=fits,
        _origins=origins,
        _sites=sites,
        _subject=Subject(source, emulated),
    )
    if emulated:
        result.events["emulated"] = result.records["emulated"] = 1
    return result


def _require_accepted(spectra: Sequence[RecordSpectrum]) -> None:
    if not spectra:
        raise InputError(
            "no record covers an event. Check the times in --events, and --channels.",
            Option("origins", flag="--events"),
            "channels",
        )
    if all(record.reason for record in spectra):
        causes = describe_rejections(spectra)
        raise InputError(f"no record passes the rules. {causes}", *options_in(causes))


def describe_rejections(spectra: Sequence[RecordSpectrum]) -> str:
    """Describe each reason for rejection, with its number of records, an example and a remedy."""
    groups: dict[str, list[RecordSpectrum]] = {}
    for record in spectra:
        if record.reason and REMEDIES[record.reason]:
            groups.setdefault(record.reason, []).append(record)
    causes = " ".join(
        f"{len(group)} {reason} ({group[0].id}: {group[0].detail.rstrip('.')}). {REMEDIES[reason]}"
        for reason, group in sorted(groups.items(), key=lambda item: -len(item[1]))
    )
    return causes or "All are vertical. Give horizontals, or set verticals = true in --settings."


def _remove_site_effects(
    spectra: Sequence[RecordSpectrum], sites: Amplifications, settings: SpectralSettings
) -> tuple[list[RecordSpectrum], list[str]]:
    """Divide spectra by their site's amplification, and correct for scattering as `sites` does."""
    corrected, divided = [], False
    missing: dict[str, None] = {}
    for record in spectra:
        curve = sites.of(record.station)
        if curve is not None and len(record.frequencies):
            factor = curve.at(record.frequencies) / scattering_factor(record, settings.energy_share)
            record = replace(record, signal=record.signal / factor, noise=record.noise / factor)
            divided |= not record.reason
        elif not record.reason:
            missing[record.station] = None
        corrected.append(record)
    named = ", ".join([*missing][:_NAMED]) + (", …" if len(missing) > _NAMED else "")
    if not divided:
        raise InputError(f"{sites.source}: has none of the stations ({named}). Check the codes.")
    note = f"{sites.source} gives no amplification for {named}; they count as 1."
    return corrected, [note] if missing else []


def _with_site_errors(event: EventFit, sites: Amplifications) -> EventFit:
    """Add the amplifications' errors to the fit's. Sharing a reference, they do not average out."""
    if not (fit := event.fit):
        return event
    errors = {
        record.station: np.nan_to_num(curve.error_at(record.frequencies[record.used])).mean()
        for record in event.used
        if (curve := sites.of(record.station)) is not None
    }
    shared = float(sum(errors.values())) / len(fit.station_mw)
    std, stress = math.hypot(fit.std, shared / 1.5), math.hypot(fit.stress_log_std, shared)
    return event._replace(fit=replace(fit, std=std, stress_log_std=stress))


def _fit_event(spectra: list[RecordSpectrum], settings: SpectralSettings) -> EventFit:
    """Fit an event's spectra, leaving out outlying stations one by one."""
    used, rejected = [s for s in spectra if not s.reason], [s for s in spectra if s.reason]
    fit = fit_spectra(used, settings) if used else None
    most = len({record.station for record in used}) // 3  # beyond that, the majority is unclear
    for _ in range(most):
        if not (fit and (outlier := find_outlier(fit, settings))):
            break
        name, detail = outlier
        rejected += [replace(s, reason="outlier", detail=detail) for s in used if s.station == name]
        used = [record for record in used if record.station != name]
        fit = fit_spectra(used, settings)
    return EventFit(used, rejected, fit)


def _outlier_warnings(rejected: Sequence[RecordSpectrum]) -> list[str]:
    outliers = {record.station: record.detail for record in rejected if record.reason == "outlier"}
    return [f"{name} is left out: {why}. Check its response." for name, why in outliers.items()]


def _event_row(
    origin: Origin, event: EventFit, flags: list[str], settings: SpectralSettings
) -> dict[str, Any]:
    row = {name: getattr(origin, name) for name in ("event", "latitude", "longitude", "depth_km")}
    row |= {"time": iso_time(origin.time), "count": 0, "records": len(event.used), "corner": ""}
    if not (fit := event.fit):
        return row | {"flags": "all_rejected" if event.rejected else "no_record"}
    moment, (low, high) = moment_of(fit.magnitude), fit.corner_limits
    if fit.corner == RESOLVED:
        stress = stress_drop_mpa(moment, fit.corner_hz, settings)
        factor = 10 ** (Z95 * fit.stress_log_std)
        row |= {"corner_hz": fit.corner_hz, "stress_drop_mpa": stress}
        row |= {"stress_drop_low_mpa": stress / factor, "stress_drop_high_mpa": stress * factor}
    elif fit.corner != BELOW:
        least = moment_of(fit.magnitude - Z95 * fit.std)
        row["stress_drop_low_mpa"] = stress_drop_mpa(least, low, settings)
    else:
        flags = ["lower_bound", *flags]
    if any(record.component == "Z" for record in event.used):
        flags = [*flags, "verticals"]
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


def _record_rows(event: EventFit) -> list[dict[str, Any]]:
    rows = [
        {name: getattr(record, name) for name in (*_RECORD_COLUMNS, *_REASON_COLUMNS)}
        for record in (*event.used, *event.rejected)
    ]
    if fit := event.fit:
        columns = (fit.mw, fit.mw_std, fit.t_star, fit.t_star_std, fit.plateau, fit.misfit)
        for row, values in zip(rows, np.transpose(columns).tolist(), strict=False):
            row.update(zip(_FIT_COLUMNS, values, strict=True))
    return sorted(rows, key=lambda row: (row["station"], row["channel"]))
