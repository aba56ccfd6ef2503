"""Fit a magnitude scale's attenuation, station corrections and magnitudes in one inversion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibration.audit.scale.curve_forms import Form, LogLinear, Nodes, TwoSlope, dense_basis
from calibration.audit.scale.log_amplitudes import DEFAULT_RULES, LogAmplitudes
from calibration.magnitude.scales.scale import Formula, Lookup, Scale
from calibration.readings.station_corrections import Correction
from calibration.statistics.estimate import Z95, Estimate
from calibration.statistics.event_station_regression import Design, NormalEquations
from instrument_sim.array_types import Floats
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, suggest
from stepdata.input_descriptions import Facts

#: γ and Q are those of Lg waves, so they are taken beyond this distance, at this speed.
_LG_FROM_KM, _LG_KM_S = 60.0, 3.5
#: The search for the crossover uses about this many readings at most.
_PROFILE_READINGS = 25_000
#: An anchor this many times nearer or further than any reading fixes the level only in name.
_FAR_ANCHOR = 2
_UNKNOWN = Estimate(math.nan, math.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaleFit(Result):
    """A magnitude scale fitted to readings; `scale` is ready for `local_magnitudes`.

    `covariance` follows `coefficients`, then `corrections`. `scatter` is the standard deviation of
    one station magnitude, and `scatter_before` the same without corrections (magnitude units).
    `gamma` (1/km) and `q` are those of the Airy law R^(−5/6)·e^(−γR) that best follows the curve
    beyond 60 km. `points` holds each reading's distance_km and observed −log A0, and `events` each
    event's ml and count. The form "fixed" has no coefficients, γ or Q, and residuals as `points`.
    """

    scale: Scale = field(repr=False)
    coefficients: dict[str, Estimate]
    corrections: dict[str, Estimate]
    covariance: Floats = field(repr=False)
    events: pd.DataFrame = field(repr=False)
    scatter: float
    scatter_before: float
    gamma: Estimate
    q: Estimate
    points: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _read_as: Facts = field(default_factory=dict, repr=False)
    _kept: str = field(default="", repr=False)  # the scale whose curve the form "fixed" keeps


def assemble_fit(
    data: LogAmplitudes, scale: Scale, magnitudes: Floats, correction_stds: Floats, **fields: Any
) -> ScaleFit:
    """Build a ScaleFit from the event magnitudes, the fitted scale and the remaining `fields`."""
    table = data.marks.table
    column = "ml" if fields["coefficients"] or scale.is_local else "magnitude"
    names = pd.Series(data.event_names, dtype=object)
    corrections = zip(scale.corrections, correction_stds.tolist(), strict=True)
    return ScaleFit(
        scale=scale,
        corrections={c.station: Estimate(c.value, std) for c, std in corrections},
        events=pd.DataFrame(
            {"event": names, column: magnitudes, "count": np.bincount(data.events)}
        ),
        warnings=tuple(data.marks.warnings),
        _read_as=data.marks.read_as,
        _subject=Subject(table.source, table.is_emulated),
        **fields,
    )


def fit_corrections(data: LogAmplitudes, like: Scale) -> ScaleFit:
    """Fit only station corrections, which sum to zero and replace those of the scale `like`."""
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
    residual = corrected - magnitudes[design.events]
    variance = float(data.weight @ residual**2) / dof
    source = f"{like.source or like.name}; corrections fitted to {data.marks.table.source}"
    corrections = tuple(map(Correction, data.station_names, x.tolist()))
    return assemble_fit(
        data,
        replace(like, name=f"{like.name}-corrected", source=source, corrections=corrections),
        magnitudes,
        np.sqrt(np.abs(np.diag(covariance)) * variance),
        coefficients={},
        covariance=covariance * variance,
        scatter=math.sqrt(variance / data.weight.mean()),
        scatter_before=_uncorrected_scatter(data, design, data.y, spare),
        gamma=_UNKNOWN,
        q=_UNKNOWN,
        points=pd.DataFrame({"distance_km": data.distance, "residual": residual}),
        _kept=like.name,
    )


def _uncorrected_scatter(data: LogAmplitudes, design: Design, values: Floats, dof: int) -> float:
    residual = values - design.event_terms(values, data.weight)[design.events]
    return math.sqrt(data.weight @ residual**2 / dof / data.weight.mean())


def warn_of_far_anchors(data: LogAmplitudes, anchors: Mapping[float, float]) -> None:
    near, far = data.distance.min(), data.distance.max()
    if outside := [km for km in anchors if not near / _FAR_ANCHOR <= km <= far * _FAR_ANCHOR]:
        data.marks.warnings.append(
            f"the anchor at {outside[0]:g} km lies far outside the readings ({near:.3g} to "
            f"{far:.3g} km), so the scale's level is extrapolated. Check the distances' unit, or "
            "anchor it nearer."
        )


def design_with_fixed_events(data: LogAmplitudes, magnitudes: Mapping[str, float]) -> Design:
    fixed = np.full(len(data.event_names), np.nan)
    for event, value in magnitudes.items():
        if event not in data.event_names or not math.isfinite(value):
            hint = suggest(event, data.event_names[:5000])
            raise InputError(f'event "{event}" cannot be fixed at {value:g}. {hint}')
        fixed[data.event_names.index(event)] = value
    return Design(data.events, data.stations, fixed)


def curve_to_fit(
    data: LogAmplitudes,
    form: str,
    nodes: Sequence[float] | None,
    anchors: Mapping[float, float],
    crossover_km: float | None,
) -> tuple[Form, dict[float, float]]:
    """Return the curve of this `form`, and the misfit by crossover if that was searched for."""
    if form == "log-linear":
        return LogLinear(), {}
    if form == "two-slope":
        if crossover_km:
            return TwoSlope(crossover_km), {}
        profile = _crossover_profile(data)
        return TwoSlope(min(profile, key=profile.__getitem__), movable=True), profile
    if nodes is None:
        first = math.floor(min([data.distance.min(), *anchors]))
        last = math.ceil(max([data.distance.max(), *anchors]))
        inner = np.rint(np.quantile(data.distance, np.arange(1, 16) / 16))
        nodes = np.unique([first, last, *inner]).tolist()
    if not all(nodes[0] <= distance <= nodes[-1] for distance in anchors):
        raise InputError(
            f"the anchor lies outside the nodes, {nodes[0]:g} to {nodes[-1]:g} km. Give an "
            "anchor between them."
        )
    return Nodes(tuple(map(float, nodes))), {}


def _anchor_rows(law: Form, anchors: Mapping[float, float]) -> list[tuple[Floats, float]]:
    return list(zip(dense_basis(law, np.array(list(anchors))), anchors.values(), strict=True))


def _crossover_profile(data: LogAmplitudes) -> dict[float, float]:
    """Return the two-slope misfit by crossover (km), from a subset of events, scaled up to all.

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
    normal = design.normal(data.y[rows], data.weight[rows], grid.basis(distance))
    reduced = normal.without_stations()
    beyond = np.array(grid.distances) - inner[:, None]
    shapes = np.stack([np.minimum(beyond, 0), np.maximum(beyond, 0)], axis=1)
    gradients = (shapes @ reduced.vector)[..., None]
    explained = gradients.mT @ np.linalg.pinv(shapes @ reduced.matrix @ shapes.mT) @ gradients
    return dict(zip(inner.tolist(), every * (reduced.constant - explained.ravel()), strict=True))


