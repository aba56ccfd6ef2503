"""Sort records into the horizontals of the tested sensor and those of the reference."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from calibration.sensor.orient.azimuths import Orientation
from calibration.sensor.side_by_side.responses import listed
from calibration.sensor.verdict.metadata_files import is_inventory
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.files import is_file, split_address
from stepdata.formats.responses.inventory import response_format
from stepdata.models import load_network
from stepdata.record import Record
from stepdata.recordfile import as_records

_Sensors = dict[str, list[Record]]
_CHANNEL_ORDER = {"1": 0, "N": 0, "Y": 0, "2": 1, "E": 1, "X": 1, "3": 2}
#: A channel with a larger stated dip, in degrees, is a vertical whatever its name.
_STEEP = 45.0
_PICK = "Pick channels as FILE:NAME, such as FILE:10.LH? or FILE:XX.TST1.*."


def reference_records(reference: Any, records: Any) -> list[Record]:
    """Read the reference: files, records, or codes within `records` such as "IU.ANMO.00"."""
    if not isinstance(reference, str | list | tuple):
        return as_records(reference, "reference")
    sources: list[Any] = []
    loaded: list[Record] = []
    for each in listed(reference):
        picked = []
        if isinstance(each, str) and not is_file(split_address(each)[0]):
            loaded = loaded or as_records(
                [_without_channel_choice(record) for record in listed(records)], "record"
            )
            patterns = [each.upper() + end for end in ("", ".*", "?")]
            patterns += [f"*.{pattern}" for pattern in patterns]
            picked = [r for r in loaded if any(fnmatchcase(r.id.upper(), p) for p in patterns)]
        sources += picked or [each]
    return as_records(sources, "reference")


def _without_channel_choice(record: Any) -> Any:
    return split_address(record)[0] if isinstance(record, str | os.PathLike) else record


def split_horizontals(
    records: Sequence[Record], reference: Sequence[Record], stations: Network
) -> tuple[list[Record], list[Record], list[str]]:
    """Return the tested sensor's horizontals, the reference's, and a warning if those are a guess.

    Either side may hold both sensors, as when one file holds all channels.
    """
    sensors, references, notes = (
        _group_by_sensor(records, stations),
        _group_by_sensor(reference, stations),
        [],
    )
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


def epoch_of(network: Network, record: Record) -> Epoch | None:
    """Return the epoch of the record's channel at the record's time, or None if there is none."""
    try:
        return network.epoch(*record.codes, time=record.time)
    except InputError:
        return None


def _is_vertical(record: Record, stations: Network) -> bool:
    epoch = epoch_of(stations, record) if stations.epochs else None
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


def write_orientation(path: Path, result: Orientation) -> str:
    """Write a copy of the metadata with the measured azimuths, and return a note that says so."""
    from stepdata.formats.responses.azimuths import write_azimuths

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
