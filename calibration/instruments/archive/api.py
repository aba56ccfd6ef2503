"""List the contents of an HDF5 archive."""

from calibration.report.public_function import public
from calibration.report.report_only_result import Report, report_view
from calibration.report.view import Grid, View, counted
from stepdata.archive import Archive
from stepdata.files import PathLike


@public(report_view)
def list_archive(file: PathLike | Archive) -> Report:
    """List the records, models, fits and Green's functions in an HDF5 archive."""
    archive = file if isinstance(file, Archive) else Archive(file)
    contents, path = archive.contents(), archive.path
    nouns = {kind: kind[:-1] for kind in contents} | {"greens_functions": "Green's function set"}
    verdict = ", ".join(counted(len(names), nouns[kind]) for kind, names in contents.items()) + "."
    rows = [(nouns[kind], f"{path}:{name}") for kind, names in contents.items() for name in names]
    table = Grid("", ["kind", "address"], rows)
    return Report(View(title=f"Archive {path}", verdict=verdict, data=contents, tables=[table]))
