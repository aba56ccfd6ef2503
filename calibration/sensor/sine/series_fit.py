"""Fit a sensor's constants to sines of several frequencies, and judge its metadata by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from calibration.fitting.free_parameters import Variables, variables_of
from calibration.fitting.frequency_response import Measured, ResponseFit, fit_response
from calibration.fitting.options import FitOptions
from calibration.sensor.runs.sine_ratio import SineRatio, sine_rows
from calibration.sensor.verdict.response_ratio import Curve, judge_ratio, percent, worst_of
from calibration.statistics.estimate import Estimate
from instrument_sim import units
from instrument_sim.chain import Chain, derivatives
from instrument_sim.display import Result
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch

if TYPE_CHECKING:
    import pandas as pd

#: A coil's force is an acceleration.
_COIL = "m/s^2"
#: No sensor follows its model more closely, so that no one sine outweighs the others.
_MODEL_ERROR = 0.001
#: With more harmonics a record is clipped, and its sine is too small by about as much.
_DISTORTED = 0.02
#: A ratio with a larger relative error is mostly noise.
_NOISY = 0.1
#: Frequencies within this ratio are one; so many different ones show a delay beside a corner.
SAME_FREQUENCY, _SHOW_DELAY = 1.02, 3
#: Another kind of drive explains the ratios if it leaves less than this share of the cost.
_CLEARLY = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class SineSeries(Result):
    """The result of a sine calibration: the measured `sines`, and the constants fitted to them.

    The `parameters` (periods and `delay` in s) rest on the sines that are `used`; one that is not
    determined has an infinite error. They are empty, and `chain` is None, if there are too few
    frequencies or the model does not follow them; `converged` is False only in the second case.
    `verdict` is "pass", "fail" or "undecided" on the model's `stated` values, or None if no
    tolerance was given, and `reason` says why. `response` is then measured over stated, at the
    sines used and without a delay or an unknown gain. The ratios are `per` m, m/s or m/s^2.
    """

    sines: tuple[SineRatio, ...]
    used: tuple[bool, ...]
    per: str
    parameters: dict[str, Estimate]
    chain: Chain | None = field(repr=False)
    converged: bool
    stated: dict[str, float]
    response: Curve | None = field(repr=False)
    verdict: str | None
    reason: str
    warnings: tuple[str, ...]
    #: The factor from the chain's response to the ratios, without the delay.
    _factor: float = field(default=1.0, repr=False)
    #: The epoch of the stated model.
    _epoch: Epoch | None = field(default=None, repr=False)

    @property
    def frame(self) -> "pd.DataFrame":
        """Return a table of the sines that are used, which `fit_sines` can read once written."""
        import pandas as pd

        frame = pd.DataFrame(sine_rows(self.sines))[list(self.used)]
        return frame.assign(emulated=True) if self._subject.emulated else frame


def fit_series(
    sines: Sequence[SineRatio],
    model: Chain,
    options: FitOptions,
    per: str | None,
    tolerance: float | None,
) -> SineSeries:
    """Fit the parameters that `options` frees to the sines; with a `tolerance`, judge `model`."""
    sines = sorted(sines, key=lambda each: each.frequency)
    faults, constant = [_why_unusable(each) for each in sines], options.coil_constant
    used = tuple(not fault for fault in faults)
    measured = _measured_response(list(compress(sines, used)), constant)
    variables = replace(variables_of(model, options), power=derivatives(model, per or _COIL))
    drive_unknown = per is None and all(math.isnan(each.begin) for each in sines)
    fit, remarks = _fit_constants(measured, variables, constant is not None, drive_unknown)
    verdict, reason, response = None, "", None
    if tolerance is not None:
        response = _over_stated(measured, variables, constant is not None)
        verdict, reason = _verdict(response, fit, model, tolerance, constant is not None)
    parameters, chain, sign = {}, None, 1
    if fit and fit.sound:
        parameters, chain, sign = fit.parameters, fit.chain, -1 if fit.reversed_polarity else 1
    gain = parameters["gain"].value if "gain" in parameters else 1.0
    return SineSeries(
        sines=tuple(sines),
        used=used,
        per=per or _COIL,
        parameters=parameters,
        chain=chain,
        converged=fit is None or fit.sound,
        stated={n: model.parameters[n] for n in parameters if verdict and n in model.parameters},
        response=response,
        verdict=verdict,
        reason=reason,
        warnings=(*filter(None, faults), *remarks, *variables.remarks),
        _factor=gain * (constant or 1.0) * sign,
    )


def _fit_constants(
    measured: Measured, variables: Variables, absolute: bool, drive_unknown: bool
) -> tuple[ResponseFit | None, list[str]]:
    """Return the fit and its warnings, or None if there are too few frequencies for a fit."""
    amplitudes, phases = _count_frequencies(measured), _count_frequencies(measured[measured.phased])
    delay = phases >= _SHOW_DELAY
    if amplitudes < 2 or amplitudes + phases <= len(variables.names) + delay + 1:
        return None, []
    fit = fit_response(measured, variables, delay=delay, absolute=absolute)
    if drive_unknown:
        _require_coil(measured, variables, fit, delay)
    return fit, _fit_warnings(fit, no_delay=bool(phases) and not delay)


def _over_stated(measured: Measured, variables: Variables, absolute: bool) -> Curve | None:
    """Return the measured over the stated response, or None if there is only one frequency."""
    if _count_frequencies(measured) < 2:
        return None
    delay = _count_frequencies(measured[measured.phased]) >= _SHOW_DELAY
    stated = fit_response(measured, replace(variables, names=()), delay=delay, absolute=absolute)
    return Curve(measured.frequencies, stated.ratio, measured.std)


def _why_unusable(sine: SineRatio) -> str:
    place = f"{sine.source}: the sine of {sine.frequency:.4g} Hz"
    if not sine.ratio.std < _NOISY * sine.ratio.value:
        return f"{place} hardly stands out from the noise, and is not used. Drive it more strongly."
    if sine.distortion > _DISTORTED + 3 * sine.ratio.std / sine.ratio.value:
        return (
            f"{place} has {sine.distortion:.0%} of harmonics, and is not used. If it is clipped, "
            "its ratio is too low; drive it less strongly."
        )
    return ""


def _measured_response(sines: Sequence[SineRatio], constant: float | None) -> Measured:
    sizes = np.array([each.ratio.value for each in sines])
    phases = np.radians([each.phase.value if each.phase else 0.0 for each in sines])
    return Measured(
        np.array([each.frequency for each in sines]),
        sizes * np.exp(1j * phases) / (constant or 1.0),
        np.hypot(np.array([each.ratio.std for each in sines]) / sizes, _MODEL_ERROR),
        np.array([each.phase is not None for each in sines], dtype=bool),
    )


def _count_frequencies(measured: Measured) -> int:
    count, last = 0, 0.0
    for frequency in measured.frequencies:
        if frequency > SAME_FREQUENCY * last:
            count, last = count + 1, frequency
    return count


def _require_coil(measured: Measured, variables: Variables, fit: ResponseFit, delay: bool) -> None:
    """Refuse a table that another kind of drive explains clearly better than a coil does."""
    for per in units.GROUND.keys() - {_COIL}:
        other = replace(variables, power=derivatives(variables.path, per))
        rival = fit_response(measured, other, delay=delay, absolute=False)
        if rival.sound and rival.cost < _CLEARLY * fit.cost and fit.cost > len(measured.std):
            raise InputError(
                f"the table looks like a response per {per}, not like the answer to a coil. Give "
                f"--per {per}, or --per {_COIL} if it is a coil's.",
                Option("per", per),
                Option("per", _COIL),
            )


def _fit_warnings(fit: ResponseFit, *, no_delay: bool) -> list[str]:
    if not fit.sound:
        return [
            f"the model misses a sine by {fit.departure:.1%} beyond its noise, so no constants "
            "are given. Confine the frequencies with --band, or choose another --model or --free."
        ]
    remarks = ["the polarity is reversed against the input."] if fit.reversed_polarity else []
    if fit.undetermined:
        names = " and ".join(fit.undetermined)
        remedy = "Add sines on both sides of the corner."
        remarks.append(f"the series does not determine {names}. {remedy}")
    clocks = "two frequencies cannot show a delay, so the clocks and filters are taken to agree."
    return [*remarks, clocks] if no_delay else remarks


def _verdict(
    response: Curve | None, fit: ResponseFit | None, model: Chain, tolerance: float, absolute: bool
) -> tuple[str, str]:
    if response is None:
        return "undecided", "one frequency cannot show the response's shape"
    if response.off(tolerance).any():
        return "fail", response.finding(tolerance)
    if fit is None or not fit.sound:
        return "undecided", "the sines give no constants"
    if absolute and fit.reversed_polarity:
        return "fail", "the polarity is reversed"
    verdicts = {
        name: judge_ratio(Estimate(each.value / stated, each.std / abs(stated)), tolerance)
        for name, each in fit.parameters.items()
        if (stated := model.parameters.get(name))
    }
    verdict = worst_of("pass", *verdicts.values())
    names = " and ".join(name for name, outcome in verdicts.items() if outcome == verdict)
    if verdict == "fail":
        return verdict, f"{names}: off by more than {percent(tolerance)}"
    if verdict == "undecided":
        return verdict, f"the sines cannot hold {names} to {percent(tolerance)}"
    if response.doubtful(tolerance).any():
        return "undecided", response.finding(tolerance)
    return verdict, f"the constants and the ratios are within {percent(tolerance)}"
