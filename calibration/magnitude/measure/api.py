"""The public functions that measure amplitudes on earthquake records and return readings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from calibration.argument_coercion import band_of
from calibration.batch.event_measurements import Inputs, Measured, measure_in_batch
from calibration.batch.executor import ExecutorLike
from calibration.magnitude.measure import measurement
from calibration.magnitude.measure.measurement import AmplitudeOptions, MeasuredReadings
from calibration.magnitude.measure.view import amplitudes_view
from calibration.report.public_function import public
from instrument_sim.argument_checks import checked, require_options
from instrument_sim.errors import InputError
from stepdata.input_descriptions import warn
from stepdata.model_loading import NetworkLike
from stepdata.readings import OriginsLike
from stepdata.record_files import RecordsLike


@public(amplitudes_view)
def measure_readings(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    *,
    date_order: str | None = None,
    executor: ExecutorLike = None,
    **options: Any,
) -> MeasuredReadings:
    """Measure an amplitude for each channel and origin that a record covers, and report on them.

    It takes a Stream, an Inventory and a Catalog, or their files; a folder of records is an SDS
    archive. `date_order` ("dmy" or "mdy") is for a table of origins, and `executor` shares out the
    work. The `options` are those of `AmplitudeOptions`. Amplitudes are zero to peak: mm of
    Wood-Anderson trace, or for P and PKP nm of ground displacement. With `scale`, they are those
    that it prescribes, and of its type. A record with a response must cover some event.

    >>> import obspy
    >>> from stepdata import Origin
    >>> origin = Origin(event="a", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8)
    >>> measure_readings(obspy.read(), obspy.read_inventory(), origin).rows["channel"].tolist()
    ['.EHE', '.EHN', '.EHZ']
    """
    settings = _settings(measure_readings, options)
    inputs = Inputs(records, network, origins, date_order)
    with _readings(inputs, settings, executor) as measured:
        if all("no_response" in row["flags"] for _, row in measured.found):
            measured.raise_cause()
            more = ", and --channels" if settings.channels else ""
            raise InputError(
                f"no record with a response covers the {settings.scale or settings.phase} window "
                f"of an event in {inputs.source or 'the origins'}. Check times and codes{more}.",
                "channels",
            )
    found = sorted(measured.found, key=lambda item: (item[0], *_codes(item[1])))
    rows = pd.DataFrame([row for _, row in found])
    return MeasuredReadings(rows, tuple(measured.remarks), _complete=not measured.problems)


@checked
def measure_amplitudes(
    records: RecordsLike,
    network: NetworkLike,
    origins: OriginsLike,
    *,
    date_order: str | None = None,
    executor: ExecutorLike = None,
    **options: Any,
) -> pd.DataFrame:
    """Return only the table of `measure_readings`, with each event's rows in the records' order.

    The warnings are Python's. If no record covers an origin, the table is empty.

    >>> import obspy
    >>> from stepdata import Origin
    >>> origin = Origin(event="a", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8)
    >>> measure_amplitudes(obspy.read(), obspy.read_inventory(), origin)["unit"].tolist()
    ['wa-mm', 'wa-mm', 'wa-mm']
    """
    settings = _settings(measure_amplitudes, options)
    inputs = Inputs(records, network, origins, date_order)
    with _readings(inputs, settings, executor) as measured:
        if not measured.found and measured.problems:
            measured.raise_cause()
    warn(measured.remarks)
    if not measured.found:
        warn(["no record covers an origin. Check their times and the channels."])
    reach = measurement.AmplitudeMeter(inputs.network, settings).reach(inputs.origins)
    places: dict[tuple[int, str, str], int] = {}
    for number, origin in enumerate(inputs.origins):
        for segment in inputs.waveforms.segments.around([origin], reach):
            places.setdefault((number, *segment.codes), len(places))
    found = measured.found
    found.sort(key=lambda item: (item[0], places.get((item[0], *_codes(item[1])), 0)))
    return pd.DataFrame([row for _, row in found])


def _settings(function: Callable[..., Any], options: dict[str, Any]) -> AmplitudeOptions:
    require_options(function, options, AmplitudeOptions)
    options["band"] = band_of(options.get("band"))
    return checked(AmplitudeOptions)(**options)


@contextmanager
def _readings(
    inputs: Inputs, settings: AmplitudeOptions, executor: ExecutorLike
) -> Iterator[Measured[dict[str, Any]]]:
    meter = measurement.AmplitudeMeter
    with measure_in_batch(inputs, meter, [settings], dict[str, Any], executor) as measured:
        yield measured
    total, recorded = len(inputs.origins), len({number for number, _ in measured.found})
    if 0 < recorded < total:
        note = f"{total - recorded} of {total} events have no record in their windows."
        measured.warnings.append(note)


def _codes(row: dict[str, Any]) -> tuple[str, str]:
    return row["station"], row["channel"]
