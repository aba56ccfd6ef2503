"""The public function that gives the ratio of horizontal to vertical peak amplitudes."""

from typing import Unpack

import numpy as np

from calibration.audit.hv.ratio import HvRatio, peak_ratios
from calibration.audit.hv.view import hv_view
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.readings.conversion.settings import Conversion
from calibration.readings.flags import Marks
from calibration.readings.measured_values import as_table
from calibration.report.public_function import public
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Subject
from instrument_sim.errors import InputError
from stepdata.readings import ReadingsLike


@public(hv_view)
def hv_ratio(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> HvRatio:
    """Divide the vector sum of each record's two horizontal peaks by its vertical peak.

    The peaks are Wood-Anderson amplitudes. The arguments are those of `convert`.
    """
    inputs = read_inputs(readings, network, gains, conversion, reading)
    table = as_table(inputs.table)
    marks = Marks(table)
    ratios = peak_ratios(marks, inputs)
    if ratios.empty:
        raise InputError(
            f"{table.source}: no station has Z, N and E (or 1 and 2) readings of one event. Give "
            "all three."
        )
    if left := len(table) - 3 * len(ratios):
        marks.warnings.append(
            f"{left} of {len(table)} readings are flagged or not part of a full set of three."
        )
    logs = np.log10(ratios["ratio"])
    return HvRatio(
        mean=float(ratios["ratio"].mean()),
        std=float(ratios["ratio"].std()),
        term=Estimate(float(logs.mean()), float(logs.std() / np.sqrt(len(logs)))),
        ratios=ratios,
        stations=ratios.groupby("station")["ratio"].agg(["count", "mean", "std"]).reset_index(),
        warnings=tuple(marks.warnings),
        _read_as=marks.read_as,
        _subject=Subject(table.source, table.is_emulated),
    )
