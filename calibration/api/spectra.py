"""From records of earthquakes to their spectra and moment magnitudes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calibration.api.given import band_of
from calibration.jobs.events import segments_of
from calibration.jobs.spectra import Measured, spectra_of
from calibration.moment import magnitudes
from calibration.moment.settings import SpectralSettings, load_spectral_settings
from calibration.moment.sites.amplifications import Amplifications, read_amplifications
from calibration.report.public import public
from calibration.report.views.spectra import mwspec_view
from instrument_sim.arguments import require_options, wrong
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins.picks import read_picks
from stepdata.models import NetworkLike, as_network
from stepdata.readings import OriginsLike, as_origins
from stepdata.recordfile import RecordsLike

#: The flags in a refusal whose keywords are spelt otherwise.
_KEYWORDS = {
    "--max-distance": "max_distance_km",
    "--min-snr": "min_snr",
    "--min-decades": "min_decades",
    "--reach": "reach_hz",
    "--start": "start_hz",
    "--band": "band_hz",
    "--inventory": "network",
    "--events": "origins",
}


@public(mwspec_view)
def spectral_magnitudes(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    *,
    sites: Any = None,
    channels: Sequence[str] = (),
    settings: PathLike | None = None,
    **options: Any,
) -> magnitudes.SpectralMagnitudes:
    """Mw, corner frequency, stress drop and t* from S-wave spectra, by SED's rules (MWspec).

    It takes a Stream of raw counts, an Inventory and a Catalog with its picks, or their files.
    `sites` are amplifications to divide by: the result of `site_terms`, or its table's file.
    `channels` name the sensors to use, the preferred first. `settings` is a TOML file, and the
    `options` are its keys, such as `max_distance_km`, `min_snr`, `reach_hz` and `band_hz`.

    >>> import obspy
    >>> from stepdata import Origin
    >>> origin = Origin(event="a", time="2009-08-24T00:20:06.5", latitude=47.7, longitude=12.8,
    ...                 depth_km=5)
    >>> result = spectral_magnitudes(obspy.read(), obspy.read_inventory(), origin)
    >>> result.events[["count", "records"]].values.tolist()
    [[1, 2]]
    """
    require_options(spectral_magnitudes, options, SpectralSettings)
    curves = getattr(sites, "curves", sites) if not isinstance(sites, Amplifications) else sites
    if isinstance(curves, str | os.PathLike):
        curves = read_amplifications(curves)
    if not isinstance(curves, Amplifications | None):
        raise wrong("sites", sites, "the result of site_terms, or a file name")
    found = measured(records, network, origins, settings, channels, options)
    try:
        return magnitudes.spectral_magnitudes(
            found.spectra, found.origins, found.settings, sites=curves, warnings=found.warnings
        )
    except InputError as error:
        spelt = re.sub(r"--[a-z-]+", lambda flag: _KEYWORDS.get(flag[0], flag[0]), error.message)
        raise InputError(spelt) from None


def measured(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    settings: PathLike | None,
    channels: Sequence[str],
    options: Mapping[str, Any],
) -> Measured:
    """The spectra; `options` change the `settings`."""
    changes = dict(options)
    if "band_hz" in changes:
        changes["band_hz"] = band_of(changes["band_hz"])
    rules = replace(load_spectral_settings(settings), **changes)
    events, patterns = as_origins(origins), [channels] if isinstance(channels, str) else channels
    outcome = spectra_of(
        segments_of(records), as_network(network), events, read_picks(origins), rules, patterns
    )
    return Measured(outcome.spectra, events, rules, outcome.warnings)
