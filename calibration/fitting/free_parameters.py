"""Choose which parameters of a chain the fit varies, and within what bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from calibration.fitting import formula_parameters
from calibration.fitting.identifiability import GAIN, dependence_among
from calibration.fitting.options import FitOptions
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, derivatives, sections_of, title_of
from instrument_sim.errors import InputError, suggest
from instrument_sim.linear.transfer import Transfer
from instrument_sim.model_file import KINDS
from instrument_sim.stages.base import Stage
from instrument_sim.stages.formula import FormulaStage
from instrument_sim.stages.hardware import Line
from instrument_sim.stages.seismographs import Electromagnetic

T = TypeVar("T")
#: The names of a pole's or zero's period and, if it has one, of its damping.
Root = tuple[str, ...]

#: Terms that the fit estimates beside the chain's own parameters.
NUISANCE = ("gain", "delay", "feedthrough", "inductive", "tilt")
#: Without a user's bound, a parameter stays within this factor of where it starts.
REACH = 1e4
#: A logarithm cannot start from 0, so a free damping of 0 starts here.
_NEAR_ZERO = 0.01
#: Roots this close are one repeated root, rounded differently.
_SAME = 1e-5
#: A corner this factor below a band is still fitted, for the band's edge is not sharp.
_BELOW_BAND = 2
#: A record shows periods from this many samples up to this many times its length.
_SHORTEST, _LONGEST = 3, 1.5
#: Corners other than the sensor's own are sought within this factor of the model's.
_NEARBY = 10


@dataclass(frozen=True)
class Variables:
    """The free parameters of the driven `path`, and how the solver's unknowns map to them.

    They are varied as logarithms, so they keep their sign and poles stay stable.
    """

    path: Chain
    power: int
    names: tuple[str, ...]
    bounds: Mapping[str, tuple[float, float]]
    #: The parameter that the overall gain is credited to, when the drive's size is known.
    scale: str | None
    #: Parameters of repeated roots, each with the one that it stays equal to.
    twins: Mapping[str, str] = field(default_factory=dict)
    #: The parameters of each further root that is freed if the record determines it.
    spare: tuple[Root, ...] = ()
    #: A formula's parameters that may pass through 0, each with the size below which it varies
    #: linearly: value = size·sinh(unknown).
    signed: Mapping[str, float] = field(default_factory=dict)
    #: What the user should know about the choice of parameters.
    remarks: tuple[str, ...] = ()

    def values(self, theta: Floats) -> dict[str, float]:
        """Return the parameter values for the solver's unknowns, which are 0 at the start."""
        start, values = self.path.parameters, {}
        for name, unknown in zip(self.names, theta.tolist(), strict=False):
            if size := self.signed.get(name):
                values[name] = size * math.sinh(unknown + math.asinh(start[name] / size))
            else:
                values[name] = start[name] * math.exp(unknown)
        return values

    def slopes(self, theta: Floats) -> dict[str, float]:
        """Return the derivative of each parameter by the solver's unknown for it."""
        values, signed = self.values(theta).items(), self.signed
        return {n: math.hypot(signed[n], value) if n in signed else value for n, value in values}

    def unknown_limits(self) -> Floats:
        """Return the lowest and the highest value of each unknown, as two rows."""
        start, rows = self.path.parameters, []
        for name in self.names:
            ends = np.array(self.limits(name))
            if size := self.signed.get(name):
                rows.append(np.arcsinh(ends / size) - math.asinh(start[name] / size))
            else:
                rows.append(np.log(np.maximum(np.sort(ends / start[name]), 1 / REACH**2)))
        return np.clip(np.reshape(rows, (-1, 2)).T, -math.log(REACH), math.log(REACH))

    def started_at(self, values: Mapping[str, float]) -> "Variables":
        inside = {name: float(np.clip(value, *self.limits(name))) for name, value in values.items()}
        return replace(self, path=self.path.with_parameters(self.with_twins(inside)))

    def with_twins(self, values: Mapping[str, T]) -> dict[str, T]:
        tied = {twin: values[name] for twin, name in self.twins.items() if name in values}
        return {**values, **tied}

    def limits(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-math.inf, math.inf))

    def transfer(self, values: Mapping[str, float]) -> Transfer:
        """Return the transfer function from drive to record, with these parameter values."""
        values = self.with_twins(values)
        try:
            if any(isinstance(stage, FormulaStage) for stage in self.path.stages):
                self.path.with_parameters(values)
        except InputError:  # unstable or not real: it explains nothing, so the search turns back
            return replace(self.transfer({}), gain=0.0)
        return Transfer.of(sections_of(self.path, values)).times_s(self.power)

    def pairs(self, *, held_damping: bool = False) -> list[tuple[str, str]]:
        """Return the free (period, damping) names; with `held_damping`, fixed dampings too."""
        known = [stage.name for stage in self.path.stages if isinstance(stage, Line)]
        periods = [n for n in self.names if n.endswith("period") and n.split(".")[0] not in known]
        pairs = [(name, name.removesuffix("period") + "damping") for name in periods]
        for stage in (each for each in self.path.stages if isinstance(each, FormulaStage)):
            pairs = [pair for pair in pairs if not pair[0].startswith(f"{stage.name}.")]
            own = [pair for pair in formula_parameters.pairs_of(stage) if pair[0] in self.names]
            pairs = own + pairs if stage is self.path.stages[0] else pairs + own
        dampings = self.path.parameters if held_damping else self.names
        return [pair for pair in pairs if pair[1] in dampings]

    def periods_to_scan(self, name: str, count: int, rate: float, ratio: float) -> Floats:
        """Return trial periods: all a record can show for the sensor, ± a decade for others."""
        start = abs(self.path.parameters[name])
        low, high = start / _NEARBY, start * _NEARBY
        if name == f"{self.path.stages[0].name}.period":
            low, high = _SHORTEST / rate, _LONGEST * count / rate
        return self.values_to_scan(name, low * ratio ** np.arange(math.log(high / low, ratio) + 1))

    def values_to_scan(self, name: str, sizes: Floats | list[float]) -> Floats:
        """Return trial values: the model's own and, if it is free, `sizes` within its bounds."""
        start = self.path.parameters[name]
        if name not in self.names:
            return np.array([start])
        values = np.append(np.sign(start) * np.array(sizes), start)
        return np.unique(np.clip(values, *self.limits(name)))


