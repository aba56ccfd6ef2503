"""Turn a parsed formula into ratios of polynomials, keeping the factors that it was typed in."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from instrument_sim import limits
from instrument_sim.linear.formula_parser import Node
from instrument_sim.linear.transfer import Section

Terms = tuple[Any, ...]


class _Factored(NamedTuple):
    """A part of a formula as a gain times powers of polynomials.

    A polynomial is known by the node that it came from, so the denominators of a closed loop
    G/(1 + G·B) cancel whatever the parameters are.
    """

    gain: Any
    powers: dict[Node, int]


def sections_of_tree(tree: Node, values: Mapping[str, Any], turn: Any) -> list[Section]:
    """Return a parsed formula's sections. `values` and `turn` (2π) may be arrays or symbols."""
    polynomials: dict[Node, Terms] = {Node("s"): (1, 0)}
    gain, powers = _factorise(tree, values, turn, polynomials)
    above, below = (
        [polynomials[key] for key, power in powers.items() for _ in range(side * power)]
        for side in (1, -1)
    )
    return [Section((gain,)), *(Section(*p) for p in zip_longest(above, below, fillvalue=(1,)))]


def value_of_tree(node: Node, values: Mapping[str, Any]) -> Any:
    """Evaluate a parsed formula as written. `values` also holds "s", "pi" and the number "#one"."""
    if node.kind == "sum":
        return sum(sign * value_of_tree(part, values) for part, sign in node.parts)
    if node.kind == "product":
        result = values["#one"]
        for part, exponent in node.parts:
            halves = 2 * exponent
            exact = values["#one"] * int(halves) / 2 if halves == int(halves) else exponent
            result = result * value_of_tree(part, values) ** exact
        return result
    return values["#one"] * node.value if node.kind == "number" else values[node.value or node.kind]


def _factorise(
    node: Node, values: Mapping[str, Any], turn: Any, polynomials: dict[Node, Terms]
) -> _Factored:
    if node.kind == "s":
        return _Factored(1, {node: 1})
    if node.kind == "pi":
        return _Factored(turn / 2, {})
    if node.kind == "name":
        return _Factored(values[node.value], {})
    if node.kind == "number":  # as a float: whole numbers would grow without limit under powers
        return _Factored(float(node.value), {})
    parts = [(_factorise(part, values, turn, polynomials), n) for part, n in node.parts]
    result = _product(parts) if node.kind == "product" else _sum(node, parts, polynomials)
    for side in (1, -1):
        _check_degree({key: side * power for key, power in result.powers.items()}, polynomials)
    return result


def _check_degree(powers: Mapping[Node, int], polynomials: Mapping[Node, Terms]) -> None:
    degree = sum((len(polynomials[key]) - 1) * max(n, 0) for key, n in powers.items())
    limits.enforce(degree, limits.FORMULA_DEGREE, "poles or zeros in a formula", "Split the stage.")


def _product(parts: list[tuple[_Factored, float]]) -> _Factored:
    gain: Any = 1.0
    powers: dict[Node, int] = {}
    for part, exponent in parts:
        gain = gain * part.gain**exponent
        for key, power in part.powers.items():
            powers[key] = powers.get(key, 0) + power * int(exponent)
    return _Factored(gain, {key: power for key, power in powers.items() if power})


def _sum(
    node: Node, parts: list[tuple[_Factored, float]], polynomials: dict[Node, Terms]
) -> _Factored:
    keys = dict.fromkeys(key for part, _ in parts for key in part.powers)
    common = {key: min(part.powers.get(key, 0) for part, _ in parts) for key in keys}
    total: Terms = ()
    for part, sign in parts:
        left = {key: part.powers.get(key, 0) - common[key] for key in keys}
        _check_degree(left, polynomials)
        terms: Terms = (sign * part.gain,)
        for key, power in left.items():
            for _ in range(power):
                terms = _multiply_polynomials(terms, polynomials[key])
        total = tuple(a + b for a, b in zip_longest(total[::-1], terms[::-1], fillvalue=0))[::-1]
    common = {key: power for key, power in common.items() if power}
    if len(total) == 1:
        return _Factored(total[0], common)
    polynomials[node] = total
    return _Factored(1.0, common | {node: 1})


def _multiply_polynomials(one: Terms, other: Terms) -> Terms:
    product: list[Any] = [0] * (len(one) + len(other) - 1)
    for i, a in enumerate(one):
        for j, b in enumerate(other):
            product[i + j] = product[i + j] + a * b
    return tuple(product)
