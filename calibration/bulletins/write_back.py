"""Put new magnitudes into a copy of the bulletin that they came from."""

import math

import numpy as np

from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.magnitude.compute.catalog_merging import own_amplitudes, summaries_of
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.statistics.grouping import groups_of
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins.addition import Addition, Outcome, StationValue, identifier
from stepdata.formats.bulletins.writing import Original


def source_of(result: Magnitudes | ConvertedMagnitudes) -> str:
    return (
        result._seen.marks.table.source if isinstance(result, Magnitudes) else result._listed.file
    )


def write_back(
    path: PathLike,
    result: Magnitudes | ConvertedMagnitudes,
    original: Original,
    agency: str,
    *,
    preferred: bool,
) -> Outcome:
    new = _measured(result, original) if isinstance(result, Magnitudes) else _converted(result)
    return original.write(path, new, agency, preferred=preferred)


def _measured(result: Magnitudes, original: Original) -> dict[str, Addition]:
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
                StationValue(stations[r], channels[r], values[r], stds[r], weights[r], own or "")
                for r, own in zip(rows, own_amplitudes(theirs, table, rows), strict=True)
                if weights[r]
            ),
        )
    return additions


def _converted(result: ConvertedMagnitudes) -> dict[str, Addition]:
    relation = result.relation
    if not relation.to_type:
        raise InputError(
            f"{relation.name}: does not say which type of magnitude it gives. Add a line like "
            'to_type = "Mw" at the top of its file.'
        )
    done = result.events.dropna(subset="converted")
    columns = ("event", "magnitude", "converted", "converted_std", "extrapolated")
    return {
        name: Addition(
            type=relation.to_type,
            value=value,
            std=std,
            method=f"relation/{identifier(relation.name)}",
            comment=f"Converted from {result._listed.type} {old:g}{', extrapolated' * beyond}."
            + " The relation rests on emulated data." * relation.emulated,
        )
        for name, old, value, std, beyond in zip(*(done[c].tolist() for c in columns), strict=True)
    }
