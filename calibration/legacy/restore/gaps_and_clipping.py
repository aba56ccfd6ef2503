"""Find the parts of a record that gaps, clipping or a saturated telemetry line have spoilt."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from calibration.quality.clipping import off_scale_mask
from calibration.quality.excluded_intervals import true_spans
from calibration.signals.response_removal import apply_response
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.inverse import Inverse
from instrument_sim.linear.transfer import product_at
from instrument_sim.stages.hardware import Line

#: The filters behind a line round a flat top off, so this share of its limit counts as reached.
_SATURATED = 0.97
#: Swings above this share of the limit may hide saturation, if they are faster than this share of
#: the highest frequency seen.
_NEAR_LIMIT, _FAST = 0.6, 0.5
#: The filters behind it are undone where they pass this share, which keeps the noise small; the
#: search runs over this many frequencies, from this one (Hz).
_LEAST_GAIN, _SCAN, _LOWEST_HZ = 0.05, 200, 0.01
#: A fault spreads as far as all but this share of the energy of the inverse's response to a pulse.
_TAIL = 1e-3
#: That response is computed over this many periods of the band's low end.
_PERIODS = 16


@dataclass(frozen=True)
class Flaw:
    """An interval of a record that is "clipped" or a "gap", in seconds after the first sample.

    The inverse filter spreads its error from `spoilt_begin` to `spoilt_end`.
    """

    kind: str
    begin: float
    end: float
    spoilt_begin: float
    spoilt_end: float


def clipped_in(raw: Floats, bridged: Floats, rate: float, model: Chain) -> tuple[Mask, bool]:
    """Find the samples at the digitiser's limits, on a flat top, or at a telemetry line's limit.

    Also return whether the line may have saturated unseen, at frequencies that the recorder hides.
    """
    clipped, unseen = off_scale_mask(raw, model), False
    for index, line in enumerate(model.stages):
        if isinstance(line, Line):
            volts, top = _line_voltage(bridged, rate, line, Chain(model.stages[index:]))
            clipped |= np.abs(volts) >= _SATURATED * line.limit
            high = np.flatnonzero(np.abs(volts[1:-1]) >= _NEAR_LIMIT * line.limit) + 1
            # A sine's second difference is the sine times 4·sin²(πf/rate).
            bend = np.abs(volts[high - 1] - 2 * volts[high] + volts[high + 1]).sum()
            fast = 4 * math.sin(math.pi * _FAST * top / rate) ** 2
            unseen |= bool(bend > fast * np.abs(volts[high]).sum())
    return clipped & ~np.isnan(raw), unseen and not clipped.any()


def _line_voltage(samples: Floats, rate: float, line: Line, rest: Chain) -> tuple[Floats, float]:
    """Return the voltage at a telemetry line's VCO, and the frequency up to which it is known."""
    ahead = line.sections(line.parameters, math.tau)[:1]
    f = np.geomspace(min(_LOWEST_HZ, rate / 100), 0.375 * rate, _SCAN)
    gain = np.nan_to_num(np.abs(rest.response(f) / product_at(ahead, 1j * math.tau * f)))
    passed = f[gain >= _LEAST_GAIN * gain.max()]
    inverse = Inverse(rest, (passed[0], max(passed[-1], 2 * passed[0])), to=rest.input_unit)
    volts = apply_response(
        samples, rate, lambda f: inverse.response(f) * product_at(ahead, 1j * math.tau * f)
    )
    return volts, inverse.band[1]


def marks_of(kind: str, mask: Mask, rate: float, inverse: Inverse, pulse: float) -> list[Flaw]:
    """Group bad samples into Flaws where their errors, pulses `pulse` s long, would overlap."""
    if not mask.any():
        return []
    before, after = _error_spread(inverse, rate, len(mask), pulse)
    groups: list[list[int]] = []
    for begin, end in true_spans(mask):
        if groups and begin - before <= groups[-1][1] + after:
            groups[-1][1] = end
        else:
            groups.append([begin, end])
    return [
        Flaw(kind, a / rate, b / rate, max(a - before, 0) / rate, min(b + after, len(mask)) / rate)
        for a, b in groups
    ]


def _error_spread(inverse: Inverse, rate: float, count: int, pulse: float) -> tuple[int, int]:
    """Return how many samples before and after an error pulse the inverse filter spoils."""
    length = fft.next_fast_len(min(math.ceil(_PERIODS * rate / inverse.band[0]), 2 * count))
    f = fft.rfftfreq(length, 1 / rate)
    response = fft.fftshift(fft.irfft(inverse.response(f) * np.sinc(f * pulse), length))
    energy = np.cumsum(response**2)
    first, last = np.searchsorted(energy, np.array([_TAIL, 1 - _TAIL]) * energy[-1])
    return max(length // 2 - int(first), 1), max(int(last) - length // 2, 1)
