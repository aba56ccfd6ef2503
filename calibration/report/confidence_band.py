"""Draw the 95 % confidence band of a response, from the covariance of its fitted parameters."""

from typing import Any

import numpy as np

from calibration.report.figure_style import GREY, PALE, label_log_axis, literal
from calibration.report.view import counted
from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain

#: The characters that fit above a panel.
_ROOM = 40


def draw_band(amplitude: Any, phase: Any, chain: Chain, frequencies: Floats, colour: str) -> None:
    """Draw the response's 95 % band around zero, as it is mostly thinner than the curve's line."""
    fraction, radians = Z95 * np.array(chain.response_std(frequencies))
    for axis, width in ((amplitude, 100 * fraction), (phase, np.degrees(radians))):
        axis.fill_between(frequencies, -width, width, color=colour, alpha=0.3, linewidth=0)
        axis.axhline(0, color=colour, linewidth=0.6, linestyle="-")
        axis.set(xscale="log", xlabel="Frequency (Hz)")
        axis.grid(color=PALE)
        axis.set_axisbelow(True)
        label_log_axis(axis.xaxis, (1,))
    names = chain.covariance.names if chain.covariance else ()
    listed = ", ".join(names)
    listed = listed if len(listed) <= _ROOM else counted(len(names), "parameter")
    amplitude.set(title="95 % confidence band of the response", ylabel="Amplitude (%)")
    phase.set_title(literal(f"From the errors of {listed}"), fontsize=8, color=GREY)
    phase.set(ylabel="Phase (degrees)")
