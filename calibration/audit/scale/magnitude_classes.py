"""Attenuation as Kradolfer (1984, sections 3.1 and 4.1) found it: class by class of magnitude."""

import math

import numpy as np
import pandas as pd

from calibration.audit.scale.attenuation import fitted_scale, gamma_and_q, require_positive
from calibration.audit.scale.curve_forms import TwoSlope
from calibration.audit.scale.fit_inputs import ScaleFit, log_amplitudes_of
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import load_scale
from calibration.readings.conversion.convert import Inputs
from calibration.statistics.design import Design
from calibration.statistics.estimate import Estimate
from instrument_sim.display import Subject
from instrument_sim.errors import InputError


def mean_slopes(classes: pd.DataFrame) -> dict[str, Estimate]:
    """By branch, the mean slope of −log A0 and the spread between the classes that qualify:
    more than 10 readings and a correlation of 0.75 or more."""
    kept = classes[(classes["readings"] > 10) & (classes["correlation"].abs() >= 0.75)]
    slopes = {branch: -kept["slope_per_km"][kept["branch"] == branch] for branch in ("near", "far")}
    return {
        branch: Estimate(float(values.mean()), float(values.std()))
        for branch, values in slopes.items()
    }


def anchored_constant(near: float, far: float, crossover: float) -> float:
    """−log A0 at the crossover that makes it 3 at 100 km."""
    return 3 - (far if crossover <= 100 else near) * (100 - crossover)


def fit_by_classes(
    inputs: Inputs, like: Scale | None, crossover_km: float, frequency: float
) -> ScaleFit:
    """Events are put in classes 0.1 wide by Richter's scale, as the catalogue of 1983 had them.

    A slope's `std` is the spread between classes, as printed in the paper.
    """
    require_positive(crossover_km, frequency)
    data = log_amplitudes_of(inputs, like, (1e-6, math.inf))
    design, ones = Design(data.events, data.stations), np.ones(len(data.y))
    richter = data.y + load_scale("richter-1958").attenuation(np.minimum(data.distance, 600))
    frame = pd.DataFrame(
        {
            "magnitude": np.round(design.event_terms(richter, ones), 1)[data.events],
            "branch": np.where(data.distance <= crossover_km, "near", "far"),
            "distance": data.distance,
            "y": data.y,
        }
    )
    rows = [
        (
            branch,
            group["y"].cov(group["distance"]) / group["distance"].var(),
            group["y"].corr(group["distance"]),
            len(group),
        )
        for (_, branch), group in frame.groupby(["magnitude", "branch"])
        if group["distance"].nunique() > 2 and group["y"].nunique() > 1
    ]
    slopes = mean_slopes(
        pd.DataFrame(rows, columns=["branch", "slope_per_km", "correlation", "readings"])
    )
    for branch, slope in slopes.items():
        if math.isnan(slope.value):
            raise InputError(
                f"{data.source}: no magnitude class has over 10 {branch} readings that "
                "correlate to 0.75. Use the joint inversion."
            )
    law = TwoSlope(crossover_km)
    near, far = slopes["near"], slopes["far"]
    values = [anchored_constant(near.value, far.value, crossover_km), near.value, far.value]
    own = data.y + law.curve(values)(data.distance, data.distance)
    counts = design.sizes
    residual = pd.Series(own - design.event_terms(own, ones)[data.events])
    by_station = residual.where(counts[data.events] >= 4).groupby(data.stations)
    corrections, errors = -by_station.mean().fillna(0).to_numpy(), by_station.sem().to_numpy()
    corrected = own + corrections[data.stations]
    magnitudes = design.event_terms(corrected, ones)
    spare = max(len(own) - len(counts), 1)
    std = [math.nan, near.std, far.std, 0.0]
    gamma, q = gamma_and_q(
        law, np.array(values), np.diag(np.nan_to_num(std[:3]) ** 2), data, frequency
    )
    return ScaleFit(
        scale=fitted_scale(like, law.curve(values), data, corrections),
        coefficients=dict(
            zip(
                (*law.names, "crossover_km"),
                map(Estimate, [*values, crossover_km], std),
                strict=True,
            )
        ),
        corrections=dict(
            zip(
                data.station_names,
                map(Estimate, corrections.tolist(), errors.tolist()),
                strict=True,
            )
        ),
        covariance=np.diag(np.append(std, errors) ** 2),
        events=pd.DataFrame({"event": data.event_names, "ml": magnitudes, "count": counts}),
        scatter=math.sqrt(np.sum((corrected - magnitudes[data.events]) ** 2) / spare),
        scatter_before=math.sqrt(np.sum(residual**2) / spare),
        gamma=gamma,
        q=q,
        points=pd.DataFrame(
            {
                "distance_km": data.distance,
                "attenuation": magnitudes[data.events] - data.y - corrections[data.stations],
            }
        ),
        warnings=tuple(data.warnings),
        _read_as=data.read_as,
        _subject=Subject(data.source, data.emulated),
    )
