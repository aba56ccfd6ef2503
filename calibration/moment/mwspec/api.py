"""The public function that measures moment magnitudes from records of earthquakes."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from calibration.argument_coercion import band_of
from calibration.batch.event_measurements import Inputs, Measured, measure_in_batch
from calibration.batch.executor import ExecutorLike
from calibration.moment.mwspec.amplification_table import Amplifications, read_amplifications
from calibration.moment.mwspec.magnitudes import SpectralMagnitudes, fit_events
from calibration.moment.mwspec.settings import FLAGS, SpectralSettings, load_spectral_settings
from calibration.moment.mwspec.spectra import RecordSpectrum
from calibration.moment.mwspec.spectrum_measurement import SpectrumMeter
from calibration.moment.mwspec.view import mwspec_view
from calibration.report.public_function import public
from instrument_sim.argument_checks import require_options, wrong_argument
from instrument_sim.errors import InputError, Option
from stepdata.files import PathLike
from stepdata.formats.bulletins.picks import Picks, read_picks
from stepdata.model_loading import NetworkLike
from stepdata.readings import OriginsLike
from stepdata.record_files import RecordsLike


@public(mwspec_view)
def spectral_magnitudes(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    *,
    sites: Any = None,
    channels: Sequence[str] = (),
    settings: PathLike | None = None,
    date_order: str | None = None,
    executor: ExecutorLike = None,
    **options: Any,
) -> SpectralMagnitudes:
    """Fit Mw, corner frequency, stress drop and t* to S-wave spectra, by SED's rules (MWspec).

    It takes a Stream of raw counts, an Inventory and a Catalog with its picks, or their files.
    A folder of records is an SDS archive, and a file that cannot be read gives a warning.
    `sites` are amplifications to divide by: the result of `site_terms`, or its table's file.
    `channels` name the sensors to use, the preferred first. `settings` is a TOML file, and the
    `options` are its keys, such as `max_distance_km`, `min_snr`, `reach_hz` and `band_hz`.
    `date_order` ("dmy" or "mdy") is for a table of origins, and `executor` shares out the work.

    >>> import obspy
    >>> from stepdata import Origin
    >>> origin = Origin(event="a", time="2009-08-24T00:20:06.5", latitude=47.7, longitude=12.8,
    ...                 depth_km=5)
    >>> result = spectral_magnitudes(obspy.read(), obspy.read_inventory(), origin)
    >>> result.events[["count", "records"]].values.tolist()
    [[1, 2]]
    """
    require_options(spectral_magnitudes, options, SpectralSettings)
    curves = sites if isinstance(sites, Amplifications) else getattr(sites, "curves", sites)
    if isinstance(curves, str | os.PathLike):
        curves = read_amplifications(curves)
    if not isinstance(curves, Amplifications | None):
        raise wrong_argument("sites", sites, "the result of site_terms, or a file name")
    rules = spectral_settings(settings, options)
    inputs = Inputs(records, network, origins, date_order)
    with measuring_spectra(inputs, read_picks(origins), rules, channels, executor) as measured:
        spectra = [spectrum for _, spectrum in measured.found]
        result = fit_events(spectra, inputs.origins, rules, curves, inputs.source or "the records")
    warnings = (*result.warnings, *measured.remarks)
    return replace(result, warnings=warnings, _complete=not measured.problems)


def spectral_settings(path: PathLike | None, options: Mapping[str, Any]) -> SpectralSettings:
    """Return the settings of the file at `path`, overridden by the `options`."""
    rules = load_spectral_settings(path)
    for name, flag in FLAGS.items():
        if name in options:
            value: Any = band_of(options[name]) if name == "band_hz" else options[name]
            try:
                rules = replace(rules, **{name: value})
            except InputError as error:
                raise InputError(f"{flag}: {error.message}", Option(name, flag=flag)) from None
    return replace(rules, **{name: value for name, value in options.items() if name not in FLAGS})


@contextmanager
def measuring_spectra(
    inputs: Inputs,
    picks: Picks,
    rules: SpectralSettings,
    channels: Sequence[str],
    executor: ExecutorLike,
) -> Iterator[Measured[RecordSpectrum]]:
    """Measure the spectrum of each record that covers an event, for use in a `with` block."""
    names = Counter(origin.event for origin in inputs.origins)  # by which spectra know their event
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f'two events are named "{twice[0]:.60}". Give each its own name.')
    patterns = [channels] if isinstance(channels, str) else list(channels)
    with measure_in_batch(
        inputs,
        SpectrumMeter,
        (rules, patterns),
        RecordSpectrum,
        executor,
        picks=picks,
        useful=lambda spectrum: not spectrum.reason,
    ) as measured:
        if not measured.found:
            measured.raise_cause()
        yield measured
