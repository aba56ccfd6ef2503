"""Warnings on a calibration's input, and on fitted values that are hardly physical."""

import numpy as np

from calibration.fitting.result import FitResult
from stepdata.physical import RATE, SENSOR_PERIOD
from stepdata.record import Record


def input_doubts(
    record: Record, input: Record | None, result: FitResult | None, coil_constant: float | None
) -> list[str]:
    """What reading the records left in doubt, and a rate or a period outside its usual range."""
    records = [record, input] if input else [record]
    doubts = [note for each in records for note in each.notes]
    values = [(each.source, RATE, each.rate) for each in records]
    if result and "sensor.period" in result.parameters:
        values.append((record.source, SENSOR_PERIOD, result.parameters["sensor.period"].value))
    doubts += [
        f"{source}: {usual.doubt(value)}"
        for source, usual, value in values
        if not usual.holds(np.array([value], dtype=float))
    ]
    if input and "converted" in input.read_as and coil_constant:
        doubts.append(f"{input.source}: is converted to V, so the coil constant is per V.")
    return list(dict.fromkeys(doubts))
