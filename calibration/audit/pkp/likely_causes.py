"""The usual slips that would give a gain factor."""

import math

from calibration.readings.station_corrections import split_sensor
from instrument_sim.errors import InputError
from instrument_sim.network import Network

#: A factor within this ratio of a known slip hints at it.
_HINT_RATIO = 1.22


def hint_for(factor: float, station: str, network: Network | None) -> str:
    slips = {
        2.0**n: f"a gain switch {abs(n)} step{'s' * (abs(n) > 1)} off (2× each)"
        for n in (-3, -2, -1, 1, 2, 3)
    }
    slips[2.0] += ", or peak-to-peak read as zero-to-peak"
    slips |= {10.0**n: f"a unit slip of {10 ** abs(n)}×" for n in (-6, -3, -2, -1, 1, 2, 3, 6)}
    causes = list(slips.items()) + _other_generators(split_sensor(station)[0], network)
    return "; or ".join(
        cause for ratio, cause in causes if abs(math.log(factor / ratio)) < math.log(_HINT_RATIO)
    )


def _other_generators(station: str, network: Network | None) -> list[tuple[float, str]]:
    """What the factor would be with another of the network's sensors of the same period."""
    try:
        if network is None or "sensor.generator" not in (
            own := network.epochs_of(station)[-1].chain.parameters
        ):
            return []
        alike = [
            e.chain.parameters
            for e in network.epochs
            if e.chain.parameters.get("sensor.period") == own["sensor.period"]
        ]
    except InputError:
        return []
    others = {p["sensor.generator"] for p in alike if "sensor.generator" in p} - {
        own["sensor.generator"]
    }
    return [
        (
            other / own["sensor.generator"],
            f"a generator constant of {other:g}, not {own['sensor.generator']:g} V/(m/s)",
        )
        for other in sorted(others)
    ]
