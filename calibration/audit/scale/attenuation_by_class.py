"""Fit attenuation by classes of magnitude, as Kradolfer (1984, sections 3.1 and 4.1) did."""

import math

import numpy as np
import pandas as pd

from calibration.audit.scale.attenuation import ScaleFit, assemble_fit, fitted_scale, gamma_and_q
from calibration.audit.scale.curve_forms import TwoSlope
from calibration.audit.scale.log_amplitudes import log_amplitudes_of
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import load_scale
from calibration.readings.conversion.convert import Inputs
from calibration.statistics.estimate import Estimate
from calibration.statistics.event_station_regression import Design
from instrument_sim.errors import InputError


def mean_slopes(classes: pd.DataFrame) -> dict[str, Estimate]:
    """Return the mean and spread of the near and far slopes of −log A0, over well-fit classes."""
    # The paper counts classes with more than 10 readings and a correlation of 0.75 or more.
    kept = classes[(classes["readings"] > 10) & (classes["correlation"].abs() >= 0.75)]
    slopes = {branch: -kept["slope_per_km"][kept["branch"] == branch] for branch in ("near", "far")}
    return {branch: Estimate(float(s.mean()), float(s.std())) for branch, s in slopes.items()}


def anchored_constant(near: float, far: float, crossover: float) -> float:
    """Return the value of −log A0 at the crossover that makes it 3 at 100 km."""
    return 3 - (far if crossover <= 100 else near) * (100 - crossover)


def fit_by_classes(
    inputs: Inputs, like: Scale | None, crossover_km: float, frequency: float
) -> ScaleFit:
    """Fit a near and a far slope to each class of magnitude, and average them over the classes."""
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
    rows = []
    for (_, branch), group in frame.groupby(["magnitude", "branch"]):
        km, y = group["distance"], group["y"]
        if km.nunique() > 2 and y.nunique() > 1:
            rows.append((branch, y.cov(km) / km.var(), y.corr(km), len(group)))
    columns = ["branch", "slope_per_km", "correlation", "readings"]
    slopes = mean_slopes(pd.DataFrame(rows, columns=columns))
    for branch, slope in slopes.items():
        if math.isnan(slope.value):
            raise InputError(
                f"{data.marks.table.source}: no magnitude class has over 10 {branch} readings "
                "that correlate to 0.75. Use the joint inversion."
            )
    law = TwoSlope(crossover_km)
    near, far = slopes["near"], slopes["far"]
    values = [anchored_constant(near.value, far.value, crossover_km), near.value, far.value]
    station_ml = data.y + law.curve(values)(data.distance, data.distance)
    counts = design.sizes
    residual = pd.Series(station_ml - design.event_terms(station_ml, ones)[data.events])
    by_station = residual.where(counts[data.events] >= 4).groupby(data.stations)
    corrections, errors = -by_station.mean().fillna(0).to_numpy(), by_station.sem().to_numpy()
    corrected = station_ml + corrections[data.stations]
    magnitudes = design.event_terms(corrected, ones)
    dof = max(len(station_ml) - len(counts), 1)
    std = [math.nan, near.std, far.std, 0.0]
    variances = np.diag(np.nan_to_num(std[:3]) ** 2)
    gamma, q = gamma_and_q(law, np.array(values), variances, data, frequency)
    estimates = map(Estimate, [*values, crossover_km], std)
    observed = magnitudes[data.events] - data.y - corrections[data.stations]
    return assemble_fit(
        data,
        fitted_scale(like, law.curve(values), data, corrections),
        magnitudes,
        errors,
        coefficients=dict(zip((*law.names, "crossover_km"), estimates, strict=True)),
        covariance=np.diag(np.append(std, errors) ** 2),
        scatter=math.sqrt(np.sum((corrected - magnitudes[data.events]) ** 2) / dof),
        scatter_before=math.sqrt(np.sum(residual**2) / dof),
        gamma=gamma,
        q=q,
        points=pd.DataFrame({"distance_km": data.distance, "attenuation": observed}),
    )
