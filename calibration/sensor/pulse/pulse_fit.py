"""Decide which instrument wrote a calibration pulse, and find its constants and magnification."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from calibration.fitting.solver import Solution
from calibration.sensor.pulse.digitised_trace import (
    LEAST_SPAN,
    SIGNIFICANT,
    fixed_variables,
    is_better,
    peak_height,
    pulse_norm,
    tracing_of,
)
from calibration.sensor.pulse.magnification import fit_coupled, fit_magnification, reference_period
from calibration.sensor.pulse.pen_friction import check_friction
from calibration.sensor.pulse.period_damping_fit import (
    HELD_WITHIN,
    Constants,
    fit_constants,
    is_pen,
)
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from stepdata.formats.tables.digitised_points import Points
from stepdata.formats.tables.pulse_log import Occasion

#: A model fits up to this misfit with its nominal constants, and up to the second with those
#: freed. Real pulses with ground noise on them leave up to 10 % and 7 % with the right one.
FITS, _FITS_FREED = 0.15, 0.10
#: Fewer points than this on the rise and the peak leave the shape open.
_FEWEST_ON_RISE = 3
#: The drawn curve has so many points.
_DRAWN = 600
_FRICTION_EVIDENT = (
    "The pulse fits clearly better with dry friction of the pen than without it. Friction biases "
    "the period and the damping, so no constants and no magnification are given. Use a pulse with "
    "a larger deflection, or work out the damping ratio ε and the friction r from successive "
    "extremes, which follow a' = (a − r)/ε − r."
)
_FRICTION_POSSIBLE = (
    "The pulse fits as well with dry friction of the pen, and the constants then change by more "
    f"than {SIGNIFICANT} standard deviations. The results and their errors hold only if the "
    "friction is negligible. Check it in the station's records, or digitise a cleaner pulse."
)


class Drawing(NamedTuple):
    """The points and model curves of a pulse's figure, as seconds after the onset and deflection.

    Skew and baseline are taken out, except in `skewed`, which holds the times as digitised.
    """

    times: Floats
    skewed: Floats
    deflections: Floats
    residual: Floats
    fitted: tuple[Floats, Floats]
    nominal: dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False, kw_only=True)
class PulseFit(Result):
    """One calibration pulse, `record`, compared with nominal instruments.

    `misfits` holds √(Σ residual² / Σ pulse²) of each with its constants held, and `best` names
    the lowest. The `verdict` is "clear", "undecided" (the next is about as good), "fits" (there is
    no other) or "none fits". `misfit` is that of `best` with its `constants` freed, which are those
    that the pulse determines (periods in s, dampings as fractions of critical); `chain` has them,
    and the model's own gain.

    `height` is in `unit`, that of the points, and `skew` in s per `unit`: a point's time is its
    abscissa less skew times its deflection. Given the force, `magnification` is trace over ground
    displacement at `period` seconds, or the static one if that is 0. `time` is in seconds since
    1970, and NaN if unknown.
    """

    record: str
    station: str
    time: float
    best: str
    verdict: Literal["clear", "undecided", "fits", "none fits"]
    misfit: float
    misfits: Mapping[str, float]
    skew: Estimate
    height: Estimate
    unit: str
    constants: Mapping[str, Estimate]
    chain: Chain
    magnification: Estimate | None
    period: float | None
    warnings: tuple[str, ...]
    _drawing: Drawing = field(repr=False)


def fit_points(
    points: Points,
    models: Mapping[str, Chain],
    occasion: Occasion,
    acceleration: float | None,
    attenuated: Collection[str],
) -> PulseFit:
    """Fit each model to one pulse; the coupling of those `attenuated` follows the magnification."""
    shapes = {
        name: fit_coupled(points, model, acceleration if name in attenuated else None)
        for name, model in models.items()
    }
    best, *others = sorted(shapes, key=lambda name: shapes[name].point.cost)
    nominal, fitted = models[best], fit_constants(points, shapes[best])
    size = pulse_norm(fitted.solution)  # one for all models, so that misfits rank as residuals do
    misfits = {name: math.sqrt(shape.point.cost) / size for name, shape in shapes.items()}
    misfit = math.sqrt(fitted.solution.point.cost) / size
    friction = check_friction(fitted, largest_misfit=_FITS_FREED)
    fault = _FRICTION_EVIDENT if friction == "evident" else _why_no_constants(fitted, misfit)
    verdict: Literal["clear", "undecided", "fits", "none fits"] = "fits"
    near = misfits[best] <= FITS
    if fault or not (near or is_pen(nominal)):  # a pen's period and damping are set at will
        verdict = "none fits"
    elif others:
        verdict = "clear" if near and is_better(shapes[best], shapes[others[0]]) else "undecided"
    warnings, magnification, period = list(points.notes), None, None
    if fault:
        warnings.append(fault)
    else:
        if friction == "possible":
            warnings.append(_FRICTION_POSSIBLE)
        warnings += _departure_warnings(fitted, nominal, best)
        if acceleration:
            period = reference_period(nominal)
            magnification, remarks = fit_magnification(
                points, fitted, nominal, acceleration, coupled=best in attenuated
            )
            warnings += remarks
    if magnification and verdict == "undecided":
        warnings.append(f"The magnification holds only if the instrument is {best}.")
    return PulseFit(
        record=points.source,
        station=occasion.station,
        time=occasion.time,
        best=best,
        verdict=verdict,
        misfit=misfit,
        misfits=misfits,
        skew=fitted.skew,
        height=fitted.scaled_by_weight(
            lambda chain: peak_height(fixed_variables(chain).transfer({}))
        ),
        unit=points.unit,
        constants={} if fault else fitted.estimates,
        chain=nominal if fault else fitted.chain,
        magnification=magnification,
        period=period,
        warnings=tuple(warnings),
        _drawing=_drawing(fitted.solution, shapes),
        _subject=Subject(points.source, points.emulated, points.unit),
    )


def _why_no_constants(fit: Constants, misfit: float) -> str:
    """Return the reason why the fit can give no constants and no magnification, or ""."""
    tracing, solution = tracing_of(fit.solution), fit.solution
    elapsed = tracing.elapsed(solution.problem.timing(solution.point.theta))
    if min(np.ptp(tracing.x), elapsed.max()) < LEAST_SPAN * tracing.rise:
        return (
            f"The points span {np.ptp(tracing.x):.3g} s and do not cover the model's pulse, which "
            f"takes {tracing.rise:.3g} s to rise. Check --time-unit, or digitise the whole pulse."
        )
    if misfit > _FITS_FREED:
        return (
            f"The misfit stays at {misfit:.0%}, so no constants are given. Check the models, "
            "--time-unit, and that the points outline one pulse. If the station's periods were "
            "not the preset's, give a model file or a station book's row with them."
        )
    if np.count_nonzero((elapsed > 0) & (elapsed < LEAST_SPAN * tracing.rise)) < _FEWEST_ON_RISE:
        return "Too few points lie on the pulse's rise. Digitise more, or check --time-unit."
    return ""


def _departure_warnings(fit: Constants, nominal: Chain, name: str) -> list[str]:
    return [
        f"{address} is {estimate!r}, but {stated:g} in {name}. Others may be off instead."
        for address, estimate in fit.estimates.items()
        for stated in [nominal.parameters[address]]
        if abs(estimate.value - stated)
        > SIGNIFICANT * math.hypot(estimate.std, HELD_WITHIN * stated)
    ]


def _drawing(solution: Solution, shapes: Mapping[str, Solution]) -> Drawing:
    tracing, point = tracing_of(solution), solution.point
    timing = solution.problem.timing(point.theta)
    times = tracing.elapsed(timing)
    deflections = point.weights[0] * point.driven.dense()[0] + point.residual

    def curve(fit: Solution) -> tuple[Floats, Floats]:
        """Return a fit's curve with its own skew and baseline, corrected as the points were."""
        model, (onset, skew) = tracing_of(fit), fit.point.theta[-2:]
        elapsed = model.elapsed(fit.point.theta[-2:])
        grid = np.linspace(elapsed.min(), elapsed.max(), _DRAWN)
        pulse = fit.point.weights[0] * model.step_response(fit.point.transfer, grid)
        x = grid + onset + skew * pulse
        for _ in range(2):  # the baseline hardly changes over the skew's shift
            y = pulse + baseline(fit, x)
            x = grid + onset + skew * y
        return x - timing[1] * y - timing[0], y - baseline(solution, x)

    def baseline(fit: Solution, x: Floats) -> Floats:
        drift, offset = fit.point.weights[1:]
        first = solution.problem.data[0] - tracing.y[0]
        return offset - first + drift * (x - tracing.x.min()) / np.ptp(tracing.x)

    nominal = {name: curve(shape) for name, shape in shapes.items()}
    skewed = times + timing[1] * deflections
    return Drawing(times, skewed, deflections, point.residual, curve(solution), nominal)
