"""The small syntaxes of option values."""

import math
from collections.abc import Sequence

from instrument_sim.errors import InputError, located


def numbers(option: str, text: str) -> list[float]:
    """Read "1,3,5"."""
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f'{option}: "{text:.60}" is not a list of numbers. Write it like 1,3,5.')
    return values


def pair(option: str, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    values = numbers(option, text)
    if len(values) != 2:
        raise InputError(f'{option}: "{text:.60}" is not two numbers. Write it like 0.2,20.')
    return values[0], values[1]


def names(text: str | None) -> list[str]:
    """Read "HH,BH"."""
    return (text or "").replace(",", " ").split()


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Read "a=1,b=2", given once or several times."""
    found = {}
    for item in ",".join(texts or ()).split(",") if texts else ():
        name, mark, value = item.rpartition("=")
        if not mark or not name.strip() or not value.strip():
            raise InputError(
                f'{option}: "{item:.60}" is not NAME=VALUE. Separate several with commas.'
            )
        found[name.strip()] = value.strip()
    return found


def values(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    return {name: numbers(option, text)[0] for name, text in assignments(option, texts).items()}


def ranges(option: str, texts: Sequence[str] | None) -> dict[str, tuple[float, float]]:
    """Read "a=1:2"; either end may be left out."""
    found = {}
    for name, text in assignments(option, texts).items():
        low, mark, high = text.partition(":")
        if not mark:
            raise InputError(f'{option}: "{text:.60}" is not a range. Write it like {name}=0.5:2.')
        found[name] = (numbers(option, low or "-1e30")[0], numbers(option, high or "1e30")[0])
    return found


def moment(option: str, text: str | None) -> float | None:
    from stepdata.dates import parse_time

    with located(option):
        return None if text is None else parse_time(text)


def run_numbers(option: str, text: str | None) -> list[int] | None:
    """From "2,3"."""
    if text is None:
        return None
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() for word in words):
        raise InputError(f'{option}: "{text}" is no list of runs. Give their numbers, such as 2,3.')
    return [int(word) for word in words]
