"""Convert one stage of an ObsPy response to a stage of an instrument chain."""

import copy
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from instrument_sim import units
from instrument_sim.chain import Chain, RootError
from instrument_sim.errors import InputError, located
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital, Tabulated
from instrument_sim.stages.filters import Amplifier
from instrument_sim.stages.pole_zero import PoleZero
from stepdata.formats.responses.fir_order import order_notes
from stepdata.formats.responses.obspy_export import transfer_of_stage

#: A stated normalisation or sensitivity this far from the stages' own is reported and replaced.
TOLERANCE = 0.02
#: Samples per second. Some servers write uninitialised memory where a stage has no rate.
_RATES = (1e-9, 1e10)
#: A root is the file's own within this: conjugates that a file rounds apart are averaged.
_SAME_ROOT = 1e-4


def with_missing_gain(response: Any) -> tuple[list[Any], list[str]]:
    """Return a response's stages, and a note if one takes its gain from the stated sensitivity.

    An only stage does so, as in evalresp; of several, the one transducer that has no gain.
    """
    stages, overall = list(response.response_stages), response.instrument_sensitivity
    lacking = [
        n
        for n, stage in enumerate(stages)
        if stage.stage_gain is None and (n == 0 or stage.input_units != stage.output_units)
    ]
    others = math.prod(stage.stage_gain for stage in stages if stage.stage_gain is not None)
    if len(lacking) != 1 or not (overall and overall.value and others):
        return stages, []
    stage = stages[lacking[0]] = copy.copy(stages[lacking[0]])
    stage.stage_gain, stage.stage_gain_frequency = overall.value / others, overall.frequency or 0.0
    note = f"has no gain; {stage.stage_gain:.6g} follows from the stated sensitivity."
    return stages, [f"stage {lacking[0] + 1} {note}"]


def signal_units(
    takes: str | None, gives: str | None, previous: str | None
) -> tuple[dict[str, Any], float]:
    """Return a stage's input and output units, and the factor that converts its gain to them."""
    if not takes and not previous:
        raise InputError("the input unit is missing. Add it.")
    with located("input units"):
        unit_in, size_in = previous, 1.0
        if takes:
            unit_in, size_in = units.parse_unit(takes, trace=bool(previous))
    with located("output units"):
        unit_out, size_out = units.parse_unit(gives, trace=True) if gives else (unit_in, size_in)
    if gives == takes:
        unit_out, size_out = previous or unit_in, size_in
    return {"input_unit": previous or unit_in, "output_unit": unit_out}, size_out / size_in