def variables_of(chain: Chain, options: FitOptions) -> Variables:
    voltage = options.drive == "voltage"
    path = chain.after_sensor() if voltage else chain
    if not voltage and chain.input_unit in ("V", "A", "counts", "mm"):
        raise InputError(
            f"{title_of(chain)} has no sensor for a {options.drive} drive. Use a voltage drive."
        )
    known, (names, scale) = path.parameters, _requested_parameters(chain, path, options)
    held = {name: value for name, value in options.fixed.items() if name in known}
    bounds = {name: (float(low), float(high)) for name, (low, high) in options.bounds.items()}
    couplings = _free_couplings(path, names)
    for name in couplings:
        low, high = bounds.get(name, (0.0, 1.0))
        bounds[name] = max(low, 0.0), min(high, 1.0)
    path, signed = _start_off_zero(path.with_parameters(held), names, bounds)
    names, remarks = _identifiable(path, names, scale, options)
    automatic = options.free is None and not (voltage or couplings)
    spare = _roots_without(path, known, {*names, *options.fixed}) if automatic else []
    tieable = set(names).union(*spare) - set(options.bounds)
    twins = _twins(list(filter(tieable.issuperset, _roots(path))), known)
    spare = [root for root in spare if root[0] not in twins]
    names = tuple(name for name in names if name not in twins)
    power = 0 if voltage else derivatives(path, "m/s^2")
    variables = Variables(path, power, names, bounds, scale, twins, tuple(spare), signed, remarks)
    return variables.started_at({name: path.parameters[name] for name in names})


