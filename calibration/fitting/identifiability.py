"""Find free parameters that no record could tell apart, and the combination that it shows.

A record shows the transfer function: the coefficients of its monic factors, and its gain. If their
derivatives by the free parameters are dependent at arbitrary values, they are so at all. The
derivatives are exact and quick; SymPy is imported only to name the combination.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np

from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.linear.error_propagation import Factor, factors_of

#: The name of the factor that the fit leaves free when no parameter of the chain stands for it.
GAIN = "gain"
#: Logarithmic derivatives are near 1; where they are dependent, rounding leaves less than this.
_DEPENDENT = 1e-10
#: A parameter takes part in a dependence if its share of it is above rounding.
_INVOLVED = 1e-7
#: Free values are moved by up to this share, off any coincidence such as two equal periods.
_NUDGE = 0.01
#: The symbolic coefficients of a longer polynomial are too long to read, and slow to build.
_LONGEST_NAMED = 9


def dependence_among(
    path: Chain, free: Sequence[str], gain: str | None, *, tap: bool
) -> tuple[list[str], list[str], str]:
    """Return the parameters that cannot all be determined, those to fix, and an explanation.

    `gain` names the fit's own factor, unless that is fixed. A `tap` shows only the poles.
    """
    shares = np.random.default_rng(0).uniform(1 - _NUDGE, 1, len(free))
    values = {name: path.parameters[name] * share for name, share in zip(free, shares, strict=True)}
    with suppress(ValueError):  # at the edge of stability
        path = path.with_parameters(values)
    factors = [factor for stage in path.stages for factor in factors_of(stage, free)]
    places, slopes = _coefficient_slopes(factors, tap)
    slopes = slopes * np.array([value or 1.0 for value in values.values()])
    names = list(free)
    if gain and not tap:
        names, slopes = [gain, *names], np.column_stack([np.eye(len(slopes))[0], slopes])
    kept = _independent_rows(slopes.T)
    idle = [n for n, column in zip(names, slopes.T, strict=True) if _rank(column[None]) == 0]
    null = np.linalg.svd(slopes)[2][len(kept) :]
    involved = np.abs(null).max(axis=0, initial=0) > _INVOLVED
    tied = [name for name in compress(names, involved) if name not in idle]
    parts = []
    if idle:
        shown = "the poles, which alone a tap shows" if tap else "the response"
        parts.append(f"the data cannot determine {_join_words(idle)}, with no effect on {shown}")
    if tied:
        tied_slopes = slopes[:, np.isin(names, tied)]
        short = all(len(factor.terms) <= _LONGEST_NAMED for factor in factors)
        combination = _combination(path, tied, places, tied_slopes) if short else ""
        shown = combination or "combinations of them"
        parts.append(f"the data cannot tell {_join_words(tied)} apart: they determine only {shown}")
    return idle + tied, [n for index, n in enumerate(names) if index not in kept], "; ".join(parts)


def _coefficient_slopes(factors: list[Factor], tap: bool) -> tuple[list[tuple[int, int]], Floats]:
    """Return each monic coefficient's (factor, term), and log derivatives of gain and these."""
    gain = np.zeros(factors[0].slopes.shape[1])
    monic: dict[int, tuple[Floats, Floats]] = {}
    for index, (side, terms, slopes) in enumerate(factors):
        lead = np.flatnonzero(terms)[0]
        gain += side * slopes[lead] / terms[lead]
        scaled = terms / terms[lead]
        changes = (slopes - np.outer(scaled, slopes[lead])) / terms[lead]
        factor = scaled, changes / np.where(scaled, scaled, 1)[:, None]
        twins = (i for i in monic if factors[i].side != side and _are_equal(monic[i], factor))
        if (cancelled := next(twins, None)) is None:
            monic[index] = factor
        else:
            del monic[cancelled]
    seen = [index for index in monic if factors[index].side < 0 or not tap]
    places = [(index, term) for index in seen for term in range(len(monic[index][0]))]
    return places, np.array([gain * (not tap), *(monic[i][1][term] for i, term in places)])


