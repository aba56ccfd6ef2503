"""Which parameters of a chain the fit varies, and within what bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from calibration.fitting import formulas
from calibration.fitting.identifiability import GAIN, tangle_of
from calibration.fitting.options import FitOptions
from instrument_sim.arrays import Floats
from instrument_sim.chain import Chain, derivatives, sections_of, title_of, transfer_of
from instrument_sim.errors import InputError, suggest
from instrument_sim.linear.transfer import Transfer
from instrument_sim.modelfile import KINDS
from instrument_sim.stages.base import Stage
from instrument_sim.stages.formula import FormulaStage
from instrument_sim.stages.hardware import Line
from instrument_sim.stages.seismographs import Electromagnetic

T = TypeVar("T")

#: Terms that the fit estimates beside the chain's own parameters.
NUISANCE = ("gain", "delay", "feedthrough", "inductive", "tilt")
#: Without a user's bound, a parameter stays within this factor of where it starts.
REACH = 1e4
#: A logarithm cannot start from 0, so a free damping of 0 starts here.
_NEAR_ZERO = 0.01
#: Roots this close are one repeated root, rounded differently.
_SAME_ROOT = 1e-5
#: A corner this factor below a band is still fitted, for the band's edge is not sharp.
_BELOW_BAND = 2
#: A record shows periods from this many samples up to this many times its length.
_SHORTEST, _LONGEST = 3, 1.5
#: Corners other than the sensor's own are sought within this factor of the model's.
_NEARBY = 10


@dataclass(frozen=True)
class Variables:
    """The free parameters of the driven `path`. They are varied as logarithms, so they keep
    their sign: poles stay stable. Those in `signed` may pass through zero."""

    path: Chain
    power: int
    names: tuple[str, ...]
    bounds: Mapping[str, tuple[float, float]]
    #: The parameter that the overall gain is credited to, when the drive's size is known.
    scale: str | None
    #: Parameters of repeated roots, each with the one that it stays equal to.
    twins: Mapping[str, str] = field(default_factory=dict)
    #: The parameters of each further root that is freed if the record determines it.
    spare: tuple[tuple[str, ...], ...] = ()
    #: A formula's parameters whose sign is open, each with the size below which it is varied
    #: linearly: value = size·sinh(unknown).
    signed: Mapping[str, float] = field(default_factory=dict)
    #: What the user should know about the choice of parameters.
    remarks: tuple[str, ...] = ()

    @property
    def start(self) -> Floats:
        return np.array([self.path.parameters[name] for name in self.names])

    def values(self, theta: Floats) -> dict[str, float]:
        """The parameters for the solver's unknowns, which are 0 at the start."""
        start, names = self.start, self.names
        values = dict(zip(names, (start * np.exp(theta[: len(names)])).tolist(), strict=True))
        for name, size in self._signed.items():
            at = names.index(name)
            values[name] = size * math.sinh(theta[at] + math.asinh(start[at] / size))
        return values

    def slopes(self, theta: Floats) -> dict[str, float]:
        """The derivative of each value by its unknown."""
        values = self.values(theta)
        return values | {
            name: math.hypot(size, values[name]) for name, size in self._signed.items()
        }

    def started_at(self, values: Mapping[str, float]) -> "Variables":
        inside = {name: float(np.clip(value, *self.limits(name))) for name, value in values.items()}
        return replace(self, path=self.path.with_parameters(self.with_twins(inside)))

    @property
    def _signed(self) -> dict[str, float]:
        return {name: size for name, size in self.signed.items() if name in self.names}

    @property
    def _formulas(self) -> list[FormulaStage]:
        return [stage for stage in self.path.stages if isinstance(stage, FormulaStage)]

    def with_twins(self, values: Mapping[str, T]) -> dict[str, T]:
        tied = {twin: values[name] for twin, name in self.twins.items() if name in values}
        return {**values, **tied}

    def limits(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-math.inf, math.inf))

    def log_limits(self) -> tuple[Floats, Floats]:
        ends, start = np.array([self.limits(n) for n in self.names]).reshape(-1, 2), self.start
        with np.errstate(divide="ignore", invalid="ignore"):  # a signed one may start at 0
            ratios = np.log(np.clip(np.sort(ends / start[:, None]), 1 / REACH, REACH))
        for name, size in self._signed.items():
            at, reach = self.names.index(name), math.log(REACH)
            moves = np.arcsinh(ends[at] / size) - math.asinh(start[at] / size)
            ratios[at] = np.clip(moves, -reach, reach)
        return ratios[:, 0], ratios[:, 1]

    def transfer(self, values: Mapping[str, float]) -> Transfer:
        if not values:
            return self._nominal
        if self._formulas:
            try:
                return transfer_of(self.path.with_parameters(self.with_twins(values))).times_s(
                    self.power
                )
            except (
                InputError
            ):  # unstable or not real: it explains nothing, so the search turns back
                return replace(self.transfer({}), gain=0.0)
        return Transfer.of(sections_of(self.path, self.with_twins(values))).times_s(self.power)

    @cached_property
    def _nominal(self) -> Transfer:
        return Transfer.of(sections_of(self.path, {})).times_s(self.power)

    def pairs(self, *, held_damping: bool = False) -> list[tuple[str, str]]:
        """The free (period, damping) pairs that a scan can place; or all whose period is free."""
        known = [stage.name for stage in self.path.stages if isinstance(stage, Line)]
        periods = [n for n in self.names if n.endswith("period") and n.split(".")[0] not in known]
        pairs = [(name, name.removesuffix("period") + "damping") for name in periods]
        for stage in self._formulas:
            pairs = [pair for pair in pairs if not pair[0].startswith(f"{stage.name}.")]
            own = [pair for pair in formulas.pairs_of(stage) if pair[0] in self.names]
            pairs = own + pairs if stage is self.path.stages[0] else pairs + own
        dampings = self.path.parameters if held_damping else self.names
        return [pair for pair in pairs if pair[1] in dampings]

    def periods_to_scan(self, name: str, count: int, rate: float, ratio: float) -> Floats:
        """All that a record can show for the sensor's own corner; a decade each way for others."""
        start = abs(self.path.parameters[name])
        low, high = start / _NEARBY, start * _NEARBY
        if name == f"{self.path.stages[0].name}.period":
            low, high = _SHORTEST / rate, _LONGEST * count / rate
        return self.values_to_scan(name, low * ratio ** np.arange(math.log(high / low, ratio) + 1))

    def values_to_scan(self, name: str, sizes: Floats | list[float]) -> Floats:
        """The model's own value and, if the parameter is free, these sizes within its bounds."""
        start = self.path.parameters[name]
        if name not in self.names:
            return np.array([start])
        return np.unique(
            np.clip(np.append(np.sign(start) * np.array(sizes), start), *self.limits(name))
        )


