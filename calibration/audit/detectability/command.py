"""Define the command-line options of `seiscal detect`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput, ScaleName

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def detect(
    given: ReadingsInput,
    station: Annotated[
        str, Option(metavar="CODE", help="Its missed events are rows with an empty amplitude.")
    ],
    scale: ScaleName,
    distance: Annotated[
        str, Option(metavar="KM,…", help="Where to state the thresholds.")
    ] = "100,200,300",
) -> "View":
    """Find the smallest magnitudes that a station detects.

    Example: seiscal detect readings.csv --station UPP --scale richter-1958 --distance 100,500
    """
    from calibration.audit.detectability.api import detection_thresholds
    from calibration.audit.detectability.view import detection_view

    distances = parsing.numbers("--distance", distance)
    result = detection_thresholds(
        given.readings, station, distances, scale=scale, **given.keywords()
    )
    return detection_view(result)
