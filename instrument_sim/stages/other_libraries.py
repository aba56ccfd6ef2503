"""The linear systems of other libraries as stages.

A python-control system states its units by the names of its two signals. A SciPy system, a SymPy
expression and ObsPy's dictionary of poles and zeros have no place for units, so those that are
not given are assumed, with a note.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from instrument_sim import limits, units
from instrument_sim.argument_checks import is_a
from instrument_sim.array_types import Complexes, Floats
from instrument_sim.errors import InputError, located
from instrument_sim.stages.base import NAME, Stage, is_number
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.pole_zero import PoleZero

#: A root, or its real part, this far below the size of its matrix or itself is rounding.
_ROUNDING = 1e-13
#: Eigenvalues scatter a repeated zero around the origin, and bring infinite ones into view.
#: Zeros are put back if that changes the response at the poles by less than this.
_UNSEEN = 1e-6
#: The stage must match the system this well, from a decade below its poles to one above.
_AGREES = 1e-4
#: The keys of ObsPy's dictionary. Its sensitivity already holds the last two.
_OBSPY_KEYS = ("poles", "zeros", "gain", "sensitivity", "seismometer_gain", "digitizer_gain")

#: A known unit, and the size of the stated unit in it.
_Unit = tuple[str, float]
#: Makes the stage from a system, the factor that its units call for, and the stage's fields.
_Converter = Callable[[Any, float, dict[str, Any]], Stage]


def is_system(value: object) -> bool:
    """Tell whether a value is a linear system of python-control, SciPy, SymPy or ObsPy."""
    return is_a(value, "control", "InputOutputSystem") or lacks_units(value)


def lacks_units(value: object) -> bool:
    """Tell whether it is a SciPy system, a SymPy expression or an ObsPy pole-zero dictionary."""
    if isinstance(value, Mapping):
        return "poles" in value
    return is_a(value, "scipy", "LinearTimeInvariant") or is_a(value, "sympy", "Expr")


def stage_of(system: Any, spare_name: str) -> Stage:
    """Convert a python-control system to a pole-zero stage, or a digital one if it is discrete."""
    import control

    with located(f"python-control system {system.name}"):
        if not isinstance(system, control.TransferFunction | control.StateSpace):
            raise InputError("it has no poles and zeros. Give a TransferFunction or a StateSpace.")
        _require_siso(system.ninputs, system.noutputs, "Pick one of each, as system[0, 0].")
        takes, gives = _signal_units(system)
        name = system.name if re.fullmatch(NAME, system.name) else _name(takes, spare_name)
        return _stage(_from_control, system, name, takes, gives)


def stage_with_units(
    system: Any,
    spare_name: str,
    input_unit: str | None,
    output_unit: str | None,
    *,
    stated: bool = False,
) -> tuple[Stage, list[str]]:
    """Convert a system that states no units to a stage, with a note on each assumption.

    The units are those of its neighbours in a chain, unless the user has `stated` them. Without
    them it takes m/s, and turns ground motion into V, or into counts if it is ObsPy's.
    """
    convert: _Converter
    if isinstance(system, Mapping):
        kind, convert, recorded = "the pole-zero dictionary", _from_obspy, "counts"
    elif is_a(system, "sympy", "Expr"):
        kind, convert, recorded = "the SymPy expression", _from_sympy, "V"
    else:
        kind, convert, recorded = "the SciPy system", _from_scipy, "V"
    with located(kind):
        takes = units.parse_unit(input_unit or "m/s", trace=not stated)
        usual = recorded if takes[0] in units.GROUND else takes[0]
        gives = units.parse_unit(output_unit or usual, trace=True)
        stage = _stage(convert, system, _name(takes, spare_name), takes, gives)
    notes = _obspy_notes(system) if isinstance(system, Mapping) else []
    if not (stated and input_unit and output_unit):
        notes.append(
            f"states no units, so it is taken as {output_unit or usual} per {input_unit or 'm/s'}. "
            "To state them, use load_model(model, input_unit=…, output_unit=…)."
        )
    return stage, [f"{stage.name}: {kind} {note}" for note in notes]


def _name(takes: _Unit, spare_name: str) -> str:
    return "sensor" if takes[0] in units.GROUND else spare_name


def _stage(convert: _Converter, system: Any, name: str, takes: _Unit, gives: _Unit) -> Stage:
    fields = {"name": name, "input_unit": takes[0], "output_unit": gives[0]}
    try:
        with np.errstate(all="ignore"):
            return convert(system, gives[1] / takes[1], fields)
    except np.linalg.LinAlgError:
        raise InputError("its coefficients are not all finite. Check them.") from None


def _require_siso(inputs: int, outputs: int, remedy: str) -> None:
    if (inputs, outputs) != (1, 1):
        raise InputError(f"it has {inputs} inputs and {outputs} outputs. {remedy}")


def _signal_units(system: Any) -> tuple[_Unit, _Unit]:
    (takes,), (gives,) = system.input_labels, system.output_labels
    try:
        # Control engineers call signals "v" and "a" for velocity and acceleration.
        if {takes, gives}.isdisjoint({"v", "a"}):
            return units.parse_unit(takes), units.parse_unit(gives, trace=True)
    except InputError:
        pass
    raise InputError(
        f'its signals "{takes}" and "{gives}" do not state units. Name them by their units, as in '
        f'control.tf(system, inputs="m/s", outputs="V"). Units are {", ".join(units.KNOWN)}.'
    )


def _from_control(system: Any, factor: float, fields: dict[str, Any]) -> Stage:
    if system.isdtime(strict=True):
        return _digital_stage(system, factor, fields)
    poles, zeros = _snap_poles(system.poles()), _zeros_of(system)
    if poles.any():
        zeros = _snap_zeros(zeros, *_corner_range(poles))
    return _analog_stage(poles, zeros, lambda s: factor * system(s), fields)


def _zeros_of(system: Any) -> Complexes:
    """Return a system's zeros. Matrices are balanced, or rounding would depend on the gain."""
    if is_a(system, "control", "StateSpace") and system.nstates:
        import control
        from scipy.linalg import matrix_balance

        m = matrix_balance(np.block([[system.A, system.B], [system.C, system.D]]), permute=False)[0]
        system = control.ss(m[:-1, :-1], m[:-1, -1:], m[-1:, :-1], m[-1:, -1:])
    return np.asarray(system.zeros(), dtype=complex)


