"""The public functions that compute station and event magnitudes from readings."""

from typing import Unpack

from calibration.magnitude.compute.magnitudes import Magnitudes, magnitudes_of
from calibration.magnitude.compute.view import magnitudes_view
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(magnitudes_view)
def local_magnitudes(
    readings: ReadingsLike,
    scale: ScaleLike,
    network: NetworksLike = None,
    *,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    explain: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> Magnitudes:
    """Compute station and event magnitudes from a Table, DataFrame, ObsPy Catalog or file.

    `scale` is a Scale, a scale's name or its file. Readings in mm of film or in counts need the
    `network`, and so do those whose distance is to come from coordinates. The report shows every
    term of the event that `explain` names. The other keywords are those of `convert`.

    Richter's definition: 1 mm of Wood-Anderson trace at 100 km is magnitude 3.

    >>> import pandas as pd
    >>> row = dict(event="a", station="X", component="E", amplitude=1, unit="wa-mm")
    >>> result = local_magnitudes(pd.DataFrame([row]).assign(distance_km=100), "hutton-boore")
    >>> result.events["ml"].round(2).tolist()
    [3.0]
    """
    rules = as_scale(scale)
    given = read_inputs(readings, network, gains, conversion, reading, rules)
    return magnitudes_of(given, rules, explain=explain)


@public(magnitudes_view)
def magnitudes(
    readings: ReadingsLike,
    scale: ScaleLike,
    network: NetworksLike = None,
    *,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    explain: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> Magnitudes:
    """Compute magnitudes on any scale: "mb", "ms-20", "mblg", "md-neic", the local ones and more.

    The arguments are those of `local_magnitudes`. `events` has event, magnitude, std, count, error
    (from the readings' own scatter) and outliers. 10 µm at 20 s and 100° is Ms 6.32:

    >>> import pandas as pd
    >>> row = dict(event="a", station="X", amplitude=10, unit="um", period_s=20, depth_km=10)
    >>> result = magnitudes(pd.DataFrame([row]).assign(distance_deg=100), "ms-20")
    >>> result.events["magnitude"].round(2).tolist()
    [6.32]
    """
    rules = as_scale(scale)
    given = read_inputs(readings, network, gains, conversion, reading, rules)
    return magnitudes_of(given, rules, explain=explain, neutral=True)
