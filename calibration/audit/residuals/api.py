"""The public functions for station residuals."""

from typing import Unpack

from calibration.audit.magnitude_input import MagnitudeOptions, _as_magnitudes
from calibration.audit.residuals import residuals
from calibration.audit.residuals.view import residuals_view
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(residuals_view)
def station_residuals(
    magnitudes: "Magnitudes | ReadingsLike",
    *,
    rule: str = "kradolfer",
    interval: str = "year",
    **options: Unpack[MagnitudeOptions],
) -> residuals.Residuals:
    """How far each station's magnitudes lie from their events', in magnitude units.

    Kradolfer (1984) takes events with 4 or more stations and their mean; Deichmann (2009) those
    of ML 2 or more with 7 or more, and their median. Regions come from a `region` column;
    `interval` is "year", "quarter" or "month".

    In place of `magnitudes` it takes readings, with `scale`, `network` and the other keywords of
    `convert` that say how to read them.
    """
    return residuals.station_residuals(_as_magnitudes(magnitudes, options), rule, interval)
