"""Units of the signal between stages, and their spellings in files."""

import re

from instrument_sim.errors import InputError

#: Ground motion units, by the number of time derivatives of displacement.
GROUND = {"m": 0, "m/s": 1, "m/s^2": 2}
#: "mm" is a trace on film or paper; ground motion is always in metres.
KNOWN = (*GROUND, "V", "A", "counts", "mm")
#: A response in mm of trace per metre of ground is this many times the magnification.
MM_PER_M = 1000.0

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9}
_PER_TIME = {"": "m", "/s": "m/s", "/s2": "m/s^2", "/s/s": "m/s^2"}
_OTHER = {
    **dict.fromkeys(("v", "volt", "volts"), ("V", 1.0)),
    **dict.fromkeys(("a", "ampere", "amperes"), ("A", 1.0)),
    **dict.fromkeys(("count", "counts", "digitalcounts"), ("counts", 1.0)),
    "mv": ("V", 1e-3),
}


def parse_unit(text: str, *, trace: bool = False) -> tuple[str, float]:
    """Return the known unit of the quantity that `text` names, and the size of `text` in it.

    With `trace`, "mm" is millimetres of record instead of ground displacement.

    >>> parse_unit("NM/SEC")
    ('m/s', 1e-09)
    """
    word = re.sub(r"[\s*^()]", "", text.casefold()).replace("²", "2").replace("sec", "s")
    if trace and word == "mm":
        return "mm", 1.0
    if word in _OTHER:
        return _OTHER[word]
    length, slash, rest = word.partition("/")
    if length in _LENGTHS and slash + rest in _PER_TIME:
        return _PER_TIME[slash + rest], _LENGTHS[length]
    raise InputError(
        f'unit "{text}" is unknown. Use V, A, counts, or m, cm, mm, um or nm, alone, per s or '
        "per s^2."
    )


def usual_spelling(text: str) -> str:
    """Return the usual spelling of a known unit, and any other text unchanged.

    >>> usual_spelling("M/S**2"), usual_spelling("nm/s")
    ('m/s^2', 'nm/s')
    """
    try:
        unit, size = parse_unit(text, trace=True) if isinstance(text, str) else (text, 1)
    except InputError:
        return text
    return unit if size == 1 else text
