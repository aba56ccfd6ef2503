"""The plausible range of each physical quantity, and the unit mistakes that lead outside it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from instrument_sim.array_types import Floats, Mask

KM_PER_DEGREE = 111.19492664455873
DAY_S = 86400


class Range(NamedTuple):
    """A quantity's limits: values outside `usual` are doubted, and outside `possible` not used.

    `slips` maps each factor by which a written value may be too large to the mistake behind it.
    """

    name: str
    unit: str
    usual: tuple[float, float]
    possible: tuple[float, float]
    slips: Mapping[float, str]

    def outside(self, values: Floats, *, possible: bool = False) -> Mask:
        low, high = self.possible if possible else self.usual
        return (values < low) | (values > high)

    def holds(self, values: Floats) -> bool:
        """Check whether all values are in the usual range or NaN; quicker than `outside`."""
        low, high = self.usual
        least, most = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
        return not (least < low or most > high)

    def doubt(self, value: float, remedy: str = "") -> str:
        """Return a warning about an unusual value, with the unit mistakes that would explain it.

        >>> LOCAL_PERIOD.doubt(800)
        'a period of 800 s is impossible (usually 0.01 to 5). Is it in ms?'
        """
        low, high = self.usual
        causes = [cause for factor, cause in self.slips.items() if low <= value / factor <= high]
        if value in _NO_VALUE_MARKS:
            causes = ["a mark for no value"]
        verdict = "unusual" if self.possible[0] <= value <= self.possible[1] else "impossible"
        amount = f"{value:.4g} {self.unit}".strip()
        if causes:
            remedy = f"Is it {' or '.join(dict.fromkeys(causes))}?"
        remedy = remedy or "Check it and its unit."
        return f"{self.name} of {amount} is {verdict} (usually {low:g} to {high:g}). {remedy}"


_NO_VALUE_MARKS = (-9, -9.9, -9.99, -99, -99.9, 99.9, -999, 999, -9999, 9999, -12345)
_METRES = {1e3: "in metres"}

#: The widest drums took half a metre of paper.
FILM = Range("a film amplitude", "mm", (0.05, 500), (1e-3, 2000), {100: "in counts", 1e-3: "in m"})
COUNTS = Range("an amplitude", "counts", (0.4, 2.0**31), (1e-3, 2.0**40), {1e-6: "in m or m/s"})
#: From below the quietest site's noise to the largest strong-motion records.
_GROUND_SLIPS = {1e-9: "in m", 1e-6: "in m", 1e3: "in nm, not µm"}
GROUND = Range("a ground displacement", "µm", (1e-5, 1e5), (1e-7, 2e7), _GROUND_SLIPS)
_VELOCITY_SLIPS = {1e-9: "in m/s", 1e9: "in nm/s"}
VELOCITY = Range("a ground velocity", "µm/s", (1e-5, 1e6), (1e-7, 1e7), _VELOCITY_SLIPS)
_WA_SLIPS = {1e6 / 2080: "in nm (wa-nm)", 1e-3: "in m (wa-m)"}
_WA_SLIPS[1e-3 / 2080] = "in m at magnification 1"
TRACE = Range("a Wood-Anderson amplitude", "mm", (2e-5, 5e4), (2e-7, 5e5), _WA_SLIPS)
#: The median of a catalogue's amplitudes: from 0.5 nm to 2.4 mm of ground.
TYPICAL_TRACE = TRACE._replace(name="a median amplitude", usual=(1e-3, 5e3))
PERIOD = Range("a period", "s", (0.01, 100), (1e-4, 400), {1e3: "in ms"})
#: The period of the largest swing of a local earthquake.
LOCAL_PERIOD = Range("a period", "s", (0.01, 5), (1e-4, 30), {1e3: "in ms", 25: "a frequency"})
DURATION = Range("a duration", "s", (1, 3000), (0.01, 1e5), {1e3: "in ms"})
DISTANCE = Range("a distance", "km", (0, 20_040), (0, 20_100), _METRES)
_DISTANCE_SLIPS = {1 / KM_PER_DEGREE: "in degrees"} | _METRES
#: The median of a table's distances. Only arrays in mines and wells lie nearer.
TYPICAL_DISTANCE = Range("a median distance", "km", (3, 20_040), (0, 20_100), _DISTANCE_SLIPS)
DEPTH = Range("a depth", "km", (-5, 700), (-9, 800), _METRES)
CORRECTION = Range("a correction", "", (-1.5, 1.5), (-5, 5), {100: "in hundredths"})
#: ML saturates near 7, and mines record down to about −4.
LOCAL_MAGNITUDE = Range("a local magnitude", "", (-3, 7.6), (-6, 9), {})
MAGNITUDE = Range("a magnitude", "", (-3, 9.6), (-6, 10), {})
RATE = Range("a sampling rate", "samples/s", (0.1, 1e5), (1e-4, 1e8), {1e-3: "from a clock in ms"})
_SENSOR_SLIPS = {1e3: "from a clock in ms", math.tau: "from poles in Hz taken as rad/s"}
#: From strong-motion sensors to the STS-1, of 360 s.
SENSOR_PERIOD = Range("a sensor's period", "s", (2e-3, 500), (1e-5, 1e5), _SENSOR_SLIPS)
