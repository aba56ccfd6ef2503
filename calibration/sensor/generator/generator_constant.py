"""Estimate the generator constant and its error, and judge the constant that the model states."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from calibration.fitting.result import FitResult
from calibration.sensor.generator.deconvolution import generator_of
from calibration.sensor.generator.step_measurement import (
    GeneratorStep,
    measure_steps,
    used_constants,
)
from calibration.sensor.generator.step_size import StepSize
from calibration.sensor.verdict.likely_causes import factor_hints
from calibration.sensor.verdict.response_ratio import judge_ratio, percent, require_tolerance
from calibration.statistics.estimate import Z95, Estimate
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, Covariance, title_of
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch
from stepdata.record import Record, require_unit

if TYPE_CHECKING:
    import pandas as pd

#: The deconvolution returns closed-form steps to this fraction, and gravity varies as much.
_METHOD_ERROR = 0.002
_UNCHECKED = ("the stated period and damping", "the response above the corner", "the polarity")
#: The possible range, from a 32-bit digitiser behind an amplifier to an 8-bit one.
_VOLTS_PER_COUNT = (1e-13, 0.1)


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneratorConstant(Result):
    """A seismometer's measured generator constant, with its errors and a verdict on the model's.

    `generator` is in `unit`: V/(m/s), or counts/(m/s) if the volts per count are unknown. `method`
    is "displacement", with a `size` in m; or "tilt" or "weight", in m/s². `steps` lists all steps,
    and why any is set aside. `errors` are the parts of the standard deviation, as fractions.
    `period` (s) and `damping` are the model's, or fitted to a weight lift (`fit`). `stated` is the
    model's constant, and `verdict` "pass", "fail" or "undecided" within the fraction `tolerance`;
    both are None if the model states none. `reason` says what leaves it undecided. `checked` and
    `unchecked` say what the verdict covers, and `hints` name likely mistakes in the model. `chain`
    is the corrected model, or None if the model gives volts and the result is in counts.
    """

    generator: Estimate
    unit: str
    method: str
    size: float
    steps: tuple[GeneratorStep, ...]
    errors: dict[str, float]
    period: Estimate
    damping: Estimate
    stated: float | None
    tolerance: float
    verdict: str | None
    reason: str
    checked: tuple[str, ...]
    unchecked: tuple[str, ...]
    hints: tuple[str, ...]
    warnings: tuple[str, ...]
    chain: Chain | None
    fit: FitResult | None
    _record: Record
    _courses: list[tuple[Floats, Floats]] = field(default_factory=list)
    #: The epoch of the stated model.
    _epoch: Epoch | None = None

    @property
    def frame(self) -> "pd.DataFrame":
        """Return a table with a row for each step, as the command writes it."""
        import pandas as pd

        rows = pd.DataFrame([asdict(step) | {"unit": self.unit} for step in self.steps])
        return rows.rename(columns={"begin": "begin_s", "end": "end_s"})

    @property
    def _too_vague(self) -> bool:
        """Check whether the result is too uncertain to replace a constant that it cannot refute."""
        margin = Z95 * self.generator.std / self.generator.value
        return self.verdict == "undecided" and margin > self.tolerance


def estimate_constant(
    record: Record,
    model: Chain,
    size: StepSize,
    given_errors: dict[str, float | None],
    volts_per_count: float | None,
    window: tuple[float, ...] | None,
    tolerance: float,
) -> GeneratorConstant:
    """Average the steps' constants. `given_errors` are those of "period", "damping" and "size"."""
    require_tolerance(tolerance, example=0.05)
    sensor, stated = model.stages[0], generator_of(model)
    if not (sensor.SCALE and {"period", "damping"} <= sensor.parameters.keys()):
        raise InputError(
            f"{title_of(model)} does not begin with a sensor that has a period, a damping and a "
            "gain. Give a seismometer, or poles and zeros."
        )
    scaled, unit = _in_model_unit(record, model, volts_per_count)
    part, offset = _cut_to_window(scaled, window)
    warnings: list[str] = []
    with located(record.source):
        measured, (period, damping) = measure_steps(part, model, size, given_errors, warnings)
    if math.isinf(measured.errors.get("steps", 0)):
        warnings.append("one step cannot show its error. Record several, in both directions.")
    if given_errors["size"] is None:
        warnings.append("the step's size is taken as exact. Give the size error, if known.")
    errors = measured.errors | {"method": _METHOD_ERROR, "step size": given_errors["size"] or 0.0}
    value, error = float(used_constants(measured.steps).mean()), math.hypot(*errors.values())
    comparable = unit == sensor.output_unit
    # A gain of exactly 1 holds a place, as in the preset `sensor` and in fits made with it.
    has_stated_gain = comparable and sensor.parameters[sensor.SCALE] != 1
    ratio = Estimate(value / stated, error * value / stated)
    if not comparable:
        warnings.append("the volts per count are unknown. Give them for an answer in V/(m/s).")
    verdict = judge_ratio(ratio, tolerance) if has_stated_gain else None
    checked = f"the generator constant to {percent(tolerance)}, given all other gains"
    return GeneratorConstant(
        generator=Estimate(value, error * value),
        unit=f"{unit}/(m/s)",
        method=size.method,
        size=size.size,
        steps=tuple(replace(s, begin=s.begin + offset, end=s.end + offset) for s in measured.steps),
        errors=errors,
        period=period,
        damping=damping,
        stated=stated if has_stated_gain else None,
        tolerance=tolerance,
        verdict=verdict,
        reason=_why_undecided(errors, tolerance) if verdict == "undecided" else "",
        checked=(checked,) if has_stated_gain else (),
        unchecked=_UNCHECKED,
        hints=tuple(factor_hints("the generator constant", ratio, gain=True))
        if has_stated_gain
        else (),
        warnings=tuple(warnings),
        chain=_with_measured_gain(measured.chain, value, error) if comparable else None,
        fit=measured.fit,
        _record=record,
        _courses=[(times + offset, course) for times, course in measured.courses],
        _subject=Subject(record.source, record.emulated, record.unit),
    )