def variables_of(chain: Chain, options: FitOptions) -> Variables:
    path = chain.after_sensor() if options.drive == "voltage" else chain
    if options.drive != "voltage" and chain.input_unit in ("V", "A", "counts", "mm"):
        raise InputError(
            f"{title_of(chain)} has no sensor for a {options.drive} drive. Use a voltage drive."
        )
    known = path.parameters
    scales = [f"{stage.name}.{stage.SCALE}" for stage in path.stages if stage.SCALE]
    for name in (*options.fixed, *options.bounds):
        if name not in known and name not in NUISANCE:
            raise _unknown(name, chain, path)
    asked = _default(path, options) if options.free is None else _expanded(options, chain, path)
    asked += [name for name in options.bounds if name in known]
    names = tuple(n for n in dict.fromkeys(asked) if n not in scales and n not in options.fixed)
    named = [name for name in (*asked, *options.fixed) if name in scales]
    if len({name for name in asked if name in scales}) > 1:
        raise InputError(
            f"{' and '.join(named)} only act as a product, so the data cannot determine both. "
            "Free one."
        )
    held = {name: value for name, value in options.fixed.items() if name in known}
    bounds = {name: (float(low), float(high)) for name, (low, high) in options.bounds.items()}
    couplings = _free_couplings(path, names)
    for name in couplings:
        low, high = bounds.get(name, (0.0, 1.0))
        bounds[name] = max(low, 0.0), min(high, 1.0)
    path, signed = _started(path.with_parameters(held), names, bounds)
    scale = next(iter(named + scales), None)
    names, remarks = _distinguishable(path, names, scale, options)
    for name in names:
        if name not in signed and known[name] >= 0 and bounds.get(name, (0, 1))[1] <= 0:
            raise InputError(f"the bound on {name} excludes every positive value. Raise it.")
    power = 0 if options.drive == "voltage" else derivatives(path, "m/s^2")
    by_default = options.free is None and options.drive != "voltage" and not couplings
    spare = _roots(path) if by_default else []
    spare = [
        root
        for root in spare
        if all(known[name] and name not in (*names, *options.fixed) for name in root)
    ]
    tieable = {*names, *(name for root in spare for name in root)} - set(options.bounds)
    twins = _twins([root for root in _roots(path) if tieable.issuperset(root)], known)
    variables = Variables(
        path,
        power,
        tuple(name for name in names if name not in twins),
        bounds,
        scale,
        twins,
        tuple(root for root in spare if root[0] not in twins),
        signed,
        remarks,
    )
    return variables.started_at({name: path.parameters[name] for name in variables.names})


