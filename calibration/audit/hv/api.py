"""The public functions for the ratio of horizontal to vertical amplitudes."""

from typing import Unpack

from calibration.audit.hv import ratio
from calibration.audit.hv.view import hv_view
from calibration.magnitude.inputs import (
    GainsLike,
    NetworksLike,
    ReadingOptions,
    read_inputs,
)
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(hv_view)
def hv_ratio(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> ratio.HvRatio:
    """The vector sum of the two horizontal peaks over the vertical one, in Wood-Anderson terms.

    The arguments are those of `convert`.
    """
    return ratio.hv_ratio(read_inputs(readings, network, gains, conversion, reading))
