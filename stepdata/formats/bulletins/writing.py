"""A user's bulletin, opened to take new magnitudes; and what an output's name asks for."""

import re
from collections.abc import Mapping
from pathlib import Path

from instrument_sim.errors import InputError
from stepdata.files import PathLike, is_file
from stepdata.formats.bulletins import nordic, quakeml, seiscomp
from stepdata.formats.bulletins.addition import Addition, Outcome
from stepdata.formats.bulletins.detection import bulletin_reader
from stepdata.formats.bulletins.document import Document
from stepdata.formats.bulletins.nordicwriter import write_nordic
from stepdata.formats.bulletins.rows import distinct_names
from stepdata.formats.bulletins.xmlwriter import add_magnitudes

TABLE, QUAKEML, SEISCOMP, NORDIC = "a table", "QuakeML", "SeisComP XML", "Nordic"
_KINDS = {
    quakeml.read_quakeml: QUAKEML,
    seiscomp.read_seiscomp: SEISCOMP,
    nordic.read_nordic: NORDIC,
}
_EXTENSIONS = {
    QUAKEML: r"xml|qml|quakeml",
    SEISCOMP: r"scml|sc3ml|scxml",
    NORDIC: r"nor|nordic2?|sfile|s\d{6}",
    "": r"isf|ims|gse2?|arc|hyp|pha|ndk|json|geojson|toml|h5|hdf5|parquet|xls|ods|html?|pdf|gz|zip",
}


def format_of(source: PathLike) -> str:
    """Empty unless it is a file of a format that takes new magnitudes."""
    reader = bulletin_reader(source) if is_file(source) else None
    return next((kind for read, kind in _KINDS.items() if read is reader), "")


def format_asked(path: PathLike, source: PathLike) -> str:
    """The source's own extension asks for the source's format; an unknown one for a table."""
    suffix, own = Path(path).suffix.lower(), format_of(source)
    if own and suffix == Path(source).suffix.lower() and suffix not in (".csv", ".xlsx"):
        return own
    if own == NORDIC and suffix == ".out":  # as SEISAN names a collect file
        return own
    asked = next((k for k, names in _EXTENSIONS.items() if re.fullmatch(names, suffix[1:])), TABLE)
    if asked not in (TABLE, QUAKEML) and (not asked or asked != own):
        cause = f"{asked} is written only as a copy of a {asked} input"
        others = ".csv, .xlsx or .xml" + {NORDIC: ", or .nor", SEISCOMP: ", or .scml"}.get(own, "")
        raise InputError(
            f"{path}: {cause if asked else f'{suffix} files are not written'}. Use {others}."
        )
    return asked


class Original:
    """`document` is None unless it is XML."""

    def __init__(self, source: PathLike) -> None:
        self.source, self.format = source, format_of(source)
        if not self.format:
            raise InputError(
                f"{source}: is no QuakeML, SeisComP or Nordic file, so no magnitude can be added "
                "to it. Write a table."
            )
        self.origins = next(r for r, kind in _KINDS.items() if kind == self.format)(source).origins
        distinct_names(self.origins)
        self.document = (
            None
            if self.format == NORDIC
            else Document(source, self.origins, seiscomp=self.format == SEISCOMP)
        )

    @property
    def writable(self) -> bool:
        return self.document is None or self.document.writable

    def write(
        self, path: PathLike, additions: Mapping[str, Addition], agency: str, *, preferred: bool
    ) -> Outcome:
        if not self.writable:
            raise InputError(
                f"{self.source}: this version of {self.format} is read but not written. Export it "
                "in today's, or write a table."
            )
        if unknown := sorted({*additions} - {origin.event for origin in self.origins}):
            raise InputError(f'{self.source}: has no event "{unknown[0]}" any more. Read it again.')
        if self.document:
            return add_magnitudes(path, self.document, additions, agency, preferred=preferred)
        return write_nordic(path, self.source, self.origins, additions, agency, preferred=preferred)
