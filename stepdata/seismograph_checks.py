"""Warn of implausible seismograph constants: a magnification 1000 times off, or ε as damping."""

import math
from dataclasses import replace

from instrument_sim import units
from instrument_sim.chain import Chain, transfer_of
from instrument_sim.magnification import curve_peak, magnification_at
from instrument_sim.stages.hardware import Galvanometer, Seismometer, WoodAnderson
from instrument_sim.stages.seismographs import Mechanical, Seismograph
from stepdata.physical_ranges import Range

#: The WWSSN's short periods ran at 3125 to 400 000, and telemetered film reached a few million.
SHORT_PERIOD = Range("a short-period magnification", "", (500, 1e7), (0, math.inf), {})
#: From the Kirnos's low-gain channels to the high-gain long-period stations.
LONG_PERIOD = Range("a long-period magnification", "", (50, 3e5), (0, math.inf), {})
#: From Milne's pendulum to the Wood-Anderson.
PENDULUM = Range("a pendulum's magnification", "", (4, 5e3), (0, math.inf), {})
#: An instrument whose band reaches beyond this period (s) is a long-period one.
_LONG_PERIOD_S = 3.0
#: At this period (s) a pendulum has its static magnification.
_STATIC_PERIOD_S = 1e-3
#: Pens were damped below critical, and ε is above 1; this leaves room for a rounded fit.
_MOST_PEN_DAMPING = 1.2


def with_doubts(chain: Chain, place: object = "") -> Chain:
    """Return the chain with a warning note for each implausible constant, its numbers unchanged."""
    doubts = [d for d in doubts_of(chain) if not any(d in note for note in chain.notes)]
    notes = [f"{place or chain.name or 'the model'}: {doubt}" for doubt in doubts]
    return replace(chain, notes=(*chain.notes, *notes)) if notes else chain


def doubts_of(chain: Chain) -> list[str]:
    first = chain.stages[0]
    if chain.output_unit != "mm" or chain.input_unit not in units.GROUND:
        return []
    if isinstance(first, Seismometer) and isinstance(chain.stages[-1], Galvanometer):
        return []  # in V/(m/s) and mm/V: no number of it is a magnification
    doubts = [_magnification_doubt(chain)]
    if isinstance(first, Mechanical) and first.damping > _MOST_PEN_DAMPING:
        doubts.append(
            f"a damping of {first.damping:g} times critical is unusual for a pen. If it is the "
            "ratio ε, give it as damping_ratio."
        )
    return [doubt for doubt in doubts if doubt]


def _magnification_doubt(chain: Chain) -> str:
    first, peak = chain.stages[0], curve_peak(chain)
    value, pendulum = peak.magnification, isinstance(first, Mechanical | WoodAnderson)
    zeros = transfer_of(chain, "m").power
    usual = LONG_PERIOD if peak.longest > _LONG_PERIOD_S and zeros > 0 else SHORT_PERIOD
    if pendulum or (usual is LONG_PERIOD and zeros == 2):
        usual = PENDULUM
        value = float(magnification_at(chain, _STATIC_PERIOD_S)) if pendulum else value
    if zeros != 2 and peak.shortest == 0 and peak.longest < math.inf:
        return ""  # it rises without end, so it has no one magnification
    plain = isinstance(first, Seismograph | WoodAnderson)
    scales = [abs(stage.parameters[stage.SCALE]) for stage in chain.stages if stage.SCALE]
    low, high = usual.usual
    if low <= value <= high or (plain and math.prod(scales) == 1):  # 1 leaves the ground's size
        return ""
    if value > high:
        return usual.doubt(value, "Is it in mm per m? A magnification is 1000 times smaller.")
    if plain:
        return usual.doubt(value, "Is it in thousands?")
    return usual.doubt(
        value,
        "A gain from m to mm is 1000 times the magnification. If you entered the magnification, "
        "amplitudes come out 1000 times too large: write magnification in place of gain, or "
        "multiply by 1000.",
    )