def _free_couplings(path: Chain, names: Sequence[str]) -> list[str]:
    """A coupled seismograph's five constants set four coefficients, so one must be held."""
    stages = [stage for stage in path.stages if isinstance(stage, Electromagnetic)]
    for stage in stages:
        if all(f"{stage.name}.{name}" in names for name in stage.parameters if name != stage.SCALE):
            raise InputError(
                f"the two periods, two dampings and the coupling of {stage.name} set only four "
                f"coefficients, so no record determines all five. Hold one, such as "
                f"{stage.name}.coupling."
            )
    return [name for stage in stages if (name := f"{stage.name}.coupling") in names]


def _owner(path: Chain, address: str) -> Stage:
    return next(stage for stage in path.stages if address.startswith(f"{stage.name}."))


def _started(
    path: Chain, names: Sequence[str], bounds: Mapping[str, tuple[float, float]]
) -> tuple[Chain, dict[str, float]]:
    """No free parameter starts at 0. A formula's sign is open if it is 0 or its bounds say so."""
    signed = {}
    for name in names:
        value, (low, high) = path.parameters[name], bounds.get(name, (0, 0))
        if not isinstance(_owner(path, name), FormulaStage):
            path = path if value else path.with_parameters({name: _NEAR_ZERO})
        elif value == 0:
            path, signed[name] = formulas.off_zero(path, name)
        elif low < 0 < value or value < 0 < high:
            signed[name] = abs(value)
    return path, signed


