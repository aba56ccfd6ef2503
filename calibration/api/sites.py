"""From records of many earthquakes to site amplifications and ML corrections."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calibration.amplitudes.terms import Correction
from calibration.api.spectra import measured
from calibration.jobs.spectra import Measured
from calibration.magnitude.scale import Scale
from calibration.moment.settings import SpectralSettings
from calibration.moment.sites import terms
from calibration.moment.sites.moments import read_moments, stated_moments
from calibration.moment.sites.separation import LEAST_MOMENTS
from calibration.moment.sites.settings import SiteSettings, load_site_settings
from calibration.report.public import public
from calibration.report.views.sites import sites_view
from instrument_sim.arguments import is_a, require_options, wrong
from instrument_sim.errors import InputError
from instrument_sim.stages.base import is_number
from stepdata.files import PathLike
from stepdata.formats.tables.magnitudelists import are_alike
from stepdata.models import NetworkLike
from stepdata.physical import MAGNITUDE
from stepdata.readings import OriginsLike
from stepdata.recordfile import RecordsLike

#: As the only reference, this asks for the network mean although the events have an Mw.
MEAN = "mean"


@public(sites_view)
def site_terms(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    *,
    reference: Sequence[str] | str = (),
    moments: Any = None,
    channels: Sequence[str] = (),
    settings: PathLike | None = None,
    site_settings: PathLike | None = None,
    **options: Any,
) -> terms.SiteTerms:
    """Each station's amplification against frequency (Hz), and the correction to add to its ML.

    It takes a Stream of raw counts, an Inventory and a Catalog, or their files. The terms are
    relative to the `reference` stations; or to `moments`, a file or mapping of Mw by event; or
    else to the origins' own Mw, or without those (or with reference="mean") to the network mean.
    `site_settings` is a TOML file with the scenario; the rest is as for `spectral_magnitudes`.
    """
    require_options(site_terms, options, SpectralSettings)
    names = [reference] if isinstance(reference, str) else list(reference)
    rules, known = load_site_settings(site_settings), given_moments(moments, names)
    found = measured(records, network, origins, settings, channels, options)
    return terms_of(found, origins, rules, names, known)


def given_moments(moments: Any, reference: Sequence[str]) -> dict[str, float] | None:
    if moments is None:
        return None
    if reference:
        raise InputError(
            "--reference and --moments both fix the level. Give one of them.",
            "reference",
            "moments",
        )
    if isinstance(moments, str | os.PathLike):
        return read_moments(moments)
    low, high = MAGNITUDE.possible
    if not hasattr(moments, "items") or not all(
        is_number(mw) and low <= mw <= high for _, mw in moments.items()
    ):
        raise wrong("moments", moments, "a file, or a mapping of each event's name to its Mw")
    return {str(event): float(mw) for event, mw in moments.items()}


def terms_of(
    found: Measured,
    origins: Any,
    settings: SiteSettings,
    reference: Sequence[str],
    moments: Mapping[str, float] | None,
) -> terms.SiteTerms:
    """`origins` are as the user gave them; their own Mw serve if nothing else fixes the level."""
    if moments is None and not reference:
        own, recorded = (
            _own_moments(origins, found),
            {s.event for s in found.spectra if not s.reason},
        )
        moments = own if len(recorded & own.keys()) >= LEAST_MOMENTS else None
    return terms.site_terms(
        found.spectra,
        found.settings,
        settings,
        reference=() if list(reference) == [MEAN] else reference,
        moments=moments,
        source=str(origins) if isinstance(origins, str | os.PathLike) else "the records",
        warnings=[*found.problems, *found.warnings],
    )


def corrected_scale(result: terms.SiteTerms, like: Scale) -> Scale:
    """A copy of the scale, whose station corrections are those of the sites."""
    rows = result.corrections
    return replace(
        like,
        name=f"{like.name}-sites",
        source=f"{like.source or like.name}; corrections from the site amplification in "
        f"{result._subject.source}{' (emulated)' * result._subject.emulated}, relative to "
        f"{result.relative_to}",
        corrections=tuple(map(Correction, rows["station"], rows["correction"].tolist())),
    )


def _own_moments(origins: Any, found: Measured) -> dict[str, float]:
    if isinstance(origins, str | os.PathLike):
        return stated_moments(origins)
    pairs: Any = ()
    if is_a(origins, "pandas", "DataFrame"):
        columns = [name for name in origins if str(name).casefold() == "mw"]
        pairs = zip(found.origins, origins[columns[0]], strict=False) if columns else ()
    elif is_a(origins, "obspy", "Catalog"):
        pairs = zip(found.origins, map(_catalog_mw, origins), strict=False)
    if pairs and len(origins) != len(found.origins):  # then they cannot be paired by their order
        return {}
    return {origin.event: float(mw) for origin, mw in pairs if is_number(mw)}


def _catalog_mw(event: Any) -> float:
    stated = filter(None, [event.preferred_magnitude(), *event.magnitudes])
    return next((m.mag for m in stated if are_alike(m.magnitude_type or "", "Mw")), math.nan)
