"""The result of a calibration fit, with its steps, excluded intervals and traces."""

from dataclasses import dataclass, field, replace

import numpy as np

from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.chain import Chain, Covariance
from instrument_sim.display import Result


class _Estimates(dict[str, Estimate]):
    def __missing__(self, name: str) -> Estimate:
        raise KeyError(f"{name} was not fitted. The fitted parameters are {', '.join(self)}.")


@dataclass(frozen=True)
class Step:
    """One step or tap of a calibration, with the `parameters` that it alone would give.

    `onset` is in seconds after the record's first sample; the signed `height` is relative to the
    first step's size.
    """

    onset: float
    height: float
    parameters: dict[str, float]


@dataclass(frozen=True)
class Exclusion:
    """An interval left out of the fit, in seconds after the record's first sample."""

    begin: float
    end: float
    reason: str


@dataclass(frozen=True, eq=False)
class Traces:
    """The record and the fitted model, at `times` in seconds after the record's first sample.

    `data`, `model` and `residual` are in the record's unit; the last is within the band, if one
    was given. `used` marks the samples that the fit rests on.
    """

    times: Floats
    data: Floats
    model: Floats
    residual: Floats
    used: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Result):
    """The parameters fitted to a calibration record, with their errors and the fit's quality.

    `converged` is True only if a minimum was reached and the model there explains the record.
    `parameters` are in the model's units: periods and `delay` in s, corners in Hz, `offset` in the
    record's unit. `set_aside` are the stretches left out, and `steps` the steps or taps found.
    `covariance` follows the order of `parameters`. `chain` is the model with the fitted values
    and their covariance. `relative_rms` is the residual over the signal, on the samples used;
    `misfit` is the part of it that noise does not explain.
    `scatter` is each parameter's standard deviation between repeated steps. `hum` maps Hz to the
    amplitude of each tone removed. `band` is the one fitted (Hz), if not the whole; `confined` is
    True if the fit chose it. `reversed_polarity` is against a drive of known size and sign.
    `noise_std` is the part of each parameter's standard deviation that is due to noise.
    """

    parameters: dict[str, Estimate]
    covariance: Floats = field(repr=False)
    chain: Chain = field(repr=False)
    relative_rms: float
    misfit: float
    converged: bool
    warnings: tuple[str, ...]
    set_aside: tuple[Exclusion, ...]
    hum: dict[float, float]
    steps: tuple[Step, ...]
    scatter: dict[str, float]
    traces: Traces = field(repr=False)
    band: tuple[float, float] | None = None
    noise_std: dict[str, float] = field(default_factory=dict)
    confined: bool = False
    reversed_polarity: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", _Estimates(self.parameters))

    @property
    def correlation(self) -> Floats:
        """Return the correlation matrix of the parameters, in the order of `parameters`."""
        std = np.sqrt(np.diag(self.covariance))
        with np.errstate(all="ignore"):
            return self.covariance / np.outer(std, std)


def step_edges(result: FitResult) -> Integers:
    """Return the index in the traces at which each step begins, and then the traces' length."""
    return np.searchsorted(result.traces.times, [step.onset for step in result.steps] + [np.inf])


def fitted_chain(model: Chain, parameters: dict[str, Estimate], covariance: Floats) -> Chain:
    """Return the model with its fitted values, and the covariance of the determined ones."""
    names, nominal = list(parameters), model.parameters
    values = {name: p.value for name, p in parameters.items() if name in nominal and p.value}
    known = [i for i, name in enumerate(names) if name in nominal and np.isfinite(covariance[i, i])]
    matrix = tuple(map(tuple, covariance[np.ix_(known, known)].tolist()))
    errors = Covariance(tuple(names[i] for i in known), matrix) if known else None
    return replace(model.with_parameters(values), covariance=errors)