def _distinguishable(
    path: Chain, names: tuple[str, ...], scale: str | None, options: FitOptions
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names to fit, and remarks. Only a formula or a custom stage can repeat a parameter's
    effect; the other kinds are spared the check."""
    kinds = {type(_owner(path, name)) for name in names}
    if FormulaStage not in kinds and kinds <= set(KINDS.values()):
        return names, ()
    gain = None if {GAIN, scale} & set(options.fixed) else scale or GAIN
    tangle = tangle_of(path, names, gain=gain, tap=options.drive == "tap")
    if tangle is None:
        return names, ()
    surplus = " and ".join(tangle.surplus)
    if not any(isinstance(_owner(path, n), FormulaStage) for n in tangle.names if n != GAIN):
        return names, (f"{tangle.message}. Fix {surplus}.",)  # such fits have always run
    if options.free is not None or set(tangle.surplus) & set(options.bounds):
        own = f" The fit always frees {gain}, as its gain." if gain in tangle.names else ""
        raise InputError(f"{tangle.message}.{own} Fix {surplus}, or free fewer parameters.")
    remark = f"{tangle.message}. The values given hold only if the model's {surplus} is right."
    return tuple(name for name in names if name not in tangle.surplus), (remark,)


def _roots(path: Chain) -> list[tuple[str, ...]]:
    """The period, with its damping if it has one, of each pole and zero of the first stage."""
    stages = [stage for stage in path.stages if set(stage.parameters) - {stage.SCALE}]
    return [
        tuple(
            f"{stage.name}.{name}"
            for name in (period, period.removesuffix("period") + "damping")
            if name in stage.parameters
        )
        for stage in stages[:1]
        if not isinstance(stage, FormulaStage)
        for period in stage.parameters
        if period.endswith("period")
    ]


def _twins(roots: Sequence[tuple[str, ...]], known: Mapping[str, float]) -> dict[str, str]:
    twins: dict[str, str] = {}
    for index, root in enumerate(roots):
        for first in roots[:index]:
            if (len(root), _is_zero(root)) == (len(first), _is_zero(first)) and all(
                math.isclose(known[a], known[b], rel_tol=_SAME_ROOT)
                for a, b in zip(root, first, strict=True)
            ):
                twins |= dict(zip(root, first, strict=True))
                break
    return twins


def _is_zero(root: tuple[str, ...]) -> bool:
    return ".zero" in root[0]


def _default(path: Chain, options: FitOptions) -> list[str]:
    """The line's constants for a voltage; else the sensor's corners in the band, or its lowest."""
    stages = [stage for stage in path.stages if set(stage.parameters) != {stage.SCALE}]
    lines = [stage for stage in stages if isinstance(stage, Line) and options.drive == "voltage"]
    shaped = [stage for stage in stages if stage.parameters]
    if not lines and shaped and isinstance(shaped[0], FormulaStage):
        band = (0.0, math.inf) if options.drive == "voltage" else None
        if options.band:
            band = options.band[0] / _BELOW_BAND, options.band[1] or math.inf
        return formulas.default_free(shaped[0], band)
    if options.drive == "voltage":
        chosen = lines or stages[:1]
        return [
            f"{stage.name}.{name}"
            for stage in chosen
            for name in stage.parameters
            if name != stage.SCALE and "zero" not in name
        ]
    known = path.parameters
    poles = [root for root in _roots(path) if not _is_zero(root)]
    chosen_poles = poles[:1]
    if options.band and poles:
        low, high = options.band[0] / _BELOW_BAND, options.band[1] or math.inf
        # The factor by which each lies outside the band, or 1.
        outside = [max(low * known[root[0]], 1 / known[root[0]] / high, 1) for root in poles]
        if outside[0] > min(outside):
            chosen_poles = [r for r, far in zip(poles, outside, strict=True) if far == min(outside)]
    repeats = _twins(poles, known)
    names = [name for root in chosen_poles for name in root]
    return names + [twin for twin, name in repeats.items() if name in names]


def _expanded(options: FitOptions, chain: Chain, path: Chain) -> list[str]:
    names = []
    for word in options.free or ():
        group = [word, *(f"{word}{mark}{end}" for mark in "._" for end in ("period", "damping"))]
        if any(isinstance(stage, Line) and stage.name == word for stage in path.stages):
            group = [f"{word}.{name}" for name in Line.PARAMETERS]
        for stage in path.stages:
            if isinstance(stage, FormulaStage) and stage.name == word:
                group = [f"{word}.{name}" for name in stage.parameters if name != stage.SCALE]
        found = [name for name in group if name in path.parameters]
        if not found and word not in (*NUISANCE, "offset", "drift"):
            raise _unknown(word, chain, path)
        names += found
    return names


def _unknown(name: str, chain: Chain, path: Chain) -> InputError:
    if name in chain.parameters:
        return InputError(
            f"{name} lies ahead of where a voltage enters. Use a coil drive to fit it."
        )
    return InputError(
        f'{title_of(chain)} has no parameter "{name}". {suggest(name, path.parameters)}'
    )
