"""Fit the poles and gain of an unknown sensor, using a reference sensor beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calibration.fitting.free_parameters import Variables, variables_of
from calibration.fitting.frequency_response import FOLLOWS, Measured, ResponseFit, fit_response
from calibration.fitting.options import FitOptions
from calibration.fitting.result import Exclusion
from calibration.sensor.colocated.comparison import compare_records
from calibration.sensor.verdict.response_ratio import LARGEST_STD, Curve, percent
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain, derivatives, title_of
from instrument_sim.display import Result
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch
from stepdata.files import PathLike
from stepdata.formats.responses.channel_comments import write_commented
from stepdata.model_loading import write_model
from stepdata.record import Record

#: Two sensors on one pier do not see the same motion more closely than this.
_PIER_ERROR = 0.002
#: In quarter octaves: a fit needs two octaves, and its band shrinks by half an octave at a time.
_FEWEST, _BAND_STEP = 8, 2
#: The spectra are measured again through the fitted model, so that a steep slope does not leak.
_PASSES = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class RelativeCalibration(Result):
    """The response `chain` of an unknown sensor, fitted against a reference that is trusted.

    It holds within `band` (Hz); `converged` is False if the model follows no band. `parameters`
    are its constants (periods in s) and the record's `delay` (s), which the chain lacks. One that
    the band does not determine has an infinite error. `response` is the measured response per m/s
    wherever the records are coherent, with the delay. `sensitivity` is the chain's amplitude per
    m/s at `frequency` (Hz). `set_aside` are the disturbed stretches.
    """

    parameters: dict[str, Estimate]
    chain: Chain = field(repr=False)
    band: tuple[float, float]
    converged: bool
    sensitivity: Estimate
    frequency: float
    response: Curve = field(repr=False)
    reversed_polarity: bool
    set_aside: tuple[Exclusion, ...]
    warnings: tuple[str, ...]
    _record: Record

    def write_model(self, path: PathLike) -> list[str]:
        """Write the chain as the record's channel from its first sample on, with the valid band.

        The extension (.xml, .resp, .sacpz or .toml) gives the format. Returns warnings.
        """
        if not self.converged:
            raise InputError(f"{path} is not written, because the fit failed.")
        record, (station, code) = self._record, self._record.codes
        epoch = Epoch(station=station, recorder=code, build=lambda: self.chain, rate=record.rate)
        if record.time:
            epoch = replace(epoch, start=record.time)
        if record.id.upper().endswith("Z"):  # a reversed polarity is in the gain
            epoch = replace(epoch, dip=-90.0, azimuth=0.0)
        return write_commented(path, lambda draft: write_model(draft, epoch), self._validity)

    @property
    def _validity(self) -> str:
        """Return the comment for written metadata that says in which band the response is valid."""
        vague = " and ".join(name for name, each in self.parameters.items() if math.isinf(each.std))
        band = f"from {self.band[0]:.3g} to {self.band[1]:.3g} Hz"
        comment = f"Response fitted against a reference sensor; valid only {band}."
        return f"{comment} That band does not determine {vague}." if vague else comment


def fit_relative(
    record: Record, model: Chain, reference: Record, reference_model: Chain, options: FitOptions
) -> RelativeCalibration:
    """Fit the parameters of `model` that `options` frees to the response against the reference."""
    model, warnings = _in_unit_of(model, reference_model)
    variables = variables_of(model, replace(options, band=None))
    variables = replace(variables, power=derivatives(model, "m/s"))
    if variables.scale is None:
        raise InputError(f"{title_of(model)} has no gain to fit. Give another --model.", "model")
    if held := {"gain", "delay", variables.scale} & {*options.fixed, *options.bounds}:
        raise InputError(f"{min(held)} is always fitted against a reference. Leave it free.")
    # The carrier is divided out of the record and multiplied in again, so its unit does not matter.
    carrier, counts = reference_model, replace(record, unit="counts")
    for _ in range(_PASSES):
        ratios = compare_records(
            counts, carrier, reference, reference_model, options.band, options.window
        )
        curve = ratios.response.advanced(-ratios.delay)
        curve = curve[curve.std < LARGEST_STD]
        f = curve.frequencies
        if len(f) < max(_FEWEST, len(variables.names) + 2):
            raise InputError(
                f"{record.id or record.source} and {reference.id or reference.source} are "
                "coherent over less than two octaves, which shows no poles. Widen the band, or "
                "give longer records."
            )
        curve = replace(curve, ratio=curve.ratio * carrier.response(f, per="m/s"))
        fit, count = _fit_widest_band(curve, variables, confine=options.band is None)
        carrier = fit.chain if fit.sound else carrier
    band = float(f[0]), float(f[count - 1])
    at = float(np.clip(1.0, *band))
    nearest = int(np.argmin(np.abs(np.log(f[:count] / at))))
    size = float(abs(fit.chain.response(at, per="m/s")))
    error = math.hypot(curve.std[nearest], _PIER_ERROR, abs(fit.ratio[nearest]) - 1)
    return RelativeCalibration(
        parameters=fit.parameters,
        chain=_with_polarity(fit, variables.scale, record.id or record.source),
        band=band,
        converged=fit.sound,
        sensitivity=Estimate(size, size * error),
        frequency=at,
        response=curve,
        reversed_polarity=fit.reversed_polarity,
        set_aside=ratios.set_aside,
        warnings=(*warnings, *_fit_warnings(fit, band, float(f[-1])), *variables.remarks),
        _record=record,
        _subject=ratios._subject,
    )


def _in_unit_of(model: Chain, reference: Chain) -> tuple[Chain, list[str]]:
    """Give the model the output unit of the reference's response; also return any warning."""
    unit = reference.output_unit
    if model.output_unit == "counts" != unit:
        raise InputError(
            f"{title_of(model)} ends in counts, but the reference's response in {unit}. Give the "
            "reference's with its digitiser, or a --model without one.",
            "model",
        )
    stages = (*model.stages[:-1], replace(model.stages[-1], output_unit=unit))
    assumption = "both records are taken to have the same digitiser gain"
    shared = f"the reference's response ends in {unit}, so {assumption}."
    return replace(model, stages=stages), [] if unit == "counts" else [shared]


