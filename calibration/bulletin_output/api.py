"""Write magnitudes to a table, a new QuakeML file or a copy of the bulletin that they came from."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.magnitude.compute import quakeml_catalog
from calibration.magnitude.compute.catalog_merging import bulletin_amplitudes, summaries_of
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.statistics.grouping import groups_of
from instrument_sim.argument_checks import checked, is_a, wrong_argument
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins import quakeml_writer, write_back
from stepdata.formats.bulletins.added_magnitudes import (
    AGENCY,
    Addition,
    Outcome,
    StationValue,
    identifier,
)
from stepdata.formats.bulletins.format_detection import bulletin_reader
from stepdata.formats.bulletins.write_back import NORDIC, Original
from stepdata.formats.tables.table_files import write_table

if TYPE_CHECKING:  # the spectral methods are slow to import, and local magnitudes need none
    from calibration.moment.mwspec.magnitudes import SpectralMagnitudes

AnyMagnitudes: TypeAlias = "Magnitudes | ConvertedMagnitudes | SpectralMagnitudes"
_FromReadings: TypeAlias = Magnitudes | ConvertedMagnitudes


class Written(NamedTuple):
    """The warnings and notes on a written file, and its `outcome` if it is a bulletin's copy."""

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
        raise wrong_argument("result", result, "a Magnitudes or a SpectralMagnitudes")
    else:
        new, emulated = _spectral_additions(result, write_back.QUAKEML), result._subject.emulated
        text = quakeml_writer.magnitudes_text(result._origins, new, agency, emulated=emulated)
        quakeml_writer.write_new(path, text)


@checked
def write_bulletin(
    path: PathLike, result: AnyMagnitudes, *, agency: str = AGENCY, preferred: bool = False
) -> int:
    """Copy the QuakeML, SeisComP or Nordic file that `result` came from, with its magnitudes added.

    All else is kept, and the `preferred` magnitude changes only if you ask. It returns the number
    of events that got a magnitude. Nordic cannot mark a lower bound, so it gets none.
    """
    if not (isinstance(result, _FromReadings) or _is_spectral(result)):
        raise wrong_argument(
            "result", result, "a Magnitudes, ConvertedMagnitudes or SpectralMagnitudes"
        )
    original = Original(_source_of(result))
    return _write_copy(path, result, original, agency, preferred=preferred).added


def write_magnitudes(
    path: PathLike, result: AnyMagnitudes, *, agency: str | None, preferred: bool
) -> Written:
    """Write a table, a new file or a copy of the bulletin, as the extension of `path` asks."""
    source, code = _source_of(result), agency or AGENCY
    asked, warnings = write_back.format_asked(path, source), []
    if asked == write_back.TABLE:
        write_table(path, result.rows if isinstance(result, _FromReadings) else result.events)
    elif original := _bulletin_to_copy(path, result, asked):
        outcome = _write_copy(path, result, original, code, preferred=preferred)
        return _describe_copy(path, result, original, code, outcome)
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
    if (agency or preferred) and (asked == write_back.TABLE or not _is_spectral(result)):
        warnings.append(
            "--agency and --prefer act only on a copy of your bulletin, so not on this file."
        )
    return Written(warnings)


def _is_spectral(result: object) -> bool:
    return is_a(result, "calibration", "SpectralMagnitudes")


def _spectral_additions(result: "SpectralMagnitudes", format: str) -> dict[str, Addition]:
    from calibration.bulletin_output.spectral_magnitudes import additions_of

    return additions_of(result, bounds=format != NORDIC)


def _source_of(result: AnyMagnitudes) -> str:
    if isinstance(result, Magnitudes):
        return result._seen.marks.table.source
    if isinstance(result, ConvertedMagnitudes):
        return result._listed.file
    return result._subject.source


def _bulletin_to_copy(path: PathLike, result: AnyMagnitudes, asked: str) -> Original | None:
    """Return the bulletin to copy, or None if a new file is to be written instead."""
    source = _source_of(result)
    if asked != write_back.format_of(source):
        return None
    original = Original(source)
    as_quakeml = asked == write_back.QUAKEML or Path(path).suffix.lower() == ".xml"
    replaceable = as_quakeml and not isinstance(result, ConvertedMagnitudes)
    return None if replaceable and not original.writable else original


def _write_copy(
    path: PathLike, result: AnyMagnitudes, original: Original, agency: str, *, preferred: bool
) -> Outcome:
    if isinstance(result, Magnitudes):
        additions = _measured_additions(result, original)
    elif isinstance(result, ConvertedMagnitudes):
        additions = _converted_additions(result)
    else:
        additions = _spectral_additions(result, original.format)
    return original.write(path, additions, agency, preferred=preferred)


def _describe_copy(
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


def _measured_additions(result: Magnitudes, original: Original) -> dict[str, Addition]:
    seen, document = result._seen, original.document
    table = seen.marks.table
    stations, channels = table.labels("station"), table.labels("channel")
    sized = table.try_numbers("amplitude")[0] > 0
    weights = np.where(np.isfinite(result.station_ml), seen.weight * seen.marks.usable, 0).tolist()
    values, stds = result.station_ml.tolist(), result.station_ml_std.tolist()
    summaries = summaries_of(result)
    additions = {}
    for group in groups_of(seen.events.codes):
        name = seen.events[group[0]]
        value, std, count = summaries[seen.events.codes[group[0]]]
        if not math.isfinite(value):
            continue
        rows = group[sized[group]].tolist()
        theirs = document.amplitudes(name) if document and name in document.events else []
        additions[name] = Addition(
            type=result.scale.magnitude_type,
            value=value,
            std=std,
            count=int(count),
            method=f"scale/{identifier(result.scale.name)}",
            stations=tuple(
                StationValue(stations[r], channels[r], values[r], stds[r], weights[r], link or "")
                for r, link in zip(rows, bulletin_amplitudes(theirs, table, rows), strict=True)
                if weights[r]
            ),
        )
    return additions


def _converted_additions(result: ConvertedMagnitudes) -> dict[str, Addition]:
    relation = result.relation
    if not relation.to_type:
        raise InputError(
            f"{relation.name}: does not say which type of magnitude it gives. Add a line like "
            'to_type = "Mw" at the top of its file.'
        )
    done = result.events.dropna(subset="converted")
    columns = ("event", "magnitude", "converted", "converted_std", "extrapolated")
    method, additions = f"relation/{identifier(relation.name)}", {}
    for name, old, value, std, beyond in zip(*(done[c].tolist() for c in columns), strict=True):
        comment = f"Converted from {result._listed.type} {old:g}"
        comment += ", extrapolated." if beyond else "."
        if relation.emulated:
            comment += " The relation rests on emulated data."
        additions[name] = Addition(
            type=relation.to_type, value=value, std=std, method=method, comment=comment
        )
    return additions
