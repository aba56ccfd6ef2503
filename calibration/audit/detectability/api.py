"""The public function that estimates a station's detection thresholds."""

from collections.abc import Sequence
from typing import Unpack

from calibration.audit.detectability.thresholds import Detection, fit_thresholds
from calibration.audit.detectability.view import detection_view
from calibration.audit.magnitude_input import MagnitudeOptions, as_magnitudes
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(detection_view)
def detection_thresholds(
    magnitudes: "Magnitudes | ReadingsLike",
    station: str,
    distances_km: Sequence[float],
    **options: Unpack[MagnitudeOptions],
) -> Detection:
    """Estimate the magnitudes that `station` detects with 50 and 90 % probability, by distance.

    Its missed events are rows with an empty amplitude. Each event's reference magnitude is the mean
    of the other stations. It is moved to each distance along the scale's curve, and stays detected
    or missed. In place of `magnitudes` you can give readings, with `scale`, `network` and the other
    keywords of `convert` that say how to read them.
    """
    return fit_thresholds(as_magnitudes(magnitudes, options), station, list(distances_km))
