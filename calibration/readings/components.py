"""A channel's component, from the dip and azimuth in the metadata."""

import math

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network

HORIZONTALS = ("H", "N", "E", "1", "2", "R", "T")
COMPONENTS = ("Z", *HORIZONTALS)
#: A tilt of 10° changes an amplitude by 1.5 % and lets in 17 % of the other direction.
_TILT = 10.0
#: A horizontal this near to a cardinal direction is named after it.
_CARDINAL = 5.0


def component_of(
    network: Network, station: str, channel: str, time: float | None = None
) -> tuple[str, str]:
    """The component, and a warning if the channel's name says otherwise.

    The component is "?" for an oblique channel, and empty where the metadata do not tell.
    """
    try:
        epochs = network.epochs_of(station, channel)
    except InputError:
        return "", ""
    current = [e for e in epochs if time is None or e.start <= time < e.end] or epochs[-1:]
    answers = {_component(epoch, network) for epoch in current}
    return answers.pop() if len(answers) == 1 else ("", "")


def components_in_time(
    network: Network, station: str, channel: str
) -> list[tuple[float, float, str]]:
    """The start, end and component of each of the channel's epochs."""
    try:
        epochs = network.epochs_of(station, channel)
    except InputError:
        return []
    return [(epoch.start, epoch.end, _component(epoch, network)[0]) for epoch in epochs]


def _component(epoch: Epoch, network: Network) -> tuple[str, str]:
    letter, name = epoch.recorder[-1:].upper(), f"{epoch.station}.{epoch.recorder}"
    if math.isnan(epoch.dip):
        return "", ""
    sensor = {
        other.recorder: other
        for other in network.epochs_of(epoch.station)
        if other.recorder[:-1] == epoch.recorder[:-1]
        and other.start < epoch.end
        and epoch.start < other.end
    } | {epoch.recorder: epoch}
    if all(other.dip == 0 and not abs(other.azimuth) > 0 for other in sensor.values()):
        # All zeros is what programs write when they do not know.
        return "", f"{name} has dip 0, but is taken as vertical by its name." * (letter == "Z")
    if abs(epoch.dip) >= 90 - _TILT:
        if sum(abs(other.dip) >= 90 - _TILT for other in sensor.values()) > 1 and letter in "NE":
            return "", f"{name} has dip {epoch.dip:g}, but is taken as horizontal by its name."
        return "Z", f"{name} is taken as vertical, by its dip of {epoch.dip:g}." * (letter in "NE")
    if abs(epoch.dip) > _TILT:
        return "?", f"{name} is oblique (dip {epoch.dip:g}) and not used. Rotate it to Z, N and E."
    level = sorted(code for code, other in sensor.items() if abs(other.dip) <= _TILT)
    if letter == "Z" and len(level) == len(sensor):
        return "", f"{name} has dip {epoch.dip:g}, but is taken as vertical by its name."
    note = f"{name} is taken as horizontal, by its dip of {epoch.dip:g}." * (letter == "Z")
    axes = [_cardinal(sensor[code].azimuth) for code in level]
    if all(axes) and len(set(axes)) == len(axes):
        return axes[level.index(epoch.recorder)], note
    if all(code[-1].upper() in HORIZONTALS for code in level):
        return letter, note
    return ("12"[level.index(epoch.recorder)] if len(level) <= 2 else "H"), note


def _cardinal(azimuth: float) -> str:
    turn = azimuth % 180
    return "E" if abs(turn - 90) <= _CARDINAL else "N" * (min(turn, 180 - turn) <= _CARDINAL)