def fit_jointly(
    data: LogAmplitudes,
    design: Design,
    law: Form,
    anchors: Mapping[float, float],
    smoothing: float,
    like: Scale | None,
    frequency: float,
    profile: dict[float, float],
) -> ScaleFit:
    """Solve for the curve, the station corrections and the magnitudes by least squares."""
    normal = design.normal(data.y, data.weight, law.basis(data.distance))
    design.require_connected(normal, data.station_names)
    penalty = law.roughness(smoothing) if isinstance(law, Nodes) else None
    x, covariance = normal.solve(_anchor_rows(law, anchors), penalty)
    if isinstance(law, TwoSlope) and law.movable:
        law, x = _join_lines(law, normal, anchors, x)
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
    covariance = covariance * variance
    gamma, q = gamma_and_q(law, x[:count], covariance[:count, :count], data, frequency)
    names = list(law.names)
    if isinstance(law, TwoSlope):
        x, covariance = _insert_crossover(law, x, covariance, profile, variance)
        names = [*names[:3], "crossover_km"]
    stds = np.sqrt(np.abs(np.diag(covariance)))
    return assemble_fit(
        data,
        scale,
        magnitudes,
        stds[len(names) :],
        coefficients=dict(zip(names, map(Estimate, x.tolist(), stds.tolist()), strict=False)),
        covariance=covariance,
        scatter=math.sqrt(variance / data.weight.mean()),
        scatter_before=_uncorrected_scatter(data, design, data.y + curve, spare),
        gamma=gamma,
        q=q,
        points=pd.DataFrame({"distance_km": data.distance, "attenuation": observed}, copy=False),
    )


def _join_lines(
    law: TwoSlope, normal: NormalEquations, anchors: Mapping[float, float], x: Floats
) -> tuple[TwoSlope, Floats]:
    """Move the crossover to where the two fitted lines meet, or make them meet where it is."""
    move = x[3] / (x[1] - x[2] or 1e-12)
    crossed = any((km - law.crossover) * (km - law.crossover - move) <= 0 for km in anchors)
    if abs(move) < 0.1 * law.crossover and not crossed:
        joined = TwoSlope(law.crossover + float(move), movable=True)
        return joined, np.concatenate([[x[0] + x[1] * move, x[1], x[2], 0], x[4:]])
    held = normal.restricted(np.eye(4, 3)).solve(_anchor_rows(TwoSlope(law.crossover), anchors))
    return law, np.insert(held[0], 3, 0.0)


def _insert_crossover(
    law: TwoSlope, x: Floats, covariance: Floats, profile: dict[float, float], variance: float
) -> tuple[Floats, Floats]:
    """Return the solution and its covariance with the crossover (km) as the fourth coefficient."""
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
        like or DEFAULT_RULES,
        name="fitted",
        source=f"fitted to {len(data.y)} readings of {data.marks.table.source}",
        curve=curve,
        constant=0.0,
        min_km=0.0,
        max_km=float(math.ceil(data.distance.max())),
        prefer_from_km=0.0,
        corrections=tuple(map(Correction, data.station_names, corrections.tolist())),
    )


def gamma_and_q(
    law: Form, coefficients: Floats, covariance: Floats, data: LogAmplitudes, frequency: float
) -> tuple[Estimate, Estimate]:
    if data.distance.max() < 1.5 * _LG_FROM_KM:
        return _UNKNOWN, _UNKNOWN
    distances = np.linspace(max(_LG_FROM_KM, data.distance.min()), data.distance.max(), 128)
    centred = distances - distances.mean()
    slope = math.log(10) * centred / (centred @ centred)
    row = slope @ dense_basis(law, distances)
    gamma = Estimate(
        float(row @ coefficients - slope @ np.log10(distances) * 5 / 6),
        math.sqrt(abs(row @ covariance @ row)),
    )
    if gamma.value <= 0:
        return gamma, _UNKNOWN
    q = math.pi * frequency / (gamma.value * _LG_KM_S)
    return gamma, Estimate(q, q * gamma.std / gamma.value)
