"""Assign a nominal (catalogue) response to the channel that made a record."""

import math
from typing import Any

from instrument_sim.network import Epoch
from stepdata.formats.responses import unknown_coordinates
from stepdata.formats.responses.inventory_reader import band_comments
from stepdata.formats.responses.inventory_writer import OPEN_START, new_obspy_inventory, seed_codes
from stepdata.record import Record


def _codes_of(record: Record) -> list[str]:
    return [*record.id.split("."), "", "", ""][:4]


def is_other_channel(epoch: Epoch, record: Record) -> bool:
    """Check whether the record's codes contradict the epoch's. A code that it lacks does not.

    An empty location code is a code like any other, if the record names its station.
    """
    network, station, location, channel = _codes_of(record)
    epoch_network, _, epoch_station = epoch.station.rpartition(".")
    epoch_location, _, epoch_channel = epoch.recorder.rpartition(".")
    if station and location.strip("-") != epoch_location.strip("-"):
        return True
    pairs = (network, epoch_network), (station, epoch_station), (channel, epoch_channel)
    return any(code and code.upper() != stated.upper() for code, stated in pairs)


def inventory_for(record: Record, nominal: Epoch, response: Any) -> Any:
    """Return an ObsPy inventory of the record's channel with `response`, from the record's start.

    The place, orientation, rate and equipment of the `nominal` epoch are those of another
    instrument, so they are left out. Its codes only stand in for those that the record lacks.
    """
    from obspy import UTCDateTime
    from obspy.core import inventory as inv

    network, station, location, code = _codes_of(record)
    defaults = seed_codes(nominal)
    if not station:
        network, station = network or defaults[0], defaults[1]
    # Rounding down keeps the first sample inside the epoch, whatever digits a reader keeps.
    start = OPEN_START if record.time is None else math.floor(record.time)
    channel = inv.Channel(
        *(code or defaults[3], location, 0.0, 0.0, 0.0, 0.0),
        start_date=UTCDateTime(start),
        sample_rate=record.rate,
        response=response,
    )
    if nominal.origin:
        channel.comments = [inv.Comment(text) for text in band_comments(nominal.origin[2].comments)]
    site = inv.Station(station, 0.0, 0.0, 0.0, site=inv.Site(station), channels=[channel])
    unknown_coordinates.mark(channel, unknown_coordinates.FIELDS)
    unknown_coordinates.mark(site, unknown_coordinates.FIELDS[:3])
    return new_obspy_inventory([inv.Network(network, [site])])
