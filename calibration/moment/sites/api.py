"""The public function that estimates site amplifications and ML corrections from records."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from calibration.batch.event_measurements import Inputs
from calibration.batch.executor import ExecutorLike
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.moment.mwspec.api import measuring_spectra, spectral_settings
from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.sites.settings import LEAST_MOMENTS, load_site_settings
from calibration.moment.sites.site_terms import SiteTerms, estimate_site_terms
from calibration.moment.sites.view import sites_view
from calibration.report.public_function import public
from instrument_sim.argument_checks import is_a, require_options, wrong_argument
from instrument_sim.errors import InputError
from instrument_sim.stages.base import is_number
from stepdata.files import PathLike, split_address
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import read_picks
from stepdata.formats.tables.magnitude_lists import are_alike, read_magnitude_list
from stepdata.model_loading import NetworkLike
from stepdata.physical_ranges import MAGNITUDE
from stepdata.readings import OriginsLike
from stepdata.record_files import RecordsLike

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
    like: "ScaleLike | None" = None,
    date_order: str | None = None,
    executor: ExecutorLike = None,
    **options: Any,
) -> SiteTerms:
    """Estimate each station's amplification against frequency (Hz), and its correction to ML.

    It takes a Stream of raw counts, an Inventory and a Catalog, or their files. The terms are
    relative to the `reference` stations; or to `moments`, a file or mapping of Mw by event; or
    else to the origins' own Mw, or without those (or with reference="mean") to the network mean.
    `site_settings` is a TOML file with the scenario. With `like`, an ML scale, the result's `scale`
    is a copy of it with the corrections. The rest is as for `spectral_magnitudes`.
    """
    require_options(site_terms, options, SpectralSettings)
    scale = None if like is None else as_scale(like, "like")
    if scale and not scale.is_local:
        raise InputError(
            f"--like: {scale.name} is no ML scale, and the corrections hold for ML only.", "like"
        )
    names = [reference] if isinstance(reference, str) else list(reference)
    site_rules, known = load_site_settings(site_settings), _given_moments(moments, names)
    rules = spectral_settings(settings, options)
    inputs = Inputs(records, network, origins, date_order)
    with measuring_spectra(inputs, read_picks(origins), rules, channels, executor) as measured:
        spectra = [spectrum for _, spectrum in measured.found]
        if known is None and not names:
            stated = _moments_in_origins(origins, inputs.origins)
            recorded = {each.event for each in spectra if not each.reason}
            known = stated if len(recorded & stated.keys()) >= LEAST_MOMENTS else None
        names = [] if names == [MEAN] else names
        source = inputs.source or "the records"
        result = estimate_site_terms(
            spectra, rules, site_rules, names, known, source, measured.remarks
        )
    return replace(result, _like=scale, _complete=not measured.problems)


def _read_moments(address: PathLike) -> dict[str, float]:
    """Read each event's Mw from a file. A column of no stated type must be named: FILE:COLUMN."""
    listed = read_magnitude_list(address, "Mw")
    if not (are_alike(listed.type, "Mw") if listed.type else split_address(address)[1]):
        raise InputError(
            f"{listed.file}: its magnitudes are {listed.type or 'of no stated type'}, and moments "
            "need Mw. Give a column mw, or name it as FILE:COLUMN."
        )
    if listed.table is not None:
        listed.table.require("event", remedy="It names the origin of each Mw.")
    rows = listed.frame.dropna(subset="magnitude").drop_duplicates(["event", "magnitude"])
    if len(twice := rows["event"][rows["event"].duplicated()]):
        raise InputError(f'{listed.file}: event "{twice.iloc[0]:.60}" has two Mw. Keep one.')
    return dict(zip(rows["event"], rows["magnitude"].tolist(), strict=True))


def _given_moments(moments: Any, reference: Sequence[str]) -> dict[str, float] | None:
    if moments is None:
        return None
    if reference:
        raise InputError(
            "--reference or --moments fixes the level. Give one of them.", "reference", "moments"
        )
    if isinstance(moments, str | os.PathLike):
        return _read_moments(moments)
    low, high = MAGNITUDE.possible
    if not hasattr(moments, "items") or not all(
        is_number(mw) and low <= mw <= high for _, mw in moments.items()
    ):
        raise wrong_argument(
            "moments", moments, "a file, or a mapping of each event's name to its Mw"
        )
    return {str(event): float(mw) for event, mw in moments.items()}


def _moments_in_origins(origins: Any, events: Sequence[Origin]) -> dict[str, float]:
    if isinstance(origins, str | os.PathLike):
        try:
            return _read_moments(origins)
        except InputError:  # origins need no magnitude, and the result says what it is relative to
            return {}
    pairs: Any = ()
    if is_a(origins, "pandas", "DataFrame"):
        columns = [name for name in origins if str(name).casefold() == "mw"]
        pairs = zip(events, origins[columns[0]], strict=False) if columns else ()
    elif is_a(origins, "obspy", "Catalog"):
        pairs = zip(events, map(_catalog_mw, origins), strict=False)
    if pairs and len(origins) != len(events):  # then they cannot be paired by their order
        return {}
    return {origin.event: float(mw) for origin, mw in pairs if is_number(mw)}


def _catalog_mw(event: Any) -> float:
    stated = filter(None, [event.preferred_magnitude(), *event.magnitudes])
    return next((m.mag for m in stated if are_alike(m.magnitude_type or "", "Mw")), math.nan)
