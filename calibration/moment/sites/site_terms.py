"""Estimate site amplifications and ML corrections from the spectra of many events."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Scale
from calibration.moment.mwspec.amplification_table import Amplifications, amplifications_of
from calibration.moment.mwspec.settings import SpectralSettings, options_in
from calibration.moment.mwspec.spectra import REMEDIES, RecordSpectrum
from calibration.moment.sites.ml_correction import correction_table
from calibration.moment.sites.settings import LEAST_MOMENTS, SiteSettings
from calibration.moment.sites.site_inversion import Observations, Separation, solve_site_terms
from calibration.moment.sites.spectral_ratios import spectral_ratios
from calibration.readings.station_corrections import Correction
from instrument_sim.array_types import Floats, Mask
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import matching_codes
from stepdata.table import Table

#: With fewer events, the scatter itself is known so poorly that Student's t widens errors by 40 %.
_FEW_EVENTS = 6
#: A message names so many stations or events.
_NAMED = 8
_RELATIVE_TO_MEAN = (
    "These terms are relative to the network mean, so what all sites share is missing: "
    "they are not relative to rock. For that, name stations on rock, or known moments."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteTerms(Result):
    """The amplification of S waves at each site, `relative_to` a stated level, from `events`.

    `amplifications` has station, frequency (Hz), amplification (a factor), error (of its log₁₀)
    and count (of events). `corrections` has station, correction (added to ML) and error, which
    joins error_events, error_model and error_scenario; and covered, the share of the scenario's
    Wood-Anderson energy within the station's band. 1.96 errors make a 95 % interval. `left_out`
    gives the reason for each station without a term, and `rejected` that for each unused record.
    `warnings` say what is in doubt.
    """

    amplifications: pd.DataFrame = field(repr=False)
    corrections: pd.DataFrame = field(repr=False)
    relative_to: str
    events: int
    left_out: pd.DataFrame = field(repr=False)
    rejected: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _settings: SiteSettings = field(repr=False)
    _like: Scale | None = field(default=None, repr=False)
    _complete: bool = True

    @property
    def curves(self) -> Amplifications:
        """Return the amplifications as curves that can be read at any frequency (Hz)."""
        return amplifications_of(Table(self.amplifications, self._subject.source))

    @property
    def scale(self) -> Scale | None:
        """Return a copy of the scale given as `like`, with these corrections in place of its own.

        It is None without `like`, or if no station has a correction.
        """
        like, rows = self._like, self.corrections
        if like is None or rows.empty:
            return None
        source = self._subject.source + (" (emulated)" if self._subject.emulated else "")
        return replace(
            like,
            name=f"{like.name}-sites",
            source=f"{like.source or like.name}; corrections from the site amplification in "
            f"{source}, relative to {self.relative_to}",
            corrections=tuple(map(Correction, rows["station"], rows["correction"].tolist())),
        )


def estimate_site_terms(
    spectra: Sequence[RecordSpectrum],
    spectral: SpectralSettings,
    settings: SiteSettings,
    reference: Sequence[str] = (),
    moments: Mapping[str, float] | None = None,
    source: str = "the records",
    warnings: Sequence[str] = (),
) -> SiteTerms:
    """Estimate site terms relative to `reference` stations, known Mw, or the network mean."""
    accepted = [each for each in spectra if not each.reason]
    rejected = pd.DataFrame(
        [(s.event, s.id, s.reason, s.detail) for s in spectra if REMEDIES.get(s.reason)],
        columns=["event", "record", "reason", "detail"],
    )
    if not accepted:
        cause = _commonest_rejection(rejected, warnings)
        raise InputError(f"{source}: no record is usable. {cause}", *options_in(cause))
    stations = sorted({s.station for s in spectra if not s.reason or REMEDIES[s.reason]})
    known = _recorded_moments(moments, accepted) if moments is not None and not reference else {}
    datum = _reference_mask(reference, stations) if reference else np.full(len(stations), not known)
    data, frequencies = spectral_ratios(accepted, stations, known, spectral, settings)
    terms = solve_site_terms(data, datum, settings.min_events)
    solved = terms.counts.max(axis=1) > 0
    left_out = _reasons_left_out(data, stations, solved, datum, settings.min_events)
    references = np.array(stations)[datum].tolist() if reference else []
    if problem := _missing_terms(left_out, stations, references):
        cause = _commonest_rejection(rejected, ())
        raise InputError(f"{source}: {problem}. {cause}".rstrip(), *options_in(cause))
    level = _describe_level(references, len(known))
    emulated = any(each.emulated for each in accepted)
    labels = {"relative_to": level} | ({"emulated": 1} if emulated else {})
    corrections, narrow = correction_table(terms, stations, frequencies, settings)
    notes = [
        *_station_warnings(terms, stations, list(left_out), narrow),
        *_sensor_warnings(accepted),
        *_group_warning(data, stations, solved, settings, "reference" if reference else "moments"),
    ]
    if not reference and not known:
        notes.insert(0, _RELATIVE_TO_MEAN)
    used = data.well_recorded(solved[data.stations], 1)
    return SiteTerms(
        amplifications=_amplification_table(terms, stations, frequencies).assign(**labels),
        corrections=corrections.assign(**labels),
        relative_to=level,
        events=len(np.unique(data.events[used])),
        left_out=pd.DataFrame(list(left_out.items()), columns=["station", "reason"]),
        rejected=rejected,
        warnings=(*notes, *warnings),
        _settings=settings,
        _subject=Subject(source, emulated),
    )


def _missing_terms(left_out: dict[str, str], stations: list[str], references: list[str]) -> str:
    """Return an error's text if a reference station has no site term, or if no station has one."""
    remedy = "Give more events that several stations recorded"
    if lacking := [station for station in references if station in left_out]:
        return f"reference {lacking[0]} {left_out[lacking[0]]}. {remedy}, or another reference"
    if len(left_out) == len(stations):
        return f"no station has a term; {stations[0]} {left_out[stations[0]]}. {remedy}"
    return ""


