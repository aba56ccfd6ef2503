"""An instrument as a chain of stages, with its response, poles, state space and formula."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim import limits, units, upward_imports
from instrument_sim.argument_checks import checked, checks_keywords
from instrument_sim.array_types import Complexes, Floats, floats_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, brief, require_type, suggest
from instrument_sim.linear.error_propagation import Covariance, response_std
from instrument_sim.linear.transfer import Section, Transfer
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.hardware import Digitizer, Galvanometer
from instrument_sim.stages.other_libraries import is_system, lacks_units, stage_of, stage_with_units

if TYPE_CHECKING:
    import control
    import sympy
    from obspy.core.inventory import Response


class RootError(NamedTuple):
    """The errors that a file states for one of a stage's "poles" or "zeros" (`side`), in rad/s."""

    stage: str
    side: str
    root: complex
    minus: complex
    plus: complex


@checks_keywords
@dataclass(frozen=True)
class Chain(Shown):
    """An instrument as stages in signal order. Its parameters are named "stage.parameter".

    A python-control system counts as a stage if its input and output are named by their units.
    A SciPy system, a SymPy expression in s or ObsPy's pole-zero dictionary takes its neighbours'.
    `covariance` is that of a fit. `notes` are remarks made while reading the chain from a file,
    and `root_errors` the errors that it states.

    >>> from instrument_sim import Amplifier, Seismometer
    >>> sensor = Seismometer(period=1.0, damping=0.5, generator=100.0)
    >>> chain = Chain((sensor, Amplifier(name="amplifier", gain=10.0)))
    >>> float(abs(chain.response(1.0)))
    1000.0
    """

    stages: tuple[Stage, ...]
    name: str = field(default="", kw_only=True, compare=False)
    covariance: Covariance | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    root_errors: tuple[RootError, ...] = field(default=(), kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        stages, assumptions = _stages_and_notes(self.stages)
        object.__setattr__(self, "stages", stages)
        if assumptions:
            object.__setattr__(self, "notes", (*self.notes, *assumptions))
        require_type(self.covariance, Covariance | None, "covariance", "that of a fitted chain")
        if not self.stages:
            raise InputError("the chain has no stage. Give it at least one.")
        limits.enforce(len(self.stages), limits.STAGES, "stages", "Merge some.")
        names = [stage.name for stage in self.stages]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'two stages are named "{name}". Give each its own name.')
        for before, after in pairwise(self.stages):
            if before.output_unit != after.input_unit:
                raise InputError(
                    f'stage "{before.name}" gives {before.output_unit} but "{after.name}" takes '
                    f"{after.input_unit}. Check their order and units."
                )

    @property
    def input_unit(self) -> str:
        """The unit that the first stage takes, such as "m/s"."""
        return self.stages[0].input_unit

    @property
    def output_unit(self) -> str:
        """The unit that the last stage gives, such as "counts"."""
        return self.stages[-1].output_unit

    @property
    def parameters(self) -> dict[str, float]:
        """The values that a fit may vary, by "stage.parameter", in SI units."""
        return {
            f"{stage.name}.{name}": value
            for stage in self.stages
            for name, value in stage.parameters.items()
        }

    def with_parameters(self, values: Mapping[str, float]) -> "Chain":
        """Return a copy with some parameters changed."""
        require_type(values, Mapping, "values", 'a dictionary, such as {"sensor.period": 2.0}')
        known = self.parameters
        changes: dict[str, dict[str, float]] = {}
        for address, value in values.items():
            if address not in known:
                raise InputError(
                    f'the model has no parameter "{address}". {suggest(address, known)}'
                )
            stage, name = address.split(".")
            changes.setdefault(stage, {})[name] = value
        stages = [
            s.with_parameters(changes[s.name]) if s.name in changes else s for s in self.stages
        ]
        return replace(self, stages=tuple(stages))

    def after_sensor(self) -> "Chain":
        """Return the chain without its sensor: the electronics that a test voltage passes."""
        for index, stage in enumerate(self.stages):
            if stage.input_unit == "V":
                return Chain(self.stages[index:], name=self.name, root_errors=self.root_errors)
        raise InputError(
            f"{title_of(self)} has no stage that takes a voltage. Use a coil drive, or a model "
            "with an amplifier."
        )

    def response(self, frequencies: ArrayLike, *, per: str | None = None) -> Complexes:
        """The complex response at `frequencies` (Hz), per input unit or `per` m, m/s or m/s^2."""
        f = floats_of(frequencies, "frequencies")
        with np.errstate(all="ignore"):
            value = (1j * math.tau * f) ** derivatives(self, per)
            for stage in self.stages:
                value = value * stage.response(f)
        return value

    def response_std(self, frequencies: ArrayLike) -> tuple[Floats, Floats]:
        """Return the uncertainty of the response at `frequencies` (Hz) that a fit has left.

        Returns the standard deviations of the amplitude, as a fraction of it, and of the phase,
        in radians. They are zero for a chain without a covariance.
        """
        return response_std(self, floats_of(frequencies, "frequencies"))

    def inverse(self, frequencies: ArrayLike, *, per: str | None = None) -> Complexes:
        """Input per unit of output: the reciprocal of `response`. `Inverse` limits its band."""
        with np.errstate(all="ignore"):
            return 1 / self.response(frequencies, per=per)

    @property
    def poles(self) -> Complexes:
        """The analog poles, in rad/s."""
        return transfer_of(self).poles

    @property
    def zeros(self) -> Complexes:
        """The analog zeros, in rad/s, per input unit."""
        return transfer_of(self).zeros

    def symbolic(self, *, per: str | None = None, numbers: bool = False) -> "sympy.Expr":
        """The analog transfer function in `s`; parameters are symbols unless `numbers`."""
        from instrument_sim.linear.symbolic import transfer_function

        return transfer_function(self.stages, derivatives(self, per), numbers=numbers)

    def state_space(self, *, per: str | None = None) -> "control.StateSpace":
        """The analog part as a cascade of scaled sections, its signals named by their units."""
        from instrument_sim.linear.state_space import as_control

        takes = per or self.input_unit
        if takes == "mm":  # as the name of an input, this would be read as ground motion
            return as_control(transfer_of(self, per))
        return as_control(transfer_of(self, per), inputs=takes, outputs=self.output_unit)

    def to_obspy(self) -> "Response":
        """The ObsPy response that an export to StationXML holds."""
        return upward_imports.as_obspy(self)

    @checked
    def step_response(
        self, *, rate: float, count: int, onset: float = 0.0, per: str | None = None
    ) -> Floats:
        """`count` exact samples of the analog part's answer to a unit step at `onset` seconds."""
        from instrument_sim.linear.state_space import realise
        from instrument_sim.linear.time_response import StepResponse

        if not (0 < rate < math.inf and count >= 0 and math.isfinite(onset)):
            raise InputError("give a rate above 0, a count of 0 or more and a finite onset.")
        limits.enforce(count, limits.SAMPLES, "samples", "Ask for fewer.")
        return StepResponse(realise(transfer_of(self, per)), rate, count).at(onset)

    @property
    def rate(self) -> float | None:
        """Samples per second at the output, if the chain sets it."""
        for stage in reversed(self.stages):
            if isinstance(stage, Digital):
                return stage.rate / stage.decimation
            if isinstance(stage, Digitizer | Galvanometer):
                return stage.rate
        return None


