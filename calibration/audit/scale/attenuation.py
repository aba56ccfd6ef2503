"""Calibrate a magnitude scale: attenuation, station corrections and magnitudes in one inversion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibration.audit.scale.curve_forms import FORMS, Form, LogLinear, Nodes, TwoSlope, dense_basis
from calibration.audit.scale.fit_inputs import PLAIN, LogAmplitudes, log_amplitudes_of
from calibration.audit.scale.fit_inputs import ScaleFit as ScaleFit
from calibration.audit.scale.station_corrections import fit_corrections
from calibration.magnitude.scales.scale import Formula, Lookup, Scale
from calibration.readings.conversion.convert import Inputs
from calibration.readings.station_corrections import Correction
from calibration.statistics.design import Design, Normal
from calibration.statistics.estimate import Z95, Estimate
from instrument_sim.arrays import Floats
from instrument_sim.display import Subject
from instrument_sim.errors import InputError, located, suggest

#: Richter's definition: −log A0 is 3 at 100 km.
RICHTER_ANCHOR = {100.0: 3.0}
#: γ and Q are those of Lg waves, so they are taken beyond this distance, at this speed.
_LG_FROM_KM, _LG_KM_S = 60.0, 3.5
_PROFILE_READINGS = 25_000
#: An anchor this many times nearer or further than any reading fixes the level only in name.
_FAR_ANCHOR = 2


def fit_jointly(
    inputs: Inputs,
    *,
    form: str,
    like: Scale | None,
    anchors: Mapping[float, float] | None,
    fixed_magnitudes: Mapping[str, float] | None,
    crossover_km: float | None,
    nodes: Sequence[float] | None,
    smoothing: float,
    frequency: float,
) -> ScaleFit:
    """Fit −log A0 of the given `form`. The public `fit_scale` describes the arguments."""
    require_positive(crossover_km, frequency)
    if form not in FORMS:
        raise InputError(f'form "{form}" is unknown. {suggest(form, FORMS)}')
    if nodes is not None and (
        form != "nodes" or not 2 <= len(nodes) <= 200 or not np.all(np.diff(nodes) > 0)
    ):
        raise InputError("nodes must be 2 to 200 rising distances, and go with the form nodes.")
    if form == "fixed":
        if like is None or anchors or fixed_magnitudes or crossover_km:
            raise InputError(
                "the form fixed keeps the curve of a scale. Name that with --like, and give no "
                "anchor, crossover or magnitudes.",
                "like",
            )
        return fit_corrections(log_amplitudes_of(inputs, like, None), like)
    anchors = dict(anchors or ({} if fixed_magnitudes else RICHTER_ANCHOR))
    if (
        not all(0 < km < math.inf and math.isfinite(v) for km, v in anchors.items())
        or not 0 <= smoothing < 1e9
    ):
        raise InputError(
            "an anchor needs a distance above 0 and a value, and smoothing must be 0 or more."
        )
    data = log_amplitudes_of(inputs, like, (nodes[0], nodes[-1]) if nodes else (1e-6, math.inf))
    near, far = data.distance.min(), data.distance.max()
    if outside := [km for km in anchors if not near / _FAR_ANCHOR <= km <= far * _FAR_ANCHOR]:
        data.warnings.append(
            f"the anchor at {outside[0]:g} km lies far outside the readings ({near:.3g} to "
            f"{far:.3g} km), so the scale's level is extrapolated. Check the distances' unit, or "
            "anchor it nearer."
        )
    with located(data.source):
        design = Design(data.events, data.stations, _fixed(data, fixed_magnitudes or {}))
        law: Form = LogLinear()
        profile: dict[float, float] = {}
        if form == "nodes":
            law = _nodes(data, nodes, anchors)
        elif form == "two-slope":
            profile = {} if crossover_km else _crossover_profile(data)
            law = TwoSlope(
                crossover_km or min(profile, key=profile.__getitem__), movable=bool(profile)
            )
        return _inverted(data, design, law, anchors, smoothing, like, frequency, profile)


def _fixed(data: LogAmplitudes, magnitudes: Mapping[str, float]) -> Floats:
    fixed = np.full(len(data.event_names), np.nan)
    for event, value in magnitudes.items():
        if event not in data.event_names or not math.isfinite(value):
            raise InputError(
                f'event "{event}" cannot be fixed at {value:g}. '
                f"{suggest(event, data.event_names[:5000])}"
            )
        fixed[data.event_names.index(event)] = value
    return fixed


def _nodes(
    data: LogAmplitudes, nodes: Sequence[float] | None, anchors: Mapping[float, float]
) -> Nodes:
    if nodes is None:
        ends = [
            math.floor(min([data.distance.min(), *anchors])),
            math.ceil(max([data.distance.max(), *anchors])),
        ]
        nodes = np.unique(
            [*ends, *np.rint(np.quantile(data.distance, np.arange(1, 16) / 16))]
        ).tolist()
    if not all(nodes[0] <= distance <= nodes[-1] for distance in anchors):
        raise InputError(
            f"the anchor lies outside the nodes, {nodes[0]:g} to {nodes[-1]:g} km. Give an "
            "anchor between them."
        )
    return Nodes(tuple(map(float, nodes)))


def _anchor_rows(law: Form, anchors: Mapping[float, float]) -> list[tuple[Floats, float]]:
    return list(zip(dense_basis(law, np.array(list(anchors))), anchors.values(), strict=True))


def _crossover_profile(data: LogAmplitudes) -> dict[float, float]:
    """The misfit by crossover, scaled to all readings but from an even choice of events.

    Every two-slope curve that bends at a node is a curve on the nodes, so one pass tries all.
    """
    every = 1 + len(data.y) // _PROFILE_READINGS
    rows = np.flatnonzero((np.arange(len(data.event_names)) % every == 0)[data.events])
    distance = data.distance[rows]
    near, far = np.quantile(distance, [0.02, 0.98])
    inner = np.geomspace(near, far, 100)
    if inner[-1] < 1.5 * inner[0]:
        raise InputError(
            "the readings span too few distances for two slopes. Use the form log-linear."
        )
    grid = Nodes((0.0, *inner.tolist(), 2 * float(distance.max())))
    design = Design(data.events[rows] // every, data.stations[rows])
    reduced = design.normal(
        data.y[rows], data.weight[rows], grid.basis(distance)
    ).without_stations()
    beyond = np.array(grid.distances) - inner[:, None]
    shapes = np.stack([np.minimum(beyond, 0), np.maximum(beyond, 0)], axis=1)
    pulls = (shapes @ reduced.vector)[..., None]
    explained = pulls.mT @ np.linalg.pinv(shapes @ reduced.matrix @ shapes.mT) @ pulls
    return dict(zip(inner.tolist(), every * (reduced.constant - explained.ravel()), strict=True))


def _inverted(
    data: LogAmplitudes,
    design: Design,
    law: Form,
    anchors: Mapping[float, float],
    smoothing: float,
    like: Scale | None,
    frequency: float,
    profile: dict[float, float],
) -> ScaleFit:
    normal = design.normal(data.y, data.weight, law.basis(data.distance))
    design.require_connected(normal, data.station_names)
    penalty = law.roughness(smoothing) if isinstance(law, Nodes) else None
    x, covariance = normal.solve(_anchor_rows(law, anchors), penalty)
    if isinstance(law, TwoSlope) and law.movable:
        law, x = _met(law, normal, anchors, x)
    count = len(law.names)
    scale = fitted_scale(like, law.curve(x[:count].tolist()), data, x[count:])
    terms = x[count:][design.stations]
    curve = scale.curve(data.distance, data.distance)
    magnitudes = design.event_terms(data.y + curve + terms, data.weight)
    observed = magnitudes[design.events] - data.y - terms
    spare = len(data.y) - int(np.isnan(design.fixed).sum())
    dof = spare - len(x) + 1 + len(anchors)
    if dof < 1:
        raise InputError(
            f"{len(data.y)} readings are too few for so many events and stations. Give more "
            "for each event."
        )
    variance = float(data.weight @ (observed - curve) ** 2) / dof
    plain = data.y + curve
    before = data.weight @ (plain - design.event_terms(plain, data.weight)[design.events]) ** 2
    covariance = covariance * variance
    gamma, q = gamma_and_q(law, x[:count], covariance[:count, :count], data, frequency)
    names = list(law.names)
    if isinstance(law, TwoSlope):
        x, covariance = _with_crossover(law, x, covariance, profile, variance)
        names = [*names[:3], "crossover_km"]
    estimates = [
        Estimate(float(value), math.sqrt(abs(v)))
        for value, v in zip(x, np.diag(covariance), strict=True)
    ]
    mean_weight = float(data.weight.mean())
    return ScaleFit(
        scale=scale,
        coefficients=dict(zip(names, estimates, strict=False)),
        corrections=dict(zip(data.station_names, estimates[len(names) :], strict=True)),
        covariance=covariance,
        events=pd.DataFrame(
            {
                "event": pd.Series(data.event_names, dtype=object),
                "ml": magnitudes,
                "count": design.sizes,
            }
        ),
        scatter=math.sqrt(variance / mean_weight),
        scatter_before=math.sqrt(before / spare / mean_weight),
        gamma=gamma,
        q=q,
        points=pd.DataFrame({"distance_km": data.distance, "attenuation": observed}, copy=False),
        warnings=tuple(data.warnings),
        _read_as=data.read_as,
        _subject=Subject(data.source, data.emulated),
    )


def _met(
    law: TwoSlope, normal: Normal, anchors: Mapping[float, float], x: Floats
) -> tuple[TwoSlope, Floats]:
    """Move the crossover to where the two fitted lines meet, or make them meet where it is."""
    move = x[3] / (x[1] - x[2] or 1e-12)
    crossed = any((km - law.crossover) * (km - law.crossover - move) <= 0 for km in anchors)
    if abs(move) < 0.1 * law.crossover and not crossed:
        met = TwoSlope(law.crossover + float(move), movable=True)
        return met, np.concatenate([[x[0] + x[1] * move, x[1], x[2], 0], x[4:]])
    held = normal.restricted(np.eye(4, 3)).solve(_anchor_rows(TwoSlope(law.crossover), anchors))
    return law, np.insert(held[0], 3, 0.0)


def _with_crossover(
    law: TwoSlope, x: Floats, covariance: Floats, profile: dict[float, float], variance: float
) -> tuple[Floats, Floats]:
    """With the crossover in km as the fourth coefficient."""
    if not law.movable:
        padded = np.insert(np.insert(covariance, 3, 0, axis=0), 3, 0, axis=1)
        return np.insert(x, 3, law.crossover), padded
    per_km = np.ones(len(x))
    per_km[3] = 1 / (x[1] - x[2] or 1e-12)
    # The misfit is not a parabola in the crossover, so its 95 % range may be wider than that.
    allowed = min(profile.values()) + Z95**2 * variance
    within = [km for km, misfit in profile.items() if misfit <= allowed]
    reach = max(abs(km - law.crossover) for km in within) if len(within) > 1 else 0
    per_km[3] *= max(reach / Z95 / (abs(per_km[3]) * math.sqrt(abs(covariance[3, 3])) + 1e-300), 1)
    return np.concatenate([x[:3], [law.crossover], x[4:]]), covariance * np.outer(per_km, per_km)


def fitted_scale(
    like: Scale | None, curve: Formula | Lookup, data: LogAmplitudes, corrections: Floats
) -> Scale:
    return replace(
        like or PLAIN,
        name="fitted",
        source=f"fitted to {len(data.y)} readings of {data.source}",
        curve=curve,
        constant=0.0,
        min_km=0.0,
        max_km=float(math.ceil(data.distance.max())),
        prefer_from_km=0.0,
        corrections=tuple(map(Correction, data.station_names, corrections.tolist())),
    )


def require_positive(crossover_km: float | None, frequency: float) -> None:
    if not 0 < frequency < math.inf or not 0 <= (crossover_km or 0) < math.inf:
        raise InputError("the crossover (km) and the frequency (Hz) must be above 0.")


def gamma_and_q(
    law: Form, coefficients: Floats, covariance: Floats, data: LogAmplitudes, frequency: float
) -> tuple[Estimate, Estimate]:
    unknown = Estimate(math.nan, math.nan)
    if data.distance.max() < 1.5 * _LG_FROM_KM:
        return unknown, unknown
    distances = np.linspace(max(_LG_FROM_KM, data.distance.min()), data.distance.max(), 128)
    centred = distances - distances.mean()
    slope = math.log(10) * centred / (centred @ centred)
    row = slope @ dense_basis(law, distances)
    gamma = Estimate(
        float(row @ coefficients - slope @ np.log10(distances) * 5 / 6),
        math.sqrt(abs(row @ covariance @ row)),
    )
    if gamma.value <= 0:
        return gamma, unknown
    q = math.pi * frequency / (gamma.value * _LG_KM_S)
    return gamma, Estimate(q, q * gamma.std / gamma.value)