def _requested_parameters(
    chain: Chain, path: Chain, options: FitOptions
) -> tuple[tuple[str, ...], str | None]:
    """Return the parameters to vary, and the one that the overall gain is credited to."""
    known = path.parameters
    scales = [f"{stage.name}.{stage.SCALE}" for stage in path.stages if stage.SCALE]
    for name in (*options.fixed, *options.bounds):
        if name not in known and name not in NUISANCE:
            raise _unknown_name_error(name, chain, path)
    asked = _default_free(path, options) if options.free is None else _expand(options, chain, path)
    asked += [name for name in options.bounds if name in known]
    names = tuple(n for n in dict.fromkeys(asked) if n not in scales and n not in options.fixed)
    named = [name for name in (*asked, *options.fixed) if name in scales]
    if len({name for name in asked if name in scales}) > 1:
        raise InputError(
            f"{' and '.join(named)} only act as a product, so the data cannot determine both. "
            "Free one."
        )
    return names, next(iter(named + scales), None)


def _free_couplings(path: Chain, names: Sequence[str]) -> list[str]:
    """Return the free couplings. Refuse to free all five constants of a coupled seismograph."""
    stages = [stage for stage in path.stages if isinstance(stage, Electromagnetic)]
    for stage in stages:
        if set(_shape_parameters(stage)) <= set(names):
            raise InputError(
                f"the two periods, two dampings and the coupling of {stage.name} set only four "
                f"coefficients, so no record determines all five. Hold one, such as "
                f"{stage.name}.coupling."
            )
    return [name for stage in stages if (name := f"{stage.name}.coupling") in names]


def _shape_parameters(stage: Stage) -> list[str]:
    """Return the full names of all the stage's parameters except its gain."""
    return [f"{stage.name}.{name}" for name in stage.parameters if name != stage.SCALE]


def _stage_of(path: Chain, address: str) -> Stage:
    return next(stage for stage in path.stages if address.startswith(f"{stage.name}."))


def _start_off_zero(
    path: Chain, names: Sequence[str], bounds: Mapping[str, tuple[float, float]]
) -> tuple[Chain, dict[str, float]]:
    """Move free parameters off 0. Return the chain, and those that may change their sign."""
    signed = {}
    for name in names:
        value, (low, high) = path.parameters[name], bounds.get(name, (0, math.nan))
        typed = isinstance(stage := _stage_of(path, name), FormulaStage)
        if isinstance(stage, FormulaStage) and value == 0:
            path, signed[name] = formula_parameters.move_off_zero(path, stage, name)
        elif typed and (low < 0 < value or value < 0 < high):
            signed[name] = abs(value)
        elif value >= 0 >= high:
            raise InputError(f"the bound on {name} excludes every positive value. Raise it.")
        elif value == 0:
            path = path.with_parameters({name: _NEAR_ZERO})
    return path, signed