def _from_scipy(system: Any, factor: float, fields: dict[str, Any]) -> Stage:
    if is_a(system, "scipy", "ZerosPolesGainContinuous") and np.ndim(system.zeros) == 1:
        return _from_roots(system.poles, system.zeros, factor * system.gain, fields)
    import control

    interval, remedy = system.dt or 0, "Give a system with one of each."
    if is_a(system, "scipy", "StateSpace"):
        _require_siso(system.inputs, system.outputs, remedy)
        matrices = system.A, system.B, system.C, system.D
        return _from_control(control.ss(*matrices, interval), factor, fields)
    ratio = system.to_tf()
    _require_siso(1, len(np.atleast_2d(ratio.num)), remedy)
    if np.iscomplexobj(ratio.num) or np.iscomplexobj(ratio.den):
        raise InputError("its coefficients are complex. Give each complex root its conjugate.")
    return _from_control(control.tf(ratio.num, ratio.den, interval), factor, fields)


def _from_obspy(paz: Mapping[str, Any], factor: float, fields: dict[str, Any]) -> Stage:
    gain, sensitivity = paz.get("gain"), paz.get("sensitivity", 1.0)
    if "zeros" not in paz or not (is_number(gain) and is_number(sensitivity)):
        raise InputError(
            'it needs "poles" and "zeros" in rad/s, and the numbers "gain" (A0) and "sensitivity". '
            "Give all four."
        )
    return _from_roots(paz["poles"], paz["zeros"], factor * paz["gain"] * sensitivity, fields)


def _obspy_notes(paz: Mapping[str, Any]) -> list[str]:
    notes = []
    if "sensitivity" not in paz:
        notes.append('has no "sensitivity", so its "gain" is taken as the whole factor.')
    if unused := [str(key) for key in paz if key not in _OBSPY_KEYS]:
        notes.append(f"has keys that are not used: {', '.join(unused)}.")
    return notes


def _from_sympy(expression: Any, factor: float, fields: dict[str, Any]) -> Stage:
    """Convert a SymPy expression factor by factor, since one expanded polynomial loses accuracy."""
    import sympy

    if others := sorted({str(symbol) for symbol in expression.free_symbols} - {"s"}):
        values = ", ".join(f'"{name}": …' for name in others)
        raise InputError(
            f"it has symbols other than s. Give their values, as in FormulaStage(transfer="
            f"expression, parameters={{{values}}}, input_unit=…, output_unit=…). A chain "
            "gives numbers with symbolic(numbers=True)."
        )
    s = sympy.Symbol("s")
    whole = {n: sympy.Integer(n) for n in expression.atoms(sympy.Float) if float(n).is_integer()}
    ratio = sympy.together(expression.xreplace(dict.fromkeys(expression.free_symbols, s) | whole))
    poles: list[complex] = []
    zeros: list[complex] = []
    gain = complex(factor)
    for part in sympy.Mul.make_args(ratio):
        base, power = part.as_base_exp() if part.has(s) else (part, sympy.S.One)
        if not (base.is_polynomial(s) and power.is_Integer):
            raise InputError("it is not a ratio of polynomials in s. Use whole powers of s only.")
        limits.enforce(abs(int(power)), limits.FORMULA_DEGREE, "equal roots", "Simplify the model.")
        terms = np.array([complex(term) for term in sympy.Poly(base, s).all_coeffs()])
        terms = terms if terms.imag.any() else terms.real
        gain *= terms[0] ** int(power)
        (zeros if power > 0 else poles).extend(abs(int(power)) * np.roots(terms).tolist())
    return _from_roots(poles, zeros, gain, fields)


