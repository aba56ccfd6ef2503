"""The public function that measures azimuths: it sorts the records, and finds their metadata."""

import os
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from calibration.argument_coercion import add_input_warnings, band_of, window_in
from calibration.report.public_function import public
from calibration.sensor.orient import azimuths
from calibration.sensor.orient.view import orientation_view
from calibration.sensor.side_by_side.response_lookup import (
    is_name,
    listed,
    records_and_responses,
    responses_of,
    stations_of,
)
from calibration.sensor.verdict.metadata_files import is_inventory
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.dates import TimeLike
from stepdata.files import is_file, split_address
from stepdata.formats.responses.inventory_reader import response_format
from stepdata.model_loading import ModelLike, load_network
from stepdata.record import Record
from stepdata.record_files import RecordsLike, as_records

_Sensors = dict[str, list[Record]]
_CHANNEL_ORDER = {"1": 0, "N": 0, "Y": 0, "2": 1, "E": 1, "X": 1, "3": 2}
#: A channel with a larger stated dip, in degrees, is a vertical whatever its name.
_STEEP = 45.0
_PICK = "Pick channels as FILE:NAME, such as FILE:10.LH? or FILE:XX.TST1.*."


@public(orientation_view)
def measure_orientation(
    record: RecordsLike,
    reference: "RecordsLike | None" = None,
    *,
    inventory: "ModelLike | Sequence[ModelLike] | None" = None,
    band: Sequence[float] | None = None,
    window: "Sequence[TimeLike] | None" = None,
    tolerance_degrees: float = azimuths.TOLERANCE,
) -> azimuths.Orientation:
    """Measure the azimuths of a sensor's horizontals against a `reference` sensor beside it.

    One of the two sensors may have a single horizontal; orthogonality needs two of each.
    Verticals are passed over. The `reference` may be codes within `record`, such as "IU.ANMO.00".
    Without it, `record` holds both sensors, and the first with two horizontals is taken. An
    `inventory` gives responses, and azimuths from north; its stated ones may be off by
    `tolerance_degrees`. `band` (Hz) is by default 3 to 8 s. `window` is two dates and times, or
    seconds after the record's first sample.
    """
    record, sources = records_and_responses(record, inventory)
    known = [] if reference is None else _reference_records(reference, record)
    stations = stations_of(sources)
    tested, pair, notes = _split_horizontals(as_records(record, "record"), known, stations)
    every, models = [*tested, *pair], None
    epochs = [_epoch_of(stations, each) if sources else None for each in every]
    if sources:
        try:
            models = responses_of(every, sources)
        except InputError as error:
            notes.append(f"no responses are used: {error.message}")
    if not 0 < tolerance_degrees < 180:
        raise InputError(f"the tolerance is {tolerance_degrees:g}. Give degrees, such as 3.")
    hertz, seconds = band_of(band), window_in(tested[0], window)
    orient = azimuths.orient_against_one if len(pair) == 1 else azimuths.orient_against_pair
    result = orient(azimuths.Setup(tested, pair, models, epochs, hertz, seconds, tolerance_degrees))
    files = tuple(os.fspath(each) for each in sources if is_name(each))
    result = replace(result, warnings=(*notes, *result.warnings), _inventory_files=files)
    return add_input_warnings(result, *models or (), *every)


def _reference_records(reference: Any, records: Any) -> list[Record]:
    """Read the reference: files, records, or codes within `records` such as "IU.ANMO.00"."""
    if not isinstance(reference, str | list | tuple):
        return as_records(reference, "reference")
    sources: list[Any] = []
    loaded: list[Record] = []
    for each in listed(reference):
        picked = []
        if isinstance(each, str) and not is_file(split_address(each)[0]):
            files = [split_address(r)[0] if is_name(r) else r for r in listed(records)]
            loaded = loaded or as_records(files, "record")
            patterns = [each.upper() + end for end in ("", ".*", "?")]
            patterns += [f"*.{pattern}" for pattern in patterns]
            picked = [r for r in loaded if any(fnmatchcase(r.id.upper(), p) for p in patterns)]
        sources += picked or [each]
    return as_records(sources, "reference")


