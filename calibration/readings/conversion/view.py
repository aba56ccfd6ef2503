"""The table of flags and the notes on the conversion that reports of readings share."""

import numpy as np

from calibration.readings.conversion.convert import Converted
from calibration.report.view import Grid

_EFFECT = {
    "sine": "Converted as sines, as the published scales assume. --conversion broadband would "
    "change the amplitudes by {}.",
    "broadband": "The broadband conversion changed the amplitudes by {} against sine, by which the "
    "published scales are defined.",
}


def flags_grid(counts: dict[str, int]) -> Grid:
    return Grid("Flags", ["flag", "readings"], list(counts.items()))


def conversion_remarks(result: Converted) -> tuple[dict[str, object], list[str]]:
    """Return JSON keys and notes on what the other conversion would change and what errors omit."""
    changes = result._preview()
    shifts = changes[np.isfinite(changes)]
    notes = []
    if len(shifts) < len(changes):
        notes.append(
            f"For {'some' if len(shifts) else 'these'} readings the standard deviations leave out "
            "the error of the method: the model of local earthquakes does not cover them, or "
            "their wa_mm was stored without it."
        )
    data: dict[str, object] = {"conversion": result.conversion, "broadband_change": None}
    if not len(shifts):
        return data, notes
    mean, (low, high) = float(shifts.mean()), np.quantile(shifts, [0.05, 0.95]).tolist()
    data["broadband_change"] = {"mean": mean, "low": low, "high": high}
    if not shifts.any():
        return data, notes
    change = f"{mean:+z.2f} magnitude units"
    if len(shifts) > 1:
        change += f" on average (90 % of them by {low:+z.2f} to {high:+z.2f})"
    return data, [_EFFECT[result.conversion].format(change), *notes]
