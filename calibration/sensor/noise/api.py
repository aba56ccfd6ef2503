"""The public function that measures the noise spectra and self-noise of sensors."""

from collections.abc import Sequence

from calibration.argument_coercion import add_input_warnings, band_of, window_in
from calibration.report.public_function import public
from calibration.sensor.noise.power_spectra import Noise, estimate_noise
from calibration.sensor.noise.view import noise_view
from calibration.sensor.side_by_side.cross_spectra import common_span, require_live
from calibration.sensor.side_by_side.response_lookup import records_and_responses, responses_of
from instrument_sim.errors import InputError
from stepdata.dates import TimeLike
from stepdata.model_loading import ModelLike
from stepdata.record import require_unit
from stepdata.record_files import RecordsLike, as_records

#: 30 to 100 s, in Hz, over which the USGS states self-noise; and the seconds of record it needs.
_USUAL_BAND, _USUAL_DURATION = (1 / 100, 1 / 30), 5400.0


@public(noise_view)
def measure_noise(
    records: RecordsLike,
    inventory: "ModelLike | Sequence[ModelLike]",
    *,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
) -> Noise:
    """Measure power spectra of acceleration and, from three sensors side by side, self-noise.

    `inventory` covers the channels, or is a nominal response: one for all, or one for each record.
    Means are over `band` (Hz): by default 30 to 100 s, or all that a short record reaches.
    `window` is two dates and times, or seconds after the first record's first sample.
    """
    records, sources = records_and_responses(records, inventory)
    loaded = as_records(records)
    if not loaded:
        raise InputError("there are no records. Give one or more.")
    models = responses_of(loaded, sources)
    band, seconds = band_of(band), window_in(loaded[0], window)
    require_live(loaded)
    for record, model in zip(loaded, models, strict=True):
        require_unit(record, model)
    if band is None and min(record.rate for record in loaded) >= 3 * _USUAL_BAND[1]:
        begin, end = common_span(loaded, seconds)
        band = _USUAL_BAND if end - begin >= _USUAL_DURATION else None
    return add_input_warnings(estimate_noise(loaded, models, band, seconds), *models, *loaded)
