"""Add magnitudes to a copy of the ObsPy Catalog that their readings came from."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np

from calibration.magnitude.compute.magnitudes import Magnitudes
from instrument_sim.errors import InputError
from stepdata.formats.bulletins.catalog import Parts, parts_of
from stepdata.formats.bulletins.origin import Amplitude
from stepdata.intake import warn
from stepdata.quantities import family_of
from stepdata.table import Table


def merged(
    catalog: Any, ours: Any, table: Table, rows: Sequence[Sequence[int]], *, preferred: bool
) -> Any:
    """`ours` is the catalogue of the result; `rows` are the table's rows behind its amplitudes."""
    copied = catalog.copy()
    parts = parts_of(copied)
    names = [table.labels("event")[own[0]] if own else None for own in rows]
    found = [(e, n, own) for e, n, own in zip(ours, names, rows, strict=True) if e.magnitudes]
    missing = [name for _, name, _ in found if name not in parts]
    if missing and len(missing) == len(found):
        raise InputError(
            f'the Catalog has no event "{missing[0]}", nor any other of the readings. Give the one '
            "that they came from, or none."
        )
    if missing:
        warn([f'{len(missing)} events, such as "{missing[0]}", are not in the Catalog; not added.'])
    for event, name, own in found:
        if name in parts:
            theirs = own_amplitudes(parts[name].amplitudes, table, own)
            _add(parts[name], event, theirs, preferred=preferred)
    return copied


def summaries_of(result: Magnitudes) -> list[list[float]]:
    """Each event's magnitude, its stations' scatter and their count."""
    columns = [result.event_magnitude, result.events["std"], result.events["count"]]
    return list(np.column_stack(columns).astype(float).tolist())


def own_amplitudes(
    amplitudes: Sequence[tuple[Amplitude, Any]], table: Table, rows: Sequence[int]
) -> list[Any]:
    """For each row the event's own amplitude, or None. Like readings are paired in their order."""
    kept: dict[tuple[str, str, str], list[Any]] = {}
    for row, amplitude in amplitudes:
        kept.setdefault((row.station, row.channel, family_of(row.type)), []).append(
            (row, amplitude)
        )
    stations, channels, types = (table.labels(name) for name in ("station", "channel", "type"))
    keys = [(stations[row], channels[row], family_of(types[row])) for row in rows]
    # Rows that were measured on waveforms are new, even where the event has one like them.
    from_bulletin = "event_latitude" in table and "peak_time" not in table
    sizes = {key: [a for row, a in items if row.amplitude > 0] for key, items in kept.items()}
    paired = {
        key: iter(items)
        for key, items in sizes.items()
        if from_bulletin and keys.count(key) == len(items)
    }
    return [next(paired[key]) if key in paired else None for key in keys]


def _add(parts: Parts, ours: Any, theirs: Sequence[Any], *, preferred: bool) -> None:
    event, magnitude = parts.event, ours.magnitudes[0]
    taken = {str(each.resource_id) for each in event.magnitudes}
    stem = next(s for n in count(1) if (s := f"{ours.resource_id}/seiscal-{n}") not in taken)

    def renamed(identifier: Any) -> str:
        """Unlike those of any magnitude that was added before."""
        return stem + str(identifier).removeprefix(str(ours.resource_id))

    origin = str(parts.origin.resource_id) if parts.origin else None
    amplitudes = {
        str(a.resource_id): (a, own) for a, own in zip(ours.amplitudes, theirs, strict=True)
    }
    # A station magnitude of no weight would bring a superseded amplitude back into use.
    shares = [share for share in magnitude.station_magnitude_contributions if share.weight]
    counted = {str(share.station_magnitude_id) for share in shares}
    for station in [s for s in ours.station_magnitudes if str(s.resource_id) in counted]:
        amplitude, own = amplitudes[str(station.amplitude_id)]
        if own is None:
            own = amplitude
            own.resource_id, own.pick_id = renamed(own.resource_id), None
            event.amplitudes.append(own)
        station.resource_id, station.origin_id = renamed(station.resource_id), origin
        station.amplitude_id = str(own.resource_id)
        event.station_magnitudes.append(station)
    magnitude.station_magnitude_contributions = shares
    for share in shares:
        share.station_magnitude_id = renamed(share.station_magnitude_id)
    magnitude.resource_id, magnitude.origin_id = stem, origin
    if preferred or not event.magnitudes:
        event.preferred_magnitude_id = stem
    event.magnitudes.append(magnitude)
    event.scope_resource_ids()
