"""The command that recomputes the numbers printed in the papers."""

from typing import TYPE_CHECKING

from calibration.cli.command_runner import Heading, command

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.INSTRUMENTS, figure=False)
def reproduce() -> "View":
    """Recompute the papers' figures beside the printed ones.

    Example: seiscal reproduce --report figures.html
    """
    from calibration.report.notebook import view_of
    from calibration.studies.reproduce import api

    return view_of(api.reproduce())
