"""The ratios of measured spectra to those that the path and a known source predict on rock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibration.moment.mwspec import source_model
from calibration.moment.mwspec.scattering_bias import scattering_factor
from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.mwspec.spectra import PER_DECADE, RecordSpectrum, frequencies_between
from calibration.moment.sites.settings import SiteSettings
from calibration.moment.sites.site_inversion import Observations
from instrument_sim.array_types import Floats


def corner_of(mw: float, stress_drop_mpa: float, spectral: SpectralSettings) -> float:
    """Return Brune's corner frequency in Hz, for a magnitude and a stress drop."""
    at_one_hertz = source_model.stress_drop_mpa(source_model.moment_of(mw), 1.0, spectral)
    return float((stress_drop_mpa / at_one_hertz) ** (1 / 3))


def spectral_ratios(
    spectra: Sequence[RecordSpectrum],
    stations: Sequence[str],
    moments: Mapping[str, float],
    spectral: SpectralSettings,
    settings: SiteSettings,
) -> tuple[Observations, Floats]:
    """Return the log ratios of record to model, and their frequencies. `moments` are known Mw.

    A station's horizontals share path and radiation, so their mean is one observation.
    """
    bands = [record.frequencies[record.used] for record in spectra]
    f = frequencies_between(min(band[0] for band in bands), max(band[-1] for band in bands))
    pairs = {(record.event, record.station): record.distance_km for record in spectra}
    rows = {pair: row for row, pair in enumerate(pairs)}
    sums, counts, verticals, path, corner = np.zeros((5, len(rows), len(f)))
    for record, band in zip(spectra, bands, strict=True):
        columns = np.rint(PER_DECADE * np.log10(band / f[0])).astype(int)
        place = rows[record.event, record.station], columns
        factor = spectral.vertical_factor if record.component == "Z" else 1.0
        signal = factor * record.signal * scattering_factor(record, spectral.energy_share)
        sums[place] += np.log10(signal[record.used])
        counts[place] += 1
        verticals[place] = record.component == "Z"
    logs = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    decay, without_site = math.pi * f / math.log(10), replace(spectral, kappa_s=0.0)
    for row, ((event, _), distance) in enumerate(pairs.items()):
        logs[row] += decay * source_model.regional_t_star(distance, spectral)
        logs[row] -= math.log10(source_model.plateau_per_moment(distance, spectral))
        path[row] = decay * source_model.regional_t_star(distance, without_site)
        if event in moments:
            fc = corner_of(moments[event], settings.stress_drop_mpa, spectral)
            source = source_model.moment_of(moments[event]) * source_model.shape(f, fc, 0.0)
            logs[row] -= np.log10(source)
            corner[row] = 2 / 3 * f**2 / (f**2 + fc**2)
    events = {event: code for code, event in enumerate(dict.fromkeys(e for e, _ in pairs))}
    codes = {station: code for code, station in enumerate(stations)}
    known = np.array([event in moments for event, _ in pairs])
    doubts = (
        path * math.log(10) * settings.q_scatter,
        corner * settings.stress_drop_scatter,
        np.outer(known, np.full(len(f), settings.level_scatter)),
        verticals * 1.5 * spectral.vertical_std,  # from Mw to log₁₀ of the amplitude
    )
    event_codes = np.array([events[event] for event, _ in pairs])
    station_codes = np.array([codes[station] for _, station in pairs])
    return Observations(event_codes, station_codes, logs, doubts, known), f
