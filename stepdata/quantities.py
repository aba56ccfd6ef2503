"""The quantities and units of amplitude readings, and the families of magnitude types."""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class Quantity(IntEnum):
    FILM = 0  # mm on film or paper
    COUNTS = 1
    DISPLACEMENT = 2  # of the ground, m
    VELOCITY = 3  # m/s
    ACCELERATION = 4  # m/s²
    TRACE = 5  # mm on a Wood-Anderson
    FILTERED = 6  # m of ground as a Wood-Anderson of magnification 1 and damping 0.7 draws it
    DURATION = 7  # s


class Unit(NamedTuple):
    """A unit of amplitude. Its `size` is in the base unit that is noted beside each `Quantity`."""

    quantity: Quantity
    size: float
    meaning: str


_LENGTHS = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_UNMAGNIFIED = "of Wood-Anderson at magnification 1 (IASPEI)"
UNITS = {
    "mm": Unit(Quantity.FILM, 1, "mm of film or paper"),
    "count": Unit(Quantity.COUNTS, 1, "counts"),
    "nm": Unit(Quantity.DISPLACEMENT, 1e-9, "nm of ground displacement"),
    "um": Unit(Quantity.DISPLACEMENT, 1e-6, "µm of ground displacement"),
    "ground-m": Unit(Quantity.DISPLACEMENT, 1, "m of ground displacement"),
    "wa-mm": Unit(Quantity.TRACE, 1, "mm of Wood-Anderson trace"),
    "wa-cm": Unit(Quantity.TRACE, 10, "cm of Wood-Anderson trace"),
    "wa-m": Unit(Quantity.TRACE, 1e3, "m of Wood-Anderson trace"),
    "wa-nm": Unit(Quantity.FILTERED, 1e-9, f"nm {_UNMAGNIFIED}"),
    "iaspei-m": Unit(Quantity.FILTERED, 1, f"m {_UNMAGNIFIED}"),
    **{
        name + per: Unit(quantity, size, f"{name}{per} of ground {quantity.name.lower()}")
        for per, quantity in (("/s", Quantity.VELOCITY), ("/s^2", Quantity.ACCELERATION))
        for name, size in _LENGTHS.items()
    },
    "s": Unit(Quantity.DURATION, 1, "seconds of duration"),
}
#: Agencies use bare metres for three things, 2080 times apart.
METRES = "m"
METRES_REMEDY = (
    "Give --unit wa-m for metres of Wood-Anderson trace, iaspei-m for the same at magnification "
    "1, or ground-m."
)
_RESPELLINGS = (
    (r"[μµ]", "u"),
    (r"microns?", "um"),
    (r"met(er|re)s?", "m"),
    (r"^nano", "n"),
    (r"^micro", "u"),
    (r"^milli", "m"),
    (r"^centi", "c"),
    (r"^(digital)?(counts|cts)$", "count"),
    (r"sec(ond)?s?", "s"),
    (r"/s(/s|\*s|\*\*2|2|²)$", "/s^2"),
    (r"^(wa|ground|iaspei)[-_]?", r"\1-"),
    (r"^(\w+?)[-_]?(wa|ground)$", r"\2-\1"),
    (r"^ground-(nm|um)$", r"\1"),
)


def unit_name(text: str) -> str:
    """Return a unit's name as `UNITS` spells it, or the text unchanged if it is no known unit.

    >>> [unit_name(text) for text in ("µm", "NM/SEC", "mm (WA)", "m/(s*s)", "furlong")]
    ['um', 'nm/s', 'wa-mm', 'm/s^2', 'furlong']
    """
    word = re.sub(r"[\s()\[\]]", "", text[:40].casefold())
    for pattern, replacement in _RESPELLINGS:
        word = re.sub(pattern, replacement, word)
    return word if word in UNITS or word == METRES else text


#: The types of amplitude and magnitude that belong together, without regard to letter case.
_FAMILIES = {
    "local": r"i?aml\w*|al|ampl?|wa(s|sf|c)?|ml\w*|m_l|l",
    "lg": r"i?amb_?lg|mb_?lg|mb\(lg\)|a?mn|g",
    "body": r"i?[av]?mb\w*|mb\(bb\)|ampb|b",
    "surface": r"i?[av]?ms(_?\d*|_?bb|z|v|h)|ms\((bb|20)\)|amps|lr",
    "duration": r"end|coda|m[dc]|dur(ation)?|c",
}
#: Other names for the usual types of amplitude, and for the phases that they are read on.
_SAME_TYPE = {
    "aml": r"iaml|al|ampl?|wa(s|sf|c)?",
    "ml": r"mlc|m_l",
    "mb": r"i?amb|ampb|b",
    "mb_bb": r"i?[av]?mb_?bb?|i?vmb|mb\(bb\)",
    "ms_20": r"i?a?ms(_?20|z|v)?|ms\(20\)|amps",
    "ms_bb": r"i?[av]?ms_?bb|i?vms|ms\(bb\)",
    "mblg": _FAMILIES["lg"],
    "md": _FAMILIES["duration"],
    "p": r"[ie]?p(n|g|b|diff?)?",
    "lr": r"[ie]?(lrz?|lmz|lmv|mlr)",
    "lg": r"[ie]?lg",
}


@lru_cache(maxsize=1000)
def family_of(kind: str) -> str:
    """Return the family of an amplitude type or a magnitude type, or "" if it has none.

    >>> [family_of(kind) for kind in ("IAML", "Ms_20", "AMB", "mb_Lg", "END", "Mw")]
    ['local', 'surface', 'body', 'lg', 'duration', '']
    """
    word = kind[:40].casefold()
    return next((name for name, types in _FAMILIES.items() if re.fullmatch(types, word)), "")


def type_key(kind: str) -> str:
    """Return a magnitude type in lower case for comparing. mB is not mb, so it becomes "mb_bb"."""
    return "mb_bb" if kind in ("mB", "AmB", "IAmB") else kind.casefold()


@lru_cache(maxsize=1000)
def usual_type(kind: str) -> str:
    """Return the one lower-case name that stands for all synonyms of an amplitude's type.

    >>> [usual_type(kind) for kind in ("IAML", "IAmb", "mB", "IVMs_BB", "END")]
    ['aml', 'mb', 'mb_bb', 'ms_bb', 'md']
    """
    word = type_key(kind[:40])
    return next((name for name, others in _SAME_TYPE.items() if re.fullmatch(others, word)), word)


def subfamily_of(kind: str) -> str:
    """Return a type's family, as `family_of` does, but keep broadband mB and Ms_BB separate."""
    return usual if (usual := usual_type(kind)) in ("mb_bb", "ms_bb") else family_of(kind)
