"""Station corrections for a scale whose curve is kept."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from calibration.audit.scale.fit_inputs import LogAmplitudes, ScaleFit
from calibration.magnitude.scales.scale import Scale
from calibration.readings.station_corrections import Correction
from calibration.statistics.design import Design
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Subject
from instrument_sim.errors import InputError, located


def fit_corrections(data: LogAmplitudes, like: Scale) -> ScaleFit:
    """They sum to zero, and replace those that the scale had."""
    with located(data.source):
        design = Design(data.events, data.stations)
        normal = design.normal(data.y, data.weight)
        design.require_connected(normal, data.station_names)
        spare = len(data.y) - design.event_count
        if (dof := spare - design.station_count + 1) < 1:
            raise InputError(
                f"{len(data.y)} readings are too few for so many events and stations. Give "
                "several events that the same stations recorded."
            )
        x, covariance = normal.solve()
    corrected = data.y + x[design.stations]
    magnitudes = design.event_terms(corrected, data.weight)
    residual = magnitudes[design.events] - corrected
    variance = float(data.weight @ residual**2) / dof
    before = data.weight @ (data.y - design.event_terms(data.y, data.weight)[design.events]) ** 2
    stds, unknown = np.sqrt(np.abs(np.diag(covariance)) * variance), Estimate(math.nan, math.nan)
    return ScaleFit(
        scale=replace(
            like,
            name=f"{like.name}-corrected",
            source=f"{like.source or like.name}; corrections fitted to {data.source}",
            corrections=tuple(map(Correction, data.station_names, x.tolist())),
        ),
        coefficients={},
        corrections=dict(
            zip(data.station_names, map(Estimate, x.tolist(), stds.tolist()), strict=True)
        ),
        covariance=covariance * variance,
        events=pd.DataFrame(
            {
                "event": pd.Series(data.event_names, dtype=object),
                "ml" if like.is_local else "magnitude": magnitudes,
                "count": design.sizes,
            }
        ),
        scatter=math.sqrt(variance / data.weight.mean()),
        scatter_before=math.sqrt(before / spare / data.weight.mean()),
        gamma=unknown,
        q=unknown,
        points=pd.DataFrame({"distance_km": data.distance, "residual": -residual}),
        warnings=tuple(data.warnings),
        _read_as=data.read_as,
        _kept=like.name,
        _subject=Subject(data.source, data.emulated),
    )
