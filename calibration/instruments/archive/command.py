"""The command `seiscal archive`, which lists the contents of an HDF5 archive."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from calibration.cli.command_runner import Heading, command

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.INSTRUMENTS, figure=False)
def archive(file: Annotated[str, Argument(help="An HDF5 archive.")]) -> "View":
    """List the records, models and fits in an archive.

    Example: seiscal archive calibrations.h5
    """
    from calibration.instruments.archive.api import list_archive
    from calibration.report.notebook import view_of

    return view_of(list_archive(file))