def _are_equal(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> bool:
    close = (np.allclose(a, b, rtol=_DEPENDENT, atol=0) for a, b in zip(one, other, strict=True))
    return len(one[0]) == len(other[0]) and all(close)


def _rank(rows: Floats) -> int:
    return int(np.linalg.matrix_rank(rows, tol=_DEPENDENT))


def _independent_rows(rows: Floats) -> list[int]:
    """Return the indices of the rows that are linearly independent of those before them."""
    kept: list[int] = []
    for index in range(len(rows)):
        if _rank(rows[[*kept, index]]) > len(kept):
            kept.append(index)
    return kept


def _symbolic_coefficients(
    path: Chain, tied: list[str], places: list[tuple[int, int]]
) -> tuple[list[Any], list[Any]]:
    """Return the gain and the monic coefficients as formulas, and the symbols of `tied`."""
    import sympy

    short = {name: name.rpartition(".")[2] for name in (*path.parameters, *{GAIN} & {*tied})}
    counts = Counter(short.values())
    labels = {name: label if counts[label] == 1 else name for name, label in short.items()}
    symbols = {name: sympy.Symbol(label, positive=True) for name, label in labels.items()}
    polynomials: list[list[Any]] = []
    try:
        for stage in path.stages:
            own = {
                name: symbols[f"{stage.name}.{name}"] if value else sympy.S.Zero
                for name, value in stage.parameters.items()
            }
            sections = stage.sections(own, 2 * sympy.pi)
            polynomials += [[sympy.S.One * t for t in side] for each in sections for side in each]
    except TypeError:  # a custom stage that takes only floats
        return [], []
    leads = [next(term for term in terms if not term.is_zero) for terms in polynomials]
    gain = math.prod(lead ** (-1) ** index for index, lead in enumerate(leads))
    shown = [gain * symbols[GAIN] if GAIN in tied else gain]
    shown += [polynomials[index][term] / leads[index] for index, term in places]
    return shown, [symbols[name] for name in tied]


def _combination(path: Chain, tied: list[str], places: list[tuple[int, int]], rows: Floats) -> str:
    """Name the simplest combinations of the `tied` parameters that a record determines."""
    import sympy

    shown, unknowns = _symbolic_coefficients(path, tied, places)
    if not shown:
        return ""
    informative = [row for row in range(len(shown)) if _rank(rows[[row]])]
    forms = {row: _strip_constants(shown[row], unknowns) for row in informative}
    order = sorted(forms, key=lambda row: sympy.count_ops(forms[row]))
    chosen = [forms[order[index]] for index in _independent_rows(rows[order])]
    texts = [str(form).replace("**", "^").replace("*", "·") for form in chosen]
    if len(chosen) > 1:
        return f"the combinations {_join_words(texts)}"
    product = "ratio" if "/" in texts[0] else "product"
    kind = "sum" if chosen[0].is_Add else product if chosen[0].is_Mul else "combination"
    return f"the {kind} {texts[0]}"


def _strip_constants(form: Any, unknowns: list[Any]) -> Any:
    """Strip known factors, terms and powers from a formula: 2π·sqrt(k/m) becomes k/m."""
    import sympy

    form = form.xreplace({x: sympy.Rational(f"{float(x):.12g}") for x in form.atoms(sympy.Float)})
    before = None
    while form != before:
        before = form
        form = sympy.factor_terms(form).as_independent(*unknowns, as_Add=False)[1]
        form = form.as_independent(*unknowns, as_Add=True)[1]
        if form.is_Mul or form.is_Pow:
            powers = form.as_powers_dict()
            unit = min(abs(power) for power in powers.values())
            unit *= -1 if all(power < 0 for power in powers.values()) else 1
            form = math.prod(base ** (power / unit) for base, power in powers.items())
    return form


def _join_words(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
