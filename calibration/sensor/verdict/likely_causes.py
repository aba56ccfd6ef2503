"""Suggest common mistakes in metadata, such as a factor of 2π, that would explain a mismatch."""

import math

import numpy as np

from calibration.sensor.verdict.response_ratio import Curve
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.pole_zero import PoleZero
from stepdata.formats.responses.fir_order import order_notes

#: A ratio within this fraction of a slip's is taken for it; sensors differ so much from nominal.
_NEAR = 0.06
#: The same for a gain's factor of 2, which two unlike sensors easily come near by chance.
_NEAR_DOUBLE = 0.03
#: A slip explains a curve if it leaves less than this share of the departure.
_LEFT = 0.2
_DECIMAL = "Is a decimal point misplaced?"
_GAIN_SLIPS = {
    "2": (2.0, "Is a single-ended gain stated for a differential one, or a gain setting changed?"),
    "2π": (math.tau, "Is A0 computed in Hz for poles in rad/s, or the reverse?"),
    "(2π)²": (math.tau**2, "Is A0 computed in Hz for poles in rad/s, or the reverse?"),
    "10": (10.0, _DECIMAL),
    "100": (100.0, "Is the gain stated per cm instead of m, or the reverse?"),
    "1000": (1000.0, "Is the gain stated in mV or per mm, or the reverse?"),
}
_CORNER_SLIPS = {
    "2": (2.0, "Is this the response of another version of the sensor?"),
    "2π": (math.tau, "Are poles in Hz labelled rad/s, or the reverse?"),
    "10": (10.0, _DECIMAL),
}
REVERSED = "the polarity is reversed against {}. Check the wiring, and the sign of the stated gain."


def factor_hints(name: str, ratio: Estimate, *, gain: bool) -> list[str]:
    """Return a hint if a gain's or corner's measured/stated `ratio` matches a common mistake."""
    if not 0 < abs(ratio.value) < math.inf or not ratio.std < 2 * _NEAR * abs(ratio.value):
        return []
    size = abs(math.log(abs(ratio.value)))
    near = {"2": min(_NEAR_DOUBLE + 2 * ratio.std / abs(ratio.value), _NEAR)} if gain else {}
    return [
        f"{name} is {abs(ratio.value):.4g} times the stated value: off by a factor of {label}. "
        f"{question}"
        for label, (factor, question) in (_GAIN_SLIPS if gain else _CORNER_SLIPS).items()
        if abs(size - math.log(factor)) < near.get(label, _NEAR)
    ]


def root_hints(curve: Curve, chain: Chain, *, reference: bool = False) -> list[str]:
    """Return a hint for each stage whose roots, scaled by 2π, would explain the disagreement.

    An error in a `reference` shows in the curve inverted.
    """
    f, hints = curve.frequencies, []
    measured = curve.ratio ** (-1 if reference else 1)
    for stage in chain.stages:
        if isinstance(stage, PoleZero):
            response = Chain((stage,)).response
            left = min(
                _unevenness(Curve(f, measured * response(f) / response(f * scale), curve.std))
                for scale in (math.tau, 1 / math.tau)
            )
            if left < _LEFT * _unevenness(Curve(f, measured, curve.std)):
                hints.append(
                    f"{stage.name}: poles and zeros moved by a factor of 2π would explain it. "
                    + _CORNER_SLIPS["2π"][1]
                )
    return hints


def _unevenness(curve: Curve) -> float:
    """Return the rms departure of a response ratio that no gain, sign or delay explains."""
    level, phase = np.log(np.abs(curve.ratio)), np.unwrap(np.angle(curve.ratio))
    line = np.array([np.ones(len(phase)), curve.frequencies]).T
    return math.hypot(level.std(), (phase - line @ np.linalg.lstsq(line, phase)[0]).std())


def fir_hints(chain: Chain) -> list[str]:
    """Return a hint for each FIR filter whose coefficients seem to be in reverse order."""
    filters = [stage for stage in chain.stages if isinstance(stage, Digital)]
    return [f"{stage.name}: {note}" for stage in filters for note in order_notes(stage, 0.0)]