def _fit_widest_band(
    curve: Curve, variables: Variables, *, confine: bool
) -> tuple[ResponseFit, int]:
    """Fit as many of the lowest frequencies as the model follows, or else all; return how many."""
    total = len(curve.std)
    std = np.hypot(curve.std, _PIER_ERROR)
    measured = Measured(curve.frequencies, curve.ratio, std, np.ones(total, dtype=bool))
    fits = []
    for count in range(total, _FEWEST - 1, -_BAND_STEP) if confine else [total]:
        part = measured[np.arange(total) < count]
        fits.append(fit_response(part, variables, delay=True, absolute=True))
        if fits[-1].sound:
            return fits[-1], count
    return fits[0], total


def _with_polarity(fit: ResponseFit, scale: str, name: str) -> Chain:
    """Return the fitted chain, with a negative gain if the record's polarity is reversed."""
    chain = replace(fit.chain, name=name, notes=())
    if not fit.reversed_polarity:
        return chain
    if (covariance := chain.covariance) is not None:
        signs = np.where(np.array(covariance.names) == scale, -1, 1)
        matrix = np.array(covariance.matrix) * np.outer(signs, signs)
        covariance = replace(covariance, matrix=tuple(map(tuple, matrix.tolist())))
    return replace(chain.with_parameters({scale: -chain.parameters[scale]}), covariance=covariance)


def _fit_warnings(fit: ResponseFit, band: Sequence[float], highest: float) -> list[str]:
    if not fit.sound:
        return [
            f"the model misses the response by {fit.departure:.1%} beyond its noise. Change the "
            "band, or give a model with more poles and zeros, and free them."
        ]
    remarks = []
    if band[1] < highest:
        remarks.append(
            f"the records are coherent up to {highest:.3g} Hz, but the model follows them to "
            f"{percent(FOLLOWS)} only up to {band[1]:.3g} Hz. Above that, the sensor or the "
            "reference has poles or zeros that its model lacks."
        )
    if fit.undetermined:
        remarks.append(
            f"the band does not determine {' and '.join(fit.undetermined)}: the model's values "
            f"only carry the response from {band[0]:.3g} to {band[1]:.3g} Hz. Longer records reach "
            "lower; a step calibration gives the corner."
        )
    flipped = "the polarity is reversed against the reference, so the model's gain changes sign."
    return [*remarks, flipped] if fit.reversed_polarity else remarks