def _describe_level(references: Sequence[str], moments: int) -> str:
    if references:
        return f"the mean of {', '.join(references)}" if len(references) > 1 else references[0]
    return f"the rock of the model, by {moments} known moments" if moments else "the network mean"


def _amplification_table(terms: Separation, stations: Sequence[str], f: Floats) -> pd.DataFrame:
    station, column = np.nonzero(np.isfinite(terms.logs))
    columns = {
        "station": np.array(stations, dtype=object)[station],
        "frequency": f[column],
        "amplification": 10 ** terms.logs[station, column],
        "error": terms.errors[station, column],
        "count": terms.counts[station, column],
    }
    return pd.DataFrame(columns)


def _recorded_moments(
    moments: Mapping[str, float], accepted: Sequence[RecordSpectrum]
) -> dict[str, float]:
    events = list(dict.fromkeys(each.event for each in accepted))
    known = {event: moments[event] for event in events if event in moments}
    if len(known) < LEAST_MOMENTS:
        raise InputError(
            f"--moments gives the Mw of {len(known)} of the recorded events, and {LEAST_MOMENTS} "
            f"are needed. Name them as the origins do: {_name_list(events)}.",
            "moments",
        )
    return known


def _reference_mask(reference: Sequence[str], stations: Sequence[str]) -> Mask:
    codes = {station.upper(): index for index, station in enumerate(stations)}
    datum = np.zeros(len(stations), dtype=bool)
    for name in reference:
        matches = matching_codes(name.upper(), codes)
        if len(matches) != 1:
            bare = [station.rpartition(".")[2] for station in stations]
            hint = f"Give {' or '.join(matches)}." if matches else suggest(name, bare)
            raise InputError(
                f'--reference: "{name:.40}" is not one station of the records. {hint}', "reference"
            )
        datum[codes[matches[0]]] = True
    return datum


def _reasons_left_out(
    data: Observations, stations: Sequence[str], solved: Mask, datum: Mask, least: int
) -> dict[str, str]:
    reasons = {}
    counts = np.bincount(data.stations, minlength=len(stations))
    for index in np.flatnonzero(~solved).tolist():
        reasons[stations[index]] = (
            f"has a usable record of {counts[index]} of the {least} events that it needs"
            if counts[index] < least
            else f"shares fewer than {least} events with usable stations at any frequency"
        )
    anchor = "the main group" if datum.all() else "a reference" if datum.any() else "known moments"
    for members in data.station_groups(least):
        if solved.any() and not solved[members].any():
            names = [stations[index] for index in members.tolist()]
            reason = f"is in a group ({_name_list(names)}) that no event links to {anchor}"
            reasons |= dict.fromkeys(names, reason)
    return reasons


def _station_warnings(
    terms: Separation, stations: list[str], left_out: list[str], narrow: list[str]
) -> Iterator[str]:
    if names := _name_list(left_out):
        yield f"No term for {names}; the stations left out are listed with their reasons."
    if names := _name_list(narrow):
        yield (
            f"No ML correction for {names}: the band holds too little of the scenario's "
            "Wood-Anderson trace. For small events, raise corner_hz in the site settings; or lower "
            "min_covered."
        )
    counts = zip(stations, terms.counts.max(axis=1), strict=True)
    if names := _name_list([station for station, events in counts if 0 < events < _FEW_EVENTS]):
        yield (
            f"Fewer than {_FEW_EVENTS} events at {names}. If they share a path, its effect "
            "is taken for the site's, and is not in the error."
        )


def _sensor_warnings(accepted: Sequence[RecordSpectrum]) -> Iterator[str]:
    places = {(each.station, each.channel.rpartition(".")[0].strip("-")) for each in accepted}
    counts = Counter(station for station, _ in places)
    if several := _name_list(sorted(station for station, count in counts.items() if count > 1)):
        yield (
            f"Sensors at several locations are taken as one site at {several}. "
            "Choose with --channels."
        )
    if verticals := _name_list(sorted({s.station for s in accepted if s.component == "Z"})):
        yield (
            f"Verticals, times vertical_factor, stand in for the horizontals of {verticals}. "
            "That factor is assumed, and its doubt is in the errors."
        )


def _group_warning(
    data: Observations, stations: list[str], solved: Mask, settings: SiteSettings, basis: str
) -> Iterator[str]:
    groups = [group for group in data.station_groups(settings.min_events) if solved[group].any()]
    if len(groups) > 1:
        listed = "; ".join(_name_list([stations[i] for i in group]) for group in groups[:_NAMED])
        yield f"No event links these groups, so each rests on its own {basis}: {listed}."


def _commonest_rejection(rejected: pd.DataFrame, warnings: Sequence[str]) -> str:
    if rejected.empty:
        return next(iter(warnings), "")
    reason, count = Counter(rejected["reason"]).most_common(1)[0]
    first = rejected[rejected["reason"] == reason].iloc[0]
    return (
        f"{count} records are rejected as {reason} ({first['record']}: {first['detail']}). "
        f"{REMEDIES[reason]}"
    )


def _name_list(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {more} more" if more > 0 else "")
