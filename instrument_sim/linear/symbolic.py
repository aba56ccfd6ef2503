"""Build a chain's transfer function as a SymPy expression."""

from collections.abc import Iterable

import sympy

from instrument_sim.linear.formula_parser import parse
from instrument_sim.linear.formula_sections import value_of_tree
from instrument_sim.stages.base import Stage
from instrument_sim.stages.formula import FormulaStage


def transfer_function(stages: Iterable[Stage], power: int, *, numbers: bool) -> sympy.Expr:
    """Return s^power times the stages, with `sensor.period` as the symbol `sensor_period`."""
    s = sympy.Symbol("s")
    expression = s**power
    for stage in stages:
        values = {
            name: sympy.Float(value) if numbers else sympy.Symbol(f"{stage.name}_{name}")
            for name, value in stage.parameters.items()
        }
        if isinstance(stage, FormulaStage):  # as it was typed
            constants = {"s": s, "pi": sympy.pi, "#one": sympy.S.One}
            expression = expression * value_of_tree(parse(stage.transfer), values | constants)
            continue
        for section in stage.sections(values, 2 * sympy.pi):
            above, below = (
                sum(term * s**order for order, term in enumerate(reversed(side)))
                for side in section
            )
            expression = expression * above / below
    return expression
