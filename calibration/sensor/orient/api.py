"""The public function that measures the azimuths of a sensor's horizontal components."""

import os
from collections.abc import Sequence
from dataclasses import replace

from calibration.coercion import band_of, noted, window_in
from calibration.report.public_function import public
from calibration.sensor.orient import azimuths
from calibration.sensor.orient.horizontals import epoch_of, reference_records, split_horizontals
from calibration.sensor.orient.view import orientation_view
from calibration.sensor.side_by_side.responses import (
    records_and_responses,
    responses_of,
    stations_of,
)
from instrument_sim.errors import InputError
from stepdata.dates import TimeLike
from stepdata.models import ModelLike
from stepdata.recordfile import RecordsLike, as_records


@public(orientation_view)
def measure_orientation(
    record: RecordsLike,
    reference: "RecordsLike | None" = None,
    *,
    inventory: "ModelLike | Sequence[ModelLike] | None" = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance_degrees: float = azimuths.TOLERANCE,
) -> azimuths.Orientation:
    """Measure the azimuths of a sensor's horizontals against a `reference` sensor beside it.

    One of the two sensors may have a single horizontal; orthogonality needs two of each.
    Verticals are passed over. The `reference` may be codes within `record`, such as "IU.ANMO.00".
    Without it, `record` holds both sensors, and the first with two horizontals is taken. An
    `inventory` gives responses, and azimuths from north; its stated ones may be off by
    `tolerance_degrees`. `band` (Hz) is by default 3 to 8 s. `window` is two dates and times, or
    seconds after the record's first sample.
    """
    record, sources = records_and_responses(record, inventory)
    known = [] if reference is None else reference_records(reference, record)
    stations = stations_of(sources)
    tested, pair, notes = split_horizontals(as_records(record, "record"), known, stations)
    every, models = [*tested, *pair], None
    epochs = [epoch_of(stations, each) if sources else None for each in every]
    if sources:
        try:
            models = responses_of(every, sources)
        except InputError as error:
            notes.append(f"no responses are used: {error.message}")
    if not 0 < tolerance_degrees < 180:
        raise InputError(f"the tolerance is {tolerance_degrees:g}. Give degrees, such as 3.")
    hertz, seconds = band_of(band), window_in(tested[0], window)
    orient = azimuths.orient_against_one if len(pair) == 1 else azimuths.orient_against_pair
    result = orient(azimuths.Setup(tested, pair, models, epochs, hertz, seconds, tolerance_degrees))
    files = tuple(os.fspath(each) for each in sources if isinstance(each, str | os.PathLike))
    result = replace(result, warnings=(*notes, *result.warnings), _inventory_files=files)
    return noted(result, *models or (), *every)
