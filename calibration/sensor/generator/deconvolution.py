"""Undo a sensor's high-pass in the time domain, where a step keeps its net size.

`Inverse` cannot serve: it limits the band, and the size of a step lies at 0 Hz.
"""

import math
from dataclasses import dataclass

import numpy as np

from instrument_sim.arrays import Complexes, Floats
from instrument_sim.chain import Chain, title_of, transfer_of
from instrument_sim.errors import InputError

#: Other roots are undone too if they are slower than this, in rad/s. Faster ones have died away
#: within the motion, and only their gain at 0 Hz counts.
_SLOW = math.tau
#: Digital filters must be flat to this fraction between these frequencies (Hz) of a step.
_FLAT, _STEP_BAND = 0.01, (0.02, 0.2)
#: Each further high-pass costs one integration, and its noise.
_MOST_INTEGRATIONS = 5


def integral(values: Floats, rate: float) -> Floats:
    return (np.cumsum(values) - (values + values[0]) / 2) / rate


@dataclass(frozen=True, eq=False)
class Pendulum:
    """A response as `level`·sⁿ/Π(s − `corner`), times `poles` and `zeros` of gain 1 at 0 Hz."""

    level: float
    corner: Complexes
    poles: Complexes
    zeros: Complexes

    @classmethod
    def of(cls, chain: Chain) -> "Pendulum":
        transfer = transfer_of(chain, "m/s")
        poles = np.array(sorted(transfer.poles[transfer.poles != 0], key=abs))
        zeros = transfer.zeros[transfer.zeros != 0]
        order = int(np.sum(transfer.zeros == 0) - np.sum(transfer.poles == 0))
        corner, poles = poles[:order], poles[order:]
        if (
            not 2 <= order == len(corner) <= _MOST_INTEGRATIONS
            or not np.isclose(corner.sum().imag, 0)
            or (zeros[np.abs(zeros) < _SLOW].real >= 0).any()
        ):
            raise InputError(
                f"{title_of(chain)} is not flat to velocity above a corner, so it has no generator "
                "constant. Give the model of a velocity seismometer."
            )
        level = abs(transfer.gain * np.prod(zeros) / np.prod(poles))
        return cls(level, corner, poles[np.abs(poles) < _SLOW], zeros[np.abs(zeros) < _SLOW])

    def velocity(self, samples: Floats, rate: float) -> Floats:
        """Return ground velocity times `level`, apart from a polynomial of the corner's order."""
        term = samples - samples[0]
        total = term.copy()
        for coefficient in np.poly(self.corner).real[1:]:
            term = integral(term, rate)
            total += coefficient * term
        shaped = total.astype(complex) if len(self.poles) + len(self.zeros) else total
        for zero in self.zeros:
            from scipy.signal import lfilter

            half = -zero / rate / 2
            shaped = lfilter([half, half], [1 + half, half - 1], shaped)
        for pole in self.poles:
            shaped = shaped - np.gradient(shaped) * rate / pole
        return shaped.real


def digital_filter_gain(chain: Chain) -> float:
    """Return the factor that digital filters and tables add to their stated gains for a step."""
    f = np.array(_STEP_BAND)
    low, high = np.abs(np.prod([stage.remainder(f) for stage in chain.stages], axis=0))
    if not abs(low - high) < _FLAT * high:
        raise InputError(
            f"{title_of(chain)} has a digital filter or a table that is not flat from {f[0]:g} to "
            f"{f[1]:g} Hz. Record the steps without it, or give it as poles and zeros."
        )
    return float(high)


def generator_constant_of(chain: Chain) -> float:
    """Return the generator constant: the first stage's output per m/s well above its corner."""
    sensor = Chain(chain.stages[:1])
    corner = Pendulum.of(sensor).corner
    f = getattr(sensor.stages[0], "frequency", 1.0)
    s = 1j * math.tau * f
    return float(abs(sensor.response(f, per="m/s") * np.prod(1 - corner / s)))