def _from_roots(poles: Any, zeros: Any, gain: complex, fields: dict[str, Any]) -> PoleZero:
    """Make the stage gain · Π(s − zero) / Π(s − pole)."""
    try:
        poles, zeros = (np.asarray_chkfinite(list(map(complex, side))) for side in (poles, zeros))
    except (TypeError, ValueError):
        raise InputError("poles and zeros must be lists of numbers, in rad/s.") from None

    def response(s: Complexes) -> Complexes:
        return gain * np.prod(s[:, None] - zeros, axis=1) / np.prod(s[:, None] - poles, axis=1)

    return _analog_stage(_snap_poles(poles), zeros, response, fields)


def _snap_poles(given: Any) -> Complexes:
    """Move poles onto the origin or the imaginary axis if only rounding keeps them off it."""
    poles = np.array(given, dtype=complex)
    poles[np.abs(poles) < _ROUNDING * np.abs(poles).max(initial=0)] = 0
    poles.real[np.abs(poles.real) < _ROUNDING * np.abs(poles)] = 0
    return poles


def _corner_range(poles: Complexes) -> tuple[float, float]:
    """Return the lowest and the highest corner frequency of the poles, in rad/s."""
    corners = np.abs(poles[poles != 0])
    return (corners.min(), corners.max()) if len(corners) else (math.tau, math.tau)


def _analog_stage(
    poles: Complexes,
    zeros: Complexes,
    response: Callable[[Complexes], Complexes],
    fields: dict[str, Any],
) -> PoleZero:
    """Make the pole-zero stage with these roots, scaled to `response` and checked against it."""
    low, high = _corner_range(poles)
    roots = np.concatenate([poles, zeros])
    frequency = 1.0 if np.all(np.abs(roots - 1j * math.tau) > _AGREES) else 1.1
    shape = PoleZero.from_roots(poles, zeros, gain=1.0, frequency=frequency, **fields)
    # An even count of steps would put a point on a lone resonance.
    f: Floats = np.append(frequency, np.geomspace(low / 10, high * 10, 12) / math.tau)
    gains = response(1j * math.tau * f) / shape.response(f)
    gain = float(gains[0].real)
    if not gain or not np.all(np.abs(gains / gain - 1) < _AGREES):
        raise InputError(
            "it is zero, or its poles and zeros do not give back its response. Build it from "
            "transfer functions, or give its parts as separate stages."
        )
    return shape.with_parameters({"gain": gain})


def _snap_zeros(zeros: Complexes, low: float, high: float) -> Complexes:
    """Undo rounding in zeros: put those near the origin onto it, and drop the infinite ones."""
    zeros = np.array(sorted(zeros[np.isfinite(zeros)], key=abs), dtype=complex)
    for count in range(len(zeros), 0, -1):
        if np.abs(np.poly(zeros[:count] / low)[1:]).max() < _UNSEEN:
            zeros[:count] = 0
            break
    for first in range(np.count_nonzero(zeros == 0), len(zeros)):
        if np.abs(np.poly(high / zeros[first:])[1:]).max() < _UNSEEN:
            return zeros[:first]
    return zeros


def _digital_stage(system: Any, factor: float, fields: dict[str, Any]) -> Digital:
    import control

    if system.dt is True:
        raise InputError("it is discrete, with no sampling interval. Give dt in seconds.")
    above, below = (np.asarray(side[0][0], float) for side in control.tfdata(system))
    limits.enforce(len(below), limits.COEFFICIENTS, "coefficients", "Simplify the model.")
    if len(above) > len(below):
        raise InputError("it answers before its input comes. Give it as many poles as zeros.")
    feedback = np.trim_zeros(below, "b")
    limits.enforce(len(feedback) - 1, limits.CHAIN_ORDER, "poles", "Simplify the model.")
    if np.abs(np.roots(feedback)).max(initial=0) > 1 + _UNSEEN:
        raise InputError("it is unstable. Its poles must lie within the unit circle.")
    return Digital(
        gain=factor,
        rate=1 / system.dt,
        numerator=tuple(np.pad(above, (len(below) - len(above), 0)) / below[0]),
        denominator=tuple(feedback / below[0]),
        **fields,
    )
