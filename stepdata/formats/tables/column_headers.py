"""Split the header of a table's column into a name and a unit."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.quantities import METRES, UNITS, unit_name

#: The size of each unit in seconds, km, degrees and volts.
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 3.048e-4}
ARC = {"deg": KM_PER_DEGREE}
DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}

_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "kilo": "k", "μ": "u"}
_SPELLINGS = {
    "s": r"se[ck](s|onds?|ondes?|unden?)?",
    "m": r"met(er|re)s?",
    "v": r"volts?",
    "hz": r"hertz|cps|1/s",
    "min": r"mins|minute[sn]?",
    "h": r"hrs?|hours?",
    "d": r"days?",
    "mi": r"miles?",
    "ft": r"feet",
    "deg": r"(°|degs?|degrees?|grad)[ne]?|dd",
    "utc": r"gmt|ut|iso(8601)?|(yyyy|dd|mm|hh)[ymdhst:./-]{2,}",
}
_PLAIN = {*SECONDS, *KILOMETRES, *DEGREES, *VOLTS, "hz", "khz", "utc", "a", "ma", "ua", "db"}
_BRACKETED = re.compile(r"([^(\[{]*)[(\[{](.*)[)\]}]\s*")


def column_key(name: str) -> str:
    """Return a header in a form that ignores letter case, padding and punctuation."""
    return re.sub(r"[\s()\[\]_-]+", "_", name.strip().lstrip("#").casefold()).strip("_")


def words_of(header: str) -> list[str]:
    """Split a header into lower-case words without accents.

    >>> words_of("EpiDistance (km)"), words_of("Période")
    (['epi', 'distance', 'km'], ['periode'])
    """
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", header[:80]))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", plain).casefold())


def unit_of(text: str) -> str | None:
    """Return the standard spelling of a unit, or None if the text is no unit.

    >>> [unit_of(text) for text in ("(msec)", "Degrees", "µm/s", "mV", "film")]
    ['ms', 'deg', 'um/s', 'mv', None]
    """
    word, prefix = re.sub(r"^in\s|[\s()\[\]{}]|\.$", "", text[:40].strip().casefold()), ""
    if word in ("millis", "micros", "msec", "usec", "nsec", "msecs"):
        return "us" if word == "micros" else word[0] + "s"
    for long, short in _PREFIXES.items():
        if word.startswith(long):
            word, prefix = word.removeprefix(long), short
    word = prefix + next((u for u, form in _SPELLINGS.items() if re.fullmatch(form, word)), word)
    if word in _PLAIN:
        return word
    return name if (name := unit_name(text)) in UNITS or name in (METRES, "cm") else None


@lru_cache(maxsize=4096)
def split_header(header: str) -> tuple[tuple[str, str], ...]:
    """Return each way to split a header into a name, its words run together, and a unit or "".

    >>> split_header("Dist [km]"), split_header("depth in m")
    ((('dist', 'km'), ('distkm', '')), (('depth', 'm'), ('depthinm', '')))
    """
    header, ways = unicodedata.normalize("NFKC", header[:80]), []
    if (match := _BRACKETED.fullmatch(header)) and (unit := unit_of(match[2])):
        ways.append((match[1], unit))
    else:
        for mark in re.finditer(r"(?i)[\s_]in[\s_]|(?<![\s_]in)[\s_/,.-]+", header):
            rest = header[mark.end() :]
            if unit := unit_of(rest) or unit_of(re.sub(r"_(per_)?(?=s$)", "/", rest)):
                ways.append((header[: mark.start()], unit))
    return tuple(("".join(words_of(name)), unit) for name, unit in [*ways, (header, "")])


def unit_in(header: str, units: Mapping[str, object]) -> str:
    """Return the unit in a header if it is one of `units`, and otherwise ""."""
    return next((unit for _, unit in split_header(header) if unit in units), "")
