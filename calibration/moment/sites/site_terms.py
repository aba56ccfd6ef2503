"""Site terms from the spectra of many events."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calibration.magnitude.scales.scale import Scale
from calibration.moment.mwspec.amplifications import Amplifications, amplifications_of
from calibration.moment.mwspec.settings import SpectralSettings, options_in
from calibration.moment.mwspec.spectra import REMEDIES, RecordSpectrum
from calibration.moment.sites.ml_correction import (
    SiteCorrection,
    scenario_energies,
    site_correction,
)
from calibration.moment.sites.separation import (
    LEAST_MOMENTS,
    Observations,
    Separation,
    separate,
    station_groups,
    well_recorded,
)
from calibration.moment.sites.settings import SiteSettings
from calibration.moment.sites.spectral_ratios import ratios_of
from calibration.readings.station_corrections import Correction
from instrument_sim.arrays import Floats, Mask
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, suggest
from instrument_sim.network import matching_codes
from stepdata.table import Table

#: With fewer events, the scatter itself is known so poorly that Student's t widens errors by 40 %.
_FEW_EVENTS = 6
#: A message names so many stations or events.
_NAMED = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteTerms(Result):
    """How each site amplifies S waves, `relative_to` a stated level, from so many `events`.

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
        """The amplifications as curves that can be read at any frequency (Hz)."""
        return amplifications_of(Table(self.amplifications, self._subject.source))

    @property
    def scale(self) -> Scale | None:
        """A copy of the scale given as `like`, with these corrections in place of its own.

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


def site_terms(
    spectra: Sequence[RecordSpectrum],
    spectral: SpectralSettings,
    settings: SiteSettings,
    *,
    reference: Sequence[str] = (),
    moments: Mapping[str, float] | None = None,
    source: str = "the records",
    warnings: Sequence[str] = (),
) -> SiteTerms:
    """Relative to the `reference` stations, else to events' known Mw, else to the network mean."""
    accepted = [each for each in spectra if not each.reason]
    rejected = pd.DataFrame(
        [(s.event, s.id, s.reason, s.detail) for s in spectra if REMEDIES.get(s.reason)],
        columns=["event", "record", "reason", "detail"],
    )
    if not accepted:
        cause = _commonest(rejected, warnings)
        raise InputError(f"{source}: no record is usable. {cause}", *options_in(cause))
    stations = sorted(
        {each.station for each in spectra if not each.reason or REMEDIES[each.reason]}
    )
    known = _known(moments, accepted) if moments is not None and not reference else {}
    datum = _references(reference, stations) if reference else np.full(len(stations), not known)
    data, frequencies = ratios_of(accepted, stations, known, spectral, settings)
    found = separate(data, datum, settings.min_events)
    solved = found.counts.max(axis=1) > 0
    left_out = _left_out(data, stations, solved, datum, settings.min_events)
    if not solved.any() or (reference and not solved[datum].all()):
        named = [s for s, held in zip(stations, datum, strict=True) if held and s in left_out]
        first, cause = (named or list(left_out))[0], _commonest(rejected, ())
        raise InputError(
            f"{source}: {'reference' if reference else 'no station has a term;'} {first} "
            f"{left_out[first]}. Give more events that several stations recorded"
            f"{', or another reference' * bool(reference)}. {cause}".rstrip(),
            *options_in(cause),
        )
    level = "the network mean"
    if reference:
        level = "the mean of " * bool(datum.sum() > 1) + ", ".join(np.array(stations)[datum])
    elif known:
        level = f"the rock of the model, by {len(known)} known moments"
    emulated = any(each.emulated for each in accepted)
    labels = {"relative_to": level} | ({"emulated": 1} if emulated else {})
    corrections, narrow = _corrections(found, stations, frequencies, settings)
    station, column = np.nonzero(np.isfinite(found.logs))
    amplifications = pd.DataFrame(
        {
            "station": np.array(stations, dtype=object)[station],
            "frequency": frequencies[column],
            "amplification": 10 ** found.logs[station, column],
            "error": found.errors[station, column],
            "count": found.counts[station, column],
        }
    )
    most = dict(zip(stations, found.counts.max(axis=1).tolist(), strict=True))
    remarks = {
        "No term for {}; the stations left out are listed with their reasons.": list(left_out),
        "No ML correction for {}: the band holds too little of the scenario's Wood-Anderson trace. "
        "For small events, raise corner_hz in the site settings; or lower min_covered.": narrow,
        f"Fewer than {_FEW_EVENTS} events at {{}}. If they share a path, its effect is taken for "
        "the site's, and is not in the error.": [s for s, n in most.items() if 0 < n < _FEW_EVENTS],
    } | _mixed(accepted)
    notes = [text.format(_listed(names)) for text, names in remarks.items() if names]
    if not reference and not known:
        notes.insert(
            0,
            "These terms are relative to the network mean, so what all sites share is missing: "
            "they are not relative to rock. For that, name stations on rock, or known moments.",
        )
    groups = [each for each in station_groups(data, settings.min_events) if solved[each].any()]
    if len(groups) > 1:
        listed = "; ".join(_listed([stations[i] for i in each]) for each in groups[:_NAMED])
        notes.append(
            f"No event links these groups, so each rests on its own "
            f"{'reference' if reference else 'moments'}: {listed}."
        )
    used = well_recorded(data, solved[data.stations], 1)
    return SiteTerms(
        amplifications=amplifications.assign(**labels),
        corrections=corrections.assign(**labels),
        relative_to=level,
        events=len(np.unique(data.events[used])),
        left_out=pd.DataFrame(list(left_out.items()), columns=["station", "reason"]),
        rejected=rejected,
        warnings=(*notes, *warnings),
        _settings=settings,
        _subject=Subject(source, emulated),
    )


