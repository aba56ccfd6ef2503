"""Convert an instrument chain to an ObsPy response, from which StationXML and RESP are written."""

import math
from typing import Any

import numpy as np

from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.linear.error_propagation import root_std
from instrument_sim.linear.transfer import Transfer
from instrument_sim.stages.base import Stage
from instrument_sim.stages.digital_and_tabulated import Digital, Tabulated
from instrument_sim.stages.hardware import Digitizer
from instrument_sim.stages.pole_zero import PoleZero
from instrument_sim.stages.seismographs import Electromagnetic

_UNIT_NAMES = {"m/s^2": "m/s**2", "counts": "count"}
#: A stated frequency of sensitivity is kept unless the response there is this far down.
_NULL = 1e-3


def reference_frequency(chain: Chain) -> float:
    """Return a frequency (Hz) in the chain's pass band, at which to state gains."""
    stated = [s.frequency for s in chain.stages if isinstance(s, PoleZero) and s.frequency]
    stated += [1 / s.period for s in chain.stages if isinstance(s, Electromagnetic)]
    frequency = min(stated[0] if stated else 1.0, (chain.rate or math.inf) / 5)
    for stage in chain.stages:
        if isinstance(stage, Tabulated):
            frequency = float(np.clip(frequency, stage.frequencies[0], stage.frequencies[-1]))
    return frequency if 0 < abs(chain.response(frequency)) < math.inf else 1.1 * frequency


def response_of(chain: Chain, stated: Any = None) -> Any:
    """Return a chain as an ObsPy response. Details that it lacks come from the `stated` one."""
    from obspy.core.inventory import InstrumentSensitivity, Response

    frequency = reference_frequency(chain)
    kept = float(getattr(getattr(stated, "instrument_sensitivity", None), "frequency", None) or 0)
    if kept > 0 and _NULL < abs(chain.response(kept) / chain.response(frequency)) < math.inf:
        frequency = kept
    stages = [_obspy_stage(chain, index, frequency) for index in range(len(chain.stages))]
    if stated and len(stated.response_stages) == len(stages):
        for stage, source in zip(stages, stated.response_stages, strict=True):
            stage.description = source.description
            for name in ("decimation_delay", "decimation_correction", "decimation_offset"):
                if None not in (getattr(stage, name), getattr(source, name)):
                    setattr(stage, name, getattr(source, name))
    size = math.copysign(abs(chain.response(frequency)), math.prod(s.stage_gain for s in stages))
    overall = InstrumentSensitivity(size, frequency, stages[0].input_units, stages[-1].output_units)
    return Response(instrument_sensitivity=overall, response_stages=stages)


def _obspy_stage(chain: Chain, index: int, frequency: float) -> Any:
    from obspy.core.inventory import response as r

    stage = chain.stages[index]
    transfer = transfer_of_stage(stage)
    level = float(abs(stage.response(np.array(frequency))))
    common: dict[str, Any] = {
        "stage_sequence_number": index + 1,
        "name": stage.name,
        "stage_gain": math.copysign(level, transfer.gain),
        "stage_gain_frequency": frequency,
        "input_units": _UNIT_NAMES.get(stage.input_unit, stage.input_unit),
        "output_units": _UNIT_NAMES.get(stage.output_unit, stage.output_unit),
    }
    if isinstance(stage, Digitizer):
        stage = Digital(name=stage.name, gain=stage.gain, rate=stage.rate)
    if isinstance(stage, Digital):
        fields = common | _digital_fields(stage, level)
        return r.CoefficientsTypeResponseStage(cf_transfer_function_type="DIGITAL", **fields)
    if isinstance(stage, Tabulated):
        # Readers interpolate such lists by splines, so it is listed finely enough for any rule.
        nodes = np.log(stage.frequencies)
        pieces = max(1, 6000 // len(nodes))
        steps = np.arange((len(nodes) - 1) * pieces + 1) / pieces
        grid = np.exp(np.interp(steps, np.arange(len(nodes)), nodes))
        values = stage.remainder(grid) * abs(stage.gain) / level
        rows = zip(grid, np.abs(values), np.degrees(np.angle(values)), strict=True)
        elements = [r.ResponseListElement(*row) for row in rows]
        return r.ResponseListResponseStage(response_list_elements=elements, **common)
    return r.PolesZerosResponseStage(
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=frequency,
        normalization_factor=abs(transfer.gain) / level,
        zeros=roots_with_errors(chain, index, "zeros"),
        poles=roots_with_errors(chain, index, "poles"),
        **common,
    )


def _digital_fields(stage: Digital, level: float) -> dict[str, Any]:
    """Return a digital stage's fields in the form that evalresp reads back to the same response.

    It takes a symmetric FIR as zero-phase, corrects the delay of other FIRs, and never that of a
    filter with a denominator.
    """
    above = np.array(stage.numerator)
    fields: dict[str, Any] = {
        "decimation_input_sample_rate": stage.rate,
        "decimation_factor": stage.decimation,
        "decimation_offset": 0,
        "decimation_delay": stage.correction,
        "decimation_correction": stage.correction,
    }
    centred = math.isclose(stage.correction * stage.rate, (len(above) - 1) / 2, abs_tol=1e-9)
    finite = stage.denominator == (1.0,) and abs(above.sum()) > 1e-6 * np.abs(above).sum()
    if finite and (centred or not np.array_equal(above, above[::-1])):
        gain = {"stage_gain": stage.gain * above.sum(), "stage_gain_frequency": 0.0}
        return fields | gain | {"numerator": list(above / above.sum()), "denominator": []}
    if stage.correction:
        raise InputError(
            f"response files cannot state the correction of stage {stage.name}. Set it to 0, or to "
            "half the length of a symmetric FIR."
        )
    numerator = list(above * abs(stage.gain) / level)
    return fields | {"numerator": numerator, "denominator": list(stage.denominator)}


def transfer_of_stage(stage: Stage) -> Transfer:
    return Transfer.of(stage.sections(stage.parameters, math.tau))


def roots_with_errors(chain: Chain, index: int, side: str) -> list[Any]:
    """Return a stage's "poles" or "zeros" for ObsPy. One that has moved loses its stated error."""
    stage, listed = chain.stages[index], []
    stated = [e for e in chain.root_errors if (e.stage, e.side) == (stage.name, side)]
    roots = getattr(transfer_of_stage(stage), side)
    for root, error in zip(roots, root_std(chain, index, side), strict=True):
        match = next((e for e in stated if abs(e.root - root) <= 1e-12 * abs(root)), None)
        if match and not error:
            stated.remove(match)
            listed.append(obspy_root(root, match.minus, match.plus))
        else:
            listed.append(obspy_root(root, error, error))
    return listed


def obspy_root(root: complex, minus: complex, plus: complex) -> Any:
    from obspy.core.util.obspy_types import ComplexWithUncertainties

    number = ComplexWithUncertainties(complex(root))
    if minus or plus:
        number.lower_uncertainty, number.upper_uncertainty = complex(minus), complex(plus)
    return number