def _split_horizontals(
    records: Sequence[Record], reference: Sequence[Record], stations: Network
) -> tuple[list[Record], list[Record], list[str]]:
    """Return the tested sensor's horizontals, the reference's, and a warning if those are a guess.

    Either side may hold both sensors, as when one file holds all channels.
    """
    sensors, references = _group_by_sensor(records, stations), _group_by_sensor(reference, stations)
    notes = []
    if not references or (len(references) > 1 and sensors.keys() == references.keys()):
        if reference and not references:
            raise InputError(f"the reference {_names(reference)} is not horizontal. {_PICK}")
        references = _first_pair(sensors, records)
        guess = _names(next(iter(references.values())))
        notes = [f"{guess} are taken as the reference; --reference picks another."]
    if len(references) > 1:
        references = {name: each for name, each in references.items() if name not in sensors}
    if len(sensors) > 1:
        _move_to_reference(sensors, references)
    tested, pair = ([r for each in side.values() for r in each] for side in (sensors, references))
    if len(sensors) != 1 or len(tested) > 2:
        raise InputError(
            f"{_names(tested or records)}: these are not one sensor's horizontals. {_PICK}"
        )
    if len(references) != 1 or len(pair) > 2 or len(pair) + len(tested) < 3:
        raise InputError(
            f"the reference is {_names(pair or reference)}, but must be one sensor's two "
            f"horizontals; one will do if the record has two. {_PICK}"
        )
    return _in_order(tested), _in_order(pair), notes


def _first_pair(sensors: _Sensors, records: Sequence[Record]) -> _Sensors:
    """Choose the reference among two sensors: the first that has two horizontals."""
    for name, channels in sensors.items():
        if len(sensors) == 2 and len(channels) == 2:
            return {name: channels}
    raise InputError(
        f"{_names(records)}: these are not the horizontals of two sensors. Give the reference's "
        f"two with --reference. {_PICK}",
        "reference",
    )


def _move_to_reference(tested: _Sensors, reference: _Sensors) -> None:
    """Move over the reference's files that a shell's wildcard has left among the tested ones."""
    for name in tested.keys() & reference.keys():
        present = {each.id for each in reference[name]}
        reference[name] = reference[name] + [r for r in tested.pop(name) if r.id not in present]


def _epoch_of(network: Network, record: Record) -> Epoch | None:
    """Return the epoch of the record's channel at the record's time, or None if there is none."""
    try:
        return network.epoch(*record.codes, time=record.time)
    except InputError:
        return None


def _is_vertical(record: Record, stations: Network) -> bool:
    epoch = _epoch_of(stations, record) if stations.epochs else None
    return record.id.upper().endswith("Z") or (epoch is not None and abs(epoch.dip) > _STEEP)


def _group_by_sensor(records: Sequence[Record], stations: Network) -> _Sensors:
    sensors: _Sensors = {}
    for record in records:
        if not _is_vertical(record, stations):
            sensors.setdefault(record.id[:-1] if "." in record.id else "", []).append(record)
    return sensors


def _in_order(records: Sequence[Record]) -> list[Record]:
    """Sort horizontals by their code's last letter: N before E, 1 before 2, and 2 before 3."""
    return sorted(records, key=lambda record: _CHANNEL_ORDER.get(record.id[-1:].upper(), 0))


def _names(records: Sequence[Record]) -> str:
    return ", ".join(record.id or record.source for record in records[:8])


def write_orientation(path: Path, result: azimuths.Orientation) -> str:
    """Write a copy of the metadata with the measured azimuths, and return a note that says so."""
    from stepdata.formats.responses.stationxml_editing import write_azimuths

    if not result.sound:
        raise InputError(f"{path} is not written, as {result.reason}.")
    epochs = [channel._epoch for channel in result.channels]
    for source in result._inventory_files if result.measured_from == "north" else ():
        if not is_file(source) or not is_inventory(response_format(source)):
            continue
        held = {str(epoch) for epoch in load_network(source).epochs}
        if all(str(epoch) in held for epoch in epochs):
            angles = [(c._epoch, c.azimuth.value, c.azimuth.std) for c in result.channels]
            write_azimuths(path, source, [(e, value, std) for e, value, std in angles if e])
            return f"{path} is {source} with the measured azimuths, each for its whole epoch."
    raise InputError(
        f"{path}: there are no metadata to correct. Give --inventory with the reference's "
        "azimuths, and the tested channels in one StationXML or SEED file.",
        "inventory",
    )