def is_stages(model: object) -> bool:
    """Tell whether a model is a stage, another library's linear system, or a list of those."""
    return isinstance(model, Stage | list | tuple) or is_system(model)


def as_chain(model: Any) -> Chain:
    """Make a chain from stages, another library's system, or anything that `load_model` takes."""
    if isinstance(model, Chain):
        return model
    if is_stages(model):
        chain = Chain(model)
        return replace(chain, name="+".join(stage.name for stage in chain.stages))
    if model is None or isinstance(model, int | float | Mapping | np.ndarray):
        raise InputError(
            f"the model is {brief(model)}. Give a Chain, a preset's name, a file, an ObsPy "
            "Response or pole-zero dictionary, a python-control or SciPy system, or a SymPy "
            "expression."
        )
    loaded: Chain = upward_imports.load_model(model)
    return loaded


def _stages_and_notes(given: Any) -> tuple[tuple[Stage, ...], list[str]]:
    """Convert the items to stages, and return them with a note on each unit that was assumed."""
    if isinstance(given, Stage | str) or is_system(given) or not isinstance(given, Iterable):
        given = [given]
    stages, notes = list(given), []
    for index, item in enumerate(stages):
        if isinstance(item, Stage) or lacks_units(item):
            continue
        if is_system(item):
            stages[index] = stage_of(item, f"system{index + 1}")
        wanted = "a Stage, a python-control or SciPy system, or a SymPy expression"
        require_type(stages[index], Stage, f"stage {index + 1}", wanted)
    for index, (item, after) in enumerate(pairwise([*stages, None])):
        if not isinstance(item, Stage):
            takes = stages[index - 1].output_unit if index else None
            gives = after.input_unit if isinstance(after, Stage) else None
            stages[index], assumed = stage_with_units(item, f"system{index + 1}", takes, gives)
            notes += assumed
    return tuple(stages), notes


def sections_of(chain: Chain, changes: Mapping[str, Any] | None = None) -> list[Section]:
    """Return the transfer function's factors. `changes` to parameters may be arrays, for a scan."""
    sections = []
    for stage in chain.stages:
        own = {
            name: (changes or {}).get(f"{stage.name}.{name}", value)
            for name, value in stage.parameters.items()
        }
        sections += stage.sections(own, math.tau)
    return sections


def transfer_of(chain: Chain, per: str | None = None) -> Transfer:
    """Return the transfer function of the analog stages, times the gains of the other stages."""
    return Transfer.of(sections_of(chain)).times_s(derivatives(chain, per))


def derivatives(chain: Chain, per: str | None) -> int:
    """Return the power of s that converts the response to one per the ground motion unit `per`."""
    if per is None or per == chain.input_unit:
        return 0
    require_type(per, str, "per", '"m", "m/s" or "m/s^2"')
    if per not in units.GROUND or chain.input_unit not in units.GROUND:
        raise InputError(
            f"{title_of(chain)} takes {chain.input_unit}, so it has no response per {per}. "
            "Use a model that starts with a sensor."
        )
    return units.GROUND[chain.input_unit] - units.GROUND[per]


def title_of(chain: Chain) -> str:
    """Return the words that name a chain in a message, even if it has no name."""
    return f"model {chain.name}" if chain.name else "the model"