def _corrections(
    found: Separation, stations: Sequence[str], frequencies: Floats, settings: SiteSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the stations whose band is too narrow to be in it."""
    energies, rows, narrow = scenario_energies(settings), [], []
    for index in np.flatnonzero(np.isfinite(found.logs).any(axis=1)).tolist():
        own = site_correction(found, index, frequencies, energies, settings.held_scatter)
        if own.covered >= settings.min_covered:
            rows.append((stations[index], *own))
        else:
            narrow.append(stations[index])
    return pd.DataFrame(rows, columns=["station", *SiteCorrection._fields]), narrow


def _known(moments: Mapping[str, float], accepted: Sequence[RecordSpectrum]) -> dict[str, float]:
    events = list(dict.fromkeys(each.event for each in accepted))
    known = {event: moments[event] for event in events if event in moments}
    if len(known) < LEAST_MOMENTS:
        raise InputError(
            f"--moments gives the Mw of {len(known)} of the recorded events, and {LEAST_MOMENTS} "
            f"are needed. Name them as the origins do: {_listed(events)}.",
            "moments",
        )
    return known


def _references(reference: Sequence[str], stations: Sequence[str]) -> Mask:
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


def _left_out(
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
    for members in station_groups(data, least):
        if solved.any() and not solved[members].any():
            names = [stations[index] for index in members.tolist()]
            reason = f"is in a group ({_listed(names)}) that no event links to {anchor}"
            reasons |= dict.fromkeys(names, reason)
    return reasons


def _mixed(accepted: Sequence[RecordSpectrum]) -> dict[str, list[str]]:
    """Warnings about unlike records, each with the stations that it concerns."""
    places = {(each.station, each.channel.rpartition(".")[0].strip("-")) for each in accepted}
    several = [name for name, count in Counter(name for name, _ in places).items() if count > 1]
    verticals = {each.station for each in accepted if each.component == "Z"}
    return {
        "Sensors at several locations are taken as one site at {}. Choose with --channels.": sorted(
            several
        ),
        "Verticals, times vertical_factor, stand in for the horizontals of {}. That factor is "
        "assumed, and its doubt is in the errors.": sorted(verticals),
    }


def _commonest(rejected: pd.DataFrame, warnings: Sequence[str]) -> str:
    if rejected.empty:
        return next(iter(warnings), "")
    reason, count = Counter(rejected["reason"]).most_common(1)[0]
    first = rejected[rejected["reason"] == reason].iloc[0]
    return (
        f"{count} records are rejected as {reason} ({first['record']}: {first['detail']}). "
        f"{REMEDIES[reason]}"
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + f" and {more} more" * (more > 0)
