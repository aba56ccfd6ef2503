"""The frequencies and wavenumbers that are summed for Green's functions, and their weights."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from instrument_sim.array_types import Complexes, Floats
from stepdata.velocities.velocity_model import VelocityModel

#: Damping weakens by this factor what arrives after the period and wraps round, the offset too.
_WRAP_ATTENUATION = 100.0
#: A taper is an error function cut at ± this, where 1e-5 and 4e-7 of it are left.
_FREQUENCY_EDGE, _WAVENUMBER_EDGE = 3.0, 3.5
#: The spectrum is left untapered up to this share of the Nyquist frequency at most.
_UNTAPERED_SHARE = 0.75
#: The frequency taper rings before an arrival. The band is widened until so many cycles lie
#: between the origin and the first arrival, lest a part of the pulse be cut off.
_CYCLES_BEFORE = 1.5
#: That ringing is given this time, over the taper's width, to die after the record's end.
_PADDING = 6.0
#: No surface wave is slower than the slowest S wave over this.
_SLOWEST = 1.25
#: Past the slowest wave the wavenumbers are tapered away over this many radians at the nearest
#: station, or over 24 times the decay length of a deep source. So shallow sources cost no more.
_TAPER_RADIANS, _DEPTH_WEIGHT = 60.0, 2.5
#: The sum stands for rings of sources. They lie so much farther than P travels in the record.
_RING_MARGIN = 1.5


@dataclass(frozen=True)
class Sampling:
    """The grid of frequencies and wavenumbers on which Green's functions are computed.

    The spectrum is tapered from `highest` to `cut` (Hz), and `period` (s) is the transform's
    length. `step` (1/m) spaces the wavenumbers, `slowness` (s/m) bounds that of any wave, and
    `nearest` (m) is the least distance.
    """

    highest: float
    cut: float
    period: float
    step: float
    slowness: float
    nearest: float

    @classmethod
    def of(
        cls,
        model: VelocityModel,
        distances: Floats,
        interval: float,
        samples: int,
        highest: float | None,
    ) -> "Sampling":
        nyquist, fastest, nearest = 0.5 / interval, max(model.vp), float(distances.min())
        needed = max(highest or math.inf, _CYCLES_BEFORE * fastest / max(nearest, 1))
        highest = min(needed, _UNTAPERED_SHARE * nyquist)
        cut = min(2 * highest, nyquist)
        period = (samples + math.ceil(_PADDING / (cut - highest) / interval)) * interval
        rings = _RING_MARGIN * (distances.max() + fastest * samples * interval)
        return cls(highest, cut, period, 2 * np.pi / rings, _SLOWEST / min(model.vs), nearest)

    @property
    def damping(self) -> float:
        """Return the damping in 1/s that makes the frequencies complex: 2πf − i·damping."""
        return math.log(_WRAP_ATTENUATION) / self.period

    @property
    def frequency_count(self) -> int:
        return math.ceil(self.cut * self.period - 1e-6)

    def omega(self) -> Complexes:
        return 2 * np.pi * np.arange(self.frequency_count) / self.period - 1j * self.damping

    def frequency_taper(self, omega: Complexes) -> Complexes:
        """Return the low-pass taper. At complex `omega` it is a true filter of the record."""
        share = (omega / (2 * np.pi) - self.highest) / (self.cut - self.highest)
        return erfc(_FREQUENCY_EDGE * (2 * share - 1)) / 2

    def reach(self, omega: float, depth: float) -> float:
        """Return the greatest wavenumber (1/m) that contributes at this frequency and depth."""
        return omega * self.slowness + self._taper_width(depth)

    def wavenumber_taper(self, k: Floats, omega: Floats, depth: float) -> Floats:
        share = (k - omega * self.slowness) / self._taper_width(depth)
        return erfc(_WAVENUMBER_EDGE * (2 * share - 1)) / 2

    def weights(self, k: Floats) -> Floats:
        """Return the weights k·dk/2π of the sum over wavenumbers."""
        # That at 0 is the trapezoid rule's end correction, without which a plane wave would reach
        # all distances at once.
        return np.where(k > 0, k, self.step / 12) * self.step / (2 * np.pi)

    def _taper_width(self, depth: float) -> float:
        return _TAPER_RADIANS / math.hypot(self.nearest, _DEPTH_WEIGHT * depth)