def _identifiable(
    path: Chain, names: tuple[str, ...], scale: str | None, options: FitOptions
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names that a record can tell apart, and warnings about the others.

    Only a formula or a custom stage can repeat a parameter's effect, so no other is checked.
    """
    kinds = {type(_stage_of(path, name)) for name in names}
    if FormulaStage not in kinds and kinds <= set(KINDS.values()):
        return names, ()
    gain = None if {GAIN, scale} & set(options.fixed) else scale or GAIN
    involved, surplus, message = dependence_among(path, names, gain, tap=options.drive == "tap")
    if not surplus:
        return names, ()
    listed = " and ".join(surplus)
    if not any(isinstance(_stage_of(path, n), FormulaStage) for n in involved if n != GAIN):
        return names, (f"{message}. Fix {listed}.",)  # such fits have always run
    if options.free is not None or set(surplus) & set(options.bounds):
        gain_note = f" The fit always frees {gain}, as its gain." if gain in involved else ""
        raise InputError(f"{message}.{gain_note} Fix {listed}, or free fewer parameters.")
    remark = f"{message}. The values given hold only if the model's {listed} is right."
    return tuple(name for name in names if name not in surplus), (remark,)


def _roots(path: Chain) -> list[Root]:
    """Return the parameter names of each pole and zero of the first stage."""
    stage = next(filter(_shape_parameters, path.stages), None)
    names = _shape_parameters(stage) if stage and not isinstance(stage, FormulaStage) else []
    pairs = [(n, n.removesuffix("period") + "damping") for n in names if n.endswith("period")]
    return [pair if pair[1] in names else pair[:1] for pair in pairs]


def _roots_without(path: Chain, known: Mapping[str, float], taken: set[str]) -> list[Root]:
    """Return the first stage's roots that have no parameter of 0, and none that is `taken`."""
    return [root for root in _roots(path) if all(known[n] and n not in taken for n in root)]


def _twins(roots: Sequence[Root], known: Mapping[str, float]) -> dict[str, str]:
    """Map the parameters of each repeated root to those of its first occurrence."""
    twins: dict[str, str] = {}
    for first, root in combinations(roots, 2):
        pairs = dict(zip(root, first, strict=False))
        same_kind = len(root) == len(first) and (".zero" in root[0]) == (".zero" in first[0])
        if same_kind and all(math.isclose(known[a], known[pairs[a]], rel_tol=_SAME) for a in root):
            twins = pairs | twins
    return twins


def _default_free(path: Chain, options: FitOptions) -> list[str]:
    """Return what is free by default: the line for a voltage, or else the sensor's corners."""
    voltage, stages = options.drive == "voltage", list(filter(_shape_parameters, path.stages))
    chosen = [stage for stage in stages if voltage and isinstance(stage, Line)] or stages[:1]
    low, high = (0, 0) if options.band is None else options.band
    low, high = low / _BELOW_BAND, high or math.inf
    if chosen and isinstance(chosen[0], FormulaStage):
        band = (low, high) if voltage or options.band is not None else None
        return formula_parameters.default_free(chosen[0], band)
    if voltage:
        return [n for stage in chosen for n in _shape_parameters(stage) if ".zero" not in n]
    return _poles_nearest_band(path, low, high)


def _poles_nearest_band(path: Chain, low: float, high: float) -> list[str]:
    known, poles = path.parameters, [root for root in _roots(path) if ".zero" not in root[0]]
    # The factor by which each pole lies outside the band, or 1.
    outside = [max(low * known[root[0]], 1 / known[root[0]] / high, 1) for root in poles]
    nearest = [root for root, far in zip(poles, outside, strict=True) if far == min(outside)]
    names = [name for root in (poles[:1] if poles[:1] == nearest[:1] else nearest) for name in root]
    return names + [twin for twin, name in _twins(poles, known).items() if name in names]


def _expand(options: FitOptions, chain: Chain, path: Chain) -> list[str]:
    """Expand the words of the option `free`, such as "sensor", to full parameter names."""
    names, wholes = [], {s.name: s for s in path.stages if isinstance(s, Line | FormulaStage)}
    for word in options.free or ():
        group = [word, *(f"{word}{mark}{end}" for mark in "._" for end in ("period", "damping"))]
        group = _shape_parameters(wholes[word]) if word in wholes else group
        found = [name for name in group if name in path.parameters]
        if not found and word not in (*NUISANCE, "offset", "drift"):
            raise _unknown_name_error(word, chain, path)
        names += found
    return names


def _unknown_name_error(name: str, chain: Chain, path: Chain) -> InputError:
    if name in chain.parameters:
        message = f"{name} lies ahead of where a voltage enters. Use a coil drive to fit it."
    else:
        message = f'{title_of(chain)} has no parameter "{name}". {suggest(name, path.parameters)}'
    return InputError(message)