class StageReader:
    """Converts one ObsPy response stage by the conventions of evalresp, collecting warnings."""

    def __init__(self, source: Any, overall: Any, before: list[Stage]) -> None:
        self.source, self.before = source, before
        self.notes: list[str] = []
        takes = source.input_units or (None if before or not overall else overall.input_units)
        previous = before[-1].output_unit if before else None
        self.signal, size = signal_units(takes, source.output_units, previous)
        if source.stage_gain is None:
            self.notes.append("it has no gain; 1 is assumed.")
        self.gain = size * (1.0 if source.stage_gain is None else float(source.stage_gain))
        self.frequency = float(source.stage_gain_frequency or 0)
        self.reference = float(overall.frequency or 0) if overall else self.frequency

    def stage(self) -> Stage:
        source = self.source
        if hasattr(source, "poles"):
            poles, zeros = np.array(source.poles, complex), np.array(source.zeros, complex)
            if source.pz_transfer_function_type.startswith("DIGITAL"):
                length = max(len(poles), len(zeros)) + 1
                numerator, denominator = (_polynomial(roots, length) for roots in (zeros, poles))
                return self._digital(numerator * source.normalization_factor, denominator)
            hertz = "HERTZ" in source.pz_transfer_function_type
            a0, a0_frequency = source.normalization_factor, source.normalization_frequency
            return self._analog(poles, zeros, a0, a0_frequency, hertz)
        if hasattr(source, "numerator"):
            numerator = np.array(source.numerator or [1], dtype=float)
            denominator = np.array(source.denominator or [1], dtype=float)
            if source.cf_transfer_function_type.startswith("ANALOG"):
                lead = np.trim_zeros(numerator)[-1] / np.trim_zeros(denominator)[-1]
                hertz = "HERTZ" in source.cf_transfer_function_type
                poles, zeros = np.roots(denominator[::-1]), np.roots(numerator[::-1])
                return self._analog(poles, zeros, lead, self.frequency, hertz)
            return self._digital(numerator, denominator if source.denominator else None)
        if hasattr(source, "symmetry"):
            half = np.array(source.coefficients or [1], dtype=float)
            mirror = {"ODD": half[-2::-1], "EVEN": half[::-1]}.get(source.symmetry, half[:0])
            return self._digital(np.concatenate([half, mirror]), None)
        if hasattr(source, "response_list_elements"):
            listed = [(e.frequency, e.amplitude, e.phase) for e in source.response_list_elements]
            rows = sorted(tuple(map(float, row)) for row in listed)
            f, sizes, phases = zip(*rows, strict=True) if rows else ((), (), ())
            fields: dict[str, Any] = self._name_and_units() | {"gain": self.gain}
            return Tabulated(**fields, frequencies=f, amplitudes=sizes, phases_deg=phases)
        if hasattr(source, "approximation_type"):
            cause = "a polynomial stage is not a linear response."
            raise InputError(f"{cause} Choose a seismic channel.")
        return self._gain_stage(self.gain)

    def _name_and_units(self, plain: bool = False) -> dict[str, Any]:
        taken = [stage.name for stage in self.before]
        unit_in, unit_out = self.signal.values()
        stated = self.source.name or ""
        names = [
            "sensor" if unit_in in units.GROUND else "",
            stated if re.fullmatch(r"[a-z][a-z0-9_]{0,30}", stated) else "",
            "amplifier" if plain and unit_in == unit_out == "V" else "",
            "adc" if (unit_in, unit_out) == ("V", "counts") else "",
            f"stage{len(taken) + 1}",
            f"stage{len(taken) + 1}_",
        ]
        return {"name": next(name for name in names if name and name not in taken), **self.signal}

    def _stated_rate(self) -> float | None:
        rate = self.source.decimation_input_sample_rate
        if rate and not _RATES[0] < rate < _RATES[1]:
            self.notes.append(f"its sampling rate, {float(rate):.3g}, is no rate and is ignored.")
            return None
        return float(rate) if rate else None

    def _gain_stage(self, gain: float) -> Stage:
        rate = self._stated_rate()
        if rate and self.signal["output_unit"] == "counts":
            factor = int(self.source.decimation_factor or 1)
            return Digital(**self._name_and_units(), gain=gain, rate=float(rate), decimation=factor)
        return Amplifier(**self._name_and_units(plain=True), gain=gain)

    def _analog(self, poles: Any, zeros: Any, a0: float, a0_frequency: float, hertz: bool) -> Stage:
        turn = 1.0 if hertz else math.tau
        s = 1j * turn * float(a0_frequency or 0)
        with np.errstate(all="ignore"):
            level = float(abs(a0 * np.prod(s - zeros) / np.prod(s - poles)))
        gain = self.gain * (-1 if a0 < 0 else 1)
        if not abs(level - 1) <= TOLERANCE:
            self.notes.append(
                f"A0 = {a0:g} gives {level:.4g} instead of 1 at {a0_frequency:g} Hz; it is "
                "recomputed from the poles and zeros."
            )
        elif a0_frequency == self.frequency == self.reference:
            gain *= level
        if not len(poles) and not len(zeros):
            return self._gain_stage(gain)
        frequency = self.frequency
        if not frequency and (0 in poles or 0 in zeros):
            frequency = float(a0_frequency or self.reference or 1)
        scale = math.tau / turn
        return PoleZero.from_roots(
            poles * scale, zeros * scale, **self._name_and_units(), gain=gain, frequency=frequency
        )

    def _digital(self, numerator: Any, denominator: Any) -> Stage:
        """Build a digital stage from its numerator and denominator, which is None for a FIR."""
        source = self.source
        if len(numerator) == 1 and (denominator is None or len(denominator) == 1):
            return self._gain_stage(self.gain)
        rate = self._stated_rate() or (self.before and Chain(tuple(self.before)).rate)
        if not rate:
            raise InputError("a digital filter needs its sampling rate. Add the decimation entry.")
        rate, correction = float(rate), 0.0
        if denominator is None:
            if (total := numerator.sum()) and abs(total - 1) > TOLERANCE:
                note = f"the FIR coefficients sum to {total:.4g}; they are rescaled to 1."
                self.notes.append(note)
                numerator = numerator / total
            if np.array_equal(numerator, numerator[::-1]):
                correction = (len(numerator) - 1) / 2 / rate
            else:
                correction = float(source.decimation_correction or 0)
        stage = Digital(
            **self._name_and_units(),
            gain=self.gain,
            rate=rate,
            numerator=numerator,
            denominator=(1.0,) if denominator is None else denominator,
            decimation=int(source.decimation_factor or 1),
            correction=correction,
        )
        self.notes += order_notes(stage, self.frequency)
        level = float(abs(stage.remainder(np.array(self.frequency))))
        if self.frequency == self.reference or not level > 1e-9:
            return stage
        return replace(stage, gain=self.gain / level)


def _polynomial(roots: Any, length: int) -> Any:
    coefficients = np.atleast_1d(np.poly(roots)).real
    return np.pad(coefficients, (length - len(coefficients), 0))


def stated_errors(source: Any, stage: Stage) -> list[RootError]:
    """Return the errors of poles and zeros in the ObsPy stage `source`, once read as `stage`."""
    kind = getattr(source, "pz_transfer_function_type", "")
    if not kind.startswith("LAPLACE"):
        return []
    scale, found = math.tau if "HERTZ" in kind else 1.0, []
    for side in ("poles", "zeros"):
        for root in getattr(source, side):
            errors = root.lower_uncertainty, root.upper_uncertainty
            minus, plus = (scale * complex(error or 0) for error in errors)
            if not (minus or plus):
                continue
            value, roots = scale * complex(root), getattr(transfer_of_stage(stage), side)
            nearest = complex(min(roots, key=lambda r: abs(r - value), default=math.inf))
            if abs(nearest - value) <= _SAME_ROOT * abs(value):
                found.append(RootError(stage.name, side, nearest, minus, plus))
    return found