def _why_undecided(errors: dict[str, float], tolerance: float) -> str:
    margin, largest = Z95 * math.hypot(*errors.values()), max(errors, key=errors.__getitem__)
    if math.isinf(margin):
        return "the error is unknown"
    interval = f"the 95 % interval of ±{percent(round(margin, 3))}"
    if margin < tolerance:
        return f"{interval} reaches across the tolerance of {percent(tolerance)}"
    if largest == "period and damping":
        largest += (
            ": measure these first, by a step calibration or a weight lift, or state their errors"
        )
    return (
        f"no constant could pass, as {interval} exceeds the tolerance of {percent(tolerance)}. "
        f"Most of it comes from the {largest}"
    )


def _in_model_unit(record: Record, model: Chain, volts: float | None) -> tuple[Record, str]:
    """Convert the record to volts if `volts` per count are given, and name the sensor's unit."""
    require_unit(record, model)
    unit, counted = model.stages[0].output_unit, record.unit in ("", "counts")
    if volts is None:
        return record, "counts" if counted and model.output_unit == "V" else unit
    if not counted or model.output_unit != "V":
        owner = f"{title_of(model)} gives {model.output_unit}" if counted else "the record is in V"
        raise InputError(f"{owner} already. Leave out --volts-per-count.", "volts_per_count")
    if not _VOLTS_PER_COUNT[0] < volts < _VOLTS_PER_COUNT[1]:
        raise InputError(f"{volts:g} V per count is impossible. Give volts, such as 1.589e-6.")
    return replace(record, samples=record.samples * volts, unit="V"), unit


def _cut_to_window(record: Record, window: tuple[float, ...] | None) -> tuple[Record, float]:
    if window is None:
        return record, 0.0
    if len(window) != 2 or not len((part := record.cut(*window)).samples):
        remedy = f"Give a start and a later end within {record.duration:g} s."
        raise InputError(f"{record.source}: the window holds no samples. {remedy}")
    return part, part.start - record.start


def _with_measured_gain(chain: Chain, generator: float, error: float) -> Chain:
    """Return the chain with the measured gain, whose error is taken to be independent."""
    name = f"{chain.stages[0].name}.{chain.stages[0].SCALE}"
    gain = chain.parameters[name] * generator / generator_of(chain)
    known = chain.covariance or Covariance((), ())
    kept = [n for n, other in enumerate(known.names) if other != name]
    matrix = np.diag([0.0] * len(kept) + [(gain * error) ** 2])
    if kept:
        matrix[:-1, :-1] = np.array(known.matrix)[np.ix_(kept, kept)]
    names = (*(known.names[n] for n in kept), name)
    covariance = Covariance(names, tuple(map(tuple, matrix.tolist())))
    corrected = chain.with_parameters({name: gain})
    return replace(corrected, covariance=covariance if error < math.inf else None)
