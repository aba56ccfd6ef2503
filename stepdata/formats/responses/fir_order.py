"""Recognise FIR coefficients that are listed in the wrong order."""

from dataclasses import replace

import numpy as np

from instrument_sim.stages.digital_and_tabulated import Digital

#: Shorter filters have no typical shape.
_FEWEST_TAPS = 8
#: The ends of a low-pass are far smaller than its centre; this ratio the other way is no design.
_END_OVER_CENTRE = 10.0
#: A causal filter has its energy early. Listed backwards, it is centred beyond this of its length.
_LATE = 0.6
#: A stated correction within this fraction of the listed filter's delay confirms the order.
_CONFIRMED = 0.1


def order_notes(stage: Digital, gain_frequency: float) -> list[str]:
    """Warn if a FIR filter's coefficients look reversed, and say what that does to the response."""
    taps = np.array(stage.numerator)
    count = len(taps)
    if count < _FEWEST_TAPS or stage.denominator != (1.0,) or not taps.sum():
        return []
    if np.array_equal(taps, taps[::-1]):
        sizes = np.abs(taps)
        if sizes[0] < max(sizes.max(), _END_OVER_CENTRE * sizes[count // 2]):
            return []
        half = taps[: (count + 1) // 2]
        mended = replace(stage, numerator=(*half[::-1], *half[count % 2 :]))
        top = 0.4 * stage.rate / stage.decimation
        f = np.append(np.linspace(0, top, 400), gain_frequency)
        with np.errstate(all="ignore"):
            ratio = np.abs(stage.remainder(f) / mended.remainder(f))
            ratio = ratio[:-1] / ratio[-1]
        return [
            "the FIR coefficients look reversed: the symmetric half is listed centre first. As "
            f"listed, and as used here, the amplitude up to {top:.3g} Hz is {ratio.min():.2g} to "
            f"{ratio.max():.2g} times that of the usual order. Reverse the list."
        ]
    places = np.arange(count)
    delay = float(places @ taps / taps.sum()) / stage.rate
    late = places @ taps**2 / (taps @ taps) > _LATE * (count - 1)
    if not late or abs(stage.correction - delay) <= _CONFIRMED * abs(delay):
        return []
    return [
        "the FIR coefficients look reversed: the largest come last. As listed, and as used here, "
        f"they delay the signal by {delay:.3g} s instead of {(count - 1) / stage.rate - delay:.3g} "
        "s; the amplitude is the same. Check their order."
    ]
