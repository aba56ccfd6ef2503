"""Add magnitudes to a copy of a user's bulletin, and choose the output's format by its name."""

import re
from collections.abc import Mapping
from pathlib import Path

from instrument_sim.errors import InputError
from stepdata.files import PathLike, is_file
from stepdata.formats.bulletins.added_magnitudes import Addition, Outcome
from stepdata.formats.bulletins.format_detection import bulletin_reader
from stepdata.formats.bulletins.nordic import read_nordic
from stepdata.formats.bulletins.nordic_writer import write_nordic
from stepdata.formats.bulletins.origin import make_names_unique
from stepdata.formats.bulletins.quakeml_writer import add_magnitudes
from stepdata.formats.bulletins.xml_reader import Document, read_quakeml, read_seiscomp

TABLE, QUAKEML, SEISCOMP, NORDIC = "a table", "QuakeML", "SeisComP XML", "Nordic"
_FORMATS: dict[object, str] = {read_quakeml: QUAKEML, read_seiscomp: SEISCOMP, read_nordic: NORDIC}
_EXTENSIONS = {
    QUAKEML: r"xml|qml|quakeml",
    SEISCOMP: r"scml|sc3ml|scxml",
    NORDIC: r"nor|nordic2?|sfile|s\d{6}",
    "": r"isf|ims|gse2?|arc|hyp|pha|ndk|json|geojson|toml|h5|hdf5|parquet|xls|ods|html?|pdf|gz|zip",
}


def format_of(source: PathLike) -> str:
    """Return the format of a bulletin file to which magnitudes can be added, and otherwise ""."""
    return _FORMATS.get(bulletin_reader(source), "") if is_file(source) else ""


def format_asked(path: PathLike, source: PathLike) -> str:
    """Return the format that an output's extension asks for. An unknown one asks for a table."""
    suffix, given = Path(path).suffix.lower(), format_of(source)
    if given and suffix == Path(source).suffix.lower() and suffix not in (".csv", ".xlsx"):
        return given
    if given == NORDIC and suffix == ".out":  # as SEISAN names a collect file
        return given
    asked = next((k for k, names in _EXTENSIONS.items() if re.fullmatch(names, suffix[1:])), TABLE)
    if asked not in (TABLE, QUAKEML) and (not asked or asked != given):
        copy_only = f"{asked} is written only as a copy of a {asked} input"
        cause = copy_only if asked else f"{suffix} files are not written"
        same = {NORDIC: ", or .nor", SEISCOMP: ", or .scml"}.get(given, "")
        raise InputError(f"{path}: {cause}. Use .csv, .xlsx or .xml{same}.")
    return asked


class Original:
    """A user's bulletin, opened to take new magnitudes. `document` is None unless it is XML."""

    def __init__(self, source: PathLike) -> None:
        self.source, self.format = source, format_of(source)
        if not self.format:
            raise InputError(
                f"{source}: is no QuakeML, SeisComP or Nordic file, so no magnitude can be added "
                "to it. Write a table."
            )
        self.document: Document | None = None
        if self.format == NORDIC:
            self.origins = read_nordic(source).origins
            make_names_unique(self.origins)
        else:
            self.document = Document(source, seiscomp=self.format == SEISCOMP)
            self.origins = self.document.bulletin.origins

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
            return add_magnitudes(path, self.document, additions, agency, preferred)
        added = [additions.get(origin.event) for origin in self.origins]
        return write_nordic(path, self.source, added, agency, preferred)
