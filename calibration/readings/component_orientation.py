"""Find a channel's component (Z, N, E and so on) from the dip and azimuth in its metadata."""

import math

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network

HORIZONTALS = ("H", "N", "E", "1", "2", "R", "T")
COMPONENTS = ("Z", *HORIZONTALS)
#: A tilt of 10° changes an amplitude by 1.5 % and lets in 17 % of the other direction.
_MAX_TILT_DEG = 10.0
#: A horizontal this near to a cardinal direction is named after it.
_CARDINAL_DEG = 5.0


def component_of(
    network: Network, station: str, channel: str, time: float | None = None
) -> tuple[str, str]:
    """Return a channel's component, and a warning if the channel's name suggests another.

    The component is "?" for an oblique channel, and empty where the metadata do not tell.
    """
    try:
        epochs = network.epochs_of(station, channel)
    except InputError:
        return "", ""
    current = [e for e in epochs if time is None or e.start <= time < e.end] or epochs[-1:]
    answers = {_component_and_warning(epoch, network) for epoch in current}
    return answers.pop() if len(answers) == 1 else ("", "")


def components_in_time(
    network: Network, station: str, channel: str
) -> list[tuple[float, float, str]]:
    """Return the start time, end time and component of each of a channel's epochs."""
    try:
        epochs = network.epochs_of(station, channel)
    except InputError:
        return []
    return [(epoch.start, epoch.end, _component_and_warning(epoch, network)[0]) for epoch in epochs]


def _component_and_warning(epoch: Epoch, network: Network) -> tuple[str, str]:
    letter, name = epoch.recorder[-1:].upper(), f"{epoch.station}.{epoch.recorder}"
    if math.isnan(epoch.dip):
        return "", ""
    sensor = _channels_of_sensor(epoch, network)
    named_z = letter == "Z"
    if all(other.dip == 0 and not abs(other.azimuth) > 0 for other in sensor.values()):
        # All zeros is what programs write when they do not know.
        return "", f"{name} has dip 0, but is taken as vertical by its name." if named_z else ""
    if abs(epoch.dip) >= 90 - _MAX_TILT_DEG:
        if letter not in "NE":
            return "Z", ""
        if sum(abs(other.dip) >= 90 - _MAX_TILT_DEG for other in sensor.values()) > 1:
            return "", f"{name} has dip {epoch.dip:g}, but is taken as horizontal by its name."
        return "Z", f"{name} is taken as vertical, by its dip of {epoch.dip:g}."
    if abs(epoch.dip) > _MAX_TILT_DEG:
        return "?", f"{name} is oblique (dip {epoch.dip:g}) and not used. Rotate it to Z, N and E."
    azimuths = {code: e.azimuth for code, e in sensor.items() if abs(e.dip) <= _MAX_TILT_DEG}
    if named_z and len(azimuths) == len(sensor):
        return "", f"{name} has dip {epoch.dip:g}, but is taken as vertical by its name."
    note = f"{name} is taken as horizontal, by its dip of {epoch.dip:g}." if named_z else ""
    return _horizontal_component(epoch.recorder, azimuths), note


def _channels_of_sensor(epoch: Epoch, network: Network) -> dict[str, Epoch]:
    station = network.epochs_of(epoch.station)
    siblings = [e for e in station if e.recorder[:-1] == epoch.recorder[:-1]]
    concurrent = {e.recorder: e for e in siblings if e.start < epoch.end and epoch.start < e.end}
    return concurrent | {epoch.recorder: epoch}


def _horizontal_component(channel: str, azimuths: dict[str, float]) -> str:
    """Name one of a sensor's horizontals by its azimuth, else its last letter, else its order."""
    axes = {code: _cardinal_axis(azimuth) for code, azimuth in azimuths.items()}
    if all(axes.values()) and len(set(axes.values())) == len(axes):
        return axes[channel]
    if all(code[-1].upper() in HORIZONTALS for code in axes):
        return channel[-1].upper()
    return "12"[sorted(axes).index(channel)] if len(axes) <= 2 else "H"


def _cardinal_axis(azimuth: float) -> str:
    angle = azimuth % 180
    if abs(angle - 90) <= _CARDINAL_DEG:
        return "E"
    return "N" if min(angle, 180 - angle) <= _CARDINAL_DEG else ""
