"""Parse a transfer function that is typed as a formula in s. The text is never evaluated."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from instrument_sim import limits
from instrument_sim.errors import InputError


class Node(NamedTuple):
    """A node of a parsed formula.

    A "number" or a "name" has its `value`; "s" and "pi" have nothing; a "sum" has `parts`
    (node, sign), and a "product" has `parts` (node, exponent).
    """

    kind: str
    value: Any = None
    parts: tuple[tuple["Node", float], ...] = ()


RESERVED = ("s", "pi", "sqrt")
PARAMETER = r"[^\W\d_]\w{0,39}"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*)|(?P<sign>\*\*|[-+*/^()\[\]{}])|(?P<other>\S))"
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("·⋅∙×∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | {"π": " pi ", "√": " sqrt "}
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


def plain_name(name: str) -> str:
    """Normalise a parameter's name, so that look-alikes such as ω₀ and ω0 are the same."""
    return unicodedata.normalize("NFKC", name)


@lru_cache(maxsize=64)
def parse(text: str) -> Node:
    """Parse a formula into a tree, or raise an InputError that says where it goes wrong."""
    limits.enforce(len(text), limits.FORMULA_LENGTH, "characters of formula", "Split the stage.")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: f"^({raised[0].translate(_RAISED)})", text)
    # What manuals put in front; "H(s) =" is no part of the function.
    text = re.sub(r"^\s*[A-Za-z]\w*\s*\(\s*s\s*\)\s*=", "", text)
    parser = _Parser(text.translate(_SPELLINGS))
    tree = parser.sum(0)
    if parser.ahead:
        raise parser.error(f'"{parser.ahead}" closes nothing. Check the brackets.')
    return tree


def names_in(node: Node) -> list[str]:
    """List the parameters and the variable s in a parsed formula, as often as they occur."""
    if node.kind in ("name", "s"):
        return [node.value or "s"]
    return [name for part, _ in node.parts for name in names_in(part)]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.tokens = [(m.lastgroup, m[0].strip(), m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append((None, "", len(text)))
        for index, (kind, word, _) in enumerate(self.tokens):
            if kind == "other":
                self.at = index
                raise self.error(
                    f"{word!r} has no meaning in a formula. Use numbers with a decimal point, "
                    "parameters, s, pi, sqrt, + - * / ^ and brackets."
                )

    @property
    def ahead(self) -> str:
        return self.tokens[self.at][1]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][1]

    def error(self, message: str) -> InputError:
        rest = " ".join(self.text[self.tokens[self.at][2] :].split())[:20]
        return InputError(f"at {repr(rest) if rest else 'the end'} of the formula, {message}")

    def sum(self, depth: int) -> Node:
        limits.enforce(depth, limits.NESTING, "levels of brackets", "Simplify the formula.")
        parts = [(self.product(depth), 1)]
        while self.ahead in ("+", "-"):
            sign = 1 if self.take() == "+" else -1
            parts.append((self.product(depth), sign))
        return parts[0][0] if len(parts) == 1 else Node("sum", parts=tuple(parts))

    def product(self, depth: int) -> Node:
        parts = [(self.signed(depth), 1)]
        while self.ahead not in ("", "+", "-", *_CLOSING.values()):
            if self.ahead in ("*", "/"):
                exponent = 1 if self.take() == "*" else -1
                parts.append((self.signed(depth), exponent))
                continue
            if self.ahead in ("^", "**"):
                raise self.error("a power is raised again. Put brackets around the first.")
            if self.tokens[self.at][0] == "number":
                raise self.error("a number follows without a sign. Put * or ^ before it.")
            if parts[-1][1] < 0:
                raise self.error(
                    "it is unclear whether this factor multiplies or divides. Put the whole "
                    "denominator in brackets, or write * before the factor."
                )
            parts.append((self.power(depth), 1))
        return parts[0][0] if len(parts) == 1 else Node("product", parts=tuple(parts))

    def signed(self, depth: int) -> Node:
        negative = self.ahead in ("+", "-") and self.take() == "-"
        node = self.power(depth)
        return Node("product", parts=((Node("number", -1), 1), (node, 1))) if negative else node

    def power(self, depth: int) -> Node:
        base = self.atom(depth)
        if self.ahead not in ("^", "**"):
            return base
        self.take()
        return self.raised(base, self.exponent())

    def raised(self, base: Node, exponent: float) -> Node:
        if exponent != int(exponent) and "s" in names_in(base):
            raise self.error("s lies under a root, which is not rational. Use whole powers of s.")
        whole = int(exponent) if exponent == int(exponent) else exponent
        return Node("product", parts=((base, whole),))

    def exponent(self) -> float:
        """Read an exponent: a number with its sign, or a fraction in brackets."""
        closing = _CLOSING[self.take()] if self.ahead in _CLOSING else ""
        sign = -1 if self.ahead in ("+", "-") and self.take() == "-" else 1
        remedy = "an exponent must be a number, such as 2, -1 or (1/2). Write it so."
        value = self.number(remedy)
        if closing and self.ahead == "/":
            self.take()
            value /= self.number(remedy) or float("nan")
        elif value == 1 and self.ahead == "/" and self.tokens[self.at + 1][0] == "number":
            raise self.error("it is unclear whether this is a root. For one, write ^(1/2).")
        if closing and self.ahead != closing:
            raise self.error(remedy)
        self.at += bool(closing)
        if not value <= limits.FORMULA_DEGREE:
            raise self.error(f"an exponent exceeds the limit of {limits.FORMULA_DEGREE}. Check it.")
        return sign * value

    def number(self, otherwise: str) -> float:
        if self.tokens[self.at][0] != "number":
            raise self.error(otherwise)
        value, digits = float(self.ahead), self.ahead.lower().partition("e")[0]
        if digits.strip("0.") and not limits.SMALLEST <= value <= limits.LARGEST:
            raise self.error("a number is not 0 or of size 1e-30 to 1e30. Check it.")
        self.take()
        return int(value) if value.is_integer() and value < 2**53 else value

    def atom(self, depth: int) -> Node:
        if self.ahead in _CLOSING:
            closing = _CLOSING[self.take()]
            inner = self.sum(depth + 1)
            if self.ahead != closing:
                raise self.error(f'"{closing}" is missing. Check the brackets.')
            self.take()
            return inner
        if self.tokens[self.at][0] != "name":
            return Node("number", self.number("a number, a name or a bracket is missing. Add it."))
        word = plain_name(self.take())
        if word == "sqrt":
            if self.ahead not in _CLOSING:
                raise self.error("sqrt needs brackets. Write sqrt(…).")
            return self.raised(self.atom(depth), 0.5)
        return Node(word) if word in RESERVED else Node("name", word)
