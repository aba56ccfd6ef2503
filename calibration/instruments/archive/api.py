"""The public functions for an archive's contents."""

from typing import TYPE_CHECKING

from calibration.instruments.archive.view import archive_view
from calibration.report.public_function import public
from calibration.report.result import Report, report_view
from stepdata.archive import Archive
from stepdata.files import PathLike

if TYPE_CHECKING:
    pass


@public(report_view)
def list_archive(file: PathLike | Archive) -> Report:
    """List the records, models, fits and Green's functions in an HDF5 archive."""
    archive = file if isinstance(file, Archive) else Archive(file)
    return Report(archive_view(archive.path, archive.contents()))
