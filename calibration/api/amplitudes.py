"""From records of earthquakes to a table of readings."""

from typing import Any

import pandas as pd

from calibration.amplitudes import measurement
from calibration.api.given import band_of
from calibration.jobs.amplitudes import amplitudes_of
from calibration.jobs.events import said_once, segments_of
from instrument_sim.arguments import checked, require_options
from stepdata.intake import warn
from stepdata.models import NetworkLike, as_network
from stepdata.readings import OriginsLike, as_origins
from stepdata.recordfile import RecordsLike


@checked
def measure_amplitudes(
    records: RecordsLike, network: NetworkLike, origins: OriginsLike, **options: Any
) -> pd.DataFrame:
    """A readings table with a row for each origin that a record covers.

    It takes a Stream, an Inventory and a Catalog, or their files. The `options` are those of
    `AmplitudeOptions`. Amplitudes are zero to peak: mm of Wood-Anderson trace, or for P and PKP
    nm of ground displacement. With `scale`, they are those that it prescribes, and of its type.

    >>> import obspy
    >>> from stepdata import Origin
    >>> origin = Origin(event="a", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8)
    >>> measure_amplitudes(obspy.read(), obspy.read_inventory(), origin)["unit"].tolist()
    ['wa-mm', 'wa-mm', 'wa-mm']
    """
    require_options(measure_amplitudes, options, measurement.AmplitudeOptions)
    options["band"] = band_of(options.get("band"))
    found, settings = segments_of(records), checked(measurement.AmplitudeOptions)(**options)
    meter = measurement.AmplitudeMeter(as_network(network), settings)
    rows = amplitudes_of(found, as_origins(origins), meter)
    warn(said_once([*(note for record in found for note in record.notes), *meter.warnings]))
    warn(["no record covers an origin. Check their times and the channels."] * (not rows))
    return pd.DataFrame(rows)
