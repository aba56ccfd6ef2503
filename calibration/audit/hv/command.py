"""Define the command-line options of `seiscal hv`."""

from typing import TYPE_CHECKING

from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def hv(given: ReadingsInput) -> "View":
    """Give the ratio of horizontal to vertical peak amplitudes.

    Example: seiscal hv three-components.csv --plot hv.png
    """
    from calibration.audit.hv.api import hv_ratio
    from calibration.audit.hv.view import hv_view

    return hv_view(hv_ratio(given.readings, **given.keywords()))
