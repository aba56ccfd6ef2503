"""Set a model to the magnification or attenuation in its name, as in "wwssn-sp:50000"."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located
from instrument_sim.model_file import check_keys
from instrument_sim.stages.base import is_number
from instrument_sim.stages.seismographs import Electromagnetic, Seismograph
from instrument_sim.units import MM_PER_M

#: No station's attenuator goes further (dB); a larger number is a magnification.
_MOST_ATTENUATION = 120
#: 50.000 may be 50 000, and 3.125 may be 3125.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d00|[1-9]\d?\.\d{3}")


def at_setting(chain: Chain, table: Mapping[str, Any], text: str | None) -> tuple[Chain, str]:
    """Return the chain at the setting `text`, and a phrase that says what was set.

    `table` is the [nominal] table of the model's file.
    """
    with located("nominal"):
        _check_nominal_table(chain, table)
    attenuator, period = table.get("attenuator"), table.get("period")
    meaning = f"magnification at {period:g} s" if period else "magnification"
    if not period and isinstance(chain.stages[0], Seismograph):
        meaning = f"{'normal' if 'coupling' in chain.stages[0].PARAMETERS else 'static'} {meaning}"
        meaning += " (V0)"
    meaning = "attenuation in dB" if attenuator else meaning
    value = _parse_setting(text or "", bool(attenuator))
    if value is None:
        given = f'"{text:.40}" is no {meaning}' if text else f"stations differ in their {meaning}"
        example = f"{chain.name}:{table.get('example', 1000)}"
        raise InputError(f"{given}. Give it after a colon, in plain digits, as in {example}.")
    chain, fact = replace(chain, name=f"{chain.name}:{value:.10g}"), f"{meaning}: {value:.10g}"
    if attenuator:
        gain = chain.parameters[attenuator] * 10 ** (-value / 20)
        return chain.with_parameters({attenuator: gain}), fact
    if "coupling" in table:
        coupling = _coupling_at(table["coupling"], value)
        chain = chain.with_parameters({f"{chain.stages[0].name}.coupling": coupling})
        fact += f", with a coupling of {coupling:.3g}"
    scale = next(f"{stage.name}.{stage.SCALE}" for stage in chain.stages if stage.SCALE)
    if period:
        now = float(abs(chain.response(1 / period, per="m"))) / MM_PER_M
        value *= chain.parameters[scale] / now
    return chain.with_parameters({scale: value}), fact


def _parse_setting(text: str, decibels: bool) -> float | None:
    found = re.fullmatch(
        r"(\d{1,12}(?:\.\d{1,12})?(?:e\+?\d{1,2})?)" + ("(db)?" if decibels else "(k)?"),
        re.sub(r"[\s_']", "", text.casefold()),
    )
    if not found or _THOUSANDS.fullmatch(found[0]):
        return None
    if decibels:
        return float(found[1]) if float(found[1]) <= _MOST_ATTENUATION else None
    return float(found[1]) * (1000 if found[2] else 1) or None


def _coupling_at(rows: list[list[float]], magnification: float) -> float:
    """Interpolate the coupling σ² for a magnification V from rows of (V, σ²).

    σ is proportional to the current through the galvanometer, so σ²/V² hardly changes.
    """
    known, couplings = np.array(sorted(rows), dtype=float).T
    ratio = np.interp(math.log(magnification), np.log(known), couplings / known**2)
    if ratio * magnification**2 > 1:
        raise InputError(
            f"a magnification of {magnification:.10g} needs a coupling above 1. This instrument "
            f"ran at {known[0]:g} to {known[-1]:g}. Check the magnification and the instrument."
        )
    return float(f"{ratio * magnification**2:.12g}")


def _check_nominal_table(chain: Chain, table: Mapping[str, Any]) -> None:
    check_keys(table, ("period", "coupling", "attenuator", "example"))
    if "attenuator" in table:
        if str(table["attenuator"]) not in chain.parameters:
            raise InputError('attenuator must name a gain, as in "amplifier.gain".')
        return
    if chain.output_unit != "mm" or not any(stage.SCALE for stage in chain.stages):
        raise InputError("a magnification needs a chain with a gain that ends in mm. Add one.")
    if "period" not in table and not isinstance(chain.stages[0], Seismograph):
        raise InputError('key "period" is missing. Give the period (s) of the magnification.')
    if "period" in table and not (is_number(table["period"]) and table["period"] > 0):
        raise InputError(f"period is {table['period']!r:.40}. Give seconds, above 0.")
    coupled = isinstance(chain.stages[0], Electromagnetic)
    if "coupling" in table and not (coupled and _are_positive_pairs(table["coupling"])):
        raise InputError(
            "give coupling as [magnification, σ²] pairs, for an electromagnetic stage."
        )


def _are_positive_pairs(rows: object) -> bool:
    if not rows or not isinstance(rows, list):
        return False
    paired = all(isinstance(row, list) and len(row) == 2 for row in rows)
    return paired and all(is_number(cell) and cell > 0 for row in rows for cell in row)
