"""Add magnitudes to a copy of the ObsPy Catalog that their readings came from."""

from collections.abc import Sequence
from itertools import count
from typing import Any, Protocol

import numpy as np
import pandas as pd

from calibration.magnitude.compute.reading_selection import Observations
from calibration.magnitude.scales.scale import Scale
from instrument_sim.array_types import Floats
from instrument_sim.errors import InputError
from stepdata.formats.bulletins.obspy_catalog import Parts, parts_of
from stepdata.formats.bulletins.origin import Amplitude
from stepdata.input_descriptions import warn
from stepdata.quantities import family_of
from stepdata.table import Table


class MagnitudeResult(Protocol):
    """The parts of a `Magnitudes` result that are written to a catalogue."""

    @property
    def events(self) -> pd.DataFrame: ...
    @property
    def event_magnitude(self) -> Floats: ...
    @property
    def station_ml(self) -> Floats: ...
    @property
    def station_ml_std(self) -> Floats: ...
    @property
    def scale(self) -> Scale: ...
    @property
    def _seen(self) -> Observations: ...


def merge_into_catalog(
    catalog: Any, ours: Any, table: Table, rows: Sequence[Sequence[int]], *, preferred: bool
) -> Any:
    """Return a copy of `catalog` with the magnitudes of `ours`, made from the table's `rows`."""
    copied = catalog.copy()
    parts = parts_of(copied)
    names = [table.labels("event")[part[0]] if part else None for part in rows]
    rated = [(e, n, part) for e, n, part in zip(ours, names, rows, strict=True) if e.magnitudes]
    missing = [name for _, name, _ in rated if name not in parts]
    if missing and len(missing) == len(rated):
        raise InputError(
            f'the Catalog has no event "{missing[0]}", nor any other of the readings. Give the one '
            "that they came from, or none."
        )
    if missing:
        note = f'{len(missing)} events, such as "{missing[0]}", are not in the Catalog; not added.'
        warn([note], stacklevel=5)
    for event, name, part in rated:
        if name in parts:
            theirs = bulletin_amplitudes(parts[name].amplitudes, table, part)
            _add_magnitude(parts[name], event, theirs, preferred=preferred)
    return copied


def summaries_of(result: MagnitudeResult) -> list[list[float]]:
    """Return each event's magnitude, the scatter of its station magnitudes, and their count."""
    columns = [result.event_magnitude, result.events["std"], result.events["count"]]
    return list(np.column_stack(columns).astype(float).tolist())


def bulletin_amplitudes(
    amplitudes: Sequence[tuple[Amplitude, Any]], table: Table, rows: Sequence[int]
) -> list[Any]:
    """Return the bulletin's amplitude for each row, or None. Equal readings are paired in order."""
    kept: dict[tuple[str, str, str], list[Any]] = {}
    for row, amplitude in amplitudes:
        if row.amplitude > 0:
            kept.setdefault((row.station, row.channel, family_of(row.type)), []).append(amplitude)
    stations, channels, types = (table.labels(name) for name in ("station", "channel", "type"))
    keys = [(stations[row], channels[row], family_of(types[row])) for row in rows]
    # Rows that were measured on waveforms are new, even where the event has one like them.
    from_bulletin = "event_latitude" in table and "peak_time" not in table
    paired = {key: iter(items) for key, items in kept.items() if keys.count(key) == len(items)}
    return [next(paired[key]) if from_bulletin and key in paired else None for key in keys]


def _add_magnitude(parts: Parts, ours: Any, theirs: Sequence[Any], *, preferred: bool) -> None:
    event, magnitude = parts.event, ours.magnitudes[0]
    taken = {str(known.resource_id) for known in event.magnitudes}
    stem = next(s for n in count(1) if (s := f"{ours.resource_id}/seiscal-{n}") not in taken)

    def renamed(identifier: Any) -> str:
        """Return an identifier that differs from those of any magnitude that was added before."""
        return stem + str(identifier).removeprefix(str(ours.resource_id))

    origin = str(parts.origin.resource_id) if parts.origin else None
    pairs = zip(ours.amplitudes, theirs, strict=True)
    amplitudes = {str(new.resource_id): (new, existing) for new, existing in pairs}
    # A station magnitude of no weight would bring a superseded amplitude back into use.
    shares = [share for share in magnitude.station_magnitude_contributions if share.weight]
    counted = {str(share.station_magnitude_id) for share in shares}
    for station in [s for s in ours.station_magnitudes if str(s.resource_id) in counted]:
        amplitude, existing = amplitudes[str(station.amplitude_id)]
        if existing is None:
            existing = amplitude
            existing.resource_id, existing.pick_id = renamed(existing.resource_id), None
            event.amplitudes.append(existing)
        station.resource_id, station.origin_id = renamed(station.resource_id), origin
        station.amplitude_id = str(existing.resource_id)
        event.station_magnitudes.append(station)
    magnitude.station_magnitude_contributions = shares
    for share in shares:
        share.station_magnitude_id = renamed(share.station_magnitude_id)
    magnitude.resource_id, magnitude.origin_id = stem, origin
    if preferred or not event.magnitudes:
        event.preferred_magnitude_id = stem
    event.magnitudes.append(magnitude)
    event.scope_resource_ids()
