"""The public functions for detection thresholds."""

from collections.abc import Sequence
from typing import Unpack

from calibration.audit.detect import thresholds
from calibration.audit.detect.view import detection_view
from calibration.audit.magnitude_input import MagnitudeOptions, _as_magnitudes
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(detection_view)
def detection_thresholds(
    magnitudes: "Magnitudes | ReadingsLike",
    station: str,
    distances_km: Sequence[float],
    **options: Unpack[MagnitudeOptions],
) -> thresholds.Detection:
    """The magnitudes that `station` detects; its missed events are rows with an empty amplitude.

    Each event's reference magnitude is the mean of the other stations. It is moved to each
    distance along the scale's curve, and stays detected or missed.

    In place of `magnitudes` it takes readings, with `scale`, `network` and the other keywords of
    `convert` that say how to read them.
    """
    sized = _as_magnitudes(magnitudes, options)
    return thresholds.detection_thresholds(sized, station, list(distances_km))
