"""Convert channel epochs to an ObsPy inventory, keeping all that their source file stated."""

import copy
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.formats.responses import unknown_coordinates
from stepdata.formats.responses.obspy_export import response_of

#: Stands for "since the beginning" where a format demands a start date.
OPEN_START = "1900-01-01"

Codes = tuple[str, str, str, str]
T = TypeVar("T")


def seed_codes(epoch: Epoch, number: int = 0) -> Codes:
    """Return an epoch's four SEED codes. A recorder without a code gets the location `number`."""
    if epoch.origin:
        net, site, source = epoch.origin
        return net.code or "XX", site.code, source.location_code, source.code
    network, _, station = epoch.station.rpartition(".")
    station = re.sub(r"[^A-Z0-9]", "", station.upper()) or "MODEL"
    coded = re.fullmatch(r"(\w{0,2}|--)\.([A-Za-z]\w\w)", epoch.recorder)
    letter = {0.0: "N", 90.0: "E"}.get(epoch.azimuth, "1") if epoch.dip == 0 else "Z"
    default = f"{number:02d}" if number else "", f"SH{letter}"
    location, channel = coded.groups() if coded else default
    return network or "XX", station, location, channel


def write_each(
    epochs: Sequence[Epoch], write: Callable[[Epoch, Codes], T]
) -> tuple[list[T], list[str]]:
    """Apply `write` to each epoch, warning of those that it refuses. Raise if it refuses all."""
    recorders = {name: n for n, name in enumerate(dict.fromkeys(e.recorder for e in epochs), 1)}
    written, refused = [], []
    owners: dict[tuple[str, str], str] = {}
    for epoch in epochs:
        codes = seed_codes(epoch, recorders[epoch.recorder] if len(recorders) > 1 else 0)
        try:
            owner = owners.setdefault(codes[:2], epoch.station)
            if owner.upper() != epoch.station.upper() and not epoch.origin:
                raise InputError(
                    f"its code would be {codes[1]}, as is that of {owner}. Give the stations "
                    "codes of Latin letters and digits."
                )
            written.append(write(epoch, codes))
        except InputError as error:
            refused.append((epoch, error))
    if refused and not written:
        raise refused[0][1]
    return written, [f"{epoch} is skipped: {error.message}" for epoch, error in refused]


def inventory_of(epochs: Sequence[Epoch]) -> tuple[Any, list[str]]:
    """Return the epochs as an ObsPy inventory, and a warning for each that is left out."""
    from obspy.core import inventory as inv

    written, warnings = write_each(epochs, lambda e, codes: (e, codes, _channel(e, codes)))
    networks: dict[tuple[str, str], Any] = {}
    net: Any
    stations: dict[tuple[object, ...], Any] = {}
    for epoch, codes, channel in written:
        net, site, _ = epoch.origin or (None, None, None)
        network_key = (codes[0], str(getattr(net, "start_date", None)))
        key = (network_key, codes[1], str(getattr(site, "start_date", None)))
        if network_key not in networks:
            network = copy.deepcopy(net) if epoch.origin else inv.Network("X")
            networks[network_key] = network
            network.code, network.selected_number_of_stations = codes[0], None
        if key not in stations:
            stations[key] = _station(epoch, codes[1])
            networks[network_key].stations.append(stations[key])
        stations[key].channels.append(channel)
    return new_obspy_inventory(list(networks.values())), warnings


def new_obspy_inventory(networks: list[Any]) -> Any:
    from obspy import Inventory

    return Inventory(networks, source="seiscal", module="seiscal", module_uri=None)


def _station(epoch: Epoch, code: str) -> Any:
    from obspy.core import inventory as inv

    if epoch.origin:
        station = copy.deepcopy(epoch.origin[1])
        station.selected_number_of_channels = None
        _set_coordinates(station, epoch, unknown_coordinates.unknown_fields(station))
    else:
        station = inv.Station(code, 0.0, 0.0, 0.0, site=inv.Site(code))
        _set_coordinates(station, epoch, unknown_coordinates.FIELDS[:3])
    return station


def _channel(epoch: Epoch, codes: Codes) -> Any:
    from obspy import UTCDateTime
    from obspy.core import inventory as inv

    chain = epoch.chain
    if epoch.origin:
        _, site, source = epoch.origin
        channel = copy.deepcopy(source, {id(source.response): None})
        channel.response = response_of(chain, source.response)
        _set_coordinates(channel, epoch, unknown_coordinates.unknown_fields(source, site))
    else:
        channel = inv.Channel(
            *(codes[3], codes[2], 0.0, 0.0, 0.0, 0.0),
            description=epoch.recorder or None,
            start_date=UTCDateTime(epoch.start if math.isfinite(epoch.start) else OPEN_START),
            end_date=UTCDateTime(epoch.end) if math.isfinite(epoch.end) else None,
            response=response_of(chain),
        )
        _set_coordinates(channel, epoch, unknown_coordinates.FIELDS)
    if channel.sample_rate is None:
        channel.sample_rate = epoch.rate if math.isfinite(epoch.rate) else chain.rate
    if channel.dip is None and abs(epoch.dip) <= 90:
        channel.dip = epoch.dip
    if channel.azimuth is None and math.isfinite(epoch.azimuth):
        channel.azimuth = epoch.azimuth % 360
    return channel


def _set_coordinates(node: Any, epoch: Epoch, fields: Sequence[str]) -> None:
    values = {name: getattr(epoch, name) for name in fields}
    if values.get("longitude", 0) > 180:
        values["longitude"] -= 360
    for name, value in values.items():
        if math.isfinite(value):
            setattr(node, name, value)
    unknown_coordinates.mark(node, [name for name in fields if not math.isfinite(values[name])])
