"""From magnitudes to a table, a new QuakeML file or a copy of the bulletin that they came from."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from calibration.bulletins import write_back
from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.magnitude.compute import quakeml_catalog
from calibration.magnitude.compute.magnitudes import Magnitudes
from instrument_sim.arguments import checked, is_a, wrong
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins import writing, xmlwriter
from stepdata.formats.bulletins.addition import AGENCY, Addition, Outcome
from stepdata.formats.bulletins.detection import bulletin_reader
from stepdata.formats.bulletins.writing import NORDIC, Original
from stepdata.formats.tables.delimited import write_table

if TYPE_CHECKING:  # the spectral methods are slow to import, and local magnitudes need none
    from calibration.moment.mwspec.magnitudes import SpectralMagnitudes

AnyMagnitudes: TypeAlias = "Magnitudes | ConvertedMagnitudes | SpectralMagnitudes"


class Written(NamedTuple):
    """The remarks on a written file, and its `outcome` if it is a copy of a bulletin."""

    warnings: list[str]
    notes: tuple[str, ...] = ()
    outcome: Outcome | None = None


@checked
def write_quakeml(
    path: PathLike, result: "Magnitudes | SpectralMagnitudes", *, agency: str = AGENCY
) -> None:
    """Write a new QuakeML file of the magnitudes. Spectral ones carry the code of an `agency`.

    Amplitudes are metres of Wood-Anderson trace (of ground, for a ground-motion scale). An event
    gets an origin only if its time and place are known; QuakeML demands them. To add the
    magnitudes to a catalogue of your own, use `write_bulletin` or `Magnitudes.to_obspy`.
    """
    if isinstance(result, Magnitudes):
        quakeml_catalog.write_quakeml(path, result)
    elif not _is_spectral(result):
        raise wrong("result", result, "a Magnitudes or a SpectralMagnitudes")
    else:
        new, emulated = _spectral(result, writing.QUAKEML), result._subject.emulated
        text = xmlwriter.magnitudes_text(result._origins, new, agency, emulated=emulated)
        xmlwriter.write_new(path, text)


@checked
def write_bulletin(
    path: PathLike, result: AnyMagnitudes, *, agency: str = AGENCY, preferred: bool = False
) -> int:
    """Copy the QuakeML, SeisComP or Nordic file that `result` came from, with its magnitudes added.

    All else is kept, and the `preferred` magnitude changes only if you ask. It returns the number
    of events that got a magnitude. Nordic cannot mark a lower bound, so it gets none.
    """
    if not (isinstance(result, Magnitudes | ConvertedMagnitudes) or _is_spectral(result)):
        raise wrong("result", result, "a Magnitudes, ConvertedMagnitudes or SpectralMagnitudes")
    return _add(path, result, Original(_source_of(result)), agency, preferred=preferred).added


def write_magnitudes(
    path: PathLike, result: AnyMagnitudes, *, agency: str | None, preferred: bool
) -> Written:
    """Write a table, a new file or a copy of the bulletin, as the extension of `path` asks."""
    source, code = _source_of(result), agency or AGENCY
    asked, warnings = writing.format_asked(path, source), []
    if asked == writing.TABLE:
        write_table(
            path,
            result.rows if isinstance(result, Magnitudes | ConvertedMagnitudes) else result.events,
        )
    elif original := _original(path, result, asked):
        outcome = _add(path, result, original, code, preferred=preferred)
        return _remarks(path, result, original, code, outcome)
    elif isinstance(result, ConvertedMagnitudes):
        raise InputError(
            f"{path}: converted magnitudes go into a table or a copy of the input. Use .csv, .xlsx "
            "or the input's extension."
        )
    else:
        write_quakeml(path, result, agency=code)
        if bulletin_reader(source):
            warnings.append(
                f"{path} is a new QuakeML file, without the picks and magnitudes of {source}. They "
                "are kept when Nordic, QuakeML 1.2 or SeisComP XML is written under its own "
                "extension."
            )
    if (agency or preferred) and (asked == writing.TABLE or not _is_spectral(result)):
        warnings.append(
            "--agency and --prefer act only on a copy of your bulletin, so not on this file."
        )
    return Written(warnings)


def _is_spectral(result: object) -> bool:
    return is_a(result, "calibration", "SpectralMagnitudes")


def _spectral(result: "SpectralMagnitudes", format: str) -> dict[str, Addition]:
    from calibration.bulletins.spectral_magnitudes import additions_of

    return additions_of(result, bounds=format != NORDIC)


def _source_of(result: AnyMagnitudes) -> str:
    if isinstance(result, Magnitudes | ConvertedMagnitudes):
        return write_back.source_of(result)
    return result._subject.source


def _original(path: PathLike, result: AnyMagnitudes, asked: str) -> Original | None:
    """The bulletin to copy, or None if a new file takes its place."""
    source = _source_of(result)
    if asked != writing.format_of(source):
        return None
    original = Original(source)
    as_quakeml = asked == writing.QUAKEML or Path(path).suffix.lower() == ".xml"
    replaceable = as_quakeml and not isinstance(result, ConvertedMagnitudes)
    return None if replaceable and not original.writable else original


def _add(
    path: PathLike, result: AnyMagnitudes, original: Original, agency: str, *, preferred: bool
) -> Outcome:
    if isinstance(result, Magnitudes | ConvertedMagnitudes):
        return write_back.write_back(path, result, original, agency, preferred=preferred)
    return original.write(path, _spectral(result, original.format), agency, preferred=preferred)


def _remarks(
    path: PathLike, result: AnyMagnitudes, original: Original, agency: str, done: Outcome
) -> Written:
    nordic, measured = original.format == NORDIC, isinstance(result, Magnitudes)
    note = (
        f"{path} is {original.source} with a magnitude by {agency} in {done.added} of "
        f"{done.events} events; {done.events - done.added} stay unchanged."
    )
    if measured and not nordic:
        note += " Its uncertainty is std, the stations' scatter."
    warnings = []
    if nordic and not measured:
        warnings.append("Nordic has no place for errors or flags. A table (.csv) has them.")
    if done.replaced:
        warnings.append(
            f"In {done.replaced} events it replaces an earlier magnitude of the same "
            + ("type and agency." if nordic else "method.")
        )
    if done.repeated:
        warnings.append(
            f"In {done.repeated} events {agency} has another magnitude of this type. It is "
            "kept; to tell the two apart, give another --agency."
        )
    return Written(warnings, (note,), done)
