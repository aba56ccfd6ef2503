"""Tell a sensor's horizontals from the reference's, and write their measured azimuths."""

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

_PLACE = {"1": 0, "N": 0, "Y": 0, "2": 1, "E": 1, "X": 1, "3": 2}
#: A channel with a larger stated dip, in degrees, is a vertical whatever its name.
_STEEP = 45.0
_PICK = "Pick channels as FILE:NAME, such as FILE:10.LH? or FILE:XX.TST1.*."


def reference_records(reference: Any, records: Any) -> list[Record]:
    """A name that is no file may be codes among the `records`, such as "IU.ANMO.00"."""
    if not isinstance(reference, str | list | tuple):
        return as_records(reference, "reference")
    found: list[Any] = []
    held: list[Record] = []
    for each in listed(reference):
        picked = []
        if isinstance(each, str) and not is_file(split_address(each)[0]):
            held = held or as_records([_whole(record) for record in listed(records)], "record")
            patterns = [each.upper() + end for end in ("", ".*", "?")]
            patterns += [f"*.{pattern}" for pattern in patterns]
            picked = [r for r in held if any(fnmatchcase(r.id.upper(), p) for p in patterns)]
        found += picked or [each]
    return as_records(found, "reference")


def _whole(record: Any) -> Any:
    """Drop the choice of channels from a file's name."""
    return split_address(record)[0] if isinstance(record, str | os.PathLike) else record


def horizontals(
    records: Sequence[Record], reference: Sequence[Record], stations: Network
) -> tuple[list[Record], list[Record], list[str]]:
    """The tested sensor's horizontals, the reference's, and a warning if that was a choice.

    Either side may hold both sensors, as when one file holds all channels.
    """
    own, known, notes = _sensors(records, stations), _sensors(reference, stations), []
    if not known or (len(known) > 1 and own.keys() == known.keys()):
        if reference and not known:
            raise InputError(f"the reference {_listed(reference)} is not horizontal. {_PICK}")
        pairs = [name for name in own if len(own[name]) == 2]
        if len(own) != 2 or not pairs:
            raise InputError(
                f"{_listed(records)}: these are not the horizontals of two sensors. Give the "
                f"reference's two with --reference. {_PICK}",
                "reference",
            )
        known = {pairs[0]: own[pairs[0]]}
        notes = [f"{_listed(own[pairs[0]])} are taken as the reference; --reference picks another."]
    if len(known) > 1:
        known = {name: each for name, each in known.items() if name not in own}
    if len(own) > 1:  # a shell's wildcard after --reference leaves its other files here
        for name in own.keys() & known.keys():
            held = {each.id for each in known[name]}
            known[name] = known[name] + [each for each in own.pop(name) if each.id not in held]
    tested, pair = ([r for each in side.values() for r in each] for side in (own, known))
    if len(own) != 1 or len(tested) > 2:
        raise InputError(
            f"{_listed(tested or records)}: these are not one sensor's horizontals. {_PICK}"
        )
    if len(known) != 1 or len(pair) > 2 or len(pair) + len(tested) < 3:
        raise InputError(
            f"the reference is {_listed(pair or reference)}, but must be one sensor's two "
            f"horizontals; one will do if the record has two. {_PICK}"
        )
    return _in_order(tested), _in_order(pair), notes


def epoch_of(network: Network, record: Record) -> Epoch | None:
    """The record's own channel at its time, if the metadata hold it."""
    try:
        return network.epoch(*record.codes, time=record.time)
    except InputError:
        return None


def _is_vertical(record: Record, stations: Network) -> bool:
    epoch = epoch_of(stations, record) if stations.epochs else None
    return record.id.upper().endswith("Z") or (epoch is not None and abs(epoch.dip) > _STEEP)


def _sensors(records: Sequence[Record], stations: Network) -> dict[str, list[Record]]:
    sensors: dict[str, list[Record]] = {}
    for record in records:
        if not _is_vertical(record, stations):
            sensors.setdefault(record.id[:-1] if "." in record.id else "", []).append(record)
    return sensors


def _in_order(records: Sequence[Record]) -> list[Record]:
    """By the code's last letter; of channels 2 and 3, the first is 2."""
    return sorted(records, key=lambda record: _PLACE.get(record.id[-1:].upper(), 0))


def _listed(records: Sequence[Record]) -> str:
    return ", ".join(record.id or record.source for record in records[:8])


def write_orientation(path: Path, result: Orientation) -> str:
    """Write the source that holds the channels with their measured azimuths; returns a note."""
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
